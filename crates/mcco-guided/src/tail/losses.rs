//! First states, and their losses at rising precision.

use mcco_engine::{Batch, Calls, Columns, Draw, Error, Lattice, Tracks, Walker};
use mcco_simd::add_scaled;
use serde::{Deserialize, Serialize};

use super::design::{Step, THRESHOLDS};
use crate::guide::StageFit;
use crate::paths::Paths;

/// One precision of an inner mean. That has two halves, each the mean of some guided paths.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Effort {
    pub fan: u32,
    pub paths: u32,
}

impl Effort {
    pub fn scenarios(self) -> f64 {
        2.0 * f64::from(self.fan) * f64::from(self.paths)
    }
}

/// Where a sharper loss could change an answer.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Focus {
    /// The ranges in which the quantile and the threshold lie.
    pub bands: Vec<[f64; 2]>,
    /// For a shortfall, the loss above which all count, and their typical distance from there.
    pub tail: Option<[f64; 2]>,
    /// Whether many states have the very loss at an end of a band.
    pub has_atom: bool,
}

impl Focus {
    /// The chance that a state goes on, if its loss has an error of about `spread`.
    pub fn chance(&self, loss: f64, spread: f64, least: f64) -> f64 {
        let distances = self.bands.iter().map(|[low, high]| (low - loss).max(loss - high));
        let distance = distances.fold(f64::INFINITY, f64::min);
        let nearness = THRESHOLDS.sure_spreads * spread / distance;
        let for_bands =
            if distance > 0.0 { (nearness * nearness) * (nearness * nearness) } else { 1.0 };
        let for_tail = self.tail.filter(|[start, _]| loss > *start).map_or(0.0, |[_, scale]| {
            (THRESHOLDS.tail_care * spread / scale).max(THRESHOLDS.least_chances[1])
        });
        for_bands.max(for_tail).clamp(least, 1.0)
    }
}

/// What one effort says of one state.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measure {
    pub loss: f64,
    /// The loss by each half alone.
    pub halves: [f64; 2],
    /// How far the flaws of the fit further down may move it.
    pub doubt: f64,
}

/// One term of the estimate of a tree's distribution. Weights may be negative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Term {
    pub row: u32,
    pub loss: f64,
    pub weight: f64,
}

/// The first states of some trees, tree by tree, with their probabilities.
pub(super) struct Population {
    pub states: Batch,
    pub weights: Vec<f64>,
}

pub(super) struct Losses<'a> {
    pub paths: Paths<'a>,
    /// The first states of a tree.
    pub size: usize,
    lattice: Lattice,
}

impl<'a> Losses<'a> {
    /// A listed first stage sets the size itself.
    pub fn new(paths: Paths<'a>, size: usize) -> Self {
        let size = paths.draws[0].outcomes.map_or(size, |count| count as usize);
        let halves = if paths.guide.proposal.strata(0).0.is_empty() { 1 } else { 2 };
        Self { lattice: Lattice::new(paths.draws[0], size / halves), paths, size }
    }

    pub fn is_listed(&self) -> bool {
        self.paths.draws[0].outcomes.is_some()
    }

    /// Whether half of the first states come from the turns of the proposal.
    pub fn is_steered(&self) -> bool {
        !self.is_listed() && !self.paths.guide.proposal.strata(0).0.is_empty()
    }

    /// The first states of one such tree, with their probabilities.
    fn steered(&self, calls: Calls<'_>, draw: &mut Draw<'_>) -> Result<(Batch, Vec<f64>), Error> {
        let (strata, half) = (self.paths.guide.proposal.strata(0), self.size / 2);
        let [plain, mut bent] = [(); 2].map(|()| self.lattice.normals(&mut draw.noise));
        let first = (draw.noise.uniform() * strata.0.len() as f64) as usize;
        strata.apply(bent.view_mut(), |row| first + row * strata.0.len() / half);
        let normals = Batch::stacked([plain.view(), bent.view()].into_iter());
        let mut states = Batch::zeros(self.size, calls.state_dim(0));
        let noise = (self.paths.draws[0], normals.view());
        calls.sample_from(0, Columns::empty(self.size), noise, draw, states.view_mut())?;
        Ok((states, strata.chances(normals.view(), [half; 2])))
    }

    pub fn populate(
        &self,
        calls: Calls<'_>,
        trees: usize,
        draw: &mut Draw<'_>,
    ) -> Result<Population, Error> {
        let (mut parts, mut weights, mut chance) = (Vec::new(), Vec::new(), Vec::new());
        for index in 0..if self.is_listed() { trees * self.size } else { trees } {
            if self.is_listed() {
                let mut state = Batch::zeros(1, calls.state_dim(0));
                let outcome = (index % self.size) as u32;
                let root = Columns::empty(1);
                calls.outcome(0, outcome, root, draw, state.view_mut(), &mut chance)?;
                weights.extend(&chance);
                parts.push(state);
            } else if self.is_steered() {
                let (states, chances) = self.steered(calls, draw)?;
                weights.extend(chances);
                parts.push(states);
            } else {
                let mut tape = self.lattice.tape(&mut draw.noise);
                draw.noise.swap_tape(&mut tape);
                let states = calls.states(0, Columns::empty(self.size), draw);
                draw.noise.swap_tape(&mut tape);
                weights.resize(weights.len() + self.size, 1.0 / self.size as f64);
                parts.push(states?);
            }
        }
        Ok(Population { states: Batch::stacked(parts.iter().map(Batch::view)), weights })
    }

    /// The losses at the fit, with one inner value moved by some of its spreads if `nudge` says so.
    fn fitted(
        &self,
        calls: Calls<'_>,
        states: Columns<'_>,
        nudge: Option<(usize, f64)>,
    ) -> Result<Vec<f64>, Error> {
        let mut some = Batch::default();
        let mut losses = Vec::with_capacity(states.rows());
        let fit = self.paths.guide.stages.first();
        for rows in Vec::from_iter(0..states.rows() as u32).chunks(512) {
            let states = some.gather(states, rows);
            let at_fit =
                |fit: &StageFit| fit.within_domain(self.paths.featured.features, calls, 0, states);
            let mut inner = fit.map_or(Ok(Columns::empty(rows.len()).into()), at_fit)?;
            let values = match nudge.zip(fit) {
                None => calls.values(0, states, inner.view())?,
                // A nudge may leave the integrand's domain.
                Some(((entry, spreads), fit)) => {
                    let step = spreads * fit.regression.spreads[entry];
                    inner.view_mut().column(entry).iter_mut().for_each(|inner| *inner += step);
                    calls.values_unchecked(0, states, inner.view())?
                }
            };
            losses.extend(values.view().column(0));
        }
        Ok(losses)
    }

    /// Whether each fitted loss lies within an atom, so that no likely error of the fit would move it.
    fn are_flat(
        &self,
        calls: Calls<'_>,
        states: Columns<'_>,
        terms: &[Term],
    ) -> Result<Vec<bool>, Error> {
        let mut are_flat = vec![true; terms.len()];
        let nudges = (0..calls.problem.value_dim(1))
            .flat_map(|entry| [-1.0, 1.0].map(|side| (entry, side * THRESHOLDS.sure_spreads)));
        for nudge in nudges {
            let moved = self.fitted(calls, states, Some(nudge))?;
            for (is_flat, (term, moved)) in are_flat.iter_mut().zip(terms.iter().zip(moved)) {
                *is_flat &= term.loss == moved;
            }
        }
        Ok(are_flat)
    }

    /// Draws fresh inner means for these states.
    pub fn measure(
        &self,
        walker: &mut Walker<'_>,
        states: Columns<'_>,
        effort: Effort,
        draw: &mut Draw<'_>,
    ) -> Result<Vec<Measure>, Error> {
        let (calls, rows) = (walker.calls(), states.rows());
        let dim = calls.problem.value_dim(1);
        let capacity = walker.capacity();
        let all = 2 * rows * effort.paths as usize;
        // The two halves' means, and the remainders of both.
        let mut sums = [(); 3].map(|()| vec![0.0; rows * dim]);
        let mut parents = Batch::default();
        walker.set_fan(effort.fan);
        for start in (0..all).step_by(capacity) {
            let paths = start..all.min(start + capacity);
            let rows_of_paths = Vec::from_iter(paths.clone().map(|path| (path % rows) as u32));
            let tracks = walker.draw(1, parents.gather(states, &rows_of_paths), draw)?;
            for (entry, (offset, path)) in
                (0..dim).flat_map(|entry| paths.clone().enumerate().map(move |path| (entry, path)))
            {
                let place = entry * rows + path % rows;
                let track = |track: usize| {
                    tracks.column(track * dim + entry)[offset] / f64::from(effort.paths)
                };
                sums[path / rows % 2][place] += track(Tracks::Main.middle());
                sums[2][place] += track(Tracks::REMAINDERS);
            }
        }
        let halves = [0, 1].map(|half| Columns::new(&sums[half], rows, dim));
        let whole = calls.summarizer(0).blend(halves[0], halves[1], 0.5);
        let mut moved = whole.clone();
        add_scaled(moved.view_mut().as_mut_slice(), 0.25, &sums[2]);
        let losses =
            |inner| Ok::<_, Error>(calls.values(0, states, inner)?.view().column(0).to_vec());
        let (first, second) = (losses(halves[0])?, losses(halves[1])?);
        let moved = losses(moved.view())?;
        let measure = |(row, loss): (usize, f64)| Measure {
            loss,
            halves: [first[row], second[row]],
            doubt: (moved[row] - loss).abs(),
        };
        Ok(losses(whole.view())?.into_iter().enumerate().map(measure).collect())
    }

    /// Takes states up the `steps`, each an effort with the spread of the loss before it. `focus` is
    /// asked before each step, given the terms so far. Returns the terms, and the measures of the top step.
    pub fn refine(
        &self,
        walker: &mut Walker<'_>,
        population: &Population,
        steps: &[Step],
        mut focus: impl FnMut(&[Term]) -> Focus,
        draw: &mut Draw<'_>,
    ) -> Result<Refined, Error> {
        let fitted = self.fitted(walker.calls(), population.states.view(), None)?;
        let fitted = fitted.into_iter().zip(&population.weights);
        let mut terms: Vec<Term> =
            fitted.zip(0..).map(|((loss, &weight), row)| Term { row, loss, weight }).collect();
        let mut refined = Refined { terms: Vec::new(), top: Vec::new(), scenarios: 0.0 };
        // The terms from here on are the latest losses of the states that still go on.
        let mut first = 0;
        let mut states = Batch::default();
        for (index, &(spread, effort)) in steps.iter().enumerate() {
            let (focus, mut going) = (focus(&terms), Vec::new());
            // Of a few listed outcomes, none may be left to the fit.
            let least = THRESHOLDS.least_chances[index.min(1)]
                .max(THRESHOLDS.probes as f64 / self.size as f64)
                .min(1.0);
            let are_settled = match index {
                0 if focus.has_atom => {
                    self.are_flat(walker.calls(), population.states.view(), &terms)?
                }
                _ => refined.top.iter().map(|(own, _)| own.halves == [own.loss; 2]).collect(),
            };
            for (place, term) in
                terms[first..].iter_mut().enumerate().filter(|(_, term)| term.weight != 0.0)
            {
                let chance = if are_settled.get(place) == Some(&true) {
                    least
                } else {
                    focus.chance(term.loss, spread, least)
                };
                if chance == 1.0 || draw.noise.uniform() < chance {
                    going.push(Term { weight: term.weight / chance, ..*term });
                    term.weight -= term.weight / chance;
                }
            }
            first = terms.len();
            refined.top.clear();
            if going.is_empty() {
                break;
            }
            let rows = Vec::from_iter(going.iter().map(|term| term.row));
            let states = states.gather(population.states.view(), &rows);
            let measures = self.measure(walker, states, effort, draw)?;
            let sharpened = going.iter().zip(&measures);
            terms.extend(sharpened.map(|(term, measure)| Term { loss: measure.loss, ..*term }));
            refined.scenarios += going.len() as f64 * effort.scenarios();
            refined.top = measures.into_iter().zip(going).collect();
        }
        Ok(Refined { terms, ..refined })
    }
}

pub(super) struct Refined {
    pub terms: Vec<Term>,
    /// The states that reached the top step, each with its row and weight.
    pub top: Vec<(Measure, Term)>,
    pub scenarios: f64,
}
