//! The problem object, and the commands that run on it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcco_apps::commands::{self, DecisionRule, Options, Over, Policy, Runnable};
use mcco_apps::files::{Frame, ProblemFile};
use mcco_engine::Error;
use mcco_gradient::FiniteDifferences;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::callbacks::{Callbacks, Stated};
use crate::errors::{from_run, input};
use crate::hooks::{PythonExecutor, Raised};

/// Names with their new values, in TOML.
type Changes = Vec<(String, String)>;

enum Statement {
    File(ProblemFile),
    Stages(FiniteDifferences<Callbacks>),
}

#[pyclass(frozen, module = "mcco._native")]
pub struct Problem(Statement);

/// What a run needs besides the options that the command line has too.
#[derive(serde::Deserialize)]
struct Context {
    state: Vec<f64>,
    /// A model's state by name, in place of that.
    named: Option<Vec<(String, Vec<f64>)>>,
    label: String,
    code: Option<String>,
    /// The time that setting up took.
    seconds: f64,
}

fn to_json(value: impl serde::Serialize) -> String {
    serde_json::to_string(&value).expect("results have only text keys")
}

fn parse_options(json: &str) -> PyResult<Options> {
    let mut fields: serde_json::Value = serde_json::from_str(json).map_err(input)?;
    fields.as_object_mut().map(|own| own.remove("over"));
    if let Some(text) = fields.get("tolerance").and_then(|tolerance| tolerance.as_str()) {
        fields["tolerance"] =
            serde_json::json!(text.parse::<mcco_estimate::Tolerance>().map_err(input)?);
    }
    serde_json::from_value(fields).map_err(input)
}

impl Problem {
    pub fn file(&self) -> PyResult<&ProblemFile> {
        match &self.0 {
            Statement::File(file) => Ok(file),
            Statement::Stages(_) => {
                Err(input("the problem is a list of stages, but must be a problem file"))
            }
        }
    }

    /// The file at each value that the `options` list, if they do.
    fn over(&self, options: &str) -> PyResult<Option<Over>> {
        #[derive(serde::Deserialize)]
        struct Listed {
            over: Option<(String, Vec<String>)>,
        }
        let Listed { over } = serde_json::from_str(options).map_err(input)?;
        over.map(|(name, values)| Over::new(self.file()?, &name, values).map_err(input)).transpose()
    }

    /// A policy's JSON. For a model with choices it also holds the decision rule, as it would be saved.
    fn with_rule(&self, policy: &Policy) -> Result<String, Error> {
        let mut fields = serde_json::json!(policy);
        if let (Statement::File(file), Some(_)) = (&self.0, &policy.choices) {
            fields["rule"] = DecisionRule::new(file, policy)?.to_json().to_string().into();
        }
        Ok(to_json(fields))
    }

    fn with_runnable(
        &self,
        work: impl FnOnce(&dyn Runnable) -> Result<String, Error>,
    ) -> Result<String, Error> {
        match &self.0 {
            Statement::File(file) => work(file.runnable()?),
            Statement::Stages(differences) => {
                work(&Stated { callbacks: &differences.0, differences })
            }
        }
    }
}

#[pymethods]
impl Problem {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, changes: Changes) -> PyResult<Self> {
        py.detach(|| ProblemFile::read_with(path, &changes))
            .map(|file| Self(Statement::File(file)))
            .map_err(input)
    }

    /// Reads a file within the time budget of `options`.
    #[staticmethod]
    fn read_within(
        py: Python<'_>,
        path: PathBuf,
        changes: Changes,
        options: &str,
        progress: Py<PyAny>,
    ) -> PyResult<Self> {
        let options = parse_options(options)?;
        let raised = Raised::default();
        let settings = raised.watch(progress);
        let outcome = py.detach(|| {
            commands::set_up(move || ProblemFile::read_with(path, &changes), &options, &settings)
        });
        raised.take().map_or(Ok(()), Err)?;
        Ok(Self(Statement::File(outcome.map_err(from_run)?.map_err(input)?)))
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str, name: &str) -> PyResult<Self> {
        py.detach(|| ProblemFile::parse(text.as_bytes(), name))
            .map(|file| Self(Statement::File(file)))
            .map_err(input)
    }

    #[staticmethod]
    fn with_data(
        py: Python<'_>,
        text: &str,
        columns: Vec<(String, PyReadonlyArray1<'_, f64>)>,
        changes: Changes,
    ) -> PyResult<Self> {
        let mut data = Frame::default();
        columns
            .into_iter()
            .for_each(|(name, numbers)| data.push(name, numbers.as_array().to_vec()));
        py.detach(|| ProblemFile::with_data(text, data, &changes))
            .map(|file| Self(Statement::File(file)))
            .map_err(input)
    }

    #[staticmethod]
    fn from_bundle(py: Python<'_>, bundle: &str) -> PyResult<Self> {
        let bundle = serde_json::from_str(bundle).map_err(input)?;
        py.detach(|| ProblemFile::from_bundle(bundle))
            .map(|file| Self(Statement::File(file)))
            .map_err(input)
    }

    #[staticmethod]
    fn from_stages(adapter: Py<PyAny>, spec: &str) -> PyResult<Self> {
        Ok(Self(Statement::Stages(FiniteDifferences(Callbacks {
            adapter,
            spec: serde_json::from_str(spec).map_err(input)?,
        }))))
    }

    fn with_changes(&self, py: Python<'_>, changes: Changes) -> PyResult<Self> {
        let file = self.file()?;
        py.detach(|| file.with_changes(&changes))
            .map(|file| Self(Statement::File(file)))
            .map_err(input)
    }

    fn bundle(&self) -> PyResult<String> {
        Ok(to_json(self.file()?.bundle()))
    }

    fn kind(&self) -> PyResult<&'static str> {
        Ok(self.file()?.kind())
    }

    fn bounds(&self, py: Python<'_>, epsilon: f64, beta: f64) -> PyResult<String> {
        let constants = self.file()?.constants().map_err(input)?;
        py.detach(|| mcco_bounds::report(constants, epsilon, beta)).map(to_json).map_err(input)
    }

    /// Returns the result if there is one, and the exception that stopped the run if there is one.
    #[pyo3(signature = (command, options, context, progress, executor))]
    fn run(
        &self,
        py: Python<'_>,
        command: &str,
        options: &str,
        context: &str,
        progress: Py<PyAny>,
        executor: Option<Py<PyAny>>,
    ) -> PyResult<(Option<String>, Option<Py<PyAny>>)> {
        let (over, options) = (self.over(options)?, parse_options(options)?);
        let raised = Raised::default();
        let Context { state, named, label, code, seconds } =
            serde_json::from_str(context).map_err(input)?;
        let started = Instant::now()
            .checked_sub(Duration::from_secs_f64(seconds))
            .unwrap_or_else(Instant::now);
        let mut settings = raised
            .watch(progress)
            .started_at(started)
            .label(self.file().map_or("", ProblemFile::label).to_owned() + &label);
        if let Some(code) = code {
            settings = settings.code(code);
        }
        if let Some(tasks) = executor {
            settings = settings.executor(Arc::new(PythonExecutor(tasks)));
        }
        let outcome = py.detach(|| {
            match (&over, command) {
                (Some(over), "sensitivity") => {
                    return over.sensitivity(&options, &settings).map(to_json);
                }
                (Some(over), _) => return over.estimate(&options, &settings).map(to_json),
                (None, _) => {}
            }
            self.with_runnable(|subject| match command {
                "profile" => commands::profile(subject, &options, &settings).map(to_json),
                "estimate" => commands::estimate(subject, &options, &settings).map(to_json),
                "gradient" => commands::gradient(subject, &options, &settings).map(to_json),
                "optimize" => {
                    commands::optimize_with_table(subject, &options, &settings).map(to_json)
                }
                "sensitivity" => commands::sensitivity(subject, &options, &settings).map(to_json),
                "risk" => commands::risk(subject, &options, &settings).map(to_json),
                "policy" => commands::policy(subject, &options, &settings)
                    .and_then(|own| self.with_rule(&own)),
                "simulate" => commands::simulate(subject, &options, &settings).map(to_json),
                "action" => match &named {
                    Some(named) => commands::action_by_name(subject, named, &options, &settings),
                    None => commands::action(subject, &state, &options, &settings),
                }
                .map(to_json),
                _ => commands::diagnose(subject, &options, &settings).map(to_json),
            })
        });
        match raised.take() {
            Some(exception) => Ok((outcome.ok(), Some(exception.into_value(py).into_any()))),
            None => Ok((Some(outcome.map_err(from_run)?), None)),
        }
    }

    fn work(&self, py: Python<'_>, command: &str, options: &str, task: &str) -> PyResult<String> {
        let (over, options) = (self.over(options)?, parse_options(options)?);
        py.detach(|| match &over {
            Some(over) => over.versions()?.work(command, &options, task),
            None => self.with_runnable(|subject| commands::work(subject, command, &options, task)),
        })
        .map_err(from_run)
    }
}
