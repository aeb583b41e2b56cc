//! The pilot of a tail: how sharp losses must get, where the answers lie, and at which losses to count.

use mcco_engine::{Batch, Draw, Error, MAX_FAN, Walker};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::TreeSize;
use serde::{Deserialize, Serialize};

use super::Tail;
use super::losses::{Effort, Focus, Losses, Measure, Population, Term};

/// Every threshold and share of the estimator of tails.
pub(super) struct Thresholds {
    /// A tree has about this many states in its tail, within the fewest and the most states in all.
    pub tail_states: f64,
    pub tree_states: [usize; 2],
    /// The trees of a block, and the fewest of a pilot and of a run.
    pub block_trees: usize,
    pub fewest_trees: u64,
    /// The most numbers that the states of a block, or of the pilot, may take.
    pub most_numbers: usize,
    /// A state within so many spreads of a band always goes on.
    pub sure_spreads: f64,
    /// So does one in the shortfall's tail, unless its spread is this many times smaller than the tail.
    pub tail_care: f64,
    /// The least chance of going on from the fit, and from any later step.
    pub least_chances: [f64; 2],
    /// A band reaches this many of the pilot's standard errors to each side.
    pub band_errors: f64,
    /// The states on which each effort is tried.
    pub probes: usize,
    /// A rare payoff leaves most probes quiet. So an effort counts as sharp only after this many inner
    /// nodes, or the second number if they show no noise at all.
    pub evidence: [f64; 2],
    /// The main run counts noise as bias in full where it is this many times what the pilot allowed for.
    pub surprise: f64,
    /// The shares of the tolerance that inner noise, and the fit further down, may take as bias.
    pub noise_share: f64,
    pub fit_share: f64,
    /// Halving the inner samples shows the bias that is left, to within this factor. It is 1 for a smooth
    /// distribution, and 1/(√2 − 1) at an atom that noise has blurred.
    pub halving_factor: f64,
    /// Over several stages a path has the noise of the fit too, so past this fan more paths are drawn.
    pub deep_fan: u32,
    /// The most scenarios of one inner mean.
    pub most_scenarios: f64,
}

pub(super) const THRESHOLDS: Thresholds = Thresholds {
    tail_states: 16.0,
    tree_states: [1 << 10, 1 << 16],
    block_trees: 8,
    fewest_trees: 48,
    most_numbers: 1 << 23,
    sure_spreads: 2.5,
    tail_care: 4.0,
    least_chances: [1.0 / 64.0, 1.0 / 8.0],
    band_errors: 3.0,
    probes: 64,
    evidence: [2.5e5, 4e6],
    surprise: 3.0,
    noise_share: 0.4,
    fit_share: 0.25,
    halving_factor: 2.4,
    deep_fan: 256,
    most_scenarios: 4e6,
};

/// An effort, after the spread of the loss before it.
pub(super) type Step = (f64, Effort);

/// All that the main run needs besides the fit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Design {
    pub tree_states: usize,
    pub steps: Vec<Step>,
    /// The most spread that the pilot expects of a loss at the top effort.
    pub noise: f64,
    pub focus: Focus,
    /// The rising losses at which the distribution is counted.
    pub grid: Vec<f64>,
    pub size: TreeSize,
}

/// Weighted losses, from the largest down, with the probability up to and including each.
struct Sample(Vec<(f64, f64)>);

impl Sample {
    fn new(terms: &[Term], trees: usize) -> Self {
        let weighted = terms.iter().filter(|term| term.weight != 0.0);
        let mut pairs =
            Vec::from_iter(weighted.map(|term| (term.loss, term.weight / trees as f64)));
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        pairs.iter_mut().fold(0.0, |above, (_, weight)| {
            *weight += above;
            *weight
        });
        Self(pairs)
    }

    fn place(&self, mass: f64) -> usize {
        self.0.iter().position(|&(_, above)| above > mass).unwrap_or(self.0.len() - 1)
    }

    /// The loss that is exceeded with this probability.
    fn quantile(&self, mass: f64) -> f64 {
        self.0[self.place(mass)].0
    }

    fn mass_above(&self, loss: f64) -> f64 {
        self.0.iter().take_while(|pair| pair.0 > loss).last().map_or(0.0, |pair| pair.1)
    }

    /// The distance over which the rarer side of this probability thins out.
    fn scale(&self, mass: f64) -> f64 {
        let outer = if mass < 0.5 { 0.37 * mass } else { 1.0 - 0.37 * (1.0 - mass) };
        let inner = if mass < 0.5 { 2.0 * mass } else { 2.0 * mass - 1.0 };
        let [own, outer, inner] = [mass, outer, inner].map(|mass| self.quantile(mass));
        if own != outer { (own - outer).abs() } else { (own - inner).abs() }
    }

    fn is_atom(&self, loss: f64) -> bool {
        let first = self.0.partition_point(|pair| pair.0 > loss);
        self.0.get(first + 2).is_some_and(|third| third.0 == loss)
    }
}

/// How sharp the top step must be for one answer.
#[derive(Clone, Copy, Debug)]
struct Need {
    /// The answer's tolerance, as a shift of all losses.
    shift: f64,
    scale: f64,
}

impl Need {
    /// Noise of the spread σ moves a quantile by about σ²/(2·scale), and by at most 2.5σ. A poor fit
    /// understates the scale, by about what it has `missed`.
    fn is_met(self, spread: f64, missed: f64) -> bool {
        let smooth =
            THRESHOLDS.halving_factor * spread * spread / (2.0 * self.scale.max(missed / 3.0));
        smooth.min(2.5 * spread) <= THRESHOLDS.noise_share * self.shift
    }
}

/// What the probes say of one effort.
struct Trial {
    spread: f64,
    /// A spread that would meet every need, whatever the distribution.
    harmless: f64,
    is_sharp: bool,
    /// Whether the flaws of the fit further down call for a larger fan.
    wants_fan: bool,
    /// The inner nodes that it takes to believe this.
    evidence: f64,
}

fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    // States within an atom show no noise, and would hide that of the others.
    let moved: Vec<f64> = values.filter(|&value| value != 0.0).collect();
    (mcco_simd::dot(&moved, &moved) / moved.len().max(1) as f64).sqrt()
}

pub(super) struct TailPilot<'a> {
    pub losses: &'a Losses<'a>,
    pub tail: Tail,
    pub tolerance: Tolerance,
    pub trees: usize,
}

impl TailPilot<'_> {
    pub fn run(&self, walker: &mut Walker<'_>, draw: &mut Draw<'_>) -> Result<Design, Error> {
        let calls = walker.calls();
        let count = self.trees as f64;
        let population = self.losses.populate(calls, self.trees, draw)?;
        let fitted =
            self.losses.refine(walker, &population, &[], |_| Focus::default(), draw)?.terms;
        let (steps, [spread, noise]) = if calls.last_stage() > 0 {
            self.calibrate(walker, &population, &fitted, draw)?
        } else {
            Default::default()
        };
        let focus = |terms: &[Term]| self.focus(&Sample::new(terms, self.trees));
        let refined = self.losses.refine(walker, &population, &steps, focus, draw)?;
        let sample = Sample::new(&refined.terms, self.trees);
        let states = self.losses.size as f64;
        let inner = refined.scenarios / count;
        let focus = self.focus(&sample);
        let size = TreeSize {
            is_even: false,
            nodes: 4.0 * states + inner * calls.last_stage() as f64,
            scenarios: if calls.last_stage() > 0 { inner.max(1.0) } else { states },
            per_block: THRESHOLDS.block_trees as u64,
        };
        let grid = self.grid(&sample, &focus, spread);
        Ok(Design { tree_states: self.losses.size, grid, steps, noise, focus, size })
    }

    /// The probability beyond each answer. That of a threshold is held to what the pilot can resolve.
    fn masses(&self, sample: &Sample) -> impl Iterator<Item = f64> {
        let least = 8.0 / (self.trees * self.losses.size).max(1 << 14) as f64;
        self.tail.mass().into_iter().chain(
            self.tail.threshold.map(|loss| sample.mass_above(loss).clamp(least, 1.0 - least)),
        )
    }

    fn needs(&self, sample: &Sample) -> Vec<Need> {
        let need = |(index, mass): (usize, f64)| {
            let scale = sample.scale(mass);
            let shift = match self.tail.level {
                Some(_) if index == 0 => {
                    self.tolerance.for_size(sample.quantile(mass).abs().max(scale / 4.0))
                }
                _ => {
                    let distance = |loss: f64| (loss - sample.quantile(mass)).abs();
                    let gap = self.tail.threshold.map_or(0.0, distance);
                    (self.tolerance.for_size(mass) / mass.min(1.0 - mass)).min(1.0) * scale.max(gap)
                }
            };
            Need { shift, scale }
        };
        self.masses(sample).enumerate().map(need).collect()
    }

    /// Tries rising efforts on states in and near the tail. Returns the steps, the spread of the top one,
    /// and the most that it might be and do no harm.
    fn calibrate(
        &self,
        walker: &mut Walker<'_>,
        population: &Population,
        fitted: &[Term],
        draw: &mut Draw<'_>,
    ) -> Result<(Vec<Step>, [f64; 2]), Error> {
        let Thresholds { probes, deep_fan, most_scenarios, .. } = THRESHOLDS;
        let sample = Sample::new(fitted, self.trees);
        let mut ranked = fitted.to_vec();
        let needs = self.needs(&sample);
        let reach = self.masses(&sample).fold(0.0, f64::max);
        ranked.sort_by(|a, b| b.loss.total_cmp(&a.loss));
        let span = sample.place(2.5 * reach).max(probes).min(ranked.len());
        let chosen: Vec<Term> =
            (0..probes).map(|probe| ranked[(2 * probe + 1) * span / (2 * probes)]).collect();
        let mut states = Batch::default();
        states
            .gather(population.states.view(), &Vec::from_iter(chosen.iter().map(|term| term.row)));
        let is_deep = walker.calls().last_stage() > 1;
        let mut effort = Effort { fan: 4, paths: 1 };
        let mut tried = Vec::<(Effort, Vec<Measure>)>::new();
        let top = loop {
            let mut measures = self.losses.measure(walker, states.view(), effort, draw)?;
            let nodes = effort.scenarios() * walker.calls().last_stage() as f64;
            let mut trial = self.judge(&needs, &chosen, &measures, effort);
            while trial.is_sharp
                && !tried.is_empty()
                && measures.len() as f64 * nodes < trial.evidence
            {
                for _ in 0..measures.len() / probes {
                    measures.extend(self.losses.measure(walker, states.view(), effort, draw)?);
                }
                trial = self.judge(&needs, &chosen, &measures, effort);
            }
            tried.push((effort, measures));
            if trial.is_sharp && tried.len() > 1 || 2.0 * effort.scenarios() > most_scenarios {
                break trial;
            }
            match trial.wants_fan || effort.fan < if is_deep { deep_fan } else { MAX_FAN } {
                true => effort.fan *= 2,
                false if !walker.calls().problem.summary(0).is_linear() => break trial,
                false => effort.paths *= 2,
            }
        };
        Ok((steps(&chosen, &tried), [top.spread, top.spread.max(top.harmless)]))
    }

    /// The `measures` go through the `probes` one or more times.
    fn judge(
        &self,
        needs: &[Need],
        probes: &[Term],
        measures: &[Measure],
        effort: Effort,
    ) -> Trial {
        let Thresholds { noise_share, fit_share, deep_fan, evidence, .. } = THRESHOLDS;
        let spread =
            root_mean_square(measures.iter().map(|own| own.halves[0] - own.halves[1])) / 2.0;
        let gap = root_mean_square(
            measures.iter().zip(probes.iter().cycle()).map(|(own, term)| own.loss - term.loss),
        );
        let missed = (gap * gap - spread * spread).max(0.0).sqrt();
        let doubt = measures.iter().map(|own| own.doubt).sum::<f64>() / measures.len() as f64;
        // A fit that tells no states apart gives no scale of its own.
        let needs = needs.iter().map(|&need| {
            if need.shift > 0.0 {
                need
            } else {
                Need { shift: self.tolerance.for_size(gap).min(gap / 10.0), ..need }
            }
        });
        let wants_fan =
            effort.fan < 4 * deep_fan && needs.clone().any(|need| doubt > fit_share * need.shift);
        let is_silent = spread <= 1e-9 * root_mean_square(measures.iter().map(|own| own.loss));
        Trial {
            spread,
            harmless: needs
                .clone()
                .map(|need| noise_share * need.shift / 2.5)
                .fold(f64::MAX, f64::min),
            is_sharp: !wants_fan && needs.clone().all(|need| need.is_met(spread, missed)),
            wants_fan,
            evidence: evidence[usize::from(is_silent)],
        }
    }

    fn focus(&self, sample: &Sample) -> Focus {
        let band = |mass: f64| {
            let states = if self.losses.is_listed() {
                f64::INFINITY
            } else {
                (self.trees * self.losses.size) as f64
            };
            let reach =
                THRESHOLDS.band_errors * (mass * (1.0 - mass) / states).sqrt() + 1e-9 * mass;
            [mass + reach, mass - reach].map(|mass| sample.quantile(mass))
        };
        let bands = Vec::from_iter(
            self.tail.mass().map(band).into_iter().chain(self.tail.threshold.map(|loss| [loss; 2])),
        );
        Focus {
            has_atom: bands.iter().flatten().any(|&end| sample.is_atom(end)),
            bands,
            tail: self
                .tail
                .mass()
                .map(|mass| [band(mass)[0], sample.scale(mass).max(f64::MIN_POSITIVE)]),
        }
    }

    /// Close points in and around the quantile's band, and wider ones over all losses.
    fn grid(&self, sample: &Sample, focus: &Focus, spread: f64) -> Vec<f64> {
        let even = |[low, high]: [f64; 2], cells: u32| {
            (0..=cells).map(move |point| low + (high - low) * f64::from(point) / f64::from(cells))
        };
        let [least, most] = [sample.quantile(1.0), sample.quantile(-1.0)];
        let mut grid: Vec<f64> = even([least, most], 48).chain(self.tail.threshold).collect();
        let mut suspects = vec![least, most];
        if let Some((mass, &[low, high])) = self.tail.mass().zip(focus.bands.first()) {
            let [low, high] = [low - 3.0 * spread, high + 3.0 * spread];
            let margins = (0..4)
                .map(|doublings| (high - low) * f64::from(1 << doublings) / 4.0)
                .chain([most - least]);
            grid.extend(even([low, high], 24));
            grid.extend(margins.flat_map(|margin| [low - margin, high + margin]));
            let masses = (-8..=8).map(|step| mass * libm::exp2(f64::from(step) / 8.0));
            suspects.extend(masses.map(|mass| sample.quantile(mass)).chain(focus.bands[0]));
        }
        let atoms = suspects.into_iter().filter(|&loss| sample.is_atom(loss));
        grid.extend(atoms.flat_map(|atom| [atom.next_down(), atom]));
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        grid
    }
}

/// The top effort, and before it every second one that is sharper than the fit.
fn steps(fitted: &[Term], tried: &[(Effort, Vec<Measure>)]) -> Vec<Step> {
    let (top, best) = &tried[tried.len() - 1];
    let misses = best.iter().zip(fitted.iter().cycle()).map(|(best, term)| term.loss - best.loss);
    let mut before = root_mean_square(misses);
    let mut steps = Vec::new();
    for (effort, measures) in tried.iter().rev().step_by(2).skip(1).rev() {
        let own = root_mean_square(
            measures.iter().zip(best.iter().cycle()).map(|(own, best)| own.loss - best.loss),
        );
        if 1.5 * own < before {
            steps.push((std::mem::replace(&mut before, own), *effort));
        }
    }
    steps.push((before, *top));
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(losses: impl Iterator<Item = f64>) -> Sample {
        Sample::new(&Vec::from_iter(losses.map(|loss| Term { row: 0, loss, weight: 0.001 })), 1)
    }

    #[test]
    fn an_exponential_tail_has_its_scale_and_no_atom() {
        let sample =
            sample((0..1000).map(|rank| -2.0 * libm::log((f64::from(rank) + 0.5) / 1000.0)));
        assert!((sample.scale(0.1) - 2.0).abs() < 0.05 && !sample.is_atom(sample.quantile(0.1)));
    }

    #[test]
    fn a_loss_that_is_mostly_zero_has_its_quantile_at_the_atom() {
        let sample = sample((0..1000).map(|rank| f64::from(rank.max(995) - 995)));
        assert!(sample.quantile(0.01) == 0.0 && sample.is_atom(0.0));
    }

    #[test]
    fn the_chance_of_going_on_falls_with_the_distance_but_never_to_nothing() {
        let focus = Focus { bands: vec![[1.0, 2.0]], ..Focus::default() };
        assert_eq!(
            [1.5, 0.8, 2.5, -9.0].map(|loss| (1e4 * focus.chance(loss, 0.1, 0.01)).round()),
            [1e4, 1e4, 625.0, 100.0]
        );
    }
}
