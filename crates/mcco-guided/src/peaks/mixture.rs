//! A law for a child's noise that covers the peaks, with tails that are heavier than theirs.

use mcco_engine::Noise;

use super::climb::Peak;

/// Each width, in a peak's standard deviations, with the number of draws in a round that take it.
const WIDTHS: [(f64, usize); 4] = [(1.0, 4), (1.3, 2), (2.0, 1), (4.0, 1)];
const ROUND: usize = 8;
/// Two climbs that end within this squared distance have found one peak.
const SAME: f64 = 2.0;
/// A peak is left out if its mass is e to the minus this of the largest.
const SLIGHT: f64 = 12.0;
/// Steps of this size, modulo 1, spread the draws evenly among the peaks.
const GOLDEN: f64 = 0.618_033_988_749_894_9;

struct Component<'a> {
    peak: &'a Peak,
    share: f64,
    log_sharpness: f64,
}

pub(super) struct Mixture<'a> {
    components: Vec<Component<'a>>,
    /// The inner value by Laplace's approximation.
    pub log_mass: f64,
}

impl<'a> Mixture<'a> {
    /// There must be a climb.
    pub fn new(climbs: &'a [Peak]) -> Self {
        let mut highest_first = Vec::from_iter(climbs);
        highest_first.sort_by(|a, b| b.height.total_cmp(&a.height));
        let mut components = Vec::<Component<'_>>::new();
        for peak in highest_first {
            let is_same = |own: &Peak| own.precision.distance(&own.top, &peak.top) < SAME;
            if !components.iter().any(|own| is_same(own.peak)) {
                let log_sharpness = peak.precision.log_sharpness();
                components.push(Component { peak, share: 0.0, log_sharpness });
            }
        }
        let log_of = |own: &Component<'_>| (own.peak.height - own.log_sharpness).max(f64::MIN);
        let log_mass = log_sum_exp(components.iter().map(log_of));
        components.retain(|own| log_of(own) >= log_mass - SLIGHT);
        // Square roots give small peaks more than their due, since the approximation may slight them.
        components.iter_mut().for_each(|own| own.share = libm::exp((log_of(own) - log_mass) / 2.0));
        let total: f64 = components.iter().map(|own| own.share).sum();
        components.iter_mut().for_each(|own| own.share /= total);
        Self { components, log_mass }
    }

    /// How far out the farthest peak lies along any axis.
    pub fn reach(&self) -> f64 {
        self.components.iter().flat_map(|own| &own.peak.top).fold(0.0, |most, z| z.abs().max(most))
    }

    /// Hands `take` at least so many draws, in whole rounds, each with the log-density of them all.
    pub fn draw(&self, count: usize, noise: &mut Noise, mut take: impl FnMut(&[f64], f64)) {
        let widths =
            WIDTHS.into_iter().flat_map(|(width, times)| std::iter::repeat_n(width, times));
        let mut place = noise.uniform();
        let mut point = self.components[0].peak.top.clone();
        for width in widths.cycle().take(count.next_multiple_of(ROUND)) {
            place = (place + GOLDEN).fract();
            let Peak { top, precision, .. } = self.pick(place);
            noise.normals(&mut point);
            precision.color(&mut point);
            point.iter_mut().zip(top).for_each(|(z, center)| *z = center + width * *z);
            take(&point, self.log_density(&point));
        }
    }

    fn pick(&self, mut place: f64) -> &Peak {
        let holds_place = |own: &&Component<'_>| {
            place -= own.share;
            place < 0.0
        };
        self.components.iter().find(holds_place).unwrap_or(&self.components[0]).peak
    }

    /// Without the normal law's constant, as heights are.
    fn log_density(&self, point: &[f64]) -> f64 {
        let (widest, _) = WIDTHS[WIDTHS.len() - 1];
        let of_component = |own: &Component<'_>| {
            let half = own.peak.precision.distance(&own.peak.top, point) / 2.0;
            // The widest law's exponent is taken out, so that the sum cannot vanish.
            let of_width = |(width, times): (f64, usize)| {
                let volume = (0..point.len()).fold(1.0, |volume, _| volume * width);
                times as f64 / volume * libm::exp(half / (widest * widest) - half / (width * width))
            };
            let sum: f64 = WIDTHS.into_iter().map(of_width).sum();
            own.log_sharpness - half / (widest * widest) + libm::log(own.share * sum / ROUND as f64)
        };
        log_sum_exp(self.components.iter().map(of_component))
    }
}

pub(super) fn log_sum_exp(logs: impl Iterator<Item = f64>) -> f64 {
    let add = |(most, sum): (f64, f64), log: f64| {
        if log > most {
            (log, sum * libm::exp(most - log) + 1.0)
        } else {
            (most, sum + libm::exp(log - most))
        }
    };
    let (most, sum) = logs.fold((f64::MIN, 0.0), add);
    most + libm::log(sum)
}
