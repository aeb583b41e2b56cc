//! `cargo xtask check`.

use std::process::Command;

use anyhow::Result;
use xtask::python::{self, python};
use xtask::shell::{cargo, command, run, target_dir};

/// A cargo command on the packages that are tested. Cargo builds a crate again whenever a dependency
/// has other features, so every step names the same packages and features.
pub fn on_workspace(task: &str) -> Command {
    cargo(&format!(
        "{task} --locked --workspace --exclude mcco-criterion --features mcco-py/python"
    ))
}

pub fn everything() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --manifest-path fuzz/Cargo.toml --check"))?;
    // Downloads and the compiler can wait side by side.
    let environment = std::thread::spawn(|| python::prepare("check"));
    run(&mut on_workspace("build --bins --tests --examples"))?;
    environment.join().expect("preparing Python does not panic")?;

    let lints =
        "clippy --locked --workspace --all-targets --features mcco-py/python -- --deny warnings";
    run(cargo(lints).env("PYO3_PYTHON", python::interpreter()))?;
    // This includes the doctests, and fails on a snapshot that differs.
    run(on_workspace("test").env("INSTA_UPDATE", "no"))?;
    run(on_workspace("doc --no-deps").env("RUSTDOCFLAGS", "--deny warnings"))?;
    run(&mut command(target_dir().join("debug/mcco-lab"), "verify"))?;

    python::install("--profile dev --features python,as-tested")?;
    for tool in ["ruff format --check", "ruff check", "mypy", "pytest -q"] {
        run(&mut python(&format!("-m {tool}")))?;
    }
    eprintln!("All checks passed.");
    Ok(())
}
