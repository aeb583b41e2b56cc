//! The Python package: its environment, its wheel and its checks.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{command, run, target_dir};

fn environment() -> PathBuf {
    target_dir().join("venv")
}

/// The virtual environment's interpreter.
pub fn interpreter() -> PathBuf {
    environment().join(if cfg!(windows) { "Scripts/python" } else { "bin/python" })
}

pub fn python(arguments: &str) -> Command {
    command(interpreter(), arguments)
}

/// Makes the environment, with this dependency group.
pub fn prepare(group: &str) -> Result<()> {
    if !python("-m pip --version").output().is_ok_and(|output| output.status.success()) {
        run(command(if cfg!(windows) { "python" } else { "python3" }, "-m venv --clear")
            .arg(environment()))?;
    }
    run(&mut python("-m pip install --quiet pip>=25.1"))?;
    run(&mut python(&format!("-m pip install --quiet --group check --group {group}")))
}

/// Builds the wheel with these flags of maturin, and installs it.
pub fn install(flags: &str) -> Result<()> {
    let wheels = target_dir().join("wheels");
    let _ = std::fs::remove_dir_all(&wheels);
    run(python(&format!("-m maturin build --locked --quiet {flags} --interpreter"))
        .arg(interpreter())
        .arg("--out")
        .arg(&wheels))?;
    let wheel = std::fs::read_dir(&wheels)?.next().context("maturin built no wheel")??.path();
    run(python("-m pip install --quiet --force-reinstall --no-deps").arg(&wheel))?;
    run(python("-m pip install --quiet").arg(&wheel))
}
