//! `summary.json`: how a run went.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::display::Display;
use super::draft::replace;
use super::names::{FORMAT, PROGRAM, SUMMARY};
use crate::case::{DisplayUnit, DisplayUnits, Parameter};
use crate::error::{Error, Result};
use crate::output::Folder;
use crate::output::chart::number;

/// How far a run has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It is going on, or was killed.
    #[default]
    Running,
    /// It reached its end.
    Finished,
    /// It stopped on request. It left a checkpoint, unless its first solve was cut short.
    Stopped,
    /// It ended with an error.
    Failed,
}

/// The contents of `summary.json`, in SI units. A key that a file lacks reads as zero or empty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// How far the run has come.
    pub status: Status,
    /// Why it stopped or failed.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
    /// What a user should know before trusting the results. It is empty when all is well.
    pub warnings: Vec<String>,
    /// Of the program.
    pub version: String,
    /// The case's title.
    pub title: String,
    /// 2 or 3.
    pub dimension: usize,
    /// Whether the case is in groundwater terms.
    pub groundwater: bool,
    /// Active cells.
    pub cells: u64,
    /// Of the active cells.
    pub volume: f64,
    /// Of the active cells, at the reference pressure.
    pub pore_volume: f64,
    /// Active cells that take the scheme for general cells, in place of the corner rule.
    pub general_cells: u64,
    /// MPI ranks.
    pub ranks: usize,
    /// Threads a rank.
    pub threads: usize,
    /// Whether some node had more threads than cores, so that the times mean nothing.
    pub oversubscribed: bool,
    /// The scheme for the fluxes: `multipoint` or `two-point`.
    pub flux: String,
    /// The rule that was used.
    pub quadrature: String,
    /// Time steps taken.
    pub steps: u64,
    /// The simulated time reached.
    pub time: f64,
    /// Over all steps.
    pub newton_iterations: u64,
    /// Over all steps.
    pub linear_iterations: u64,
    /// Relative to the mass moved.
    pub mass_balance_error: f64,
    /// Half of all that has entered and left the cells other than from each other: kg, or kg/s in a steady run.
    pub mass_moved: f64,
    /// The highest pressure of a cell less the lowest, at the time reached. In groundwater terms, of `ρ g` head.
    pub pressure_range: f64,
    /// Wall time by phase.
    pub seconds: Seconds,
    /// Over the ranks.
    pub peak_memory_bytes: Spread,
    /// The largest rank's cells over the mean.
    pub imbalance: f64,
    /// Ghost cells of a rank.
    pub halo_cells: Spread,
    /// Of the solve phase.
    pub traffic: Traffic,
    /// What the matrix product reads and writes, over all ranks. Only with `--time-product`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub product_bytes_per_second: Option<f64>,
    /// Against the case's exact solution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<Norms>,
    /// For each probe or well with observations, how far the run is from them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub misfit: BTreeMap<String, f64>,
    /// The mass that has entered the flow through each item, and from `storage`.
    pub budget: BTreeMap<String, f64>,
    /// The same with inflow and outflow apart, for the whole model and for each zone.
    pub(crate) exchanges: Vec<Exchange>,
    /// What gives or takes fluid. The fields `origin` and `destination` are places in this list.
    pub item_names: Vec<String>,
    /// With the field `groups`, the name of each of its values.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) group_names: BTreeMap<String, String>,
    /// The named boundaries, sources, wells and probes.
    pub items: BTreeMap<String, Item>,
    /// For each probe or well that has them, times and values: heads in groundwater terms, else pressures.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub observations: BTreeMap<String, Vec<(f64, f64)>>,
    /// How the log and the report show the run. The summaries of version 0.1 lack it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) display: Option<Display>,
    /// Only in the folder of an ensemble, whose summary has nothing of any one member's run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ensemble: Option<Ensemble>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ensemble {
    pub members: u64,
    pub finished: u64,
    pub failed: u64,
    pub seed: u64,
    /// Of ranks, in the last job.
    pub groups: usize,
    pub parameters: IndexMap<String, Varied>,
}

/// A `[[parameter]]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Varied {
    /// The SI unit of its numbers.
    pub unit: String,
    pub range: [f64; 2],
    pub log: bool,
    /// The unit that its range was written in.
    pub display: DisplayUnit,
}

impl From<&Parameter> for Varied {
    fn from(own: &Parameter) -> Self {
        Self { unit: own.si_unit(), range: own.range, log: own.is_logarithmic, display: own.display_unit() }
    }
}

/// The mass that has entered and left a zone through one term of its budget: kg, or kg/s in a steady run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Exchange {
    pub zone: String,
    pub term: String,
    pub inflow: f64,
    pub outflow: f64,
}

/// Wall time of the slowest rank.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Seconds {
    /// The whole run.
    pub total: f64,
    /// Reading or generating the mesh and its fields.
    pub mesh: f64,
    /// Partitioning, and moving cells.
    pub partition: f64,
    /// Residuals and Jacobians.
    pub assembly: f64,
    /// Building the preconditioner.
    pub linear_setup: f64,
    /// Krylov iterations.
    pub linear_solve: f64,
    /// Writing results and checkpoints.
    pub output: f64,
}

impl Seconds {
    /// The parts of the total, named for a reader.
    pub(crate) fn phases(&self) -> [(&'static str, f64); 6] {
        [
            ("mesh", self.mesh),
            ("partition", self.partition),
            ("assembly", self.assembly),
            ("linear set-up", self.linear_setup),
            ("linear solve", self.linear_solve),
            ("output", self.output),
        ]
    }
}

/// A count that differs between ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Spread {
    /// The largest.
    pub max: u64,
    /// The mean.
    pub mean: f64,
}

/// What the busiest rank sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Traffic {
    /// Point-to-point messages.
    pub messages: u64,
    /// In those messages.
    pub bytes: u64,
    /// Global reductions.
    pub reductions: u64,
}

/// Error norms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Norms {
    /// Of the pressure, in L².
    pub pressure: f64,
    /// Of the pressure at cell centres.
    pub pressure_centre: f64,
    /// Of the velocity, in L².
    pub velocity: f64,
    /// Of the normal velocity on faces.
    pub velocity_face: f64,
}

/// Something that the case names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    /// What it is.
    pub kind: ItemKind,
    /// Where it is, if at a point or along a vertical line: one entry a dimension, or only x and y.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub position: Vec<f64>,
    /// Of a probe or well with observations: `m` of head or `Pa`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub misfit_unit: String,
}

/// The table of the case file that an [`Item`] comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ItemKind {
    /// `[[boundary]]`
    Boundary,
    /// `[[source]]`
    Source,
    /// `[[well]]`
    Well,
    /// `[[probe]]`
    Probe,
    /// One that a later version added.
    #[serde(other)]
    Other,
}

/// The text of a JSON file of ours.
pub(super) fn marked<T: Serialize>(contents: &T) -> String {
    #[derive(Serialize)]
    struct Marked<'a, T> {
        program: &'a str,
        format: i64,
        #[serde(flatten)]
        contents: &'a T,
    }
    serde_json::to_string_pretty(&Marked { program: PROGRAM, format: FORMAT, contents }).expect("all keys are strings")
        + "\n"
}

impl Summary {
    /// Collective. Replaces the file by the root's summary. A failure is recorded even on a full disk.
    pub(crate) fn write(&self, folder: &Folder) -> Result<()> {
        folder.on_root(|| {
            let (text, path) = (marked(self), folder.path(SUMMARY));
            let written = replace(&path, text.as_bytes()).or_else(|_| {
                folder.drop_ballast();
                replace(&path, text.as_bytes())
            });
            written.inspect_err(|_| drop(mark_failed_in_place(&path)))
        })
    }

    /// The misfit of a probe or a well, for a reader.
    pub(crate) fn misfit_text(&self, name: &str, units: &DisplayUnits) -> Option<String> {
        let unit = if self.items.get(name)?.misfit_unit == "m" { &units.head } else { &units.pressure };
        Some(format!("{} {}", number(self.misfit.get(name)? / unit.size, 3), unit.name))
    }

    /// Reads the summary of a result folder.
    pub fn read(directory: impl AsRef<Path>) -> Result<Self> {
        let path = directory.as_ref().join(SUMMARY);
        let text = std::fs::read(&path).map_err(|error| {
            Error::input(format!("cannot read {}: {error}. Name the output folder of a run", path.display()))
        })?;
        let summary = serde_json::from_slice(&text).map(without_nulls).and_then(serde_json::from_value);
        summary.map_err(|error| Error::input(format!("{} is not the summary of a run: {error}", path.display())))
    }
}

/// JSON has `null` for a number that is not finite. It reads as a missing key.
fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(entries) => {
            let entries = entries.into_iter().filter(|(_, value)| !value.is_null());
            entries.map(|(key, value)| (key, without_nulls(value))).collect()
        }
        other => other,
    }
}

/// Overwriting bytes needs no new space.
fn mark_failed_in_place(path: &Path) -> std::io::Result<()> {
    match std::fs::read_to_string(path)?.find("\"status\": \"running\",") {
        Some(at) => {
            std::fs::File::options().write(true).open(path)?.write_all_at(b"\"status\": \"failed\", ", at as u64)
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_missing_and_null_keys_are_tolerated_and_the_status_can_be_patched() {
        let folder = tempfile::tempdir().unwrap();
        let text = r#"{"status": "running", "cells": 7, "new": [1], "volume": null, "seconds": {"total": 2, "x": 1},
                       "items": {"F": {"kind": "fault"}}}"#;
        std::fs::write(folder.path().join(SUMMARY), text).unwrap();
        mark_failed_in_place(&folder.path().join(SUMMARY)).unwrap();
        let summary = Summary::read(folder.path()).unwrap();
        assert_eq!((summary.status, summary.cells, summary.seconds.total), (Status::Failed, 7, 2.0));
        assert_eq!(summary.items["F"].kind, ItemKind::Other);
    }
}
