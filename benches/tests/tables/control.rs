//! Control files whose tables were copied from print.

use mcco_apps::commands::{self, Options};
use mcco_estimate::Estimate;

use super::common::seeded;
use super::read;

fn solve(cost: &str, row: &str, stages: &str) -> Result<Estimate, String> {
    let text = format!(
        "kind = 'control'\n{stages}\nstart = 0\ncost = {cost}\nterminal_cost = [0, 9, 0]
        transitions = [[{row}, [0, 1, 0], [0, 0, 1]], [[0, 0, 1], [0, 0, 1], [0, 0, 1]]]"
    );
    let file = read(&text, "")?;
    Ok(commands::estimate(file.runnable().unwrap(), &Options::default(), &seeded())
        .unwrap()
        .estimate)
}

const COST: &str = "[[1, inf], [inf, 4], [0, 0]]";

#[test]
fn inf_forbids_an_action_and_a_rounded_row_is_scaled() {
    // The first state costs 1 and leads anywhere. The second can only be left, for 4.
    for (stages, truth) in
        [("stages = 3", 1.0 + (4.0 + 4.0) / 3.0), ("stages = inf\ndiscount = 0.5", 2.0)]
    {
        let found = solve(COST, "[0.33, 0.33, 0.33]", stages).unwrap();
        assert!((found.value - truth).abs() < 1e-9, "{found:?}");
        assert!(found.run.warnings[0].contains("transitions[0][0] sums to 0.99."), "{found:?}");
    }
    assert!(solve(COST, "[0.5, 0.25, 0.25]", "stages = 3").unwrap().run.warnings.is_empty());
}

#[test]
fn what_rounding_and_inf_cannot_explain_is_refused() {
    for (cost, row, expected) in [
        ("[[1, 2], [inf, inf], [0, 0]]", "[1, 0, 0]", "cost[1] is [inf, inf]"),
        ("[[1, -inf], [1, 4], [0, 0]]", "[1, 0, 0]", "cost[0][1] is -inf"),
        (COST, "[0.33, 0.33, 0.32]", "must sum to 1"),
        (COST, "[0.330, 0.330, 0.330]", "must sum to 1"),
        (COST, "[0.5, 0.3, 0.1]", "must sum to 1"),
    ] {
        let message = solve(cost, row, "stages = 3").unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}
