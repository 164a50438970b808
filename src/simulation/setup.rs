//! From a domain to a flow that is ready for its first solve. A run and `check` share this, and so its refusals.

use std::time::Instant;

use super::describe;
use super::domain::Domain;
use super::record::Record;
use crate::case::Case;
use crate::error::Result;
use crate::flow::{Flow, Properties, Rocks, choose_scheme};
use crate::mfmfe::FluxScheme;

pub struct SetUp<'a> {
    pub rocks: Rocks<'a>,
    pub scheme: FluxScheme,
    pub properties: Properties,
    pub flow: Flow<'a>,
    pub record: Record<'a>,
    /// For the log, with those of the domain.
    pub notes: Vec<String>,
}

impl<'a> SetUp<'a> {
    /// Collective.
    pub fn new(domain: &'a Domain, case: &'a Case, began: Instant) -> Result<Self> {
        let (Domain { comm, mesh, legend, notes, .. }, start) = (domain, Instant::now());
        let mut record = Record::new(domain, case, began);
        let (rocks, scheme) = (Rocks::new(case, legend)?, choose_scheme(comm, case, mesh)?);
        let properties = rocks.properties(comm, mesh)?;
        record.seconds.mesh += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let flow = Flow::new(comm, case, mesh, (&rocks, &properties), scheme)?;
        record.seconds.assembly += start.elapsed().as_secs_f64();
        record.describe(&flow, scheme);
        let notes = notes.iter().cloned().chain(describe::notes(case, &properties, &flow)).collect();
        Ok(Self { rocks, scheme, properties, flow, record, notes })
    }
}
