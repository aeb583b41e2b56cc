use mcco_apps::bandit::CONTEXT_LEVELS;
use mcco_apps::files::{FileError, ProblemFile, example, example_names};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn label(bytes: impl AsRef<[u8]>) -> Result<String, FileError> {
    ProblemFile::parse(bytes.as_ref(), "test.toml").map(|file| file.label().to_owned())
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_line_ends_and_letter_case_change_nothing() {
    for name in example_names() {
        let text = example(name).unwrap();
        let (marked, shouted) = (
            format!("\u{feff}{text}"),
            text.to_uppercase().replace("TRUE", "true").replace("FALSE", "false"),
        );
        // A model's own names keep their case.
        let shouted = if text.contains("\"model\"") {
            text.replace("exp(", "EXP(").replace("value =", "Value =")
        } else {
            shouted
        };
        let texts = [marked.clone(), text.replace('\n', "\r\n"), text.replace('\n', "\r"), shouted]
            .map(String::into_bytes);
        let wide = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
        ];
        let expected = label(text).unwrap();
        texts
            .into_iter()
            .chain(wide)
            .for_each(|bytes| assert_eq!(label(bytes).unwrap(), expected, "{name}"));
    }
}

#[test]
fn faults_are_refused_with_their_line_and_name() {
    let many = format!("[{}]", vec!["1"; 1001].join(","));
    let cases = [
        ("lqr", "r = [[0.4]]", "r = [[-1]]", "line 7: r is not positive semidefinite"),
        ("lqr", "[0.0, 0.9]]", "[0.9]]", "line 4: a is ragged"),
        ("lqr", "b = [[0.0], [1.0]]", "b = [[1.0]]", "line 5: b is 1 × 1, but must be 2 × 1"),
        (
            "lqr",
            "mean = [0.0, 0.1]",
            "mean = [0.0, nan]",
            "noise.mean[1] is nan, but must be a finite number",
        ),
        ("lqr", "[0.05, 0.1]]", "[0.05, 0.001]]", "noise.covariance is not positive semidefinite"),
        (
            "lqr",
            "stages = 4",
            "stages = 1001",
            "stages is 1001, but must be a whole number from 1 to 1000",
        ),
        ("lqr", "stages = 4", "stages = 4\nStages = 5", "line 4: stages is given twice"),
        ("inventory", "[0.3, 0.4, 0.3]", "[0.3, 0.4, 0.4]", "noise.initial sums to 1.1"),
        (
            "inventory",
            "[2, 2, 2]]",
            "[2, 2, 3]]",
            "next_state[2][2][2] is 3, but must be a whole number from 0 to 2",
        ),
        ("inventory", "start = 1", "start = 3", "start is 3"),
        (
            "inventory",
            "[true, true, false]",
            "[false, false, false]",
            "outcome 2 with no allowed action",
        ),
        ("inventory-risk-averse", "= 0.2\n", "= 200\n", "or exponentials overflow"),
        ("nested-risk", "[0.3, 0.5, 0.8]", &many, "stages in risk_aversion is 1001"),
        ("nested-risk", "[0.3, 0.5, 0.8]", "[0.3, 0, 0.8]", "risk_aversion is 0.0"),
        ("basket-put", "[0, 1, 2, 3]", "[0, 2, 1]", "dates must increase"),
        ("basket-put", "assets = 5", "assets = 1e9", "from 1 to 10000"),
        ("basket-put", "volatility", "volatilty", "Did you mean `volatility`?"),
        ("basket-put", "0.05", "0,05", "with a decimal point"),
        ("basket-put", "0.05", "5%", "write 5% as 0.05"),
        ("basket-put", "\"put\"", "“put”", "use straight quotes"),
        ("basket-put", "strike = 100.0\n", "", "the key `strike` is missing"),
        ("max-call-2", "count = 9", "count = 4000000000", "at most 1000 stages"),
        ("bandit", "ridge", "sinkhorn = 0.01\nridge", "give only one"),
    ];
    for (name, from, to, expected) in cases {
        let message = label(example(name).unwrap().replacen(from, to, 1)).unwrap_err().to_string();
        assert!(message.starts_with("test.toml") && message.contains(expected), "{message}");
    }
    assert!(
        label(b"kind = 'lqr'\n# caf\xe9")
            .unwrap_err()
            .to_string()
            .contains("line 2: a character is neither UTF-8")
    );
    assert!(label(vec![b' '; 16_000_001]).unwrap_err().to_string().contains("at most 16 MB"));
}

/// The label of a bandit whose weights are in a file with these bytes.
fn with_weights(csv: impl AsRef<[u8]>) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("w.csv"), csv).unwrap();
    let text =
        example("bandit").unwrap().to_owned() + "proposal = 'uniform'\ncontext_weights = 'w.csv'";
    let file = ProblemFile::parse(text.as_bytes(), folder.path().join("bandit.toml"))
        .map_err(|error| error.to_string())?;
    assert_eq!(ProblemFile::from_bundle(file.bundle().clone()).unwrap().label(), file.label());
    Ok(file.label().to_owned())
}

const WEIGHTS: &str = "c1,c2,c3,c4,c5,c6,weight\n0,0,0,0,0,1,1.5\n2,4,1,1,5,3,20\n";

#[test]
fn spreadsheet_forms_of_the_weights_read_the_same() {
    let expected = with_weights(WEIGHTS).unwrap();
    assert!(
        expected.contains("[0.0, 1.5, 0.0")
            && expected.contains("0.0, 20.0]")
            && expected.matches("0.0").count() == CONTEXT_LEVELS.iter().product::<usize>() - 1
    );
    let european = WEIGHTS.replace(',', ";").replace('.', ",");
    let forms = [
        format!(
            "\u{feff}Weights, by context;;\r\n\r\n{}",
            european.replace('\n', "\r\n;;;;;;\r\n")
        ),
        format!("sep=;\n{european}"),
        WEIGHTS.to_uppercase().replace(',', "\t"),
        WEIGHTS.replace(',', " , ").replace('\n', ",,\n\n"),
        WEIGHTS.replace("1.5", "\"1,5\""),
        "note,\"Weight\",c6,c5,c4,c3,c2,c1\n\"a,\nb\",2e1,3,5,1,1,4,2.0\n,1.5,1,0,0,0,0,0".into(),
    ];
    forms.iter().for_each(|form| assert_eq!(with_weights(form).as_ref(), Ok(&expected), "{form}"));
    assert_eq!(with_weights(utf16(&format!("\u{feff}{european}"), u16::to_le_bytes)), Ok(expected));
}

#[test]
fn doubtful_weights_are_refused_with_their_line() {
    let cases = [
        (WEIGHTS.replace("1.5", "1,5"), "line 2: the row has 8 cells"),
        (WEIGHTS.replace("1.5", "\"1,500\""), "line 2: the weight `1,500` is ambiguous"),
        (WEIGHTS.replace(',', ";").replace("1.5", "1.500"), "is ambiguous"),
        (WEIGHTS.replace("20", "\"2,5\""), "line 3: the weight `2,5` mixes points and commas"),
        (
            WEIGHTS.replace("\n2,4", "\n\n\n3,4"),
            "line 5: c1 is `3`, but must be a whole number from 0 to 2",
        ),
        (WEIGHTS.replace("20", "-1"), "0 or more"),
        (WEIGHTS.replace("20", "NaN"), "plain finite number"),
        (WEIGHTS.replace("c4", "d4"), "line 1: the column c4 is missing"),
        (format!("{WEIGHTS}0,0,0,0,0,1,7"), "already given on line 2"),
    ];
    for (text, expected) in cases {
        let message = with_weights(text).unwrap_err();
        assert!(message.contains("w.csv") && message.contains(expected), "{message}");
    }
}

/// Puts awkward pieces in place of parts of a text.
fn mangled(text: &str, edits: &[(usize, usize, usize)]) -> Vec<u8> {
    const PIECES: [&[u8]; 14] = [
        b"", b"0", b"-", b"1e308", b"[]", b"[[", b"]", b"\"", b",", b";", b"\n", b"\xff", b"\0",
        b"9999",
    ];
    edits.iter().fold(text.as_bytes().to_vec(), |mut bytes, &(at, len, piece)| {
        let at = at % (bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + len), PIECES[piece].iter().copied());
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn mangled_files_are_read_or_refused_by_name(index in 0usize..100, edits in prop::collection::vec((0usize..10_000, 0usize..4, 0usize..14), 1..3)) {
        let names: Vec<_> = example_names().filter(|&name| name != "bandit").collect();
        let outcome = label(mangled(example(names[index % names.len()]).unwrap(), &edits));
        let files = ["test.toml", "example:treatments.csv"];
        prop_assert!(outcome.err().is_none_or(|error| files.iter().any(|file| error.to_string().starts_with(file))));
        prop_assert!(with_weights(mangled(WEIGHTS, &edits)).err().is_none_or(|message| message.contains("w.csv")));
    }
}
