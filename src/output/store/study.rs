//! The files of a study over several runs: a table and its plot.

use std::path::{Path, PathBuf};

use super::draft::replace;
use super::lock::Lock;
use super::names::{CONVERGENCE, SCALING};
use super::ownership::{MARKUP_MARK, check_replaceable};
use crate::error::Result;
use crate::output::chart::Svg;

/// The folder of a study, for one process, and locked until this is dropped. A run's results in it are left alone.
/// It is refused if the study would replace one of its inputs, or a file that is not ours.
pub struct StudyFolder {
    /// The table and the plot.
    pub paths: [PathBuf; 2],
    _lock: Lock,
}

impl StudyFolder {
    pub fn of_convergence(directory: &Path, inputs: &[PathBuf]) -> Result<Self> {
        Self::open(directory, CONVERGENCE, inputs)
    }

    pub fn of_scaling(directory: &Path, inputs: &[PathBuf]) -> Result<Self> {
        Self::open(directory, SCALING, inputs)
    }

    fn open(directory: &Path, names: [&str; 2], inputs: &[PathBuf]) -> Result<Self> {
        let _lock = Lock::take(directory)?;
        check_replaceable(directory, names, inputs)?;
        Ok(Self { paths: names.map(|name| directory.join(name)), _lock })
    }

    /// Replaces both files.
    pub fn write(&self, table: &str, plot: &Svg) -> Result<()> {
        let texts = [table, &format!("{MARKUP_MARK}\n{}", plot.document())];
        self.paths.iter().zip(texts).try_for_each(|(path, text)| replace(path, text.as_bytes()))
    }
}
