use crate::Desk;

#[test]
fn whole_reports_keep_their_digits() {
    let desk = Desk::new();
    let more = "holder_constants = [1, 1]\nholder_exponents = [1, 0.9]\nhigh_moment = 2e6\ngradient_moment = 1\nestimator_lipschitz = 50";
    desk.write(
        "full.toml",
        mcco_apps::files::example("constants-smooth").unwrap().to_owned() + more,
    );
    for name in ["constants-lipschitz", "constants-smooth", "full"] {
        insta::assert_snapshot!(name, desk.text(&format!("bounds {name}.toml --epsilon 0.05")));
    }
    insta::assert_snapshot!(
        "bounds_json",
        format!("{:#}", desk.json("bounds full.toml --epsilon 0.05 --beta 0.01", 0))
    );
}

#[test]
fn files_and_commands_must_match() {
    let desk = Desk::new();
    assert!(desk.json("bounds constants-smooth.toml --epsilon 0.05", 0)["gradient"].is_null());
    desk.refuses("bounds constants-smooth.toml --epsilon -1", "--epsilon is -1.0");
    desk.refuses("bounds sine-chain.toml --epsilon 1", "must be constants");
    desk.refuses("estimate constants-smooth.toml", "nothing to sample");
    desk.refuses("gradient sine-chain.toml", "no decision variables");
}
