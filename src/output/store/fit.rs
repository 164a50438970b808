//! `fit.json`: the values that a fit has found, and how well the observations fix them.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::draft::replace;
use super::names::FIT;
use super::summary::{Status, Varied, marked};
use crate::error::{Error, Result};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Fit {
    pub status: Status,
    /// By key, in the case's order.
    pub parameters: IndexMap<String, Fitted>,
    /// In the same order. Those of a parameter without a standard error are missing.
    pub correlations: Vec<Vec<Option<f64>>>,
    /// The weighted root mean square of all residuals.
    pub misfit: f64,
    /// `m` of head, or `Pa`.
    pub misfit_unit: String,
    pub observations: usize,
    /// Of the model, in this job.
    pub runs: u64,
    /// The misfit after so many runs, at the start and after each iteration.
    pub progress: Vec<(u64, f64)>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Fitted {
    pub value: f64,
    /// `None` if the observations say nothing of it.
    pub standard_error: Option<f64>,
    pub start: f64,
    pub at_bound: bool,
    #[serde(flatten)]
    pub parameter: Varied,
}

impl Fit {
    pub fn write(&self, directory: &Path) -> Result<()> {
        replace(&directory.join(FIT), marked(self).as_bytes())
    }

    /// `None` if the folder is not a fit's.
    pub fn read(directory: &Path) -> Result<Option<Self>> {
        let path = directory.join(FIT);
        if !path.exists() || super::ownership::is_foreign(directory, FIT) {
            return Ok(None);
        }
        let fit = std::fs::read(&path).and_then(|bytes| Ok(serde_json::from_slice(&bytes)?));
        fit.map(Some).map_err(|error| Error::input(format!("cannot read {}: {error}", path.display())))
    }
}
