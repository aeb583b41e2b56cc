//! Derivatives in a problem's parameters.

use crate::choices::solver;
use mcco_engine::{Error, InvalidInput};
use mcco_estimate::Settings;
use mcco_estimate::internal::{Session, Warning};
use mcco_guided::{Sensitivities, SensitivityStrategy};

use crate::estimator::{configured, guided_mode};
use crate::{Derivatives, Options, Runnable};

/// Estimates F and its derivatives in the parameters that the options name, or else in all.
///
/// # Errors
/// If a parameter is unknown or moves a jump, or the run fails.
pub fn sensitivity(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Sensitivities, Error> {
    if let Some(own) = subject.abilities().choose {
        let ((staged, parameters), omissions) = own.nudged(options.wrt.as_deref())?;
        let solver = solver(&staged, &parameters, options, &["wrt"], "sensitivity")?;
        return solver.sensitivities(omissions, &mut Session::new(&options.apply(settings))?);
    }
    with_sweep(subject, options, |strategy, omissions| {
        strategy.run(omissions, &options.apply(settings))
    })
}

/// Lends `work` the strategy, with a warning for each parameter that it leaves out.
pub(crate) fn with_sweep<T>(
    subject: &dyn Runnable,
    options: &Options,
    work: impl FnOnce(SensitivityStrategy<'_>, Vec<Warning>) -> Result<T, Error>,
) -> Result<T, Error> {
    options.check(subject, &["wrt"], "sensitivity")?;
    let lack = "has no parameters to differentiate: it must be of kind bermudan or model";
    let vary =
        subject.abilities().vary.ok_or_else(|| InvalidInput::because("the problem", lack))?;
    let Derivatives { source, omissions } = vary.derivatives(options.wrt.as_deref())?;
    let guided = configured(source.problem(), source.features(), options);
    let strategy =
        SensitivityStrategy::new(&guided, &*source, guided_mode(options, "sensitivity")?)?;
    work(strategy, omissions)
}
