//! The `mcco` command.

mod args;
mod bounds_text;
mod failure;
mod plots;
mod policy;
mod text;
mod watch;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use mcco_apps::commands::{
    self, Comparison, DecisionRule, Merged, Options, Over, PolicyTable, Quantity, Runnable,
};
use mcco_apps::files::{self, ProblemFile};
use mcco_cli::chart::Chart;
use mcco_estimate::{Error, FORMAT, InvalidInput, Settings, Status};
use serde::Serialize;
use serde_json::json;

use args::{Cli, Command, OverArgs, RunArgs};
use failure::{Failure, exit_code};
use watch::watched;

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Estimate { run, over: OverArgs { over: Some(values), csv } } => {
            over(&run, &run.options(), (values, csv.as_deref()), Over::estimate)
        }
        Command::Estimate { run: args @ RunArgs { shard: Some(part), .. }, .. } => {
            shard(&args, Quantity::Value, part)
        }
        Command::Gradient(args @ RunArgs { shard: Some(part), .. }) => {
            shard(&args, Quantity::Gradient, part)
        }
        Command::Estimate { run, .. } => estimate(&run),
        Command::Gradient(args) => gradient(&args),
        Command::Optimize(args) => optimize(&args),
        Command::Sensitivity { run, over, wrt } => sensitivity(&run, wrt, over),
        Command::Profile { run, level, csv } => profile(&run, level, csv.as_deref()),
        Command::Risk { run, level, threshold } => risk(&run, level, threshold),
        Command::Action { run, state, stage } => action(&run, &state, stage),
        Command::Policy { run, csv, save } => policy(&run, csv.as_deref(), save.as_deref()),
        Command::Simulate { run, paths, csv } => simulate(&run, paths, csv.as_deref()),
        Command::Diagnose(args) => diagnose(&args),
        Command::Bounds { file, epsilon, beta, json } => bounds(&file, epsilon, beta, json),
        Command::Merge { parts, json } => merge(&parts, json),
        Command::Example { name } => example(name.as_deref()),
        Command::Completions { shell } => completions(shell),
    };
    ExitCode::from(outcome.unwrap_or_else(|failure| {
        let _ = writeln!(std::io::stderr(), "error: {}", failure.message);
        failure.code
    }))
}

fn estimate(args: &RunArgs) -> Result<u8, Failure> {
    let fields =
        ["value", "std_error", "bias", "bracket", "interval", "expected_scenarios_per_tree"];
    let result = run(args, &args.options(), commands::estimate, &fields)?;
    show(args.json, &result, text::guided)?;
    let result = result.estimate;
    finish(args, result.run.status, |title| plots::estimate(title, &result))
}

fn gradient(args: &RunArgs) -> Result<u8, Failure> {
    let result =
        run(args, &args.options(), commands::gradient, &["gradient", "std_error", "bias"])?;
    show(args.json, &result, text::gradient)?;
    finish(args, result.run.status, |title| {
        plots::convergence(title, &result.run, &result.gradient, &result.std_error)
    })
}

fn optimize(args: &RunArgs) -> Result<u8, Failure> {
    let fields = ["x", "names", "x_std_error", "gap", "steps", "value", "std_error", "interval"];
    let result = run(args, &args.options(), commands::optimize_with_table, &fields)?;
    show(args.json, &result, |result| {
        let held_out = result.optimum.held_out.as_ref().map(text::held_out);
        let parts = [held_out, result.table.as_ref().map(policy::text)];
        String::from_iter(parts.into_iter().flatten()) + &text::optimum(&result.optimum)
    })?;
    finish(args, result.optimum.status, |title| plots::iterates(title, &result.optimum))
}

fn sensitivity(args: &RunArgs, wrt: Option<Vec<String>>, rows: OverArgs) -> Result<u8, Failure> {
    let mut options = args.options();
    options.wrt = wrt;
    if let Some(values) = rows.over {
        return over(args, &options, (values, rows.csv.as_deref()), Over::sensitivity);
    }
    let fields = ["value", "std_error", "bias", "bracket", "interval", "sensitivities"];
    let result = run(args, &options, commands::sensitivity, &fields)?;
    show(args.json, &result, text::sensitivities)?;
    finish(args, result.estimate.run.status, |title| plots::sensitivities(title, &result))
}

fn over(
    args: &RunArgs,
    options: &Options,
    ((name, values), csv): ((String, Vec<String>), Option<&Path>),
    command: fn(&Over, &Options, &Settings) -> Result<Comparison, Error>,
) -> Result<u8, Failure> {
    csv.map(|path| plots::check_path("csv", path)).transpose()?;
    let command = |file: &ProblemFile, options: &Options, settings: &Settings| {
        command(&Over::new(file, &name, &values)?, options, settings)
    };
    let result = run_on_file(args, options, command, &["columns", "rows"])?;
    show_table(args, &result, (&result.table, csv), text::run(&result.estimate.run))?;
    finish(args, result.estimate.run.status, |title| policy::charts(title, &result.table))
}

fn profile(args: &RunArgs, level: Option<f64>, csv: Option<&Path>) -> Result<u8, Failure> {
    csv.map(|path| plots::check_path("csv", path)).transpose()?;
    let mut options = args.options();
    options.level = level;
    let result = run(args, &options, commands::profile, &["columns", "rows"])?;
    let ending = format!("{:<11}{}\n{}", "level", result.level, text::run(&result.run));
    show_table(args, &result, (&result.table, csv), ending)?;
    finish(args, result.run.status, |title| policy::charts(title, &result.table))
}

fn risk(args: &RunArgs, level: Option<f64>, threshold: Option<f64>) -> Result<u8, Failure> {
    let mut options = args.options();
    (options.level, options.threshold) = (level, threshold);
    let fields = ["value_at_risk", "expected_shortfall", "probability"];
    let result = run(args, &options, commands::risk, &fields)?;
    show(args.json, &result, text::risk)?;
    finish(args, result.run.status, |title| plots::risk(title, &result))
}

fn policy(args: &RunArgs, csv: Option<&Path>, save: Option<&Path>) -> Result<u8, Failure> {
    for (name, path) in [("csv", csv), ("save", save)] {
        path.map(|path| plots::check_path(name, path)).transpose()?;
    }
    let command = |file: &ProblemFile, options: &Options, settings: &Settings| {
        if save.is_some() && file.runnable()?.abilities().choose.is_none() {
            return Err(InvalidInput::because(
                "save",
                "is for a model with `maximize` or `minimize` in a stage",
            )
            .into());
        }
        let result = commands::policy(file.runnable()?, options, settings)?;
        Ok((save.map(|_| DecisionRule::new(file, &result)).transpose()?, result))
    };
    let (rule, result) =
        run_on_file(args, &args.options(), command, &["columns", "rows", "value"])?;
    show_table(args, &result, (&result.table, csv), text::guided(&result.value))?;
    rule.zip(save).map(|(rule, path)| rule.save(path)).transpose()?;
    finish(args, result.value.estimate.run.status, |title| policy::charts(title, &result.table))
}

fn simulate(args: &RunArgs, paths: Option<u64>, csv: Option<&Path>) -> Result<u8, Failure> {
    csv.map(|path| plots::check_path("csv", path)).transpose()?;
    let mut options = args.options();
    options.paths = paths;
    let result = run(args, &options, commands::simulate, &["columns", "rows", "value"])?;
    show_table(args, &result, (&result.table, csv), text::guided(&result.value))?;
    finish(args, result.value.estimate.run.status, |title| policy::charts(title, &result.table))
}

/// Shows a result that has a table, which in text has this `ending`. The table goes to its file if there is one.
fn show_table(
    args: &RunArgs,
    result: &impl Serialize,
    (table, csv): (&PolicyTable, Option<&Path>),
    ending: String,
) -> Result<(), Failure> {
    show(args.json, result, |_| {
        csv.map_or_else(|| policy::text(table), |_| String::new()) + &ending
    })?;
    csv.map_or(Ok(()), |path| plots::write(path, policy::csv(table)))
}

fn action(
    args: &RunArgs,
    state: &[(Option<String>, f64)],
    stage: Option<usize>,
) -> Result<u8, Failure> {
    let mut options = args.options();
    options.stage = stage;
    let command = |subject: &dyn Runnable, options: &Options, settings: &Settings| {
        let mut named = Vec::<(String, Vec<f64>)>::new();
        let mut listed = Vec::new();
        for (name, number) in state {
            named.extend(name.iter().map(|name| (name.clone(), Vec::new())));
            named.last_mut().map_or(&mut listed, |own| &mut own.1).push(*number);
        }
        match (&named[..], &listed[..]) {
            ([], _) => commands::action(subject, &listed, options, settings),
            (_, []) => commands::action_by_name(subject, &named, options, settings),
            _ => Err(InvalidInput::because(
                "state",
                "has numbers with names and without. Give one kind",
            )
            .into()),
        }
    };
    let result = run(
        args,
        &options,
        command,
        &["values", "std_errors", "bias", "best_action", "rivals", "choice"],
    )?;
    show(args.json, &result, text::action)?;
    let estimate = &result.estimate;
    finish(args, estimate.run.status, |title| {
        plots::convergence(title, &estimate.run, &estimate.values, &estimate.std_errors)
    })
}

fn diagnose(args: &RunArgs) -> Result<u8, Failure> {
    let result = run(args, &args.options(), commands::diagnose, &["stages", "rungs", "bias"])?;
    show(args.json, &result, text::diagnosis)?;
    finish(args, result.status, |title| plots::diagnosis(title, &result))
}

/// Reads the file and runs a command on it. `fields` are those of the command's JSON.
fn run<T>(
    args: &RunArgs,
    options: &Options,
    command: impl FnOnce(&dyn Runnable, &Options, &Settings) -> Result<T, Error>,
    fields: &[&str],
) -> Result<T, Failure> {
    run_on_file(
        args,
        options,
        |file, options, settings| command(file.runnable()?, options, settings),
        fields,
    )
}

fn run_on_file<T>(
    args: &RunArgs,
    options: &Options,
    command: impl FnOnce(&ProblemFile, &Options, &Settings) -> Result<T, Error>,
    fields: &[&str],
) -> Result<T, Failure> {
    if args.shard.is_some() {
        let complaint = "would be ignored: only a single estimate or gradient runs in parts";
        return Err(InvalidInput::because("shard", complaint).into());
    }
    if let Some(path) = &args.plot {
        plots::check_path("plot", path)?;
    }
    watched(|settings| {
        let file = or_empty_result(read(args, &settings), args, fields)??;
        let settings = settings.label(file.label()).trace(args.plot.is_some());
        or_empty_result(command(&file, options, &settings), args, fields)
    })
}

/// Setting up a large problem takes time, which counts towards the budget.
fn read(
    args: &RunArgs,
    settings: &Settings,
) -> Result<Result<ProblemFile, files::FileError>, Error> {
    let (path, changes) = (args.file.clone(), args.set.clone());
    commands::set_up(move || ProblemFile::read_with(path, &changes), &args.options(), settings)
}

/// Draws the plot after the result is printed, so that a failure here loses nothing.
fn finish(
    args: &RunArgs,
    status: Status,
    charts: impl FnOnce(&str) -> Vec<Chart>,
) -> Result<u8, Failure> {
    if let Some(path) = &args.plot {
        plots::save(path, &charts(&args.file.file_name().unwrap_or_default().to_string_lossy()))?;
    }
    Ok(exit_code(status))
}

fn shard(args: &RunArgs, quantity: Quantity, part: [u64; 2]) -> Result<u8, Failure> {
    if args.plot.is_some() {
        return Err(InvalidInput::because("plot", "would be ignored by a shard").into());
    }
    let part = watched(|settings| {
        let file = read(args, &settings)??;
        Ok::<_, Failure>(commands::shard(&file, quantity, part, &args.options(), &settings)?)
    })?;
    show(true, &part, |_| String::new())?;
    Ok(exit_code(part.shard.status))
}

fn merge(paths: &[std::path::PathBuf], json: bool) -> Result<u8, Failure> {
    let read = |path: &std::path::PathBuf| {
        let name = path.display().to_string();
        let text = files::read_shard(path)?;
        let part = serde_json::from_str(&text).map_err(|error| Failure {
            code: 2,
            message: format!("{name} is not a shard, or is damaged: {error}"),
        })?;
        Ok((name, part))
    };
    let merged = commands::merge(&paths.iter().map(read).collect::<Result<Vec<_>, Failure>>()?)
        .map_err(Failure::verbatim)?;
    let as_text = |merged: &Merged| match merged {
        Merged::Value(estimate) => text::estimate(estimate),
        Merged::Gradient(gradient) => text::gradient(gradient),
    };
    show(json, &merged, as_text).map(|()| 0)
}

fn bounds(file: &Path, epsilon: f64, beta: f64, json: bool) -> Result<u8, Failure> {
    let report = mcco_bounds::report(ProblemFile::read(file)?.constants()?, epsilon, beta)?;
    show(json, &report, bounds_text::report).map(|()| 0)
}

fn completions(shell: clap_complete::Shell) -> Result<u8, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "mcco", &mut script);
    show(false, &(), |()| String::from_utf8_lossy(&script).into()).map(|()| 0)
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
