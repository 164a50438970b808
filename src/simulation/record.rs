//! What is kept of a run as numbers: its summary, and how far its history has come.

use std::collections::BTreeMap;
use std::time::Instant;

use super::domain::Domain;
use super::history::{self, Iterations, Row};
use super::{groups, warnings};
use crate::case::{Case, Measured, Trajectory};
use crate::flow::{Arrays, Flow};
use crate::kernels::sums::range;
use crate::mfmfe::FluxScheme;
use crate::output::{Display, Exchange, Item, ItemKind, Norms, Seconds, Spread, Summary, Traffic};
use crate::parallel::{self, Comm};

const MIXED_MISFITS: &str = "the observations changed at a restart, and history.csv does not reach back to time 0, so the \
                             misfits still count the earlier observations. Run from the start for the right misfits";

const UNSETTLED_CYCLES: &str = "the fluxes have cycles so strong that the fluid could not be traced through them, so ages, \
                                times to exit, origins and destinations may be wrong. Use a mesh that follows the \
                                anisotropy more closely, or solver.flux = \"two-point\"";

pub struct Record<'a> {
    domain: &'a Domain,
    pub case: &'a Case,
    began: Instant,
    /// This rank's, but for the solver's own.
    pub seconds: Seconds,
    pub summary: Summary,
    /// The linear solver, for the log.
    pub solver: Option<String>,
    /// What a restart with other properties has added to the mass in place.
    pub mass_jump: Option<f64>,
    /// Whether the misfits still count observations that a restart has since changed.
    pub has_mixed_misfits: bool,
    /// Whether the tracing of the fluid has failed to converge at some output.
    pub has_unsettled_cycles: bool,
    /// What this rank had sent before the first solve.
    traffic: parallel::Traffic,
    /// Those that are in the history so far.
    iterations: Iterations,
}

/// Collective.
fn spread(comm: &Comm, value: u64) -> Spread {
    Spread { max: comm.max(value), mean: comm.sum(value) as f64 / comm.size() as f64 }
}

impl<'a> Record<'a> {
    pub fn new(domain: &'a Domain, case: &'a Case, began: Instant) -> Self {
        Self {
            domain,
            case,
            began,
            seconds: domain.seconds,
            summary: Summary::default(),
            solver: None,
            mass_jump: None,
            has_mixed_misfits: false,
            has_unsettled_cycles: false,
            traffic: domain.comm.traffic(),
            iterations: Iterations::default(),
        }
    }

    /// Collective. Fills in what does not change during a run.
    pub fn describe(&mut self, flow: &Flow, scheme: FluxScheme) {
        let (comm, case, mesh) = (&self.domain.comm, self.case, &self.domain.mesh);
        let item = |name: &String, kind, position: &[f64]| {
            (name.clone(), Item { kind, position: position.to_vec(), misfit_unit: String::new() })
        };
        let boundaries =
            case.boundaries.iter().filter_map(|entry| Some(item(entry.name.as_ref()?, ItemKind::Boundary, &[])));
        let sources = case.sources.iter().filter_map(|source| {
            let position = source.kind.point().map_or(&[][..], |at| &at[..mesh.dimension]);
            Some(item(source.name.as_ref()?, ItemKind::Source, position))
        });
        let wells = case.wells.iter().zip(flow.wells()).map(|(well, reading)| match &well.trajectory {
            Trajectory::Vertical(at) => item(&well.name, ItemKind::Well, at),
            Trajectory::Paths(branches) => item(&well.name, ItemKind::Well, &branches[0][0]),
            Trajectory::Cells { .. } => item(&well.name, ItemKind::Well, &reading.reference),
        });
        let probes = case.probes.iter().map(|probe| item(&probe.name, ItemKind::Probe, &probe.at[..mesh.dimension]));
        let mut items: BTreeMap<_, _> = boundaries.chain(sources).chain(wells).chain(probes).collect();
        for (name, seen) in case.gauges().filter_map(|(name, observations)| Some((name, observations?))) {
            let unit = if case.groundwater.is_some() || seen.measured == Measured::Head { "m" } else { "Pa" };
            items.entry(name.into()).and_modify(|item| item.misfit_unit = unit.into());
        }
        let mesh_groups = &self.domain.legend.groups;
        let display = Display {
            barriers: flow.barrier_names(),
            strata: groups::strata(comm, mesh, mesh_groups).map_or(Vec::new(), |(names, _)| names),
            ..Display::new(case, flow.wells().map(|well| well.legs.to_vec()))
        };
        let cells = spread(comm, mesh.owned as u64);
        self.summary = Summary {
            version: env!("CARGO_PKG_VERSION").into(),
            title: case.title.clone().unwrap_or_else(|| case.name.clone()),
            dimension: mesh.dimension,
            groundwater: case.groundwater.is_some(),
            cells: mesh.total_cells,
            volume: flow.volume(),
            pore_volume: flow.pore_volume(),
            flux: if scheme.is_two_point { "two-point" } else { "multipoint" }.into(),
            general_cells: flow.general_cells(),
            ranks: comm.size(),
            threads: comm.max(rayon::current_num_threads() as u64) as usize,
            quadrature: scheme.rule.name().into(),
            imbalance: cells.max as f64 / cells.mean,
            halo_cells: spread(comm, mesh.ghosts.len() as u64),
            items,
            group_names: if case.output.has_groups { groups::names(mesh_groups) } else { BTreeMap::new() },
            display: Some(display),
            item_names: flow.ledger().terms().to_vec(),
            ..Summary::default()
        };
        self.traffic = comm.traffic();
    }

    /// Collective. The history's row for the present state.
    pub fn row(&self, flow: &Flow) -> Row {
        history::row(self.case, self.domain.mesh.dimension, flow, self.iterations)
    }

    /// The iterations so far are in the history.
    pub fn close_row(&mut self, flow: &Flow) {
        self.iterations = Iterations { newton: flow.effort().newton, linear: flow.effort().linear };
    }

    /// Collective.
    pub fn save(&self, numbers: &mut Arrays, flow: &Flow) {
        numbers.insert("mass".into(), vec![flow.contents([0.0; 3]).mass]);
        numbers.extend(self.has_unsettled_cycles.then(|| ("unsettled_cycles".into(), Vec::new())));
        numbers.insert("iterations".into(), vec![self.iterations.newton as f64, self.iterations.linear as f64]);
    }

    /// Collective.
    pub fn restore(&mut self, numbers: &Arrays, flow: &mut Flow) {
        self.has_unsettled_cycles = numbers.contains_key("unsettled_cycles");
        if let Some(&[saved]) = numbers.get("mass").map(Vec::as_slice) {
            self.mass_jump = Some(flow.contents([0.0; 3]).mass - saved).filter(|jump| jump.abs() > 1e-9 * saved.abs());
        }
        if let Some(&[newton, linear]) = numbers.get("iterations").map(Vec::as_slice) {
            flow.restore_iterations(newton as u64, linear as u64);
            self.close_row(flow);
        }
    }

    /// Collective. Notes what the solver was, and frees its memory for the last output.
    pub fn close_solver(&mut self, flow: &mut Flow, time_product: bool) {
        let (Some(mut solver), comm) = (flow.release_solver(), &self.domain.comm) else { return };
        self.solver = Some(solver.describe());
        self.summary.product_bytes_per_second = time_product.then(|| {
            let (seconds, bytes) = solver.time_product(50);
            comm.sum(bytes as f64) / comm.max(seconds)
        });
    }

    /// Collective. Brings the summary up to date.
    pub fn update(&mut self, flow: &Flow) {
        let (comm, own, effort, summary) = (&self.domain.comm, self.seconds, flow.effort(), &mut self.summary);
        let total = self.began.elapsed().as_secs_f64();
        let mut slowest = [
            total,
            own.mesh,
            own.partition,
            own.assembly + effort.assembly,
            effort.linear_setup,
            effort.linear_solve,
            own.output,
        ];
        comm.max_each(&mut slowest);
        let [total, mesh, partition, assembly, linear_setup, linear_solve, output] = slowest;
        summary.seconds = Seconds { total, mesh, partition, assembly, linear_setup, linear_solve, output };
        summary.peak_memory_bytes = spread(comm, parallel::peak_memory());
        let (now, then) = (comm.traffic(), self.traffic);
        let mut sent = [now.messages - then.messages, now.bytes - then.bytes, now.reductions - then.reductions];
        comm.max_each(&mut sent);
        summary.traffic = Traffic { messages: sent[0], bytes: sent[1], reductions: sent[2] };

        (summary.steps, summary.time) = (flow.steps(), flow.time());
        (summary.newton_iterations, summary.linear_iterations) = (effort.newton, effort.linear);
        summary.mass_balance_error = flow.budget().error();
        summary.mass_moved = flow.budget().measures.moved;
        summary.pressure_range = range(comm, flow.pressures().iter().copied()).map_or(0.0, |[low, high]| high - low);
        summary.errors = flow.errors().map(|errors| Norms {
            pressure: errors.pressure,
            pressure_centre: errors.pressure_centre,
            velocity: errors.velocity,
            velocity_face: errors.velocity_face,
        });
        summary.misfit = flow.misfits().by_name().map(|(name, misfit)| (name.into(), misfit)).collect();
        summary.observations = flow.misfits().observed().map(|(name, values)| (name.into(), values)).collect();
        summary.warnings = warnings::gather(self.domain, flow);
        summary.warnings.extend(self.has_mixed_misfits.then(|| MIXED_MISFITS.into()));
        summary.warnings.extend(self.has_unsettled_cycles.then(|| UNSETTLED_CYCLES.into()));
        let exchanges = flow.ledger().accounts().map(|account| Exchange {
            zone: account.zone.into(),
            term: account.term.into(),
            inflow: account.total.inflow,
            outflow: account.total.outflow,
        });
        summary.exchanges = exchanges.collect();
        summary.budget.clear();
        for (label, total) in flow.budget().labels().zip(&flow.budget().totals) {
            summary.budget.insert(label, total + 0.0);
        }
    }
}
