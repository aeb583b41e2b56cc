//! One sweep down a guided path and one back up give its derivatives in all parameters.

use mcco_engine::{
    Batch, CallError, Calls, Columns, ColumnsMut, Error, Nodes, Walker, check_finite,
};
use mcco_estimate::Transitions;
use mcco_simd::add_scaled;

use super::scores::{Scoring, Step};
use super::{Scored, Sensitive};
use crate::{Features, Guide};

/// The walker's latest paths, which hang from these `parents` at `stage`.
pub(crate) fn latest_paths<'a>(
    walker: &'a Walker<'_>,
    stage: usize,
    parents: Columns<'a>,
) -> Vec<Step<'a>> {
    let root = (stage > 0).then_some((parents, &[][..]));
    let below = walker.path().map(|member| (member.states.view(), &member.weights[..]));
    root.into_iter().chain(below).take(walker.calls().problem.stages()).collect()
}

/// Each stage's fitted inner values, and the derivatives of the first stage's value in its own.
pub(crate) fn descend(
    path: &[Step<'_>],
    (guide, features): (&Guide, &dyn Features),
    calls: Calls<'_>,
    hand_down: impl Fn(Nodes<'_>, Columns<'_>, ColumnsMut<'_>) -> Result<(), CallError>,
) -> Result<Vec<[Batch; 2]>, Error> {
    let rows = path[0].0.rows();
    let mut stages: Vec<[Batch; 2]> = Vec::new();
    let mut weights = Batch::repeated(&[1.0], rows);
    for (stage, (&(states, _), fit)) in path.iter().zip(&guide.stages).enumerate() {
        let fitted = fit.within_domain(features, calls, stage, states)?;
        let mut next = Batch::zeros(rows, fitted.view().width());
        let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
        hand_down(nodes, weights.view(), next.view_mut()).map_err(Error::call(stage))?;
        let summary = calls.problem.summary(stage);
        if !summary.is_linear() {
            let children = calls.values(stage + 1, path[stage + 1].0, Columns::empty(rows))?;
            let pairs = children.view().as_slice().iter().zip(fitted.view().as_slice());
            for (weight, (&child, &whole)) in next.view_mut().as_mut_slice().iter_mut().zip(pairs) {
                *weight *= summary.influence(child, whole);
            }
        }
        stages.push([fitted, std::mem::replace(&mut weights, next)]);
    }
    stages.push([Columns::empty(rows).into(), weights]);
    Ok(stages)
}

/// The chain rule, with the slopes of the integrands held at a fit.
#[derive(Clone, Copy)]
pub(crate) struct Backward<'a> {
    pub guide: &'a Guide,
    pub features: &'a dyn Features,
    pub source: &'a dyn Sensitive,
}

impl Backward<'_> {
    /// Writes each path's derivatives in the parameters.
    pub fn sweep(
        &self,
        path: &[Step<'_>],
        calls: Calls<'_>,
        mut scoring: Option<Scoring<'_, '_>>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let rows = out.rows();
        let mut adjoints = Batch::zeros(rows, calls.state_dim(calls.last_stage()));
        out.as_mut_slice().fill(0.0);
        let stages = descend(path, (self.guide, self.features), calls, |nodes, weights, inner| {
            self.source.hand_down(nodes, weights, inner)
        })?;
        let first_scored = (0..stages.len()).find(|&own| !self.source.scores(own).is_empty());
        for (stage, [fitted, weights]) in stages.iter().enumerate().rev() {
            let (states, importance) = path[stage];
            let parents =
                stage.checked_sub(1).map_or(Columns::empty(rows), |before| path[before].0);
            let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
            self.source
                .pull_back_value(nodes, weights.view(), adjoints.view_mut(), out.view_mut())
                .map_err(Error::call(stage))?;
            let mut earlier = Batch::zeros(rows, parents.width());
            let draws = Transitions::new(stage, parents, states, adjoints.view());
            self.source
                .pull_back_draw(draws, calls.at, earlier.view_mut(), out.view_mut())
                .map_err(Error::call(stage))?;
            if stage == 0 || !mcco_simd::all_finite(earlier.view().as_slice()) {
                check_finite(nodes, "derivative", earlier.view())?;
                let what = "derivative, summed from the last stage up to that";
                check_finite(nodes, what, out.view())?;
            }
            for column in earlier.view_mut().iter_mut().chain(out.iter_mut()) {
                column.iter_mut().zip(importance).for_each(|(adjoint, weight)| *adjoint *= weight);
            }
            if let Some(scoring) = &mut scoring
                && first_scored.is_some_and(|first| first <= stage)
            {
                let expected = stage.checked_sub(1).map_or(parents, |own| stages[own][0].view());
                let step = (Nodes::new(stage, parents, expected, calls.at), path[stage]);
                let scored = self.source.scores(stage);
                let effects =
                    scoring.step((self.guide, calls), step, weights.view(), scored.len())?;
                check_finite(nodes, "score", effects.view())?;
                for (scored, effect) in scored.into_iter().zip(effects.view().iter()) {
                    match scored {
                        Scored::Parent(own) => {
                            add_scaled(earlier.view_mut().column(own), 1.0, effect)
                        }
                        Scored::Parameter(own) => add_scaled(out.column(own), 1.0, effect),
                    }
                }
            }
            adjoints = earlier;
        }
        Ok(())
    }
}
