//! What can go wrong.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{CallError, InvalidInput};

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// A fixed plan ran to its end.
    Complete,
    /// The tolerance was met.
    Converged,
    /// A budget ran out first, or the tolerance is out of its reach.
    Budget,
    /// The run was interrupted.
    Interrupted,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Complete => "complete",
            Self::Converged => "converged",
            Self::Budget => "budget",
            Self::Interrupted => "interrupted",
        })
    }
}

/// Why a run gave no result. Stages count from 1 here, as in the paper.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter, plan, checkpoint or shard was refused.
    #[error(transparent)]
    Invalid(#[from] InvalidInput),
    /// A number was infinite or NaN. Dropping the sample would bias the estimate.
    #[error("the {what} of stage {stage} gave {value:?}{context}")]
    #[non_exhaustive]
    NonFinite {
        /// The stage.
        stage: usize,
        /// The part that gave the number, such as `integrand` or `oracle`.
        what: &'static str,
        /// The number.
        value: f64,
        /// The arguments that led to it, in words.
        context: String,
    },
    /// An oracle, an integrand or a derivative returned an error.
    #[error("stage {stage} failed: {source}")]
    #[non_exhaustive]
    Call {
        /// The stage.
        stage: usize,
        /// The error that it returned.
        source: CallError,
    },
    /// The run was stopped before its first tree finished, so there is no partial result.
    #[error(
        "the run stopped ({status}) before any tree finished; the unfinished tree was left out"
    )]
    #[non_exhaustive]
    Stopped {
        /// Why it stopped.
        status: Status,
        /// The scenarios of the pilot, if there was one.
        scenarios: u64,
        /// The computing time.
        seconds: f64,
    },
    /// A checkpoint could not be read or written.
    #[error("cannot use {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The cause.
        source: std::io::Error,
    },
    /// An optimiser met a number that is not finite.
    #[error(transparent)]
    Optimizer(CallError),
    /// The threads or the executor that should do the work failed.
    #[error("the workers failed: {0}")]
    Workers(#[source] CallError),
}

/// What user code returns when Ctrl-C lands in it. The run then ends as if it had been interrupted.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

impl Error {
    /// Blames the stage with this index for an error in user code.
    #[doc(hidden)]
    pub fn call(stage: usize) -> impl FnOnce(CallError) -> Self {
        move |source| {
            Self::unless_interrupted(source, |source| Self::Call { stage: stage + 1, source })
        }
    }

    #[doc(hidden)]
    pub fn unless_interrupted(source: CallError, failure: impl FnOnce(CallError) -> Self) -> Self {
        if source.is::<Interrupted>() {
            Self::Stopped { status: Status::Interrupted, scenarios: 0, seconds: 0.0 }
        } else {
            failure(source)
        }
    }

    #[doc(hidden)]
    pub fn io(path: &std::path::Path, source: std::io::Error) -> Self {
        Self::Io { path: path.into(), source }
    }

    #[doc(hidden)]
    pub fn stopped(status: Status, scenarios: u64, seconds: f64) -> Self {
        Self::Stopped { status, scenarios, seconds }
    }

    /// The same error in a problem that has so many more stages in front.
    #[doc(hidden)]
    #[must_use]
    pub fn later_by(mut self, stages: usize) -> Self {
        if let Self::Call { stage, .. } | Self::NonFinite { stage, .. } = &mut self {
            *stage += stages;
        }
        self
    }

    /// Blames the stage with this index for a non-finite number.
    #[doc(hidden)]
    pub fn non_finite(
        stage: usize,
        what: &'static str,
        value: f64,
        context: impl Into<String>,
    ) -> Self {
        Self::NonFinite { stage: stage + 1, what, value, context: context.into() }
    }
}
