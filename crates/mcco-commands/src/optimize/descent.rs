//! The descent by steps of Adam or of SGD, which spends a budget.

use mcco_engine::{Error, InvalidInput};
use mcco_estimate::Settings;
use mcco_gradient::{Coupled, Optimum, Search, optimize_from};
use mcco_guided::GuidedSource;
use mcco_optim::{FeasibleSet, Region};

use crate::adapters::differentiable;
use crate::estimator::configured;
use crate::nesting::Nesting;
use crate::{Method, Options, Quantity, Runnable};

/// `region` is all that the problem asks of its decision, if that can be stated.
pub(super) fn descend(
    subject: &dyn Runnable,
    (set, region): (&dyn FeasibleSet, Option<Region>),
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    let user = match region {
        Some(_) => "a descent by steps, which optimizer, steps, trees or its checkpoint asks for",
        None => "a descent by steps, which this feasible set needs",
    };
    options.refuse(&["tolerance"], user)?;
    if let Some(Region { constraints, is_whole, .. }) = &region
        && (is_whole.contains(&true)
            || set
                .region(is_whole.len())
                .is_some_and(|own| own.constraints.len() < constraints.len()))
    {
        return Err(InvalidInput::because(
            "constraints and whole numbers",
            format!("would be ignored by {user}"),
        )
        .into());
    }
    let problem = differentiable(subject)?;
    let mut search = Search::over(set).optimizer(options.optimizer.unwrap_or_default());
    if let Some(decide) = subject.abilities().decide {
        search = decide.adapt(search).maximizes(decide.maximizes());
    }
    if let Some(steps) = options.steps {
        search = search.steps(steps);
    }
    let coupled = Coupled::new(problem)?;
    let value = configured(subject.sloped().unwrap_or(problem), subject.features(), options);
    let mut source = GuidedSource::new(value, &configured(&coupled, None, options))?;
    let mut optimum = if options.method == Method::Guided
        || (options.method == Method::Auto && source.is_better_than_nesting())
    {
        options.refuse(&["trees", "rate", "max_level", "branching"], "a guided descent")?;
        optimize_from(problem, &search, Some(&mut source), settings)?
    } else {
        let search = match Nesting::new(problem, Quantity::Gradient, options)? {
            Nesting::Fixed(plan) => search.plan(plan),
            Nesting::Tuned(family) => search.family(family),
        };
        optimize_from(problem, &search, None, settings)?
    };
    if let Some(region) = region {
        optimum.names = region.names;
    }
    Ok(optimum)
}
