//! The `bermudan` kind.

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_engine::check;
use mcco_oracle::{Correlation, Gbm};
use mcco_table::FileError;

use crate::{Basket, Bermudan, Right};

const KEYS: &[&str] = &[
    "kind",
    "payoff",
    "basket",
    "assets",
    "strike",
    "rate",
    "spot",
    "volatility",
    "dividend",
    "correlation",
    "dates",
];
const BASKETS: &[(&str, Basket)] = &[
    ("mean", Basket::Mean),
    ("geometric", Basket::Geometric),
    ("max", Basket::Max),
    ("min", Basket::Min),
];

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
    table.allow_only(KEYS)?;
    let assets = table.optional("assets", |value| value.whole(1, Gbm::MAX_ASSETS))?.unwrap_or(1);
    let per_asset = |key: &str| {
        let value = table.required(key)?;
        if !value.is_list() {
            return Ok(vec![value.number()?; assets]);
        }
        let numbers = value.numbers()?;
        check::length(key, numbers.len(), assets, &format!("asset, since assets is {assets}"))
            .map_err(|error| table.locate(error))?;
        Ok(numbers)
    };
    let right = table.required("payoff")?.choice(&[("put", Right::Put), ("call", Right::Call)])?;
    let option = Bermudan::builder(
        right,
        table.number("strike")?,
        &per_asset("spot")?,
        &dates(table.required("dates")?)?,
    )
    .basket(table.optional("basket", |value| value.choice(BASKETS))?.unwrap_or_default())
    .rate(table.number("rate")?)
    .volatility(&per_asset("volatility")?)
    .dividend(&table.optional("dividend", |_| per_asset("dividend"))?.unwrap_or(vec![0.0]))
    .correlation(table.optional("correlation", correlation)?.unwrap_or(Correlation::Uniform(0.0)));
    Ok(Box::new(option.build().map_err(|error| table.locate(error))?))
}

fn correlation(value: &Value<'_>) -> Result<Correlation, FileError> {
    if value.is_list() {
        value.matrix().map(Correlation::Matrix)
    } else {
        value.number().map(Correlation::Uniform)
    }
}

fn dates(value: &Value<'_>) -> Result<Vec<f64>, FileError> {
    if !value.is_table() {
        return value.numbers();
    }
    let steps = value.table()?;
    steps.allow_only(&["count", "maturity"])?;
    let count = steps.required("count")?;
    let count = count.whole(1, check::MAX_STAGES - 1).map_err(|_| {
        count.must_be("a whole number from 1 to 999, for at most 1000 stages with today")
    })?;
    let maturity = check::positive("maturity", steps.required("maturity")?.number()?)
        .map_err(|error| steps.locate(error))?;
    Ok((1..=count).map(|step| maturity * step as f64 / count as f64).collect())
}
