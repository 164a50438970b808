//! The lines above a text file's numbers: comments, titles and units, and how fields are parted.

use crate::formats::stream::scanner::{is_separator, is_space};

/// Units that a title may end with, after a comma.
const UNITS: [&str; 15] =
    ["md", "darcy", "millidarcy", "m2", "m^2", "m²", "%", "pa", "bar", "psi", "m/s", "m/d", "m/day", "ft/d", "ft/day"];

pub fn is_padding(byte: u8) -> bool {
    is_separator(byte) || matches!(byte, b'"' | b'\'' | b'[' | b']')
}

/// The text of a comment, if `line` is one.
pub fn comment(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii_start();
    // Spreadsheets write their errors with the same mark.
    let is_error = ["#N/A", "#DIV", "#VALUE", "#REF", "#NUM", "#NAME"].iter().any(|e| line.starts_with(e.as_bytes()));
    ["#", "%", "!", "--", "//"].iter().find_map(|mark| line.strip_prefix(mark.as_bytes())).filter(|_| !is_error)
}

/// `,0,1,2`: pandas numbers columns that have no names, and leaves that of the row numbers blank.
pub fn is_pandas_header(line: &[u8]) -> bool {
    line.starts_with(b",0")
        && fields(&line[1..], b',').zip(0_u32..).all(|(title, at)| title == at.to_string().as_bytes())
}

/// What parts a table's fields, going by one of its lines. A space stands for any run of white space.
pub fn delimiter(line: &[u8]) -> u8 {
    let outside = || line.split(|&byte| byte == b'"').step_by(2).flatten();
    [b';', b'\t', b'|', b','].into_iter().find(|mark| outside().any(|byte| byte == mark)).unwrap_or(b' ')
}

pub fn fields(line: &[u8], delimiter: u8) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let parts = line.split(move |&byte| {
        quoted ^= byte == b'"';
        !quoted && (byte == delimiter || delimiter == b' ' && is_space(byte))
    });
    parts.filter(move |field| delimiter != b' ' || !field.is_empty()).map(|field| match field.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner.trim_ascii(),
        bare => bare,
    })
}

fn is_unit(text: &str) -> bool {
    UNITS.contains(&text.to_lowercase().trim_start_matches("in ").trim_matches(['(', ')', '[', ']']))
}

/// A line's fields, less empty ones at its end.
pub fn words(line: &[u8], delimiter: u8) -> Vec<String> {
    let line = comment(line).unwrap_or(line);
    let mut words: Vec<String> = fields(line, delimiter).map(|field| String::from_utf8_lossy(field).into()).collect();
    words.truncate(words.iter().rposition(|word| !word.is_empty()).map_or(0, |last| last + 1));
    words
}

/// The columns' titles in a header. A unit stays with its name: `x y k (mD)` has three, and `k, mD` one.
pub fn titles(line: &[u8], delimiter: u8) -> Vec<String> {
    let (words, mut titles, mut is_open) = (words(line, delimiter), Vec::<String>::new(), false);
    if let [name, unit] = &words[..]
        && is_unit(unit)
    {
        return vec![format!("{name}{} {unit}", if delimiter == b' ' { "" } else { "," })];
    }
    for word in words {
        let is_part = is_open || delimiter == b' ' && word.starts_with(['(', '[']);
        is_open = word.rfind(['(', '[', ')', ']']).map_or(is_open, |at| word[at..].starts_with(['(', '[']));
        match titles.last_mut().filter(|_| is_part) {
            Some(title) => title.extend([" ", &word]),
            None => titles.push(word),
        }
    }
    titles
}

/// The unit of a column, if `line` is a row of units below the titles.
pub fn unit_below(line: &[u8], column: usize) -> Option<String> {
    let unit = words(line, delimiter(line)).into_iter().nth(column).filter(|word| is_unit(word))?;
    Some(unit.trim_matches(['(', ')', '[', ']']).into())
}
