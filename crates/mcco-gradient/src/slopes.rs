//! The traits through which derivatives are stated.

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, Model, Nodes, Oracle, Problem, with_scratch,
};

/// Derivatives of the integrands in their inner values. At a kink any subgradient will do.
pub trait Slopes: Integrands {
    /// Writes the integrand, as [`Integrands::evaluate`] does, and its Jacobian: with m inner
    /// values, column i·m + j holds ∂fᵢ/∂innerⱼ. It is not called for the last stage.
    ///
    /// # Errors
    /// Whatever it returns ends the run, as an error that names the stage.
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError>;

    /// Whether [`Slopes::push_forward`] does without the Jacobian.
    #[doc(hidden)]
    fn is_sparse(&self) -> bool {
        false
    }

    /// Writes the integrand, and the Jacobian times each of the vectors that lie side by side in
    /// `moves`. After the first `signed` vectors, the sizes of the slopes stand in for the slopes.
    /// A sparse Jacobian can do this without being written out.
    #[doc(hidden)]
    fn push_forward(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        moves: Columns<'_>,
        signed: usize,
        products: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let inputs = nodes.inner.width();
        let outputs = values.width();
        with_scratch(nodes.rows(), outputs * inputs, |mut jacobian| {
            self.slopes(nodes, values, jacobian.view_mut())?;
            let entries = dense_entries(jacobian.view(), inputs);
            write_products(entries, [outputs, inputs], moves, signed, products);
            Ok(())
        })
    }
}

/// The products of [`Slopes::push_forward`], from the Jacobian's entries by output and input.
pub fn write_products<'a>(
    entries: impl Iterator<Item = ([usize; 2], &'a [f64])>,
    [outputs, inputs]: [usize; 2],
    moves: Columns<'_>,
    signed: usize,
    mut products: ColumnsMut<'_>,
) {
    products.as_mut_slice().fill(0.0);
    let place = |vector, entry, length| vector * length + entry;
    accumulate_products(entries, [outputs, inputs], moves, signed, place, products);
}

/// Adds such products. `place(vector, entry, length)` is the column of an entry of a vector of that length.
pub(crate) fn accumulate_products<'a>(
    entries: impl Iterator<Item = ([usize; 2], &'a [f64])>,
    [outputs, inputs]: [usize; 2],
    moves: Columns<'_>,
    signed: usize,
    place: impl Fn(usize, usize, usize) -> usize,
    mut products: ColumnsMut<'_>,
) {
    mcco_simd::vectorized! {
        for ([output, input], slopes) in entries {
            for vector in 0..moves.width() / inputs {
                let terms = slopes.iter().zip(moves.column(place(vector, input, inputs)));
                for (total, (slope, size)) in products.column(place(vector, output, outputs)).iter_mut().zip(terms) {
                    *total += if vector < signed { *slope } else { slope.abs() } * size;
                }
            }
        }
    }
}

/// Each column of a whole Jacobian, with its output and its input.
pub(crate) fn dense_entries(
    jacobian: Columns<'_>,
    inputs: usize,
) -> impl Iterator<Item = ([usize; 2], &[f64])> {
    (0..).map(move |entry| [entry / inputs, entry % inputs]).zip(jacobian.iter())
}

/// Derivatives of the integrands in the decision.
pub trait DecisionSlopes: Integrands {
    /// Writes the Jacobian: with d decision variables, column i·d + k holds ∂fᵢ/∂xₖ.
    ///
    /// # Errors
    /// Whatever it returns ends the run, as an error that names the stage.
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError>;

    /// Whether this stage reads the decision. If not, its Jacobian is never asked for.
    fn reads_decision(&self, _stage: usize) -> bool {
        true
    }
}

/// A problem with [`Slopes`], which is what the guided estimator needs.
pub trait Sloped: Problem + Slopes {}

impl<P: Problem + Slopes + ?Sized> Sloped for P {}

/// A problem with both kinds of derivative, which is what a gradient needs.
pub trait Differentiable: Sloped + DecisionSlopes {}

impl<P: Sloped + DecisionSlopes + ?Sized> Differentiable for P {}

#[warn(clippy::missing_trait_methods)]
impl<O: Oracle, I: Slopes> Slopes for Model<O, I> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.integrands().slopes(nodes, values, jacobian)
    }

    fn is_sparse(&self) -> bool {
        self.integrands().is_sparse()
    }

    fn push_forward(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        moves: Columns<'_>,
        signed: usize,
        products: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.integrands().push_forward(nodes, values, moves, signed, products)
    }
}

#[warn(clippy::missing_trait_methods)]
impl<O: Oracle, I: DecisionSlopes> DecisionSlopes for Model<O, I> {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        self.integrands().decision_slopes(nodes, jacobian)
    }

    fn reads_decision(&self, stage: usize) -> bool {
        self.integrands().reads_decision(stage)
    }
}
