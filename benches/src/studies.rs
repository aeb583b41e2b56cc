//! Studies whose worth is known, simulated on a table of runs or on fresh draws.

use mcco_estimate::Noise;

use crate::tables::csv;

/// A choice between nothing and a gain, which depends on an `effect` that a trial can shed light on.
#[derive(Clone, Copy, Debug)]
pub enum Study {
    /// The effect is N(2, 10²) and is the gain. Each patient shows it with an error of 30.
    Normal,
    /// The effect is a uniform chance of cure, which gains 100 and costs 55.
    Binomial,
}

impl Study {
    fn formulas(self) -> [&'static str; 3] {
        match self {
            Self::Normal => ["normal(2, 10)", "normal(effect, 30 / sqrt(patients))", "effect"],
            Self::Binomial => ["uniform()", "binomial(patients, effect)", "100 * effect - 55"],
        }
    }

    fn text(patients: u32, data: &str, [second, third]: [String; 2]) -> String {
        format!(
            "kind = 'model'\n{data}parameters.patients = {patients}\nstage = [
                {{ value = 'inner[0] - max(inner[1:])' }},
                {{ hidden = ['effect'], {second}, value = 'concat(max(inner), inner)' }},
                {{ {third} }},
            ]"
        )
    }

    /// The model that draws its own effects.
    pub fn drawn(self, patients: u32) -> String {
        let [effect, result, gain] = self.formulas();
        let draw = format!("draw = 'effect = {effect}; result = {result}'");
        Self::text(patients, "", [draw, format!("value = '[0, {gain}]'")])
    }

    /// The model on the [runs](Study::runs) in `data.csv`.
    pub fn on_table(self, patients: u32) -> String {
        let second = format!("observe.effect = 'effect', draw = 'result = {}'", self.formulas()[1]);
        Self::text(
            patients,
            "data = 'data.csv'\n",
            [second, "observe.gain = 'gain', value = '[0, gain]'".into()],
        )
    }

    /// Runs whose gains have further noise, which no trial can see.
    pub fn runs(self, rows: usize, seed: u64) -> String {
        let mut noise = Noise::new(seed, 0);
        csv("effect,gain", rows, 6, || {
            let (effect, [factor, cost]) = match self {
                Self::Normal => (2.0 + 10.0 * noise.normal(), [1.0, 0.0]),
                Self::Binomial => (noise.uniform(), [100.0, 55.0]),
            };
            vec![effect, factor * effect - cost + 8.0 * noise.normal()]
        })
    }

    /// The expected value of sample information.
    pub fn worth(self, patients: u32) -> f64 {
        let size = f64::from(patients);
        match self {
            Self::Normal => {
                let spread = 100.0 / (100.0 + 900.0 / size).sqrt();
                let z = 2.0 / spread;
                let density = libm::exp(-z * z / 2.0) / std::f64::consts::TAU.sqrt();
                spread * density - libm::erfc(z / std::f64::consts::SQRT_2)
            }
            // Under a uniform prior all counts are equally likely.
            Self::Binomial => {
                let gain =
                    |cured| (100.0 * (f64::from(cured) + 1.0) / (size + 2.0) - 55.0).max(0.0);
                (0..=patients).map(gain).sum::<f64>() / (size + 1.0)
            }
        }
    }
}
