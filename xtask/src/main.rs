//! The project's automation. Run `cargo xtask --help`.

mod book;
mod check;

use anyhow::Result;
use xtask::shell::{cargo, command, root, run, target_dir};

const HELP: &str = "Usage: cargo xtask <TASK>

  check            Run every check: format, lints, tests, rustdoc, generated docs and Python
  repro [PART...]  Run the experiments at full size and rewrite their docs
  bench [PART]     Measure speed and memory, and rewrite docs/performance.md
  docs             Rewrite the generated parts of the docs
  book             Build the manual into target/book, with mdBook
  snapshots        Rewrite the snapshots. Read the diff before you commit it.";

fn main() -> Result<()> {
    std::env::set_current_dir(root())?;
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match arguments.first().map_or("help", String::as_str) {
        "check" => check::everything(),
        "book" => book::build(),
        "snapshots" => run(check::on_workspace("test --tests").env("INSTA_UPDATE", "always")),
        // These sample at length or measure time.
        "repro" | "bench" | "docs" => {
            // With the features that the wheel gives them, the crates are built once for all three.
            let packages = "--package mcco-lab --package mcco-cli --package mcco-py";
            run(&mut cargo(&format!(
                "build --release --bins {packages} --features mcco-py/python"
            )))?;
            run(command(target_dir().join("release/mcco-lab"), "").args(arguments))
        }
        "help" | "--help" | "-h" => {
            println!("{HELP}");
            Ok(())
        }
        task => anyhow::bail!("the task `{task}` is not known.\n\n{HELP}"),
    }
}
