//! From options to a goal.

use mcco_engine::{InvalidInput, Plan, Problem, Rule, can_pool, check};
use mcco_estimate::{Family, Goal};
use mcco_formula::Value;
use mcco_gradient::Gradient;

use super::{Method, Options};

const DEFAULT_MAX_LEVEL: Option<u32> = Some(10);
/// Suits the coupled sum at a kink, where the paper's rate of ½ spends too much on high levels.
const COUPLED_RATE: f64 = 0.58;

/// What is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Quantity {
    /// F(x).
    Value,
    /// Its gradient.
    Gradient,
}

/// The goal of nested sampling that the options ask for.
pub(super) fn goal(
    problem: &dyn Problem,
    quantity: Quantity,
    options: &Options,
) -> Result<Goal, InvalidInput> {
    let Some(trees) = options.trees else {
        return Ok(options
            .tolerance
            .unwrap_or_default()
            .using(family(problem, quantity, options, false)?));
    };
    options.refuse(&["tolerance"], "a fixed plan, which trees asks for")?;
    match family(problem, quantity, options, true)? {
        Family::Given(rules) => Plan::new(trees, rules).map(Goal::from),
        Family::GivenPooled(rules) => Plan::pooled(trees, rules).map(Goal::from),
        Family::Saa => Err(InvalidInput::because(
            "branching",
            "is missing: method saa needs it for a fixed number of trees",
        )),
        _ => Err(InvalidInput::because(
            "trees",
            format!(
                "would be ignored by method {}; choose mlmc, coupled, saa or guided",
                options.method
            ),
        )),
    }
}

/// The rules that the options allow. A `fixed` plan has no pilot, so defaults fill its gaps.
pub(super) fn family(
    problem: &dyn Problem,
    quantity: Quantity,
    options: &Options,
    fixed: bool,
) -> Result<Family, InvalidInput> {
    let user = format!("method {}", options.method);
    let nests = 0..problem.stages().saturating_sub(1);
    let one_per = "stage but the last";
    let rates = |stages: std::ops::Range<usize>, one_per: &str, default: &dyn Fn(usize) -> f64| {
        match &options.rate {
            Some(rates) => check::one_or_each("rate", rates, stages.len(), one_per),
            None => Ok(stages.map(default).collect()),
        }
    };
    let levels = |count, one_per: &str| {
        check::one_or_each(
            "max_level",
            options.max_level.as_deref().unwrap_or(&[DEFAULT_MAX_LEVEL]),
            count,
            one_per,
        )
    };
    let paper_rate = |stage| match quantity {
        Quantity::Value => Rule::default_rate(stage, problem.is_smooth(stage)),
        Quantity::Gradient => mcco_gradient::default_rate(stage),
    };
    check_single_values(options)?;
    match options.method {
        Method::Auto | Method::Guided => {
            options.refuse(&["rate", "max_level", "branching"], &user).map(|()| Family::Coupled)
        }
        Method::Saa => {
            options.refuse(&["rate", "max_level"], &user)?;
            match options.branching.as_deref().or(nests.is_empty().then_some(&[])) {
                Some(branching) => Ok(Family::Given(
                    Plan::saa(
                        1,
                        &check::one_or_each("branching", branching, nests.len(), one_per)?,
                    )?
                    .rules()
                    .to_vec(),
                )),
                None => Ok(Family::Saa),
            }
        }
        Method::Mlmc => {
            options.refuse(&["branching"], &user)?;
            let rates = rates(nests.clone(), one_per, &paper_rate)?;
            if !fixed && options.max_level.is_none() {
                return Ok(Family::Mlmc(rates));
            }
            Ok(Family::Given(
                Plan::mlmc(1, &rates, &levels(nests.len(), one_per)?)?.rules().to_vec(),
            ))
        }
        Method::Coupled => {
            if !fixed
                && options.rate.is_none()
                && options.max_level.is_none()
                && options.branching.is_none()
            {
                return Ok(Family::Coupled);
            }
            // Lists may still name the pooled root's stage, as they do for the other methods.
            let pooled = can_pool(problem);
            let lengths = [
                options.rate.as_ref().map(Vec::len),
                options.max_level.as_ref().map(Vec::len),
                options.branching.as_ref().map(Vec::len),
            ];
            let pooled = pooled && (nests.len() == 1 || !lengths.contains(&Some(nests.len())));
            let (stages, one_per) = if pooled {
                (1..nests.end, "stage but the pooled first and the last")
            } else {
                (nests, one_per)
            };
            let bases = check::one_or_each(
                "branching",
                options.branching.as_deref().unwrap_or(&[1]),
                stages.len(),
                one_per,
            )?;
            let rates =
                rates(stages.clone(), one_per, &|stage| paper_rate(stage).max(COUPLED_RATE))?;
            let rules = bases
                .into_iter()
                .zip(rates)
                .zip(levels(stages.len(), one_per)?)
                .map(|((base, rate), level)| Rule::coupled(base, rate, level));
            rules.collect::<Result<_, _>>().map(if pooled {
                Family::GivenPooled
            } else {
                Family::Given
            })
        }
    }
}

/// A bad value is refused even where the problem has no stage to spread it over.
fn check_single_values(options: &Options) -> Result<(), InvalidInput> {
    options.rate.iter().flatten().try_for_each(|&rate| Rule::mlmc(rate, Some(0)).map(drop))?;
    options.max_level.iter().flatten().try_for_each(|&level| Rule::mlmc(0.75, level).map(drop))?;
    options.branching.iter().flatten().try_for_each(|&children| Rule::fixed(children).map(drop))
}
