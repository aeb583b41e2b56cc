//! A second look at a stage whose value seems to lie where few paths go.
//!
//! A tilt that is not needed makes paths noisy and their tails heavy, so noise must not pass for rarity.

use std::sync::MutexGuard;

use mcco_engine::{Batch, Draw, Error, FanSampler};
use mcco_estimate::internal::Session;

use super::tilt::Deviations;
use super::{Block, Recipe, Regime, Stream, Training};
use crate::guide::StageFit;

impl Training<'_> {
    /// How much each of four paths counts in telling a rare value.
    pub(super) fn telling_weights(&self, stage: usize) -> [f64; 4] {
        // Wide paths seek out rare listed outcomes, which fans see without any tilt.
        let lists =
            self.draws[..=stage].iter().any(|draws| draws.outcomes.is_some_and(|count| count > 1));
        if lists { [1.0, 1.0, 1.0, 0.0] } else { self.reach().weights }
    }

    /// Whether fresh draws bear out the `first` look, which the targets of the `blocks` gave.
    pub(super) fn confirms_rarity(
        &self,
        blocks: &[MutexGuard<'_, Block>],
        stage: usize,
        first: Deviations,
        next: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<bool, Error> {
        let weights = self.telling_weights(stage);
        if !first.are_absent() {
            // One stray fan looks just like a rare state, but it does not stray twice.
            let targets = Batch::stacked(blocks.iter().map(|block| block.targets.view()));
            let again = self.redraw(blocks, stage, next, session)?;
            return Ok(!Deviations::shared([targets.view(), again.view()], weights).are_spread());
        }
        // Mirrored draws may have cancelled exactly, which single ones do not.
        let single = Self { recipe: Recipe { fan: 1, ..self.recipe }, ..*self };
        if !Deviations::of(single.redraw(blocks, stage, next, session)?.view(), weights)
            .are_spread()
        {
            return Ok(true);
        }
        // There may still be something further out.
        let far = Self { regime: Regime { is_tilted: true, ..self.regime }, ..*self };
        let parts =
            session.collect_tasks(blocks.len(), FanSampler::default, |fans, index, guard| {
                let mut block = Block::default();
                far.step_back(&mut block, [index, stage], next, fans, guard).map(|()| block.targets)
            })?;
        let targets = Batch::stacked(parts.iter().map(Batch::view));
        Ok(!Deviations::of(targets.view(), weights).are_absent())
    }

    /// Targets for the states that the blocks hold, from fans of their own.
    fn redraw(
        &self,
        blocks: &[MutexGuard<'_, Block>],
        stage: usize,
        next: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<Batch, Error> {
        let parts =
            session.collect_tasks(blocks.len(), FanSampler::default, |fans, index, guard| {
                let draw = Draw { noise: self.noise(Stream::SecondFan, [index, stage]), guard };
                let mut targets = Batch::default();
                let states = blocks[index].states.view();
                self.draw_targets(states, stage, next, fans, draw, &mut targets).map(|()| targets)
            })?;
        Ok(Batch::stacked(parts.iter().map(Batch::view)))
    }
}
