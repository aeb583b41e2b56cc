//! Chooses the terms of a regression, for as long as one explains more than chance would.

use mcco_oracle::Batch;
use mcco_simd::{add_products, add_scaled, dot, sum};

use super::Richness;
use super::cells::Cells;
use super::factor::{Factor, Term};
use crate::ranges::range_of;
use crate::{Rows, Workers};

/// Every threshold of the search for terms.
struct Thresholds {
    /// Terms are chosen on at most this many rows, and on about this many numbers of inputs.
    most_rows: usize,
    most_numbers: usize,
    /// Cells are tried on this many rows. If they are needed, they are made anew from about this many numbers.
    trial_rows: usize,
    cell_numbers: usize,
    most_terms: usize,
    rows_per_term: usize,
    most_factors: usize,
    /// Up to this many inputs, all their pairs are candidates from the start, and so are all their corners.
    paired_inputs: usize,
    cornered_inputs: usize,
    /// The corners of an input, if there are one or two inputs, and otherwise.
    corners: [usize; 2],
    /// A candidate adds nothing if the terms so far leave less than this share of it.
    least_novelty: f64,
    /// Up to this many targets are decorrelated, so that their differences count.
    whitened_targets: usize,
    /// Up to this many inputs are also offered all at once. Chance passes them with a probability below e
    /// to the minus the number that follows.
    joint_inputs: usize,
    joint_rarity: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    most_rows: 1 << 15,
    most_numbers: 1 << 19,
    trial_rows: 1 << 14,
    cell_numbers: 1 << 23,
    most_terms: 64,
    rows_per_term: 8,
    most_factors: 4,
    paired_inputs: 64,
    cornered_inputs: 8,
    corners: [11, 5],
    least_novelty: 1e-7,
    whitened_targets: 16,
    joint_inputs: 256,
    joint_rarity: 4.0,
};

/// A term with its values on the rows of the search.
#[derive(Clone)]
struct Valued {
    factors: Term,
    values: Vec<f64>,
}

impl Valued {
    /// What it adds to an orthonormal basis, if anything.
    fn beyond(&self, basis: &[Vec<f64>]) -> Option<Vec<f64>> {
        let least = THRESHOLDS.least_novelty * dot(&self.values, &self.values) / 2.0;
        orthonormal(self.values.clone(), basis, least)
    }
}

/// The product of a parent and a factor, with its sum of squares and what the chosen terms leave of that.
struct Candidate {
    factor: usize,
    size: f64,
    left: f64,
}

/// A term that may be multiplied further.
struct Parent {
    own: Valued,
    candidates: Vec<Candidate>,
    /// How many of the factors it has been paired with.
    paired: usize,
}

pub(super) struct Search {
    inputs: Vec<Vec<f64>>,
    /// The square roots of the weights. Terms and residuals are multiplied by them, and factors are not.
    roots: Vec<f64>,
    factors: Vec<Valued>,
    parents: Vec<Parent>,
    /// An orthonormal basis of the chosen terms, and what they leave of the targets.
    basis: Vec<Vec<f64>>,
    residuals: Vec<Vec<f64>>,
    /// The sum of squares below which each of those is rounding.
    floors: Vec<f64>,
}

fn product(left: &[f64], right: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; left.len()];
    add_products(&mut product, left, right);
    product
}

/// What an orthonormal `basis` leaves of a vector, at the length 1, unless its square is below `least`.
fn orthonormal(mut vector: Vec<f64>, basis: &[Vec<f64>], least: f64) -> Option<Vec<f64>> {
    for unit in basis {
        let share = dot(&vector, unit);
        add_scaled(&mut vector, -share, unit);
    }
    let square = dot(&vector, &vector);
    let inverse = (square > least && square.is_finite()).then(|| square.sqrt().recip())?;
    vector.iter_mut().for_each(|entry| *entry *= inverse);
    Some(vector)
}

impl Search {
    /// With the first `rows`, and no factors yet.
    fn of_rows(parts: &[Rows<'_>], rows: usize) -> Self {
        let count = parts[0].inputs.width();
        let first = |column: &dyn Fn(usize) -> Vec<f64>| {
            Vec::from_iter((0..parts.len()).flat_map(column).take(rows))
        };
        let roots = first(&|part| parts[part].weights.iter().map(|weight| weight.sqrt()).collect());
        let target = |j| product(&first(&|part| parts[part].targets.column(j).to_vec()), &roots);
        let residuals = Vec::from_iter((0..parts[0].targets.width()).map(target));
        Self {
            inputs: (0..count)
                .map(|j| first(&|part| parts[part].inputs.column(j).to_vec()))
                .collect(),
            floors: residuals.iter().map(|target| 1e-20 * dot(target, target)).collect(),
            roots,
            residuals,
            factors: Vec::new(),
            parents: Vec::new(),
            basis: Vec::new(),
        }
    }

    pub fn new(parts: &[Rows<'_>]) -> Self {
        let count = parts[0].inputs.width();
        let rows = (THRESHOLDS.most_numbers / count.max(1)).clamp(2048, THRESHOLDS.most_rows);
        let mut search = Self::of_rows(parts, rows);
        for input in 0..count {
            let column = &search.inputs[input];
            let range = range_of(parts.iter().map(|part| part.inputs.column(input)));
            let center = sum(column) / column.len() as f64;
            let scale =
                column.iter().map(|x| (x - center).abs()).sum::<f64>() / column.len() as f64;
            if range[0] < range[1] && scale.is_normal() {
                search.add_factor(Factor { input, range, center, scale, is_corner: false });
            }
        }
        search
    }

    fn add_factor(&mut self, factor: Factor) {
        let mut values = vec![1.0; self.residuals[0].len()];
        factor.multiply(&self.inputs[factor.input], &mut values);
        self.factors.push(Valued { factors: vec![factor], values });
    }

    /// A factor alone, as a term.
    fn term(&self, factor: &Valued) -> Valued {
        Valued { factors: factor.factors.clone(), values: product(&factor.values, &self.roots) }
    }

    /// Offers corners at some quantiles of an input, unless it has them.
    fn add_corners(&mut self, linear: Factor) {
        let is_own_corner = |own: Factor| own.is_corner && own.input == linear.input;
        if self.factors.iter().any(|own| is_own_corner(own.factors[0])) {
            return;
        }
        let count = THRESHOLDS.corners[usize::from(self.inputs.len() > 2)];
        let mut sorted = self.inputs[linear.input][..self.residuals[0].len().min(1024)].to_vec();
        sorted.sort_by(f64::total_cmp);
        let mut centers: Vec<f64> = (0..count)
            .map(|corner| sorted[(2 * corner + 1) * sorted.len() / (2 * count)])
            .collect();
        centers.dedup();
        let scale = 1.5 * linear.scale / count as f64;
        for center in centers {
            self.add_factor(Factor { center, scale, is_corner: true, ..linear });
        }
    }

    /// Pairs every parent with the factors that it has not met.
    fn pair(&mut self) {
        for Parent { own, candidates, paired } in
            self.parents.iter_mut().filter(|parent| parent.paired < self.factors.len())
        {
            for (index, factor) in self.factors.iter().enumerate().skip(*paired) {
                let new = factor.factors[0];
                // A corner goes only beside one other input.
                if !new.is_corner
                    || own.factors.len() < 2 && own.factors.iter().all(|old| old.input != new.input)
                {
                    let values = product(&own.values, &factor.values);
                    let size = dot(&values, &values);
                    let known: f64 = self.basis.iter().map(|unit| dot(unit, &values).powi(2)).sum();
                    candidates.push(Candidate { factor: index, size, left: size - known });
                }
            }
            *paired = self.factors.len();
        }
    }

    /// Takes a new vector of the basis out of the residuals and the candidates.
    fn absorb(&mut self, unit: Vec<f64>) {
        for residual in &mut self.residuals {
            let share = dot(residual, &unit);
            add_scaled(residual, -share, &unit);
        }
        for Parent { own, candidates, .. } in &mut self.parents {
            let share = product(&unit, &own.values);
            candidates.iter_mut().for_each(|candidate| {
                candidate.left -= dot(&share, &self.factors[candidate.factor].values).powi(2)
            });
        }
        self.basis.push(unit);
    }

    fn adopt(&mut self, term: Valued) -> bool {
        let Some(unit) = term.beyond(&self.basis) else { return false };
        self.absorb(unit);
        for &factor in term.factors.iter().filter(|factor| !factor.is_corner) {
            self.add_corners(factor);
        }
        if term.factors.len() < THRESHOLDS.most_factors
            && self.parents.iter().all(|parent| parent.own.factors != term.factors)
        {
            self.parents.push(Parent { own: term, candidates: Vec::new(), paired: 0 });
        }
        true
    }

    /// The residuals at the length 1, and orthogonal if they are few.
    fn whitened(&self) -> Vec<Vec<f64>> {
        let mut whitened: Vec<Vec<f64>> = Vec::new();
        for (residual, &floor) in self.residuals.iter().zip(&self.floors) {
            let are_few = self.residuals.len() <= THRESHOLDS.whitened_targets;
            let earlier = if are_few { &whitened[..] } else { &[] };
            let least = floor.max(1e-12 * dot(residual, residual));
            whitened.extend(orthonormal(residual.clone(), earlier, least));
        }
        whitened
    }

    /// The share of the whitened residuals that so many idle degrees of freedom explain with a probability
    /// below e^−`rarity`, by Laurent and Massart's bound for a chi-square.
    fn chance(&self, degrees: usize, rarity: f64) -> f64 {
        (degrees as f64 + 2.0 * (degrees as f64 * rarity).sqrt() + 2.0 * rarity)
            / (self.residuals[0].len() - self.basis.len()) as f64
    }

    /// Adopts the first `inputs` factors all at once, if together they explain more than chance would.
    /// Many faint effects do, and so does the difference of two inputs that are nearly the same.
    fn adopt_jointly(&mut self, inputs: usize) -> Vec<Term> {
        let mut basis = self.basis.clone();
        let mut terms = Vec::new();
        let whitened = self.whitened();
        for factor in &self.factors[..inputs] {
            if let Some(unit) = self.term(factor).beyond(&basis) {
                basis.push(unit);
                terms.push(factor.factors.clone());
            }
        }
        let units = basis.split_off(self.basis.len());
        let gain: f64 =
            units.iter().flat_map(|unit| whitened.iter().map(|own| dot(own, unit).powi(2))).sum();
        if gain <= self.chance(units.len() * whitened.len(), THRESHOLDS.joint_rarity) {
            return Vec::new();
        }
        units.into_iter().for_each(|unit| self.absorb(unit));
        terms
    }

    /// The parent and the candidate that explain most, and by what factor that beats chance.
    fn best(&self) -> Option<([usize; 2], f64)> {
        let whitened = self.whitened();
        let mut best = None::<([usize; 2], f64)>;
        let mut count = 0.0f64;
        for (index, Parent { own, candidates, .. }) in
            self.parents.iter().enumerate().filter(|_| !whitened.is_empty())
        {
            let shares: Vec<Vec<f64>> =
                whitened.iter().map(|residual| product(residual, &own.values)).collect();
            let is_new = |own: &Candidate| own.left > THRESHOLDS.least_novelty * own.size;
            for (place, candidate) in candidates.iter().enumerate().filter(|(_, own)| is_new(own)) {
                let values = &self.factors[candidate.factor].values;
                let explained: f64 = shares.iter().map(|share| dot(share, values).powi(2)).sum();
                let gain = explained / candidate.left;
                best = best.filter(|(_, most)| *most >= gain).or(Some(([index, place], gain)));
                count += 1.0;
            }
        }
        let chance = self.chance(whitened.len(), libm::log(count.max(4.0)));
        best.map(|(place, gain)| (place, gain / chance))
    }

    /// The chosen terms, and a correction for what they leave.
    pub fn run<W: Workers>(
        mut self,
        richness: Richness,
        workers: &mut W,
    ) -> Result<(Vec<Term>, Option<Cells>), W::Error> {
        let rows = self.roots.len();
        let linear = Vec::from_iter(self.factors.iter().map(|own| own.factors[0]));
        self.adopt(Valued { factors: Vec::new(), values: self.roots.clone() });
        if linear.len() <= THRESHOLDS.paired_inputs {
            let singles = Vec::from_iter(self.factors.iter().map(|factor| self.term(factor)));
            self.parents.extend(singles.into_iter().map(|own| Parent {
                own,
                candidates: Vec::new(),
                paired: 0,
            }));
        }
        if linear.len() <= THRESHOLDS.cornered_inputs {
            linear.iter().for_each(|&factor| self.add_corners(factor));
        }
        let mut terms = vec![Vec::new()];
        let mut most = THRESHOLDS.most_terms.min(rows / THRESHOLDS.rows_per_term);
        let mut may_join =
            linear.len() <= THRESHOLDS.joint_inputs.min(rows / THRESHOLDS.rows_per_term);
        while terms.len() < most {
            workers.check()?;
            self.pair();
            let Some(([parent, place], merit)) = self.best() else { break };
            if merit < 1.0 && std::mem::take(&mut may_join) {
                terms.extend(self.adopt_jointly(linear.len()));
                continue;
            }
            if merit < 1.0 {
                let lavish = terms.len() * 3 / 2 + 3;
                most = most.min(if richness == Richness::Lavish { lavish } else { 0 });
            }
            if terms.len() < most {
                let Parent { own, candidates, .. } = &mut self.parents[parent];
                let factor = &self.factors[candidates.swap_remove(place).factor];
                let factors = [&own.factors[..], &factor.factors].concat();
                let values = product(&own.values, &factor.values);
                terms.extend(
                    self.adopt(Valued { factors: factors.clone(), values }).then_some(factors),
                );
            }
        }
        Ok((terms, self.cells(THRESHOLDS.trial_rows, richness)))
    }

    fn cells(&self, most_rows: usize, richness: Richness) -> Option<Cells> {
        let are_few = self.residuals.len() <= THRESHOLDS.whitened_targets;
        let units = if are_few { self.whitened() } else { Vec::new() };
        Cells::new(most_rows, &self.inputs, &self.roots, &self.residuals, &units, richness)
    }

    /// Cells for what the `fitted` values of each part leave, if there are more rows than their trial had.
    /// Without them more rows would not sharpen a fit, and a lavish one would share its flaw.
    pub fn finer_cells(
        parts: &[Rows<'_>],
        fitted: impl Fn(&Rows<'_>) -> Batch,
        richness: Richness,
    ) -> Option<Cells> {
        let width = parts[0].inputs.width() + 2 * parts[0].targets.width() + 1;
        let all = parts.iter().map(|part| part.weights.len()).sum::<usize>();
        let rows = all.min(THRESHOLDS.cell_numbers / width);
        if rows <= THRESHOLDS.trial_rows {
            return None;
        }
        let (mut search, mut first) = (Self::of_rows(parts, rows), 0);
        for part in parts {
            let own = first..rows.min(first + part.weights.len());
            for (residual, values) in search.residuals.iter_mut().zip(fitted(part).view().iter()) {
                let weighted = product(&values[..own.len()], &search.roots[own.clone()]);
                add_scaled(&mut residual[own.clone()], -1.0, &weighted);
            }
            first = own.end;
            if first == rows {
                break;
            }
        }
        search.cells(rows, richness)
    }
}

#[cfg(test)]
mod tests {
    use mcco_oracle::{Columns, Noise};

    use super::*;

    const ROWS: usize = 4096;

    /// The inputs of each chosen term but the constant, with whether it has a corner, and whether cells
    /// were needed. The inputs are standard normal, and so is the noise on the `signal`.
    fn chosen(
        width: usize,
        richness: Richness,
        signal: impl Fn(&[f64]) -> f64,
    ) -> (Vec<(Vec<usize>, bool)>, bool) {
        let seed = std::env::var("MCCO_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
        let mut noise = Noise::new(seed, 0);
        let mut inputs = Batch::zeros(ROWS, width);
        noise.normals(inputs.view_mut().as_mut_slice());
        let target = |row| signal(&Vec::from_iter(inputs.view().row(row))) + noise.normal();
        let targets = Vec::from_iter((0..ROWS).map(target));
        let targets = Columns::new(&targets, ROWS, 1);
        let rows = Rows { inputs: inputs.view(), targets, weights: &[1.0; ROWS] };
        let (terms, cells) = Search::new(&[rows]).run(richness, &mut || Ok::<_, ()>(())).unwrap();
        let describe = |term: &Term| {
            let mut inputs = Vec::from_iter(term.iter().map(|factor| factor.input));
            inputs.sort_unstable();
            (inputs, term.iter().any(|factor| factor.is_corner))
        };
        (terms[1..].iter().map(describe).collect(), cells.is_some())
    }

    #[test]
    fn noise_alone_earns_hardly_a_term_unless_the_fit_is_lavish() {
        let (sure, _) = chosen(6, Richness::Sure, |_| 0.0);
        let (lavish, _) = chosen(6, Richness::Lavish, |_| 0.0);
        // Chance passes all inputs at once now and then.
        assert!(sure.len() <= 1 || sure.len() == 6, "{sure:?}");
        assert_eq!(lavish.len() + 1, (sure.len() + 1) * 3 / 2 + 3);
    }

    #[test]
    fn the_strongest_term_comes_first_and_needs_no_main_effect() {
        let (terms, _) = chosen(12, Richness::Sure, |x| 3.0 * x[2] * x[7] + x[5]);
        assert_eq!(terms[..2], [(vec![2, 7], false), (vec![5], false)]);
    }

    #[test]
    fn a_kink_gets_a_corner() {
        let (terms, _) = chosen(3, Richness::Sure, |x| 5.0 * x[1].abs());
        assert_eq!(terms[0], (vec![1], true));
    }

    #[test]
    fn many_faint_effects_are_adopted_together() {
        // Each is 2.2 standard errors, which alone would not pass.
        let (terms, _) = chosen(100, Richness::Sure, |x| 0.035 * x.iter().sum::<f64>());
        assert!((0..100).all(|input| terms.contains(&(vec![input], false))), "{terms:?}");
    }

    #[test]
    fn cells_take_what_no_term_resembles() {
        assert!(chosen(1, Richness::Sure, |x| 2.0 * (30.0 * x[0]).sin()).1);
    }
}
