//! Reads a file of the kind `model`.

use std::collections::BTreeMap;

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_engine::check;
use mcco_formula::{Array, Fault, Graph, MAX_LENGTH, Scope, Script};
use mcco_optim::{Decision, Variable};
use mcco_oracle::{excerpt, unknown_name};
use mcco_table::FileError;

use crate::model::FormulaModel;
use crate::observe;
use crate::observe::check_name;
use crate::statement::{Block, Definition, Part, Statement};

/// The most numbers of all parameters together.
const MOST_NUMBERS: usize = 4_000_000;

const MISPLACED_TERMINAL: &str =
    "`terminal` has no effect here. Move it to the top of the file, above the first table";

/// The parameters so far, and the names of all.
#[derive(Default)]
struct Known<'a> {
    parameters: BTreeMap<String, Array>,
    names: Vec<&'a str>,
    work: usize,
}

/// The problem, and a label that says what it is, whatever its spelling.
pub fn read(table: &Table<'_>) -> Result<(Box<dyn Runnable>, String), FileError> {
    table.allow_only(&["kind", "data", "parameters", "decision", "terminal", "stage"])?;
    let named = |key| Ok::<_, FileError>(table.optional(key, Value::named)?.unwrap_or_default());
    let (parameters, variables) = (named("parameters")?, named("decision")?);
    let mut known =
        Known { names: parameters.iter().map(|(name, _)| *name).collect(), ..Known::default() };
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
    let terminal = stated.map_or(Ok(Array::from_iter([0.0])), |value| known.array(value))?;
    let listed = table.required("stage")?;
    let stages =
        if listed.is_table() { vec![listed.table()?] } else { listed.list(Value::table)? };
    let mut room = check::MAX_STAGES;
    let blocks =
        stages.iter().map(|stage| known.block(stage, &mut room)).collect::<Result<Vec<_>, _>>()?;
    if blocks.is_empty() {
        return Err(listed.must_be("at least one [[stage]]"));
    }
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
    let data = observe::columns(table, &stages, &blocks)?;
    let definitions = parameters.iter().map(|(name, own)| Ok(((*name).into(), definition(own)?)));
    let definitions = definitions.collect::<Result<_, FileError>>()?;
    let stated_terminal = stated.map_or(Ok(Definition::Numbers(terminal.clone())), definition)?;
    let parameters = known.parameters;
    let statement =
        Statement { parameters, definitions, decision, terminal: stated_terminal, data, blocks };
    let label = label(&statement, &terminal) + &table.source.attachments.meaning.borrow();
    let locate = |(part, fault): (Part, Fault)| {
        let (block, key) = match part {
            Part::Draw(block) => (block, "draw"),
            Part::Value(block) => (block, "value"),
        };
        match stages[block].get(key).filter(|value| value.is_text()) {
            Some(value) => located(value, fault),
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

fn located(value: &Value<'_>, Fault { span, message, .. }: Fault) -> FileError {
    value.error_at(span, &message)
}

/// Names keep their case here, unlike in other kinds.
fn label(Statement { parameters, decision, blocks, .. }: &Statement, terminal: &Array) -> String {
    let numbers =
        |numbers: &[f64]| numbers.iter().map(|number| format!("{number:e},")).collect::<String>();
    let parameters = parameters.iter().map(|(name, array)| {
        format!("{name}/{}={}", array.columns.unwrap_or(0), numbers(&array.entries))
    });
    let decision = decision.0.iter().map(|own| format!("decide {}/{};", own.name, own.start.len()));
    let blocks = blocks.iter().map(|block| {
        format!("{{{}|{}|{}}}", block.repeat, block.draw.canonical(), block.value.canonical())
    });
    parameters.chain(decision).chain(blocks).chain([numbers(&terminal.entries)]).collect()
}

fn script(value: &Value<'_>) -> Result<Script, FileError> {
    let text = if value.is_text() {
        value.text()?.into()
    } else {
        format!("{:e}", value.number().map_err(|_| value.must_be("formulas in quotes"))?)
    };
    Script::parse(&text).map_err(|fault| located(value, fault))
}

/// For a value that [`Known::array`] has accepted.
fn definition(value: &Value<'_>) -> Result<Definition, FileError> {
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
    fn array(&mut self, value: &Value<'_>) -> Result<Array, FileError> {
        let array = if value.is_text() {
            self.formula(value)?
        } else if value.is_list() {
            let items = value.list(|item| Ok(item.clone()))?;
            let rows = items.iter().map(|item| self.array(item)).collect::<Result<Vec<_>, _>>()?;
            let len = rows.first().map_or(0, |row| row.entries.len());
            if len == 0
                || rows.len() > MAX_LENGTH
                || rows.iter().any(|row| row.entries.len() != len || row.columns.is_some())
            {
                return Err(
                    value.must_be("a list of 1 to 10,000 numbers, or of rows of one length")
                );
            }
            Array::from_iter(rows.into_iter().flat_map(|row| row.entries))
                .with_columns((len > 1).then_some(len))
        } else {
            return Ok(Array::from_iter([value.number().map_err(|_| {
                value.must_be("a finite number, a list, or a formula in quotes")
            })?]));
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
        let excuse = |name: &str| {
            self.names.contains(&name).then(|| format!("`{name}` is read before it is defined. A formula may use only the parameters above it"))
        };
        (scope.no_draws, scope.excuse) = (Some("which belongs in the `draw` of a stage"), &excuse);
        let result = graph.run(&script, &mut scope).map_err(|fault| located(value, fault))?;
        let fault = |message: &str| value.error_at(script.ending().0, message);
        let result = result.ok_or_else(|| fault("this must be a formula"))?;
        let array =
            Array::from_iter(result.entries.iter().map(|&id| graph.number(id).unwrap_or(f64::NAN)))
                .with_columns(result.columns);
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

    /// `room` is the number of stages that are still allowed.
    fn block(&mut self, stage: &Table<'_>, room: &mut usize) -> Result<Block, FileError> {
        if let Some(terminal) = stage.get("terminal") {
            return Err(terminal.error(MISPLACED_TERMINAL));
        }
        stage.allow_only(&["draw", "observe", "value", "repeat"])?;
        let value = stage.required("value")?;
        let repeat = stage.get("repeat");
        let count =
            repeat.map_or(Ok(vec![1.0]), |repeat| self.array(repeat).map(|array| array.entries))?;
        // A count such as 0.3 / 0.1 may miss a whole number by its rounding.
        let is_allowed = |count: f64| {
            (count - count.round()).abs() < 1e-9 && (0.5..*room as f64 + 0.5).contains(&count)
        };
        let repeat = match count[..] {
            [count] if is_allowed(count) => count.round() as usize,
            _ => return Err(repeat.unwrap_or(value).error(format!("repeat is {}, but must be a whole number from 1 to {room}, for at most {} stages in all", excerpt(format!("{count:?}").trim_matches(['[', ']'])), check::MAX_STAGES))),
        };
        *room -= repeat;
        let draw = stage
            .get("draw")
            .map_or_else(|| Script::parse("").map_err(|fault| value.error(fault)), script)?;
        Ok(Block {
            draw,
            value: script(value)?,
            repeat,
            observed: observe::names(stage)?,
            stated_repeat: stage.optional("repeat", definition)?,
        })
    }
}
