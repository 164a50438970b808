//! Files that appear only when they are whole: each is written under a hidden name, and renamed into place.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::ownership::entries;
use crate::error::{Error, Result};
use crate::formats::hdf5::cannot_write;

/// Ends the name of a file that is not whole yet.
const DRAFT: &str = ".mfmfe-par.part";

/// Removes what a killed job left half written.
pub fn remove_drafts(directory: &Path) {
    for draft in entries(directory).filter(|name| name.ends_with(DRAFT)) {
        fs::remove_file(directory.join(draft)).ok();
    }
}

/// The name under which `path` is written until it is whole.
pub fn draft_of(path: &Path) -> PathBuf {
    path.with_file_name(format!(".{}{DRAFT}", path.file_name().unwrap_or_default().display()))
}

/// Renames the draft of `path` into place if it was `written`, and removes it if not.
pub fn publish(path: &Path, written: Result<()>) -> Result<()> {
    let draft = draft_of(path);
    written.and_then(|()| fs::rename(&draft, path).map_err(|error| cannot_write(path, error))).map_err(|error| {
        fs::remove_file(&draft).ok();
        Error::run(error.to_string().replace(&draft.display().to_string(), &path.display().to_string()))
    })
}

/// Writes a file so that a reader, or a kill, finds the old contents or the new.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    publish(path, fs::write(draft_of(path), bytes).map_err(|error| cannot_write(path, error)))
}

/// Waits until a file, or a directory's list of names, is on the disk.
pub fn sync(path: &Path) -> Result<()> {
    match File::open(path).and_then(|file| file.sync_all()) {
        Err(error) if !matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => {
            Err(cannot_write(path, error))
        }
        _ => Ok(()),
    }
}
