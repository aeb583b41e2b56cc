//! An option as the commands see it.

use mcco_commands::{Act, PolicyTable, Runnable, Situation, Subproblem, Tabulate};
use mcco_engine::{Batch, Columns, Error, InvalidInput, Problem, check};
use mcco_gradient::Sloped;
use mcco_guided::{Features, Guide};

use super::{Bermudan, policy};
use crate::Payoff;

impl Bermudan {
    /// The payoff and the discounted fit of waiting, a column each.
    pub(super) fn choices(
        &self,
        guide: &Guide,
        stage: usize,
        prices: Columns<'_>,
    ) -> Result<Batch, InvalidInput> {
        check::length("state", prices.width(), self.assets(), "asset")?;
        let mut values = Batch::default();
        let mut out = values.reshape(prices.rows(), 2);
        out.column(1).fill(0.0);
        self.payoff.pay(stage, prices, out.column(0));
        if let Some(&discount) = self.discounts.get(stage) {
            let waiting = guide.continuations(self, stage, prices)?;
            mcco_simd::add_scaled(out.column(1), discount, waiting.view().as_slice());
        }
        Ok(values)
    }

    pub(super) fn assets(&self) -> usize {
        self.oracle().state_dim(0)
    }
}

impl Runnable for Bermudan {
    mcco_commands::is_itself!(sloped: dyn Sloped, features: dyn Features; act, tabulate, vary);
}

impl Act for Bermudan {
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let prices = check::one_or_each("state", state, self.assets(), "asset")?;
        check::each("state", &prices, check::positive)?;
        let mut payoff = [0.0];
        self.payoff.pay(stage, Columns::single(&prices), &mut payoff);
        let later = Subproblem::new(self, self, stage, &prices)?
            .against(payoff[0], self.discounts.get(stage).copied().unwrap_or(0.0));
        let may_exercise = stage >= self.first_stop;
        let best = move |values: &[f64]| Some(usize::from(!may_exercise || values[0] <= values[1]));
        Ok(Situation { labels: &["exercise", "wait"], ..Situation::new(later, best) })
    }
}

impl Tabulate for Bermudan {
    fn policy(&self, guide: &Guide, _at: &[f64]) -> Result<PolicyTable, Error> {
        policy::table(self, guide)
    }

    fn values(
        &self,
        guide: &Guide,
        stage: usize,
        states: Columns<'_>,
    ) -> Result<Option<Batch>, InvalidInput> {
        self.choices(guide, stage, states).map(Some)
    }
}
