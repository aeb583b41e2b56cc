//! What a parameter or a decision does to a model's stages.

use std::rc::Rc;

use mcco_formula::{Motion, Script, Traced};
use mcco_oracle::excerpt;

use crate::statement::Part;

/// How each entry of a state moves.
pub(crate) type Motions = Rc<Vec<Motion>>;

#[derive(Default)]
pub(crate) struct Effect {
    pub states: Vec<Motions>,
    /// Why a derivative along paths would be wrong, if it would.
    pub jump: Option<String>,
    /// Why differences would be too.
    pub obstacle: Option<String>,
    /// The index of the last stage that reads it. The inner values from there on do not depend on it.
    pub reach: usize,
}

impl Effect {
    pub fn moves_states(&self) -> bool {
        self.states.iter().any(|state| state.iter().any(|own| own.moves))
    }

    /// Takes in what was traced in one part of a stage, and whether that reads it.
    pub fn note(
        &mut self,
        (traced, is_read): &(Traced, bool),
        stage: usize,
        part: Part,
        script: Option<&Script>,
    ) {
        let number = stage + 1;
        if let (None, Some(what)) = (&self.jump, traced.jump) {
            self.jump = Some(format!(
                "it moves {what} in stage {number}, which a derivative along paths would miss"
            ));
        }
        if let (None, Some(what)) = (&self.obstacle, traced.obstacle) {
            let words = Vec::from_iter(script.iter().flat_map(|own| own.text().split_whitespace()));
            let formula = excerpt(&words.join(" "));
            self.obstacle = Some(format!(
                "it moves {what}, in the {} of stage {number}: `{formula}`",
                part.place()
            ));
        }
        if *is_read {
            self.reach = self.reach.max(stage);
        }
    }
}
