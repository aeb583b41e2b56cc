//! Files that a release stored. Every later version must open them, so never edit them.

use crate::{Desk, assert_near, number};

fn desk_of(format: &str) -> Desk {
    let desk = Desk::new();
    for entry in
        std::fs::read_dir(format!("{}/tests/fixtures/{format}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    {
        let entry = entry.unwrap();
        std::fs::copy(entry.path(), desk.0.path().join(entry.file_name())).unwrap();
    }
    desk
}

fn desk() -> Desk {
    desk_of("format-1")
}

#[test]
fn a_problem_file_of_each_kind_opens() {
    let desk = desk();
    let known = [
        ("sine-chain", 0.606531),
        ("bermudan", 2.1613),
        ("lqr", 15.262467),
        ("control", 8.085175),
        ("nested-risk", 0.853254),
    ];
    known.into_iter().for_each(|(kind, truth)| {
        assert_near(&desk.json(&format!("estimate {kind}.toml"), 0), truth)
    });
    assert!(
        desk.json("estimate bandit.toml --method saa --trees 100 --branching 8", 0)["value"]
            .is_number()
    );
    assert_eq!(
        desk.json("bounds constants.toml --epsilon 0.05", 0)["mlmc"]["mse"]["max_levels"],
        serde_json::json!([22, 7])
    );
}

#[test]
fn checkpoints_open_whole_and_go_on() {
    let desk = desk();
    let runs = [
        (
            "estimate bermudan.toml --method mlmc --rate 0.59 --max-level 9 --trees 1e5",
            "fixed",
            2.1613,
        ),
        ("estimate control.toml --method coupled --tolerance 0.05", "tuned", 8.085175),
        ("estimate bermudan.toml --method guided --tolerance 0.01", "guided", 2.1613),
        ("estimate bermudan.toml --tolerance 0.003", "auto", 2.1613),
    ];
    for (line, name, truth) in runs {
        let line = format!("{line} --checkpoint {name}-checkpoint.json");
        let saved: serde_json::Value = serde_json::from_slice(
            &std::fs::read(desk.path(&format!("{name}-result.json"))).unwrap(),
        )
        .unwrap();
        // With no room for more scenarios, the result is what the file holds.
        let reopened = desk.json(
            &format!("{line} --max-scenarios 1"),
            if saved["status"] == "budget" { 3 } else { 0 },
        );
        assert!(
            reopened["trees"] == saved["trees"]
                && (number(&reopened["value"]) - number(&saved["value"])).abs() < 1e-12,
            "{name}"
        );
        assert_near(&desk.json(&line, 0), truth);
    }
}

#[test]
fn checkpoints_of_a_gradient_and_an_action_open_whole_and_go_on() {
    let desk = desk();
    let runs = [
        ("gradient nested-risk.toml --tolerance 0.004", "gradient", "gradient", 0.004),
        ("action control.toml --state 2 --tolerance 0.02", "action", "values", 0.02),
    ];
    for (line, name, field, tolerance) in runs {
        let line = format!("{line} --checkpoint {name}-checkpoint.json");
        let saved: serde_json::Value = serde_json::from_slice(
            &std::fs::read(desk.path(&format!("{name}-result.json"))).unwrap(),
        )
        .unwrap();
        let distance = |result: &serde_json::Value| {
            (0..3)
                .map(|i| (number(&result[field][i]) - number(&saved[field][i])).abs())
                .sum::<f64>()
        };
        let reopened = desk.json(&format!("{line} --max-scenarios 1"), 3);
        assert!(reopened["trees"] == saved["trees"] && distance(&reopened) < 1e-12, "{reopened}");
        let finished = desk.json(&line, 0);
        assert!(number(&finished["trees"]) > number(&saved["trees"]), "{finished}");
        assert!(distance(&finished) < 8.0 * tolerance, "{finished}");
    }
}

/// Runs a release's command lines. Those that list no fields print no JSON.
fn check_command_lines(desk: &Desk, commands: &str) {
    for command in serde_json::from_str::<Vec<serde_json::Value>>(commands).unwrap() {
        let line = command["line"].as_str().unwrap();
        let Some(fields) = command["fields"].as_str() else {
            assert!(!desk.text(line).is_empty(), "{line}");
            continue;
        };
        let output = desk.command(line).arg("--json").output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        for field in fields.split(' ') {
            assert!(result.pointer(field).is_some(), "{line} lost {field}");
        }
        if let Some(name) = command["saved_as"].as_str() {
            desk.write(name, output.stdout);
        }
    }
}

#[test]
fn the_command_lines_of_0_1_0_still_give_their_fields() {
    check_command_lines(&Desk::new(), include_str!("../../../../compat/v0.1.0/commands.json"));
}

#[test]
fn the_command_lines_of_0_1_1_still_give_their_fields() {
    let desk = Desk::new();
    desk.write("two-shares.toml", include_str!("../../../../compat/v0.1.1/two-shares.toml"));
    check_command_lines(&desk, include_str!("../../../../compat/v0.1.1/commands.json"));
}

#[test]
fn shards_merge() {
    let merged = desk().json("merge shard-2.json shard-1.json", 0);
    assert_eq!(merged["trees"], 20_000);
    assert_near(&merged, 9.233410);
}

/// `runs.json` lists command lines, each with its status, and with the value and the allowed error of some
/// fields. A checkpoint has two: one with no room for more scenarios, which must give what the file holds,
/// and one that goes on.
fn check_runs(format: &str, count: usize) {
    let desk = desk_of(format);
    let runs: Vec<serde_json::Value> =
        serde_json::from_slice(&std::fs::read(desk.path("runs.json")).unwrap()).unwrap();
    assert_eq!(runs.len(), count);
    for run in runs {
        let line = run["line"].as_str().unwrap();
        let result = desk.json(line, if run["status"] == "budget" { 3 } else { 0 });
        for (field, expected) in run["fields"].as_object().unwrap() {
            let found = number(result.pointer(field).unwrap());
            assert!(
                (found - number(&expected[0])).abs() <= number(&expected[1]),
                "{line}: {field} is {found}, and was {}",
                expected[0]
            );
        }
    }
}

#[test]
fn the_files_of_format_2_open_whole_and_go_on() {
    check_runs("format-2", 40);
}

#[test]
fn the_files_of_format_3_open_whole_and_go_on() {
    check_runs("format-3", 21);
}
