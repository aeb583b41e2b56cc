//! Setting a problem up, within the time budget of the run that follows.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use mcco_engine::Error;
use mcco_estimate::Settings;
use mcco_estimate::internal::Session;

use crate::Options;

/// Does `work`, which cannot be stopped, on a thread of its own. A time budget or an interrupt ends
/// the wait, and leaves that thread to finish unheeded.
pub fn set_up<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
    options: &Options,
    settings: &Settings,
) -> Result<T, Error> {
    let mut session = Session::new(&options.apply(settings))?;
    let (sender, receiver) = channel();
    session.begin("reading", None);
    let thread =
        std::thread::Builder::new().stack_size(64 << 20).spawn(move || _ = sender.send(work()));
    let thread = thread.map_err(|error| Error::Workers(error.into()))?;
    loop {
        match receiver.recv_timeout(Duration::from_millis(20)) {
            Ok(made) => return Ok(made),
            Err(RecvTimeoutError::Disconnected) => {
                std::panic::resume_unwind(thread.join().expect_err("only a panic sends nothing"))
            }
            Err(RecvTimeoutError::Timeout) => session.report_now(),
        }
        session.check()?;
    }
}
