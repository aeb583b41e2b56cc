//! Results as text for people.

use mcco_apps::commands::{Action, Chosen};
use mcco_estimate::Bottleneck;
use mcco_estimate::{Diagnosis, Estimate, Plan, Run, Rung};
use mcco_gradient::{Gradient, Optimizer, Optimum};
use mcco_guided::{Answer, Guide, GuidedEstimate, Risk, Sensitivities};

/// Of a long decision, so many entries and constraints get a line. The JSON has them all.
const MOST_ENTRIES: usize = 20;

/// Digits in groups of three.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A number with about this many significant digits.
pub fn significant(number: f64, digits: usize) -> String {
    match number.abs() {
        0.0 => "0".into(),
        size if !size.is_finite() => "unknown".into(),
        size if (1e-4..1e7).contains(&size) => {
            format!("{number:.*}", (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{number:.*e}", digits - 1),
    }
}

/// A number to the second significant digit of its error.
pub fn rounded(number: f64, error: f64) -> String {
    if !(error > 0.0 && error.is_finite() && number.is_normal()) {
        return if number.is_finite() { format!("{number:?}") } else { "unknown".into() };
    }
    let digits = number.abs().log10().floor() - error.log10().floor() + 2.0;
    significant(number, digits.clamp(1.0, 17.0) as usize)
}

/// Labelled lines. An empty label continues the line above.
#[derive(Default)]
pub struct Lines(pub String);

impl Lines {
    pub fn add(&mut self, label: &str, text: impl std::fmt::Display) {
        self.0 += &format!("{label:<11}{text}\n");
    }

    pub fn plan(&mut self, method: &str, plan: &Plan) {
        let root = if plan.pooled_root() { ", with a pooled root" } else { "" };
        self.add("method", format!("{method}{root}"));
        let mut stage = 1 + usize::from(plan.pooled_root());
        for alike in plan.rules().chunk_by(|a, b| a == b) {
            let stages = if alike.len() == 1 {
                format!("stage {stage}")
            } else {
                format!("stages {stage} to {}", stage + alike.len() - 1)
            };
            self.add("", format!("{stages}: {}", alike[0]));
            stage += alike.len();
        }
    }

    pub fn warnings(&mut self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.add("warning", warning));
    }

    pub fn run(&mut self, run: &Run) {
        let tolerance = run.tolerance.map(|tolerance| format!(" (tolerance {tolerance})"));
        self.add("status", run.status.to_string() + &tolerance.unwrap_or_default());
        let scenarios = count(run.scenarios);
        if ["guided", "importance", "cross-fitted", "regression"].contains(&run.method.as_str()) {
            self.add("method", format!("{}, on {scenarios} scenarios", run.method));
        } else {
            self.plan(&run.method, &run.plan);
            self.add("trees", count(run.trees));
            let each = run
                .expected_scenarios_per_tree
                .map(|each| format!(" ({} expected a tree)", significant(each, 6)));
            self.add("scenarios", scenarios + &each.unwrap_or_default());
        }
        self.add("time", format!("{:.2} s, seed {}", run.seconds, run.seed));
        self.warnings(&run.warnings);
    }

    pub fn bias(&mut self, bias: Option<f64>) {
        let about = |bias| format!("about {} (an estimate)", significant(bias, 2));
        self.add("bias", bias.map_or("not estimated".into(), about));
    }

    /// Says whether the bias is a bound or an estimate.
    fn bias_or_bound(&mut self, bias: Option<f64>, is_proven: bool) {
        match bias.filter(|_| is_proven) {
            Some(bound) => {
                self.add("bias", format!("at most {} (proven by a bracket)", significant(bound, 2)))
            }
            None => self.bias(bias),
        }
    }

    fn rungs(&mut self, rungs: &[Rung]) {
        self.add("guided", "the fits and fans that were tried");
        self.0 += "    fan         basis      paths    variance       width\n";
        for rung in rungs {
            let cells = [rung.variance, rung.width]
                .map(|number| format!("{:>12}", significant(number, 3)))
                .concat();
            let notes = [
                if rung.proven { "" } else { "  estimated" },
                if rung.chosen { "  chosen" } else { "" },
            ]
            .concat();
            let basis = if rung.knots > 0 {
                format!("{} knots", rung.knots)
            } else {
                basis(rung.degree, rung.units)
            };
            let paths = count(rung.training_paths);
            self.0 += &format!("{:>7}{basis:>14}{paths:>11}{cells}{notes}\n", rung.fan);
        }
    }
}

/// What must stand beside a number whose run could not measure its bias.
fn doubt(bias: Option<f64>, run: &Run) -> &'static str {
    if bias.is_none() && run.tolerance.is_some() {
        " (unreliable: the bias is unknown)"
    } else {
        ""
    }
}

fn basis(degree: u32, units: u32) -> String {
    if units > 0 { format!("{units} units") } else { format!("degree {degree}") }
}

pub fn run(run: &Run) -> String {
    let mut lines = Lines::default();
    lines.run(run);
    lines.0
}

pub fn estimate(estimate: &Estimate) -> String {
    let mut lines = value(estimate, None);
    lines.run(&estimate.run);
    lines.0
}

pub fn guided(GuidedEstimate { estimate, guide, policy_value, .. }: &GuidedEstimate) -> String {
    let mut lines = value(estimate, guide.as_ref());
    if let Some(Answer { value, std_error, .. }) = *policy_value {
        let shown = rounded(value, std_error.max(estimate.bias.unwrap_or(0.0)));
        lines.add("policy", format!("achieves {shown} (std error {})", significant(std_error, 2)));
    }
    lines.run(&estimate.run);
    lines.0
}

fn one_value(estimate: &Estimate) -> Lines {
    let error = estimate.std_error.max(estimate.bias.unwrap_or(0.0));
    let round = |number| rounded(number, error);
    let mut lines = Lines::default();
    lines.add("value", round(estimate.value) + doubt(estimate.bias, &estimate.run));
    lines.add("std error", significant(estimate.std_error, 2));
    lines.bias_or_bound(estimate.bias, estimate.bracket.is_some_and(|own| own.proven));
    if let Some(bracket) = estimate.bracket {
        let basis = if bracket.proven {
            ""
        } else {
            " (not proven: it rests on a grid, a search or paths that end)"
        };
        lines
            .add("bracket", format!("{} to {}{basis}", round(bracket.lower), round(bracket.upper)));
    }
    let [low, high] = estimate.interval.map(round);
    let is_bounded = estimate.interval[0].is_finite();
    lines.add("95%", if is_bounded { format!("{low} to {high}") } else { low });
    lines
}

fn value(estimate: &Estimate, guide: Option<&Guide>) -> Lines {
    let entry = |(entry, own): (usize, &Answer)| {
        (format!("value[{entry}]"), [own.value, own.std_error, own.bias], own.interval)
    };
    let mut lines = match &estimate.values[..] {
        [] => one_value(estimate),
        several => Lines(answers(several.iter().enumerate().map(entry).collect())),
    };
    if guide.is_some_and(|guide| guide.exact) {
        lines.add("fit", "exact, from sums over all outcomes");
    }
    lines
}

/// A row for each name, with its value, standard error, bias and interval.
fn answers(rows: Vec<(String, [f64; 3], [f64; 2])>) -> String {
    let width = rows.iter().map(|(name, ..)| name.chars().count()).max().unwrap_or(0);
    let row = |(name, [value, std_error, bias], interval): (String, [f64; 3], [f64; 2])| {
        let [value, low, high] =
            [value, interval[0], interval[1]].map(|number| rounded(number, std_error.max(bias)));
        let [std_error, bias] = [std_error, bias].map(|number| significant(number, 2));
        format!("{name:<width$} {value:>12} {std_error:>10} {bias:>10}  {low} to {high}\n")
    };
    format!("{:width$} {:>12} {:>10} {:>10}  95%\n", "", "estimate", "std error", "bias")
        + &rows.into_iter().map(row).collect::<String>()
}

pub fn sensitivities(Sensitivities { estimate, sensitivities, .. }: &Sensitivities) -> String {
    let rows = sensitivities.iter().flat_map(|(name, own)| {
        let label = move |entry| {
            if own.value.len() > 1 { format!("{name}[{entry}]") } else { name.clone() }
        };
        (0..own.value.len()).map(move |entry| {
            let numbers = [own.value[entry], own.std_error[entry], own.bias[entry]];
            (label(entry), numbers, own.interval[entry])
        })
    });
    let mut lines = value(estimate, None);
    lines.0 += &answers(rows.collect());
    lines.run(&estimate.run);
    lines.0
}

pub fn risk(risk: &Risk) -> String {
    let level = risk.tail.level.unwrap_or_default();
    let threshold = risk.tail.threshold.unwrap_or_default();
    let all = [
        (format!("value at risk, {level}"), risk.value_at_risk),
        ("expected shortfall".into(), risk.expected_shortfall),
        (format!("P(loss > {threshold})"), risk.probability),
    ];
    let row = |(name, answer): (String, Option<Answer>)| {
        answer.map(|own| (name, [own.value, own.std_error, own.bias], own.interval))
    };
    let mut lines = Lines(answers(all.into_iter().filter_map(row).collect()));
    lines.run(&risk.run);
    lines.0
}

pub fn diagnosis(diagnosis: &Diagnosis) -> String {
    let mut lines = Lines::default();
    for (i, line) in diagnosis.inferred.iter().enumerate() {
        lines.add(if i == 0 { "inferred" } else { "" }, line);
    }
    if !diagnosis.rungs.is_empty() {
        lines.rungs(&diagnosis.rungs);
    }
    if !diagnosis.inputs.is_empty() {
        lines.add("inputs", diagnosis.inputs.join("; "));
    }
    if let Some(bottleneck) = diagnosis.bottleneck {
        lines.add(
            "held by",
            match bottleneck {
                Bottleneck::Fit => "the fit, whose bias is too large: offer it `features`",
                Bottleneck::Fan => "the fan, whose noise leaves too large a bias: allow more time",
                _ => "the paths: the bias is small enough",
            },
        );
    }
    for stage in &diagnosis.stages {
        let (means, variances) = (stage.mean_rate, stage.variance_rate);
        let rates = format!("means decay at rate {means:.2}, variances at {variances:.2}");
        let bias = significant(stage.bias, 2);
        lines.add(&format!("stage {}", stage.stage), format!("{rates}; bias about {bias}"));
        lines.0 += "  level    samples        mean    variance    kurtosis        cost\n";
        for level in &stage.levels {
            let numbers =
                [level.mean, level.variance, level.kurtosis.unwrap_or(f64::NAN), level.cost];
            let cells = numbers.map(|number| format!("{:>12}", significant(number, 3))).concat();
            lines.0 += &format!("{:>7}{:>11}{cells}\n", level.level, count(level.samples));
        }
    }
    match (diagnosis.fan, diagnosis.climbs) {
        (Some(fan), Some(climbs)) => {
            let effort = format!("{fan} children around the peaks that {climbs} climbs find");
            let tolerance = diagnosis.tolerance;
            lines.add("method", format!("importance, with {effort}, for the tolerance {tolerance}"))
        }
        (Some(fan), None) => lines.add(
            "method",
            format!("guided, with a fan of {fan} for the tolerance {}", diagnosis.tolerance),
        ),
        (None, _) => lines
            .plan(&format!("nested, for the tolerance {}", diagnosis.tolerance), &diagnosis.plan),
    }
    lines.add("trees", format!("about {}", count(diagnosis.plan.trees())));
    let (expected, pilot) = (diagnosis.expected_scenarios, count(diagnosis.scenarios));
    lines.add("scenarios", format!("about {expected:.1e}, after {pilot} in the pilot"));
    let is_proven = diagnosis.rungs.iter().any(|rung| rung.chosen && rung.proven);
    lines.bias_or_bound(diagnosis.bias, diagnosis.fan.is_some() && is_proven);
    if diagnosis.fan.is_none() && !diagnosis.rungs.is_empty() {
        lines.add("auto", "takes the chosen fit, unless this nested plan costs far less");
    }
    lines.add("time", format!("{:.2} s, seed {}", diagnosis.seconds, diagnosis.seed));
    lines.warnings(&diagnosis.warnings);
    lines.0
}

/// `error` is what the digits of each entry go by, and `note` follows each.
fn vector(
    label: &str,
    values: &[f64],
    std_errors: &[f64],
    error: impl Fn(usize) -> f64,
    note: &str,
) -> Lines {
    let mut lines = Lines::default();
    for (i, (&value, &std_error)) in values.iter().zip(std_errors).enumerate() {
        lines.add(
            if i == 0 { label } else { "" },
            format!("{} (std error {}){note}", rounded(value, error(i)), significant(std_error, 2)),
        );
    }
    lines
}

pub fn gradient(Gradient { gradient, std_error, bias, run, .. }: &Gradient) -> String {
    let mut lines = vector("gradient", gradient, std_error, |i| std_error[i], doubt(*bias, run));
    lines.bias(*bias);
    lines.run(run);
    lines.0
}

pub fn action(Action { best_action, choice, rivals, labels, estimate, .. }: &Action) -> String {
    let label = if best_action.is_some() {
        "Q-values"
    } else {
        labels.first().map_or("action", String::as_str)
    };
    let note = doubt(estimate.bias, &estimate.run);
    let width = |i: usize| {
        let bracket = estimate.brackets.as_ref().map(|brackets| brackets[i]);
        bracket.map_or(0.0, |bracket| (bracket.upper - bracket.lower) / 2.0)
    };
    let error = |i: usize| estimate.std_errors[i].max(width(i));
    let mut lines = Lines::default();
    for (i, (name, chosen)) in choice.iter().enumerate() {
        let numbers = match chosen {
            Chosen::Number(number) => std::slice::from_ref(number),
            Chosen::Vector(numbers) => numbers,
            _ => &[],
        };
        let shown = numbers
            .iter()
            .map(|&own| if own.fract() == 0.0 { own.to_string() } else { significant(own, 4) });
        lines.add(
            if i == 0 { "choice" } else { "" },
            format!("{name} = {}", Vec::from_iter(shown).join(",")),
        );
    }
    lines.0 += &vector(label, &estimate.values, &estimate.std_errors, error, note).0;
    let name = |action: usize| {
        labels.get(action).map_or(action.to_string(), |label| format!("{action} ({label})"))
    };
    let others: String =
        rivals.iter().map(|&rival| format!(", or perhaps {}", name(rival))).collect();
    if let Some(action) = *best_action {
        lines.add("action", format!("{}{others}{note}", name(action)));
    }
    lines.bias_or_bound(
        estimate.bias,
        estimate.brackets.as_ref().is_some_and(|all| all.iter().all(|own| own.proven)),
    );
    lines.run(&estimate.run);
    lines.0
}

/// What a policy costs on rows that it has not seen. It leads, since the objective flatters the policy.
pub fn held_out(&Answer { value, std_error, interval: [low, high], .. }: &Answer) -> String {
    let [value, low, high] = [value, low, high].map(|own| rounded(own, std_error));
    let mut lines = Lines::default();
    lines.add("held out", format!("{value}, the policy's mean cost on rows that it has not seen"));
    lines.add("95%", format!("{low} to {high}"));
    lines.0 + "\n"
}

pub fn optimum(optimum: &Optimum) -> String {
    let mut lines = Lines::default();
    lines.add("x", optimum.x.iter().map(|&x| significant(x, 5)).collect::<Vec<_>>().join(","));
    let entries = optimum.names.iter().zip(&optimum.x).zip(optimum.x_std_error.iter().flatten());
    for ((name, &x), &error) in entries.take(MOST_ENTRIES) {
        let shown = match error > 1e-9 * x.abs() {
            true => format!("{} ± {}", rounded(x, error), significant(error, 2)),
            false => format!("{x:.8e}").parse().unwrap_or(x).to_string(),
        };
        lines.add("", format!("{name} = {shown}"));
    }
    for limit in optimum.constraints.iter().take(MOST_ENTRIES) {
        let price = format!("binds, with the multiplier {}", significant(limit.multiplier, 3));
        lines.add(
            "constraint",
            format!("{} {}", limit.name, if limit.binds { &price } else { "does not bind" }),
        );
    }
    if let Some(gap) = optimum.gap {
        lines.add("gap", format!("at most {} from the best nearby, at 95%", significant(gap, 2)));
    }
    let error = optimum.std_error.unwrap_or(f64::INFINITY);
    lines.add("value", optimum.value.map_or("not estimated".into(), |value| rounded(value, error)));
    lines.add("std error", significant(error, 2));
    lines.bias(optimum.bias);
    if let Some([low, high]) = optimum.interval {
        lines.add("95%", format!("{} to {}", rounded(low, error), rounded(high, error)));
    }
    let tolerance = optimum.tolerance.map(|tolerance| format!(" (tolerance {tolerance})"));
    lines.add("status", optimum.status.to_string() + &tolerance.unwrap_or_default());
    let optimizer = match optimum.optimizer {
        Optimizer::QuasiNewton => "quasi-Newton".into(),
        other => format!("{other:?}").to_lowercase(),
    };
    let descent = format!("{optimizer}, {} steps", count(optimum.steps));
    if optimum.method == "guided" {
        lines.add("method", descent + ", guided");
    } else {
        lines.plan(&descent, &optimum.plan);
    }
    lines.add("scenarios", count(optimum.scenarios));
    lines.add("time", format!("{:.2} s, seed {}", optimum.seconds, optimum.seed));
    lines.warnings(&optimum.warnings);
    lines.0
}
