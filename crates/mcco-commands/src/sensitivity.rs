//! Derivatives in a problem's parameters.

use mcco_choice::{Solver, Staged};
use mcco_engine::{Error, InvalidInput};
use mcco_estimate::internal::{Outcome, Session, Strategy, estimate_by};
use mcco_estimate::{Parameter, Settings};
use mcco_guided::{Sensitivities, SensitivityStrategy};

use crate::choices::solver;
use crate::derivatives::Derivatives;
use crate::estimator::{configured, guided_mode};
use crate::options::kind;
use crate::{Omissions, Options, Runnable};

/// Estimates F and its derivatives in the parameters that the options name, or else in all.
///
/// # Errors
/// If a parameter is unknown or has no derivative, or the run fails.
pub fn sensitivity(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Sensitivities, Error> {
    let varied = Varied::new(subject, options)?;
    let mut method = varied.method(options)?;
    let outcome = estimate_by(method.strategy(), &mut Session::new(&options.apply(settings))?)?;
    method.sensitivities(outcome)
}

/// A problem in the form that its derivatives need.
pub(crate) enum Varied<'a> {
    Nest(Derivatives<'a>),
    Staged(Staged, Vec<Parameter>, Omissions),
}

/// The strategy for it, with a warning for each parameter that is left out.
pub(crate) enum Method<'a> {
    Nest(Box<SensitivityStrategy<'a>>, &'a Omissions),
    Staged(Box<Solver<'a>>, &'a Omissions),
}

impl<'a> Varied<'a> {
    pub fn new(subject: &'a dyn Runnable, options: &Options) -> Result<Self, InvalidInput> {
        let wanted = options.wrt.as_deref();
        if let Some(model) = subject.abilities().choose {
            if let Some(name) = wanted.unwrap_or_default().iter().find(|name| name.contains(':')) {
                let allowed = format!(
                    "a single name for {}. Compare first derivatives with `over`",
                    kind(model.staged())
                );
                return Err(InvalidInput::new("wrt", mcco_oracle::excerpt(name), allowed));
            }
            let ((staged, parameters), omissions) = model.nudged(wanted)?;
            return Ok(Self::Staged(staged, parameters, omissions));
        }
        options.check(subject, &["wrt"], "sensitivity")?;
        let lack = "has no parameters to differentiate: it must be of kind bermudan or model";
        let model =
            subject.abilities().vary.ok_or_else(|| InvalidInput::because("the problem", lack))?;
        Derivatives::new(model, wanted).map(Self::Nest)
    }

    pub fn method(&self, options: &Options) -> Result<Method<'_>, Error> {
        Ok(match self {
            Self::Nest(Derivatives { source, request, omissions }) => {
                let guided = configured(source.problem(), source.features(), options);
                let mode = guided_mode(options, "sensitivity")?;
                Method::Nest(
                    SensitivityStrategy::new(&guided, &**source, request.as_ref(), mode)?.into(),
                    omissions,
                )
            }
            Self::Staged(staged, parameters, omissions) => Method::Staged(
                solver(staged, parameters, options, &["wrt"], "sensitivity")?.into(),
                omissions,
            ),
        })
    }
}

impl Method<'_> {
    pub fn strategy(&mut self) -> &mut dyn Strategy {
        match self {
            Self::Nest(own, _) => &mut **own,
            Self::Staged(own, _) => &mut **own,
        }
    }

    /// Reads the outcome of its run.
    pub fn sensitivities(&self, outcome: Outcome) -> Result<Sensitivities, Error> {
        match self {
            Self::Nest(own, omissions) => own.sensitivities(outcome, omissions.to_vec()),
            Self::Staged(own, omissions) => Ok(own.sensitivities(outcome, omissions.to_vec())),
        }
    }
}
