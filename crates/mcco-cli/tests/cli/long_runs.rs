//! Signals, checkpoints and large shards: nothing may be lost.
#![cfg(unix)]

use std::os::unix::fs::{MetadataExt, symlink};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::{Desk, number, timeless, warns};

const ENDLESS: &str = "estimate sine-chain.toml --method mlmc --trees 1e11 --json --checkpoint";

fn start(mut command: Command) -> Child {
    command.stdout(Stdio::piped()).spawn().unwrap()
}

fn wait_for_samples(desk: &Desk, name: &str) {
    while !std::fs::read_to_string(desk.path(name)).is_ok_and(|saved| saved.contains("moments")) {
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn send(signal: &str, child: &Child) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
}

/// The command, after a line of shell that sets up its process.
fn after(setup: &str, desk: &Desk, line: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .current_dir(desk.path(""))
        .args(["-c", &format!("{setup}; exec {} {line}", env!("CARGO_BIN_EXE_mcco"))]);
    command
}

fn hangups_are_ignored() -> bool {
    Command::new("sh").args(["-c", "kill -HUP $$"]).status().unwrap().success()
}

#[test]
fn each_signal_prints_the_partial_result_and_saves_it() {
    let desk = Desk::new();
    for (signal, code) in [("INT", 130), ("TERM", 143), ("HUP", 129)] {
        if signal == "HUP" && hangups_are_ignored() {
            continue;
        }
        let child = start(desk.command(&format!("{ENDLESS} {signal}")));
        wait_for_samples(&desk, signal);
        send(signal, &child);
        let result = timeless(child.wait_with_output().unwrap(), code);
        let saved = timeless(
            desk.command(&format!("{ENDLESS} {signal} --max-scenarios 1")).output().unwrap(),
            3,
        );
        assert!(
            result["status"] == "interrupted"
                && number(&result["trees"]) > 0.0
                && saved["value"] == result["value"]
        );
    }
}

#[test]
fn a_run_under_nohup_outlives_a_hangup() {
    let desk = Desk::new();
    let child = start(after("trap '' HUP", &desk, &format!("{ENDLESS} run --max-seconds 2")));
    wait_for_samples(&desk, "run");
    send("HUP", &child);
    assert_eq!(timeless(child.wait_with_output().unwrap(), 3)["status"], "budget");
}

#[test]
fn short_runs_that_are_killed_resume_to_the_same_bits() {
    let lines = [
        "estimate basket-put.toml --method mlmc --rate 0.59 --max-level 9 --trees 3e5",
        "estimate basket-put.toml --tolerance 0.0005",
        "optimize nested-risk.toml --max-scenarios 2e6 --optimizer sgd",
        "optimize nested-risk.toml --max-scenarios 1e6 --method guided --steps 1000",
        "optimize best-strike.toml --tolerance 0.01",
    ];
    kill_and_resume(lines, 3);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn runs_that_are_killed_at_ten_moments_resume_to_the_same_bits() {
    let lines = [
        "estimate basket-put.toml --method mlmc --rate 0.59 --max-level 9 --trees 3e6",
        "estimate basket-put.toml --tolerance 0.0001",
        "optimize nested-risk.toml --max-scenarios 2e7 --optimizer sgd",
        "optimize nested-risk.toml --max-scenarios 1e7 --method guided --steps 1000",
        "optimize nested-risk.toml --max-scenarios 1e7",
    ];
    kill_and_resume(lines, 10);
}

fn kill_and_resume(lines: [&str; 5], kills: usize) {
    let desk = Desk::new();
    let mut noise = mcco_estimate::Noise::new(1, 0);
    for (line, name) in lines.into_iter().zip(["a", "b", "c", "d", "e"]) {
        let (started, unbroken) = (std::time::Instant::now(), desk.json(line, 0));
        let (length, line) = (started.elapsed(), format!("{line} --checkpoint {name}"));
        for _ in 0..kills {
            let mut child = start(desk.command(&line));
            std::thread::sleep(length.mul_f64(0.7 * noise.uniform()));
            child.kill().and_then(|()| child.wait()).unwrap();
        }
        assert_eq!(desk.json(&line, 0), unbroken, "{line}");
    }
}

#[test]
fn a_save_that_fails_costs_no_result_and_a_bad_path_costs_no_work() {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("folder")).unwrap();
    let child = start(desk.command(&format!("{ENDLESS} folder/run")));
    wait_for_samples(&desk, "folder/run");
    std::fs::rename(desk.path("folder"), desk.path("moved")).unwrap();
    send("TERM", &child);
    assert!(warns(&timeless(child.wait_with_output().unwrap(), 143), "could not be saved"));
    // With any work done, this budget would be what ends the run.
    let refused = desk
        .command("estimate put-fifty-dates.toml --max-scenarios 1 --checkpoint folder/run")
        .output()
        .unwrap();
    assert!(
        refused.status.code() == Some(1)
            && String::from_utf8_lossy(&refused.stderr).contains("cannot use folder/run")
    );
}

#[test]
fn a_checkpoint_follows_the_umask_and_symbolic_links() {
    let desk = Desk::new();
    symlink("target", desk.path("link")).unwrap();
    assert!(
        after("umask 027", &desk, "estimate sine-chain.toml --checkpoint link")
            .output()
            .unwrap()
            .status
            .success()
    );
    assert!(desk.path("link").is_symlink());
    assert_eq!(desk.path("target").metadata().unwrap().mode() & 0o777, 0o640);
}

#[test]
fn setting_up_counts_towards_the_time() {
    let desk = Desk::new();
    let run = |setup: &str, budget| {
        after(
            &format!("rm -f slow; mkfifo slow; ({setup} > slow) 2>&- >&- & :"),
            &desk,
            &format!("estimate slow --json --max-seconds {budget}"),
        )
        .output()
        .unwrap()
    };
    let slow: Value =
        serde_json::from_slice(&run("sleep 0.6; cat sine-chain.toml", 60.0).stdout).unwrap();
    assert!(slow["status"] == "converged" && number(&slow["seconds"]) > 0.3);
    assert!(timeless(run("sleep 5", 0.2), 3)["value"].is_null());
}

#[test]
fn a_large_shard_with_a_large_seed_survives_a_tool_that_reads_doubles() {
    fn as_doubles(value: &mut Value) {
        match value {
            Value::Number(whole) if whole.as_u64().is_some_and(|whole| whole > 1 << 53) => {
                *value = whole.as_f64().into()
            }
            Value::Array(items) => items.iter_mut().for_each(as_doubles),
            Value::Object(fields) => fields.values_mut().for_each(as_doubles),
            _ => {}
        }
    }
    let desk = Desk::new();
    desk.write("long.toml", format!("kind = 'sine-chain'\n#{}", "\"".repeat(9_000_000)));
    let line = "estimate long.toml --method mlmc --trees 1000 --seed 18446744073709551557";
    let mut part: Value = serde_json::from_slice(
        &desk.command(&format!("{line} --shard 1/1")).output().unwrap().stdout,
    )
    .unwrap();
    as_doubles(&mut part);
    desk.write("part.json", part.to_string());
    assert!(desk.path("part.json").metadata().unwrap().len() > 16_000_000);
    assert_eq!(desk.json("merge part.json", 0), desk.json(line, 0));
}

#[test]
fn the_bandits_proposal_counts_its_draws() {
    let result = Desk::new().json("estimate bandit.toml --method saa --trees 10 --branching 2", 0);
    assert_eq!(result["scenarios"], 368_640 + 40);
}

#[test]
fn a_larger_budget_tunes_again_what_a_small_one_cut_short() {
    let runs = [
        ("estimate max-call-2.toml --tolerance 0.003", "1e5", 13.9018),
        ("estimate partial-information.toml --tolerance 0.5", "1e4", 247.94),
        ("estimate sine-chain.toml --tolerance 0.002 --method coupled", "1e4", 0.606531),
    ];
    for (line, budget, truth) in runs {
        let (desk, line) = (Desk::new(), format!("{line} --checkpoint run.json"));
        desk.json(&format!("{line} --max-scenarios {budget}"), 3);
        crate::assert_near(&desk.json(&line, 0), truth);
    }
}
