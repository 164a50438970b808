//! One member: its run, and what is kept of it.

use rustc_hash::FxHashMap;

use super::reference::Reference;
use crate::case::{Member, OutputField, Template};
use crate::error::{Error, Result};
use crate::flow::{Flow, Landing};
use crate::mesh::Mesh;
use crate::output::Status;
use crate::output::journal::Outcome;
use crate::parallel::Route;
use crate::simulation::domain::Domain;
use crate::simulation::fields;
use crate::simulation::history::Row;
use crate::simulation::observer::Observer;
use crate::simulation::options::Options;
use crate::simulation::record::Record;
use crate::simulation::run::run_on;

/// A step that ends this little before one of the ensemble's times, as a share of the interval, has reached it.
const SLACK: f64 = 1e-5;

pub struct Run {
    pub outcome: Outcome,
    /// The history's row at each of the ensemble's times.
    pub rows: Vec<f64>,
    /// This rank's slab of each field at each output time. A cell that the member leaves out has no number.
    pub maps: Vec<Vec<f64>>,
}

/// Takes a run's rows and fields at the ensemble's times.
struct Sampler<'a> {
    mesh: &'a Mesh,
    landings: &'a [Landing],
    fields: &'a [OutputField],
    /// How many of the landings have been reached.
    reached: usize,
    last: Row,
    rows: Vec<f64>,
    /// Of the owned cells.
    maps: Vec<Vec<f64>>,
}

/// The row of a steady state, so many `seconds` later. Only the totals still grow.
fn later(row: &Row, seconds: f64) -> impl Iterator<Item = f64> {
    row.names.iter().zip(&row.values).enumerate().map(move |(column, (name, value))| {
        // Each total follows its rate.
        if name.ends_with("cumulative") && seconds > 0.0 { value + seconds * row.values[column - 1] } else { *value }
    })
}

impl Sampler<'_> {
    fn has_reached(&self, flow: &Flow) -> Option<Landing> {
        let next = *self.landings.get(self.reached)?;
        let interval = next.time - self.landings[self.reached.saturating_sub(1)].time;
        (flow.is_finished() || flow.time() >= next.time - SLACK * interval - 1e-9 * next.time).then_some(next)
    }
}

impl Observer for Sampler<'_> {
    fn add_row(&mut self, flow: &Flow, record: &mut Record) -> Result<()> {
        if self.has_reached(flow).is_some() || flow.is_finished() {
            self.last = record.row(flow);
        }
        while let Some(Landing { time, is_output }) = self.has_reached(flow) {
            self.rows.extend(later(&self.last, if flow.has_become_steady() { time - flow.time() } else { 0.0 }));
            let due = self.fields.iter().filter(|_| is_output);
            self.maps.extend(due.map(|&field| fields::levels(record.case, self.mesh, flow, field)));
            self.reached += 1;
        }
        Ok(())
    }

    fn add_state(&mut self, _: &Flow, _: &mut Record) -> Result<()> {
        Ok(())
    }
}

/// Collective. Moves the maps of a member that has a domain of its `own` to the owned cells of the reference. Returns a
/// warning if the two have other cells.
fn move_maps(maps: &mut [Vec<f64>], own: &Domain, reference: &Reference) -> Result<Option<String>> {
    let (comm, number) = (&own.comm, reference.number);
    let has_same_cells = own.mesh.fingerprint(comm) == reference.fingerprint;
    if !has_same_cells && reference.case.mesh.refine > 0 {
        return Err(Error::run(format!(
            "its rock leaves out other cells than that of member {number}, so its maps do not fit the refined mesh. \
             Leave the same cells out of all members, or set output.fields = []"
        )));
    }
    let [from, to] = [&own.mesh, &reference.domain.mesh]
        .map(|mesh| &(if has_same_cells { &mesh.serials } else { &mesh.input_cells })[..mesh.owned]);
    let [giving, asking] = [from, to].map(|keys| Route::new(comm, keys.iter().map(|&key| key as usize % comm.size())));
    let places: FxHashMap<u64, usize> = giving.send(|cell| from[cell]).into_iter().zip(0..).collect();
    let asked = asking.send(|cell| to[cell]);
    for map in maps {
        let given = giving.send(|cell| map[cell]);
        *map = asking.answer(|at| places.get(&asked[at]).map_or(f64::NAN, |&place| given[place]));
    }
    Ok((!has_same_cells).then(|| {
        format!(
            "its rock leaves out other cells than that of member {number}. The maps have that member's cells, each with \
             the statistics of the members that have it"
        )
    }))
}

/// Collective. Fills in a `run` that finishes. Otherwise it has failed, or says why it was stopped.
fn attempt(
    template: &Template,
    reference: &mut Reference,
    member: Member,
    options: &Options,
    run: &mut Run,
) -> Result<Option<String>> {
    let comm = &reference.domain.comm.clone();
    let case = comm.agree(template.case_of(member, &reference.parameters))?;
    let own = reference.domain.adapt(&case, reference.change)?;
    let (domain, landings, fields) =
        (own.as_ref().unwrap_or(&reference.domain), &reference.landings, &reference.fields);
    let mut sampler = Sampler {
        mesh: &domain.mesh,
        landings,
        fields,
        reached: 0,
        last: Row::default(),
        rows: Vec::new(),
        maps: Vec::new(),
    };
    let mut summary = run_on(domain, &case, &options.in_memory(), &mut sampler)?;
    let Sampler { last, rows, mut maps, .. } = sampler;
    if summary.status == Status::Stopped {
        return Ok(Some(summary.message));
    }
    if last.names != reference.columns {
        return Err(Error::run(format!("its history has other columns than that of member {}", reference.number)));
    }
    if let Some(own) = own.as_ref().filter(|_| !maps.is_empty()) {
        summary.warnings.extend(move_maps(&mut maps, own, reference)?);
    }
    (run.outcome.last_row, run.outcome.messages, run.rows) = (last.values, summary.warnings, rows);
    run.maps = maps.into_iter().map(|map| reference.order.into_slab(comm, map, 1)).collect();
    Ok(None)
}

/// Collective. A member that fails has an outcome too. The error is why the job was stopped.
pub fn run(template: &Template, reference: &mut Reference, member: Member, options: &Options) -> Result<Run, String> {
    let parameters = member.draw(&reference.parameters);
    let outcome = Outcome { member: member.number, parameters, last_row: Vec::new(), messages: Vec::new() };
    let mut run = Run { outcome, rows: Vec::new(), maps: Vec::new() };
    match attempt(template, reference, member, options, &mut run) {
        Ok(Some(why)) => return Err(why),
        Ok(None) => {}
        Err(error) => run.outcome.messages.push(error.to_string()),
    }
    Ok(run)
}
