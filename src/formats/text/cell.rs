//! What a cell or a line of text holds: a number, a date, a mark for no value, a comment or words.

pub const DECIMAL_COMMA: &str = "a decimal comma or thousands separator is not read; write numbers as 1234.5";

const COMMENT_MARKS: [&str; 5] = ["#", "%", "//", "--", "!"];
const MISSING: [&str; 8] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"];
/// What a spreadsheet writes for a formula that failed.
const FORMULA_ERRORS: [&str; 7] = ["#N/A", "#DIV", "#VALUE", "#REF", "#NUM!", "#NAME", "#NULL"];
const MONTHS: &str = "january february march april may june july august september october november december";
const CLOCK_WORDS: [&str; 6] = ["t", "z", "am", "pm", "utc", "gmt"];

/// A number as C or Fortran writes it: also `1.5D-3` and `1.5-103`.
#[inline]
pub fn parse_number(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| unusual_number(word))
}

fn unusual_number(word: &[u8]) -> Option<f64> {
    // Decks have many repeats, such as `12*0`.
    let text = std::str::from_utf8(word).ok().filter(|text| !text.contains('*'))?.replace('\u{2212}', "-");
    let mut text = text.trim().replace(['d', 'D'], "e");
    if let Some(sign) = text.rfind(['+', '-'])
        && text.len() - sign == 4
        && text[..sign].contains('.')
        && !text.contains(['e', 'E'])
    {
        text.insert(sign, 'e');
    }
    fast_float2::parse(text).ok()
}

pub(super) fn is_month(word: &str) -> bool {
    let begins = |month: &str| month.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    word.len() >= 3 && MONTHS.split(' ').any(begins)
}

pub(super) fn is_number(cell: &str) -> bool {
    parse_number(cell.as_bytes()).is_some_and(f64::is_finite)
}

/// Whether a cell is a number, a date or a time of day, even in a form that will be refused, such as `1,5`.
pub fn is_value(cell: &str) -> bool {
    let runs = |within: fn(&char) -> bool| cell.split(move |c| !within(&c)).filter(|run| !run.is_empty());
    let is_part = |c: char| c.is_ascii_alphanumeric() || " \u{a0}\u{202f}.,:/'+-\u{2212}".contains(c);
    let is_of_date = |word: &str| is_month(word) || CLOCK_WORDS.iter().any(|own| own.eq_ignore_ascii_case(word));
    let is_exponent = |word: &str| ["e", "E"].contains(&word) && cell.contains(',');
    let opens_with_word =
        cell.starts_with(char::is_alphabetic) && !runs(char::is_ascii_alphabetic).take(1).all(is_month);
    is_number(cell)
        || cell.chars().all(is_part)
            && !opens_with_word
            && runs(char::is_ascii_digit).count() >= 2
            && runs(char::is_ascii_alphabetic).all(|word| is_of_date(word) || is_exponent(word))
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing))
}

pub(super) fn is_formula_error(text: &str) -> bool {
    FORMULA_ERRORS.iter().any(|error| text.starts_with(error))
}

/// The text of a comment, if `line` is one.
#[inline]
pub fn comment(line: &str) -> Option<&str> {
    if line.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric) {
        return None;
    }
    let line = line.trim_start();
    COMMENT_MARKS.iter().find_map(|mark| line.strip_prefix(mark)).filter(|_| !is_formula_error(line))
}

/// The words of a line, whatever parts them.
pub(super) fn loose_words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c)).filter(|word| !word.is_empty())
}

/// Whether a line opens as only a row of data does, with a value and then a number.
pub(super) fn opens_like_row(line: &str) -> bool {
    let mut words = loose_words(line);
    words.next().is_some_and(is_value) && words.find(|word| !word.contains(':')).is_some_and(is_number)
}

/// The user's text in quotes, on one line and cut short.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("\"{shown}{}\"", if text.chars().nth(SHOWN).is_some() { "…" } else { "" })
}

/// Why a cell is not what is `wanted`.
pub fn not_a_number(cell: &str, wanted: &str) -> String {
    if cell.contains(',') && is_value(cell) {
        format!("{}: {DECIMAL_COMMA}", quoted(cell))
    } else {
        format!("{} is not {wanted}", quoted(cell))
    }
}
