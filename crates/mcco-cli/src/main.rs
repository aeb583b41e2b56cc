//! The `mcco` command.

mod args;
mod failure;
mod text;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use mcco_apps::commands;
use mcco_apps::files::{self, ProblemFile};
use mcco_estimate::{Error, FORMAT};
use serde::Serialize;
use serde_json::json;

use args::{Cli, Command, RunArgs};
use failure::{Failure, exit_code};
use watch::watched;

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Estimate(args) => estimate(&args),
        Command::Example { name } => example(name.as_deref()),
    };
    ExitCode::from(outcome.unwrap_or_else(|failure| {
        let _ = writeln!(std::io::stderr(), "error: {}", failure.message);
        failure.code
    }))
}

fn estimate(args: &RunArgs) -> Result<u8, Failure> {
    let file = ProblemFile::read(&args.file)?;
    let subject = file.runnable()?;
    let outcome = watched(|settings| commands::estimate(subject, &args.options(), &settings));
    let estimate = or_empty_result(
        outcome,
        args,
        &["value", "std_error", "bias", "interval", "expected_scenarios_per_tree"],
    )?;
    show(args.json, &estimate, text::estimate)?;
    Ok(exit_code(estimate.run.status))
}

fn example(name: Option<&str>) -> Result<u8, Failure> {
    let mut text = String::new();
    match name {
        Some(name) => text += files::example(name)?,
        None => {
            for name in files::example_names() {
                let summary = files::example(name)?.lines().next().unwrap_or_default();
                text += &format!("{name:<23}{}\n", summary.trim_start_matches("# "));
            }
        }
    }
    print(&text).map(|()| 0)
}

/// A run that stopped with nothing to show still owes a script its JSON, with nulls for `fields`.
fn or_empty_result<T>(
    outcome: Result<T, Error>,
    args: &RunArgs,
    fields: &[&str],
) -> Result<T, Failure> {
    if let (true, Err(error @ Error::Stopped { status, scenarios, seconds, .. })) =
        (args.json, &outcome)
    {
        let mut result = json!({
            "status": status, "warnings": [error.to_string()], "trees": 0, "scenarios": scenarios, "seconds": seconds,
            "seed": args.options().seed.unwrap_or(0), "plan": null, "format": FORMAT, "version": env!("CARGO_PKG_VERSION"),
        });
        fields.iter().for_each(|&field| result[field] = json!(null));
        show(true, &result, |_| String::new())?;
    }
    Ok(outcome?)
}

fn show<T: Serialize>(
    json: bool,
    result: &T,
    as_text: impl FnOnce(&T) -> String,
) -> Result<(), Failure> {
    print(&if json {
        serde_json::to_string(result).map_err(std::io::Error::from)? + "\n"
    } else {
        as_text(result)
    })
}

fn print(text: &str) -> Result<(), Failure> {
    match std::io::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` may leave early.
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
