//! The rows from which a stage's fit is learned.

use mcco_engine::{Batch, Columns, Error};
use mcco_estimate::internal::Session;
use mcco_fit::{Design, Fit, Groups, Regression, Retraining, Rows, spread};
use mcco_guided::Threads;

use super::recipe::ROOM;
use super::{Training, Weighted, fill_gaps};
use crate::batches::gathered;
use crate::cloud::Cloud;
use crate::continuation::{Continuation, Form};
use crate::fitted::Fitted;

/// Units and terms may be nearly alike where rows are few, and single precision cannot take the large weights of that.
const RIDGE: f64 = 1e-8;
/// Values that come within the first share of their mean to 0 are held the second share above it.
const NEAR_ZERO: [f64; 2] = [1e-12, 1e-4];

pub(super) struct Lesson {
    /// The states, with the inner values that their fans gave. A fan has so many members, and a task takes so many groups.
    pub cloud: Cloud,
    pub means: Batch,
    pub sizes: (u32, usize),
    /// The rows of the regression: one for each table, or else for each state.
    pub inputs: Batch,
    pub weights: Vec<f64>,
    pub degree: u32,
    pub groups: Option<Groups>,
    pub form: Form,
}

impl Training<'_> {
    /// Gives the `stage` its fit. If that `keeps_units`, it is linear in the lesson's means.
    pub(super) fn learn(
        &self,
        stage: usize,
        lesson: &Lesson,
        (weighted, keeps_units): (&Weighted, bool),
        fitted: &mut Fitted,
        session: &mut Session,
    ) -> Result<(), Error> {
        let Lesson { means, inputs, weights, degree, groups, form, .. } = lesson;
        let degrees = vec![1; inputs.view().width()];
        let plain =
            Design::new(&degrees, *degree, self.noise(session.seed(), 1 + stage, usize::MAX));
        let retraining = if keeps_units { Retraining::None } else { Retraining::Full };
        let design = Design { units: self.recipe.units, groups: *groups, retraining, ..plain };
        let regression = match form {
            Form::Tables { grid, .. } => self.regress(
                stage,
                [inputs.view(), grid.tables(means.view()).view()],
                weights,
                design,
                fitted,
                session,
            ),
            Form::Direct => self.regress(
                stage,
                [inputs.view(), means.view()],
                weights,
                Design { room: ROOM, ..design },
                fitted,
                session,
            ),
        }?;
        fitted.stages[stage] =
            Some(self.continuation(stage, form.clone(), regression, means.view(), weighted));
        Ok(())
    }

    /// What the same fans give with the fits as they are now.
    pub(super) fn means_again(
        &self,
        stage: usize,
        lesson: &Lesson,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Batch, Error> {
        let mut means = self.means(stage + 1, &lesson.cloud, lesson.sizes, fitted, session)?;
        let run = lesson.cloud.rows()
            / if let Form::Tables { .. } = lesson.form { lesson.weights.len() } else { 1 };
        means
            .view_mut()
            .as_mut_slice()
            .chunks_mut(run)
            .for_each(|own| _ = fill_gaps(own, self.model.side()));
        Ok(means)
    }

    /// Rows without weight may hold anything. If no row has any, the fit is 0, and the policy's paths show the fault.
    fn regress(
        &self,
        stage: usize,
        rows: [Columns<'_>; 2],
        weights: &[f64],
        design: Design<'_>,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Regression, Error> {
        let sound = weights.iter().position(|weight| *weight > 0.0);
        let [inputs, targets] = rows.map(|all| match sound {
            Some(sound) => gathered(
                all,
                (0..weights.len()).map(|row| if weights[row] > 0.0 { row } else { sound }),
            ),
            None => Batch::zeros(1, all.width()),
        });
        let rows = Rows {
            inputs: inputs.view(),
            targets: targets.view(),
            weights: if sound.is_some() { weights } else { &[1.0] },
        };
        let start = [stage, stage + 1]
            .into_iter()
            .filter_map(|own| Some(&fitted.of(self.model, own)?.regression))
            .find(|own| {
                design.retraining == Retraining::None || [0, design.units].contains(&own.units())
            });
        Regression::train(&[rows], Design { start, ridge: RIDGE, ..design }, &mut Threads(session))
    }

    fn continuation(
        &self,
        stage: usize,
        form: Form,
        regression: Regression,
        means: Columns<'_>,
        Weighted { visits, weights, .. }: &Weighted,
    ) -> Continuation {
        let limits =
            means.iter().filter(|_| !self.model.stages[stage].is_total).map(limits_of).collect();
        let moments = |column: &[f64]| {
            let finite =
                Vec::from_iter(column.iter().map(|own| if own.is_finite() { *own } else { 0.0 }));
            let mean = mcco_simd::dot(&finite, weights) / mcco_simd::sum(weights);
            [mean, spread(&finite, weights)]
                .map(|own| if own.is_finite() { own } else { 0.0 })
                .into()
        };
        let (centers, spreads) =
            visits.choices.view().iter().map(moments).unzip::<f64, f64, _, _>();
        Continuation { form, regression, limits, centers, spreads }
    }
}

/// The range of some means. It keeps clear of 0, where the root of a variance has no slope.
fn limits_of(means: &[f64]) -> [f64; 2] {
    let [low, high] =
        means.iter().fold([f64::MAX, f64::MIN], |[low, high], own| [low.min(*own), high.max(*own)]);
    let usual = mcco_simd::sum(means) / means.len() as f64;
    if low.abs() > NEAR_ZERO[0] * usual {
        [low, high]
    } else {
        [low, high].map(|end| end.max(NEAR_ZERO[1] * usual).max(1e-100))
    }
}
