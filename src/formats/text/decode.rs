//! The one place where bytes become text.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// So many bytes of a long text tell its encoding. They may end within a character.
pub const HEAD: usize = 1 << 16;

/// The encoding of a text that opens with `head`. What is not Unicode is taken as Latin-1, in Windows' form of it.
pub fn encoding_of(head: &[u8]) -> &'static Encoding {
    let may_be_cut = head.len() >= HEAD;
    match (Encoding::for_bom(head), head) {
        (Some((marked, _)), _) => marked,
        (None, [1..=0x7f, 0, 1..=0x7f, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0x7f, 0, 1..=0x7f, ..]) => UTF_16BE,
        _ if str::from_utf8(head).is_err_and(|error| error.error_len().is_some() || !may_be_cut) => WINDOWS_1252,
        _ => UTF_8,
    }
}

/// A stream of text as UTF-8.
pub fn decoder(bytes: impl Read, encoding: &'static Encoding) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(bytes)
}

/// A whole text as UTF-8.
pub fn decode(bytes: &[u8]) -> String {
    encoding_of(bytes).decode(bytes).0.into_owned()
}
