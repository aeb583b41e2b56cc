use mcco_estimate::{Estimate, Plan, Shard, estimate_with, merge, shard};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::refusals::assert_refused;
use crate::{seeded, sine_chain, square_of_mean};

#[test]
fn a_shard_belongs_to_its_problem() {
    let plan = Plan::saa(100, &[2, 2]).unwrap();
    let part = shard(&sine_chain(), &plan, 1, 1, &seeded()).unwrap();
    assert_refused(merge(&square_of_mean(), [("part", &part)]), "part belongs to another problem");
    assert_refused(shard(&sine_chain(), &plan, 0, 3, &seeded()), "shard is 0/3");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 30, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_split_in_any_order_gives_the_bits_of_one_run(digits in 0.0..4.7f64, count in 1u64..12, turn in 0usize..12) {
        let plan = Plan::mlmc(10f64.powf(digits) as u64, &[0.6; 2], &[Some(6); 2]).unwrap();
        let through_json = |part: Shard| serde_json::from_str(&serde_json::to_string(&part).unwrap()).unwrap();
        let mut parts: Vec<Shard> = (1..=count).rev().map(|index| through_json(shard(&sine_chain(), &plan, index, count, &seeded()).unwrap())).collect();
        parts.rotate_left(turn % count as usize);
        let mut merged: Estimate = merge(&sine_chain(), parts.iter().map(|part| ("part", part))).unwrap().try_into().unwrap();
        let whole = estimate_with(&sine_chain(), &plan, &seeded()).unwrap();
        merged.run.seconds = whole.run.seconds;
        prop_assert_eq!(merged, whole);
    }
}
