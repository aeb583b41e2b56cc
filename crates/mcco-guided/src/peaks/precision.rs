//! The curvature of a peak, which is the inverse covariance of the normal law that fits it.

/// No direction is taken to be flatter than this. The noise's own law has the curvature 1.
const FLATTEST: f64 = 0.1;

/// The lower Cholesky factor R of a curvature R·Rᵀ, row by row.
#[derive(Clone)]
pub(super) struct Precision {
    dim: usize,
    factor: Vec<f64>,
}

impl Precision {
    pub fn identity(dim: usize) -> Self {
        Self { dim, factor: (0..dim * dim).map(|at| f64::from(at % (dim + 1) == 0)).collect() }
    }

    /// Reads the lower triangle, and raises the diagonal until the matrix is definite.
    pub fn of(curvature: &[f64], dim: usize) -> Option<Self> {
        let largest = curvature.iter().fold(0.0, |most, own| own.abs().max(most));
        let raised = std::iter::successors(Some(1.0 + 1e-6 * largest), |shift| Some(4.0 * shift));
        [0.0]
            .into_iter()
            .chain(raised)
            .take(20)
            .find_map(|shift| Self::factor(curvature, dim, shift))
    }

    fn factor(curvature: &[f64], dim: usize, shift: f64) -> Option<Self> {
        let mut factor = vec![0.0; dim * dim];
        for (i, j) in (0..dim).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let known: f64 = (0..j).map(|k| factor[i * dim + k] * factor[j * dim + k]).sum();
            let left = curvature[i * dim + j] - known;
            factor[i * dim + j] = if i > j {
                left / factor[j * dim + j]
            } else {
                Some(left + shift).filter(|own| (FLATTEST..f64::INFINITY).contains(own))?.sqrt()
            };
        }
        Some(Self { dim, factor })
    }

    fn at(&self, i: usize, j: usize) -> f64 {
        self.factor[i * self.dim + j]
    }

    /// The logarithm of the determinant of R.
    pub fn log_sharpness(&self) -> f64 {
        (0..self.dim).map(|i| libm::log(self.at(i, i))).sum()
    }

    /// The squared distance between two points, in standard deviations.
    pub fn distance(&self, from: &[f64], to: &[f64]) -> f64 {
        let along = |j| (j..self.dim).map(|i| self.at(i, j) * (to[i] - from[i])).sum::<f64>();
        (0..self.dim).map(|j| along(j).powi(2)).sum()
    }

    /// Turns standard normals into deviations of this law.
    pub fn color(&self, vector: &mut [f64]) {
        for j in (0..self.dim).rev() {
            let known: f64 = (j + 1..self.dim).map(|i| self.at(i, j) * vector[i]).sum();
            vector[j] = (vector[j] - known) / self.at(j, j);
        }
    }

    /// Turns a slope into Newton's step.
    pub fn solve(&self, vector: &mut [f64]) {
        for i in 0..self.dim {
            let known: f64 = (0..i).map(|j| self.at(i, j) * vector[j]).sum();
            vector[i] = (vector[i] - known) / self.at(i, i);
        }
        self.color(vector);
    }
}
