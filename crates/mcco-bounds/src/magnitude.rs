//! Numbers of any size. The theorems' constants overflow `f64` within a few stages.

use std::f64::consts::{LN_2, LN_10};
use std::fmt;
use std::ops::{Add, Div, Mul};

use serde::{Serialize, Serializer};

/// A number that is not negative, held as its logarithm.
///
/// It prints and serialises as a number where `f64` can hold it, and otherwise as the text `10^p`.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Magnitude {
    ln: f64,
}

impl Magnitude {
    pub(crate) const ZERO: Self = Self { ln: f64::NEG_INFINITY };
    pub(crate) const ONE: Self = Self { ln: 0.0 };

    pub(crate) fn of(value: f64) -> Self {
        Self { ln: libm::log(value) }
    }

    pub(crate) fn exp(ln: f64) -> Self {
        Self { ln }
    }

    pub(crate) fn exp2(log2: f64) -> Self {
        Self { ln: log2 * LN_2 }
    }

    pub(crate) fn ln(self) -> f64 {
        self.ln
    }

    pub(crate) fn pow(self, power: f64) -> Self {
        if power == 0.0 { Self::ONE } else { Self { ln: self.ln * power } }
    }

    pub(crate) fn sqrt(self) -> Self {
        self.pow(0.5)
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self { ln: self.ln.max(other.ln) }
    }

    /// The number, unless it is too large or too small for `f64`.
    pub fn to_f64(self) -> Option<f64> {
        Some(libm::exp(self.ln)).filter(|value| value.is_normal() || self == Self::ZERO)
    }

    /// Its power of ten.
    pub fn log10(self) -> f64 {
        self.ln / LN_10
    }

    fn power_of_ten(self) -> String {
        if self.log10().abs() < 1e9 {
            format!("10^{:.3}", self.log10())
        } else {
            format!("10^{:.4e}", self.log10())
        }
    }
}

impl Add for Magnitude {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (low, high) = (self.ln.min(other.ln), self.ln.max(other.ln));
        Self {
            ln: if low == f64::NEG_INFINITY {
                high
            } else {
                high + libm::log1p(libm::exp(low - high))
            },
        }
    }
}

#[allow(clippy::suspicious_arithmetic_impl, reason = "logarithms add")]
impl Mul for Magnitude {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { ln: self.ln + other.ln }
    }
}

impl Div for Magnitude {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        self * other.pow(-1.0)
    }
}

impl std::iter::Sum for Magnitude {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl std::iter::Product for Magnitude {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::ONE, Mul::mul)
    }
}

impl fmt::Display for Magnitude {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.to_f64() {
            Some(value) if value == 0.0 || (0.01..1e6).contains(&value) => {
                format!("{}", (value * 1e5).round() / 1e5)
            }
            Some(value) => format!("{value:.3e}"),
            None => self.power_of_ten(),
        })
    }
}

impl Serialize for Magnitude {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.to_f64() {
            Some(value) => serializer.serialize_f64(value),
            None => serializer.serialize_str(&self.power_of_ten()),
        }
    }
}

/// A whole number of any size.
///
/// It prints and serialises as an integer where `u64` can hold it, and otherwise as the text `10^p`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Count {
    exact: Option<u64>,
    size: Magnitude,
}

impl Count {
    /// The least whole number that is at least `size` and at least 1.
    pub(crate) fn at_least(size: Magnitude) -> Self {
        // Logarithms round. A small size that lands on an integer stays on it; a large one errs high.
        let value = libm::exp(size.ln);
        let whole = (value * if value < 1e9 { 1.0 - 1e-13 } else { 1.0 + 1e-13 }).ceil().max(1.0);
        if whole < u64::MAX as f64 { (whole as u64).into() } else { Self { exact: None, size } }
    }

    /// The least level M of 1 or more with 2^(M·`power`) ≥ `size`.
    pub(crate) fn level_for(size: Magnitude, power: f64) -> Self {
        Self::at_least(Magnitude::of((size.ln / LN_2 / power).max(0.0)))
    }

    /// The number, if it fits in `u64`.
    pub fn exact(self) -> Option<u64> {
        self.exact
    }

    /// The number as a [`Magnitude`].
    pub fn magnitude(self) -> Magnitude {
        self.size
    }

    pub(crate) fn as_f64(self) -> f64 {
        self.exact.map_or_else(|| libm::exp(self.size.ln), |count| count as f64)
    }
}

impl From<u64> for Count {
    fn from(count: u64) -> Self {
        Self { exact: Some(count), size: Magnitude::of(count as f64) }
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.exact.map_or_else(|| self.size.power_of_ten(), |count| count.to_string()))
    }
}

impl Serialize for Count {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.exact {
            Some(count) => serializer.serialize_u64(count),
            None => serializer.collect_str(self),
        }
    }
}
