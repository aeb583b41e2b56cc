//! The wanted columns, cell by cell, whatever file those come from.

use std::collections::HashMap;

use encoding_rs::Encoding;
use mcco_oracle::excerpt;

use crate::error::Refusal;
use crate::numbers::{Numbers, no_number};
use crate::text::decode_cell;
use crate::{Column, Frame, Holds, Wanted};

/// The most cells of the wanted columns.
const MOST_CELLS: usize = 200_000_000;

pub(crate) fn check_size(rows: usize, columns: usize) -> Result<(), String> {
    match rows.saturating_mul(columns) {
        ..=MOST_CELLS => Ok(()),
        _ => Err("the named columns are too large: they may hold 200,000,000 cells".into()),
    }
}

/// A column that may still turn out to hold words keeps its cells as they are spelt, up to so many distinct ones.
const MOST_SPELLINGS: usize = 4096;

#[derive(Default)]
struct Labels {
    indices: HashMap<Vec<u8>, usize>,
    rows: Vec<f64>,
}

impl Labels {
    fn push(&mut self, cell: &[u8]) {
        let index = self.indices.get(cell).copied().unwrap_or_else(|| {
            self.indices.insert(cell.to_vec(), self.indices.len());
            self.indices.len() - 1
        });
        self.rows.push(index as f64);
    }
}

#[derive(Default)]
struct Growing {
    numbers: Vec<f64>,
    labels: Labels,
    /// Where either may stand: the line and the text of the first word, and the number of words.
    words: Option<(usize, Vec<u8>, usize)>,
}

impl Growing {
    fn push_number(&mut self, number: f64, spelling: &[u8], holds: Holds) {
        let is_spelt = holds == Holds::Either && self.labels.indices.len() < MOST_SPELLINGS;
        if is_spelt || self.words.is_some() {
            self.labels.push(spelling);
        }
        self.numbers.push(number);
    }

    fn push_word(&mut self, word: &[u8], line: usize) {
        if self.words.is_none() {
            let unspelt = &self.numbers[self.labels.rows.len()..];
            unspelt.iter().for_each(|own| self.labels.push(own.to_string().as_bytes()));
        }
        self.words.get_or_insert_with(|| (line, word.to_vec(), 0)).2 += 1;
        self.labels.push(word);
    }
}

pub(crate) struct Gathering<'a> {
    wanted: &'a [Wanted],
    columns: Vec<Growing>,
    numbers: Numbers,
}

impl<'a> Gathering<'a> {
    pub fn new(wanted: &'a [Wanted], numbers: Numbers) -> Self {
        Self { wanted, columns: wanted.iter().map(|_| Growing::default()).collect(), numbers }
    }

    /// Adds a cell of this `line` to the wanted column with this `index`.
    #[inline]
    pub fn push_text(&mut self, index: usize, cell: &[u8], line: usize) -> Result<(), String> {
        let (Wanted { name, holds }, column) = (&self.wanted[index], &mut self.columns[index]);
        if matches!(cell, b"" | b"NA" | b"#N/A") {
            return Err(format!("the {} is missing. Every row must have it", excerpt(name)));
        }
        let is_known_word = column.words.is_some()
            && cell[0].is_ascii_alphabetic()
            && column.labels.indices.contains_key(cell);
        let number = match *holds == Holds::Labels || is_known_word {
            true => None,
            false => self.numbers.read(cell, name, (line, [index, column.numbers.len()]))?,
        };
        match (number, holds) {
            (Some(number), _) => column.push_number(number, cell, *holds),
            (None, Holds::Numbers) => return Err(no_number(cell, name)),
            (None, Holds::Labels) => column.labels.push(cell),
            (None, Holds::Either) => column.push_word(cell, line),
        }
        Ok(())
    }

    #[cfg(feature = "parquet")]
    pub fn push_number(&mut self, index: usize, number: f64) -> Result<(), String> {
        let Wanted { name, holds } = &self.wanted[index];
        if !number.is_finite() {
            return Err(no_number(number.to_string().as_bytes(), name));
        }
        let column = &mut self.columns[index];
        match holds {
            Holds::Numbers => column.numbers.push(number),
            Holds::Labels => column.labels.push(number.to_string().as_bytes()),
            Holds::Either => column.push_number(number, number.to_string().as_bytes(), *holds),
        }
        Ok(())
    }

    /// Labels that are not UTF-8 are taken to be in this `code_page`.
    pub fn finish(mut self, code_page: &'static Encoding) -> Result<Frame, Refusal> {
        for [column, row] in self.numbers.into_thousands()? {
            let number = &mut self.columns[column as usize].numbers[row as usize];
            *number = (1000.0 * *number).round();
        }
        let mut frame = Frame::default();
        let mut labels = self.columns.iter().flat_map(|own| own.labels.indices.keys());
        if labels.any(|label| str::from_utf8(label).is_err()) {
            frame.warnings.push(format!(
                "The table is not UTF-8, so its labels were read as {}. If they look wrong, save it as UTF-8.",
                code_page.name()
            ));
        }
        for (Growing { numbers, labels, words }, wanted) in
            self.columns.into_iter().zip(self.wanted)
        {
            let are_labels = wanted.holds == Holds::Labels || words.is_some();
            // A few words among numbers are slips or gaps, and no labels.
            if let Some((line, word, _)) = words.filter(|own| own.2 < numbers.len()) {
                let advice =
                    ", as most of its column is. For categories, write all of them as words";
                return Err(Refusal::at(line, no_number(&word, &wanted.name) + advice));
            }
            let mut names = vec![String::new(); labels.indices.len()];
            labels
                .indices
                .iter()
                .for_each(|(own, &index)| names[index] = decode_cell(own, code_page));
            frame.names.push(wanted.name.clone());
            let numbers = if are_labels { labels.rows } else { numbers };
            frame
                .columns
                .push(Column { numbers: numbers.into(), labels: are_labels.then_some(names) });
        }
        Ok(frame)
    }
}
