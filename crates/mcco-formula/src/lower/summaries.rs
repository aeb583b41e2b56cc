//! `expect`, `quantile` and `cvar`.

use super::Lowering;
use super::arguments::Argument;
use crate::ops::Need;
use crate::{Fault, Input, Measure, Value};

const MEASURES: [(&str, Measure); 3] =
    [("expect", Measure::Mean), ("quantile", Measure::Quantile), ("cvar", Measure::Shortfall)];
/// The most that one stage may take, besides its plain means.
const MOST_SUMMARIES: usize = 200;

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    MEASURES.into_iter().map(|own| own.0)
}

impl Lowering<'_, '_> {
    /// It goes entry by entry.
    pub(super) fn summary(&mut self, name: &str, given: Vec<Argument>) -> Result<Value, Fault> {
        let measure =
            MEASURES.into_iter().find(|own| own.0 == name).map_or(Measure::Mean, |own| own.1);
        let count = if measure == Measure::Mean { 1 } else { 2 };
        let mut given = Vec::from_iter(
            self.bind_values(name, (&["y", "level"][..count], count), given)?.into_iter().flatten(),
        );
        let is_random = |lowering: &Self, value: &Value| {
            lowering.graph.read_any(&value.entries, |input| matches!(input, Input::Next(_)))
        };
        self.spend(self.graph.nodes.len() / 8)?;
        if !is_random(self, &given[0]).contains(&true) {
            let advice = match measure {
                Measure::Mean => "For the mean of a vector's entries, use `mean`",
                _ => "For the entries of a vector, use `sort`",
            };
            return Err(self.fault(format!("`{name}` needs a formula of `next`, the next stage's value, which only `value` can read. {advice}")));
        }
        if let Some(level) = given.get_mut(1) {
            if is_random(self, level).contains(&true) {
                return Err(
                    self.fault(format!("the level of `{name}` reads `next`, but must be known"))
                );
            }
            *level = self.require(level, "level", Need::Level)?;
        }
        let found =
            self.each(&given, |graph, own| graph.summarize(measure, own[0], own.get(1).copied()))?;
        if self.graph.summaries.len() > MOST_SUMMARIES {
            return Err(self.fault(format!(
                "this stage takes {} summaries, but at most {MOST_SUMMARIES} are allowed",
                self.graph.summaries.len()
            )));
        }
        Ok(found)
    }
}
