//! Roots of covariances, constant or not.

use mcco_oracle::check;
use mcco_oracle::nalgebra::DMatrix;

use super::Lowering;
use crate::ops::{Binary, Need, Unary};
use crate::{Fault, Id, Value};

/// No conditional variance is taken to be below this share of the whole, which is about its rounding.
const LEAST_SHARE: f64 = 1e-14;

impl Lowering<'_, '_> {
    fn side(&self, matrix: &Value, what: &str) -> Result<usize, Fault> {
        match *matrix.dims() {
            [rows, columns] if rows == columns && rows > 0 => Ok(rows),
            [] | [1] => Ok(1),
            _ => Err(self.fault(format!(
                "the {what} has {}, but must be a square matrix",
                matrix.describe()
            ))),
        }
    }

    /// A matrix whose product with its transpose is the covariance. A constant one has as many columns as its rank.
    pub(super) fn root(&mut self, covariance: &Value) -> Result<Value, Fault> {
        let len = self.side(covariance, "covariance")?;
        let numbers = covariance.entries.iter().map(|&id| self.graph.number(id));
        let Some(numbers) = numbers.collect::<Option<Vec<f64>>>() else {
            return self.cholesky(covariance, "covariance");
        };
        self.spend(len * len * len / 200)?;
        let root = check::semidefinite_root(
            "the covariance",
            &DMatrix::from_row_slice(len, len, &numbers),
            len,
        )
        .map_err(|error| self.fault(error.to_string()))?;
        let entries = root.transpose().iter().map(|&entry| self.graph.constant(entry)).collect();
        Ok(Value::new(entries, vec![len, root.ncols()]))
    }

    /// The lower triangular root of a matrix, which must be symmetric and may be singular.
    pub(super) fn cholesky(&mut self, matrix: &Value, what: &str) -> Result<Value, Fault> {
        let len = self.side(matrix, what)?;
        let at = |row: usize, column: usize| matrix.entries[row * len + column];
        let mut root = vec![self.graph.constant(0.0); len * len];
        for (row, column) in (0..len).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            self.spend(column)?;
            let explained =
                self.dot((0..column).map(|k| (root[row * len + k], root[column * len + k])));
            let left = self.graph.binary(Binary::Sub, at(row, column), explained);
            root[row * len + column] = if row == column {
                let least = self.graph.with_number(Binary::Mul, at(row, row), LEAST_SHARE);
                let left =
                    self.checked(left, left, [at(row, row); 2], (what, Need::Semidefinite))?;
                let variance = self.graph.binary(Binary::Max, left, least);
                self.graph.unary(Unary::Sqrt, variance)
            } else {
                let gap = self.graph.binary(Binary::Sub, at(row, column), at(column, row));
                let left = self.checked(
                    left,
                    gap,
                    [at(row, row), at(column, column)],
                    (what, Need::Symmetric),
                )?;
                let inverse = self.graph.reciprocal(root[column * len + column]);
                self.graph.binary(Binary::Chain, left, inverse)
            };
        }
        Ok(Value::new(root, vec![len; 2]))
    }

    /// `value`, or NaN unless `tested` meets a need on the scale of these two `variances`.
    fn checked(
        &mut self,
        value: Id,
        tested: Id,
        variances: [Id; 2],
        (what, need): (&str, Need),
    ) -> Result<Id, Fault> {
        let [first, second] = variances.map(|own| {
            [Unary::Abs, Unary::Sqrt].into_iter().fold(own, |id, op| self.graph.unary(op, id))
        });
        let scale = self.graph.binary(Binary::Mul, first, second);
        let inverse = self.graph.reciprocal(scale);
        let share = Value::single(self.graph.binary(Binary::Chain, tested, inverse));
        let share = self.require(&share, what, need)?.entries[0];
        let nothing = self.graph.with_number(Binary::Mul, share, 0.0);
        Ok(self.graph.sum(value, nothing))
    }
}
