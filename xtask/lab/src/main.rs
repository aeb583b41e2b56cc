//! The experiments, the benchmarks and the generated docs. Run them with `cargo xtask`.

mod bench;
mod docs;
mod experiments;
mod gates;
mod markdown;
mod statistics;

use anyhow::Result;
use clap::Parser;
use xtask::{python, shell};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Fail if a generated part of the docs is stale
    Verify,
    /// Run the experiments at full size and rewrite their docs
    Repro {
        /// Which ones. By default all.
        parts: Vec<String>,
    },
    /// Measure speed and memory, and rewrite docs/performance.md
    Bench {
        /// Only this part. Unless it has a section of its own, its figures are just printed.
        part: Option<bench::Part>,
        #[arg(long, hide = true)]
        probe: Option<String>,
    },
    /// Rewrite the generated parts of the docs, rerunning experiments whose digits have changed
    Docs,
}

fn main() -> Result<()> {
    std::env::set_current_dir(shell::root())?;
    match Task::parse() {
        Task::Verify => docs::verify(),
        Task::Repro { parts } if parts.is_empty() => {
            docs::rewrite_sessions().and_then(|()| experiments::reproduce(&[]))
        }
        Task::Repro { parts } => experiments::reproduce(&parts),
        Task::Bench { probe: Some(name), .. } => bench::memory_probe(&name),
        Task::Bench { part: Some(part), .. } => bench::run_part(part),
        Task::Bench { .. } => bench::run(),
        Task::Docs => docs::rewrite(),
    }
}
