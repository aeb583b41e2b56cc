//! From a guarantee to a plan that the estimators run.

use mcco_estimate::{InvalidInput, Plan};

use crate::{Count, mlmc, saa};

fn runnable(name: &str, count: Count, most: u64) -> Result<u64, InvalidInput> {
    let fitting = count.exact().filter(|&count| count <= most);
    fitting.ok_or_else(|| InvalidInput::new(name, count, format!("at most {most} to be run")))
}

impl saa::Guarantee {
    /// The plan with these sizes and the sufficient number of trees, if it is small enough to state.
    ///
    /// # Errors
    /// If it is not.
    pub fn plan(&self) -> Result<Plan, InvalidInput> {
        let inner = self.branching.iter().skip(1).map(|&size| runnable("branching", size, 1 << 53));
        let trees = runnable("trees", self.sufficient_trees, 1 << 62)?;
        Plan::saa(trees, &inner.collect::<Result<Vec<_>, _>>()?)
    }
}

impl mlmc::Guarantee {
    /// The plan with these hyperparameters, if it is small enough to state.
    ///
    /// # Errors
    /// If it is not.
    pub fn plan(&self) -> Result<Plan, InvalidInput> {
        let trees = runnable("trees", self.trees, 1 << 62)?;
        let level = |&level| runnable("max_level", level, 62).map(|level| Some(level as u32));
        let levels: Vec<_> = self.max_levels.iter().map(level).collect::<Result<_, _>>()?;
        Plan::mlmc(trees, &self.rates, &levels)
    }
}
