//! When a run to a tolerance stops. The decisions are pure functions of what its trees show.

use crate::engine::{Finding, RareDraw, norm};
use crate::{Problem, Tolerance};

/// Every threshold and share of the decision to stop.
struct Thresholds {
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
    /// Equal samples say nothing of their variance, so it takes this many nodes to believe them,
    /// within the two numbers of trees that follow.
    equal_nodes: f64,
    equal_trees: [f64; 2],
    /// Equal samples below this count as 0. A fit is held at 10⁻¹⁰⁰ or more to break ties, and paths
    /// that find nothing leave the rounding of that.
    residue: f64,
    /// Paths that seek a rare value may take a while to find it, and until then show only the quiet
    /// noise of the fit. They draw this many nodes, or so many trees if that comes first.
    seeking_nodes: f64,
    seeking_trees: f64,
    /// A run must be long enough to meet a rare outcome of known probability this many times on average.
    rare_meetings: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    usable_bias: 0.7,
    out_of_reach: 5.0,
    token_nodes: 2e7,
    settled_variance: 0.2,
    patience_nodes: 1e8,
    negligible_error: 0.2,
    negligible_difference: 0.002,
    equal_nodes: 1e7,
    equal_trees: [200.0, 1e5],
    residue: 1e-100,
    seeking_nodes: 1e7,
    seeking_trees: 5e4,
    rare_meetings: 10.0,
};

/// What the trees so far show of one answer to which the tolerance applies.
#[derive(Clone, Debug)]
pub struct Gauge {
    /// How warnings name it, if a run has several.
    pub name: Option<String>,
    /// What a relative tolerance is a share of.
    pub size: f64,
    /// The norm of the standard errors.
    pub error: f64,
    pub bias: Option<f64>,
    /// The standard error of that, if it is itself a noisy mean.
    pub bias_error: f64,
    /// The relative standard error of the variance.
    pub variance_uncertainty: f64,
    pub all_equal: bool,
    /// An error below this share of the tolerance is believed before the variance has settled.
    pub believed_share: f64,
}

impl Gauge {
    /// The gauge of a problem's own value.
    pub fn of_value(
        problem: &dyn Problem,
        Finding { reading, trees, bias, .. }: &Finding,
        is_guided: bool,
    ) -> Self {
        Self {
            name: None,
            size: problem.size_of(&reading.values),
            error: norm(&reading.std_errors),
            bias: *bias,
            bias_error: 0.0,
            variance_uncertainty: trees.variance_uncertainty().max(reading.variance_uncertainty),
            all_equal: trees.all_equal() || reading.cancels,
            // A logarithm makes a loose error in a mean of exponentials look tight, so such a run
            // would stop before it has seen the large values that carry the mean.
            believed_share: match (reports_linearly(problem, &trees.mean()), is_guided) {
                (false, _) => 0.0,
                _ if reading.variance_uncertainty > THRESHOLDS.settled_variance => {
                    THRESHOLDS.negligible_difference
                }
                (true, true) => THRESHOLDS.negligible_error,
                (true, false) => f64::INFINITY,
            },
        }
    }
}

/// Whether doubling the mean doubles what the problem reports.
fn reports_linearly(problem: &dyn Problem, mean: &[f64]) -> bool {
    let doubled = problem.report(&mean.iter().map(|mean| 2.0 * mean).collect::<Vec<_>>());
    problem
        .report(mean)
        .iter()
        .zip(doubled)
        .all(|(once, twice)| (2.0 * once - twice).abs() <= 1e-9 * twice.abs())
}

/// Where a run stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standing {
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
    /// Whether paths seek out a value that lies where few would go.
    pub is_tilted: bool,
    pub may_retune: bool,
    /// Whether a budget or an interrupt has ended the sampling.
    pub is_stopped: bool,
    pub rarest: Option<RareDraw>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Verdict {
    Converged,
    /// Go on, towards this many trees in all.
    More(f64),
    /// Start again, with less bias than this absolute tolerance.
    TooBiased(f64),
    /// Stop short, for these reasons.
    Failed(Vec<String>),
}

impl Standing {
    /// A run goes on while that helps any of its answers.
    pub fn verdict(&self, gauges: &[Gauge]) -> Verdict {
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
        match gauges.iter().map(|gauge| self.judge(gauge)).fold(Verdict::Converged, combine) {
            Verdict::Converged => {
                self.rarest.map_or(Verdict::Converged, |draw| self.wait_for(draw))
            }
            other => other,
        }
    }

    /// Samples that have not met an outcome say nothing of what it costs.
    fn wait_for(&self, RareDraw { stage, chance, per_tree }: RareDraw) -> Verdict {
        let needed = THRESHOLDS.rare_meetings / per_tree;
        if self.trees >= needed {
            Verdict::Converged
        } else if self.is_stopped || needed >= THRESHOLDS.out_of_reach * self.affordable {
            Verdict::Failed(vec![format!(
                "The tolerance cannot be confirmed. A draw of stage {} has an outcome of probability {chance:.1e}, which the run may not have met. \
                 That needs about {:.1e} scenarios. A stage that has only a few discrete draws is summed exactly, so give it a stage of its own.",
                stage + 1,
                needed * self.scenarios
            )])
        } else {
            Verdict::More(needed)
        }
    }

    fn judge(&self, gauge: &Gauge) -> Verdict {
        let Thresholds { usable_bias, out_of_reach, token_nodes, equal_nodes, equal_trees, .. } =
            THRESHOLDS;
        let is_flat = gauge.all_equal && !self.is_exact;
        let size = if is_flat && gauge.size < THRESHOLDS.residue { 0.0 } else { gauge.size };
        let (target, bias) = (self.tolerance.for_size(size), gauge.bias.unwrap_or(f64::INFINITY));
        let fewest = if is_flat {
            (equal_nodes / self.nodes).clamp(equal_trees[0], equal_trees[1]).max(self.fewest)
        } else {
            self.fewest
        };
        if self.trees >= fewest && is_flat && target == 0.0 {
            return failed(
                gauge,
                format!(
                    "Nothing but 0 was seen, which cannot confirm the tolerance {}. The value may lie in events that are too rare to sample. Give an absolute tolerance.",
                    self.tolerance
                ),
            );
        }
        if self.trees >= fewest && libm::hypot(self.safe_error(gauge), bias) <= target {
            return self.confirm(gauge, target);
        }
        let (best_target, sure_bias) = (
            self.tolerance.for_size(gauge.size + 2.0 * gauge.error),
            (bias - 2.0 * gauge.bias_error).max(0.0),
        );
        if self.may_retune
            && !self.is_stopped
            && sure_bias > usable_bias * best_target
            && best_target > 0.0
        {
            return Verdict::TooBiased(target.max(best_target / 4.0));
        }
        // An outlier can inflate the variance for a while, so only its sure part may end a run.
        let surely_needed = self.needed(gauge, sure_bias, best_target)
            * (1.0 - gauge.variance_uncertainty).max(0.1);
        let is_hopeless = self.trees >= fewest
            && surely_needed >= out_of_reach * self.affordable
            && self.trees * self.nodes >= token_nodes;
        let needed = self.needed(gauge, bias, target);
        if self.is_stopped || is_hopeless {
            failed(gauge, self.shortfall(gauge, needed))
        } else {
            Verdict::More(needed.max(fewest))
        }
    }

    /// Stopping on a variance that happens to be low would miss the tolerance, so this allows for its error.
    fn safe_error(&self, gauge: &Gauge) -> f64 {
        gauge.error / self.margin * (1.0 + gauge.variance_uncertainty).sqrt()
    }

    fn needed(&self, gauge: &Gauge, bias: f64, target: f64) -> f64 {
        match self.safe_error(gauge) {
            0.0 if bias <= target => 0.0,
            error if bias < target => {
                self.trees * (error / target).powi(2) / (1.0 - (bias / target).powi(2))
            }
            _ => f64::INFINITY,
        }
    }

    /// For an error that is within the tolerance, if it can be believed.
    fn confirm(&self, gauge: &Gauge, target: f64) -> Verdict {
        let Thresholds { settled_variance, patience_nodes, seeking_nodes, seeking_trees, .. } =
            THRESHOLDS;
        let patience = (patience_nodes / self.nodes)
            .max(4.0 * self.planned)
            .min(10.0 * patience_nodes / self.nodes);
        let sought = (seeking_nodes / self.nodes).min(seeking_trees);
        if self.is_exact {
            Verdict::Converged
        } else if self.is_tilted && self.trees < sought {
            if self.is_stopped {
                failed(
                    gauge,
                    format!(
                        "The tolerance cannot be confirmed. The value lies where few paths go, and finding it needs about {:.1e} scenarios.",
                        sought * self.scenarios
                    ),
                )
            } else {
                Verdict::More(sought)
            }
        } else if gauge.error <= gauge.believed_share * target
            || gauge.variance_uncertainty <= settled_variance
        {
            Verdict::Converged
        } else if self.is_stopped || self.trees > patience.max(8.0 * self.fewest) {
            failed(gauge, "The samples have such heavy tails that the tolerance cannot be confirmed. The true value may be far from this one, or infinite.".into())
        } else {
            Verdict::More(2.0 * self.trees)
        }
    }

    /// How far the run fell short of the trees that it `needed`.
    fn shortfall(&self, &Gauge { size, error, bias, .. }: &Gauge, needed: f64) -> String {
        let accuracy =
            |trees: f64| libm::hypot(error * (self.trees / trees).sqrt(), bias.unwrap_or(0.0));
        let what = if bias.is_some() { "an error" } else { "a standard error" };
        let outcome = match self.is_stopped {
            false if self.affordable.is_finite() => format!(
                "is out of reach, so the run stopped early. The whole budget buys {what} of about {:.1e}.",
                accuracy(self.affordable)
            ),
            false => "is out of reach, so the run stopped early.".into(),
            true if error.is_finite() => format!(
                "was not met. The run reached {what} of about {:.1e}.",
                accuracy(self.trees)
            ),
            true => "was not met.".into(),
        };
        let advice = if size < 3.0 * error && matches!(self.tolerance, Tolerance::Relative(_)) {
            " The value may be 0, so give an absolute tolerance.".into()
        } else if needed.is_finite() {
            format!(" It needs about {:.1e} scenarios.", needed * self.scenarios)
        } else if bias.is_some() && error.is_finite() {
            " The bias alone exceeds it.".into()
        } else {
            String::new()
        };
        format!("The tolerance {} {outcome}{advice}", self.tolerance)
    }
}

fn failed(gauge: &Gauge, why: String) -> Verdict {
    Verdict::Failed(vec![
        gauge.name.as_ref().map_or(String::new(), |name| format!("For {name}: ")) + &why,
    ])
}

#[cfg(test)]
mod tests {
    use super::*;

    const STANDING: Standing = Standing {
        tolerance: Tolerance::Absolute(0.01),
        margin: 1.0,
        trees: 1000.0,
        fewest: 500.0,
        planned: 1000.0,
        affordable: 1e9,
        nodes: 100.0,
        scenarios: 10.0,
        is_exact: false,
        is_tilted: false,
        may_retune: true,
        is_stopped: false,
        rarest: None,
    };

    fn gauge(error: f64, bias: f64) -> Gauge {
        Gauge {
            name: None,
            size: 1.0,
            error,
            bias: Some(bias),
            bias_error: 0.0,
            variance_uncertainty: 0.0,
            all_equal: false,
            believed_share: 0.2,
        }
    }

    fn fails_with(verdict: Verdict, words: &str) -> bool {
        matches!(verdict, Verdict::Failed(why) if why.concat().contains(words))
    }

    #[test]
    fn the_bias_takes_its_part_of_the_tolerance() {
        assert_eq!(STANDING.verdict(&[gauge(0.0079, 0.006)]), Verdict::Converged);
        assert!(
            matches!(STANDING.verdict(&[gauge(0.016, 0.006)]), Verdict::More(trees) if (trees - 4000.0).abs() < 1e-6)
        );
        assert_eq!(
            Standing { trees: 100.0, ..STANDING }.verdict(&[gauge(0.001, 0.0)]),
            Verdict::More(500.0)
        );
    }

    #[test]
    fn paths_that_seek_a_rare_value_are_given_time_to_find_it() {
        let (tilted, quiet) = (Standing { is_tilted: true, ..STANDING }, [gauge(0.008, 0.0)]);
        assert_eq!(tilted.verdict(&quiet), Verdict::More(5e4));
        assert_eq!(Standing { trees: 5e4, ..tilted }.verdict(&quiet), Verdict::Converged);
        assert!(fails_with(Standing { is_stopped: true, ..tilted }.verdict(&quiet), "few paths"));
    }

    #[test]
    fn only_a_sure_bias_throws_samples_away() {
        assert_eq!(STANDING.verdict(&[gauge(0.02, 0.009)]), Verdict::TooBiased(0.01));
        assert!(matches!(
            STANDING.verdict(&[Gauge { bias_error: 0.005, ..gauge(0.02, 0.009) }]),
            Verdict::More(_)
        ));
        let last_round = Standing { may_retune: false, trees: 1e6, ..STANDING };
        assert!(fails_with(last_round.verdict(&[gauge(0.001, 0.02)]), "The bias alone"));
    }

    #[test]
    fn an_unsettled_variance_is_not_believed() {
        let wild = [Gauge { variance_uncertainty: 0.9, ..gauge(0.005, 0.0) }];
        assert_eq!(STANDING.verdict(&wild), Verdict::More(2000.0));
        assert!(fails_with(Standing { trees: 2e6, ..STANDING }.verdict(&wild), "heavy tails"));
    }

    #[test]
    fn equal_samples_take_many_trees_and_cannot_confirm_a_share_of_zero() {
        let flat = |size| [Gauge { all_equal: true, size, ..gauge(0.0, 0.0) }];
        assert_eq!(STANDING.verdict(&flat(0.0)), Verdict::More(1e5));
        let relative = Standing { trees: 1e5, tolerance: Tolerance::default(), ..STANDING };
        for size in [0.0, 1e-116] {
            assert!(fails_with(relative.verdict(&flat(size)), "Nothing but 0"));
        }
        assert_eq!(relative.verdict(&flat(1e-30)), Verdict::Converged);
    }

    #[test]
    fn a_run_waits_for_a_rare_outcome_that_it_can_afford() {
        let with = |chance| {
            Standing { rarest: Some(RareDraw { stage: 0, chance, per_tree: chance }), ..STANDING }
                .verdict(&[gauge(0.001, 0.0)])
        };
        assert_eq!([with(0.5), with(1.0 / 1024.0)], [Verdict::Converged, Verdict::More(10_240.0)]);
        assert!(fails_with(with(1e-12), "probability 1.0e-12"));
    }

    #[test]
    fn a_hopeless_answer_waits_for_the_others_and_is_named() {
        let (late, hopeless) = (
            Standing { trees: 1e6, ..STANDING },
            Gauge { name: Some("gamma".into()), ..gauge(10.0, 0.0) },
        );
        assert!(matches!(late.verdict(&[hopeless.clone(), gauge(0.02, 0.0)]), Verdict::More(_)));
        assert!(fails_with(
            late.verdict(&[hopeless, gauge(0.005, 0.0)]),
            "For gamma: The tolerance 0.01 is out of reach"
        ));
    }
}
