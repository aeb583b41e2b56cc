//! Recognises a row of sums or means among the data.
//!
//! A label alone proves nothing, since `Total` may be a category. So a row is judged by how unlikely it
//! is that its numbers match those of the other rows by chance, and a label lowers the bar.

use std::ops::Range;

use csv::ByteRecord;

use super::bare;
use crate::Frame;

const SUMS_AND_MEANS: &[&str] = &[
    "all",
    "average",
    "avg",
    "gesamt",
    "grand",
    "mean",
    "media",
    "mittelwert",
    "moyenne",
    "overall",
    "somme",
    "subtotal",
    "sum",
    "suma",
    "summe",
    "totaal",
    "total",
    "totale",
    "totals",
];
/// No numbers give these away. Nobody calls a category so, though the others may be a person's name.
const OTHER_STATISTICS: &[&str] = &["median", "std", "stdev", "variance"];
const DOUBTFUL_STATISTICS: &[&str] = &["count", "max", "min", "sd"];

/// A label stands in one of so many first cells. A row without one may be the first, or one of so many last.
const LABEL_CELLS: usize = 3;
const LAST_ROWS: usize = 4;
/// A block of statistics lies within so many rows of either end.
const BLOCK_ROWS: usize = 12;
/// The chance of a coincidence that convicts a row without a label: if all its numbers match, and if one does.
const UNLABELLED: [f64; 2] = [1e-4, 1e-7];
/// The same for all the rows with a label together.
const LABELLED: f64 = 1e-2;

/// A row whose label could be that of a summary.
pub(crate) struct Labelled {
    row: usize,
    word: &'static str,
}

impl Labelled {
    pub fn of(record: &ByteRecord, row: usize) -> Option<Self> {
        let is_word = |cell: &&[u8]| cell.last().is_some_and(|last| !last.is_ascii_digit());
        record.iter().take(LABEL_CELLS).filter(is_word).find_map(|cell| {
            let find = |list: &[&'static str], word: &[u8]| {
                list.iter().copied().find(|own| own.as_bytes().eq_ignore_ascii_case(word))
            };
            let mut words = cell.split(|byte| !byte.is_ascii_alphabetic());
            let whole =
                find(OTHER_STATISTICS, bare(cell)).or(find(DOUBTFUL_STATISTICS, bare(cell)));
            let word = whole.or_else(|| words.find_map(|word| find(SUMS_AND_MEANS, word)))?;
            Some(Self { row, word })
        })
    }
}

/// Some rows of a column.
#[derive(Clone, Copy)]
struct Tally {
    count: f64,
    sum: f64,
    low: f64,
    high: f64,
}

impl Tally {
    const EMPTY: Self = Self { count: 0.0, sum: 0.0, low: f64::MAX, high: f64::MIN };

    fn with(self, numbers: &[f64]) -> Self {
        numbers.iter().fold(self, |Self { count, sum, low, high }, &own| Self {
            count: count + 1.0,
            sum: sum + own,
            low: if own < low { own } else { low },
            high: if own > high { own } else { high },
        })
    }

    /// Whether a number lies further beyond these than they are wide.
    fn is_dwarfed_by(self, number: f64) -> bool {
        let width = self.high - self.low;
        self.count >= 3.0 && !(self.low - width..=self.high + width).contains(&number)
    }
}

/// The largest power of ten of which a number is a multiple, to nine digits.
fn last_digit(number: f64) -> f64 {
    let mut unit = 10f64.powi(number.abs().log10().floor().clamp(-300.0, 300.0) as i32);
    while (number - (number / unit).round() * unit).abs() > 1e-9 * number.abs() && unit > 1e-300 {
        unit /= 10.0;
    }
    if number == 0.0 { f64::INFINITY } else { unit }
}

struct Series<'a> {
    numbers: &'a [f64],
    /// The last digit to which they are printed.
    unit: f64,
}

impl<'a> Series<'a> {
    fn new(numbers: &'a [f64]) -> Self {
        let some = numbers.iter().step_by(numbers.len().div_ceil(32));
        Self { numbers, unit: some.map(|&own| last_digit(own)).fold(f64::MAX, f64::min) }
    }

    /// If the number in this `row` is the sum or the mean of the `others` but for rounding, the chance of that.
    fn coincidence(&self, row: usize, others: Tally) -> Option<f64> {
        let (number, mean) = (self.numbers[row], others.sum / others.count);
        let rounding = 0.5001 * last_digit(number).min(1.0) + 1e-9 * number.abs();
        // Numbers of several digits may be rounded, where their sum is that of the exact ones.
        let is_rounded = others.high.max(-others.low) > 100.0 * self.unit;
        let drift = if is_rounded { self.unit.min(1.0) * others.count.sqrt() } else { 0.0 };
        let windows = [(others.sum, rounding + drift), (mean, rounding + drift / others.count)];
        let (_, window) =
            windows.into_iter().find(|(own, window)| (number - own).abs() <= *window)?;
        let (reach, distance) = ((others.high - others.low) / 2.0, (number - mean).abs());
        let is_beyond = !(others.low..=others.high).contains(&number);
        let rarity = if is_beyond { (reach / distance).min(1.0) / others.count } else { 4.0 };
        Some((rarity * (2.0 * window).max(self.unit) / reach.max(distance)).min(1.0))
    }

    /// A number that other rows have too is no coincidence.
    fn is_unique(&self, row: usize) -> bool {
        self.numbers.iter().filter(|&&own| own == self.numbers[row]).count() == 1
    }
}

/// What speaks against a row, beside its numbers.
#[derive(Clone, Copy)]
enum Suspicion {
    /// It stands first or near the end.
    Place,
    /// It has one of so many labels.
    Label(usize),
    /// It has both, and no row elsewhere has a label.
    Both,
}

fn is_summary(columns: &[Series<'_>], row: usize, others: &[Tally], suspicion: Suspicion) -> bool {
    let pairs = || columns.iter().zip(others);
    let chances = Vec::from_iter(pairs().map(|(own, &others)| own.coincidence(row, others)));
    let all_match = chances.iter().all(Option::is_some);
    let bar = match suspicion {
        _ if others[0].count == 0.0 => return false,
        Suspicion::Both => {
            if all_match || pairs().any(|(own, others)| others.is_dwarfed_by(own.numbers[row])) {
                return true;
            }
            LABELLED
        }
        _ if others[0].count < 3.0 => return false,
        Suspicion::Label(count) => LABELLED / count as f64,
        Suspicion::Place => UNLABELLED[usize::from(!all_match)],
    };
    // Among many columns, a few match by chance.
    let trials = if all_match { 1.0 } else { columns.len() as f64 };
    let chance = |are_counted: &dyn Fn(&Series<'_>) -> bool| {
        let counted = columns.iter().zip(&chances).filter(|(own, _)| are_counted(own));
        counted.flat_map(|(_, own)| own).map(|own| (trials * own).min(1.0)).product::<f64>()
    };
    chance(&|_| true) < bar && chance(&|own| own.is_unique(row)) < bar
}

/// The first row that sums up others.
pub(crate) fn find(frame: &Frame, labelled: &[Labelled]) -> Option<usize> {
    let numeric = frame.columns.iter().filter(|own| own.labels.is_none());
    let columns = Vec::from_iter(numeric.map(|own| Series::new(&own.numbers)));
    let rows = columns.first()?.numbers.len();
    let last = rows.saturating_sub(LAST_ROWS)..rows;
    let is_apart = |(at, own): (usize, &Labelled)| {
        own.row.min(rows - 1 - own.row) < BLOCK_ROWS
            && labelled[..at].iter().all(|other| other.word != own.word)
    };
    let are_apart = labelled.iter().enumerate().all(is_apart);
    let is_in_block = |own: &&Labelled| {
        let is_beside = |other: &Labelled| {
            own.row.abs_diff(other.row) == 1
                && [own.word, other.word].iter().any(|word| SUMS_AND_MEANS.contains(word))
        };
        OTHER_STATISTICS.contains(&own.word) || labelled.iter().any(is_beside)
    };
    if are_apart && let Some(own) = labelled.iter().find(is_in_block) {
        return Some(own.row);
    }
    let suspicion = |row| match labelled.binary_search_by_key(&row, |own| own.row) {
        Ok(at)
            if are_apart
                && SUMS_AND_MEANS.contains(&labelled[at].word)
                && (row == 0 || last.contains(&row)) =>
        {
            Suspicion::Both
        }
        Ok(_) => Suspicion::Label(labelled.len()),
        Err(_) => Suspicion::Place,
    };
    let add = |tallies: &mut [Tally], rows: Range<usize>| {
        let pairs = tallies.iter_mut().zip(&columns);
        pairs.for_each(|(tally, own)| *tally = tally.with(&own.numbers[rows.clone()]));
    };
    let empty = vec![Tally::EMPTY; columns.len()];
    let (mut above, mut start) = (empty.clone(), 0);
    let earlier = labelled.iter().map(|own| own.row).filter(|&row| row < last.start);
    let mut after_label = 0;
    for row in earlier.chain(last.clone()) {
        add(&mut above, start..row);
        start = row;
        let mut is_found = is_summary(&columns, row, &above, suspicion(row));
        if let Suspicion::Label(_) = suspicion(row) {
            // A subtotal sums the rows since the one before.
            let mut since = empty.clone();
            add(&mut since, std::mem::replace(&mut after_label, row + 1)..row);
            is_found |= is_summary(&columns, row, &since, suspicion(row));
        }
        if is_found {
            return Some(row);
        }
    }
    let first = labelled
        .iter()
        .map(|own| own.row)
        .take_while(|&row| row < BLOCK_ROWS)
        .filter(|_| are_apart);
    first.chain([0]).find(|&row| {
        let mut below = empty.clone();
        add(&mut below, row + 1..rows);
        is_summary(&columns, row, &below, suspicion(row))
    })
}
