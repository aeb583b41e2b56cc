//! The fitted inner values.

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Error, InvalidInput, Proposal, check, with_scratch,
};
use mcco_fit::{Fit, Lens, Lookup, Regression};
use mcco_simd::{lane, vectorized};
use serde::{Deserialize, Serialize};

use crate::Features;
use crate::features::{Featured, write_inputs};

/// The scale ln(1 + (value − base)/unit). The unit has the sign of the values' distance from the base.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LogScale {
    pub base: f64,
    pub unit: f64,
}

/// The fit of one stage.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StageFit {
    pub state_dim: usize,
    /// It has one target for each inner value.
    #[serde(flatten)]
    pub regression: Regression,
    /// Whether the state's coordinates follow the features as inputs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_state: bool,
    /// Whether the inputs are the features' digest instead, and the directions that then follow it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_digested: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lens: Option<Lens>,
    /// If the fit is one of logarithms, the scale of each inner value and the largest that it may give.
    #[serde(default, rename = "tilts", skip_serializing_if = "Vec::is_empty")]
    pub log_scales: Vec<LogScale>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub largest_log: Option<f64>,
    /// The least and the most that the fit may give for each inner value, if there are such limits.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub floors: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ceilings: Vec<f64>,
    /// The mean of the inner values, which lies in the integrand's domain. Formats 1 and 2 have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub anchor: Vec<f64>,
    /// Exact values, which take the place of all that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lookup: Option<Lookup>,
}

impl StageFit {
    pub fn new(state_dim: usize, regression: Regression) -> Self {
        let (log_scales, floors, ceilings, anchor) = Default::default();
        Self {
            state_dim,
            regression,
            with_state: false,
            is_digested: false,
            lens: None,
            log_scales,
            ceilings,
            anchor,
            largest_log: None,
            floors,
            lookup: None,
        }
    }

    /// The inputs that come from the features.
    fn offered(&self) -> usize {
        self.regression.inputs()
            - usize::from(self.with_state) * self.state_dim
            - self.lens.as_ref().map_or(0, |_| Lens::DIRECTIONS)
    }

    /// Refuses features that are not as many as it was fitted to, for states of this `width`.
    fn check_features(
        &self,
        features: &dyn Features,
        stage: usize,
        width: usize,
    ) -> Result<(), InvalidInput> {
        let given = match features.digest(stage, width).filter(|_| self.is_digested) {
            Some(groups) => groups.iter().map(|group| group.1).sum(),
            None if self.is_digested => 0,
            None => features.degrees(stage, width).len(),
        };
        let fitted = self.offered();
        if self.is_digested || features.leading(stage) != Some(fitted) {
            check::length("the list of features", given, fitted, "input of the fit")?;
        }
        Ok(())
    }

    /// Its inputs in words, a group each.
    pub fn inputs(&self, features: &dyn Features, stage: usize) -> Vec<String> {
        if self.lookup.is_some() || self.regression.inputs() == 0 {
            return Vec::new();
        }
        let offered = match features.digest(stage, self.state_dim).filter(|_| self.is_digested) {
            Some(groups) => {
                groups.into_iter().filter(|group| group.1 > 0).map(|group| group.0).collect()
            }
            None => vec![features.name(stage, self.offered())],
        };
        let lens = self.lens.as_ref().map(|_| {
            format!(
                "{} directions learned from the state's {} numbers",
                Lens::DIRECTIONS,
                self.state_dim
            )
        });
        offered.into_iter().chain(self.with_state.then(|| "the state".into())).chain(lens).collect()
    }

    /// The fitted inner values at these states.
    pub fn at(&self, features: &dyn Features, stage: usize, states: Columns<'_>) -> Batch {
        let mut fitted = Batch::zeros(states.rows(), self.regression.spreads.len());
        self.write(features, stage, states, fitted.view_mut());
        fitted
    }

    /// The same, but drawn back wherever they would leave the integrand's domain.
    pub fn within_domain(
        &self,
        features: &dyn Features,
        calls: Calls<'_>,
        stage: usize,
        states: Columns<'_>,
    ) -> Result<Batch, Error> {
        let mut fitted = self.at(features, stage, states);
        with_scratch(states.rows(), calls.problem.value_dim(stage), |values| {
            calls.evaluate_fit(stage, states, (fitted.view_mut(), &self.anchor), values)
        })?;
        Ok(fitted)
    }

    /// What the regression gives for these inputs, on the scale of the values.
    pub fn predict(&self, inputs: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        self.regression.predict(inputs, fitted.view_mut());
        if let Some(most) = self.largest_log {
            from_logs(fitted, &self.log_scales, most);
        }
    }

    pub fn write(
        &self,
        features: &dyn Features,
        stage: usize,
        states: Columns<'_>,
        mut fitted: ColumnsMut<'_>,
    ) {
        if let Some(lookup) = &self.lookup {
            return lookup.predict(states, fitted);
        }
        with_scratch(states.rows(), self.regression.inputs(), |mut inputs| {
            if self.is_digested {
                let (digest, directions) = inputs.view_mut().split(self.offered());
                features.write_digest(stage, states, digest);
                self.lens
                    .iter()
                    .zip([directions])
                    .for_each(|(lens, out)| lens.project(states, out));
            } else {
                write_inputs(features, stage, states, self.with_state, inputs.view_mut());
            }
            self.predict(inputs.view(), fitted.view_mut());
        });

        for (column, &floor) in fitted.iter_mut().zip(&self.floors) {
            column.iter_mut().for_each(|value| *value = value.max(floor));
        }
        for (column, &ceiling) in fitted.iter_mut().zip(&self.ceilings) {
            column.iter_mut().for_each(|value| *value = value.min(ceiling));
        }
        features.restrict(stage, fitted);
    }
}

/// The fitted inner values Ĉₜ, from which an exercise rule or a policy follows. For an option, stop
/// when the payoff is at least the discounted Ĉₜ. For a control problem, Ĉₜ holds the Q-values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guide {
    /// The degree of the polynomials, where a stage has room for it.
    pub degree: u32,
    /// The number of learned units beside them.
    #[serde(default)]
    pub units: u32,
    /// The paths that they were fitted to.
    pub paths: u64,
    /// The children that a path draws at each node.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fan: Option<u32>,
    /// The children that gave each target of the fit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) training_fan: Option<u32>,
    /// Whether it is no fit but a table of exact values, from sums over all outcomes.
    #[serde(default)]
    pub exact: bool,
    /// One for each stage but the last.
    pub(crate) stages: Vec<StageFit>,
    /// The law that its paths follow.
    #[serde(default, skip_serializing_if = "Proposal::is_empty")]
    pub(crate) proposal: Proposal,
}

impl Guide {
    /// Before anything is fitted.
    pub(crate) fn empty() -> Self {
        let (stages, proposal) = Default::default();
        Self {
            degree: 0,
            units: 0,
            paths: 0,
            fan: None,
            training_fan: None,
            exact: false,
            stages,
            proposal,
        }
    }

    /// Whether it keeps to the leading ones of these features.
    pub(crate) fn is_lean(&self, features: &dyn Features) -> bool {
        let is_lean = |(stage, fit): (usize, &StageFit)| {
            if fit.is_digested {
                fit.lens.is_none() || fit.offered() == 0
            } else {
                features.leading(stage).is_none_or(|leading| fit.regression.inputs() <= leading)
            }
        };
        self.stages.iter().enumerate().all(is_lean)
    }

    /// Whether it can be evaluated on another problem, since that has the same sizes.
    pub(crate) fn suits(&self, Featured { problem, features, .. }: Featured<'_>) -> bool {
        let suits = |(stage, fit): (usize, &StageFit)| {
            let width = problem.oracle().state_dim(stage);
            let reads_state = fit.with_state || fit.lens.is_some();
            fit.lookup.is_none()
                && (width == fit.state_dim || !reads_state)
                && fit.regression.spreads.len() == problem.value_dim(stage + 1)
                && fit.is_digested == features.digest(stage, width).is_some()
                && fit.check_features(features, stage, width).is_ok()
        };
        self.stages.len() + 1 == problem.stages() && self.stages.iter().enumerate().all(suits)
    }

    /// Whether format 2 stored it for a rare value, which its paths sought without a proposal.
    pub(crate) fn lacks_proposal(&self) -> bool {
        self.stages.iter().any(|fit| !fit.log_scales.is_empty() && fit.anchor.is_empty())
    }

    /// The fitted inner value at a state of the stage with this index. `features` must be those of
    /// the fit: [`Coordinates`](crate::Coordinates) unless others were given.
    ///
    /// # Errors
    /// If the stage, the state or the features are not those of the fit.
    pub fn continuation(
        &self,
        features: &dyn Features,
        stage: usize,
        state: &[f64],
    ) -> Result<Vec<f64>, InvalidInput> {
        Ok(self.continuations(features, stage, Columns::single(state))?.view().as_slice().to_vec())
    }

    /// The same for a batch of states.
    #[doc(hidden)]
    pub fn continuations(
        &self,
        features: &dyn Features,
        stage: usize,
        states: Columns<'_>,
    ) -> Result<Batch, InvalidInput> {
        let fit = self.stages.get(stage).ok_or_else(|| {
            let allowed = format!("below {}, the index of the last", self.stages.len());
            InvalidInput::new("stage", stage, allowed)
        })?;
        check::length("state", states.width(), fit.state_dim, "coordinate")?;
        check::all_finite("state", states.as_slice())?;
        fit.check_features(features, stage, states.width())?;
        Ok(fit.at(features, stage, states))
    }
}

/// Turns fitted logarithms back, after holding them below `most`.
fn from_logs(mut fitted: ColumnsMut<'_>, scales: &[LogScale], most: f64) {
    vectorized! {
        for (column, LogScale { base, unit }) in fitted.iter_mut().zip(scales) {
            column.iter_mut().for_each(|log| *log = (lane::moderate_exp(log.clamp(-1.0, most)) - 1.0).mul_add(*unit, *base));
        }
    }
}
