//! Fits the inner values, from the last stage to the first, where training paths have been.

mod direct;
mod explore;
mod on_grid;
mod places;
mod recipe;
mod refine;

use mcco_engine::{Batch, Columns, Error, Guard, Noise, Proposal, Purpose};
use mcco_estimate::internal::Session;
use mcco_fit::{Design, Fit, Regression, Rows, spread};
use mcco_guided::Threads;

use crate::cloud::{Cloud, Fan, gathered};
use crate::fitted::{Continuation, Fitted, Form};

use crate::search::Effort;
use crate::stage::Model;
use explore::{Explorer, Law, ROWS, Visits};
pub(crate) use recipe::Recipe;

/// Errors count as harmless below this quantile of the regrets.
const USUAL_REGRET: f64 = 0.6;
/// That level is raised by so many of the latest fit's errors, but by at most so many times itself.
const ERRORS_IN_FLOOR: [f64; 2] = [15.0, 4.0];
/// Units and terms may be nearly alike where rows are few, and single precision cannot take the large weights of that.
const RIDGE: f64 = 1e-8;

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
        let stages = self.model.stages.len();
        let visits = self.explore(session)?;
        let mut fitted = Fitted {
            stages: vec![None; stages],
            effort: self.effort,
            value: 0.0,
            size: 0.0,
            proposal: self.proposal.clone(),
        };
        // The earlier search is good enough if it misses no more than it was allowed to.
        let missed: f64 = visits.iter().map(|own| own.missed).sum();
        if self.round > 1 && self.earlier.is_some_and(|earlier| missed > 0.5 * allowance(earlier)) {
            fitted.effort.level = (self.effort.level + 1).min(4);
        }
        let mut residuals = direct::Residuals::default();
        for (stage, visits) in visits.into_iter().enumerate().take(stages - 1).rev() {
            let weighted = self.weigh(visits, residuals.within);
            let fit = match self.model.has_grid() {
                true => self.on_grid(stage, &weighted, &fitted, session)?,
                false => self.directly(stage, &weighted, &mut residuals, &mut fitted, session)?,
            };
            self.note_size(stage, &fit, &weighted, &mut fitted);
            fitted.stages[stage] = Some(fit);
        }
        let values = self.means(0, &Cloud::start(8, 1), (self.recipe.fan, 8), &fitted, session)?;
        fitted.value = Some(mcco_simd::sum(values.view().as_slice()) / 8.0)
            .filter(|own| own.is_finite())
            .unwrap_or(0.0);
        fitted.size = fitted.size.max(fitted.value.abs());
        Ok(fitted)
    }

    fn noise(&self, seed: u64, phase: usize, stream: usize) -> Noise {
        Purpose::Fit.noise(seed, [self.round, phase as u64], stream as u64)
    }

    fn explore(&self, session: &mut Session) -> Result<Vec<Visits>, Error> {
        let seed = session.seed();
        let per = if self.model.has_grid() { 1 } else { direct::GROUP };
        let plain = self.recipe.paths / ROWS;
        let tasks = plain + if self.proposal.is_empty() { 0 } else { plain.div_ceil(4) };
        let parts = session.collect_tasks(
            tasks,
            || (),
            |(), task, guard| {
                let law = match task % 4 {
                    _ if task >= plain => Law::Steered(self.proposal),
                    1 => Law::Wide,
                    _ => Law::Plain,
                };
                Explorer { model: self.model, policy: self.earlier, per, law, rechecks: task == 0 }
                    .run(self.noise(seed, 0, task), guard)
            },
        )?;
        let joined = |stage: usize| {
            let own = parts.iter().map(move |part| &part[stage]);
            Visits {
                known: Batch::stacked(own.clone().map(|own| own.known.view())),
                earlier_regrets: own
                    .clone()
                    .flat_map(|own| own.earlier_regrets.iter().copied())
                    .collect(),
                kept: Batch::stacked(own.clone().map(|own| own.kept.view())),
                choices: Batch::stacked(own.clone().map(|own| own.choices.view())),
                regrets: own.flat_map(|own| own.regrets.iter().copied()).collect(),
                missed: parts[0][stage].missed,
            }
        };
        Ok((0..self.model.stages.len()).map(joined).collect())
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
            + self.earlier.map_or(0.0, allowance);
        let floor = floor.max(f64::MIN_POSITIVE);
        let weight = |(row, regret): (usize, &f64)| {
            let is_sound = visits.kept.view().row(row).all(|entry| entry.abs() < 1e150);
            if is_sound { weight_of(*regret, floor) } else { 0.0 }
        };
        Weighted { weights: visits.regrets.iter().enumerate().map(weight).collect(), visits, floor }
    }

    /// The mean value that the fits so far expect of `stage`, for each state of the cloud. A task takes so many groups.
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
                .mean(fitted, fan, guard)
        };
        let parts = session.collect_tasks(groups.div_ceil(in_task), || (), task)?;
        Ok(Batch::stacked(parts.iter().map(Batch::view)))
    }

    /// Rows without weight may hold anything. If no row has any, the fit is 0, and the policy's paths show the fault.
    fn regress(
        &self,
        stage: usize,
        rows: [Columns<'_>; 2],
        weights: &[f64],
        design: Design<'_>,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Regression, Error> {
        let sound = weights.iter().position(|weight| *weight > 0.0);
        let [inputs, targets] = rows.map(|all| match sound {
            Some(sound) => gathered(
                all,
                (0..weights.len()).map(|row| if weights[row] > 0.0 { row } else { sound }),
            ),
            None => Batch::zeros(1, all.width()),
        });
        let rows = Rows {
            inputs: inputs.view(),
            targets: targets.view(),
            weights: if sound.is_some() { weights } else { &[1.0] },
        };
        let start = fitted.stages[stage]
            .as_ref()
            .or(fitted.stages[stage + 1].as_ref())
            .map(|own| &own.regression);
        Regression::train(&[rows], Design { start, ridge: RIDGE, ..design }, &mut Threads(session))
    }

    fn continuation(
        &self,
        stage: usize,
        form: Form,
        regression: Regression,
        means: Columns<'_>,
        Weighted { visits, weights, .. }: &Weighted,
    ) -> Continuation {
        let range = |column: &[f64]| {
            column
                .iter()
                .fold([f64::MAX, f64::MIN], |[low, high], own| [low.min(*own), high.max(*own)])
        };
        let limits =
            means.iter().filter(|_| !self.model.stages[stage].is_total).map(range).collect();
        let moments = |column: &[f64]| {
            let finite =
                Vec::from_iter(column.iter().map(|own| if own.is_finite() { *own } else { 0.0 }));
            let mean = mcco_simd::dot(&finite, weights) / mcco_simd::sum(weights);
            [mean, spread(&finite, weights)]
                .map(|own| if own.is_finite() { own } else { 0.0 })
                .into()
        };
        let (centers, spreads) =
            visits.choices.view().iter().map(moments).unzip::<f64, f64, _, _>();
        Continuation { form, regression, limits, centers, spreads }
    }

    /// Raises the fit's size to that of the inner values on some of the best paths.
    fn note_size(
        &self,
        stage: usize,
        fit: &Continuation,
        Weighted { visits, weights, .. }: &Weighted,
        fitted: &mut Fitted,
    ) {
        let site = self.model.site(stage);
        let kept = gathered(
            visits.kept.view(),
            [0].into_iter().chain((0..weights.len()).filter(|&row| weights[row] > 0.5).take(30)),
        );
        let rows = kept.view().rows();
        let mut inner = Batch::zeros(rows, site.choice.inner);
        let groups = Vec::from_iter(0..rows as u32);
        fit.prospect(kept.view().split(site.choice.outer).0).write(
            site,
            kept.view(),
            &groups,
            inner.view_mut(),
        );
        let mut sizes = Vec::from_iter(inner.view().column(0).iter().map(|own| own.abs()));
        sizes.sort_by(f64::total_cmp);
        fitted.size = fitted.size.max(sizes[rows / 2].min(1e150));
    }
}

/// What a policy's searches may leave over all stages, which is about half the tolerance.
fn allowance(policy: &Fitted) -> f64 {
    policy.effort.precision * policy.size * policy.stages.len() as f64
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
