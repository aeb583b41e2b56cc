use serde_json::json;

use crate::{Desk, assert_near, number, timeless};

#[test]
fn the_output_says_whether_the_bias_is_proven() {
    let desk = Desk::new();
    let proven = desk.json("estimate put-fifty-dates.toml --tolerance 0.002", 0);
    let end = |name: &str| number(&proven["bracket"][name]);
    assert_near(&proven, 4.47781);
    assert!(
        (number(&proven["interval"][0]) - (end("lower") - 1.96 * end("lower_std_error"))).abs()
            < 1e-6
    );
    assert!((number(&proven["bias"]) - (end("upper") - end("lower")) / 2.0).abs() < 1e-9);
    assert!(desk.text("estimate lqr.toml").contains("proven by a bracket"));
    assert!(desk.text("estimate sine-chain.toml").contains("(an estimate)"));
    assert_eq!(desk.json("estimate sine-chain.toml", 0).get("bracket"), Some(&json!(null)));
}

#[test]
fn a_given_fan_is_used_or_refused() {
    let desk = Desk::new();
    assert_eq!(desk.json("estimate basket-put.toml --fan 24", 0)["guide"]["fan"], 24);
    desk.refuses("estimate basket-put.toml --fan 0", "fan is 0");
    desk.refuses("estimate basket-put.toml --fan 8 --method mlmc", "--fan would be ignored");
}

#[test]
fn diagnose_shows_the_rungs_and_the_plot_shows_the_bracket() {
    let desk = Desk::new();
    insta::assert_snapshot!(
        "rungs",
        desk.text("diagnose max-call-2.toml --tolerance 0.005 --plot rungs.svg")
    );
    desk.text("estimate max-call-2.toml --plot bracket.svg");
    assert!(std::fs::read_to_string(desk.path("bracket.svg")).unwrap().contains("upper"));
}

#[test]
fn fits_have_the_same_bits_on_every_instruction_set() {
    let desk = Desk::new();
    let matrix = |entry: fn(f64, f64) -> f64| {
        json!(Vec::from_iter(
            (0..8).map(|i| Vec::from_iter((0..8).map(|j| entry(i.into(), j.into()))))
        ))
    };
    let (dense, unit) =
        (matrix(|i, j| 0.3 * (i + 2.0 * j * j).sin()), matrix(|i, j| f64::from(i == j)));
    desk.write(
        "eight.toml",
        format!("kind = 'lqr'\nstages = 5\na = {dense}\nb = {dense}\nq = {unit}\nr = {unit}\nterminal = {unit}\n[noise]\ntransition = {dense}\ncovariance = {unit}"),
    );
    for line in ["estimate eight.toml --json", "estimate max-call-5.toml --tolerance 0.04 --json"] {
        let run = |isa: &mcco_simd::Isa| {
            timeless(desk.command(line).env("MCCO_SIMD", isa.name()).output().unwrap(), 0)
        };
        let results: Vec<_> = mcco_simd::Isa::available().iter().map(run).collect();
        assert!(
            results[0]["method"] == "guided" && results.iter().all(|result| result == &results[0]),
            "{line}"
        );
    }
}
