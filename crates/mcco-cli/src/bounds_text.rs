//! The theorems' hyperparameters as text, with SAA and MLMC side by side.

use std::fmt::Display;

use mcco_bounds::{Report, mlmc, saa};

use crate::text::Lines;

fn row(label: &str, left: impl Display, right: impl Display) -> String {
    format!("  {label:<12}{:<23} {right}", left.to_string()).trim_end().to_owned() + "\n"
}

fn cell(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn levels(multilevel: &mlmc::Guarantee, nest: usize) -> String {
    format!("M = {}, r = {:.4}", multilevel.max_levels[nest], multilevel.rates[nest])
}

fn side_by_side(
    title: &str,
    nested: Option<&saa::Guarantee>,
    multilevel: Option<&mlmc::Guarantee>,
) -> String {
    let nests = nested
        .map_or(0, |sizes| sizes.branching.len() - 1)
        .max(multilevel.map_or(0, |found| found.rates.len()));
    let mut text = format!("{title}\n") + &row("", "SAA", "MLMC");
    let trees = cell(nested.map(|sizes| sizes.branching[0]));
    text += &row("trees", trees, cell(multilevel.map(|found| found.trees)));
    for nest in 0..nests {
        let children = nested.map(|sizes| format!("{} children", sizes.branching[nest + 1]));
        let levels = cell(multilevel.map(|found| levels(found, nest)));
        text += &row(&format!("stage {}", nest + 1), cell(children), levels);
    }
    let expected = cell(multilevel.map(|found| found.expected_scenarios));
    text + &row("scenarios", cell(nested.map(|sizes| sizes.scenarios)), expected) + "\n"
}

pub fn report(report: &Report) -> String {
    let Report { epsilon, beta, saa, mlmc, .. } = report;
    let mut text =
        format!("For {} integrands.\n\n", if report.smooth { "smooth" } else { "Lipschitz" });
    let title = format!("Root mean squared error of at most {epsilon:?}");
    text += &side_by_side(&title, saa.mse.as_ref(), mlmc.mse.as_ref());
    let title =
        format!("Minimiser within {epsilon:?} of the optimum, but for a chance of {beta:?}");
    text += &side_by_side(&title, saa.high_probability.as_ref(), mlmc.high_probability.as_ref());
    if let Some(gradient) = &report.gradient {
        text += &format!("Gradient with a root mean squared error of at most {epsilon:?}\n");
        text += &row("trees", gradient.trees, "");
        for nest in 0..gradient.rates.len() {
            text += &row(&format!("stage {}", nest + 1), levels(gradient, nest), "");
        }
        text += &(row("scenarios", gradient.expected_scenarios, "") + "\n");
    }
    if let Some(sgd) = &report.sgd {
        text += &format!("SGD to a gradient norm of {epsilon:?}, with one tree a step\n");
        text += &[
            row("smoothness", sgd.smoothness, ""),
            row("step size", sgd.step_size, ""),
            row("steps", sgd.steps, ""),
            row("scenarios", sgd.expected_scenarios, ""),
            "\n".into(),
        ]
        .concat();
    }
    let mut lines = Lines(text);
    report.missing.iter().for_each(|part| lines.add("missing", part));
    lines.warnings(&report.warnings);
    lines.0
}
