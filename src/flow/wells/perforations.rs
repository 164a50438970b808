//! Where a well meets the mesh. Every rank knows all perforations, which are few beside the cells.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::by_cells::{self, Course};
use super::equivalent_radius::{self, Leg, Perforated};
use super::legs::legs;
use super::peaceman::{Stretch, covariance};
use crate::case::{Trajectory, Well};
use crate::error::Result;
use crate::flow::model::fluid::Fluid;
use crate::flow::model::sources::locate;
use crate::mesh::vector::{add, dot, norm, scale, sub};
use crate::mesh::{Crossing, Mesh, Point, describe_point};
use crate::mfmfe::tensor::Tensor;
use crate::mfmfe::{Geometry, Medium};
use crate::parallel::Comm;

/// The least `ln(r₀/r_w) + skin` that the index is given.
const LEAST_RESISTANCE: f64 = 1e-2;

/// A well's link to one cell: `q = index (ψ_bore − ψ_cell)` enters the cell.
#[derive(Clone, Copy)]
pub struct Perforation {
    pub rank: usize,
    pub cell: usize,
    pub index: f64,
    /// The cell's centre, from the point at which the well's pressure is taken.
    pub offset: Point,
}

#[derive(Default)]
pub struct Bore {
    /// From the top, or the start of the path. Each cell is named once.
    pub perforations: Vec<Perforation>,
    /// Where the well's pressure is taken.
    pub reference: Point,
    /// The ends of each straight part that is perforated.
    pub legs: Vec<[Point; 2]>,
    /// A bore too wide for its cells is given more skin. Its true `ψ` is lower by this times its rate.
    pub added_resistance: f64,
    /// The mean skin that a well with a pressure or storage has beyond its own, where the method's `r₀` is within the bore.
    pub excess_skin: f64,
}

/// A stretch of a well in one cell.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Found {
    rank: u32,
    cell: u32,
    /// Which straight part of the path it is on.
    leg: u32,
    is_regular: u32,
    serial: u64,
    input_cell: u64,
    centre: Point,
    stretch: Stretch,
    permeability: Tensor,
    along: f64,
    middle: Point,
    vector: Point,
}

/// A vertex of the cell with this serial.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Vertex {
    serial: u64,
    at: Point,
}

/// A well in the mesh.
struct Traced {
    /// The two ends of each leg in turn.
    path: Vec<Point>,
    /// The middle of the first perforation.
    head: Point,
    /// In the path's order.
    found: Vec<Found>,
    /// Those of the perforated cells, by serial.
    vertices: Vec<Vertex>,
}

impl Traced {
    fn perforated(&self, found: &Found) -> Perforated {
        let rest = &self.vertices[self.vertices.partition_point(|vertex| vertex.serial < found.serial)..];
        let vertices = rest.iter().take_while(|vertex| vertex.serial == found.serial).map(|vertex| vertex.at).collect();
        Perforated { centre: found.centre, vertices, permeability: found.permeability, length: norm(found.vector) }
    }
}

/// Whether Peaceman's formula serves a stretch, if the plain cells are parallelepipeds: it runs along an edge of one,
/// and the cells beside it are of the same size.
fn is_regular(mesh: &Mesh, cell: usize, vector: Point) -> bool {
    let through: Vec<f64> = mesh.face_areas(cell).map(|area| dot(area, vector).abs()).collect();
    let most = through.iter().copied().fold(0.0, f64::max);
    let sides = || (0..through.len()).filter(|&face| through[face] <= 0.01 * most);
    let is_alike = |other: usize| mesh.is_plain(other) && (mesh.volume(other) / mesh.volume(cell) - 1.0).abs() < 0.02;
    let mut beside = sides().filter_map(|face| mesh.neighbour(cell, face));
    mesh.is_plain(cell) && sides().count() == 4 && beside.all(|other| is_alike(other as usize))
}

/// Collective.
fn trace(comm: &Comm, mesh: &Mesh, well: &Well, medium: &Medium) -> Result<Traced> {
    let bounds = mesh.bounds();
    let along = |path: Vec<Point>| Course { crossings: mesh.trace(&path), path };
    let Course { path, crossings } = match well.trajectory {
        Trajectory::Vertical([x, y]) if mesh.dimension == 2 => {
            let (from, to) = ([x, y, 0.0], [x, y, medium.thickness]);
            let found = locate(comm, mesh, std::iter::once((from, &well.origin)))?.into_iter();
            let mine = found.filter(|found| found.rank == comm.rank());
            let crossings = mine.map(|found| Crossing { cell: found.cell, from, to, along: 0.0 }).collect();
            Course { path: vec![from, to], crossings }
        }
        Trajectory::Vertical([x, y]) => along(vec![[x, y, bounds.high[2]], [x, y, bounds.low[2]]]),
        Trajectory::Paths(ref branches) => along(legs(branches, well.radius).concat()),
        Trajectory::Cells { ref columns, in_box } => by_cells::course(comm, mesh, well, columns, in_box)?,
    };
    let is_by_cells = matches!(well.trajectory, Trajectory::Cells { .. });
    let stretch = |cell: usize, vector: Point| match medium.scheme.is_two_point && is_by_cells {
        true => by_cells::eclipse_stretch(mesh, cell, &medium.permeability[cell]),
        false => Stretch::new(&covariance(mesh, cell), &medium.permeability[cell], vector),
    };
    let length_so_far = |sum: &mut f64, ends: &[Point]| {
        *sum += norm(sub(ends[1], ends[0]));
        Some(*sum)
    };
    let bends: Vec<f64> = path.windows(2).scan(0.0, length_so_far).take(path.len() - 2).collect();
    let mine = crossings.iter().map(|&Crossing { cell, from, to, along }| Found {
        rank: comm.rank() as u32,
        cell: cell as u32,
        leg: bends.partition_point(|&bend| bend < along + 0.5 * norm(sub(to, from))) as u32,
        is_regular: is_regular(mesh, cell, sub(to, from)).into(),
        serial: mesh.serials[cell],
        input_cell: mesh.input_cells[cell],
        centre: mesh.centre(cell),
        stretch: stretch(cell, sub(to, from)),
        permeability: medium.permeability[cell],
        along,
        middle: scale(add(from, to), 0.5),
        vector: sub(to, from),
    });
    // The odd parts of the path only lead from one leg to the next.
    let mut found = comm.all_concatenate(&mine.filter(|found| found.leg % 2 == 0).collect::<Vec<_>>());
    found.sort_by(|a, b| a.along.total_cmp(&b.along));
    if found.is_empty() {
        let [low, high] = [bounds.low, bounds.high].map(|corner| describe_point(corner, mesh.dimension));
        return Err(well.origin.error(format!(
            "well \"{}\" is outside the mesh: it meets no active cell. The mesh spans {low} to {high}, in metres",
            well.name
        )));
    }
    let vertices = crossings.iter().flat_map(|&Crossing { cell, .. }| {
        mesh.corners(cell)
            .iter()
            .map(move |&point| Vertex { serial: mesh.serials[cell], at: mesh.points[point as usize] })
    });
    let mut vertices = comm.all_concatenate(&vertices.collect::<Vec<_>>());
    vertices.sort_by_key(|vertex| vertex.serial);
    // The first leg may have been extended backwards, by a branch that runs the other way.
    let start = if let Trajectory::Paths(branches) = &well.trajectory { branches[0][0] } else { path[0] };
    let from_start = |middle: &Point| norm(sub(*middle, start));
    let of_first_leg = found.iter().take_while(|own| own.leg == found[0].leg).map(|own| own.middle);
    let nearest = of_first_leg.min_by(|a, b| from_start(a).total_cmp(&from_start(b)));
    let head = nearest.filter(|_| start != path[0]).unwrap_or(found[0].middle);
    Ok(Traced { path, head, found, vertices })
}

/// Collective. The bore of each well.
pub fn bores(comm: &Comm, mesh: &Mesh, wells: &[Well], medium: &Medium, fluid: &Fluid) -> Result<Vec<Bore>> {
    let traced = wells.iter().map(|well| trace(comm, mesh, well, medium)).collect::<Result<Vec<_>>>()?;
    // The legs that the formula does not serve, and their numbers by well and leg.
    let (mut legs, mut numbers) = (Vec::new(), FxHashMap::default());
    for (well, traced @ Traced { path, found, .. }) in traced.iter().enumerate() {
        // By cells, the wells of a deck have the formula, as in a reservoir simulator.
        let is_by_cells = matches!(wells[well].trajectory, Trajectory::Cells { .. });
        let has_formula = is_by_cells && (mesh.deck_size.is_some() || medium.scheme.is_two_point);
        let runs = found.chunk_by(|a, b| a.leg == b.leg).filter(|_| !has_formula);
        for run in runs.filter(|run| {
            medium.scheme.geometry != Geometry::Parallelepipeds || run.iter().any(|found| found.is_regular == 0)
        }) {
            let (start, end) = (path[run[0].leg as usize], path[run[0].leg as usize + 1]);
            let cells: Vec<_> = run.iter().map(|found| traced.perforated(found)).collect();
            numbers.insert((well, run[0].leg), legs.len());
            legs.push(Leg::new(mesh.dimension, start, scale(sub(end, start), 1.0 / norm(sub(end, start))), &cells));
        }
    }
    let factors = equivalent_radius::factors(comm, mesh, medium.scheme, &legs)?;
    let bore = |(well, traced @ Traced { found, .. }): (usize, &Traced)| {
        let factor = |found: &Found| factors.get(&(*numbers.get(&(well, found.leg))?, found.serial)).copied();
        let factors: Vec<f64> = found.iter().map(|found| factor(found).unwrap_or(1.0)).collect();
        Bore::new(mesh, &wells[well], traced, &factors, fluid)
    };
    traced.iter().enumerate().map(bore).collect()
}

impl Bore {
    /// `factors` multiply the stretches' radii.
    fn new(mesh: &Mesh, well: &Well, traced: &Traced, factors: &[f64], fluid: &Fluid) -> Result<Self> {
        let (found, dimension) = (&traced.found, mesh.dimension);
        let stretches: Vec<_> = found.iter().map(|found| found.stretch).collect();
        let resistance = |at: usize, factor: f64| (factor * stretches[at].radius / well.radius).ln() + well.skin;
        let resistances: Vec<f64> = (0..found.len()).map(|at| resistance(at, factors[at])).collect();
        let is_too_wide = |&at: &usize| resistance(at, factors[at].max(1.0)) < LEAST_RESISTANCE;
        // A rate that is known lets added skin be taken out of the pressure again. Any other would be unstable.
        let has_known_rate = well.pressure.is_none() && well.storage == 0.0;
        if let Some(at) = (0..found.len()).find(is_too_wide).filter(|_| !has_known_rate) {
            return Err(well.origin.error(format!(
                "the bore of well \"{}\" is too wide for cell {}{} at {}: with its skin it acts as a radius of {:.4} m, and \
                 the cell allows {:.4} m. Use larger cells there, a smaller radius or a larger skin",
                well.name,
                found[at].input_cell,
                mesh.deck_size.map_or(String::new(), |size| format!(" ({})", size.describe(found[at].input_cell))),
                describe_point(found[at].centre, dimension),
                well.radius * (-well.skin).exp(),
                factors[at].max(1.0) * stretches[at].radius * (-LEAST_RESISTANCE).exp()
            )));
        }
        let least = resistances.iter().copied().fold(LEAST_RESISTANCE, f64::min);
        let added_skin = if has_known_rate { LEAST_RESISTANCE - least } else { 0.0 };
        let mut reference = traced.head;
        reference[2] = if dimension == 2 { 0.0 } else { well.reference_z.unwrap_or(reference[2]) };

        let (mut perforations, mut places) = (Vec::<Perforation>::new(), FxHashMap::default());
        let (mut total, mut excess) = (0.0, 0.0);
        for ((found, stretch), resistance) in found.iter().zip(&stretches).zip(resistances) {
            let place = *places.entry(found.serial).or_insert(perforations.len());
            if place == perforations.len() {
                let (rank, cell, offset) = (found.rank as usize, found.cell as usize, sub(found.centre, reference));
                perforations.push(Perforation { rank, cell, index: 0.0, offset });
            }
            let conductance = stretch.conductance * fluid.density / fluid.viscosity;
            let given = (resistance + added_skin).max(LEAST_RESISTANCE);
            perforations[place].index += conductance / given;
            (total, excess) = (total + conductance, excess + conductance * (given - resistance - added_skin));
        }
        let end = |found: &Found, sign: f64| add(found.middle, scale(found.vector, 0.5 * sign));
        let legs = found.chunk_by(|a, b| a.leg == b.leg).map(|run| [end(&run[0], -1.0), end(&run[run.len() - 1], 1.0)]);
        let legs = legs.collect();
        Ok(Self { perforations, reference, legs, added_resistance: added_skin / total, excess_skin: excess / total })
    }

    /// The perforations in this rank's cells.
    pub fn on_rank(&self, rank: usize) -> impl Iterator<Item = &Perforation> {
        self.perforations.iter().filter(move |perforation| perforation.rank == rank)
    }
}
