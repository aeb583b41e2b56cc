//! Programs against a plain evaluator, slopes against differences, and shapes against curvature.

use mcco_formula::{Arguments, Chance, Graph, Id, Input, Program, Range, Scope, Script};
use mcco_oracle::{Columns, ColumnsMut, Noise};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// A point: the states `s` (any sign) and `p` (positive), and two inner values.
type Point = [f64; 4];
type Plain = Box<dyn Fn(Point) -> f64>;

fn build(text: &str) -> Result<(Graph, Vec<Id>), String> {
    let (mut graph, parameters) = (Graph::default(), Default::default());
    let mut scope = Scope::new(&parameters);
    scope.names.extend([
        ("s".into(), graph.inputs(Input::State, 0..1)),
        ("p".into(), graph.inputs(Input::State, 1..2)),
    ]);
    scope.built_in.insert("inner", graph.inputs(Input::Inner, 0..2));
    let value = Script::parse(text)
        .and_then(|script| graph.run(&script, &mut scope))
        .map_err(|fault| fault.message)?;
    Ok((graph, value.unwrap().entries))
}

fn run(
    graph: &Graph,
    outputs: &[Id],
    points: &[Point],
    chance: Chance<'_>,
) -> Result<Vec<f64>, String> {
    let (rows, columns) = (
        points.len(),
        Vec::from_iter((0..4).flat_map(|j| points.iter().map(move |point| point[j]))),
    );
    let (states, inner) = Columns::new(&columns, rows, 4).split(2);
    let (mut arguments, mut out) = (Arguments::of(states), vec![0.0; rows * outputs.len()]);
    arguments.inner = inner;
    Program::compile(graph, outputs, |index| index).run(
        arguments,
        chance,
        ColumnsMut::new(&mut out, rows, outputs.len()),
    )?;
    Ok(out)
}

fn value(text: &str) -> Result<Vec<f64>, String> {
    let (graph, outputs) = build(text)?;
    run(&graph, &outputs, &[[-2.0, 3.0, 5.0, 7.0]], Chance::Noise(&mut Noise::new(0, 0)))
}

fn pass_nan(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { result }
}

fn quantile_by_bisection(chance: f64) -> f64 {
    if chance >= 0.5 {
        return if chance == 0.5 { 0.0 } else { -quantile_by_bisection(1.0 - chance) };
    }
    let halve = |[low, high]: [f64; 2], _| match (low + high) / 2.0 {
        z if libm::erfc(-z / 2f64.sqrt()) / 2.0 < chance => [z, high],
        z => [low, z],
    };
    // The logarithm gives NaN below 0, and the pole at 0.
    if chance > 0.0 { (0..60).fold([-40.0, 0.0], halve)[1] } else { chance.ln() }
}

/// A random formula, and the same in plain Rust.
fn random_formula(noise: &mut Noise, depth: u32) -> (String, Plain) {
    type One = (&'static str, fn(f64) -> f64);
    type Two = (&'static str, fn(f64, f64) -> f64);
    const ONE: [One; 28] = [
        ("-A", |x| -x),
        ("exp(A)", f64::exp),
        ("log(A)", f64::ln),
        ("sqrt(A)", f64::sqrt),
        ("abs(A)", f64::abs),
        ("sin(A)", f64::sin),
        ("cos(A)", f64::cos),
        ("tanh(A)", f64::tanh),
        ("floor(A)", f64::floor),
        ("softplus(A)", |x| x.max(0.0) + (-x.abs()).exp().ln_1p()),
        ("normal_cdf(A)", |x| libm::erfc(-x / 2f64.sqrt()) / 2.0),
        ("A^2", |x| x * x),
        ("A^3", |x| x * x * x),
        ("A**1.5", |x| x.powf(1.5)),
        ("A^0.3", |x| x.powf(0.3)),
        ("A^-2", |x| 1.0 / (x * x)),
        ("log1p(A)", f64::ln_1p),
        ("expm1(A)", f64::exp_m1),
        ("lgamma(A)", libm::lgamma),
        ("lgamma(1.5 + abs(A))", |x| libm::lgamma(1.5 + x.abs())),
        ("normal_pdf(A)", |x| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt()),
        ("normal_quantile(A)", quantile_by_bisection),
        ("normal_quantile(0.75 + tanh(A) / 5)", |x| quantile_by_bisection(0.75 + x.tanh() / 5.0)),
        ("round(A)", f64::round_ties_even),
        ("sign(A)", |x| if x == 0.0 { 0.0 } else { x.signum() }),
        ("clip(A, -1, 0.6)", |x| x.clamp(-1.0, 0.6)),
        ("interp(A, [-1, 0, 2], [3, 1, 2])", |x| {
            if x < 0.0 { 1.0 - 2.0 * x.clamp(-1.0, 0.0) } else { 1.0 + x.clamp(0.0, 2.0) / 2.0 }
        }),
        ("A % 0.7", |x| x.rem_euclid(0.7)),
    ];
    const TWO: [Two; 18] = [
        ("A + B", |a, b| a + b),
        ("A - B", |a, b| a - b),
        ("A * B", |a, b| a * b),
        ("A / B", |a, b| a / b),
        ("A // B", |a, b| (a / b).floor()),
        ("A % B", |a, b| a - b * (a / b).floor()),
        ("clip(0.3, A, B)", |a, b| pass_nan(a, b, a.max(0.3).min(b))),
        ("argmax([A, 0.3, B])", |a, b| {
            pass_nan(a, b, if b > a.max(0.3) { 2.0 } else { f64::from(0.3 > a) })
        }),
        ("diff(cumprod([A, B]))", |a, b| a * b - a),
        ("interp(0.25, [0, 1], [A, B])", |a, b| a + (b - a) / 4.0),
        ("linspace(A, B, 5)[1]", |a, b| a + (b - a) / 4.0),
        ("max(A, B)", |a, b| pass_nan(a, b, a.max(b))),
        ("min([A, B])", |a, b| pass_nan(a, b, a.min(b))),
        ("A < B", |a, b| pass_nan(a, b, f64::from(a < b))),
        ("logsumexp([A, B])", |a, b| a.max(b) + (-(a - b).abs()).exp().ln_1p()),
        ("where(A > 0.1, B, 2)", |a, b| {
            if a.is_nan() {
                a
            } else if a > 0.1 {
                b
            } else {
                2.0
            }
        }),
        ("[A, B][A >= 0.7]", |a, b| if a >= 0.7 { b } else { a }),
        ("(0.1 + abs(A))^B", |a, b| pass_nan(a, b, (0.1 + a.abs()).powf(b))),
    ];
    let mut below = |count: usize| (noise.uniform() * count as f64) as usize;
    match if depth == 0 { 0 } else { below(7) } {
        0 => match below(9) {
            k @ 0..4 => {
                (["s", "p", "inner[0]", "inner[-1]"][k].into(), Box::new(move |point| point[k]))
            }
            4 | 5 => ("inner[0]".into(), Box::new(|point| point[2])),
            k => ([2.0, -1.5, 0.5][k - 6].to_string(), Box::new(move |_| [2.0, -1.5, 0.5][k - 6])),
        },
        1..4 => {
            let ((form, apply), (text, plain)) =
                (ONE[below(ONE.len())], random_formula(noise, depth - 1));
            (form.replace('A', &format!("({text})")), Box::new(move |point| apply(plain(point))))
        }
        _ => {
            let (form, apply) = TWO[below(TWO.len())];
            let [(a, left), (b, right)] = [(); 2].map(|()| random_formula(noise, depth - 1));
            (
                form.replace('A', &format!("({a})")).replace('B', &format!("({b})")),
                Box::new(move |point| apply(left(point), right(point))),
            )
        }
    }
}

fn random_points(noise: &mut Noise, count: usize) -> Vec<Point> {
    (0..count)
        .map(|_| [noise.normal(), noise.normal().exp(), 2.0 * noise.normal(), 2.0 * noise.normal()])
        .collect()
}

fn moved(mut point: Point, index: usize, step: f64) -> Point {
    point[index] += step;
    point
}

/// Whether rounding cannot matter here: the formula is moderate, and so is its sensitivity.
fn is_tame(plain: &Plain, point: Point) -> bool {
    plain(point).abs() < 1e4
        && (0..4).all(|j| {
            [-1e-5, 1e-5]
                .iter()
                .all(|&step| (plain(moved(point, j, step)) - plain(point)).abs() < 1e-3)
        })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn programs_and_their_slopes_agree_with_a_plain_evaluator(seed: u64) {
        let noise = &mut Noise::new(seed, 0);
        let ((text, plain), points) = (random_formula(noise, 3), random_points(noise, 11));
        let Ok((mut graph, outputs)) = build(&text) else { return Ok(()) };
        let slopes = graph.slopes(&outputs, |input| if let Input::Inner(j) = input { Some(j) } else { None }).unwrap();
        let slope = |j: usize, graph: &mut Graph| slopes.iter().find(|(place, _)| place[1] == j).map_or_else(|| graph.constant(0.0), |(_, id)| *id);
        let all = [outputs[0], slope(0, &mut graph), slope(1, &mut graph)];
        for point in points.into_iter().filter(|&point| is_tame(&plain, point)) {
            let found = run(&graph, &all, &[point], Chance::None).unwrap();
            prop_assert!((found[0] - plain(point)).abs() <= 1e-9 * (1.0 + plain(point).abs()), "{text} at {point:?}: {found:?}");
            // The root of a term that cancels to 0 has no slope.
            for j in (0..2).filter(|_| !(text.starts_with("sqrt") && found[0] == 0.0)) {
                let sides = [-1e-6, 1e-6].map(|step| (plain(moved(point, 2 + j, step)) - plain(point)) / step);
                let slack = 1e-4 * (1.0 + sides[0].abs());
                prop_assert!((sides[0].min(sides[1]) - slack..=sides[0].max(sides[1]) + slack).contains(&found[1 + j]), "{text} at {point:?}: {found:?}, not {sides:?}");
            }
        }
    }

    #[test]
    fn every_claimed_shape_and_range_holds(seed: u64) {
        let noise = &mut Noise::new(seed, 0);
        for depth in [2, 2, 3, 3, 4] {
            let (text, plain) = random_formula(noise, depth);
            let Ok((graph, outputs)) = build(&text) else { continue };
            let facts = graph.facts(|input| if input == Input::State(1) { Range::new(1e-300, f64::INFINITY) } else { Range::ALL })[outputs[0].index()];
            for pair in random_points(noise, 60).chunks(2) {
                let (from, to) = (pair[0], [pair[0][0], pair[0][1], pair[1][2], pair[1][3]]);
                let [a, b, middle] = [from, to, std::array::from_fn(|j| (from[j] + to[j]) / 2.0)].map(&plain);
                let raised = plain(moved(moved(from, 2, to[2].abs()), 3, to[3].abs()));
                let slack = 1e-9 * (1.0 + a.abs() + b.abs());
                let fails = [
                    a.is_finite() && (a < facts.range.low - slack || a > facts.range.high + slack),
                    facts.convex && middle.is_finite() && middle > (a + b) / 2.0 + slack,
                    facts.concave && middle.is_finite() && middle < (a + b) / 2.0 - slack,
                    facts.rising && raised.is_finite() && raised < a - slack,
                    facts.falling && raised.is_finite() && raised > a + slack,
                ];
                prop_assert!(!fails.contains(&true), "{text} from {from:?} to {to:?}: {fails:?} {facts:?}");
            }
        }
    }

    #[test]
    fn sorting_sorts(numbers in prop::collection::vec(-9i32..9, 1..40)) {
        let mut sorted: Vec<f64> = numbers.iter().map(|&number| f64::from(number) - 2.0).collect();
        sorted.sort_by(f64::total_cmp);
        prop_assert_eq!(value(&format!("sort({numbers:?} + s)")).unwrap(), sorted);
    }
}

#[test]
fn precedence_and_vectors_are_pythons() {
    let cases: [(&str, &[f64]); 9] = [
        (
            "[-2^2, 2^3**2, 2^-1, 1 - 2 - 3, 12 / 2 * 3, not 1 == 2]",
            &[-4.0, 512.0, 0.5, -4.0, 18.0, 1.0],
        ),
        ("[s < 0 < p, s < p < 0, 1 or 0 and 0, p != 3, s and p]", &[1.0, 0.0, 1.0, 0.0, 1.0]),
        (
            "v = [1, 2, 3, 4] # four\nconcat(v[:1], v[-2:], v[3:1], v[s], LEN(v))",
            &[1.0, 3.0, 4.0, 3.0, 4.0],
        ),
        (
            "m = [[1, 2],\n [3, 4]]; concat(m @ inner, inner @ m, m[p - 2], m[0, 1])",
            &[19.0, 43.0, 26.0, 38.0, 3.0, 4.0, 2.0],
        ),
        (
            "[sum(inner), mean(inner), prod(inner), dot(inner, inner), Max(inner)]",
            &[12.0, 6.0, 35.0, 74.0, 7.0],
        ),
        ("max(inner, 6, fill(2, p))", &[6.0, 7.0]),
        ("pi = 3; if(s > 0, log(s), pi)", &[3.0]),
        ("where(s > 0, normal(0, s), 1_000)", &[1000.0]),
        ("log(exp(1000 * p))", &[3000.0]),
    ];
    cases
        .into_iter()
        .for_each(|(text, expected)| assert_eq!(value(text).as_deref(), Ok(expected), "{text}"));
}

#[test]
fn vectors_can_be_counted_out_reversed_and_accumulated() {
    let cases: [(&str, &[f64]); 5] = [
        ("cumsum(arange(4) + s)", &[-2.0, -3.0, -3.0, -2.0]),
        ("cummax([s, p, 1])", &[-2.0, 3.0, 3.0]),
        ("flip(cummin(flip([p, s, 4, p])))", &[-2.0, -2.0, 3.0, 3.0]),
        ("ceil([s / 4, p / 2, p])", &[0.0, 2.0, 3.0]),
        ("len(normal(0,1,7))", &[7.0]),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text).as_deref(), Ok(expected), "{text}");
    }
}

#[test]
fn a_branch_that_is_not_taken_does_not_spoil_a_slope() {
    let (mut graph, outputs) =
        build("where(inner[0] > 9, sqrt(inner[0] - 9), 2 * inner[0]) + sqrt(max(inner[0] - 9, 0))")
            .unwrap();
    let slopes = graph.slopes(&outputs, |input| (input == Input::Inner(0)).then_some(0)).unwrap();
    assert_eq!(run(&graph, &[slopes[0].1], &[[0.0; 4]], Chance::None), Ok(vec![2.0]));
}

#[test]
fn faults_say_what_is_wrong() {
    let (deep, long) = ("(".repeat(201), format!("s{}", "+s".repeat(100_001)));
    let cases = [
        ("s − 1", "typographic minus"),
        ("0,5 * s", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("normal(0, 1,5)", "decimal comma"),
        ("normal(0,0,2)", "decimal comma"),
        ("np.exp(s)", "a name has no dots"),
        ("2s", "A product needs `*`"),
        ("iner", "Did you mean `inner`?"),
        ("sqr(s)", "Did you mean `sqrt`?"),
        ("inner + [1, 2, 3]", "length 2 against length 3"),
        ("inner[2]", "the index is 2, but must be a whole number from -2 to 1"),
        ("inner[p]", "in `[p]`, the index is 3"),
        ("normal(0, s)", "the standard deviation of `normal(0, s)` is -2.0, but must be"),
        ("bernoulli(2)", "is 2.0, but must be from 0 to 1"),
        ("fill(10001, 1)", "from 0 to 10,000"),
        ("max(s, ", "never closed"),
        (&deep, "at most 200 deep"),
        (&"-".repeat(5000), "at most 1000 deep"),
        (&long, "at most 100,000 operations"),
    ];
    cases.into_iter().for_each(|(text, expected)| {
        assert!(value(text).unwrap_err().contains(expected), "{expected}: {:?}", value(text))
    });
    assert_eq!(value(&format!("{}s{}", "1+(".repeat(200), ")".repeat(200))), Ok(vec![198.0]));
}

#[test]
fn draws_have_numpys_means_and_variances_whether_sampled_or_listed() {
    const ROWS: usize = 100_000;
    let cases = [
        ("normal(s, p)", -2.0, 9.0),
        ("uniform(s, p)", 0.5, 25.0 / 12.0),
        ("lognormal(0, 0.5)", 0.125f64.exp(), 0.25f64.exp() * 0.25f64.exp_m1()),
        ("exponential(p)", 3.0, 9.0),
        ("gamma(p, 2)", 6.0, 12.0),
        ("beta(1, p)", 0.25, 3.0 / 80.0),
        ("standard_t(10)", 0.0, 1.25),
        ("bernoulli(0.2) + 2 * bernoulli(1 / p)", 0.2 + 2.0 / 3.0, 0.16 + 8.0 / 9.0),
        ("binomial(20, 0.9)", 18.0, 1.8),
        ("binomial(1000, 0.3)", 300.0, 210.0),
        ("poisson(p)", 3.0, 3.0),
        ("poisson(200)", 200.0, 200.0),
        ("categorical([1, 0, p])", 1.5, 0.75),
        ("sum(normal(1, 1, 4))", 4.0, 4.0),
        ("sum(multivariate_normal([1, s], [[1, 1], [1, 1]]))", -1.0, 4.0),
        ("sum(multivariate_normal(0, [[p, -1], [-1, 2]]))", 0.0, 3.0),
        ("sum(multivariate_normal([0, 0], [[p, p], [p, p]]))", 0.0, 12.0),
        ("sum(multivariate_normal([0, 1], [[1, 0], [0, 2]], size = 3))", 3.0, 9.0),
        ("sum(normal(loc = 1, scale = 2, size = (2, 3)))", 6.0, 24.0),
        ("gamma(binomial(4, 0.5), scale = 2)", 4.0, 12.0),
        ("gamma(0.05)", 0.05, 0.05),
        ("beta(0.01, 0.03)", 0.25, 0.1875 / 1.04),
        ("uniform(high = p) + binomial(0, 0.5) + poisson(0) + exponential(0)", 1.5, 0.75),
    ];
    for (text, mean, variance) in cases {
        let ((graph, outputs), points) = (build(text).unwrap(), vec![[-2.0, 3.0, 0.0, 0.0]; ROWS]);
        let draws = run(&graph, &outputs, &points, Chance::Noise(&mut Noise::new(1, 0))).unwrap();
        let moment =
            |power| draws.iter().map(|x| (x - mean).powi(power)).sum::<f64>() / ROWS as f64;
        assert!(
            moment(1).abs() < 4.0 * (variance / ROWS as f64).sqrt()
                && (moment(2) - variance).abs() < 4.0 * (moment(4) / ROWS as f64).sqrt(),
            "{text}"
        );
        let outcomes = Program::compile(&graph, &outputs, |index| index).outcomes();
        assert_eq!(
            outcomes.is_some(),
            text.starts_with("bern") || text.starts_with("cat") || text.contains("(20,"),
            "{text}"
        );
        let term = |index| {
            let mut chance = [0.0];
            (run(&graph, &outputs, &points[..1], Chance::Outcome(index, &mut chance)).unwrap()[0]
                - mean)
                .powi(2)
                * chance[0]
        };
        outcomes.into_iter().for_each(|count| {
            assert!(((0..count).map(term).sum::<f64>() - variance).abs() < 1e-12, "{text}")
        });
    }
}

#[test]
fn powers_are_exact_wherever_powf_is() {
    for root in 1..400 {
        let root = f64::from(root) / 4.0;
        for (order, text) in [(2, "0.5"), (4, "0.25"), (2, "1.5"), (4, "0.75"), (2, "-0.5")] {
            let (base, exponent) = (root.powi(order), text.parse().unwrap());
            let exact = libm::pow(base, exponent);
            // Constants are folded, and the others go through a program.
            let all = format!("[{base}^{text}, (p - 3 + {base})^{text}, {base}^(p - 3 + {text})]");
            let is_exact = exponent > 0.0 || root.log2().fract() == 0.0;
            assert!(!is_exact || value(&all) == Ok(vec![exact; 3]), "{all}: {:?}", value(&all));
        }
    }
}

#[test]
fn a_loop_compiles_once_and_gives_what_its_rounds_written_out_give() {
    let body = "s = s * lognormal(0, 0.1) + gamma(p)\n    low = min(low, s)";
    let program = |text: &str| {
        let (graph, outputs) = build(&format!("low = s\n{text}\n[s, low]")).unwrap();
        Program::compile(&graph, &outputs, |index| index).size()
    };
    let looped = |rounds: usize| format!("for k in range({rounds}):\n    {body}");
    assert_eq!(program(&looped(250)), program(&looped(20)));
    assert!(program(&looped(250)) < program(&looped(3)) + 10);
    let result = |text: &str| value(&format!("low = s\n{text}\n[s, low]")).unwrap();
    assert_eq!(result(&looped(9)), result(&[body; 9].join("\n")));
    let sums = "t = 0\nfor i in range(1, 30):\n\tfor j in range(i):\n\t\tt = t + p * i * j\nt";
    let expected: i32 = (1..30).flat_map(|i| (0..i).map(move |j| 3 * i * j)).sum();
    assert_eq!(value(sums), Ok(vec![f64::from(expected)]));
    assert_eq!(value("for = 1; in = 2; range = 3; for + in * range"), Ok(vec![7.0]));
}

/// These bits are those of every platform, since the draws use only the project's own kernels.
#[test]
fn draws_by_rejection_keep_their_bits() {
    let found = value(
        "[gamma(0.3), gamma(p), beta(2, p), standard_t(p), poisson(900), binomial(900, 0.4)]",
    );
    assert_eq!(
        found,
        Ok(vec![
            0.00032773183564919204,
            1.1781869571702654,
            0.06188642946676641,
            0.45602613481578924,
            930.0,
            369.0
        ])
    );
}
