//! Files that a release stored. Every later version must open them, so never edit them.

use crate::{Desk, assert_near, number};

fn desk() -> Desk {
    let desk = Desk::new();
    for entry in
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1")).unwrap()
    {
        let entry = entry.unwrap();
        std::fs::copy(entry.path(), desk.0.path().join(entry.file_name())).unwrap();
    }
    desk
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
fn shards_merge() {
    let merged = desk().json("merge shard-2.json shard-1.json", 0);
    assert_eq!(merged["trees"], 20_000);
    assert_near(&merged, 9.233410);
}
