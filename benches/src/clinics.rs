//! Logs of clinics whose true costs are known, to judge what `optimize` says of its policy.

use std::fmt::Write;

use mcco_estimate::Noise;

/// A kind of log. Costs have a standard deviation of 2 about their means.
#[derive(Clone, Copy, Debug)]
pub struct Clinics {
    /// How many there are.
    pub count: usize,
    /// How many actions each has.
    pub actions: usize,
    /// How many visits are logged in all.
    pub rows: usize,
    /// The standard deviation of the mean costs about 5.
    pub spread: f64,
    /// Whether each has a policy of its own.
    pub is_local: bool,
}

impl Clinics {
    /// Every policy costs 5, so that whichever looks best was only lucky.
    pub const ALL_ALIKE: Self =
        Self { count: 1, actions: 30, rows: 300, spread: 0.0, is_local: false };

    /// The problem, with its log in `data.csv`.
    pub fn problem(self) -> String {
        let by = if self.is_local { "policy_by = 'clinic'" } else { "" };
        format!(
            "kind = 'bandit'\nlog = 'data.csv'\ncontext = 'clinic'\naction = 'action'\ncost = 'cost'\n{by}
            temperature = 2\ncontext_radius = 0.3\ncost_radius = 0.1\nridge = 0.01"
        )
    }

    /// A log, and the true mean cost of a decision. Of several clinics, each favours one action.
    pub fn log(self, seed: u64) -> (String, impl Fn(&[f64]) -> f64) {
        let mut noise = Noise::new(seed, 7);
        let means = Vec::from_iter(
            (0..self.count * self.actions).map(|_| 5.0 + self.spread * noise.normal()),
        );
        let mut text = String::from("clinic,action,cost\n");
        for _ in 0..self.rows {
            let [clinic, any] =
                [self.count, self.actions].map(|count| (noise.uniform() * count as f64) as usize);
            let action =
                if self.count > 1 && noise.uniform() < 0.4 { clinic % self.actions } else { any };
            let cost = means[clinic * self.actions + action] + 2.0 * noise.normal();
            writeln!(text, "ward {clinic},{action},{cost:.4}").expect("a string takes any text");
        }
        let cost = move |decision: &[f64]| {
            let policies = decision[1..].iter().cycle();
            policies.zip(&means).map(|(chance, mean)| chance * mean).sum::<f64>()
                / self.count as f64
        };
        (text, cost)
    }
}
