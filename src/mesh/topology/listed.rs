//! Faces that their nodes do not describe: the overlaps along a fault, and joints across a gap.
//!
//! The builder of such a grid fills a [`Piece`] with hexahedra, which may be pinched, and sets [`Piece::listed`] on
//! every rank, with a row for each cell:
//!
//! - An empty row leaves the cell the faces of its shape, each joined to the cell that has the same nodes. Most rows
//!   are empty. Call [`Piece::mark_general_cells`] afterwards if such a cell may be pinched or have a reflex corner.
//! - Otherwise the row has all the cell's faces, in an order that does not depend on the partition. Their area
//!   vectors add up to 0, and a side of no area has none. The cell is not plain. Its centre, volume and
//!   quadrature stay those of its trilinear map.
//!
//! A listed face says what is [`Across`] it. It names a cell by its entry of `input_cells`, which must be unique and
//! never changes, so [`Piece::keep`] and [`Piece::partition`] need no care. Both cells list the face.
//! [`Mesh::new`](crate::mesh::Mesh::new) pairs the two entries, by their points if the cells share several faces, gives
//! both the geometry of the lower cell's, and makes each cell a ghost of the other's rank. A face that no cell lists
//! back, as one towards a cell that was left out, becomes an outer one.
//!
//! `face_groups` name a face by its place in the row. It is enough to tag one of its two cells.

use bytemuck::{Pod, Zeroable};

use super::numbering::{keeper, mix, sorted_order};
use super::piece::Piece;
use crate::mesh::geometry::ring::Face;
use crate::mesh::geometry::vector::{Point, add, norm, scale, sub};
use crate::parallel::{Comm, Route};

const OUTSIDE: u64 = u64::MAX;
const SAME_NODES: u64 = u64::MAX - 1;
/// Of the overlap of two sides.
const MOST_CORNERS: usize = 6;

/// What lies across a listed face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Across {
    /// Nothing, even if another cell has the same nodes.
    Outside,
    /// The face is a whole side, with that side's area vector and point. The cell with a face of the same nodes is
    /// across, if there is one. It need not list its faces, so it can be plain.
    SameNodes,
    /// The cell with this entry of `input_cells`.
    InputCell(u64),
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct ListedFace {
    /// Outward.
    pub area: Point,
    pub point: Point,
    /// For two-point fluxes: the area as seen from the cell's centre towards its side's, or 0 if `area` tells that.
    pub facing_area: f64,
    across: u64,
    /// Once the faces are paired: the serial of the cell across, and its number for this face.
    pub(in crate::mesh) other_serial: u64,
    pub(in crate::mesh) other_face: u32,
    /// The face of the shape's table that this is part of. A hexahedron's are i−, i+, j−, j+, k− and k+.
    pub side: u32,
    /// For the output, if it is a part of that side: its corners less `point`, and how many there are.
    offsets: [[f32; 3]; MOST_CORNERS],
    corner_count: u64,
}

impl ListedFace {
    pub fn new(side: usize, Face { area, point }: Face, across: Across) -> Self {
        let across = match across {
            Across::Outside => OUTSIDE,
            Across::SameNodes => SAME_NODES,
            Across::InputCell(cell) => cell,
        };
        Self { area, point, across, side: side as u32, ..Self::zeroed() }
    }

    /// Gives a part of a side its corners, anticlockwise as seen from outside.
    pub fn set_corners(&mut self, corners: &[Point]) {
        for (offset, &corner) in self.offsets.iter_mut().zip(corners) {
            *offset = sub(corner, self.point).map(|component| component as f32);
        }
        self.corner_count = corners.len().min(MOST_CORNERS) as u64;
    }

    /// Those that it was given.
    pub fn corners(&self) -> Vec<Point> {
        self.offsets[..self.corner_count as usize].iter().map(|offset| add(self.point, offset.map(f64::from))).collect()
    }

    #[inline]
    pub fn across(&self) -> Across {
        match self.across {
            OUTSIDE => Across::Outside,
            SAME_NODES => Across::SameNodes,
            cell => Across::InputCell(cell),
        }
    }
}

/// One cell's entry for a face.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Claim {
    input_cell: u64,
    serial: u64,
    rank: u32,
    /// The cell's index on that rank.
    cell: u32,
    face: u64,
    listed: ListedFace,
}

impl Claim {
    /// The two cells, the lower first.
    fn pair(&self) -> [u64; 2] {
        [self.input_cell.min(self.listed.across), self.input_cell.max(self.listed.across)]
    }
}

/// For each claim, the other cell's claim of the same face.
fn partners(claims: &[Claim]) -> Vec<Option<usize>> {
    let order =
        sorted_order(&claims.iter().map(|claim| (claim.pair(), claim.input_cell, claim.face)).collect::<Vec<_>>());
    let mut partners = vec![None; claims.len()];
    for run in order.chunk_by(|&a, &b| claims[a as usize].pair() == claims[b as usize].pair()) {
        let (lower, higher): (Vec<usize>, Vec<usize>) =
            run.iter().map(|&at| at as usize).partition(|&at| claims[at].input_cell < claims[at].listed.across);
        let apart = |&[a, b]: &[usize; 2]| norm(sub(claims[a].listed.point, claims[b].listed.point));
        let mut pairs: Vec<[usize; 2]> = lower.iter().flat_map(|&a| higher.iter().map(move |&b| [a, b])).collect();
        pairs.sort_by(|one, other| apart(one).total_cmp(&apart(other)));
        for [a, b] in pairs {
            if partners[a].is_none() && partners[b].is_none() {
                (partners[a], partners[b]) = (Some(b), Some(a));
            }
        }
    }
    partners
}

/// A cell that another rank needs as a ghost.
pub struct Wanted {
    pub rank: usize,
    pub cell: u32,
}

impl Piece {
    /// Empty unless the cell lists its faces.
    #[inline]
    pub fn listed_faces(&self, cell: usize) -> &[ListedFace] {
        self.listed.as_ref().map_or(&[], |listed| listed.row(cell))
    }

    /// Collective. Pairs the entries of the listed faces, and returns the cells that other ranks meet across them.
    pub(in crate::mesh) fn pair_listed_faces(&mut self, comm: &Comm) -> Vec<Wanted> {
        let Some(all) = &mut self.listed else { return Vec::new() };
        let mut claims = Vec::new();
        for (cell, row) in all.rows().enumerate() {
            let (input_cell, serial, rank) = (self.input_cells[cell], self.serials[cell], comm.rank() as u32);
            let inner = row.iter().zip(0..).filter(|(listed, _)| matches!(listed.across(), Across::InputCell(_)));
            claims.extend(inner.map(|(&listed, face)| Claim {
                input_cell,
                serial,
                rank,
                cell: cell as u32,
                face,
                listed,
            }));
        }
        let route = Route::new(comm, claims.iter().map(|claim| keeper(comm, mix(claim.pair()[0]) ^ claim.pair()[1])));
        let arrived = route.send(|at| claims[at]);
        let (partners, nobody) = (partners(&arrived), Claim { input_cell: OUTSIDE, ..Claim::zeroed() });
        let answers = route.answer(|at| partners[at].map_or(nobody, |other| arrived[other]));

        let mut wanted = Vec::new();
        for (mine, other) in claims.iter().zip(answers) {
            let at = all.span(mine.cell as usize).start + mine.face as usize;
            let listed = &mut all.values[at];
            (listed.across, listed.other_serial, listed.other_face) =
                (other.input_cell, other.serial, other.face as u32);
            if other.input_cell < mine.input_cell {
                (listed.area, listed.point) = (scale(other.listed.area, -1.0), other.listed.point);
            }
            if other.input_cell != OUTSIDE && other.rank != mine.rank {
                wanted.push(Wanted { rank: other.rank as usize, cell: mine.cell });
            }
        }
        wanted
    }
}
