//! Distributionally robust policy learning for a contextual bandit.
//!
//! [`Bandit`] is general over its contexts, [`Costs`] and [`Policy`]. [`paper_instance`] starts the
//! one of the paper's third experiment.

mod costs;
mod exact;
mod instance;
#[cfg(feature = "files")]
mod logged;
mod policy;
mod proposal;
#[cfg(feature = "files")]
pub(crate) mod read;
mod stages;
#[cfg(feature = "files")]
mod weights;

use mcco_engine::{InvalidInput, check};
use mcco_optim::Bounds;
use mcco_oracle::nalgebra;
use nalgebra::DMatrix;

pub use costs::{CostNoise, Costs, TableCosts};
pub use instance::{CONTEXT_LEVELS, context_index, paper_instance};
pub use policy::{GroupPolicy, Policy};
use proposal::InnerContexts;
pub use proposal::Proposal;

/// The largest exponent that a difference of mean costs may give, so that it stays within `f64`.
const EXPONENT_RANGE: f64 = 600.0;

/// How the worst context is smoothed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Smoothing {
    /// A softmax with this temperature μ.
    Temperature(f64),
    /// The Sinkhorn variant with this η, for which μ = 1/(λη).
    Sinkhorn(f64),
}

impl Smoothing {
    /// μ at this λ, and the derivative of log μ in λ.
    fn temperature(self, lambda: f64) -> (f64, f64) {
        match self {
            Self::Temperature(mu) => (mu, 0.0),
            Self::Sinkhorn(eta) => (1.0 / (lambda * eta), -1.0 / lambda),
        }
    }
}

/// Why there is no minimum, if the objective's slope in a large λ is below 0.
fn unboundedness(context_radius: f64, final_slope: f64) -> Option<String> {
    (final_slope < 0.0).then(|| {
        let least = (context_radius.powi(2) - final_slope).sqrt();
        format!("is unbounded below: it falls by {:.3} for each unit of λ without end. Lower sinkhorn, or raise context_radius above {least:.3}", -final_slope)
    })
}

fn running_sums(values: &[f64]) -> impl Iterator<Item = f64> {
    values.iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    })
}

/// The objective, over the decision (λ, θ), is
///
/// ```text
/// E_c (1/μ)·log E_u exp(μ·(E[cost of πθ | u] − λ‖u − c‖²)) + r_y + r_c²·λ + ridge·‖θ‖²,
/// ```
///
/// where c follows the context weights and u is uniform on the contexts.
#[derive(Clone, Debug)]
pub struct Bandit<C, P> {
    terms: BanditBuilder<C, P>,
    /// Where each context ends on (0, 1).
    cumulative: Vec<f64>,
    inner_contexts: InnerContexts,
    /// The slope of the objective as λ grows without bound.
    final_slope: f64,
    /// The highest mean cost, and its distance from the lowest.
    highest_cost: f64,
    cost_spread: f64,
}

/// The terms of a [`Bandit`]. Radii and ridge default to 0, the temperature to 1, and the contexts
/// to equal weights.
#[derive(Clone, Debug)]
#[must_use]
pub struct BanditBuilder<C, P> {
    /// One column per context.
    features: DMatrix<f64>,
    weights: Vec<f64>,
    costs: C,
    policy: P,
    proposal: Proposal,
    smoothing: Smoothing,
    context_radius: f64,
    cost_radius: f64,
    ridge: f64,
}

impl<C: Costs, P: Policy> BanditBuilder<C, P> {
    /// How often each context occurs, in any unit.
    pub fn context_weights(self, weights: &[f64]) -> Self {
        Self { weights: weights.to_vec(), ..self }
    }

    /// How the inner context is drawn.
    pub fn proposal(self, proposal: Proposal) -> Self {
        Self { proposal, ..self }
    }

    /// The smoothing of the worst context.
    pub fn smoothing(self, smoothing: Smoothing) -> Self {
        Self { smoothing, ..self }
    }

    /// The Wasserstein radius r_c about the contexts' distribution.
    pub fn context_radius(self, context_radius: f64) -> Self {
        Self { context_radius, ..self }
    }

    /// The Wasserstein radius r_y about the costs' distribution.
    pub fn cost_radius(self, cost_radius: f64) -> Self {
        Self { cost_radius, ..self }
    }

    /// The weight of ‖θ‖² in the objective.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// Checks the terms.
    ///
    /// # Errors
    /// If a term is out of range, or the sizes disagree.
    pub fn build(mut self) -> Result<Bandit<C, P>, InvalidInput> {
        let contexts =
            check::count("the number of contexts", self.features.ncols(), 1, u32::MAX as usize)?;
        check::all_finite("contexts", self.features.as_slice())?;
        for (name, found) in [
            ("the costs' table", self.costs.contexts()),
            ("the policy's table", self.policy.contexts()),
            ("context_weights", self.weights.len()),
        ] {
            check::length(name, found, contexts, "context")?;
        }
        let [own, costed] = [self.policy.actions(), self.costs.actions()];
        check::length("the policy's list of actions", own, costed, "action with a cost")?;
        check::each("context_weights", &self.weights, check::non_negative)?;
        let total = check::positive("the sum of context_weights", self.weights.iter().sum())?;
        self.weights.iter_mut().for_each(|weight| *weight /= total);
        for (name, value) in [
            ("context_radius", self.context_radius),
            ("cost_radius", self.cost_radius),
            ("ridge", self.ridge),
        ] {
            check::non_negative(name, value)?;
        }
        let [lowest_cost, highest_cost] = self.costs.mean_range();
        let spread =
            check::non_negative("the width of the costs' mean_range", highest_cost - lowest_cost)?;
        let shortfall = match self.smoothing {
            Smoothing::Temperature(mu) => {
                let allowed = format!(
                    "above 0 and at most {:.4} for these costs, or exponentials underflow",
                    EXPONENT_RANGE / spread
                );
                let is_allowed = mu > 0.0 && mu * spread <= EXPONENT_RANGE;
                check::number("temperature", mu, is_allowed, &allowed).map(|_| 0.0)?
            }
            Smoothing::Sinkhorn(eta) => self.sinkhorn_shortfall(check::positive("sinkhorn", eta)?),
        };
        Ok(Bandit {
            cumulative: running_sums(&self.weights).collect(),
            inner_contexts: InnerContexts::new(&self, spread),
            final_slope: self.context_radius.powi(2) - shortfall,
            highest_cost,
            cost_spread: spread,
            terms: self,
        })
    }

    fn squared_distance(&self, a: usize, b: usize) -> f64 {
        let (dim, all) = (self.features.nrows(), self.features.as_slice());
        all[a * dim..][..dim].iter().zip(&all[b * dim..]).map(|(a, b)| (a - b) * (a - b)).sum()
    }

    /// −η·E_c log E_u exp(−‖u − c‖²/η): the least r_c² for which the Sinkhorn ball is not empty.
    fn sinkhorn_shortfall(&self, eta: f64) -> f64 {
        let contexts = self.weights.len();
        let log_mean = |c| {
            let odds = (0..contexts).map(|u| libm::exp(-self.squared_distance(u, c) / eta));
            libm::log(odds.sum::<f64>() / contexts as f64)
        };
        -eta * self.weights.iter().enumerate().map(|(c, weight)| weight * log_mean(c)).sum::<f64>()
    }
}

impl<C: Costs, P: Policy> Bandit<C, P> {
    /// Starts a bandit. `contexts` has one row of features for each context.
    pub fn builder(contexts: &DMatrix<f64>, costs: C, policy: P) -> BanditBuilder<C, P> {
        BanditBuilder {
            features: contexts.transpose(),
            weights: vec![1.0; contexts.nrows()],
            costs,
            policy,
            proposal: Proposal::default(),
            smoothing: Smoothing::Temperature(1.0),
            context_radius: 0.0,
            cost_radius: 0.0,
            ridge: 0.0,
        }
    }

    /// λ ≥ 0 and the policy's bounds on θ.
    ///
    /// In the Sinkhorn variant λ stays a little above 0, where exponentials would underflow.
    ///
    /// # Errors
    /// If the objective is unbounded below.
    pub fn feasible_set(&self) -> Result<Bounds, InvalidInput> {
        self.unboundedness()
            .map_or(Ok(()), |why| Err(InvalidInput::because("the objective", why)))?;
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            std::iter::once((self.least_lambda(), f64::INFINITY))
                .chain(self.terms.policy.bounds())
                .unzip();
        Bounds::new(&lower, &upper).map_err(|error| {
            InvalidInput::because("the policy's bounds", format!("are not valid: {error}"))
        })
    }

    fn unboundedness(&self) -> Option<String> {
        unboundedness(self.terms.context_radius, self.final_slope)
    }

    fn least_lambda(&self) -> f64 {
        match self.terms.smoothing {
            Smoothing::Temperature(_) => 0.0,
            Smoothing::Sinkhorn(eta) => (self.cost_spread / EXPONENT_RANGE / eta).max(1e-9),
        }
    }

    /// The terms outside the logarithm.
    fn outer_terms(&self, decision: &[f64]) -> f64 {
        let BanditBuilder { context_radius, cost_radius, ridge, .. } = self.terms;
        cost_radius
            + context_radius.powi(2) * decision[0]
            + ridge * decision[1..].iter().map(|theta| theta * theta).sum::<f64>()
    }

    /// Their gradient.
    fn outer_slopes(&self, decision: &[f64]) -> impl Iterator<Item = f64> {
        std::iter::once(self.terms.context_radius.powi(2))
            .chain(decision[1..].iter().map(|theta| 2.0 * self.terms.ridge * theta))
    }
}
