//! NumPy's indexing: numbers, slices, vectors of positions, masks and new axes.

use super::Lowering;
use super::arguments::Item;
use crate::ops::{Op, bad_index, place};
use crate::shaped::stretched;
use crate::{Fault, Id, Value};

/// What is taken along one axis.
enum Selection {
    Slice(Vec<usize>),
    /// Those of all axes are stretched to one shape, and then go in step.
    Positions(Value),
}

impl Lowering<'_, '_> {
    pub(super) fn index(&mut self, value: Value, items: Vec<Item>) -> Result<Value, Fault> {
        // A number may be indexed as a vector of length 1, which NumPy refuses.
        let is_indexed = items.iter().any(|item| !matches!(item, Item::Nothing));
        let mut value = if is_indexed { value.at_least_vector() } else { value };
        let (mut selections, mut dims) = (Vec::new(), Vec::new());
        // Where the shape of the positions goes among those `dims`.
        let mut first = None;
        let has_new_axis = items.iter().any(|item| matches!(item, Item::Nothing));
        let (count, rank) = (
            items.iter().filter(|item| !matches!(item, Item::Nothing)).count(),
            value.dims().len(),
        );
        if items.is_empty() || count > rank {
            let shape = value.describe();
            return Err(
                self.fault(format!("there are {count} indices, but what they index has {shape}"))
            );
        }
        let rest = (count..rank).map(|_| Item::Slice([None; 3]));
        for item in items.into_iter().chain(rest) {
            let len = value.dims().get(selections.len()).copied();
            match (item, len) {
                (Item::Nothing, _) => dims.push(1),
                (_, None) => {}
                (Item::Slice(parts), Some(len)) => {
                    let places = self.slice(parts, len)?;
                    dims.push(places.len());
                    selections.push(Selection::Slice(places));
                }
                (item, Some(len)) => {
                    let mut positions = self.value(item)?;
                    if has_new_axis && !positions.dims().is_empty() {
                        return Err(self.fault("`None` cannot stand beside a vector of indices. Index twice, as in `v[places][:, None]`"));
                    }
                    if positions.form.is_mask
                        && positions.dims().len() == 2
                        && count == 1
                        && positions.dims() == value.dims()
                    {
                        value.form.dims = vec![value.entries.len()];
                        positions = self.unmasked(
                            &positions.entries.into_iter().collect(),
                            value.entries.len(),
                        )?;
                    } else if positions.form.is_mask && !positions.dims().is_empty() {
                        positions = self.unmasked(&positions, len)?;
                    }
                    first.get_or_insert(dims.len());
                    selections.push(Selection::Positions(positions));
                }
            }
        }
        self.select(&value, &selections, dims, first.unwrap_or(0))
    }

    /// `dims` are those of the slices and the new axes. The shape of the positions goes in at `first`.
    fn select(
        &mut self,
        value: &Value,
        selections: &[Selection],
        mut dims: Vec<usize>,
        first: usize,
    ) -> Result<Value, Fault> {
        let positions = selections
            .iter()
            .filter_map(|own| if let Selection::Positions(own) = own { Some(own) } else { None });
        let shared = self.common_shape(Vec::new(), positions)?;
        dims.splice(first..first, shared.iter().copied());
        let size = self.room_for(&dims)?;
        let site = self.graph.site(format!("in {},", self.quoted()));
        let mut entries = Vec::new();
        for cell in 0..size {
            // New axes have the length 1, so the cell is a number whose digits are those of the others.
            let (mut left, mut among_shared) = (cell, None);
            let mut indices = Vec::new();
            for selection in selections.iter().rev() {
                let mut digit = |base: usize| {
                    let own = left % base;
                    left /= base;
                    own
                };
                indices.push(match selection {
                    Selection::Slice(places) => Ok(places[digit(places.len())]),
                    Selection::Positions(own) => {
                        let index =
                            *among_shared.get_or_insert_with(|| digit(shared.iter().product()));
                        Err(own.entries[stretched(own.dims(), &shared, index)])
                    }
                });
            }
            indices.reverse();
            entries.push(self.pick(&value.entries, value.dims(), &indices, site)?);
        }
        Ok(Value::new(entries, dims).masked(value.form.is_mask))
    }

    /// The entry at these indices, each of which is a place, or else a node.
    fn pick(
        &mut self,
        entries: &[Id],
        dims: &[usize],
        indices: &[Result<usize, Id>],
        site: u32,
    ) -> Result<Id, Fault> {
        let Some((&index, rest)) = indices.split_first() else { return Ok(entries[0]) };
        let (len, width) = (dims[0], dims[1..].iter().product::<usize>());
        let row = |own: &mut Self, row: usize| {
            own.pick(&entries[row * width..][..width], &dims[1..], rest, site)
        };
        match index.map_err(|id| (id, self.graph.number(id))) {
            Ok(place) => row(self, place),
            Err((_, Some(number))) => {
                row(self, place(number, len).ok_or_else(|| self.fault(bad_index(number, len)))?)
            }
            Err(_) if len == 0 => Err(self.fault("an empty vector has no entry to take")),
            Err((id, None)) => {
                self.spend(len)?;
                let choices = std::iter::once(Ok(id)).chain((0..len).map(|place| row(self, place)));
                let choices = choices.collect::<Result<Vec<_>, _>>()?;
                Ok(self.graph.apply(Op::Pick(site), &choices))
            }
        }
    }

    fn slice(&self, [start, end, step]: [Option<f64>; 3], len: usize) -> Result<Vec<usize>, Fault> {
        let (step, len) = (step.unwrap_or(1.0), len as f64);
        if step == 0.0 {
            return Err(self.fault("the step of a slice is 0, but must be any other whole number"));
        }
        let [from, to] = if step > 0.0 { [0.0, len] } else { [len - 1.0, -1.0] };
        let within = |given: f64| {
            if given < 0.0 { given + len } else { given }.clamp(from.min(to), from.max(to))
        };
        let (start, end) = (start.map_or(from, within), end.map_or(to, within));
        Ok((0..((end - start) / step).ceil() as usize)
            .map(|count| (start + count as f64 * step) as usize)
            .collect())
    }

    /// The positions at which a mask for so many entries holds.
    fn unmasked(&mut self, mask: &Value, len: usize) -> Result<Value, Fault> {
        let truths: Option<Vec<f64>> =
            mask.entries.iter().map(|&id| self.graph.number(id)).collect();
        let advice = "To use comparisons as the positions 0 and 1, multiply them by 1";
        match truths.filter(|truths| truths.iter().all(|truth| [0.0, 1.0].contains(truth))) {
            None => Err(self.fault(format!(
                "a vector of comparisons is a mask, and how many entries it keeps must be known when the file is read. \
                 Write `sum(where(v > 0, v, 0))` for `sum(v[v > 0])`. {advice}"
            ))),
            Some(_) if mask.dims() != [len] => {
                Err(self.fault(format!("this mask has {}, but what it selects from has length {len}. {advice}", mask.describe())))
            }
            Some(truths) => {
                let kept = (0..len).filter(|&place| truths[place] == 1.0);
                Ok(kept.map(|place| self.graph.constant(place as f64)).collect())
            }
        }
    }
}
