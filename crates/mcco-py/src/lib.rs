//! The native part of the Python package. Options and results cross as JSON, and arrays as copies.
#![cfg(feature = "python")]

mod callbacks;
mod errors;
mod feasible;
mod fit;
mod hooks;
mod problem;
mod rule;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::callbacks::Noise;
    #[pymodule_export]
    use crate::errors::{InputError, NumericalError, StoppedError};
    #[pymodule_export]
    use crate::fit::Fit;
    #[pymodule_export]
    use crate::problem::Problem;
    #[pymodule_export]
    use crate::rule::Chooser;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn has_kind(text: &str) -> bool {
        mcco_apps::files::has_kind(text)
    }

    #[pyfunction]
    fn example_names() -> Vec<&'static str> {
        mcco_apps::files::example_names().collect()
    }

    #[pyfunction]
    fn example(name: &str) -> PyResult<&'static str> {
        mcco_apps::files::example(name).map_err(crate::errors::input)
    }
}
