//! A frozen sample as the function that a search minimises.

use super::samples::{Frozen, Sample};
use mcco_engine::Error;
use mcco_estimate::internal::Session;
use mcco_solve::{Noisy, Objective, Reading};

pub(super) struct Sampled<'a, 'f> {
    pub frozen: &'a Frozen<'f>,
    pub sample: &'a Sample,
    /// It is −1 where F is to be as large as possible.
    pub sign: f64,
    pub has_slopes: bool,
    pub session: &'a mut Session,
    /// Why the latest decision that failed did so.
    pub failure: Option<Error>,
}

impl Objective for Sampled<'_, '_> {
    fn read(&mut self, x: &[f64]) -> Result<Option<Reading>, Error> {
        // A slope may be infinite where the value is not.
        for with_slopes in [true, false].into_iter().skip(usize::from(!self.has_slopes)) {
            let read = match self.frozen.read(self.sample, x, with_slopes, self.session) {
                Err(error @ (Error::NonFinite { .. } | Error::Call { .. })) => {
                    self.failure = Some(error);
                    continue;
                }
                read => read?,
            };
            let noisy =
                |own: &[f64]| Noisy { mean: own[0], errors: own[1..].to_vec() }.times(self.sign);
            let mut numbers = Vec::from_iter(read.view().iter().map(noisy));
            return Ok(Some(Reading { value: numbers.remove(0), slopes: numbers }));
        }
        Ok(None)
    }

    fn has_slopes(&self) -> bool {
        self.has_slopes
    }
}
