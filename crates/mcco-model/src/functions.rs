//! A model's `[functions]`, and errors that lie within them.

use mcco_document::{Table, Value};
use mcco_formula::{Fault, Function, Script};
use mcco_oracle::excerpt;
use mcco_table::FileError;

/// The functions, each with the text of its body in the file.
#[derive(Default)]
pub(crate) struct Functions<'a> {
    pub all: Vec<Function>,
    bodies: Vec<Value<'a>>,
}

pub(crate) fn script(value: &Value<'_>) -> Result<Script, FileError> {
    let text = if value.is_text() {
        value.text()?.into()
    } else {
        format!("{:e}", value.number().map_err(|_| value.must_be("formulas in quotes"))?)
    };
    Script::parse(&text).map_err(|fault| value.error_at(fault.span, &fault.message))
}

impl<'a> Functions<'a> {
    pub fn read(model: &Table<'a>) -> Result<Self, FileError> {
        let mut found = Self::default();
        let mut places = std::collections::HashMap::new();
        for (heading, body) in model.optional("functions", Value::named)?.unwrap_or_default() {
            body.text()?;
            let function = Function::new(heading, script(&body)?).ok_or_else(|| {
                let form =
                    "must be a name with the distinct names of its arguments, such as \"f(x, y)\"";
                body.error(format!("the function `{}` {form}", excerpt(heading)))
            })?;
            if let (span, false) = function.body().ending() {
                return Err(body.error_at(
                    span,
                    "a function must end with a formula alone, which is its result",
                ));
            }
            if places.insert(function.name().to_owned(), found.all.len()).is_some() {
                return Err(body.error(format!(
                    "the function `{}` is defined twice",
                    excerpt(function.name())
                )));
            }
            found.all.push(function);
            found.bodies.push(body);
        }
        for (index, (function, body)) in found.all.iter().zip(&found.bodies).enumerate() {
            let is_not_earlier =
                |(name, _): &(&str, _)| places.get(*name).is_some_and(|&place| place >= index);
            if let Some((name, span)) = function.body().calls().find(is_not_earlier) {
                let rule = "A function may call only those above it, so none is recursive. Use a `for` loop";
                return Err(body.error_at(
                    span.clone(),
                    &format!("`{}` is not defined before this. {rule}", excerpt(name)),
                ));
            }
        }
        Ok(found)
    }

    /// The error of a fault in the formulas of `value`. If it lies within a function, each call's line follows.
    pub fn locate(
        &self,
        value: &Value<'_>,
        Fault { span, message, within, .. }: Fault,
    ) -> FileError {
        let inner = within.into_iter().map(|(index, span)| (&self.bodies[index], span));
        let mut places = inner.chain([(value, span)]);
        let (innermost, span) = places.next().expect("there is at least the outermost");
        let mut error = innermost.error_at(span, &message);
        for (caller, span) in places {
            let call = caller.error_at(span, "");
            error.cause +=
                &format!("\n  called on line {}:{}", call.line.unwrap_or_default(), call.cause);
        }
        error
    }
}
