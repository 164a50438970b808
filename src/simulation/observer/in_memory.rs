//! The results of a run without a folder.

use super::Observer;
use crate::error::Result;
use crate::flow::{Flow, Misfit};
use crate::simulation::record::Record;

/// The whole history, and the last state.
#[derive(Default)]
pub struct InMemory {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<f64>>,
    /// The solver's unknown in each owned cell: its pressure, or in groundwater terms its potential.
    pub pressures: Vec<f64>,
    pub misfits: Vec<Misfit>,
}

impl Observer for InMemory {
    fn add_row(&mut self, flow: &Flow, record: &mut Record) -> Result<()> {
        let row = record.row(flow);
        self.columns = row.names;
        self.rows.push(row.values);
        Ok(())
    }

    fn add_state(&mut self, flow: &Flow, _: &mut Record) -> Result<()> {
        self.pressures = flow.pressures().iter().map(|pressure| flow.datum() + pressure).collect();
        self.misfits.clone_from(&flow.misfits().each);
        Ok(())
    }
}
