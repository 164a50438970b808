//! One job at a time in a folder.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::draft::remove_drafts;
use crate::error::{Error, Result};

const LOCK: &str = ".mfmfe-par.lock";
/// Bytes that the lock file holds, to give up for the summary when the disk is full.
const BALLAST: usize = 16 << 10;
/// Tenths of a second to wait for the lock: the ranks of a killed job can outlive their launcher for a moment.
const LOCK_WAITS: u32 = 25;

/// Dropping it unlocks the folder, and removes the folders that were made for nothing.
pub struct Lock {
    made: Vec<PathBuf>,
    held: Option<(PathBuf, File)>,
}

impl Lock {
    /// Makes and locks the folder.
    pub fn take(directory: &Path) -> Result<Self> {
        let missing = directory.ancestors().take_while(|path| !path.as_os_str().is_empty() && !path.exists());
        let mut taken = Self { made: missing.map(PathBuf::from).collect(), held: None };
        if directory.exists() && !directory.is_dir() {
            return Err(Error::input(format!("{} is a file. Name a folder with -o", directory.display())));
        }
        fs::create_dir_all(directory).map_err(|error| unwritable(directory, error))?;
        let (_, file) = taken.held.insert((directory.join(LOCK), lock(directory)?));
        remove_drafts(directory);
        // Best effort: on a disk that is already full, clearing the old results may still make room.
        file.write_all(&[b' '; BALLAST]).ok();
        Ok(taken)
    }

    /// Frees a little disk space, once.
    pub fn drop_ballast(&self) {
        if let Some((_, file)) = &self.held {
            file.set_len(0).ok();
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((path, _)) = &self.held {
            fs::remove_file(path).ok();
        }
        self.held = None;
        self.made.iter().try_for_each(fs::remove_dir).ok();
    }
}

fn unwritable(directory: &Path, error: io::Error) -> Error {
    Error::run(format!("cannot write the output folder {}: {error}. Choose another with -o", directory.display()))
}

/// Takes the folder's lock, which the system releases when the process ends.
fn lock(directory: &Path) -> Result<File> {
    let path = directory.join(LOCK);
    for _ in 0..LOCK_WAITS {
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(|error| unwritable(directory, error))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {}
            // Some cluster file systems have no locks.
            Err(TryLockError::Error(_)) => return Ok(file),
            // The last holder may have removed the file since we opened it.
            Ok(()) => {
                if fs::metadata(&path).is_ok_and(|named| file.metadata().is_ok_and(|held| held.ino() == named.ino())) {
                    return Ok(file);
                }
            }
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Err(Error::input(format!(
        "another job is writing to {}, and has locked it. Wait for it to end, or choose another output folder with -o",
        directory.display()
    )))
}
