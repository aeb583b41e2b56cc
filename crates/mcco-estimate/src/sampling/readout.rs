//! From the mean of the trees to the reported value and its standard error.

use mcco_engine::{Batch, Calls, norm};

use super::Moments;
use crate::{Columns, Error};

/// The map from a mean of trees to what is reported: a pooled root's integrand, if there is one,
/// and then the problem's own transformation.
#[derive(Clone, Copy)]
pub struct Readout<'a> {
    pub calls: Calls<'a>,
    /// The state of the pooled root.
    pub root: Option<&'a [f64]>,
}

/// The reported values, with the errors that the trees' spread causes in them.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub values: Vec<f64>,
    pub std_errors: Vec<f64>,
    /// A root may take a difference of means, which few trees move although all of them vary. This is the
    /// relative error of that difference's variance, where few carry it.
    pub variance_uncertainty: f64,
    /// Whether no tree moves it.
    pub cancels: bool,
    /// The bias of each value, unless only their norm is known.
    pub biases: Vec<f64>,
}

impl Reading {
    pub fn new(values: Vec<f64>, std_errors: Vec<f64>) -> Self {
        Self { values, std_errors, ..Self::default() }
    }
}

/// The kurtosis that 64 normal numbers hardly ever exceed.
const USUAL_KURTOSIS: f64 = 5.0;

impl Readout<'_> {
    /// The first stage's value at each row of means: a pooled root's integrand, or the means themselves.
    pub fn first_values(&self, means: Columns<'_>) -> Result<Batch, Error> {
        let Some(root) = self.root else { return Ok(means.into()) };
        self.calls.values_unchecked(0, Batch::repeated(root, means.rows()).view(), means)
    }

    /// Maps each row. Rows outside the map's domain come out non-finite.
    pub fn map(&self, means: Columns<'_>) -> Result<Batch, Error> {
        let problem = self.calls.problem;
        let values = self.first_values(means)?;
        let mut reported = Batch::default();
        let means = values.view();
        let mut mean = Vec::new();
        for i in 0..means.rows() {
            mean.clear();
            mean.extend(means.row(i));
            let row = problem.report(&mean);
            reported.reshape(means.rows(), row.len()).set_row(i, row);
        }
        Ok(reported)
    }

    pub fn value(&self, mean: &[f64]) -> Result<Vec<f64>, Error> {
        let values = self.map(Columns::single(mean))?.view().as_slice().to_vec();
        let Some(&value) = values.iter().find(|value| !value.is_finite()) else {
            return Ok(values);
        };
        let context = format!(" at the trees' mean, which starts with {:e}", mean[0]);
        Err(Error::non_finite(0, "integrand", value, context))
    }

    /// Finds the standard errors by moving the mean through its typical errors. Unlike a
    /// derivative, that notices a kink nearby: each move takes its steepest slope within three
    /// standard errors.
    pub fn read(&self, moments: &Moments) -> Result<Reading, Error> {
        const MOVES: [f64; 4] = [-3.0, -1.0, 1.0, 3.0];
        let mean = moments.mean();
        let unknown =
            |values: Vec<f64>| Reading::new(values.clone(), vec![f64::INFINITY; values.len()]);
        if moments.trees < 2 {
            return self.value(&mean).map(unknown);
        }
        let errors = moments.typical_errors();
        let count = errors.view().rows();
        let mut moved = Batch::default();
        let mut out = moved.reshape(MOVES.len() * count, mean.len());
        for ((column, errors), mean) in out.iter_mut().zip(errors.view().iter()).zip(&mean) {
            let points = errors.iter().flat_map(|error| MOVES.map(|size| mean + size * error));
            column.iter_mut().zip(points).for_each(|(slot, point)| *slot = point);
        }
        let mapped = self.map(moved.view())?;
        let values = match self.value(&mean) {
            Ok(values) => values,
            // Noise alone may have taken the mean out of the domain, and then more trees will bring it back.
            Err(error) => {
                let mut nearby =
                    (0..mapped.view().rows()).map(|row| Vec::from_iter(mapped.view().row(row)));
                return nearby
                    .find(|values| mcco_simd::all_finite(values))
                    .map(unknown)
                    .ok_or(error);
            }
        };
        // What each typical error adds to the variance of all values.
        let mut shares = vec![0.0; count];
        let std_error = |(column, value): (&[f64], &f64)| {
            let steepest = |mapped: &[f64]| {
                let slopes =
                    mapped.iter().zip(MOVES).map(|(moved, size)| ((moved - value) / size).abs());
                slopes.filter(|slope| slope.is_finite()).reduce(f64::max).unwrap_or(f64::INFINITY)
            };
            let mut total = 0.0;
            for (mapped, share) in column.chunks(MOVES.len()).zip(&mut shares) {
                let square = steepest(mapped).powi(2);
                (total, *share) = (total + square, *share + square);
            }
            (total / count as f64).sqrt()
        };
        let std_errors: Vec<f64> = mapped.view().iter().zip(&values).map(std_error).collect();
        let mut reading = Reading::new(values, std_errors);
        if self.root.is_some() && mean.len() > 1 {
            let whole: f64 = shares.iter().sum();
            let concentration: f64 = shares.iter().map(|share| (share / whole).powi(2)).sum();
            reading.cancels =
                norm(&reading.std_errors) <= 1e-9 * norm(errors.view().as_slice()) / count as f64;
            if !reading.cancels {
                reading.variance_uncertainty =
                    (concentration - USUAL_KURTOSIS / count as f64).max(0.0).sqrt();
            }
        }
        Ok(reading)
    }
}
