//! The problem files that come with MCCO.

use mcco_engine::InvalidInput;
use mcco_oracle::unknown_name;

macro_rules! examples {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../problems/", $name, ".toml")))),*]
    };
}

const EXAMPLES: &[(&str, &str)] = examples![
    "sine-chain",
    "basket-put",
    "call-four-dates",
    "geometric-put",
    "max-call-2",
    "max-call-5",
    "put-fifty-dates",
    "lqr",
    "lqr-risk-averse",
    "inventory",
    "inventory-risk-averse",
    "nested-risk",
    "bandit",
    "american-put",
    "basket",
    "swing",
    "cash-dividend",
    "asian",
    "stochastic-volatility",
    "heston",
    "callable-bond",
    "best-strike",
    "budget",
    "battery",
    "energy-storage",
    "partial-information",
    "information-gain",
    "portfolio-loss",
    "trial-value",
    "constants-lipschitz",
    "constants-smooth",
];

/// The names of the built-in problem files.
pub fn example_names() -> impl Iterator<Item = &'static str> {
    EXAMPLES.iter().map(|&(name, _)| name)
}

/// The text of a built-in problem file. Its first line describes it. `treatments.csv` is the table of one.
///
/// # Errors
/// If there is none of this name.
pub fn example(name: &str) -> Result<&'static str, InvalidInput> {
    let wanted = name.to_lowercase();
    if wanted == "treatments.csv" {
        return Ok(include_str!("../../problems/treatments.csv"));
    }
    let wanted = wanted.trim_end_matches(".toml");
    let found = EXAMPLES.iter().find(|&&(name, _)| name == wanted).map(|&(_, text)| text);
    found.ok_or_else(|| {
        InvalidInput::because("the example", unknown_name(name, &Vec::from_iter(example_names())))
    })
}
