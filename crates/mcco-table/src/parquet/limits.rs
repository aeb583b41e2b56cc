//! The decoder reserves whatever memory a file asks for, so each request is looked at first.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

/// The most bytes of a page or of the footer. Writers aim at one megabyte.
const MOST_BYTES: u64 = 256 << 20;
/// The most entries of a dictionary.
const MOST_ENTRIES: u32 = 1 << 24;

fn check(bytes: u64) -> Result<()> {
    match bytes {
        ..=MOST_BYTES => Ok(()),
        _ => Err(ParquetError::General("a page unpacks to over 256 MB".into())),
    }
}

/// The unpacked size in the header of a page. In Thrift's compact form that is the second number.
fn declared_size(start: &[u8]) -> Option<u64> {
    const NEXT_NUMBER: u8 = 0x15;
    let [NEXT_NUMBER, _kind, NEXT_NUMBER, digits @ ..] = start else { return None };
    let last = digits.iter().take(5).position(|digit| digit & 0x80 == 0)?;
    let zigzag =
        digits[..=last].iter().rev().fold(0, |sum, digit| sum << 7 | u64::from(digit & 0x7f));
    Some(zigzag / 2)
}

pub(super) struct LimitedFile(pub File);

impl Length for LimitedFile {
    fn len(&self) -> u64 {
        Length::len(&self.0)
    }
}

impl ChunkReader for LimitedFile {
    type T = BufReader<File>;

    /// The decoder asks for this at the end of the file, and at the header of each page.
    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.0.get_read(start)?;
        if start.saturating_add(8) != self.len() {
            let unknown = || ParquetError::General("a page has no header".into());
            check(declared_size(reader.fill_buf()?).ok_or_else(unknown)?)?;
        }
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        check(length as u64)?;
        let bytes = self.0.get_bytes(start, length)?;
        // Gzip alone unpacks past the declared size, though at most to a thousand times its own.
        let could_overflow = 1032 * length as u64 > MOST_BYTES;
        let is_gzip = |start: &[u8]| start == [0x1f, 0x8b, 8];
        if could_overflow && let Some(at) = bytes.windows(3).position(is_gzip) {
            let mut unpacked = flate2::read::MultiGzDecoder::new(&bytes[at..]).take(MOST_BYTES + 1);
            // What is not gzip after all fails here at once, and what is damaged fails again later.
            check(std::io::copy(&mut unpacked, &mut std::io::sink()).unwrap_or(0))?;
        }
        Ok(bytes)
    }
}

pub(super) struct LimitedPages(pub Box<dyn PageReader>);

impl PageReader for LimitedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.0.get_next_page()? {
            Some(Page::DictionaryPage { num_values, buf, .. })
                if num_values > MOST_ENTRIES || num_values as usize > 8 * buf.len() =>
            {
                Err(ParquetError::General(format!("a dictionary claims {num_values} entries")))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}

impl Iterator for LimitedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
