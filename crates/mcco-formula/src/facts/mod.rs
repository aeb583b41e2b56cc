//! What the rules of composition prove about each node, as a function of the inner values.
//!
//! A claim holds wherever the node is defined. What the rules cannot prove is not claimed.

mod range;

pub use range::Range;

use crate::graph::Node;
use crate::ops::{Binary, Op, Unary};
use crate::{Graph, Input};

/// What is proven of one node.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Facts {
    /// Where its value lies.
    pub range: Range,
    /// Whether it is convex in the inner values, all together.
    pub convex: bool,
    /// Whether it is concave.
    pub concave: bool,
    /// Whether it never falls as an inner value rises.
    pub rising: bool,
    /// Whether it never rises.
    pub falling: bool,
    /// Whether it has no kink and no jump in them.
    pub smooth: bool,
    /// Whether it has no jump.
    pub continuous: bool,
    /// Whether it is defined for all inner values.
    pub total: bool,
    /// The first operation that left it neither convex nor concave.
    pub culprit: Option<&'static str>,
}

/// What an operation does with one of its arguments.
#[derive(Clone, Copy)]
struct Slope {
    rises: bool,
    falls: bool,
}

const UP: Slope = Slope { rises: true, falls: false };
const DOWN: Slope = Slope { rises: false, falls: true };
const ANY: Slope = Slope { rises: false, falls: false };

/// The slope of a product with a factor in this range, or of a size.
fn by_sign(range: Range) -> Slope {
    Slope { rises: range.low >= 0.0, falls: range.high <= 0.0 }
}

/// An operation as a function of the arguments that depend on inner values.
struct Rule {
    name: &'static str,
    /// Whether it is convex, and whether concave.
    bends: [bool; 2],
    /// In the first argument, and in each other.
    slopes: [Slope; 2],
    total: bool,
}

const LINEAR: [bool; 2] = [true, true];
const CONVEX: [bool; 2] = [true, false];
const CONCAVE: [bool; 2] = [false, true];
const NEITHER: [bool; 2] = [false, false];

impl Facts {
    fn linear(range: Range, falling: bool) -> Self {
        Self {
            range,
            convex: true,
            concave: true,
            rising: true,
            falling,
            smooth: true,
            continuous: true,
            total: true,
            culprit: None,
        }
    }

    /// Whether it does not depend on the inner values.
    fn is_fixed(&self) -> bool {
        self.rising && self.falling && self.total
    }

    /// What holds of every one of several nodes.
    pub fn of_all(facts: impl Iterator<Item = Self>) -> Self {
        facts.fold(Self::linear(Range::ALL, true), |all, own| Self {
            range: Range::ALL,
            convex: all.convex && own.convex,
            concave: all.concave && own.concave,
            rising: all.rising && own.rising,
            falling: all.falling && own.falling,
            smooth: all.smooth && own.smooth,
            continuous: all.continuous && own.continuous,
            total: all.total && own.total,
            culprit: all.culprit.or(own.culprit),
        })
    }

    fn of(op: Op, arguments: &[Self], is_square: bool) -> Self {
        let range =
            Range::of(op, &Vec::from_iter(arguments.iter().map(|facts| facts.range)), is_square);
        if arguments.iter().all(Self::is_fixed) {
            return Self::linear(range, true);
        }
        let Rule { name, bends, slopes, total } = rule(op, arguments, is_square);
        let through = |(k, own): (usize, &Self)| {
            let Slope { rises, falls } = slopes[k.min(1)];
            let is_linear = own.convex && own.concave;
            Self {
                convex: is_linear || (rises && own.convex) || (falls && own.concave),
                concave: is_linear || (rises && own.concave) || (falls && own.convex),
                rising: own.is_fixed() || (rises && own.rising) || (falls && own.falling),
                falling: own.is_fixed() || (rises && own.falling) || (falls && own.rising),
                ..*own
            }
        };
        let all = Self::of_all(arguments.iter().enumerate().map(through));
        let (convex, concave) = (bends[0] && all.convex, bends[1] && all.concave);
        let jumps = match op {
            Op::Where | Op::Pick(_) => !arguments[0].is_fixed(),
            op => op.jump().is_some(),
        };
        let has_kink = matches!(op, Op::Unary(Unary::Abs) | Op::Binary(Binary::Max | Binary::Min));
        Self {
            range,
            convex,
            concave,
            smooth: all.smooth && !jumps && !has_kink,
            continuous: all.continuous && !jumps,
            total: all.total && total,
            culprit: all.culprit.or(Some(name)).filter(|_| !convex && !concave),
            ..all
        }
    }
}

fn rule(op: Op, arguments: &[Facts], is_square: bool) -> Rule {
    let [first, last] = [&arguments[0], &arguments[arguments.len() - 1]];
    let (a, b) = (first.range, last.range);
    let rule = |name, bends, slopes| Rule { name, bends, slopes, total: true };
    // These rise, and bend away from 0 on each side.
    let sigmoid = |name| rule(name, [a.high <= 0.0, a.low >= 0.0], [UP; 2]);
    match op {
        Op::Unary(Unary::Neg) => rule("a sign", LINEAR, [DOWN; 2]),
        Op::Unary(Unary::Exp) => rule("`exp` of what is not convex", CONVEX, [UP; 2]),
        Op::Unary(Unary::Log) => {
            Rule { total: a.low > 0.0, ..rule("`log` of what is not concave", CONCAVE, [UP; 2]) }
        }
        Op::Unary(Unary::Sqrt) => {
            Rule { total: a.low >= 0.0, ..rule("`sqrt` of what is not concave", CONCAVE, [UP; 2]) }
        }
        Op::Unary(Unary::Abs) => rule("`abs`", CONVEX, [by_sign(a); 2]),
        Op::Unary(Unary::Sin | Unary::Cos) => rule("`sin` or `cos`", NEITHER, [ANY; 2]),
        Op::Unary(Unary::Tanh) => sigmoid("`tanh`"),
        Op::Unary(Unary::NormalCdf) => sigmoid("`normal_cdf`"),
        Op::Unary(Unary::Floor | Unary::Round) => rule("`floor` or `round`", NEITHER, [UP; 2]),
        Op::Unary(Unary::Expm1) => rule("`expm1` of what is not convex", CONVEX, [UP; 2]),
        Op::Unary(Unary::Log1p) => {
            Rule { total: a.low > -1.0, ..rule("`log1p` of what is not concave", CONCAVE, [UP; 2]) }
        }
        Op::Unary(Unary::LogGamma) => {
            // Its least value on the positive numbers is at 1.4616.
            let slope = Slope { rises: a.low > 1.47, falls: a.low > 0.0 && a.high < 1.46 };
            Rule { total: a.low > 0.0, ..rule("`lgamma`", [a.low > 0.0, false], [slope; 2]) }
        }
        Op::Unary(Unary::NormalQuantile) => Rule {
            total: a.low > 0.0 && a.high < 1.0,
            ..rule("`normal_quantile`", [a.low >= 0.5, a.high <= 0.5], [UP; 2])
        },
        Op::Unary(Unary::Digamma) | Op::Binary(Binary::FloorDiv | Binary::Mod) => {
            Rule { total: b.sizes().low > 0.0, ..rule("`//` or `%`", NEITHER, [ANY; 2]) }
        }
        Op::Binary(Binary::Add) => rule("a sum of a convex and a concave term", LINEAR, [UP; 2]),
        Op::Binary(Binary::Sub) => {
            rule("a difference of terms that bend alike", LINEAR, [UP, DOWN])
        }
        Op::Binary(Binary::Max) => rule("`max` of what is not convex", CONVEX, [UP; 2]),
        Op::Binary(Binary::Min) => rule("`min` of what is not concave", CONCAVE, [UP; 2]),
        Op::Binary(Binary::LogAddExp) => rule("`logsumexp` of what is not convex", CONVEX, [UP; 2]),
        Op::Binary(Binary::Mul) if is_square => rule("a square", CONVEX, [by_sign(a); 2]),
        Op::Binary(Binary::Mul | Binary::Chain) if first.is_fixed() || last.is_fixed() => {
            rule("a factor whose sign is not known", LINEAR, [by_sign(b), by_sign(a)])
        }
        Op::Binary(Binary::Mul | Binary::Chain) => {
            rule("a product of two terms with `inner`", NEITHER, [by_sign(b), by_sign(a)])
        }
        Op::Binary(Binary::Div) if last.is_fixed() => {
            rule("a divisor whose sign is not known", LINEAR, [by_sign(b); 2])
        }
        Op::Binary(Binary::Div) if first.is_fixed() && b.low > 0.0 => rule(
            "a division by `inner`",
            [a.low >= 0.0, a.high <= 0.0],
            [ANY, Slope { rises: a.high <= 0.0, falls: a.low >= 0.0 }],
        ),
        Op::Binary(Binary::Div) => {
            Rule { total: b.sizes().low > 0.0, ..rule("a division by `inner`", NEITHER, [ANY; 2]) }
        }
        Op::Binary(Binary::Pow) => power_rule(first, last),
        Op::Binary(Binary::Less | Binary::LessEqual) => {
            rule("a comparison, where `max` or `min` may do", NEITHER, [DOWN, UP])
        }
        Op::Where | Op::Pick(_) if first.is_fixed() => {
            rule("a choice between a convex and a concave term", LINEAR, [UP; 2])
        }
        Op::Binary(Binary::Equal) | Op::Where | Op::Pick(_) | Op::Require(..) | Op::Draw(..) => {
            rule("a choice that depends on `inner`", NEITHER, [ANY; 2])
        }
    }
}

fn power_rule(base: &Facts, exponent: &Facts) -> Rule {
    let a = base.range;
    let p = exponent.range.low;
    let rule = |bends, slope, total| Rule { name: "a power", bends, slopes: [slope; 2], total };
    match () {
        () if base.is_fixed() && a.low > 0.0 => {
            rule(CONVEX, Slope { rises: a.low >= 1.0, falls: a.high <= 1.0 }, true)
        }
        () if p != exponent.range.high => rule(NEITHER, ANY, a.low > 0.0),
        () if p > 0.0 && p % 2.0 == 0.0 => rule(CONVEX, by_sign(a), true),
        () if p > 0.0 && p.fract() == 0.0 => rule([a.low >= 0.0, a.high <= 0.0], UP, true),
        () if p > 0.0 => rule([p > 1.0, p < 1.0], UP, a.low >= 0.0),
        () if p.fract() != 0.0 || a.low > 0.0 => rule(CONVEX, DOWN, a.low > 0.0),
        () => rule(NEITHER, ANY, a.high < 0.0),
    }
}

impl Graph {
    /// The facts of every node, by its [index](crate::Id::index), when the inputs lie in these ranges.
    pub fn facts(&self, range: impl Fn(Input) -> Range) -> Vec<Facts> {
        let mut facts: Vec<Facts> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            facts.push(match node {
                Node::Constant(bits) => {
                    Facts::linear(Range::new(f64::from_bits(*bits), f64::from_bits(*bits)), true)
                }
                Node::Input(input) => {
                    Facts::linear(range(*input), !matches!(input, Input::Inner(_)))
                }
                Node::Apply(op, arguments) => {
                    let is_square = arguments.len() == 2 && arguments[0] == arguments[1];
                    let arguments = Vec::from_iter(arguments.iter().map(|id| facts[id.index()]));
                    Facts::of(*op, &arguments, is_square)
                }
            });
        }
        facts
    }
}
