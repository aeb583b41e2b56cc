//! From options to the estimator that they ask for.

use mcco_engine::{Error, InvalidInput, Problem, check_scalar};
use mcco_estimate::Goal;
use mcco_estimate::internal::{Nested, Strategy, Subject};
use mcco_gradient::{Coupled, Sloped, nested_subject};
use mcco_guided::{Coordinates, Features, Guide, Guided, GuidedStrategy, Mode};

use crate::adapters::{differentiable, with_slopes};
use crate::nesting::{Nesting, check_rules};
use crate::options::NESTED;
use crate::{Method, Options, Quantity, Runnable};

/// The estimator that the options ask for.
pub(crate) enum Estimator {
    Guided(Mode),
    Nested(Goal),
}

impl Estimator {
    pub fn new(
        problem: &dyn Problem,
        quantity: Quantity,
        options: &Options,
    ) -> Result<Self, InvalidInput> {
        if options.method == Method::Guided || options.fan.or(options.max_degree).is_some() {
            options.refuse(&["independent"], "the guided estimator")?;
        }
        match options.method {
            Method::Guided => guided_mode(options, "method guided").map(Self::Guided),
            Method::Auto if !options.independent => {
                check_rules(options)?;
                Ok(Self::Guided(Mode::Auto(options.tolerance.unwrap_or_default())))
            }
            _ => Ok(Self::Nested(Nesting::new(problem, quantity, options)?.goal(options))),
        }
    }

    /// The strategy for the value of a problem, whose fit is of no further use.
    pub fn into_strategy<'a>(
        self,
        guided: &Guided<'a>,
        problem: &'a dyn Problem,
    ) -> Result<Box<dyn Strategy + 'a>, InvalidInput> {
        Ok(match self {
            Self::Guided(mode) => Box::new(GuidedStrategy::new(guided, mode)?),
            Self::Nested(goal) => Box::new(Nested { subject: Subject::new(problem), goal }),
        })
    }

    /// Lends `work` the strategy for one of two forms of a problem. Returns its outcome, and the fit
    /// if one was used.
    fn lend<T>(
        self,
        guided: &Guided<'_>,
        nested: Subject<'_>,
        work: impl FnOnce(&mut dyn Strategy) -> Result<T, Error>,
    ) -> Result<(T, Option<Guide>), Error> {
        match self {
            Self::Guided(mode) => {
                let mut strategy = GuidedStrategy::new(guided, mode)?;
                Ok((work(&mut strategy)?, strategy.into_guide()))
            }
            Self::Nested(goal) => Ok((work(&mut Nested { subject: nested, goal })?, None)),
        }
    }
}

/// Lends `work` the strategy that estimates a quantity. The value may be a vector.
pub(crate) fn with_strategy<T>(
    subject: &dyn Runnable,
    quantity: Quantity,
    options: &Options,
    work: impl FnOnce(&mut dyn Strategy) -> Result<T, Error>,
) -> Result<(T, Option<Guide>), Error> {
    let estimator = || Estimator::new(subject.problem(), quantity, options);
    if quantity == Quantity::Value {
        return with_slopes(subject, |problem| {
            let guided = configured(problem, subject.features(), options);
            estimator()?.lend(&guided, Subject::new(problem), work)
        });
    }
    let coupled = Coupled::new(differentiable(subject)?)?;
    let estimator = estimator()?;
    let nested = nested_subject(&coupled, options.independent)?;
    estimator.lend(&configured(&coupled, None, options), nested, work)
}

/// What `estimate` and `gradient` ask of the problem and the options, whole or in parts.
pub(crate) fn check_request(
    subject: &dyn Runnable,
    quantity: Quantity,
    options: &Options,
) -> Result<(), InvalidInput> {
    if !subject.problem().has_separate_answers() {
        check_scalar(subject.problem())?;
    }
    match quantity {
        Quantity::Value => options.check(subject, &[], "estimate"),
        Quantity::Gradient => options.check(subject, &["independent"], "gradient"),
    }
}

/// For a `user` that has no nested form.
pub(crate) fn guided_mode(options: &Options, user: &str) -> Result<Mode, InvalidInput> {
    if !matches!(options.method, Method::Auto | Method::Guided) {
        let allowed = format!("auto or guided for {user}");
        return Err(InvalidInput::new("method", options.method, allowed));
    }
    options.refuse(NESTED, user)?;
    match options.trees {
        Some(paths) => options
            .refuse(&["tolerance"], "a fixed number of paths, which trees asks for")
            .map(|()| Mode::Paths(paths)),
        None => Ok(Mode::Tolerance(options.tolerance.unwrap_or_default())),
    }
}

pub(crate) fn configured<'a>(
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
