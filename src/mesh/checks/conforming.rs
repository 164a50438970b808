//! Finds cells that touch or overlap without sharing a face.
//!
//! Such cells have faces without a neighbour, like those of the outer boundary. So a point is set just outside each
//! of these faces and another at the centre of its cell, and no other cell may hold either.
//!
//! On a curved joint, hanging nodes leave a sliver instead. Further points lie a little outside the face near each of its
//! vertices. If each is in a cell that has that vertex too, the gap is closed all round, and is no part of the model.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result};
use crate::mesh::geometry::cell::Cell;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Bounds, Point, add_scaled, dot, norm, scale, sub};
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::local::Mesh;
use crate::mesh::topology::piece::describe_point;
use crate::parallel::Comm;

/// A gap narrower than this share of a cell's height is taken for round-off in the file.
const GAP: f64 = 1e-4;
/// The deepest sliver, as a share of a cell's volume over the face's area. Among simplices it could be a missing cell.
const SLIVER: f64 = 0.5;
const SLIVER_OF_SIMPLEX: f64 = 0.1;
/// How far towards the face's centre, and the sliver's depth, a vertex's point lies.
const INSET: f64 = 0.1;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Probe {
    point: Point,
    /// 8 times the serial of the cell, plus the face.
    face: u64,
}

/// A point that counts only in a cell with a vertex within `near` of this one.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct VertexProbe {
    probe: Probe,
    vertex: Point,
    near: f64,
}

/// A cell of any rank.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Witness {
    vertices: [Point; 8],
    shape: u64,
    input_cell: u64,
    point_ids: [u64; 8],
}

impl Witness {
    fn cell(&self) -> Cell {
        Cell { shape: Shape::ALL[self.shape as usize], vertices: self.vertices }
    }

    fn name(&self) -> String {
        let cell = self.cell();
        format!("cell {} at {}", self.input_cell, describe_point(cell.centre(), cell.shape.dimension()))
    }
}

/// What is wrong, given that `other` holds a probe of a face of `one`.
fn diagnose(one: &Witness, face: usize, other: &Witness) -> String {
    let (cell, other_cell) = (one.cell(), other.cell());
    let (name, other_name, centre) = (one.name(), other.name(), cell.face_centre(face));
    let place = describe_point(centre, cell.shape.dimension());
    if [0.02, 1.0].iter().any(|&way| other_cell.contains(add_scaled(centre, sub(cell.centre(), centre), way))) {
        return format!(
            "the mesh is not conforming: {name} overlaps {other_name}, at {place}. Remove the cells that are there \
             twice, or cut the overlapping bodies against each other (in Gmsh: BooleanFragments) and remesh"
        );
    }
    let near = 0.01 * cell.edge_lengths().0;
    let twin = |&k: &u8| {
        let same_place =
            other_cell.points().iter().position(|&point| norm(sub(point, cell.vertices[k as usize])) < near);
        same_place.map(|twin| (k as usize, twin))
    };
    let twins: Option<Vec<_>> = cell.shape.faces()[face].iter().map(twin).collect();
    match twins.into_iter().flatten().find(|&(k, twin)| one.point_ids[k] != other.point_ids[twin]) {
        Some((k, _)) => format!(
            "the mesh is not conforming: {name} touches {other_name} without being joined to it, because there are \
             duplicate nodes at {}. Merge coincident nodes (in Gmsh: Coherence Mesh; in ParaView: Clean to Grid)",
            describe_point(cell.vertices[k], cell.shape.dimension())
        ),
        None => format!(
            "the mesh is not conforming: the face at {place} of {name} touches {other_name}, but is not a face of \
             that cell, as at a hanging node. Remesh so that cells share whole faces (in Gmsh, join bodies with \
             BooleanFragments)"
        ),
    }
}

impl Mesh {
    /// Collective. The cell with this serial, on every rank.
    fn witness(&self, comm: &Comm, serial: u64) -> Witness {
        let witness = self.serials[..self.owned].iter().position(|&own| own == serial).map(|cell| {
            let (Cell { shape, vertices }, mut point_ids) = (self.cell(cell), [0; 8]);
            point_ids.iter_mut().zip(self.vertices(cell)).for_each(|(id, &point)| *id = self.point_ids[point as usize]);
            Witness { vertices, shape: shape as u64, input_cell: self.input_cells[cell], point_ids }
        });
        comm.all_concatenate(witness.as_slice())[0]
    }

    /// Collective. For each probe, the lowest serial of another cell that holds its point, and that it `admits`.
    fn holders_of<P: Pod + Sync>(
        &self,
        comm: &Comm,
        probes: &[P],
        plain: impl Fn(&P) -> Probe + Sync,
        admits: impl Fn(&P, usize) -> bool + Sync,
    ) -> Vec<Option<u64>> {
        let reach = Bounds::of(probes.iter().map(|probe| plain(probe).point));
        let boxes = comm.all_gather(Bounds::of(self.points[..self.owned_points].iter().copied()).padded());
        let sent = |rank: usize| {
            (0..probes.len()).filter(|&at| boxes[rank].contains(plain(&probes[at]).point)).collect::<Vec<_>>()
        };
        let near = (0..comm.size()).filter(|&rank| boxes[rank].overlaps(&reach));
        let arrived =
            comm.exchange(near.map(|rank| (rank, sent(rank).into_iter().map(|at| probes[at]).collect::<Vec<_>>())));

        let arrivals: Vec<_> = arrived
            .iter()
            .flat_map(|(rank, list)| list.iter().zip(0..).map(|(probe, at)| (probe, *rank as u32, at)))
            .collect();
        let points: Vec<Point> = arrivals.iter().map(|(probe, ..)| plain(probe).point).collect();
        let counts = |at: usize, cell: usize| {
            plain(arrivals[at].0).face / 8 != self.serials[cell] && admits(arrivals[at].0, cell)
        };
        let mut replies = BTreeMap::<usize, Vec<[u64; 2]>>::new();
        for (at, cell) in self.holders(&points, counts) {
            let (_, rank, place): (_, u32, u32) = arrivals[at];
            replies.entry(rank as usize).or_default().push([place.into(), self.serials[cell]]);
        }

        let mut holders = vec![None::<u64>; probes.len()];
        for (rank, replies) in comm.exchange(replies) {
            let sent = sent(rank);
            for [place, serial] in replies {
                let holder = &mut holders[sent[place as usize]];
                *holder = Some(holder.map_or(serial, |other| other.min(serial)));
            }
        }
        holders
    }

    /// An outer face's probes: just outside it, in its cell, and as deep as a sliver. Also how high the cell is.
    fn probes(&self, FaceIndex { cell, face }: FaceIndex) -> ([Probe; 3], f64) {
        let geometry = self.cell(cell as usize);
        // The outward normal, as long as the cell is high above the face.
        let (area, centre) = (geometry.face_area_vector(face as usize), geometry.face_centre(face as usize));
        let normal = scale(area, geometry.volume() / dot(area, area));
        let share = GAP.min(0.01 * self.thinnest_dropped.unwrap_or(f64::INFINITY) / norm(normal));
        let depth = if geometry.shape.is_simplex() { SLIVER_OF_SIMPLEX } else { SLIVER };
        let points = [add_scaled(centre, normal, share), geometry.centre(), add_scaled(centre, normal, depth)];
        (points.map(|point| Probe { point, face: 8 * self.serials[cell as usize] + u64::from(face) }), norm(normal))
    }

    /// Collective. The first of `faces` that closes a sliver, and a cell across that.
    fn first_sliver(&self, comm: &Comm, faces: impl Iterator<Item = FaceIndex>) -> Option<[u64; 2]> {
        let mut probes = Vec::new();
        for face in faces {
            let ([.., deep], height) = self.probes(face);
            probes.extend(self.face_vertices(face.cell(), face.face()).map(|point| {
                let vertex = self.points[point as usize];
                let probe = Probe { point: add_scaled(vertex, sub(deep.point, vertex), INSET), ..deep };
                VertexProbe { probe, vertex, near: GAP * height }
            }));
        }
        let has_vertex = |probe: &VertexProbe, cell: usize| {
            self.vertices(cell).iter().any(|&point| norm(sub(self.points[point as usize], probe.vertex)) <= probe.near)
        };
        let holders = self.holders_of(comm, &probes, |probe| probe.probe, has_vertex);
        let found: Vec<_> = probes.iter().map(|probe| probe.probe.face).zip(holders).collect();
        let closed = found.chunk_by(|a, b| a.0 == b.0).filter(|ring| ring.iter().all(|(_, holder)| holder.is_some()));
        first(comm, closed.filter_map(|ring| Some([ring[0].0, ring[0].1?])))
    }

    /// Collective. Refuses hanging nodes, duplicate nodes that were not merged, and cells that overlap.
    pub fn check_conforming(&self, comm: &Comm) -> Result<()> {
        let faces = self.boundary_faces().iter().copied().take_while(|face| face.cell() < self.owned);
        let probes: Vec<Probe> = faces.clone().flat_map(|face| self.probes(face).0).collect();
        let holders = self.holders_of(comm, &probes, |probe| *probe, |_, _| true);
        let hits = probes.iter().zip(&holders).enumerate().filter(|(at, _)| at % 3 < 2);
        let touching = first(comm, hits.filter_map(|(_, (probe, holder))| Some([probe.face, (*holder)?])));
        // A cell that was left out leaves a gap like a sliver.
        let narrow =
            faces.zip(holders.chunks(3)).filter(|(_, holders)| holders[2].is_some() && self.thinnest_dropped.is_none());
        let Some([face, other]) = touching.or_else(|| self.first_sliver(comm, narrow.map(|(face, _)| face))) else {
            return Ok(());
        };
        Err(Error::input(diagnose(&self.witness(comm, face / 8), (face % 8) as usize, &self.witness(comm, other))))
    }
}

/// Collective. The least of all ranks' faults.
fn first(comm: &Comm, faults: impl Iterator<Item = [u64; 2]>) -> Option<[u64; 2]> {
    comm.all_concatenate(faults.min().as_slice()).into_iter().min()
}
