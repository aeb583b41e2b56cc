//! Several similar problems as one run, whose trees all share their noise.

use mcco_engine::{Batch, Draw, Purpose, Walker};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::stopping::fewest_trees;
use super::{Strategy, estimate_by};
use crate::probe::Caution;
use crate::sampling::{
    Accuracy, Fanned, Finding, Moments, Outcome, Prepared, Readout, Sampling, Statistic, Subject,
    TreeSize,
};
use crate::session::Session;
use crate::{Columns, Error, InvalidInput, Plan, Rule, Tolerance};

/// A tree is one tree of each member.
pub struct SideBySide<'s> {
    /// Each has a name for warnings.
    members: Vec<(String, &'s mut dyn Strategy)>,
    /// One for each, once they are prepared.
    parts: Vec<Part>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    /// Its trees are counted in the whole run's tally, and not here.
    sampling: Sampling,
    /// The numbers that one of them yields.
    width: usize,
}

impl<'s> SideBySide<'s> {
    /// There must be at least one member, and all must have one tolerance or one number of trees.
    pub fn new(members: Vec<(String, &'s mut dyn Strategy)>) -> Self {
        Self { members, parts: Vec::new() }
    }

    /// Gives the outcome of the whole, whose values are the first member's, and that of each member.
    ///
    /// # Errors
    /// If the run of any member fails.
    pub fn run(mut self, session: &mut Session) -> Result<(Outcome, Vec<Outcome>), Error> {
        let mut whole = estimate_by(&mut self, session)?;
        whole.warnings.clone_from(&session.warnings);
        let run = &whole.estimate.run;
        let of_member = |(strategy, part, totals): (&dyn Strategy, &Part, Moments)| {
            let mut own =
                part.sampling.outcome_of(totals, strategy.subject(), run.status, session)?;
            own.estimate.run.tolerance = run.tolerance;
            Ok(own)
        };
        let each = self.shares(&whole.totals).map(of_member).collect::<Result<_, Error>>()?;
        Ok((whole, each))
    }

    /// Each member with its own columns.
    fn shares(&self, total: &Moments) -> impl Iterator<Item = (&dyn Strategy, &Part, Moments)> {
        self.members.iter().zip(&self.parts).scan(0, move |end, ((_, strategy), part)| {
            *end += part.width;
            Some((&**strategy as _, part, total.columns(*end - part.width..*end)))
        })
    }

    /// What the run as a whole must know of its parts.
    fn as_one(&self) -> Prepared {
        let all = || self.parts.iter().map(|part| &part.sampling);
        let improvable = all()
            .any(|own| own.forest.fanned.map_or(own.bias.is_some(), |fanned| fanned.improvable));
        let exact = self.samplings().all(|(subject, own)| own.forest.is_exact(subject.problem));
        let paths = all().map(|own| own.caution.paths).fold(0.0, f64::max);
        let gravity = |own: &&Sampling| (own.caution.flaw.is_some(), own.caution.paths == paths);
        let caution = all().max_by_key(gravity).map(|own| own.caution).unwrap_or_default();
        Prepared {
            state: json!(self.parts),
            fanned: Some(Fanned { improvable, exact, ..Fanned::plain(1, false) }),
            caution: Caution { paths, ..caution },
            ..self.parts[0].sampling.forest.plan.clone().into()
        }
    }

    fn samplings(&self) -> impl Iterator<Item = (Subject<'_>, &Sampling)> {
        self.members.iter().zip(&self.parts).map(|(own, part)| (own.1.subject(), &part.sampling))
    }
}

/// So many of a forest's trees, on the noise of `draw`.
fn grow(
    subject: Subject<'_>,
    sampling: &Sampling,
    rows: usize,
    draw: &mut Draw<'_>,
) -> Result<Batch, Error> {
    let forest = &sampling.forest;
    let mut walker = subject.walker(&forest.at, forest.plan.rules());
    forest.fanned.inspect(|fanned| walker.set_fan(fanned.size));
    let (stage, parents) = (forest.plan.first_stage(), Batch::repeated(&sampling.root, rows));
    let Some(statistic) = subject.statistic else {
        return walker.draw(stage, parents.view(), draw).map(Batch::from);
    };
    let mut yields = Batch::default();
    statistic.grow(&mut walker, stage, parents.view(), draw, &mut yields).map(|()| yields)
}

/// Trees share their noise only if they have one shape, so each takes the largest fan or rules of its like.
fn align(all: &mut [Prepared]) -> Result<(), InvalidInput> {
    let fans = all.iter().filter_map(|own| own.fanned).filter(|own| !own.exact);
    let widest = fans.map(|own| own.size).max().unwrap_or(1);
    let trees = all.iter().map(|own| own.plan.trees()).max().unwrap_or(1);
    let nested =
        Vec::from_iter(all.iter().filter(|own| own.fanned.is_none()).map(|own| own.plan.clone()));
    let most_children = |rule: &&Rule| u128::from(rule.base()) << rule.max_level().unwrap_or(63);
    for own in all {
        let mut rules = own.plan.rules().to_vec();
        let is_alike = |plan: &&Plan| {
            plan.pooled_root() == own.plan.pooled_root()
                && plan.rules().len() == own.plan.rules().len()
        };
        match &mut own.fanned {
            Some(fanned) if fanned.exact => {}
            Some(fanned) => fanned.size = widest,
            None => {
                for (stage, rule) in rules.iter_mut().enumerate() {
                    let offered = nested.iter().filter(is_alike).map(|plan| &plan.rules()[stage]);
                    *rule = offered.max_by_key(most_children).unwrap_or(rule).clone();
                }
            }
        }
        own.plan = if own.plan.pooled_root() {
            Plan::pooled(trees, rules)
        } else {
            Plan::new(trees, rules)
        }?;
    }
    Ok(())
}

impl Statistic for SideBySide<'_> {
    fn grow(
        &self,
        _: &mut Walker<'_>,
        _: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let (rows, noise) = (parents.rows(), draw.fork());
        let mut rest = out.reshape(rows, self.parts.iter().map(|part| part.width).sum());
        for (subject, sampling) in self.samplings() {
            let own = grow(
                subject,
                sampling,
                rows,
                &mut Draw { noise: noise.clone(), guard: draw.guard },
            )?;
            let mut columns;
            (columns, rest) = rest.split(own.view().width());
            columns.as_mut_slice().copy_from_slice(own.view().as_slice());
        }
        Ok(())
    }

    fn find(&self, _: Readout<'_>, total: &Moments) -> Result<(Finding, Vec<Accuracy>), Error> {
        let (mut findings, mut answers) = (Vec::new(), Vec::new());
        for ((strategy, Part { sampling, .. }, totals), (name, _)) in
            self.shares(total).zip(&self.members)
        {
            let (finding, own) = sampling.measure(strategy.subject(), &totals)?;
            let is_exact = sampling.forest.is_exact(strategy.subject().problem);
            let named = |own: Accuracy| {
                Accuracy { all_equal: own.all_equal && !is_exact, ..own }.within(name)
            };
            answers.extend(own.into_iter().map(named));
            findings.push(finding);
        }
        Ok((findings.swap_remove(0), answers))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let forests = || self.parts.iter().map(|part| &part.sampling.forest);
        let (per_block, is_even) = forests().map(|forest| forest.block_shape()).min()?;
        Some(TreeSize {
            nodes: forests().map(|forest| forest.nodes_per_tree()).sum(),
            scenarios: forests().map(|forest| forest.scenarios_per_tree()).sum(),
            per_block,
            is_even,
        })
    }

    fn draws_per_tree(&self) -> f64 {
        let each = self
            .samplings()
            .map(|(subject, _)| subject.statistic.map_or(1.0, |own| own.draws_per_tree()));
        each.fold(f64::INFINITY, f64::min)
    }

    fn fewest_trees(&self) -> Option<u64> {
        self.samplings().map(|(subject, own)| fewest_trees(subject, &own.forest) as u64).max()
    }
}

impl Strategy for SideBySide<'_> {
    fn subject(&self) -> Subject<'_> {
        let statistic = (!self.parts.is_empty()).then_some(self as _);
        Subject { statistic, ..self.members[0].1.subject() }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.members[0].1.tolerance()
    }

    fn describe(&self) -> Value {
        let each = self.members.iter().map(|(name, own)| (name, own.describe()));
        json!({ "over": Vec::from_iter(each) })
    }

    /// Each member starts from the one before it. The member with too much bias is not known here, so all are refined.
    fn prepare(
        &mut self,
        _: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let (mut all, mut decisions) = (Vec::<Prepared>::new(), Vec::new());
        for (_, strategy) in &mut self.members {
            if let Some(neighbour) = all.last().filter(|_| round == 0) {
                strategy.start_from(&neighbour.state);
            }
            let at = session.decision(strategy.subject().problem)?;
            all.push(strategy.prepare(&at, tolerance, round, session)?);
            decisions.push(at);
        }
        align(&mut all)?;
        let part = |(strategy, (prepared, at)): (&dyn Strategy, (Prepared, Vec<f64>))| {
            let subject = strategy.subject();
            let mut sampling = Sampling::start(subject, prepared, &at, round, session)?;
            sampling.forest.open_ended = strategy.tolerance().is_some();
            let noise = Purpose::Probe.noise(session.seed(), [5, round], 0);
            let one = session.guarded(|guard| {
                grow(subject, &sampling, 1, &mut Draw { noise: noise.clone(), guard })
            })?;
            Ok(Part { sampling, width: one.view().width() })
        };
        let strategies = self.members.iter().map(|own| &*own.1 as &dyn Strategy);
        let parts = strategies.zip(all.into_iter().zip(decisions)).map(part);
        self.parts = parts.collect::<Result<_, Error>>()?;
        Ok(self.as_one())
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let damaged =
            |error| InvalidInput::because("the stored rows", format!("are damaged: {error}"));
        self.parts = Deserialize::deserialize(state).map_err(damaged)?;
        let mut pairs = self.members.iter_mut().zip(&self.parts);
        pairs.try_for_each(|((_, strategy), part)| strategy.restore(&part.sampling.state))
    }

    fn margin(&self) -> f64 {
        self.members.iter().map(|(_, own)| own.margin()).fold(1.0, f64::min)
    }

    fn method(&self) -> Option<&'static str> {
        self.members[0].1.method()
    }
}
