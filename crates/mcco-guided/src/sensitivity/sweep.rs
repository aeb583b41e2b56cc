//! The derivatives of guided paths in all parameters, with their accuracy.
//!
//! The slopes of the integrands are held at the fit, which leaves a bias of first order in the fit's
//! error. So each path is swept under a rougher fit as well, and the difference stands for that bias.

use std::ops::Range;

use mcco_engine::{Batch, Columns, ColumnsMut, Draw, Error, Tracks, Walker, path_capacity};
use mcco_estimate::Parameter;
use mcco_estimate::internal::{Accuracy, Finding, Moments, Readout, Statistic, TreeSize};
use mcco_gradient::report_slope;
use mcco_simd::add_scaled;

use super::Sensitive;
use super::backward::{Backward, latest_paths};
use super::scores::{Scoring, fan_size};
use crate::Guide;
use crate::declared::is_linear;
use crate::differences::Differences;
use crate::found::Found;
use crate::paths::Paths;

/// A tree is a guided path's own tracks, its derivatives, and how the rival's differ from those. The
/// columns of the differences come last.
pub(super) struct Sweep<'a> {
    pub paths: Paths<'a>,
    pub rival: Guide,
    pub source: &'a dyn Sensitive,
    pub parameters: Vec<Parameter>,
    pub differences: Differences,
}

impl Sweep<'_> {
    fn entries(&self) -> usize {
        self.parameters.iter().map(|parameter| parameter.values.len()).sum()
    }

    /// How many fans a node draws for scores. Where all stages are linear those have no bias under any fit,
    /// so the rival needs none.
    fn score_fans(&self) -> u32 {
        let problem = self.source.problem();
        match (0..problem.stages()).any(|stage| !self.source.scores(stage).is_empty()) {
            true => 2 - u32::from(is_linear(problem)),
            false => 0,
        }
    }

    /// The columns after the tracks.
    fn width(&self) -> usize {
        2 * self.entries() + self.differences.width()
    }

    /// Each parameter with the columns of its derivatives.
    fn places(&self, total: &Moments) -> impl Iterator<Item = (&Parameter, Range<usize>)> {
        self.parameters.iter().scan(total.width() - self.width(), |end, parameter| {
            *end += parameter.values.len();
            Some((parameter, *end - parameter.values.len()..*end))
        })
    }

    /// What the trees say of each parameter.
    pub fn read(&self, readout: Readout<'_>, total: &Moments) -> Result<Vec<Found>, Error> {
        let middle = self.tracks(total).track(Tracks::Main, Tracks::Main.middle()).mean();
        let value = readout.value(&middle)?[0];
        let first = readout.first_values(Columns::single(&middle))?;
        let slope = report_slope(readout.calls.problem, first.view().as_slice(), 0);

        let read = |(parameter, place): (&Parameter, Range<usize>)| {
            let gaps = total.columns(place.start + self.entries()..place.end + self.entries());
            let mut found = Found::new(parameter, &total.columns(place), &[gaps], slope, value);
            found.accuracy.all_equal &= !self.paths.guide.exact;
            found
        };
        let differenced = total.columns(total.width() - self.differences.width()..total.width());
        Ok(self.places(total).map(read).chain(self.differences.read(&differenced, value)).collect())
    }

    fn tracks(&self, total: &Moments) -> Moments {
        total.columns(0..total.width() - self.width())
    }
}

impl Statistic for Sweep<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let calls = walker.calls();
        let tracks = walker.draw(stage, parents, draw)?;
        let (mut own, rest) =
            out.reshape(parents.rows(), tracks.width() + self.width()).split(tracks.width());
        own.as_mut_slice().copy_from_slice(tracks.as_slice());
        let (rest, differenced) = rest.split(2 * self.entries());
        self.differences.grow(calls.at, draw, differenced)?;
        if self.parameters.is_empty() {
            return Ok(());
        }
        let path = latest_paths(walker, stage, parents);
        let (guide, features) = (&self.paths.guide, self.paths.featured.features);
        let (mut derivatives, mut gaps) = rest.split(self.entries());
        let score_fans = self.score_fans();
        let noise = (score_fans > 0).then(|| draw.fork());
        let mut sweep = |guide, noise: Option<_>, out: ColumnsMut<'_>| {
            let draw = noise.map(|noise| Draw { noise, guard: draw.guard });
            let scoring = draw.map(|draw| Scoring::new(&self.paths, draw, parents.rows()));
            Backward { guide, features, source: self.source }.sweep(&path, calls, scoring, out)
        };
        let for_rival = noise.clone().filter(|_| score_fans == 2);
        sweep(guide, for_rival.clone(), derivatives.view_mut())?;
        sweep(&self.rival, for_rival, gaps.view_mut())?;
        add_scaled(gaps.as_mut_slice(), -1.0, derivatives.as_mut_slice());
        if score_fans == 1 {
            sweep(guide, noise, derivatives)?;
        }
        Ok(())
    }

    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let finding =
            readout.read_paths(&self.tracks(total), Tracks::Main, self.paths.bracketed)?;
        let mut own = Accuracy::of_value(readout.calls.problem, &finding, true);
        own.all_equal &= !self.paths.guide.exact;
        let derivatives = self.read(readout, total)?.into_iter().map(|found| found.accuracy);
        Ok((finding, [own].into_iter().chain(derivatives).collect()))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let further =
            self.differences.members() + f64::from(self.score_fans() * fan_size(&self.paths));
        let scenarios = further + f64::from(self.paths.guide.fan.unwrap_or(1));
        let problem = self.source.problem();
        (further > 0.0).then_some(TreeSize {
            nodes: scenarios * problem.stages() as f64,
            scenarios,
            per_block: path_capacity(problem) as u64,
            is_even: true,
        })
    }
}
