//! A case, set up as for a run and described. Nothing is solved or written.

use std::time::Instant;

use super::domain::deck::transmissibilities;
use super::domain::{Domain, memory};
use super::log::Log;
use super::setup::SetUp;
use super::words::{amount, bytes, counted, grouped};
use super::{describe, warnings};
use crate::case::{Case, DisplayUnit, MILLIDARCY};
use crate::error::Result;
use crate::flow::{Flow, Legend, Properties, Rocks, describe_group};
use crate::kernels::sums::range;
use crate::mesh::{Mesh, Point, describe_point};
use crate::mfmfe::{FluxScheme, Geometry};
use crate::output::chart::number;
use crate::parallel::{Comm, start_threads};

/// Collective. The least, the greatest and the mean of a value of the owned cells, in a unit.
fn statistics(comm: &Comm, mesh: &Mesh, unit: f64, value: impl Fn(usize) -> f64) -> String {
    let [low, high] = range(comm, (0..mesh.owned).map(&value)).unwrap_or_default().map(|end| number(end / unit, 6));
    let mean = comm.sum((0..mesh.owned).map(&value).sum::<f64>()) / mesh.total_cells as f64;
    if low == high { low } else { format!("{low} to {high}, mean {}", number(mean / unit, 6)) }
}

fn position(case: &Case, mesh: &Mesh, point: Point) -> String {
    describe_point(point.map(|coordinate| coordinate / case.units.length.size), mesh.dimension)
}

/// Collective.
fn describe_mesh(comm: &Comm, log: &mut Log, case: &Case, mesh: &Mesh, legend: &Legend, scheme: FluxScheme) {
    let (quality, point) = (mesh.quality(comm), |point| position(case, mesh, point));
    let (length, volume) = (&case.units.length.name, &case.units.volume);
    let shapes: Vec<_> =
        quality.shapes.iter().map(|(shape, count)| format!("{} of shape {}", grouped(*count), shape.name())).collect();
    log.item("cells", format_args!("{}", shapes.join(", ")));
    log.item("extent", format_args!("{} to {} {length}", point(mesh.bounds().low), point(mesh.bounds().high)));
    let [least, greatest] =
        [quality.least_volume, quality.greatest_volume].map(|own| number(own * case.mesh.thickness / volume.size, 4));
    log.item(
        "quality",
        format_args!(
            "cell volumes from {least} to {greatest} {}; aspect ratio up to {}",
            volume.name,
            number(quality.aspect_ratio, 3)
        ),
    );
    log.item(
        "",
        format_args!(
            "faces up to {:.1} degrees from orthogonal, {:.1} on average",
            quality.non_orthogonality, quality.mean_non_orthogonality
        ),
    );
    log.item(
        "",
        format_args!(
            "worst corner {} (1 is square, 0 flat), in {}",
            number(quality.worst_corner, 3),
            quality.worst_cell
        ),
    );
    for group in &legend.groups {
        let is_member = |tag: &u32| group.tags.binary_search(tag).is_ok();
        let is_outer = |cell: usize, face: u32| cell < mesh.owned && mesh.neighbour(cell, face as usize).is_none();
        let (count, noun) = match group.of_facets {
            true => (
                mesh.face_groups.iter().filter(|on| is_outer(on.cell as usize, on.face) && is_member(&on.tag)).count(),
                "outer face",
            ),
            false => (mesh.groups.iter().take(mesh.owned).filter(|tag| is_member(tag)).count(), "cell"),
        };
        log.item("group", format_args!("{}: {}", describe_group(group), counted(comm.sum(count as u64), noun)));
    }
    let bytes_a_cell = quality.shapes.iter().map(|&(shape, count)| {
        count as f64 * memory::bytes_a_cell(case, shape, scheme.geometry == Geometry::Parallelepipeds)
    });
    let bytes_a_cell = bytes_a_cell.sum::<f64>() / mesh.total_cells as f64;
    let needed = bytes(memory::estimate(mesh.total_cells as f64, bytes_a_cell, comm.size()));
    log.item(
        "memory",
        format_args!("about {needed} on {}, at {bytes_a_cell:.0} bytes a cell", counted(comm.size() as u64, "rank")),
    );
}

/// Collective.
fn describe_rock(comm: &Comm, log: &mut Log, case: &Case, mesh: &Mesh, rocks: &Rocks, properties: &Properties) {
    log.item("porosity", format_args!("{}", statistics(comm, mesh, 1.0, |cell| properties.porosity[cell])));
    for (entry, name) in ["xx", "yy", "zz", "xy", "yz", "xz"].into_iter().enumerate() {
        let value = |cell: usize| properties.permeability[cell][entry];
        if (mesh.dimension == 2 && name.contains('z')) || comm.all((0..mesh.owned).all(|cell| value(cell) == 0.0)) {
            continue;
        }
        let in_units = |unit| statistics(comm, mesh, unit, value);
        // A slip in a unit shows better beside a second one.
        let (heading, usual) = match case.groundwater.as_ref().map(|water| case.fluid.viscosity / water.weight) {
            Some(size) => ("conductivity", [("m/day", size / 86400.0), ("m/s", size)]),
            None => ("permeability", [("mD", MILLIDARCY), ("m2", 1.0)]),
        };
        let DisplayUnit { name: own, size } = &case.units.permeability;
        let (other, other_size) = usual[usize::from((size / usual[0].1 - 1.0).abs() < 1e-9)];
        log.item(heading, format_args!("{name} {} {own} ({} {other})", in_units(*size), in_units(other_size)));
    }
    if let Some(deck) = &rocks.legend.deck {
        log.item("deck", format_args!("{}", transmissibilities(comm, mesh, deck, properties)));
    }
    let mut counts = vec![0_u64; case.regions.len() + 1];
    (0..mesh.owned).for_each(|cell| counts[rocks.index(mesh, cell)] += 1);
    comm.sum_each(&mut counts);
    for (index, (region, &count)) in case.regions.iter().zip(&counts[1..]).enumerate() {
        log.item(
            "region",
            format_args!("{}: {}", region.name.clone().unwrap_or((index + 1).to_string()), counted(count, "cell")),
        );
    }
}

/// Collective.
fn describe_flow(comm: &Comm, log: &mut Log, case: &Case, mesh: &Mesh, flow: &Flow) {
    let (units, length) = (&case.units, &case.units.length);
    if case.initial.state.is_some() {
        let (size, unit) = match &case.groundwater {
            Some(water) => (water.weight * units.head.size, format!("{} of head", units.head.name)),
            None => (units.pressure.size, units.pressure.name.clone()),
        };
        let pressures = statistics(comm, mesh, size, |cell| flow.datum() + flow.pressures()[cell]);
        log.item("initial", format_args!("{pressures} {unit}"));
    }
    let mut labels = flow.budget().labels();
    for ((_, extent), label) in flow.boundaries().zip(&mut labels) {
        let (faces, area) = (counted(extent.faces as u64, "face"), number(extent.area / length.size.powi(2), 6));
        log.item("boundary", format_args!("{label}: {faces}, {area} {}2", length.name));
    }
    for ((rate, cells), label) in flow.source_rates().into_iter().zip(flow.cells_with_conditions()).zip(labels) {
        let what = cells.map_or_else(|| amount(rate, &units.rate, 6), |cells| counted(cells, "cell"));
        log.item("source", format_args!("{label}: {what} at first"));
    }
    for (given, well) in case.wells.iter().zip(flow.wells()) {
        let (cells, at) = (counted(well.cells as u64, "cell"), position(case, mesh, well.reference));
        let observed = given.observations.as_ref().map(|seen| counted(seen.times.len() as u64, "observation"));
        let observed = observed.map_or(String::new(), |count| format!(", and {count}"));
        log.item("well", format_args!("{}: through {cells}, with its pressure taken at {at}{observed}", well.name));
    }
    for (zone, &cells) in case.zones.iter().zip(&flow.ledger().zones.sizes) {
        log.item("zone", format_args!("{}: {}", zone.name, counted(cells, "cell")));
    }
    for probe in &case.probes {
        let observed = probe.observations.as_ref().map_or(0, |observations| observations.times.len() as u64);
        let at = position(case, mesh, probe.at);
        log.item("probe", format_args!("{}: at {at}, with {}", probe.name, counted(observed, "observation")));
    }
}

/// Collective.
pub fn check(comm: &Comm, case: &Case, verbose: bool) -> Result<()> {
    let mut log = Log::new(verbose && comm.is_root());
    start_threads(comm, None)?;
    let (parameters, domain) = (comm.agree(case.parameters())?, Domain::new(comm, case)?);
    describe::before_set_up(&mut log, case);
    let SetUp { rocks, scheme, properties, flow, record, notes } = SetUp::new(&domain, case, Instant::now())?;

    describe::opening(&mut log, case, &record.summary, scheme, &notes);
    describe_mesh(comm, &mut log, case, &domain.mesh, &domain.legend, scheme);
    describe_rock(comm, &mut log, case, &domain.mesh, &rocks, &properties);
    describe_flow(comm, &mut log, case, &domain.mesh, &flow);
    describe::parameters(&mut log, &parameters);
    warnings::print(&mut log, &warnings::gather(&domain, &flow));
    log.line(format_args!("{} is valid.", case.path.display()));
    Ok(())
}
