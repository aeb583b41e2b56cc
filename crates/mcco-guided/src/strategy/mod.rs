//! The guided estimator as the strategy of a run.

mod auto;
mod descent;
mod tuning;

use mcco_engine::{
    Calls, Error, InvalidInput, MAX_FAN, NoiseLayout, Plan, Status, Summary, Tracks, check,
    check_shape, path_capacity, plan_of_paths, probe_draws,
};
use mcco_estimate::internal::{
    Basis, Caution, Fanned, Flaw, NESTED_MARGIN, Nested, Prepared, Probe, Session, Strategy,
    Subject, Warning,
};
use mcco_estimate::{Settings, Tolerance};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::features::Featured;
use crate::paths::Paths;
use crate::peaks::{Design, Trees};
use crate::training::{Recipe, Regime};
use crate::tuner::{Forecast, Sizes, THRESHOLDS, Tuner};
use crate::{Guide, Guided, Mode};
pub use descent::GuidedSource;
use tuning::Tuning;

/// The most numbers that the Jacobian of one batch of paths may take: 128 MB.
const MOST_SLOPES: usize = 1 << 24;

/// The guided estimator as the strategy of a run.
pub struct GuidedStrategy<'a> {
    guided: Guided<'a>,
    mode: Mode,
    /// `None` until a fit is made, and if nested sampling is chosen.
    pub(crate) chosen: Option<Paths<'a>>,
    /// Set if children are drawn around their peaks instead.
    peaks: Option<Trees<'a>>,
    is_refined: bool,
    /// How the chosen fit was made.
    pub(crate) making: Option<(Recipe, Regime)>,
    /// Beside a refined fit, a rougher one.
    pub(crate) rival: Option<Guide>,
    /// Fits to a similar problem. Tuning starts with the recipe of the first.
    pub(crate) neighbours: Vec<Guide>,
}

impl<'a> GuidedStrategy<'a> {
    /// Checks the problem's shape and the fan.
    pub fn new(guided: &Guided<'a>, mode: Mode) -> Result<Self, InvalidInput> {
        check_shape(guided.featured.problem)?;
        if let Some(fan) = guided.fan {
            check::count("fan", fan as usize, 1, MAX_FAN as usize)?;
        }
        Ok(Self {
            guided: *guided,
            mode,
            chosen: None,
            peaks: None,
            is_refined: false,
            making: None,
            rival: None,
            neighbours: Vec::new(),
        })
    }

    /// Makes the fit finer than the value needs, since its rule is to be used.
    #[must_use]
    pub fn refined(self) -> Self {
        Self { is_refined: true, ..self }
    }

    /// The fit, if one was used.
    pub fn into_guide(self) -> Option<Guide> {
        self.chosen.map(|paths| paths.guide)
    }

    pub(crate) fn paths_plan(&self) -> Result<Plan, InvalidInput> {
        plan_of_paths(self.guided.featured.problem, 1)
    }

    fn describe_with(&self, featured: Featured<'_>) -> Value {
        let features = featured.listed(featured.problem.stages() / 2, false).0;
        let method = match self.mode {
            _ if self.is_refined => "refined",
            Mode::Auto(_) => "auto",
            _ => "guided",
        };
        json!({ "method": method, "paths": self.mode.paths(), "features": features })
    }

    /// The earlier forms of another strategy's `description`, which holds that of this one as `value`.
    pub(crate) fn earlier_within(&self, mut description: Value) -> Vec<Value> {
        let with = |own| {
            description["value"] = own;
            description.clone()
        };
        self.earlier_descriptions().into_iter().map(with).collect()
    }

    /// Whether nested sampling may take its place.
    pub(crate) fn may_nest(&self) -> bool {
        matches!(self.mode, Mode::Auto(_)) && self.guided.fan.is_none()
    }

    fn check_size(&self) -> Result<(), InvalidInput> {
        let problem = self.guided.featured.problem;
        let is_gradient = problem.derivatives_per_value() > 0;
        let last_nest = problem.stages().saturating_sub(if is_gradient { 1 } else { 2 });
        let mut summaries = (0..last_nest).map(|stage| problem.summary(stage));
        if let Some(name) = summaries.find(|summary| !summary.is_linear()).map(Summary::name) {
            let limit =
                format!("guided takes a {name} only in the last nest, and not in a gradient");
            return Err(InvalidInput::because("method", limit));
        }
        let entries = |stage| problem.value_dim(stage - 1) * problem.value_dim(stage);
        let entries = (1..problem.stages()).filter(|_| !problem.is_sparse()).map(entries).max();
        let name = "the number of entries of a Jacobian, for method guided,";
        check::count(name, entries.unwrap_or(0), 0, MOST_SLOPES / path_capacity(problem)).map(drop)
    }

    fn paths(&self, guide: Guide, tracks: Tracks) -> Result<Paths<'a>, Error> {
        let featured = self.guided.featured;
        let draws = match tracks {
            Tracks::Tangent => vec![NoiseLayout::default(); featured.problem.stages()],
            _ => probe_draws(featured.problem)?,
        };
        Ok(Paths::new(featured, guide, draws, tracks))
    }

    /// Sets out to tune, from the fit that was chosen before if there is one.
    fn start_tuning(&mut self, at: &[f64], mode: Mode, round: u64) -> Result<Tuning<'a>, Error> {
        self.check_size()?;
        let Guided { max_degree, fan, .. } = self.guided;
        let earlier = self.chosen.take().map(|paths| paths.guide);

        let mut paths = self.paths(Guide::empty(), Tracks::Trial)?;
        let mut neighbours = std::mem::take(&mut self.neighbours);
        neighbours.retain(|guide| !guide.exact && guide.suits(paths.featured));
        let is_lean = |guide: &Guide| guide.is_lean(paths.featured.features);
        paths.featured.is_lean = earlier.iter().chain(&neighbours).all(is_lean);
        let plan = self.paths_plan()?;
        let thresholds = THRESHOLDS.for_round(round, earlier.as_ref().and_then(|guide| guide.fan));
        let fan = fan.or(matches!(mode, Mode::Paths(_)).then_some(thresholds.first_fan));
        Ok(Tuning {
            tuner: Tuner {
                thresholds,
                sizes: Sizes::of(paths.featured, &paths.draws, plan.rules().len() + 1),
                mode,
                max_degree,
                fan,
            },
            regime: Regime::default(),
            probe: None,
            proposal: earlier.as_ref().map(|guide| guide.proposal.clone()).unwrap_or_default(),
            fits: Vec::from_iter(
                earlier.and_then(|guide| Some((Recipe::of(&guide, guide.fan?), guide))),
            ),
            neighbours,
            paths,
            plan,
            at: at.to_vec(),
            round,
            trials: Vec::new(),
            trace: Vec::new(),
            spent: 0.0,
            is_cut: false,
            has_begun: false,
        })
    }

    fn adopt(&mut self, mut tuning: Tuning<'a>, choice: Forecast) -> Result<Prepared, Error> {
        let trial = tuning.trials[choice.trial];
        self.making = Some((trial.recipe, tuning.regime));
        let trace = std::mem::take(&mut tuning.trace);
        let exact = tuning.paths.guide.exact;
        let warning = if exact {
            self.guided.fan.map(|_| Warning::FanUnused)
        } else {
            let Recipe { degree, units, .. } = trial.recipe;
            let basis = if units == 0 { Basis::Degree(degree) } else { Basis::Units(units) };
            let remedy = tuning.tuner.remedy(&trial, tuning.is_cut, self.guided.fan.is_some());
            let warning = Warning::BiasedFit { basis, bias: choice.bias, remedy };
            (choice.bias > tuning.tuner.target(&trial)).then_some(warning)
        };
        let improvable = !exact && !tuning.is_cut && choice.is_fit;
        let fanned =
            Fanned { size: choice.fan, bracketed: tuning.paths.bracketed, improvable, exact };
        let caution = tuning.probe.as_ref().map(|probe| probe.steered).unwrap_or_default();
        let plan = tuning.plan.with_trees(self.mode.paths().unwrap_or(choice.paths as u64))?;
        let state = json!(self.chosen.insert(tuning.into_paths(&choice)).guide);
        Ok(Prepared {
            plan,
            bias: Some(choice.bias),
            warnings: Vec::from_iter(warning),
            state,
            fanned: Some(fanned),
            trace,
            caution,
        })
    }

    /// Draws children around their peaks, if it is free to and that is what the problem needs.
    fn seek_peaks(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Option<Prepared>, Error> {
        let is_free = self.may_nest() && !self.is_refined && self.guided.max_degree.is_none();
        let Some(tolerance) = tolerance.or(self.mode.tolerance()).filter(|_| is_free) else {
            return Ok(None);
        };
        let prepared;
        (self.peaks, prepared) =
            Trees::tune(self.guided.featured.problem, at, tolerance, round, session)?.unzip();
        self.chosen.take_if(|_| prepared.is_some());
        Ok(prepared)
    }

    /// Prepares guided paths or nested trees, whose children keep to their own law.
    pub(crate) fn prepare_walk(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut tuning = match self.mode {
            Mode::Auto(own) if self.may_nest() => {
                return self.choose(at, tolerance.unwrap_or(own), round, session);
            }
            Mode::Auto(own) | Mode::Tolerance(own) => {
                let mut tuning =
                    self.start_tuning(at, Mode::Tolerance(tolerance.unwrap_or(own)), round)?;
                tune_within(&mut tuning, f64::INFINITY, session)?;
                tuning
            }
            // Shards must all make the same fit, so no budget may cut it short.
            Mode::Paths(paths) => {
                session.check_size(&self.paths_plan()?.with_trees(paths)?)?;
                let mut tuning = self.start_tuning(at, Mode::Paths(paths), round)?;
                tuning.run(f64::INFINITY, session)?;
                tuning
            }
        };
        let mut choice = tuning.choice().ok_or_else(|| session.stopped(Status::Budget))?;
        if self.is_refined {
            (choice, self.rival) =
                tuning.refine(choice, session).map(|(choice, rival)| (choice, Some(rival)))?;
        }
        self.adopt(tuning, choice)
    }

    /// Makes a refined fit and its rival. Each round makes finer ones, whichever answer had too much bias.
    pub(crate) fn prepare_pair(
        &mut self,
        at: &[f64],
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut prepared = self.prepare(at, None, round, session)?;
        prepared.state = json!((prepared.state, &self.rival));
        // An exact table still leaves the path to chance.
        prepared.fanned.iter_mut().for_each(|fanned| fanned.exact = false);
        Ok(prepared)
    }

    /// Reads the first two entries of a state, as that left them.
    pub(crate) fn restore_pair(&mut self, state: &Value) -> Result<(), Error> {
        self.rival = Deserialize::deserialize(&state[1]).map_err(damaged)?;
        self.restore(&state[0])
    }

    /// The paths of the refined fit, which keep their last nodes, and the rival.
    pub(crate) fn pair(&self) -> Option<(Paths<'a>, Guide)> {
        let paths = self.chosen.clone().map(|paths| Paths { keeps_leaves: true, ..paths });
        paths.zip(self.rival.clone())
    }

    /// Makes a fit that is to rank states, and no main run. Returns its state, and the probe's caution.
    pub(crate) fn prepare_rule(
        &mut self,
        is_probability: bool,
        at: &[f64],
        round: u64,
        session: &mut Session,
    ) -> Result<(Value, Caution), Error> {
        let mut tuning = self.start_tuning(at, Mode::Paths(THRESHOLDS.trial_paths), round)?;
        tuning.check_declarations(session)?;
        let mut caution = tuning.run_probe(session)?.steered;
        if caution.flaw == Some(Flaw::EndlessTail) {
            // No sharpening of inner means would do, but a probability is safe from the first stage's own tail.
            let is_inner =
                (1..tuning.paths.draws.len()).any(|stage| tuning.proposal.has_turns(stage));
            if is_inner {
                tuning.proposal = Default::default();
            } else if is_probability {
                caution = Caution::default();
            }
        }
        while !tuning.fit(tuning.tuner.ranking(round), 0, session)? {}
        let recipe = tuning.tuner.ranking(round);
        tuning.take_up(recipe, recipe.fan);
        let paths = self.chosen.insert(Paths { tracks: Tracks::Main, ..tuning.paths });
        Ok((json!(paths.guide), caution))
    }

    /// Refuses a stored fit that the options of this run rule out.
    fn check_stored(&self, guide: &Guide) -> Result<(), InvalidInput> {
        let Guided { max_degree, fan, .. } = self.guided;
        if let Some(most) = max_degree.filter(|&most| guide.degree > most || guide.units > 0) {
            let basis = if guide.units > 0 {
                "learned units".into()
            } else {
                format!("degree {}", guide.degree)
            };
            let complaint =
                format!("is {most}, but the stored fit has {basis}. Leave it out, or start afresh");
            return Err(InvalidInput::because("max_degree", complaint));
        }
        match fan.filter(|&fan| !guide.exact && fan != guide.fan.unwrap_or(1)) {
            Some(fan) => Err(InvalidInput::new(
                "fan",
                fan,
                format!("{}, as in the stored run, or left out", guide.fan.unwrap_or(1)),
            )),
            None => Ok(()),
        }
    }
}

pub(crate) fn damaged(error: serde_json::Error) -> InvalidInput {
    InvalidInput::because("the stored fit", format!("is damaged: {error}"))
}

/// Tunes on a share of the budgets, since the main run needs some. Says whether the tuner accepted.
fn tune_within(tuning: &mut Tuning<'_>, most: f64, session: &mut Session) -> Result<bool, Error> {
    // Without a first fit there is no result at all, so that may take whatever there is.
    if tuning.trials.is_empty() {
        tuning.is_cut |=
            session.within(1.0, f64::INFINITY, |session| tuning.run(0.0, session))?.is_none();
    }
    if tuning.is_cut {
        return Ok(false);
    }
    let outcome = session
        .within(THRESHOLDS.budget_share, f64::INFINITY, |session| tuning.run(most, session))?;
    tuning.is_cut |= outcome.is_none();
    Ok(outcome == Some(true))
}

impl Strategy for GuidedStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        Subject {
            guidance: self.chosen.as_ref().map(|paths| paths as _),
            statistic: self.peaks.as_ref().map(|trees| trees as _),
            ..Subject::new(self.guided.featured.problem)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.mode.tolerance()
    }

    fn describe(&self) -> Value {
        self.describe_with(self.guided.featured.with_all())
    }

    fn earlier_descriptions(&self) -> Vec<Value> {
        // Format 1 stored `auto` as nested sampling wherever it had no other choice.
        let nested = Nested { subject: self.subject(), goal: Tolerance::default().into() };
        // Version 0.1.1 gave some models no features but the leading ones.
        let lean = self.describe_with(self.guided.featured);
        self.may_nest().then(|| nested.describe()).into_iter().chain([lean]).collect()
    }

    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        match self.seek_peaks(at, tolerance, round, session)? {
            Some(prepared) => Ok(prepared),
            None => self.prepare_walk(at, tolerance, round, session),
        }
    }

    fn start_from(&mut self, neighbour: &Value) {
        // A refined fit is stored before its rival, from whose recipe it follows.
        let fits = [&neighbour[1], &neighbour[0], neighbour];
        self.neighbours = fits.into_iter().filter_map(|own| Guide::deserialize(own).ok()).collect();
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let design = state.get("peaks").map(Design::deserialize).transpose().map_err(damaged)?;
        self.peaks = design.map(|own| Trees::new(self.guided.featured.problem, own)).transpose()?;
        let state = if self.peaks.is_some() { &Value::Null } else { state };
        self.chosen = match Option::<Guide>::deserialize(state).map_err(damaged)? {
            Some(guide) => {
                self.check_stored(&guide)?;
                let tracks = if guide.fan.is_some() { Tracks::Main } else { Tracks::Tangent };
                let mut paths = self.paths(guide, tracks)?;
                if paths.guide.lacks_proposal() {
                    let problem = paths.featured.problem;
                    let calls = Calls { problem, at: &problem.decision() };
                    let session = &mut Session::new(&Settings::new().threads(1))?;
                    paths.guide.proposal =
                        Probe::run(calls, &paths.draws, None, 0, session)?.proposal;
                }
                Some(paths)
            }
            None => None,
        };
        Ok(())
    }

    fn margin(&self) -> f64 {
        if self.method().is_some() { THRESHOLDS.margin } else { NESTED_MARGIN }
    }

    fn method(&self) -> Option<&'static str> {
        self.chosen.as_ref().map(|_| "guided").or(self.peaks.as_ref().map(|_| "importance"))
    }
}

#[cfg(test)]
mod tests {
    use mcco_gradient::DualNest;

    use super::*;

    fn problem() -> DualNest {
        DualNest::new().stage(|_, noise| noise.normal(), |xi, _, _| xi.into())
    }

    #[test]
    fn a_stored_fit_must_keep_to_the_given_degree_and_fan() {
        let problem = problem();
        let stored = Guide { degree: 3, fan: Some(8), ..Guide::empty() };
        let refusal = |guided: Guided<'_>, guide: &Guide| {
            let strategy = GuidedStrategy::new(&guided, Mode::Paths(1)).unwrap();
            strategy.check_stored(guide).err().map(|error| error.name().to_owned())
        };
        let free = Guided::new(&problem);
        assert_eq!(refusal(free.max_degree(3).fan(8), &stored), None);
        assert_eq!(refusal(free.max_degree(2), &stored).unwrap(), "max_degree");
        assert_eq!(
            refusal(free.max_degree(3), &Guide { units: 6, ..stored.clone() }).unwrap(),
            "max_degree"
        );
        assert_eq!(refusal(free.fan(4), &stored).unwrap(), "fan");
        assert_eq!(refusal(free.fan(4), &Guide { exact: true, ..stored }), None);
    }

    #[test]
    fn only_auto_with_a_free_fan_may_nest() {
        let problem = problem();
        let may_nest = |guided, mode| GuidedStrategy::new(&guided, mode).unwrap().may_nest();
        let (free, tolerance) = (Guided::new(&problem), Tolerance::default());
        assert!(may_nest(free, Mode::Auto(tolerance)));
        assert!(!may_nest(free.fan(8), Mode::Auto(tolerance)));
        assert!(!may_nest(free, Mode::Tolerance(tolerance)));
    }
}
