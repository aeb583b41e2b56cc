//! A stage's value as a function of its choice, in each of a batch of states.

use mcco_engine::{Batch, Columns, ColumnsMut, with_scratch};
use mcco_formula::Chance;
use mcco_simd::vectorized;

use crate::batches::{gathered, side_by_side};
use crate::continuation::Prospect;
use crate::stage::Site;

/// Bounds that cross by no more than this share of the state's size have only been rounded.
const ROUNDING: f64 = 1e-9;

/// The most entries of a state that a message shows.
const SHOWN: usize = 12;

#[derive(Clone)]
pub(crate) struct Objective<'a> {
    pub site: Site<'a>,
    /// The setting and the choice. Any further columns are tilts: what a unit of each variable adds to the score.
    columns: Batch,
    /// The table that each row reads.
    groups: Vec<u32>,
    /// The score of the present choice: the value, with the sign that makes more better. It is −∞ if there is none.
    pub scores: Vec<f64>,
    /// The first row that allows no choice, with the variable and the bounds at fault.
    empty: Option<(usize, usize, [f64; 2])>,
}

/// What follows from a batch of choices.
pub(crate) struct Outcome {
    pub kept: Batch,
    pub inner: Batch,
    pub values: Batch,
}

impl<'a> Objective<'a> {
    /// Runs of `per` rows make up a group. Each choice starts at its lower bound, with no score.
    pub fn new(site: Site<'a>, known: Columns<'_>, per: usize) -> Self {
        let choice = site.choice;
        let (rows, dim) = (known.rows(), choice.variables.len());
        let mut columns = Batch::zeros(rows, choice.prepare.1 + dim);
        let (mut setting, mut chosen) = columns.view_mut().split(choice.prepare.1);
        site.try_out(&choice.prepare.0, known, setting.view_mut());
        let (mut lows, mut highs) = setting.split(choice.outer).1.split(dim);
        let mut empty = None;
        for (k, variable) in choice.variables.iter().enumerate() {
            for (row, (low, high)) in lows.column(k).iter_mut().zip(highs.column(k)).enumerate() {
                let stated = [*low, *high];
                if variable.is_whole {
                    (*low, *high) = ((*low - ROUNDING).ceil() + 0.0, (*high + ROUNDING).floor());
                }
                if !(0.0..f64::INFINITY).contains(&(*high - *low)) {
                    let size = known.row(row).fold(low.abs(), |size, entry| size.max(entry.abs()));
                    let is_rounding = (0.0..=ROUNDING * size).contains(&(*low - *high));
                    empty = empty.or(Some((row, k, stated)).filter(|_| !is_rounding));
                    *low = if low.is_finite() { *low } else { f64::NAN };
                    *high = *low;
                }
            }
            chosen.column(k).copy_from_slice(lows.column(k));
        }
        let groups =
            (0..(rows / per) as u32).flat_map(|group| std::iter::repeat_n(group, per)).collect();
        Self { site, columns, groups, scores: vec![f64::NEG_INFINITY; rows], empty }
    }

    pub fn rows(&self) -> usize {
        self.scores.len()
    }

    pub fn dim(&self) -> usize {
        self.site.choice.variables.len()
    }

    /// The setting and the choice, as programs read them.
    pub fn inputs(&self) -> Columns<'_> {
        self.columns.view()
    }

    pub fn groups(&self) -> &[u32] {
        &self.groups
    }

    /// The outer entries of each group of `per` rows.
    pub fn outer(&self, per: usize) -> Batch {
        gathered(self.inputs().split(self.site.choice.outer).0, (0..self.rows()).step_by(per))
    }

    pub fn bounds(&self, variable: usize) -> [&[f64]; 2] {
        [0, self.dim()].map(|side| self.inputs().column(self.site.choice.outer + side + variable))
    }

    /// Narrows the range of a variable to these bounds, as far as it allows, and takes the choice along.
    pub fn narrow(&mut self, variable: usize, bounds: impl Fn(usize) -> [f64; 2]) {
        let first = self.site.choice.outer + variable;
        let places = [first, first + self.dim(), self.site.choice.prepare.1 + variable];
        let mut columns = self.columns.view_mut();
        for row in 0..self.scores.len() {
            let [low, high, own] = places.map(|place| columns.column(place)[row]);
            let [low, high] = bounds(row).map(|bound| bound.max(low).min(high));
            for (place, number) in places.into_iter().zip([low, high, own.max(low).min(high)]) {
                columns.column(place)[row] = number;
            }
        }
    }

    pub fn choice(&self) -> Columns<'_> {
        self.inputs().split(self.site.choice.prepare.1).1.split(self.dim()).0
    }

    pub fn choice_mut(&mut self) -> ColumnsMut<'_> {
        let dim = self.dim();
        self.columns.view_mut().split(self.site.choice.prepare.1).1.split(dim).0
    }

    /// Sets a variable to what `place` makes of each row and its bounds, or to the nearest that is allowed.
    pub fn set(&mut self, variable: usize, place: impl Fn(usize, [f64; 2]) -> f64) {
        let choice = self.site.choice;
        let (setting, mut chosen) = self.columns.view_mut().split(choice.prepare.1);
        let [lows, highs] = [0, choice.variables.len()]
            .map(|side| setting.view().column(choice.outer + side + variable));
        let is_whole = choice.variables[variable].is_whole;
        for (row, (own, (&low, &high))) in
            chosen.column(variable).iter_mut().zip(lows.iter().zip(highs)).enumerate()
        {
            let wanted = place(row, [low, high]);
            *own = if is_whole { wanted.round() } else { wanted }.max(low).min(high);
        }
    }

    /// How many combinations these whole variables have in each row.
    pub fn combinations(&self, variables: &[usize]) -> Vec<f64> {
        let count = |row: usize| {
            variables
                .iter()
                .map(|&k| self.bounds(k)[1][row] - self.bounds(k)[0][row] + 1.0)
                .product()
        };
        (0..self.rows()).map(count).collect()
    }

    /// Sets them to the combination with this index. Past a row's last, they start again.
    pub fn set_combination(&mut self, variables: &[usize], index: usize) {
        let rests = vec![std::cell::Cell::new(index); self.rows()];
        for &variable in variables {
            self.set(variable, |row, [low, high]| {
                let count = ((high - low) as usize).saturating_add(1);
                low + (rests[row].replace(rests[row].get() / count) % count) as f64
            });
        }
    }

    pub fn tilt(&mut self, tilts: Columns<'_>) {
        self.columns = side_by_side(&[self.inputs(), tilts]);
    }

    pub fn tilts(&self) -> Columns<'_> {
        self.inputs().split(self.site.choice.prepare.1 + self.dim()).1
    }

    /// The same for these rows, which may repeat.
    pub fn select(&self, rows: &[u32]) -> Self {
        let mut columns = Batch::default();
        columns.gather(self.inputs(), rows);
        Self {
            site: self.site,
            columns,
            groups: rows.iter().map(|&row| self.groups[row as usize]).collect(),
            scores: rows.iter().map(|&row| self.scores[row as usize]).collect(),
            empty: None,
        }
    }

    /// Lets `work` change the choices of these distinct rows.
    pub fn on_rows(&mut self, rows: &[u32], work: impl FnOnce(&mut Self)) {
        if rows.len() == self.rows() {
            return work(self);
        }
        if !rows.is_empty() {
            let mut part = self.select(rows);
            work(&mut part);
            for (column, found) in self.choice_mut().iter_mut().zip(part.choice().iter()) {
                rows.iter().zip(found).for_each(|(&row, found)| column[row as usize] = *found);
            }
            rows.iter()
                .zip(part.scores)
                .for_each(|(&row, score)| self.scores[row as usize] = score);
        }
    }

    /// Lets `work` start with no score, and keeps what it finds only where that is better.
    pub fn attempt(&mut self, work: impl FnOnce(&mut Self)) {
        let before = Batch::from(self.choice());
        let mut scores =
            std::mem::replace(&mut self.scores, vec![f64::NEG_INFINITY; before.view().rows()]);
        work(self);
        std::mem::swap(&mut scores, &mut self.scores);
        let is_better = Vec::from_iter(scores.iter().zip(&self.scores).map(|(new, old)| new > old));
        for (column, before) in self.choice_mut().iter_mut().zip(before.view().iter()) {
            for ((own, before), is_better) in column.iter_mut().zip(before).zip(&is_better) {
                *own = if *is_better { *own } else { *before };
            }
        }
        self.scores.iter_mut().zip(scores).for_each(|(old, new)| *old = old.max(new));
    }

    pub fn write_kept(&self, kept: ColumnsMut<'_>) {
        let (mut outer, controlled) = kept.split(self.site.choice.outer);
        outer
            .as_mut_slice()
            .copy_from_slice(self.inputs().split(self.site.choice.outer).0.as_slice());
        self.site.try_out(&self.site.choice.moves, self.inputs(), controlled);
    }

    /// The values of the present choices with these inner values.
    pub fn values(&self, inner: Columns<'_>) -> Batch {
        let mut values = Batch::zeros(self.rows(), self.site.choice.values);
        _ = self.site.run(
            &self.site.choice.value,
            [self.inputs(), inner],
            Chance::None,
            values.view_mut(),
        );
        values
    }

    /// The slopes of the sum of the values in these `inner` ones. They are needed only where a stage has formulas.
    pub fn aims(&self, inner: Columns<'_>) -> Batch {
        let mut aims = Batch::zeros(
            self.rows(),
            if self.site.choice.formulas.is_empty() { 0 } else { inner.width() },
        );
        let steps = Vec::from_iter(
            (0..self.rows())
                .map(|row| 1e-6 * inner.row(row).fold(1e-100, |most, own| own.abs().max(most))),
        );
        let usual = self.values(inner);
        for (entry, aims) in aims.view_mut().iter_mut().enumerate() {
            let mut moved = Batch::from(inner);
            mcco_simd::add_scaled(moved.view_mut().column(entry), 1.0, &steps);
            for (moved, usual) in self.values(moved.view()).view().iter().zip(usual.view().iter()) {
                aims.iter_mut()
                    .zip(moved.iter().zip(usual))
                    .for_each(|(aim, (moved, usual))| *aim += moved - usual);
            }
        }
        for row in 0..self.rows() {
            if !aims.view().row(row).map(f64::abs).sum::<f64>().is_normal() {
                aims.view_mut().set_row(row, std::iter::repeat(1.0));
            }
        }
        aims
    }

    pub fn outcome(&self, prospect: &Prospect<'_>) -> Outcome {
        let choice = self.site.choice;
        let [mut kept, mut inner] =
            [choice.kept.len(), choice.inner].map(|width| Batch::zeros(self.rows(), width));
        self.write_kept(kept.view_mut());
        prospect.write(self.site, kept.view(), &self.groups, inner.view_mut());
        Outcome { values: self.values(inner.view()), kept, inner }
    }

    /// Writes the scores of the present choices.
    pub fn evaluate(&self, prospect: &Prospect<'_>, scores: &mut [f64]) {
        let choice = self.site.choice;
        with_scratch(self.rows(), choice.kept.len() + choice.inner, |scratch| {
            let (mut kept, mut inner) = scratch.split(choice.kept.len());
            match prospect {
                Prospect::Terminal => {}
                Prospect::Tables(..) => self.site.try_out(
                    &choice.moves,
                    self.inputs(),
                    kept.view_mut().split(choice.outer).1,
                ),
                Prospect::Direct(_) => self.write_kept(kept.view_mut()),
            }
            prospect.write(self.site, kept.view(), &self.groups, inner.view_mut());
            let out = ColumnsMut::new(scores, self.rows(), 1);
            _ = self.site.run(&choice.value, [self.inputs(), inner.view()], Chance::None, out);
        });
        self.to_scores(scores);
    }

    /// Turns the values of the present choices into their scores.
    pub fn to_scores(&self, values: &mut [f64]) {
        let sense = self.site.choice.sense;
        vectorized! {
            values.iter_mut().for_each(|own| *own = if own.is_nan() { f64::NEG_INFINITY } else { sense * *own });
        }
        for (tilts, choices) in self.tilts().iter().zip(self.choice().iter()) {
            mcco_simd::add_products(values, tilts, choices);
        }
    }

    pub fn rescore(&mut self, prospect: &Prospect<'_>) {
        let mut scores = std::mem::take(&mut self.scores);
        self.scores = scores.clone();
        self.evaluate(prospect, &mut scores);
        self.scores = scores;
    }

    /// What is wrong if some row allows no choice. Bounds that are not finite count only if it `is_strict`.
    pub fn check_ranges(&self, known: Columns<'_>, is_strict: bool) -> Result<(), String> {
        let Some((row, variable, [low, high])) = self.empty else { return Ok(()) };
        let name = &self.site.choice.variables[variable].entry;
        let state = self.describe(known, row);
        match (high - low).is_finite() {
            true if low > high => Err(format!(
                "the min of `{name}` is {low}, but must be at most its max, {high}{state}"
            )),
            true => {
                Err(format!("`{name}` is an integer, but none lies from {low} to {high}{state}"))
            }
            false if is_strict => Err(format!(
                "`{name}` has the min {low} and the max {high}, but both must be finite{state}"
            )),
            false => Ok(()),
        }
    }

    /// What is wrong with choices that a policy has made in states that it has reached.
    pub fn check(&self, known: Columns<'_>, outcome: &Outcome) -> Result<(), String> {
        self.check_ranges(known, true)?;
        if !mcco_simd::all_finite(outcome.values.view().as_slice()) {
            let mut again = outcome.values.clone();
            self.site.run(
                &self.site.choice.value,
                [self.inputs(), outcome.inner.view()],
                Chance::None,
                again.view_mut(),
            )?;
        }
        self.check_values(known, outcome.values.view())
    }

    pub fn check_values(&self, known: Columns<'_>, values: Columns<'_>) -> Result<(), String> {
        let Some(at) = values.as_slice().iter().position(|value| !value.is_finite()) else {
            return Ok(());
        };
        let (row, value) = (at % self.rows(), values.as_slice()[at]);
        let state = self.describe(known, row);
        let chosen = self.site.choice.variables.iter().zip(self.choice().row(row));
        let chosen = Vec::from_iter(
            chosen.take(SHOWN).map(|(own, number)| format!("{} = {number}", own.entry)),
        )
        .join(", ");
        Err(match self.dim() {
            0 => format!("the value is {value}, but must be finite{state}"),
            _ if self.site.choice.sense * value > 0.0 => {
                format!("the value is {value} at {chosen}, so there is no best choice{state}")
            }
            _ => format!("no choice that was tried gives a finite value{state}"),
        })
    }

    fn describe(&self, known: Columns<'_>, row: usize) -> String {
        let entries = self.site.choice.known.iter().zip(known.row(row));
        let each = Vec::from_iter(
            entries.take(SHOWN).map(|(entry, number)| format!("{entry} = {number}")),
        );
        match known.width() {
            0 => String::new(),
            width => {
                format!(", where {}{}", each.join(", "), if width > SHOWN { ", …" } else { "" })
            }
        }
    }
}
