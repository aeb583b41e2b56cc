//! Derivatives in a problem's parameters.

use mcco_engine::{Error, InvalidInput};
use mcco_estimate::Settings;
use mcco_estimate::internal::Warning;
use mcco_guided::{Sensitive, Sensitivities, SensitivityStrategy};

use super::strategies::{configured, guided_mode};
use super::{Options, Runnable};
use crate::files::unknown_name;

/// The derivatives that a problem can give.
#[doc(hidden)]
pub struct Offer<'a> {
    source: Box<dyn Sensitive + 'a>,
    /// Each of the others, and why it was left out.
    omissions: Vec<(String, String)>,
}

impl<'a> Offer<'a> {
    /// `build` gives the derivatives in some of the `known` parameters, or why it cannot. Those that are
    /// `wanted` by name must all have them.
    pub(crate) fn among(
        known: &[&str],
        wanted: Option<&[String]>,
        build: impl Fn(&[&str]) -> Result<Box<dyn Sensitive + 'a>, String>,
    ) -> Result<Self, InvalidInput> {
        if let Some(name) =
            wanted.unwrap_or_default().iter().find(|name| !known.contains(&name.trim()))
        {
            return Err(InvalidInput::because("the parameter", unknown_name(name, known)));
        }
        let mut names: Vec<&str> = known
            .iter()
            .copied()
            .filter(|name| wanted.is_none_or(|wanted| wanted.iter().any(|own| own.trim() == *name)))
            .collect();
        let mut omissions = Vec::new();
        let source = build(&names).or_else(|_| {
            names.retain(|name| {
                build(&[name]).map_err(|why| omissions.push((name.to_string(), why))).is_ok()
            });
            build(&names)
        });
        match source {
            _ if !omissions.is_empty() && (wanted.is_some() || names.is_empty()) => {
                let each = omissions
                    .iter()
                    .map(|(name, why)| format!("`{name}` has no sensitivity: {why}"));
                Err(InvalidInput::because("the parameter", Vec::from_iter(each).join(". ")))
            }
            _ if names.is_empty() => {
                Err(InvalidInput::because("the list of parameters", "is empty"))
            }
            Ok(source) => Ok(Self { source, omissions }),
            Err(why) => Err(InvalidInput::because(
                "the parameters",
                format!("are too many together: {why}"),
            )),
        }
    }
}

/// Estimates F and its derivatives in the parameters that the options name, or else in all.
///
/// # Errors
/// If a parameter is unknown or moves a jump, or the run fails.
pub fn sensitivity(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Sensitivities, Error> {
    options.check(subject, &["wrt"], "sensitivity")?;
    let offer = subject.offer(options.wrt.as_deref())?;
    let omissions = offer.omissions.iter().cloned();
    let omissions = omissions.map(|(parameter, why)| Warning::NoSensitivity { parameter, why });
    strategy(&offer, options)?.run(omissions.collect(), &options.apply(settings))
}

pub(super) fn strategy<'a>(
    Offer { source, .. }: &'a Offer<'_>,
    options: &Options,
) -> Result<SensitivityStrategy<'a>, Error> {
    SensitivityStrategy::new(
        &configured(source.problem(), source.features(), options),
        &**source,
        guided_mode(options, "sensitivity")?,
    )
}
