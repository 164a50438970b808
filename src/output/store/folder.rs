//! A run's output folder: nothing in it is lost that is not ours to lose.

use std::fs;
use std::path::{Path, PathBuf};

use super::draft::{remove_drafts, replace, sync};
use super::ensemble::parts::Parts;
use super::field::{FLUX, LABELS};
use super::lock::Lock;
use super::names::{
    ALLOCATION, BUDGET, CASE, CASE_AS_RUN, CHECKPOINT, DATA, FACE_INDEX, FIT, HISTORY, INDEX, MEMBERS, PARTS, PLAN,
    REPORT, STATISTICS, XDMF,
};
use super::ownership::{CASE_MARK, check_replaceable, entries, in_the_way, is_input, result_files};
use crate::error::{Error, Result};
use crate::formats::hdf5::cannot_write;
use crate::output::{Status, Summary};
use crate::parallel::Comm;

/// What writes into a folder.
#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Run,
    Ensemble,
    Fit,
}

impl Job {
    /// Its files, beside those of a run. The first is what it goes on from.
    fn files(self) -> &'static [&'static str] {
        match self {
            Job::Run => &[CHECKPOINT],
            Job::Ensemble => &[PLAN, MEMBERS, STATISTICS],
            Job::Fit => &[FIT],
        }
    }
}

/// An output folder, locked until this is dropped.
pub struct Folder {
    comm: Comm,
    directory: PathBuf,
    inputs: Vec<PathBuf>,
    job: Job,
    /// On the root only.
    lock: Option<Lock>,
}

impl Folder {
    /// Collective. Makes and locks the folder, and changes no result in it. It is refused if the run would replace one
    /// of its `inputs`, a file that is not ours, or, without `restart` or `overwrite`, an unfinished run's checkpoint.
    pub fn open(comm: &Comm, directory: &Path, restart: bool, overwrite: bool, inputs: &[PathBuf]) -> Result<Self> {
        Self::open_for(Job::Run, comm, directory, restart, overwrite, inputs)
    }

    /// Collective. The same for any kind of job. One kind does not go on from the work of another.
    pub fn open_for(
        job: Job,
        comm: &Comm,
        directory: &Path,
        restart: bool,
        overwrite: bool,
        inputs: &[PathBuf],
    ) -> Result<Self> {
        if directory.to_str().is_none() {
            let name = directory.display();
            return Err(Error::input(format!("HDF5 needs a path in UTF-8, and {name} is not. Choose another with -o")));
        }
        let lock = comm.on_root(|| Lock::take(directory).inspect(|_| remove_drafts(&directory.join(DATA))))?;
        let folder = Self { comm: comm.clone(), directory: directory.into(), inputs: inputs.into(), job, lock };
        folder.on_root(|| folder.check_contents())?;
        folder.on_root(|| if overwrite { Ok(()) } else { folder.check_unfinished(restart) })?;
        Ok(folder)
    }

    /// Refuses a folder where the run would destroy something.
    fn check_contents(&self) -> Result<()> {
        let (directory, results) = (&self.directory, result_files(&self.directory));
        check_replaceable(directory, results.iter().map(String::as_str).chain(self.case_name()), &self.inputs)?;
        if self.path(DATA).exists() && !self.path(DATA).is_dir() {
            return Err(in_the_way(&self.path(DATA), "is not a folder"));
        }
        let is_taken = |path: &Path| path.is_file() || entries(path).any(|name| !name.starts_with('.'));
        if self.job == Job::Ensemble && !self.path(PLAN).exists() && is_taken(&self.path(PARTS)) {
            return Err(in_the_way(&self.path(PARTS), "was not written by mfmfe-par"));
        }
        check_replaceable(directory, self.job.files().iter().copied(), &self.inputs)
    }

    /// Refuses a folder with unfinished work, unless this job goes on with it.
    fn check_unfinished(&self, restart: bool) -> Result<()> {
        let job = self.job;
        let kinds = [
            (Job::Ensemble, "an unfinished ensemble", "`ensemble --restart`"),
            (Job::Fit, "an unfinished fit", "`fit --restart`"),
            (
                Job::Run,
                "the checkpoint of an unfinished run",
                if job == Job::Run { "--restart" } else { "a run with --restart" },
            ),
        ];
        let is_there =
            |kind: Job| if kind == Job::Run { self.path(CHECKPOINT).exists() } else { self.is_ours(kind.files()[0]) };
        match kinds.into_iter().find(|(kind, ..)| is_there(*kind)) {
            Some((kind, what, how)) if !(self.is_finished() || restart && kind == job) => Err(Error::input(format!(
                "{} holds {what}. Go on from it with {how}, discard it with --overwrite, or choose another output \
                 folder with -o",
                self.directory.display()
            ))),
            _ => Ok(()),
        }
    }

    /// Collective. The same for more `inputs`, which were not known when it was opened.
    pub fn add_inputs(&mut self, inputs: Vec<PathBuf>) -> Result<()> {
        self.inputs.extend(inputs);
        self.on_root(|| self.check_contents())
    }

    /// Collective. The same for the files that only some of the solution's `fields` bring.
    pub fn check_room_for(&self, fields: &[&str]) -> Result<()> {
        let of_faces = fields.contains(&FLUX).then_some(FACE_INDEX);
        let of_labels = fields.iter().any(|field| LABELS.contains(field)).then_some(ALLOCATION);
        self.on_root(|| check_replaceable(&self.directory, of_faces.into_iter().chain(of_labels), &self.inputs))
    }

    fn is_finished(&self) -> bool {
        Summary::read(&self.directory).is_ok_and(|summary| summary.status == Status::Finished)
    }

    /// Collective. Records that a job was `stopped` before its case had passed every check. No result changes, so it is
    /// an error if the folder holds those of another run, which would pass for this one's.
    pub fn note_early_stop(&self, stopped: &Summary, restart: bool) -> Result<()> {
        let earlier = self.comm.on_root(|| match self.path(CHECKPOINT).exists() {
            true if restart => Ok(Summary::read(&self.directory).ok()),
            false if !self.is_finished() => Ok(None),
            _ => Err(Error::run(format!(
                "the run was stopped while it was being set up, and {} still holds the results of an earlier run",
                self.directory.display()
            ))),
        })?;
        let so_far = earlier.flatten().unwrap_or_else(|| stopped.clone());
        Summary { status: stopped.status, message: stopped.message.clone(), ..so_far }.write(self)
    }

    /// Where the case as run goes, unless both names are inputs.
    fn case_name(&self) -> Option<&'static str> {
        [CASE, CASE_AS_RUN].into_iter().find(|name| !is_input(&self.path(name), &self.inputs))
    }

    pub fn case_path(&self) -> PathBuf {
        self.path(self.case_name().unwrap_or(CASE))
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub(in crate::output) fn path(&self, name: &str) -> PathBuf {
        self.directory.join(name)
    }

    /// Collective. Removes an earlier run's results.
    pub fn clear(&self) -> Result<()> {
        self.on_root(|| {
            // The checkpoint goes first, so that no restart finds it without the results up to it.
            let mut names = result_files(&self.directory);
            let after_checkpoint = usize::from(names.first().is_some_and(|name| name == CHECKPOINT));
            let extras = [FACE_INDEX, ALLOCATION, REPORT, CASE_AS_RUN, FIT, MEMBERS, STATISTICS];
            let extras = extras.into_iter().filter(|&name| self.is_ours(name));
            // A fit goes on from its file until its last run is over.
            let extras = extras.filter(|&name| name != FIT || self.job != Job::Fit);
            if self.is_ours(PLAN) {
                Parts::of(&self.directory).clear()?;
            }
            names.splice(after_checkpoint..after_checkpoint, extras.map(String::from));
            self.remove(names.into_iter())
        })
    }

    /// Collective. Removes what is left of an earlier solution.
    pub fn clear_solution(&self) -> Result<()> {
        let is_of_solution = |name: &String| name == INDEX || name == XDMF || name.starts_with(DATA);
        self.on_root(|| {
            let of_faces = self.is_ours(FACE_INDEX).then(|| FACE_INDEX.into());
            self.remove(of_faces.into_iter().chain(result_files(&self.directory).into_iter().filter(is_of_solution)))
        })
    }

    /// Whether there is such a file, and the run may remove it.
    fn is_ours(&self, name: &str) -> bool {
        self.path(name).exists() && check_replaceable(&self.directory, [name], &self.inputs).is_ok()
    }

    fn remove(&self, names: impl Iterator<Item = String>) -> Result<()> {
        for name in names {
            fs::remove_file(self.path(&name)).map_err(|error| cannot_write(&self.path(&name), error))?;
            if name.starts_with(DATA) {
                fs::remove_dir(self.path(DATA)).ok();
            }
        }
        Ok(())
    }

    /// Collective. Writes the root's `text` as `case.toml`, or as `case.as-run.toml` if that is the run's input. If
    /// `keeps_earlier`, one that is there stays.
    pub fn write_case(&self, text: &str, keeps_earlier: bool) -> Result<()> {
        self.on_root(|| {
            let text = format!("{CASE_MARK}\n{}", text.trim_start_matches(CASE_MARK).trim_start_matches('\n'));
            let path = self.case_name().map(|name| self.path(name)).filter(|path| !(keeps_earlier && path.exists()));
            path.map_or(Ok(()), |path| replace(&path, text.as_bytes()))
        })
    }

    /// Collective.
    pub(in crate::output) fn on_root(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.comm.on_root(work).map(drop)
    }

    /// Frees a little disk space, once.
    pub(in crate::output) fn drop_ballast(&self) {
        self.lock.iter().for_each(Lock::drop_ballast);
    }

    /// Collective. Waits until the results so far, and the file `draft`, are on the disk.
    pub(in crate::output) fn make_durable(&self, draft: &Path) -> Result<()> {
        let names = if self.comm.is_root() { result_files(&self.directory).join("\n") } else { String::new() };
        let names = self.comm.broadcast_text(0, &names);
        // A restart writes the other files anew.
        let kept = names.lines().filter(|&name| name == HISTORY || name == BUDGET || name.starts_with(DATA));
        let results = kept.chain([ALLOCATION, DATA]).map(|name| self.path(name)).filter(|path| path.exists());
        // Each host holds what it wrote in its own cache.
        let syncs = self.comm.node().is_root();
        self.comm.agree(results.chain([draft.into()]).filter(|_| syncs).try_for_each(|path| sync(&path)))
    }
}
