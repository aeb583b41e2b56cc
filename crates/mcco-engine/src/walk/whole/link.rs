//! The member with which a path goes on below a whole fan, and what that path then says of the summaries.

use mcco_simd::{add_products, add_scaled};

use super::{Formula, Response, Summaries, Summed, WholeFan};
use crate::{Batch, Columns, ColumnsMut, Nodes, Noise, Tracks};

/// How the inner values follow when a child's value changes alike in all members. The default is that of plain means.
#[derive(Clone, Default)]
pub struct Shift(Vec<(Formula, Batch)>);

impl Shift {
    pub(super) fn add(&mut self, formula: &Formula, slopes: Batch) {
        self.0.push((formula.clone(), slopes));
    }

    pub fn of(&self, changes: Columns<'_>) -> Batch {
        let mut inner = widened(changes, self.0.len());
        for ((formula, slopes), own) in
            self.0.iter().zip(inner.view_mut().iter_mut().skip(changes.width()))
        {
            formula
                .children
                .iter()
                .zip(slopes.view().iter())
                .for_each(|(&entry, slopes)| add_products(own, slopes, changes.column(entry)));
        }
        self.pass_on(inner.view_mut());
        inner
    }

    /// Each formula's slopes in the earlier inner values, with the column of the one and of the other.
    fn couplings(&self, width: usize) -> impl DoubleEndedIterator<Item = (usize, usize, &[f64])> {
        self.0.iter().enumerate().flat_map(move |(index, (formula, slopes))| {
            let slopes = slopes.view().split(formula.children.len()).1;
            formula.inner.iter().enumerate().map(move |(place, &earlier)| {
                (width - self.0.len() + index, earlier, slopes.column(place))
            })
        })
    }

    /// Adds to these changes of the inner values what each takes over from earlier ones.
    fn pass_on(&self, mut changes: ColumnsMut<'_>) {
        for (own, earlier, slopes) in self.couplings(changes.width()) {
            let (before, mut rest) = changes.view_mut().split(own);
            add_products(rest.column(0), slopes, before.view().column(earlier));
        }
    }

    /// The reverse of that, for the slopes of some result in the inner values.
    fn pull_back(&self, slopes: Columns<'_>) -> Batch {
        let mut total = Batch::from(slopes);
        for (own, earlier, slopes) in self.couplings(slopes.width()).rev() {
            let (mut before, rest) = total.view_mut().split(own);
            add_products(before.column(earlier), slopes, rest.view().column(0));
        }
        total
    }
}

/// The same with so many columns of 0 after it.
fn widened(columns: Columns<'_>, further: usize) -> Batch {
    let mut all = Batch::zeros(columns.rows(), columns.width() + further);
    all.view_mut().as_mut_slice()[..columns.as_slice().len()].copy_from_slice(columns.as_slice());
    all
}

/// Each row from the member that was picked for it.
fn picked<'a>(picks: &[usize], member: impl Fn(usize) -> Columns<'a>) -> Batch {
    let mut rows = Batch::zeros(picks.len(), member(0).width());
    picks
        .iter()
        .enumerate()
        .for_each(|(row, &pick)| rows.view_mut().set_row(row, member(pick).row(row)));
    rows
}

/// One member of each fan, and all that is needed of the others.
pub struct Link {
    picks: Vec<usize>,
    /// Its probability over its chance of being picked.
    weights: Vec<f64>,
    values: Batch,
    /// For each formula: as [`Summaries::write`] gives them, and the responses of the whole and of the other half.
    arguments: Vec<(Batch, Vec<[Response; 2]>)>,
    summed: Summed,
}

impl WholeFan {
    /// Picks a member of each fan by how much it sways a result that has these `aims` as its slopes in the inner values. So
    /// paths go where the risk is. A share of the picks is `even`, since the fit may be wrong about that.
    pub fn link(
        &self,
        mut summed: Summed,
        aims: Columns<'_>,
        even: f64,
        noise: &mut Noise,
    ) -> Link {
        let rows = aims.rows();
        let mut scores = self.scores(&summed, summed.shift.pull_back(aims).view());
        let mut totals = vec![0.0; rows];
        scores.iter().for_each(|own| add_scaled(&mut totals, 1.0, own));
        let (mut picks, mut weights, mut so_far, mut uniforms) =
            (vec![0; rows], vec![0.0; rows], vec![0.0; rows], vec![0.0; rows]);
        for (member, (scores, (_, chances))) in scores.iter_mut().zip(&self.members).enumerate() {
            // A pick with a number of its own for each member seldom changes when the scores change a little.
            noise.uniforms(&mut uniforms);
            for row in (0..rows).filter(|&row| chances[row] > 0.0) {
                let share =
                    if totals[row].is_normal() { scores[row] / totals[row] } else { chances[row] };
                let score = share + even / self.members.len() as f64;
                so_far[row] += score;
                if uniforms[row] * so_far[row] < score {
                    (picks[row], weights[row]) = (member, chances[row] / score);
                }
            }
        }
        weights.iter_mut().zip(so_far).for_each(|(weight, total)| *weight *= total);
        let of_formula = |(arguments, responses): (Vec<Batch>, Vec<[Response; 3]>)| {
            let own = |(all, &pick): ([Response; 3], _)| {
                [all[0], all[1 + usize::from(self.is_in_second_half(pick))]]
            };
            (
                picked(&picks, |member| arguments[member].view()),
                responses.into_iter().zip(&picks).map(own).collect(),
            )
        };
        let arguments =
            summed.arguments.drain(..).zip(summed.responses.drain(..)).map(of_formula).collect();
        Link {
            values: picked(&picks, |member| self.members[member].0.view()),
            picks,
            weights,
            arguments,
            summed,
        }
    }

    /// For each member. The entries of a vector count by their spreads, as their errors are likely to.
    fn scores(&self, summed: &Summed, aims: Columns<'_>) -> Vec<Vec<f64>> {
        let (rows, means) = (aims.rows(), self.members[0].0.view().width());
        let mut spreads = Batch::repeated(&vec![f64::from(means == 1); means], rows);
        for (values, chances) in self.members.iter().filter(|_| means > 1) {
            let each = values
                .view()
                .as_slice()
                .iter()
                .zip(summed.inner.view().as_slice())
                .zip(chances.iter().cycle());
            spreads.view_mut().as_mut_slice().iter_mut().zip(each).for_each(
                |(spread, ((value, mean), chance))| *spread += chance * (value - mean).abs(),
            );
        }
        let of_member = |(member, (_, chances)): (usize, &(_, Vec<f64>))| {
            let formulas = summed.arguments.iter().zip(&summed.responses);
            let sways = sways(
                aims,
                &summed.shift,
                formulas.map(|(arguments, responses)| {
                    slopes_at(&arguments[member], responses.iter().map(|own| own[0]))
                }),
            );
            let mut scores = vec![0.0; rows];
            for (sways, spreads) in sways.view().iter().zip(spreads.view().iter()) {
                for ((score, chance), (sway, spread)) in
                    scores.iter_mut().zip(chances).zip(sways.iter().zip(spreads))
                {
                    *score += if *chance > 0.0 { chance * sway.abs() * spread } else { 0.0 };
                }
            }
            scores
        };
        self.members.iter().enumerate().map(of_member).collect()
    }
}

/// The slopes of a summary in what its formula reads at one member, for each unit of that member's probability.
fn slopes_at(arguments: &Batch, responses: impl Iterator<Item = Response> + Clone) -> Batch {
    let mut slopes = Batch::from(arguments.view().split(2).1);
    for column in slopes.view_mut().iter_mut() {
        for ((slope, response), value) in
            column.iter_mut().zip(responses.clone()).zip(arguments.view().column(0))
        {
            let own = response.slope_at(*value);
            *slope = if own == 0.0 { 0.0 } else { own * *slope };
        }
    }
    slopes
}

/// The slopes of a result in a member's values, from its `total` ones in the inner values and each formula's [`slopes_at`] the member.
fn sways(total: Columns<'_>, shift: &Shift, slopes: impl Iterator<Item = Batch>) -> Batch {
    let (means, others) = total.split(total.width() - shift.0.len());
    let mut sways = Batch::from(means);
    for (((formula, _), slopes), total) in shift.0.iter().zip(slopes).zip(others.iter()) {
        formula.children.iter().zip(slopes.view().iter()).for_each(|(&entry, slopes)| {
            add_products(sways.view_mut().column(entry), total, slopes)
        });
    }
    sways
}

impl Link {
    /// Each row from its member's batch.
    pub fn rows_of<'a>(&self, member: impl Fn(usize) -> Columns<'a>) -> Batch {
        picked(&self.picks, member)
    }

    pub fn into_shift(self) -> Shift {
        self.summed.shift
    }

    fn slopes(&self) -> impl Iterator<Item = Batch> {
        self.arguments
            .iter()
            .map(|(arguments, responses)| slopes_at(arguments, responses.iter().map(|own| own[0])))
    }

    fn weighted(&self, mut batch: Batch) -> Batch {
        for column in batch.view_mut().iter_mut() {
            column.iter_mut().zip(&self.weights).for_each(|(own, weight)| *own *= weight);
        }
        batch
    }

    /// The slopes of a result in the member's values, weight and all, from those in the inner values.
    pub(crate) fn hand_down(&self, influence: Columns<'_>) -> Batch {
        let shift = &self.summed.shift;
        self.weighted(sways(shift.pull_back(influence).view(), shift, self.slopes()))
    }

    /// What these `moves` of the member's values change in each inner value by itself, to first order.
    fn tangent(&self, moves: Columns<'_>) -> Batch {
        let mut changes = widened(moves, self.arguments.len());
        for (((formula, _), slopes), own) in self
            .summed
            .shift
            .0
            .iter()
            .zip(self.slopes())
            .zip(changes.view_mut().iter_mut().skip(moves.width()))
        {
            formula
                .children
                .iter()
                .zip(slopes.view().iter())
                .for_each(|(&entry, slopes)| add_products(own, slopes, moves.column(entry)));
        }
        self.weighted(changes)
    }

    /// The same in full, by the response of the whole or of the other `half`. A move out of a formula's domain changes nothing.
    fn change(
        &self,
        of: &dyn Summaries,
        parents: Nodes<'_>,
        moves: Columns<'_>,
        half: bool,
    ) -> Batch {
        let mut changes = widened(moves, self.arguments.len());
        let mut moved = self.values.clone();
        add_scaled(moved.view_mut().as_mut_slice(), 1.0, moves.as_slice());
        let parents = Nodes { inner: self.summed.inner.view(), ..parents };
        for (index, (before, responses)) in self.arguments.iter().enumerate() {
            let (after, _) =
                self.summed.shift.0[index].0.arguments(of, index, parents, moved.view());
            let pairs = before.view().column(0).iter().zip(after.view().column(0));
            for ((change, (from, to)), responses) in changes
                .view_mut()
                .column(moves.width() + index)
                .iter_mut()
                .zip(pairs)
                .zip(responses)
            {
                *change = if to.is_finite() {
                    responses[usize::from(half)].change(*from, *to)
                } else {
                    0.0
                };
            }
        }
        self.weighted(changes)
    }

    /// Writes the main tracks of the inner values, from the `residuals` of the member's values. Remainders are effects on the
    /// first stage, which has this `influence`.
    ///
    /// A true dual multiplies an error at each stage at which it lifts a member into the tail. So unless it `is_bound`, the second
    /// track only passes on the remainders of the tangent.
    pub(crate) fn write(
        &self,
        (of, is_bound): (&dyn Summaries, bool),
        parents: Nodes<'_>,
        [residuals, influence]: [Columns<'_>; 2],
        mut out: ColumnsMut<'_>,
    ) {
        let Summed { inner, opposite, doubts, shift, .. } = &self.summed;
        let width = self.values.view().width();
        let [tangent, dual, effects] = [Tracks::TANGENT, Tracks::DUAL, Tracks::REMAINDERS]
            .map(|track| residuals.split(track * width).1.split(width).0);
        let mut linear = self.tangent(tangent);
        let mut remainders = self.change(of, parents, tangent, false);
        add_scaled(remainders.view_mut().as_mut_slice(), -1.0, linear.view().as_slice());
        let mut other =
            if is_bound { self.change(of, parents, dual, true) } else { self.tangent(dual) };
        add_scaled(
            other.view_mut().as_mut_slice(),
            f64::from(!is_bound),
            remainders.view().as_slice(),
        );
        [&mut linear, &mut other, &mut remainders]
            .into_iter()
            .for_each(|own| shift.pass_on(own.view_mut()));

        let mut sizes = vec![0.0; parents.rows()];
        remainders
            .view()
            .iter()
            .zip(influence.iter())
            .for_each(|(own, influence)| add_products(&mut sizes, own, influence));
        sizes
            .iter_mut()
            .zip(effects.column(0))
            .for_each(|(size, further)| *size = size.abs() + further);
        for (doubts, influence) in doubts.view().iter().zip(influence.iter()) {
            sizes
                .iter_mut()
                .zip(doubts.iter().zip(influence))
                .for_each(|(size, (doubt, influence))| *size += 2.0 * doubt * influence.abs());
        }
        let len = inner.view().as_slice().len();
        let out = out.as_mut_slice();
        out.fill(0.0);
        for (track, parts) in
            [(Tracks::TANGENT, [inner, &linear]), (Tracks::DUAL, [opposite, &other])]
        {
            parts.iter().for_each(|own| {
                add_scaled(&mut out[track * len..][..len], 1.0, own.view().as_slice())
            });
        }
        out[Tracks::REMAINDERS * len..][..sizes.len()].copy_from_slice(&sizes);
    }
}
