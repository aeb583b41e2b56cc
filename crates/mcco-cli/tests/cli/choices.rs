//! Models with choices on the command line.

use crate::{Desk, assert_near, number};

const BATTERY: &str = "battery.toml --tolerance 2%";

fn with_stage(stage: &str) -> Desk {
    let desk = Desk::new();
    desk.write(
        "own.toml",
        format!("kind = 'model'\n[[stage]]\ndraw = 'x = uniform(); v = [1, 2]'\n{stage}"),
    );
    desk
}

#[test]
fn each_command_gives_its_fields() {
    let desk = Desk::new();
    let estimate = desk.json(&format!("estimate {BATTERY}"), 0);
    assert_near(&estimate, 17.703);
    assert!(
        estimate["bracket"]["proven"] == false && estimate["policy_value"]["interval"].is_array()
    );
    assert_eq!(desk.json("estimate american-put.toml", 0)["bracket"]["proven"], true);

    let action =
        desk.json(&format!("action {BATTERY} --stage 25 --state charge=1 --state surprise=-48"), 0);
    // In the last hour the price is 2, and selling x earns 1.7x − 2x².
    assert!((number(&action["choice"]["flow"]) + 0.425).abs() < 0.02, "{action}");
    assert!(
        desk.json("action american-put.toml --stage 9 --state s=38", 0)["values"]
            == desk.json("action american-put.toml --stage 9 --state 38", 0)["values"]
    );

    let paths =
        desk.json(&format!("simulate {BATTERY} --paths 3 --plot paths.svg --csv paths.csv"), 0);
    assert_eq!(
        paths["columns"],
        serde_json::json!(["path", "stage", "charge", "surprise", "flow"])
    );
    assert_eq!(
        std::fs::read_to_string(desk.path("paths.csv")).unwrap().lines().count(),
        1 + 3 * 25
    );
    let policy = desk.json(&format!("policy {BATTERY} --plot rule.svg --save rule.json"), 0);
    assert_eq!(policy["columns"], serde_json::json!(["stage", "charge", "surprise", "flow"]));
    for file in ["paths.svg", "rule.svg", "rule.json"] {
        assert!(std::fs::read_to_string(desk.path(file)).unwrap().contains("flow"), "{file}");
    }
    assert!(
        desk.text(&format!("diagnose {BATTERY}"))
            .contains("chooses flow; controls charge; keeps surprise")
    );
}

#[test]
fn a_run_resumes_to_the_same_bits() {
    let desk = Desk::new();
    let whole = desk.json(&format!("estimate {BATTERY}"), 0);
    let most = number(&whole["scenarios"]) as u64 - 1;
    let cut =
        desk.json(&format!("estimate {BATTERY} --checkpoint run.json --max-scenarios {most}"), 3);
    let resumed = desk.json(&format!("estimate {BATTERY} --checkpoint run.json"), 0);
    assert!(
        cut["trees"] != whole["trees"] && resumed["value"] == whole["value"],
        "{cut} {resumed} {whole}"
    );
    desk.refuses(&format!("estimate {BATTERY} --checkpoint run.json --set wear=3"), "run.json");
}

#[test]
fn what_cannot_take_choices_says_so() {
    let desk = Desk::new();
    for line in [
        "gradient battery.toml",
        "risk battery.toml",
        "estimate battery.toml --trees 9 --shard 1/2",
    ] {
        desk.refuses(line, "cannot take a model whose stages choose");
    }
    desk.refuses(
        "estimate battery.toml --method saa",
        "auto or guided for a model whose stages choose",
    );
    desk.refuses("simulate american-put.toml", "has no choices to follow");
    desk.refuses("policy american-put.toml --save rule.json", "--save is for a model with");
    desk.refuses("action battery.toml --state charge=1", "lacks `surprise`");
    desk.refuses(
        "action battery.toml --state charge=1,2 --state surprise=0",
        "2 numbers, but it has 1",
    );
    desk.refuses("action battery.toml --stage 1", "one that has `maximize`");
}

#[test]
fn a_faulty_choice_is_refused_with_its_cause() {
    let faults = [
        ("maximize.a = { min = 0 }\nvalue = 'a'", "`a` has no `max`"),
        (
            "maximize.a = { min = 2, max = 1 }\nvalue = 'a'",
            "the min of `a` is 2, but must be at most its max, 1",
        ),
        (
            "maximize.a = { min = 0.2, max = 0.8, integer = true }\nvalue = 'a'",
            "none lies from 0.2 to 0.8",
        ),
        ("maximize.a = { min = 0, max = inf }\nvalue = 'a'", "finite"),
        (
            "maximize.a = { min = 0, max = 1 }\nvalue = 'x'",
            "`a` is chosen, but no value depends on it",
        ),
        ("maximize.a = { min = 0, max = 'v' }\nvalue = 'a'", "give its `size`"),
        ("maximize.a = { min = 0, max = 1 }\nvalue = 'a * v'", "needs one number to compare"),
        ("maximize.a = { min = 0, max = 'a' }\nvalue = 'a'", "read before it is chosen"),
        (
            "maximize.a = { min = 0, max = 1 }\nupdate = 'x = normal(a)'\nvalue = 'x'",
            "not in `update`",
        ),
        ("maximize = 'a'\nvalue = 'a'", "names with their bounds"),
        ("update = 'x = 1'\nvalue = 'x'", "runs after a choice"),
    ];
    for (stage, cause) in faults {
        with_stage(stage).refuses("estimate own.toml", cause);
    }
}

#[test]
fn choices_without_a_value_are_passed_over_unless_there_is_no_other() {
    let found = with_stage("maximize.a = { min = -5, max = 5 }\nvalue = 'log(a) - a + x'")
        .json("estimate own.toml", 0);
    assert_near(&found, -0.5);
    let faults = [
        (
            "maximize.a = { min = 'x', max = 0.5 }\nvalue = 'a'",
            "at most its max, 0.5, where x = 0.",
        ),
        (
            "maximize.a = { min = -2, max = -1 }\nvalue = 'log(a * x)'",
            "no choice that was tried gives a finite value, where x = 0.",
        ),
        ("maximize.a = { min = 0, max = 1 }\nvalue = 'x / a'", "the value is inf at a = 0"),
    ];
    for (stage, cause) in faults {
        let output = with_stage(stage).command("estimate own.toml").output().unwrap();
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn a_faulty_summary_or_endless_stage_is_refused_with_its_cause() {
    let later = "\n[[stage]]\ndraw = 'y = normal(x)'\nvalue = 'y'";
    for (stage, cause) in [
        (format!("value = 'cvar(next, 1)'{later}"), "is 1.0, but must be above 0 and below 1"),
        (format!("value = 'quantile(next, 0)'{later}"), "must be above 0 and below 1"),
        (format!("value = 'next + 1'{later}"), "only inside `expect`, `quantile` or `cvar`"),
        (format!("repeat = inf\nvalue = 'x + 0.5 * inner'{later}"), "never reached"),
        (
            "repeat = inf\nvalue = 'x + 1.25 * inner'".into(),
            "the best bound that was found is 1.25",
        ),
        ("repeat = inf\nvalue = 'stage + 0.5 * inner'".into(), "may not read `stage`"),
    ] {
        with_stage(&stage).refuses("estimate own.toml", cause);
    }
    let desk = with_stage(&format!("value = 'cvar(next, 0.5)'{later}"));
    desk.refuses("risk own.toml", "cannot take a model with `expect`, `quantile` or `cvar`");
    desk.refuses("estimate own.toml --method mlmc", "must be auto or guided");
}

#[test]
fn an_endless_control_problem_has_one_rule() {
    let desk = Desk::new();
    // Repairing costs 3, and a broken machine costs 2 a stage.
    let keys = "kind = 'control'\nstages = inf\nstart = 0\ncost = [[0, 3], [2, 3]]\ntransitions = [[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]]";
    desk.write("own.toml", format!("{keys}\ndiscount = 0.8"));
    assert!((number(&desk.json("estimate own.toml", 0)["value"]) - 30.0 / 7.0).abs() < 1e-12);
    assert_eq!(desk.json("action own.toml --state 1", 0)["best_action"], 1);
    assert_eq!(
        desk.json("policy own.toml", 0)["rows"],
        serde_json::json!([[1, 0, 0, 0], [1, 1, 0, 1]])
    );
    let paths = desk.json("simulate own.toml --paths 2", 0);
    assert!(
        paths["rows"].as_array().unwrap().iter().all(|row| number(&row[2]) == number(&row[4])),
        "{paths}"
    );
    desk.write("own.toml", keys);
    desk.refuses("estimate own.toml", "discount");
}
