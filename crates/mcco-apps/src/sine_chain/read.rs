//! The `sine-chain` kind.

use mcco_commands::Runnable;
use mcco_document::Table;
use mcco_gradient::Sloped;
use mcco_table::FileError;

use super::SineChain;

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
    table.allow_only(&["kind"])?;
    Ok(Box::new(SineChain::new()))
}

impl Runnable for SineChain {
    mcco_commands::is_itself!(sloped: dyn Sloped);
}
