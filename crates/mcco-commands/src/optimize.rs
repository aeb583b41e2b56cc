//! The best decision.

use mcco_engine::Error;
use mcco_estimate::Settings;
use mcco_gradient::{Coupled, Optimum, Search, optimize_from};
use mcco_guided::GuidedSource;

use crate::adapters::differentiable;
use crate::estimator::configured;
use crate::nesting::Nesting;
use crate::{Method, Options, PolicyTable, Quantity, Runnable};

/// Minimises F over the problem's feasible set.
///
/// # Errors
/// As [`gradient`](crate::gradient), and if F has no minimum.
pub fn optimize(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    options.refuse(&["tolerance"], "optimize, which runs on a budget")?;
    options.check(subject, &["optimizer", "steps"], "optimize")?;
    let problem = differentiable(subject)?;
    let set = subject.feasible_set()?;
    let mut search = Search::over(&*set).optimizer(options.optimizer.unwrap_or_default());
    if let Some(decide) = subject.abilities().decide {
        search = decide.adapt(search);
    }
    if let Some(steps) = options.steps {
        search = search.steps(steps);
    }
    let settings = options.apply(settings);
    let coupled = Coupled::new(problem)?;
    let value = configured(subject.sloped().unwrap_or(problem), subject.features(), options);
    let mut source = GuidedSource::new(value, &configured(&coupled, None, options))?;
    if options.method == Method::Guided
        || (options.method == Method::Auto && source.is_better_than_nesting())
    {
        options.refuse(&["trees", "rate", "max_level", "branching"], "a guided descent")?;
        return optimize_from(problem, &search, Some(&mut source), &settings);
    }
    let search = match Nesting::new(problem, Quantity::Gradient, options)? {
        Nesting::Fixed(plan) => search.plan(plan),
        Nesting::Tuned(family) => search.family(family),
    };
    optimize_from(problem, &search, None, &settings)
}

/// What `optimize` prints: the optimum, and the same as a table if the problem has such a form.
#[doc(hidden)]
#[derive(serde::Serialize)]
pub struct Optimized {
    #[serde(flatten)]
    pub optimum: Optimum,
    #[serde(flatten)]
    pub table: Option<PolicyTable>,
}

#[doc(hidden)]
pub fn optimize_with_table(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimized, Error> {
    let optimum = optimize(subject, options, settings)?;
    let table = subject.abilities().decide.and_then(|decide| decide.table(&optimum.x));
    Ok(Optimized { optimum, table })
}
