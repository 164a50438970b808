//! Files that appear only when they are whole: each is written under a hidden name, and renamed into place.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use super::ownership::entries;
use crate::error::{Error, Result};
use crate::formats::hdf5::cannot_write;
use crate::parallel::Comm;

/// Ends the name of a file that is not whole yet.
const DRAFT: &str = ".mfmfe-par.part";

/// Removes what a killed job left half written.
pub fn remove_drafts(directory: &Path) {
    for draft in entries(directory).filter(|name| name.ends_with(DRAFT)) {
        fs::remove_file(directory.join(draft)).ok();
    }
}

/// The name under which a file is written until it is whole.
///
/// No name is used twice. An NFS client may remember which file a name led to, and a rank would then write its part
/// into the draft that was published before.
pub struct Draft {
    path: PathBuf,
    target: PathBuf,
}

pub fn random_number() -> u64 {
    RandomState::new().hash_one(())
}

impl Draft {
    /// For one process to write.
    pub fn new(target: &Path) -> Self {
        Self::numbered(target, random_number())
    }

    /// Collective. For all ranks to write, and the root to publish.
    pub fn shared(comm: &Comm, target: &Path) -> Self {
        Self::numbered(target, comm.broadcast(0, &[random_number()])[0])
    }

    fn numbered(target: &Path, number: u64) -> Self {
        let name = target.file_name().unwrap_or_default().display();
        Self { path: target.with_file_name(format!(".{name}.{number:016x}{DRAFT}")), target: target.into() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Renames the draft into place if it was `written`, and removes it if not.
    pub fn publish(&self, written: Result<()>) -> Result<()> {
        let Self { path, target } = self;
        written.and_then(|()| fs::rename(path, target).map_err(|error| cannot_write(target, error))).map_err(|error| {
            fs::remove_file(path).ok();
            Error::run(error.to_string().replace(&path.display().to_string(), &target.display().to_string()))
        })
    }
}

/// Writes a file so that a reader, or a kill, finds the old contents or the new.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let draft = Draft::new(path);
    draft.publish(fs::write(draft.path(), bytes).map_err(|error| cannot_write(path, error)))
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
