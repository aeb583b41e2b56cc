//! The options that the command line and Python share.

use mcco_choice::Staged;
use mcco_engine::InvalidInput;
use mcco_estimate::{Settings, Tolerance};
use mcco_gradient::Optimizer;
use serde::Deserialize;

use crate::Runnable;

/// The estimator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub enum Method {
    /// Whatever reaches the tolerance soonest.
    #[default]
    Auto,
    /// The paper's multilevel estimator, exactly.
    Mlmc,
    /// The coupled sum, with a pooled root where there can be one.
    Coupled,
    /// Sample average approximation.
    Saa,
    /// The regression-guided estimator.
    Guided,
}

const METHODS: [(&str, Method); 5] = [
    ("auto", Method::Auto),
    ("mlmc", Method::Mlmc),
    ("coupled", Method::Coupled),
    ("saa", Method::Saa),
    ("guided", Method::Guided),
];

impl std::str::FromStr for Method {
    type Err = InvalidInput;

    fn from_str(text: &str) -> Result<Self, InvalidInput> {
        let found = METHODS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found
            .map(|&(_, method)| method)
            .ok_or_else(|| InvalidInput::new("method", text, "auto, mlmc, coupled, saa or guided"))
    }
}

impl TryFrom<String> for Method {
    type Error = InvalidInput;

    fn try_from(text: String) -> Result<Self, InvalidInput> {
        text.parse()
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(METHODS.iter().find(|(_, method)| method == self).map_or("", |(name, _)| name))
    }
}

/// What is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Quantity {
    /// F(x).
    Value,
    /// Its gradient.
    Gradient,
}

/// The options that only nested sampling reads, and those that only the guided estimator does.
pub(crate) const NESTED: &[&str] = &["rate", "max_level", "branching"];
pub(crate) const GUIDED: &[&str] = &["max_degree", "fan"];

/// What a user asked for. An option that the chosen method would ignore is an error. In the lists,
/// one value serves all stages.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The estimator.
    pub method: Method,
    /// The target error. It is 0.5% unless `trees` is given.
    pub tolerance: Option<Tolerance>,
    /// The number of trees, n₁, which makes the plan a fixed one.
    pub trees: Option<u64>,
    /// The rates rₜ.
    pub rate: Option<Vec<f64>>,
    /// The truncation points Mₜ, where `None` is untruncated.
    pub max_level: Option<Vec<Option<u32>>>,
    /// The numbers of children n₂ … n_T for SAA, or the base sizes of the coupled sum.
    pub branching: Option<Vec<u64>>,
    /// Makes the guided estimator fit polynomials alone, of at most this degree.
    pub max_degree: Option<u32>,
    /// The children that a guided path draws at each node.
    pub fan: Option<u32>,
    /// The decision.
    pub at: Option<Vec<f64>>,
    /// Whether a gradient draws its inner values and inner gradients independently.
    pub independent: bool,
    /// The update rule of `optimize`.
    pub optimizer: Option<Optimizer>,
    /// The number of steps of `optimize`.
    pub steps: Option<u64>,
    /// The parameters in which `sensitivity` differentiates. `a:b` is a second derivative.
    pub wrt: Option<Vec<String>>,
    /// The stage of `action`, from 1.
    pub stage: Option<usize>,
    /// The number of paths of `simulate`.
    pub paths: Option<u64>,
    /// The level of the value at risk and the expected shortfall, or of a profile's quantile.
    pub level: Option<f64>,
    /// The loss whose probability of being exceeded `risk` gives.
    pub threshold: Option<f64>,
    /// The seed.
    pub seed: Option<u64>,
    /// The number of threads.
    pub threads: Option<usize>,
    /// The time budget.
    pub max_seconds: Option<f64>,
    /// The scenario budget.
    pub max_scenarios: Option<u64>,
    /// The file in which progress is saved.
    pub checkpoint: Option<std::path::PathBuf>,
}

impl From<Tolerance> for Options {
    fn from(tolerance: Tolerance) -> Self {
        Self { tolerance: Some(tolerance), ..Self::default() }
    }
}

/// A number is an absolute tolerance.
impl From<f64> for Options {
    fn from(tolerance: f64) -> Self {
        Tolerance::Absolute(tolerance).into()
    }
}

impl Options {
    /// `settings` with these options in force.
    pub(crate) fn apply(&self, settings: &Settings) -> Settings {
        fn set<T>(
            own: Settings,
            value: Option<T>,
            setter: fn(Settings, T) -> Settings,
        ) -> Settings {
            value.into_iter().fold(own, setter)
        }
        let settings = set(settings.clone(), self.seed, Settings::seed);
        let settings = set(settings, self.threads, Settings::threads);
        let settings = set(settings, self.max_seconds, Settings::max_seconds);
        let settings = set(settings, self.max_scenarios, Settings::max_scenarios);
        let settings = set(settings, self.checkpoint.as_ref(), Settings::checkpoint);
        set(settings, self.at.as_deref(), Settings::at)
    }

    /// What every command that draws samples asks first: a plain nest that can draw them, and no option
    /// that belongs to another command.
    pub(crate) fn check(
        &self,
        subject: &dyn Runnable,
        own: &[&str],
        command: &str,
    ) -> Result<(), InvalidInput> {
        if let Some(paths) = subject.abilities().stored_paths {
            let lack = match paths.rows() {
                Some(_) => "needs fresh draws, but a model with `data` has only its rows",
                None => {
                    "needs fresh draws below each node, but a model with `hidden` names has only whole paths"
                }
            };
            return Err(InvalidInput::because(
                command,
                format!("{lack}. It takes a plain `estimate`"),
            ));
        }
        if let Some(model) = subject.abilities().choose {
            let takers = "estimate, sensitivity, optimize, action, policy, simulate and diagnose";
            return Err(InvalidInput::because(
                command,
                format!("cannot take {}. These can: {takers}", kind(model.staged())),
            ));
        }
        self.refuse_others(own, command)
    }

    /// Refuses the options that belong to single commands, but for the `command`'s own.
    pub(crate) fn refuse_others(&self, own: &[&str], command: &str) -> Result<(), InvalidInput> {
        const SPECIAL: [&str; 8] =
            ["paths", "independent", "optimizer", "steps", "wrt", "stage", "level", "threshold"];
        let others = SPECIAL.into_iter().filter(|name| !own.contains(name));
        self.refuse(&Vec::from_iter(others), command)
    }

    /// Refuses any of the options `names` that was given, since `user` would ignore it.
    pub(crate) fn refuse(&self, names: &[&str], user: &str) -> Result<(), InvalidInput> {
        let given = [
            ("tolerance", self.tolerance.is_some()),
            ("max_degree", self.max_degree.is_some()),
            ("fan", self.fan.is_some()),
            ("independent", self.independent),
            ("optimizer", self.optimizer.is_some()),
            ("steps", self.steps.is_some()),
            ("trees", self.trees.is_some()),
            ("rate", self.rate.is_some()),
            ("max_level", self.max_level.is_some()),
            ("branching", self.branching.is_some()),
            ("wrt", self.wrt.is_some()),
            ("paths", self.paths.is_some()),
            ("stage", self.stage.is_some()),
            ("level", self.level.is_some()),
            ("threshold", self.threshold.is_some()),
        ];
        match given.iter().find(|(name, is_given)| *is_given && names.contains(name)) {
            None => Ok(()),
            Some((name, _)) => {
                Err(InvalidInput::because(name, format!("would be ignored by {user}")))
            }
        }
    }
}

/// What messages call a model that is no plain nest.
pub(crate) fn kind(staged: &Staged) -> &'static str {
    match staged.cycle {
        _ if staged.has_choices() => "a model whose stages choose",
        Some(_) => "an endless model",
        None => "a model with `expect`, `quantile` or `cvar`",
    }
}

/// Reads a count typed as `5000000`, `5_000_000` or `5e6`.
///
/// # Errors
/// If the text is none of these.
pub fn parse_count(text: &str) -> Result<u64, InvalidInput> {
    let digits = text.trim().replace('_', "");
    let is_whole = |number: &f64| number.fract() == 0.0 && (0.0..u64::MAX as f64).contains(number);
    let as_float = || digits.parse().ok().filter(is_whole).map(|number| number as u64);
    let count = digits.parse().ok().or_else(as_float);
    let allowed = "a whole number from 0 to 1.8e19, such as 5000000, 5_000_000 or 5e6";
    count.ok_or_else(|| InvalidInput::new("the count", text, allowed))
}

/// Reads a truncation point, where `inf` is none.
///
/// # Errors
/// If the text is none of these.
pub fn parse_level(text: &str) -> Result<Option<u32>, InvalidInput> {
    if ["inf", "infinity", "∞"].contains(&text.trim().to_lowercase().as_str()) {
        return Ok(None);
    }
    let refusal = |_| InvalidInput::new("max_level", text, "from 0 to 62, or inf");
    text.trim().parse().map(Some).map_err(refusal)
}
