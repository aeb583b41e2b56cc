//! Correlated geometric Brownian motion.

mod derivatives;

use mcco_simd::{lane, vectorized};
use nalgebra::DMatrix;

pub use derivatives::Precision;

use crate::gaussian::add_correlated_normals;
use crate::{CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, check};

/// The correlation of the assets' Brownian motions.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Correlation {
    /// The same for every pair. Sampling stays linear in the number of assets.
    Uniform(f64),
    /// A full matrix, which may be singular.
    Matrix(DMatrix<f64>),
}

/// Asset prices that follow geometric Brownian motions, seen at given times.
#[derive(Clone, Debug)]
pub struct Gbm {
    spot: Vec<f64>,
    steps: Vec<f64>,
    log_drift: Vec<f64>,
    volatility: Vec<f64>,
    mixing: Mixing,
    /// Whether no logarithm of a price or of a return can exceed [`lane::MODERATE`].
    always_finite: bool,
}

#[derive(Clone, Debug)]
enum Mixing {
    None,
    /// The symmetric root of a uniform correlation: `own·zᵢ + shared·Σz`.
    Uniform {
        own: f64,
        shared: f64,
    },
    Root(DMatrix<f64>),
}

/// The parameters of a [`Gbm`]. What is left out is zero.
#[derive(Clone, Debug)]
#[must_use]
pub struct GbmBuilder {
    spot: Vec<f64>,
    times: Vec<f64>,
    drift: Vec<f64>,
    volatility: Vec<f64>,
    correlation: Correlation,
}

impl Gbm {
    /// The most assets that a process may have.
    pub const MAX_ASSETS: usize = 10_000;

    /// Starts a process with one spot price per asset, at time 0, and one time per stage.
    pub fn builder(spot: &[f64], times: &[f64]) -> GbmBuilder {
        GbmBuilder {
            spot: spot.to_vec(),
            times: times.to_vec(),
            drift: vec![0.0],
            volatility: vec![0.0],
            correlation: Correlation::Uniform(0.0),
        }
    }

    fn correlated_normals(&self, noise: &mut Noise, mut out: ColumnsMut<'_>) {
        match self.mixing {
            Mixing::None => noise.normals(out.as_mut_slice()),
            Mixing::Uniform { own, shared } => {
                noise.normals(out.as_mut_slice());
                let mut buffer = [0.0; 512];
                for start in (0..out.rows()).step_by(buffer.len()) {
                    buffer.fill(0.0);
                    for column in out.iter_mut() {
                        mcco_simd::add_scaled(&mut buffer, shared, &column[start..]);
                    }
                    vectorized! {
                        for column in out.iter_mut() {
                            for (z, common) in column[start..].iter_mut().zip(&buffer) {
                                *z = z.mul_add(own, *common);
                            }
                        }
                    }
                }
            }
            Mixing::Root(ref root) => {
                out.as_mut_slice().fill(0.0);
                add_correlated_normals(root, noise, out);
            }
        }
    }
}

impl GbmBuilder {
    /// The growth rate of the expected price: one for all assets, or one each.
    pub fn drift(self, drift: &[f64]) -> Self {
        Self { drift: drift.to_vec(), ..self }
    }

    /// One volatility for all assets, or one each.
    pub fn volatility(self, volatility: &[f64]) -> Self {
        Self { volatility: volatility.to_vec(), ..self }
    }

    /// The correlation between assets.
    pub fn correlation(self, correlation: Correlation) -> Self {
        Self { correlation, ..self }
    }

    /// Checks the parameters.
    ///
    /// # Errors
    /// If a size does not fit, a number is out of range, the times are out of order, or the correlation is not valid.
    pub fn build(self) -> Result<Gbm, InvalidInput> {
        let assets = check::count("assets", self.spot.len(), 1, Gbm::MAX_ASSETS)?;
        check::each("spot", &self.spot, check::positive)?;
        check::all_finite("drift", &self.drift)?;
        check::each("volatility", &self.volatility, check::non_negative)?;
        let drift = check::one_or_each("drift", &self.drift, assets, "asset")?;
        let volatility = check::one_or_each("volatility", &self.volatility, assets, "asset")?;
        check::count("the number of dates", self.times.len(), 1, check::MAX_STAGES)?;
        check::each("dates", &self.times, check::non_negative)?;
        if let Some(pair) = self.times.windows(2).find(|pair| pair[0] >= pair[1]) {
            let complaint = format!("must increase, but {} is followed by {}", pair[0], pair[1]);
            return Err(InvalidInput::because("dates", complaint));
        }
        let before = std::iter::once(&0.0).chain(&self.times);
        let log_drift: Vec<f64> =
            drift.iter().zip(&volatility).map(|(m, v)| m - v * v / 2.0).collect();
        let largest =
            |values: &[f64]| values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        // No normal exceeds 10, and mixing them adds at most a factor of √assets.
        let widest_spread = 10.0 * (assets as f64).sqrt() * largest(&volatility);
        let steps: Vec<f64> =
            self.times.iter().zip(before).map(|(time, before)| time - before).collect();
        let reach: f64 =
            steps.iter().map(|step| largest(&log_drift) * step + widest_spread * step.sqrt()).sum();
        Ok(Gbm {
            always_finite: reach + lane::ln(largest(&self.spot)).max(0.0) <= lane::MODERATE,
            steps,
            log_drift,
            mixing: Mixing::new(&self.correlation, assets)?,
            spot: self.spot,
            volatility,
        })
    }
}

impl Mixing {
    fn new(correlation: &Correlation, assets: usize) -> Result<Self, InvalidInput> {
        match *correlation {
            Correlation::Uniform(rho) => {
                check::number("correlation", rho, rho.abs() <= 1.0, "from -1 to 1")?;
                let others = assets as f64 - 1.0;
                let along_the_mean = 1.0 + others * rho;
                if along_the_mean < -1e-12 {
                    let least = -1.0 / others;
                    let complaint = format!(
                        "of {rho} is not positive semidefinite for {assets} assets: it must be from {least} to 1"
                    );
                    return Err(InvalidInput::because("correlation", complaint));
                }
                if rho == 0.0 || assets == 1 {
                    return Ok(Self::None);
                }
                let own = (1.0 - rho).sqrt();
                Ok(Self::Uniform {
                    own,
                    shared: (along_the_mean.max(0.0).sqrt() - own) / assets as f64,
                })
            }
            Correlation::Matrix(ref matrix) => {
                check::matrix("correlation", matrix, assets, assets)?;
                if let Some(entry) =
                    matrix.diagonal().iter().find(|entry| (*entry - 1.0).abs() > 1e-9)
                {
                    let complaint = format!("has {entry} on its diagonal, which must hold ones");
                    return Err(InvalidInput::because("correlation", complaint));
                }
                check::semidefinite_root("correlation", matrix, assets).map(Self::Root)
            }
        }
    }
}

impl Oracle for Gbm {
    fn state_dim(&self, _stage: usize) -> usize {
        self.spot.len()
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let step = *self.steps.get(stage).ok_or("the process has no date for this stage")?;
        if step == 0.0 {
            states.fill_rows(&self.spot);
            return Ok(());
        }
        self.correlated_normals(noise, states.view_mut());
        let root_step = step.sqrt();
        let growth =
            |asset: usize| (self.log_drift[asset] * step, self.volatility[asset] * root_step);
        vectorized! {
            if stage > 0 && self.always_finite && states.rows() >= 32 {
                for (asset, (column, prices)) in states.iter_mut().zip(parents.iter()).enumerate() {
                    let (shift, scale) = growth(asset);
                    for (z, price) in column.iter_mut().zip(prices) {
                        *z = price * lane::moderate_exp(z.mul_add(scale, shift));
                    }
                }
                return;
            }
            for (asset, column) in states.iter_mut().enumerate() {
                let (shift, scale) = growth(asset);
                for z in column {
                    *z = z.mul_add(scale, shift);
                }
            }
            // One loop over all assets keeps the vectors full however few the rows.
            for z in states.as_mut_slice() {
                *z = lane::exp(*z);
            }
            for (growth, price) in states.as_mut_slice().iter_mut().zip(parents.as_slice()) {
                *growth *= price;
            }
            for (column, spot) in states.iter_mut().zip(&self.spot).filter(|_| stage == 0) {
                column.iter_mut().for_each(|growth| *growth *= spot);
            }
        }
        Ok(())
    }

    fn deterministic_start(&self) -> bool {
        self.steps[0] == 0.0
    }

    fn always_finite(&self) -> bool {
        self.always_finite
    }

    fn max_stages(&self) -> Option<usize> {
        Some(self.steps.len())
    }

    fn outcomes(&self, _stage: usize) -> Option<usize> {
        self.volatility.iter().all(|&volatility| volatility == 0.0).then_some(1)
    }

    fn outcome(
        &self,
        stage: usize,
        _index: usize,
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        probabilities.fill(1.0);
        self.sample(stage, parents, &mut Noise::new(0, 0), states)
    }
}
