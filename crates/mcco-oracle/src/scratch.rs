//! Scratch batches for integrands and fits, which are shared between threads and so cannot own any.

use std::cell::RefCell;

use crate::{Batch, ColumnsMut};

thread_local! {
    static SPARE: RefCell<Vec<Batch>> = const { RefCell::new(Vec::new()) };
}

/// Lends `work` a batch with arbitrary contents. After the first few calls it allocates nothing.
pub fn with_scratch<R>(rows: usize, width: usize, work: impl FnOnce(ColumnsMut<'_>) -> R) -> R {
    let mut batch = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    let result = work(batch.reshape(rows, width));
    SPARE.with_borrow_mut(|spare| spare.push(batch));
    result
}
