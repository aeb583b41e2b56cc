//! The model `partial-information` as Rust closures. It uses only what version 0.1.0 has, since the
//! benchmark builds it against that version.

use mcco_estimate::{Nest, Noise};

/// The worth of learning two response rates.
pub fn closures() -> Nest {
    let learn = |_: &[f64], noise: &mut Noise, z: &mut [f64]| {
        let shared = 0.6f64.sqrt() * noise.normal();
        z.fill_with(|| shared + 0.4f64.sqrt() * noise.normal());
    };
    let benefits = |z: &[f64], noise: &mut Noise, benefits: &mut [f64]| {
        let mut normal = |mean: f64, spread: f64| mean + spread * noise.normal();
        let shared = normal(0.375 * (z[0] + z[1]), 0.15f64.sqrt());
        for (k, benefit) in benefits.iter_mut().enumerate() {
            let duration = 3.0 + [0.5, 1.0][k] * normal(shared, 0.4f64.sqrt());
            let gain = ([0.7, 0.8][k] + 0.1 * z[k]) * normal(0.3, [0.1, 0.05][k]) * duration;
            let harm =
                normal([0.25, 0.2][k], [0.1, 0.05][k]) * normal(0.1, 0.02) * normal(0.5, 0.2);
            let stay =
                normal([0.1, 0.08][k], 0.02) * normal([5.2, 6.1][k], 1.0) * normal(400.0, 200.0);
            *benefit = 1e4 * (gain - harm) - normal([1000.0, 1500.0][k], 1.0) - stay;
        }
    };
    Nest::new()
        .vector_stage(
            0,
            1,
            |_, _, _| (),
            |_, inner, _, worth| worth[0] = inner[0] - inner[1].max(inner[2]),
        )
        .with_deterministic_start()
        .vector_stage(2, 3, learn, |_, inner, _, out| {
            out.copy_from_slice(&[inner[0].max(inner[1]), inner[0], inner[1]])
        })
        .vector_stage(2, 2, benefits, |benefits, _, _, out| out.copy_from_slice(benefits))
}
