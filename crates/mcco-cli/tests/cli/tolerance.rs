use crate::{Desk, assert_near, number, warns};

fn option(desk: &Desk, terms: &str) {
    desk.write("option.toml", format!("kind = 'bermudan'\n{}", terms.replace("; ", "\n")));
}

#[test]
fn a_bare_estimate_meets_half_a_percent() {
    let result = Desk::new().json("estimate call-four-dates.toml", 0);
    assert_near(&result, 5.7303);
    assert!(
        result["status"] == "converged"
            && number(&result["std_error"]).hypot(number(&result["bias"]))
                <= 0.005 * number(&result["value"])
    );
}

#[test]
fn a_call_that_is_never_exercised_early_has_the_european_price() {
    let desk = Desk::new();
    option(
        &desk,
        "payoff = 'call'; spot = 100; strike = 100; volatility = 0.2; rate = 0; dates = { count = 4, maturity = 1 }",
    );
    for method in ["auto", "coupled"] {
        assert_near(
            &desk.json(&format!("estimate option.toml --method {method} --tolerance 0.1"), 0),
            7.9656,
        );
    }
}

#[test]
fn a_put_on_which_nothing_is_found_meets_no_tolerance() {
    let desk = Desk::new();
    for dates in ["[1]", "{ count = 4, maturity = 1 }", "{ count = 50, maturity = 1 }"] {
        option(
            &desk,
            &format!(
                "payoff = 'put'; spot = 3220; strike = 50; volatility = 0.25; rate = 0.01; dates = {dates}"
            ),
        );
        let result = desk.json("estimate option.toml --tolerance 0.001", 3);
        assert!(
            result["value"] == 0.0
                && warns(&result, "Nothing but 0")
                && number(&result["scenarios"]) < 2e6,
            "{result}"
        );
        assert!(warns(&desk.json("estimate option.toml", 3), "Nothing but 0"));
    }
}

#[test]
fn a_number_whose_bias_is_unknown_says_so_beside_it() {
    let desk = Desk::new();
    desk.write(
        "long.toml",
        mcco_apps::files::example("inventory").unwrap().replace("stages = 4", "stages = 30"),
    );
    for (command, label) in [("estimate", "value"), ("action --state 0", "action")] {
        let output = desk
            .command(&format!("{command} long.toml --method coupled --max-scenarios 1e5"))
            .output()
            .unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(
            text.lines()
                .any(|line| line.starts_with(label) && line.ends_with("the bias is unknown)")),
            "{text}"
        );
    }
}

#[test]
fn without_volatility_the_answer_is_exact() {
    let desk = Desk::new();
    option(
        &desk,
        "payoff = 'put'; spot = 80; strike = 100; volatility = 0; rate = 0.05; dividend = 0.02; dates = [0, 0.5]",
    );
    let result = desk.json("estimate option.toml", 0);
    assert!(result["value"] == 20.0 && result["std_error"] == 0.0, "{result}");
    option(
        &desk,
        "payoff = 'put'; spot = 180; strike = 100; volatility = 0; rate = 0; dates = [1, 2, 3]",
    );
    assert_eq!(desk.json("estimate option.toml", 0)["value"], 0.0);
}

#[test]
fn impossible_markets_are_refused() {
    let desk = Desk::new();
    let terms = "payoff = 'put'; strike = 100; volatility = 0.2; rate = 0.05; dates = [1]";
    option(&desk, &format!("{terms}; spot = 100; assets = 3; correlation = -0.9"));
    desk.refuses(
        "estimate option.toml",
        "line 9: correlation of -0.9 is not positive semidefinite",
    );
    option(&desk, &format!("{terms}; spot = [90, 100, 110]; assets = 5"));
    desk.refuses("estimate option.toml", "spot has 3 entries, but must have 5");
}

#[test]
fn extreme_rates_are_refused_or_run() {
    let desk = Desk::new();
    let line = |rate| {
        format!("estimate sine-chain.toml --method mlmc --max-level 4 --trees 1000 --rate {rate}")
    };
    ["0", "1", "NaN"]
        .into_iter()
        .for_each(|rate| desk.refuses(&line(rate), "strictly between 0 and 1"));
    assert_eq!(
        number(&desk.json(&line("5e-17"), 0)["expected_scenarios_per_tree"]).round(),
        (6.2f64 * 6.2).round()
    );
}

#[test]
fn seeds_repeat_and_differ() {
    let desk = Desk::new();
    let run = |seed: &str| desk.json(&format!("estimate sine-chain.toml {seed}"), 0);
    assert_eq!(run("--seed 0"), run("--threads 1"));
    assert_ne!(run("--seed 7")["value"], run("--seed 1234")["value"]);
}

#[test]
fn a_tiny_budget_is_never_converged() {
    let result =
        Desk::new().json("estimate basket-put.toml --tolerance 1e-6 --max-scenarios 1000", 3);
    assert!(
        result["status"] == "budget"
            && number(&result["scenarios"]) <= 1000.0
            && result["value"].is_number()
    );
}

#[test]
fn a_killed_run_resumes_to_the_same_bits() {
    let desk = Desk::new();
    let line = "estimate basket-put.toml --method mlmc --rate 0.59 --max-level 9 --trees 4e6";
    let mut child = desk
        .command(&format!("{line} --threads 1 --checkpoint run.json"))
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while !std::fs::read_to_string(desk.path("run.json"))
        .is_ok_and(|saved| saved.contains("moments"))
    {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(desk.json(&format!("{line} --checkpoint run.json"), 0), desk.json(line, 0));
    desk.refuses(
        &format!("{} --checkpoint run.json", line.replace("basket-put", "call-four-dates")),
        "another problem",
    );
}

#[test]
fn diagnose_prints_tables_and_plots_keep_file_names_as_text() {
    let desk = Desk::new();
    desk.write("a<b>&c.toml", "kind = 'sine-chain'");
    insta::assert_snapshot!("diagnose", desk.text("diagnose a<b>&c.toml --plot levels.svg"));
    desk.text("estimate a<b>&c.toml --plot estimate.svg");
    for plot in ["levels.svg", "estimate.svg"] {
        assert!(
            std::fs::read_to_string(desk.path(plot)).unwrap().contains("a&lt;b&gt;&amp;c.toml")
        );
    }
    desk.refuses("estimate sine-chain.toml --plot sine-chain.toml", "ends in .svg");
    desk.refuses("diagnose sine-chain.toml --trees 5", "--trees would be ignored by diagnose");
    desk.refuses(
        "estimate sine-chain.toml --method mlmc --trees 5 --tolerance 1",
        "--tolerance would be ignored",
    );
}
