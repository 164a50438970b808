//! `checkpoint.h5`: all that a restart needs, on any number of ranks.
//!
//! `contents` is JSON that names the rest: runs of the array `numbers`, and the arrays `fields/0`, `fields/1`, …, which
//! have a row for each cell in the input's order. `checksum` covers them all.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::draft::{Draft, sync};
use super::names::{CHECKPOINT, FORMAT};
use super::ownership;
use crate::error::{Error, Result};
use crate::formats::hdf5::{Reader, Writer, lay_out};
use crate::output::Folder;
use crate::parallel::{Comm, Slabs};

/// The state of a run between two steps.
#[derive(Debug, PartialEq)]
pub struct Checkpoint {
    /// Of the mesh; the same on any number of ranks.
    pub fingerprint: u64,
    pub total_cells: u64,
    /// The same on every rank.
    pub numbers: BTreeMap<String, Vec<f64>>,
    /// This rank's slab, with equally many values for each cell.
    pub fields: BTreeMap<String, Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    fingerprint: u64,
    cells: u64,
    /// Names and lengths.
    numbers: Vec<(String, u64)>,
    /// Names and values a cell.
    fields: Vec<(String, u64)>,
}

/// A sum over words and their places, so that it does not depend on how ranks share them. A term has 24 bits, which
/// leaves room for 2⁴⁰ of them.
fn checksum(first_place: u64, words: impl IntoIterator<Item = u64>) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let term = |(place, word): (u64, u64)| {
        let mixed = (word ^ place.wrapping_mul(ODD)).wrapping_mul(ODD);
        (mixed ^ (mixed >> 32)).wrapping_mul(ODD) >> 40
    };
    (first_place..).zip(words).map(term).sum()
}

fn checksum_of_numbers(first_place: u64, values: &[f64]) -> u64 {
    checksum(first_place, values.iter().map(|value| value.to_bits()))
}

fn checksum_of_replicated(contents: &[u8], numbers: &[f64]) -> u64 {
    checksum(0, contents.iter().map(|&byte| byte.into())) + checksum_of_numbers(0, numbers)
}

impl Checkpoint {
    /// Collective. Replaces the folder's checkpoint, once this one and all results before it are on the disk.
    pub fn write(&self, comm: &Comm, folder: &Folder) -> Result<()> {
        let draft = Draft::shared(comm, &folder.path(CHECKPOINT));
        let written = self.write_draft(comm, draft.path()).and_then(|()| folder.make_durable(draft.path()));
        folder.on_root(|| draft.publish(written).and_then(|()| sync(folder.directory())))
    }

    /// Collective. As [`write`](Self::write), at the end of a finished run: it waits for the disk only if it replaces
    /// a checkpoint, which a power cut must not take.
    pub fn write_last(&self, comm: &Comm, folder: &Folder) -> Result<()> {
        let path = folder.path(CHECKPOINT);
        if comm.any(comm.is_root() && path.exists()) {
            return self.write(comm, folder);
        }
        self.write_to(comm, &path, false)
    }

    /// Collective. Replaces the file at `path`. If it `must_last`, it waits for the disk.
    pub fn write_to(&self, comm: &Comm, path: &Path, must_last: bool) -> Result<()> {
        let draft = Draft::shared(comm, path);
        let lasting = || if must_last { comm.agree(sync(draft.path())) } else { Ok(()) };
        let written = self.write_draft(comm, draft.path()).and_then(|()| lasting());
        comm.on_root(|| draft.publish(written)).map(drop)
    }

    fn write_draft(&self, comm: &Comm, path: &Path) -> Result<()> {
        let (cells, slabs) = (self.total_cells, Slabs::new(comm, self.total_cells));
        let (mut fields, mut sum) = (Vec::new(), 0);
        for (name, values) in &self.fields {
            let width = comm.sum(values.len() as u64) / cells;
            assert_eq!(values.len() as u64, width * slabs.count() as u64, "{name} is this rank's slab");
            sum += checksum_of_numbers(width * slabs.mine().start, values);
            fields.push((name.clone(), width));
        }
        let lengths = self.numbers.iter().map(|(name, values)| (name.clone(), values.len() as u64)).collect();
        let contents = Contents { fingerprint: self.fingerprint, cells, numbers: lengths, fields };
        let (mut text, mut numbers) = (Vec::new(), Vec::new());
        if comm.is_root() {
            text = serde_json::to_vec(&contents).expect("all keys are strings");
            numbers.extend(self.numbers.values().flatten());
        }
        let sum = comm.sum(sum + checksum_of_replicated(&text, &numbers));

        comm.on_root(|| {
            let values = numbers.len() as u64 + cells * contents.fields.iter().map(|(_, width)| width).sum::<u64>();
            lay_out(path, contents.fields.len() as u64 + 4, text.len() as u64 + 8 * values, |file| {
                ownership::mark(file)?;
                file.integer_attribute("/", "checksum", &[sum as i64])?;
                file.array::<u8>("contents", &[text.len() as u64])?;
                file.array::<f64>("numbers", &[numbers.len() as u64])?;
                let mut fields = contents.fields.iter().enumerate();
                fields.try_for_each(|(i, (_, width))| file.array::<f64>(&format!("fields/{i}"), &[cells, *width]))
            })
        })?;
        let writer = Writer::open(comm, path)?;
        writer.write("contents", 0, &text)?;
        writer.write("numbers", 0, &numbers)?;
        for (i, values) in self.fields.values().enumerate() {
            writer.write(&format!("fields/{i}"), 0, values)?;
        }
        writer.close()
    }

    /// Collective. The folder's checkpoint, if it has one. One of another mesh or a newer format, or a damaged one,
    /// is refused.
    pub fn read(comm: &Comm, folder: &Folder, fingerprint: u64, total_cells: u64) -> Result<Option<Self>> {
        Self::read_from(comm, &folder.path(CHECKPOINT), fingerprint, total_cells)
    }

    /// Collective. The same for the file at `path`.
    pub fn read_from(comm: &Comm, path: &Path, fingerprint: u64, total_cells: u64) -> Result<Option<Self>> {
        if !comm.any(comm.is_root() && path.exists()) {
            return Ok(None);
        }
        let refuse = |why: String| Error::input(format!("cannot restart from {}: {why}", path.display()));
        let damaged = |why: &str| {
            let why = why.trim_start_matches(&format!("{}: ", path.display()));
            refuse(format!("it is damaged: {why}. Restore it, or start afresh with --overwrite instead of --restart"))
        };
        let unreadable = |error: Error| damaged(&error.to_string());
        let file = comm.agree(Reader::open(path).map_err(unreadable))?;
        let (contents, numbers, mut sum) = comm.agree(match file.integer_attribute("/", "format") {
            Some(FORMAT) => read_replicated(&file).map_err(unreadable),
            Some(format) if format > FORMAT => Err(refuse(format!(
                "it has format {format}, and this version reads up to format {FORMAT}. Use the newer version that wrote it"
            ))),
            _ => Err(damaged("it has no format version")),
        })?;
        if (contents.fingerprint, contents.cells) != (fingerprint, total_cells) {
            let difference = match contents.cells {
                cells if cells == total_cells => "as many cells, but other points or another order".into(),
                cells => format!("{cells} cells, where the case has {total_cells}"),
            };
            return Err(refuse(format!(
                "it is of another mesh, with {difference}. Restore the mesh, or start afresh in another folder"
            )));
        }

        let mine = Slabs::new(comm, total_cells).mine();
        sum *= u64::from(comm.is_root());
        let fields = contents.fields.into_iter().enumerate().map(|(i, (name, width))| {
            let run = mine.start.saturating_mul(width)..mine.end.saturating_mul(width);
            let values = file.array(&format!("fields/{i}"))?.values(run.clone())?;
            sum += checksum_of_numbers(run.start, &values);
            Ok((name, values))
        });
        let fields = comm.agree(fields.collect::<Result<_>>().map_err(unreadable))?;
        if Some(comm.sum(sum) as i64) != file.integer_attribute("/", "checksum") {
            return Err(damaged("its checksum is wrong"));
        }
        let mut rest = numbers.into_iter();
        let take = |(name, length): (String, u64)| (name, rest.by_ref().take(length as usize).collect());
        let numbers = contents.numbers.into_iter().map(take).collect();
        Ok(Some(Self { fingerprint, total_cells, numbers, fields }))
    }
}

/// What every rank needs, and its checksum.
fn read_replicated(file: &Reader) -> Result<(Contents, Vec<f64>, u64)> {
    let (text, numbers) = (file.array("contents")?, file.array("numbers")?);
    let (text, numbers) = (text.values::<u8>(0..text.count())?, numbers.values::<f64>(0..numbers.count())?);
    let contents = serde_json::from_slice(&text).map_err(|error| Error::input(format!("its contents: {error}")))?;
    let sum = checksum_of_replicated(&text, &numbers);
    Ok((contents, numbers, sum))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    fn example(comm: &Comm) -> Checkpoint {
        let mine = Slabs::new(comm, 4).mine();
        Checkpoint {
            fingerprint: u64::MAX - 1,
            total_cells: 4,
            numbers: [("a/b".into(), vec![0.1, f64::INFINITY]), ("none".into(), vec![]), ("t".into(), vec![3.0])]
                .into(),
            fields: [
                ("empty".into(), vec![]),
                ("pairs".into(), (2 * mine.start..2 * mine.end).map(|i| 1234.5 + i as f64).collect()),
            ]
            .into(),
        }
    }

    #[test]
    fn a_checkpoint_returns_on_other_ranks_and_a_wrong_one_is_refused() {
        on_ranks(&[3], |world| {
            let scratch = tempfile::tempdir().unwrap();
            let directory = std::path::PathBuf::from(world.broadcast_text(0, scratch.path().to_str().unwrap()));
            let folder = Folder::open(world, &directory, false, false, &[]).unwrap();
            assert_eq!(Checkpoint::read(world, &folder, 0, 4), Ok(None));
            example(world).write(world, &folder).unwrap();

            let pair = world.split((world.rank() == 2).into());
            assert_eq!(Checkpoint::read(&pair, &folder, u64::MAX - 1, 4), Ok(Some(example(&pair))));
            let refusal = |fingerprint| Checkpoint::read(world, &folder, fingerprint, 4).unwrap_err().to_string();
            assert!(refusal(7).contains("another mesh"));
            if world.is_root() {
                let mut bytes = std::fs::read(folder.path(CHECKPOINT)).unwrap();
                let at = memchr::memmem::find(&bytes, &1239.5_f64.to_le_bytes()).unwrap();
                bytes[at] ^= 1;
                std::fs::write(folder.path(CHECKPOINT), bytes).unwrap();
            }
            assert!(refusal(u64::MAX - 1).contains("checksum"));
        });
    }
}
