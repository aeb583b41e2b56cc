//! Model files that use shapes, functions, loops and blocks.

use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Settings, Tolerance};

fn parse(text: &str) -> Result<ProblemFile, String> {
    let text = format!("kind = 'model'\n{text}");
    ProblemFile::parse(text.as_bytes(), "test.toml").map_err(|error| error.to_string())
}

fn value(text: &str) -> Result<f64, String> {
    let mut options = Options::default();
    options.tolerance = Some(Tolerance::Absolute(0.005));
    let result = commands::estimate(parse(text)?.runnable().unwrap(), &options, &Settings::new());
    result.map(|found| found.estimate.value).map_err(|error| error.to_string())
}

/// What stands before the last `;` is the draw.
fn mean(formulas: &str) -> Result<f64, String> {
    let (draw, result) = formulas.rsplit_once(';').unwrap_or(("", formulas));
    value(&format!(
        "parameters = {{ x = [3, -1, 4, -1.5, 5], M = [[3, 1, 2], [9, 7, 8]] }}
        stage = [{{ draw = '{draw}', value = '{result}' }}]"
    ))
}

#[test]
fn formulas_have_numpys_answers() {
    let cases = [
        ("sum(x[x > 0])", 12.0),
        ("x[x[0] > 0]", -1.0),
        ("len(x * x[0][None]) + len(flip(2) * M)", 7.0),
        ("floor(64^0.5) + floor(49^0.5)", 15.0),
        ("sum(M[[1]][0])", 24.0),
        ("sum(M[:, 0]) + M.T[2, 0]", 14.0),
        ("sum(flip(M)[0]) + sum(sort(M)[1])", 48.0),
        ("sum([[1], [2]] + [10, 20])", 66.0),
        ("sum(M + [10, 20, 30])", 150.0),
        ("cumsum(M, axis = 0)[1, 2]", 10.0),
        ("z = gamma(binomial(4, 0.5), 2); z", 4.0),
        ("z = normal(0, 1, [2, 3]); len(z)", 2.0),
        ("n = bernoulli(0.3); n", 0.3),
        ("u = uniform(1, 2); z = multivariate_normal([0, 0], [[u, u], [u, u]]); z[0] * z[1]", 1.5),
    ];
    for (formulas, expected) in cases {
        assert!((mean(formulas).unwrap() - expected).abs() < 0.02, "{formulas}");
    }
}

#[test]
fn what_numpy_would_read_otherwise_is_refused() {
    let covariance =
        |own| format!("u = uniform(1, 2); z = multivariate_normal([0, 0], {own}); z[1]");
    let cases = [
        ("z = normal(0, 1, 3); sum(z[z > 0])".into(), "Write `sum(where(v > 0, v, 0))`"),
        (covariance("[[u, 5], [0, u]]"), "must be symmetric"),
        (covariance("[[u, 5], [5, u]]"), "is not positive semidefinite"),
        ("z = normal(sd = 2); z".into(), "no argument `sd`. It takes loc, scale, size"),
        ("sum(M + [1, 2])".into(), "a 2 × 3 matrix against length 2"),
    ];
    for (formulas, expected) in cases {
        assert!(mean(&formulas).unwrap_err().contains(expected), "{:?}", mean(&formulas));
    }
}

#[test]
fn functions_read_parameters_and_earlier_functions() {
    let text = "[parameters]\nk = 3\nm = 'twice(k)'
        [functions]\n'twice(a)' = '2 * a'\n'exp(a, b)' = 'c = twice(a); c + k * b'
        [[stage]]\nvalue = 'exp(m, b = 10)'";
    assert_eq!(value(text), Ok(42.0));
}

#[test]
fn an_error_in_a_function_shows_its_line_and_the_calls() {
    let text = "[functions]\n'f(v)' = 'v[7]'\n'g(v)' = '1 + f(v)'\n[[stage]]\nvalue = 'g([1, 2])'";
    let message = value(text).unwrap_err();
    let parts = ["line 3", "v[7]", "called on line 4", "1 + f(v)", "called on line 6", "g([1, 2])"];
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

#[test]
fn a_block_is_its_stages_written_out_and_compiles_once() {
    let first = "draw = 's = s + normal()'\nvalue = 'inner + stage'\nrepeat = 2\n";
    let second = "value = 'max(s + 20, inner)'\n";
    let start = "[[stage]]\ndraw = 's = 0'\nvalue = 'inner'\n";
    let block =
        format!("{start}[[stage]]\nrepeat = 3\n[[stage.stage]]\n{first}[[stage.stage]]\n{second}");
    let written = start.to_owned() + &format!("[[stage]]\n{first}[[stage]]\n{second}").repeat(3);
    assert_eq!(value(&block).unwrap(), value(&written).unwrap());
    // A hundred copies of this stage would be past the limit on a model's size.
    let wide = "[[stage.stage]]\ndraw = 's = s + sum(ones([400, 400]))'\nvalue = 'inner'\n";
    let (rounds, last) = ("[[stage]]\nrepeat = 100\n", format!("[[stage.stage]]\n{second}"));

    assert!(parse(&format!("{start}{rounds}{wide}{last}")).is_ok());
    let copies = parse(&format!("{start}[[stage]]\n{}", format!("{wide}{last}").repeat(100)));
    assert!(copies.err().unwrap().contains("too large"));
}

#[test]
fn recursion_limits_and_bad_indentation_are_refused() {
    let draw = |lines: &str| format!("[[stage]]\ndraw = '''\ns = 0\n{lines}'''\nvalue = 's'");
    let function = |lines: &str| format!("[functions]\n{lines}\n[[stage]]\nvalue = 'f(1)'");
    let doubling = (0..30).map(|k| format!("'f{}(x)' = 'f{k}(x) + f{k}(x)'\n", k + 1));
    let doubling = format!("'f0(x)' = 'x'\n{}'f(x)' = 'f30(x)'", String::from_iter(doubling));
    let cases = [
        (function("'f(x)' = 'f(x - 1)'"), "none is recursive"),
        (function("'g(x)' = 'f(x)'\n'f(x)' = 'g(x)'"), "none is recursive"),
        (function("'f(x)' = 'normal(x)'"), "a function is pure"),
        (function("'f(x, x)' = 'x'"), "distinct names"),
        (function(&doubling), "too large"),
        (draw("for k in range(3):\ns = s + k"), "indent"),
        (draw("for k in range(3):\n    s = s + k\n  s = 2 * s"), "indent"),
        (draw("for k in range(3):\n  s = s + k\n    s = 2 * s"), "indent"),
        (draw("for k in range(1e9):\n  s = s + k"), "from 0 to 10,000"),
        (draw("for k in range(999):\n  for j in range(999):\n    s = k"), "at most 100,000"),
        (draw("for k in range(poisson(3)):\n  s = k"), "depends only on parameters"),
        (
            "[[stage]]\nrepeat = 400\n[[stage.stage]]\nrepeat = 3\nvalue = '1'".into(),
            "from 1 to 333",
        ),
        ("[[stage]]\nvalue = '1'\n[[stage.stage]]\nvalue = '1'".into(), "a block has only"),
    ];
    for (text, expected) in cases {
        let message = parse(&text).err().unwrap_or_default();
        assert!(message.contains(expected), "{text}\n{message}");
    }
}

#[test]
fn a_number_may_be_set_without_its_leading_zero() {
    let file = ProblemFile::parse(example("basket-put").unwrap().as_bytes(), "test.toml").unwrap();
    let label =
        |rate: &str| file.with_changes(&[("rate".into(), rate.into())]).unwrap().label().to_owned();
    assert_eq!(label(".07"), label("0.07"));
    assert_ne!(label(".07"), file.label());
}
