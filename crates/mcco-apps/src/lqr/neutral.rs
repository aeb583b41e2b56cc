//! The optimal expected cost, and the first action.

#[cfg(feature = "files")]
mod commands;

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape,
    with_scratch,
};
use mcco_gradient::Slopes;
use mcco_oracle::{StartingAt, nalgebra};
use nalgebra::DMatrix;

use super::{LinearSystem, Stage, add_dots, product};

/// The least expected cost of a [`LinearSystem`]. A state of the oracle starts with the disturbance,
/// and may carry history after it.
///
/// The inner value is (v, c), with v = Eₜ[Pₜ₊₁ξₜ₊₁ + gₜ₊₁]. The paper's linear terms are Aᵀv and Bᵀv.
#[derive(Clone, Debug)]
pub struct Lqr<O> {
    oracle: O,
    stages: Vec<Matrices>,
    /// If the first action is what is reported, the state at which it is taken.
    acts_at: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
struct Matrices {
    /// The others allow for it.
    discount: f64,
    curvature: DMatrix<f64>,
    /// A − BKₜ, and its transpose, which maps v to gₜ.
    closed: DMatrix<f64>,
    carry: DMatrix<f64>,
    /// −B(R + BᵀPₜ₊₁B)⁻¹Bᵀ: foreseeing v changes the cost by vᵀ·this·v.
    saving: DMatrix<f64>,
    /// −Kₜ and −(R + BᵀPₜ₊₁B)⁻¹Bᵀ, which map the state and v to the best action.
    action: [DMatrix<f64>; 2],
}

impl<O: Oracle> Lqr<O> {
    /// Controls `system` over `stages` stages, under the disturbances of `oracle`.
    ///
    /// # Errors
    /// If the oracle or the number of stages does not fit, or some stage has no unique best action.
    pub fn new(system: &LinearSystem, oracle: O, stages: usize) -> Result<Self, InvalidInput> {
        let riccati = system.riccati(&oracle, stages)?;

        let matrices = |Stage { curvature, gain, feedforward }| {
            let closed = system.closed(&gain) * system.discount;
            Matrices {
                curvature,
                carry: closed.transpose(),
                closed,
                saving: -product(&system.b, &feedforward) * system.discount,
                discount: system.discount,
                action: [-gain, -feedforward],
            }
        };
        Ok(Self { oracle, stages: riccati.into_iter().map(matrices).collect(), acts_at: None })
    }

    /// The problem whose value is the best first action when the oracle starts at `state`. Estimate
    /// it with [`estimate_vector`](mcco_estimate::estimate_vector).
    ///
    /// # Errors
    /// If the state does not fit the oracle.
    pub fn first_action(&self, state: &[f64]) -> Result<Lqr<StartingAt<&O>>, InvalidInput> {
        if self.stages.len() < 2 {
            return Err(InvalidInput::new("stages", 1, "2 or more for there to be an action"));
        }
        let oracle = StartingAt::new(&self.oracle, state)?;
        Ok(Lqr { oracle, stages: self.stages.clone(), acts_at: Some(state[..self.dim()].to_vec()) })
    }

    fn dim(&self) -> usize {
        self.stages[0].curvature.nrows()
    }

    /// The disturbance, v and c. The last stage has neither of the two.
    fn arguments<'a>(&self, nodes: Nodes<'a>) -> (Columns<'a>, Columns<'a>, Columns<'a>) {
        let (linear, constant) = nodes.inner.split(nodes.inner.width().min(self.dim()));
        (nodes.states.split(self.dim()).0, linear, constant)
    }
}

impl<O: Oracle> Integrands for Lqr<O> {
    fn stages(&self) -> usize {
        self.stages.len()
    }

    fn value_dim(&self, stage: usize) -> usize {
        match stage {
            0 if self.acts_at.is_some() => self.stages[0].action[0].nrows(),
            0 => 1,
            _ => self.dim() + 1,
        }
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        let matrices = &self.stages[nodes.stage];
        let (noise, linear, constant) = self.arguments(nodes);
        values.as_mut_slice().fill(0.0);
        if let Some(state) = self.acts_at.as_ref().filter(|_| nodes.stage == 0) {
            with_scratch(nodes.rows(), state.len(), |mut states| {
                states.fill_rows(state);
                values.add_product(&matrices.action[0], states.view());
            });
            values.add_product(&matrices.action[1], linear);
            return Ok(());
        }
        let passed_up = values.width() - 1;
        let (mut passed_up, mut cost) = values.split(passed_up);
        let cost = cost.column(0);
        mcco_simd::add_scaled(cost, matrices.discount, constant.as_slice());
        with_scratch(nodes.rows(), self.dim(), |mut product| {
            // The cost is ξᵀPξ + 2ξᵀg + vᵀ·saving·v + c, and Pξ + g is passed up.
            let terms = [
                (&matrices.curvature, noise, noise, 1.0, true),
                (&matrices.carry, linear, noise, 2.0, true),
                (&matrices.saving, linear, linear, 1.0, false),
            ];
            for (matrix, right, left, scale, is_passed_up) in terms {
                product.as_mut_slice().fill(0.0);
                product.add_product(matrix, right);
                add_dots(cost, scale, left, product.view());
                if is_passed_up {
                    mcco_simd::add_scaled(passed_up.as_mut_slice(), 1.0, product.view().as_slice());
                }
            }
        });
        Ok(())
    }

    fn is_smooth(&self, _stage: usize) -> bool {
        true
    }

    /// Foresight saves a convex amount, and v is linear all the way down.
    fn inner_shape(&self, _stage: usize) -> Shape {
        let mut shape = Shape::default().concave().nondecreasing();
        shape.unbiased = self.dim();
        shape
    }
}

impl<O: Oracle> Slopes for Lqr<O> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let matrices = &self.stages[nodes.stage];
        let (noise, linear, _) = self.arguments(nodes);
        let dim = self.dim();
        let is_action = nodes.stage == 0 && self.acts_at.is_some();
        let (constant, constant_rows) = if is_action {
            (&matrices.action[1], values.width())
        } else {
            (&matrices.carry, values.width() - 1)
        };
        self.evaluate(nodes, values)?;
        for (entry, column) in jacobian.iter_mut().enumerate() {
            let i = entry / (dim + 1);
            let j = entry % (dim + 1);
            column.fill(if i < constant_rows && j < dim {
                constant[(i, j)]
            } else {
                matrices.discount * f64::from(i == constant_rows && j == dim)
            });
        }
        if !is_action {
            let mut in_linear = jacobian.split(constant_rows * (dim + 1)).1.split(dim).0;
            in_linear.add_product(&matrices.closed, noise);
            in_linear.add_product(&matrices.saving, linear);
            in_linear.as_mut_slice().iter_mut().for_each(|slope| *slope *= 2.0);
        }
        Ok(())
    }
}

impl<O: Oracle> Problem for Lqr<O> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}
