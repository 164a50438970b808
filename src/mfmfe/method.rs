//! The method on one rank's cells, as the sum of its parts.

use std::ops::Range;

use rayon::prelude::*;

use super::boundary::OpenFaces;
use super::connections::Connections;
use super::corner::rise;
use super::fluxes::{CellFluxes, Fluxes, mean_in_parallelepiped};
use super::general::GeneralCells;
use super::kept::KeptFaces;
use super::kinds::CellKinds;
use super::medium::Medium;
use super::rule::{FluxScheme, Geometry};
use super::sides::Sides;
use super::state::{FluxRun, Outflow, OutflowPart, State};
use super::two_point::TwoPoint;
use super::vertex::blocks::Blocks;
use crate::error::Result;
use crate::kernels::f64x8::WIDTH;
use crate::mesh::vector::{dot, norm, scale, sub};
use crate::mesh::{FaceIndex, Mesh, Point};
use crate::parallel::Comm;

/// All that is constant in time about the fluxes of one rank's cells.
pub struct Method {
    pub(super) two_point: Option<TwoPoint>,
    pub(super) blocks: Option<Blocks>,
    pub(super) general: GeneralCells,
    /// In place of the other three, where the case asks for two-point fluxes.
    pub(super) connections: Option<Connections>,
    /// The two-point fluxes between the same unknowns, where the multigrid is to be built on those.
    pub(super) guide: Option<Connections>,
    pub(super) kept: KeptFaces,
    open: OpenFaces,
    kinds: CellKinds,
    /// Whether all fluxes of all ranks are two-point ones.
    is_two_point: bool,
    scheme: FluxScheme,
    owned: usize,
}

/// Takes a cell and its fluxes.
type Visit<'a> = &'a mut dyn FnMut(usize, Fluxes);

/// Splits a list of fluxes among runs of cells.
fn share_out<'a>(list: &OpenFaces, mut fluxes: &'a mut [f64]) -> impl FnMut(&Range<usize>) -> FluxRun<'a> {
    move |cells| {
        let first = list.sub_faces_before(cells.start);
        FluxRun { first, fluxes: fluxes.split_off_mut(..list.sub_faces_before(cells.end) - first).unwrap_or_default() }
    }
}

impl Method {
    /// Collective. Ranks that share a vertex give it to the same part, so they agree on its fluxes.
    pub fn new(comm: &Comm, mesh: &Mesh, medium: &Medium, kinds: CellKinds, open: OpenFaces) -> Result<Self> {
        let (kept, scheme) = (KeptFaces::new(comm, mesh, medium, &kinds), medium.scheme);
        let sides = Sides::new(mesh, medium, &kinds, &open, &kept);
        let (mut two_point, mut blocks, mut connections) = (None, None, None);
        if scheme.is_two_point {
            connections = Some(Connections::new(&sides));
        } else {
            let vertices;
            (two_point, vertices) = TwoPoint::new(&sides);
            blocks = Blocks::new(comm, &sides, &vertices)?;
        }
        let (general, guide) = (GeneralCells::new(&sides), kept.exist().then(|| Connections::new(&sides)));
        let is_two_point = !comm.any(blocks.is_some()) && !kept.exist();
        drop(sides);
        Ok(Self {
            two_point,
            blocks,
            general,
            connections,
            guide,
            kept,
            open,
            kinds,
            is_two_point,
            scheme,
            owned: mesh.owned,
        })
    }

    /// Whether [`Self::add_guide`] would change the matrices.
    pub fn lacks_guide(&self) -> bool {
        self.guide.is_none() && !self.is_two_point
    }

    /// From now on each matrix comes with its two-point guide. Those of a mesh with general cells always do.
    pub fn add_guide(&mut self, mesh: &Mesh, medium: &Medium) {
        self.guide = Some(Connections::new(&Sides::new(mesh, medium, &self.kinds, &self.open, &self.kept)));
    }

    /// Whether the pressure matrix is symmetric.
    pub fn is_symmetric(&self) -> bool {
        self.kinds.are_symmetric && !self.kept.exist()
    }

    /// Whether all fluxes of all ranks are two-point ones.
    pub fn is_two_point(&self) -> bool {
        self.is_two_point
    }

    /// Where the case asks for two-point fluxes.
    pub fn connections(&self) -> Option<&Connections> {
        self.connections.as_ref()
    }

    pub fn kinds(&self) -> &CellKinds {
        &self.kinds
    }

    pub fn open(&self) -> &OpenFaces {
        &self.open
    }

    /// How many of this rank's general cells are not exact for a linear pressure.
    pub fn inexact_cells(&self) -> usize {
        self.general.inexact()
    }

    /// The most cells that share one of this rank's vertex blocks, and one of those cells.
    pub fn largest_block(&self) -> Option<(usize, usize)> {
        self.blocks.as_ref()?.largest()
    }

    /// This rank's cells and kept faces.
    pub fn unknowns(&self) -> usize {
        self.owned + self.kept.cells.len()
    }

    /// Whether any rank has a kept face.
    pub fn has_kept_faces(&self) -> bool {
        self.kept.exist()
    }

    /// A cell of each of this rank's kept faces.
    pub fn cells_of_kept_faces(&self) -> &[u32] {
        &self.kept.cells
    }

    /// Where each of this rank's kept faces has its pressure.
    pub fn points_of_kept_faces(&self) -> Vec<Point> {
        let mut points = vec![[0.0; 3]; self.kept.places.len()];
        let ports = self.kept.ports.owned_sub_faces().iter().zip(&self.kept.of_port);
        ports.for_each(|(port, &face)| points[face as usize] = port.point);
        points.truncate(self.kept.cells.len());
        points
    }

    /// For each port of an owned cell: its face, how many ports that has, and its place in [`State::face_pressure`].
    pub fn ports(&self) -> impl Iterator<Item = (FaceIndex, usize, usize)> {
        let of_port = &self.kept.of_port;
        self.kept.ports.owned_faces().flat_map(move |(face, ports)| {
            of_port[ports.clone()].iter().map(move |&kept_face| (face, ports.len(), kept_face as usize))
        })
    }

    /// Collective. For each of this rank's kept faces, the sums of `terms(port)` over its [`Self::ports`] on all ranks.
    pub fn sum_over_ports(&self, terms: impl Fn(usize) -> [f64; 2]) -> Vec<[f64; 2]> {
        self.kept.sum_over_ports(terms)
    }

    /// Collective. From the pressures of this rank's kept faces to [`State::face_pressure`].
    pub fn face_pressures(&self, own: impl Iterator<Item = f64>, into: &mut Vec<f64>) {
        into.clear();
        into.extend(own);
        into.resize(self.kept.places.len(), 0.0);
        self.kept.update_ghosts(into);
    }

    /// Collective. A first guess for this rank's kept faces: the mean of what their two cells would give at rest.
    pub fn guess_face_pressures(&self, mesh: &Mesh, state: State, gravity: Point) -> Vec<f64> {
        let weighed = self.kept.sum_over_ports(|port| {
            let port = &self.kept.ports.sub_faces()[port];
            let (cell, area) = (port.cell as usize, norm(port.area));
            let weight = state.density[cell] * dot(sub(port.point, mesh.centre(cell)), gravity);
            [area * (state.pressure[cell] + rise(weight, state.compressibility)), area]
        });
        weighed.into_iter().map(|[sum, area]| sum / area).collect()
    }

    pub fn new_outflow(&self) -> Outflow {
        Outflow {
            net: vec![0.0; self.unknowns()],
            gross: vec![0.0; self.unknowns()],
            boundary: vec![0.0; self.open.owned_sub_faces().len()],
            ports: vec![0.0; self.kept.ports.owned_sub_faces().len()],
        }
    }

    /// Runs of at most `length` owned cells.
    pub(super) fn runs(&self, length: usize) -> Vec<Range<usize>> {
        (0..self.owned).step_by(length).map(|start| start..(start + length).min(self.owned)).collect()
    }

    /// How many cells to treat at once where each needs much work space. A vertex between two runs is eliminated
    /// for both, so they must not be short either.
    pub(super) fn run_length(&self) -> usize {
        match self.blocks {
            None => 1 << 14,
            Some(_) => self.owned.div_ceil(16 * rayon::current_num_threads().div_ceil(2)).max(1 << 13),
        }
    }

    /// Collective. The exact fluxes of a state, summed by cell and by kept face.
    pub fn outflow(&self, state: State, into: &mut Outflow) {
        let length = self.owned.div_ceil(rayon::current_num_threads()).max(1 << 11).next_multiple_of(WIDTH);
        let (mut boundary, mut ports) =
            (share_out(&self.open, &mut into.boundary), share_out(&self.kept.ports, &mut into.ports));
        let sums = into.net[..self.owned].chunks_mut(length).zip(into.gross[..self.owned].chunks_mut(length));
        let part =
            |(cells, (net, gross))| OutflowPart { boundary: boundary(&cells), ports: ports(&cells), cells, net, gross };
        let parts: Vec<_> = self.runs(length).into_iter().zip(sums).map(part).collect();
        let Self { two_point, blocks, general, connections, .. } = self;
        parts.into_par_iter().for_each(|mut part| {
            match two_point {
                Some(two_point) => two_point.outflow(state, &mut part),
                None => [&mut part.net, &mut part.gross].into_iter().for_each(|sums| sums.fill(0.0)),
            }
            blocks.iter().for_each(|blocks| blocks.add_outflow(state, &mut part));
            general.add_outflow(state, &mut part);
            connections.iter().for_each(|connections| connections.add_outflow(state, &mut part));
        });
        drop((boundary, ports));
        let of_faces = self.kept.sum_over_ports(|port| [-into.ports[port], into.ports[port].abs()]);
        for (row, [net, gross]) in (self.owned..).zip(of_faces) {
            (into.net[row], into.gross[row]) = (net, gross);
        }
    }

    /// A function of a run of owned cells, work space and `visit`, which calls `visit(cell, its fluxes)` for each.
    /// Threads can share it, as they cannot the method's halos.
    fn each_cell<'a>(
        &'a self,
        mesh: &'a Mesh,
        state: State<'a>,
    ) -> impl Fn(Range<usize>, &mut Vec<CellFluxes>, Visit) + Sync + 'a {
        let Self { two_point, blocks, general, connections, kinds, .. } = self;
        move |cells, corners, visit| {
            corners.clear();
            corners.resize(cells.len(), CellFluxes::default());
            two_point.iter().for_each(|two_point| two_point.fluxes(state, cells.clone(), corners));
            blocks.iter().for_each(|blocks| blocks.fluxes(state, cells.clone(), corners));
            let mut faces = Vec::new();
            for (cell, corners) in cells.zip(&*corners) {
                if kinds.has_sub_faces(cell) {
                    visit(cell, Fluxes::AtCorners(corners));
                    continue;
                }
                faces.clear();
                faces.resize(mesh.faces(cell).len(), 0.0);
                general.add_face_fluxes(state, cell, &mut faces);
                connections.iter().for_each(|connections| connections.add_face_fluxes(state, cell, &mut faces));
                visit(cell, Fluxes::ThroughFaces(&faces));
            }
        }
    }

    /// Shows `visit` the fluxes of one owned cell.
    pub fn with_fluxes(&self, mesh: &Mesh, state: State, cell: usize, mut visit: impl FnMut(Fluxes)) {
        self.each_cell(mesh, state)(cell..cell + 1, &mut Vec::new(), &mut |_, fluxes| visit(fluxes));
    }

    /// The outward flux of each of some faces of owned cells, which are sorted.
    pub fn fluxes_through(&self, mesh: &Mesh, state: State, faces: &[FaceIndex]) -> Vec<f64> {
        /// Cells this close in their order are treated in one run.
        const NEAR: u32 = 256;
        let (each_cell, mut fluxes) = (self.each_cell(mesh, state), vec![0.0; faces.len()]);
        let (mut rest, length) = (&mut fluxes[..], self.run_length().min(1 << 16) as u32);
        let runs = faces.chunk_by(|a, b| a.cell / length == b.cell / length && b.cell - a.cell < NEAR);
        let runs: Vec<_> = runs.map(|near| (near, rest.split_off_mut(..near.len()).unwrap_or_default())).collect();
        runs.into_par_iter().for_each_init(Vec::new, |corners, (near, into)| {
            let mut faces = near.iter().zip(into).peekable();
            each_cell(near[0].cell()..near[near.len() - 1].cell() + 1, corners, &mut |cell, fluxes| {
                while let Some((face, flux)) = faces.next_if(|(face, _)| face.cell() == cell) {
                    *flux = fluxes.through(mesh.shape(cell), face.face());
                }
            });
        });
        fluxes
    }

    /// Writes the outward flux of every face of the owned cells. Those of a cell go from its entry of `starts` on.
    pub fn all_face_fluxes(&self, mesh: &Mesh, state: State, starts: &[u32], mut into: &mut [f64]) {
        let each_cell = self.each_cell(mesh, state);
        let with_room = |cells: Range<usize>| {
            let room = into.split_off_mut(..(starts[cells.end] - starts[cells.start]) as usize);
            (cells, room.unwrap_or_default())
        };
        let runs: Vec<_> = self.runs(self.run_length()).into_iter().map(with_room).collect();
        runs.into_par_iter().for_each_init(Vec::new, |corners, (cells, into)| {
            let first = starts[cells.start];
            each_cell(cells, corners, &mut |cell, fluxes| {
                let into = &mut into[(starts[cell] - first) as usize..(starts[cell + 1] - first) as usize];
                into.iter_mut().enumerate().for_each(|(face, flux)| *flux = fluxes.through(mesh.shape(cell), face));
            });
        });
    }

    /// The mean mass flux in each owned cell, times its thickness, and times `factor(cell)`.
    pub fn flux_densities(&self, mesh: &Mesh, state: State, factor: impl Fn(usize) -> f64 + Sync) -> Vec<Point> {
        let geometry = self.scheme.geometry;
        self.map_fluxes(mesh, state, |cell, fluxes| {
            let mean = match (geometry, fluxes) {
                (Geometry::Parallelepipeds, Fluxes::AtCorners(corners)) => mean_in_parallelepiped(mesh, cell, corners),
                _ => fluxes.mean(mesh, cell),
            };
            scale(mean, factor(cell))
        })
    }

    /// `result(cell, its fluxes)` for each owned cell.
    pub fn map_fluxes<T>(&self, mesh: &Mesh, state: State, result: impl Fn(usize, Fluxes) -> T + Sync) -> Vec<T>
    where
        T: bytemuck::Zeroable + Send,
    {
        let (length, threads, each_cell) =
            (self.run_length(), rayon::current_num_threads(), self.each_cell(mesh, state));
        let mut results = bytemuck::zeroed_vec(self.owned);
        let mut work = vec![Vec::new(); threads];
        for (wave, results) in self.runs(length).chunks(threads).zip(results.chunks_mut(length * threads)) {
            (wave, results.par_chunks_mut(length), &mut work).into_par_iter().for_each(|(cells, results, corners)| {
                each_cell(cells.clone(), corners, &mut |cell, fluxes| {
                    results[cell - cells.start] = result(cell, fluxes)
                });
            });
        }
        results
    }
}
