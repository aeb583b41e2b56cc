//! `cargo xtask check`.

use anyhow::Result;

use crate::docs;
use crate::shell::{cargo, run};

pub fn everything() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --manifest-path fuzz/Cargo.toml --check"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets -- --deny warnings"))?;
    // This includes the doctests, and fails on a snapshot that differs.
    run(cargo("test --locked --workspace").env("INSTA_UPDATE", "no"))?;
    run(cargo("doc --locked --workspace --no-deps").env("RUSTDOCFLAGS", "--deny warnings"))?;
    docs::verify()?;
    crate::python::check()?;
    eprintln!("All checks passed.");
    Ok(())
}
