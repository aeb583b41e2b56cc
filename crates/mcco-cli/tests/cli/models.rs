//! Model files: errors, inferences, `--set` and stored runs.

use super::{Desk, assert_near};

fn model(desk: &Desk, body: &str) {
    desk.write("own.toml", format!("kind = \"model\"\n{body}"));
}

#[test]
fn an_error_shows_its_place_under_the_formula() {
    let desk = Desk::new();
    model(
        &desk,
        "[parameters]\nstrike = 40\n[[stage]]\ndraw = \"s = normal()\"\nvalue = \"\"\"\ngain = strke - s\nmax(gain, 0)\"\"\"",
    );
    desk.refuses("estimate own.toml", "own.toml, line 7, column 8: the name `strke` is not known. Did you mean `strike`?\n    gain = strke - s\n           ^^^^^");
}

#[test]
fn common_slips_are_named() {
    let (desk, deep) = (Desk::new(), format!("{}1{}", "(".repeat(201), ")".repeat(201)));
    for (draw, value, expected) in [
        ("s = s + normal()", "s", "read before it is drawn"),
        ("s = inner", "s", "cannot be used in `draw`"),
        ("s = 1", "normal()", "belongs in `draw`"),
        ("s = 1 − 2", "s", "minus"),
        ("s = 0,5", "s", "decimal"),
        ("s = [1, 2] + [1, 2, 3]", "sum(s)", "length 2 against length 3"),
        ("s = normal(0, -1)", "s", "standard deviation of `normal(0, -1)` is -1"),
        ("s = fill(10001, 0)", "sum(s)", "10,000"),
        ("s = 1", &deep, "200"),
    ] {
        model(&desk, &format!("[[stage]]\ndraw = \"{draw}\"\nvalue = \"{value}\""));
        desk.refuses("estimate own.toml", expected);
    }
}

#[test]
fn an_argument_that_leaves_its_range_names_the_stage_and_the_call() {
    let desk = Desk::new();
    model(
        &desk,
        "[[stage]]\ndraw = 'p = -uniform()'\nvalue = 'inner'\n[[stage]]\ndraw = 'n = poisson(p)'\nvalue = 'n'",
    );
    let output = desk.command("estimate own.toml").output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        message.contains("stage 2") && message.contains("the mean of `poisson(p)` is -0."),
        "{message}"
    );
}

#[test]
fn diagnose_says_why_there_is_no_bracket() {
    let desk = Desk::new();
    assert!(desk.text("diagnose american-put.toml").contains("bracket: proven"));
    model(&desk, "[[stage]]\nrepeat = 3\ndraw = 'z = normal()'\nvalue = 'sin(z + inner)'");
    assert!(desk.text("diagnose own.toml").contains(
        "no bracket: stage 1 is not provably convex or concave in `inner`, because of `sin`"
    ));
}

#[test]
fn set_changes_parameters_and_what_depends_on_them() {
    let desk = Desk::new();
    // With one date these are the European put of Black and Scholes.
    assert_near(
        &desk.json("estimate american-put.toml --set dates=1 --set strike=spot+4", 0),
        3.844308,
    );
    assert_near(&desk.json("estimate put-fifty-dates.toml --set dates.count=1", 0), 3.844308);
    desk.refuses("estimate american-put.toml --set strik=1", "Did you mean `strike`?");
}

#[test]
fn shards_and_checkpoints_carry_what_was_set() {
    let (desk, run) =
        (Desk::new(), "estimate swing.toml --set rights=2 --method guided --trees 2000");
    for part in 1..=2 {
        desk.write(&format!("{part}.json"), desk.text(&format!("{run} --shard {part}/2")));
    }
    let whole = desk.json(&format!("{run} --checkpoint saved"), 0);
    assert_eq!(desk.json("merge 2.json 1.json", 0)["value"], whole["value"]);
    assert_eq!(desk.json(&format!("{run} --checkpoint saved"), 0), whole);
    desk.refuses(&format!("{run} --checkpoint saved --set spot=37"), "another problem");
}

#[test]
fn a_terminal_value_in_the_wrong_table_and_a_decision_in_set_are_refused() {
    let desk = Desk::new();
    model(
        &desk,
        "[parameters]\nterminal = 5\n[[stage]]\ndraw = 'u = uniform()'\nvalue = 'max(u, inner)'",
    );
    desk.refuses("estimate own.toml", "`terminal` has no effect here");
    model(&desk, "[parameters]\nterminal = 5\n[[stage]]\nvalue = 'terminal'");
    assert_eq!(desk.json("estimate own.toml", 0)["value"], 5.0);
    desk.refuses("estimate best-strike.toml --set strike=40", "is a decision");
}

#[test]
fn faulty_features_are_refused() {
    let desk = Desk::new();
    for (features, cause) in [
        ("inner", "`inner` cannot be used in `features`"),
        ("normal()", "not in `features`"),
        ("s * q", "no decision"),
        ("s * arange(51)", "51 features, but at most 50"),
        ("t = s", "must end with a formula alone"),
    ] {
        let stages = format!(
            "{{ draw = 's = normal(q)', value = 'inner^2', features = '{features}' }}, {{ draw = 't = normal(s)', value = 't' }}"
        );
        desk.write("own.toml", format!("kind = 'model'\ndecision.q = 1\nstage = [{stages}]"));
        desk.refuses("estimate own.toml", cause);
    }
}
