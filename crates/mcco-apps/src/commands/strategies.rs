//! From options to the estimator that they ask for.

use mcco_estimate::engine::{Nested, Strategy, Subject, check_scalar};
use mcco_estimate::{Error, InvalidInput};
use mcco_gradient::Coupled;
use mcco_guided::{Guide, Guided, GuidedStrategy, Mode};

use super::plans::{self, Quantity};
use super::{Method, Options, Runnable, differentiable, require_nested};

/// Lends `work` the estimator. Returns its outcome, and the fit if one was used.
pub(super) fn with_strategy<T>(
    subject: &dyn Runnable,
    quantity: Quantity,
    options: &Options,
    work: impl FnOnce(&mut dyn Strategy) -> Result<T, Error>,
) -> Result<(T, Option<Guide>), Error> {
    let problem = subject.problem();
    check_scalar(problem)?;
    if quantity == Quantity::Gradient {
        options.refuse(&["optimizer", "steps"], "gradient")?;
        require_nested(options, "gradient")?;
        let subject = Subject {
            problem: &Coupled::new(differentiable(subject)?)?,
            twin: options.independent.then_some(problem),
            guidance: None,
        };
        return Ok((
            work(&mut Nested { subject, goal: plans::goal(problem, quantity, options)? })?,
            None,
        ));
    }
    options.refuse(&["independent", "optimizer", "steps"], "estimate")?;
    match guided_strategy(subject, options)? {
        Some(mut strategy) => Ok((work(&mut strategy)?, strategy.into_guide())),
        None => Ok((
            work(&mut Nested {
                subject: Subject::new(problem),
                goal: plans::goal(problem, quantity, options)?,
            })?,
            None,
        )),
    }
}

/// The guided estimator, unless the options or a lack of slopes leave only nested sampling.
pub(super) fn guided_strategy<'a>(
    subject: &'a dyn Runnable,
    options: &Options,
) -> Result<Option<GuidedStrategy<'a>>, InvalidInput> {
    let problem = subject.problem();
    let (sloped, mode) = match (options.method, subject.sloped()) {
        (Method::Guided, None) => {
            return Err(InvalidInput::because(
                "method",
                "guided needs the integrands' derivatives in their inner values",
            ));
        }
        (Method::Guided, Some(sloped)) => {
            plans::family(problem, Quantity::Value, options, false)?;
            options.trees.iter().try_for_each(|_| {
                options.refuse(&["tolerance"], "a fixed number of paths, which trees asks for")
            })?;
            (
                sloped,
                options
                    .trees
                    .map_or(Mode::Tolerance(options.tolerance.unwrap_or_default()), Mode::Paths),
            )
        }
        (Method::Auto, Some(sloped)) => (
            sloped,
            Mode::Auto(
                plans::goal(problem, Quantity::Value, options)?.tolerance().unwrap_or_default(),
            ),
        ),
        _ => return options.refuse(&["max_degree", "fan"], "nested sampling").map(|()| None),
    };
    let guided = subject.features().into_iter().fold(Guided::new(sloped), Guided::features);
    let guided = options.max_degree.into_iter().fold(guided, Guided::max_degree);
    GuidedStrategy::new(&options.fan.into_iter().fold(guided, Guided::fan), mode).map(Some)
}
