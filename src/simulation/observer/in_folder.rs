//! Moves a flow's results into its folder, and its checkpoint back out.

use std::time::Instant;

use super::{Observer, observations};
use crate::case::{Case, OutputField, Time};
use crate::error::{Error, Result};
use crate::flow::{Flow, Properties, Saved};
use crate::mesh::{Mesh, SlabOrder};
use crate::output::{Checkpoint, Folder, History, RateFile, RateTable, Rates, Solution, Summary};
use crate::parallel::Comm;
use crate::simulation::fields::{self, Fields};
use crate::simulation::record::Record;
use crate::simulation::solution;
use crate::transport::Allocation;

/// In a checkpoint: the rows of the history, the states of the solution, and the step of the last of those.
const WRITTEN: &str = "written";

pub struct InFolder<'a> {
    comm: &'a Comm,
    case: &'a Case,
    mesh: &'a Mesh,
    folder: Folder,
    order: SlabOrder,
    history: Option<History>,
    budget: Option<RateFile>,
    allocation: Option<RateFile>,
    solution: Option<Solution>,
    last_state: Option<u64>,
    fingerprint: Option<u64>,
    /// Whether the folder's earlier results are gone or carried on, so that its summary is this run's.
    has_begun: bool,
}

impl<'a> InFolder<'a> {
    /// Collective.
    pub fn new(comm: &'a Comm, case: &'a Case, mesh: &'a Mesh, folder: Folder) -> Self {
        let order = SlabOrder::new(comm, mesh);
        Self {
            comm,
            case,
            mesh,
            folder,
            order,
            history: None,
            budget: None,
            allocation: None,
            solution: None,
            last_state: None,
            fingerprint: None,
            has_begun: false,
        }
    }

    fn fields(&self) -> Vec<&'static str> {
        fields::names(self.case)
    }

    /// Collective.
    fn fingerprint(&mut self) -> u64 {
        // A thickness of 1, as in 3D, leaves the mesh's own fingerprint, which stored checkpoints hold.
        let thickness = self.case.mesh.thickness.to_bits() ^ 1.0_f64.to_bits();
        *self.fingerprint.get_or_insert_with(|| self.mesh.fingerprint(self.comm) ^ thickness)
    }
}

impl Observer for InFolder<'_> {
    fn folder(&self) -> Option<&Folder> {
        Some(&self.folder)
    }

    /// A steady run has no checkpoint.
    fn resume(&mut self, flow: &mut Flow, record: &mut Record) -> Result<bool> {
        let (comm, cells, fingerprint) = (self.comm, self.mesh.total_cells, self.fingerprint());
        let (folder, order) = (&self.folder, &self.order);
        let Some(Checkpoint { numbers, mut fields, .. }) = Checkpoint::read(comm, folder, fingerprint, cells)? else {
            return Ok(false);
        };
        let refuse = |why: &dyn std::fmt::Display| {
            let path = folder.directory().join("checkpoint.h5");
            Error::input(format!(
                "cannot go on from {}: {why}. Restart with the case that wrote it, or use another folder",
                path.display()
            ))
        };
        let Time::Transient(stepping) = &self.case.time else {
            return Err(refuse(&"it is of a run in time, and the case is steady"));
        };
        let has_one_value_a_cell = comm.all(fields.values().all(|values| values.len() == order.slabs().count()));
        let Some(&[rows, states, last_state]) =
            numbers.get(WRITTEN).map(Vec::as_slice).filter(|_| has_one_value_a_cell)
        else {
            return Err(refuse(&"it is damaged"));
        };
        fields.values_mut().for_each(|values| *values = order.from_slab(comm, values, 1).into_owned());
        flow.restore(&numbers, fields).map_err(|error| refuse(&error))?;
        if flow.time() > stepping.end * (1.0 + 1e-12) {
            return Err(refuse(&format!(
                "it is at time {} s, past the case's time.end of {} s",
                flow.time(),
                stepping.end
            )));
        }
        // Results that are gone, perhaps to make room on the disk, are begun anew.
        let has_states = states > 0.0 && Solution::exists(comm, folder);
        if has_states && self.fields().is_empty() {
            return Err(refuse(&"its run had other output.fields"));
        }
        record.restore(&numbers, flow);
        let (columns, has_history) = (record.row(flow).names, History::exists(comm, folder));
        // Neither part loses its later results until both are known to fit.
        if has_history {
            History::check(comm, folder, &columns, rows as u64)?;
        }
        self.solution = has_states
            .then(|| Solution::resume(comm, folder, cells, &self.fields(), self.case.output.has_groups, states as u64))
            .transpose()?;
        self.history = has_history.then(|| History::resume(comm, folder, columns, rows as u64)).transpose()?;
        self.last_state = has_states.then_some(last_state as u64);
        record.has_mixed_misfits = observations::restore(comm, self.case, folder, flow, &numbers);
        Ok(true)
    }

    /// Writes the case and a first summary and, unless the run was `resumed`, puts its mesh in place of earlier results.
    fn begin(&mut self, resumed: bool, properties: Properties, flow: &Flow, record: &mut Record) -> Result<()> {
        let (start, folder) = (Instant::now(), &self.folder);
        if !resumed {
            folder.clear()?;
        } else if self.solution.is_none() {
            folder.clear_solution()?;
        }
        self.has_begun = true;
        record.update(flow);
        record.summary.write(folder)?;
        // A job with no step to take must not pass its case off as that of the results.
        folder.write_case(&self.case.as_run(folder.directory()), resumed && flow.is_finished())?;
        if self.history.is_none() {
            self.history = Some(History::create(self.comm, folder, record.row(flow).names)?);
        }
        self.budget = Some(RateFile::open(self.comm, folder, RateTable::BUDGET, flow.time())?);
        if self.solution.is_none() && !self.fields().is_empty() {
            let of_mesh = (self.mesh, &self.order);
            self.solution =
                Some(solution::create(self.comm, self.case, of_mesh, folder, (&properties, flow), &self.fields())?);
        }
        if self.case.output.fields.iter().any(|field| matches!(field, OutputField::Origin | OutputField::Destination)) {
            // A state that the solution lacks may yet be written, with its rows.
            let kept = self.solution.as_ref().and_then(Solution::last_time).unwrap_or(flow.time().next_down());
            self.allocation = Some(RateFile::open(self.comm, folder, RateTable::ALLOCATION, kept)?);
        }
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// If they were, the checkpoint is made to say so.
    fn lacks_earlier(&mut self, flow: &mut Flow, record: &mut Record) -> Result<bool> {
        let lacks = self.history.as_ref().is_some_and(|history| history.rows() == 0)
            || self.solution.as_ref().is_some_and(|solution| solution.states() == 0);
        if lacks {
            self.checkpoint(flow, record)?;
        }
        Ok(lacks)
    }

    fn add_row(&mut self, flow: &Flow, record: &mut Record) -> Result<()> {
        let start = Instant::now();
        self.history.as_mut().expect("the run has begun").append(&record.row(flow).values)?;
        let rows = flow.ledger().accounts().map(|account| Rates {
            names: [account.zone, account.term],
            values: vec![account.rate.inflow, account.rate.outflow],
        });
        self.budget.as_mut().expect("the run has begun").append(flow.time(), rows)?;
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    fn add_state(&mut self, flow: &Flow, record: &mut Record) -> Result<()> {
        let is_new = self.last_state != Some(flow.steps());
        let Some(solution) = self.solution.as_mut().filter(|_| is_new) else { return Ok(()) };
        let start = Instant::now();
        let Fields { values, allocations, has_converged } =
            Fields::new(self.comm, self.case, self.mesh, &self.order, flow);
        record.has_unsettled_cycles |= !has_converged;
        let terms = flow.ledger().terms();
        let rows = allocations.into_iter().map(|Allocation { from, to, rate }| Rates {
            names: [from, to].map(|term| terms[term as usize].as_str()),
            values: vec![rate],
        });
        self.allocation.as_mut().map_or(Ok(()), |file| file.append(flow.time(), rows))?;
        let named: Vec<_> = fields::names(self.case).into_iter().zip(values.iter().map(Vec::as_slice)).collect();
        solution.append(flow.time(), &named)?;
        self.last_state = Some(flow.steps());
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// A finished run leaves one too, so that it can go on to a later end.
    fn checkpoint(&mut self, flow: &mut Flow, record: &mut Record) -> Result<()> {
        if !flow.is_transient() {
            return Ok(());
        }
        let (start, comm, fingerprint) = (Instant::now(), self.comm, self.fingerprint());
        let Saved { mut numbers, mut fields } = flow.save();
        fields.values_mut().for_each(|values| *values = self.order.into_slab(comm, std::mem::take(values), 1));
        let (rows, states) =
            (self.history.as_ref().map_or(0, History::rows), self.solution.as_ref().map_or(0, Solution::states));
        numbers.insert(WRITTEN.into(), [rows, states, self.last_state.unwrap_or(0)].map(|count| count as f64).to_vec());
        record.save(&mut numbers, flow);
        observations::save(self.case, flow, record.has_mixed_misfits, &mut numbers);
        let checkpoint = Checkpoint { fingerprint, total_cells: self.mesh.total_cells, numbers, fields };
        // The checkpoint is worth having even if some earlier results are gone.
        let settled = self.settle();
        if flow.is_finished() {
            checkpoint.write_last(comm, &self.folder).and(settled)?;
        } else {
            checkpoint.write(comm, &self.folder).and(settled)?;
            record.update(flow);
            self.summarise(&record.summary)?;
        }
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        self.history.as_mut().map_or(Ok(()), History::settle)?;
        self.budget.iter_mut().chain(&mut self.allocation).try_for_each(RateFile::settle)?;
        self.solution.as_mut().map_or(Ok(()), Solution::settle)
    }

    fn summarise(&mut self, summary: &Summary) -> Result<()> {
        if self.has_begun { summary.write(&self.folder) } else { Ok(()) }
    }
}
