//! The progress bar, and the signals that stop a run.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mcco_estimate::{Interrupt, Settings};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::text::count;

static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// The number of the signal that asked for a stop, or 0.
pub fn caught_signal() -> u8 {
    CAUGHT.load(Ordering::Relaxed) as u8
}

/// SIGHUP, unless `nohup` has asked for it to be ignored.
#[cfg(unix)]
fn hangup() -> Option<i32> {
    use signal_hook::consts::SIGHUP;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    // Where the system does not say, go by `nohup` taking the output away from the terminal.
    let on_terminal = || std::io::IsTerminal::is_terminal(&std::io::stdout());
    ignored.map_or_else(on_terminal, |mask| mask >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
}

#[cfg(not(unix))]
fn hangup() -> Option<i32> {
    None
}

/// Runs `work` with settings that count time from now, stop on a signal, and draw progress if
/// standard error is a terminal.
pub fn watched<T>(work: impl FnOnce(Settings) -> T) -> T {
    let (interrupt, started) = (Interrupt::new(), Instant::now());
    for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
        // Without a handler the signal still ends the program, only with no partial result.
        let _ = signal_hook::flag::register_usize(signal, CAUGHT.clone(), signal as usize);
    }
    let style = ProgressStyle::with_template("{prefix:9} {bar:30} {percent:>3}%  {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear);
    let shown = bar.clone();
    let outcome = work(Settings::new().started_at(started).interrupt(&interrupt).on_progress(
        move |progress| {
            if caught_signal() > 0 {
                interrupt.raise();
            }
            shown.set_prefix(progress.phase);
            shown.set_position((1000.0 * progress.fraction.unwrap_or(0.0)) as u64);
            shown.set_message(format!(
                "{} scenarios, {:.0} s",
                count(progress.scenarios),
                progress.seconds
            ));
        },
    ));
    bar.finish_and_clear();
    outcome
}
