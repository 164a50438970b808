//! What lies across the faces of the cells that have two-point fluxes. Inside a box, eight cells share one record.

use crate::kernels::f64x8::WIDTH;

/// In place of a neighbour's face: an outer face that is open, or one with no flux in this part.
pub const OPEN: u8 = 6;
pub const CLOSED: u8 = 7;

/// What lies across each face of a cell: a cell and its face, or else the first sub-face and [`OPEN`].
#[derive(Clone, Copy)]
pub struct Across {
    pub index: [u32; 6],
    pub face: [u8; 6],
    /// A bit for each of its corners that is at a diagonal vertex.
    pub corners: u8,
}

/// Eight consecutive cells with no open face and only diagonal vertices, whose neighbours are consecutive too.
#[derive(Clone, Copy)]
pub struct Regular {
    /// Across each face of the first cell, or where that would be.
    pub firsts: [u32; 6],
    /// For each face, a bit for each of the cells that has a neighbour there.
    pub inner: [u8; 6],
    corners: u8,
}

/// Eight consecutive cells, or the last few.
pub enum Octet {
    Regular(Regular),
    Listed(Box<[Across]>),
}

impl Regular {
    fn new(first: usize, cells: &[Across; WIDTH], all_corners: u8, count: usize) -> Option<Self> {
        let mut regular = Self { firsts: [first as u32; 6], inner: [0; 6], corners: all_corners };
        for (lane, across) in cells.iter().enumerate() {
            for face in (0..6).filter(|&face| across.face[face] != CLOSED) {
                let start =
                    across.index[face].checked_sub(lane as u32).filter(|&start| start as usize + WIDTH <= count)?;
                if usize::from(across.face[face]) != face ^ 1
                    || regular.inner[face] != 0 && regular.firsts[face] != start
                {
                    return None;
                }
                (regular.firsts[face], regular.inner[face]) = (start, regular.inner[face] | 1 << lane);
            }
        }
        cells.iter().all(|across| across.corners == all_corners).then_some(regular)
    }
}

impl Octet {
    /// The `cells` from `first` on, of so many in all. `all_corners` has a bit for each corner of their shape.
    pub fn new(first: usize, cells: &[Across], all_corners: u8, count: usize) -> Self {
        let regular = cells.try_into().ok().and_then(|cells| Regular::new(first, cells, all_corners, count));
        regular.map_or_else(|| Self::Listed(cells.into()), Self::Regular)
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Across {
        match self {
            Self::Listed(cells) => cells[lane],
            Self::Regular(Regular { firsts, inner, corners }) => {
                let mut across = Across { index: *firsts, face: [CLOSED; 6], corners: *corners };
                for face in 0..6 {
                    across.index[face] += lane as u32;
                    across.face[face] = if inner[face] >> lane & 1 == 1 { face as u8 ^ 1 } else { CLOSED };
                }
                across
            }
        }
    }
}
