//! Probabilities that were copied from a printed table.

use std::cell::RefCell;

use mcco_document::Value;
use mcco_table::FileError;

/// A table has at least so many decimals. With fewer, a slip would pass for rounding.
const FEWEST_DECIMALS: i32 = 2;
const MOST_NAMED: usize = 3;

/// The rows that were scaled, each with the sum that it had.
#[derive(Default)]
pub(super) struct Scaled(RefCell<Vec<String>>);

impl Scaled {
    /// A row, scaled if it misses 1 by less than its rounding could.
    pub fn row(&self, row: &Value<'_>) -> Result<Vec<f64>, FileError> {
        let (mut chances, decimals) = (row.numbers()?, row.list(|own| Ok(own.decimals()))?);
        let finest = decimals.iter().copied().fold(FEWEST_DECIMALS, i32::max);
        let pairs = chances.iter().zip(&decimals);
        let rounded = pairs.filter(|(chance, own)| **chance != 0.0 || **own == finest).count();
        let total: f64 = chances.iter().sum();
        // Entries cannot all be rounded by a whole half in one direction, unless halves go up.
        let most =
            0.5 * rounded as f64 * libm::exp10(-f64::from(finest)) + 1e-12f64.copysign(total - 1.0);
        if (1e-9..most).contains(&(total - 1.0).abs()) && total > 0.0 {
            let shown = format!("{total:.9}");
            self.0.borrow_mut().push(format!(
                "{} sums to {}",
                row.name(),
                shown.trim_end_matches('0')
            ));
            chances.iter_mut().for_each(|chance| *chance /= total);
        }
        Ok(chances)
    }

    pub fn into_warnings(self) -> Vec<String> {
        let rows = self.0.into_inner();
        let more = rows.len().checked_sub(MOST_NAMED).filter(|&more| more > 0);
        let more = more.map_or(String::new(), |more| format!(", and {more} more"));
        let named = rows[..rows.len().min(MOST_NAMED)].join(", ");
        let warning = format!(
            "Rows of probabilities that miss 1 by their rounding were scaled: {named}{more}."
        );
        Vec::from_iter((!rows.is_empty()).then_some(warning))
    }
}
