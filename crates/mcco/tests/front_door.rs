//! Every command through the crate `mcco` alone.

use mcco::{DualNest, DualNum, Nest, Options, Status, Tolerance};

fn to(tolerance: f64) -> Options {
    let mut options = Options::from(tolerance);
    options.seed = std::env::var("MCCO_TEST_SEED").ok().and_then(|seed| seed.parse().ok());
    options
}

#[test]
fn a_plain_nest_of_sixty_stages_converges_with_no_more_said() {
    let best_of = (0..60).fold(Nest::new(), |nest, _| {
        nest.stage(|_, noise| noise.uniform(), |draw, later, _| draw.max(later))
    });
    let truth = (0..60).fold(0.0, |later: f64, _| (1.0 + later * later) / 2.0);
    let result = mcco::estimate(&best_of, to(0.001)).unwrap();
    assert!(
        result.run.status == Status::Converged && (result.value - truth).abs() < 0.004,
        "{result:?}"
    );
}

#[test]
fn a_put_as_closures_agrees_with_quadrature() {
    let (discount, spread) = ((-0.06f64 / 50.0).exp(), 0.2 / 50f64.sqrt());
    let today = Nest::new().stage(|_, _| 36.0, move |_, later, _| discount * later);
    let put = (0..50).fold(today, |nest, _| {
        nest.stage(
            move |price, noise| price * (0.0008 + spread * noise.normal()).exp(),
            move |price, later, _| (40.0 - price).max(discount * later),
        )
    });
    let result = mcco::estimate(&put, to(0.001)).unwrap();
    assert!(
        result.run.status == Status::Converged && (result.value - 4.47781).abs() < 0.004,
        "{result:?}"
    );
}

#[test]
fn a_short_nest_is_sampled_by_nesting() {
    let square = Nest::new()
        .stage(|_, noise| noise.normal(), |_, inner, _| inner * inner)
        .stage(|xi, noise| xi + noise.normal(), |xi, _, _| xi);
    let result = mcco::estimate(&square, to(0.01)).unwrap();
    assert!(result.run.method != "guided" && (result.value - 1.0).abs() < 0.04, "{result:?}");
}

#[test]
fn a_decision_has_its_gradient_and_its_minimum() {
    let misfit = DualNest::new()
        .stage(|_, noise| noise.normal(), |xi, inner, _| (inner - 2.0 * xi).powi(2))
        .stage(|xi, noise| xi + noise.normal(), |xi, _, x| x[0] * xi)
        .with_decision(&[1.0]);
    assert!((mcco::gradient(&misfit, to(0.02)).unwrap().gradient[0] + 2.0).abs() < 0.08);
    let mut budget = Options::default();
    budget.max_scenarios = Some(5_000_000);
    assert!((mcco::optimize(&misfit, budget).unwrap().x[0] - 2.0).abs() < 0.05);
}

#[test]
fn files_take_the_other_commands() {
    let (put, mut options) = (mcco::example("american-put").unwrap(), to(0.01));
    options.wrt = Some(vec!["spot".into()]);
    assert!(
        (mcco::sensitivity(&put, options).unwrap().sensitivities["spot"].value[0] + 0.6959).abs()
            < 0.04
    );
    let tail = mcco::risk(&mcco::example("portfolio-loss").unwrap(), to(0.005)).unwrap();
    assert!((tail.value_at_risk.unwrap().value - 1.22054).abs() < 0.02);
    let inventory = mcco::example("inventory").unwrap();
    assert_eq!(
        mcco::action(&inventory, &[2.0], Tolerance::default()).unwrap().best_action,
        Some(1)
    );
    assert!(
        (mcco::policy(&inventory, 0.001).unwrap().value.estimate.value - 8.085175).abs() < 1e-5
    );
}

#[test]
fn a_files_checkpoint_refuses_a_change_that_few_paths_see() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("far.toml");
    std::fs::write(&path, "kind = 'model'\nparameters.k = 5\nstage = [{ draw = 'z = normal()', value = 'z + max(z - k, 0)' }]").unwrap();
    let (file, mut options) = (mcco::load(&path).unwrap(), to(0.01));
    options.checkpoint = Some(folder.path().join("run.json"));
    mcco::estimate(&file, options.clone()).unwrap();
    let moved = file.with_changes(&[("k".into(), "6".into())]).unwrap();
    assert!(mcco::estimate(&moved, options).unwrap_err().to_string().contains("another problem"));
}

#[test]
fn a_fault_in_a_model_has_the_users_own_line() {
    let text = "[[stage]]\nvalue = 'nope'";
    assert_eq!(mcco::model(text).unwrap_err().line, Some(2));
    let error = mcco::model(&format!("kind = 'model'\n{text}")).unwrap_err();
    assert!(mcco::Error::from(error).to_string().contains("line 3"));
}
