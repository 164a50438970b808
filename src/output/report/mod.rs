//! `report.html`: a run on one page, which needs no other file and no script.

mod budget;
mod curves;
mod ensemble;
mod fit;
mod maps;
mod page;
mod residuals;
mod results;
mod tables;
mod well_test;

use std::path::{Path, PathBuf};

use super::store::draft::replace;
use super::store::names::{INDEX, REPORT};
use super::store::ownership::is_foreign;
use super::store::stored::Stored;
use super::{Fit, Summary};
use crate::error::{Error, Result};
use maps::Maps;
use page::Page;
use results::Results;

/// A page that can be sent by mail.
const MOST_BYTES: usize = 4_900_000;
/// The maps are drawn with every pixel, or else with every second one, and so on up to this.
const COARSEST: usize = 8;

/// Writes the report of a result folder. Returns its path, and why any part is missing.
pub fn write_report(directory: &Path) -> Result<(PathBuf, Vec<String>)> {
    let (summary, path) = (Summary::read(directory)?, directory.join(REPORT));
    if is_foreign(directory, REPORT) {
        return Err(Error::input(format!(
            "{} was not written by mfmfe-par, and would be replaced. Move it",
            path.display()
        )));
    }
    let mut warnings = Vec::new();
    let results = Results::read(directory, summary, &mut warnings);

    let (mut top, mut bottom) = (Page::default(), Page::default());
    if let Some(ensemble) = &results.summary.ensemble {
        ensemble::add(&mut top, directory, &results, ensemble, &mut warnings);
    } else {
        let fit =
            Fit::read(directory).inspect_err(|error| warnings.push(format!("the report leaves out the fit: {error}")));
        let fit = fit.ok().flatten();
        tables::overview(&mut top, &results);
        fit.iter().for_each(|fit| fit::add(&mut top, &results, fit));
        // What a fit is judged by comes before the maps.
        let curves = if fit.is_some() { &mut top } else { &mut bottom };
        curves::items(curves, &results);
        residuals::add(curves, &results);
        well_test::add(&mut top, &results);
        budget::add(&mut bottom, &results);
        curves::effort(&mut bottom, &results);
    }

    // A run that ended before its first state has a mesh and no index.
    let has_begun = results.history.rows() > 0 || directory.join(INDEX).exists();
    let run = if has_begun { Stored::open(directory) } else { Ok(None) };
    match run.and_then(|run| run.map(|run| Maps::paint(&run, &results)).transpose()) {
        Ok(Some(maps)) => {
            let room = MOST_BYTES.saturating_sub(top.bytes() + bottom.bytes());
            match (1..=COARSEST).map(|coarseness| maps.draw(coarseness)).find(|page| page.bytes() <= room) {
                Some(page) => top.append(page),
                None => warnings.push("the report has no maps: they would make it too large".into()),
            }
        }
        Ok(None) if results.summary.ensemble.is_some() => {
            top.note("There are no maps. A job writes them as it ends, unless output.fields is empty.")
        }
        Ok(None) => top.note("There are no maps, since the run wrote no fields."),
        Err(error) => warnings.push(format!("the report has no maps: {error}")),
    }
    top.append(bottom);

    let summary = &results.summary;
    let folder_name = || directory.canonicalize().ok()?.file_name().map(|name| name.display().to_string());
    let title = if summary.title.is_empty() { folder_name().unwrap_or_default() } else { summary.title.clone() };
    let text = top.document(&title, summary.warnings.iter().chain(&warnings));
    replace(&path, text.as_bytes()).map(|()| (path, warnings))
}
