//! The header of GSLIB's and Geo-EAS's tables: a title, the number of variables, and a line for each one's name.

use super::cell::{comment, is_missing, is_value, parse_number};

pub struct Gslib {
    pub names: Vec<String>,
    /// The number of lines before the first row.
    pub length: usize,
    /// The cells along x, y and z, if they follow the number of variables.
    pub grid: Option<[u64; 3]>,
}

impl Gslib {
    /// `lines` are the file's first that are not blank.
    pub fn read(lines: &[&str]) -> Option<Self> {
        let after_title = |title: usize| {
            let mut numbers = lines.get(title)?.split_whitespace();
            let count: usize = numbers.next()?.parse().ok().filter(|count| (1..lines.len()).contains(count))?;
            let length = title + 1 + count;
            let (names, row) = (lines.get(title + 1..length)?, lines.get(length)?);
            let is_name = |line: &&str| {
                comment(line).is_none()
                    && line
                        .split([' ', '\t', ','])
                        .find(|word| !word.is_empty())
                        .is_some_and(|word| word.contains(char::is_alphabetic) && !is_value(word) && !is_missing(word))
            };
            let is_row = row.split_whitespace().count() == count
                && row.split_whitespace().all(|word| parse_number(word.as_bytes()).is_some());
            let grid = numbers.take(3).map_while(|size| size.parse().ok()).collect::<Vec<u64>>().try_into().ok();
            let is_header = is_row && names.iter().all(is_name);
            is_header.then(|| Self { names: names.iter().map(|name| name.trim().into()).collect(), length, grid })
        };
        after_title(1).or_else(|| after_title(0))
    }
}
