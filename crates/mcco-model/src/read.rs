//! Reads a file of the kind `model`.

use crate::staged::{self, StagedModel};
use mcco_commands::Runnable;
use mcco_document::{Table, Value};

use mcco_formula::{Array, Fault, MAX_LENGTH, Scope};
use mcco_optim::Decision;
use mcco_oracle::unknown_name;
use mcco_table::FileError;

use crate::constraints::Constraints;
use crate::functions::{Functions, script};
use crate::model::FormulaModel;
use crate::observe::check_name;
use crate::parameters::{Known, definition};
use crate::stages::{Stages, misplaced};
use crate::statement::{Block, Definition, Part, Statement};
use crate::{hidden, observe};

const GOALS: &[(&str, bool)] =
    &[("minimize", false), ("maximize", true), ("minimise", false), ("maximise", true)];

/// The problem, and a label that says what it is, whatever its spelling.
pub fn read(table: &Table<'_>) -> Result<(Box<dyn Runnable>, String), FileError> {
    table.allow_only(&[
        "kind",
        "data",
        "parameters",
        "functions",
        "decision",
        "terminal",
        "goal",
        "subject_to",
        "stage",
    ])?;
    let named = |key| Ok::<_, FileError>(table.optional(key, Value::named)?.unwrap_or_default());
    let (parameters, variables) = (named("parameters")?, named("decision")?);
    let names = parameters.iter().map(|(name, _)| *name).collect();
    let mut known = Known { names, functions: Functions::read(table)?, ..Known::default() };
    for (name, value) in parameters.iter().chain(&variables) {
        // Both are legal names for numbers.
        let is_goal = *name == "goal" && value.choice(GOALS).is_ok();
        let compares =
            |own: &Value<'_>| Ok(own.is_text() && script(own)?.as_difference().is_some());
        let is_constraint = || {
            compares(value).unwrap_or(false)
                || value.list(compares).is_ok_and(|own| own.contains(&true))
        };
        if is_goal || (*name == "subject_to" && is_constraint()) {
            return Err(misplaced(name, value));
        }
    }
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
    let Stages { tables, blocks, order, repeats, endless } = stages;
    // A parameter may have this name, if something reads it.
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
        return Err(misplaced("terminal", value));
    }
    let data = observe::columns(table, &tables, (&blocks, &order))?;
    let definitions = parameters.iter().map(|(name, own)| Ok(((*name).into(), definition(own)?)));
    let definitions = definitions.collect::<Result<_, FileError>>()?;
    let stated_terminal = stated.map_or(Ok(Definition::Numbers(terminal.clone())), definition)?;
    let Known { parameters, functions, .. } = known;
    let constraints = table.optional("subject_to", |listed| {
        let mut scope = Scope::new(&parameters);
        scope.functions = &functions.all;
        Constraints::read(listed, &decision, scope, &functions)
    })?;
    let statement = Statement {
        parameters,
        definitions,
        decision,
        maximizes: table.optional("goal", |own| own.choice(GOALS))?.unwrap_or_default(),
        constraints: constraints.unwrap_or_default(),
        terminal: stated_terminal,
        functions: functions.all.clone(),
        data,
        blocks,
        order,
        repeats,
        endless,
    };
    let label = label(&statement, &terminal) + &table.source.attachments.meaning.borrow();
    let locate = |(part, fault): (Part, Fault)| {
        let value = match part {
            Part::Draw(block) => tables[block].get("draw").filter(|own| own.is_text()).cloned(),
            Part::Value(block) => tables[block].get("value").filter(|own| own.is_text()).cloned(),
            Part::Features(block) => {
                tables[block].get("features").filter(|own| own.is_text()).cloned()
            }
            Part::Update(block) => tables[block].get("update").cloned(),
            Part::Unknown(block, place, key) => staged::stated(&tables[block], place, key),
        };
        match value {
            Some(value)
                if matches!(part, Part::Unknown(..))
                    && (!value.is_text() || fault.span.is_empty()) =>
            {
                value.error(fault.message)
            }
            Some(value) if value.is_text() => functions.locate(&value, fault),
            _ => listed.error(fault),
        }
    };
    if let Some(update) =
        tables.iter().find_map(|own| own.get("update")).filter(|_| !statement.has_choices())
    {
        return Err(update.error("`update` runs after a choice, but no stage has `maximize` or `minimize`. Move its lines into `draw`"));
    }
    hidden::check(&statement, &tables)?;
    if let Some(nest) = FormulaModel::nest(&statement).map_err(locate)? {
        return Ok((Box::new(FormulaModel::new(statement, nest)), label));
    }
    if let Some(data) = table.get("data") {
        return Err(data.error("a model with choices, other summaries than the mean or no end needs fresh draws, so it cannot have `data`"));
    }
    if let Some(listed) =
        tables.iter().find_map(|own| own.get("hidden")).filter(|_| statement.is_by_paths())
    {
        return Err(listed.error("a model with `maximize` or `minimize`, other summaries than the mean or no end cannot have `hidden` names. Write a choice among a few actions as `max(inner)`, with an entry for each"));
    }
    Ok((Box::new(StagedModel::new(statement).map_err(locate)?), label))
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
    Statement { parameters, decision, functions, blocks, order, endless, .. }: &Statement,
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
        let block @ Block { draw, value, .. } = &blocks[alike[0]];
        format!(
            "{{{}|{}|{}{}}}",
            alike.len(),
            draw.canonical(),
            value.canonical(),
            block.canonical_choice()
        )
    });
    let functions = functions.iter().map(|own| own.canonical());
    parameters
        .chain(decision)
        .chain(functions)
        .chain(blocks)
        .chain([numbers(&terminal.entries)])
        .chain(endless.map(|first| format!("endless from {first}")))
        .collect()
}
