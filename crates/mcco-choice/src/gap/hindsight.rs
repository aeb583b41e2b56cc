//! The dual bound of Brown, Smith and Sun (2010): each path chooses with hindsight, and pays for what it knows.
//!
//! The charge is the fitted value of the path's own child less the mean of its fan. The best choices in hindsight
//! come from dynamic programming on a grid. The policy's own choices go through the same grid, so that the errors of
//! reading between its knots cancel in the difference.

use mcco_engine::{Batch, Draw, Error, Noise};

use super::{Gap, Gaps, SIDES};
use crate::batches::{gathered, is_constant};
use crate::cloud::{Cloud, Fan, Inner, streams};
use crate::continuation::Prospect;
use crate::fitted::Chosen;
use crate::grid::{Grid, Tables};
use crate::search::Search;

/// A number is wild at this many times the median of its table.
const WILD: f64 = 10.0;

impl Gap<'_> {
    /// The grid of each stage is twice as fine as the fit's, so it sees what that misses between its knots.
    fn grids(self, mut share: impl FnMut() -> f64) -> Vec<Grid> {
        (0..self.model.len - 1)
            .filter_map(|stage| self.policy.of(self.model, stage)?.grid())
            .map(|grid| grid.split(&mut share))
            .collect()
    }

    pub(super) fn knots(self) -> f64 {
        self.grids(|| 0.5).iter().map(Grid::len).sum::<usize>().max(1) as f64
            / self.model.len as f64
    }

    pub(super) fn hindsight(self, paths: usize, draw: &mut Draw<'_>) -> Result<Gaps, Error> {
        let model = self.model;
        let noise = streams(&mut draw.noise);
        // Each batch of paths looks in other places.
        let grids = self.grids(|| 0.15 + 0.7 * draw.noise.uniform());
        let (mut cloud, mut aims, mut outers) =
            (Cloud::start(paths, 1), Batch::default(), Vec::new());
        for stage in 0..model.len {
            let (chosen, descent) = self.child(stage, (&cloud, &aims), noise(stage), draw.guard)?;
            outers.push((cloud.outer, descent.normals));
            (cloud, aims) =
                (Cloud::of(model.site(stage), chosen.outcome.kept.view(), 1), chosen.aims());
        }

        // The first track follows the policy, and each other lets one side choose.
        let sides =
            SIDES.into_iter().filter(|side| model.stages.iter().any(|stage| stage.side == *side));
        let mut tracks = Vec::from_iter(
            [f64::NAN].into_iter().chain(sides).map(|side| (side, Prospect::Terminal)),
        );
        let single = Grid::default();
        for (stage, (outer, normals)) in outers.into_iter().enumerate().rev() {
            let grid = stage.checked_sub(1).map_or(&single, |before| &grids[before]);
            let cloud = Cloud { outer, own: grid.knots(paths) };
            let means = self.means(stage, &cloud, noise(model.len + stage), draw)?;
            let mut fan = Fan::new(model, stage, &cloud, noise(stage));
            let known = match normals {
                Some(normals) => fan.child_from(normals.view()),
                None => fan.child(1.0),
            };
            let child = self.policy.choose(model, stage, known.view(), cloud.per());
            for (side, later) in &mut tracks {
                let worth = self.worth(
                    &child,
                    *side,
                    if stage + 1 == model.len { &child.prospect } else { later },
                );
                let mut inner = means.changed(&child.outcome.values, &worth);
                if inner.view().width() == worth.view().width() {
                    tame(&mut inner, [&means.values, &child.outcome.values, &worth], grid.len());
                }
                *later = Prospect::Tables(Tables::new(grid, grid.tables(inner.view())));
            }
        }
        let at_root = |wanted: f64| {
            let track = tracks.iter().find(|(side, _)| *side == wanted).unwrap_or(&tracks[0]);
            let Prospect::Tables(tables) = &track.1 else {
                unreachable!("the first stage has left a table")
            };
            tables.values.view().as_slice()
        };
        let own = at_root(0.0);
        let moves =
            SIDES.map(|side| at_root(side).iter().zip(own).map(|(best, own)| best - own).collect());
        Ok(Gaps { moves, on_grid: Some(own.to_vec()) })
    }

    /// What each state's fan gives. Paths that have the same outer entries share one larger fan of means.
    fn means(
        self,
        stage: usize,
        cloud: &Cloud,
        noise: Noise,
        draw: &mut Draw<'_>,
    ) -> Result<Inner, Error> {
        let (paths, per) = (cloud.outer.view().rows(), cloud.per());
        let first = Cloud {
            outer: gathered(cloud.outer.view(), [0]),
            own: gathered(cloud.own.view(), 0..per),
        };
        let is_mean = stage == 0 || self.model.stage(stage - 1).choice.formulas.is_empty();
        let (cloud, copies) =
            if is_mean && is_constant(cloud.outer.view()) { (&first, paths) } else { (cloud, 1) };
        let mut inner = Fan::new(self.model, stage, cloud, noise).inner(
            self.policy,
            self.fan * copies as u32,
            draw.guard,
        )?;
        self.mend(stage, cloud, &mut inner.values);
        Ok(Inner {
            values: Batch::stacked(std::iter::repeat_n(inner.values.view(), copies)),
            ..inner
        })
    }

    /// What the path's child is worth when the `later` values are known, and choices of this `side` are made anew.
    fn worth(self, child: &Chosen<'_>, side: f64, later: &Prospect<'_>) -> Batch {
        if child.objective.site.stage.side != side {
            return child.objective.outcome(later).values;
        }
        let mut objective = child.objective.clone();
        objective.rescore(later);
        Search { prospect: later, effort: self.policy.effort.thorough() }.run(&mut objective);
        objective.outcome(later).values
    }

    /// Where the next stage has no value, the fit's stands in.
    fn mend(self, stage: usize, cloud: &Cloud, means: &mut Batch) {
        if mcco_simd::all_finite(means.view().as_slice()) {
            return;
        }
        let mut fitted =
            Batch::repeated(&vec![self.policy.value; means.view().width()], cloud.rows());
        if let Some(fit) =
            stage.checked_sub(1).and_then(|before| self.policy.of(self.model, before))
        {
            let groups = Vec::from_iter((0..cloud.rows()).map(|row| (row / cloud.per()) as u32));
            fit.prospect(cloud.outer.view()).write(
                self.model.site(stage - 1),
                cloud.kept().view(),
                &groups,
                fitted.view_mut(),
            );
        }
        for (mean, fitted) in
            means.view_mut().as_mut_slice().iter_mut().zip(fitted.view().as_slice())
        {
            *mean = if mean.is_finite() { *mean } else { *fitted };
        }
    }
}

/// Near a pole, such as that of a utility at 0, the fit and so the charge can be wrong by any amount, and hindsight would
/// go there. So where the fit's error is wild, a knot is held between its fan's mean and its child's worth.
fn tame(inner: &mut Batch, parts: [&Batch; 3], knots: usize) {
    let [means, fitted, worths] = parts.map(|own| own.view().as_slice().chunks(knots));
    for (inner, ((means, fitted), worths)) in
        inner.view_mut().as_mut_slice().chunks_mut(knots).zip(means.zip(fitted).zip(worths))
    {
        let errors =
            Vec::from_iter(worths.iter().zip(fitted).map(|(worth, fitted)| (worth - fitted).abs()));
        let wild = WILD * *errors.clone().select_nth_unstable_by(knots / 2, f64::total_cmp).1;
        for (inner, ((mean, worth), error)) in
            inner.iter_mut().zip(means.iter().zip(worths).zip(errors))
        {
            if error > wild {
                *inner = inner.max(mean.min(*worth) - wild).min(mean.max(*worth) + wild);
            }
        }
    }
}
