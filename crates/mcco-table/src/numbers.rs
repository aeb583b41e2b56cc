//! The numbers of one file, which must agree on a decimal mark.

use mcco_oracle::excerpt;

use crate::error::Refusal;

const MARKS: [char; 2] = ['.', ','];
/// These part thousands, and never mark decimals.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
/// As R, Python and spreadsheets write false and true.
const TRUTHS: [[&str; 2]; 4] =
    [["false", "true"], ["falsch", "wahr"], ["faux", "vrai"], ["falso", "verdadero"]];

/// What a number shows of the marks, each of which is an index of [`MARKS`].
#[derive(Clone, Copy)]
enum Marking {
    None,
    Decimal(usize),
    /// The other mark is then that of decimals.
    Thousands(usize),
    /// As in `1,234`. It is read as a decimal until the file is finished.
    Doubtful(usize),
}

/// The cells in which one mark is doubtful.
#[derive(Default)]
struct Doubts {
    /// The line and the description of the first.
    first: Option<(usize, String)>,
    /// The column and the row of each.
    places: Vec<[u32; 2]>,
}

pub(crate) struct Numbers {
    delimiter: u8,
    decimal: Option<usize>,
    /// Whether the other mark has been seen between thousands.
    has_thousands: bool,
    doubts: [Doubts; 2],
}

/// The digits alone, if this `mark` parts them into thousands, or into India's lakhs.
fn ungrouped(whole: &str, mark: char) -> Option<String> {
    let groups = Vec::from_iter(whole.trim_start_matches(['-', '+']).split(mark));
    let [first, middle @ .., last] = &groups[..] else { return None };
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && [2, 3].iter().any(|&len| middle.iter().all(|group| group.len() == len))
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    is_grouped.then(|| whole.replace(mark, ""))
}

fn parse(text: &str) -> Option<(f64, Marking)> {
    let truth = |words: &[&str; 2]| words.iter().position(|word| word.eq_ignore_ascii_case(text));
    if let Some(truth) = TRUTHS.iter().find_map(truth) {
        return Some((truth as f64, Marking::None));
    }
    let last = text.rfind(MARKS).map(|at| (at, usize::from(text.as_bytes()[at] == b',')));
    let (whole, fraction, marking) = match last {
        None => (text, "", Marking::None),
        Some((at, mark)) if text[..at].contains(MARKS[mark]) => {
            return Some((ungrouped(text, MARKS[mark])?.parse().ok()?, Marking::Thousands(mark)));
        }
        Some((at, mark)) => {
            let marking = match ungrouped(text, MARKS[mark]) {
                _ if text.contains(MARKS[1 - mark]) => Marking::Thousands(1 - mark),
                Some(_) => Marking::Doubtful(mark),
                None => Marking::Decimal(mark),
            };
            (&text[..at], &text[at + 1..], marking)
        }
    };
    let spacer = whole.chars().find(|own| MARKS.contains(own) || SPACERS.contains(own));
    let whole = spacer.map_or(Some(whole.into()), |spacer| ungrouped(whole, spacer))?;
    let number: f64 =
        if last.is_some() { format!("{whole}.{fraction}") } else { whole }.parse().ok()?;
    number.is_finite().then_some((number, marking))
}

fn as_text(cell: &[u8]) -> String {
    crate::text::decode_cell(cell, encoding_rs::WINDOWS_1252).replace('−', "-")
}

pub(crate) fn is_number(cell: &[u8]) -> bool {
    parse(&as_text(cell)).is_some()
}

pub(crate) fn has_decimal_comma(cell: &[u8]) -> bool {
    matches!(parse(&as_text(cell)), Some((_, Marking::Decimal(1))))
}

pub(crate) fn no_number(cell: &[u8], column: &str) -> String {
    format!("{} must be a plain finite number", subject(cell, column))
}

fn subject(cell: &[u8], column: &str) -> String {
    format!("the {} `{}`", excerpt(column), excerpt(&as_text(cell)))
}

fn mixed(subject: &str) -> String {
    format!("{subject} mixes points and commas with another number; use one decimal mark")
}

impl Numbers {
    /// Those of a text file with this delimiter.
    pub fn between(delimiter: u8) -> Self {
        Self { delimiter, decimal: None, has_thousands: false, doubts: Default::default() }
    }

    /// Those of a file that stores numbers as such, and only now and then as text.
    pub fn with_points() -> Self {
        Self { decimal: Some(0), ..Self::between(b'\t') }
    }

    /// Gives `None` for a cell that is no number. Its `place` is its column and its row.
    #[inline]
    pub fn read(
        &mut self,
        cell: &[u8],
        column: &str,
        (line, place): (usize, [usize; 2]),
    ) -> Result<Option<f64>, String> {
        let plain = str::from_utf8(cell).ok().and_then(|text| text.parse::<f64>().ok());
        if plain.is_some_and(f64::is_finite) && (self.decimal == Some(0) || !cell.contains(&b'.')) {
            return Ok(plain);
        }
        let Some((number, marking)) = parse(&as_text(cell)) else { return Ok(None) };
        let decimal = match marking {
            Marking::Decimal(mark) => mark,
            Marking::Thousands(mark) => 1 - mark,
            Marking::Doubtful(mark) if self.decimal != Some(mark) => {
                let Doubts { first, places } = &mut self.doubts[mark];
                first.get_or_insert_with(|| (line, subject(cell, column)));
                places.push(place.map(|index| index as u32));
                return Ok(Some(number));
            }
            Marking::None | Marking::Doubtful(_) => return Ok(Some(number)),
        };
        self.has_thousands |= matches!(marking, Marking::Thousands(_));
        if *self.decimal.get_or_insert(decimal) != decimal {
            return Err(mixed(&subject(cell, column)));
        }
        Ok(Some(number))
    }

    /// The places of the cells whose mark turned out to part thousands. A file that does not settle a mark
    /// is refused, though a point is plain enough except between semicolons.
    pub fn into_thousands(self) -> Result<Vec<[u32; 2]>, Refusal> {
        let mut thousands = Vec::new();
        for (mark, Doubts { first, places }) in self.doubts.into_iter().enumerate() {
            let Some((line, subject)) = first else { continue };
            // Nobody quotes every decimal in order to part cells by commas as well.
            let is_quoted = MARKS[mark] == char::from(self.delimiter);
            let cause = match self.decimal {
                Some(decimal) if decimal == mark => continue,
                Some(_) if self.has_thousands || is_quoted => {
                    thousands = places;
                    continue;
                }
                Some(_) => mixed(&subject),
                None if MARKS[mark] == '.' && self.delimiter != b';' => continue,
                None => format!(
                    "{subject} is ambiguous: `{}` could mark decimals or thousands; drop the separator, or add a fourth decimal",
                    MARKS[mark]
                ),
            };
            return Err(Refusal::at(line, cause));
        }
        Ok(thousands)
    }
}
