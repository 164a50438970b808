//! Which cells meet at each point, and across each face.

use rustc_hash::FxHashMap;

use super::faces::FaceIndex;
use super::listed::Across;
use super::numbering::mix;
use super::piece::Piece;
use super::transfer::NONE;
use crate::mesh::geometry::ring::drop_repeats;

/// A counting sort of `(key, value)`. Returns where each key's run of values starts and the last ends, and the values.
pub fn file_under(keys: usize, entries: impl Iterator<Item = (u32, u32)> + Clone) -> (Vec<u32>, Vec<u32>) {
    // Counted two places on, so that filling leaves each start in its place.
    let mut offsets = vec![0_u32; keys + 2];
    entries.clone().for_each(|(key, _)| offsets[key as usize + 2] += 1);
    let total = offsets.iter_mut().fold(0, |sum, offset| {
        *offset += sum;
        *offset
    });
    let mut values = vec![0; total as usize];
    entries.for_each(|(key, value)| {
        let next = &mut offsets[key as usize + 1];
        values[*next as usize] = value;
        *next += 1;
    });
    offsets.pop();
    (offsets, values)
}

/// The cells at each point.
#[derive(Clone, Debug, Default)]
pub struct Incidence {
    /// Where each point's run of `cells` starts, and where the last ends.
    pub offsets: Vec<u32>,
    pub cells: Vec<u32>,
}

impl Incidence {
    pub(in crate::mesh) fn new(piece: &Piece) -> Self {
        let corners = (0..piece.count()).flat_map(|cell| {
            let (vertices, is_plain) = (piece.vertices(cell), piece.is_plain(cell));
            let distinct = (0..vertices.len()).filter(move |&k| is_plain || !vertices[..k].contains(&vertices[k]));
            distinct.map(move |k| (vertices[k], cell as u32))
        });
        let (offsets, mut cells) = file_under(piece.points.len(), corners);
        let in_order = 1 + piece.serials.windows(2).take_while(|pair| pair[0] < pair[1]).count();
        if in_order < piece.count() {
            for run in offsets.windows(2) {
                let list = &mut cells[run[0] as usize..run[1] as usize];
                if list.last().is_some_and(|&last| last as usize >= in_order) {
                    list.sort_unstable_by_key(|&cell| piece.serials[cell as usize]);
                }
            }
        }
        Self { offsets, cells }
    }

    /// The cells that have this point as a vertex, by increasing serial.
    #[inline]
    pub fn cells_at(&self, point: usize) -> &[u32] {
        &self.cells[self.offsets[point] as usize..self.offsets[point + 1] as usize]
    }
}

/// Across a ghost's listed face whose other cell this rank lacks.
const ABSENT: u32 = NONE - 1;

/// The cell across each face.
#[derive(Clone, Debug)]
pub struct Neighbours {
    /// If all cells are plain, each has this many slots: the most faces that one has.
    stride: usize,
    /// Otherwise, where each cell's slots start, and where the last end.
    starts: Vec<u32>,
    cells: Vec<u32>,
    /// Whether some face has three cells, or two on one side. Those are not joined.
    pub is_faulty: bool,
}

/// A face among those with the same lowest vertex, in a form that its two cells agree on.
#[derive(Clone, Copy)]
struct Filed {
    /// The two vertices next to the lowest, and a third or a hash of all.
    key: u128,
    /// Which way round it runs.
    forwards: bool,
    cell: u32,
    slot: u32,
}

/// The key of a ring of `count` vertices, and which way round it runs.
#[inline]
fn ring_key(count: usize, vertex: impl Fn(usize) -> u32, lowest: u32) -> (u128, bool) {
    let first = (0..count).position(|k| vertex(k) == lowest).unwrap_or(0);
    let after = |steps: usize| vertex(if first + steps < count { first + steps } else { first + steps - count });
    let (next, previous) = (after(1), after(count - 1));
    let rest = match count {
        ..4 => u64::MAX,
        4 => after(2).into(),
        _ => (0..count).map(|k| mix(vertex(k).into())).fold(0, u64::wrapping_add),
    };
    let key = u128::from(next.min(previous)) << 96 | u128::from(next.max(previous)) << 64 | u128::from(rest);
    (key, if count == 2 { first == 0 } else { next < previous })
}

/// The vertices round a face that is joined by its nodes; none for another.
pub fn joining_ring(piece: &Piece, cell: usize, face: usize) -> Vec<u32> {
    let mut ring = Vec::new();
    find_joining_ring(piece, cell, face, &mut ring);
    ring
}

fn find_joining_ring(piece: &Piece, cell: usize, face: usize, ring: &mut Vec<u32>) {
    ring.clear();
    ring.extend(piece.face_vertices(cell, face));
    drop_repeats(ring);
    if !joins_by_nodes(piece, cell, face) || ring.len() < piece.dimension {
        ring.clear();
    }
}

#[inline]
fn joins_by_nodes(piece: &Piece, cell: usize, face: usize) -> bool {
    piece.listed_faces(cell).get(face).is_none_or(|listed| listed.across() == Across::SameNodes)
}

impl Neighbours {
    pub(in crate::mesh) fn new(piece: &Piece) -> Self {
        let mut neighbours = Self::among(piece, |_| true);
        neighbours.join_listed(piece);
        neighbours
    }

    /// Joins the cells that `count`, by their nodes alone.
    pub(in crate::mesh) fn among(piece: &Piece, counts: impl Fn(usize) -> bool + Copy) -> Self {
        let stride = piece.shapes.iter().map(|shape| shape.faces().len()).max().unwrap_or(1);
        let (mut starts, mut slots) = (Vec::new(), stride * piece.count());
        if !piece.is_all_plain() {
            slots = 0;
            starts.extend((0..piece.count()).map(|cell| {
                slots += piece.face_count(cell);
                (slots - piece.face_count(cell)) as u32
            }));
            starts.push(slots as u32);
        }
        assert!(slots < ABSENT as usize, "a rank's cells have fewer than 2^32 faces");
        let mut neighbours = Self { stride, starts, cells: vec![NONE; slots], is_faulty: false };
        if piece.grid.is_some_and(|grid| grid.is_of_bricks()) {
            neighbours.join_bricks(piece);
        } else {
            neighbours.join_faces(piece, counts);
        }
        neighbours
    }

    #[inline]
    fn slot(&self, cell: usize, face: usize) -> usize {
        self.starts.get(cell).map_or(cell * self.stride, |&start| start as usize) + face
    }

    #[inline]
    fn face_in(&self, slot: u32) -> FaceIndex {
        let cell = match self.starts.is_empty() {
            true => (slot / self.stride as u32) as usize,
            false => self.starts.partition_point(|&start| start <= slot) - 1,
        };
        FaceIndex::new(cell, slot as usize - self.slot(cell, 0))
    }

    /// In a box, the next cell along an axis has its vertex 0 at the end of this one's edge along that axis.
    fn join_bricks(&mut self, piece: &Piece) {
        let mut cell_from = vec![NONE; piece.points.len()];
        (0..piece.count()).for_each(|cell| cell_from[piece.vertices(cell)[0] as usize] = cell as u32);
        for cell in 0..piece.count() {
            let (vertices, ends) = (piece.vertices(cell), piece.shape(cell).corners()[0].ends);
            for axis in 0..piece.dimension {
                let next = cell_from[vertices[ends[axis] as usize] as usize];
                if next != NONE {
                    self.cells[cell * self.stride + 2 * axis + 1] = next;
                    self.cells[next as usize * self.stride + 2 * axis] = cell as u32;
                }
            }
        }
    }

    /// Files each face under its lowest vertex, then pairs the few faces of each vertex.
    fn join_faces(&mut self, piece: &Piece, counts: impl Fn(usize) -> bool + Copy) {
        // Until it is filed, each slot holds its face's lowest vertex. Where slots have no stride, `cell_of` has their cells.
        let mut cell_of = Vec::with_capacity(if self.starts.is_empty() { 0 } else { self.cells.len() });
        for cell in 0..piece.count() {
            let (first, vertices) = (self.slot(cell, 0), piece.vertices(cell));
            if counts(cell) && piece.is_plain(cell) {
                for (slot, ring) in self.cells[first..].iter_mut().zip(piece.shape(cell).faces()) {
                    *slot = ring.iter().fold(NONE, |lowest, &k| lowest.min(vertices[k as usize]));
                }
            } else if counts(cell) {
                for face in (0..piece.face_count(cell)).filter(|&face| joins_by_nodes(piece, cell, face)) {
                    self.cells[first + face] = piece.face_vertices(cell, face).fold(NONE, u32::min);
                }
            }
            cell_of.resize(self.starts.get(cell + 1).map_or(0, |&end| end as usize), cell as u32);
        }
        let faces = self.cells.iter().copied().zip(0..).filter(|(lowest, _)| *lowest != NONE);
        let (offsets, slots) = file_under(piece.points.len(), faces);
        self.cells.fill(NONE);
        let (mut filed, mut ring) = (Vec::new(), Vec::new());
        for (run, lowest) in offsets.windows(2).zip(0..) {
            filed.clear();
            for &slot in &slots[run[0] as usize..run[1] as usize] {
                let cell = cell_of.get(slot as usize).map_or_else(|| slot / self.stride as u32, |&cell| cell) as usize;
                let face = slot as usize - self.slot(cell, 0);
                let (key, forwards) = if piece.is_plain(cell) {
                    let (vertices, ring) = (piece.vertices(cell), piece.shape(cell).faces()[face]);
                    ring_key(ring.len(), |k| vertices[ring[k] as usize], lowest)
                } else {
                    find_joining_ring(piece, cell, face, &mut ring);
                    if ring.is_empty() {
                        continue;
                    }
                    ring_key(ring.len(), |k| ring[k], lowest)
                };
                filed.push(Filed { key, forwards, cell: cell as u32, slot });
            }
            filed.sort_unstable_by_key(|face| face.key);
            for same in filed.chunk_by(|a, b| a.key == b.key) {
                match *same {
                    [_] => {}
                    [one, other] if one.forwards != other.forwards && one.cell != other.cell => {
                        self.cells[one.slot as usize] = other.cell;
                        self.cells[other.slot as usize] = one.cell;
                    }
                    _ => self.is_faulty = true,
                }
            }
        }
    }

    fn join_listed(&mut self, piece: &Piece) {
        let Some(all) = &piece.listed else { return };
        let listing = || all.rows().enumerate().filter(|(_, row)| !row.is_empty());
        let cells: FxHashMap<u64, u32> = listing().map(|(cell, _)| (piece.input_cells[cell], cell as u32)).collect();
        for (cell, row) in listing() {
            for (listed, slot) in row.iter().zip(self.slot(cell, 0)..) {
                if let Across::InputCell(other) = listed.across() {
                    self.cells[slot] = cells.get(&other).copied().unwrap_or(ABSENT);
                }
            }
        }
    }

    /// A cell's slots. Those without a cell across hold a number that no cell has.
    #[inline]
    pub(super) fn of(&self, cell: usize) -> &[u32] {
        &self.cells[self.slot(cell, 0)..self.slot(cell + 1, 0)]
    }

    #[inline]
    pub fn get(&self, cell: usize, face: usize) -> Option<u32> {
        Some(self.cells[self.slot(cell, face)]).filter(|&other| other < ABSENT)
    }

    /// The faces of `piece` that have no cell across, in order.
    pub(in crate::mesh) fn vacant(&self, piece: &Piece) -> impl Iterator<Item = FaceIndex> {
        let slots = self.cells.iter().zip(0..).filter(|(other, _)| **other == NONE);
        slots.map(|(_, slot)| self.face_in(slot)).filter(|face| face.face() < piece.face_count(face.cell()))
    }
}
