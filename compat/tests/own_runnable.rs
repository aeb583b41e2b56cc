//! A user's own `Runnable`, with only the methods that were released.

use mcco::commands::{self, Runnable};
use mcco::{Nest, Options, Settings};
use mcco_estimate::{InvalidInput, Problem};

/// Two actions, whose costs are the state and 1, plus noise.
struct Machine(Nest);

impl Runnable for Machine {
    fn problem(&self) -> &dyn Problem {
        &self.0
    }

    fn first_step(&self, state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        let wear = state[0];
        let costs = move |noise: &[f64], _: &[f64], _: &[f64], out: &mut [f64]| {
            out.copy_from_slice(&[wear + noise[0], 1.0 + noise[0]]);
        };
        Ok(Box::new(Nest::new().vector_stage(1, 2, |_, noise, out| out[0] = noise.normal(), costs)))
    }

    fn best_action(&self, _state: &[f64], costs: &[f64]) -> Option<usize> {
        Some(usize::from(costs[1] < costs[0]))
    }
}

#[test]
fn it_gets_estimates_and_actions() {
    let machine = Machine(Nest::new().stage(|_, noise| noise.uniform(), |draw, _, _| draw));
    assert!((mcco::estimate(&machine, 0.005).unwrap().value - 0.5).abs() < 0.02);
    for (wear, best) in [(0.5, 0), (3.0, 1)] {
        let action = commands::action(&machine, &[wear], &Options::from(0.01), &Settings::new());
        assert_eq!(action.unwrap().best_action, Some(best));
    }
}
