//! A tree is a few thousand guided paths, with their figures at each stage.

use mcco_engine::{Batch, Calls, Columns, Draw, Error, Walker};
use mcco_estimate::internal::{
    Accuracy, Estimand, Finding, Moments, Reading, Readout, Statistic, TreeSize,
};
use mcco_simd::{add_products, add_scaled};

use super::quantile::{Held, Quantile};
use crate::paths::{Paths, pull_back};
use crate::sensitivity::Step;
use crate::sensitivity::backward::{descend, latest_paths};
use crate::{Answer, Guide};

pub(super) const FEWEST_TREES: u64 = 32;
/// A tree has about so many paths beyond its quantile.
const TAIL_PATHS: f64 = 100.0;
/// The most paths times stages that it keeps.
const MOST_NODES: usize = 1 << 21;

/// A stage has the three figures, their gaps to the rival's, and the two doubts of the quantile.
const COLUMNS: usize = 8;
const FIGURES: [&str; 3] = ["the mean", "the positive mean", "the quantile"];

/// The paths of a tree. Each round has more, for less bias in the quantile.
pub(super) fn size(level: f64, stages: usize, round: u64) -> usize {
    let wanted = ((TAIL_PATHS / level.min(1.0 - level)) as usize).max(1024) << (2 * round.min(3));
    wanted.next_power_of_two().min(1 << (MOST_NODES / stages).ilog2())
}

pub(super) struct Trees<'a> {
    pub paths: Paths<'a>,
    pub rival: Guide,
    pub level: f64,
    pub size: usize,
}

/// The sum of the products of each row's entries.
fn row_dots(left: Columns<'_>, right: Columns<'_>) -> Vec<f64> {
    let mut dots = vec![0.0; left.rows()];
    left.iter().zip(right.iter()).for_each(|(left, right)| add_products(&mut dots, left, right));
    dots
}

impl Trees<'_> {
    /// Adds a batch of paths to each stage's list. They get corrections if the `means` of their fans are given.
    fn add(
        &self,
        path: &[Step<'_>],
        (guide, means): (&Guide, &[Columns<'_>]),
        calls: Calls<'_>,
        lists: &mut [Vec<Held>],
    ) -> Result<(), Error> {
        let featured = self.paths.featured;
        let stages = descend(path, (guide, featured.features), calls, |nodes, weights, inner| {
            pull_back(featured.problem, nodes, weights, inner)
        })?;
        let rows = path[0].0.rows();
        let weigh = |numbers: &mut [f64], stage: usize| {
            numbers.iter_mut().zip(path[stage].1).for_each(|(own, weight)| *own *= weight)
        };
        let mut corrections = vec![vec![0.0; rows]; path.len()];
        for (stage, mean) in (1..path.len()).rev().zip(means.iter().rev()) {
            let mut surprises = Batch::from(*mean);
            add_scaled(
                surprises.view_mut().as_mut_slice(),
                -1.0,
                stages[stage - 1][0].view().as_slice(),
            );
            let mut own = corrections[stage].clone();
            weigh(&mut own, stage);
            add_scaled(&mut own, 1.0, &row_dots(stages[stage][1].view(), surprises.view()));
            corrections[stage - 1] = own;
        }
        let mut weights = vec![1.0; rows];
        for (stage, [inner, slopes]) in stages.iter().enumerate() {
            weigh(&mut weights, stage);
            let fitted =
                row_dots(slopes.view(), calls.values(stage, path[stage].0, inner.view())?.view());
            let held = |row: usize| Held {
                fitted: fitted[row] + 0.0,
                correction: corrections[stage][row],
                weight: weights[row],
            };
            lists[stage].extend((0..rows).map(held));
        }
        Ok(())
    }

    /// One stage's [`COLUMNS`].
    fn figures(&self, own: &[Held], rival: &[Held]) -> [f64; COLUMNS] {
        let means = |paths: &[Held], corrected: f64| {
            [f64::NEG_INFINITY, 0.0].map(|least| {
                let counted = paths.iter().filter(|own| own.fitted > least);
                let total: f64 =
                    counted.map(|own| own.weight * (own.fitted + corrected * own.correction)).sum();
                total / paths.len() as f64 + 0.0
            })
        };
        let ([mean, positive], plain, rough) =
            (means(own, 1.0), means(own, 0.0), means(rival, 0.0));
        let Quantile { fitted, correction, halving, leap } = Quantile::of(own, self.level);
        let gap = Quantile::of(rival, self.level).fitted - fitted;
        [
            mean,
            positive,
            fitted + correction,
            rough[0] - plain[0],
            rough[1] - plain[1],
            gap,
            halving,
            leap,
        ]
    }
}

/// The three figures of each stage.
pub(super) fn answers(total: &Moments) -> Vec<[Answer; 3]> {
    let (means, errors) = (total.mean(), total.std_errors());
    let of_stage = |(means, errors): (&[f64], &[f64])| {
        let biases = [means[3].abs(), means[4].abs(), means[5..].iter().map(|own| own.abs()).sum()];
        [0, 1, 2].map(|figure| Answer::new(means[figure], errors[figure], biases[figure]))
    };
    means.chunks(COLUMNS).zip(errors.chunks(COLUMNS)).map(of_stage).collect()
}

impl Statistic for Trees<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let (calls, rows) = (walker.calls(), walker.capacity());
        let stages = calls.problem.stages();
        let roots = Batch::repeated(&Vec::from_iter(parents.row(0)), rows);
        let mut out = out.reshape(parents.rows(), COLUMNS * stages);
        for tree in 0..parents.rows() {
            let [mut own, mut rival] = [(); 2].map(|()| vec![Vec::new(); stages]);
            for _ in 0..self.size / rows {
                walker.draw(stage, roots.view(), draw)?;
                let path = latest_paths(walker, stage, roots.view());
                let means = Vec::from_iter(walker.fan_means().take(stages - stage));
                self.add(&path, (&self.paths.guide, &means), calls, &mut own)?;
                self.add(&path, (&self.rival, &[]), calls, &mut rival)?;
            }
            out.set_row(
                tree,
                own.iter().zip(&rival).flat_map(|(own, rival)| self.figures(own, rival)),
            );
        }
        Ok(())
    }

    /// Each figure is judged by its largest error and its largest bias over the stages.
    fn find(&self, _: Readout<'_>, total: &Moments) -> Result<(Finding, Vec<Accuracy>), Error> {
        let (stages, errors) = (answers(total), total.std_errors());
        let size = stages.iter().flatten().map(|own| own.value.abs()).fold(0.0, f64::max);
        let accuracy = |(figure, name): (usize, &&str)| {
            let worst = |measure: fn(&Answer) -> f64| {
                let measured = |stage: &usize| measure(&stages[*stage][figure]);
                (0..stages.len()).max_by(|a, b| measured(a).total_cmp(&measured(b))).unwrap_or(0)
            };
            let (noisiest, most_biased) = (worst(|own| own.std_error), worst(|own| own.bias));
            let column = COLUMNS * noisiest + figure;
            Accuracy {
                name: Some((*name).into()),
                size,
                error: errors[column],
                bias: Some(stages[most_biased][figure].bias),
                bias_error: errors[COLUMNS * most_biased + 3 + figure],
                variance_uncertainty: total.columns(column..column + 1).variance_uncertainty(),
                all_equal: size == 0.0,
                kind: Estimand::Tail,
            }
        };
        let Answer { value, std_error, .. } = stages[0][0];
        let reading = Reading::new(vec![value], vec![std_error]);
        let finding = Finding { reading, trees: total.columns(0..1), bias: None, brackets: None };
        Ok((finding, FIGURES.iter().enumerate().map(accuracy).collect()))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let scenarios = self.size as f64 * f64::from(self.paths.guide.fan.unwrap_or(1));
        let nodes = scenarios * self.paths.featured.problem.stages() as f64;
        Some(TreeSize { nodes, scenarios, per_block: 1, is_even: true })
    }

    fn draws_per_tree(&self) -> f64 {
        self.size as f64
    }

    fn fewest_trees(&self) -> Option<u64> {
        Some(FEWEST_TREES)
    }
}
