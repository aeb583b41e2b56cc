//! Sensitivities as the strategy of a run.

use mcco_engine::{Calls, Error, can_pool, check, check_scalar};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::{
    Accuracy, Outcome, Prepared, Readout, Sampling, Session, Statistic, Strategy, Subject, Warning,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::sweep::Sweep;
use super::{Sensitive, Sensitivities};
use crate::differences::{Differences, Pilot, Request};
use crate::found::Found;
use crate::strategy::damaged;
use crate::{Guided, GuidedStrategy, Mode};

/// Each has two columns in every block's summary.
const MOST_ENTRIES: usize = 50_000;
/// So many paths show how many the sweep will need. They take a stream that no main run reaches.
const TRIAL: (u64, u64) = (512, 1 << 31);

#[doc(hidden)]
pub struct SensitivityStrategy<'a> {
    value: GuidedStrategy<'a>,
    source: &'a dyn Sensitive,
    /// The derivatives that a sweep cannot give.
    request: Option<&'a Request<'a>>,
    fan: Option<u32>,
    sweep: Option<Sweep<'a>>,
}

impl<'a> SensitivityStrategy<'a> {
    /// `guided` must be an estimator of the source's problem.
    pub fn new(
        guided: &Guided<'a>,
        source: &'a dyn Sensitive,
        request: Option<&'a Request<'a>>,
        mode: Mode,
    ) -> Result<Self, Error> {
        check_scalar(source.problem())?;
        check::count("the dimension of the outermost value", source.problem().value_dim(0), 1, 1)?;
        let entries = source.parameters().iter().map(|parameter| parameter.values.len()).sum();
        check::count(
            "the number of derivatives",
            entries,
            usize::from(request.is_none()),
            MOST_ENTRIES,
        )?;
        let value = GuidedStrategy::new(guided, mode)?.refined();
        Ok(Self { value, source, request, fan: guided.fan, sweep: None })
    }

    /// Reads the outcome of its run. The `omissions` are added to the warnings.
    pub fn sensitivities(
        &self,
        outcome: Outcome,
        omissions: Vec<Warning>,
    ) -> Result<Sensitivities, Error> {
        let calls = Calls { problem: self.source.problem(), at: &outcome.estimate.run.at };
        let root = can_pool(calls.problem).then(|| calls.first_state()).transpose()?;
        let sweep = self.sweep.as_ref().expect("a run that has trees has a fit");
        let found = sweep.read(Readout { calls, root: root.as_deref() }, &outcome.totals)?;
        Ok(Sensitivities::new(outcome, found, omissions))
    }

    /// Takes over the two fits that the value's strategy holds.
    fn sweep_with(&self, differences: Differences) -> Option<Sweep<'a>> {
        let (paths, rival) = self.value.pair()?;
        Some(Sweep {
            paths,
            rival,
            source: self.source,
            parameters: self.source.parameters(),
            differences,
        })
    }

    /// Chooses the steps and the fans of the differences, beside a sweep that is `prepared`.
    fn tune(
        &self,
        request: &Request<'_>,
        prepared: &Prepared,
        (at, round): (&[f64], u64),
        session: &mut Session,
    ) -> Result<Differences, Error> {
        let sweep = self.sweep_with(Differences::default()).expect("a fit was made");
        let subject = Subject {
            statistic: Some(&sweep),
            ..Subject::guided(self.source.problem(), &sweep.paths)
        };
        let trial = Prepared { plan: prepared.plan.with_trees(TRIAL.0)?, ..prepared.clone() };
        let mut sampling = Sampling::start(subject, trial, at, TRIAL.1 + round, session)?;
        let total = sampling.finish(subject, session)?;
        let (finding, answers) = sweep.find(sampling.readout(subject), &total)?;
        let tolerance = self.tolerance().unwrap_or_default();
        let needed =
            |own: &Accuracy| (own.error / tolerance.for_size(own.size)).powi(2) * TRIAL.0 as f64;
        let pilot = Pilot {
            paths: &sweep.paths,
            rival: &sweep.rival,
            making: self.value.making.expect("a fit was made"),
            at,
            round,
            value: finding.reading.values[0],
            tolerance,
            fan: self.fan,
            paths_anyway: answers
                .iter()
                .map(needed)
                .filter(|own| own.is_finite())
                .fold(0.0, f64::max),
        };
        pilot.run(request, self.sweep.as_ref().map(|earlier| &earlier.differences), session)
    }
}

impl Sensitivities {
    /// The `omissions` are added to the warnings.
    #[doc(hidden)]
    pub fn new(mut outcome: Outcome, found: Vec<Found>, omissions: Vec<Warning>) -> Self {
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
        Self {
            estimate: outcome.into_estimate(),
            sensitivities: found.into_iter().map(|found| (found.name, found.answer)).collect(),
        }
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
        let swept = self.source.parameters().into_iter().map(|parameter| parameter.name);
        let differenced =
            self.request.iter().flat_map(|own| &own.derivatives).map(|own| own.name());
        json!({ "sensitivity": Vec::from_iter(swept.chain(differenced)), "value": self.value.describe() })
    }

    fn earlier_descriptions(&self) -> Vec<Value> {
        self.value.earlier_within(self.describe())
    }

    fn prepare(
        &mut self,
        at: &[f64],
        _: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut prepared = self.value.prepare_pair(at, round, session)?;
        let tuned = self.request.map(|request| self.tune(request, &prepared, (at, round), session));
        let differences = tuned.transpose()?.unwrap_or_default();
        if self.request.is_some() {
            prepared.state = json!((&prepared.state[0], &prepared.state[1], differences.designs()));
            prepared.fanned.iter_mut().for_each(|fanned| fanned.improvable = true);
        }
        self.sweep = self.sweep_with(differences);
        Ok(prepared)
    }

    fn start_from(&mut self, neighbour: &Value) {
        self.value.start_from(neighbour);
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        self.value.restore_pair(state)?;
        let restore = |request| {
            Differences::restore(request, Deserialize::deserialize(&state[2]).map_err(damaged)?)
        };
        self.sweep = self.sweep_with(self.request.map(restore).transpose()?.unwrap_or_default());
        Ok(())
    }

    fn margin(&self) -> f64 {
        self.value.margin()
    }

    fn method(&self) -> Option<&'static str> {
        Some("guided")
    }
}
