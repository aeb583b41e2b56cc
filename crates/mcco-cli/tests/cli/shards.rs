use crate::Desk;

fn save(desk: &Desk, name: &str, line: &str) {
    desk.write(name, desk.command(line).output().unwrap().stdout);
}

#[test]
fn three_shards_merge_to_the_bits_of_one_run() {
    let desk = Desk::new();
    let lines = [
        "estimate basket-put.toml --method mlmc --rate 0.59 --max-level 9 --trees 3e4",
        "estimate inventory-risk-averse.toml --method coupled --trees 1e4",
        "estimate max-call-2.toml --method guided --trees 3e4",
        "gradient nested-risk.toml --method coupled --trees 1e4 --seed 5",
    ];
    for line in lines {
        (1..=3).for_each(|index| {
            save(&desk, &format!("{index}.json"), &format!("{line} --shard {index}/3 --json"))
        });
        let mut whole = desk.json(line, 0);
        whole.as_object_mut().unwrap().shift_remove("guide");
        assert_eq!(desk.json("merge 3.json 1.json 2.json", 0), whole);
    }
}

#[test]
fn missing_repeated_foreign_and_unfinished_shards_are_refused_by_name() {
    let desk = Desk::new();
    let line = "estimate sine-chain.toml --method saa --branching 4 --trees 1e4";
    let parts = [
        ("a", "1/2"),
        ("b", "2/2"),
        ("seed", "2/2 --seed 1"),
        ("split", "2/3"),
        ("short", "2/2 --max-scenarios 20000"),
    ];
    parts
        .into_iter()
        .for_each(|(name, options)| save(&desk, name, &format!("{line} --shard {options}")));
    save(&desk, "other", "estimate lqr.toml --method saa --branching 4 --trees 1e4 --shard 2/2");
    desk.refuses("merge a", "is missing 1 of 2: 2/2");
    desk.refuses("merge a b a", "a repeats shard 1/2");
    desk.refuses("merge a seed", "seed, unlike a, belongs to seed 1");
    desk.refuses("merge a split", "split is part 2/3 of another run");
    desk.refuses("merge a other", "other, unlike a, belongs to another problem");
    desk.refuses("merge a short", "short is unfinished");
    desk.refuses("merge a lqr.toml", "lqr.toml is not a shard");
    desk.refuses("estimate sine-chain.toml --shard 1/2", "--shard needs a fixed plan");
    desk.refuses("optimize bandit.toml --shard 1/2", "--shard would be ignored");
}
