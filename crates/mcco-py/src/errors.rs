//! Rust errors as Python exceptions.

use mcco_engine::{Error, Status};
use pyo3::exceptions::{
    PyArithmeticError, PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError,
};
use pyo3::{PyErr, create_exception};

create_exception!(mcco, InputError, PyValueError, "A file, an option or an array was refused.");
create_exception!(
    mcco,
    NumericalError,
    PyArithmeticError,
    "A stage gave a number that is not finite."
);
create_exception!(mcco, StoppedError, PyRuntimeError, "A budget ran out before any tree finished.");

pub fn input(error: impl std::fmt::Display) -> PyErr {
    InputError::new_err(error.to_string())
}

/// An exception from a callback or a worker comes back as itself, with its traceback.
pub fn from_run(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Call { source, .. } | Error::Workers(source) | Error::Optimizer(source) => {
            source.downcast().map_or_else(|_| NumericalError::new_err(message), |raised| *raised)
        }
        Error::Invalid(_) => input(message),
        Error::Stopped { status: Status::Interrupted, .. } => PyKeyboardInterrupt::new_err(message),
        Error::Stopped { .. } => StoppedError::new_err(message),
        Error::Io { .. } => PyOSError::new_err(message),
        _ => NumericalError::new_err(message),
    }
}
