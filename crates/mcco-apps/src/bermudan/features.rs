//! What the guided estimator regresses on for an option.

use mcco_engine::{Columns, ColumnsMut};
use mcco_guided::Features;
use mcco_simd::vectorized;

use crate::{Basket, Bermudan, Payoff};

/// The degrees of the best few prices of a max or min basket. The later ones matter less.
const RANKED_DEGREES: [u32; 5] = [1, 1, 1, 2, 3];
/// Up to this many unlike assets also enter one by one.
const MOST_NAMED: usize = 10;

impl Bermudan {
    fn basket_degrees(&self, assets: usize) -> &'static [u32] {
        match self.payoff.basket {
            Basket::Max | Basket::Min => &RANKED_DEGREES[..assets.min(RANKED_DEGREES.len())],
            Basket::Mean if assets > 1 => &[1, 2],
            _ => &[1],
        }
    }

    fn named_assets(&self, assets: usize) -> usize {
        if self.payoff.assets_are_alike
            || self.payoff.basket == Basket::Geometric
            || assets > MOST_NAMED
        {
            0
        } else {
            assets
        }
    }
}

/// Keeps each row's best prices, best first, where `direction` is +1 for the highest.
fn rank(prices: Columns<'_>, direction: f64, mut best: ColumnsMut<'_>, carried: &mut [f64]) {
    best.as_mut_slice().fill(f64::NEG_INFINITY);
    vectorized! {
        for (seen, column) in prices.iter().enumerate() {
            carried.iter_mut().zip(column).for_each(|(carried, price)| *carried = direction * price);
            for place in best.iter_mut().take(seen + 1) {
                for (kept, carried) in place.iter_mut().zip(carried.iter_mut()) {
                    (*kept, *carried) = if *carried > *kept { (*carried, *kept) } else { (*kept, *carried) };
                }
            }
        }
    }
}

/// The square roots of the basket's prices, which tame their tails as logarithms would for less work,
/// and the payoff. A mean basket adds its concentration, which sets its volatility.
impl Features for Bermudan {
    fn degrees(&self, _stage: usize, assets: usize) -> Vec<u32> {
        [&[0], self.basket_degrees(assets), &vec![2; self.named_assets(assets)]].concat()
    }

    fn write(&self, stage: usize, prices: Columns<'_>, inputs: ColumnsMut<'_>) {
        let (mut payoffs, mut rest) = inputs.split(1);
        let (mut basket, mut named) =
            rest.view_mut().split(self.basket_degrees(prices.width()).len());
        named
            .as_mut_slice()
            .copy_from_slice(prices.split(self.named_assets(prices.width())).0.as_slice());
        match self.payoff.basket {
            Basket::Max => rank(prices, 1.0, basket, payoffs.column(0)),
            Basket::Min => rank(prices, -1.0, basket, payoffs.column(0)),
            _ => {
                let (mut underlying, mut concentration) = basket.view_mut().split(1);
                self.payoff.underlying(prices, underlying.column(0), |price| price);
                let squares = concentration.as_mut_slice();
                squares.fill(0.0);
                vectorized! {
                    for column in prices.iter() {
                        squares.iter_mut().zip(column).for_each(|(total, price)| *total += price * price);
                    }
                    squares.iter_mut().zip(underlying.column(0)).for_each(|(total, mean)| *total /= *mean * *mean + f64::MIN_POSITIVE);
                }
            }
        }
        vectorized! { rest.as_mut_slice().iter_mut().for_each(|input| *input = input.abs().sqrt()) };
        self.payoff.pay(stage, prices, payoffs.column(0));
    }

    /// Waiting is always worth something, so a worthless option is never exercised.
    fn restrict(&self, _stage: usize, mut fitted: ColumnsMut<'_>) {
        vectorized! { fitted.as_mut_slice().iter_mut().for_each(|value| *value = if *value > 1e-100 { *value } else { 1e-100 }) };
    }

    fn replaces_state(&self, assets: usize) -> bool {
        self.payoff.assets_are_alike
            || self.payoff.basket == Basket::Geometric
            || assets <= MOST_NAMED
    }
}
