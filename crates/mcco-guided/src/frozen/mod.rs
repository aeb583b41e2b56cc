//! F and its gradient on noise that stays the same at every decision, so that a search sees an ordinary function.
//!
//! A fit is good only near the decision at which it was made, so each reading makes its own, on the same paths.

mod trees;

use mcco_engine::{
    Batch, Calls, Error, NoiseLayout, Plan, Proposal, Tracks, can_pool, plan_of_paths, probe_draws,
};
use mcco_estimate::internal::{
    Caution, Fanned, Nested, Prepared, Probe, Sampling, Session, Strategy, Subject, Task,
};
use mcco_estimate::{Family, Tolerance};
use mcco_gradient::{Coupled, Differentiable, Sloped};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::features::Featured;
use crate::paths::Paths;
use crate::strategy::{GuidedStrategy, damaged};
use crate::training::{Recipe, Regime, Start, Training, tabulate};
use crate::{Guide, Guided, Mode};
use trees::Trees;

/// Every threshold of a sample's size.
struct Thresholds {
    /// The trees of the smallest sample: nested, guided, and of a single stage.
    trees: [f64; 3],
    /// Nested trees are fewer if they would take more than so many nodes.
    nested_nodes: f64,
    /// A single stage grows by its fan within this range, since that spreads its noise more evenly.
    single_fans: [u32; 2],
    /// The widest fan of a path. It quiets the value, but not the slopes.
    path_fan: u32,
    /// A sample must meet a rare event about this often. Its own noise then calls for more.
    meetings: f64,
    /// A reading of fewer nodes is not worth sending to an executor.
    remote_nodes: f64,
}

const FROZEN: Thresholds = Thresholds {
    trees: [1024.0, 128.0, 256.0],
    nested_nodes: 2e5,
    single_fans: [4, 4096],
    path_fan: 8,
    meetings: 30.0,
    remote_nodes: 5e5,
};

/// Samples take their streams from rounds that no estimate reaches.
const ROUNDS: u64 = 1 << 48;

/// All that decides which trees a reading draws, but for the decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub plan: Plan,
    guide: Option<Guide>,
    making: Option<(Recipe, Regime)>,
    round: u64,
    /// The size of the value's bias where the sample was tuned, if that is known.
    pub bias: Option<f64>,
    caution: Caution,
}

impl Sample {
    pub fn is_guided(&self) -> bool {
        self.guide.is_some()
    }

    /// Whether its slopes are exactly those of its values.
    pub fn has_exact_slopes(&self) -> bool {
        self.making.is_none()
    }

    /// Its trees, or for a single stage its draws.
    pub fn size(&self) -> f64 {
        let single = self.guide.as_ref().filter(|guide| guide.stages.is_empty());
        self.plan.trees() as f64 * f64::from(single.and_then(|guide| guide.fan).unwrap_or(1))
    }

    /// The same with at least this size, and with noise of this `round`.
    pub fn sized(mut self, size: f64, round: u64) -> Result<Self, Error> {
        let [nested, guided, single] = FROZEN.trees;
        let Caution { paths, chance, .. } = self.caution;
        let meeting = paths.min(FROZEN.meetings / chance) / self.caution.draws_per_tree(&self.plan);
        let size = size.max(meeting.min(1e6));
        let trees = match &mut self.guide {
            Some(guide) if guide.stages.is_empty() => {
                let [least, most] = FROZEN.single_fans;
                let fan = ((size / single) as u32).clamp(least, most).next_power_of_two();
                guide.fan = Some(fan);
                single.max(size / f64::from(fan))
            }
            // Fewer paths would save little beside the fit.
            Some(_) => {
                size.max(guided).max(self.making.map_or(0, |(recipe, _)| recipe.paths / 2) as f64)
            }
            None => {
                let affordable = FROZEN.nested_nodes / self.plan.expected_nodes_per_tree();
                size.max(affordable.min(nested))
            }
        };
        // The groups of a reading must be equal.
        let trees = (trees.clamp(1.0, 1e15) as u64).next_multiple_of(64);
        (self.plan, self.round) = (self.plan.with_trees(trees)?, ROUNDS + round);
        Ok(self)
    }

    /// Those of one reading, without its fit.
    pub fn nodes(&self) -> f64 {
        let fan = self.guide.as_ref().and_then(|guide| guide.fan).unwrap_or(1);
        self.plan.trees() as f64 * self.plan.expected_nodes_per_tree() * f64::from(fan)
    }
}

/// What a worker needs to draw the trees of a reading.
#[derive(Serialize, Deserialize)]
struct Order {
    frozen: Option<Guide>,
    with_slopes: bool,
}

pub struct Frozen<'a> {
    guided: Guided<'a>,
    differentiable: Option<&'a dyn Differentiable>,
    /// How the method is chosen: by nested rules, or else in this mode.
    family: Option<Family>,
    mode: fn(Tolerance) -> Mode,
    draws: Vec<NoiseLayout>,
}

impl<'a> Frozen<'a> {
    /// The problem of `guided` must be the `differentiable` one, if there is one.
    pub fn new(
        guided: Guided<'a>,
        differentiable: Option<&'a dyn Differentiable>,
        family: Option<Family>,
        mode: fn(Tolerance) -> Mode,
    ) -> Result<Self, Error> {
        let draws = probe_draws(guided.featured.problem)?;
        Ok(Self { guided, differentiable, family, mode, draws })
    }

    fn problem(&self) -> &'a dyn Sloped {
        self.guided.featured.problem
    }

    /// Whether single paths have no bias, and miss no listed outcome.
    fn is_linear(&self) -> bool {
        let problem = self.problem();
        let mut nests = usize::from(can_pool(problem))..problem.stages() - 1;
        nests.all(|stage| problem.inner_shape(stage).convex && problem.inner_shape(stage).concave)
            && self.draws.iter().all(|draws| draws.outcomes.is_none_or(|count| count == 1))
    }

    /// Chooses the method as an estimate `at` this decision would. Without a `tolerance` it takes the quickest,
    /// and may not look for rare events. Those that the `earlier` sample followed are followed still.
    pub fn tune(
        &self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        earlier: Option<&Sample>,
        session: &mut Session,
    ) -> Result<Sample, Error> {
        let problem = self.problem();
        let rough = tolerance.unwrap_or(Tolerance::Relative(0.2));
        let nested = |Prepared { plan, bias, caution, .. }| Sample {
            plan,
            guide: None,
            making: None,
            round: 0,
            bias,
            caution,
        };
        if let Some(family) = &self.family {
            let mut strategy =
                Nested { subject: Subject::new(problem), goal: rough.using(family.clone()) };
            return strategy.prepare(at, None, 0, session).map(nested);
        }
        let known = earlier.and_then(|own| own.guide.as_ref()).map(|guide| guide.proposal.clone());
        let mut guide = Guide { proposal: known.unwrap_or_default(), ..Guide::empty() };
        let mut strategy = GuidedStrategy::new(&self.guided, (self.mode)(rough))?;
        let is_single = problem.stages() == 1;
        if is_single || (strategy.may_nest() && self.is_linear()) {
            let probe = |_| Probe::run(Calls { problem, at }, &self.draws, tolerance, 0, session);
            let Probe { proposal, steered, .. } =
                tolerance.map(probe).transpose()?.unwrap_or_default();
            guide.proposal =
                Some(proposal).filter(|own: &Proposal| !own.is_empty()).unwrap_or(guide.proposal);
            if is_single || guide.proposal.is_empty() {
                let prepared = Prepared {
                    bias: Some(0.0),
                    caution: steered,
                    ..plan_of_paths(problem, 1)?.into()
                };
                return Ok(Sample { guide: is_single.then_some(guide), ..nested(prepared) });
            }
        }
        strategy.chosen = Some(self.paths(problem, guide));
        let prepared = strategy.prepare_walk(at, None, 0, session)?;
        let (making, mut guide) = (strategy.making, strategy.into_guide());
        // A narrow fan would bias a summary that is not linear.
        let is_linear = (0..problem.stages() - 1).all(|stage| problem.summary(stage).is_linear());
        if let Some(guide) = guide.as_mut().filter(|_| is_linear && self.guided.fan.is_none()) {
            guide.fan = guide.fan.map(|fan| fan.min(FROZEN.path_fan));
        }
        Ok(Sample { making: making.filter(|_| guide.is_some()), guide, ..nested(prepared) })
    }

    fn paths<'b>(&self, problem: &'b dyn Sloped, guide: Guide) -> Paths<'b>
    where
        'a: 'b,
    {
        let features = self.guided.featured.features;
        Paths {
            featured: Featured { problem, features, is_lean: guide.is_lean(features) },
            guide,
            draws: self.draws.clone(),
            tracks: Tracks::Tangent,
            bracketed: false,
            keeps_leaves: false,
            sums_effects: false,
            lag: Vec::new(),
        }
    }

    fn refit(
        &self,
        sample: &Sample,
        at: &[f64],
        session: &mut Session,
    ) -> Result<Option<Guide>, Error> {
        let (Some(guide), Some((recipe, regime))) = (&sample.guide, sample.making) else {
            return Ok(sample.guide.clone());
        };
        let featured = Featured {
            is_lean: guide.is_lean(self.guided.featured.features),
            ..self.guided.featured
        };
        let mut training = Training {
            featured,
            at,
            draws: &self.draws,
            proposal: &guide.proposal,
            recipe,
            seed: session.seed(),
            round: [sample.round, 0],
            earlier: Some(Start::new(guide, mcco_fit::Retraining::Full)),
            regime,
        };
        let mut fitted = match guide.exact {
            true => tabulate(featured, at, &self.draws, session)?,
            false => training.run(session)?,
        };
        // A table may have grown too large, or the leading features may no longer do.
        if fitted.is_none() {
            let recipe =
                if guide.exact { Recipe { degree: 2, paths: 2048, ..recipe } } else { recipe };
            fitted = Training { featured: featured.with_all(), earlier: None, recipe, ..training }
                .run(session)?;
        }
        Ok(fitted.map(|own| Guide { fan: guide.fan, ..own }))
    }

    /// Lends `work` the trees that an order asks for.
    fn lend<T>(
        &self,
        Order { frozen: guide, with_slopes }: Order,
        work: impl FnOnce(Subject<'_>, &Trees<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let differentiable = self.differentiable.filter(|_| with_slopes);
        // Fitting the gradient as well would cost a fit for each entry of the decision.
        let is_swept = guide.as_ref().is_some_and(|own| !own.stages.is_empty());
        let coupled = differentiable
            .filter(|_| !is_swept)
            .map(Coupled::new)
            .transpose()?
            .map(Coupled::with_value);
        let problem = coupled.as_ref().map_or(self.problem(), |own| own);
        let swept = differentiable.filter(|_| is_swept);
        let paths = guide
            .map(|guide| Paths { keeps_leaves: swept.is_some(), ..self.paths(problem, guide) });
        let trees = Trees { swept: paths.as_ref().zip(swept) };
        let guidance = paths.as_ref().map(|own| own as _);
        work(Subject { guidance, statistic: Some(&trees), ..Subject::new(problem) }, &trees)
    }

    /// A column for the value, and one for each slope if they are wanted and to be had. The first row has the
    /// means, and each other a typical error.
    pub fn read(
        &self,
        sample: &Sample,
        at: &[f64],
        with_slopes: bool,
        session: &mut Session,
    ) -> Result<Batch, Error> {
        let order = Order { frozen: self.refit(sample, at, session)?, with_slopes };
        let is_remote = sample.nodes() >= FROZEN.remote_nodes;
        let prepared = Prepared {
            fanned: order.frozen.as_ref().map(|guide| Fanned::plain(guide.fan.unwrap_or(1), false)),
            state: if is_remote { json!(order) } else { json!(null) },
            ..sample.plan.clone().into()
        };
        self.lend(order, |subject, trees| {
            let mut sampling = Sampling::start(subject, prepared, at, sample.round, session)?;
            sampling.forest = sampling.forest.in_even_blocks(subject.problem);
            let end = sampling.forest.blocks().end;
            match is_remote {
                true => sampling.advance_anywhere(subject, end, session, &mut |_, _| {}),
                false => sampling.advance(subject, end, session, &mut |_, _| {}),
            }?;
            trees.read(sampling.readout(subject), &sampling.tally.total())
        })
    }

    /// Whether an executor's task is part of a reading.
    pub fn is_own(task: &Task) -> bool {
        task.state().get("frozen").is_some()
    }

    pub fn work(&self, task: Task) -> Result<String, Error> {
        self.lend(Order::deserialize(task.state()).map_err(damaged)?, |subject, _| {
            task.run(subject)
        })
    }
}
