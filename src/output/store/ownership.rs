//! Telling our files from other people's files of the same name, by a mark in each.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::names::{
    ALLOCATION, BUDGET, CHECKPOINT, CONVERGENCE, DATA, FACES, FORMAT, HISTORY, INDEX, MEMBERS, MESH, PROGRAM, SCALING,
    STATISTICS, SUMMARY, XDMF,
};
use super::rates::RateTable;
use crate::error::{Error, Result};
use crate::formats::hdf5::{Layout, Reader};

pub const CASE_MARK: &str = "# The case as mfmfe-par ran it.";
pub const MARKUP_MARK: &str = "<!-- Written by mfmfe-par. -->";

/// Marks an HDF5 file as ours.
pub fn mark(file: &Layout) -> Result<()> {
    file.text_attribute("/", "program", PROGRAM)?;
    file.integer_attribute("/", "format", &[FORMAT])
}

/// The files in `directory` that have the names of results, in an order of removal that never leaves one
/// referring to another that is gone.
pub fn result_files(directory: &Path) -> Vec<String> {
    let is_states = |name: &String| {
        let number = name.strip_prefix("states-").and_then(|rest| rest.strip_suffix(".h5"));
        number.is_some_and(|number| number.parse::<u32>().is_ok())
    };
    let states = entries(&directory.join(DATA)).filter(is_states).map(|name| format!("{DATA}/{name}"));
    let names = [CHECKPOINT, INDEX, XDMF].map(String::from).into_iter().chain(states);
    let names = names.chain([FACES, MESH, BUDGET, HISTORY, SUMMARY].map(String::from));
    names.filter(|name| directory.join(name).exists()).collect()
}

/// The names in a directory; none if it cannot be listed.
pub fn entries(directory: &Path) -> impl Iterator<Item = String> + use<> {
    std::fs::read_dir(directory).into_iter().flatten().filter_map(|entry| entry.ok()?.file_name().into_string().ok())
}

/// Whether writing the file `name` would destroy someone else's work.
pub fn is_foreign(directory: &Path, name: &str) -> bool {
    let path = directory.join(name);
    if !path.exists() {
        return false;
    }
    let mut start = Vec::new();
    if !path.is_file() || std::fs::File::open(&path).and_then(|file| file.take(256).read_to_end(&mut start)).is_err() {
        return true;
    }
    // A power cut can leave a file of ours empty, and an empty file holds nothing to lose.
    if start.is_empty() {
        return false;
    }
    let start = String::from_utf8_lossy(&start);
    let ours = match name.rsplit('.').next().unwrap_or_default() {
        "toml" => start.starts_with(CASE_MARK),
        "csv" if name == CONVERGENCE[0] => start.starts_with("level,cells,h,dt,pressure,pressure_rate,"),
        "csv" if name == SCALING[0] => start.starts_with("ranks,threads,cells,oversubscribed,"),
        "csv" if name == BUDGET => start.starts_with(RateTable::BUDGET.header),
        "csv" if name == ALLOCATION => start.starts_with(RateTable::ALLOCATION.header),
        "csv" if name == MEMBERS => start.starts_with("member,status,"),
        "csv" if name == STATISTICS => start.starts_with("time,column,mean,deviation,p10,"),
        "csv" => start.starts_with("step,time,dt,newton_iterations,linear_iterations,"),
        "json" => start.contains(&format!("\"program\": \"{PROGRAM}\"")),
        "xdmf" | "html" | "svg" => start.contains(MARKUP_MARK),
        _ => match Reader::open(&path) {
            Ok(file) => file.text_attribute("/", "program").as_deref() == Some(PROGRAM),
            // A damaged file among our results.
            Err(_) => directory.join(SUMMARY).exists() && !is_foreign(directory, SUMMARY),
        },
    };
    !ours
}

pub fn is_input(path: &Path, inputs: &[PathBuf]) -> bool {
    let identity = |path: &Path| std::fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(path).is_some_and(|file| inputs.iter().any(|input| identity(input) == Some(file)))
}

pub fn in_the_way(path: &Path, why: &str) -> Error {
    Error::input(format!(
        "{} {why}, and the run would replace it. Move it, or choose another output folder with -o",
        path.display()
    ))
}

/// Refuses if one of the files `names` is an input, or is not ours.
pub fn check_replaceable<'a>(
    directory: &Path,
    names: impl IntoIterator<Item = &'a str>,
    inputs: &[PathBuf],
) -> Result<()> {
    names.into_iter().try_for_each(|name| match directory.join(name) {
        path if is_input(&path, inputs) => Err(in_the_way(&path, "is an input of this run")),
        path if is_foreign(directory, name) => Err(in_the_way(&path, "was not written by mfmfe-par")),
        _ => Ok(()),
    })
}
