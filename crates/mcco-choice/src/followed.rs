//! A model that follows a policy is a nest, which guided paths estimate as they do any other.

use mcco_engine::{
    Batch, CallError, Calls, Columns, ColumnsMut, Coverage, Draw, Error, Integrands, Nodes, Noise,
    NoiseLayout, Oracle, Problem, Shape, Summary, Walker, WholeFan, with_scratch,
};
use mcco_formula::Chance;
use mcco_gradient::Slopes;
use mcco_guided::{Features, self_guided};

use crate::batches::side_by_side;
use crate::fitted::Fitted;
use crate::stage::Model;

/// A state holds what is kept, the fitted inner values, what was known, and the choice.
#[derive(Clone, Copy)]
pub(crate) struct Followed<'a> {
    pub model: Model<'a>,
    pub policy: &'a Fitted,
    pub fan: u32,
    /// Whether the dual track is to be a bound through the summaries.
    pub is_bound: bool,
}

impl Followed<'_> {
    pub fn layouts(&self) -> Vec<NoiseLayout> {
        (0..self.model.len).map(|stage| self.model.stage(stage).draws.layout()).collect()
    }

    /// The main tracks of guided paths, averaged over runs of `per` paths.
    pub fn walk(&self, runs: usize, per: usize, draw: &mut Draw<'_>) -> Result<Batch, Error> {
        let has_formulas = self.model.has_formulas();
        let guidance = self_guided(
            self,
            self,
            self.layouts(),
            (self.fan, self.policy.proposal.clone()),
            has_formulas,
        );
        let mut walker = Walker::new(Calls { problem: self, at: self.model.decision }, &[])
            .with_guidance(&guidance);
        if has_formulas {
            walker = walker.with_summaries(&self.model, self.is_bound);
        }
        let mut means = Batch::zeros(runs, 4);
        for first in (0..runs * per).step_by(walker.capacity()) {
            let rows = walker.capacity().min(runs * per - first);
            let tracks = walker
                .draw(0, Columns::empty(rows), draw)
                .map_err(|error| error.later_by(self.model.stages[0].index))?;
            for (means, track) in means.view_mut().iter_mut().zip(tracks.iter()) {
                track
                    .iter()
                    .zip(first..)
                    .for_each(|(value, path)| means[path / per] += value / per as f64);
            }
        }
        Ok(means)
    }

    /// All inner values of `nodes` that have only the first. Where a path ends they are the fit's. A single path takes its one child for
    /// all outcomes, but no rare child moves a quantile.
    fn completed(&self, nodes: Nodes<'_>) -> Batch {
        let choice = &self.model.stage(nodes.stage).choice;
        let mut inner = Batch::from(nodes.states.split(choice.kept.len()).1.split(choice.inner).0);
        if nodes.inner.width() > 0 {
            let mut alone = WholeFan::default();
            alone.add(nodes.inner, &vec![1.0; nodes.rows()]);
            let (found, _) = alone.summarize(&self.model, nodes, Coverage::Listed).into_parts();
            let is_moved = |column: usize| {
                column
                    .checked_sub(nodes.inner.width())
                    .is_none_or(|own| choice.formulas[own].summary != Summary::Quantile)
            };
            for column in (0..choice.inner).filter(|&column| is_moved(column)) {
                inner.view_mut().column(column).copy_from_slice(found.view().column(column));
            }
        }
        inner
    }

    fn step(
        &self,
        stage: usize,
        parents: Columns<'_>,
        chance: Chance<'_>,
        known: &mut Batch,
    ) -> Result<(), String> {
        let site = self.model.site(stage);
        let out = known.reshape(parents.rows(), site.choice.known.len());
        site.run(&site.stage.draws.whole, [parents, Columns::empty(parents.rows())], chance, out)
    }

    fn choose(
        &self,
        stage: usize,
        known: Columns<'_>,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let chosen = self.policy.choose(self.model, stage, known, 1);
        chosen.objective.check(known, &chosen.outcome)?;
        let parts = [
            chosen.outcome.kept.view(),
            chosen.outcome.inner.view(),
            known,
            chosen.objective.choice(),
        ];
        states.as_mut_slice().copy_from_slice(side_by_side(&parts).view().as_slice());
        Ok(())
    }
}

impl Oracle for Followed<'_> {
    fn state_dim(&self, stage: usize) -> usize {
        let choice = &self.model.stage(stage).choice;
        choice.kept.len() + choice.inner + choice.known.len() + choice.variables.len()
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let mut known = Batch::default();
        self.step(stage, parents, Chance::Noise(noise), &mut known)?;
        self.choose(stage, known.view(), states)
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        self.model.stage(stage).draws.whole.outcomes()
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        let mut known = Batch::default();
        self.step(stage, parents, Chance::Outcome(index, probabilities), &mut known)?;
        if probabilities.contains(&0.0) {
            // An outcome that cannot happen may allow no choice, so one that can stands in for it.
            let mut possible = Batch::default();
            self.step(stage, parents, Chance::Noise(&mut Noise::new(0, 0)), &mut possible)?;
            for row in (0..parents.rows()).filter(|&row| probabilities[row] == 0.0) {
                known.view_mut().set_row(row, possible.view().row(row));
            }
        }
        self.choose(stage, known.view(), states)
    }
}

impl Integrands for Followed<'_> {
    fn stages(&self) -> usize {
        self.model.len
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        let site = self.model.site(nodes.stage);
        let completed = (nodes.inner.width() < site.choice.inner).then(|| self.completed(nodes));
        let inner = completed.as_ref().map_or(nodes.inner, Batch::view);
        Ok(site.run(&site.choice.integrand, [nodes.states, inner], Chance::None, values)?)
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.model.stage(stage).choice.values
    }

    fn decision(&self) -> Vec<f64> {
        self.model.decision.to_vec()
    }

    /// A whole fan keeps all its members.
    fn node_work(&self) -> usize {
        let whole = (1..self.model.stages.len() + 1).filter(|&stage| {
            stage < self.model.len && !self.model.stage(stage - 1).choice.formulas.is_empty()
        });
        whole.map(|stage| self.fan as usize * self.state_dim(stage) / 2).max().unwrap_or(1)
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        !self.model.stage(stage).is_total
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        let mut shape = Shape::default();
        [shape.convex, shape.concave, shape.nondecreasing] =
            [self.model.stage(stage).is_affine(); 3];
        shape
    }
}

impl Problem for Followed<'_> {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}

impl Slopes for Followed<'_> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let site = self.model.site(nodes.stage);
        with_scratch(nodes.rows(), values.width() + jacobian.width(), |mut both| {
            site.run(
                &site.choice.with_slopes,
                [nodes.states, nodes.inner],
                Chance::None,
                both.view_mut(),
            )?;
            let (found, slopes) = both.view().split(values.width());
            values.as_mut_slice().copy_from_slice(found.as_slice());
            jacobian.as_mut_slice().copy_from_slice(slopes.as_slice());
            Ok(())
        })
    }
}

/// The features are the fitted inner values, which the states carry.
impl Features for Followed<'_> {
    fn degrees(&self, stage: usize, _state_dim: usize) -> Vec<u32> {
        vec![1; self.model.stage(stage).choice.inner]
    }

    fn write(&self, stage: usize, states: Columns<'_>, mut inputs: ColumnsMut<'_>) {
        let fitted =
            states.split(self.model.stage(stage).choice.kept.len()).1.split(inputs.width()).0;
        inputs.as_mut_slice().copy_from_slice(fitted.as_slice());
    }
}
