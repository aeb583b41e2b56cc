//! The guided estimator as the engine's driver sees it.

mod auto;
mod climb;
mod descent;

use mcco_estimate::engine::{
    Draws, Fanned, MAX_FAN, NESTED_MARGIN, Prepared, Session, Strategy, Subject, Tracks,
    check_shape, path_capacity, plan_of_paths, probe_draws,
};
use mcco_estimate::{Error, InvalidInput, Plan, Status, Tolerance};
use mcco_oracle::check;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::declared::proves_bracket;
use crate::fit::Style;
use crate::ladder::{Aim, Forecast, Ladder, Recipe, Sizes, THRESHOLDS, Thresholds};
use crate::paths::Paths;
use crate::{Guide, Guided};
use climb::Climb;
pub use descent::GuidedSource;

/// The most numbers that the Jacobian of one batch of paths may take: 128 MB.
const MOST_SLOPES: usize = 1 << 24;

/// How the estimator is used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// This or nested sampling, whichever reaches the tolerance in fewer nodes.
    Auto(Tolerance),
    /// To this tolerance.
    Tolerance(Tolerance),
    /// With this many paths.
    Paths(u64),
}

impl Mode {
    pub(crate) fn tolerance(self) -> Option<Tolerance> {
        match self {
            Self::Auto(tolerance) | Self::Tolerance(tolerance) => Some(tolerance),
            Self::Paths(_) => None,
        }
    }

    pub(crate) fn paths(self) -> Option<u64> {
        if let Self::Paths(paths) = self { Some(paths) } else { None }
    }
}

/// The guided estimator as the engine's driver sees it.
pub struct GuidedStrategy<'a> {
    guided: Guided<'a>,
    mode: Mode,
    /// `None` until a fit is made, and if nested sampling is chosen.
    pub(crate) chosen: Option<Paths<'a>>,
    is_refined: bool,
    /// Beside a refined fit, a rougher one.
    pub(crate) rival: Option<Guide>,
}

impl<'a> GuidedStrategy<'a> {
    /// Checks the problem's shape and the fan.
    pub fn new(guided: &Guided<'a>, mode: Mode) -> Result<Self, InvalidInput> {
        check_shape(guided.terrain.problem)?;
        if let Some(fan) = guided.fan {
            check::count("fan", fan as usize, 1, MAX_FAN as usize)?;
        }
        Ok(Self { guided: *guided, mode, chosen: None, is_refined: false, rival: None })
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
        plan_of_paths(self.guided.terrain.problem, 1)
    }

    fn check_size(&self) -> Result<(), InvalidInput> {
        let problem = self.guided.terrain.problem;
        let last_nest = problem.stages().saturating_sub(if problem.derivatives_per_value() == 0 {
            2
        } else {
            1
        });
        if (0..last_nest).any(|stage| problem.takes_log_mean_exp(stage)) {
            return Err(InvalidInput::because(
                "method",
                "guided takes a log-mean-exp only in the last nest, and not in a gradient",
            ));
        }
        let entries = (1..problem.stages())
            .filter(|_| !problem.is_sparse())
            .map(|stage| problem.value_dim(stage - 1) * problem.value_dim(stage))
            .max();
        check::count(
            "the number of entries of a Jacobian, for method guided,",
            entries.unwrap_or(0),
            0,
            MOST_SLOPES / path_capacity(problem),
        )
        .map(drop)
    }

    fn paths(&self, guide: Guide, tracks: Tracks) -> Result<Paths<'a>, Error> {
        let (terrain, problem) = (self.guided.terrain, self.guided.terrain.problem);
        let draws = if tracks == Tracks::Tangent {
            vec![Draws::default(); problem.stages()]
        } else {
            probe_draws(problem)?
        };
        Ok(Paths {
            terrain,
            guide,
            draws,
            tracks,
            bracketed: proves_bracket(problem),
            keeps_leaves: false,
            lag: Vec::new(),
        })
    }

    /// Sets out to tune, from the fit that was chosen before if there is one.
    fn start_climb(&mut self, at: &[f64], aim: Aim, round: u64) -> Result<Climb<'a>, Error> {
        self.check_size()?;
        let Guided { terrain, max_degree, fan } = self.guided;
        let earlier = self.chosen.take().map(|paths| paths.guide);
        let recipe = |guide: &Guide| {
            Some(Recipe {
                degree: guide.degree,
                units: guide.units,
                paths: guide.paths,
                fan: guide.fan?,
            })
        };
        let paths = self.paths(
            Guide { degree: 0, units: 0, paths: 0, fan: None, exact: false, stages: Vec::new() },
            Tracks::Trial,
        )?;
        let plan = self.paths_plan()?;
        // A later round follows a trial that missed some of the bias, so it looks harder.
        let caution = round.min(3) as i32;
        let thresholds = Thresholds {
            trial_paths: THRESHOLDS.trial_paths << caution,
            bias_share: THRESHOLDS.bias_share * libm::pow(0.7, caution.into()),
            least_fan: earlier
                .as_ref()
                .and_then(|guide| guide.fan)
                .map_or(THRESHOLDS.least_fan, |fan| (2 * fan).min(MAX_FAN)),
            ..THRESHOLDS
        };
        let thresholds =
            Thresholds { refined_fan: thresholds.refined_fan << caution, ..thresholds };
        let fan = fan.or(matches!(aim, Aim::Paths(_)).then_some(thresholds.first_fan));
        Ok(Climb {
            ladder: Ladder {
                thresholds,
                sizes: Sizes::of(terrain, &paths.draws, plan.rules().len() + 1),
                aim,
                max_degree,
                fan,
            },
            style: Style {
                is_tilted: earlier.as_ref().is_some_and(Guide::is_tilted),
                is_narrow: false,
            },
            fits: Vec::from_iter(earlier.and_then(|guide| Some((recipe(&guide)?, guide)))),
            paths,
            plan,
            at: at.to_vec(),
            round,
            trials: Vec::new(),
            trace: Vec::new(),
            spent: 0.0,
            is_cut: false,
        })
    }

    fn adopt(&mut self, mut climb: Climb<'a>, choice: Forecast) -> Result<Prepared, Error> {
        let (trial, trace) = (climb.trials[choice.trial], std::mem::take(&mut climb.trace));
        let exact = climb.paths.guide.exact;
        let warning = (!exact && choice.bias > climb.ladder.target(&trial)).then(|| {
            let (basis, advice) = match (trial.recipe, self.guided) {
                (Recipe { units: 0, degree, .. }, Guided { max_degree: Some(_), .. }) => {
                    (format!("of degree {degree}"), "Learned units, which max_degree rules out,")
                }
                (Recipe { units: 0, degree, .. }, _) => {
                    (format!("of degree {degree}"), "Better features")
                }
                (Recipe { units, .. }, _) => (format!("with {units} units"), "Better features"),
            };
            let advice = if climb.is_cut {
                "A larger budget"
            } else if self.guided.fan.is_some() && trial.noise_shares[1] > 0.5 {
                "A larger fan"
            } else {
                advice
            };
            format!(
                "The best fit, {basis}, leaves a bias of about {:.1e}. {advice} would lower it.",
                choice.bias
            )
        });
        let warning = warning.or((exact && self.guided.fan.is_some())
            .then(|| "Every outcome is summed, so the fan has no effect.".into()));
        let improvable = !exact && !climb.is_cut && choice.is_fit;
        let fanned =
            Fanned { size: choice.fan, bracketed: climb.paths.bracketed, improvable, exact };
        let plan = climb.plan.with_trees(self.mode.paths().unwrap_or(choice.paths as u64))?;
        let state = json!(self.chosen.insert(climb.into_paths(&choice)).guide);
        Ok(Prepared {
            plan,
            bias: Some(choice.bias),
            warnings: Vec::from_iter(warning),
            state,
            fanned: Some(fanned),
            trace,
        })
    }

    /// Makes a fit that is to rank states, and no main run. Returns its state.
    pub(crate) fn prepare_rule(
        &mut self,
        at: &[f64],
        round: u64,
        session: &mut Session,
    ) -> Result<Value, Error> {
        let mut climb = self.start_climb(at, Aim::Paths(THRESHOLDS.trial_paths), round)?;
        let recipe = climb.ladder.ranking(round);
        climb.check_declarations(session)?;
        climb.fit(recipe, session)?;
        climb.take_up(recipe, recipe.fan);
        Ok(json!(self.chosen.insert(Paths { tracks: Tracks::Main, ..climb.paths }).guide))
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
            return Err(InvalidInput::because(
                "max_degree",
                format!("is {most}, but the stored fit has {basis}. Leave it out, or start afresh"),
            ));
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

/// Climbs on a share of the budgets, since the main run needs some. Says whether the ladder accepted.
fn climb_within(climb: &mut Climb<'_>, most: f64, session: &mut Session) -> Result<bool, Error> {
    let outcome = session
        .within(THRESHOLDS.budget_share, f64::INFINITY, |session| climb.run(most, session))?;
    climb.is_cut |= outcome.is_none();
    Ok(outcome == Some(true))
}

impl Strategy for GuidedStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        Subject {
            guidance: self.chosen.as_ref().map(|paths| paths as _),
            ..Subject::new(self.guided.terrain.problem)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.mode.tolerance()
    }

    fn describe(&self) -> Value {
        let features =
            self.guided.terrain.inputs(self.guided.terrain.problem.stages() / 2, false).0;

        let method = match self.mode {
            _ if self.is_refined => "refined",
            Mode::Auto(_) => "auto",
            _ => "guided",
        };
        json!({ "method": method, "paths": self.mode.paths(), "features": features })
    }

    fn may_nest(&self) -> bool {
        matches!(self.mode, Mode::Auto(_)) && self.guided.fan.is_none()
    }

    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut climb = match self.mode {
            Mode::Auto(own) if self.may_nest() => {
                return self.choose(at, tolerance.unwrap_or(own), round, session);
            }
            Mode::Auto(own) | Mode::Tolerance(own) => {
                let mut climb =
                    self.start_climb(at, Aim::Tolerance(tolerance.unwrap_or(own)), round)?;
                climb_within(&mut climb, f64::INFINITY, session)?;
                climb
            }
            // Shards must all make the same fit, so no budget may cut it short.
            Mode::Paths(paths) => {
                session.check_size(&self.paths_plan()?.with_trees(paths)?)?;
                let mut climb = self.start_climb(at, Aim::Paths(paths), round)?;
                climb.run(f64::INFINITY, session)?;
                climb
            }
        };
        let mut choice = climb.choice().ok_or_else(|| session.stopped(Status::Budget))?;
        if self.is_refined {
            (choice, self.rival) =
                climb.refine(choice, session).map(|(choice, rival)| (choice, Some(rival)))?;
        }
        self.adopt(climb, choice)
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        self.chosen = match Option::<Guide>::deserialize(state).map_err(damaged)? {
            Some(guide) => {
                self.check_stored(&guide)?;
                let tracks = if guide.fan.is_some() { Tracks::Main } else { Tracks::Tangent };
                Some(self.paths(guide, tracks)?)
            }
            None => None,
        };
        Ok(())
    }

    fn margin(&self) -> f64 {
        if self.chosen.is_some() { THRESHOLDS.margin } else { NESTED_MARGIN }
    }

    fn method(&self) -> Option<&'static str> {
        self.chosen.as_ref().map(|_| "guided")
    }
}
