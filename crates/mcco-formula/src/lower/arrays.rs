//! The functions that make arrays, join them and multiply them.

use super::Lowering;
use super::arguments::{Argument, Item};
use super::operators::are_masks;
use crate::ops::{Binary, Need};
use crate::{Fault, Id, Value};

/// Each with its arguments, and how many of those are required.
const FUNCTIONS: [(&str, &[&str], usize); 17] = [
    ("array", &["object"], 1),
    ("arange", &["start", "stop", "step"], 1),
    ("linspace", &["start", "stop", "num"], 2),
    ("zeros", &["shape"], 1),
    ("ones", &["shape"], 1),
    ("full", &["shape", "fill_value"], 2),
    ("fill", &["n", "x"], 2),
    ("eye", &["N"], 1),
    ("concat", &["arrays", "axis"], 1),
    ("concatenate", &["arrays", "axis"], 1),
    ("len", &["a"], 1),
    ("transpose", &["a"], 1),
    ("dot", &["a", "b"], 2),
    ("matmul", &["x1", "x2"], 2),
    ("outer", &["a", "b"], 2),
    ("cholesky", &["a"], 1),
    ("interp", &["x", "xp", "fp"], 3),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().map(|own| own.0)
}

pub(super) fn transposed(value: &Value) -> Value {
    let &[rows, columns] = value.dims() else { return value.clone() };
    let entries =
        (0..rows * columns).map(|cell| value.entries[cell % rows * columns + cell / rows]);
    Value::new(entries.collect(), vec![columns, rows]).masked(value.form.is_mask)
}

impl Lowering<'_, '_> {
    pub(super) fn array(&mut self, name: &str, given: Vec<Argument>) -> Result<Value, Fault> {
        let unnamed = given.iter().filter(|own| own.keyword.is_none()).count();
        if name == "concat" && unnamed > 1 {
            return self.end_to_end(self.values(given)?);
        }
        let &(_, names, required) =
            FUNCTIONS.iter().find(|own| own.0 == name).expect("it is listed");
        let mut items = self.bind(name, (names, required), given)?.into_iter();
        let first = items.next().flatten().expect("it is required");
        let rest = items
            .map(|item| item.map(|item| self.value(item)).transpose())
            .collect::<Result<Vec<_>, _>>()?;
        let second = rest.first().cloned().flatten();
        match name {
            "concat" | "concatenate" => return self.concatenate(first, second),
            "zeros" | "ones" | "full" => {
                let dims = self.shape(first, "the length")?;
                let entry = second.unwrap_or_else(|| self.number(f64::from(name == "ones")));
                return self.stretch(&entry, dims);
            }
            _ => {}
        }
        let first = self.value(first)?;
        match (name, second) {
            ("arange", stop) => self.arange(first, stop, rest[1].as_ref()),
            ("linspace", Some(stop)) => self.linspace(first, stop, rest[1].as_ref()),
            ("interp", Some(points)) => {
                self.interpolate(first, &points, rest[1].as_ref().expect("it is required"))
            }
            ("fill", Some(entry)) => {
                let count = self.length(&first, "the length")?;
                self.room_for(&[count * entry.entries.len()])?;
                Ok(Value::from_iter(entry.entries.repeat(count)).masked(entry.form.is_mask))
            }
            ("outer", Some(second)) => {
                let flat =
                    |own: Value, dims| Value::new(own.entries, dims).masked(own.form.is_mask);
                let dims = [vec![first.entries.len(), 1], vec![second.entries.len()]];
                let [column, row] = dims;
                self.infix("*", &[flat(first, column), flat(second, row)])
            }
            ("dot", Some(second)) if first.dims().is_empty() || second.dims().is_empty() => {
                self.infix("*", &[first, second])
            }
            (_, Some(second)) => self.infix("@", &[first, second]),
            ("eye", _) => {
                let len = self.length(&first, "the length")?;
                let cells = 0..self.room_for(&[len, len])?;
                Ok(Value::new(
                    cells
                        .map(|cell| self.graph.constant(f64::from(cell % (len + 1) == 0)))
                        .collect(),
                    vec![len; 2],
                ))
            }
            ("len", _) => Ok(self.number(first.dims().first().map_or(1.0, |&len| len as f64))),
            ("transpose", _) => Ok(transposed(&first)),
            ("cholesky", _) => self.cholesky(&first, "matrix"),
            _ => Ok(first),
        }
    }

    /// A value repeated to fill this shape.
    pub(super) fn stretch(&mut self, value: &Value, dims: Vec<usize>) -> Result<Value, Fault> {
        if self.common_shape(dims.clone(), [value])? != dims {
            let wanted = crate::shaped::describe(&dims);
            return Err(self
                .fault(format!("the size is {wanted}, but an argument has {}", value.describe())));
        }
        let blank = Value::new(vec![self.graph.constant(0.0); dims.iter().product()], dims);
        Ok(self.each(&[value.clone(), blank], |_, x| x[0])?.masked(value.form.is_mask))
    }

    /// All entries of several values, as one vector.
    fn end_to_end(&mut self, given: Vec<Value>) -> Result<Value, Fault> {
        if let [rows, axis] = &given[..]
            && rows.dims().len() == 2
            && self.known(axis, "").is_ok_and(|axis| [0.0, -1.0].contains(&axis))
            && axis.dims().is_empty()
        {
            return Err(self.fault("NumPy would take the last number for an axis. Write `axis = 0` for that, or `[0]` to append it"));
        }
        let is_mask = are_masks(&given);
        Ok(Value::from_iter(given.into_iter().flat_map(|part| part.entries)).masked(is_mask))
    }

    fn concatenate(&mut self, parts: Item, axis: Option<Value>) -> Result<Value, Fault> {
        let parts = match parts {
            Item::List(parts) | Item::Tuple(parts, _) => parts,
            // A matrix is a list of its rows.
            item => {
                let value = self.value(item)?;
                vec![Value::from_iter(value.entries).masked(value.form.is_mask)]
            }
        };
        let rank = parts.iter().map(|part| part.dims().len()).max().unwrap_or(0).max(1);
        let axis = axis.map_or(Ok(0.0), |own| self.whole(&own, "the axis"))?;
        let allowed = format!("the axis is {axis}, but must be from -{rank} to {}", rank - 1);
        let axis = crate::ops::place(axis, rank).ok_or_else(|| self.fault(allowed))?;
        let parts = if axis == 1 { parts.iter().map(transposed).collect() } else { parts };
        let mut dims = vec![0; rank];
        for part in &parts {
            if rank == 2 && (part.dims().len() != 2 || part.dims()[1..] != parts[0].dims()[1..]) {
                return Err(self
                    .fault("the matrices to be joined must be equally long on their other axis"));
            }
            dims[0] += part.dims().first().unwrap_or(&1);
            dims[1..].copy_from_slice(part.dims().get(1..).unwrap_or(&[]));
        }
        let is_mask = are_masks(&parts);
        let joined = Value::new(parts.into_iter().flat_map(|part| part.entries).collect(), dims)
            .masked(is_mask);
        Ok(if axis == 1 { transposed(&joined) } else { joined })
    }

    fn arange(
        &mut self,
        first: Value,
        stop: Option<Value>,
        step: Option<&Value>,
    ) -> Result<Value, Fault> {
        let is_whole = self.text.to_lowercase().starts_with("range");
        let known = |value: &Value| {
            if is_whole {
                self.whole(value, "each part of a range")
            } else {
                self.known(value, "each part of a range")
            }
        };
        let [start, stop] = if let Some(stop) = stop {
            [known(&first)?, known(&stop)?]
        } else {
            [0.0, known(&first)?]
        };
        let step = step.map_or(Ok(1.0), known)?;
        let count = ((stop - start) / step).ceil();
        if step == 0.0 || count.is_nan() || count > super::MAX_LENGTH as f64 {
            return Err(
                self.fault(format!("the length is {count:?}, but must be from 0 to 10,000"))
            );
        }
        // NumPy takes the step from the first two entries.
        let step = (start + step) - start;
        Ok((0..count as usize)
            .map(|index| self.graph.constant(start + index as f64 * step))
            .collect())
    }

    fn linspace(
        &mut self,
        start: Value,
        stop: Value,
        count: Option<&Value>,
    ) -> Result<Value, Fault> {
        let count = count.map_or(Ok(50), |own| self.length(own, "the number of points"))?;
        let gaps = count.saturating_sub(1).max(1) as f64;
        let ends = [start, stop];
        let dims = [vec![count], self.common_shape(Vec::new(), &ends)?].concat();
        self.room_for(&dims)?;
        let mut entries = Vec::new();
        for index in 0..count {
            let point = self.each(&ends, |graph, x| {
                let width = graph.binary(Binary::Sub, x[1], x[0]);
                let step = graph.with_number(Binary::Div, width, gaps);
                let offset = graph.with_number(Binary::Mul, step, index as f64);
                if index > 0 && index + 1 == count { x[1] } else { graph.sum(x[0], offset) }
            })?;
            entries.extend(point.entries);
        }
        Ok(Value::new(entries, dims))
    }

    /// A sum of ramps, which has no jump and so has slopes in all three arguments.
    fn interpolate(&mut self, at: Value, points: &Value, values: &Value) -> Result<Value, Fault> {
        if points.dims().len() != 1 || points.dims() != values.dims() || points.entries.is_empty() {
            let both = format!("{} and {}", points.describe(), values.describe());
            return Err(self.fault(format!(
                "the points and their values must be vectors of one length, but have {both}"
            )));
        }
        let mut steps = |all: &[Id]| {
            Value::from_iter(
                all.windows(2).map(|pair| self.graph.binary(Binary::Sub, pair[1], pair[0])),
            )
        };
        let (widths, rises) = (steps(&points.entries), steps(&values.entries));
        let widths = self.require(&widths, "step from each point to the next", Need::Positive)?;
        self.spend(8 * at.entries.len() * widths.entries.len())?;
        self.each(&[at], |graph, x| {
            let ramps = points.entries.windows(2).zip(widths.entries.iter().zip(&rises.entries));
            ramps.fold(values.entries[0], |total, (ends, (&width, &rise))| {
                let within = graph.clip(x[0], ends[0], ends[1]);
                let way = graph.binary(Binary::Sub, within, ends[0]);
                let share = graph.binary(Binary::Div, way, width);
                let gain = graph.binary(Binary::Mul, share, rise);
                graph.sum(total, gain)
            })
        })
    }
}
