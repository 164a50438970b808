//! The loose faces of a mesh: those that only one cell has. Each is an outer face, or lies on a joint with hanging nodes.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use crate::mesh::build::weld::Node;
use crate::mesh::checks::conforming::{GAP, deepest_sliver};
use crate::mesh::distribute::partition::block_of_each;
use crate::mesh::geometry::ring::Face;
use crate::mesh::geometry::vector::{Bounds, Point, add, max_norm, norm, scale, sub};
use crate::mesh::search::spatial::Site;
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::neighbours::Neighbours;
use crate::mesh::topology::numbering::FaceKey;
use crate::mesh::topology::piece::Piece;
use crate::parallel::{Comm, Route};

/// The faces that cover one lie within this share of its size from it.
const REACH: f64 = 0.5;
/// Round-off in a file is taken to be less than this share of a cell's shortest edge.
const SHORTER_THAN_EDGES: f64 = 0.01;

/// Something that travels with a list of nodes.
pub struct WithNodes<T> {
    pub head: T,
    pub nodes: Vec<Node>,
}

/// Collective. Sends each item to its rank. They arrive by increasing sender, in the sender's order.
pub fn post<'a, T: Pod>(comm: &Comm, items: impl Iterator<Item = (usize, &'a WithNodes<T>)>) -> Vec<WithNodes<T>> {
    let items: Vec<_> = items.collect();
    let route = Route::new(comm, items.iter().map(|(rank, _)| *rank));
    let (heads, sizes) = (route.send(|at| items[at].1.head), route.send(|at| items[at].1.nodes.len()));
    let mut letters = vec![Vec::new(); comm.size()];
    items.iter().for_each(|(rank, item)| letters[*rank].extend_from_slice(&item.nodes));
    let mut nodes = comm.exchange(letters.into_iter().enumerate()).into_iter().flat_map(|(_, nodes)| nodes);
    heads
        .into_iter()
        .zip(sizes)
        .map(|(head, size)| WithNodes { head, nodes: nodes.by_ref().take(size).collect() })
        .collect()
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct LooseHead {
    /// The rank that has its cell, and the face there.
    pub rank: u64,
    pub face: FaceIndex,
    pub serial: u64,
    /// The rank that looks for its cover.
    pub home: u64,
    /// Of unit length.
    pub normal: Point,
    pub area: f64,
    pub point: Point,
    /// A node this near to the face lies on it.
    pub slack: f64,
    /// How far from the face a node of a curved joint may be.
    pub depth: f64,
}

pub type Loose = WithNodes<LooseHead>;

impl Loose {
    fn bounds(&self) -> Bounds {
        Bounds::of(self.nodes.iter().map(|node| node.at))
    }

    fn reach(&self) -> Bounds {
        let bounds = self.bounds();
        let margin = [REACH * max_norm(bounds.size()); 3];
        Bounds { low: sub(bounds.low, margin), high: add(bounds.high, margin) }
    }
}

impl Piece {
    /// Collective. The faces of this rank's cells that no other cell has. Flat cells do not count.
    fn loose_faces(&self, comm: &Comm) -> Vec<FaceIndex> {
        let counts: Vec<bool> = (0..self.count()).map(|cell| !self.is_flat(cell)).collect();
        let neighbours = Neighbours::among(self, |cell| counts[cell]);
        let unpaired: Vec<FaceIndex> = neighbours.vacant(self).filter(|face| counts[face.cell()]).collect();
        let keys: Vec<FaceKey> = unpaired.iter().map(|face| self.face_key(face.cell(), face.face())).collect();
        let route = Route::new(comm, keys.iter().map(|key| key.keeper(comm)));
        let (arrived, mut is_shared) = (route.send(|at| keys[at]), FxHashMap::default());
        arrived.iter().for_each(|key| _ = is_shared.entry(key).and_modify(|shared| *shared = 1_u8).or_default());
        let is_shared = route.answer(|at| is_shared[&arrived[at]]);
        unpaired.into_iter().zip(is_shared).filter(|(_, shared)| *shared == 0).map(|(face, _)| face).collect()
    }

    fn describe_loose(&self, rank: usize, face: FaceIndex) -> Loose {
        let nodes: Vec<Node> = self.face_vertices(face.cell(), face.face()).map(|point| self.node(point)).collect();
        let (Face { area, point }, polytope) =
            (self.face_geometry(face.cell(), face.face()), self.polytope(face.cell()));
        let size = max_norm(Bounds::of(nodes.iter().map(|node| node.at)).size());
        let head = LooseHead {
            rank: rank as u64,
            face,
            serial: self.serials[face.cell()],
            home: 0,
            normal: scale(area, 1.0 / norm(area)),
            area: norm(area),
            point,
            slack: (GAP * size).min(SHORTER_THAN_EDGES * polytope.shortest_edge()) + polytope.round_off(),
            depth: deepest_sliver(self.shape(face.cell())) * self.height_above(face),
        };
        Loose { head, nodes }
    }

    /// Collective. The loose faces in one block of space, which are at home on this rank, and all those near them.
    /// Their order does not depend on the ranks.
    pub(super) fn gather_loose_faces(&self, comm: &Comm) -> Vec<Loose> {
        let mut faces: Vec<Loose> =
            self.loose_faces(comm).into_iter().map(|face| self.describe_loose(comm.rank(), face)).collect();
        let sites = Site::all(&self.global_bounds(comm), faces.iter().map(|face| face.head.point));
        let homes = block_of_each(comm, sites, |at| faces[at].head.serial);
        faces.iter_mut().zip(homes).for_each(|(face, home)| face.head.home = home.into());
        let faces = post(comm, faces.iter().map(|face| (face.head.home as usize, face)));

        let reaches = comm.all_gather(faces.iter().fold(Bounds::EMPTY, |all, face| all.join(&face.reach())));
        let near: Vec<usize> = (0..comm.size()).filter(|&rank| reaches[rank].overlaps(&reaches[comm.rank()])).collect();
        let copies = faces.iter().flat_map(|face| {
            let (bounds, reaches) = (face.bounds(), &reaches);
            near.iter().filter(move |&&rank| reaches[rank].overlaps(&bounds)).map(move |&rank| (rank, face))
        });
        let mut faces = post(comm, copies);
        faces.sort_unstable_by_key(|face| (face.head.serial, face.head.face.face));
        faces
    }
}
