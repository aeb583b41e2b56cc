//! Guided gradients for an optimiser, from a fit that follows the decision.

use mcco_estimate::engine::{Fanned, Sampling, Session, Subject, Tracks, drive};
use mcco_estimate::{Error, InvalidInput, Plan, Settings, Status, VectorEstimate};
use mcco_gradient::GradientSource;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{GuidedStrategy, Mode, damaged};
use crate::fit::{Fitting, Style, tabulate};
use crate::ladder::{Aim, Recipe};
use crate::paths::Paths;
use crate::{Guide, Guided};

/// Beyond this many nests `auto` descends on guided gradients.
const MOST_NESTED: usize = 4;
/// The basis is the one that would suit a run of this many paths, within this share of the budget.
const TUNING_PATHS: u64 = 40_000;
const TUNING_SHARE: f64 = 0.2;
/// A step's paths take this share of its scenarios, and the fits take the rest.
const PATH_SHARE: f64 = 0.6;
/// The fewest steps between fits. Later ones are a quarter of the steps so far apart.
const FEWEST_STEPS: u64 = 5;
/// No fit is made that would take over this share of what is left of the budget.
const LAST_FIT_SHARE: f64 = 0.15;
/// The fan of the final value.
const VALUE_FAN: u32 = 16;

/// The guided estimator as `optimize` sees it.
pub struct GuidedSource<'a> {
    value: Guided<'a>,
    gradient: GuidedStrategy<'a>,
    style: Style,
    next_fit: u64,
    /// The decision of the latest fit.
    fitted_at: Vec<f64>,
}

impl<'a> GuidedSource<'a> {
    /// `gradient` is the estimator of the problem's [`Coupled`](mcco_gradient::Coupled) form.
    pub fn new(value: Guided<'a>, gradient: &Guided<'a>) -> Result<Self, InvalidInput> {
        Ok(Self {
            value,
            gradient: GuidedStrategy::new(gradient, Mode::Paths(TUNING_PATHS))?,
            style: Style::default(),
            next_fit: 0,
            fitted_at: Vec::new(),
        })
    }

    /// Whether `auto` would choose it.
    pub fn is_better_than_nesting(&self) -> bool {
        let nests = self.gradient.paths_plan().map_or(0, |plan| plan.rules().len());
        self.value.fan.is_some() || (nests > MOST_NESTED && self.gradient.is_worth_trying(nests))
    }

    fn refit(&mut self, x: &[f64], step: u64, session: &mut Session) -> Result<(), Error> {
        let Some(Paths { terrain, guide, draws, .. }) = &mut self.gradient.chosen else {
            let mut climb = self.gradient.start_climb(x, Aim::Paths(TUNING_PATHS), 0)?;
            climb.run(0.0, session)?;
            climb.is_cut = session
                .within(TUNING_SHARE, f64::INFINITY, |session| climb.run(f64::INFINITY, session))?
                .is_none();
            let choice = climb.choice().ok_or_else(|| session.stopped(Status::Budget))?;
            (self.style, self.fitted_at) = (climb.style, x.to_vec());
            self.gradient.chosen =
                Some(Paths { tracks: Tracks::Tangent, ..climb.into_paths(&choice) });
            return Ok(());
        };
        let exact = if guide.exact { tabulate(*terrain, x, draws, session)? } else { None };
        let recipe = Recipe {
            degree: guide.degree,
            units: guide.units,
            paths: guide.paths,
            fan: 2 * guide.fan.unwrap_or(1),
        };
        if exact.is_none()
            && recipe.paths as f64 * f64::from(recipe.fan)
                > LAST_FIT_SHARE * session.scenarios_left()
        {
            return Ok(());
        }
        let mut fitting = Fitting {
            terrain: *terrain,
            at: x,
            draws,
            recipe,
            seed: session.seed(),
            round: [u64::MAX, step],
            earlier: Some(guide),
            style: self.style,
        };
        let fitted = exact.map_or_else(|| fitting.run(session), Ok)?;
        (self.style, self.fitted_at) = (fitting.style, x.to_vec());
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
            self.next_fit = step + FEWEST_STEPS.max(step / 4);
        }
        let paths = self.gradient.chosen.as_mut().expect("the first step makes a fit");
        paths.lag = self.fitted_at.iter().zip(x).map(|(then, now)| then - now).collect();
        let paths = self.gradient.chosen.as_ref().expect("the fit is still there");
        let (problem, fan) = (paths.terrain.problem, paths.guide.fan.unwrap_or(1));
        let plan = self
            .gradient
            .paths_plan()?
            .with_trees(((PATH_SHARE * scenarios / f64::from(fan)) as u64).clamp(2, 1 << 40))?;
        let subject = Subject { guidance: Some(paths), ..Subject::new(problem) };
        let mut sampling = Sampling::start(
            subject,
            plan.clone(),
            Some(Fanned::plain(fan, false)),
            x,
            step,
            session,
        )?;
        let total = sampling.finish(subject, session)?;
        Ok((sampling.readout(subject).value(&total.mean())?, plan))
    }

    fn describe(&self) -> Value {
        json!({ "fan": self.value.fan, "max_degree": self.value.max_degree })
    }

    fn state(&self) -> Value {
        json!((
            self.gradient.chosen.as_ref().map(|paths| &paths.guide),
            self.style,
            self.next_fit,
            &self.fitted_at
        ))
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let guide;
        (guide, self.style, self.next_fit, self.fitted_at) =
            Deserialize::deserialize(state).map_err(damaged)?;
        self.gradient.chosen =
            Some(Paths { tracks: Tracks::Tangent, ..self.gradient.paths(guide, Tracks::Main)? });
        Ok(())
    }

    fn value(
        &self,
        x: &[f64],
        scenarios: f64,
        session: &mut Session,
    ) -> Result<VectorEstimate, Error> {
        let fan = self.value.fan.unwrap_or(VALUE_FAN);
        let paths = (scenarios.min(session.scenarios_left()) as u64 / 2 / u64::from(fan)).max(2);
        session.settings = Settings::clone(&session.settings).at(x);
        drive(&mut GuidedStrategy::new(&self.value.fan(fan), Mode::Paths(paths))?, session)
    }
}
