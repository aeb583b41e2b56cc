//! When a run to a tolerance stops. The decisions are pure functions of what its trees show.

use mcco_engine::can_pool;

use crate::probe::{Caution, Flaw};
use crate::sampling::{Accuracy, Estimand, Forest, Subject};
use crate::warning::{Advice, Ending, Warning};
use crate::{Problem, Tolerance};

/// Every threshold and share of the decision to stop.
struct Thresholds {
    /// Guided paths that turn out too biased may be replaced this many times.
    guided_retunes: u32,
    /// A run follows at least this many guided paths, however quiet they are, so that it meets the rarer
    /// flaws of the fit. Those of a summary that rests on few children are rarer still, and large. And
    /// in a difference of means, such as the worth of information, the rare paths may be all that is left.
    fewest_paths: [u64; 3],
    /// Nested sampling draws at least this many nodes, within the two numbers of trees that follow.
    fewest_nodes: f64,
    fewest_trees: [f64; 2],
    /// Samples are kept as long as their bias takes at most this share of the tolerance.
    usable_bias: f64,
    /// A tolerance is plainly out of reach when it needs this many times the budget.
    out_of_reach: f64,
    /// Even then this many nodes are drawn, so that there is something to show.
    token_nodes: f64,
    /// A variance is settled when its relative error is at most this.
    settled_variance: f64,
    /// If that takes more than so many nodes, the tails are too heavy.
    patience_nodes: f64,
    /// Guided paths are quiet but for the rare flaws of the fit, so their variance must settle, unless
    /// their error is below this share of the tolerance.
    negligible_error: f64,
    /// The same for a difference of means that few trees move, such as the worth of news that seldom
    /// changes a choice. The first of those trees to turn up may be far smaller than the next.
    negligible_difference: f64,
    /// The same for the tail of a loss.
    negligible_in_tail: f64,
    /// Equal samples say nothing of their variance, so it takes this many nodes to believe them,
    /// within the two numbers of trees that follow.
    equal_nodes: f64,
    equal_trees: [f64; 2],
    /// Equal samples below this count as 0. A fit is held at 10⁻¹⁰⁰ or more to break ties, and paths
    /// that find nothing leave the rounding of that.
    residue: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    guided_retunes: 3,
    fewest_paths: [512, 4096, 16_384],
    fewest_nodes: 2e5,
    fewest_trees: [200.0, 1e4],
    usable_bias: 0.7,
    out_of_reach: 5.0,
    token_nodes: 2e7,
    settled_variance: 0.2,
    patience_nodes: 1e8,
    negligible_error: 0.2,
    negligible_difference: 0.002,
    negligible_in_tail: 0.5,
    equal_nodes: 1e7,
    equal_trees: [200.0, 1e5],
    residue: 1e-100,
};

/// The fewest guided paths of a run to a tolerance.
pub fn fewest_paths(problem: &dyn Problem) -> u64 {
    let [usual, on_few, cancelling] = THRESHOLDS.fewest_paths;
    let may_cancel = can_pool(problem)
        && problem.value_dim(0) == 1
        && problem.value_dim(1) > 1
        && !problem.inner_shape(0).nondecreasing;
    let rests_on_few = (1..problem.stages()).any(|stage| problem.summary(stage - 1).rests_on_few());
    if may_cancel {
        cancelling
    } else if rests_on_few {
        on_few
    } else {
        usual
    }
}

/// The fewest trees whose spread may be believed.
pub(super) fn fewest_trees(subject: Subject<'_>, forest: &Forest) -> f64 {
    let [least, most] = THRESHOLDS.fewest_trees;
    match subject.statistic.and_then(|statistic| statistic.fewest_trees()) {
        Some(fewest) => fewest as f64,
        None if forest.is_exact(subject.problem) => 2.0,
        None if forest.fanned.is_some() => fewest_paths(subject.problem) as f64,
        None => (THRESHOLDS.fewest_nodes / forest.nodes_per_tree()).clamp(least, most),
    }
}

/// How often the trees of a forest may be replaced by less biased ones.
pub(super) fn retunes(forest: &Forest, is_new_goal: bool, may_tighten: bool) -> u32 {
    match forest.fanned {
        Some(fanned) if fanned.improvable || is_new_goal => THRESHOLDS.guided_retunes,
        Some(_) => 0,
        None => may_tighten.into(),
    }
}

/// An error below this share of the tolerance is believed before the variance has settled.
fn believed_share(kind: Estimand) -> f64 {
    match kind {
        // A logarithm makes a loose error in a mean of exponentials look tight, so such a run
        // would stop before it has seen the large values that carry the mean.
        Estimand::Transformed => 0.0,
        Estimand::Mean { rarity, .. } if rarity > THRESHOLDS.settled_variance => {
            THRESHOLDS.negligible_difference
        }
        Estimand::Mean { is_guided: false, .. } => f64::INFINITY,
        Estimand::Mean { .. } | Estimand::Derivative => THRESHOLDS.negligible_error,
        Estimand::Tail => THRESHOLDS.negligible_in_tail,
    }
}

/// All that the decision to stop needs to know of a run, besides its answers.
#[derive(Clone, Copy, Debug)]
pub(super) struct StoppingTest {
    pub tolerance: Tolerance,
    /// The share that the standard error may take of what the bias leaves.
    pub margin: f64,
    /// The trees so far, the fewest that will do, those of the plan, and those that the budgets buy.
    pub trees: f64,
    pub fewest: f64,
    pub planned: f64,
    pub affordable: f64,
    /// Those of one tree.
    pub nodes: f64,
    pub scenarios: f64,
    /// Whether nothing is left to chance.
    pub is_exact: bool,

    pub may_retune: bool,
    /// Whether a budget or an interrupt has ended the sampling.
    pub is_stopped: bool,
    /// Its paths count trees.
    pub caution: Caution,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Verdict {
    Converged,
    /// Go on, towards this many trees in all.
    More(f64),
    /// Start again, with less bias than this absolute tolerance.
    TooBiased(f64),
    /// Stop short, for these reasons.
    Failed(Vec<Warning>),
}

impl StoppingTest {
    /// A run goes on while that helps any of its answers.
    pub fn verdict(&self, answers: &[Accuracy]) -> Verdict {
        let combine = |first, second| match (first, second) {
            (Verdict::TooBiased(target), _) | (_, Verdict::TooBiased(target)) => {
                Verdict::TooBiased(target)
            }
            (Verdict::More(first), Verdict::More(second)) => Verdict::More(first.max(second)),
            (Verdict::More(trees), _) | (_, Verdict::More(trees)) => Verdict::More(trees),
            (Verdict::Failed(first), Verdict::Failed(second)) => {
                Verdict::Failed([first, second].concat())
            }
            (Verdict::Converged, other) | (other, Verdict::Converged) => other,
        };
        match answers.iter().map(|answer| self.judge(answer)).fold(Verdict::Converged, combine) {
            Verdict::Converged => self.heed_caution(),
            Verdict::Failed(why) if self.caution.flaw == Some(Flaw::EndlessTail) => {
                Verdict::Failed([vec![Warning::EndlessTail], why].concat())
            }
            other => other,
        }
    }

    /// Samples that have not met an event say nothing of what it costs.
    fn heed_caution(&self) -> Verdict {
        let Caution { paths: needed, chance, flaw, .. } = self.caution;
        let why = match flaw {
            Some(Flaw::EndlessTail) => Warning::EndlessTail,
            Some(Flaw::Unfinished) => Warning::NotProbed,
            Some(Flaw::Unmeasured) => Warning::EventUnmeasured,
            _ if self.trees >= needed => return Verdict::Converged,
            _ if self.is_stopped || needed >= THRESHOLDS.out_of_reach * self.affordable => {
                Warning::EventUnmet { chance, scenarios: needed * self.scenarios }
            }
            _ => return Verdict::More(needed),
        };
        Verdict::Failed(vec![why])
    }

    fn judge(&self, answer: &Accuracy) -> Verdict {
        let Thresholds { usable_bias, out_of_reach, token_nodes, equal_nodes, equal_trees, .. } =
            THRESHOLDS;
        let is_flat = answer.all_equal && !self.is_exact;
        let size = if is_flat && answer.size < THRESHOLDS.residue { 0.0 } else { answer.size };
        let target = self.tolerance.for_size(size);
        let bias = answer.bias.unwrap_or(f64::INFINITY);
        let fewest = if is_flat {
            (equal_nodes / self.nodes).clamp(equal_trees[0], equal_trees[1]).max(self.fewest)
        } else {
            self.fewest
        };
        let is_unfound = size == 0.0 && self.caution.flaw == Some(Flaw::NothingFound);
        if self.trees >= fewest && is_flat && (target == 0.0 || is_unfound) {
            return failed(answer, Warning::OnlyZero(self.tolerance));
        }
        if self.trees >= fewest && libm::hypot(self.safe_error(answer), bias) <= target {
            return self.confirm(answer, target);
        }
        let best_target = self.tolerance.for_size(answer.size + 2.0 * answer.error);
        let sure_bias = (bias - 2.0 * answer.bias_error).max(0.0);
        if self.may_retune
            && !self.is_stopped
            && sure_bias > usable_bias * best_target
            && best_target > 0.0
        {
            return Verdict::TooBiased(target.max(best_target / 4.0));
        }
        // An outlier can inflate the variance for a while, so only its sure part may end a run.
        let surely_needed = self.needed(answer, sure_bias, best_target)
            * (1.0 - answer.variance_uncertainty).max(0.1);
        let is_hopeless = self.trees >= fewest
            && surely_needed >= out_of_reach * self.affordable
            && self.trees * self.nodes >= token_nodes;
        let needed = self.needed(answer, bias, target);
        if self.is_stopped || is_hopeless {
            failed(answer, self.shortfall(answer, needed))
        } else {
            Verdict::More(needed.max(fewest))
        }
    }

    /// Stopping on a variance that happens to be low would miss the tolerance, so this allows for its error.
    fn safe_error(&self, answer: &Accuracy) -> f64 {
        answer.error / self.margin * (1.0 + answer.variance_uncertainty).sqrt()
    }

    fn needed(&self, answer: &Accuracy, bias: f64, target: f64) -> f64 {
        match self.safe_error(answer) {
            0.0 if bias <= target => 0.0,
            error if bias < target => {
                self.trees * (error / target).powi(2) / (1.0 - (bias / target).powi(2))
            }
            _ => f64::INFINITY,
        }
    }

    /// For an error that is within the tolerance, if it can be believed.
    fn confirm(&self, answer: &Accuracy, target: f64) -> Verdict {
        let Thresholds { settled_variance, patience_nodes, .. } = THRESHOLDS;
        let patience = (patience_nodes / self.nodes)
            .max(4.0 * self.planned)
            .min(10.0 * patience_nodes / self.nodes);
        if self.is_exact
            || answer.error <= believed_share(answer.kind) * target
            || answer.variance_uncertainty <= settled_variance
        {
            Verdict::Converged
        } else if self.is_stopped || self.trees > patience.max(8.0 * self.fewest) {
            failed(answer, Warning::VarianceUnsettled)
        } else {
            Verdict::More(2.0 * self.trees)
        }
    }

    /// How far the run fell short of the trees that it `needed`.
    fn shortfall(&self, &Accuracy { size, error, bias, .. }: &Accuracy, needed: f64) -> Warning {
        let trees = if self.is_stopped { self.trees } else { self.affordable };
        let reached = libm::hypot(error * (self.trees / trees).sqrt(), bias.unwrap_or(0.0));
        let is_known = if self.is_stopped { error.is_finite() } else { trees.is_finite() };
        let ending = Ending {
            gave_up: !self.is_stopped,
            error: is_known.then_some(reached),
            is_bias_known: bias.is_some(),
        };
        let advice = if size < 3.0 * error && matches!(self.tolerance, Tolerance::Relative(_)) {
            Advice::AbsoluteTolerance
        } else if needed.is_finite() {
            Advice::Scenarios(needed * self.scenarios)
        } else if bias.is_some() && error.is_finite() {
            Advice::LessBias
        } else {
            Advice::None
        };
        Warning::Missed(self.tolerance, ending, advice)
    }
}

fn failed(answer: &Accuracy, why: Warning) -> Verdict {
    Verdict::Failed(vec![match &answer.name {
        Some(name) => Warning::About(name.clone(), why.into()),
        None => why,
    }])
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEST: StoppingTest = StoppingTest {
        tolerance: Tolerance::Absolute(0.01),
        margin: 1.0,
        trees: 1000.0,
        fewest: 500.0,
        planned: 1000.0,
        affordable: 1e9,
        nodes: 100.0,
        scenarios: 10.0,
        is_exact: false,

        may_retune: true,
        is_stopped: false,
        caution: Caution { paths: 0.0, chance: 0.0, stage: 0, flaw: None },
    };

    fn answer(error: f64, bias: f64) -> Accuracy {
        Accuracy {
            name: None,
            size: 1.0,
            error,
            bias: Some(bias),
            bias_error: 0.0,
            variance_uncertainty: 0.0,
            all_equal: false,
            kind: Estimand::Derivative,
        }
    }

    fn fails_with(verdict: Verdict, words: &str) -> bool {
        matches!(verdict, Verdict::Failed(why) if why.iter().any(|warning| warning.to_string().contains(words)))
    }

    #[test]
    fn the_bias_takes_its_part_of_the_tolerance() {
        assert_eq!(TEST.verdict(&[answer(0.0079, 0.006)]), Verdict::Converged);
        assert!(
            matches!(TEST.verdict(&[answer(0.016, 0.006)]), Verdict::More(trees) if (trees - 4000.0).abs() < 1e-6)
        );
        assert_eq!(
            StoppingTest { trees: 100.0, ..TEST }.verdict(&[answer(0.001, 0.0)]),
            Verdict::More(500.0)
        );
    }

    #[test]
    fn a_flaw_that_the_probe_found_keeps_a_run_from_converging() {
        let with = |flaw, answer| {
            let caution = Caution { flaw: Some(flaw), ..TEST.caution };
            StoppingTest { caution, trees: 1e5, ..TEST }.verdict(&[answer])
        };
        let zero = Accuracy { all_equal: true, size: 0.0, ..answer(0.0, 0.0) };
        assert!(fails_with(with(Flaw::EndlessTail, answer(0.001, 0.0)), "looks infinite"));
        assert!(fails_with(with(Flaw::Unfinished, answer(0.001, 0.0)), "look for rare events"));
        assert!(fails_with(with(Flaw::NothingFound, zero), "Nothing but 0"));
        assert_eq!(with(Flaw::NothingFound, answer(0.001, 0.0)), Verdict::Converged);
    }

    #[test]
    fn only_a_sure_bias_throws_samples_away() {
        assert_eq!(TEST.verdict(&[answer(0.02, 0.009)]), Verdict::TooBiased(0.01));
        assert!(matches!(
            TEST.verdict(&[Accuracy { bias_error: 0.005, ..answer(0.02, 0.009) }]),
            Verdict::More(_)
        ));
        let last_round = StoppingTest { may_retune: false, trees: 1e6, ..TEST };
        assert!(fails_with(last_round.verdict(&[answer(0.001, 0.02)]), "The bias alone"));
    }

    #[test]
    fn an_unsettled_variance_is_not_believed() {
        let wild = [Accuracy { variance_uncertainty: 0.9, ..answer(0.005, 0.0) }];
        assert_eq!(TEST.verdict(&wild), Verdict::More(2000.0));
        assert!(fails_with(StoppingTest { trees: 2e6, ..TEST }.verdict(&wild), "heavy tails"));
    }

    #[test]
    fn equal_samples_take_many_trees_and_cannot_confirm_a_share_of_zero() {
        let flat = |size| [Accuracy { all_equal: true, size, ..answer(0.0, 0.0) }];
        assert_eq!(TEST.verdict(&flat(0.0)), Verdict::More(1e5));
        let relative = StoppingTest { trees: 1e5, tolerance: Tolerance::default(), ..TEST };
        for size in [0.0, 1e-116] {
            assert!(fails_with(relative.verdict(&flat(size)), "Nothing but 0"));
        }
        assert_eq!(relative.verdict(&flat(1e-30)), Verdict::Converged);
    }

    #[test]
    fn a_run_waits_for_a_rare_outcome_that_it_can_afford() {
        let with = |chance| {
            StoppingTest {
                caution: Caution { paths: 10.0 / chance, chance, ..TEST.caution },
                ..TEST
            }
            .verdict(&[answer(0.001, 0.0)])
        };
        assert_eq!([with(0.5), with(1.0 / 1024.0)], [Verdict::Converged, Verdict::More(10_240.0)]);
        assert!(fails_with(with(1e-12), "probability about 1e-12"));
    }

    #[test]
    fn a_hopeless_answer_waits_for_the_others_and_is_named() {
        let (late, hopeless) = (
            StoppingTest { trees: 1e6, ..TEST },
            Accuracy { name: Some("gamma".into()), ..answer(10.0, 0.0) },
        );
        assert!(matches!(late.verdict(&[hopeless.clone(), answer(0.02, 0.0)]), Verdict::More(_)));
        assert!(fails_with(
            late.verdict(&[hopeless, answer(0.005, 0.0)]),
            "For gamma: The tolerance 0.01 is out of reach"
        ));
    }
}
