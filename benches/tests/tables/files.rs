//! Text files as people save them.

use mcco_apps::files::ProblemFile;
use mcco_estimate::Noise;
use proptest::prelude::*;

use super::common::seed;
use super::read;

const MEAN: &str =
    "kind = 'model'\ndata = 'data.csv'\nstage = [{ observe.x = ['größe', 'y'], value = 'sum(x)' }]";

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let expected = read(MEAN, "größe,y\n1.5,-2\n3,4e1\n").unwrap();
    let utf16: Vec<u8> = "\u{feff}größe\ty\r\n1.5\t-2\r\n3\t40\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms: [&[u8]; 8] = [
        "\"\",\"größe\",\"y\"\n\"1\",1.5,-2\n\"2\",3,40".as_bytes(),
        "\"größe\" \"y\"\n\"a\" 1.5 -2\n\"b\" 3 40\n".as_bytes(),
        "größe,y\n1,1.5,-2\n2,3,40\n".as_bytes(),
        ",y,note,größe\n0,−2,\"one,\ntwo\",1.5\n1,40,,3\n".as_bytes(),
        "\u{feff}Größe and y;;\r\n\r\nGRÖßE;Y;\r\n1,5;-2;\r\n;;\r\n3;40;\r\n".as_bytes(),
        b"gr\xf6\xdfe;y\r1,50;-2\r3;40",
        b"sep=|\ngr\xf6\xdfe|y\n 1.5 | -2\n\n3|+40\n",
        &utf16,
    ];
    for form in forms {
        assert_eq!(
            read(MEAN, form).map(|file| file.label().to_owned()).as_deref(),
            Ok(expected.label()),
            "{}",
            String::from_utf8_lossy(form)
        );
    }
    assert_eq!(
        ProblemFile::from_bundle(expected.bundle().clone()).unwrap().label(),
        expected.label()
    );
}

#[test]
fn a_doubtful_cell_is_refused_with_its_line_and_column() {
    for (data, expected) in [
        ("größe,y\n1,2\n\n3,NA\n", "line 4: the y is missing"),
        ("größe,y\r1,2\r3\r", "line 3: the y is missing"),
        ("größe,y\n1,2%\n", "line 2: the y `2%` must be a plain finite number"),
        ("größe;y\n1;2\n1.250;3\n", "line 3: the größe `1.250` is ambiguous"),
        ("größe,y\n7,5,2\n", "line 2: the row has 3 cells"),
        ("größe,y,y\n1,2,3\n", "line 1: the column y appears twice"),
        ("grösse,y\n1,2\n", "line 1: the column größe is missing. The nearest is `grösse`"),
        ("größe,y,note\n1,2,\"open\n3,4,x\n", "a quote is not closed"),
        ("who,größe,y\na,1,2\nTotal,1,2\n", "line 3: this is a row of totals"),
        ("größe,y\n", "no row follows"),
    ] {
        let message = read(MEAN, data).unwrap_err();
        assert!(message.contains("data.csv") && message.contains(expected), "{message}");
    }
}

/// The two columns of [`MEAN`], row by row.
fn numbers(data: impl AsRef<[u8]>) -> Result<Vec<[f64; 2]>, String> {
    let bundle = serde_json::to_value(read(MEAN, data)?.bundle()).unwrap();
    let column =
        |at: usize| bundle["tables"]["data.csv"]["columns"][at]["numbers"].as_array().unwrap();
    Ok(column(0)
        .iter()
        .zip(column(1))
        .map(|(a, b)| [a, b].map(|own| own.as_f64().unwrap()))
        .collect())
}

#[test]
fn ordinary_files_give_the_clean_files_numbers() {
    for form in [
        "\"Stay\n(days, all wards)\",größe,y,age\n4,1656.8,1,68\n3,745.5,0,82\n",
        "\"A title,\non two lines\"\n\"Größe\n\",y\n1656.8,1\n745.5,0\n",
        "\"age\",\"größe\",\"y\",\"note\"\n\"1\",68,1656.8,1,\n\"7\",82,745.5,0,\n",
        "age,größe,y,note\n1,68,1656.8,1,\n2,82,745.5,0,seen\n",
        "id,größe,y,age\n1,1656.8,1,68,\n2,745.5,0,82,\n",
        "who,größe,y,age\nann,1656.8,1,68,\nbob,745.5,0,82,\n",
        "\"who\",\"größe\",\"y\"\n\"ann\",1656.8,1,\n\"bob\",745.5,0,\n",
        "größe,y,note\n1656.8,1,\"Twice.\nPain, swelling, fever.\"\n745.5,0,\n",
        "age größe y\n3 68 1656.8 TRUE\n9 82 745.5 FALSE\n",
        "    größe      y\n0  1656.8   True\n1   745.5  False\n",
        "# Run 3\n# größe y\n1.6568e+03 1.0e+00\n7.455e+02 0.0e+00\n# end\n",
        "age größe y note\n1 68 1656.8 TRUE \n2 82 745.5 FALSE seen\n",
        "age größe y \n1 68 1656.8 TRUE \n2 82 745.5 FALSE \n",
        "# größe y\n1656.8 1 \n745.5 0 \n",
        "# größe, y\n1656.8 1\n745.5 0\n",
        "# größe,y\n1656.8 1\n745.5 0\n",
        "# größe y\n1656.8\t1\n745.5\t0\n",
        "# größe,y\n1656.8,1\n745.5,0\n",
        "#,größe,y\n1,1656.8,1\n2,745.5,0\n",
        "größe,y\n\"1,656.80\",1\n745.50,0\n",
        "größe;y\n1.656,80;WAHR\n745,50;FALSCH\n",
        "größe;y\n1\u{a0}656,8;1\n745,5;0\n",
    ] {
        assert_eq!(numbers(form), Ok(vec![[1656.8, 1.0], [745.5, 0.0]]), "{form}");
    }
    let whole = numbers("größe,y\n\"1,657\",\"1,234,567\"\n745,0.5\n");
    assert_eq!(whole, Ok(vec![[1657.0, 1_234_567.0], [745.0, 0.5]]));
}

#[test]
fn a_row_name_is_settled_by_a_late_row_or_refused() {
    let rows = String::from_iter((1..=9).map(|row| format!("{row},60,{}.5,1,\n", row * row)));
    let late = numbers(format!("age,größe,y,note\n{rows}10,61,7.25,0,seen\n")).unwrap();
    assert_eq!((late[1], late[9]), ([4.5, 1.0], [7.25, 0.0]));
    for (data, expected) in [
        (format!("age,größe,y,note\n{rows}"), "row names"),
        ("id,größe,y,age\n1,2.5,1,68,\n2,NA,0,82,\n".into(), "line 3: the größe is missing"),
        ("patient,größe,y\nann,1656,8,1\nbob,745,5,0\n".into(), "the row has 4 cells"),
        ("who,größe,y\n\"ann,1,2\n\"bob\",3,4\n".into(), "line 2: a quote is not closed"),
        ("größe,y\n\"1,65.8\",1\n".into(), "must be a plain finite number"),
        ("größe;y\n1,5;1\n2.5;1\n".into(), "line 3: the größe `2.5` mixes"),
        ("z\tgröße\ty\n7,12\t2.548\t1\n7,5\t993\t0\n".into(), "`2.548` is ambiguous"),
        ("größe y z\n1 2 3\n1  3 \n".into(), "line 3"),
    ] {
        let message = numbers(&data).unwrap_err();
        assert!(message.contains(expected), "{data}: {message}");
    }
}

/// Costs in cents and cures, and their sums.
fn patients(rows: usize, noise: &mut Noise) -> (Vec<[f64; 2]>, [f64; 2]) {
    let mut row =
        |_| [(1e5 * libm::exp(noise.normal())).round() / 100.0, f64::from(noise.uniform() < 0.7)];
    let rows = Vec::from_iter((0..rows).map(&mut row));
    let sums = [0, 1].map(|at| rows.iter().map(|row| row[at]).sum());
    (rows, sums)
}

fn lines(rows: &[[f64; 2]], label: impl Fn(usize) -> &'static str) -> String {
    rows.iter().enumerate().map(|(at, [a, b])| format!("{},{a:.2},{b}\n", label(at))).collect()
}

#[test]
fn a_row_of_totals_is_known_by_its_numbers() {
    let (rows, [cost, cured]) = patients(24, &mut Noise::new(seed(), 0));
    let (head, body) = ("who,größe,y\n", lines(&rows, |_| "ann"));
    let sums = format!("{cost:.2},{cured}\n");
    for (data, line) in [
        (format!("{head}{body}Summe,{sums}"), 26),
        (format!("{head}{body}合計,{sums}"), 26),
        (format!("{head}{body},{cost:.0},{cured}\n"), 26),
        (format!("{head}{body}Mean,{:.2},{:.2}\nSD,1,1\n", cost / 24.0, cured / 24.0), 26),
        (format!("{head}{body}Ø,{},{}\n", cost / 24.0, cured / 24.0), 26),
        (format!("{head}{body}Median,1000,1\n"), 26),
        (format!("{head}{body}Total,{:.2},90\n", 3.0 * cost), 26),
        (
            format!(
                "{head}{body}count,24,24\nmean,9,1\nstd,9,1\nmin,9,0\n25%,9,0\n50%,9,1\n75%,9,1\nmax,9,1\n"
            ),
            26,
        ),
        (format!("{head}N,24,24\nTotal,{sums}{body}"), 3),
        (format!("{head}everyone,{sums}{body}"), 2),
        (
            format!(
                "{head}{body}North Total,{sums}{body}bob,1,0\nSouth Total,{:.2},{cured}\n",
                cost + 1.0
            ),
            26,
        ),
    ] {
        let message = numbers(&data).unwrap_err();
        assert!(
            message.contains(&format!("line {line}: this is a row of totals")),
            "{data}: {message}"
        );
    }
}

#[test]
fn data_is_not_taken_for_totals() {
    let mut noise = Noise::new(seed(), 1);
    let refused = (0..300).filter(|table| {
        let (rows, _) = patients(5 + table % 40, &mut noise);
        let label = |row| ["Total", "Partial", "ann"][if table % 2 == 0 { row % 2 } else { 2 }];
        numbers(format!("who,größe,y\n{}", lines(&rows, label))).is_err()
    });
    assert!(refused.count() <= 1);
    // The centre of a design is the mean of its corners.
    assert!(numbers("größe,y\n-100,-100\n-100,100\n100,-100\n100,100\n0,0\n").is_ok());
}

/// As Excel shows a number with the format `#,##0.00`.
fn with_thousands(number: f64, [group, decimal]: [&str; 2]) -> String {
    let text = format!("{:.2}", number.abs());
    let (whole, cents) = text.split_once('.').unwrap();
    let groups = whole.as_bytes().rchunks(3).rev().map(|own| str::from_utf8(own).unwrap());
    format!(
        "{}{}{decimal}{cents}",
        if number < 0.0 { "-" } else { "" },
        Vec::from_iter(groups).join(group)
    )
}

fn written(writer: usize, rows: &[(f64, bool, String)]) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
    let head = [
        "\u{feff}\"Remark\n(free, text)\",Größe,Y\r\n",
        "Studie;;\r\n\r\nBemerkung;Größe;y\r\n",
        "\"\",\"größe\",\"y\",\"note\"\n",
        "\"größe\" \"y\" \"note\"\n",
        "größe y\n",
        ",note,größe,y\n",
        "# größe y\n",
    ][writer];
    let line = |(at, (size, flag, note)): (usize, &(f64, bool, String))| {
        let (word, note, number) = (flag.to_string().to_uppercase(), quoted(note), at + 1);
        match writer {
            0 => format!("{note},\"{}\",{word}\r\n", with_thousands(*size, [",", "."])),
            1 => format!("{note};{};{}\r\n", with_thousands(*size, [".", ","]), u8::from(*flag)),
            2 => format!("\"{number}\",{size},{word},{note}\n"),
            3 => format!("\"{number}\" {size} {word} {note}\n"),
            4 => format!("{number} {size} {word}\n"),
            5 => format!("{at},{note},{size:?},{}\n", ["False", "True"][usize::from(*flag)]),
            _ => format!("{size:.18e} {:.18e}\n", f64::from(*flag)),
        }
    };
    head.to_owned() + &String::from_iter(rows.iter().enumerate().map(line))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(seed()),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_excel_r_pandas_and_numpy_write_reads_back(
        writer in 0usize..7,
        rows in prop::collection::vec((-1e9..1e9f64, any::<bool>(), "[a-zé ,;\"\n]{0,12}"), 1..30),
    ) {
        let rows = Vec::from_iter(rows.into_iter().map(|(cents, flag, note)| (cents.round() / 100.0, flag, note)));
        let (text, expected) = (written(writer, &rows), rows.iter().map(|row| [row.0, f64::from(row.1)]));
        prop_assert_eq!(numbers(&text), Ok(expected.collect()), "{}", text);
    }
}
