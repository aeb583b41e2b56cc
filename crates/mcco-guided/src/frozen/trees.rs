//! What the trees of a frozen sample yield, and how their means are read.

use mcco_engine::{
    Batch, CallError, Columns, ColumnsMut, Draw, Error, Nodes, Walker, check_finite, with_scratch,
};
use mcco_estimate::internal::{Accuracy, Finding, Moments, Readout, Statistic};
use mcco_estimate::{Parameter, Transitions};
use mcco_gradient::{Differentiable, Sloped, report_slope};
use mcco_simd::add_scaled;

use crate::Sensitive;
use crate::paths::{Paths, add_weighted};
use crate::sensitivity::backward::{Backward, latest_paths};

/// A tree is its own values, and then its path's derivatives in the decision if that is `swept`. Otherwise
/// one 0 follows, since only trees of several numbers are summed in groups.
pub(super) struct Trees<'a> {
    pub swept: Option<(&'a Paths<'a>, &'a dyn Differentiable)>,
}

/// The decision as the parameters of a sweep. A problem whose draws read it carries their slopes in its states.
struct InDecision<'a>(&'a dyn Differentiable);

impl Sensitive for InDecision<'_> {
    fn problem(&self) -> &dyn Sloped {
        self.0
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::new("x", &self.0.decision())]
    }

    fn pull_back_value(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        _: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if !self.0.reads_decision(nodes.stage) {
            return Ok(());
        }
        with_scratch(nodes.rows(), weights.width() * parameters.width(), |mut jacobian| {
            self.0.decision_slopes(nodes, jacobian.view_mut())?;
            add_weighted(weights, jacobian.view(), parameters);
            Ok(())
        })
    }

    fn pull_back_draw(
        &self,
        _: Transitions<'_>,
        _: &[f64],
        _: ColumnsMut<'_>,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Ok(())
    }
}

impl Trees<'_> {
    /// How many numbers follow a tree's own, for a decision of this length.
    fn further(&self, dim: usize) -> usize {
        if self.swept.is_some() { dim } else { 1 }
    }

    /// See [`Frozen::read`](super::Frozen::read).
    pub fn read(&self, readout: Readout<'_>, total: &Moments) -> Result<Batch, Error> {
        let (at, mean) = (readout.calls.at, total.mean());
        let errors = Vec::from_iter(total.group_errors());
        let mut moved = Batch::repeated(&mean, 1 + errors[0].len());
        for (column, errors) in moved.view_mut().iter_mut().zip(&errors) {
            add_scaled(&mut column[1..], 1.0, errors);
        }
        let (own, further) = moved.view().split(mean.len() - self.further(at.len()));
        let mut numbers = readout.map(own)?.view().as_slice().to_vec();
        if self.swept.is_some() {
            let first = readout.first_values(Columns::single(&mean[..own.width()]))?;
            let slope = report_slope(readout.calls.problem, first.view().as_slice(), 0);
            numbers.extend(further.as_slice().iter().map(|own| slope * own));
        }
        for column in numbers.chunks_mut(own.rows()) {
            let mean = column[0];
            column[1..].iter_mut().for_each(|own| *own -= mean);
        }
        let read = Columns::new(&numbers, own.rows(), numbers.len() / own.rows());
        let nodes = Nodes::new(0, Columns::empty(own.rows()), Columns::empty(own.rows()), at);
        check_finite(nodes, "integrand, near the trees' mean,", read).map(|()| read.into())
    }
}

impl Statistic for Trees<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let calls = walker.calls();
        let values = walker.draw(stage, parents, draw)?;
        let width = values.width() + self.further(calls.at.len());
        let (mut own, mut further) = out.reshape(parents.rows(), width).split(values.width());
        own.as_mut_slice().copy_from_slice(values.as_slice());
        let Some((Paths { guide, featured, .. }, problem)) = self.swept else {
            further.as_mut_slice().fill(0.0);
            return Ok(());
        };
        let backward =
            Backward { guide, features: featured.features, source: &InDecision(problem) };
        backward.sweep(&latest_paths(walker, stage, parents), calls, None, further)
    }

    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let trees = total.columns(0..total.width() - self.further(readout.calls.at.len()));
        Ok((
            Finding { reading: readout.read(&trees)?, trees, bias: None, brackets: None },
            Vec::new(),
        ))
    }
}
