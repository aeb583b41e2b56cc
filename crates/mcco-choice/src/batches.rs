//! Rows repeated, joined and picked.

use mcco_engine::{Batch, Columns};

/// Each row so many times in a run.
pub(crate) fn stretched(rows: Columns<'_>, times: usize) -> Batch {
    let mut out = Batch::zeros(rows.rows() * times, rows.width());
    for (run, value) in out.view_mut().as_mut_slice().chunks_mut(times).zip(rows.as_slice()) {
        run.fill(*value);
    }
    out
}

pub(crate) fn side_by_side(parts: &[Columns<'_>]) -> Batch {
    let numbers = Vec::from_iter(parts.iter().map(|part| part.as_slice())).concat();
    Columns::new(&numbers, parts[0].rows(), parts.iter().map(|part| part.width()).sum()).into()
}

pub(crate) fn gathered(source: Columns<'_>, rows: impl IntoIterator<Item = usize>) -> Batch {
    let mut out = Batch::default();
    out.gather(source, &Vec::from_iter(rows.into_iter().map(|row| row as u32)));
    out
}

pub(crate) fn is_constant(rows: Columns<'_>) -> bool {
    rows.iter().all(|column| column.iter().all(|entry| *entry == column[0]))
}
