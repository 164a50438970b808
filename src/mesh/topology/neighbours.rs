//! Which cells meet at each point, and across each face.

use super::piece::Piece;
use super::transfer::NONE;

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
        let corners =
            (0..piece.count()).flat_map(|cell| piece.vertices(cell).iter().map(move |&point| (point, cell as u32)));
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

/// The cell across each face.
#[derive(Clone, Debug)]
pub struct Neighbours {
    /// The most faces that a cell has.
    stride: usize,
    cells: Vec<u32>,
}

/// A face's vertices other than the lowest, in a form that its two cells agree on, and which way round it runs.
#[inline]
fn face_key(piece: &Piece, cell: usize, face: usize, lowest: u32) -> ([u32; 3], bool) {
    let (vertices, ring) = (piece.vertices(cell), piece.shape(cell).faces()[face]);
    let first = ring.iter().position(|&k| vertices[k as usize] == lowest).unwrap_or(0);
    let after = |steps: usize| {
        let place = first + steps;
        vertices[ring[if place < ring.len() { place } else { place - ring.len() }] as usize]
    };
    let (next, previous) = (after(1), after(ring.len() - 1));
    let forwards = if ring.len() == 2 { first == 0 } else { next < previous };
    ([next.min(previous), next.max(previous), if ring.len() == 4 { after(2) } else { NONE }], forwards)
}

impl Neighbours {
    /// `None` if a face has three cells, or two on one side.
    pub(in crate::mesh) fn new(piece: &Piece) -> Option<Self> {
        let stride = piece.shapes.iter().map(|shape| shape.faces().len()).max().unwrap_or(1);
        let mut neighbours = Self { stride, cells: vec![NONE; stride * piece.count()] };
        if piece.grid.is_some_and(|grid| grid.is_of_bricks()) {
            neighbours.join_bricks(piece);
        } else {
            neighbours.join_faces(piece)?;
        }
        Some(neighbours)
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
    fn join_faces(&mut self, piece: &Piece) -> Option<()> {
        let faces = (0..piece.count()).flat_map(|cell| {
            (0..piece.shape(cell).faces().len())
                .map(move |face| (piece.face_vertices(cell, face).fold(NONE, u32::min), (8 * cell + face) as u32))
        });
        let (offsets, filed) = file_under(piece.points.len(), faces);
        let mut keys = Vec::new();
        for (run, lowest) in offsets.windows(2).zip(0..) {
            keys.clear();
            keys.extend(filed[run[0] as usize..run[1] as usize].iter().map(|&code| {
                let ([a, b, c], forwards) = face_key(piece, code as usize / 8, code as usize % 8, lowest);
                (u128::from(a) << 64 | u128::from(b) << 32 | u128::from(c), forwards, code)
            }));
            keys.sort_unstable_by_key(|key| key.0);
            for same in keys.chunk_by(|a, b| a.0 == b.0) {
                match *same {
                    [_] => {}
                    [(_, forwards, one), (_, backwards, other)] if forwards != backwards => {
                        self.cells[one as usize / 8 * self.stride + one as usize % 8] = other / 8;
                        self.cells[other as usize / 8 * self.stride + other as usize % 8] = one / 8;
                    }
                    _ => return None,
                }
            }
        }
        Some(())
    }

    #[inline]
    pub fn get(&self, cell: usize, face: usize) -> Option<u32> {
        Some(self.cells[cell * self.stride + face]).filter(|&other| other != NONE)
    }

    /// The cell and face of each slot without a neighbour, also those past a cell's last face.
    pub(in crate::mesh) fn vacant(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let slots = self.cells.iter().enumerate().filter(|(_, other)| **other == NONE);
        slots.map(|(slot, _)| (slot / self.stride, slot % self.stride))
    }
}
