//! From text to tokens.

use std::ops::Range;

/// What is wrong with a formula, and where.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fault {
    /// The bytes of the text that are to blame.
    pub span: Range<usize>,
    /// The fault, and what is allowed.
    pub message: String,
    /// If the fault lies within a function: its number and the bytes there, from the innermost call out.
    pub within: Vec<(usize, Range<usize>)>,
}

impl Fault {
    /// A fault at these bytes.
    pub fn new(span: &Range<usize>, message: impl Into<String>) -> Self {
        Self { span: span.clone(), message: message.into(), within: Vec::new() }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Number(f64),
    Name,
    Symbol(&'static str),
    /// The end of a line outside all brackets, or of the text.
    End,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub span: Range<usize>,
}

const MAX_BRACKETS: usize = 200;
const SYMBOLS: [&str; 22] = [
    "//", "%", "**", "<=", ">=", "==", "!=", "+", "-", "*", "/", "^", "@", "<", ">", "=", "(", ")",
    "[", "]", ",", ":",
];

pub(crate) fn tokens(text: &str) -> Result<Vec<Token>, Fault> {
    let (mut tokens, mut open, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let (kind, len) = match first {
            '#' => (None, rest.find('\n').unwrap_or(rest.len())),
            '\n' | ';' if open.is_empty() => (Some(Kind::End), 1),
            _ if first.is_whitespace() => (None, first.len_utf8()),
            '.' if rest[1..name_length(&rest[1..]) + 1] == *"T" => (Some(Kind::Symbol(".T")), 2),
            '.' if rest[1..].starts_with(char::is_alphabetic) => {
                let advice =
                    "a name has no dots. Write a function alone, as in `normal()` or `max(v)`";
                return Err(Fault::new(&(at..at + 1), advice));
            }
            '0'..='9' | '.' => number(rest).map_err(|len| {
                let advice =
                    "this is not a finite number, such as 0.5 or 1e-3. A product needs `*`";
                Fault::new(&(at..at + len), advice)
            })?,
            _ if first.is_alphabetic() || first == '_' => {
                let name = &rest[..name_length(rest)];
                let word =
                    ["and", "or", "not"].into_iter().find(|word| name.eq_ignore_ascii_case(word));
                (Some(word.map_or(Kind::Name, Kind::Symbol)), name.len())
            }
            _ => match SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
                Some(symbol) => {
                    (Some(Kind::Symbol(if symbol == "**" { "^" } else { symbol })), symbol.len())
                }
                None => return Err(Fault::new(&(at..at + first.len_utf8()), stray(first))),
            },
        };
        let span = at..at + len;
        match first {
            '(' | '[' if open.len() == MAX_BRACKETS => {
                let limit = format!("brackets may be at most {MAX_BRACKETS} deep");
                return Err(Fault::new(&span, limit));
            }
            '(' | '[' => open.push(span.clone()),
            ')' | ']' if open.pop().is_none() => {
                return Err(Fault::new(&span, "this bracket closes nothing"));
            }
            _ => {}
        }
        at = span.end;
        tokens.extend(kind.map(|kind| Token { kind, span }));
    }
    if let Some(bracket) = open.pop() {
        return Err(Fault::new(&bracket, "this bracket is never closed"));
    }
    tokens.push(Token { kind: Kind::End, span: at..at });
    Ok(tokens)
}

/// A superscript counts as a digit in Unicode, but here it is a slip for a power.
fn name_length(text: &str) -> usize {
    text.find(|c: char| !(c.is_alphanumeric() || c == '_') || "¹²³".contains(c))
        .unwrap_or(text.len())
}

/// The number that `text` starts with and its length, or else the length of what is no number.
fn number(text: &str) -> Result<(Option<Kind>, usize), usize> {
    let mut before = ' ';
    let ends = |c: char| {
        let goes_on = c.is_ascii_alphanumeric()
            || "._".contains(c)
            || ("+-".contains(c) && "eE".contains(before));
        before = c;
        !goes_on
    };
    let len = text.find(ends).unwrap_or(text.len());
    let number =
        text[..len].replace('_', "").parse().ok().filter(|number: &f64| number.is_finite());
    Ok((Some(Kind::Number(number.ok_or(len)?)), len))
}

fn stray(character: char) -> String {
    let advice = match character {
        '−' | '–' | '—' | '‐' | '‑' => "is a typographic minus; use the plain hyphen `-`",
        '×' | '·' | '∗' => "is not an operator; use `*`",
        '÷' => "is not an operator; use `/`",
        '≤' | '≥' | '≠' => "is not an operator; use `<=`, `>=` or `!=`",
        '¹' | '²' | '³' => "is not an operator; write a power with `^`",

        '&' | '|' | '!' => "is not an operator; use `and`, `or` or `not`",
        _ => "has no meaning in a formula",
    };
    format!("`{}` {advice}", character.escape_debug())
}
