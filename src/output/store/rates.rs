//! `budget.csv` and `allocation.csv`: tables whose rows have a time, two names and some rates.

use std::io::BufRead;
use std::path::Path;

use super::draft::replace;
use super::growing::{GrowingFile, format_number};
use super::names::{ALLOCATION, BUDGET};
use super::spreadsheet;
use crate::error::{Error, Result};
use crate::output::Folder;
use crate::parallel::Comm;

/// One of the two tables.
#[derive(Clone, Copy)]
pub struct RateTable {
    pub name: &'static str,
    pub header: &'static str,
}

/// A row, less its time.
#[derive(Clone, Debug, PartialEq)]
pub struct Rates<Name> {
    pub names: [Name; 2],
    pub values: Vec<f64>,
}

/// The rows of one time.
#[derive(Debug, PartialEq)]
pub struct RatesAt {
    pub time: f64,
    pub rows: Vec<Rates<String>>,
}

impl RateTable {
    pub const BUDGET: Self = Self { name: BUDGET, header: "time,zone,term,inflow,outflow\n" };
    pub const ALLOCATION: Self = Self { name: ALLOCATION, header: "time,from,to,rate\n" };

    /// The headings of the rates.
    pub fn columns(self) -> impl Iterator<Item = &'static str> {
        self.header.trim_end().split(',').skip(3)
    }

    fn parse(self, line: &[u8], splitter: &mut csv_core::Reader) -> Option<(f64, Rates<String>)> {
        let (mut text, mut ends) = (vec![0; line.len()], vec![0; 3 + self.columns().count()]);
        splitter.reset();
        let (csv_core::ReadRecordResult::Record, _, _, count) = splitter.read_record(line, &mut text, &mut ends) else {
            return None;
        };
        let entry = |at: usize| str::from_utf8(&text[if at == 0 { 0 } else { ends[at - 1] }..ends[at]]).ok();
        let entries: Vec<&str> = (0..count).map(entry).collect::<Option<_>>().filter(|_| count == ends.len())?;
        let values = entries[3..].iter().map(|entry| entry.parse().ok()).collect::<Option<_>>()?;
        Some((
            entries[0].parse().ok()?,
            Rates { names: [1, 2].map(|at| spreadsheet::name_in(entries[at]).into()), values },
        ))
    }

    /// Shows `visit` where each whole line after the header ends, and its row if it is one. No name has a line break.
    fn scan(self, path: &Path, mut visit: impl FnMut(u64, Option<(f64, Rates<String>)>) -> Result<()>) -> Result<()> {
        let refuse = |error: std::io::Error| Error::input(format!("cannot read {}: {error}", path.display()));
        let mut file = std::io::BufReader::new(std::fs::File::open(path).map_err(refuse)?);
        let (mut line, mut splitter) = (Vec::new(), csv_core::Reader::new());
        let mut end = file.skip_until(b'\n').map_err(refuse)? as u64;
        while file.read_until(b'\n', &mut line).map_err(refuse)? > 0 && line.ends_with(b"\n") {
            end += line.len() as u64;
            visit(end, self.parse(&line, &mut splitter))?;
            line.clear();
        }
        Ok(())
    }

    /// Reads it from a result folder, less a last row that a kill cut short. `None` if the folder lacks it.
    pub fn read(self, directory: &Path) -> Result<Option<Vec<RatesAt>>> {
        let (path, mut all, mut number) = (directory.join(self.name), Vec::<RatesAt>::new(), 0);
        if !path.exists() || super::ownership::is_foreign(directory, self.name) {
            return Ok(None);
        }
        self.scan(&path, |_, row| {
            number += 1;
            let why = || format!("{}, row {number}: it does not fit {}", path.display(), self.header.trim_end());
            let (time, row) = row.ok_or_else(|| Error::input(why()))?;
            match all.last_mut().filter(|last| last.time == time) {
                Some(last) => last.rows.push(row),
                None => all.push(RatesAt { time, rows: vec![row] }),
            }
            Ok(())
        })?;
        Ok(Some(all))
    }
}

/// Such a table, open for more rows.
pub struct RateFile {
    comm: Comm,
    /// On the root only.
    file: Option<GrowingFile>,
}

impl RateFile {
    /// Collective. Keeps the rows up to the time `kept` of the folder's table, or begins it if there are none.
    pub fn open(comm: &Comm, folder: &Folder, table: RateTable, kept: f64) -> Result<Self> {
        let path = folder.path(table.name);
        let file = comm.on_root(|| {
            let mut length = None;
            if path.exists() {
                table.scan(&path, |end, row| {
                    length = row.filter(|(time, _)| *time <= kept).map(|_| end).or(length);
                    Ok(())
                })?;
            }
            if length.is_none() {
                replace(&path, table.header.as_bytes())?;
            }
            GrowingFile::open(&path, length.unwrap_or(table.header.len() as u64))
        })?;
        Ok(Self { comm: comm.clone(), file })
    }

    /// Collective. Adds the root's rows, all or none.
    pub fn append<'a>(&mut self, time: f64, rows: impl IntoIterator<Item = Rates<&'a str>>) -> Result<()> {
        self.comm.agree(self.file.as_mut().map_or(Ok(()), |file| {
            let mut lines = csv::Writer::from_writer(Vec::new());
            let written = rows.into_iter().try_for_each(|Rates { names, values }| {
                let start = [format_number(time)].into_iter().chain(names.map(spreadsheet::as_text));
                lines.write_record(start.chain(values.into_iter().map(format_number)))
            });
            file.append(&written.ok().and_then(|()| lines.into_inner().ok()).expect("writing to memory succeeds"))
        }))
    }

    /// Collective. After it, the folder has the file with all its rows.
    pub fn settle(&mut self) -> Result<()> {
        self.comm.agree(self.file.as_mut().map_or(Ok(()), GrowingFile::keep_in_place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn a_table_that_is_cut_anywhere_after_a_checkpoint_goes_on_from_it() {
        on_ranks(&[1], |comm| {
            let directory = tempfile::tempdir().unwrap();
            let folder = Folder::open(comm, directory.path(), false, false, &[]).unwrap();
            let (table, path) = (RateTable::BUDGET, folder.path(BUDGET));
            let rows = |time: f64| {
                [["all", "=a, \"b\""], ["é", "'-"]].map(|names| Rates { names, values: vec![time / 3.0, 0.0] })
            };
            let mut file = RateFile::open(comm, &folder, table, 0.0).unwrap();
            let lengths = [0.0, 0.1, 1234.5].map(|time| {
                file.append(time, rows(time)).unwrap();
                std::fs::read(&path).unwrap().len()
            });
            let (whole, read) = (std::fs::read(&path).unwrap(), table.read(directory.path()).unwrap().unwrap());
            assert_eq!(
                read[1].rows[0],
                Rates { names: ["all", "=a, \"b\""].map(String::from), values: vec![0.1 / 3.0, 0.0] }
            );
            assert_eq!((read.len(), &read[2].rows[1].names[1][..]), (3, "'-"));
            for length in lengths[1]..=lengths[2] {
                std::fs::write(&path, &whole[..length]).unwrap();
                assert_eq!(table.read(directory.path()).unwrap().unwrap()[..2], read[..2]);
                RateFile::open(comm, &folder, table, 0.1).unwrap().append(1234.5, rows(1234.5)).unwrap();
                assert_eq!(std::fs::read(&path).unwrap(), whole);
            }
        });
    }
}
