//! Reads a file of the kind `model`.

use std::collections::BTreeMap;

use mcco_commands::Runnable;
use mcco_document::{Table, Value};

use mcco_formula::{Array, Fault, Graph, MAX_LENGTH, Scope};
use mcco_optim::{Decision, Variable};
use mcco_oracle::unknown_name;
use mcco_table::FileError;

use crate::functions::{Functions, script};
use crate::model::FormulaModel;
use crate::observe;
use crate::observe::check_name;
use crate::stages::Stages;
use crate::statement::{Block, Definition, Part, Statement};

/// The most numbers of all parameters together.
const MOST_NUMBERS: usize = 4_000_000;

pub(crate) const MISPLACED_TERMINAL: &str =
    "`terminal` has no effect here. Move it to the top of the file, above the first table";

/// The parameters so far, and the names of all.
#[derive(Default)]
pub(crate) struct Known<'a> {
    parameters: BTreeMap<String, Array>,
    names: Vec<&'a str>,
    functions: Functions<'a>,
    work: usize,
}

/// The problem, and a label that says what it is, whatever its spelling.
pub fn read(table: &Table<'_>) -> Result<(Box<dyn Runnable>, String), FileError> {
    table.allow_only(&[
        "kind",
        "data",
        "parameters",
        "functions",
        "decision",
        "terminal",
        "stage",
    ])?;
    let named = |key| Ok::<_, FileError>(table.optional(key, Value::named)?.unwrap_or_default());
    let (parameters, variables) = (named("parameters")?, named("decision")?);
    let names = parameters.iter().map(|(name, _)| *name).collect();
    let mut known = Known { names, functions: Functions::read(table)?, ..Known::default() };
    for (name, value) in &parameters {
        check_name(name, value)?;
        let array = known.array(value)?;
        known.parameters.insert((*name).into(), array);
    }
    let decision = variables.iter().map(|(name, value)| known.variable(name, value));
    let decision = Decision(decision.collect::<Result<_, _>>()?);
    if let (len @ MAX_LENGTH.., Some((_, value))) =
        (decision.start().len().saturating_sub(1), variables.last())
    {
        let cause = format!("the decision has {} entries, but at most 10,000 are allowed", len + 1);
        return Err(value.error(cause));
    }
    let stated = table.get("terminal");
    let terminal = stated.map_or(Ok(Array::single(0.0)), |value| known.array(value))?;
    let listed = table.required("stage")?;
    let mut stages = Stages::default();
    stages.add(listed, &mut known, 0)?;
    let Stages { tables, blocks, order, repeats } = stages;
    // TOML puts a key into the table above it, where nothing would read this one.
    let is_read = |block: &Block| {
        [&block.draw, &block.value]
            .iter()
            .any(|script| script.canonical().split([' ', ';']).any(|word| word == "terminal"))
    };
    if let Some((_, value)) =
        parameters.iter().chain(&variables).find(|(name, _)| *name == "terminal")
        && stated.is_none()
        && !blocks.iter().any(is_read)
    {
        return Err(value.error(MISPLACED_TERMINAL));
    }
    let data = observe::columns(table, &tables, (&blocks, &order))?;
    let definitions = parameters.iter().map(|(name, own)| Ok(((*name).into(), definition(own)?)));
    let definitions = definitions.collect::<Result<_, FileError>>()?;
    let stated_terminal = stated.map_or(Ok(Definition::Numbers(terminal.clone())), definition)?;
    let Known { parameters, functions, .. } = known;
    let statement = Statement {
        parameters,
        definitions,
        decision,
        terminal: stated_terminal,
        functions: functions.all.clone(),
        data,
        blocks,
        order,
        repeats,
    };
    let label = label(&statement, &terminal) + &table.source.attachments.meaning.borrow();
    let locate = |(part, fault): (Part, Fault)| {
        let (block, key) = match part {
            Part::Draw(block) => (block, "draw"),
            Part::Value(block) => (block, "value"),
        };
        match tables[block].get(key).filter(|value| value.is_text()) {
            Some(value) => functions.locate(value, fault),
            None => listed.error(fault),
        }
    };
    Ok((Box::new(FormulaModel::new(statement).map_err(locate)?), label))
}

/// The value that setting `name` replaces, or why there is none.
pub fn parameter_to_set<'a>(
    table: &Table<'a>,
    name: &str,
) -> Result<Result<Value<'a>, String>, FileError> {
    let named = |key| table.optional(key, Value::named).map(Option::unwrap_or_default);
    let parameters = named("parameters")?;
    if named("decision")?.iter().any(|(own, _)| *own == name) {
        return Ok(Err(format!("`{name}` is a decision. Give its value with the option `at`")));
    }
    let names = Vec::from_iter(parameters.iter().map(|(name, _)| *name));
    let found = parameters.iter().find(|(own, _)| *own == name).map(|(_, value)| value);
    let found = found.or(table.get("data").filter(|_| name == "data")).cloned();
    Ok(found.ok_or_else(|| format!("the parameter {}", unknown_name(name, &names))))
}

/// Names keep their case here, unlike in other kinds.
fn label(
    Statement { parameters, decision, functions, blocks, order, .. }: &Statement,
    terminal: &Array,
) -> String {
    let numbers =
        |numbers: &[f64]| numbers.iter().map(|number| format!("{number:e},")).collect::<String>();
    let parameters = parameters.iter().map(|(name, array)| {
        let columns = array.dims().get(1).filter(|&&len| len > 1);
        format!("{name}/{}={}", columns.unwrap_or(&0), numbers(&array.entries))
    });
    let decision = decision.0.iter().map(|own| format!("decide {}/{};", own.name, own.start.len()));
    let blocks = order.chunk_by(|a, b| a == b).map(|alike| {
        let Block { draw, value, .. } = &blocks[alike[0]];
        format!("{{{}|{}|{}}}", alike.len(), draw.canonical(), value.canonical())
    });
    let functions = functions.iter().map(|own| own.canonical());
    parameters
        .chain(decision)
        .chain(functions)
        .chain(blocks)
        .chain([numbers(&terminal.entries)])
        .collect()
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

    fn variable(&mut self, name: &str, value: &Value<'_>) -> Result<Variable, FileError> {
        check_name(name, value)?;
        if self.parameters.contains_key(name) {
            return Err(value.error(format!("`{name}` is both a parameter and a decision")));
        }
        let table = value.is_table().then(|| value.table()).transpose()?;
        if let Some(table) = &table {
            table.allow_only(&["start", "min", "max", "simplex"])?;
        }
        let start =
            self.array(table.as_ref().map_or(Ok(value), |table| table.required("start"))?)?.entries;
        let key = |key| table.as_ref().and_then(|table| table.get(key));
        if key("simplex").map(Value::flag).transpose()? == Some(true) {
            return match key("min").or(key("max")) {
                Some(bound) => Err(bound.error("a simplex has no `min` or `max`")),
                None => Ok(Variable { name: name.into(), start, bounds: None }),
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
        match bounds.iter().find(|[low, high]| low > high) {
            Some([low, high]) => Err(value.error(format!(
                "the min of `{name}` is {low}, but must be at most its max, {high}"
            ))),
            None => Ok(Variable { name: name.into(), start, bounds: Some(bounds) }),
        }
    }
}
