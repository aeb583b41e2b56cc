//! The main run. A tree is some guided paths that follow the policy, and one path that measures its gap.

use crate::nudges::each_alone;
use mcco_engine::{Batch, Columns, Draw, Error, Tracks, Walker};
use mcco_estimate::internal::{
    Accuracy, Estimand, Finding, Moments, Reading, Readout, Statistic, TreeSize,
};
use mcco_estimate::{Bracket, Parameter};
use mcco_guided::{Answer, Found};
use serde::{Deserialize, Serialize};

use crate::batches::side_by_side;
use crate::fitted::Fitted;
use crate::followed::Followed;
use crate::gap::{Gap, Gaps};
use crate::{Policy, Stage, Staged};

/// A grid twice as fine as the fit's sees most of what is lost between knots, and one round of improvement gains most
/// of what there is. Neither is all, so a gap counts this many times unless it is proven.
const MARGIN: f64 = 1.5;
/// Where the grid surely misjudges the policy's own value, the dual end is widened by this share of that.
const GRID_DOUBT: f64 = 0.5;
/// A gap on a grid is never negative, so one huge gap shows a flaw of the fit, and no bad luck. At most this share of the
/// bias is put down to noise.
const GAP_NOISE: f64 = 0.1;
const FEWEST_TREES: u64 = 32;
/// The noise of a derivative comes from its path more than from its fans, and only a mean has no bias with few members.
const DERIVATIVE_FAN: u32 = 4;
const BLOCK: u64 = 8;

/// The columns of a tree. The derivatives follow, and then how the rival's differ from those.
mod column {
    pub const REMAINDERS: usize = 0;
    pub const POLICY: usize = 1;
    /// The policy's value with the gap on the lower side, and on the upper.
    pub const ENDS: [usize; 2] = [2, 3];
    pub const MIDDLE: usize = 4;
    pub const GAPS: [usize; 2] = [5, 6];
    pub const GRID_ERROR: usize = 7;
    /// The mean size of the gaps that were measured on the same grid, and how far the tree's own is from that.
    pub const ON_ONE_GRID: [usize; 2] = [8, 9];
    /// Half the distance from the policy's tangent to its dual.
    pub const SPLIT: usize = 10;
    pub const DERIVATIVES: usize = 11;
}

/// All that a run needs to draw the same trees elsewhere.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Design {
    pub policy: Policy,
    /// A rougher fit, by which derivatives are judged.
    pub rival: Option<Fitted>,
    pub fan: u32,
    /// The policy's paths in a tree, and how many times larger their fans are than those of the gap.
    pub paths: usize,
    pub widening: u32,
    /// The paths in a tree for the derivatives in each parameter.
    pub derivative_paths: Vec<usize>,
    /// Whether a main run draws whole blocks from its start, in which paths share more. After a failed tuning there may be no time for one.
    pub is_even: bool,
    /// Whether the dual of the policy's paths is a bound through their summaries.
    pub is_bound: bool,
}

impl Design {
    /// The least that there can be.
    pub fn new(policy: Policy, fan: u32) -> Self {
        Self {
            policy,
            rival: None,
            fan,
            paths: 1,
            widening: 1,
            derivative_paths: Vec::new(),
            is_even: false,
            is_bound: false,
        }
    }

    pub fn path_fan(&self) -> u32 {
        self.fan * self.widening
    }
}

#[derive(Clone)]
pub(crate) struct Trees<'a> {
    pub staged: &'a Staged,
    pub parameters: &'a [Parameter],
    pub at: Vec<f64>,
    pub design: std::sync::Arc<Design>,
}

fn mean_and_error(total: &Moments, column: usize) -> (f64, f64) {
    let own = total.columns(column..column + 1);
    (own.mean()[0], own.std_errors()[0])
}

/// What the gap may lack because of its grids.
fn doubt(total: &Moments) -> f64 {
    let (error, its_error) = mean_and_error(total, column::GRID_ERROR);
    // If grids differ by more than their paths explain, some have seen a peak that others missed. It is there for all.
    let [between, within] = column::ON_ONE_GRID.map(|own| total.columns(own..own + 1).variance());
    let excess = (between - 2.0 * within / (BLOCK - 1) as f64).max(0.0);
    let missed = excess / mean_and_error(total, column::ON_ONE_GRID[0]).0.max(excess.sqrt() / 4.0);
    GRID_DOUBT * (error.abs() - 3.0 * its_error).max(0.0)
        + if missed.is_finite() { missed } else { 0.0 }
}

impl Trees<'_> {
    pub fn gap(&self) -> Option<Gap<'_>> {
        let Policy::Fitted(policy) = &self.design.policy else { return None };
        Some(Gap { model: policy.reach(self.staged.at(&self.at)), policy, fan: self.design.fan })
    }

    /// Whether nothing is left to chance.
    pub fn is_exact(&self) -> bool {
        self.gap().is_none_or(|gap| gap.model.is_certain())
    }

    pub fn has_bracket(&self) -> bool {
        self.gap().is_none_or(|Gap { model, .. }| match model.has_choices() {
            true => model.has_grid() && model.stages.iter().all(Stage::is_affine),
            false => model.bend().is_some() && (self.design.is_bound || !model.has_formulas()),
        })
    }

    /// The dual end is proven if it needs no grid, the search tries every choice, and paths reach the last stage.
    pub fn is_proven(&self) -> bool {
        let is_exhaustive = |gap: Gap<'_>| {
            let most = gap.policy.effort.thorough().whole_points() as f64;
            let is_tried = |stage: &Stage| {
                stage.choice.controlled() == 0
                    && stage.combinations.is_some_and(|count| count <= most)
            };
            gap.model.cycle.is_none()
                && (!gap.model.has_choices() || gap.model.stages.iter().all(is_tried))
        };
        self.has_bracket() && self.gap().is_none_or(is_exhaustive)
    }

    /// What even the thorough search may leave over all stages.
    fn left_by_search(&self) -> f64 {
        self.gap().filter(|gap| gap.model.has_choices()).map_or(0.0, |gap| {
            gap.policy.effort.thorough().precision * gap.policy.size * gap.model.length()
        })
    }

    /// What lies beyond the ends of the paths.
    fn beyond(&self) -> f64 {
        self.gap().map_or(0.0, |gap| gap.policy.horizon.beyond)
    }

    fn entry_paths(&self) -> impl Iterator<Item = usize> {
        let each = self.parameters.iter().zip(&self.design.derivative_paths);
        each.flat_map(|(parameter, paths)| std::iter::repeat_n(*paths, parameter.values.len()))
    }

    fn entries(&self) -> usize {
        self.entry_paths().count()
    }

    pub fn policy_value(&self, total: &Moments) -> Answer {
        let (value, error) = mean_and_error(total, column::POLICY);
        let [remainders, split] =
            [column::REMAINDERS, column::SPLIT].map(|own| mean_and_error(total, own).0);
        Answer::new(value, error, (0.5 * remainders).max(split.abs()) + self.beyond())
    }

    pub fn derivatives(&self, total: &Moments) -> Vec<Found> {
        let value = mean_and_error(total, column::MIDDLE).0;
        let mut first = column::DERIVATIVES;
        let found = |parameter: &Parameter| {
            let [own, gaps] = [0, self.entries()].map(|skipped| {
                total.columns(first + skipped..first + skipped + parameter.values.len())
            });
            first += parameter.values.len();
            let mut found = Found::new(parameter, &own, &[gaps], 1.0, value);
            found.accuracy.all_equal &= !self.is_exact();
            found
        };
        self.parameters.iter().map(found).collect()
    }

    /// By the envelope theorem the best value moves as that of a good policy does. So each entry is moved both ways on
    /// one noise, with the fit as it is. The search is run again, so that choices keep to their bounds and kinks.
    fn differences(
        &self,
        gap: Gap<'_>,
        (share, track): (f64, usize),
        trees: usize,
        draw: &mut Draw<'_>,
    ) -> Result<Batch, Error> {
        let mut slopes = Batch::zeros(trees, self.entries());
        let fan = if gap.model.has_formulas() { gap.fan } else { gap.fan.min(DERIVATIVE_FAN) };
        for share in [share, -share] {
            for (((entry, nudges), paths), slopes) in each_alone(self.parameters, share)
                .enumerate()
                .zip(self.entry_paths())
                .zip(slopes.view_mut().iter_mut())
            {
                let model = crate::Model { nudges: &nudges, ..gap.model };
                let mut common = Draw { noise: draw.noise.clone(), guard: draw.guard };
                let tracks = Gap { model, ..gap }.followed(fan).walk(trees, paths, &mut common)?;
                mcco_simd::add_scaled(slopes, 0.5 / nudges[entry], tracks.view().column(track));
            }
        }
        Ok(slopes)
    }
}

impl Statistic for Trees<'_> {
    fn grow(
        &self,
        _walker: &mut Walker<'_>,
        _stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let trees = parents.rows();
        let (tracks, Gaps { moves, on_grid }) = match (&self.design.policy, self.gap()) {
            (_, Some(gap)) => {
                let followed = Followed {
                    is_bound: self.design.is_bound,
                    ..gap.followed(self.design.path_fan())
                };
                (followed.walk(trees, self.design.paths, draw)?, gap.measure(trees, draw)?)
            }
            (policy, None) => {
                let value = policy.expected();
                (Batch::repeated(&[value, value, 0.0, value], trees), Gaps::none(trees))
            }
        };
        let margin = if self.is_proven() { 1.0 } else { MARGIN };
        let bend = self.staged.at(&self.at).bend().unwrap_or(0.0);
        let mut rows = out.reshape(trees, column::DERIVATIVES);
        let usual = margin * (mcco_simd::sum(&moves[1]) - mcco_simd::sum(&moves[0])) / trees as f64;
        for tree in 0..trees {
            let [remainders, own, tangent] =
                [Tracks::REMAINDERS, Tracks::Main.middle(), Tracks::TANGENT]
                    .map(|track| tracks.view().column(track)[tree]);
            let [down, up] = moves.each_ref().map(|moves| margin * moves[tree]);
            let grid_error = on_grid.as_ref().map_or(0.0, |values| values[tree] - own);
            rows.set_row(
                tree,
                [
                    remainders,
                    own,
                    own + down - bend * (own - tangent),
                    own + up + bend * (own - tangent),
                    own + 0.5 * (down + up),
                    down,
                    up,
                    grid_error,
                    usual,
                    up - down - usual,
                    own - tangent,
                ],
            );
        }
        if let Some((gap, rival)) = self.gap().zip(self.design.rival.as_ref()) {
            let own =
                self.differences(gap, (self.staged.nudge(), Tracks::Main.middle()), trees, draw)?;
            // The rival's longer step, and its tangent with the fans' bias, let the difference stand for those errors too.
            let track =
                if gap.model.has_formulas() { Tracks::TANGENT } else { Tracks::Main.middle() };
            let mut gaps = self.differences(
                Gap { policy: rival, ..gap },
                (2.0 * self.staged.nudge(), track),
                trees,
                draw,
            )?;
            mcco_simd::add_scaled(gaps.view_mut().as_mut_slice(), -1.0, own.view().as_slice());
            *out = side_by_side(&[out.view(), own.view(), gaps.view()]);
        }
        Ok(())
    }

    fn find(
        &self,
        _readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let trees = total.columns(column::MIDDLE..column::MIDDLE + 1);
        let (value, error) = mean_and_error(total, column::MIDDLE);
        let gaps = column::GAPS.map(|own| mean_and_error(total, own));
        let gap_error = 0.5 * (gaps[0].1 + gaps[1].1);
        let has_grid = self.staged.at(&self.at).has_grid();
        let doubt =
            if self.is_proven() || !has_grid { 0.0 } else { doubt(total) + self.left_by_search() };
        let rounding = 16.0 * f64::EPSILON * self.staged.stages.len() as f64 * value.abs();
        // A gap from rollouts is itself noisy.
        let unsure = if has_grid { 0.0 } else { gap_error.min(f64::MAX) };
        let bias = 0.5 * (gaps[0].0.abs() + gaps[1].0.abs())
            + doubt
            + unsure
            + rounding
            + self.policy_value(total).bias;
        let brackets = self.has_bracket().then(|| {
            let ends = [0, 1].map(|end| {
                let side = 2.0 * end as f64 - 1.0;
                let is_dual = self.staged.stages.iter().any(|stage| stage.side == side);
                let (mean, error) = mean_and_error(total, column::ENDS[end]);
                (
                    mean + side * (rounding + self.beyond() + if is_dual { doubt } else { 0.0 }),
                    error,
                )
            });
            vec![Bracket::new(ends, self.is_proven())]
        });
        let accuracy = Accuracy {
            name: None,
            size: value.abs(),
            error,
            bias: Some(bias),
            bias_error: if has_grid {
                (gap_error + mean_and_error(total, column::SPLIT).1).min(GAP_NOISE * bias)
            } else {
                gap_error
            },
            variance_uncertainty: trees.variance_uncertainty(),
            all_equal: trees.all_equal(),
            kind: Estimand::Mean { is_guided: true, rarity: 0.0 },
        };
        let answers = [accuracy]
            .into_iter()
            .chain(self.derivatives(total).into_iter().map(|found| found.accuracy));
        Ok((
            Finding {
                reading: Reading::new(vec![value], vec![error]),
                trees,
                bias: Some(bias),
                brackets,
            },
            answers.collect(),
        ))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let Some(gap) = self.gap() else {
            return Some(TreeSize { nodes: 1.0, scenarios: 1.0, per_block: 1, is_even: true });
        };
        let paths = ((self.design.paths + 4 * self.entry_paths().sum::<usize>())
            * self.design.widening as usize) as f64
            + gap.cost();
        let scenarios = paths * f64::from(gap.fan);

        Some(TreeSize {
            nodes: scenarios * gap.model.len as f64,
            scenarios,
            per_block: BLOCK,
            is_even: self.design.is_even,
        })
    }

    fn draws_per_tree(&self) -> f64 {
        self.design.paths as f64
    }

    fn fewest_trees(&self) -> Option<u64> {
        Some(if self.is_exact() { 2 } else { FEWEST_TREES })
    }
}
