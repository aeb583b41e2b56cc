use mcco_estimate::{Nest, Plan, Status, estimate_with};

use crate::refusals::assert_refused;
use crate::{assert_near, seeded, sine_chain, square_of_mean, walk};

#[test]
fn a_resumed_plan_gives_the_bits_of_an_unbroken_run() {
    let folder = tempfile::tempdir().unwrap();
    let (plan, saving) = (
        Plan::mlmc(50_000, &[0.6; 2], &[Some(8); 2]).unwrap(),
        seeded().checkpoint(folder.path().join("run")),
    );
    for budget in [1000, 100_000] {
        assert_eq!(
            estimate_with(&sine_chain(), &plan, &saving.clone().max_scenarios(budget))
                .unwrap()
                .run
                .status,
            Status::Budget
        );
    }
    let (mut resumed, unbroken) = (
        estimate_with(&sine_chain(), &plan, &saving).unwrap(),
        estimate_with(&sine_chain(), &plan, &seeded()).unwrap(),
    );
    resumed.run.seconds = unbroken.run.seconds;
    assert_eq!(resumed, unbroken);
}

#[test]
fn a_tighter_tolerance_reuses_samples_only_while_their_bias_allows() {
    let folder = tempfile::tempdir().unwrap();
    let run = |tolerance| {
        estimate_with(&square_of_mean(), tolerance, &seeded().checkpoint(folder.path().join("run")))
            .unwrap()
    };
    let (loose, again, tighter, much_tighter) = (run(0.01), run(0.01), run(0.007), run(0.0005));
    assert_eq!((loose.value, loose.run.scenarios), (again.value, again.run.scenarios));
    assert!(
        tighter.run.trees > loose.run.trees
            && tighter.run.plan.rules() == loose.run.plan.rules()
            && tighter.bias == loose.bias
    );
    assert!(
        much_tighter.run.status == Status::Converged
            && much_tighter.run.warnings[0].contains("too biased")
    );
    assert_near(&much_tighter, 1.0);
}

#[test]
fn a_foreign_or_damaged_checkpoint_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run");
    let (plan, saving) = (Plan::saa(100, &[4]).unwrap(), seeded().checkpoint(&path));
    estimate_with(&square_of_mean(), &plan, &saving).unwrap();
    let good = std::fs::read_to_string(&path).unwrap();
    let cube = Nest::new().stage(walk, |_, inner, _| inner.powi(3)).stage(walk, |xi, _, _| xi);
    assert_refused(estimate_with(&cube, &plan, &saving), "belongs to another problem");
    assert_refused(
        estimate_with(&square_of_mean(), &plan, &saving.clone().label("other")),
        "belongs to another problem",
    );
    assert_refused(
        estimate_with(&square_of_mean(), &plan, &saving.clone().seed(u64::MAX)),
        "belongs to seed",
    );
    assert_refused(
        estimate_with(&square_of_mean(), 0.1, &saving),
        "another command, method or plan",
    );
    assert_eq!(std::fs::read_to_string(&path).unwrap(), good);
    let damages = [
        (good[..good.len() / 2].to_owned(), "damaged"),
        (good.replace("\"scenarios\":400", "\"scenarios\":401"), "checksum"),
        (good.replace("\"format\":3", "\"format\":9"), "has format 9"),
        (String::new(), "not a checkpoint"),
    ];
    for (contents, expected) in damages {
        std::fs::write(&path, &contents).unwrap();
        assert_refused(estimate_with(&square_of_mean(), &plan, &saving), expected);
        assert_eq!(std::fs::read_to_string(&path).unwrap(), contents);
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}
