//! The `constants` kind.

use mcco_bounds::{Constants, Error};
use mcco_document::{Table, Value};

use super::FileError;

type Setter<T> = (&'static str, fn(Constants, T) -> Result<Constants, Error>);

const NUMBERS: &[Setter<f64>] = &[
    ("moment", Constants::moment),
    ("variance_proxy", Constants::variance_proxy),
    ("diameter", Constants::diameter),
    ("estimator_lipschitz", Constants::estimator_lipschitz),
    ("high_moment", Constants::high_moment),
    ("gradient_moment", Constants::gradient_moment),
    ("initial_gap", Constants::initial_gap),
];

const LISTS: &[Setter<Vec<f64>>] = &[
    ("sigma", |constants, list| constants.sigma(&list)),
    ("smoothness", |constants, list| constants.smoothness(&list)),
    ("holder_constants", |constants, list| constants.holder_constants(&list)),
    ("holder_exponents", |constants, list| constants.holder_exponents(&list)),
    ("measured_moments", |constants, list| constants.measured_moments(&list)),
    ("measured_gradient_moments", |constants, list| constants.measured_gradient_moments(&list)),
];

pub(super) fn read(table: &Table<'_>) -> Result<Constants, FileError> {
    let keys = ["kind", "lipschitz", "dimensions", "moment_constants"]
        .into_iter()
        .chain(LISTS.iter().map(|(key, _)| *key));
    table.allow_only(&keys.chain(NUMBERS.iter().map(|(key, _)| *key)).collect::<Vec<_>>())?;
    let lipschitz = table.required("lipschitz")?;
    let mut constants =
        Constants::new(&lipschitz.numbers()?).map_err(|error| lipschitz.error(error))?;
    for (value, set) in NUMBERS.iter().filter_map(|(key, set)| Some((table.get(key)?, set))) {
        constants = set(constants, value.number()?).map_err(|error| value.error(error))?;
    }
    for (value, set) in LISTS.iter().filter_map(|(key, set)| Some((table.get(key)?, set))) {
        constants = set(constants, value.numbers()?).map_err(|error| value.error(error))?;
    }
    if let Some(value) = table.get("dimensions") {
        constants = constants
            .dimensions(&value.list(|item| Ok(item.whole(1, u32::MAX as usize)? as u64))?)
            .map_err(|error| value.error(error))?;
    }
    if let Some(value) = table.get("moment_constants") {
        let pair = |item: &Value<'_>| {
            <[f64; 2]>::try_from(item.numbers()?).map_err(|_| item.must_be("a pair [order, value]"))
        };
        for [order, constant] in value.list(pair)? {
            constants =
                constants.moment_constant(order, constant).map_err(|error| value.error(error))?;
        }
    }
    Ok(constants)
}
