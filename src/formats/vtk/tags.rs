//! The tags of an XML file. An XML library would hold the text between them, which here is a whole array.

use quick_xml::events::BytesStart;

use crate::error::{Error, Result};
use crate::formats::stream::scanner::{Scanner, shown};

const LONGEST_TAG: usize = 1 << 15;

pub struct Tag {
    /// In lower case.
    pub name: String,
    /// Whether it is `<name>` or `<name/>`.
    pub opens: bool,
    /// Whether it is `</name>` or `<name/>`.
    pub closes: bool,
    pub line: u64,
    attributes: Vec<(String, String)>,
}

pub fn cut(scanner: &Scanner) -> Error {
    scanner.error("the file is cut short; copy or save it again")
}

/// Passes a comment, if one begins here.
pub fn skip_comment(scanner: &mut Scanner) -> Result<bool> {
    Ok(scanner.window(4)?.starts_with(b"<!--") && scanner.skip_past(b"-->")?)
}

/// Passes the next tag.
pub fn next_tag(scanner: &mut Scanner) -> Result<Tag> {
    loop {
        if !scanner.skip_to(b'<')? {
            return Err(cut(scanner));
        } else if skip_comment(scanner)? {
            continue;
        }
        let (line, mut quote) = (scanner.line_number(), None);
        let window = scanner.window(LONGEST_TAG)?;
        let end = window.iter().take(LONGEST_TAG).position(|&byte| {
            if quote == Some(byte) || quote.is_none() && matches!(byte, b'"' | b'\'') {
                quote = quote.xor(Some(byte));
            }
            byte == b'>' && quote.is_none()
        });
        let Some(end) = end else {
            let is_cut = window.len() < LONGEST_TAG;
            return Err(if is_cut { cut(scanner) } else { scanner.error("a tag or a quote is never closed") });
        };
        let text = String::from_utf8_lossy(&window[1..end]).into_owned();
        scanner.advance(end + 1);
        if !text.starts_with(['?', '!']) {
            return Tag::new(&text, line);
        }
    }
}

impl Tag {
    fn new(text: &str, line: u64) -> Result<Self> {
        let (opens, closes) = (!text.starts_with('/'), text.starts_with('/') || text.ends_with('/'));
        let text = text.trim_matches('/');
        let name = text.split(char::is_whitespace).next().unwrap_or_default();
        let damaged = || Error::input(format!("line {line}: the tag <{}> is not valid XML", shown(text.as_bytes())));
        let (start, mut attributes) = (BytesStart::from_content(text, name.len()), Vec::new());
        for attribute in start.attributes() {
            let attribute = attribute.map_err(|_| damaged())?;
            let value = String::from_utf8_lossy(attribute.value.as_ref().as_ref());
            let value = quick_xml::escape::unescape(&value).map_or_else(|_| value.to_string(), Into::into);
            attributes.push((String::from_utf8_lossy(attribute.key.as_ref().as_ref()).into_owned(), value));
        }
        Ok(Self { name: name.to_lowercase(), opens, closes, line, attributes })
    }

    pub fn error(&self, message: String) -> Error {
        Error::input(format!("line {}: {message}", self.line))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value.trim())
    }

    /// In lower case, and empty if it is left out.
    pub fn word(&self, key: &str) -> String {
        self.text(key).unwrap_or_default().to_lowercase()
    }

    pub fn count(&self, key: &str) -> Result<u64> {
        let text = self.text(key).unwrap_or_default();
        text.parse()
            .map_err(|_| self.error(format!("{key} must be a whole number, not \"{}\"", shown(text.as_bytes()))))
    }
}
