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

    // This includes the doctests, and fails on a snapshot that differs.
    run(on_workspace("test").env("INSTA_UPDATE", "no"))?;

    python::install("--profile dev --features python,as-tested")?;
    // Python keeps to one core, and so do the lints for much of their time.
    let in_python = std::thread::spawn(check_python);
    let in_rust = check_lints_and_docs();
    in_python.join().expect("checking Python does not panic").and(in_rust)?;
    eprintln!("All checks passed.");
    Ok(())
}

fn check_python() -> Result<()> {
    ["ruff format --check", "ruff check", "mypy", "pytest -q"]
        .into_iter()
        .try_for_each(|tool| run(&mut python(&format!("-m {tool}"))))
}

fn check_lints_and_docs() -> Result<()> {
    let lints =
        "clippy --locked --workspace --all-targets --features mcco-py/python -- --deny warnings";
    run(cargo(lints).env("PYO3_PYTHON", python::interpreter()))?;
    run(on_workspace("doc --no-deps").env("RUSTDOCFLAGS", "--deny warnings"))?;
    run(&mut command(target_dir().join("debug/mcco-lab"), "verify"))
}
