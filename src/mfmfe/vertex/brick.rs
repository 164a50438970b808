//! The block of a vertex inside a box of hexahedra, the commonest by far, with its structure written out.
//!
//! Cell `k = x + 2y + 4z` lies on the high side of each axis whose bit is set. Unknown `4a + j` is the flux along axis
//! `a`, where `j` has the two other bits. Each flux meets only four others, and those along x meet none of their own,
//! so they are eliminated first. That leaves 8 unknowns and less than half the work of a dense block, all in registers.

use super::layout::Slot;
use crate::kernels::f64x8::F64x8;
use crate::kernels::simd::unrolled;
use crate::mesh::{Mesh, Shape};

/// Which of its corners each cell has at the vertex.
pub const CORNERS: [usize; 8] = [6, 7, 5, 4, 2, 3, 1, 0];

/// The unknown of cell `k` along an axis.
#[inline(always)]
pub const fn unknown(k: usize, axis: usize) -> usize {
    [k >> 1, 4 + (k & 1) + (k >> 2 << 1), 8 + (k & 3)][axis]
}

/// Whether that unknown is positive out of the cell.
#[inline(always)]
pub const fn leaves(k: usize, axis: usize) -> bool {
    k >> axis & 1 == 0
}

/// The cells of a vertex in their order here, if it is such a one.
#[inline]
pub fn arrange(mesh: &Mesh, vertex: u32, cells: &[u32]) -> Option<[u32; 8]> {
    let (cells, mut arranged) = (<&[u32; 8]>::try_from(cells).ok()?, [u32::MAX; 8]);
    for (place, &cell) in cells.iter().enumerate() {
        let vertices = Some(mesh.vertices(cell as usize)).filter(|_| mesh.shape(cell as usize) == Shape::Hexahedron)?;
        // In a box they come in order.
        arranged[std::iter::once(place).chain(0..8).find(|&k| vertices[CORNERS[k]] == vertex)?] = cell;
    }
    let meets = |k: usize, axis: usize| {
        mesh.neighbour(arranged[k] as usize, 2 * axis + usize::from(leaves(k, axis))) == Some(arranged[k ^ 1 << axis])
    };
    (!arranged.contains(&u32::MAX) && (0..8).all(|k| meets(k, 0) && meets(k, 1) && meets(k, 2))).then_some(arranged)
}

pub fn slots() -> Vec<Slot> {
    let slot = |k: usize| Slot {
        unknowns: [0, 1, 2].map(|axis| unknown(k, axis) as u16),
        outward: [0, 1, 2].map(|axis| if leaves(k, axis) { 1 } else { -1 }),
        corner: CORNERS[k] as u8,
    };
    (0..8).map(slot).collect()
}

/// The places in `rest` of the four fluxes that flux `j` along x meets: along y and z, in its low and its high cell.
#[inline(always)]
const fn met(j: usize) -> [usize; 4] {
    [unknown(2 * j, 1) - 4, unknown(2 * j + 1, 1) - 4, unknown(2 * j, 2) - 4, unknown(2 * j + 1, 2) - 4]
}

/// The factors of eight such blocks. A symmetric one fills only `lower` and the lower triangle of `rest`.
pub struct Brick<const SYMMETRIC: bool> {
    /// The reciprocal pivots of the fluxes along x, and their entries of `L` and `U`.
    pivots: [F64x8; 4],
    lower: [[F64x8; 4]; 4],
    upper: [[F64x8; 4]; 4],
    /// `L`, the reciprocal pivots and `U` of the other fluxes.
    rest: [[F64x8; 8]; 8],
}

impl<const SYMMETRIC: bool> Brick<SYMMETRIC> {
    /// `corner(k)` is cell `k`'s part of the block, for its unknowns along the three axes. Cells come in order.
    #[inline(always)]
    pub fn factor(mut corner: impl FnMut(usize) -> [[F64x8; 3]; 3]) -> Self {
        let (mut pivots, mut rest) = ([F64x8::ZERO; 4], [[F64x8::ZERO; 8]; 8]);
        let (mut lower, mut upper) = ([[F64x8::ZERO; 4]; 4], [[F64x8::ZERO; 4]; 4]);
        unrolled!(j in [0 1 2 3] {
            let (low, high, at) = (corner(2 * j), corner(2 * j + 1), met(j));
            unrolled!(side in [0 1] {
                let (m, y, z) = (if side == 0 { &low } else { &high }, at[side], at[2 + side]);
                rest[y][y] += m[1][1];
                rest[z][z] += m[2][2];
                rest[z][y] += m[2][1];
                if !SYMMETRIC {
                    rest[y][z] += m[1][2];
                }
            });
            let column = [low[1][0], high[1][0], low[2][0], high[2][0]];
            upper[j] = if SYMMETRIC { column } else { [low[0][1], high[0][1], low[0][2], high[0][2]] };
            pivots[j] = (low[0][0] + high[0][0]).reciprocal();
            unrolled!(p in [0 1 2 3] {
                lower[j][p] = column[p] * pivots[j];
                for q in 0..if SYMMETRIC { p + 1 } else { 4 } {
                    rest[at[p]][at[q]] -= lower[j][p] * upper[j][q];
                }
            });
        });
        unrolled!(k in [0 1 2 3 4 5 6 7] {
            let mut row = rest[k];
            for j in k + 1..if SYMMETRIC { 8 } else { 0 } {
                row[j] = rest[j][k];
            }
            rest[k][k] = row[k].reciprocal();
            unrolled!(i in [1 2 3 4 5 6 7] {
                if i > k {
                    rest[i][k] = rest[i][k] * rest[k][k];
                    for j in k + 1..if SYMMETRIC { i + 1 } else { 8 } {
                        rest[i][j] -= rest[i][k] * row[j];
                    }
                }
            });
        });
        Self { pivots, lower, upper, rest }
    }

    /// Overwrites the right-hand side with the fluxes.
    #[inline(always)]
    pub fn solve(&self, x: &mut [F64x8; 12]) {
        let Self { pivots, lower, upper, rest } = self;
        unrolled!(j in [0 1 2 3] {
            for p in 0..4 {
                x[4 + met(j)[p]] = x[4 + met(j)[p]] - lower[j][p] * x[j];
            }
        });
        unrolled!(k in [0 1 2 3 4 5 6] {
            for i in k + 1..8 {
                x[4 + i] -= rest[i][k] * x[4 + k];
            }
        });
        unrolled!(i in [7 6 5 4 3 2 1 0] {
            let mut sum = if SYMMETRIC { x[4 + i] * rest[i][i] } else { x[4 + i] };
            for k in (i + 1..8).rev() {
                sum -= if SYMMETRIC { rest[k][i] } else { rest[i][k] } * x[4 + k];
            }
            x[4 + i] = if SYMMETRIC { sum } else { sum * rest[i][i] };
        });
        unrolled!(j in [0 1 2 3] {
            let mut sum = if SYMMETRIC { x[j] * pivots[j] } else { x[j] };
            for p in 0..4 {
                sum -= if SYMMETRIC { lower[j][p] } else { upper[j][p] } * x[4 + met(j)[p]];
            }
            x[j] = if SYMMETRIC { sum } else { sum * pivots[j] };
        });
    }

    /// The net outflow of each cell at a unit pressure in cell `k`.
    #[inline(always)]
    pub fn response(&self, k: usize) -> [F64x8; 8] {
        let mut x = [F64x8::ZERO; 12];
        for axis in 0..3 {
            x[unknown(k, axis)] = F64x8::splat(if leaves(k, axis) { 1.0 } else { -1.0 });
        }
        self.solve(&mut x);
        let mut outflows = [F64x8::ZERO; 8];
        unrolled!(cell in [0 1 2 3 4 5 6 7] {
            outflows[cell] = net_outflow(&x, cell);
        });
        outflows
    }
}

#[inline(always)]
fn net_outflow(x: &[F64x8; 12], k: usize) -> F64x8 {
    let mut sum = F64x8::ZERO;
    for axis in 0..3 {
        sum = if leaves(k, axis) { sum + x[unknown(k, axis)] } else { sum - x[unknown(k, axis)] };
    }
    sum
}
