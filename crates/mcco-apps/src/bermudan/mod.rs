//! Bermudan options on a basket of assets.

#[cfg(feature = "files")]
mod boundaries;
#[cfg(feature = "files")]
mod commands;
mod features;
#[cfg(feature = "files")]
mod greeks;
#[cfg(feature = "files")]
mod policy;
#[cfg(feature = "files")]
pub(crate) mod read;

use mcco_engine::{Columns, InvalidInput, check};
use mcco_oracle::{Correlation, Gbm};
use mcco_simd::{lane, vectorized};

use crate::{Payoff, Stopping};

/// A Bermudan option: optimal stopping of geometric Brownian motions under the pricing measure.
pub type Bermudan = Stopping<Gbm, BasketPayoff>;

/// The holder's right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// To sell at the strike.
    Put,
    /// To buy at the strike.
    Call,
}

/// How the asset prices form the price of the underlying.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basket {
    /// Their arithmetic mean.
    #[default]
    Mean,
    /// Their geometric mean.
    Geometric,
    /// The highest.
    Max,
    /// The lowest.
    Min,
}

/// The payoff of a [`Bermudan`] option.
#[derive(Clone, Debug)]
pub struct BasketPayoff {
    pub(crate) right: Right,
    pub(crate) basket: Basket,
    pub(crate) strike: f64,
    /// Whether all assets move by the same law, so that it does not matter which has which price.
    pub(crate) assets_are_alike: bool,
}

/// The terms of a [`Bermudan`] option. Rates, volatility and correlation default to zero.
#[derive(Clone, Debug)]
#[must_use]
pub struct BermudanBuilder {
    payoff: BasketPayoff,
    spot: Vec<f64>,
    dates: Vec<f64>,
    rate: f64,
    volatility: Vec<f64>,
    dividend: Vec<f64>,
    correlation: Correlation,
}

impl Bermudan {
    /// Starts an option with one spot price per asset, and exercise `dates` in years. Today is
    /// always the first stage, and an exercise date only if 0 is listed.
    pub fn builder(right: Right, strike: f64, spot: &[f64], dates: &[f64]) -> BermudanBuilder {
        BermudanBuilder {
            payoff: BasketPayoff { right, basket: Basket::Mean, strike, assets_are_alike: true },
            spot: spot.to_vec(),
            dates: dates.to_vec(),
            rate: 0.0,
            volatility: vec![0.0],
            dividend: vec![0.0],
            correlation: Correlation::Uniform(0.0),
        }
    }
}

impl BermudanBuilder {
    /// The underlying.
    pub fn basket(self, basket: Basket) -> Self {
        Self { payoff: BasketPayoff { basket, ..self.payoff }, ..self }
    }

    /// The continuously compounded interest rate.
    pub fn rate(self, rate: f64) -> Self {
        Self { rate, ..self }
    }

    /// One volatility for all assets, or one each.
    pub fn volatility(self, volatility: &[f64]) -> Self {
        Self { volatility: volatility.to_vec(), ..self }
    }

    /// One dividend yield for all assets, or one each.
    pub fn dividend(self, dividend: &[f64]) -> Self {
        Self { dividend: dividend.to_vec(), ..self }
    }

    /// The correlation between assets.
    pub fn correlation(self, correlation: Correlation) -> Self {
        Self { correlation, ..self }
    }

    /// Checks the terms.
    ///
    /// # Errors
    /// If a term is out of range, the sizes disagree, or the dates are out of order.
    pub fn build(mut self) -> Result<Bermudan, InvalidInput> {
        check::non_negative("strike", self.payoff.strike)?;
        check::finite("rate", self.rate)?;
        check::all_finite("dividend", &self.dividend)?;
        let dividend = check::one_or_each("dividend", &self.dividend, self.spot.len(), "asset")?;
        let first = self.dates.first().ok_or_else(|| {
            InvalidInput::because("dates", "is empty, but must hold at least one date")
        })?;
        let first_stop = usize::from(*first != 0.0);
        let times = [&[0.0][..first_stop], &self.dates].concat();
        if times.len() > check::MAX_STAGES {
            let (stages, most) = (times.len(), check::MAX_STAGES);
            let complaint =
                format!("gives {stages} stages with today, but at most {most} are allowed");
            return Err(InvalidInput::because("dates", complaint));
        }
        let all_equal = |values: &[f64]| values.iter().all(|&value| value == values[0]);
        self.payoff.assets_are_alike = all_equal(&dividend)
            && all_equal(&self.volatility)
            && matches!(self.correlation, Correlation::Uniform(_));
        let drift: Vec<f64> = dividend.iter().map(|dividend| self.rate - dividend).collect();
        let prices = Gbm::builder(&self.spot, &times)
            .drift(&drift)
            .volatility(&self.volatility)
            .correlation(self.correlation)
            .build()?;
        let horizon = times[times.len() - 1];
        let allowed = "at most 700 in size when multiplied by the last date";
        check::number("rate", self.rate, (self.rate * horizon).abs() <= 700.0, allowed)?;
        let discounts: Vec<f64> =
            times.windows(2).map(|pair| libm::exp(self.rate * (pair[0] - pair[1]))).collect();
        Stopping::new(prices, times.len(), self.payoff)?
            .with_discounts(&discounts)?
            .with_first_stop(first_stop)
    }
}

/// Folds each row of `prices` into `out`, starting from its first price.
#[inline(always)]
fn fold_assets(prices: Columns<'_>, out: &mut [f64], combine: impl Fn(f64, f64) -> f64) {
    let (first, mut rest) = prices.split(1);
    // Four columns at a time save three in four of the loads and stores of `out`.
    let mut begun = false;
    while rest.width() >= 4 {
        let (four, later) = rest.split(4);
        let [a, b, c, d] = [four.column(0), four.column(1), four.column(2), four.column(3)];
        let rows = a.iter().zip(b).zip(c.iter().zip(d));
        for ((out, &first), ((&a, &b), (&c, &d))) in out.iter_mut().zip(first.as_slice()).zip(rows)
        {
            *out = combine(if begun { *out } else { first }, combine(combine(a, b), combine(c, d)));
        }
        (rest, begun) = (later, true);
    }
    if !begun {
        out.copy_from_slice(first.as_slice());
    }
    for column in rest.iter() {
        for (out, &price) in out.iter_mut().zip(column) {
            *out = combine(*out, price);
        }
    }
}

impl BasketPayoff {
    /// Writes `then` of the price of the underlying, which saves a pass over the batch.
    pub(crate) fn underlying(
        &self,
        prices: Columns<'_>,
        out: &mut [f64],
        then: impl Fn(f64) -> f64,
    ) {
        let share = 1.0 / prices.width() as f64;
        vectorized! {
            match self.basket {
                _ if prices.width() == 1 => out.copy_from_slice(prices.column(0)),
                Basket::Max => fold_assets(prices, out, |best, price| if price > best { price } else { best }),
                Basket::Min => fold_assets(prices, out, |worst, price| if price < worst { price } else { worst }),
                Basket::Mean => fold_assets(prices, out, |total, price| total + price),
                Basket::Geometric => {
                    out.fill(0.0);
                    for column in prices.iter() {
                        for (total, &price) in out.iter_mut().zip(column) {
                            *total += lane::ln(price);
                        }
                    }
                    for total in out.iter_mut() {
                        *total = lane::exp(*total * share);
                    }
                }
            }
            let scale = if self.basket == Basket::Mean { share } else { 1.0 };
            for price in out {
                *price = then(*price * scale);
            }
        }
    }

    /// +1 if the holder gains from a higher price, and −1 otherwise.
    pub(crate) fn direction(&self) -> f64 {
        if self.right == Right::Call { 1.0 } else { -1.0 }
    }
}

impl Payoff for BasketPayoff {
    fn pay(&self, _stage: usize, states: Columns<'_>, payoffs: &mut [f64]) {
        let direction = self.direction();
        let strike = self.strike;
        self.underlying(states, payoffs, move |price| {
            let gain = direction * (price - strike);
            if gain > 0.0 { gain } else { 0.0 }
        });
    }
}
