//! The bytes of a table, with UTF-16 turned into UTF-8 and every line ended by a line feed.

use std::io::{BufRead, BufReader, Cursor, Error, Read, Result};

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

struct LineFeeds<R> {
    source: R,
    after_return: bool,
    /// The length of the present line so far.
    line: usize,
}

impl<R> LineFeeds<R> {
    /// Gives the number of bytes that are left.
    fn rewrite(&mut self, bytes: &mut [u8]) -> usize {
        if !self.after_return && !bytes.contains(&b'\r') {
            return bytes.len();
        }
        let mut kept = 0;
        for index in 0..bytes.len() {
            let byte = bytes[index];
            bytes[kept] = if byte == b'\r' { b'\n' } else { byte };
            kept += usize::from(!(self.after_return && byte == b'\n'));
            self.after_return = byte == b'\r';
        }
        kept
    }
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            let len = self.source.read(buffer)?;
            let kept = self.rewrite(&mut buffer[..len]);
            let last_feed = buffer[..kept].iter().rposition(|&byte| byte == b'\n');
            self.line = last_feed.map_or(self.line + kept, |at| kept - at);
            if self.line > LONGEST_LINE {
                return Err(Error::other("a line has over 64 MB"));
            }
            if kept > 0 || len == 0 {
                return Ok(kept);
            }
        }
    }
}
