//! Which derivatives are taken, and how: along paths where that is sound, else by scores, and else by differences.

use mcco_engine::InvalidInput;
use mcco_estimate::internal::Warning;
use mcco_guided::{Derivative, Request, Sensitive};
use mcco_oracle::{excerpt, unknown_name};

use crate::{Omissions, Vary};

pub(crate) struct Derivatives<'a> {
    pub source: Box<dyn Sensitive + 'a>,
    pub request: Option<Request<'a>>,
    pub omissions: Omissions,
}

impl<'a> Derivatives<'a> {
    /// Those that are `wanted`, or else all first ones that can be had.
    pub fn new(model: &'a dyn Vary, wanted: Option<&[String]>) -> Result<Self, InvalidInput> {
        let known = model.parameter_names();
        let spelled = wanted.unwrap_or_default().iter().map(|name| model.spelled(name));
        let (mut seconds, firsts): (Vec<_>, Vec<_>) = spelled.partition(|name| name.contains(':'));
        seconds.iter_mut().for_each(|name| name.retain(|letter| !letter.is_whitespace()));
        seconds.sort();
        seconds.dedup();
        let build = |names: &[&str]| first_derivatives(model, names);
        let ((source, mut derivatives), omissions) = if firsts.is_empty() && !seconds.is_empty() {
            (build(&[]).map_err(|why| InvalidInput::because("the problem", why))?, Vec::new())
        } else {
            with_derivatives(&known, wanted.map(|_| &firsts[..]), build)?
        };
        for name in &seconds {
            let pair = Vec::from_iter(name.split(':'));
            if pair.len() > 2 {
                return Err(InvalidInput::new(
                    "wrt",
                    excerpt(name),
                    "a name, or two as in spot:spot",
                ));
            }
            check_known(&known, pair.iter().copied())?;
            derivatives
                .push(by_differences(model, &pair).map_err(|why| refusal(&[(name.clone(), why)]))?);
        }
        let request = (!derivatives.is_empty()).then_some(Request { model, derivatives });
        Ok(Self { source, request, omissions })
    }
}

fn by_differences(model: &dyn Vary, names: &[&str]) -> Result<Derivative, String> {
    Derivative::new(model, names.iter().map(|name| model.knob(name)).collect::<Result<_, _>>()?)
}

fn first_derivatives<'a>(
    model: &'a dyn Vary,
    names: &[&str],
) -> Result<(Box<dyn Sensitive + 'a>, Vec<Derivative>), String> {
    if let Ok(source) = model.along_paths(names) {
        return Ok((source, Vec::new()));
    }
    let (mut swept, mut scored, mut differenced) = (Vec::new(), false, Vec::new());
    for &name in names {
        if model.along_paths(&[name]).is_err() {
            // A score is as wrong as a difference at the edge of a range.
            let derivative = by_differences(model, &[name])?;
            if model.with_scores(&[&swept[..], &[name]].concat()).is_none() {
                differenced.push(derivative);
                continue;
            }
            scored = true;
        }
        swept.push(name);
    }
    let source = scored.then(|| model.with_scores(&swept)).flatten();
    Ok((source.map_or_else(|| model.along_paths(&swept), Ok)?, differenced))
}

fn check_known<'n>(
    known: &[&str],
    mut names: impl Iterator<Item = &'n str>,
) -> Result<(), InvalidInput> {
    let unknown = names.find(|name| !known.contains(&name.trim()));
    unknown.map_or(Ok(()), |name| {
        Err(InvalidInput::because("the parameter", unknown_name(name, known)))
    })
}

/// For names, each with the reason.
fn refusal(omissions: &[(String, String)]) -> InvalidInput {
    let each = omissions.iter().map(|(name, why)| format!("`{name}` has no sensitivity: {why}"));
    InvalidInput::because("the parameter", Vec::from_iter(each).join(". "))
}

/// `build` gives the derivatives in some of the `known` parameters, or why it cannot. Those that are
/// `wanted` by name must all have them.
pub fn with_derivatives<T>(
    known: &[&str],
    wanted: Option<&[String]>,
    build: impl Fn(&[&str]) -> Result<T, String>,
) -> Result<(T, Omissions), InvalidInput> {
    check_known(known, wanted.unwrap_or_default().iter().map(String::as_str))?;
    let is_wanted =
        |name: &&str| wanted.is_none_or(|all| all.iter().any(|own| own.trim() == *name));
    let mut names = Vec::from_iter(known.iter().copied().filter(is_wanted));
    let mut omissions = Vec::new();
    let source = build(&names).or_else(|_| {
        names.retain(|name| {
            build(&[name]).map_err(|why| omissions.push((name.to_string(), why))).is_ok()
        });
        build(&names)
    });
    match source {
        _ if !omissions.is_empty() && (wanted.is_some() || names.is_empty()) => {
            Err(refusal(&omissions))
        }
        _ if names.is_empty() => Err(InvalidInput::because("the list of parameters", "is empty")),
        Ok(source) => Ok((
            source,
            omissions
                .into_iter()
                .map(|(parameter, why)| Warning::NoSensitivity { parameter, why })
                .collect(),
        )),
        Err(why) => {
            Err(InvalidInput::because("the parameters", format!("are too many together: {why}")))
        }
    }
}
