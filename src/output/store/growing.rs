//! A table of text that grows at its end during a run.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::draft::Draft;
use crate::error::Result;
use crate::formats::hdf5::cannot_write;

/// The shortest text that reads back as the same number.
pub fn format_number(value: f64) -> String {
    let is_count = value.fract() == 0.0 && value.abs() < 1e15;
    if is_count { (value as i64).to_string() } else { format!("{value:?}") }
}

/// It stays readable through this even if its name is removed.
pub struct GrowingFile {
    file: File,
    path: PathBuf,
    length: u64,
}

impl GrowingFile {
    /// Keeps the first `length` bytes.
    pub fn open(path: &Path, length: u64) -> Result<Self> {
        let file = OpenOptions::new().read(true).write(true).open(path);
        let file =
            file.and_then(|file| file.set_len(length).map(|()| file)).map_err(|error| cannot_write(path, error))?;
        Ok(Self { file, path: path.into(), length })
    }

    /// Writes the file anew, with `header` in place of its first `skipped` bytes.
    pub fn rewrite(&mut self, header: &[u8], skipped: u64) -> Result<()> {
        let draft = Draft::new(&self.path);
        let copy = || {
            (&self.file).seek(SeekFrom::Start(skipped))?;
            io::copy(&mut header.chain(&self.file), &mut File::create(draft.path())?)
        };
        draft.publish(copy().map(drop).map_err(|error| cannot_write(&self.path, error)))?;
        *self = Self::open(&self.path, self.length - skipped + header.len() as u64)?;
        Ok(())
    }

    /// Puts the file back if it was removed. One that was changed may hold a user's work, and is an error.
    pub fn keep_in_place(&mut self) -> Result<()> {
        let ours = self.file.metadata().map_err(|error| cannot_write(&self.path, error))?;
        match std::fs::metadata(&self.path) {
            Ok(named) if named.ino() == ours.ino() && ours.len() == self.length => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::NotFound && ours.len() == self.length => self.rewrite(&[], 0),
            _ => Err(cannot_write(&self.path, "another program has changed it during the run. Go on with --restart")),
        }
    }

    /// Adds some lines, whole or not at all.
    pub fn append(&mut self, lines: &[u8]) -> Result<()> {
        self.keep_in_place()?;
        self.file.write_all_at(lines, self.length).map_err(|error| {
            self.file.set_len(self.length).ok();
            cannot_write(&self.path, error)
        })?;
        self.length += lines.len() as u64;
        Ok(())
    }
}
