//! The stored numbers of each corner: the entries of `M` and, with gravity, `(s − c)·g`.

use rayon::prelude::*;

use super::brick;
use super::layout::{Batch, VertexRun};
use crate::kernels::f64x8::{F64x8, WIDTH, by_number};
use crate::kernels::simd::unrolled;
use crate::kernels::sums::tabulate;
use crate::mesh::{Mesh, Shape};
use crate::mfmfe::bent::{BentCell, is_bent};
use crate::mfmfe::corner::{CornerTerms, rise};
use crate::mfmfe::sides::Sides;
use crate::mfmfe::state::State;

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

/// Where the terms of a batch come from, unless they are stored for each cell.
#[derive(Clone, Copy)]
pub enum BatchTerms {
    /// They are in its run's numbers from here on, by slot.
    Stored(u32),
    /// They are formed from [`BentCell`]s and this one of its run's [`Star`]s, as its lanes' cells and points follow
    /// each other.
    Formed(u32),
}

impl BatchTerms {
    #[inline]
    pub fn are_formed(self) -> bool {
        matches!(self, Self::Formed(_))
    }
}

/// A brick's vertex, and the far ends of its edges towards the low and the high side of each axis.
#[derive(Clone, Copy, PartialEq)]
struct Star {
    vertex: u32,
    ends: [[u32; 2]; 3],
}

impl Star {
    fn of_lane(mesh: &Mesh, cells: &[[u32; WIDTH]], lane: usize) -> Self {
        let point = |k: usize, corner: usize| mesh.vertices(cells[k][lane] as usize)[corner];
        let end = |k: usize, axis: usize| point(k, Shape::Hexahedron.corners()[brick::CORNERS[k]].ends[axis].into());
        Self { vertex: point(0, brick::CORNERS[0]), ends: [0, 1, 2].map(|axis| [end(0, axis), end(7, axis)]) }
    }

    /// That of the first lane, if the terms of a batch can be formed.
    fn of_batch(sides: &Sides, batch: &Batch, cells: &[[u32; WIDTH]]) -> Option<Self> {
        let is_regular = batch.brick && cells.iter().all(consecutive);
        let has_barrier = || cells.as_flattened().iter().any(|&cell| sides.has_barrier(cell as usize));
        let first = (is_regular && !has_barrier()).then(|| Self::of_lane(sides.mesh, cells, 0))?;
        let moved = |by: u32| Self { vertex: first.vertex + by, ends: first.ends.map(|ends| ends.map(|end| end + by)) };
        (1..WIDTH).all(|lane| Self::of_lane(sides.mesh, cells, lane) == moved(lane as u32)).then_some(first)
    }
}

#[derive(Default)]
struct RunTerms {
    numbers: Vec<F64x8>,
    stars: Vec<Star>,
}

/// The edges of eight bricks' vertices, by axis and then by side.
pub type Edges = [[[F64x8; 3]; 2]; 3];

enum Numbers {
    /// For each run.
    PerCorner(Vec<RunTerms>),
    /// By number, then by cell. The corners of a uniform parallelepiped differ from its first only in signs.
    PerCell(Vec<Vec<f64>>),
}

pub struct StoredCorners {
    numbers: Numbers,
    /// The numbers of each [`BentCell`], by number and then by cell, and the points, by axis. Empty if no batch needs them.
    bent: Vec<Vec<f64>>,
    points: [Vec<f64>; 3],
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
fn bent_cell<T>(number: impl Fn(usize) -> T) -> BentCell<T> {
    let rows =
        [[number(0), number(1), number(2)], [number(3), number(4), number(5)], [number(6), number(7), number(8)]];
    BentCell { rows, fall: [number(9), number(10), number(11)] }
}

#[inline(always)]
fn gather(values: &[f64], cells: &[u32; WIDTH], consecutive: bool) -> F64x8 {
    // Inlined at each of a block's 64 loads, this would push the kernel out of the instruction cache.
    #[inline(never)]
    fn scattered(values: &[f64], cells: &[u32; WIDTH]) -> F64x8 {
        F64x8(cells.map(|cell| values[cell as usize]))
    }
    if consecutive { F64x8::at(values, cells[0]) } else { scattered(values, cells) }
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
    pub fn new(sides: &Sides, runs: &mut [VertexRun], symmetric: bool, uniform: bool) -> Self {
        let (mesh, medium, kinds) = (sides.mesh, sides.medium, sides.kinds);
        let (dimension, gravity, entries) = (mesh.dimension, medium.has_gravity(), entries(mesh.dimension, symmetric));
        let count = entries.len() + if gravity { dimension } else { 0 };
        let number = |terms: &CornerTerms, n: usize| match entries.get(n) {
            Some(&(i, j)) => terms.resistance[i][j],
            None => terms.fall[n - entries.len()],
        };
        let mut signs = [[1.0; 3]; 8];
        if !uniform {
            let is_bent = |cell: usize| is_bent(mesh, medium, cell) && !kinds.is_general(cell);
            let bent_count = if (0..mesh.count()).any(is_bent) { 9 + if gravity { 3 } else { 0 } } else { 0 };
            let mut bent = by_number(bent_count, mesh.count(), |cell| {
                let BentCell { rows: [a, b, c], fall } = is_bent(cell).then(|| BentCell::new(mesh, medium, cell))?;
                Some(move |n: usize| [a, b, c, fall][n / 3][n % 3])
            });
            let corner_terms = |cell: usize, corner: usize| match is_bent(cell) {
                true => bent_cell(|n| bent.get(n).map_or(0.0, |numbers| numbers[cell])).terms(mesh, cell, corner),
                false => CornerTerms::new(mesh, medium, cell, corner),
            };
            let of_run = |run: &mut VertexRun| {
                let (mut terms, mut length) = (RunTerms::default(), 0);
                for batch in &mut run.batches {
                    let may_be_formed = bent_count > 0 && !symmetric;
                    let star =
                        may_be_formed.then(|| Star::of_batch(sides, batch, &run.cells[batch.slots.clone()])).flatten();
                    batch.terms = star
                        .map_or(BatchTerms::Stored(length as u32), |_| BatchTerms::Formed(terms.stars.len() as u32));
                    length += if star.is_none() { batch.slots.len() * count } else { 0 };
                    terms.stars.extend(star);
                }
                terms.numbers = vec![F64x8::ZERO; length];
                for batch in &run.batches {
                    let BatchTerms::Stored(first) = batch.terms else { continue };
                    run.each_corner(batch, &(0..mesh.count()), |lane, index, cell, slot| {
                        let mut own = corner_terms(cell, slot.corner.into());
                        if sides.is_special(cell) {
                            own = own.with_barriers(mesh, medium, cell, slot.corner.into());
                        }
                        let stored = &mut terms.numbers[first as usize + index * count..][..count];
                        stored.iter_mut().enumerate().for_each(|(n, lanes)| lanes.0[lane] = number(&own, n));
                    });
                }
                terms
            };
            let of_runs: Vec<RunTerms> = runs.par_iter_mut().map(of_run).collect();
            let are_any_formed = of_runs.iter().any(|terms| !terms.stars.is_empty());
            bent.retain(|_| are_any_formed);
            let needed = if are_any_formed { mesh.points.len() } else { 0 };
            let points = [0, 1, 2].map(|axis| tabulate(needed, |point| mesh.points[point][axis]));
            return Self { numbers: Numbers::PerCorner(of_runs), bent, points, gravity, signs };
        }
        let numbers = by_number(count, mesh.count(), |cell| {
            let terms = (!kinds.is_general(cell)).then(|| CornerTerms::new(mesh, medium, cell, 0))?;
            Some(move |n: usize| number(&terms, n))
        });
        let brick = if dimension == 2 { Shape::Quadrilateral } else { Shape::Hexahedron };
        for (side, corner) in signs.iter_mut().zip(brick.corners()) {
            *side = corner.faces.map(|face| if face % 2 == 0 { 1.0 } else { -1.0 });
        }
        Self { numbers: Numbers::PerCell(numbers), bent: Vec::new(), points: Default::default(), gravity, signs }
    }

    /// For a batch whose terms are formed.
    #[inline(always)]
    pub fn edges(&self, run: usize, batch: &Batch) -> Edges {
        let (Numbers::PerCorner(runs), BatchTerms::Formed(star)) = (&self.numbers, batch.terms) else {
            unreachable!("the terms of this batch are stored")
        };
        let (Star { vertex, ends }, mut edges) = (runs[run].stars[star as usize], Edges::default());
        unrolled!(x in [0 1 2] {
            let (points, origin) = (&self.points[x], F64x8::at(&self.points[x], vertex));
            unrolled!(axis in [0 1 2] {
                edges[axis][0][x] = F64x8::at(points, ends[axis][0]) - origin;
                edges[axis][1][x] = F64x8::at(points, ends[axis][1]) - origin;
            });
        });
        edges
    }

    /// As [`Self::load`], for the brick's cell `k` in such a batch.
    #[inline(always)]
    pub fn form(&self, edges: &Edges, k: usize, cells: &[u32; WIDTH], state: Option<&State>) -> Corners {
        let (numbers, weighs) = (&self.bent[..9], self.gravity && state.is_some());
        let cell = bent_cell(
            #[inline(always)]
            |n| match n {
                ..9 => F64x8::at(&numbers[n], cells[0]),
                _ if weighs => F64x8::at(&self.bent[n], cells[0]),
                _ => F64x8::ZERO,
            },
        );
        let side = [k & 1, k >> 1 & 1, k >> 2];
        let t = [edges[0][side[0]], edges[1][side[1]], edges[2][side[2]]];
        let (resistance, fall) = cell.corner(&t, [side[0] == 1, side[1] == 1, side[2] == 1]);
        let mut corners = Corners { resistance: [F64x8::ZERO; 9], pressure: F64x8::ZERO, gravity: None };
        let mut density = F64x8::splat(1.0);
        if let Some(state) = state {
            (corners.pressure, density) = (F64x8::at(state.pressure, cells[0]), F64x8::at(state.density, cells[0]));
            corners.gravity =
                weighs.then_some(([fall[0] * density, fall[1] * density, fall[2] * density], state.compressibility));
        }
        let volume = density.reciprocal();
        unrolled!(n in [0 1 2 3 4 5 6 7 8] {
            corners.resistance[n] = resistance[ENTRIES_3D[n].0][ENTRIES_3D[n].1] * volume;
        });
        corners
    }

    /// A slot of a run's batch, which has these `cells`: in `state`, or else at unit density and no pressure.
    #[inline(always)]
    pub fn load<const D: usize, const SYMMETRIC: bool>(
        &self,
        (run, batch, slot): (usize, &Batch, usize),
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
            Numbers::PerCorner(runs) => {
                let (BatchTerms::Stored(first) | BatchTerms::Formed(first)) = batch.terms;
                let numbers =
                    &runs[run].numbers[first as usize + slot * (entries + if self.gravity { D } else { 0 })..];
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
