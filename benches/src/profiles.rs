//! Exposure profiles with known answers.

use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Error, Settings, Status, Tolerance};
use mcco_simd::normal::quantile;

use crate::answers::contract;
use crate::exact::normal_cdf;
use crate::reference::Score;

/// The tolerance, as a share of a profile's largest figure.
pub const SHARE: f64 = 0.01;

/// A problem, with the truth of two columns of its profile.
pub struct Case {
    /// The problem's name.
    pub name: &'static str,
    /// Each column's name, and its figure at each stage.
    pub columns: [(&'static str, [f64; 9]); 2],
    /// How far those may be off, since they are rounded.
    rounding: [f64; 2],
    file: ProblemFile,
}

/// A put with eight dates by quadrature, and a forward in closed form.
pub fn cases() -> [Case; 2] {
    let parse = |text: &str| ProblemFile::parse(text.as_bytes(), "own").expect("the file is valid");
    let put = parse(example("american-put").expect("the example exists"));
    let owed = 105.0 * (-0.08f64).exp();
    let spreads: [f64; 9] = std::array::from_fn(|stage| 0.15 * (stage as f64).sqrt());
    let positive_mean = |spread: f64| {
        let middle = (100.0 / owed).ln() / spread;
        100.0 * normal_cdf(middle + spread / 2.0) - owed * normal_cdf(middle - spread / 2.0)
    };
    let upper = |spread: f64| 100.0 * (spread * (quantile(0.95) - spread / 2.0)).exp() - owed;
    [
        Case {
            name: "american-put, 8 dates",
            columns: [
                ("mean", [4.4305, 4.4305, 2.752, 1.767, 1.185, 0.799, 0.521, 0.309, 0.138]),
                ("quantile", [4.4305, 7.73, 6.99, 5.95, 4.99, 4.06, 3.17, 2.16, 0.78]),
            ],
            rounding: [0.0005, 0.005],
            file: put.with_changes(&[("dates".into(), "8".into())]).expect("it has dates"),
        },
        Case {
            name: "forward",
            columns: [
                ("positive_mean", spreads.map(positive_mean)),
                ("quantile", spreads.map(upper)),
            ],
            rounding: [0.0; 2],
            file: parse(&contract("forward")),
        },
    ]
}

impl Case {
    /// A score for each column over all its stages, and the mean seconds of a run.
    pub fn scores(&self, seeds: std::ops::Range<u64>) -> Result<([Score; 2], f64), Error> {
        let mut options = Options::default();
        options.tolerance = Some(Tolerance::Relative(SHARE));
        let run =
            |seed| commands::profile(self.file.runnable()?, &options, &Settings::new().seed(seed));
        let runs = seeds.map(run).collect::<Result<Vec<_>, Error>>()?;
        let count = runs.len() as f64;
        let largest = self.columns.iter().flat_map(|own| own.1).fold(0.0, f64::max);
        let score = |index: usize| {
            let (name, truths) = self.columns[index];
            let (mut squares, mut covered) = (0.0, 0);
            for table in runs.iter().map(|own| &own.table) {
                for (row, truth) in table.rows.iter().zip(truths) {
                    let [value, error, bias] = ["", "_std_error", "_bias"].map(|ending| {
                        let place =
                            table.columns.iter().position(|own| *own == name.to_owned() + ending);
                        place.and_then(|place| row[place].number()).expect("the figure is there")
                    });
                    squares += (value - truth).powi(2);
                    covered += usize::from(
                        (value - truth).abs() <= 1.96 * error + bias + self.rounding[index],
                    );
                }
            }
            Score {
                error_ratio: (squares / count / truths.len() as f64).sqrt() / (SHARE * largest),
                covered,
                converged: runs.iter().filter(|own| own.run.status == Status::Converged).count(),
                scenarios: runs.iter().map(|own| own.run.scenarios as f64).sum::<f64>() / count,
            }
        };
        Ok(([0, 1].map(score), runs.iter().map(|own| own.run.seconds).sum::<f64>() / count))
    }
}
