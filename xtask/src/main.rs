//! The project's automation. Run `cargo xtask --help`.

mod bench;
mod check;
mod docs;
mod experiments;
mod markdown;
mod python;
mod shell;
mod statistics;

use anyhow::Result;
use clap::Parser;

/// The project's automation.
#[derive(Parser)]
enum Task {
    /// Run every check: format, lints, tests, rustdoc and generated docs
    Check,
    /// Run the experiments at full size and rewrite their docs
    Repro {
        /// Which ones. By default all.
        parts: Vec<String>,
    },
    /// Measure speed and memory, and rewrite docs/performance.md
    Bench {
        /// Only print the engine's figures
        #[arg(long)]
        engine: bool,
        /// Only print those of sensitivities, tails and tables
        #[arg(long, conflicts_with = "engine")]
        answers: bool,
        #[arg(long, hide = true)]
        probe: Option<String>,
    },
    /// Rewrite the generated parts of the docs, rerunning experiments whose digits have changed
    Docs,
    /// Rewrite the snapshots. Read the diff before you commit it.
    Snapshots,
}

fn main() -> Result<()> {
    std::env::set_current_dir(shell::root())?;
    match Task::parse() {
        Task::Check => check::everything(),
        Task::Snapshots => {
            shell::run(shell::cargo("test --workspace --tests").env("INSTA_UPDATE", "always"))
        }
        // The other tasks sample at length or measure time.
        _ if cfg!(debug_assertions) => shell::run(
            shell::cargo("run --release --package xtask --").args(std::env::args().skip(1)),
        ),
        Task::Repro { parts } if parts.is_empty() => {
            docs::rewrite_sessions().and_then(|()| experiments::reproduce(&[]))
        }
        Task::Repro { parts } => experiments::reproduce(&parts),
        Task::Bench { probe: Some(name), .. } => bench::memory_probe(&name),
        Task::Bench { engine: true, .. } => bench::engine_rows().map(drop),
        Task::Bench { answers: true, .. } => {
            bench::answers::tables().map(|tables| eprintln!("{tables}"))
        }
        Task::Bench { .. } => bench::run(),
        Task::Docs => docs::rewrite(),
    }
}
