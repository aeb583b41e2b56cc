//! From options to the rules of nested sampling.

use std::ops::Range;

use mcco_engine::{InvalidInput, Plan, Problem, Rule, can_pool, check};
use mcco_estimate::{Family, Goal};

use crate::options::{GUIDED, NESTED};
use crate::{Method, Options, Quantity};

const DEFAULT_MAX_LEVEL: Option<u32> = Some(10);
/// Suits the coupled sum at a kink, where the paper's rate of ½ spends too much on high levels.
const COUPLED_RATE: f64 = 0.58;

/// Nested sampling as the options ask for it.
pub(crate) enum Nesting {
    Fixed(Plan),
    /// A pilot chooses among these rules.
    Tuned(Family),
}

impl Nesting {
    pub fn new(
        problem: &dyn Problem,
        quantity: Quantity,
        options: &Options,
    ) -> Result<Self, InvalidInput> {
        options.refuse(GUIDED, "nested sampling")?;
        check_rules(options)?;
        let lists =
            Lists { problem, quantity, options, stages: 0..problem.stages().saturating_sub(1) };
        let family = match options.method {
            Method::Auto | Method::Guided => Family::Coupled,
            Method::Saa => lists.saa()?,
            Method::Mlmc => lists.mlmc()?,
            Method::Coupled => lists.coupled()?,
        };
        match (options.trees, family) {
            (None, family) => Ok(Self::Tuned(family)),
            (Some(trees), Family::Given(rules)) => Plan::new(trees, rules).map(Self::Fixed),
            (Some(trees), Family::GivenPooled(rules)) => {
                Plan::pooled(trees, rules).map(Self::Fixed)
            }
            (Some(_), _) => {
                let complaint = "is missing: method saa needs it for a fixed number of trees";
                Err(InvalidInput::because("branching", complaint))
            }
        }
    }

    pub fn goal(self, options: &Options) -> Goal {
        match self {
            Self::Fixed(plan) => plan.into(),
            Self::Tuned(family) => options.tolerance.unwrap_or_default().using(family),
        }
    }
}

/// Refuses rules that the method would ignore, and a bad value even where the problem has no stage to
/// spread it over.
pub(crate) fn check_rules(options: &Options) -> Result<(), InvalidInput> {
    if options.trees.is_some() {
        options.refuse(&["tolerance"], "a fixed plan, which trees asks for")?;
    }
    options.rate.iter().flatten().try_for_each(|&rate| Rule::mlmc(rate, Some(0)).map(drop))?;
    options.max_level.iter().flatten().try_for_each(|&level| Rule::mlmc(0.75, level).map(drop))?;
    options.branching.iter().flatten().try_for_each(|&children| Rule::fixed(children).map(drop))?;
    let user = format!("method {}", options.method);
    match options.method {
        Method::Coupled => Ok(()),
        Method::Saa => options.refuse(&["rate", "max_level"], &user),
        Method::Mlmc => options.refuse(&["branching"], &user),
        Method::Auto | Method::Guided => {
            options.refuse(NESTED, &user)?;
            options.refuse(&["trees"], &format!("{user}; choose mlmc, coupled, saa or guided"))
        }
    }
}

/// The lists of the options, spread over some `stages`. A fixed plan has no pilot, so defaults fill its gaps.
struct Lists<'a> {
    problem: &'a dyn Problem,
    quantity: Quantity,
    options: &'a Options,
    stages: Range<usize>,
}

impl Lists<'_> {
    fn spread<T: Clone>(&self, name: &str, values: &[T]) -> Result<Vec<T>, InvalidInput> {
        let one_per = match self.stages.start {
            0 => "stage but the last",
            _ => "stage but the pooled first and the last",
        };
        check::one_or_each(name, values, self.stages.len(), one_per)
    }

    /// By default the paper's, but at least `least`.
    fn rates(&self, least: f64) -> Result<Vec<f64>, InvalidInput> {
        let default = |stage| match self.quantity {
            Quantity::Value => Rule::default_rate(stage, self.problem.is_smooth(stage)),
            Quantity::Gradient => mcco_gradient::default_rate(stage),
        };
        match &self.options.rate {
            Some(rates) => self.spread("rate", rates),
            None => Ok(self.stages.clone().map(|stage| default(stage).max(least)).collect()),
        }
    }

    fn levels(&self) -> Result<Vec<Option<u32>>, InvalidInput> {
        self.spread("max_level", self.options.max_level.as_deref().unwrap_or(&[DEFAULT_MAX_LEVEL]))
    }

    fn branching(&self) -> Result<Vec<u64>, InvalidInput> {
        self.spread("branching", self.options.branching.as_deref().unwrap_or(&[1]))
    }

    fn saa(self) -> Result<Family, InvalidInput> {
        if self.options.branching.is_none() && !self.stages.is_empty() {
            return Ok(Family::Saa);
        }
        Ok(Family::Given(Plan::saa(1, &self.branching()?)?.rules().to_vec()))
    }

    fn mlmc(self) -> Result<Family, InvalidInput> {
        let rates = self.rates(0.0)?;
        if self.options.trees.is_none() && self.options.max_level.is_none() {
            return Ok(Family::Mlmc(rates));
        }
        Ok(Family::Given(Plan::mlmc(1, &rates, &self.levels()?)?.rules().to_vec()))
    }

    fn coupled(mut self) -> Result<Family, InvalidInput> {
        let Options { trees, rate, max_level, branching, .. } = self.options;
        let lengths = [
            rate.as_ref().map(Vec::len),
            max_level.as_ref().map(Vec::len),
            branching.as_ref().map(Vec::len),
        ];
        if trees.is_none() && lengths == [None; 3] {
            return Ok(Family::Coupled);
        }
        // Lists may still name the pooled root's stage, as they do for the other methods.
        let nests = self.stages.len();
        let is_pooled = can_pool(self.problem) && (nests == 1 || !lengths.contains(&Some(nests)));
        self.stages.start = is_pooled.into();
        let terms =
            self.branching()?.into_iter().zip(self.rates(COUPLED_RATE)?).zip(self.levels()?);
        let rules = terms.map(|((base, rate), level)| Rule::coupled(base, rate, level));
        let rules = rules.collect::<Result<_, _>>()?;
        Ok(if is_pooled { Family::GivenPooled(rules) } else { Family::Given(rules) })
    }
}
