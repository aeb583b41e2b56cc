//! Lines, and the loops that their indentation groups them into.

use super::{Line, MAX_LOOPS, Parser};
use crate::lexer::{Fault, Kind};

/// The indentation of a loop's first line, and that of its body unless it follows on that line.
type Indents<'a> = (&'a str, Option<&'a str>);

impl<'a> Parser<'a> {
    /// What stands before the next token, if it is the first on its line.
    fn indentation(&self) -> Option<&'a str> {
        let before = &self.text[..self.peek().span.start];
        let code = before.trim_end_matches(|c: char| c.is_whitespace() && c != '\n');
        (code.is_empty() || code.ends_with('\n')).then(|| &before[code.len()..])
    }

    /// Moves on to the next token that ends no line. Says whether there is one.
    fn skip_ends(&mut self) -> bool {
        while self.at + 1 < self.tokens.len() && self.peek().kind == Kind::End {
            self.at += 1;
        }
        self.peek().kind != Kind::End
    }

    /// The lines up to the end of the text, or of the loop that they are `within`, which is `depth` deep.
    pub(super) fn lines(
        &mut self,
        within: Option<Indents<'a>>,
        depth: usize,
    ) -> Result<Vec<Line>, Fault> {
        let mut lines: Vec<Line> = Vec::new();
        while self.skip_ends() {
            if let Some(((head, body), own)) = within.zip(self.indentation()) {
                if head.starts_with(own) {
                    break;
                }
                if Some(own) != body {
                    let rule = "this line is badly indented: all lines of a loop have the same indentation, \
                        and the line after it has no more than its `for`";
                    return Err(Fault::new(&self.peek().span, rule));
                }
            }
            if let Some(line) = lines.last().filter(|line| line.target.is_none()) {
                let rule = "only the last line may be a formula alone. Give this one a name, or open a bracket to continue it";
                return Err(Fault::new(&line.span, rule));
            }
            let is_loop = self.is_word(0, "for") && self.tokens[self.at + 1].kind == Kind::Name;
            lines.push(if is_loop { self.repetition(depth + 1)? } else { self.line()? });
        }
        Ok(lines)
    }

    fn is_word(&self, ahead: usize, word: &str) -> bool {
        let token = self.tokens.get(self.at + ahead);
        token.is_some_and(|token| {
            token.kind == Kind::Name && self.text[token.span.clone()].eq_ignore_ascii_case(word)
        })
    }

    /// `for name in formula:` and its body.
    fn repetition(&mut self, depth: usize) -> Result<Line, Fault> {
        let first = self.peek().span.clone();
        let Some(head) = self.indentation().filter(|_| self.is_word(2, "in")) else {
            return Err(Fault::new(
                &first,
                "a loop starts a line of its own, as in `for k in range(10):`",
            ));
        };
        if depth > MAX_LOOPS {
            return Err(Fault::new(
                &first,
                format!("loops may be nested at most {MAX_LOOPS} deep"),
            ));
        }
        let target = Some(self.tokens[self.at + 1].span.clone());
        self.at += 3;
        self.formula(0)?;
        self.close(":")?;
        let (span, steps) = (self.since(first.start), std::mem::take(&mut self.steps));
        let indent = if self.skip_ends() { self.indentation() } else { Some("") };
        if indent.is_some_and(|own| own.len() <= head.len() || !own.starts_with(head)) {
            return Err(Fault::new(
                &span,
                "this loop has no body: indent the lines after it further than its `for`",
            ));
        }
        let body = self.lines(Some((head, indent)), depth)?;
        if let Some(line) = body.iter().find(|line| line.target.is_none()) {
            return Err(Fault::new(
                &line.span,
                "each line of a loop must be `name = formula`. Its result comes after it, with less indentation",
            ));
        }
        self.loop_ends.push(body.len());
        Ok(Line { target, steps, span, body: Some(body) })
    }
}
