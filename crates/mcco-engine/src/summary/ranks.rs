//! The summary of one node whose children are all at hand.

use super::Summary;

/// Sums of probabilities that differ by this share are the same.
const ROUNDING: f64 = 1e-12;
/// A quantile follows the members within this share of its tail's probability.
const WINDOW: f64 = 0.25;
/// A gap between two members is a jump of the law if it is so many times the mean of so many on each side.
const JUMP: (f64, usize) = (5.0, 8);
/// With fewer members beyond its level, a summary is a guess.
const FEWEST_BEYOND: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Child {
    pub value: f64,
    pub chance: f64,
    pub is_in_second_half: bool,
}

/// How a summary moves with one child's value, for each unit of its probability: by `slope` from `low` to `high`, and not beyond.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Response {
    low: f64,
    high: f64,
    slope: f64,
    /// The slope at `low` itself, where an atom may be split.
    at_low: f64,
}

impl Response {
    pub const LINEAR: Self =
        Self { low: f64::NEG_INFINITY, high: f64::INFINITY, slope: 1.0, at_low: 1.0 };

    pub fn slope_at(self, value: f64) -> f64 {
        if value == self.low {
            self.at_low
        } else {
            self.slope * f64::from(self.low < value && value <= self.high)
        }
    }

    pub fn change(self, from: f64, to: f64) -> f64 {
        let within = |value: f64| {
            if value < self.low {
                self.low
            } else if value > self.high {
                self.high
            } else {
                value
            }
        };
        self.slope * (within(to) - within(from))
    }

    /// The shortfall of other children by this threshold. On average it is too high (Rockafellar and Uryasev 2000).
    pub fn shortfall_of(self, children: &[Child]) -> f64 {
        self.low
            + self.slope
                * children
                    .iter()
                    .rev()
                    .take_while(|own| own.value > self.low)
                    .map(|own| own.chance * (own.value - self.low))
                    .sum::<f64>()
    }
}

impl Summary {
    /// The `children` must rise if it [ranks](Summary::ranks). Unless they are `listed`, their chances add up to 1 only on average.
    pub(crate) fn of_children(
        self,
        children: &[Child],
        level: f64,
        are_listed: bool,
    ) -> (f64, Response) {
        match self {
            _ if children.is_empty() || level.is_nan() => (f64::NAN, Response::LINEAR),
            _ if children.len() == 1 => (children[0].value, Response::LINEAR),
            Self::Mean => (mean(children), Response::LINEAR),
            Self::Quantile => quantile(children, level, are_listed),
            Self::Shortfall => shortfall(children, level),
            Self::LogMeanExp => unreachable!("formulas take it as a mean of exponentials"),
        }
    }
}

fn mass(children: &[Child]) -> f64 {
    children.iter().map(|own| own.chance).sum()
}

fn mean(children: &[Child]) -> f64 {
    let first = children[0].value;
    let first = if first.is_finite() { first } else { 0.0 };
    first
        + children.iter().map(|own| own.chance * (own.value - first)).sum::<f64>() / mass(children)
}

/// The mean of one half, about that of the other. It has no bias, and the noise of its weights does little harm.
pub(crate) fn mean_about(children: &[Child], other: f64) -> f64 {
    other + children.iter().map(|own| own.chance * (own.value - other)).sum::<f64>()
}

/// The places of the children that equal this one.
fn atom(children: &[Child], place: usize) -> std::ops::Range<usize> {
    let value = children[place].value;
    children.partition_point(|own| own.value < value).min(place)
        ..children.partition_point(|own| own.value <= value).max(place + 1)
}

fn shortfall(children: &[Child], level: f64) -> (f64, Response) {
    let mut left = 1.0 - level;
    let fills_tail = |own: &Child| {
        left -= own.chance;
        left <= ROUNDING * (1.0 - level)
    };
    let atom = atom(children, children.iter().rposition(fills_tail).unwrap_or(0));
    let slope = 1.0 / (1.0 - level);
    let at_low = (1.0 - slope * mass(&children[atom.end..])) / mass(&children[atom.clone()]);
    let response = Response { low: children[atom.start].value, high: f64::INFINITY, slope, at_low };
    (response.shortfall_of(children), response)
}

/// The first child by which the probabilities add up to this `share` of all, and how far into its own that is.
fn reaching(children: &[Child], share: f64) -> (usize, f64) {
    let total = mass(children);
    let mut left = share * total;
    let reaches = |own: &Child| {
        left -= own.chance;
        left <= ROUNDING * total
    };
    let place = children.iter().position(reaches).unwrap_or(children.len() - 1);
    (place, 1.0 + left / children[place].chance)
}

fn quantile(children: &[Child], level: f64, are_listed: bool) -> (f64, Response) {
    let (place, share) = reaching(children, level);
    let own = children[place];
    let mut window = atom(children, place);
    let mut value = own.value;
    if !are_listed && window.len() == 1 {
        // Each member stands for the middle of its probability.
        if let Some(other) =
            children.get(if share < 0.5 { place.wrapping_sub(1) } else { place + 1 })
        {
            value += (other.value - own.value) * (2.0 * share - 1.0).abs() * own.chance
                / (own.chance + other.chance);
        }
        let reach = WINDOW * level.min(1.0 - level);
        window = atom(children, reaching(children, level - reach).0).start
            ..atom(children, reaching(children, level + reach).0).end;
    }
    let edge = |inside: usize, outside: usize| {
        0.5 * (children[inside].value + children.get(outside).unwrap_or(&children[inside]).value)
    };
    let slope = mass(children) / mass(&children[window.clone()]);
    (
        value,
        Response {
            low: edge(window.start, window.start.wrapping_sub(1)),
            high: edge(window.end - 1, window.end),
            slope,
            at_low: slope,
        },
    )
}

impl Summary {
    /// How far that of a sample may be off in ways that its halves share: few members lie beyond the level, or the law jumps there.
    pub(crate) fn doubt(self, children: &[Child], level: f64) -> f64 {
        if !self.ranks() {
            return 0.0;
        }
        let (place, _) = reaching(children, level);
        let last = children.len() - 1;
        match if self == Self::Quantile { place.min(last - place) } else { last - place } {
            beyond @ ..FEWEST_BEYOND => {
                (children[place].value - children[last / 2].value).abs() / (1 + beyond) as f64
            }
            _ if self == Self::Quantile => jump(children, place, level),
            _ => 0.0,
        }
    }
}

/// The size of any jump of the law near the quantile at this `place`.
fn jump(children: &[Child], place: usize, level: f64) -> f64 {
    let last = children.len() - 1;
    // The halves show by how much probability the rank itself may be off.
    let lead = |own: &Child| if own.is_in_second_half { own.chance } else { -own.chance };
    let own = atom(children, place);
    let tail = if level < 0.5 { &children[..own.start] } else { &children[own.end..] };
    let unsure = tail.iter().map(lead).sum::<f64>().abs();
    let [low, high] = [-unsure, unsure].map(|by| reaching(children, level + by).0);
    let near = &children[low.saturating_sub(1)..=last.min(high + 1)];
    let jump = near.windows(2).map(|pair| pair[1].value - pair[0].value).fold(0.0, f64::max);
    let [low, high] = [low.saturating_sub(JUMP.1), last.min(high + JUMP.1)];
    let usual = (children[high].value - children[low].value - jump) / (high - low - 1) as f64;
    (jump - JUMP.0 * usual).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(pairs: &[(f64, f64)]) -> Vec<Child> {
        pairs
            .iter()
            .map(|&(value, chance)| Child { value, chance, is_in_second_half: false })
            .collect()
    }

    #[test]
    fn an_atom_is_split_by_a_shortfall_and_is_the_least_quantile_at_its_end() {
        let children = listed(&[(0.0, 0.7), (10.0, 0.1), (10.0, 0.1), (50.0, 0.1)]);
        let of = |summary: Summary, level| summary.of_children(&children, level, true);
        assert_eq!(
            [0.7, 0.71, 0.9, 0.95].map(|level| of(Summary::Quantile, level).0),
            [0.0, 10.0, 10.0, 50.0]
        );
        for (level, expected) in [(0.5, 14.0), (0.8, 30.0), (0.9, 50.0), (0.99, 50.0)] {
            let (found, response) = of(Summary::Shortfall, level);
            let weight: f64 =
                children.iter().map(|own| own.chance * response.slope_at(own.value)).sum();
            assert!(
                (found - expected).abs() < 1e-12 && (weight - 1.0).abs() < 1e-12,
                "{level}: {found}"
            );
        }
    }

    #[test]
    fn a_sampled_quantile_is_doubted_at_a_jump_of_the_law_and_not_elsewhere() {
        let child = |k: u32| Child {
            value: f64::from(k + if k < 80 { 0 } else { 500 }),
            chance: 0.01,
            is_in_second_half: k % 2 == 1,
        };
        let children = Vec::from_iter((0..100).map(child));
        assert!((Summary::Quantile.of_children(&children, 0.4, false).0 - 39.5).abs() < 1e-9);
        assert_eq!(Summary::Quantile.doubt(&children, 0.4), 0.0);
        assert!(
            Summary::Quantile.doubt(&children, 0.8) > 400.0
                && Summary::Quantile.doubt(&children, 0.999) > 400.0
        );
    }
}
