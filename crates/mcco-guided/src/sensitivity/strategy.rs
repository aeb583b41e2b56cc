//! Sensitivities as the strategy of a run.

use mcco_engine::{Calls, Error, can_pool, check, check_scalar};
use mcco_estimate::internal::{
    Outcome, Prepared, Readout, Session, Strategy, Subject, Warning, estimate_by,
};
use mcco_estimate::{Settings, Tolerance, VectorEstimate};
use serde::Deserialize;
use serde_json::{Value, json};

use super::sweep::{Found, Sweep};
use super::{Sensitive, Sensitivities};
use crate::paths::Paths;
use crate::strategy::damaged;
use crate::{Guided, GuidedStrategy, Mode};

/// Each has two columns in every block's summary.
const MOST_ENTRIES: usize = 50_000;

#[doc(hidden)]
pub struct SensitivityStrategy<'a> {
    value: GuidedStrategy<'a>,
    source: &'a dyn Sensitive,
    sweep: Option<Sweep<'a>>,
}

impl<'a> SensitivityStrategy<'a> {
    /// `guided` must be an estimator of the source's problem.
    pub fn new(guided: &Guided<'a>, source: &'a dyn Sensitive, mode: Mode) -> Result<Self, Error> {
        check_scalar(source.problem())?;
        check::count("the dimension of the outermost value", source.problem().value_dim(0), 1, 1)?;
        let entries = source.parameters().iter().map(|parameter| parameter.values.len()).sum();
        check::count("the number of derivatives", entries, 1, MOST_ENTRIES)?;
        Ok(Self { value: GuidedStrategy::new(guided, mode)?.refined(), source, sweep: None })
    }

    /// Runs it. The `omissions` are added to the warnings.
    pub fn run(
        mut self,
        omissions: Vec<Warning>,
        settings: &Settings,
    ) -> Result<Sensitivities, Error> {
        let outcome = estimate_by(&mut self, &mut Session::new(settings)?)?;
        let run = &outcome.estimate.run;
        let calls = Calls { problem: self.source.problem(), at: &run.at };
        let root = can_pool(calls.problem).then(|| calls.first_state()).transpose()?;
        let sweep = self.sweep.expect("a run that has trees has a fit");
        let found = sweep.read(Readout { calls, root: root.as_deref() }, &outcome.totals)?;
        Sensitivities::new(outcome, found, omissions)
    }

    /// Takes over the two fits that the value's strategy holds.
    fn take_fits(&mut self) {
        self.sweep =
            self.value.chosen.clone().zip(self.value.rival.take()).map(|(paths, rival)| Sweep {
                paths: Paths { keeps_leaves: true, ..paths },
                rival,
                source: self.source,
                parameters: self.source.parameters(),
            });
    }
}

impl Sensitivities {
    /// The `omissions` are added to the warnings.
    #[doc(hidden)]
    pub fn new(
        mut outcome: Outcome,
        found: Vec<Found>,
        omissions: Vec<Warning>,
    ) -> Result<Self, Error> {
        let is_relative = matches!(outcome.estimate.run.tolerance, Some(Tolerance::Relative(_)));
        let lost = found.iter().filter(|own| own.is_lost_in_noise && is_relative);
        outcome
            .warnings
            .extend(lost.map(|own| Warning::LostInNoise { parameter: own.name.clone() }));
        let same = found.iter().filter(|own| own.accuracy.all_equal);
        outcome
            .warnings
            .extend(same.map(|own| Warning::SameSensitivity { parameter: own.name.clone() }));
        outcome.warnings.extend(omissions);
        Ok(Self {
            estimate: VectorEstimate::from(outcome).try_into()?,
            sensitivities: found.into_iter().map(|found| (found.name, found.answer)).collect(),
        })
    }
}

impl Strategy for SensitivityStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        let sweep = self.sweep.as_ref();
        Subject {
            guidance: sweep.map(|sweep| &sweep.paths as _),
            statistic: sweep.map(|sweep| sweep as _),
            ..Subject::new(self.source.problem())
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.value.tolerance()
    }

    fn describe(&self) -> Value {
        json!({ "sensitivity": Vec::from_iter(self.source.parameters().into_iter().map(|parameter| parameter.name)), "value": self.value.describe() })
    }

    fn earlier_descriptions(&self) -> Vec<Value> {
        self.value.earlier_within(self.describe())
    }

    /// Each round makes a finer fit, whichever answer had too much bias.
    fn prepare(
        &mut self,
        at: &[f64],
        _: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut prepared = self.value.prepare(at, None, round, session)?;
        prepared.state = json!((prepared.state, &self.value.rival));
        // An exact table still leaves the path to chance.
        prepared.fanned.iter_mut().for_each(|fanned| fanned.exact = false);
        self.take_fits();
        Ok(prepared)
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let own: Value;
        (own, self.value.rival) = Deserialize::deserialize(state).map_err(damaged)?;
        self.value.restore(&own)?;
        self.take_fits();
        Ok(())
    }

    fn margin(&self) -> f64 {
        self.value.margin()
    }

    fn method(&self) -> Option<&'static str> {
        Some("guided")
    }
}
