//! Moves a flow's results into its folder, and its checkpoint back out.

use std::time::Instant;

use super::record::{Record, pressure_and_head};
use super::timed;
use crate::case::{Case, OutputField, Time};
use crate::error::{Error, Result};
use crate::flow::{Flow, Properties};
use crate::kernels::sums::tabulate;
use crate::mesh::{Mesh, SlabOrder};
use crate::output::{Checkpoint, Folder, Grid, History, Solution};
use crate::parallel::Comm;

/// In a checkpoint: the rows of the history, the states of the solution, and the step of the last of those.
const WRITTEN: &str = "written";

/// Every method is collective, and does nothing without a folder.
pub struct Results<'a> {
    comm: &'a Comm,
    case: &'a Case,
    mesh: &'a Mesh,
    folder: Option<Folder>,
    order: Option<SlabOrder>,
    history: Option<History>,
    solution: Option<Solution>,
    last_state: Option<u64>,
    fingerprint: Option<u64>,
    /// Whether the folder's earlier results are gone or carried on, so that its summary is this run's.
    has_begun: bool,
}

fn name(field: &OutputField) -> &'static str {
    match field {
        OutputField::Pressure => "pressure",
        OutputField::Velocity => "velocity",
        OutputField::Head => "head",
    }
}

/// Collective. The names of the history's columns.
fn columns(record: &Record, flow: &Flow) -> Vec<String> {
    record.row(flow).into_iter().map(|(name, _)| name).collect()
}

impl<'a> Results<'a> {
    pub fn new(comm: &'a Comm, case: &'a Case, mesh: &'a Mesh, folder: Option<Folder>) -> Self {
        let order = folder.as_ref().map(|_| SlabOrder::new(comm, mesh));
        Self {
            comm,
            case,
            mesh,
            folder,
            order,
            history: None,
            solution: None,
            last_state: None,
            fingerprint: None,
            has_begun: false,
        }
    }

    fn fields(&self) -> Vec<&'static str> {
        self.case.output.fields.iter().map(name).collect()
    }

    fn fingerprint(&mut self) -> u64 {
        // A thickness of 1, as in 3D, leaves the mesh's own fingerprint, which stored checkpoints hold.
        let thickness = self.case.mesh.thickness.to_bits() ^ 1.0_f64.to_bits();
        *self.fingerprint.get_or_insert_with(|| self.mesh.fingerprint(self.comm) ^ thickness)
    }

    /// Goes on from the folder's checkpoint, and tells whether there was one. A steady run has none.
    pub fn resume(&mut self, flow: &mut Flow, record: &mut Record) -> Result<bool> {
        let (comm, cells, fingerprint) = (self.comm, self.mesh.total_cells, self.fingerprint());
        let (Some(folder), Some(order)) = (&self.folder, &self.order) else { return Ok(false) };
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
        let (columns, has_history) = (columns(record, flow), History::exists(comm, folder));
        // Neither part loses its later results until both are known to fit.
        if has_history {
            History::check(comm, folder, &columns, rows as u64)?;
        }
        self.solution =
            has_states.then(|| Solution::resume(comm, folder, cells, &self.fields(), states as u64)).transpose()?;
        self.history = has_history.then(|| History::resume(comm, folder, columns, rows as u64)).transpose()?;
        self.last_state = has_states.then_some(last_state as u64);
        Ok(true)
    }

    /// Writes the case and a first summary and, unless the run was `resumed`, puts its mesh in place of earlier results.
    pub fn begin(&mut self, resumed: bool, properties: Properties, record: &mut Record, flow: &Flow) -> Result<()> {
        let (start, comm, mesh, fields) = (Instant::now(), self.comm, self.mesh, self.fields());
        let (Some(folder), Some(order)) = (&self.folder, &self.order) else { return Ok(()) };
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
            self.history = Some(History::create(comm, folder, columns(record, flow))?);
        }
        if self.solution.is_none() && !fields.is_empty() {
            let types = order.types(comm, mesh);
            let grid = Grid { dimension: mesh.dimension, total_points: mesh.total_points, types: &types };
            self.solution = Some(Solution::create(comm, folder, grid, &fields, |file| {
                file.points(&mesh.slab_points(comm))?;
                file.connectivity(order.connectivity(comm, mesh, &types))?;
                file.permeability(&order.to_slab(comm, &properties.permeability, 1))?;
                file.porosity(&order.to_slab(comm, &properties.porosity, 1))?;
                file.input_cell(&order.to_slab(comm, &mesh.input_cells, 1))?;
                file.rank(&order.ranks(comm))
            })?);
        }
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// After a restart, whether the history or the solution was begun anew. The checkpoint is then made to say so.
    pub fn lacks_earlier(&mut self, flow: &mut Flow, record: &mut Record) -> Result<bool> {
        let lacks = self.history.as_ref().is_some_and(|history| history.rows() == 0)
            || self.solution.as_ref().is_some_and(|solution| solution.states() == 0);
        if lacks {
            self.checkpoint(flow, record)?;
        }
        Ok(lacks)
    }

    /// Adds the present state's row to the history and, if `with_state` and more steps follow, the state to the solution.
    pub fn write_step(&mut self, flow: &mut Flow, record: &mut Record, with_state: bool) -> Result<()> {
        if let Some(history) = &mut self.history {
            let start = Instant::now();
            history.append(&record.row(flow).into_iter().map(|(_, value)| value).collect::<Vec<_>>())?;
            record.seconds.output += start.elapsed().as_secs_f64();
        }
        record.close_row(flow);
        if with_state && !flow.is_finished() { self.write_state(flow, record) } else { Ok(()) }
    }

    /// Adds the present state to the solution, unless it is there.
    pub fn write_state(&mut self, flow: &Flow, record: &mut Record) -> Result<()> {
        let (Some(solution), Some(order)) = (&mut self.solution, &self.order) else { return Ok(()) };
        if self.last_state == Some(flow.steps()) {
            return Ok(());
        }
        let (comm, case, mesh, datum, pressures) =
            (self.comm, self.case, self.mesh, flow.equations.fluid.datum, flow.pressures());
        let both = |cell: usize| pressure_and_head(case, mesh.dimension, datum + pressures[cell], || mesh.centre(cell));
        timed(&mut record.seconds.output, || {
            let of_field = |field: &OutputField| match field {
                OutputField::Pressure => order.into_slab(comm, tabulate(mesh.owned, |cell| both(cell).0), 1),
                OutputField::Head => {
                    order.into_slab(comm, tabulate(mesh.owned, |cell| both(cell).1.unwrap_or_default()), 1)
                }
                OutputField::Velocity => order.into_slab(comm, flow.equations.velocities().into_flattened(), 3),
            };
            let values: Vec<_> = case.output.fields.iter().map(of_field).collect();
            solution.append(
                flow.time(),
                &case.output.fields.iter().map(name).zip(values.iter().map(Vec::as_slice)).collect::<Vec<_>>(),
            )
        })?;
        self.last_state = Some(flow.steps());
        Ok(())
    }

    /// A finished run leaves one too, so that it can go on to a later end.
    pub fn checkpoint(&mut self, flow: &mut Flow, record: &mut Record) -> Result<()> {
        if self.folder.is_none() || flow.clock.is_none() {
            return Ok(());
        }
        let (start, comm, fingerprint) = (Instant::now(), self.comm, self.fingerprint());
        let (Some(folder), Some(order), Some(history)) = (&self.folder, &self.order, &self.history) else {
            return Ok(());
        };
        let (mut numbers, mut fields) = flow.save();
        fields.values_mut().for_each(|values| *values = order.into_slab(comm, std::mem::take(values), 1));
        let written =
            [history.rows(), self.solution.as_ref().map_or(0, Solution::states), self.last_state.unwrap_or(0)];
        numbers.insert(WRITTEN.into(), written.map(|count| count as f64).to_vec());
        record.save(&mut numbers, flow);
        let checkpoint = Checkpoint { fingerprint, total_cells: self.mesh.total_cells, numbers, fields };
        if flow.is_finished() {
            checkpoint.write_last(comm, folder)?;
        } else {
            checkpoint.write(comm, folder)?;
            self.write_summary(flow, record)?;
        }
        record.seconds.output += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// Brings the summary up to date, and writes it.
    pub fn write_summary(&self, flow: &Flow, record: &mut Record) -> Result<()> {
        record.update(flow);
        self.folder.as_ref().filter(|_| self.has_begun).map_or(Ok(()), |folder| record.summary.write(folder))
    }
}
