//! A model's `subject_to`: comparisons between formulas of its decision and its parameters.

use std::sync::Arc;

use mcco_document::Value;
use mcco_engine::{Columns, ColumnsMut};
use mcco_formula::{Arguments, Chance, Graph, Input, Motion, Program, Scope};
use mcco_optim::{Constraint, Decision, MAX_CONSTRAINTS, Region, Row};
use mcco_oracle::excerpt;
use mcco_table::FileError;

use crate::functions::{Functions, script};

#[derive(Default)]
pub(crate) struct Constraints {
    all: Vec<Constraint>,
    /// It writes the value of each, and then the slopes at these places.
    program: Arc<(Program, Vec<[usize; 2]>)>,
}

impl Constraints {
    /// `scope` has the parameters and the functions.
    pub fn read(
        listed: &Value<'_>,
        decision: &Decision,
        mut scope: Scope<'_>,
        functions: &Functions<'_>,
    ) -> Result<Self, FileError> {
        let mut graph = Graph::default();
        let places = decision.places();
        scope.symbols.extend(
            places.map(|(own, place)| (own.name.clone(), graph.inputs(Input::Decision, place))),
        );
        scope.no_draws = Some("but a constraint may read only the decision and the parameters");
        let (mut all, mut outputs) = (Vec::new(), Vec::new());
        let stated = if listed.is_list() {
            listed.list(|own| Ok(own.clone()))?
        } else {
            vec![listed.clone()]
        };
        for value in stated {
            let (text, script) = (value.text()?, script(&value)?);
            let fault = |message: &str| value.error_at(script.ending().0, message);
            let (sign, difference) = script.as_difference().ok_or_else(|| {
                fault("a constraint must be one comparison by <=, >= or ==. Write a range as two constraints")
            })?;
            let sides =
                graph.run(&difference, &mut scope).map_err(|own| functions.locate(&value, own))?;
            let sides = sides.map(|own| own.entries).unwrap_or_default();
            scope.names.clear();
            if let Some(what) = graph.trace(&sides, |_| Motion::of_input(true)).jump {
                let cause =
                    format!("a constraint must be continuous, but the decision moves {what}");
                return Err(fault(&cause));
            }
            if all.len() + sides.len() > MAX_CONSTRAINTS {
                return Err(fault(&format!(
                    "this makes {} constraints, but at most 1,000 are allowed. Use `min` and `max` for bounds",
                    all.len() + sides.len()
                )));
            }
            let limits = [
                if sign == "<=" { f64::NEG_INFINITY } else { 0.0 },
                if sign == ">=" { f64::INFINITY } else { 0.0 },
            ];
            let words = Vec::from_iter(text.split_whitespace()).join(" ");
            let words = if words.len() > 200 { excerpt(&words) } else { words };
            let name = |entry| {
                if sides.len() == 1 { words.clone() } else { format!("({words})[{entry}]") }
            };
            all.extend((0..sides.len()).map(|entry| Constraint { name: name(entry), limits }));
            outputs.extend(sides);
        }
        let wanted = |input| if let Input::Decision(entry) = input { Some(entry) } else { None };
        let excess =
            || listed.error("the constraints have too many slopes: about 1,000,000 are allowed");
        let (places, slopes): (_, Vec<_>) =
            graph.slopes(&outputs, wanted).ok_or_else(excess)?.into_iter().unzip();
        outputs.extend(slopes);
        Ok(Self {
            all,
            program: Arc::new((Program::compile(&graph, &outputs, |entry| entry), places)),
        })
    }

    pub fn add_to(&self, region: &mut Region) {
        let (count, shared) = (self.all.len(), self.program.clone());
        region.constrain(self.all.clone(), move |x| {
            let (program, places) = &*shared;
            let mut arguments = Arguments::of(Columns::empty(1));
            arguments.decision = x;
            let mut numbers = vec![0.0; count + places.len()];
            let out = ColumnsMut::new(&mut numbers, 1, count + places.len());
            // An argument out of range only means that the decision is outside the domain.
            if program.run(arguments, Chance::None, out).is_err() {
                numbers.fill(f64::NAN);
            }
            let row = |&value: &f64| Row { value, slopes: vec![0.0; x.len()] };
            let mut rows = Vec::from_iter(numbers[..count].iter().map(row));
            for (&[row, entry], slope) in places.iter().zip(&numbers[count..]) {
                rows[row].slopes[entry] = *slope;
            }
            Ok(rows)
        });
    }
}
