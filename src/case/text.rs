//! Text as people save and type it: files, numbers and misspellings.

use std::io::Read;
use std::path::Path;

use super::limits;
use crate::formats::text::decode;
pub use crate::formats::text::{DECIMAL_COMMA, quoted};

/// Refuses a path that is no ordinary file, and names a file beside it that may have been meant.
pub fn check_file(path: &Path) -> Result<(), String> {
    let shown = path.display().to_string().replace(char::is_control, " ");
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => Ok(()),
        Ok(metadata) if metadata.is_dir() => Err(format!("{shown} is a folder; name a file")),
        Ok(_) => Err(format!("{shown} is a pipe or a device, which the ranks cannot all read; save it as a file")),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
            let beside = folder.read_dir().into_iter().flatten().flatten().take(10_000);
            let mut names: Vec<String> = beside.map(|file| file.file_name().to_string_lossy().into_owned()).collect();
            names.sort();
            let likely =
                nearest(&path.file_name().unwrap_or_default().to_string_lossy(), names.iter().map(String::as_str));
            Err(format!(
                "there is no file {shown}{}",
                likely.map_or(String::new(), |name| format!("; did you mean `{name}`?"))
            ))
        }
        Err(error) => Err(format!("cannot read {shown}: {error}")),
    }
}

/// Reads a file that is small enough for every rank to hold.
pub fn read_small_file(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > limits::FILE_BYTES {
        return Err(format!("{} is larger than the limit of {} MiB", path.display(), limits::FILE_BYTES >> 20));
    }
    let text = normalise(&decode(&bytes));
    if text.contains('\0') {
        return Err(format!("{} is not a text file; save it as plain text", path.display()));
    }
    Ok(text)
}

/// Without byte-order marks or the end-of-file mark of DOS, and with `\n` for every line ending.
pub fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The decimal number that `text` starts with, and what follows it.
pub fn leading_number(text: &str) -> Option<(f64, &str)> {
    let (sign, digits) = match text.strip_prefix(['-', '−']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
        return None;
    }
    let (value, length): (f64, usize) = fast_float2::parse_partial(digits).ok()?;
    Some((sign * value, &digits[length..]))
}

pub fn has_comma_in_number(text: &str) -> bool {
    text.as_bytes().windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit())
}

/// The known word that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(limits::NAME_LENGTH).collect::<String>().to_lowercase();
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let edits = strsim::osa_distance(&word, &candidate);
        let begins =
            word.len().min(candidate.len()) >= 3 && (candidate.starts_with(&word) || word.starts_with(&candidate));
        (begins || edits <= word.len().div_ceil(3).min(word.len().saturating_sub(1))).then_some(edits)
    };
    known.into_iter().filter_map(|known| Some((distance(known)?, known))).min_by_key(|pair| pair.0).map(|pair| pair.1)
}

/// The remedy for an unknown word: the likely one, or else the choices.
pub fn suggestion(word: &str, known: &[&str]) -> String {
    const SHOWN: usize = 30;
    match nearest(word, known.iter().copied()) {
        Some(likely) => format!("did you mean `{likely}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None if known.len() > SHOWN => format!("the choices are {}, …", known[..SHOWN].join(", ")),
        None => format!("the choices are {}", known.join(", ")),
    }
}
