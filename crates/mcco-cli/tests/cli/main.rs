//! The `mcco` program, run as a user would.

mod answers;
mod bounds;
mod brackets;
mod choices;
mod fixed_plans;
mod fixtures;
mod help;
mod ladders;
mod long_runs;
mod models;
mod shards;
mod tolerance;

use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A folder that holds the built-in problem files.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        for name in mcco_apps::files::example_names() {
            desk.write(&format!("{name}.toml"), mcco_apps::files::example(name).unwrap());
        }
        desk
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mcco"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    #[track_caller]
    fn text(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
        let lines = String::from_utf8(output.stdout).unwrap();
        lines.lines().filter(|line| !line.starts_with("time ")).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn json(&self, line: &str, code: i32) -> Value {
        timeless(self.command(line).arg("--json").output().unwrap(), code)
    }

    #[track_caller]
    fn refuses(&self, line: &str, expected: &str) {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2)
                && output.stdout.is_empty()
                && message.contains(expected),
            "{line}: {output:?}"
        );
    }
}

#[track_caller]
fn timeless(output: Output, code: i32) -> Value {
    assert_eq!(output.status.code(), Some(code), "{output:?}");
    let mut result: Value = serde_json::from_slice(&output.stdout).unwrap();
    result.as_object_mut().unwrap().shift_remove("seconds");
    result
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn warns(result: &Value, about: &str) -> bool {
    result["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .any(|warning| warning.as_str().unwrap().contains(about))
}

#[track_caller]
fn assert_near(result: &Value, truth: f64) {
    let allowed = 4.0 * number(&result["std_error"]) + result["bias"].as_f64().unwrap_or(0.0);
    assert!((number(&result["value"]) - truth).abs() <= allowed, "not {truth}: {result}");
}
