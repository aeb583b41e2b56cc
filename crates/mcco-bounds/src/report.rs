//! Every theorem at once.

use serde::Serialize;

use crate::error::{check_beta, checked_epsilon};
use crate::{Constants, Error, gradient, mlmc, saa, sgd};

/// One estimator's two guarantees. One whose constants were not given is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Guarantees<G> {
    /// For the root mean squared error.
    pub mse: Option<G>,
    /// For an ε-optimal minimiser with probability 1 − β.
    pub high_probability: Option<G>,
}

/// What [`report`] returns.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The target ε.
    pub epsilon: f64,
    /// The failure probability β.
    pub beta: f64,
    /// Whether the theorems for smooth integrands were used.
    pub smooth: bool,
    /// The SAA theorems.
    pub saa: Guarantees<saa::Guarantee>,
    /// The MLMC theorems.
    pub mlmc: Guarantees<mlmc::Guarantee>,
    /// The gradient theorem.
    pub gradient: Option<mlmc::Guarantee>,
    /// The SGD theorem, with one tree a step.
    pub sgd: Option<sgd::Guarantee>,
    /// For each part that is absent, the constants that it lacks.
    pub missing: Vec<String>,
    /// Where the published formulas need care.
    pub warnings: Vec<String>,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: &'static str,
}

/// Evaluates a theorem, or notes every constant that it lacks.
fn part<G>(
    name: &str,
    constants: &Constants,
    missing: &mut Vec<String>,
    theorem: impl Fn(&Constants) -> Result<G, Error>,
) -> Result<Option<G>, Error> {
    let mut padded = constants.clone();
    let mut lacking = Vec::new();
    loop {
        match theorem(&padded) {
            Err(Error::Missing(constant)) => {
                lacking.push(constant);
                padded = padded.with_placeholder(constant)?;
            }
            outcome if lacking.is_empty() => return outcome.map(Some),
            _ => {
                missing.push(format!("{name} needs {}", lacking.join(", ")));
                return Ok(None);
            }
        }
    }
}

impl Constants {
    /// Fills in a constant only to learn what else a theorem would ask for.
    fn with_placeholder(self, name: &'static str) -> Result<Self, Error> {
        let ones = vec![1.0; self.stages()];
        match name {
            "smoothness" => self.smoothness(&ones),
            "sigma" => self.sigma(&ones),
            "dimensions" => self.dimensions(&vec![1; ones.len()]),
            "holder_constants" => self.holder_constants(&ones[1..]),
            "holder_exponents" => self.holder_exponents(&ones[1..]),
            "moment" => self.moment(1.0),
            "high_moment" => self.high_moment(1.0),
            "gradient_moment" => self.gradient_moment(1.0),
            "variance_proxy" => self.variance_proxy(1.0),
            "diameter" => self.diameter(1.0),
            _ => Err(Error::Missing(name)),
        }
    }
}

/// Evaluates every theorem whose constants were given.
///
/// # Errors
/// If `epsilon` or `beta` is out of range. A constant that is missing is no error here.
pub fn report(constants: &Constants, epsilon: f64, beta: f64) -> Result<Report, Error> {
    checked_epsilon(epsilon)?;
    check_beta(beta)?;
    let mut missing = Vec::new();
    let saa = Guarantees {
        mse: part("saa.mse", constants, &mut missing, |c| saa::for_mse(c, epsilon))?,
        high_probability: part("saa.high_probability", constants, &mut missing, |c| {
            saa::for_high_probability(c, epsilon, beta)
        })?,
    };
    let mlmc = Guarantees {
        mse: part("mlmc.mse", constants, &mut missing, |c| mlmc::for_mse(c, epsilon))?,
        high_probability: part("mlmc.high_probability", constants, &mut missing, |c| {
            mlmc::for_high_probability(c, epsilon, beta)
        })?,
    };
    let gradient = part("gradient", constants, &mut missing, |c| gradient::for_mse(c, epsilon))?;
    let sgd = part("sgd", constants, &mut missing, |c| sgd::for_stationarity(c, epsilon, 1))?;

    let mut warnings = Vec::new();
    if let Some(sizes) =
        saa.mse.as_ref().filter(|sizes| sizes.sufficient_trees != sizes.branching[0])
    {
        warnings.push(format!("With smooth integrands the paper's variance bound needs n1 = {} for SAA, not the published {}.", sizes.sufficient_trees, sizes.branching[0]));
    }
    if mlmc.mse.is_some() && constants.stages() > 1 && constants.measured_moments.1.is_none() {
        warnings.push("The published moment bounds leave out level 0, so they fail for an integrand that is far from 0. Give measured_moments to replace them.".into());
    }
    if mlmc.high_probability.is_some() && constants.estimator_lipschitz.1.is_none() {
        warnings.push("estimator_lipschitz was not given, so its worst case is used.".into());
    }
    Ok(Report {
        epsilon,
        beta,
        smooth: constants.is_smooth(),
        saa,
        mlmc,
        gradient,
        sgd,
        missing,
        warnings,
        format: 1,
        version: env!("CARGO_PKG_VERSION"),
    })
}
