//! Chooses the step and the fan of each difference.

use mcco_engine::{Batch, Draw, Error, InvalidInput, Purpose, path_capacity};
use mcco_estimate::internal::{Moments, Session};
use mcco_estimate::{Parameter, Tolerance};
use mcco_fit::Retraining;

use super::stencil::ROWS;
use super::{
    COLUMNS, Derivative, Design, Differences, Entry, Fits, Point, Request, SHORTEST_STEP, found,
};
use crate::Guide;
use crate::declared::is_linear;
use crate::features::Featured;
use crate::paths::Paths;
use crate::training::{Recipe, Regime, Start, Training, tabulate};

/// Every threshold of the choice.
struct Thresholds {
    /// The first step and the shortest, as shares of the parameter. A long step is the quieter.
    steps: [f64; 2],
    /// The first where all is summed exactly. Without noise it can be short enough to clear any kink.
    exact_step: f64,
    /// A step is cut to within these shares of itself.
    cuts: [f64; 2],
    /// The share of the tolerance that the bias of the step may take, and that of the fit.
    bias_share: f64,
    /// A bias is sure beyond so many standard errors. A step that is cut by mistake costs dearly.
    doubt: f64,
    /// The first fan and the widest. Each is four times the last.
    fans: [u32; 2],
    /// The paths of a trial.
    trial_paths: usize,
    /// A wider fan is of no use to a run that needs fewer paths than this.
    few_paths: f64,
    most_trials: u64,
}

const THRESHOLDS: Thresholds = Thresholds {
    steps: [0.1, SHORTEST_STEP],
    exact_step: 1e-4,
    cuts: [0.25, 0.7],
    bias_share: 0.3,
    doubt: 3.5,
    fans: [16, 4096],
    trial_paths: 512,
    few_paths: 8192.0,
    most_trials: 16,
};

/// What a trial measured, in tolerances.
#[derive(Clone, Copy, Debug)]
struct Trial {
    /// The paths that would meet the tolerance without any bias.
    needed: f64,
    /// The variance of a path, which no noisy tolerance enters.
    variance: f64,
    /// The parts of the biases that are beyond doubt.
    sure_step_bias: f64,
    sure_fit_bias: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    /// By this factor.
    Cut(f64),
    Fit,
    Widen,
    /// Back to the fan before, and no further.
    Narrow,
    Accept,
}

/// Where the choice for one entry stands.
#[derive(Clone, Copy)]
struct Progress {
    /// Whether each point has its own fit. Until then the step is sought with that of the problem itself.
    is_fitted: bool,
    may_cut: bool,
    may_widen: bool,
    /// The trial before, if it differed only by a narrower fan.
    narrower: Option<Trial>,
}

impl Thresholds {
    /// `paths_anyway` are those that other answers need.
    fn next(&self, trial: Trial, progress: Progress, paths_anyway: f64) -> Change {
        let bias = trial.sure_step_bias;
        let is_biased = |trial: Trial| trial.sure_fit_bias > self.bias_share;
        let has_paid = |before: Trial| {
            // A fan only breaks even until each step moves several of its members across a jump.
            2.0 * trial.variance < before.variance
                || (is_biased(before) && 2.0 * trial.sure_fit_bias < before.sure_fit_bias)
        };
        let is_costly = trial.needed > self.few_paths.max(2.0 * paths_anyway);
        if bias > self.bias_share && progress.may_cut {
            Change::Cut((0.6 * self.bias_share / bias).sqrt().clamp(self.cuts[0], self.cuts[1]))
        } else if !progress.is_fitted {
            Change::Fit
        } else if progress.narrower.is_some_and(|before| !has_paid(before)) {
            Change::Narrow
        } else if progress.may_widen && (is_costly || is_biased(trial)) {
            Change::Widen
        } else {
            Change::Accept
        }
    }
}

pub(crate) struct Pilot<'a> {
    /// Those of the problem itself, and how their fit was made.
    pub paths: &'a Paths<'a>,
    pub rival: &'a Guide,
    pub making: (Recipe, Regime),
    pub at: &'a [f64],
    pub round: u64,
    pub value: f64,
    pub tolerance: Tolerance,
    /// The fan, if it is not to be chosen.
    pub fan: Option<u32>,
    /// The paths that the other answers need.
    pub paths_anyway: f64,
}

impl Pilot<'_> {
    /// The `earlier` differences had too much bias, or some other answer had.
    pub fn run(
        mut self,
        request: &Request<'_>,
        earlier: Option<&Differences>,
        session: &mut Session,
    ) -> Result<Differences, Error> {
        let mut earlier = earlier.into_iter().flat_map(Differences::designs);
        let mut all = Vec::new();
        for derivative in &request.derivatives {
            let entry = |index| {
                let first = if self.paths.guide.exact {
                    THRESHOLDS.exact_step
                } else {
                    THRESHOLDS.steps[0]
                };
                let share = earlier.next().map_or(first, |own| own.share * THRESHOLDS.cuts[1]);
                self.tune(request, (derivative, index), share, session)
            };
            all.push((
                derivative.as_parameter(),
                (0..derivative.len()).map(entry).collect::<Result<_, _>>()?,
            ));
        }
        Ok(Differences(all))
    }

    fn tune(
        &mut self,
        request: &Request<'_>,
        (derivative, index): (&Derivative, usize),
        mut share: f64,
        session: &mut Session,
    ) -> Result<Entry, Error> {
        let whole = derivative.as_parameter();
        let parameter = Parameter::new(&whole.name, &whole.values[index..=index]);
        let mut fan = self.fan.unwrap_or(THRESHOLDS.fans[0] << self.round.min(3));
        let mut progress =
            Progress { is_fitted: false, may_cut: true, may_widen: true, narrower: None };
        let mut kept = None::<Entry>;
        for number in 0.. {
            let is_late = number >= THRESHOLDS.most_trials;
            progress.may_cut = share > THRESHOLDS.steps[1] && !is_late;
            progress.may_widen = self.fan.is_none() && fan < THRESHOLDS.fans[1] && !is_late;
            let entry = match kept.take() {
                Some(entry) => Ok(entry),
                None => {
                    self.entry(request, (derivative, index), share, progress.is_fitted, session)
                }
            };
            let attempt = entry.and_then(|mut entry| {
                entry.design.fan = fan;
                Ok((self.try_out(&entry, &parameter, number, session)?, entry))
            });
            let (trial, mut entry) = match attempt {
                // The step has left the range in which the problem makes sense.
                Err(Error::Invalid(_) | Error::Call { .. } | Error::NonFinite { .. })
                    if progress.may_cut =>
                {
                    (share, progress.narrower) = (share * THRESHOLDS.cuts[0], None);
                    continue;
                }
                outcome => outcome?,
            };
            progress.is_fitted |= matches!(entry.design.fits, Fits::Held(_));
            let change = THRESHOLDS.next(trial, progress, self.paths_anyway);
            let narrower = progress.narrower.take();
            match change {
                Change::Cut(factor) => share *= factor,
                Change::Fit => progress.is_fitted = true,
                Change::Widen => {
                    (fan, progress.narrower, kept) = (4 * fan, Some(trial), Some(entry))
                }
                Change::Narrow | Change::Accept => {
                    let chosen = narrower.filter(|_| change == Change::Narrow);
                    entry.design.fan /= if chosen.is_some() { 4 } else { 1 };
                    self.paths_anyway = self.paths_anyway.max(chosen.unwrap_or(trial).needed);
                    return Ok(entry);
                }
            }
        }
        unreachable!("a late trial changes only the fit")
    }

    /// The points at this step with their fits, which are only borrowed until it `is_fitted`.
    fn entry(
        &self,
        request: &Request<'_>,
        (derivative, index): (&Derivative, usize),
        share: f64,
        is_fitted: bool,
        session: &mut Session,
    ) -> Result<Entry, Error> {
        let refusal = |why: &str| {
            let complaint = format!("`{}` cannot be moved: {why}", derivative.name());
            InvalidInput::because("the parameter", complaint)
        };
        let points = Point::all(request.model, &derivative.entry(index), share)
            .map_err(|why| refusal(&why))?;
        if points.iter().any(|point| point.draws != self.paths.draws) {
            return Err(refusal("that changes how many numbers are drawn").into());
        }
        let (problem, pair) = (self.paths.featured.problem, [&self.paths.guide, self.rival]);
        let has_rule = (0..problem.stages() - 1).any(|stage| !problem.is_smooth(stage));
        let suits = |point: &Point| pair.iter().all(|guide| guide.suits(point.featured()));
        let fits = if derivative.0.len() == 1 && has_rule && points.iter().all(suits) {
            Fits::Held(pair.map(Guide::clone).into())
        } else {
            let reach = derivative.0.iter().map(|knob| knob.reach).max().filter(|_| is_fitted);
            Fits::Own(
                points
                    .iter()
                    .map(|point| self.guide(point, reach, session))
                    .collect::<Result<_, _>>()?,
            )
        };
        Ok(Entry { design: Design { share, fan: THRESHOLDS.fans[0], fits }, points })
    }

    /// With a `reach`, or where the problem's own fit does not suit the point, one that is made for it.
    fn guide(
        &self,
        point: &Point,
        reach: Option<usize>,
        session: &mut Session,
    ) -> Result<Guide, Error> {
        let (mut own, (mut recipe, regime)) = (&self.paths.guide, self.making);
        if is_linear(self.paths.featured.problem) {
            // No fit leaves a bias then, so the cheaper will do.
            own = self.rival;
            recipe = Recipe::of(own, own.training_fan.unwrap_or(recipe.fan));
        }
        let featured = point.featured();
        let earlier = Some(own).filter(|own| own.suits(featured));
        if earlier.is_some() && reach.is_none() {
            return Ok(own.clone());
        }
        session.begin("fitting", None);
        if own.exact
            && let Some(table) = tabulate(featured, self.at, &point.draws, session)?
        {
            return Ok(table);
        }
        let mut training = Training {
            featured: Featured {
                is_lean: earlier.is_some_and(|own| own.is_lean(featured.features)),
                ..featured
            },
            at: self.at,
            draws: &point.draws,
            proposal: &own.proposal,
            recipe: Recipe { paths: recipe.paths.next_multiple_of(512), ..recipe },
            seed: session.seed(),
            // All points train on one noise, so that their errors are alike.
            round: [self.round, u64::MAX],
            earlier: earlier.zip(reach).map(|(guide, reach)| Start {
                guide,
                reach,
                retraining: Retraining::Brief,
            }),
            regime,
        };
        if let Some(guide) = training.run(session)? {
            return Ok(guide);
        }
        training.featured = featured;
        Ok(training.run(session)?.expect("a fit on all features lacks none"))
    }

    fn try_out(
        &self,
        entry: &Entry,
        parameter: &Parameter,
        number: u64,
        session: &mut Session,
    ) -> Result<Trial, Error> {
        session.begin("bias", None);
        let (rows, seed) = (path_capacity(self.paths.featured.problem), session.seed());
        let batches = session.collect_tasks(
            THRESHOLDS.trial_paths / rows,
            || (),
            |(), index, guard| {
                let noise =
                    Purpose::Pilot.noise(seed, [self.round, u64::MAX - 1 - number], index as u64);
                let mut out = Batch::zeros(rows, COLUMNS);
                entry.grow(self.at, &mut Draw { noise, guard }, out.view_mut()).map(|()| out)
            },
        )?;
        let mut total = Moments::default();
        batches.iter().for_each(|own| total.add(total.trees, own.view(), &mut Vec::new()));
        let (means, errors) = (total.mean(), total.std_errors());
        let found = found(parameter, &total, self.value);
        // What is lost in this noise will stand out from that of the main run, unless it is small beside the tolerance.
        let lenient = self.tolerance.for_size(found.accuracy.size);
        let will_stand_out = found.is_lost_in_noise && means[0].abs() > THRESHOLDS.doubt * lenient;
        let own = self.tolerance.for_size(means[0].abs().max(errors[0]));
        let target = if will_stand_out { own } else { lenient }.max(f64::MIN_POSITIVE);
        let size = |column: usize, doubt: f64| {
            (means[column].abs() - doubt * errors[column]).max(0.0) / target
        };
        Ok(Trial {
            needed: ((errors[0] / target).powi(2) * total.trees as f64).min(1e18),
            variance: errors[0] * errors[0] * total.trees as f64,
            sure_step_bias: (1..ROWS).map(|column| size(column, THRESHOLDS.doubt)).sum(),
            sure_fit_bias: size(ROWS, THRESHOLDS.doubt),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUIET: Trial =
        Trial { needed: 100.0, variance: 1.0, sure_step_bias: 0.0, sure_fit_bias: 0.0 };
    const FITTED: Progress =
        Progress { is_fitted: true, may_cut: true, may_widen: true, narrower: None };

    #[test]
    fn a_step_is_cut_for_a_sure_bias_before_any_fit_is_made() {
        let next = |sure_step_bias| {
            THRESHOLDS.next(
                Trial { sure_step_bias, ..QUIET },
                Progress { is_fitted: false, ..FITTED },
                0.0,
            )
        };
        assert_eq!(next(0.72), Change::Cut(0.5));
        assert_eq!(next(0.1), Change::Fit);
    }

    #[test]
    fn a_fan_grows_while_that_saves_work() {
        let noisy = |needed| Trial { needed, variance: needed, ..QUIET };
        let after = |before| Progress { narrower: Some(noisy(before)), ..FITTED };
        assert_eq!(THRESHOLDS.next(QUIET, FITTED, 0.0), Change::Accept);
        assert_eq!(THRESHOLDS.next(noisy(1e5), FITTED, 1e5), Change::Accept);
        assert_eq!(THRESHOLDS.next(noisy(1e5), after(1e6), 0.0), Change::Widen);
        assert_eq!(THRESHOLDS.next(noisy(1e5), after(1.5e5), 0.0), Change::Narrow);
    }
}
