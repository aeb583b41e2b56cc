//! Gradients against closed forms, and minima against known ones.

use mcco_estimate::{
    CallError, ColumnsMut, Integrands, Model, Nest, Nodes, Noise, Plan, Rule, Settings, Status,
};
use mcco_gradient::*;
use mcco_optim::{Ball, Bounds, Unconstrained};
use mcco_oracle::GaussianVar;
use mcco_oracle::nalgebra::DMatrix;

fn seeded() -> Settings {
    Settings::new().seed(std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

fn walk(parent: f64, noise: &mut Noise) -> f64 {
    parent + noise.normal()
}

fn unit_walk() -> GaussianVar {
    let one = || DMatrix::identity(1, 1);
    GaussianVar::builder(1)
        .initial_covariance(one())
        .transition(one())
        .covariance(one())
        .build()
        .unwrap()
}

#[track_caller]
fn assert_near(result: &Gradient, truth: &[f64]) {
    let near = |i: usize| {
        (result.gradient[i] - truth[i]).abs()
            <= 4.0 * result.std_error[i] + result.bias.unwrap_or(0.0) + 1e-9
    };
    assert!(
        result.gradient.len() == truth.len() && (0..truth.len()).all(near),
        "not {truth:?}: {result:?}"
    );
}

/// F(x) = E (E[x·ξ₂ | ξ₁])² = x². With n children the gradient is 2x·(1 + 1/n).
fn square() -> DualNest {
    DualNest::new()
        .stage(walk, |_, inner, _| inner * inner)
        .stage(walk, |xi, _, x| x[0] * xi)
        .with_decision(&[1.5])
}

/// The last stage gives (x₀ξ, x₁ + ξ, x₀x₁). The middle ones pass on the 2 values
/// (v₀ + v₂, sin v₁), then those unchanged, and the first gives x₂·w₀² + w₁.
struct Chain(usize);

impl GenericIntegrands for Chain {
    fn stages(&self) -> usize {
        self.0
    }

    fn decision(&self) -> Vec<f64> {
        vec![0.5, 0.8, 2.0]
    }

    fn value_dim(&self, stage: usize) -> usize {
        if stage == 0 { 1 } else { 2 + usize::from(stage + 1 == self.0) }
    }

    fn evaluate<S: DualNum<Primitive = f64> + Copy>(
        &self,
        stage: usize,
        xi: &[f64],
        v: &[S],
        x: &[S],
        out: &mut [S],
    ) {
        match (stage, v.len()) {
            (0, _) => out[0] = x[2] * v[0] * v[0] + v[1],
            (_, 0) => out.copy_from_slice(&[x[0] * xi[0], x[1] + xi[0], x[0] * x[1]]),
            (_, 3) => out.copy_from_slice(&[v[0] + v[2], v[1].sin()]),
            _ => out.copy_from_slice(v),
        }
    }
}

/// F = x₂·x₀²·(1 + x₁²) + exp(−(T − 1)/2)·sin x₁.
fn chain_gradient(stages: usize) -> [f64; 3] {
    let damping = (-(stages as f64 - 1.0) / 2.0).exp();
    [2.0 * 1.64, 0.8 + damping * 0.8f64.cos(), 0.25 * 1.64]
}

#[test]
fn one_stage_gives_the_mean_gradient() {
    let problem =
        DualNest::new().stage(walk, |xi, _, x| (x[0] * xi + x[1]).cos()).with_decision(&[1.0, 0.5]);
    let damping = (-0.5f64).exp();
    assert_near(
        &gradient_with(&problem, 0.003, &seeded()).unwrap(),
        &[-damping * 0.5f64.cos(), -damping * 0.5f64.sin()],
    );
}

#[test]
fn the_truncation_bias_halves_with_each_level_and_vanishes_without_truncation() {
    for (level, children) in
        [(Some(0), 1.0), (Some(1), 2.0), (Some(3), 8.0), (Some(5), 32.0), (None, f64::INFINITY)]
    {
        let plan = Plan::mlmc(500_000, &[default_rate(0)], &[level]).unwrap();
        assert_near(&gradient_with(&square(), plan, &seeded()).unwrap(), &[3.0 + 3.0 / children]);
    }
    assert_near(
        &gradient_with(&square(), Plan::saa(100_000, &[5]).unwrap(), &seeded()).unwrap(),
        &[3.6],
    );
}

#[test]
fn independent_samples_remove_the_bias_of_a_product() {
    let result =
        independent_gradient(&square(), Plan::saa(200_000, &[2]).unwrap(), &seeded()).unwrap();
    assert_near(&result, &[3.0]);
    assert_eq!(result.run.scenarios, 800_000);
}

#[test]
fn three_and_four_stages_match_with_wide_jacobians_and_an_outer_decision() {
    for stages in [3, 4] {
        let (problem, truth) =
            (Model::new(unit_walk(), AutoDiff(Chain(stages))), chain_gradient(stages));
        let paper =
            Plan::mlmc(60_000, &vec![0.6; stages - 1], &vec![Some(12); stages - 1]).unwrap();
        assert_near(&gradient_with(&problem, &paper, &seeded()).unwrap(), &truth);
        assert_near(
            &independent_gradient(&problem, paper.with_trees(20_000).unwrap(), &seeded()).unwrap(),
            &truth,
        );
        let tuned = gradient_with(&problem, 0.02, &seeded()).unwrap();
        assert_eq!(tuned.run.status, Status::Converged);
        assert_near(&tuned, &truth);
        check_derivatives(&problem, &problem.decision()).unwrap();
    }
}

#[test]
fn finite_differences_agree_with_dual_numbers_on_one_forest() {
    let plain = Nest::new()
        .stage(walk, |_, inner, _| inner * inner)
        .stage(walk, |xi, _, x| x[0] * xi)
        .with_decision(&[1.5]);
    let plan = Plan::new(1000, vec![Rule::coupled(2, 0.6, Some(4)).unwrap()]).unwrap();
    let [by_differences, by_duals] = [&FiniteDifferences(plain) as &dyn Differentiable, &square()]
        .map(|problem| gradient_with(problem, &plan, &seeded()).unwrap().gradient[0]);
    assert!((by_differences - by_duals).abs() < 1e-6);
}

/// f = x·ξ², with a derivative that is off by this factor.
struct Sloppy(f64);

impl Integrands for Sloppy {
    fn stages(&self) -> usize {
        1
    }

    fn decision(&self) -> Vec<f64> {
        vec![1.0]
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        values
            .column(0)
            .iter_mut()
            .zip(nodes.states.column(0))
            .for_each(|(value, xi)| *value = nodes.decision[0] * xi * xi);
        Ok(())
    }
}

impl Slopes for Sloppy {
    fn slopes(&self, _: Nodes<'_>, _: ColumnsMut<'_>, _: ColumnsMut<'_>) -> Result<(), CallError> {
        Err("the last stage has no inner value".into())
    }
}

impl DecisionSlopes for Sloppy {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        self.evaluate(Nodes::new(0, nodes.states, nodes.inner, &[self.0]), jacobian)
    }
}

#[test]
fn wrong_and_non_finite_derivatives_are_named() {
    let check = |factor| check_derivatives(&Model::new(unit_walk(), Sloppy(factor)), &[1.0]);
    check(1.0).unwrap();
    assert!(
        check(1.01)
            .unwrap_err()
            .to_string()
            .contains("for value 1 in decision variable 1, but finite differences give")
    );
    let error = optimize(
        &Model::new(unit_walk(), Sloppy(f64::NAN)),
        &Search::over(&Unconstrained),
        &seeded(),
    )
    .unwrap_err();
    assert!(error.to_string().contains("of stage 1 gave NaN"), "{error}");
}

/// E (E[x₀·ξ₂ + x₁ | ξ₁] − 2ξ₁ − 1)² = (x₀ − 2)² + (x₁ − 1)². One child would pull x₀ to 1.
fn regression() -> DualNest {
    DualNest::new()
        .stage(walk, |xi, inner, _| (inner - 2.0 * xi - 1.0).powi(2))
        .stage(walk, |xi, _, x| x[0] * xi + x[1])
        .with_decision(&[0.0, 0.0])
}

#[test]
fn both_optimisers_find_the_minimum_on_any_number_of_threads() {
    let space = Bounds::new(&[-1.0; 2], &[4.0; 2]).unwrap();
    for optimizer in [Optimizer::Adam, Optimizer::Sgd] {
        let run = |threads| {
            optimize(
                &regression(),
                &Search::over(&space).optimizer(optimizer).steps(300),
                &seeded().threads(threads).max_scenarios(3_000_000).trace(true),
            )
            .unwrap()
        };
        let found = run(1);
        assert!(
            (found.x[0] - 2.0).abs() < 0.05
                && (found.x[1] - 1.0).abs() < 0.05
                && found.scenarios <= 3_000_000,
            "{:?}",
            found.x
        );
        assert!(
            found.value.unwrap().abs()
                < 4.0 * found.std_error.unwrap() + found.bias.unwrap() + 0.005
        );
        assert_eq!(run(3).trace, found.trace);
    }
}

#[test]
fn bad_starts_are_repaired_or_refused_and_drift_is_reported() {
    let (ball, small) = (Ball::new(&[0.0; 2], 1.0).unwrap(), seeded().max_scenarios(1_000_000));
    let found =
        optimize(&regression(), &Search::over(&ball).steps(200), &small.clone().at(&[0.0, -7.0]))
            .unwrap();
    assert!(
        found.warnings[0].contains("projection [0.0, -1.0]")
            && (found.x[0] - 0.8f64.sqrt()).abs() < 0.05,
        "{found:?}"
    );
    assert!(
        optimize(&regression(), &Search::over(&ball), &small.clone().at(&[0.0]))
            .unwrap_err()
            .to_string()
            .contains("must have 2")
    );
    let slope = DualNest::new().stage(walk, |xi, _, x| x[0] + xi).with_decision(&[0.0]);
    assert!(
        optimize(&slope, &Search::over(&Unconstrained), &small)
            .unwrap()
            .warnings
            .iter()
            .any(|warning| warning.contains("still moving"))
    );
}

#[test]
fn a_frozen_forest_has_the_minimum_that_its_bias_predicts() {
    let found = minimize_frozen(
        &regression(),
        &Unconstrained,
        &Plan::saa(40_000, &[4]).unwrap(),
        &seeded(),
    )
    .unwrap();
    assert!(
        found.converged && (found.x[0] - 1.6).abs() < 0.02 && (found.x[1] - 1.0).abs() < 0.02,
        "{found:?}"
    );
}
