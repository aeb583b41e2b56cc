//! What all fits have in common.

use mcco_oracle::{Columns, ColumnsMut};

/// Some training rows.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    /// What is known of each row.
    pub inputs: Columns<'a>,
    /// What is to be predicted.
    pub targets: Columns<'a>,
    /// How much each row counts, which is 0 or more.
    pub weights: &'a [f64],
}

/// A function from inputs to targets that is learned from rows.
pub trait Fit {
    /// The choices that shape it.
    type Options<'a>
    where
        Self: Sized;

    /// Learns from the rows of all `parts`, of which there must be some.
    fn train<W: Workers>(
        parts: &[Rows<'_>],
        options: Self::Options<'_>,
        workers: &mut W,
    ) -> Result<Self, W::Error>
    where
        Self: Sized;

    /// Writes the targets that it expects at these inputs.
    fn predict(&self, inputs: Columns<'_>, targets: ColumnsMut<'_>);
}

/// Who does the sums of a training, and may call it off. A closure that says whether to go on is one.
pub trait Workers {
    /// Why the training was called off.
    type Error;

    /// Fails if the training must end.
    fn check(&mut self) -> Result<(), Self::Error>;

    /// Adds the result of each task to `total`, in order, whichever threads they ran on.
    fn add_up(
        &mut self,
        tasks: usize,
        task: &(dyn Fn(usize) -> Vec<f64> + Sync),
        total: &mut [f64],
    ) -> Result<(), Self::Error> {
        (0..tasks).try_for_each(|index| {
            self.check().map(|()| mcco_simd::add_scaled(total, 1.0, &task(index)))
        })
    }
}

impl<E, F: FnMut() -> Result<(), E>> Workers for F {
    type Error = E;

    fn check(&mut self) -> Result<(), E> {
        self()
    }
}
