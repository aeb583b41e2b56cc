//! `--over` and `profile`.

use super::{Desk, number};

const RUNS: [&str; 4] = [
    "estimate american-put.toml --set dates=4 --over strike=38,42 --tolerance 0.002",
    "sensitivity call-four-dates.toml --wrt spot,spot:spot --over rate=0.02,0.04 --tolerance 3%",
    "profile american-put.toml --set dates=3 --tolerance 2%",
    "sensitivity digital.toml --tolerance 0.3% --wrt volatility",
];

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("digital.toml", include_str!("../../../../benches/problems/greeks/digital.toml"));
    desk
}

#[test]
fn threads_and_resuming_change_no_bit() {
    for line in RUNS {
        let desk = desk();
        let whole = desk.json(&format!("{line} --threads 1"), 0);
        let main_run = number(&whole["trees"]) * number(&whole["expected_scenarios_per_tree"]);
        let most = (number(&whole["scenarios"]) - main_run / 4.0) as u64;
        desk.command(&format!("{line} --checkpoint saved --max-scenarios {most}"))
            .output()
            .unwrap();
        assert!(desk.path("saved").exists(), "{line}");
        let resumed = desk.json(&format!("{line} --checkpoint saved --threads 3"), 0);
        assert_eq!(
            [&resumed["rows"], &resumed["sensitivities"]],
            [&whole["rows"], &whole["sensitivities"]],
            "{line}"
        );
    }
}

#[test]
fn rows_go_to_csv_and_to_a_plot() {
    let headers = [
        "strike,value,std_error,bias\n",
        "rate,value,std_error,bias,d_spot,d_spot_std_error,",
        "stage,mean,",
    ];
    for (line, header) in RUNS.into_iter().zip(headers) {
        let desk = desk();
        let result = desk.json(&format!("{line} --csv rows.csv --plot rows.svg"), 0);
        let [csv, svg] =
            ["rows.csv", "rows.svg"].map(|name| std::fs::read_to_string(desk.path(name)).unwrap());
        assert!(
            csv.starts_with(header)
                && csv.lines().count() == result["rows"].as_array().unwrap().len() + 1,
            "{csv}"
        );
        assert!(svg.contains(line.split(' ').nth(1).unwrap()) && !svg.contains("NaN"), "{line}");
    }
}

#[test]
fn a_bad_list_is_refused_before_any_work() {
    let desk = desk();
    desk.refuses("estimate american-put.toml --over strik=1,2", "Did you mean `strike`?");
    desk.refuses("estimate american-put.toml --over volatility=0.2,-1", "-1");
    desk.refuses("estimate american-put.toml --over strike", "NAME=");
    desk.refuses("profile american-put.toml --level 95", "level");
}
