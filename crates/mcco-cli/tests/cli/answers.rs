//! `sensitivity`, `risk` and `policy`.

use super::{Desk, number, timeless};

const RUNS: [&str; 2] = [
    "sensitivity max-call-2.toml --tolerance 2%",
    "risk portfolio-loss.toml --level 0.99 --threshold 1 --tolerance 0.001",
];

#[test]
fn threads_instruction_sets_and_resuming_change_no_bit() {
    for line in RUNS {
        let desk = Desk::new();
        let whole = desk.json(&format!("{line} --threads 1"), 0);
        assert_eq!(
            timeless(
                desk.command(&format!("{line} --threads 3 --json"))
                    .env("MCCO_SIMD", "avx2")
                    .output()
                    .unwrap(),
                0
            ),
            whole
        );
        let most = (number(&whole["scenarios"])
            - number(&whole["trees"]) * number(&whole["expected_scenarios_per_tree"]) / 2.0)
            as u64;
        assert_eq!(
            desk.json(&format!("{line} --checkpoint saved --max-scenarios {most}"), 3)["status"],
            "budget"
        );
        assert_eq!(desk.json(&format!("{line} --checkpoint saved"), 0), whole);
        desk.refuses(
            &format!("estimate {} --checkpoint saved", line.split(' ').nth(1).unwrap()),
            "another command",
        );
    }
}

#[test]
fn answers_have_their_fields() {
    let desk = Desk::new();
    let result = desk.json("sensitivity basket-put.toml --wrt spot,strike --tolerance 3%", 0);
    for (name, len) in [("spot", 5), ("strike", 1)] {
        assert!(
            ["value", "std_error", "bias", "interval"].iter().all(|field| result["sensitivities"]
                [name][field]
                .as_array()
                .unwrap()
                .len()
                == len)
        );
    }
    let result = desk.json("risk portfolio-loss.toml --threshold 1.221 --tolerance 5%", 0);
    assert!(
        result["value_at_risk"].is_null()
            && (number(&result["probability"]["value"]) - 0.009954).abs() < 0.002
    );
}

#[test]
fn a_policy_goes_to_csv_and_every_kind_to_a_plot() {
    let desk = Desk::new();
    let result = desk.json("policy call-four-dates.toml --csv rule.csv", 0);
    let csv = std::fs::read_to_string(desk.path("rule.csv")).unwrap();
    assert!(
        csv.starts_with("stage,date,exercise_from,exercise_to\n")
            && csv.lines().count() == result["rows"].as_array().unwrap().len() + 1
    );
    let policies = ["call-four-dates", "max-call-2", "basket-put", "inventory", "lqr", "swing"]
        .map(|name| format!("policy {name}.toml --tolerance 1%"));
    for line in policies.iter().map(String::as_str).chain(RUNS) {
        desk.text(&format!("{line} --plot out.svg"));
        let svg = std::fs::read_to_string(desk.path("out.svg")).unwrap();
        assert!(svg.contains(line.split(' ').nth(1).unwrap()) && !svg.contains("NaN"), "{line}");
    }
}

#[test]
fn what_a_command_cannot_use_is_refused() {
    let desk = Desk::new();
    desk.refuses("sensitivity lqr.toml", "bermudan or model");
    desk.refuses("sensitivity basket-put.toml --method saa", "auto or guided");
    desk.refuses("sensitivity american-put.toml --wrt dates", "number of stages");
    desk.refuses("risk portfolio-loss.toml --level 99%", "give 0.99");
    desk.refuses("action swing.toml --state 1,2 --stage 3", "keeps these: s");
    desk.refuses("action basket-put.toml --state 100 --stage 5", "stage is 5");
    desk.refuses("policy inventory.toml --csv inventory.toml", "ends in .csv");
}

#[test]
fn a_logs_result_leads_with_the_held_out_cost() {
    let desk = Desk::new();
    let rows =
        (0..40).map(|row| format!("{},{},{}\n", ["east", "west"][row % 2], row % 3, row * row % 7));
    desk.write("log.csv", "ward,drug,days\n".to_owned() + &String::from_iter(rows));
    let terms = "temperature = 1\ncontext_radius = 0.1\ncost_radius = 0\nridge = 0";
    desk.write("log.toml", format!("kind = 'bandit'\nlog = 'log.csv'\ncontext = 'ward'\naction = 'drug'\ncost = 'days'\n{terms}"));
    assert!(desk.text("optimize log.toml").starts_with("held out "));
    let answer = &desk.json("optimize log.toml", 0)["held_out"];
    assert!(
        number(&answer["interval"][0]) < number(&answer["value"]) - number(&answer["std_error"])
    );
}
