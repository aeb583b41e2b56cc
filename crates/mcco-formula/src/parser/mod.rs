//! From tokens to steps in postfix order, so that nothing after this needs to recurse.

mod lines;

use std::ops::Range;

use crate::lexer::{Fault, Kind, Token, tokens};

const MAX_OPERATIONS: usize = 100_000;
/// Signs and powers nest without brackets too.
const MAX_DEPTH: usize = 1000;
const MAX_LOOPS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Number(f64),
    /// The span holds the name.
    Name,
    Prefix(&'static str),
    Infix(&'static str),
    /// A comparison that another follows. It leaves its right side on the stack for that one.
    Chained(&'static str),
    /// With so many arguments. The span starts with the name.
    Call(usize),
    /// Names the argument before it. The span holds the name.
    Keyword,
    List(usize),
    Tuple(usize),
    /// With so many indices.
    Index(usize),
    /// Whether its start, its end and its step are given.
    Slice([bool; 3]),
    Transpose,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub action: Action,
    pub span: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub target: Option<Range<usize>>,
    pub steps: Vec<Step>,
    pub span: Range<usize>,
    /// For a loop, which runs these with its target set to each entry of its formula.
    pub body: Option<Vec<Line>>,
}

/// Lines of `name = formula` and loops, perhaps with a formula alone as the last.
#[derive(Clone, Debug)]
pub struct Script {
    pub(crate) text: String,
    pub(crate) lines: Vec<Line>,
    canonical: String,
}

impl Script {
    /// Checks the syntax.
    ///
    /// # Errors
    /// If the text is no script, or is past a limit.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let tokens = tokens(text)?;
        let (steps, loop_ends) = Default::default();
        let mut parser =
            Parser { text, tokens: &tokens, at: 0, steps, operations: 0, depth: 0, loop_ends };
        let lines = parser.lines(None, 0)?;
        let word = |token: &Token| match token.kind {
            Kind::Number(number) => format!("{number:e}"),
            Kind::Symbol(symbol) => symbol.into(),
            _ => text[token.span.clone()].into(),
        };
        let worded = tokens.split(|token| token.kind == Kind::End).filter(|line| !line.is_empty());
        let spelling = |line: &[Token]| {
            let mut words: Vec<String> = line.iter().map(word).collect();
            // A function's name may have any letter case.
            for call in (1..line.len()).filter(|&at| line[at].kind == Kind::Symbol("(")) {
                words[call - 1].make_ascii_lowercase();
            }
            words.join(" ") + ";"
        };
        let ends = parser.loop_ends.iter().map(|lines| format!("{lines}:"));
        let canonical = worded.map(spelling).chain(ends).collect();
        Ok(Self { text: text.into(), lines, canonical })
    }

    /// The script as it was typed.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The names that it assigns, each with its place.
    pub fn targets(&self) -> impl Iterator<Item = (&str, &Range<usize>)> {
        let spans = self.all_lines().filter_map(|line| line.target.as_ref());
        spans.map(|span| (&self.text[span.clone()], span))
    }

    /// The names of the functions that it calls, each with the place of the call.
    pub fn calls(&self) -> impl Iterator<Item = (&str, &Range<usize>)> {
        let steps = self.all_lines().flat_map(|line| &line.steps);
        let calls = steps.filter(|step| matches!(step.action, Action::Call(_)));
        calls.map(|step| (called_name(&self.text[step.span.clone()]), &step.span))
    }

    fn all_lines(&self) -> impl Iterator<Item = &Line> {
        let mut open = Vec::from_iter(self.lines.iter().rev());
        std::iter::from_fn(move || {
            open.pop().inspect(|line| open.extend(line.body.iter().flatten().rev()))
        })
    }

    /// If it ends with one comparison, that sign, and a script for the left side less the right.
    pub fn as_difference(&self) -> Option<(&'static str, Self)> {
        let mut script = self.clone();
        let last =
            script.lines.last_mut().filter(|line| line.target.is_none())?.steps.last_mut()?;
        let Action::Infix(sign @ ("<=" | ">=" | "==")) = last.action else { return None };
        last.action = Action::Infix("-");
        Some((sign, script))
    }

    /// The place of its last line, and whether that is a formula alone.
    pub fn ending(&self) -> (Range<usize>, bool) {
        self.lines.last().map_or((0..0, false), |line| (line.span.clone(), line.target.is_none()))
    }

    /// What it says, whatever its spacing and comments.
    pub fn canonical(&self) -> &str {
        &self.canonical
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: &'a [Token],
    at: usize,
    steps: Vec<Step>,
    operations: usize,
    depth: usize,
    /// The number of lines in each loop, which the words alone do not tell.
    loop_ends: Vec<usize>,
}

const COMPARISON: u8 = 4;

/// Python's order of the operators between two values.
fn strength(kind: Kind) -> Option<(&'static str, u8)> {
    let Kind::Symbol(symbol) = kind else { return None };
    let strength = match symbol {
        "or" => 1,
        "and" => 2,
        "<" | "<=" | ">" | ">=" | "==" | "!=" => COMPARISON,
        "+" | "-" => 5,
        "*" | "/" | "//" | "%" | "@" => 6,
        "^" => 8,
        _ => return None,
    };
    Some((symbol, strength))
}

impl Parser<'_> {
    fn peek(&self) -> &Token {
        &self.tokens[self.at]
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let is_next = self.peek().kind == Kind::Symbol(symbol);
        self.at += usize::from(is_next);
        is_next
    }

    fn since(&self, start: usize) -> Range<usize> {
        start..self.tokens[self.at - 1].span.end
    }

    fn push(&mut self, action: Action, span: Range<usize>) -> Result<(), Fault> {
        self.operations += usize::from(!matches!(action, Action::Number(_) | Action::Name));
        if self.operations > MAX_OPERATIONS {
            return Err(Fault::new(&span, "a stage may have at most 100,000 operations"));
        }
        self.steps.push(Step { action, span });
        Ok(())
    }

    fn unexpected(&self, wanted: &str) -> Fault {
        let Token { kind, span } = self.peek();
        let found = &self.text[span.clone()];
        let advice = match kind {
            _ if self.at > 0 && self.tokens[self.at - 1].kind == Kind::Symbol("%") => {
                ". Write 5% as 0.05"
            }
            Kind::End => {
                let advice = "Only an open bracket continues a line";
                return Fault::new(
                    span,
                    format!("the line ends where {wanted} should come. {advice}"),
                );
            }
            Kind::Symbol(",")
                if has_decimal_comma(
                    self.text.get(span.start.saturating_sub(1)..span.end + 1).unwrap_or_default(),
                ) =>
            {
                ". For a decimal comma, write a point"
            }
            Kind::Symbol("=") => {
                ". Compare with `==`, and assign one whole name a line, as in `s = s + 1` or `v = where(arange(3) == k, 0, v)`"
            }
            Kind::Name if found == "for" => {
                ". A loop starts a line of its own, as in `for k in range(10):`"
            }
            Kind::Name if found == "if" => ". Write `where(test, a, b)`",
            Kind::Name | Kind::Number(_) | Kind::Symbol("(") if wanted.contains("operator") => {
                ". A product needs `*`"
            }
            _ => "",
        };
        Fault::new(span, format!("found `{}` where {wanted} should come{advice}", excerpt(found)))
    }

    fn close(&mut self, bracket: &'static str) -> Result<(), Fault> {
        if self.take(bracket) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("an operator or `{bracket}`")))
        }
    }

    fn line(&mut self) -> Result<Line, Fault> {
        let start = self.peek().span.start;
        let target = self.take_target();
        self.formula(0)?;
        if self.peek().kind != Kind::End {
            return Err(self.unexpected("an operator or the end of the line"));
        }
        Ok(Line {
            span: self.since(start),
            target,
            steps: std::mem::take(&mut self.steps),
            body: None,
        })
    }

    /// A formula whose operators all bind more strongly than `floor`.
    fn formula(&mut self, floor: u8) -> Result<(), Fault> {
        let span = self.peek().span.clone();
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let limit = format!("operators may be nested at most {MAX_DEPTH} deep");
            return Err(Fault::new(&span, limit));
        }
        match [("-", 7), ("+", 7), ("not", 3)].into_iter().find(|(symbol, _)| self.take(symbol)) {
            Some((symbol, own)) => {
                self.formula(own).and_then(|()| self.push(Action::Prefix(symbol), span))?
            }
            None => self.operand()?,
        }
        let mut links = 0;
        while let Some((symbol, own)) = strength(self.peek().kind).filter(|(_, own)| *own > floor) {
            let span = self.peek().span.clone();
            self.at += 1;
            // A power binds to the right.
            self.formula(own - u8::from(symbol == "^"))?;
            if own == COMPARISON
                && strength(self.peek().kind).is_some_and(|(_, next)| next == COMPARISON)
            {
                links += 1;
                self.push(Action::Chained(symbol), span)?;
                continue;
            }
            self.push(Action::Infix(symbol), span.clone())?;
            (0..std::mem::take(&mut links))
                .try_for_each(|_| self.push(Action::Infix("and"), span.clone()))?;
        }
        self.depth -= 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<(), Fault> {
        let Token { kind, span } = self.peek().clone();
        if !matches!(kind, Kind::Number(_) | Kind::Name | Kind::Symbol("(" | "[")) {
            return Err(self.unexpected("a number, a name or a bracket"));
        }
        self.at += 1;
        match kind {
            Kind::Number(number) => self.push(Action::Number(number), span)?,
            Kind::Name if self.take("(") => {
                let count = self.items(")", Self::argument)?;
                self.push(Action::Call(count), self.since(span.start))?
            }
            Kind::Name => self.push(Action::Name, span)?,
            Kind::Symbol("[") => {
                let count = self.items("]", |own| own.formula(0))?;
                self.push(Action::List(count), self.since(span.start))?
            }
            _ => {
                self.formula(0)?;
                if self.take(",") {
                    let count = 1 + self.items(")", |own| own.formula(0))?;
                    self.push(Action::Tuple(count), self.since(span.start))?;
                } else {
                    self.close(")")?;
                }
            }
        }
        loop {
            let start = self.peek().span.start;
            if self.take(".T") {
                self.push(Action::Transpose, self.since(start))?;
            } else if self.take("[") {
                let count = self.items("]", Self::index)?;
                self.push(Action::Index(count), self.since(start))?;
            } else {
                return Ok(());
            }
        }
    }

    fn items(
        &mut self,
        bracket: &'static str,
        item: fn(&mut Self) -> Result<(), Fault>,
    ) -> Result<usize, Fault> {
        let mut count = 0;
        while !self.take(bracket) {
            item(self)?;
            count += 1;
            if !self.take(",") {
                return self.close(bracket).map(|()| count);
            }
        }
        Ok(count)
    }

    fn argument(&mut self) -> Result<(), Fault> {
        let name = self.take_target();
        self.formula(0)?;
        name.map_or(Ok(()), |name| self.push(Action::Keyword, name))
    }

    /// Takes `name =`, if that comes next.
    fn take_target(&mut self) -> Option<Range<usize>> {
        let Token { kind, span } = self.peek().clone();
        let assigns = kind == Kind::Name && self.tokens[self.at + 1].kind == Kind::Symbol("=");
        self.at += if assigns { 2 } else { 0 };
        assigns.then_some(span)
    }

    fn index(&mut self) -> Result<(), Fault> {
        let (start, mut given) = (self.peek().span.start, [false; 3]);
        for (part, is_given) in given.iter_mut().enumerate() {
            if part > 0 && !self.take(":") {
                if part == 1 {
                    return Ok(());
                }
                break;
            }
            let ends: &[&str] = if part == 0 { &[":"] } else { &[":", ",", "]"] };
            *is_given = !matches!(self.peek().kind, Kind::Symbol(symbol) if ends.contains(&symbol));
            if *is_given {
                self.formula(0)?;
            }
        }
        self.push(Action::Slice(given), self.since(start))
    }
}

/// The name that the text of a call starts with.
pub(crate) fn called_name(call: &str) -> &str {
    call.split(|c: char| c == '(' || c == '#' || c.is_whitespace()).next().unwrap_or_default()
}

pub(crate) fn has_decimal_comma(text: &str) -> bool {
    text.as_bytes()
        .windows(3)
        .any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit())
}

/// The start of a piece of a formula, on one line.
pub(crate) fn excerpt(text: &str) -> String {
    let shown = text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(60).map(|_| '…')).collect()
}
