//! One problem at several values of a parameter, on common noise.

use mcco_engine::{Error, Indirect, Status};
use mcco_estimate::internal::{Outcome, Session, SideBySide, Strategy, Warning, run_task};
use mcco_estimate::{Estimate, Run, Settings, VectorEstimate};
use mcco_gradient::FiniteDifferences;
use mcco_guided::Sensitivities;
use mcco_oracle::excerpt;
use serde::Serialize;

use crate::choices::{Header, solver};
use crate::estimator::{Estimator, check_request, configured};
use crate::sensitivity::{Method, Varied};
use crate::{Cell, Options, PolicyKind, PolicyTable, Quantity, Runnable};

/// Estimates at several values of a parameter.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// A row for each value: the parameter, `value`, `std_error` and `bias`, and for each sensitivity
    /// `d_NAME` and `d_NAME_std_error`. Last come their biases, and any further entries of the value.
    #[serde(flatten)]
    pub table: PolicyTable,
    /// That of the first row, with the counts and the status of the whole run.
    #[serde(flatten)]
    pub estimate: Estimate,
}

/// The problem at each value of one parameter. There is at least one.
pub struct Versions<'a> {
    pub name: &'a str,
    /// Each value as it was typed.
    pub each: Vec<(&'a str, &'a dyn Runnable)>,
}

/// A row's numbers by their columns: those that come first, and those that come last.
type Row = [Vec<(String, f64)>; 2];

impl Versions<'_> {
    pub fn estimate(&self, options: &Options, settings: &Settings) -> Result<Comparison, Error> {
        let (run, estimates) = if self.each[0].1.abilities().stored_paths.is_some() {
            self.on_stored_paths(options, settings)?
        } else {
            let (run, outcomes) =
                self.with_values(options, |own| run_all(own, options, settings))?;
            (run, outcomes.into_iter().map(Outcome::into_estimate).collect())
        };
        Ok(self.tabulate(run, estimates.into_iter().map(|own| (row_of(&own), own)).collect()))
    }

    pub fn sensitivity(&self, options: &Options, settings: &Settings) -> Result<Comparison, Error> {
        self.with_derivatives(options, |methods| {
            let (run, outcomes) = run_all(
                self.side_by_side(methods.iter_mut().map(Method::strategy)),
                options,
                settings,
            )?;
            let read =
                |(method, outcome): (&Method<'_>, _)| method.sensitivities(outcome).map(with_row);
            Ok(self
                .tabulate(run, methods.iter().zip(outcomes).map(read).collect::<Result<_, _>>()?))
        })
    }

    /// Does on a worker what an executor was handed.
    pub fn work(&self, command: &str, options: &Options, task: &str) -> Result<String, Error> {
        match command {
            "sensitivity" => self.with_derivatives(options, |methods| {
                run_task(&mut self.side_by_side(methods.iter_mut().map(Method::strategy)), task)
            }),
            _ => self.with_values(options, |mut own| run_task(&mut own, task)),
        }
    }

    fn labels(&self) -> impl Iterator<Item = String> {
        self.each.iter().map(|(value, _)| format!("{} = {}", self.name, excerpt(value)))
    }

    fn side_by_side<'s>(&self, each: impl Iterator<Item = &'s mut dyn Strategy>) -> SideBySide<'s> {
        SideBySide::new(self.labels().zip(each).collect())
    }

    fn with_values<T>(
        &self,
        options: &Options,
        work: impl FnOnce(SideBySide<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let differenced = Vec::from_iter(
            self.each.iter().map(|own| FiniteDifferences(Indirect(own.1.problem()))),
        );
        let mut strategies = Vec::<Box<dyn Strategy>>::new();
        for ((_, subject), differenced) in self.each.iter().zip(&differenced) {
            strategies.push(match subject.abilities().choose {
                Some(model) => Box::new(solver(model.staged(), &[], options, &[], "estimate")?),
                None => {
                    check_request(*subject, Quantity::Value, options)?;
                    let guided = configured(
                        subject.sloped().unwrap_or(differenced),
                        subject.features(),
                        options,
                    );
                    Estimator::new(subject.problem(), Quantity::Value, options)?
                        .into_strategy(&guided, subject.problem())?
                }
            });
        }
        work(self.side_by_side(strategies.iter_mut().map(|own| &mut **own as _)))
    }

    fn with_derivatives<T>(
        &self,
        options: &Options,
        work: impl FnOnce(&mut [Method<'_>]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let varied = self.each.iter().map(|own| Varied::new(own.1, options));
        let varied = varied.collect::<Result<Vec<_>, _>>()?;
        work(&mut varied.iter().map(|own| own.method(options)).collect::<Result<Vec<_>, _>>()?)
    }

    /// The rows of a table are common noise as they are. All versions share the time budget.
    fn on_stored_paths(
        &self,
        options: &Options,
        settings: &Settings,
    ) -> Result<(Run, Vec<Estimate>), Error> {
        let settings = settings.clone().started_at(std::time::Instant::now());
        let each =
            self.each.iter().map(|own| Ok(crate::estimate(own.1, options, &settings)?.estimate));
        let estimates: Vec<Estimate> = each.collect::<Result<_, Error>>()?;
        let mut run = estimates[estimates.len() - 1].run.clone();
        let mut statuses = estimates.iter().map(|own| own.run.status);
        run.status = statuses
            .rfind(|own| matches!(own, Status::Budget | Status::Interrupted))
            .unwrap_or(run.status);
        run.scenarios = estimates.iter().map(|own| own.run.scenarios).sum();
        run.warnings.clear();
        Ok((run, estimates))
    }

    fn tabulate(&self, mut run: Run, rows: Vec<(Row, Estimate)>) -> Comparison {
        for (label, (_, own)) in self.labels().zip(&rows) {
            for words in &own.run.warnings {
                let is_shared = rows.iter().all(|(_, other)| other.run.warnings.contains(words));
                let about = Warning::About(label.clone(), Warning::Stated(words.clone()).into());
                let words = if is_shared { words.clone() } else { about.to_string() };
                run.warnings.extend(Some(words).filter(|words| !run.warnings.contains(words)));
            }
        }
        let mut header = Header::default();
        for part in 0..2 {
            header.places(rows.iter().flat_map(|(row, _)| &row[part]).map(|own| &own.0));
        }
        let cells = |((row, _), (value, _)): (&(Row, Estimate), &(&str, _))| {
            let places = header.places(row.iter().flatten().map(|own| &own.0));
            let typed = value.parse().ok().filter(|own: &f64| own.is_finite());
            let first = typed.map_or_else(|| Cell::Text((*value).into()), Cell::Number);
            [vec![first], header.cells(&places, row.iter().flatten().map(|own| own.1))].concat()
        };
        let cells = rows.iter().zip(&self.each).map(cells).collect();
        let columns = [self.name.to_owned()].into_iter().chain(header.names);
        let mut estimate = rows[0].1.clone();
        estimate.run = run;
        Comparison { table: PolicyTable::new(PolicyKind::Comparison, columns, cells), estimate }
    }
}

fn run_all(
    all: SideBySide<'_>,
    options: &Options,
    settings: &Settings,
) -> Result<(Run, Vec<Outcome>), Error> {
    let (whole, each) = all.run(&mut Session::new(&options.apply(settings))?)?;
    Ok((VectorEstimate::from(whole).run, each))
}

fn row_of(estimate: &Estimate) -> Row {
    let named = |ending: &str, numbers: [f64; 3]| {
        Vec::from_iter(
            ["value", "std_error", "bias"]
                .map(|name| name.to_owned() + ending)
                .into_iter()
                .zip(numbers),
        )
    };
    let further = estimate.values.iter().enumerate().skip(1);
    [
        named("", [estimate.value, estimate.std_error, estimate.bias.unwrap_or(f64::NAN)]),
        further
            .flat_map(|(entry, own)| {
                named(&format!("[{entry}]"), [own.value, own.std_error, own.bias])
            })
            .collect(),
    ]
}

fn with_row(Sensitivities { estimate, sensitivities, .. }: Sensitivities) -> (Row, Estimate) {
    let [mut first, mut last] = row_of(&estimate);
    for (name, own) in &sensitivities {
        for entry in 0..own.value.len() {
            let column = if own.value.len() > 1 {
                format!("d_{name}[{entry}]")
            } else {
                format!("d_{name}")
            };
            first.push((column.clone(), own.value[entry]));
            first.push((format!("{column}_std_error"), own.std_error[entry]));
            last.push((format!("{column}_bias"), own.bias[entry]));
        }
    }
    ([first, last], estimate)
}
