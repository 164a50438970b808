//! Finds cells that touch or overlap without sharing a face.
//!
//! Such cells have faces without a neighbour, like those of the outer boundary. So a point is set just outside each
//! of these faces and another at the centre of its cell, and no other cell may hold either.
//!
//! On a curved joint, faces that could not be joined leave a sliver instead. Further points lie a little outside the face near each of its
//! vertices. If each is in a cell that has that vertex too, the gap is closed all round, and is no part of the model.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use crate::error::{Error, Result};
use crate::mesh::geometry::polytope::Polytope;
use crate::mesh::geometry::ring::Face;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Bounds, Point, add_scaled, cross, dot, max_norm, norm, scale, sub};
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::local::Mesh;
use crate::mesh::topology::piece::{Piece, describe_point};
use crate::parallel::Comm;

/// A gap narrower than this share of a cell's height is taken for round-off in the file.
pub const GAP: f64 = 1e-4;
/// How far towards the face's centre, and the sliver's depth, a vertex's point lies.
const INSET: f64 = 0.1;

/// The deepest sliver, as a share of a cell's height above the face. Among simplices it could be a missing cell.
pub fn deepest_sliver(shape: Shape) -> f64 {
    if shape.is_simplex() { 0.1 } else { 0.5 }
}

/// A face of any rank.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
struct FaceName {
    serial: u64,
    face: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Probe {
    point: Point,
    face: FaceName,
}

/// A face, and the serial of a cell that holds one of its probes.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
struct Fault {
    face: FaceName,
    other: u64,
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
struct Witness {
    name: String,
    centre: Point,
    polytope: Polytope,
    /// The id of each of the polytope's corners.
    ids: Vec<u64>,
}

/// What is wrong, given that `other` holds a probe of a face of `one`.
fn diagnose(one: &Witness, face: usize, other: &Witness) -> String {
    let (name, other_name, dimension) = (&one.name, &other.name, one.polytope.dimension);
    let ring = one.polytope.rings().nth(face).unwrap_or_default();
    let centre = Face::of(ring).point;
    let place = describe_point(centre, dimension);
    if [0.02, 1.0].iter().any(|&way| other.polytope.contains(add_scaled(centre, sub(one.centre, centre), way))) {
        return format!(
            "the mesh is not conforming: {name} overlaps {other_name}, at {place}. Remove the cells that are there \
             twice, or cut the overlapping bodies against each other (in Gmsh: BooleanFragments) and remesh"
        );
    }
    let (near, first) = (0.01 * one.polytope.shortest_edge(), one.polytope.sizes[..face].iter().sum::<u32>() as usize);
    let has_twin = |&(&corner, &id): &(&Point, &u64)| {
        let mut theirs = other.polytope.corners.iter().zip(&other.ids);
        !other.ids.contains(&id) && theirs.any(|(&point, _)| norm(sub(point, corner)) < near)
    };
    match ring.iter().zip(&one.ids[first..]).find(has_twin) {
        Some((&corner, _)) => format!(
            "the mesh is not conforming: {name} touches {other_name} without being joined to it, because there are \
             duplicate nodes at {}. Merge coincident nodes (in Gmsh: Coherence Mesh; in ParaView: Clean to Grid)",
            describe_point(corner, dimension)
        ),
        None => format!(
            "the mesh is not conforming: the face at {place} of {name} touches {other_name}, but neither's face is \
             made of whole faces of the other side. Remesh so that cells share whole faces, or that finer cells meet \
             coarser ones at their corners (in Gmsh, join bodies with BooleanFragments)"
        ),
    }
}

impl Piece {
    /// The volume of a cell over the area of one of its faces. A small face of a general cell counts as of a cube.
    pub(in crate::mesh) fn height_above(&self, face: FaceIndex) -> f64 {
        let (cell, face) = (face.cell(), face.face());
        let height = self.volume(cell) / norm(self.face_geometry(cell, face).area);
        match self.is_plain(cell) {
            true => height,
            false => height.min(max_norm(Bounds::of(self.face_corners(cell, face)).size())),
        }
    }
}

impl Mesh {
    /// Collective. The cell with this serial, on every rank.
    fn witness(&self, comm: &Comm, serial: u64) -> Witness {
        let cell = self.serials[..self.owned].iter().position(|&own| own == serial);
        let polytope = cell.map(|cell| self.polytope(cell)).unwrap_or_default();
        let faces = cell.into_iter().flat_map(|cell| self.faces(cell));
        let points = faces.flat_map(|face| self.face_vertices(face.cell(), face.face()));
        let name = cell.map(|cell| self.describe_cell(cell)).unwrap_or_default();
        Witness {
            name: String::from_utf8_lossy(&comm.all_concatenate(name.as_bytes())).into_owned(),
            centre: comm.all_concatenate(cell.map(|cell| self.centre(cell)).as_slice())[0],
            polytope: Polytope {
                dimension: self.dimension,
                corners: comm.all_concatenate(&polytope.corners),
                sizes: comm.all_concatenate(&polytope.sizes),
            },
            ids: comm.all_concatenate(&points.map(|point| self.point_ids[point as usize]).collect::<Vec<_>>()),
        }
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
            plain(arrivals[at].0).face.serial != self.serials[cell]
                && self.listed_faces(cell).is_empty()
                && admits(arrivals[at].0, cell)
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

    /// An outer face's probes: just outside it, in its cell, and as deep as a sliver.
    fn probes(&self, face: FaceIndex) -> [Probe; 3] {
        let (cell, Face { area, point }, height) = (face.cell(), self.face(face), self.height_above(face));
        let normal = scale(area, height / dot(area, area).sqrt());
        let share = GAP.min(0.01 * self.thinnest_dropped.unwrap_or(f64::INFINITY) / height);
        let outside = |share: f64| add_scaled(point, normal, share);
        // The centre of a cell that is not convex may be in another.
        let is_within = self.is_plain(cell) || self.contains(cell, self.centre(cell));
        let within = if is_within { self.centre(cell) } else { outside(-share) };
        let face = FaceName { serial: self.serials[cell], face: face.face.into() };
        [outside(share), within, outside(deepest_sliver(self.shape(cell)))].map(|point| Probe { point, face })
    }

    /// Not so for a listed face, nor for one whose point is not on it, as that of a face with a notch may be.
    fn can_probe(&self, face: FaceIndex) -> bool {
        let (ring, Face { area, point }) = (self.face_corners(face.cell(), face.face()), self.face(face));
        let is_seen = |(a, b): (Point, Point)| dot(cross(sub(a, point), sub(b, point)), area) > 0.0;
        let is_star = || self.dimension == 2 || ring.clone().zip(ring.clone().cycle().skip(1)).all(is_seen);
        self.is_plain(face.cell()) || self.listed_faces(face.cell()).is_empty() && is_star()
    }

    /// Collective. The first of `faces` that closes a sliver, and a cell across that.
    fn first_sliver(&self, comm: &Comm, faces: impl Iterator<Item = FaceIndex>) -> Option<Fault> {
        let mut probes = Vec::new();
        for face in faces {
            let ([.., deep], height) = (self.probes(face), self.height_above(face));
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
        first(comm, closed.filter_map(|ring| Some(Fault { face: ring[0].0, other: ring[0].1? })))
    }

    /// Collective. Refuses faces that touch without being joined, as at duplicate nodes, and cells that overlap.
    pub fn check_conforming(&self, comm: &Comm) -> Result<()> {
        let owned = self.boundary_faces().iter().copied().take_while(|face| face.cell() < self.owned);
        let faces: Vec<FaceIndex> = owned.filter(|&face| self.can_probe(face)).collect();
        let faces = faces.iter().copied();
        let probes: Vec<Probe> = faces.clone().flat_map(|face| self.probes(face)).collect();
        let holders = self.holders_of(comm, &probes, |probe| *probe, |_, _| true);
        let hits = probes.iter().zip(&holders).enumerate().filter(|(at, _)| at % 3 < 2);
        let touching =
            first(comm, hits.filter_map(|(_, (probe, holder))| Some(Fault { face: probe.face, other: (*holder)? })));
        // A cell that was left out leaves a gap like a sliver.
        let narrow =
            faces.zip(holders.chunks(3)).filter(|(_, holders)| holders[2].is_some() && self.thinnest_dropped.is_none());
        let Some(Fault { face, other }) = touching.or_else(|| self.first_sliver(comm, narrow.map(|(face, _)| face)))
        else {
            return Ok(());
        };
        Err(Error::input(diagnose(&self.witness(comm, face.serial), face.face as usize, &self.witness(comm, other))))
    }
}

/// Collective. The least of all ranks' faults.
fn first(comm: &Comm, faults: impl Iterator<Item = Fault>) -> Option<Fault> {
    comm.all_concatenate(faults.min().as_slice()).into_iter().min()
}
