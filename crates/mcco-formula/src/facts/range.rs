//! Where the value of each operation can lie.

use crate::ops::{Binary, Law, Need, Op, Unary};

const INFINITY: f64 = f64::INFINITY;

/// Bounds on a number, wherever it is defined.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Range {
    /// The least.
    pub low: f64,
    /// The greatest.
    pub high: f64,
}

impl Range {
    /// No bounds.
    pub const ALL: Self = Self { low: -INFINITY, high: INFINITY };

    /// An end that is NaN becomes no bound.
    pub fn new(low: f64, high: f64) -> Self {
        Self {
            low: if low.is_nan() { -INFINITY } else { low },
            high: if high.is_nan() { INFINITY } else { high },
        }
    }

    /// Widened to the few bounds that matter, so that those of a repeated stage soon stop changing.
    pub fn coarse(self) -> Self {
        let below = |x: f64| {
            let marks = [1.0, f64::MIN_POSITIVE, 0.0, -1.0];
            marks.into_iter().find(|&mark| mark <= x).unwrap_or(-INFINITY)
        };
        Self { low: below(self.low), high: -below(-self.high) }
    }

    pub(crate) fn hull(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high))
    }

    fn negated(self) -> Self {
        Self::new(-self.high, -self.low)
    }

    fn rising(self, map: impl Fn(f64) -> f64) -> Self {
        Self::new(map(self.low), map(self.high))
    }

    /// Where its absolute value lies.
    #[must_use]
    pub fn sizes(self) -> Self {
        Self::new(self.low.max(-self.high).max(0.0), self.high.max(-self.low))
    }

    fn at_least(self, floor: f64) -> Self {
        self.rising(|x| x.max(floor))
    }

    /// Keeps a number that is surely positive so, though it may underflow.
    fn positive_if(self, is_positive: bool) -> Self {
        if is_positive { self.at_least(f64::MIN_POSITIVE) } else { self }
    }

    pub(crate) fn times(self, other: Self) -> Self {
        let corners = [self.low, self.high]
            .into_iter()
            .flat_map(|a| [other.low, other.high].map(|b| Binary::Chain.apply(a, b)));
        let hull = corners.map(|x| Self::new(x, x)).reduce(Self::hull).unwrap_or(Self::ALL);
        hull.positive_if(self.low > 0.0 && other.low > 0.0)
    }

    fn reciprocal(self) -> Self {
        match self {
            _ if self.low >= 0.0 => {
                Self::new(1.0 / self.high.abs(), 1.0 / self.low.abs()).positive_if(true)
            }
            _ if self.high <= 0.0 => self.negated().reciprocal().negated(),
            _ => Self::ALL,
        }
    }

    fn power(self, exponent: Self) -> Self {
        let is_even = exponent.low == exponent.high && exponent.low % 2.0 == 0.0;
        let is_fraction = exponent.low == exponent.high && exponent.low.fract() != 0.0;
        let base = match self {
            _ if is_even => self.sizes(),
            _ if is_fraction || self.low >= 0.0 => self.at_least(0.0),
            _ => return Self::ALL,
        };
        let logarithm = base.rising(|x| Unary::Log.apply(x)).times(exponent);
        logarithm.rising(|x| Unary::Exp.apply(x)).positive_if(base.low > 0.0)
    }

    /// `is_square` says that a product's two arguments are one node.
    pub(super) fn of(op: Op, arguments: &[Self], is_square: bool) -> Self {
        let [a, b] = [0, 1].map(|k| arguments.get(k).copied().unwrap_or(Self::ALL));
        match op {
            Op::Unary(Unary::Neg) => a.negated(),
            Op::Unary(Unary::Abs) => a.sizes(),
            Op::Unary(Unary::Sin | Unary::Cos) => Self::new(-1.0, 1.0),
            Op::Unary(op @ (Unary::Log | Unary::Sqrt)) => a.at_least(0.0).rising(|x| op.apply(x)),
            Op::Unary(op @ Unary::Log1p) => a.at_least(-1.0).rising(|x| op.apply(x)),
            Op::Unary(op @ Unary::NormalQuantile) => a.rising(|x| op.apply(x.clamp(0.0, 1.0))),
            Op::Unary(Unary::LogGamma) if a.low > 0.0 => Self::new(-0.122, INFINITY),
            Op::Unary(Unary::LogGamma | Unary::Digamma) => Self::ALL,
            Op::Binary(Binary::Mod) => b.hull(Self::new(0.0, 0.0)),
            // A quotient that rounds up to a whole number still has the one below as its floor.
            Op::Binary(Binary::FloorDiv) => {
                let Self { low, high } = a.times(b.reciprocal());
                Self::new(if low >= 0.0 { 0.0 } else { low - 1.0 }, high + 1.0)
            }
            Op::Require(Need::Symmetric | Need::Semidefinite, _) => a,
            Op::Unary(op) => a.rising(|x| op.apply(x)).positive_if(op == Unary::Exp),
            Op::Binary(Binary::Sub) => Self::new(a.low - b.high, a.high - b.low),
            Op::Binary(Binary::Mul) if is_square => a.sizes().times(a.sizes()),
            Op::Binary(Binary::Mul | Binary::Chain) => a.times(b),
            Op::Binary(Binary::Div) => a.times(b.reciprocal()),
            Op::Binary(Binary::Pow) => a.power(b),
            Op::Binary(Binary::Less | Binary::LessEqual | Binary::Equal)
            | Op::Draw(Law::Beta, _) => Self::new(0.0, 1.0),
            Op::Binary(op) => Self::new(op.apply(a.low, b.low), op.apply(a.high, b.high)),
            Op::Where | Op::Pick(_) => {
                arguments[1..].iter().copied().reduce(Self::hull).unwrap_or(Self::ALL)
            }
            Op::Require(need, _) => a.at_least(0.0).positive_if(need == Need::Positive),
            Op::Draw(Law::Uniform, _) => Self::new(f64::MIN_POSITIVE, 1.0),
            Op::Draw(Law::Normal | Law::Student, _) => Self::ALL,
            Op::Draw(Law::Binomial, _) => Self::new(0.0, a.high),
            Op::Draw(Law::Categorical, _) => Self::new(0.0, arguments.len() as f64 - 2.0),
            Op::Draw(Law::Gamma | Law::Poisson, _) => Self::new(0.0, INFINITY),
        }
    }
}
