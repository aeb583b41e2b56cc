//! Sensitivities as the engine's driver sees them.

use mcco_estimate::engine::{
    Calls, Prepared, Readout, Session, Strategy, Subject, can_pool, check_scalar, drive_to_totals,
    first_state,
};
use mcco_estimate::{Error, Settings, Tolerance};
use mcco_oracle::check;
use serde::Deserialize;
use serde_json::{Value, json};

use super::sweep::Sweep;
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

    pub fn run(mut self, settings: &Settings) -> Result<Sensitivities, Error> {
        let (mut estimate, total) = drive_to_totals(&mut self, &mut Session::new(settings)?)?;
        let calls = Calls { problem: self.source.problem(), at: &estimate.run.at };
        let root = can_pool(calls.problem).then(|| first_state(calls)).transpose()?;
        let found = self
            .sweep
            .expect("a run that has trees has a fit")
            .read(Readout { calls, root: root.as_deref() }, &total)?;
        let is_relative = matches!(estimate.run.tolerance, Some(Tolerance::Relative(_)));
        for name in found
            .iter()
            .filter(|found| found.is_lost_in_noise && is_relative)
            .map(|found| &found.name)
        {
            estimate.run.warnings.push(format!("The sensitivity to `{name}` cannot be told from 0, so its tolerance is a share of F over `{name}`."));
        }
        for name in found.iter().filter(|found| found.gauge.all_equal).map(|found| &found.name) {
            estimate.run.warnings.push(format!("Every path gave the same sensitivity to `{name}`. A steep slope in a range that none of them met would have gone unseen."));
        }
        Ok(Sensitivities {
            estimate: estimate.try_into()?,
            sensitivities: found.into_iter().map(|found| (found.name, found.answer)).collect(),
        })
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

impl Strategy for SensitivityStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        let sweep = self.sweep.as_ref();
        Subject {
            guidance: sweep.map(|sweep| &sweep.paths as _),
            harvest: sweep.map(|sweep| sweep as _),
            ..Subject::new(self.source.problem())
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.value.tolerance()
    }

    fn describe(&self) -> Value {
        json!({ "sensitivity": Vec::from_iter(self.source.parameters().into_iter().map(|parameter| parameter.name)), "value": self.value.describe() })
    }

    /// Each round climbs one rung higher, whichever answer had too much bias.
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
