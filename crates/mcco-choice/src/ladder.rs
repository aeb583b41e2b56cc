//! Tightens the fit and the fan, a step at a time, until a trial shows the gap to be small enough.

use crate::fitted::{Fitted, Horizon};
use mcco_guided::Answer;
use std::sync::Arc;

use mcco_engine::{Calls, Draw, Error, Proposal, Purpose, Tracks, plan_of_paths};
use mcco_estimate::internal::{
    Accuracy, Caution, Estimand, Probe, Sampling, Session, Statistic, Subject,
};
use mcco_estimate::{Parameter, Rung, Tolerance};
use serde::{Deserialize, Serialize};

use crate::search::Effort;
use crate::training::{Recipe, Training};
use crate::trees::{Design, Trees};
use crate::{Outline, Policy, Stage, Staged};

/// Every threshold of the tuning.
struct Thresholds {
    budget_share: f64,
    /// The trees of a trial, with a grid and without, and the policy's paths in each.
    trial_trees: [u64; 2],
    trial_paths: usize,
    /// From this fan on, a tree has half as many.
    wide_fan: u32,
    /// A trial passes if its bias takes at most this share of the tolerance.
    accepted: f64,

    /// A step has paid if it leaves at most this share of the bias. So many in a row that do not are the last: if the fan may
    /// grow too, and if the fit is the only lever.
    paying: f64,
    most_fruitless: [u32; 2],
    /// Policies whose values differ by less than this share are alike.
    rounding: f64,
    /// Below this level, a policy that leads to a state without a value may just be too rough.
    forgiven_level: u32,
    /// A larger fan that leaves this share is taken back.
    idle: f64,
    /// Rollouts are dear, so the first levels of a fit with units get no trial while its value moves by so many tolerances.
    moving: f64,
    most_untried: u32,
    /// For means with choices, and for other models. The fan of other summaries than means grows fourfold while the bias is so many tolerances.
    first_fans: [u32; 2],
    most_fans: [u32; 2],
    far: f64,
    most_level: u32,
    /// All searches of a path may leave this share of the tolerance, or this much less where derivatives are taken.
    search_share: f64,
    for_derivatives: f64,
    /// A main run should take about so many trees, with at most so many paths in each.
    main_trees: f64,
    most_paths: f64,
    /// Paths that cost this share of the gap's are worth having, since a small error is believed sooner.
    cheap_share: f64,
    /// Where it needs more paths than this, larger fans are tried.
    many_paths: f64,
    /// Rare events that so many plain paths meet need no proposal.
    plain_paths: f64,
    /// The probe follows an endless model for at most so many stages.
    probed_stages: usize,
}

const THRESHOLDS: Thresholds = Thresholds {
    budget_share: 0.6,
    trial_trees: [8, 16],
    trial_paths: 16,
    wide_fan: 512,
    accepted: 0.55,

    paying: 0.75,
    most_fruitless: [6, 2],
    rounding: 1e-3,
    forgiven_level: 3,
    idle: 0.93,
    moving: 10.0,
    most_untried: 4,
    first_fans: [8, 16],
    far: 2.0,
    most_fans: [1024, 16_384],
    most_level: 10,
    search_share: 0.5,
    for_derivatives: 0.02,
    main_trees: 40.0,
    cheap_share: 0.15,
    many_paths: 1500.0,
    most_paths: 1024.0,
    plain_paths: 512.0,
    probed_stages: 400,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Lever {
    #[default]
    Fit,
    Fan,
}

/// How far the tuning has come.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub level: u32,
    lever: Lever,
    proposal: Proposal,
    /// What the latest probe left in doubt.
    pub caution: Caution,
    pub rungs: Vec<Rung>,
}

/// What a trial showed, in shares of the tolerance, of the answer that is worst in each respect.
#[derive(Clone, Copy, Debug)]
struct Trial {
    bias: f64,
    error: f64,
    /// What the policy earns, with the sign that makes more better. It has no meaning unless there is one side.
    earned: Option<Answer>,
}

impl Trial {
    fn new(answers: &[Accuracy], tolerance: Tolerance, earned: Option<Answer>) -> Self {
        let worst = |figure: fn(&Accuracy) -> f64| {
            let share =
                |own: &Accuracy| figure(own) / tolerance.for_size(own.size).max(f64::MIN_POSITIVE);
            answers.iter().map(share).fold(0.0, f64::max)
        };
        Self {
            // What the rival shows of a derivative's bias is largely noise.
            bias: worst(|own| {
                own.bias.unwrap_or(0.0)
                    - if own.kind == Estimand::Derivative { 2.0 * own.bias_error } else { 0.0 }
            }),
            error: worst(|own| own.error),
            earned,
        }
    }

    /// Whether its policy surely earns more than the `other`'s, whatever their gaps claim.
    fn beats(self, other: Self) -> bool {
        let is_sure = |(own, other): (Answer, Answer)| {
            own.value - other.value
                > 4.0 * libm::hypot(own.std_error, other.std_error)
                    + own.bias
                    + other.bias
                    + THRESHOLDS.rounding * own.value.abs()
        };
        self.earned.zip(other.earned).is_some_and(is_sure)
    }

    fn passes(self) -> bool {
        self.bias <= THRESHOLDS.accepted
    }
}

/// The fewest paths in a tree.
fn trial_paths(design: &Design, has_formulas: bool) -> usize {
    THRESHOLDS.trial_paths >> u32::from(has_formulas && design.fan >= THRESHOLDS.wide_fan)
}

/// The lever to pull after this `trial`, which pulling the `last` one led to from an `earlier` trial.
fn next_lever(last: Lever, earlier: Option<Trial>, trial: Trial, has_noisy_fans: bool) -> Lever {
    match (last, earlier) {
        // A larger fan needs no finer fit, so it is tried first where it is likely to help.
        (_, None) if has_noisy_fans => Lever::Fan,
        (_, None) => Lever::Fit,
        (_, Some(earlier))
            if trial.bias <= THRESHOLDS.paying * earlier.bias || trial.beats(earlier) =>
        {
            last
        }
        (Lever::Fit, _) => Lever::Fan,
        (Lever::Fan, _) => Lever::Fit,
    }
}

pub(crate) struct Ladder<'a, 'p> {
    pub staged: &'a Staged,
    pub parameters: &'a [Parameter],
    pub at: &'p [f64],
    pub tolerance: Tolerance,
    /// Set if the user chose it.
    pub fan: Option<u32>,
    pub progress: &'p mut Progress,
    /// The best so far. A ladder that starts with one goes on from it.
    pub best: Option<Trees<'a>>,
}

impl<'a> Ladder<'a, '_> {
    /// Says whether a trial passed.
    pub fn run(&mut self, session: &mut Session) -> Result<bool, Error> {
        let is_first = self.best.is_none();
        let has_passed = self.climb_and_probe(session)?;
        if has_passed && is_first {
            self.try_bound(session)?;
        }
        Ok(has_passed)
    }

    /// What a rare event costs depends on the policy, so the probe comes last. If it finds any, the fit starts again with them.
    pub fn climb_and_probe(&mut self, session: &mut Session) -> Result<bool, Error> {
        let has_passed = self.climb_within_budget(session)?;
        let Some(gap) = self.best.as_ref().and_then(Trees::gap) else { return Ok(has_passed) };
        let mut followed = gap.followed(1);
        if gap.model.cycle.is_some() {
            followed.model.len = gap.model.len.min(THRESHOLDS.probed_stages);
        }
        let (calls, layouts, round) = (
            Calls { problem: &followed, at: self.at },
            followed.layouts(),
            self.progress.level.into(),
        );
        let probe = match has_passed
            && self.parameters.is_empty()
            && self.staged.stages.iter().all(Stage::is_affine)
        {
            true => Probe::within(
                calls,
                &layouts,
                self.tolerance.for_size(gap.policy.value),
                round,
                session,
            ),
            false => Probe::run(calls, &layouts, Some(self.tolerance), round, session),
        };
        let Probe { proposal, steered, plain } =
            probe.map_err(|error| error.later_by(self.staged.stages[0].index))?;
        let is_followed = !self.progress.proposal.is_empty();
        self.progress.caution = if is_followed { steered } else { plain };
        if is_followed || proposal.is_empty() || plain.paths <= THRESHOLDS.plain_paths {
            return Ok(has_passed);
        }
        (self.progress.proposal, self.progress.lever) = (proposal, Lever::Fit);
        self.progress.level -= 1;
        let outcome = self.climb_within_budget(session);
        if self
            .best
            .as_ref()
            .and_then(Trees::gap)
            .is_some_and(|gap| !gap.policy.proposal.is_empty())
        {
            self.progress.caution = steered;
        }
        outcome
    }

    fn either(&self, fans: [u32; 2]) -> u32 {
        let model = self.staged.at(self.at);
        fans[usize::from(model.has_formulas() || !model.has_choices())]
    }

    /// Has the best trees prove their bracket through the summaries, if that is sound and costs little. It is not tried again
    /// for trees that are to replace others, since a rare error may have grown without bound in those.
    fn try_bound(&mut self, session: &mut Session) -> Result<(), Error> {
        let model = self.staged.at(self.at);
        let is_sound = model.has_formulas() && model.bend().is_some() && !model.has_choices();
        let Some(best) = self.best.clone().filter(|_| is_sound && self.parameters.is_empty())
        else {
            return Ok(());
        };
        let bound = Trees {
            design: Design { is_bound: true, ..Design::clone(&best.design) }.into(),
            ..best
        };
        let tried = session.within(THRESHOLDS.budget_share, f64::INFINITY, |session| {
            self.try_out(&bound, session)
        });
        match tried {
            Ok(Some((trial, _))) if trial.bias + trial.error <= THRESHOLDS.accepted => {
                let last = self.progress.rungs.len() - 1;
                self.progress
                    .rungs
                    .iter_mut()
                    .enumerate()
                    .for_each(|(place, rung)| rung.chosen = place == last);
                self.best = Some(bound);
            }
            Ok(_) | Err(Error::Call { .. } | Error::NonFinite { .. }) => {}
            Err(other) => return Err(other),
        }
        Ok(())
    }

    /// If its share of the budgets runs out, the best so far stays.
    fn climb_within_budget(&mut self, session: &mut Session) -> Result<bool, Error> {
        Ok(session.within(THRESHOLDS.budget_share, f64::INFINITY, |session| self.climb(session))?
            == Some(true))
    }

    fn climb(&mut self, session: &mut Session) -> Result<bool, Error> {
        let model = self.staged.at(self.at);
        let mut latest = match &self.best {
            Some(best) => Design { is_bound: false, ..Design::clone(&best.design) },
            None => {
                let fan = self.fan.unwrap_or(self.either(THRESHOLDS.first_fans));
                Design::new(Policy::Fitted(self.train(None, fan, session)?), fan)
            }
        };
        let (mut earlier, mut best, mut fruitless) = (None::<Trial>, None::<Trial>, 0);
        while fruitless < THRESHOLDS.most_fruitless[usize::from(self.fan.is_some())] {
            let before = latest.policy.expected();
            if !self.pull(&mut latest, earlier, session)? {
                break;
            }
            let mut trees = Trees {
                staged: self.staged,
                parameters: self.parameters,
                at: self.at.to_vec(),
                design: latest.clone().into(),
            };
            if self.progress.rungs.is_empty() {
                self.best = Some(trees.clone());
                let value = latest.policy.expected();
                let is_moving =
                    (value - before).abs() > THRESHOLDS.moving * self.tolerance.for_size(value);
                // A jump leaves narrow peaks in the inner values, which the coarsest grid is likely to miss.
                let has_jumps = model.stages.iter().any(|stage| stage.choice.has_jumps);
                let is_early = if model.has_grid() {
                    has_jumps && self.progress.level < 2
                } else {
                    is_moving
                        && self.progress.level < THRESHOLDS.most_untried
                        && Recipe::new(model, self.progress.level, latest.fan).units > 0
                };
                if is_early {
                    continue;
                }
            }
            let (trial, answers) = match self.try_out(&trees, session) {
                Err(Error::Call { .. } | Error::NonFinite { .. })
                    if self.progress.level < THRESHOLDS.forgiven_level =>
                {
                    self.progress.lever = Lever::Fit;
                    continue;
                }
                outcome => outcome?,
            };
            let is_worse = best.is_some_and(|best| best.beats(trial));
            let improves = |share: f64| {
                !is_worse
                    && best.is_none_or(|best| trial.beats(best) || trial.bias <= share * best.bias)
            };
            fruitless = if improves(THRESHOLDS.paying) { 0 } else { fruitless + 1 };
            if improves(1.0) {
                self.size(&mut trees, trial, &answers, session)?;
                (best, self.best) = (Some(trial), Some(trees));
                let last = self.progress.rungs.len() - 1;
                self.progress
                    .rungs
                    .iter_mut()
                    .enumerate()
                    .for_each(|(place, rung)| rung.chosen = place == last);
                if trial.passes() {
                    return Ok(true);
                }
            }
            // No fit helps where the paths cannot be long enough.
            if self.progress.level >= THRESHOLDS.forgiven_level
                && matches!(&latest.policy, Policy::Fitted(own) if Horizon::is_too_near(model, own))
            {
                break;
            }
            let last = self.progress.lever;
            self.progress.lever = next_lever(
                last,
                earlier,
                trial,
                latest.policy.has_noisy_tables() || model.has_formulas(),
            );
            if last == Lever::Fan
                && earlier.is_some_and(|own| trial.bias > THRESHOLDS.idle * own.bias)
            {
                latest.fan /= 2;
            }
            // A pass can make things worse, and its policy would then mislead the next.
            if let Some(best) = self.best.as_ref().filter(|_| is_worse) {
                (latest, self.progress.lever) = (Design::clone(&best.design), Lever::Fit);
            }
            earlier = Some(trial);
        }
        Ok(false)
    }

    /// Pulls the lever that is due, or else the other. Says whether there was one left.
    fn pull(
        &mut self,
        design: &mut Design,
        last: Option<Trial>,
        session: &mut Session,
    ) -> Result<bool, Error> {
        let may_widen = self.fan.is_none()
            && design.fan < self.either(THRESHOLDS.most_fans)
            && !self.staged.at(self.at).is_certain();

        if self.progress.lever == Lever::Fan && may_widen {
            design.fan *= 2;
            if let (Policy::Fitted(policy), true) =
                (&mut design.policy, self.staged.at(self.at).has_formulas())
            {
                if last.is_some_and(|own| own.bias > THRESHOLDS.far) {
                    design.fan = (2 * design.fan).min(THRESHOLDS.most_fans[1]);
                }
                *policy = self.train(Some(policy), design.fan, session)?;
            }
        } else if let (Policy::Fitted(policy), true) =
            (&mut design.policy, self.progress.level < THRESHOLDS.most_level)
        {
            self.progress.lever = Lever::Fit;
            self.progress.level += 1;
            let finer = self.train(Some(policy), design.fan, session)?;
            design.rival =
                Some(std::mem::replace(policy, finer)).filter(|_| !self.parameters.is_empty());
        } else {
            return Ok(false);
        }
        (design.paths, design.widening) =
            (trial_paths(design, self.staged.at(self.at).has_formulas()), 1);
        design.derivative_paths = vec![design.paths; self.parameters.len()];
        Ok(true)
    }

    fn train(
        &self,
        earlier: Option<&Fitted>,
        fan: u32,
        session: &mut Session,
    ) -> Result<Fitted, Error> {
        let model = self.staged.at(self.at);
        let usual = Tolerance::default().for_size(1.0);
        let precision = |fitted: Option<&Fitted>| {
            let share = fitted
                .map_or(usual, |own| self.tolerance.for_size(own.value) / own.size)
                .min(usual)
                .max(1e-9);
            let finer = if self.parameters.is_empty() || fitted.is_none() {
                1.0
            } else {
                THRESHOLDS.for_derivatives
            };
            THRESHOLDS.search_share * finer * share / model.length()
        };
        let effort = Effort {
            level: earlier.map_or(0, |own| own.effort.level),
            precision: precision(earlier),
        };
        let level = self.progress.level;
        session.begin("fitting", None);
        let mut fitted = Training {
            model,
            recipe: Recipe::new(model, level, fan),
            earlier,
            effort,
            proposal: &self.progress.proposal,
            round: level.into(),
        }
        .run(session)?;
        fitted.effort.precision = precision(Some(&fitted));
        let noise = Purpose::Pilot.noise(session.seed(), [1, level.into()], 0);
        fitted.horizon =
            session.guarded(|guard| Horizon::find(model, &fitted, noise.clone(), guard))?;
        Ok(fitted)
    }

    /// All trials of a run meet the same noise, which no main run does.
    fn try_out(
        &mut self,
        trees: &Trees<'_>,
        session: &mut Session,
    ) -> Result<(Trial, Vec<Accuracy>), Error> {
        let model = self.staged.at(self.at);
        let trees = &Trees {
            design: Design { is_even: true, ..Design::clone(&trees.design) }.into(),
            ..trees.clone()
        };
        let outline = Outline::new(self.staged);
        let subject = Subject { statistic: Some(trees), ..Subject::new(&outline) };
        let count = if trees.is_exact() {
            2
        } else {
            THRESHOLDS.trial_trees[usize::from(!model.has_grid())]
        };
        let mut sampling = Sampling::start(
            subject,
            plan_of_paths(&outline, count)?.into(),
            self.at,
            u32::MAX.into(),
            session,
        )?;
        let total = sampling.finish(subject, session)?;
        let (finding, answers) = trees.find(sampling.readout(subject), &total)?;
        let recipe = Recipe::new(model, self.progress.level, trees.design.fan);
        let mut rung = Rung::default();
        rung.fan = trees.design.fan;
        rung.degree = 2;
        rung.units = recipe.units as u32;
        rung.knots = recipe.knots as u32;
        rung.training_paths = recipe.paths as u64;
        rung.variance = finding.trees.variance() * trees.design.paths as f64;
        rung.width = 2.0 * finding.bias.unwrap_or(0.0);
        rung.proven = trees.is_proven();
        self.progress.rungs.push(rung);
        let is_one_sided =
            model.has_choices() && model.stages.iter().all(|stage| stage.side != -model.side());
        let mut earned = trees.policy_value(&total);
        earned.value *= model.side();
        Ok((Trial::new(&answers, self.tolerance, is_one_sided.then_some(earned)), answers))
    }

    /// Gives a tree enough of the policy's paths for a main run of few trees. If that takes many, larger fans may serve better.
    fn size(
        &self,
        trees: &mut Trees<'_>,
        trial: Trial,
        answers: &[Accuracy],
        session: &mut Session,
    ) -> Result<(), Error> {
        let Some(gap) = trees.gap().filter(|_| !trees.is_exact()) else { return Ok(()) };
        let fewest = trees.design.paths;
        let tried = THRESHOLDS.trial_trees[usize::from(!gap.model.has_grid())] as usize * fewest;
        let mut needed = tried as f64 * (trial.error / THRESHOLDS.paying.max(trial.bias)).powi(2);
        let mut widening = 1;
        let seed = session.seed();
        let mut variance = |widening: u32| {
            let followed = gap.followed(gap.fan * widening);
            let tracks = session.guarded(|guard| {
                followed.walk(
                    tried,
                    1,
                    &mut Draw { noise: Purpose::Pilot.noise(seed, [0, 0], 0), guard },
                )
            })?;
            Ok::<_, Error>(
                mcco_fit::spread(tracks.view().column(Tracks::Main.middle()), &vec![1.0; tried])
                    .powi(2),
            )
        };
        let mut latest = None;

        while trial.passes()
            && self.parameters.is_empty()
            && self.fan.is_none()
            && needed > THRESHOLDS.many_paths
            && gap.fan * widening < self.either(THRESHOLDS.most_fans)
        {
            let before = latest.map_or_else(|| variance(widening), Ok)?;
            let after = variance(2 * widening)?;
            if 2.0 * after >= before {
                break;
            }
            (needed, widening, latest) = (needed * after / before, 2 * widening, Some(after));
        }
        let paths_for = |answer: &Accuracy, cheap: f64| {
            let share = Trial::new(std::slice::from_ref(answer), self.tolerance, None).error
                / trial.error.max(f64::MIN_POSITIVE);
            let needed = needed * share * share / THRESHOLDS.main_trees;
            (needed.max(cheap).min(THRESHOLDS.most_paths) as usize)
                .max(fewest)
                .next_multiple_of(fewest)
        };

        let paths =
            paths_for(&answers[0], THRESHOLDS.cheap_share * gap.cost() / f64::from(widening));
        let design = Arc::make_mut(&mut trees.design);
        design.paths = paths;
        design.derivative_paths =
            answers[1..].iter().map(|answer| paths_for(answer, 0.0)).collect();
        design.widening = widening;
        design.is_even = trial.passes();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lever_is_pulled_while_it_pays() {
        let trial = |bias| Trial { bias, error: 1.0, earned: None };
        let after = |last, earlier| next_lever(last, Some(trial(earlier)), trial(2.0), true);
        assert_eq!(
            [after(Lever::Fit, 4.0), after(Lever::Fit, 2.1), after(Lever::Fan, 2.1)],
            [Lever::Fit, Lever::Fan, Lever::Fit]
        );
        assert!(trial(0.5).passes() && !trial(0.8).passes());
    }
}
