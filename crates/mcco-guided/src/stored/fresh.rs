//! A run on paths that can be drawn without limit: a growing set of them makes the fits, and fresh ones give the value.

use mcco_engine::{Batch, Calls, Columns, Draw, Error, Walker, plan_of_paths};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::{
    Accuracy, Finding, Moments, Prepared, Readout, Session, Statistic, Strategy, Subject, TreeSize,
};
use mcco_fit::Richness;
use serde_json::{Value, json};

use super::folds::{CHUNK, Chunk, Fits, Folds};
use super::{FEWEST_ROWS, StoredPaths, most_rows};

/// The paths of the first fits, the fewest that are trusted if the budget allows, and the most. Each set is this many times the last.
const TRAINING: [usize; 3] = [1 << 11, 1 << 15, 1 << 21];
const GROWTH: usize = 4;
/// The share of the tolerance that their bias may take, and of the budgets that they may.
const BIAS_SHARE: f64 = 0.3;
const BUDGET_SHARE: f64 = 0.5;
/// The value rests on at least so many paths, since the few on which news changes a choice may be all of it.
const FEWEST_PATHS: u64 = 1 << 15;

pub(super) struct Fresh<'a> {
    paths: &'a dyn StoredPaths,
    tolerance: Option<Tolerance>,
    trees: Option<u64>,
    fitted: Option<Fitted>,
}

struct Fitted {
    fits: Fits,
    paths: usize,
    value: f64,
    std_error: f64,
    bias: f64,
}

impl<'a> Fresh<'a> {
    pub fn new(
        paths: &'a dyn StoredPaths,
        tolerance: Option<Tolerance>,
        trees: Option<u64>,
    ) -> Self {
        let tolerance = tolerance.or(trees.is_none().then(Tolerance::default));
        Self { paths, tolerance, trees, fitted: None }
    }

    fn fit(
        &self,
        at: &[f64],
        (count, round): (usize, u64),
        session: &mut Session,
    ) -> Result<Fitted, Error> {
        let calls = Calls { problem: self.paths.problem(), at };
        let folds = Folds::deal(self.paths, calls, (count, round), session)?;
        let judged = folds.judge(session)?;
        let (fits, _) = session.guarded(|guard| folds.fit(None, Richness::Sure, guard))?;
        // The measure of the bias is noisy, and more paths cannot lower it faster than this.
        let least =
            self.fitted.as_ref().map_or(0.0, |own| own.bias * own.paths as f64 / count as f64);
        let (value, std_error, bias) = (judged.value, judged.std_error, judged.bias.max(least));
        Ok(Fitted { fits, paths: count, value, std_error, bias })
    }
}

impl Strategy for Fresh<'_> {
    fn subject(&self) -> Subject<'_> {
        Subject { statistic: Some(self), ..Subject::new(self.paths.problem()) }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.tolerance
    }

    fn describe(&self) -> Value {
        json!({ "method": self.method(), "trees": self.trees })
    }

    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        // The noise that a jump leaves is itself seen only on many paths.
        let fewest = TRAINING[if self.paths.jumps() { 2 } else { 1 }];
        let most = TRAINING[2].min(most_rows(self.paths.problem()) / GROWTH);
        if self.fitted.is_none() {
            let affordable = (BUDGET_SHARE * session.scenarios_left()) as usize;
            let count = TRAINING[0].min(most).min(affordable).max(FEWEST_ROWS);
            self.fitted = Some(self.fit(at, (count, round), session)?);
        }
        let is_rough = |own: &&Fitted| {
            let size = own.value.abs().max(own.std_error);
            own.paths < fewest
                || tolerance
                    .or(self.tolerance)
                    .is_some_and(|goal| own.bias > BIAS_SHARE * goal.for_size(size))
        };
        while let Some(count) = self.fitted.as_ref().filter(is_rough).map(|own| GROWTH * own.paths)
            && count <= most
            && let Some(finer) = session.within(BUDGET_SHARE, f64::INFINITY, |session| {
                self.fit(at, (count, round), session)
            })?
        {
            self.fitted = Some(finer);
        }
        let plan = plan_of_paths(self.paths.problem(), self.trees.unwrap_or(FEWEST_PATHS))?;
        Ok(Prepared { bias: self.fitted.as_ref().map(|own| own.bias), ..plan.into() })
    }

    fn method(&self) -> Option<&'static str> {
        Some("regression")
    }
}

impl Statistic for Fresh<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        _: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let (calls, rows) = (walker.calls(), parents.rows());
        draw.guard.count(rows, true)?;
        let inputs = &self.paths.inputs(&vec![0; rows], calls.at, &mut draw.noise)?;
        let chunk = Chunk { paths: self.paths, calls, inputs };
        let mut fits = self.fitted.iter().flat_map(|own| &own.fits);
        *out =
            fits.try_fold(chunk.leaves()?, |below, (stage, fit)| chunk.lift(*stage, fit, below))?;
        Ok(())
    }

    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let reading = readout.read(total)?;
        // No probe has looked for rare events, so equal paths confirm nothing.
        let is_blind = total.all_equal() && !reading.cancels;
        let bias = self.fitted.as_ref().map(|own| own.bias).filter(|_| !is_blind);
        let finding = Finding { reading, trees: total.clone(), bias, brackets: None };
        let accuracy = Accuracy::of_value(readout.calls.problem, &finding, true);
        Ok((finding, vec![accuracy]))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let nodes = self.paths.problem().stages() as f64;
        Some(TreeSize { nodes, scenarios: 1.0, per_block: 8 * CHUNK as u64, is_even: true })
    }

    fn fewest_trees(&self) -> Option<u64> {
        Some(FEWEST_PATHS)
    }
}
