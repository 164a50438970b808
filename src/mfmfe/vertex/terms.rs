//! The stored numbers of each corner: the entries of `M` and, with gravity, `(s − c)·g`.

use rayon::prelude::*;

use super::layout::VertexRun;
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::kernels::simd;
use crate::mesh::Shape;
use crate::mfmfe::corner::{CornerTerms, rise};
use crate::mfmfe::sides::Sides;
use crate::mfmfe::state::State;

/// Cells a task.
const TASK: usize = 2048;

/// The order in which the entries of `M` are stored. A symmetric or a 2D one has a leading part of these.
const ENTRIES_2D: [(usize, usize); 4] = [(0, 0), (1, 1), (1, 0), (0, 1)];
const ENTRIES_3D: [(usize, usize); 9] = [(0, 0), (1, 1), (2, 2), (1, 0), (2, 1), (2, 0), (0, 1), (1, 2), (0, 2)];

#[inline(always)]
pub fn entries(dimension: usize, symmetric: bool) -> &'static [(usize, usize)] {
    match (dimension, symmetric) {
        (2, true) => &ENTRIES_2D[..3],
        (2, false) => &ENTRIES_2D,
        (_, true) => &ENTRIES_3D[..6],
        (_, false) => &ENTRIES_3D,
    }
}

enum Numbers {
    /// For each run, by slot.
    PerCorner(Vec<Vec<F64x8>>),
    /// By number, then by cell. The corners of a uniform parallelepiped differ from its first only in signs.
    PerCell(Vec<Vec<f64>>),
}

pub struct StoredCorners {
    numbers: Numbers,
    gravity: bool,
    /// For each corner, the signs that turn the stored numbers into its own.
    pub signs: [[f64; 3]; 8],
}

/// Whether the lanes' cells follow each other, as they mostly do in a box.
#[inline(always)]
pub fn consecutive(cells: &[u32; WIDTH]) -> bool {
    let mut differs = 0;
    for lane in 0..WIDTH {
        differs |= cells[lane] ^ (cells[0] + lane as u32);
    }
    differs == 0
}

#[inline(always)]
fn gather(values: &[f64], cells: &[u32; WIDTH], consecutive: bool) -> F64x8 {
    // Inlined at each of a block's 64 loads, this would push the kernel out of the instruction cache.
    #[inline(never)]
    fn scattered(values: &[f64], cells: &[u32; WIDTH]) -> F64x8 {
        F64x8(cells.map(|cell| values[cell as usize]))
    }
    match values.get(cells[0] as usize..).and_then(<[f64]>::first_chunk).filter(|_| consecutive) {
        Some(run) => {
            // A box is swept along too many rows at once for the processor to foresee.
            simd::prefetch(run.as_ptr().wrapping_add(4 * WIDTH));
            F64x8(*run)
        }
        None => scattered(values, cells),
    }
}

/// One slot of a batch, in a state.
pub struct Corners {
    /// The stored entries of `M`, over the density.
    pub resistance: [F64x8; 9],
    pub pressure: F64x8,
    /// `ρ (s − c)·g`, and the fluid's compressibility. `None` without gravity.
    gravity: Option<([F64x8; 3], f64)>,
}

impl Corners {
    #[inline(always)]
    pub fn has_gravity(&self) -> bool {
        self.gravity.is_some()
    }

    /// What drives the flux out through one sub-face: the cell's pressure above `level`, and gravity. `side` is the
    /// sign that turns the stored numbers into the corner's own.
    #[inline(always)]
    pub fn drive(&self, level: F64x8, edge: usize, side: F64x8) -> F64x8 {
        match &self.gravity {
            Some((weights, compressibility)) => (self.pressure - level) + rise(weights[edge] * side, *compressibility),
            None => self.pressure - level,
        }
    }
}

impl StoredCorners {
    /// `uniform` says that all sound cells are parallelepipeds with one permeability each, and no barrier.
    pub fn new(sides: &Sides, runs: &[VertexRun], symmetric: bool, uniform: bool) -> Self {
        let (mesh, medium, kinds) = (sides.mesh, sides.medium, sides.kinds);
        let (dimension, gravity, entries) = (mesh.dimension, medium.has_gravity(), entries(mesh.dimension, symmetric));
        let count = entries.len() + if gravity { dimension } else { 0 };
        let number = |terms: &CornerTerms, n: usize| match entries.get(n) {
            Some(&(i, j)) => terms.resistance[i][j],
            None => terms.fall[n - entries.len()],
        };
        let mut signs = [[1.0; 3]; 8];
        if !uniform {
            let of_group = |run: &VertexRun| {
                let mut numbers = vec![F64x8::ZERO; run.cells.len() * count];
                for batch in &run.batches {
                    run.each_corner(batch, &(0..mesh.count()), |lane, index, cell, slot| {
                        let corner = slot.corner as usize;
                        let terms =
                            CornerTerms::new(mesh, medium, cell, corner).with_barriers(mesh, medium, cell, corner);
                        let stored = &mut numbers[(batch.slots.start + index) * count..][..count];
                        stored.iter_mut().enumerate().for_each(|(n, lanes)| lanes.0[lane] = number(&terms, n));
                    });
                }
                numbers
            };
            return Self { numbers: Numbers::PerCorner(runs.par_iter().map(of_group).collect()), gravity, signs };
        }
        let mut numbers: Vec<Vec<f64>> = (0..count).map(|_| vec![0.0; mesh.count()]).collect();
        let mut columns: Vec<_> = numbers.iter_mut().map(|column| column.chunks_mut(TASK)).collect();
        let tasks: Vec<Vec<_>> = std::iter::from_fn(|| columns.iter_mut().map(Iterator::next).collect()).collect();
        tasks.into_par_iter().enumerate().for_each(|(task, mut columns)| {
            for index in (0..columns[0].len()).filter(|index| !kinds.is_general(task * TASK + index)) {
                let terms = CornerTerms::new(mesh, medium, task * TASK + index, 0);
                columns.iter_mut().enumerate().for_each(|(n, column)| column[index] = number(&terms, n));
            }
        });
        let brick = if dimension == 2 { Shape::Quadrilateral } else { Shape::Hexahedron };
        for (side, corner) in signs.iter_mut().zip(brick.corners()) {
            *side = corner.faces.map(|face| if face % 2 == 0 { 1.0 } else { -1.0 });
        }
        Self { numbers: Numbers::PerCell(numbers), gravity, signs }
    }

    /// A slot of a run, which has these `cells`: in `state`, or else at unit density and no pressure.
    #[inline(always)]
    pub fn load<const D: usize, const SYMMETRIC: bool>(
        &self,
        (run, slot): (usize, usize),
        cells: &[u32; WIDTH],
        state: Option<&State>,
    ) -> Corners {
        let mut corners = Corners { resistance: [F64x8::ZERO; 9], pressure: F64x8::ZERO, gravity: None };
        let mut weights = [F64x8::ZERO; 3];
        let (consecutive, entries, mut density) = (consecutive(cells), entries(D, SYMMETRIC).len(), F64x8::splat(1.0));
        if let Some(state) = state {
            (corners.pressure, density) =
                (gather(state.pressure, cells, consecutive), gather(state.density, cells, consecutive));
        }
        let (volume, weighs) = (density.reciprocal(), self.gravity && state.is_some());
        match &self.numbers {
            Numbers::PerCorner(numbers) => {
                let numbers = &numbers[run][slot * (entries + if self.gravity { D } else { 0 })..];
                for n in 0..entries {
                    corners.resistance[n] = numbers[n] * volume;
                }
                for i in 0..if weighs { D } else { 0 } {
                    weights[i] = numbers[entries + i] * density;
                }
            }
            Numbers::PerCell(numbers) => {
                for n in 0..entries {
                    corners.resistance[n] = gather(&numbers[n], cells, consecutive) * volume;
                }
                for i in 0..if weighs { D } else { 0 } {
                    weights[i] = gather(&numbers[entries + i], cells, consecutive) * density;
                }
            }
        }
        corners.gravity = state.filter(|_| weighs).map(|state| (weights, state.compressibility));
        corners
    }
}
