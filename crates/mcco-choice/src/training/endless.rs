//! The fit of a cycle, which is its own target. Its states and its noise stay the same while it settles.

use mcco_engine::Error;
use mcco_estimate::internal::Session;

use super::direct::Residuals;
use super::explore::Visits;
use super::fixed_point::Acceleration;
use super::{Lesson, Training, Weighted};
use crate::batches::gathered;
use crate::cloud::Cloud;
use crate::fitted::Fitted;
use crate::stage::Cycle;

/// A stage of the cycle is trained where paths are after these shares of their way. Early rounds count most.
const SHARES: [f64; 9] = [0.0, 0.008, 0.016, 0.03, 0.06, 0.125, 0.25, 0.5, 1.0];
/// Without a policy, paths last for this power of e, or for so many rounds.
const FIRST_PATHS: (f64, usize) = (3.0, 100);
/// A fit has settled when a round moves it by this share of what a round's searches may leave.
const SETTLED: f64 = 0.05;
/// So many steps in a row that do not take this share off the residual are the last, and so many in all.
const PATIENCE: (usize, f64) = (30, 0.1);
const MOST_STEPS: usize = 500;
/// The fit's error is measured in so many states, by fans that are so many times as large as in training.
const CHECK: (usize, u32) = (32, 32);

impl Training<'_> {
    /// For each stage of the model, the stages of a path on whose visits it is trained.
    pub(super) fn sources(&self) -> Vec<Vec<usize>> {
        let model = self.model;
        let first = model.lasting(FIRST_PATHS.0).len.min(model.len + FIRST_PATHS.1 * model.round());
        let len = self.earlier.map_or(first, |own| own.horizon.stages);
        let of_stage = |stage: usize| {
            if model.stationary(stage) != Some(stage) {
                return vec![stage];
            }
            let alike =
                Vec::from_iter((0..len).filter(|&own| model.stationary(own) == Some(stage)));
            SHARES.map(|share| alike[(share * (alike.len() - 1) as f64).ceil() as usize]).into()
        };
        (0..model.stages.len()).map(of_stage).collect()
    }

    /// The visits of several rounds as one sample, in which groups of `per` rows come from each round in turn.
    pub(super) fn pooled(&self, rounds: &[Visits], per: usize) -> Visits {
        let rows = rounds[0].regrets.len();
        // Without a grid, each visit costs a fan.
        let passes = if self.model.has_grid() { rounds.len() } else { 1 };
        let order = (0..passes).flat_map(|pass| {
            (0..rows).map(move |row| (row / per + pass) % rounds.len() * rows + row)
        });
        let mut all = Visits::joined(rounds.iter()).select(&Vec::from_iter(order));
        if rounds.len() > 1 {
            all.missed *= self.model.length() / (rounds.len() * self.model.round()) as f64;
        }
        all
    }

    /// Fits the stages of the `cycle`, which have these `visits`.
    pub(super) fn endlessly(
        &self,
        cycle: Cycle,
        visits: Vec<Visits>,
        fitted: &mut Fitted,
        session: &mut Session,
    ) -> Result<(), Error> {
        if let Some(earlier) = self.earlier {
            fitted.stages[cycle.start..].clone_from_slice(&earlier.stages[cycle.start..]);
        }
        let weighted = Vec::from_iter(visits.into_iter().map(|own| self.weigh(own, 0.0)));
        let stages = || (cycle.start..self.model.stages.len()).zip(&weighted).rev();
        // Knots and units go where the values bend, which a first pass has yet to find out.
        for _ in 0..if self.earlier.is_some() { 1 } else { 2 } {
            let mut residuals = Residuals::default();
            let mut lesson = |(stage, weighted)| {
                Ok((stage, weighted, self.fit(stage, weighted, &mut residuals, fitted, session)?))
            };
            let lessons = stages().map(&mut lesson).collect::<Result<_, Error>>()?;
            self.settle(lessons, fitted, session)?;
        }
        stages().for_each(|(stage, weighted)| self.note_size(stage, weighted, fitted));
        let missed = self.residual(&weighted[weighted.len() - 1], fitted, session)?;
        fitted.horizon.doubt = 2.0 * missed;
        Ok(())
    }

    /// The `lessons` go backwards through the cycle. The means of the first decide all the others.
    fn settle(
        &self,
        mut lessons: Vec<(usize, &Weighted, Lesson)>,
        fitted: &mut Fitted,
        session: &mut Session,
    ) -> Result<(), Error> {
        let mut x = lessons[0].2.means.view().as_slice().to_vec();
        let mut round = |x: &[f64]| {
            lessons[0].2.means.view_mut().as_mut_slice().copy_from_slice(x);
            for (place, (stage, weighted, lesson)) in lessons.iter_mut().enumerate() {
                if place > 0 {
                    lesson.means = self.means_again(*stage, lesson, fitted, session)?;
                }
                self.learn(*stage, lesson, (weighted, true), fitted, session)?;
            }
            self.means_again(lessons[0].0, &lessons[0].2, fitted, session)
        };
        let mut sizes = Vec::from_iter(x.iter().map(|own| own.abs()));
        sizes.sort_by(f64::total_cmp);
        let usual = sizes[sizes.len() / 2].max(0.01 * sizes[sizes.len() - 1]).max(1e-100);
        let mut acceleration = Acceleration::new(x.iter().map(|own| own.abs() + usual).collect());
        let enough = SETTLED * self.effort.precision * self.model.round() as f64;
        let mut mark = (0, f64::INFINITY);
        for step in 0..MOST_STEPS {
            x = acceleration.next(&x, round(&x)?.view().as_slice());

            if acceleration.residual() < (1.0 - PATIENCE.1) * mark.1 {
                mark = (step, acceleration.residual());
            }
            if acceleration.residual() <= enough || step >= mark.0 + PATIENCE.0 {
                break;
            }
        }
        round(acceleration.best().unwrap_or(&x)).map(drop)
    }

    /// The mean distance between the last stage's fit and fresh fans, on some of the best paths.
    fn residual(
        &self,
        Weighted { visits, weights, .. }: &Weighted,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<f64, Error> {
        let stage = self.model.stages.len() - 1;
        let site = self.model.site(stage);
        let kept = gathered(
            visits.kept.view(),
            [0].into_iter()
                .chain((1..weights.len()).filter(|&row| weights[row] > 0.5))
                .take(CHECK.0),
        );
        let fresh = Self { round: !self.round, ..*self };
        let means = fresh.means(
            stage + 1,
            &Cloud::of(site, kept.view(), 1),
            (CHECK.1 * self.recipe.fan.min(32), CHECK.0),
            fitted,
            session,
        )?;
        let own =
            fitted.stages[stage].as_ref().expect("the cycle was fitted").at(site, kept.view());
        let distances = own
            .view()
            .as_slice()
            .iter()
            .zip(means.view().as_slice())
            .map(|(own, mean)| (own - mean).abs());
        Ok(distances.filter(|own| own.is_finite()).sum::<f64>() / kept.view().rows() as f64)
    }
}
