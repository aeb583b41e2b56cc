//! One sweep down a guided path and one back up give its derivatives in all parameters.
//!
//! The slopes of the integrands are held at the fit, which leaves a bias of first order in the fit's
//! error. So each path is swept under a rougher fit as well, and the difference stands for that bias.

use std::ops::Range;

use mcco_estimate::engine::{
    Calls, Draw, Finding, Gauge, Harvest, NORMAL_QUANTILE, Readout, Summary, Tracks, Walker,
    check_finite, norm,
};
use mcco_estimate::{Columns, ColumnsMut, Error, Nodes, Parameter, Transitions};
use mcco_gradient::report_slope;
use mcco_oracle::Batch;
use mcco_simd::{add_scaled, lane};

use super::{Sensitive, Sensitivity};
use crate::Guide;
use crate::paths::Paths;

/// A sensitivity within this many standard errors of 0 cannot be told from it.
const NOISE_REACH: f64 = 3.0;

/// A tree is a guided path's own tracks, its derivatives, and how the rival's differ from those.
pub(super) struct Sweep<'a> {
    pub paths: Paths<'a>,
    pub rival: Guide,
    pub source: &'a dyn Sensitive,
    pub parameters: Vec<Parameter>,
}

pub(super) struct Found {
    pub name: String,
    pub answer: Sensitivity,
    pub gauge: Gauge,
    pub is_lost_in_noise: bool,
}

/// The nodes of one stage, with their weights if they were picked by importance.
type Step<'a> = (Columns<'a>, &'a [f64]);

fn zeros(batch: &mut Batch, rows: usize, width: usize) -> ColumnsMut<'_> {
    let mut columns = batch.reshape(rows, width);
    columns.as_mut_slice().fill(0.0);
    columns
}

impl Sweep<'_> {
    fn entries(&self) -> usize {
        self.parameters.iter().map(|parameter| parameter.values.len()).sum()
    }

    /// Each stage's fitted inner values, and the derivatives of the first stage's value in its own.
    fn descend(
        &self,
        guide: &Guide,
        path: &[Step<'_>],
        calls: Calls<'_>,
    ) -> Result<Vec<[Batch; 2]>, Error> {
        let rows = path[0].0.rows();
        let (mut stages, mut weights) =
            (Vec::<[Batch; 2]>::new(), Batch::from(Columns::new(&vec![1.0; rows], rows, 1)));
        for (stage, (&(states, _), fit)) in path.iter().zip(&guide.stages).enumerate() {
            let ([mut fitted, mut next], dim) =
                (<[Batch; 2]>::default(), calls.problem.value_dim(stage + 1));
            fit.write(self.paths.terrain.features, stage, states, fitted.reshape(rows, dim));
            let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
            self.source
                .hand_down(nodes, weights.view(), zeros(&mut next, rows, dim))
                .map_err(Error::call(stage))?;
            if calls.problem.takes_log_mean_exp(stage) {
                // A child counts by its share of the mean.
                let mut logs = Batch::default();
                calls.evaluate(
                    stage + 1,
                    path[stage + 1].0,
                    Columns::empty(rows),
                    logs.reshape(rows, dim),
                )?;
                let gaps = logs.view().as_slice().iter().zip(fitted.view().as_slice());
                next.view_mut()
                    .as_mut_slice()
                    .iter_mut()
                    .zip(gaps)
                    .for_each(|(weight, (log, mean))| *weight *= lane::exp(log - mean));
            }
            stages.push([fitted, std::mem::replace(&mut weights, next)]);
        }
        stages.push([Columns::empty(rows).into(), weights]);
        Ok(stages)
    }

    fn sweep(
        &self,
        guide: &Guide,
        path: &[Step<'_>],
        calls: Calls<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let ([mut adjoints, mut earlier], rows) = (<[Batch; 2]>::default(), out.rows());
        out.as_mut_slice().fill(0.0);
        zeros(&mut adjoints, rows, calls.state_dim(calls.last_stage()));
        for (stage, [fitted, weights]) in self.descend(guide, path, calls)?.iter().enumerate().rev()
        {
            let ((states, importance), parents) = (
                path[stage],
                stage.checked_sub(1).map_or(Columns::empty(rows), |before| path[before].0),
            );
            let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
            self.source
                .pull_back_value(nodes, weights.view(), adjoints.view_mut(), out.view_mut())
                .map_err(Error::call(stage))?;
            let draws = Transitions::new(stage, parents, states, adjoints.view());
            self.source
                .pull_back_draw(
                    draws,
                    calls.at,
                    zeros(&mut earlier, rows, parents.width()),
                    out.view_mut(),
                )
                .map_err(Error::call(stage))?;
            if stage == 0 || !mcco_simd::all_finite(earlier.view().as_slice()) {
                check_finite(nodes, "derivative", earlier.view())?;
                check_finite(
                    nodes,
                    "derivative, summed from the last stage up to that",
                    out.view(),
                )?;
            }
            for column in earlier.view_mut().iter_mut().chain(out.iter_mut()) {
                column.iter_mut().zip(importance).for_each(|(adjoint, weight)| *adjoint *= weight);
            }
            std::mem::swap(&mut adjoints, &mut earlier);
        }
        Ok(())
    }

    /// Each parameter with the columns of its derivatives.
    fn places(&self, total: &Summary) -> impl Iterator<Item = (&Parameter, Range<usize>)> {
        self.parameters.iter().scan(total.width() - 2 * self.entries(), |end, parameter| {
            *end += parameter.values.len();
            Some((parameter, *end - parameter.values.len()..*end))
        })
    }

    /// What the trees say of each parameter.
    pub fn read(&self, readout: Readout<'_>, total: &Summary) -> Result<Vec<Found>, Error> {
        let middle = Tracks::Main.part(&self.tracks(total), Tracks::Main.middle()).mean();
        let (value, first) =
            (readout.value(&middle)?[0], readout.first_values(Columns::single(&middle))?);
        let slope = report_slope(readout.calls.problem, first.view().as_slice(), 0);
        let scaled =
            |numbers: Vec<f64>| Vec::from_iter(numbers.into_iter().map(|number| slope * number));
        let sizes = |numbers: Vec<f64>| Vec::from_iter(scaled(numbers).into_iter().map(f64::abs));
        let read = |(parameter, place): (&Parameter, Range<usize>)| {
            let (own, gaps) = (
                total.columns(place.clone()),
                total.columns(place.start + self.entries()..place.end + self.entries()),
            );
            let (derivatives, std_error, bias) =
                (scaled(own.mean()), sizes(own.std_errors()), sizes(gaps.mean()));
            let interval = derivatives
                .iter()
                .zip(&std_error)
                .zip(&bias)
                .map(|((value, error), bias)| {
                    [-1.0, 1.0].map(|side| value + side * (NORMAL_QUANTILE * error + bias))
                })
                .collect();
            let (Parameter { name, values, .. }, error) = (parameter, norm(&std_error));
            // No share of 0 can be met, so such a derivative is judged beside F over the parameter.
            let is_zero = norm(&derivatives) <= NOISE_REACH * error;
            let natural =
                value.abs() / Some(norm(values)).filter(|size| size.is_normal()).unwrap_or(1.0);
            let gauge = Gauge {
                name: Some(format!("`{name}`")),
                size: norm(&derivatives).max(if is_zero { natural } else { 0.0 }),
                error,
                bias: Some(norm(&bias)),
                bias_error: norm(&sizes(gaps.std_errors())),
                variance_uncertainty: own.variance_uncertainty(),
                all_equal: own.all_equal() && !self.paths.guide.exact,
                believed_share: 0.2,
            };
            Found {
                name: name.clone(),
                answer: Sensitivity { value: derivatives, std_error, bias, interval },
                gauge,
                is_lost_in_noise: is_zero && error > 0.0,
            }
        };
        Ok(self.places(total).map(read).collect())
    }

    fn tracks(&self, total: &Summary) -> Summary {
        total.columns(0..total.width() - 2 * self.entries())
    }
}

impl Harvest for Sweep<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_, '_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let (calls, tracks) = (walker.calls(), walker.draw(stage, parents, draw)?);
        let (mut own, rest) =
            out.reshape(parents.rows(), tracks.width() + 2 * self.entries()).split(tracks.width());
        own.as_mut_slice().copy_from_slice(tracks.as_slice());
        let root = (stage > 0).then_some((parents, &[][..]));
        let path: Vec<Step<'_>> = root
            .into_iter()
            .chain(walker.path().map(|member| (member.states.view(), &member.weights[..])))
            .take(calls.problem.stages())
            .collect();
        let (mut derivatives, mut gaps) = rest.split(self.entries());
        self.sweep(&self.paths.guide, &path, calls, derivatives.view_mut())?;
        self.sweep(&self.rival, &path, calls, gaps.view_mut())?;
        add_scaled(gaps.as_mut_slice(), -1.0, derivatives.as_mut_slice());
        Ok(())
    }

    fn find(&self, readout: Readout<'_>, total: &Summary) -> Result<(Finding, Vec<Gauge>), Error> {
        let finding =
            readout.read_paths(&self.tracks(total), Tracks::Main, self.paths.bracketed)?;
        let mut own = Gauge::of_value(readout.calls.problem, &finding, true);
        own.all_equal &= !self.paths.guide.exact;
        Ok((
            finding,
            [own]
                .into_iter()
                .chain(self.read(readout, total)?.into_iter().map(|found| found.gauge))
                .collect(),
        ))
    }
}
