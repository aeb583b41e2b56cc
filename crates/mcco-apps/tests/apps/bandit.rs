use mcco_apps::bandit::{
    Bandit, CostNoise, GroupPolicy, Proposal, Smoothing, TableCosts, paper_instance,
};
use mcco_estimate::estimate_with;
use mcco_gradient::{Search, check_derivatives, gradient_with, optimize};
use nalgebra::DMatrix;

use crate::{assert_close, assert_near, seeded};

#[test]
fn the_exact_solver_gives_the_known_optima() {
    let bandit = paper_instance(CostNoise::Gaussian).build().unwrap();
    let (value, gradient) = bandit.exact(&[12.0, 0.5, 0.5]).unwrap();
    assert_close(
        &[&[value], &gradient[..]].concat(),
        &[4.184754, 0.006815, 0.003621, -0.071232],
        1e-6,
    );
    let cases = [
        (Smoothing::Temperature(2.0), 4.176484, [11.81943, 0.60223, 0.71991]),
        (Smoothing::Sinkhorn(0.01), 6.459244, [12.89911, 0.47672, 0.72083]),
    ];
    for (smoothing, value, x) in cases {
        let found = paper_instance(CostNoise::None)
            .smoothing(smoothing)
            .build()
            .unwrap()
            .exact_minimum()
            .unwrap();
        assert_close(&[found.value], &[value], 1e-6);
        assert_close(&found.x, &x, 2e-5);
    }
}

#[test]
fn an_empty_sinkhorn_ball_is_reported() {
    let bandit =
        paper_instance(CostNoise::None).smoothing(Smoothing::Sinkhorn(0.05)).build().unwrap();
    assert!(bandit.feasible_set().unwrap_err().to_string().contains("unbounded below"));
    assert!(bandit.exact(&[1e4, 0.5, 0.5]).unwrap().0 < -100.0);
}

#[test]
fn estimates_agree_with_the_exact_solver_on_a_small_instance() {
    let contexts = DMatrix::from_row_slice(4, 1, &[0.0, 0.3, 0.5, 1.0]);
    let means = DMatrix::from_row_slice(4, 2, &[1.0, 2.0, 2.5, 1.5, 0.5, 1.0, 2.0, 3.0]);
    let x = [2.0, 0.3, 0.6];
    for (smoothing, proposal) in [
        (Smoothing::Temperature(1.5), Proposal::Uniform),
        (Smoothing::Sinkhorn(0.4), Proposal::Importance),
    ] {
        let costs = TableCosts::new(
            means.clone(),
            &DMatrix::from_row_slice(2, 2, &[0.5, 0.2, 0.2, 0.3]),
            CostNoise::Gaussian,
        )
        .unwrap();
        let terms = Bandit::builder(&contexts, costs, GroupPolicy::new(&[0, 1, 1, 0]))
            .context_weights(&[3.0, 0.0, 1.0, 2.0]);
        let bandit = terms
            .smoothing(smoothing)
            .proposal(proposal)
            .context_radius(0.6)
            .ridge(0.1)
            .build()
            .unwrap();
        check_derivatives(&bandit, &x).unwrap();
        check_derivatives(&bandit, &[30.0, 0.3, 0.6]).unwrap();
        let (value, slopes) = bandit.exact(&x).unwrap();
        assert_near(&estimate_with(&bandit, 0.004, &seeded().at(&x)).unwrap(), value);
        assert_close(
            &gradient_with(&bandit, 0.004, &seeded().at(&x)).unwrap().gradient,
            &slopes,
            0.016,
        );
    }
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn default_settings_find_the_papers_minimum() {
    let bandit = paper_instance(CostNoise::Gaussian).build().unwrap();
    let found = optimize(
        &bandit,
        &Search::over(&bandit.feasible_set().unwrap()),
        &seeded().max_scenarios(500_000_000),
    )
    .unwrap();
    assert!(bandit.exact(&found.x).unwrap().0 < 4.176484 + 0.01, "{found:?}");
}

#[test]
fn log_normal_costs_warn_of_heavy_tails_and_stay_finite() {
    let bandit = paper_instance(CostNoise::LogNormal).build().unwrap();
    let found = optimize(
        &bandit,
        &Search::over(&bandit.feasible_set().unwrap()),
        &seeded().max_scenarios(10_000_000),
    )
    .unwrap();
    assert!(
        found.warnings.iter().any(|warning| warning.contains("heavy tails"))
            && found.x.iter().all(|x| x.is_finite())
    );
}
