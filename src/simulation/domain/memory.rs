//! The memory that a run needs.

use crate::case::{Case, MeshSource, Permeability, Rock};
use crate::error::Result;
use crate::mesh::{BoxSpec, Distortion, Piece, Shape};
use crate::parallel::{Comm, available_memory};
use crate::simulation::words::{bytes, grouped};

/// What MPI, HDF5 and the program take on each rank before any cell.
const IDLE_RANK: f64 = 25e6;
/// A slab of the mesh, before its inactive cells are dropped.
const BYTES_OF_SLAB: f64 = 100.0;
/// The estimates are of typical runs. None has needed less than this share of them.
const LEAST_SHARE: f64 = 0.7;

/// Peak bytes a cell, as `docs/clusters.md` tabulates them.
pub fn bytes_a_cell(case: &Case, shape: Shape, parallelepipeds: bool) -> f64 {
    let is_diagonal = |rock: &Rock| match &rock.permeability {
        Permeability::Scalar { anisotropy, .. } => anisotropy.is_none_or(|tensor| tensor[3..] == [0.0; 3]),
        Permeability::Tensor(entries) => entries[3..].iter().all(Option::is_none),
    };
    let diagonal = is_diagonal(&case.rock) && case.regions.iter().all(|region| is_diagonal(&region.rock));
    match (shape, parallelepipeds) {
        (Shape::Hexahedron, true) if !diagonal => 700.0,
        (Shape::Quadrilateral | Shape::Hexahedron, true) => 500.0,
        (Shape::Triangle, _) => 600.0,
        (Shape::Quadrilateral, _) => 700.0,
        (Shape::Hexahedron | Shape::Wedge, _) => 1300.0,
        (Shape::Tetrahedron, _) => 1400.0,
        (Shape::Polygon, _) => 2000.0,
        (Shape::Pyramid | Shape::Polyhedron, _) => 6000.0,
    }
}

/// The same, from what is known before the mesh is whole.
fn first_guess(case: &Case, shape: Shape) -> f64 {
    let distorted = matches!(&case.mesh.source, MeshSource::Box { spec, .. } if spec.distortion != Distortion::None);
    bytes_a_cell(case, shape, !distorted)
}

/// The bytes of a whole job.
pub fn estimate(cells: f64, bytes_a_cell: f64, ranks: usize) -> f64 {
    cells * bytes_a_cell + IDLE_RANK * ranks as f64
}

/// How many cells these become when split so many times.
fn refined(cells: u64, shape: Shape, times: u32) -> f64 {
    cells as f64 * f64::from(times * shape.dimension() as u32).exp2()
}

/// Collective. Refuses a box that cannot fit. Where `active` may leave most of it out, only its slabs must.
pub fn require_box(comm: &Comm, case: &Case, spec: &BoxSpec) -> Result<()> {
    let cells = spec.total_cells();
    match case.mesh.active {
        Some(_) => require_slabs(comm, case, cells as f64),
        None => require(comm, case, refined(cells, spec.shape, case.mesh.refine), first_guess(case, spec.shape)),
    }
}

/// Collective. Refuses so many cells if not even their slabs can fit.
pub fn require_slabs(comm: &Comm, case: &Case, cells: f64) -> Result<()> {
    require(comm, case, cells, BYTES_OF_SLAB)
}

/// Collective. Refuses a mesh that cannot fit once it is split so many times more.
pub fn require_refined(comm: &Comm, case: &Case, piece: &Piece, times: u32) -> Result<()> {
    // A few general cells must not set the estimate for all.
    let simplest = if piece.dimension == 2 { Shape::Triangle } else { Shape::Tetrahedron };
    let shapes = piece.shapes.iter().map(|&shape| if shape.has_map() { shape } else { simplest });
    let shape = comm.max(shapes.map(Shape::to_vtk).max().unwrap_or(0));
    let shape = Shape::from_vtk(shape).expect("some rank has a cell");
    require(comm, case, refined(piece.total_cells, shape, times), first_guess(case, shape))
}

/// Collective.
fn require(comm: &Comm, case: &Case, cells: f64, bytes_a_cell: f64) -> Result<()> {
    let (available, mine) = (available_memory(comm), cells / comm.size() as f64);
    let (origin, needed) = (&case.mesh.origin, estimate(mine, bytes_a_cell, 1));
    if LEAST_SHARE * needed > available {
        return Err(origin.error(format!(
            "{} cells need about {} of memory on each of {} ranks, and each has {}. Use fewer cells, less `refine`, or more nodes",
            grouped(cells as u64),
            bytes(needed),
            comm.size(),
            bytes(available)
        )));
    }
    if mine > Piece::MOST_CELLS as f64 {
        return Err(origin.error(format!(
            "the mesh has more than {} cells a rank. Use fewer cells or more ranks",
            grouped(Piece::MOST_CELLS)
        )));
    }
    Ok(())
}
