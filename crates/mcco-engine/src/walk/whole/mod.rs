//! Summaries of formulas of the children's values, which need a whole fan side by side.
//!
//! The inner values of such a stage are the plain means, and then one for each formula.

mod link;

use mcco_simd::{add_products, add_scaled};

use crate::summary::ranks::{Child, Response, mean_about};
use crate::{Batch, Columns, ColumnsMut, Error, Nodes, Summary};
pub use link::{Link, Shift};

/// A summary of a formula.
#[derive(Clone, Debug)]
pub struct Formula {
    pub summary: Summary,
    /// The entries of a child's value that it reads, and the earlier inner values.
    pub children: Vec<usize>,
    pub inner: Vec<usize>,
}

/// The formulas that a problem's stages summarise.
pub trait Summaries: Sync {
    fn formulas(&self, stage: usize) -> &[Formula];

    /// The inner values of `nodes` are what the formula reads. It writes its value, the level, and its slope in each of
    /// those. Rows that fail get NaN.
    fn write(&self, index: usize, nodes: Nodes<'_>, out: ColumnsMut<'_>) -> Result<(), Error>;
}

/// What the members of a fan are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    /// All outcomes.
    Listed,
    Sampled,
    /// Two independent samples of one size, by which the bias shows.
    Halves,
    /// The same, where the dual is to be a bound.
    Bounding,
}

/// The values of each member of some fans, with their chances.
#[derive(Default)]
pub struct WholeFan {
    members: Vec<(Batch, Vec<f64>)>,
}

/// What a [`WholeFan`] comes to.
pub struct Summed {
    pub inner: Batch,
    /// The first failure of a formula.
    pub fault: Option<Error>,
    /// Inner values whose bias is of the other sign, and the size of what that may not show.
    opposite: Batch,
    doubts: Batch,
    /// For each formula and row: that of the whole, and those that each half takes from the other.
    responses: Vec<Vec<[Response; 3]>>,
    /// For each formula and member, as [`Summaries::write`] gives them.
    arguments: Vec<Vec<Batch>>,
    shift: Shift,
}

/// The summary of each row, as a whole and by halves.
#[derive(Clone, Copy)]
struct Row {
    whole: f64,
    halves: [f64; 2],
    opposite: f64,
    doubt: f64,
    responses: [Response; 3],
}

impl Formula {
    fn arguments(
        &self,
        of: &dyn Summaries,
        index: usize,
        nodes: Nodes<'_>,
        children: Columns<'_>,
    ) -> (Batch, Option<Error>) {
        let columns = self
            .children
            .iter()
            .map(|&own| children.column(own))
            .chain(self.inner.iter().map(|&own| nodes.inner.column(own)));
        let (rows, width) = (nodes.rows(), self.children.len() + self.inner.len());
        let read = Vec::from_iter(columns).concat();
        let mut out = Batch::zeros(rows, 2 + width);
        let fault = of
            .write(
                index,
                Nodes { inner: Columns::new(&read, rows, width), ..nodes },
                out.view_mut(),
            )
            .err();
        (out, fault)
    }
}

impl WholeFan {
    /// The chances of all members add up to 1, at least on average.
    pub fn add(&mut self, values: Columns<'_>, chances: &[f64]) {
        self.members.push((values.into(), chances.to_vec()));
    }

    /// For the `parents`, whose inner values play no part.
    pub fn summarize(&self, of: &dyn Summaries, parents: Nodes<'_>, coverage: Coverage) -> Summed {
        let formulas = of.formulas(parents.stage);
        let (rows, means) = (parents.rows(), self.members[0].0.view().width());
        let [inner, opposite, doubts, first, second] =
            [(); 5].map(|()| Batch::zeros(rows, means + formulas.len()));
        let mut halves = [first, second];
        let mut summed = Summed {
            inner,
            fault: None,
            opposite,
            doubts,
            responses: Vec::new(),
            arguments: Vec::new(),
            shift: Shift::default(),
        };
        for entry in 0..means {
            let values = Vec::from_iter(self.members.iter().map(|own| own.0.view().column(entry)));
            summed.note(
                entry,
                &self.rows(Summary::Mean, [&values, &[]], &vec![0.0; rows], coverage),
                &mut halves,
            );
        }
        for (index, formula) in formulas.iter().enumerate() {
            let mut fault = None;
            let mut arguments = |inner: [&Batch; 2]| {
                let of_member = |(member, (values, _)): (usize, &(Batch, _))| {
                    let nodes = Nodes {
                        inner: inner[usize::from(self.is_in_second_half(member))].view(),
                        ..parents
                    };
                    let (own, failure) = formula.arguments(of, index, nodes, values.view());
                    fault = fault.take().or(failure);
                    own
                };
                Vec::from_iter(self.members.iter().enumerate().map(of_member))
            };
            let whole = arguments([&summed.inner; 2]);
            let is_nested = coverage == Coverage::Halves && !formula.inner.is_empty();
            let apart = if is_nested { arguments(halves.each_ref()) } else { Vec::new() };
            let [values, apart] = [&whole, &apart]
                .map(|own| Vec::from_iter(own.iter().map(|own| own.view().column(0))));
            let found =
                self.rows(formula.summary, [&values, &apart], whole[0].view().column(1), coverage);
            summed.note(means + index, &found, &mut halves);
            summed.shift.add(formula, self.mean_slopes(&whole, &found));
            summed.responses.push(found.iter().map(|row| row.responses).collect());
            summed.arguments.push(whole);
            summed.fault = summed.fault.or(fault);
        }
        summed
    }

    fn is_in_second_half(&self, member: usize) -> bool {
        2 * member >= self.members.len()
    }

    /// `values` has a column for each member. So has `apart`, if a half by itself would find other values.
    fn rows(
        &self,
        summary: Summary,
        [values, apart]: [&[&[f64]]; 2],
        levels: &[f64],
        coverage: Coverage,
    ) -> Vec<Row> {
        let gather = |values: &[&[f64]], row: usize, children: &mut Vec<Child>| {
            let child =
                |(member, (values, (_, chances))): (usize, (&&[f64], &(_, Vec<f64>)))| Child {
                    value: values[row],
                    chance: chances[row],
                    is_in_second_half: self.is_in_second_half(member),
                };
            children.clear();
            children.extend(
                values
                    .iter()
                    .zip(&self.members)
                    .enumerate()
                    .map(child)
                    .filter(|own| own.chance > 0.0),
            );
            if children.iter().any(|own| own.value.is_nan()) {
                children.clear();
            } else if summary.ranks() {
                children.sort_unstable_by(|a, b| a.value.total_cmp(&b.value));
            }
        };
        let (mut children, mut halves) = (Vec::new(), [Vec::new(), Vec::new()]);
        let row = |(row, &level): (usize, &f64)| {
            gather(values, row, &mut children);
            let (whole, response) =
                summary.of_children(&children, level, coverage == Coverage::Listed);
            let plain = Row {
                whole,
                halves: [whole; 2],
                opposite: whole,
                doubt: 0.0,
                responses: [response; 3],
            };
            if matches!(coverage, Coverage::Listed | Coverage::Sampled) || !whole.is_finite() {
                return plain;
            }
            let doubt =
                if coverage == Coverage::Bounding { 0.0 } else { summary.doubt(&children, level) };
            let together = by_halves(
                (summary, coverage),
                &children,
                level,
                &mut halves,
                Row { doubt, ..plain },
            );
            if apart.is_empty() {
                return together;
            }
            gather(apart, row, &mut children);
            let Row { halves, .. } =
                by_halves((summary, coverage), &children, level, &mut halves, together);
            let nesting = together.halves[0] + together.halves[1] - halves[0] - halves[1];
            Row {
                halves,
                opposite: together.opposite + if nesting.is_finite() { nesting } else { 0.0 },
                ..together
            }
        };
        levels.iter().enumerate().map(row).collect()
    }

    /// The slope of a summary in each number that its formula reads, if that moves alike in all members.
    fn mean_slopes(&self, arguments: &[Batch], found: &[Row]) -> Batch {
        let mut slopes = Batch::zeros(found.len(), arguments[0].view().width() - 2);
        let mut totals = vec![0.0; found.len()];
        for (own, (_, chances)) in arguments.iter().zip(&self.members) {
            let each = own.view().column(0).iter().zip(found).zip(chances);
            let weights = Vec::from_iter(
                each.map(|((value, row), chance)| chance * row.responses[0].slope_at(*value)),
            );
            add_scaled(&mut totals, 1.0, &weights);
            for (totals, slopes) in slopes.view_mut().iter_mut().zip(own.view().iter().skip(2)) {
                add_products(totals, &weights, slopes);
            }
        }
        for slopes in slopes.view_mut().iter_mut() {
            slopes.iter_mut().zip(&totals).for_each(|(slope, total)| {
                *slope = Some(*slope / total).filter(|own| own.is_finite()).unwrap_or(0.0)
            });
        }
        slopes
    }
}

/// Adds what the halves of these children show to a `row`.
fn by_halves(
    (summary, coverage): (Summary, Coverage),
    children: &[Child],
    level: f64,
    halves: &mut [Vec<Child>; 2],
    row: Row,
) -> Row {
    halves.iter_mut().for_each(Vec::clear);
    children.iter().for_each(|own| {
        halves[usize::from(own.is_in_second_half)].push(Child { chance: 2.0 * own.chance, ..*own })
    });
    let [first, second] = halves.each_ref().map(|own| summary.of_children(own, level, false));
    let middle = |[first, second]: [f64; 2]| 0.5 * (first + second);
    match summary {
        Summary::Shortfall if coverage == Coverage::Bounding => {
            let opposite =
                middle([second.1.shortfall_of(&halves[0]), first.1.shortfall_of(&halves[1])]);
            Row {
                halves: [first.0, second.0],
                opposite,
                responses: [row.responses[0], second.1, first.1],
                ..row
            }
        }
        // The bias of a half is at least twice that of the whole.
        Summary::Quantile | Summary::Shortfall => Row {
            halves: [first.0, second.0],
            opposite: 3.0 * row.whole - first.0 - second.0,
            ..row
        },
        _ => {
            let halves = [mean_about(&halves[0], second.0), mean_about(&halves[1], first.0)];
            Row { whole: middle(halves), halves, opposite: middle(halves), ..row }
        }
    }
}

impl Summed {
    fn note(&mut self, column: usize, rows: &[Row], [first, second]: &mut [Batch; 2]) {
        for (place, row) in rows.iter().enumerate() {
            let batches = [&mut self.inner, &mut self.opposite, &mut self.doubts, first, second];
            for (batch, number) in batches.into_iter().zip([
                row.whole,
                row.opposite,
                row.doubt,
                row.halves[0],
                row.halves[1],
            ]) {
                batch.view_mut().column(column)[place] = number;
            }
        }
    }

    pub fn into_parts(self) -> (Batch, Shift) {
        (self.inner, self.shift)
    }
}
