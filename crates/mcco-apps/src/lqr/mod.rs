//! The linear-quadratic regulator with serially dependent disturbances.

#[cfg(feature = "files")]
mod endless;
mod neutral;
#[cfg(feature = "files")]
pub(crate) mod read;
mod risk_averse;

use mcco_engine::{Columns, InvalidInput, Oracle, check};
use mcco_oracle::nalgebra;
use nalgebra::DMatrix;

pub use neutral::Lqr;
pub use risk_averse::RiskAverseLqr;

/// The most states, and the most actions.
const MAX_DIM: usize = 500;
/// The most numbers that the Riccati recursion may keep.
const MAX_ENTRIES: usize = 10_000_000;

/// sₜ₊₁ = A·sₜ + B·aₜ + ξₜ₊₁ from s₁ = ξ₁, at a cost of sᵀQs + 2sᵀNa + aᵀRa a stage and sᵀPs
/// at the end.
#[derive(Clone, Debug)]
pub struct LinearSystem {
    a: DMatrix<f64>,
    b: DMatrix<f64>,
    q: DMatrix<f64>,
    r: DMatrix<f64>,
    cross: DMatrix<f64>,
    terminal: DMatrix<f64>,
    /// Whether every action costs something and there is no cross term, so that one action is best.
    is_regular: bool,
    /// What the next stage's cost counts for. Only a file sets it.
    discount: f64,
}

/// What the Riccati recursion gives for one stage.
#[derive(Clone, Debug)]
struct Stage {
    /// Pₜ, the quadratic part of the cost to go.
    curvature: DMatrix<f64>,
    /// Kₜ, and β(R + βBᵀPₜ₊₁B)⁻¹Bᵀ with the discount β: the best action is −Kₜ·s − that·v.
    gain: DMatrix<f64>,
    feedforward: DMatrix<f64>,
}

impl LinearSystem {
    /// With N = 0. `q`, `r` and `terminal` must be positive semidefinite. If `r` is singular, a
    /// regulator is refused unless R + BᵀPₜ₊₁B is positive definite at every stage.
    ///
    /// # Errors
    /// If the sizes disagree, a number is not finite, or one of those matrices is not positive semidefinite.
    pub fn new(
        a: DMatrix<f64>,
        b: DMatrix<f64>,
        q: DMatrix<f64>,
        r: DMatrix<f64>,
        terminal: DMatrix<f64>,
    ) -> Result<Self, InvalidInput> {
        let states = check::count("the number of rows of a", a.nrows(), 1, MAX_DIM)?;
        let actions = check::count("the number of columns of b", b.ncols(), 1, MAX_DIM)?;
        check::matrix("a", &a, states, states)?;
        check::matrix("b", &b, states, actions)?;
        check::semidefinite_root("q", &q, states)?;
        check::semidefinite_root("terminal", &terminal, states)?;
        let is_regular = check::semidefinite_root("r", &r, actions)?.ncols() == actions;
        Ok(Self {
            a,
            b,
            q,
            r,
            cross: DMatrix::zeros(states, actions),
            terminal,
            is_regular,
            discount: 1.0,
        })
    }

    /// Sets N, with a row for each state and a column for each action. The same condition holds as
    /// for a singular R.
    ///
    /// # Errors
    /// If its size is another, or a number is not finite.
    pub fn with_cross(self, cross: DMatrix<f64>) -> Result<Self, InvalidInput> {
        check::matrix("cross", &cross, self.states(), self.actions())?;
        Ok(Self { cross, is_regular: false, ..self })
    }

    /// The matrix of a stage's cost under a = −gain·s.
    fn stage_cost(&self, gain: &DMatrix<f64>) -> DMatrix<f64> {
        let mixed = product(&self.cross, gain);
        &self.q + congruent(&self.r, gain) - mixed.transpose() - mixed
    }

    /// Refuses a stage at which some direction of the action is free, or gains without bound.
    fn check_posed(
        &self,
        hessian: &DMatrix<f64>,
        next: &DMatrix<f64>,
        stage: usize,
    ) -> Result<(), InvalidInput> {
        let sizes = (&self.r + congruent(&next.abs(), &self.b.abs())).diagonal();
        if (hessian - DMatrix::from_diagonal(&sizes) * 1e-12).cholesky().is_some() {
            return Ok(());
        }
        let name = if self.cross.amax() > 0.0 { "cross" } else { "r" };
        let need = "R + BᵀPB must be positive definite, where P is the next stage's cost to go";
        let complaint = format!("leaves stage {stage} with no single best action: {need}");
        Err(InvalidInput::because(name, complaint))
    }

    /// The dimension of the state.
    pub fn states(&self) -> usize {
        self.a.nrows()
    }

    /// The dimension of the action.
    pub fn actions(&self) -> usize {
        self.b.ncols()
    }

    /// The `stage` before one with this curvature, unless that overflows.
    fn stage_before(
        &self,
        next: &DMatrix<f64>,
        stage: usize,
    ) -> Result<Option<Stage>, InvalidInput> {
        let next = &(next * self.discount);
        let hessian = &self.r + congruent(next, &self.b);
        if !self.is_regular {
            self.check_posed(&hessian, next, stage)?;
        }
        let Some(hessian) = hessian.cholesky() else { return Ok(None) };
        let feedforward = hessian.solve(&self.b.transpose());
        let gain =
            product(&product(&feedforward, next), &self.a) + hessian.solve(&self.cross.transpose());
        // This form stays positive semidefinite under rounding.
        let curvature = self.stage_cost(&gain) + congruent(next, &self.closed(&gain));
        Ok(mcco_simd::all_finite(curvature.as_slice()).then(|| Stage {
            curvature,
            gain,
            feedforward: feedforward * self.discount,
        }))
    }

    /// A − B·gain.
    fn closed(&self, gain: &DMatrix<f64>) -> DMatrix<f64> {
        &self.a - product(&self.b, gain)
    }

    /// The quadratic blocks are the same on every path, so they are computed once and not nested.
    fn riccati(&self, oracle: &dyn Oracle, stages: usize) -> Result<Vec<Stage>, InvalidInput> {
        let (m, n) = (self.states(), self.actions());
        check::horizon(oracle.max_stages(), stages)?;
        check::count("stages", stages, 1, MAX_ENTRIES / (m + n).pow(2))?;
        (0..stages).try_for_each(|stage| {
            check::count("the dimension of the noise", oracle.state_dim(stage), m, usize::MAX)
                .map(drop)
        })?;
        let mut all = vec![Stage {
            curvature: self.terminal.clone(),
            gain: DMatrix::zeros(n, m),
            feedforward: DMatrix::zeros(n, m),
        }];
        while all.len() < stages {
            let earlier = self.stage_before(&all[all.len() - 1].curvature, stages - all.len())?;
            let overflow = format!(
                "is {stages}, but the cost to go overflows after {}: the system cannot be held",
                all.len()
            );
            all.push(earlier.ok_or_else(|| InvalidInput::because("stages", overflow))?);
        }
        all.reverse();
        Ok(all)
    }
}

/// The `*` of matrices picks a kernel for the processor, and each of those rounds in its own way.
fn product(left: &DMatrix<f64>, right: &DMatrix<f64>) -> DMatrix<f64> {
    /// So many columns of `left` stay in the cache while they serve every column of the product.
    const PANEL: usize = 32;
    let rows = left.nrows();
    let mut result = DMatrix::zeros(left.nrows(), right.ncols());
    mcco_simd::vectorized! {
        for (index, panel) in left.as_slice().chunks(PANEL * rows).enumerate() {
            for (out, factors) in result.as_mut_slice().chunks_mut(rows).zip(right.as_slice().chunks(right.nrows())) {
                for (column, &factor) in panel.chunks(rows).zip(&factors[PANEL * index..]) {
                    out.iter_mut().zip(column).for_each(|(total, entry): (&mut f64, &f64)| *total = entry.mul_add(factor, *total));
                }
            }
        }
    }
    result
}

/// Mᵀ·form·M.
fn congruent(form: &DMatrix<f64>, map: &DMatrix<f64>) -> DMatrix<f64> {
    product(&map.transpose(), &product(form, map))
}

/// Adds `scale` times each row's dot product.
fn add_dots(totals: &mut [f64], scale: f64, left: Columns<'_>, right: Columns<'_>) {
    mcco_simd::vectorized! {
        for (left, right) in left.iter().zip(right.iter()) {
            for (total, (left, right)) in totals.iter_mut().zip(left.iter().zip(right)) {
                *total += scale * left * right;
            }
        }
    }
}
