use std::io::Write;

use crate::{Desk, assert_near, number, timeless, warns};

const PAPER: &str = "estimate basket-put.toml --method mlmc --rate 0.59 --max-level 9";

#[test]
fn the_papers_plan_prices_the_basket_put() {
    let result = Desk::new().json(&format!("{PAPER} --trees 1e6"), 0);
    assert_near(&result, 2.1613);
    assert_eq!(format!("{:.4}", number(&result["expected_scenarios_per_tree"])), "22.6084");
    assert!((number(&result["std_error"]) / 5f64.sqrt() - 0.0075).abs() < 0.0015);
}

#[test]
fn threads_and_instruction_sets_give_the_same_bits() {
    let desk = Desk::new();
    let lines = [
        &format!("{PAPER} --trees 20_000"),
        "estimate sine-chain.toml --method saa --branching 7,5 --trees 3000",
        "estimate geometric-put.toml --method mlmc --max-level 3 --trees 2000",
        "estimate max-call-2.toml --method guided --trees 2000",
        "gradient nested-risk.toml --tolerance 0.05",
    ];
    for line in lines {
        let expected = desk.json(line, 0);
        for (isa, threads) in [("avx512", 2), ("avx2", 7), ("neon", 1), ("scalar", 2)] {
            // An instruction set that is missing would fall back to another, and so pass untested.
            if mcco_simd::Isa::available().iter().all(|own| own.name() != isa) {
                // Unlike `eprintln`, this is not captured.
                writeln!(std::io::stderr(), "skipped {isa} for `{line}`: this machine lacks it")
                    .unwrap();
                continue;
            }
            let output = desk
                .command(&format!("{line} --json --threads {threads}"))
                .env("MCCO_SIMD", isa)
                .output()
                .unwrap();
            assert_eq!(timeless(output, 0), expected, "{isa}");
        }
    }
}

#[test]
fn output_keeps_its_digits() {
    let desk = Desk::new();
    insta::assert_snapshot!("paper_text", desk.text(&format!("{PAPER} --trees 20000")));
    insta::assert_snapshot!(
        "paper_json",
        format!("{:#}", desk.json(&format!("{PAPER} --trees 20000"), 0))
    );
}

#[test]
fn a_budget_cuts_an_untruncated_run_and_says_so() {
    let desk = Desk::new();
    let line = "estimate basket-put.toml --method mlmc --rate 0.5001 --max-level inf --trees 5e6";
    desk.refuses(line, "at most 1e12 unless --max-seconds or --max-scenarios");
    let result = desk.json(&format!("{line} --max-seconds 0.3"), 3);
    assert!(result["status"] == "budget" && warns(&result, "unfinished tree was left out"));
    let nothing = desk.json(
        "estimate sine-chain.toml --method saa --branching 1e6 --trees 5 --max-scenarios 100",
        3,
    );
    assert!(nothing["status"] == "budget" && nothing["value"].is_null());
}

#[test]
fn bad_options_are_refused_by_name() {
    let desk = Desk::new();
    let cases = [
        (
            "--method mlmc --trees 10 --rate 1",
            "--rate is 1.0, but must be strictly between 0 and 1",
        ),
        ("--method mlmc --trees 10 --rate nan", "--rate is NaN"),
        ("--method mlmc --trees 10 --rate 0.6,0.6", "--rate has 2 entries, but must have 3"),
        ("--method mlmc --trees 10 --max-level -1", "from 0 to 62, or inf"),
        ("--method mlmc --trees 1.5", "a whole number"),
        ("--method mlmc --trees 10 --branching 4", "--branching would be ignored by method mlmc"),
        (
            "--method saa --trees 10 --branching 4 --rate 0.6",
            "--rate would be ignored by method saa",
        ),
        ("--method magic", "auto, mlmc, coupled, saa or guided"),
    ];
    cases.into_iter().for_each(|(options, expected)| {
        desk.refuses(&format!("estimate basket-put.toml {options}"), expected)
    });
    desk.refuses("estimate missing.toml", "missing.toml: cannot read");
    desk.refuses("example basket-pt", "Did you mean `basket-put`?");
}

#[test]
fn examples_are_listed_and_printed() {
    let desk = Desk::new();
    assert!(desk.text("example").lines().any(|line| line.starts_with("basket-put ")));
    assert!(desk.text("example sine-chain").contains("kind = \"sine-chain\""));
}
