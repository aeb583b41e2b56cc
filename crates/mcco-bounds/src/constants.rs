//! What is known of a problem.

use crate::error::{assume, checked_length};
use crate::{Error, Magnitude};

/// One constant for each stage, read with the paper's numbering from 1.
#[derive(Clone, Debug)]
pub(crate) struct PerStage(Vec<f64>);

impl PerStage {
    pub fn raw(&self, t: usize) -> f64 {
        self.0[t - 1]
    }

    pub fn at(&self, t: usize) -> Magnitude {
        Magnitude::of(self.raw(t))
    }
}

/// A constant that may not have been given.
#[derive(Clone, Debug)]
pub(crate) struct Given<T>(&'static str, pub Option<T>);

impl<T> Given<T> {
    pub fn get(&self) -> Result<&T, Error> {
        self.1.as_ref().ok_or(Error::Missing(self.0))
    }
}

impl Given<Magnitude> {
    fn set(&mut self, value: f64, assumption: &'static str) -> Result<(), Error> {
        non_negative(self.0, &[value], assumption)?;
        self.1 = Some(Magnitude::of(value));
        Ok(())
    }
}

impl Given<PerStage> {
    fn set(
        &mut self,
        values: &[f64],
        stages: usize,
        assumption: &'static str,
    ) -> Result<(), Error> {
        checked_length(self.0, values, stages)?;
        non_negative(self.0, values, assumption)?;
        self.1 = Some(PerStage(values.to_vec()));
        Ok(())
    }
}

fn non_negative(name: &'static str, values: &[f64], assumption: &'static str) -> Result<(), Error> {
    values.iter().try_for_each(|&value| {
        let is_valid = value >= 0.0 && value.is_finite();
        assume(is_valid, name, value, assumption, "a finite number, 0 or more")
    })
}

/// A problem's constants. Only the Lipschitz constants are required; each formula asks for the rest
/// as it needs them. Giving [`Constants::smoothness`] selects the theorems for smooth integrands.
#[derive(Clone, Debug)]
pub struct Constants {
    pub(crate) lipschitz: PerStage,
    pub(crate) smoothness: Given<PerStage>,
    pub(crate) sigma: Given<PerStage>,
    pub(crate) dimensions: Given<PerStage>,
    pub(crate) moment: Given<Magnitude>,
    pub(crate) variance_proxy: Given<Magnitude>,
    pub(crate) diameter: Given<Magnitude>,
    pub(crate) estimator_lipschitz: Given<Magnitude>,
    pub(crate) holder_constants: Given<PerStage>,
    pub(crate) holder_exponents: Given<PerStage>,
    pub(crate) high_moment: Given<Magnitude>,
    pub(crate) gradient_moment: Given<Magnitude>,
    pub(crate) initial_gap: Given<Magnitude>,
    pub(crate) measured_moments: Given<PerStage>,
    pub(crate) measured_gradient_moments: Given<PerStage>,
    overrides: Vec<(f64, f64)>,
}

/// Writes setters that check a constant and name the assumption behind it.
macro_rules! setters {
    (lists $($(#[$doc:meta])* $name:ident, T - $fewer:literal, $assumption:literal;)*) => {$(
        $(#[$doc])*
        ///
        /// # Errors
        /// If a value, or their number, is not what the theorems assume.
        pub fn $name(mut self, values: &[f64]) -> Result<Self, Error> {
            self.$name.set(values, self.lipschitz.0.len() - $fewer, $assumption).map(|()| self)
        }
    )*};
    ($($(#[$doc:meta])* $name:ident, $assumption:literal;)*) => {$(
        $(#[$doc])*
        ///
        /// # Errors
        /// If a value, or their number, is not what the theorems assume.
        pub fn $name(mut self, value: f64) -> Result<Self, Error> {
            self.$name.set(value, $assumption).map(|()| self)
        }
    )*};
}

impl Constants {
    /// Starts from L₁ … L_T, the Lipschitz constants of the integrands in their inner values.
    ///
    /// # Errors
    /// If a value, or their number, is not what the theorems assume.
    pub fn new(lipschitz: &[f64]) -> Result<Self, Error> {
        let (stages, allowed) = (lipschitz.len(), "1 to 1000 entries");
        let found = format!("a list of {stages}");
        assume((1..=1000).contains(&stages), "lipschitz", found, "the number of stages", allowed)?;
        non_negative("lipschitz", lipschitz, "the assumption of Lipschitz continuity")?;
        Ok(Self {
            lipschitz: PerStage(lipschitz.to_vec()),
            smoothness: Given("smoothness", None),
            sigma: Given("sigma", None),
            dimensions: Given("dimensions", None),
            moment: Given("moment", None),
            variance_proxy: Given("variance_proxy", None),
            diameter: Given("diameter", None),
            estimator_lipschitz: Given("estimator_lipschitz", None),
            holder_constants: Given("holder_constants", None),
            holder_exponents: Given("holder_exponents", None),
            high_moment: Given("high_moment", None),
            gradient_moment: Given("gradient_moment", None),
            initial_gap: Given("initial_gap", None),
            measured_moments: Given("measured_moments", None),
            measured_gradient_moments: Given("measured_gradient_moments", None),
            overrides: Vec::new(),
        })
    }

    setters! { lists
        /// S₁ … S_T, the Lipschitz constants of the integrands' gradients.
        smoothness, T - 0, "the assumption of smoothness";
        /// σ₁ … σ_T, the integrands' greatest conditional standard deviations.
        sigma, T - 0, "the assumption of finite variance";
        /// R₁ … R_{T−1}, the Hölder constants of the Hessians.
        holder_constants, T - 1, "the assumption of Hölder continuous Hessians";
        /// Measured values of μ₁² … μ_T², the second moments of the MLMC estimator at each stage. They
        /// replace the worst-case bounds, and hold only near the plan that they were measured with.
        /// The gradient's bounds need the greatest conditional moments, and not their means.
        measured_moments, T - 0, "the assumption of finite moments";
        /// The same for ν₁² … ν_T², those of the gradient estimator.
        measured_gradient_moments, T - 0, "the assumption of finite moments";
    }

    setters! {
        /// μ̄_T^p, the last integrand's greatest conditional moment: of order 2, or 2^T if smooth.
        moment, "the assumption of finite moments";
        /// That moment at the order 2^T·(ρ_{T−1} + 1), for gradients.
        high_moment, "the assumption of finite moments";
        /// ν̄_T^p, the greatest conditional moment of the last integrand's gradient, of order 2^T.
        gradient_moment, "the assumption of finite moments";
        /// ζ², the variance proxy of one tree.
        variance_proxy, "the assumption of sub-Gaussianity";
        /// D, the diameter of the feasible set.
        diameter, "the assumption of a compact feasible set";
        /// L′, the Lipschitz constant of the MLMC estimator in x. A worst case stands in by default.
        estimator_lipschitz, "the assumption of Lipschitz continuity";
        /// F(x₁) − min F, for SGD. By default it is L₁⋯L_T·D.
        initial_gap, "the SGD theorem";
    }

    /// d₁ … d_T, the dimensions of the inner values. The last is that of the decision.
    ///
    /// # Errors
    /// If a value, or their number, is not what the theorems assume.
    pub fn dimensions(mut self, dimensions: &[u64]) -> Result<Self, Error> {
        let (source, allowed) = ("the definition of the problem", "1 or more at every stage");
        assume(!dimensions.contains(&0), "dimensions", dimensions, source, allowed)?;
        let values: Vec<f64> = dimensions.iter().map(|&d| d as f64).collect();
        self.dimensions
            .set(&values, self.lipschitz.0.len(), "the definition of the problem")
            .map(|()| self)
    }

    /// ρ₁ … ρ_{T−1}, the Hölder exponents of the Hessians. Each must lie in (1 − 2^(1−t), 1].
    ///
    /// # Errors
    /// If a value, or their number, is not what the theorems assume.
    pub fn holder_exponents(mut self, exponents: &[f64]) -> Result<Self, Error> {
        const ASSUMPTION: &str = "the assumption of Hölder continuous Hessians";
        self.holder_exponents.set(exponents, self.lipschitz.0.len() - 1, ASSUMPTION)?;
        for (&rho, t) in exponents.iter().zip(1..) {
            let room = libm::exp2(1.0 - f64::from(t));
            let allowed = format!("above {} and at most 1 at stage {t}", 1.0 - room);
            assume(rho <= 1.0 && 1.0 - rho < room, "holder_exponents", rho, ASSUMPTION, allowed)?;
        }
        Ok(self)
    }

    /// Sets B_p at one order p. By default B₂ = 1, and B_p = 2^p·(p − 1)^(p/2) by Rio's inequality.
    ///
    /// # Errors
    /// If a value, or their number, is not what the theorems assume.
    pub fn moment_constant(mut self, order: f64, value: f64) -> Result<Self, Error> {
        let valid = order >= 2.0 && value > 0.0 && (order + value).is_finite();
        let allowed = "an order of 2 or more and a finite value above 0";
        assume(valid, "moment_constants", [order, value], "the moment inequality", allowed)?;
        self.overrides.insert(0, (order, value));
        Ok(self)
    }

    /// T.
    pub fn stages(&self) -> usize {
        self.lipschitz.0.len()
    }

    /// Whether the theorems for smooth integrands apply.
    pub fn is_smooth(&self) -> bool {
        self.smoothness.1.is_some()
    }

    pub(crate) fn b(&self, p: f64) -> Magnitude {
        match self.overrides.iter().find(|(order, _)| (order / p - 1.0).abs() < 1e-12) {
            Some(&(_, value)) => Magnitude::of(value),
            None if p == 2.0 => Magnitude::ONE,
            None => Magnitude::exp2(p) * Magnitude::of(p - 1.0).pow(p / 2.0),
        }
    }

    /// L_s ⋯ L_t, which is 1 when s > t.
    pub(crate) fn lipschitz_over(&self, s: usize, t: usize) -> Magnitude {
        (s..=t).map(|i| self.lipschitz.at(i)).product()
    }

    /// What stage t's truncation or sample size adds to the bias is `weight`·(m/n)^`power`, where m
    /// is the second moment of a child and n the number of children.
    pub(crate) fn bias_law(&self, t: usize) -> BiasLaw {
        match &self.smoothness.1 {
            None => BiasLaw { weight: self.lipschitz_over(1, t), power: 0.5 },
            Some(smoothness) => BiasLaw {
                weight: self.lipschitz_over(1, t - 1) * smoothness.at(t) * Magnitude::of(0.5),
                power: 1.0,
            },
        }
    }

    /// The bias that each of the T − 1 nests may leave, if all together may leave `total`.
    pub(crate) fn bias_share(&self, total: Magnitude) -> Magnitude {
        total / Magnitude::of((self.stages() - 1).max(1) as f64)
    }

    pub(crate) fn checked_stage(&self, t: usize, last: usize) -> Result<(), Error> {
        let allowed = format!("one from 1 to {last}");
        assume((1..=last).contains(&t), "the stage", t, "this formula", allowed)
    }
}

pub(crate) struct BiasLaw {
    weight: Magnitude,
    power: f64,
}

impl BiasLaw {
    pub fn bias(&self, moment: Magnitude, children: Magnitude) -> Magnitude {
        self.weight * (moment / children).pow(self.power)
    }

    pub fn children(&self, moment: Magnitude, bias: Magnitude) -> Magnitude {
        moment * (self.weight / bias).pow(1.0 / self.power)
    }
}
