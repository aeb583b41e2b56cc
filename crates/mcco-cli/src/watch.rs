//! The progress bar and Ctrl-C.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mcco_estimate::{Interrupt, Settings};

use crate::text::count;

/// Runs `work` with settings that stop on Ctrl-C, and that draw progress if standard error is a
/// terminal.
pub fn watched<T>(work: impl FnOnce(Settings) -> T) -> T {
    let interrupt = Interrupt::new();
    let flag = interrupt.clone();
    // Without a handler Ctrl-C still ends the program, only with no partial result.
    let _ = ctrlc::set_handler(move || flag.raise());
    let style = ProgressStyle::with_template("{prefix:9} {bar:30} {percent:>3}%  {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear);
    let shown = bar.clone();
    let outcome = work(Settings::new().interrupt(&interrupt).on_progress(move |progress| {
        shown.set_prefix(progress.phase);
        shown.set_position((1000.0 * progress.fraction.unwrap_or(0.0)) as u64);
        shown.set_message(format!(
            "{} scenarios, {:.0} s",
            count(progress.scenarios),
            progress.seconds
        ));
    }));
    bar.finish_and_clear();
    outcome
}
