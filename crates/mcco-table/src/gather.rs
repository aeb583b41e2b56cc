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

#[derive(Default)]
struct Growing {
    /// The numbers, or else the index of each row's label.
    numbers: Vec<f64>,
    labels: Option<HashMap<Vec<u8>, usize>>,
    /// Where either may stand: the line and the text of the first word, and the number of words.
    words: Option<(usize, Vec<u8>, usize)>,
}

impl Growing {
    fn push_label(&mut self, cell: &[u8]) {
        if self.labels.is_none() {
            self.labels = Some(HashMap::new());
            for earlier in std::mem::take(&mut self.numbers) {
                self.push_label(earlier.to_string().as_bytes());
            }
        }
        let labels = self.labels.get_or_insert_default();
        let index = labels.get(cell).copied().unwrap_or_else(|| {
            labels.insert(cell.to_vec(), labels.len());
            labels.len() - 1
        });
        self.numbers.push(index as f64);
    }

    fn push_number(&mut self, number: f64, holds: Holds) {
        if holds == Holds::Labels || self.labels.is_some() {
            self.push_label(number.to_string().as_bytes());
        } else {
            self.numbers.push(number);
        }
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
        let is_known_word = column
            .labels
            .as_ref()
            .is_some_and(|labels| cell[0].is_ascii_alphabetic() && labels.contains_key(cell));
        let number = match *holds == Holds::Labels || is_known_word {
            true => None,
            false => self.numbers.read(cell, name, (line, [index, column.numbers.len()]))?,
        };
        match (number, holds) {
            (Some(number), _) => column.push_number(number, *holds),
            (None, Holds::Numbers) => return Err(no_number(cell, name)),
            (None, Holds::Labels) => column.push_label(cell),
            (None, Holds::Either) => {
                column.words.get_or_insert_with(|| (line, cell.to_vec(), 0)).2 += 1;
                column.push_label(cell);
            }
        }
        Ok(())
    }

    #[cfg(feature = "parquet")]
    pub fn push_number(&mut self, index: usize, number: f64) -> Result<(), String> {
        let Wanted { name, holds } = &self.wanted[index];
        if !number.is_finite() {
            return Err(no_number(number.to_string().as_bytes(), name));
        }
        self.columns[index].push_number(number, *holds);
        Ok(())
    }

    /// Labels that are not UTF-8 are taken to be in this `code_page`.
    pub fn finish(mut self, code_page: &'static Encoding) -> Result<Frame, Refusal> {
        for [column, row] in self.numbers.into_thousands()? {
            if let Growing { numbers, labels: None, .. } = &mut self.columns[column as usize] {
                numbers[row as usize] = (1000.0 * numbers[row as usize]).round();
            }
        }
        let mut frame = Frame::default();
        let mut labels = self.columns.iter().flat_map(|own| &own.labels).flat_map(HashMap::keys);
        if labels.any(|label| str::from_utf8(label).is_err()) {
            frame.warnings.push(format!(
                "The table is not UTF-8, so its labels were read as {}. If they look wrong, save it as UTF-8.",
                code_page.name()
            ));
        }
        for (Growing { numbers, labels, words }, wanted) in
            self.columns.into_iter().zip(self.wanted)
        {
            // A few words among numbers are slips or gaps, and no labels.
            if let Some((line, word, _)) = words.filter(|own| 2 * own.2 < numbers.len()) {
                let cause = no_number(&word, &wanted.name) + ", as most of its column is";
                return Err(Refusal::at(line, cause));
            }
            let labels = labels.map(|labels| {
                let mut names = vec![String::new(); labels.len()];
                labels.iter().for_each(|(own, &index)| names[index] = decode_cell(own, code_page));
                names
            });
            frame.names.push(wanted.name.clone());
            frame.columns.push(Column { numbers: numbers.into(), labels });
        }
        Ok(frame)
    }
}
