//! From options to the estimator that they ask for.

use mcco_engine::{Error, Indirect, InvalidInput, check_scalar};
use mcco_estimate::internal::{Nested, Strategy, Subject};
use mcco_gradient::{Coupled, FiniteDifferences, Sloped, nested_subject};
use mcco_guided::{Coordinates, Features, Guide, Guided, GuidedStrategy, Mode};

use super::plans::{self, Quantity};
use super::{Method, Options, Runnable, differentiable, work};

/// Lends `work` the problem with slopes, which come from differences if it has none of its own.
pub(super) fn with_slopes<T>(subject: &dyn Runnable, work: impl FnOnce(&dyn Sloped) -> T) -> T {
    work(subject.sloped().unwrap_or(&FiniteDifferences(Indirect(subject.problem()))))
}

/// Lends `work` the estimator. Returns its outcome, and the fit if one was used.
pub(super) fn with_strategy<T>(
    subject: &dyn Runnable,
    quantity: Quantity,
    options: &Options,
    work: impl FnOnce(&mut dyn Strategy) -> Result<T, Error>,
) -> Result<(T, Option<Guide>), Error> {
    check_scalar(subject.problem())?;
    if quantity == Quantity::Value {
        options.check(subject, &[], "estimate")?;
        return with_slopes(subject, |problem| {
            with_value_strategy(problem, subject.features(), options, work)
        });
    }
    options.check(subject, &["independent"], "gradient")?;
    let coupled = Coupled::new(differentiable(subject)?)?;
    if options.method == Method::Guided || options.fan.or(options.max_degree).is_some() {
        options.refuse(&["independent"], "the guided estimator")?;
    }
    if let Some(mut strategy) =
        guided_strategy(&coupled, None, options)?.filter(|_| !options.independent)
    {
        return Ok((work(&mut strategy)?, strategy.into_guide()));
    }
    let goal = plans::goal(subject.problem(), quantity, options)?;
    Ok((work(&mut Nested { subject: nested_subject(&coupled, options.independent)?, goal })?, None))
}

/// [`with_strategy`] for the value of a problem, which may be a vector.
pub(super) fn with_value_strategy<T>(
    problem: &dyn Sloped,
    features: Option<&dyn Features>,
    options: &Options,
    work: impl FnOnce(&mut dyn Strategy) -> Result<T, Error>,
) -> Result<(T, Option<Guide>), Error> {
    match guided_strategy(problem, features, options)? {
        Some(mut strategy) => Ok((work(&mut strategy)?, strategy.into_guide())),
        None => Ok((
            work(&mut Nested {
                subject: Subject::new(problem),
                goal: plans::goal(problem, Quantity::Value, options)?,
            })?,
            None,
        )),
    }
}

/// The guided estimator, unless the options ask for nested sampling.
pub(super) fn guided_strategy<'a>(
    problem: &'a dyn Sloped,
    features: Option<&'a dyn Features>,
    options: &Options,
) -> Result<Option<GuidedStrategy<'a>>, InvalidInput> {
    let mode = match options.method {
        Method::Guided => guided_mode(options, "method guided")?,
        Method::Auto => Mode::Auto(
            plans::goal(problem, Quantity::Value, options)?.tolerance().unwrap_or_default(),
        ),
        _ => return options.refuse(&["max_degree", "fan"], "nested sampling").map(|()| None),
    };
    GuidedStrategy::new(&configured(problem, features, options), mode).map(Some)
}

/// For a `user` that has no nested form.
pub(super) fn guided_mode(options: &Options, user: &str) -> Result<Mode, InvalidInput> {
    if !matches!(options.method, Method::Auto | Method::Guided) {
        return Err(InvalidInput::new(
            "method",
            options.method,
            format!("auto or guided for {user}"),
        ));
    }
    options.refuse(&["rate", "max_level", "branching"], user)?;
    match options.trees {
        Some(paths) => options
            .refuse(&["tolerance"], "a fixed number of paths, which trees asks for")
            .map(|()| Mode::Paths(paths)),
        None => Ok(Mode::Tolerance(options.tolerance.unwrap_or_default())),
    }
}

pub(super) fn configured<'a>(
    problem: &'a dyn Sloped,
    features: Option<&'a dyn Features>,
    options: &Options,
) -> Guided<'a> {
    let mut guided = Guided::new(problem).features(features.unwrap_or(&Coordinates));
    if let Some(degree) = options.max_degree {
        guided = guided.max_degree(degree);
    }
    options.fan.map_or(guided, |fan| guided.fan(fan))
}
