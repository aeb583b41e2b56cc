//! Guided gradients for an optimiser, from a fit that follows the decision.

use mcco_engine::{Error, InvalidInput, Plan, Status, Tracks};
use mcco_estimate::Settings;
use mcco_estimate::internal::{Fanned, Outcome, Prepared, Sampling, Session, Subject, estimate_by};
use mcco_gradient::GradientSource;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{GuidedStrategy, damaged};
use crate::paths::Paths;
use crate::training::{Recipe, Regime, Start, Training, tabulate};
use crate::{Guide, Guided, Mode};

/// Every threshold and share of a guided descent.
struct Thresholds {
    /// Beyond this many nests `auto` descends on guided gradients.
    most_nested: usize,
    /// The basis is the one that would suit a run of this many paths, within this share of the budget.
    tuning_paths: u64,
    tuning_share: f64,
    /// A step's paths take this share of its scenarios, and the fits take the rest.
    path_share: f64,
    /// The fewest steps between fits. Later ones are a quarter of the steps so far apart.
    fewest_steps: u64,
    /// No fit is made that would take over this share of what is left of the budget.
    last_fit_share: f64,
    /// The fan of the final value.
    value_fan: u32,
}

const DESCENT: Thresholds = Thresholds {
    most_nested: 4,
    tuning_paths: 40_000,
    tuning_share: 0.2,
    path_share: 0.6,
    fewest_steps: 5,
    last_fit_share: 0.15,
    value_fan: 16,
};

/// The guided estimator as `optimize` sees it.
pub struct GuidedSource<'a> {
    value: Guided<'a>,
    gradient: GuidedStrategy<'a>,
    regime: Regime,
    next_fit: u64,
    /// The decision of the latest fit.
    fitted_at: Vec<f64>,
}

impl<'a> GuidedSource<'a> {
    /// `gradient` is the estimator of the problem's [`Coupled`](mcco_gradient::Coupled) form.
    pub fn new(value: Guided<'a>, gradient: &Guided<'a>) -> Result<Self, InvalidInput> {
        Ok(Self {
            value,
            gradient: GuidedStrategy::new(gradient, Mode::Paths(DESCENT.tuning_paths))?,
            regime: Regime::default(),
            next_fit: 0,
            fitted_at: Vec::new(),
        })
    }

    /// Whether `auto` would choose it.
    pub fn is_better_than_nesting(&self) -> bool {
        let nests = self.gradient.paths_plan().map_or(0, |plan| plan.rules().len());
        self.value.fan.is_some()
            || (nests > DESCENT.most_nested && self.gradient.is_worth_trying(nests))
    }

    fn refit(&mut self, x: &[f64], step: u64, session: &mut Session) -> Result<(), Error> {
        let Some(Paths { featured, guide, draws, .. }) = &mut self.gradient.chosen else {
            let mut tuning = self.gradient.start_tuning(x, Mode::Paths(DESCENT.tuning_paths), 0)?;
            tuning.run(0.0, session)?;
            let tune = |session: &mut Session| tuning.run(f64::INFINITY, session);
            tuning.is_cut = session.within(DESCENT.tuning_share, f64::INFINITY, tune)?.is_none();
            let choice = tuning.choice().ok_or_else(|| session.stopped(Status::Budget))?;
            (self.regime, self.fitted_at) = (tuning.regime, x.to_vec());
            self.gradient.chosen =
                Some(Paths { tracks: Tracks::Tangent, ..tuning.into_paths(&choice) });
            return Ok(());
        };
        let exact = if guide.exact { tabulate(*featured, x, draws, session)? } else { None };
        let recipe = Recipe::of(guide, 2 * guide.fan.unwrap_or(1));
        if exact.is_none()
            && recipe.paths as f64 * f64::from(recipe.fan)
                > DESCENT.last_fit_share * session.scenarios_left()
        {
            return Ok(());
        }
        let mut training = Training {
            featured: featured.with_all(),
            at: x,
            draws,
            proposal: &guide.proposal,
            recipe,
            seed: session.seed(),
            round: [u64::MAX, step],
            earlier: Some(Start::new(guide, mcco_fit::Retraining::Full)),
            regime: self.regime,
        };
        let fitted = if exact.is_some() { exact } else { training.run(session)? };
        let fitted = fitted.expect("a fit on all features lacks none");
        (self.regime, self.fitted_at) = (training.regime, x.to_vec());
        *guide = Guide { fan: guide.fan, ..fitted };
        Ok(())
    }
}

impl GradientSource for GuidedSource<'_> {
    fn gradient(
        &mut self,
        x: &[f64],
        step: u64,
        scenarios: f64,
        session: &mut Session,
    ) -> Result<(Vec<f64>, Plan), Error> {
        if step >= self.next_fit {
            self.refit(x, step, session)?;
            self.next_fit = step + DESCENT.fewest_steps.max(step / 4);
        }
        let paths = self.gradient.chosen.as_mut().expect("the first step makes a fit");
        paths.lag = self.fitted_at.iter().zip(x).map(|(then, now)| then - now).collect();
        let paths = self.gradient.chosen.as_ref().expect("the fit is still there");
        let problem = paths.featured.problem;
        let fan = paths.guide.fan.unwrap_or(1);
        let trees = ((DESCENT.path_share * scenarios / f64::from(fan)) as u64).clamp(2, 1 << 40);
        let plan = self.gradient.paths_plan()?.with_trees(trees)?;
        let prepared = Prepared { fanned: Some(Fanned::plain(fan, false)), ..plan.clone().into() };
        Ok((Sampling::value(Subject::guided(problem, paths), prepared, x, step, session)?, plan))
    }

    fn describe(&self) -> Value {
        json!({ "fan": self.value.fan, "max_degree": self.value.max_degree })
    }

    fn state(&self) -> Value {
        let guide = self.gradient.chosen.as_ref().map(|paths| &paths.guide);
        json!((guide, self.regime, self.next_fit, &self.fitted_at))
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let guide;
        (guide, self.regime, self.next_fit, self.fitted_at) =
            Deserialize::deserialize(state).map_err(damaged)?;
        self.gradient.chosen =
            Some(Paths { tracks: Tracks::Tangent, ..self.gradient.paths(guide, Tracks::Main)? });
        Ok(())
    }

    fn value(&self, x: &[f64], scenarios: f64, session: &mut Session) -> Result<Outcome, Error> {
        let fan = self.value.fan.unwrap_or(DESCENT.value_fan);
        let paths = (scenarios.min(session.scenarios_left()) as u64 / 2 / u64::from(fan)).max(2);
        session.settings = Settings::clone(&session.settings).at(x);
        estimate_by(&mut GuidedStrategy::new(&self.value.fan(fan), Mode::Paths(paths))?, session)
    }
}
