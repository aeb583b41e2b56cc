//! The numbers of one file, which must agree on a decimal mark.

use mcco_oracle::excerpt;

const MARKS: [char; 2] = ['.', ','];

pub(super) struct Numbers {
    delimiter: u8,
    /// The mark, with the line and the description of the first number that has it.
    first: Option<(char, usize, String)>,
    /// Whether some number has it where it cannot part thousands.
    is_settled: bool,
}

/// Whether this could be a whole number with one mark between its thousands, such as `1,234`.
fn looks_grouped(cell: &str, mark: char) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['-', '+']).split_once(mark).is_some_and(|(head, tail)| {
        (1..=3).contains(&head.len())
            && !head.starts_with('0')
            && tail.len() == 3
            && digits(head)
            && digits(tail)
    })
}

impl Numbers {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, first: None, is_settled: false }
    }

    pub fn read(&mut self, cell: &[u8], column: &str, line: usize) -> Result<f64, String> {
        let tidied;
        let text = match str::from_utf8(cell) {
            Ok(text) if text.is_ascii() => text,
            _ => {
                tidied = super::stream::decode(cell, encoding_rs::WINDOWS_1252).replace('−', "-");
                &tidied
            }
        };
        let subject = || format!("the {} `{}`", excerpt(column), excerpt(text));
        let has = MARKS.map(|mark| cell.contains(&(mark as u8)));
        let number = if has[1] { text.replace(',', ".").parse() } else { text.parse::<f64>() }
            .ok()
            .filter(|number| number.is_finite());
        if number.is_none() && has != [true; 2] {
            return Err(format!("{} must be a plain finite number", subject()));
        }
        for mark in MARKS.into_iter().zip(has).filter_map(|(mark, has)| has.then_some(mark)) {
            if self.first.get_or_insert_with(|| (mark, line, subject())).0 != mark {
                return Err(format!(
                    "{} mixes points and commas with itself or an earlier number; use one decimal mark, and none between thousands",
                    subject()
                ));
            }
            self.is_settled = self.is_settled || !looks_grouped(text, mark);
        }
        Ok(number.unwrap_or_default())
    }

    /// Refuses a file in which every mark could as well part thousands. A point is plain enough, but
    /// between semicolons.
    pub fn check(&self) -> Result<(), (usize, String)> {
        match &self.first {
            Some((mark, line, subject))
                if !self.is_settled && (*mark == ',' || self.delimiter == b';') =>
            {
                Err((
                    *line,
                    format!(
                        "{subject} is ambiguous: `{mark}` could mark decimals or thousands; drop the separator, or add a fourth decimal"
                    ),
                ))
            }
            _ => Ok(()),
        }
    }
}
