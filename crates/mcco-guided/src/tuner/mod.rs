//! The tuner's decisions: which fit and fan to try next, and when to stop trying.
//!
//! They are pure functions of what the trials measured. Costs are modelled in nodes, never timed, so
//! the decisions are the same on every machine.

mod cost;
#[cfg(test)]
mod tests;

use mcco_engine::MAX_FAN;
use mcco_estimate::internal::{Accuracy, Remedy};
use mcco_estimate::{Bottleneck, Tolerance};

use crate::training::Recipe;
use crate::{Guide, Mode};
pub(crate) use cost::Sizes;

/// Every threshold and share of the guided estimator's tuning.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Thresholds {
    /// The fan of the first fit and trial, and of a run with a fixed number of paths.
    pub first_fan: u32,
    /// The units of the first fit. Without any it is a quadratic.
    pub first_units: u32,
    /// The fewest fits to choose from.
    pub least_fits: usize,
    /// No trial's size counts as more than so many times that of the quietest.
    pub size_reach: f64,
    /// The narrowest fan of a main run.
    pub least_fan: u32,
    /// The paths of a trial. It draws each fan twice.
    pub trial_paths: u64,
    /// The sizes of the learned basis, after quadratics.
    pub units: [u32; 6],
    /// The most entries of the units' directions, since a step of training costs their square.
    pub most_parameters: usize,
    /// The highest degree, where polynomials are asked for.
    pub most_degree: u32,
    /// The training paths for each parameter.
    pub paths_per_parameter: u64,
    /// The fewest and the most training paths.
    pub training_paths: [u64; 2],
    /// The share of the tolerance that the bias may take.
    pub bias_share: f64,
    /// The share that the standard error may take of what the bias leaves.
    pub margin: f64,
    /// However noisy a fan, at least this share of the variance and of the bias is put down to the fit.
    pub least_fit_share: f64,
    /// The factor by which the next fit is hoped to lower the fit's part of the variance and the bias.
    pub hoped_gain: f64,
    /// A fit has stalled unless it lowers the cost or the bias to this share of the best before it.
    pub progress: f64,
    /// So many stalls in a row end the tuning: if the bias is small enough, near that, or far from it.
    pub most_stalls: [usize; 3],
    /// A bias below this many tolerances is near.
    pub near: f64,
    /// A forecast is trusted up to this factor beyond the fan that was tried.
    pub fan_reach: u32,
    /// The share of the forecast main run that the fans of one fit may cost.
    pub training_share: f64,
    /// The share of the run's budgets that tuning may use.
    pub budget_share: f64,
    /// The least training paths and fan of a fit whose rule matters, and not only its value.
    pub refined_paths: u64,
    pub refined_fan: u32,
}

pub(crate) const THRESHOLDS: Thresholds = Thresholds {
    first_fan: 8,
    first_units: 0,
    least_fits: 1,
    size_reach: 2.0,
    least_fan: 4,
    trial_paths: 256,
    units: [6, 12, 20, 32, 48, 64],
    most_parameters: 640,
    most_degree: 8,
    paths_per_parameter: 16,
    training_paths: [512, 1 << 17],
    bias_share: 0.55,
    margin: 0.9,
    least_fit_share: 0.03,
    hoped_gain: 4.0,
    progress: 0.8,
    most_stalls: [2, 6, 3],
    near: 4.0,
    fan_reach: 4,
    training_share: 0.2,
    budget_share: 0.6,
    refined_paths: 2048,
    refined_fan: 64,
};

impl Thresholds {
    /// Along a drift a value spans many powers of ten. A quadratic then errs far on rare paths, which a
    /// trial would miss. Now and then a learned fit does too, and only a second one shows that.
    pub fn for_drift(self) -> Self {
        Self {
            first_units: self.units[0],
            least_fits: 2,
            trial_paths: 2 * self.trial_paths,
            ..self
        }
    }

    /// A later round follows a trial that missed some of the bias, so it looks harder, and takes a
    /// wider fan than the round before did.
    pub fn for_round(self, round: u64, earlier_fan: Option<u32>) -> Self {
        let caution = round.min(3) as i32;
        Self {
            trial_paths: self.trial_paths << caution,
            bias_share: self.bias_share * libm::pow(0.7, caution.into()),
            least_fan: earlier_fan.map_or(self.least_fan, |fan| (2 * fan).min(MAX_FAN)),
            refined_fan: self.refined_fan << caution,
            ..self
        }
    }
}

/// What a few hundred paths measured of one fit and fan, in the units of the result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Trial {
    pub recipe: Recipe,
    pub fan: u32,
    /// The size of the result, or its error if that is larger.
    pub size: f64,
    pub variance: f64,
    pub bias: f64,
    /// The shares of those two that the fans' noise would leave with a perfect fit.
    pub noise_shares: [f64; 2],
    pub proven: bool,
}

/// A main run, as a trial forecasts it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Forecast {
    /// The index of that trial.
    pub trial: usize,
    pub fan: u32,
    pub paths: f64,
    pub bias: f64,
    /// Whether that is small enough.
    pub is_fit: bool,
    /// In nodes.
    pub cost: f64,
    /// Lower is better: the cost, or else the error that cannot be lowered.
    score: f64,
}

impl Forecast {
    fn beats(&self, other: &Self, share: f64) -> bool {
        if self.is_fit == other.is_fit { self.score < share * other.score } else { self.is_fit }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    /// Make this fit, and try it with this fan.
    Fit(Recipe, u32),
    /// Try a fit that was made with another fan.
    Try(Recipe, u32),
    /// Start the main run.
    Accept,
}

/// One run's tuning problem.
#[derive(Clone, Debug)]
pub(crate) struct Tuner {
    pub thresholds: Thresholds,
    pub sizes: Sizes,
    pub mode: Mode,
    /// With one, the basis stays a polynomial.
    pub max_degree: Option<u32>,
    /// The fan, if it is not to be chosen.
    pub fan: Option<u32>,
}

impl Tuner {
    pub fn next_step(&self, trials: &[Trial]) -> Step {
        let Some(best) = self.best(trials) else {
            let Thresholds { first_units, first_fan, .. } = self.thresholds;
            let learned =
                self.basis_after((0, 2)).filter(|&(units, _)| (1..=first_units).contains(&units));
            let (units, degree) = learned.unwrap_or((0, self.max_degree.unwrap_or(2).min(2)));
            let first = self.recipe(degree, units, 0, first_fan);
            return Step::Fit(first, self.fan.unwrap_or(first.fan));
        };
        let tried = trials[best.trial];
        if let Some(recipe) = self.next_recipe(trials, &best) {
            let hoped = self.cheapest(0, &self.hope(&tried, recipe), MAX_FAN);
            let recipe = Recipe { fan: self.training_fan(recipe, &hoped), ..recipe };
            // With a narrower fan than its rival's, a better fit would not show.
            let fan = self.fan.unwrap_or(recipe.fan.max(tried.fan.min(best.fan)));
            let outlay = self.sizes.fit_cost(recipe) + self.trial_cost(recipe, fan);
            let is_worthwhile = match self.mode {
                Mode::Paths(_) => outlay < best.cost / 2.0,
                // Noise can hide how good a fit is, so a wider fan comes first while it is the cheaper.
                _ if !best.is_fit => {
                    !self.is_clouded(&tried)
                        || outlay < self.trial_cost(tried.recipe, self.wider(&tried))
                }
                _ => outlay + hoped.cost < best.cost,
            };
            if is_worthwhile || self.forecasts(trials).count() < self.thresholds.least_fits {
                return Step::Fit(recipe, fan);
            }
        }
        let wider = self.wider(&tried);
        if best.fan > wider && (best.is_fit || self.is_clouded(&tried)) {
            return Step::Try(tried.recipe, wider);
        }
        Step::Accept
    }

    /// Adds a trial. A wild fit overstates the value, which must not loosen its own relative tolerance.
    pub fn record(&self, trials: &mut Vec<Trial>, trial: Trial) {
        trials.push(trial);
        let quietest = trials.iter().min_by(|a, b| a.variance.total_cmp(&b.variance));
        let most = self.thresholds.size_reach * quietest.map_or(trial.size, |own| own.size);
        if most > 0.0 {
            trials.iter_mut().for_each(|own| own.size = own.size.min(most));
        }
    }

    /// The first step, where a similar problem has settled on this fit.
    pub fn first_like(&self, neighbour: &Guide) -> Step {
        let fan = neighbour.fan.unwrap_or(self.thresholds.first_fan);
        let recipe = Recipe::of(neighbour, neighbour.training_fan.unwrap_or(fan));
        Step::Fit(recipe, self.fan.unwrap_or(fan))
    }

    /// The largest error and bias among several answers, as they would be for an answer of this `size`.
    pub fn worst_of(&self, answers: &[Accuracy], size: f64) -> [f64; 2] {
        let tolerance = self.mode.tolerance().unwrap_or(Tolerance::Absolute(1.0));
        let worst = |measure: fn(&Accuracy) -> f64| {
            let share = |own: &Accuracy| measure(own) / tolerance.for_size(own.size.max(own.error));
            let shares = answers.iter().map(share).filter(|share| share.is_finite());
            shares.fold(0.0, f64::max) * tolerance.for_size(size)
        };
        [worst(|own| own.error), worst(|own| own.bias.unwrap_or(0.0))]
    }

    /// The best main run that the latest trial of any fit forecasts.
    pub fn best(&self, trials: &[Trial]) -> Option<Forecast> {
        self.forecasts(trials)
            .reduce(|best, other| if other.beats(&best, 1.0) { other } else { best })
    }

    /// The main run to start now. If a budget `cut` the tuning short, its fan is one that was afforded.
    pub fn choice(&self, trials: &[Trial], cut: bool) -> Option<Forecast> {
        let index = self.best(trials)?.trial;
        let widest = if cut { trials[index].fan } else { self.wider(&trials[index]) };
        Some(self.cheapest(index, &trials[index], widest))
    }

    pub fn target(&self, trial: &Trial) -> f64 {
        match self.mode {
            // Rounding must not pass for a bias that is worth chasing.
            Mode::Auto(tolerance) | Mode::Tolerance(tolerance) => {
                tolerance.for_size(trial.size).max(1e-11 * trial.size).max(1e-150)
            }
            Mode::Paths(_) => f64::INFINITY,
        }
    }

    /// What would lower the bias of a trial, if a budget `cut` the tuning short or the user gave the fan.
    pub fn remedy(&self, trial: &Trial, cut: bool, is_fan_given: bool) -> Remedy {
        if cut {
            Remedy::Budget
        } else if is_fan_given && trial.noise_shares[1] > 0.5 {
            Remedy::Fan
        } else if trial.recipe.units == 0 && self.max_degree.is_some() {
            Remedy::Units
        } else {
            Remedy::Features
        }
    }

    /// What leaves most of the error of a `main` run, which this `trial` forecasts.
    pub fn bottleneck(&self, trial: &Trial, main: &Forecast) -> Bottleneck {
        let of_fit = trial.bias * (1.0 - trial.noise_shares[1]);
        match () {
            () if main.is_fit => Bottleneck::Paths,
            () if 2.0 * of_fit < main.bias => Bottleneck::Fan,
            () => Bottleneck::Fit,
        }
    }

    /// One for each fit, in the order in which they were made.
    fn forecasts(&self, trials: &[Trial]) -> impl Iterator<Item = Forecast> {
        let is_first = |index: &usize| {
            trials[..*index].iter().all(|earlier| earlier.recipe != trials[*index].recipe)
        };
        (0..trials.len()).filter(is_first).map(|first| {
            let latest = trials
                .iter()
                .rposition(|trial| trial.recipe == trials[first].recipe)
                .unwrap_or(first);
            self.cheapest(latest, &trials[latest], MAX_FAN)
        })
    }

    /// The best of the fans up to `widest`.
    fn cheapest(&self, index: usize, trial: &Trial, widest: u32) -> Forecast {
        if let Some(fan) = self.fan {
            return self.forecast(index, trial, fan);
        }
        // Noise that is small beside the gap to a kink shows no bias, so a trial says little of a far narrower fan.
        let narrowest = (trial.fan / 2).max(self.thresholds.least_fan).min(widest).ilog2();
        let wider =
            (narrowest + 1..=widest.ilog2()).map(|level| self.forecast(index, trial, 1 << level));
        // Where the bias is out of reach anyway, a fan must lower it by much to be worth its cost.
        let better = |best: Forecast, other: Forecast| {
            if other.beats(&best, if other.is_fit { 1.0 } else { 0.7 }) { other } else { best }
        };
        wider.fold(self.forecast(index, trial, 1 << narrowest), better)
    }

    fn forecast(&self, index: usize, trial: &Trial, fan: u32) -> Forecast {
        let Thresholds { bias_share, margin, least_fit_share, .. } = self.thresholds;
        let ratio = f64::from(trial.fan) / f64::from(fan);
        // A narrower fan is given the steepest rate that Sobol points reach, to be safe.
        let rate = if ratio > 1.0 { 2.0 } else { self.sizes.noise_rate() };
        let scaled = |total: f64, noise_share: f64, rate: f64| {
            let noise_share = noise_share.min(1.0 - least_fit_share);
            total * (1.0 - noise_share + noise_share * libm::pow(ratio, rate))
        };
        let variance = scaled(trial.variance, trial.noise_shares[0], rate);
        let (bias, target) =
            (scaled(trial.bias, trial.noise_shares[1], 0.75 * rate), self.target(trial));
        let paths = match self.mode {
            Mode::Paths(paths) => paths as f64,
            _ => {
                let room = target * target - bias.min(bias_share * target).powi(2);
                (variance / (margin * margin * room)).clamp(self.sizes.fewest_paths as f64, 1e18)
            }
        };
        let (cost, is_fit) =
            (paths * self.sizes.path_cost(trial.recipe, fan), bias <= bias_share * target);
        let score = match self.mode {
            Mode::Paths(_) => libm::hypot((variance / paths).sqrt(), bias),
            _ if is_fit => cost,
            _ => bias,
        };
        Forecast { trial: index, fan, paths, bias, is_fit, cost, score }
    }

    /// What a trial of the next fit should show.
    fn hope(&self, trial: &Trial, recipe: Recipe) -> Trial {
        let Thresholds { hoped_gain, least_fit_share, .. } = self.thresholds;
        let noise = trial.noise_shares.map(|share| share.min(1.0 - least_fit_share));
        let left = noise.map(|noise| noise + (1.0 - noise) / hoped_gain);
        Trial {
            recipe,
            variance: trial.variance * left[0],
            bias: trial.bias * left[1],
            noise_shares: [noise[0] / left[0], noise[1] / left[1]],
            ..*trial
        }
    }

    fn wider(&self, trial: &Trial) -> u32 {
        self.fan.unwrap_or((trial.fan * self.thresholds.fan_reach).min(MAX_FAN))
    }

    /// Whether most of the bias is the noise of a fan that could be wider.
    fn is_clouded(&self, trial: &Trial) -> bool {
        trial.noise_shares[1] > 0.7 && self.wider(trial) > trial.fan
    }

    pub fn trial_cost(&self, recipe: Recipe, fan: u32) -> f64 {
        self.thresholds.trial_paths as f64 * self.sizes.path_cost(recipe, 2 * fan)
    }

    /// The widest fan, up to that of the main run, that the fit can afford. Its own is the least.
    fn training_fan(&self, recipe: Recipe, main: &Forecast) -> u32 {
        let Thresholds { training_share, .. } = self.thresholds;
        let sampling = |fan| recipe.paths as f64 * self.sizes.path_cost(recipe, fan);
        // Sampling is cheap beside the steps of a large fit. A forecast of a poor fit says little.
        let training = self.sizes.fit_cost(Recipe { fan: 0, ..recipe });
        let allowed =
            (training_share * main.cost).min(4.0 * sampling(recipe.fan)).max(training / 2.0);
        let fans = (recipe.fan.ilog2()..=main.fan.ilog2()).map(|level| 1 << level);
        fans.take_while(|&fan| sampling(fan) <= allowed).last().unwrap_or(recipe.fan)
    }

    /// A larger basis while that helps, and more paths when it does not.
    fn next_recipe(&self, trials: &[Trial], best: &Forecast) -> Option<Recipe> {
        let Thresholds { progress, most_stalls, near, .. } = self.thresholds;
        let (mut leader, mut stalls) = (None::<Forecast>, 0);
        for forecast in self.forecasts(trials) {
            let is_progress = leader.is_none_or(|leader| forecast.beats(&leader, progress));
            stalls = if is_progress { 0 } else { stalls + 1 };
            leader = leader.filter(|leader| !forecast.beats(leader, 1.0)).or(Some(forecast));
        }
        let is_near = best.bias < near * self.target(&trials[best.trial]);
        let [when_fit, when_near, when_far] = most_stalls;
        let when_biased = if is_near { when_near } else { when_far };
        if stalls >= if best.is_fit { when_fit } else { when_biased } {
            return None;
        }
        let chosen = trials[best.trial].recipe;
        let largest = trials.iter().map(|trial| trial.recipe.basis()).max()?;
        let larger = self
            .basis_after(largest)
            .map(|(units, degree)| self.recipe(degree, units, chosen.paths * 3 / 2, chosen.fan));
        let most_paths = trials
            .iter()
            .filter(|trial| trial.recipe.basis() == chosen.basis())
            .map(|trial| trial.recipe.paths)
            .max()?;
        let longer = Some(self.recipe(chosen.degree, chosen.units, 4 * most_paths, chosen.fan))
            .filter(|recipe| recipe.paths > most_paths);
        if stalls % 2 == 1 { longer.or(larger) } else { larger.or(longer) }
    }

    /// A fit that is finer than the value needs, after a rougher one with which to compare it.
    pub fn pair(&self, chosen: Recipe) -> [Recipe; 2] {
        let Thresholds { refined_paths, refined_fan, .. } = self.thresholds;
        let learned =
            self.basis_after(chosen.basis()).filter(|&(units, _)| chosen.units == 0 && units > 0);
        let rough = learned.map_or(chosen, |(units, degree)| {
            self.recipe(degree, units, refined_paths, chosen.fan.max(refined_fan))
        });
        let (paths, fan) = (2 * rough.paths.max(refined_paths), rough.fan.max(refined_fan));
        let fine = |(units, degree)| self.recipe(degree, units, paths, fan);
        match self.basis_after(rough.basis()) {
            Some(larger) => [rough, fine(larger)],
            // Two fits of one basis would share its flaws.
            None if rough.units > 1 => {
                [Recipe { units: rough.units / 2, ..rough }, fine(rough.basis())]
            }
            None => [
                Recipe { degree: rough.degree.saturating_sub(1), units: 0, ..rough },
                fine(rough.basis()),
            ],
        }
    }

    /// A fit that is to rank states, for each round of a run: a quadratic, and units for what that misses.
    pub fn ranking(&self, round: u64) -> Recipe {
        let Thresholds { units, most_parameters, refined_paths, refined_fan, .. } = self.thresholds;
        let (inputs, step) = (self.sizes.learned_inputs, round.min(3) as usize);
        // A step of training costs the square of the directions' entries, so wide states get few units.
        let room = (most_parameters << step) / 6 / (inputs + 1);
        let has_units = inputs > 0 && self.max_degree.is_none();
        let units = if has_units { units[step + 1].min(room as u32) } else { 0 };
        let degree = self.max_degree.unwrap_or(2).min(self.thresholds.most_degree);
        self.recipe(degree, units, (2 * refined_paths) << step, refined_fan)
    }

    fn basis_after(&self, (units, degree): (u32, u32)) -> Option<(u32, u32)> {
        let Thresholds { most_parameters, most_degree, .. } = self.thresholds;
        match self.max_degree {
            Some(most) => (degree < most.min(most_degree)
                && self.sizes.terms(degree + 1) > self.sizes.terms(degree))
            .then_some((0, degree + 1)),
            None if self.sizes.learned_inputs == 0 => None,
            None => {
                let room = (most_parameters / (self.sizes.learned_inputs + 1)) as u32;
                let mut sizes = self.thresholds.units.iter().map(|&size| size.min(room));
                sizes.find(|&size| size > units).map(|size| (size, 1))
            }
        }
    }

    /// With at least `paths`, if there is room for them.
    fn recipe(&self, degree: u32, units: u32, paths: u64, fan: u32) -> Recipe {
        let Thresholds { paths_per_parameter, training_paths: [fewest, most], .. } =
            self.thresholds;
        let recipe = Recipe { degree, units, paths, fan };
        let wanted = paths.max(
            paths_per_parameter * (self.sizes.parameters(recipe) + self.sizes.lens_entries) as u64,
        );
        Recipe {
            paths: wanted.min(most).min(self.sizes.most_paths).max(1).next_multiple_of(fewest),
            ..recipe
        }
    }
}
