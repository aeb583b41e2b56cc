use mcco_apps::NestedRisk;
use mcco_estimate::{Status, estimate_with};
use mcco_oracle::Independent;

use crate::{assert_near, seeded};

#[test]
fn a_huge_aversion_does_not_overflow() {
    let losses = Independent::new(rand_distr::Uniform::new(0.0, 1.0).unwrap(), 1);
    let result =
        estimate_with(&NestedRisk::new(losses, &[1000.0], &[1.0]).unwrap(), 2e-5, &seeded())
            .unwrap();
    assert_eq!(result.run.status, Status::Converged);
    assert_near(&result, 1.0 + 0.001 * 0.001f64.ln());
}

#[test]
fn a_risk_that_rare_costs_carry_is_not_reported_as_converged() {
    // The risk is 1 + 6/2, which rests on costs six standard deviations out.
    let costs = Independent::new(rand_distr::Normal::new(1.0, 1.0).unwrap(), 1);
    let result = estimate_with(
        &NestedRisk::new(costs, &[6.0], &[1.0]).unwrap(),
        0.2,
        &seeded().max_scenarios(20_000_000),
    )
    .unwrap();
    assert!(
        result.run.status == Status::Budget
            && result.run.warnings.iter().any(|warning| warning.contains("heavy tails")),
        "{result:?}"
    );
}
