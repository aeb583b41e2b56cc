//! The bytes of a table, with UTF-16 turned into UTF-8 and every line ended by a line feed.

use std::io::{BufRead, BufReader, Cursor, Error, Read, Result};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

/// A longer line is taken for a file that is no table.
const LONGEST_LINE: usize = 64 << 20;

/// Bytes of a code page pass unchanged. Its digits and delimiters are those of ASCII.
pub(super) fn open(mut source: impl Read) -> Result<impl BufRead> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    let encoding = crate::text::wide_encoding(&start).map_err(Error::other)?;
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new(start).chain(source));
    Ok(BufReader::with_capacity(
        1 << 16,
        LineFeeds { source: decoded.chain(&b"\n"[..]), after_return: false, line: 0 },
    ))
}

/// Text that is not UTF-8 is taken to be in this code page.
pub(super) fn decode(bytes: &[u8], code_page: &'static Encoding) -> String {
    let text = str::from_utf8(bytes)
        .map_or_else(|_| code_page.decode_without_bom_handling(bytes).0, Into::into);
    text.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}'].contains(&c)).into()
}

struct LineFeeds<R> {
    source: R,
    after_return: bool,
    /// The length of the present line so far.
    line: usize,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            let len = self.source.read(buffer)?;
            let mut kept = 0;
            for index in 0..len {
                let byte = buffer[index];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                self.line = if buffer[kept] == b'\n' { 0 } else { self.line + 1 };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            if self.line > LONGEST_LINE {
                return Err(Error::other("a line has over 64 MB"));
            }
            if kept > 0 || len == 0 {
                return Ok(kept);
            }
        }
    }
}
