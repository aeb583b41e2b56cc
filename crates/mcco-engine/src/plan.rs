//! A rule for each stage and a number of trees.

use serde::{Deserialize, Serialize};

use crate::{InvalidInput, Problem, Rule, check};

/// The most trees of a run.
pub const MAX_TREES: u64 = 1 << 62;

/// What to sample: a number of trees, and one [`Rule`] for each stage that has children.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Fields")]
pub struct Plan {
    trees: u64,
    pooled_root: bool,
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
struct Fields {
    trees: u64,
    pooled_root: bool,
    rules: Vec<Rule>,
}

impl TryFrom<Fields> for Plan {
    type Error = InvalidInput;

    fn try_from(Fields { trees, pooled_root, rules }: Fields) -> Result<Self, InvalidInput> {
        if !(1..=MAX_TREES).contains(&trees) {
            return Err(InvalidInput::new("trees", trees, "from 1 to 2^62"));
        }
        Ok(Self { trees, pooled_root, rules })
    }
}

impl Plan {
    /// n₁ = `trees` trees, with a rule for each of the stages 1 to T − 1.
    ///
    /// # Errors
    /// If the number of trees or of rules is out of range.
    pub fn new(trees: u64, rules: Vec<Rule>) -> Result<Self, InvalidInput> {
        Fields { trees, pooled_root: false, rules }.try_into()
    }

    /// For a deterministic first stage: `trees` trees that start at stage 2, with a rule for each
    /// of the stages 2 to T − 1. The first integrand is applied once, to their mean.
    ///
    /// # Errors
    /// As [`Plan::new`].
    pub fn pooled(trees: u64, rules: Vec<Rule>) -> Result<Self, InvalidInput> {
        Fields { trees, pooled_root: true, rules }.try_into()
    }

    /// The paper's SAA estimator, with `branching` = n₂ … n_T.
    ///
    /// # Errors
    /// As [`Plan::new`] and [`Rule::fixed`].
    pub fn saa(trees: u64, branching: &[u64]) -> Result<Self, InvalidInput> {
        let rules = branching.iter().map(|&children| Rule::fixed(children));
        Self::new(trees, rules.collect::<Result<_, _>>()?)
    }

    /// The paper's MLMC estimator, with a rate and a truncation point for each stage but the last.
    ///
    /// # Errors
    /// As [`Plan::new`] and [`Rule::mlmc`], and if the two lists differ in length.
    pub fn mlmc(
        trees: u64,
        rates: &[f64],
        max_levels: &[Option<u32>],
    ) -> Result<Self, InvalidInput> {
        check::length("max_level", max_levels.len(), rates.len(), "rate")?;
        let rules = rates.iter().zip(max_levels).map(|(&rate, &level)| Rule::mlmc(rate, level));
        Self::new(trees, rules.collect::<Result<_, _>>()?)
    }

    /// The same rules with another number of trees.
    ///
    /// # Errors
    /// If that number is out of range.
    pub fn with_trees(&self, trees: u64) -> Result<Self, InvalidInput> {
        Fields { trees, pooled_root: self.pooled_root, rules: self.rules.clone() }.try_into()
    }

    /// The number of trees.
    pub fn trees(&self) -> u64 {
        self.trees
    }

    /// Whether the trees hang below one shared root.
    pub fn pooled_root(&self) -> bool {
        self.pooled_root
    }

    /// The rules, outermost first.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// The exact expected number of leaves of a tree.
    pub fn expected_scenarios_per_tree(&self) -> f64 {
        self.rules.iter().map(Rule::expected_children).product()
    }

    /// The expected number of nodes of a tree, which is the measure of cost in tuning.
    pub fn expected_nodes_per_tree(&self) -> f64 {
        expected_nodes(&self.rules)
    }

    /// The index of the stage at which trees start.
    #[doc(hidden)]
    pub fn first_stage(&self) -> usize {
        usize::from(self.pooled_root)
    }

    #[doc(hidden)]
    pub fn check_fits(&self, problem: &dyn Problem) -> Result<(), InvalidInput> {
        if self.pooled_root && !can_pool(problem) {
            let need =
                "needs a deterministic first stage that takes a plain mean of a stage after it";
            return Err(InvalidInput::because("a pooled root", need));
        }
        let one_per = if self.pooled_root {
            "stage but the first and the last"
        } else {
            "stage but the last"
        };
        let wanted = problem.stages() - 1 - self.first_stage();
        check::length("the plan's list of rules", self.rules.len(), wanted, one_per)
    }
}

/// Whether plans for this problem may pool the root.
pub fn can_pool(problem: &dyn Problem) -> bool {
    problem.stages() > 1 && problem.oracle().deterministic_start() && problem.summary(0).is_linear()
}

/// The plan whose trees are single paths, below a pooled root if there can be one.
pub fn plan_of_paths(problem: &dyn Problem, paths: u64) -> Result<Plan, InvalidInput> {
    let rules = vec![Rule::fixed(1)?; problem.stages() - 1 - usize::from(can_pool(problem))];
    if can_pool(problem) { Plan::pooled(paths, rules) } else { Plan::new(paths, rules) }
}

/// The expected nodes of a subtree that follows these rules.
pub fn expected_nodes(rules: &[Rule]) -> f64 {
    rules.iter().rev().fold(1.0, |below, rule| 1.0 + rule.expected_children() * below)
}
