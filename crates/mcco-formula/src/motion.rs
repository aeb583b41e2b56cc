//! What some inputs move, and whether slopes or differences can follow that.

use crate::graph::Node;
use crate::ops::{Binary, Law, Op};
use crate::{Graph, Id, Input};

/// How a number answers to the inputs that are moved, on fixed noise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Motion {
    /// Whether it depends on them at all.
    pub moves: bool,
    /// Whether it does so gradually, and not only by jumps.
    slides: bool,
    /// Whether a continuous draw moves it gradually, which smooths its jumps in the mean.
    is_diffuse: bool,
    /// Whether it is made of inner values, which are only estimated.
    is_estimated: bool,
}

impl Motion {
    /// That of an input which is itself moved, or else stays put.
    pub fn of_input(is_moved: bool) -> Self {
        Self { moves: is_moved, slides: is_moved, ..Self::default() }
    }

    /// That of the mean of such a number.
    #[must_use]
    pub fn averaged(self) -> Self {
        Self { is_estimated: true, ..Self::of_input(self.moves) }
    }

    fn or(self, other: Self) -> Self {
        Self {
            moves: self.moves | other.moves,
            slides: self.slides | other.slides,
            is_diffuse: self.is_diffuse | other.is_diffuse,
            is_estimated: self.is_estimated | other.is_estimated,
        }
    }
}

/// What was found in some formulas. The words follow "it moves".
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Traced {
    /// One for each output.
    pub outputs: Vec<Motion>,
    /// The first thing that slopes cannot see.
    pub jump: Option<&'static str>,
    /// The first that differences cannot follow either.
    pub obstacle: Option<&'static str>,
}

impl Graph {
    /// Follows the motion of each input to the `outputs`.
    pub fn trace(&self, outputs: &[Id], of_input: impl Fn(Input) -> Motion) -> Traced {
        let mut traced = Traced::default();
        let mut motions = vec![Motion::default(); self.nodes.len()];
        // A comparison counts where it is used, since it may only pick the larger of its sides.
        let mut compared: Vec<Option<Motion>> = vec![None; self.nodes.len()];
        for (index, is_needed) in self.needed(outputs).into_iter().enumerate() {
            let (op, arguments) = match &self.nodes[index] {
                Node::Apply(op, arguments) if is_needed => (*op, arguments),
                Node::Input(input) if is_needed => {
                    motions[index] = of_input(*input);
                    continue;
                }
                _ => continue,
            };
            let joint = |ids: &[Id]| {
                ids.iter().map(|id| motions[id.index()]).fold(Motion::default(), Motion::or)
            };
            if let Some(fixed) = self.held.get(&Id(index as u32)) {
                traced.note_law(joint(fixed), "the range of a draw");
                arguments
                    .iter()
                    .filter_map(|id| compared[id.index()])
                    .for_each(|sides| traced.note(sides, COMPARISON));
                continue;
            }
            if self.is_extremum(op, arguments) {
                motions[index] = joint(arguments);
                continue;
            }
            for sides in arguments.iter().filter_map(|id| compared[id.index()]) {
                traced.note(sides, COMPARISON);
            }
            let all = joint(arguments);
            let stepped = Motion { slides: false, is_diffuse: false, ..all };
            motions[index] = match op {
                Op::Binary(Binary::Less | Binary::LessEqual) => {
                    compared[index] = Some(all);
                    stepped
                }
                Op::Where | Op::Pick(_) => {
                    traced.note(joint(&arguments[..1]), "the jump of a choice or an index");
                    stepped.or(joint(&arguments[1..]))
                }
                Op::Draw(law @ (Law::Binomial | Law::Poisson | Law::Categorical), _) => {
                    traced.note_law(all, "the probabilities of a discrete draw");
                    if law == Law::Binomial {
                        traced.note(joint(&arguments[..1]), "a number of trials");
                    }
                    stepped
                }
                Op::Draw(..) => {
                    traced.note_law(all, "the shape of a draw");
                    Motion { is_diffuse: true, ..all }
                }
                _ => {
                    op.jump().into_iter().for_each(|jump| traced.note(all, jump));
                    if op.jump().is_none() || op == Op::Binary(Binary::Mod) { all } else { stepped }
                }
            };
        }
        for sides in outputs.iter().filter_map(|id| compared[id.index()]) {
            traced.note(sides, COMPARISON);
        }
        traced.outputs = outputs.iter().map(|id| motions[id.index()]).collect();
        traced
    }

    /// Whether it is a `max` or a `min` that is written with `where`.
    fn is_extremum(&self, op: Op, arguments: &[Id]) -> bool {
        let (Op::Where, &[test, yes, no]) = (op, arguments) else { return false };
        [Binary::Less, Binary::LessEqual]
            .into_iter()
            .filter_map(|sign| self.arguments_of(test, Op::Binary(sign)))
            .any(|sides| sides == [yes, no] || sides == [no, yes])
    }
}

const COMPARISON: &str = "the jump of a comparison";

impl Traced {
    /// Notes a jump whose place depends on the `deciding` numbers.
    fn note(&mut self, deciding: Motion, what: &'static str) {
        self.note_law(deciding, what);
        let obstacle = match deciding {
            Motion { moves: true, is_estimated: true, .. } => "a jump in `inner`",
            Motion { slides: true, is_diffuse: false, .. } => {
                "a jump that no continuous draw smooths"
            }
            _ => return,
        };
        self.obstacle.get_or_insert(obstacle);
    }

    fn note_law(&mut self, arguments: Motion, what: &'static str) {
        self.jump = self.jump.or(arguments.moves.then_some(what));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Scope, Script};

    #[test]
    fn a_jump_is_an_obstacle_unless_a_continuous_draw_smooths_it() {
        for (text, has_jump, has_obstacle) in [
            ("max(p * normal(), 0) + (normal() > 0)", false, false),
            ("where(p > inner, p, inner)", false, false),
            ("normal() > p", true, false),
            ("floor(p * exponential()) > 2", true, false),
            ("(bernoulli(p) + poisson(p)) > 1", true, false),
            ("gamma(p)", true, false),
            ("poisson(3) > p", true, true),
            ("(normal() > 0) > p", true, true),
            ("binomial(p, 0.5)", true, true),
            ("where(p > inner, 1, inner)", true, true),
            ("where(p > inner, p, inner) + (p > inner)", true, true),
        ] {
            let (mut graph, parameters) = (Graph::default(), Default::default());
            let mut scope = Scope::new(&parameters);
            scope.no_draws = None;
            scope.built_in.insert("inner", graph.inputs(Input::Inner, 0..1));
            scope.names.insert("p".into(), graph.inputs(Input::Nudge, 0..1));
            let value = graph.run(&Script::parse(text).unwrap(), &mut scope).unwrap().unwrap();
            let Traced { jump, obstacle, .. } = graph.trace(&value.entries, |input| match input {
                Input::Inner(_) => Motion::default().averaged(),
                _ => Motion::of_input(true),
            });
            assert_eq!((jump.is_some(), obstacle.is_some()), (has_jump, has_obstacle), "{text}");
        }
    }
}
