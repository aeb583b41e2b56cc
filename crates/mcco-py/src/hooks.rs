//! What a run calls back in Python besides its stages: progress, signals and the executor.

use std::sync::{Arc, Mutex, PoisonError};

use mcco_engine::{CallError, Interrupted};
use mcco_estimate::internal::Executor;
use mcco_estimate::{Interrupt, Progress, Settings};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

/// An exception as the engine should see it: Ctrl-C is no failure.
pub fn call_error(py: Python<'_>, error: PyErr) -> CallError {
    if error.is_instance_of::<PyKeyboardInterrupt>(py) { Interrupted.into() } else { error.into() }
}

/// An exception that arrived while native code ran, such as the one from Ctrl-C.
#[derive(Clone, Default)]
pub struct Raised(Arc<Mutex<Option<PyErr>>>);

impl Raised {
    pub fn take(&self) -> Option<PyErr> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    /// Settings that report to `progress`, and that stop the run when Python raises.
    pub fn watch(&self, progress: Py<PyAny>) -> Settings {
        let raised = self.clone();
        let interrupt = Interrupt::new();
        Settings::new().interrupt(&interrupt).on_progress(
            move |&Progress { phase, scenarios, fraction, .. }| {
                if let Err(error) = Python::attach(|py| {
                    py.check_signals()
                        .and_then(|()| progress.call1(py, (phase, scenarios, fraction)).map(drop))
                }) {
                    raised.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
                    interrupt.raise();
                }
            },
        )
    }
}

/// The Python object that wraps a `concurrent.futures.Executor` or a Dask client.
pub struct PythonExecutor(pub Py<PyAny>);

impl Executor for PythonExecutor {
    fn workers(&self) -> usize {
        Python::attach(|py| self.0.call_method0(py, "workers")?.extract::<usize>(py)).unwrap_or(1)
    }

    fn submit(&self, task: String) -> Result<u64, CallError> {
        Python::attach(|py| {
            let ticket = self.0.call_method1(py, "submit", (task,));
            ticket.and_then(|ticket| ticket.extract(py)).map_err(|error| call_error(py, error))
        })
    }

    fn wait(&self, ticket: u64) -> Result<Option<String>, CallError> {
        Python::attach(|py| {
            let answer = self.0.call_method1(py, "wait", (ticket,));
            answer.and_then(|answer| answer.extract(py)).map_err(|error| call_error(py, error))
        })
    }

    fn cancel(&self) {
        // The run is ending anyway, and a task that is not cancelled only wastes some time.
        let _ = Python::attach(|py| self.0.call_method0(py, "cancel"));
    }
}
