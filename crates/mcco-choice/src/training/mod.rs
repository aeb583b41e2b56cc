//! Fits the inner values, from the last stage to the first, where training paths have been.

mod direct;
mod endless;
mod explore;
mod fixed_point;
mod lesson;
mod on_grid;
mod places;
mod recipe;
mod refine;

use mcco_engine::{Batch, Error, Guard, Noise, Proposal, Purpose};
use mcco_estimate::internal::Session;

use crate::batches::gathered;
use crate::cloud::{Cloud, Fan};
use crate::fitted::{Fitted, Horizon};

use crate::search::Effort;
use crate::stage::Model;
use explore::{Explorer, Law, ROWS, Visits};
use lesson::Lesson;
pub(crate) use recipe::Recipe;

/// Errors count as harmless below this quantile of the regrets.
const USUAL_REGRET: f64 = 0.6;
/// That level is raised by so many of the latest fit's errors, but by at most so many times itself.
const ERRORS_IN_FLOOR: [f64; 2] = [15.0, 4.0];

/// Until this round, some paths look for risk where the fit sees none.
const DRIFTING_ROUNDS: u64 = 2;

pub(crate) struct Training<'a> {
    pub model: Model<'a>,
    pub recipe: Recipe,
    /// The policy that the paths stray from.
    pub earlier: Option<&'a Fitted>,
    pub effort: Effort,
    pub proposal: &'a Proposal,
    /// Tells apart the trainings of a run.
    pub round: u64,
}

/// The visits of one stage, with how much each counts.
struct Weighted {
    visits: Visits,
    weights: Vec<f64>,
    /// The regret at which a weight has fallen to an eighth.
    floor: f64,
}

fn weight_of(regret: f64, floor: f64) -> f64 {
    if regret.is_finite() { (1.0 + regret / floor).powi(-3).max(1e-100) } else { 0.0 }
}

impl Training<'_> {
    pub fn run(&self, session: &mut Session) -> Result<Fitted, Error> {
        let model = self.model;
        let mut visits = self.explore(session)?;
        let mut fitted = Fitted {
            stages: vec![None; model.stages.len()],
            effort: self.effort,
            value: 0.0,
            size: 0.0,
            proposal: self.proposal.clone(),
            horizon: Horizon::of(model),
        };
        // The earlier search is good enough if it misses no more than it was allowed to.
        let missed: f64 = visits.iter().map(|own| own.missed).sum();
        if self.round > 1
            && self.earlier.is_some_and(|earlier| missed > 0.5 * earlier.allowance(model))
        {
            fitted.effort.level = (self.effort.level + 1).min(4);
        }
        let last = visits.split_off(model.cycle.map_or(model.len - 1, |cycle| cycle.start));
        if let Some(cycle) = model.cycle {
            self.endlessly(cycle, last, &mut fitted, session)?;
        }
        let mut residuals = direct::Residuals::default();
        for (stage, visits) in visits.into_iter().enumerate().rev() {
            if let Some(twin) = model.stationary(stage) {
                fitted.stages[stage] = fitted.stages[twin].clone();
                continue;
            }
            let weighted = self.weigh(visits, residuals.within);
            self.fit(stage, &weighted, &mut residuals, &mut fitted, session)?;
            self.note_size(stage, &weighted, &mut fitted);
        }
        let values = self.means(0, &Cloud::start(8, 1), (self.recipe.fan, 8), &fitted, session)?;
        fitted.value = Some(mcco_simd::sum(values.view().as_slice()) / 8.0)
            .filter(|own| own.is_finite())
            .unwrap_or(0.0);
        fitted.size = fitted.size.max(fitted.value.abs());
        Ok(fitted)
    }

    /// Gives a stage a new fit, and returns what that has learned from.
    fn fit(
        &self,
        stage: usize,
        weighted: &Weighted,
        residuals: &mut direct::Residuals,
        fitted: &mut Fitted,
        session: &mut Session,
    ) -> Result<Lesson, Error> {
        if !self.model.has_grid() {
            return self.directly(stage, weighted, residuals, fitted, session);
        }
        let lesson = self.on_grid(stage, weighted, fitted, session)?;
        self.learn(stage, &lesson, (weighted, false), fitted, session).map(|()| lesson)
    }

    fn allowance(&self) -> Option<f64> {
        self.earlier.map(|own| own.allowance(self.model))
    }

    fn noise(&self, seed: u64, phase: usize, stream: usize) -> Noise {
        Purpose::Fit.noise(seed, [self.round, phase as u64], stream as u64)
    }

    /// The visits of each stage.
    fn explore(&self, session: &mut Session) -> Result<Vec<Visits>, Error> {
        let seed = session.seed();
        let per = if self.model.has_grid() { 1 } else { direct::GROUP };
        let plain = self.recipe.paths / ROWS;
        let mut laws = Vec::from_iter(
            (0..plain).map(|task| if task % 4 == 1 { Law::Wide } else { Law::Plain }),
        );
        laws.extend(std::iter::repeat_n(
            Law::Steered(self.proposal),
            if self.proposal.is_empty() { 0 } else { plain.div_ceil(4) },
        ));
        if self.model.has_formulas() {
            // A fit is trained first on the rows that come first.
            let seeking = self.earlier.map_or(Law::Drifting, Law::Seeking);
            laws.iter_mut().take(plain).step_by(2).for_each(|law| *law = seeking);
            laws.push(if self.round < DRIFTING_ROUNDS { Law::Drifting } else { Law::Plain });
        }
        let sources = self.sources();
        let mut wanted = sources.concat();
        wanted.sort_unstable();
        wanted.dedup();
        let parts = session.collect_tasks(
            laws.len(),
            || (),
            |(), task, guard| {
                Explorer {
                    model: self.model,
                    policy: self.earlier,
                    per,
                    law: laws[task],
                    rechecks: task == 0,
                    wanted: &wanted,
                }
                .run(self.noise(seed, 0, task), guard)
            },
        )?;
        let at = |stage: &usize| {
            Visits::joined(
                parts.iter().map(|part| &part[wanted.partition_point(|own| own < stage)]),
            )
        };
        Ok(sources
            .iter()
            .map(|stages| self.pooled(&Vec::from_iter(stages.iter().map(at)), per))
            .collect())
    }

    /// An error of the fit does no harm while it is below the regret of getting to that state. Nor is it worth
    /// telling apart regrets that are close to the `error` which fits have anyway.
    fn weigh(&self, visits: Visits, error: f64) -> Weighted {
        let mut regrets =
            Vec::from_iter(visits.regrets.iter().copied().filter(|own| own.is_finite()));
        regrets.sort_by(f64::total_cmp);
        let usual =
            regrets.get((USUAL_REGRET * regrets.len() as f64) as usize).copied().unwrap_or(0.0);
        let floor = usual
            + (ERRORS_IN_FLOOR[0] * error).min(ERRORS_IN_FLOOR[1] * usual)
            + self.allowance().unwrap_or(0.0);
        let floor = floor.max(f64::MIN_POSITIVE);
        let weight = |(row, regret): (usize, &f64)| {
            let is_sound = visits.kept.view().row(row).all(|entry| entry.abs() < 1e150);
            if is_sound { weight_of(*regret, floor) } else { 0.0 }
        };
        Weighted { weights: visits.regrets.iter().enumerate().map(weight).collect(), visits, floor }
    }

    /// The inner values that the fits so far expect from `stage`, for each state of the cloud. A task takes so many groups.
    fn means(
        &self,
        stage: usize,
        cloud: &Cloud,
        (fan, in_task): (u32, usize),
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Batch, Error> {
        let seed = session.seed();
        let (groups, per) = (cloud.outer.view().rows(), cloud.per());

        let task = |(): &mut (), task: usize, guard: &mut dyn Guard| {
            let own = task * in_task..groups.min((task + 1) * in_task);
            let part = Cloud {
                outer: gathered(cloud.outer.view(), own.clone()),
                own: gathered(cloud.own.view(), own.start * per..own.end * per),
            };
            Fan::new(self.model, stage, &part, self.noise(seed, 1 + stage, task))
                .inner(fitted, fan, guard)
                .map(|inner| inner.values)
        };
        let parts = session.collect_tasks(groups.div_ceil(in_task), || (), task)?;
        Ok(Batch::stacked(parts.iter().map(Batch::view)))
    }

    /// Raises the fit's size to that of the inner values on some of the best paths.
    fn note_size(
        &self,
        stage: usize,
        Weighted { visits, weights, .. }: &Weighted,
        fitted: &mut Fitted,
    ) {
        let site = self.model.site(stage);
        let kept = gathered(
            visits.kept.view(),
            [0].into_iter().chain((0..weights.len()).filter(|&row| weights[row] > 0.5).take(30)),
        );
        let Some(inner) = fitted.stages[stage].as_ref().map(|fit| fit.at(site, kept.view())) else {
            return;
        };
        let rows = kept.view().rows();
        let mut sizes = Vec::from_iter(inner.view().column(0).iter().map(|own| own.abs()));
        sizes.sort_by(f64::total_cmp);
        fitted.size = fitted.size.max(sizes[rows / 2].min(1e150));
    }
}

/// Makes the values that are missing worse than all others, for choices of this `side`. Says whether there were others.
fn fill_gaps(values: &mut [f64], side: f64) -> bool {
    let is_known = |value: &f64| value.abs() < 1e150;
    let scores = values.iter().filter(|own| is_known(own)).map(|value| side * value);
    let [worst, best] = scores.fold([f64::INFINITY, f64::NEG_INFINITY], |[worst, best], own| {
        [worst.min(own), best.max(own)]
    });
    let filling =
        if worst <= best { side * (worst - (best - worst).max(worst.abs())) } else { 0.0 };
    values.iter_mut().filter(|own| !is_known(own)).for_each(|value| *value = filling);
    worst <= best
}
