//! A problem file at several values of one parameter.

use mcco_commands::{Comparison, Options, Versions};
use mcco_engine::{Error, InvalidInput, check};
use mcco_estimate::Settings;
use mcco_oracle::excerpt;

use crate::files::ProblemFile;

const MOST_VALUES: usize = 1000;

/// A problem file at each of several values of a parameter. Its runs share their noise, so that the
/// differences between rows are sharp, and each fit starts from the one before.
///
/// ```
/// use mcco_apps::commands::{Options, Over};
/// use mcco_apps::files::{ProblemFile, example};
///
/// let put = ProblemFile::parse(example("american-put")?.as_bytes(), "american-put.toml")?;
/// let ladder = Over::new(&put, "strike", [38, 42])?;
/// let rows = ladder.estimate(&Options::from(0.05), &Default::default())?.table.rows;
/// assert!(rows[0][1].number() < rows[1][1].number());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Over {
    name: String,
    files: Vec<(String, ProblemFile)>,
}

impl Over {
    /// Sets the name to each value, as [`ProblemFile::with_changes`] does.
    ///
    /// # Errors
    /// If the name is unknown, the values are none or over 1,000, or the file is refused with one of them.
    pub fn new(
        file: &ProblemFile,
        name: &str,
        values: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self, InvalidInput> {
        let name = name.trim().to_owned();
        let values =
            Vec::from_iter(values.into_iter().map(|own| own.to_string().trim().to_owned()));
        check::count("the number of values of over", values.len(), 1, MOST_VALUES)?;
        let changed = |value: String| match file.with_changes(&[(name.clone(), value.clone())]) {
            Ok(changed) => Ok((value, changed)),
            Err(error) => {
                let complaint =
                    format!("cannot set `{}` to `{}`: {error}", excerpt(&name), excerpt(&value));
                Err(InvalidInput::because("over", complaint))
            }
        };
        Ok(Self { files: values.into_iter().map(changed).collect::<Result<_, _>>()?, name })
    }

    /// The name and the values of `NAME=V,V,…`. A comma within brackets belongs to its value.
    #[doc(hidden)]
    pub fn split(text: &str) -> Result<(String, Vec<String>), InvalidInput> {
        let refusal =
            || InvalidInput::new("over", excerpt(text), "NAME=V,V,…, such as strike=36,40,44");
        let (name, listed) = text.split_once('=').ok_or_else(refusal)?;
        let mut depth = 0;
        let values = Vec::from_iter(listed.split(|letter| {
            depth += i32::from("([{".contains(letter)) - i32::from(")]}".contains(letter));
            letter == ',' && depth == 0
        }));
        if values.iter().any(|own| own.trim().is_empty()) {
            return Err(refusal());
        }
        Ok((name.into(), values.into_iter().map(String::from).collect()))
    }

    /// Estimates F at each value. The tolerance applies to each row.
    ///
    /// # Errors
    /// As [`estimate`](crate::commands::estimate).
    pub fn estimate(&self, options: &Options, settings: &Settings) -> Result<Comparison, Error> {
        self.versions()?.estimate(options, &self.labelled(settings))
    }

    /// The same with its derivatives.
    ///
    /// # Errors
    /// As [`sensitivity`](crate::commands::sensitivity).
    pub fn sensitivity(&self, options: &Options, settings: &Settings) -> Result<Comparison, Error> {
        self.versions()?.sensitivity(options, &self.labelled(settings))
    }

    #[doc(hidden)]
    pub fn versions(&self) -> Result<Versions<'_>, InvalidInput> {
        let each = self.files.iter().map(|(value, file)| Ok((&value[..], file.runnable()?)));
        Ok(Versions { name: &self.name, each: each.collect::<Result<_, InvalidInput>>()? })
    }

    /// A checkpoint must know every row's problem.
    fn labelled(&self, settings: &Settings) -> Settings {
        settings.clone().label(String::from_iter(self.files.iter().map(|(_, file)| file.label())))
    }
}
