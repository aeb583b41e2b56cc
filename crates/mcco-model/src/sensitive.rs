//! A model's derivatives in its parameters.

use std::collections::BTreeMap;

use mcco_commands::Vary;
use mcco_engine::{CallError, Columns, ColumnsMut, Nodes, with_scratch};
use mcco_estimate::{Parameter, Transitions};
use mcco_formula::Input;
use mcco_gradient::Sloped;
use mcco_guided::{Features, Knob, Movable, Move, Scored, Sensitive, Variant};
use mcco_simd::{add_products, add_scaled};

use crate::assemble::Assembly;
use crate::compile::Assembled;
use crate::effect::Effect;
use crate::model::FormulaModel;
use crate::nest::{FormulaNest, Jacobian};
use crate::scored;

/// The model with some parameters left as symbols.
struct Nudged {
    nest: FormulaNest,
    parameters: Vec<Parameter>,
}

impl FormulaModel {
    /// The model with these parameters left as symbols.
    fn nudged<'a>(&'a self, names: &'a [&'a str]) -> Result<Assembled<'a>, String> {
        if self.statement.is_lengthened_by(names) {
            return Err("it sets the number of stages".into());
        }
        Assembled::new(&self.statement, names).map_err(|(_, fault)| fault.message)
    }

    fn moved_nest(&self, moves: &[Move<'_>]) -> Result<FormulaNest, String> {
        let mut by_name = BTreeMap::<&str, Vec<f64>>::new();
        for &(name, entry, by) in moves {
            let unmoved = || vec![0.0; self.statement.parameters[name].entries.len()];
            by_name.entry(name).or_insert_with(unmoved)[entry] += by;
        }
        let (names, moves): (Vec<_>, Vec<_>) = by_name.into_iter().unzip();
        let moves = moves.concat();
        let assembled = Assembled::of(Assembly::new(&self.statement, &names).moved_by(&moves));
        assembled.and_then(|own| own.compile(false)).map_err(|(_, fault)| fault.message)
    }
}

fn is_nudge(input: Input) -> bool {
    matches!(input, Input::Nudge(_))
}

impl Vary for FormulaModel {
    fn parameter_names(&self) -> Vec<&str> {
        self.statement.parameter_names()
    }

    fn along_paths(&self, names: &[&str]) -> Result<Box<dyn Sensitive + '_>, String> {
        let assembled = self.nudged(names)?;
        assembled.effect(is_nudge).jump.map_or(Ok(()), Err)?;
        // Without any name it would be the plain model, whose logarithms guided paths may not take.
        let nest = match (names, self.parameter_names().first()) {
            ([], Some(any)) => self.moved_nest(&[(any, 0, 0.0)])?,
            _ => assembled.compile(false).map_err(|(_, fault)| fault.message)?,
        };
        Ok(Box::new(Nudged { nest, parameters: self.statement.parameters_of(names) }))
    }

    fn with_scores(&self, names: &[&str]) -> Option<Box<dyn Sensitive + '_>> {
        let nest = self.nudged(names).ok()?.holding_draws(is_nudge).ok()?.compile(false).ok()?;
        let parameters = self.statement.parameters_of(names);
        scored::is_sound(&nest).then(|| Box::new(Nudged { nest, parameters }) as _)
    }

    fn knob(&self, name: &str) -> Result<Knob, String> {
        let Effect { obstacle, reach, .. } = self.nudged(&[name])?.effect(is_nudge);
        obstacle.map_or(Ok(()), Err)?;
        Ok(Knob { parameter: self.statement.parameters_of(&[name]).remove(0), reach })
    }
}

impl Movable for FormulaModel {
    fn moved(&self, moves: &[Move<'_>]) -> Result<Box<dyn Variant>, String> {
        Ok(Box::new(self.moved_nest(moves)?))
    }
}

/// Runs a program on the columns `kept` and `further`, and adds what it gives to the adjoints of the
/// first and of the parameters.
fn pull_back(
    jacobian: &Jacobian,
    nodes: Nodes<'_>,
    [kept, further]: [Columns<'_>; 2],
    mut states: ColumnsMut<'_>,
    mut parameters: ColumnsMut<'_>,
) -> Result<(), CallError> {
    with_scratch(nodes.rows(), kept.width() + further.width(), |mut both| {
        let (left, right) = both.as_mut_slice().split_at_mut(kept.as_slice().len());
        left.copy_from_slice(kept.as_slice());
        right.copy_from_slice(further.as_slice());
        let nodes = Nodes::new(nodes.stage, both.view(), nodes.inner, nodes.decision);
        jacobian.run(nodes, 0, |_, adjoints| {
            for (&[_, input], adjoints) in jacobian.places.iter().zip(adjoints.iter()) {
                match input.checked_sub(kept.width()) {
                    Some(entry) => add_scaled(parameters.column(entry), 1.0, adjoints),
                    None => add_scaled(states.column(input), 1.0, adjoints),
                }
            }
        })
    })
}

impl Sensitive for Nudged {
    fn problem(&self) -> &dyn Sloped {
        &self.nest
    }

    fn features(&self) -> Option<&dyn Features> {
        Some(&self.nest)
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.parameters.clone()
    }

    fn scores(&self, stage: usize) -> Vec<Scored> {
        let kept =
            stage.checked_sub(1).map_or(0, |own| self.nest.stages[own].integrand.state.len());
        let scored = |&input: &usize| {
            input.checked_sub(kept).map_or(Scored::Parent(input), Scored::Parameter)
        };
        self.nest.stages[stage].sampler.scores.iter().map(scored).collect()
    }

    fn hand_down(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        mut inner: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let jacobian = &self.nest.stages[nodes.stage].integrand.in_inner;
        jacobian.run(nodes, weights.width(), |_, slopes| {
            for (&[output, input], slopes) in jacobian.places.iter().zip(slopes.iter()) {
                add_products(inner.column(input), weights.column(output), slopes);
            }
        })
    }

    fn pull_back_value(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        states: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let own = &self.nest.stages[nodes.stage].integrand;
        let kept = nodes.states.split(own.state.len()).0;
        pull_back(&own.pull_back, nodes, [kept, weights], states, parameters)
    }

    fn pull_back_draw(
        &self,
        draws: Transitions<'_>,
        decision: &[f64],
        parents: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let kept = |stage: usize| self.nest.stages[stage].integrand.state.len();
        let columns = [
            draws.parents.split(draws.stage.checked_sub(1).map_or(0, kept)).0,
            draws.states.split(kept(draws.stage)).1,
        ];
        let nodes = Nodes::new(draws.stage, draws.parents, draws.adjoints, decision);
        let jacobian = &self.nest.stages[draws.stage].sampler.pull_back;
        pull_back(jacobian, nodes, columns, parents, parameters)
    }
}
