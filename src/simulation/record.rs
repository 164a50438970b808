//! What is kept of a run as numbers: the rows of its history, and its summary.

use std::time::Instant;

use crate::case::{Case, Measured, Observations, SourceKind, Trajectory};
use crate::flow::{Arrays, Choice, Flow};
use crate::kernels::sums::{range, sum};
use crate::mesh::vector::dot;
use crate::mesh::{Mesh, Point};
use crate::output::{Item, ItemKind, Norms, Seconds, Spread, Summary, Traffic};
use crate::parallel::{self, Comm};

pub struct Record<'a> {
    comm: &'a Comm,
    case: &'a Case,
    mesh: &'a Mesh,
    began: Instant,
    /// This rank's, but for the solver's own.
    pub seconds: Seconds,
    pub summary: Summary,
    /// The linear solver, for the log.
    pub solver: Option<String>,
    /// What a restart with other properties has added to the mass in place.
    pub mass_jump: Option<f64>,
    /// What this rank had sent before the first solve.
    traffic: parallel::Traffic,
    /// The Newton and linear iterations of the history so far.
    iterations: [u64; 2],
}

/// Collective.
fn spread(comm: &Comm, value: u64) -> Spread {
    Spread { max: comm.max(value), mean: comm.sum(value) as f64 / comm.size() as f64 }
}

/// The water's pressure and its head, from the potential `ρ g h` of groundwater terms. Otherwise, the pressure as it is.
#[inline]
pub fn pressure_and_head(
    case: &Case,
    dimension: usize,
    unknown: f64,
    at: impl FnOnce() -> Point,
) -> (f64, Option<f64>) {
    match &case.groundwater {
        Some(water) => (unknown - water.weight * dot(water.up(dimension), at()), Some(unknown / water.weight)),
        None => (unknown, None),
    }
}

impl<'a> Record<'a> {
    pub fn new(comm: &'a Comm, case: &'a Case, mesh: &'a Mesh, began: Instant, seconds: Seconds) -> Self {
        Self {
            comm,
            case,
            mesh,
            began,
            seconds,
            summary: Summary::default(),
            solver: None,
            mass_jump: None,
            traffic: comm.traffic(),
            iterations: [0; 2],
        }
    }

    /// Collective. Fills in what does not change during a run.
    pub fn describe(&mut self, flow: &Flow, choice: Choice) {
        let (comm, case, mesh) = (self.comm, self.case, self.mesh);
        let item = |name: &String, kind, position: &[f64]| {
            (name.clone(), Item { kind, position: position.to_vec(), misfit_unit: String::new() })
        };
        let boundaries =
            case.boundaries.iter().filter_map(|entry| Some(item(entry.name.as_ref()?, ItemKind::Boundary, &[])));
        let sources = case.sources.iter().filter_map(|source| {
            let position = if let SourceKind::Point { at, .. } = &source.kind { &at[..mesh.dimension] } else { &[] };
            Some(item(source.name.as_ref()?, ItemKind::Source, position))
        });
        let wells = case.wells.iter().map(|well| match &well.trajectory {
            Trajectory::Vertical(at) => item(&well.name, ItemKind::Well, at),
            Trajectory::Path(points) => item(&well.name, ItemKind::Well, &points[0]),
        });
        let probes = case.probes.iter().map(|probe| {
            let (name, item) = item(&probe.name, ItemKind::Probe, &probe.at[..mesh.dimension]);
            let in_heads = |seen: &Observations| case.groundwater.is_some() || seen.measured == Measured::Head;
            let unit = probe.observations.as_ref().map_or("", |seen| if in_heads(seen) { "m" } else { "Pa" });
            (name, Item { misfit_unit: unit.into(), ..item })
        });
        let cells = spread(comm, mesh.owned as u64);
        self.summary = Summary {
            version: env!("CARGO_PKG_VERSION").into(),
            title: case.title.clone().unwrap_or_else(|| case.name.clone()),
            dimension: mesh.dimension,
            groundwater: case.groundwater.is_some(),
            cells: mesh.total_cells,
            volume: flow.equations.storage.volume,
            ranks: comm.size(),
            threads: comm.max(rayon::current_num_threads() as u64) as usize,
            quadrature: choice.rule.name().into(),
            imbalance: cells.max as f64 / cells.mean,
            halo_cells: spread(comm, mesh.ghosts.len() as u64),
            items: boundaries.chain(sources).chain(wells).chain(probes).collect(),
            ..Summary::default()
        };
        self.traffic = comm.traffic();
    }

    /// Collective. The history's row for the present state, with each column's name.
    pub fn row(&self, flow: &Flow) -> Vec<(String, f64)> {
        let (case, mesh, equations, budget) = (self.case, self.mesh, &flow.equations, &flow.budget);
        let (fluid, storage, pseudo, pressures) =
            (equations.fluid, &equations.storage, equations.pseudo(), flow.pressures());
        let up = case.groundwater.as_ref().map(|water| water.up(mesh.dimension)).filter(|up| *up != [0.0; 3]);
        let mut sums = sum(mesh.owned, |cell| {
            let (pores, height) =
                (storage.pore_weight(cell, pseudo[cell]), up.map_or(0.0, |up| dot(up, mesh.centre(cell))));
            [
                pores,
                pores * pressures[cell],
                pores * height,
                storage.mass_beyond_pores(cell, pseudo[cell]),
                storage.pore_mass[cell],
            ]
        });
        self.comm.sum_each(&mut sums);
        let [pores, pressure, height, mass_beyond_pores, pore_mass] = sums;
        let centre = || up.unwrap_or_default().map(|up| up * height / pores);
        let (mean_pressure, mean_head) =
            pressure_and_head(case, mesh.dimension, fluid.datum + pressure / pores, centre);

        let (effort, is_transient) = (flow.newton.effort, f64::from(flow.clock.is_some()));
        let mut row: Vec<(String, f64)> = Vec::new();
        let mut add = |name: &str, value: f64| row.push((name.into(), value));
        add("step", flow.steps() as f64);
        add("time", flow.time());
        add("dt", flow.clock.as_ref().map_or(0.0, |clock| clock.reading.last[0]));
        add("newton_iterations", (effort.newton - self.iterations[0]) as f64);
        add("linear_iterations", (effort.linear - self.iterations[1]) as f64);
        add("mass", pore_mass + mass_beyond_pores);
        add("mass_balance_error", budget.error());
        add("mean_pressure", mean_pressure);
        mean_head.into_iter().for_each(|head| add("mean_head", head));
        let mut unnamed = None;
        for (index, item) in budget.items.iter().enumerate() {
            let (rate, total) = (budget.rates[index], is_transient * budget.totals[index]);
            if let Some(name) = &item.name {
                add(&format!("{name}.rate"), rate);
                add(&format!("{name}.cumulative"), total);
            } else {
                unnamed = unnamed.or(Some((0.0, 0.0))).map(|(rates, totals)| (rates + rate, totals + total));
            }
        }
        let wells =
            equations.wells.list.iter().map(|well| (&well.given.name, well.pressure(&fluid), well.bore.reference));
        let probes =
            case.probes.iter().zip(&flow.probes.pressures).map(|(probe, &pressure)| (&probe.name, pressure, probe.at));
        for (name, unknown, at) in wells.chain(probes) {
            let (pressure, head) = pressure_and_head(case, mesh.dimension, fluid.datum + unknown, || at);
            add(&format!("{name}.pressure"), pressure);
            head.into_iter().for_each(|head| add(&format!("{name}.head"), head));
        }
        if let Some((rate, total)) = unnamed {
            add("unnamed_rate", rate);
            add("unnamed_cumulative", total);
        }
        add("storage_rate", budget.rates[budget.items.len()]);
        add("storage_cumulative", budget.totals[budget.items.len()]);
        // No −0.
        row.iter_mut().for_each(|(_, value)| *value += 0.0);
        row
    }

    /// The iterations so far are in the history.
    pub fn close_row(&mut self, flow: &Flow) {
        self.iterations = [flow.newton.effort.newton, flow.newton.effort.linear];
    }

    /// Collective.
    fn mass(&self, flow: &Flow) -> f64 {
        self.row(flow).into_iter().find(|(name, _)| name == "mass").expect("the history has the mass").1
    }

    /// Collective.
    pub fn save(&self, numbers: &mut Arrays, flow: &Flow) {
        numbers.insert("mass".into(), vec![self.mass(flow)]);
        numbers.insert("iterations".into(), self.iterations.map(|count| count as f64).to_vec());
    }

    /// Collective.
    pub fn restore(&mut self, numbers: &Arrays, flow: &mut Flow) {
        if let Some(&[saved]) = numbers.get("mass").map(Vec::as_slice) {
            self.mass_jump = Some(self.mass(flow) - saved).filter(|jump| jump.abs() > 1e-9 * saved.abs());
        }
        if let Some(&[newton, linear]) = numbers.get("iterations").map(Vec::as_slice) {
            (flow.newton.effort.newton, flow.newton.effort.linear) = (newton as u64, linear as u64);
            self.close_row(flow);
        }
    }

    /// Collective. Notes what the solver was, and frees its memory for the last output.
    pub fn close_solver(&mut self, flow: &mut Flow, time_product: bool) {
        if let Some(jacobian) = flow.newton.jacobian() {
            self.solver = Some(jacobian.solver.describe());
            self.summary.product_bytes_per_second = time_product.then(|| {
                let (seconds, bytes) = jacobian.solver.time_product(50);
                self.comm.sum(bytes as f64) / self.comm.max(seconds)
            });
        }
        flow.newton.release();
    }

    /// Collective. Brings the summary up to date.
    pub fn update(&mut self, flow: &Flow) {
        let (comm, own, effort, summary) = (self.comm, self.seconds, flow.newton.effort, &mut self.summary);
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
        summary.mass_balance_error = flow.budget.error();
        summary.mass_moved = flow.budget.measures[0];
        summary.pressure_range = range(comm, flow.pressures().iter().copied()).map_or(0.0, |[low, high]| high - low);
        let [pressure, pressure_centre, velocity, velocity_face] = flow.errors;
        summary.errors = flow.exact.as_ref().map(|_| Norms { pressure, pressure_centre, velocity, velocity_face });
        summary.misfit = flow.probes.misfits().map(|(name, misfit)| (name.into(), misfit)).collect();
        let observed = self
            .case
            .probes
            .iter()
            .enumerate()
            .filter_map(|(index, probe)| Some((probe.name.clone(), flow.probes.observed(index)?)));
        summary.observations = observed.collect();
        summary.budget.clear();
        for (label, total) in flow.budget.labels().zip(&flow.budget.totals) {
            summary.budget.insert(label, total + 0.0);
        }
    }
}
