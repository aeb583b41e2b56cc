//! A fan: several children of one node, each valued by the fit.

use mcco_oracle::{Batch, Columns, ColumnsMut};

use super::spread::{Draws, Spread};
use super::{Calls, Draw};
use crate::Error;

/// The most members of a fan.
pub const MAX_FAN: u32 = 1 << 16;

/// The fans of one stage.
#[derive(Clone, Copy)]
pub struct Fan<'a> {
    pub calls: Calls<'a>,
    pub stage: usize,
    pub size: u32,
    pub draws: Draws,
    /// Writes the fitted inner values at states of this stage. The last stage has none.
    pub fitted: &'a dyn Fn(Columns<'_>, ColumnsMut<'_>),
}

/// One member of each fan of a batch.
#[derive(Default)]
pub struct Member {
    pub states: Batch,
    pub fitted: Batch,
}

/// One thread's buffers for drawing fans.
#[derive(Default)]
pub struct Fanner {
    spread: Spread,
    values: Batch,
    /// After a fan, the member with which paths go on.
    pub member: Member,
}

impl Fanner {
    /// Draws a fan below each parent, and writes the mean of the integrand at the fit.
    pub fn draw(
        &mut self,
        fan: Fan<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_, '_>,
        mut means: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Fan { calls, stage, .. }, rows) = (fan, parents.rows());
        let Member { states, fitted } = &mut self.member;
        self.spread.begin(fan.draws, rows, &mut draw.noise);
        means.as_mut_slice().fill(0.0);
        for member in 0..fan.size {
            self.spread.lay(member);
            draw.noise.swap_tape(&mut self.spread.tape);
            let sampled =
                calls.sample(stage, parents, draw, states.reshape(rows, calls.state_dim(stage)));
            draw.noise.swap_tape(&mut self.spread.tape);
            sampled?;
            if stage == calls.last_stage() {
                fitted.reshape(rows, 0);
            } else {
                (fan.fitted)(
                    states.view(),
                    fitted.reshape(rows, calls.problem.value_dim(stage + 1)),
                );
            }
            calls.evaluate(
                stage,
                states.view(),
                fitted.view(),
                self.values.reshape(rows, means.width()),
            )?;
            let share = 1.0 / f64::from(fan.size);
            mcco_simd::add_scaled(means.as_mut_slice(), share, self.values.view().as_slice());
        }
        Ok(())
    }
}
