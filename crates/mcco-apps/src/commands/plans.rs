//! From options to a plan.

use mcco_estimate::{InvalidInput, Plan, Problem, Rule};
use mcco_oracle::check;

use super::{Method, Options};

pub(super) fn plan(problem: &dyn Problem, options: &Options) -> Result<Plan, InvalidInput> {
    let nests = problem.stages() - 1;
    let one_per = "stage but the last";
    let trees = options.trees.ok_or_else(|| InvalidInput::because("trees", "is missing"))?;
    match options.method {
        Method::Saa => {
            options.refuse(&["rate", "max_level"], "method saa")?;
            Plan::saa(
                trees,
                &check::one_or_each(
                    "branching",
                    options.branching.as_deref().unwrap_or_default(),
                    nests,
                    one_per,
                )?,
            )
        }
        Method::Mlmc => {
            options.refuse(&["branching"], "method mlmc")?;
            let defaults: Vec<f64> = (0..nests)
                .map(|stage| Rule::default_rate(stage, problem.is_smooth(stage)))
                .collect();
            let rates = check::one_or_each(
                "rate",
                options.rate.as_ref().unwrap_or(&defaults),
                nests,
                one_per,
            )?;
            let levels = check::one_or_each(
                "max_level",
                options.max_level.as_deref().unwrap_or(&[Some(10)]),
                nests,
                one_per,
            )?;
            Plan::mlmc(trees, &rates, &levels)
        }
        other => Err(InvalidInput::new("method", other, "mlmc or saa")),
    }
}
