//! The functions that go along an axis: reductions, running totals and reorderings.

use super::Lowering;
use super::arguments::{Argument, Item};
use super::arrays::transposed;
use crate::ops::{Binary, Op, place};
use crate::{Fault, Id, Value};

const REDUCTIONS: [&str; 8] =
    ["sum", "mean", "prod", "max", "min", "logsumexp", "argmax", "argmin"];
const OTHERS: [&str; 7] = ["cumsum", "cumprod", "cummax", "cummin", "sort", "flip", "diff"];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    REDUCTIONS.into_iter().chain(OTHERS)
}

impl Lowering<'_, '_> {
    pub(super) fn along_axis(&mut self, name: &str, given: Vec<Argument>) -> Result<Value, Fault> {
        let names: &[&str] = if name == "diff" { &["a", "n", "axis"] } else { &["a", "axis"] };
        let mut given = self.bind(name, (names, 1), given)?;
        let axis = given.pop().flatten();
        let value = self.value(given[0].take().expect("it is required"))?;
        if name == "flip" && value.dims().is_empty() {
            return Ok(value);
        }
        let value = value.at_least_vector();
        let times =
            given.get_mut(1).and_then(Option::take).map(|own| self.value(own)).transpose()?;
        let times = times.map_or(Ok(1), |own| self.length(&own, "the order"))?;
        let (rank, is_reduced) = (value.dims().len(), REDUCTIONS.contains(&name));
        let axis = match axis {
            None if ["sort", "diff"].contains(&name) => Some(rank - 1),
            None | Some(Item::Nothing) => None,
            Some(item) => {
                let axis = self.whole(&self.value(item)?, "the axis")?;
                let allowed = format!(
                    "the axis is {axis}, but must be from -{rank} to {} for {}",
                    rank - 1,
                    value.describe()
                );
                Some(place(axis, rank).ok_or_else(|| self.fault(allowed))?)
            }
        };
        let is_mask = value.form.is_mask
            && ["max", "min", "cummax", "cummin", "sort", "flip", "diff"].contains(&name);
        let found = match axis {
            Some(axis) if rank == 2 => {
                let rows = if axis == 0 { transposed(&value) } else { value };
                let (count, len) = (rows.dims()[0], rows.dims()[1]);
                let mut entries = Vec::new();
                for row in 0..count {
                    entries.extend(self.along(
                        name,
                        rows.entries[row * len..][..len].to_vec(),
                        times,
                    )?);
                }
                let len = if name == "diff" { len.saturating_sub(times) } else { len };
                let found =
                    Value::new(entries, if is_reduced { vec![count] } else { vec![count, len] });
                if axis == 0 { transposed(&found) } else { found }
            }
            // Reversing all entries flips both axes.
            _ if name == "flip" => {
                Value { entries: self.along(name, value.entries, times)?, form: value.form }
            }
            _ if is_reduced => Value::single(self.along(name, value.entries, times)?[0]),
            _ => self.along(name, value.entries, times)?.into_iter().collect(),
        };
        Ok(found.masked(is_mask))
    }

    /// What a function makes of one row. A reduction gives one entry.
    fn along(&mut self, name: &str, mut row: Vec<Id>, times: usize) -> Result<Vec<Id>, Fault> {
        let op = match name.trim_start_matches("cum").trim_start_matches("arg") {
            "sum" | "mean" => Binary::Add,
            "prod" => Binary::Mul,
            "max" => Binary::Max,
            "min" => Binary::Min,
            "logsumexp" => Binary::LogAddExp,
            "sort" => return self.sorted(row),
            "flip" => return Ok(row.into_iter().rev().collect()),
            _ => {
                for _ in 0..times.min(row.len()) {
                    self.spend(row.len())?;
                    row = row
                        .windows(2)
                        .map(|pair| self.graph.binary(Binary::Sub, pair[1], pair[0]))
                        .collect();
                }
                return Ok(row);
            }
        };
        let mut totals = row.clone();
        for index in 1..totals.len() {
            totals[index] = self.graph.binary(op, totals[index - 1], totals[index]);
        }
        Ok(vec![match (name, totals.last()) {
            _ if name.starts_with("cum") => return Ok(totals),
            ("sum" | "prod", None) => self.graph.constant(f64::from(name == "prod")),
            (_, None) => {
                return Err(self.fault("this needs at least one entry, but the vector is empty"));
            }
            ("mean", Some(&total)) => self.graph.with_number(Binary::Div, total, row.len() as f64),
            ("argmax" | "argmin", _) => {
                (1..row.len()).fold(self.graph.constant(0.0), |best, index| {
                    let [so_far, own] = [totals[index - 1], row[index]];
                    let wins = self.graph.apply(
                        Op::Binary(Binary::Less),
                        &if op == Binary::Max { [so_far, own] } else { [own, so_far] },
                    );
                    let index = self.graph.constant(index as f64);
                    self.graph.apply(Op::Where, &[wins, index, best])
                })
            }
            (_, Some(&total)) => total,
        }])
    }

    /// Batcher's merge exchange, whose comparisons do not depend on the numbers.
    fn sorted(&mut self, mut entries: Vec<Id>) -> Result<Vec<Id>, Fault> {
        let len = entries.len();
        for run in (0..).map(|level| 1 << level).take_while(|&run| run < len) {
            for gap in std::iter::successors(Some(run), |gap| Some(gap / 2).filter(|&gap| gap > 0))
            {
                self.spend(0)?;
                for low in (gap % run..len - gap).filter(|low| {
                    (low - gap % run) / gap % 2 == 0 && low / (2 * run) == (low + gap) / (2 * run)
                }) {
                    let a = entries[low];
                    let b = entries[low + gap];
                    entries[low] = self.graph.binary(Binary::Min, a, b);
                    entries[low + gap] = self.graph.binary(Binary::Max, a, b);
                }
            }
        }
        Ok(entries)
    }
}
