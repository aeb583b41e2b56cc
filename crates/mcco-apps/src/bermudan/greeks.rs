//! An option's derivatives in its terms.

use mcco_commands::Vary;
use mcco_engine::{CallError, Columns, ColumnsMut, Nodes, with_scratch};
use mcco_estimate::{Parameter, Parametric, Transitions};
use mcco_gradient::Sloped;
use mcco_guided::{Features, Knob, Movable, Move, Sensitive, Variant};
use mcco_oracle::Precision;
use mcco_simd::{add_products, add_scaled, sum, vectorized};

use super::{Basket, Bermudan};
use crate::Payoff;

const NAMES: [&str; 6] = ["spot", "volatility", "dividend", "rate", "strike", "gamma"];

struct Greeks<'a> {
    option: &'a Bermudan,
    parameters: Vec<Parameter>,
    /// Set if gamma is wanted.
    precision: Option<Precision>,
}

impl Bermudan {
    /// One of the [`NAMES`], unless it has no derivative.
    fn parameter(&self, name: &str) -> Result<Parameter, String> {
        let own = self.oracle.parameters();
        let [spot, volatility] = [0, 2].map(|place| &own[place].values);
        // These only set the scale of a step, and the one beside which a derivative of 0 is judged.
        let values = match name {
            "volatility" if volatility.contains(&0.0) => {
                return Err(
                    "an asset's volatility is 0, where the price has only a one-sided derivative"
                        .into(),
                );
            }
            "gamma" if self.oracle.precision().is_none() => {
                return Err("the first step has no density, as a volatility is 0 or the correlation is singular".into());
            }
            "spot" => spot.clone(),
            "volatility" => volatility.clone(),
            "dividend" => vec![0.0; spot.len()],
            "rate" => vec![0.0],
            "strike" => vec![self.payoff.strike],
            _ => spot.iter().map(|spot| spot * spot).collect(),
        };
        Ok(Parameter::new(name, &values))
    }
}

impl Vary for Bermudan {
    fn parameter_names(&self) -> Vec<&str> {
        NAMES.into()
    }

    fn spelled(&self, name: &str) -> String {
        name.to_lowercase()
    }

    fn along_paths(&self, names: &[&str]) -> Result<Box<dyn Sensitive + '_>, String> {
        let chosen = NAMES.into_iter().filter(|name| names.contains(name));
        let parameters = chosen.map(|name| self.parameter(name)).collect::<Result<_, _>>()?;
        let precision = names.contains(&"gamma").then(|| self.oracle.precision()).flatten();
        Ok(Box::new(Greeks { option: self, parameters, precision }))
    }

    fn knob(&self, name: &str) -> Result<Knob, String> {
        let parameter = self.parameter(name)?;
        match name {
            "gamma" => Err("`gamma` is a second derivative already".into()),
            _ => Ok(Knob { parameter, reach: if name == "spot" { 1 } else { usize::MAX } }),
        }
    }
}

impl Movable for Bermudan {
    fn moved(&self, moves: &[Move<'_>]) -> Result<Box<dyn Variant>, String> {
        let mut option = self.clone();
        let mut own = self.oracle.parameters();
        let [spot, drift, volatility] = &mut own[..] else { unreachable!("it has these three") };
        for &(name, entry, by) in moves {
            match name {
                "spot" => spot.values[entry] += by,
                "volatility" => volatility.values[entry] += by,
                "dividend" => drift.values[entry] -= by,
                "strike" => option.payoff.strike += by,
                _ => {
                    drift.values.iter_mut().for_each(|drift| *drift += by);
                    for (stage, discount) in option.discounts.iter_mut().enumerate() {
                        *discount *= libm::exp(-by * self.oracle.step(stage + 1));
                    }
                }
            }
        }
        let moved = self.oracle.with_terms(&spot.values, &drift.values, &volatility.values);
        option.oracle = moved.map_err(|error| error.to_string())?;
        Ok(Box::new(option))
    }
}

impl Greeks<'_> {
    /// The columns of one name, which are none unless it is wanted.
    fn part<'c>(&self, name: &str, all: &'c mut ColumnsMut<'_>) -> ColumnsMut<'c> {
        let len = |parameter: &Parameter| parameter.values.len();
        let before =
            self.parameters.iter().take_while(|parameter| parameter.name != name).map(len).sum();
        let own = self.parameters.iter().find(|parameter| parameter.name == name).map_or(0, len);
        all.view_mut().split(before).1.split(own).0
    }

    /// Adds the slopes of the underlying's price, times the `weights`.
    fn add_underlying_slopes(
        &self,
        prices: Columns<'_>,
        underlying: &[f64],
        weights: &mut [f64],
        mut out: ColumnsMut<'_>,
    ) {
        let share = 1.0 / prices.width() as f64;
        let basket = self.option.payoff.basket;
        if matches!(basket, Basket::Max | Basket::Min) {
            let rows = weights.iter_mut().zip(underlying).enumerate();
            for (row, (weight, best)) in rows.filter(|(_, (weight, _))| **weight != 0.0) {
                *weight /= prices.row(row).filter(|price| price == best).count() as f64;
            }
        }
        vectorized! {
            for (slopes, prices) in out.iter_mut().zip(prices.iter()) {
                for ((slope, price), (weight, underlying)) in slopes.iter_mut().zip(prices).zip(weights.iter().zip(underlying)) {
                    *slope += weight * match basket {
                        Basket::Mean => share,
                        Basket::Geometric => share * underlying / price.max(f64::MIN_POSITIVE),
                        Basket::Max | Basket::Min => f64::from(price == underlying),
                    };
                }
            }
        }
    }

    /// A gamma is the derivative of a path's delta, taken through the density of its first step.
    fn add_gammas(
        &self,
        precision: &Precision,
        draws: Transitions<'_>,
        mut gammas: ColumnsMut<'_>,
    ) {
        let scores = self.option.oracle.scores(precision, draws.stage, draws.parents, draws.states);
        for (asset, (gammas, scores)) in gammas.iter_mut().zip(scores.view().iter()).enumerate() {
            let spot = draws.parents.column(asset)[0];
            let mut deltas = vec![0.0; scores.len()];
            add_products(&mut deltas, draws.adjoints.column(asset), draws.states.column(asset));
            let total = sum(&deltas);
            let others = (deltas.len() as f64 - 1.0).max(1.0);
            for (gamma, (delta, score)) in gammas.iter_mut().zip(deltas.iter().zip(scores)) {
                // A score has the mean 0, so the other paths' mean delta can be taken off for free.
                *gamma += ((delta - (total - delta) / others) * score - delta) / (spot * spot);
            }
        }
    }
}

impl Sensitive for Greeks<'_> {
    fn problem(&self) -> &dyn Sloped {
        self.option
    }

    fn features(&self) -> Option<&dyn Features> {
        Some(self.option)
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.parameters.clone()
    }

    fn pull_back_value(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        mut states: ColumnsMut<'_>,
        mut parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let Bermudan { oracle, payoff, discounts, first_stop } = self.option;
        let [mut underlying, mut exercised, mut waiting] =
            [(); 3].map(|()| vec![0.0; nodes.rows()]);
        payoff.underlying(nodes.states, &mut underlying, |price| price);
        if nodes.stage >= *first_stop {
            payoff.pay(nodes.stage, Columns::new(&underlying, nodes.rows(), 1), &mut exercised);
        }
        let discount = discounts.get(nodes.stage).copied().unwrap_or(0.0);
        add_scaled(&mut waiting, discount, nodes.inner.as_slice());
        for ((exercised, waiting), weight) in
            exercised.iter_mut().zip(&mut waiting).zip(weights.column(0))
        {
            let stops = *exercised > 0.0 && *exercised >= *waiting;
            (*exercised, *waiting) =
                if stops { (weight * payoff.direction(), 0.0) } else { (0.0, weight * *waiting) };
        }
        add_scaled(self.part("strike", &mut parameters).as_mut_slice(), -1.0, &exercised);
        if nodes.stage < discounts.len() {
            let step = oracle.step(nodes.stage + 1);
            add_scaled(self.part("rate", &mut parameters).as_mut_slice(), -step, &waiting);
        }
        self.add_underlying_slopes(nodes.states, &underlying, &mut exercised, states.view_mut());
        if nodes.stage == 0 && payoff.basket == Basket::Geometric {
            // Of the payoffs that can be had today, only this one is curved.
            let share = 1.0 / nodes.states.width() as f64;
            for (gammas, prices) in
                self.part("gamma", &mut parameters).iter_mut().zip(nodes.states.iter())
            {
                let curvature = share * (share - 1.0) * underlying[0] / (prices[0] * prices[0]);
                add_scaled(gammas, curvature, &exercised);
            }
        }
        Ok(())
    }

    fn pull_back_draw(
        &self,
        draws: Transitions<'_>,
        _: &[f64],
        parents: ColumnsMut<'_>,
        mut parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if let Some(precision) = self.precision.as_ref().filter(|_| draws.stage == 1) {
            self.add_gammas(precision, draws, self.part("gamma", &mut parameters));
        }
        let assets = draws.states.width();
        with_scratch(draws.states.rows(), 3 * assets, |mut own| {
            own.as_mut_slice().fill(0.0);
            self.option.oracle.pull_back(draws, parents, own.view_mut())?;
            let (spots, rest) = own.view().split(assets);
            let (drifts, volatilities) = rest.split(assets);
            for (name, sign, columns) in [
                ("spot", 1.0, spots),
                ("volatility", 1.0, volatilities),
                ("dividend", -1.0, drifts),
            ] {
                let mut part = self.part(name, &mut parameters);
                add_scaled(part.as_mut_slice(), sign, columns.as_slice());
            }
            drifts.iter().for_each(|drifts| {
                add_scaled(self.part("rate", &mut parameters).as_mut_slice(), 1.0, drifts)
            });
            Ok(())
        })
    }
}
