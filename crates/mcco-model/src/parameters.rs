//! Numbers, lists and formulas whose values are known when a model is read.

use std::collections::BTreeMap;

use mcco_document::Value;
use mcco_formula::{Array, Graph, MAX_LENGTH, Scope};
use mcco_table::FileError;

use crate::functions::{Functions, script};
use crate::statement::Definition;

/// The most numbers of all parameters together.
const MOST_NUMBERS: usize = 4_000_000;

/// The parameters so far, and the names of all.
#[derive(Default)]
pub(crate) struct Known<'a> {
    pub parameters: BTreeMap<String, Array>,
    pub names: Vec<&'a str>,
    pub functions: Functions<'a>,
    pub work: usize,
}

/// For a value that [`Known::array`] has accepted.
pub(crate) fn definition(value: &Value<'_>) -> Result<Definition, FileError> {
    fn has_formula(value: &Value<'_>) -> bool {
        value.is_text()
            || value.is_list()
                && value.list(|item| Ok(has_formula(item))).is_ok_and(|items| items.contains(&true))
    }
    match () {
        () if !has_formula(value) => Known::default().array(value).map(Definition::Numbers),
        () if value.is_list() => value.list(definition).map(Definition::List),
        () => script(value).map(Definition::Formula),
    }
}

impl Known<'_> {
    /// A number, a list, a list of rows, or a formula of the parameters so far.
    pub fn array(&mut self, value: &Value<'_>) -> Result<Array, FileError> {
        let array = if value.is_text() {
            self.formula(value)?
        } else if value.is_list() {
            let items = value.list(|item| Ok(item.clone()))?;
            let rows = items.iter().map(|item| self.array(item)).collect::<Result<Vec<_>, _>>()?;
            let is_allowed = |own: &Array| !own.entries.is_empty() && own.dims()[0] <= MAX_LENGTH;
            let allowed = "a list of 1 to 10,000 numbers, or of rows of one length";
            Array::stacked(rows).filter(is_allowed).ok_or_else(|| value.must_be(allowed))?
        } else {
            let allowed = "a finite number, a list, or a formula in quotes";
            return value.number().map(Array::single).map_err(|_| value.must_be(allowed));
        };
        self.work += array.entries.len();
        if self.work > MOST_NUMBERS {
            return Err(value.error(
                "the parameters are too large: together they may take about 1,000,000 numbers",
            ));
        }
        Ok(array)
    }

    fn formula(&mut self, value: &Value<'_>) -> Result<Array, FileError> {
        let script = script(value)?;
        let mut graph = Graph::default();
        let mut scope = Scope::new(&self.parameters);
        scope.functions = &self.functions.all;
        let excuse = |name: &str| {
            self.names.contains(&name).then(|| format!("`{name}` is read before it is defined. A formula may use only the parameters above it"))
        };
        (scope.no_draws, scope.excuse) = (Some("which belongs in the `draw` of a stage"), &excuse);
        let result =
            graph.run(&script, &mut scope).map_err(|fault| self.functions.locate(value, fault))?;
        let fault = |message: &str| value.error_at(script.ending().0, message);
        let result = result.ok_or_else(|| fault("this must be a formula"))?;
        let array = result.map(|&id| graph.number(id).unwrap_or(f64::NAN));
        self.work += graph.work() / 2;
        match array.entries.iter().find(|number| !number.is_finite()) {
            Some(bad) => Err(fault(&format!("this gives {bad}, but must be finite"))),
            None if array.entries.is_empty() => Err(fault("this is an empty vector")),
            None => Ok(array),
        }
    }
}
