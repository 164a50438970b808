//! `history.csv`: one row of numbers a step.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use super::draft::replace;
use super::growing::{GrowingFile, format_number};
use super::names::HISTORY;
use super::spreadsheet;
use crate::error::{Error, Result};
use crate::output::Folder;
use crate::parallel::Comm;

/// The history of a run, open for more rows.
pub struct History {
    comm: Comm,
    width: usize,
    rows: u64,
    /// On the root only.
    file: Option<GrowingFile>,
}

impl History {
    /// Collective. The columns start with `step`, `time`, `dt`, `newton_iterations` and `linear_iterations`.
    pub fn create(comm: &Comm, folder: &Folder, columns: Vec<String>) -> Result<Self> {
        folder.on_root(|| replace(&folder.path(HISTORY), &format_header(&columns)))?;
        Self::resume(comm, folder, columns, 0)
    }

    /// Collective. Whether the folder has one.
    pub fn exists(comm: &Comm, folder: &Folder) -> bool {
        comm.any(comm.is_root() && folder.path(HISTORY).exists())
    }

    /// Collective. Refuses as [`Self::resume`] would, and changes nothing.
    pub fn check(comm: &Comm, folder: &Folder, columns: &[String], rows_kept: u64) -> Result<()> {
        comm.on_root(|| length_of_rows(&folder.path(HISTORY), columns, rows_kept)).map(drop)
    }

    /// Collective. Keeps the first `rows_kept` rows of an earlier run with the same columns.
    pub fn resume(comm: &Comm, folder: &Folder, columns: Vec<String>, rows_kept: u64) -> Result<Self> {
        let path = folder.path(HISTORY);
        let file = comm.on_root(|| {
            let mut file = GrowingFile::open(&path, length_of_rows(&path, &columns, rows_kept)?)?;
            let header = Header::read(&path)?;
            // Version 0.1 wrote some names as formulas.
            if !header.entries.iter().cloned().eq(columns.iter().map(|name| spreadsheet::as_text(name))) {
                file.rewrite(&format_header(&columns), header.length)?;
            }
            Ok(file)
        })?;
        Ok(Self { comm: comm.clone(), width: columns.len(), rows: rows_kept, file })
    }

    /// How many rows it has.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Collective. After it, the folder has the file with all its rows.
    pub fn settle(&mut self) -> Result<()> {
        self.comm.agree(self.file.as_mut().map_or(Ok(()), GrowingFile::keep_in_place))
    }

    /// Collective. Adds the root's row, whole or not at all.
    pub fn append(&mut self, row: &[f64]) -> Result<()> {
        self.comm.agree(self.file.as_mut().map_or(Ok(()), |file| {
            assert_eq!(row.len(), self.width);
            file.append(format_row(row).as_bytes())
        }))?;
        self.rows += 1;
        Ok(())
    }
}

fn format_header(columns: &[String]) -> Vec<u8> {
    let mut header = csv::Writer::from_writer(Vec::new());
    let written = header.write_record(columns.iter().map(|name| spreadsheet::as_text(name)));
    written.ok().and_then(|()| header.into_inner().ok()).expect("writing to memory succeeds")
}

fn format_row(row: &[f64]) -> String {
    row.iter().copied().map(format_number).collect::<Vec<_>>().join(",") + "\n"
}

/// The first line of a history.
struct Header {
    entries: Vec<String>,
    /// In bytes.
    length: u64,
    /// The file, from its first row on.
    rows: BufReader<File>,
}

impl Header {
    fn read(path: &Path) -> Result<Self> {
        let refuse = |error: io::Error| Error::input(format!("cannot read {}: {error}", path.display()));
        let mut file = BufReader::new(File::open(path).map_err(refuse)?);
        // A line break within quotes is part of a name.
        let mut line = String::new();
        while file.read_line(&mut line).map_err(refuse)? > 0 && line.matches('"').count() % 2 == 1 {}
        let mut entries = csv::Reader::from_reader(line.as_bytes());
        let entries = entries.headers().map(|entries| entries.iter().map(String::from).collect()).unwrap_or_default();
        Ok(Self { entries, length: line.len() as u64, rows: file })
    }

    fn names(&self) -> Vec<String> {
        self.entries.iter().map(|entry| spreadsheet::name_in(entry).into()).collect()
    }
}

/// The bytes that the header and the first `rows` rows take.
fn length_of_rows(path: &Path, columns: &[String], rows: u64) -> Result<u64> {
    let refuse = |why: String| Error::input(format!("cannot go on with {}: {why}", path.display()));
    let header = Header::read(path)?;
    let found = header.names();
    let Header { entries, mut length, rows: mut file } = header;
    if found != columns && entries != columns {
        let only = |these: &[String], those: &[String]| these.iter().find(|name| !those.contains(name)).cloned();
        let difference = match (only(columns, &found), only(&found, columns)) {
            (Some(new), _) => format!("it has no column \"{new}\""),
            (_, Some(gone)) => format!("the case no longer gives its column \"{gone}\""),
            _ => "its columns are in another order".into(),
        };
        return Err(refuse(format!(
            "{difference}. A restart needs the same named boundaries, sources, wells, probes and zones; for others, start \
             afresh in another folder"
        )));
    }
    let mut line = Vec::new();
    for row in 0..rows {
        line.clear();
        length += file.read_until(b'\n', &mut line).map_err(|error| refuse(error.to_string()))? as u64;
        if !line.ends_with(b"\n") {
            return Err(refuse(format!(
                "it has {row} rows, and had {rows} at the checkpoint. Restore it, or remove it to begin a new one"
            )));
        }
    }
    Ok(length)
}

/// A history that was read back.
#[derive(Default)]
pub struct Table {
    pub columns: Vec<(String, Vec<f64>)>,
    /// Each name's place in `columns`.
    places: HashMap<String, usize>,
}

impl Table {
    /// Reads the history of a result folder, less a last row that a kill cut short.
    pub fn read(directory: &Path) -> Result<Self> {
        let path = directory.join(HISTORY);
        let header = Header::read(&path)?;
        let mut columns: Vec<_> = header.names().into_iter().map(|name| (name, Vec::new())).collect();
        let mut file = header.rows;
        let mut line = String::new();
        for row in 1.. {
            let refuse = |why: String| Error::input(format!("{}, row {row}: {why}", path.display()));
            line.clear();
            file.read_line(&mut line).map_err(|error| refuse(error.to_string()))?;
            if !line.ends_with('\n') {
                break;
            }
            if line.split(',').count() != columns.len() {
                return Err(refuse(format!("it does not have the header's {} columns", columns.len())));
            }
            for (text, (name, values)) in line.split(',').map(str::trim).zip(&mut columns) {
                values.push(text.parse().map_err(|_| refuse(format!("\"{text}\" in \"{name}\" is not a number")))?);
            }
        }
        Ok(Self::of(columns))
    }

    pub fn of(columns: Vec<(String, Vec<f64>)>) -> Self {
        let places = columns.iter().enumerate().map(|(place, (name, _))| (name.clone(), place)).collect();
        Self { columns, places }
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |(_, values)| values.len())
    }

    /// The column `<name>.<quantity>`. A sum of flows, such as `storage_rate`, counts unless an item has its name.
    pub fn of_item(&self, name: &str, quantity: &str) -> Option<&[f64]> {
        let own = |quantity: &str| self.column(&format!("{name}.{quantity}"));
        let may_be_sum = matches!(name, "storage" | "unnamed") && own("pressure").is_none();
        own(quantity).or_else(|| self.column(&format!("{name}_{quantity}")).filter(|_| may_be_sum))
    }

    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.places.get(name).map(|&place| &self.columns[place].1[..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn a_resumed_history_loses_later_and_torn_rows_and_keeps_every_bit() {
        on_ranks(&[1], |comm| {
            let directory = tempfile::tempdir().unwrap();
            let folder = Folder::open(comm, directory.path(), false, false, &[]).unwrap();
            let columns = vec!["step".to_owned(), "a \"b\",\nc.rate".to_owned()];
            let mut random = fastrand::Rng::with_seed(1);
            let values: Vec<f64> = (0..200).map(|_| f64::from_bits(random.u64(..) >> 2) * -3.0).collect();
            let mut history = History::create(comm, &folder, columns.clone()).unwrap();
            (0..200).for_each(|step| history.append(&[step as f64, values[step]]).unwrap());
            let file = File::options().write(true).open(folder.path(HISTORY)).unwrap();
            file.set_len(file.metadata().unwrap().len() - 3).unwrap();
            assert_eq!(Table::read(directory.path()).unwrap().rows(), 199);
            assert!(History::resume(comm, &folder, columns.clone(), 200).is_err());
            let other = History::resume(comm, &folder, vec!["step".into(), "P1.rate".into()], 1);
            assert!(other.err().unwrap().to_string().contains("P1.rate"));

            History::resume(comm, &folder, columns.clone(), 150).unwrap().append(&[150.0, values[150]]).unwrap();
            assert_eq!(Table::read(directory.path()).unwrap().column(&columns[1]).unwrap(), &values[..151]);
            assert_eq!(format_row(&[12.0, -0.0, 0.1, 1e-9, 2e30]), "12,0,0.1,1e-9,2e30\n");
        });
    }
}
