//! One name of a model's `[decision]`.

use mcco_document::Value;
use mcco_optim::Variable;
use mcco_table::FileError;

use crate::observe::check_name;
use crate::parameters::Known;

impl Known<'_> {
    pub fn variable(&mut self, name: &str, value: &Value<'_>) -> Result<Variable, FileError> {
        check_name(name, value)?;
        if self.parameters.contains_key(name) {
            return Err(value.error(format!("`{name}` is both a parameter and a decision")));
        }
        let table = value.is_table().then(|| value.table()).transpose()?;
        if let Some(table) = &table {
            table.allow_only(&["start", "min", "max", "simplex", "integer"])?;
        }
        let start =
            self.array(table.as_ref().map_or(Ok(value), |table| table.required("start"))?)?.entries;
        let key = |key| table.as_ref().and_then(|table| table.get(key));
        let is_whole = key("integer").map(Value::flag).transpose()? == Some(true);
        if key("simplex").map(Value::flag).transpose()? == Some(true) {
            return match key("min").or(key("max")) {
                Some(bound) => Err(bound.error("a simplex has no `min` or `max`")),
                None => Ok(Variable { name: name.into(), start, bounds: None, is_whole }),
            };
        }
        let mut side = |name, open: f64| match key(name)
            .map(|side| Ok::<_, FileError>((side, self.array(side)?.entries)))
            .transpose()?
        {
            Some((_, numbers)) if [1, start.len()].contains(&numbers.len()) => Ok(numbers),
            Some((side, _)) => Err(side
                .must_be(format!("one number, or one for each of the {} of `start`", start.len()))),
            None => Ok(vec![open]),
        };
        let (low, high) = (side("min", f64::NEG_INFINITY)?, side("max", f64::INFINITY)?);
        let bounds: Vec<[f64; 2]> =
            (0..start.len()).map(|i| [low[i % low.len()], high[i % high.len()]]).collect();
        if let Some([low, high]) =
            bounds.iter().find(|[low, high]| is_whole && low <= high && low.ceil() > *high)
        {
            return Err(
                value.error(format!("`{name}` is an integer, but none lies from {low} to {high}"))
            );
        }
        match bounds.iter().find(|[low, high]| low > high) {
            Some([low, high]) => Err(value.error(format!(
                "the min of `{name}` is {low}, but must be at most its max, {high}"
            ))),
            None => Ok(Variable { name: name.into(), start, bounds: Some(bounds), is_whole }),
        }
    }
}
