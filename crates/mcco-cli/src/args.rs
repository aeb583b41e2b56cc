//! The command line's grammar.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use mcco_apps::commands::{Method, Options, Over, parse_count, parse_level};
use mcco_estimate::Tolerance;
use mcco_gradient::Optimizer;

/// Nested Monte Carlo to a tolerance: prices, Greeks, risk, the value of information, and policies.
#[derive(Parser)]
#[command(
    name = "mcco",
    version,
    after_help = "To try it:\n  mcco example basket-put > basket-put.toml\n  mcco estimate basket-put.toml --tolerance 0.002"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Estimate the value of a problem, F(x)
    #[command(after_help = example("estimate american-put.toml --tolerance 0.01"))]
    Estimate {
        #[command(flatten)]
        run: RunArgs,
        #[command(flatten)]
        over: OverArgs,
    },
    /// Estimate the gradient of F at x
    #[command(after_help = example("gradient nested-risk.toml --at 0.5,0.3,0.2"))]
    Gradient(RunArgs),
    /// Find the best feasible decision, and its value
    #[command(after_help = example("optimize budget.toml --tolerance 1%"))]
    Optimize(RunArgs),
    /// Estimate the derivatives of F in the parameters of an option or a model: the Greeks
    #[command(after_help = example("sensitivity call-four-dates.toml --wrt spot,spot:spot --tolerance 2%"))]
    Sensitivity {
        #[command(flatten)]
        run: RunArgs,
        #[command(flatten)]
        over: OverArgs,
        /// The parameters, or A:B for a second derivative [default: all that have a derivative]
        #[arg(long, value_name = "NAME[,NAME…]", value_delimiter = ',')]
        wrt: Option<Vec<String>>,
    },
    /// Estimate the VaR and the expected shortfall (CVaR) of the first stage's value
    #[command(after_help = example("risk portfolio-loss.toml --level 0.995"))]
    Risk {
        #[command(flatten)]
        run: RunArgs,
        /// The level of the value at risk and the expected shortfall [default: 0.99, unless a threshold is given]
        #[arg(long, value_name = "A", allow_hyphen_values = true, value_parser = parse_share)]
        level: Option<f64>,
        /// Estimate the probability that the loss exceeds this
        #[arg(long, value_name = "C", allow_hyphen_values = true)]
        threshold: Option<f64>,
    },
    /// Estimate the exposure at each stage: what is still held, in today's money
    #[command(after_help = example("profile american-put.toml --set dates=4 --tolerance 2%"))]
    Profile {
        #[command(flatten)]
        run: RunArgs,
        /// The level of the quantile [default: 0.95]
        #[arg(long, value_name = "A", allow_hyphen_values = true, value_parser = parse_share)]
        level: Option<f64>,
        /// Write the table to this file instead of printing it
        #[arg(long, value_name = "FILE")]
        csv: Option<PathBuf>,
    },
    /// Estimate the best action in one state
    #[command(after_help = example("action put-fifty-dates.toml --stage 26 --state 34"))]
    Action {
        #[command(flatten)]
        run: RunArgs,
        /// An option's prices, a regulator's state, or a control problem's outcome. For a model, NAME=V after the stage's draws; may be repeated
        #[arg(long, value_name = "[NAME=]S[,S…]", value_delimiter = ',', allow_hyphen_values = true, num_args = 0..=1, value_parser = parse_entry)]
        state: Vec<(Option<String>, f64)>,
        /// The stage, from 1 [default: the first that chooses]
        #[arg(long, value_name = "K")]
        stage: Option<usize>,
    },
    /// Print the whole rule as a table
    #[command(after_help = example("policy call-four-dates.toml --csv boundary.csv"))]
    Policy {
        #[command(flatten)]
        run: RunArgs,
        /// Write the table to this file instead of printing it
        #[arg(long, value_name = "FILE")]
        csv: Option<PathBuf>,
        /// For a model with choices: save the policy, for Python and Rust to load
        #[arg(long, value_name = "FILE")]
        save: Option<PathBuf>,
    },
    /// Follow the policy of a model with choices on fresh paths
    #[command(after_help = example("simulate battery.toml --paths 3 --tolerance 2%"))]
    Simulate {
        #[command(flatten)]
        run: RunArgs,
        /// The number of paths [default: 10]
        #[arg(long, value_name = "N", value_parser = parse_count)]
        paths: Option<u64>,
        /// Write the table to this file instead of printing it
        #[arg(long, value_name = "FILE")]
        csv: Option<PathBuf>,
    },
    /// Show what tuning finds: the fits and fans tried, and the levels of nested sampling
    #[command(after_help = example("diagnose american-put.toml"))]
    Diagnose(RunArgs),
    /// Print the sample sizes that the paper's theorems prescribe
    #[command(allow_negative_numbers = true)]
    #[command(after_help = example("bounds constants-smooth.toml --epsilon 0.05"))]
    Bounds {
        /// A file of kind constants
        file: PathBuf,
        /// The target accuracy
        #[arg(long, value_name = "E")]
        epsilon: f64,
        /// The allowed failure probability
        #[arg(long, value_name = "B", default_value_t = 0.05)]
        beta: f64,
        /// Print one JSON object and nothing else
        #[arg(long)]
        json: bool,
    },
    /// Join the results of --shard into that of one run
    #[command(after_help = "Example:
  mcco example lqr > lqr.toml
  mcco estimate lqr.toml --method mlmc --trees 1e4 --shard 1/2 > part1.json
  mcco estimate lqr.toml --method mlmc --trees 1e4 --shard 2/2 > part2.json
  mcco merge part1.json part2.json")]
    Merge {
        /// Every shard's JSON, in any order
        #[arg(required = true, value_name = "PART")]
        parts: Vec<PathBuf>,
        /// Print one JSON object and nothing else
        #[arg(long)]
        json: bool,
    },
    /// List the built-in problem files, or print one
    #[command(after_help = "Example:\n  mcco example battery > battery.toml")]
    Example {
        /// The file to print
        name: Option<String>,
    },
    /// Print the script that completes commands and options in a shell
    #[command(after_help = "Example:\n  mcco completions bash > mcco.bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// A command `line` whose second word is a built-in file, after the line that makes that file.
fn example(line: &str) -> String {
    let file = line.split(' ').nth(1).unwrap_or_default();
    format!("Example:\n  mcco example {} > {file}\n  mcco {line}", file.trim_end_matches(".toml"))
}

#[derive(Args)]
pub struct OverArgs {
    /// Give a row for each value of a parameter, on common noise
    #[arg(long, value_name = "NAME=V,V,…", value_parser = Over::split, help_heading = "Output")]
    pub over: Option<(String, Vec<String>)>,
    /// Write those rows to this file
    #[arg(long, value_name = "FILE", requires = "over", help_heading = "Output")]
    pub csv: Option<PathBuf>,
}

/// Clap gives `Option` inside a list a meaning of its own, hence the alias.
type Level = Option<u32>;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct RunArgs {
    /// The problem file
    pub file: PathBuf,
    /// Replace a model's parameter, or a key of another kind of file; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_change)]
    pub set: Vec<(String, String)>,
    /// auto, mlmc (the paper's estimator), coupled, saa or guided
    #[arg(long, default_value = "auto")]
    method: Method,
    /// Target root mean squared error, bias included, such as 0.002 or 0.1%. For optimize, also the gap to the best [default: 0.5%, or 0.1% for policy]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    tolerance: Option<Tolerance>,
    /// Run a fixed plan of this many trees, such as 5e6
    #[arg(long, value_name = "N", value_parser = parse_count, help_heading = "Plan")]
    trees: Option<u64>,
    /// Level rates, strictly between 0 and 1; one value serves all stages
    #[arg(long, value_name = "R[,R…]", value_delimiter = ',', help_heading = "Plan")]
    rate: Option<Vec<f64>>,
    /// Truncation points, or inf for none
    #[arg(long, value_name = "M[,M…]", value_delimiter = ',', value_parser = parse_level, help_heading = "Plan")]
    max_level: Option<Vec<Level>>,
    /// Children of a node at each stage but the last, for saa; base sizes for coupled
    #[arg(long, value_name = "N[,N…]", value_delimiter = ',', value_parser = parse_count, help_heading = "Plan")]
    branching: Option<Vec<u64>>,
    /// The quasi-Monte Carlo children that a guided path draws at each node [default: chosen]
    #[arg(long, value_name = "N", help_heading = "Plan")]
    fan: Option<u32>,
    /// Make the guided estimator fit polynomials alone, of at most this degree
    #[arg(long, value_name = "D", help_heading = "Plan")]
    max_degree: Option<u32>,
    /// For gradient: draw inner values and inner gradients independently
    #[arg(long, help_heading = "Plan")]
    independent: bool,
    /// Descend by steps of adam or sgd, in place of the search to a tolerance
    #[arg(long, value_parser = parse_optimizer, help_heading = "Optimize")]
    optimizer: Option<Optimizer>,
    /// Descend by this many steps, among which the budget is divided [default: 1000]
    #[arg(long, value_name = "K", value_parser = parse_count, help_heading = "Optimize")]
    steps: Option<u64>,
    /// The decision x, or where optimize starts
    #[arg(long, value_name = "X[,X…]", value_delimiter = ',', allow_hyphen_values = true)]
    at: Option<Vec<f64>>,
    /// One seed gives one answer, for any number of threads [default: 0]
    #[arg(long, value_name = "S", value_parser = parse_count)]
    seed: Option<u64>,
    /// [default: all cores]
    #[arg(long, value_name = "K")]
    threads: Option<usize>,
    /// Stop after this time [default: 60 for a run to a tolerance]
    #[arg(long, value_name = "S", help_heading = "Budgets")]
    max_seconds: Option<f64>,
    /// Stop before drawing more scenarios than this
    #[arg(long, value_name = "N", value_parser = parse_count, help_heading = "Budgets")]
    max_scenarios: Option<u64>,
    /// Save progress to this file, and continue from it if it exists
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Run part I of N of a fixed plan, and print it as JSON for merge
    #[arg(long, value_name = "I/N", value_parser = parse_shard)]
    pub shard: Option<[u64; 2]>,
    /// Draw the result, or how it was reached
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    pub plot: Option<PathBuf>,
    /// Print one JSON object and nothing else
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

impl RunArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.method = self.method;
        options.tolerance = self.tolerance;
        options.checkpoint = self.checkpoint.clone();
        options.independent = self.independent;
        options.optimizer = self.optimizer;
        options.steps = self.steps;
        options.max_degree = self.max_degree;
        options.fan = self.fan;
        options.trees = self.trees;
        options.rate = self.rate.clone();
        options.max_level = self.max_level.clone();
        options.branching = self.branching.clone();
        options.at = self.at.clone();
        options.seed = self.seed;
        options.threads = self.threads;
        options.max_seconds = self.max_seconds;
        options.max_scenarios = self.max_scenarios;
        options
    }
}

fn parse_optimizer(text: &str) -> Result<Optimizer, &'static str> {
    serde_json::from_value(text.to_lowercase().into()).map_err(|_| "it must be adam or sgd")
}

fn parse_shard(text: &str) -> Result<[u64; 2], &'static str> {
    let parts = text
        .split_once('/')
        .and_then(|(index, count)| Some([parse_count(index).ok()?, parse_count(count).ok()?]));
    parts.ok_or("it must be I/N with I from 1 to N, such as 2/8")
}

fn parse_change(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or("it must be NAME=VALUE, such as strike=42")
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .map_err(|_| "it must be a number strictly between 0 and 1: for 99%, give 0.99")
}

/// A number, which may start a name's list.
fn parse_entry(text: &str) -> Result<(Option<String>, f64), &'static str> {
    let (name, number) = text
        .split_once('=')
        .map_or((None, text), |(name, number)| (Some(name.trim().into()), number));
    let number = number.trim().trim_matches(['[', ']']).parse();
    Ok((
        name,
        number.map_err(
            |_| "it must be numbers, or a name with its numbers, such as stock=4 or due=5,5,5",
        )?,
    ))
}
