//! From the bytes of a file to text, however it was saved.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::FileError;

/// The most megabytes of a file that people write, and of a shard, which holds such files and more.
const TYPED_LIMIT: u64 = 16;
const SHARD_LIMIT: u64 = 4000;

/// The text of a file of at most 16 MB, in UTF-8 or UTF-16. A shell's redirection may write either.
///
/// # Errors
/// If it cannot be read, is larger, or has another encoding.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    decode(&read_bytes(path, TYPED_LIMIT)?, path, TYPED_LIMIT)
}

/// [`read_text`] for a shard, which may be far larger.
#[doc(hidden)]
pub fn read_shard(path: &Path) -> Result<String, FileError> {
    decode(&read_bytes(path, SHARD_LIMIT)?, path, SHARD_LIMIT)
}

/// [`read_text`] for the contents of a file.
pub fn decode_text(bytes: &[u8], path: &Path) -> Result<String, FileError> {
    decode(bytes, path, TYPED_LIMIT)
}

fn too_large(path: &Path, size: impl std::fmt::Display, megabytes: u64) -> FileError {
    FileError::new(
        path,
        None,
        format!("the file has {size} bytes, but at most {megabytes} MB are allowed"),
    )
}

fn read_bytes(path: &Path, megabytes: u64) -> Result<Vec<u8>, FileError> {
    let unreadable = |error: std::io::Error| {
        FileError::new(path, None, format!("cannot read the file: {error}"))
    };
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > megabytes * 1_000_000 {
        return Err(too_large(path, size, megabytes));
    }
    // A pipe has no size, so the read needs its own limit.
    let mut bytes = Vec::new();
    file.take(megabytes * 1_000_000 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// The kind of UTF-16 that the first bytes show, if any. Without a mark, it shows in the zero byte of
/// an ASCII character.
pub(super) fn wide_encoding(bytes: &[u8]) -> Result<Option<&'static Encoding>, &'static str> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err("the file is UTF-32 or not text; save it as UTF-8 text")
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(
            "the file is an old or a locked workbook; save it as UTF-8 text, or a table as .xlsx without a password",
        ),
        [b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] => {
            Err("the file is a workbook or a zip archive; save it as UTF-8 text")
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => Ok(Some(UTF_16LE)),
        [0xfe, 0xff, ..] | [0, _, ..] => Ok(Some(UTF_16BE)),
        _ => Ok(None),
    }
}

/// Decodes UTF-8 or UTF-16, drops byte-order marks and makes every line end a line feed.
fn decode(bytes: &[u8], path: &Path, megabytes: u64) -> Result<String, FileError> {
    if bytes.len() as u64 > megabytes * 1_000_000 {
        return Err(too_large(path, format!("over {}", megabytes * 1_000_000), megabytes));
    }
    let refuse =
        |line, what: &str| FileError::new(path, line, format!("{what}; save it as UTF-8 text"));
    let decoded = match wide_encoding(bytes).map_err(|what| FileError::new(path, None, what))? {
        Some(encoding) => {
            utf16(bytes, if encoding == UTF_16LE { u16::from_le_bytes } else { u16::from_be_bytes })
        }
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => Ok(text.to_owned()),
            Err(error) => Err(String::from_utf8_lossy(&bytes[..error.valid_up_to()]).into_owned()),
        },
    };
    let tidy = |text: &str| {
        text.trim_start_matches('\u{feff}')
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n")
    };
    match decoded {
        Ok(text) => Ok(tidy(&text)),
        Err(before) => {
            let line = tidy(&before).matches('\n').count() + 1;
            Err(refuse(
                Some(line),
                "a character is neither UTF-8 nor UTF-16, perhaps from a Windows code page",
            ))
        }
    }
}

/// The text, or the part of it before the first fault.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().map(|&pair| unit(pair))) {
        let Ok(character) = character else { return Err(text) };
        text.push(character);
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}

/// A cell that is not UTF-8 is taken to be in this code page.
pub(crate) fn decode_cell(bytes: &[u8], code_page: &'static Encoding) -> String {
    let text = str::from_utf8(bytes)
        .map_or_else(|_| code_page.decode_without_bom_handling(bytes).0, Into::into);
    text.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\u{200b}'].contains(&c)).into()
}
