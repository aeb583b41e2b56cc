//! The step of a path whose integrands are replaced by tangents.

use mcco_oracle::{Columns, ColumnsMut};

use super::{Frame, Shared, Site};
use crate::Error;
use crate::engine::Draw;

/// Replaces each integrand by offset + slopes·inner, so that one child a node gives no bias.
pub trait Linearization: Sync {
    /// With m inner values, column i·m + j of `slopes` is that of value i in inner value j.
    fn linearize(
        &self,
        stage: usize,
        states: Columns<'_>,
        at: &[f64],
        offsets: ColumnsMut<'_>,
        slopes: ColumnsMut<'_>,
    ) -> Result<(), Error>;
}

impl Shared<'_> {
    /// A path ends where all its slopes are 0, as it does when an option is exercised.
    pub(super) fn linear_step(
        &mut self,
        linear: &dyn Linearization,
        site: Site<'_>,
        frame: &mut Frame,
        deeper: &mut [Frame],
        draw: &mut Draw<'_, '_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (rows, inputs) = (out.rows(), self.calls.problem.value_dim(site.stage + 1));
        let Frame { integrand: slopes, rows: going_on, repeated, brood, sums: steepness, .. } =
            frame;
        let columns = slopes.reshape(rows, out.width() * inputs);
        linear.linearize(site.stage, site.states, self.calls.at, out.view_mut(), columns)?;

        steepness.clear();
        steepness.resize(rows, 0.0);
        mcco_simd::vectorized! {
            for column in slopes.view().iter() {
                steepness.iter_mut().zip(column).for_each(|(total, slope)| *total += slope.abs());
            }
        }
        going_on.resize(rows, 0);
        let mut count = 0;
        for (row, &steepness) in steepness.iter().enumerate() {
            going_on[count] = row as u32;
            count += usize::from(steepness != 0.0);
        }
        going_on.truncate(count);
        draw.guard.count_ends(rows - count);
        if count == 0 {
            return Ok(());
        }
        let parents =
            if count == rows { site.states } else { repeated.gather(site.states, going_on) };
        self.draw(site.stage + 1, parents, brood, deeper, draw)?;

        mcco_simd::vectorized! {
            for (entry, slopes) in slopes.view().iter().enumerate() {
                let (values, inner) = (out.column(entry / inputs), brood.values.view().column(entry % inputs));
                if count == rows {
                    values.iter_mut().zip(slopes.iter().zip(inner)).for_each(|(value, (slope, inner))| *value += slope * inner);
                } else {
                    going_on.iter().zip(inner).for_each(|(&row, inner)| values[row as usize] += slopes[row as usize] * inner);
                }
            }
        }
        Ok(())
    }
}
