//! From a loaded mesh to a flow that is ready for its first solve. A run and `check` share this, and so its refusals.

use std::time::Instant;

use super::domain::load::Loaded;
use super::record::Record;
use super::{describe, timed};
use crate::case::Case;
use crate::error::Result;
use crate::flow::{Choice, Flow, Properties, Rocks};
use crate::parallel::Comm;

pub struct SetUp<'a> {
    pub rocks: Rocks<'a>,
    pub choice: Choice,
    pub properties: Properties,
    pub flow: Flow<'a>,
    pub record: Record<'a>,
    /// For the log, with those of loading.
    pub notes: Vec<String>,
}

impl<'a> SetUp<'a> {
    /// Collective.
    pub fn new(comm: &'a Comm, case: &'a Case, loaded: &'a Loaded, began: Instant) -> Result<Self> {
        let Loaded { mesh, legend, notes, seconds } = loaded;
        let mut record = Record::new(comm, case, mesh, began, *seconds);
        let (rocks, choice) = (Rocks::new(case, legend)?, Choice::new(comm, case, mesh)?);
        let properties = timed(&mut record.seconds.mesh, || rocks.properties(comm, mesh))?;
        let flow = timed(&mut record.seconds.assembly, || Flow::new(comm, case, mesh, (&rocks, &properties), choice))?;
        record.describe(&flow, choice);
        let notes = notes.iter().cloned().chain(describe::notes(case, &properties, &flow)).collect();
        Ok(Self { rocks, choice, properties, flow, record, notes })
    }
}
