//! The sub-folder `members`: what an ensemble has done so far, so that a kill loses only the members in hand.
//!
//! Each group of each job has a *part*: a [journal](super::journal) and a *tally*, which is a checkpoint of the group's
//! sums of fields. The tally is replaced after each member, and says how much of the journal it covers. A member counts
//! from then on. At the start and at the end of a job, all tallies are merged into that of the part [`ALL`].

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::journal::{self, Entry};
use crate::error::{Error, Result};
use crate::formats::hdf5::cannot_write;
use crate::output::store::draft::{remove_drafts, replace, sync};
use crate::output::store::names::{FORMAT, PARTS, PLAN, PROGRAM};
use crate::output::store::ownership::entries;

pub const ALL: &str = "all";
const JOURNAL: &str = ".rows";
const TALLY: &str = ".h5";
const TICKETS: &str = ".taken";

/// What makes the members what they are. All jobs of an ensemble must have the same, but for their number.
#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    program: String,
    format: i64,
    pub members: u64,
    pub seed: u64,
    /// The number of the first member.
    pub first: u64,
    /// That of the member on whose cells the maps are.
    pub reference: u64,
    pub case: String,
}

impl Plan {
    pub fn new(members: u64, seed: u64, [first, reference]: [u64; 2], case: String) -> Self {
        Self { program: PROGRAM.into(), format: FORMAT, members, seed, first, reference, case }
    }
}

pub struct Parts {
    /// The ensemble's folder.
    folder: PathBuf,
}

impl Parts {
    pub fn of(folder: &Path) -> Self {
        Self { folder: folder.into() }
    }

    pub fn directory(&self) -> PathBuf {
        self.folder.join(PARTS)
    }

    pub fn journal(&self, part: &str) -> PathBuf {
        self.directory().join(format!("{part}{JOURNAL}"))
    }

    pub fn tally(&self, part: &str) -> PathBuf {
        self.directory().join(format!("{part}{TALLY}"))
    }

    pub fn tickets(&self, job: &str) -> PathBuf {
        self.directory().join(format!("{job}{TICKETS}"))
    }

    /// The parts that have a journal.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> =
            entries(&self.directory()).filter_map(|name| name.strip_suffix(JOURNAL).map(String::from)).collect();
        names.sort();
        names
    }

    /// `None` if the folder has no ensemble.
    pub fn plan(&self) -> Result<Option<Plan>> {
        let path = self.folder.join(PLAN);
        let refuse = |why: String| Error::input(format!("cannot restart from {}: {why}", path.display()));
        let read = || serde_json::from_slice::<Plan>(&fs::read(&path)?).map_err(std::io::Error::from);
        match path.exists().then(read).transpose() {
            Ok(Some(Plan { format, .. })) if format > FORMAT => Err(refuse(format!(
                "it has format {format}, and this version reads up to format {FORMAT}. Use the newer version that wrote it"
            ))),
            plan => plan.map_err(|error| refuse(format!("{error}. Restore it, or start afresh with --overwrite"))),
        }
    }

    pub fn write_plan(&self, plan: &Plan) -> Result<()> {
        fs::create_dir_all(self.directory()).map_err(|error| cannot_write(&self.directory(), error))?;
        let text = serde_json::to_string_pretty(plan).expect("all keys are strings") + "\n";
        replace(&self.folder.join(PLAN), text.as_bytes()).and_then(|()| sync(&self.folder.join(PLAN)))
    }

    /// Makes the empty journals and the tickets of a job.
    pub fn begin(&self, job: &str, parts: &[String]) -> Result<()> {
        fs::create_dir(self.tickets(job)).map_err(|error| cannot_write(&self.tickets(job), error))?;
        parts
            .iter()
            .map(|part| self.journal(part))
            .try_for_each(|path| fs::File::create(&path).map(drop).map_err(|error| cannot_write(&path, error)))
    }

    /// Removes all that the merged tally makes needless. It covers these `lengths` of the journals.
    pub fn keep_only(&self, lengths: &BTreeMap<String, u64>) -> Result<()> {
        remove_drafts(&self.directory());
        entries(&self.directory()).try_for_each(|name| {
            let path = self.directory().join(&name);
            let removed = match name.strip_suffix(JOURNAL).map(|part| lengths.get(part)) {
                Some(Some(&length)) if fs::metadata(&path).is_ok_and(|file| file.len() > length) => {
                    fs::File::options().write(true).open(&path).and_then(|file| file.set_len(length))
                }
                Some(None) => fs::remove_file(&path),
                None if name.ends_with(TALLY) && path != self.tally(ALL) => fs::remove_file(&path),
                None if name.ends_with(TICKETS) => fs::remove_dir_all(&path),
                _ => Ok(()),
            };
            removed.map_err(|error| cannot_write(&path, error))
        })
    }

    /// Removes an earlier ensemble, if there is one.
    pub fn clear(&self) -> Result<()> {
        let remove = |path: PathBuf| match fs::remove_file(&path) {
            Err(error) if path.exists() => Err(cannot_write(&path, error)),
            _ => Ok(()),
        };
        if self.folder.join(PLAN).exists() {
            remove(self.tally(ALL))?;
            self.keep_only(&BTreeMap::new())?;
            remove(self.folder.join(PLAN))?;
            fs::remove_dir(self.directory()).ok();
        }
        Ok(())
    }

    /// The members in the journals of these parts, by number. One that failed in one job may have finished in a later one.
    pub fn members<'a>(&self, parts: impl IntoIterator<Item = &'a String>) -> Vec<Entry> {
        let mut members = BTreeMap::<u64, Entry>::new();
        for entry in parts.into_iter().flat_map(|part| journal::entries(&self.journal(part))) {
            if members.get(&entry.outcome.member).is_none_or(|earlier| !earlier.outcome.has_finished()) {
                members.insert(entry.outcome.member, entry);
            }
        }
        members.into_values().collect()
    }
}
