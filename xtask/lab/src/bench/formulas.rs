//! What loops and functions cost beside the same formulas written out.

use anyhow::Result;
use mcco_apps::files::ProblemFile;
use mcco_estimate::{Plan, estimate_with};

use super::{one_core, race, row};

const STEP: &str = "s = s * lognormal(0, 0.01); low = min(low, s)\n";
const BLACK: &str = "d = log(s / k) / 0.2 + 0.1; s * normal_cdf(d) - k * normal_cdf(d - 0.2)";

/// The time to read a model of one stage and to draw its trees.
fn run(draw: &str, value: &str) -> Result<f64> {
    let text = format!(
        "kind = 'model'\nfunctions.'black(s, k)' = '{BLACK}'
        [[stage]]\ndraw = '''s = 1; low = 1\n{draw}'''\nvalue = '{value}'"
    );
    let model = ProblemFile::parse(text.as_bytes(), "bench.toml")?;
    let trees = if draw == STEP { 10_000_000 } else { 200_000 };
    Ok(estimate_with(model.runnable()?.problem(), Plan::saa(trees, &[])?, &one_core())?.value)
}

pub fn rows() -> Result<Vec<String>> {
    let [looped, pasted, called, inlined] = race([
        &|| run(&format!("for k in range(250):\n  {STEP}"), "s - low"),
        &|| run(&STEP.repeat(250), "s - low"),
        &|| run(STEP, "black(s, low)"),
        &|| run(STEP, &format!("k = low; {BLACK}")),
    ])?;
    let seconds = |what, a: f64, b: f64| row(what, a / b, format!("{a:.3} and {b:.3} s"));
    Ok(vec![
        seconds("A model's loop of 250 steps / the same written out", looped, pasted),
        seconds("A model's function / the same written out", called, inlined),
    ])
}
