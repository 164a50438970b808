//! `members/<part>.rows`: the members that one group has run in one job, each as a record at the end of the file.
//!
//! A record is a [`Header`], its texts as a JSON list, and then numbers: the parameters, the last row of the history, and
//! its row at each of the ensemble's times. All are little-endian, with 64 bits.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result};
use crate::formats::hdf5::cannot_write;

const MARK: [u8; 8] = *b"mfmfe-m1";

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Header {
    mark: [u8; 8],
    member: u64,
    text_bytes: u64,
    parameters: u64,
    /// Both are 0 for a member that failed.
    columns: u64,
    times: u64,
}

/// How a member ended.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub member: u64,
    pub parameters: Vec<f64>,
    /// It is empty if the member failed.
    pub last_row: Vec<f64>,
    /// Its warnings, or why it failed.
    pub messages: Vec<String>,
}

impl Outcome {
    pub fn has_finished(&self) -> bool {
        !self.last_row.is_empty()
    }
}

/// A member in a journal. Its rows stay on the disk.
pub struct Entry {
    pub outcome: Outcome,
    pub path: PathBuf,
    /// Where its rows start.
    rows: u64,
}

impl Entry {
    /// Its rows at some of the ensemble's times, one after another.
    pub fn rows(&self, times: std::ops::Range<usize>) -> Result<Vec<f64>> {
        let columns = self.outcome.last_row.len();
        let start = self.rows + (8 * times.start * columns) as u64;
        let rows = File::open(&self.path).and_then(|file| read(&file, start, (times.len() * columns) as u64));
        rows.map_err(|error| Error::run(format!("cannot read {}: {error}", self.path.display())))
    }
}

fn read<T: Pod>(file: &File, start: u64, count: u64) -> io::Result<Vec<T>> {
    let mut values = bytemuck::zeroed_vec(count as usize);
    file.read_exact_at(bytemuck::cast_slice_mut(&mut values), start).map(|()| values)
}

/// Adds a member with its `rows`, and returns the journal's length.
pub fn append(path: &Path, outcome: &Outcome, rows: &[f64]) -> Result<u64> {
    let Outcome { member, parameters, last_row, messages } = outcome;
    let text = serde_json::to_vec(messages).expect("they are texts");
    let [text_bytes, count, columns] = [text.len(), parameters.len(), last_row.len()].map(|count| count as u64);
    let times = (rows.len() as u64).checked_div(columns).unwrap_or(0);
    let header = Header { mark: MARK, member: *member, text_bytes, parameters: count, columns, times };
    let numbers = [parameters, last_row, rows].map(bytemuck::cast_slice).concat();
    let record = [bytemuck::bytes_of(&header), &text, &numbers].concat();
    // It is closed each time, after which other nodes see what was written.
    let written = File::options().append(true).open(path).and_then(|mut file| {
        file.write_all(&record)?;
        Ok(file.metadata()?.len())
    });
    written.map_err(|error| cannot_write(path, error))
}

/// The whole record at `start`, and its end.
fn entry_at(file: &File, path: &Path, start: u64, length: u64) -> Option<(Entry, u64)> {
    let header: Header = read(file, start, 1).ok()?[0];
    let Header { member, text_bytes, parameters, columns, times, .. } = Some(header).filter(|own| own.mark == MARK)?;
    let text = start + size_of::<Header>() as u64;
    let numbers = text.checked_add(text_bytes)?;
    let rows = parameters.checked_add(columns)?.checked_mul(8)?.checked_add(numbers)?;
    let end = columns.checked_mul(times)?.checked_mul(8)?.checked_add(rows).filter(|&end| end <= length)?;
    let outcome = Outcome {
        member,
        messages: serde_json::from_slice(&read(file, text, text_bytes).ok()?).ok()?,
        parameters: read(file, numbers, parameters).ok()?,
        last_row: read(file, numbers + 8 * parameters, columns).ok()?,
    };
    Some((Entry { outcome, path: path.into(), rows }, end))
}

/// The records of a journal, up to the first that is not whole.
pub fn entries(path: &Path) -> Vec<Entry> {
    let (mut entries, mut start) = (Vec::new(), 0);
    let Ok(file) = File::open(path) else { return entries };
    let length = file.metadata().map_or(0, |file| file.len());
    while let Some((entry, end)) = entry_at(&file, path, start, length) {
        entries.push(entry);
        start = end;
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_that_is_cut_or_damaged_anywhere_gives_its_whole_records() {
        let folder = tempfile::tempdir().unwrap();
        let (path, rows) = (folder.path().join("a.rows"), [1.0, 2.0, 3.0, 4.0, 5.0, f64::INFINITY]);
        File::create(&path).unwrap();
        let failed = Outcome { member: 7, parameters: vec![0.1], last_row: vec![], messages: vec!["a\n\"b\"".into()] };
        let finished = Outcome { member: 2, last_row: vec![-1.0, 0.5], messages: vec![], ..failed.clone() };
        let ends = [append(&path, &failed, &[]).unwrap(), append(&path, &finished, &rows).unwrap()];
        let whole = entries(&path);
        assert_eq!([&whole[0].outcome, &whole[1].outcome], [&failed, &finished]);
        assert_eq!(whole[1].rows(1..3).unwrap(), rows[2..]);
        let bytes = std::fs::read(&path).unwrap();
        for length in 0..bytes.len() {
            std::fs::write(&path, &bytes[..length]).unwrap();
            assert_eq!(entries(&path).len(), usize::from(length as u64 >= ends[0]));
            let mut damaged = bytes.clone();
            damaged[length] = 0xff;
            std::fs::write(&path, damaged).unwrap();
            assert!((usize::from(length as u64 >= ends[0])..=2).contains(&entries(&path).len()));
        }
    }
}
