//! Reasons to doubt a result. They travel as values, and get their words here when a result is made.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Tolerance;

/// Stages count from 1. A stored warning keeps only its words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Warning {
    /// Words from a problem, or from a stored run.
    Stated(String),
    /// About one of a run's several answers.
    About(String, Box<Warning>),
    NotSaved {
        path: String,
        cause: String,
    },

    // The samples
    Unfinished {
        trees: u64,
        planned: u64,
    },
    FewTrees(u64),
    AllEqual(u64),
    HeavyTails,
    ShapeDisproved,

    // The tolerance
    Missed(Tolerance, Ending, Advice),
    OnlyZero(Tolerance),
    VarianceUnsettled,
    EventUnmet {
        chance: f64,
        scenarios: f64,
    },
    EndlessTail,
    NotProbed,
    EventUnmeasured,
    SamplesReplaced,
    BiasNotLowered(Tolerance),
    FewRows {
        tolerance: Tolerance,
        rows: u64,
        error: f64,
        needed: f64,
    },

    // Tuning
    NoPilot {
        is_deep: bool,
    },
    NoDecay {
        stage: usize,
        rate: f64,
    },
    RareOutcome {
        chance: f64,
    },
    BiasedFit {
        basis: Basis,
        bias: f64,
        remedy: Remedy,
    },
    FanUnused,
    /// What an endless problem is worth after so many stages is not small. It may even grow.
    OutOfSight {
        stages: usize,
        is_growing: bool,
    },

    // Derivatives and decisions
    LostInNoise {
        parameter: String,
    },
    SameSensitivity {
        parameter: String,
    },
    NoSensitivity {
        parameter: String,
        why: String,
    },
    Rivals {
        best: usize,
        rivals: Vec<usize>,
        is_bias_known: bool,
    },
    StartProjected(Vec<f64>),
    FewSteps(u64),
    StillMoving,
    RoughValue,
    NoPolicy,
    Jump,
    /// Each name with whether it rises.
    Unbounded(Vec<(String, bool)>),
    Flat(Vec<String>),
    GapMissed {
        tolerance: Tolerance,
        gap: Option<f64>,
        advice: Advice,
    },
    LargeGap(Option<f64>),
    /// The search could not go on, perhaps since the problem fails nearby in this way.
    Stuck(Option<String>),
}

/// How a run fell short of its tolerance. The error includes the bias if that is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ending {
    /// Whether it gave up before a budget ended it. The error is then what the whole budget buys.
    pub gave_up: bool,
    pub error: Option<f64>,
    pub is_bias_known: bool,
}

/// What it would take to meet the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Advice {
    None,
    AbsoluteTolerance,
    Scenarios(f64),
    LessBias,
}

/// What a fit was made of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    Degree(u32),
    Units(u32),
}

/// What would lower the bias of a fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    Budget,
    Fan,
    Units,
    Features,
}

impl From<String> for Warning {
    fn from(words: String) -> Self {
        Self::Stated(words)
    }
}

impl From<Warning> for String {
    fn from(warning: Warning) -> Self {
        warning.to_string()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stated(words) => f.write_str(words),
            Self::About(answer, warning) => write!(f, "For {answer}: {warning}"),
            Self::NotSaved { path, cause } => write!(f, "The checkpoint {path} could not be saved: {cause}. It does not hold this result."),
            Self::Unfinished { trees, planned } => write!(f, "{trees} of {planned} trees finished. An unfinished tree was left out, with those in and after its block. \
                Large trees are the likeliest to be cut off, so the estimate may be biased."),
            Self::FewTrees(trees) => write!(f, "Too few trees ({trees}) for a reliable standard error."),
            Self::AllEqual(trees) => write!(f, "Every sample was equal, over {trees} trees. An event rarer than that would have gone unseen."),
            Self::HeavyTails => f.write_str("The samples have heavy tails: a few trees carry much of the variance, so the standard error may be too small."),
            Self::ShapeDisproved => f.write_str("A stage is not convex, concave or monotone as declared at some inner values that the paths met, so the bias is only an estimate."),
            Self::Missed(tolerance, ending, advice) => write!(f, "The tolerance {tolerance} {ending}{advice}"),
            Self::OnlyZero(tolerance) => {
                write!(f, "Nothing but 0 was seen, which cannot confirm the tolerance {tolerance}. The value may lie in events that are too rare to sample.")
            }
            Self::VarianceUnsettled => f.write_str("The samples have such heavy tails that the tolerance cannot be confirmed. The true value may be far from this one, or infinite."),
            Self::EventUnmet { chance, scenarios } => write!(f, "The tolerance cannot be confirmed. Part of the value lies in an event of probability about {chance:.0e}, which the run may not have met. \
                That needs about {scenarios:.1e} scenarios."),
            Self::EndlessTail => f.write_str("Part of the value lies as far out as noise can be drawn, at probabilities of 1e-15 or less, so the variance looks infinite. The true value may be far from this one, or infinite."),
            Self::EventUnmeasured => f.write_str("The tolerance cannot be confirmed. A rare event with a large value was found, but its probability could not be measured."),
            Self::NotProbed => f.write_str("The tolerance cannot be confirmed. The budget is too small to look for rare events."),
            Self::SamplesReplaced => f.write_str("The saved samples were too biased for this tolerance, so new ones replaced them."),
            Self::BiasNotLowered(tolerance) => write!(f, "The tolerance {tolerance} was not met. The bias is too large, and the run stopped before it was lowered."),
            Self::FewRows { tolerance, rows, error, needed } => {
                write!(f, "The tolerance {tolerance} was not met. The {rows} rows give an error of about {error:.1e}.")?;
                if needed.is_finite() { write!(f, " About {needed:.1e} rows would do.") } else { Advice::AbsoluteTolerance.fmt(f) }
            }
            Self::NoPilot { is_deep } => {
                let or_deep = if *is_deep { ", or the stages too many," } else { "" };
                write!(f, "The budget is too small{or_deep} for a pilot of nested sampling, so the bias is unknown and may be large.")
            }
            Self::NoDecay { stage, rate } => write!(f, "The level variances of stage {stage} do not decay (rate {rate:.2}), so its estimated bias is unreliable."),
            Self::RareOutcome { chance } => write!(f, "An outcome has the probability {chance:.1e}, which nested sampling may miss, so the bias is unknown. The guided estimator sums over all outcomes."),
            Self::BiasedFit { basis, bias, remedy } => {
                let basis = match basis {
                    Basis::Degree(degree) => format!("of degree {degree}"),
                    Basis::Units(units) => format!("with {units} units"),
                };
                let remedy = match remedy {
                    Remedy::Budget => "A larger budget",
                    Remedy::Fan => "A larger fan",
                    Remedy::Units => "Learned units, which max_degree rules out,",
                    Remedy::Features => "Better features",
                };
                write!(f, "The best fit, {basis}, leaves a bias of about {bias:.1e}. {remedy} would lower it.")
            }
            Self::FanUnused => f.write_str("Every outcome is summed, so the fan has no effect."),
            Self::OutOfSight { is_growing: true, .. } => f.write_str("The problem may have no finite value: its values grow faster than they are discounted."),
            Self::OutOfSight { stages, .. } => write!(f, "Much of the value lies beyond {stages} stages, where the paths end. It counts as bias, and may be infinite."),
            Self::LostInNoise { parameter } => write!(f, "The sensitivity to `{parameter}` cannot be told from 0, so its tolerance is a share of F over `{}`.", parameter.replace(':', "` times `")),
            Self::SameSensitivity { parameter } => write!(f, "Every path gave the same sensitivity to `{parameter}`. A steep slope in a range that none of them met would have gone unseen."),
            Self::NoSensitivity { parameter, why } => write!(f, "The parameter `{parameter}` has no sensitivity: {why}."),
            Self::Rivals { best, rivals, is_bias_known } => {
                let rivals = Vec::from_iter(rivals.iter().map(usize::to_string)).join(" or ");
                let cause = if *is_bias_known { "their intervals overlap" } else { "the bias is unknown" };
                write!(f, "Action {best} cannot be told apart from action {rivals}: {cause}.")
            }
            Self::StartProjected(x) => write!(f, "The start is not feasible, so the run began at its projection {x:?}."),
            Self::FewSteps(steps) => write!(f, "Only {steps} steps were taken, so x may be far from a minimum."),
            Self::NoPolicy => f.write_str("The decision is no policy: λ must be 0 or more, and each group's probabilities must add up to 1."),
            Self::StillMoving => f.write_str("The iterates were still moving at the end. Run on from x, or check that F is bounded below."),
            Self::Jump => f.write_str("The decision moves a jump of an integrand, which slopes cannot see, so this is not the gradient of F. Take differences of `estimate` on one seed. `optimize` does so by itself."),
            Self::Unbounded(moves) => {
                let each = moves.iter().map(|(name, rises)| format!("`{name}` {}", if *rises { "rises" } else { "falls" }));
                write!(f, "The objective has no bound: it keeps improving as {}. Add a bound or a constraint.", Vec::from_iter(each).join(" and "))
            }
            Self::Flat(names) => write!(f, "The objective hardly changes along `{}`, so other decisions do as well. A better one may lie beyond that plateau.", names.join("` or `")),
            Self::GapMissed { tolerance, gap: Some(gap), advice } => write!(f, "The tolerance {tolerance} was not met. The value at x may be {gap:.1e} from the best nearby.{advice}"),
            Self::GapMissed { tolerance, gap: None, advice } => write!(f, "The tolerance {tolerance} was not met. The search did not settle, so x may be far from the best.{advice}"),
            Self::LargeGap(Some(gap)) => write!(f, "The budget leaves a large gap: the value at x may be {gap:.1e} from the best nearby."),
            Self::LargeGap(None) => f.write_str("The budget ended the search before it settled, so x may be far from the best."),
            Self::Stuck(Some(failure)) => write!(f, "The search is held up where the problem cannot be evaluated: {failure}. Add a bound or a constraint that keeps it away from there."),
            Self::Stuck(None) => f.write_str("Larger samples did not help. The objective may have many kinks or jumps that no noise smooths."),
            Self::RoughValue => f.write_str("The budget left too little for the final value, whose bias may be large. Estimate at x to a tolerance."),
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verdict, reach) = if self.gave_up {
            ("is out of reach, so the run stopped early.", "The whole budget buys")
        } else {
            ("was not met.", "The run reached")
        };
        let what = if self.is_bias_known { "an error" } else { "a standard error" };
        f.write_str(verdict)?;
        self.error.map_or(Ok(()), |error| write!(f, " {reach} {what} of about {error:.1e}."))
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::AbsoluteTolerance => {
                f.write_str(" The value may be 0, so give an absolute tolerance.")
            }
            Self::Scenarios(scenarios) => write!(f, " It needs about {scenarios:.1e} scenarios."),
            Self::LessBias => f.write_str(" The bias alone exceeds it."),
        }
    }
}

/// The warnings as a result gives them.
pub(crate) fn in_words<'a>(warnings: impl IntoIterator<Item = &'a Warning>) -> Vec<String> {
    warnings.into_iter().map(Warning::to_string).collect()
}
