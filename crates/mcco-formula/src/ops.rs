//! The operations on single numbers. Folding and programs both use these, so they round alike.
//!
//! Every operation passes a NaN on, so that none goes unseen, but for the branch that `Where` does
//! not take.

use mcco_simd::lane;

use crate::special::{digamma, divided, normal_quantile, power};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Neg,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tanh,
    Floor,
    Round,
    Log1p,
    Expm1,
    LogGamma,
    Digamma,
    NormalCdf,
    NormalQuantile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    FloorDiv,
    Mod,
    Pow,
    Max,
    Min,
    Less,
    LessEqual,
    Equal,
    LogAddExp,
    /// A product in the chain rule, where 0 times anything is 0.
    Chain,
}

/// What an argument of a draw or a summary must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Need {
    NonNegative,
    Positive,
    Probability,
    Level,
    Count,
    Rate,
    /// The gap between two mirrored entries of a matrix, and a conditional variance, on a unit diagonal.
    Symmetric,
    Semidefinite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Law {
    Normal,
    Uniform,
    Binomial,
    Poisson,
    Categorical,
    Gamma,
    Beta,
    Student,
}

/// The numbers in these index the graph's sites, which name the call in messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Unary(Unary),
    Binary(Binary),
    Where,
    /// The first argument chooses among the others.
    Pick(u32),
    /// Its argument, or NaN if that is out of range.
    Require(Need, u32),
    /// Its number sets it apart from all other draws.
    Draw(Law, u32),
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        let through = |kernel: fn(&mut [f64])| {
            let mut one = [x];
            kernel(&mut one);
            one[0]
        };
        match self {
            Self::Neg => -x,
            Self::Exp => lane::exp(x),
            Self::Log => lane::ln(x),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sin => through(mcco_simd::sin),
            Self::Cos => through(mcco_simd::cos),
            Self::Tanh => libm::tanh(x),
            Self::Floor => x.floor(),
            Self::Round => x.round_ties_even(),
            Self::Log1p => libm::log1p(x),
            Self::Expm1 => libm::expm1(x),
            Self::LogGamma => libm::lgamma(x),
            Self::Digamma => digamma(x),
            Self::NormalQuantile => normal_quantile(x),
            Self::NormalCdf => 0.5 * libm::erfc(-x * std::f64::consts::FRAC_1_SQRT_2),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        let truth = |holds: bool| if a.is_nan() | b.is_nan() { f64::NAN } else { f64::from(holds) };
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::FloorDiv => divided(a, b)[0],
            Self::Mod => divided(a, b)[1],
            Self::Pow => power(a, b),
            Self::Max => {
                if (a > b) | a.is_nan() {
                    a
                } else {
                    b
                }
            }
            Self::Min => {
                if (a < b) | a.is_nan() {
                    a
                } else {
                    b
                }
            }
            Self::Less => truth(a < b),
            Self::LessEqual => truth(a <= b),
            Self::Equal => truth(a == b),
            Self::LogAddExp => {
                let ratio = if a == b { 1.0 } else { lane::exp(-(a - b).abs()) };
                let sum = 1.0 + ratio;
                // The last term is what the sum lost of a tiny ratio.
                (if a > b { a } else { b }) + (lane::ln(sum) + (ratio - (sum - 1.0)) / sum)
            }
            Self::Chain => {
                if (a == 0.0) | (b == 0.0) {
                    0.0
                } else {
                    a * b
                }
            }
        }
    }
}

#[inline(always)]
pub(crate) fn choose(test: f64, yes: f64, no: f64) -> f64 {
    let otherwise = if test == 0.0 { no } else { yes };
    if test.is_nan() { test } else { otherwise }
}

/// The place that an index names in a vector, where a negative one counts from the end.
pub(crate) fn place(index: f64, len: usize) -> Option<usize> {
    let from_start = if index < 0.0 { index + len as f64 } else { index };
    (index.fract() == 0.0 && (0.0..len as f64).contains(&from_start)).then_some(from_start as usize)
}

pub(crate) fn bad_index(index: f64, len: usize) -> String {
    match len {
        0 => format!("the index is {index}, but the vector is empty"),
        _ => format!(
            "the index is {index}, but must be a whole number from -{len} to {} for a length of {len}",
            len - 1
        ),
    }
}

impl Need {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        let holds = match self {
            Self::NonNegative => (x >= 0.0) & x.is_finite(),
            Self::Positive => (x > 0.0) & (x < f64::INFINITY),
            Self::Probability => (0.0..=1.0).contains(&x),
            Self::Level => (x > 0.0) & (x < 1.0),
            Self::Count => (0.0..=1e15).contains(&x) & (x == x.floor()),
            Self::Rate => (0.0..=1e15).contains(&x),
            Self::Symmetric => x.abs() <= 1e-9,
            Self::Semidefinite => x >= -1e-9,
        };
        if holds { x } else { f64::NAN }
    }

    pub fn complaint(self, x: f64) -> String {
        let allowed = match self {
            Self::NonNegative => "finite and 0 or more",
            Self::Positive => "finite and above 0",
            Self::Probability => "from 0 to 1",
            Self::Level => "above 0 and below 1, such as 0.95",
            Self::Count => "a whole number from 0 to 1e15",
            Self::Rate => "from 0 to 1e15",
            Self::Symmetric => {
                return format!(
                    "must be symmetric, but on a unit diagonal two mirrored entries differ by {:.3e}",
                    x.abs()
                );
            }
            Self::Semidefinite => {
                return format!(
                    "is not positive semidefinite: on a unit diagonal it leaves a variance of {x:.3e}"
                );
            }
        };
        format!("is {x:?}, but must be {allowed}")
    }
}

impl Op {
    /// What messages call its jump, if it jumps as its arguments move.
    pub fn jump(self) -> Option<&'static str> {
        match self {
            Self::Binary(Binary::Less | Binary::LessEqual | Binary::Equal) => {
                Some("the jump of a comparison")
            }
            Self::Unary(Unary::Floor) => Some("the jump of `floor`"),
            Self::Unary(Unary::Round) => Some("the jump of `round`"),
            Self::Binary(Binary::FloorDiv | Binary::Mod) => Some("the jump of `//` or `%`"),
            _ => None,
        }
    }

    /// Any operation but a draw, on `count` arguments.
    pub fn apply(self, count: usize, argument: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Unary(op) => op.apply(argument(0)),
            Self::Binary(op) => op.apply(argument(0), argument(1)),
            Self::Where => choose(argument(0), argument(1), argument(2)),
            Self::Pick(_) => {
                place(argument(0), count - 1).map_or(f64::NAN, |place| argument(place + 1))
            }
            Self::Require(need, _) => need.apply(argument(0)),
            Self::Draw(..) => f64::NAN,
        }
    }

    /// What is wrong with the first argument, worded to follow the site.
    pub fn complaint(self, count: usize, first: f64) -> Option<(u32, String)> {
        match self {
            Self::Pick(site) if place(first, count - 1).is_none() => {
                Some((site, bad_index(first, count - 1)))
            }
            Self::Require(need, site) if need.apply(first).is_nan() => {
                Some((site, need.complaint(first)))
            }
            _ => None,
        }
    }
}
