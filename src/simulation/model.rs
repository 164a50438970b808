//! Many runs on one mesh, with their results in memory.

use super::domain::{Change, Domain};
use super::observer::InMemory;
use super::options::Options;
use super::run::run_on;
use crate::case::Case;
use crate::error::Result;
use crate::output::Summary;
use crate::parallel::{Comm, start_threads};

/// What `history.csv` and `summary.json` would hold of a run.
#[derive(Clone, Debug)]
pub struct History {
    names: Vec<String>,
    columns: Vec<Vec<f64>>,
    summary: Summary,
}

impl History {
    /// Those of the columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// A column such as `time` or `P1.pressure`, with a value for the first state and for each step.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().position(|own| own == name).map(|place| &self.columns[place][..])
    }

    /// How the run went. Its warnings are there.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}

pub struct Model(Domain);

impl Model {
    /// Collective.
    pub fn new(comm: &Comm, case: &Case) -> Result<Self> {
        start_threads(comm, None)?;
        Domain::new(comm, case).map(Self)
    }

    /// Collective.
    pub fn run(&mut self, case: &Case) -> Result<History> {
        if let Some(other) = self.0.adapt(case, Change::Any)? {
            self.0 = other;
        }
        let mut results = InMemory::default();
        let summary = run_on(&self.0, case, &Options::default(), &mut results)?;
        let columns = (0..results.columns.len()).map(|at| results.rows.iter().map(|row| row[at]).collect()).collect();
        Ok(History { names: results.columns, columns, summary })
    }
}
