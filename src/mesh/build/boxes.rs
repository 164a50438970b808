//! Logically rectangular meshes. Cells and points are numbered with x fastest, then y, then z.

use std::f64::consts::{SQRT_2, TAU};

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::Point;
use crate::mesh::topology::grid::{Grid, split, unravel};
use crate::mesh::topology::layers::Layering;
use crate::mesh::topology::numbering::{make_dense, mix};
use crate::mesh::topology::piece::{Piece, TASK};
use crate::parallel::{Comm, Slabs};

/// How the vertices of the unit box move, before it is scaled and shifted. Its sides stay in their planes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Distortion {
    #[default]
    None,
    /// By `(3/50, -1/20, -1/20)` times the product of `sin 2πx` over the axes.
    Smooth,
    /// Layers that zigzag along x, with kinks at its quarters.
    Kershaw,
    /// Inner vertices, by `-h/4 + (√2/3) h r` along each axis with `r` uniform in (0, 1); in 3D, 2/3 as far.
    Random { seed: u64 },
}

/// A box of cells. In 2D the third entries are ignored.
#[derive(Clone, Debug, PartialEq)]
pub struct BoxSpec {
    pub dimension: usize,
    pub cells: [u64; 3],
    pub size: Point,
    pub origin: Point,
    /// The widths of the cells along an axis, which then replace its `size`.
    pub spacing: [Option<Vec<f64>>; 3],
    pub shape: Shape,
    pub distortion: Distortion,
}

fn kershaw(x: f64, y: f64) -> f64 {
    const SQUEEZE: f64 = 0.3;
    let right = |y: f64| if y <= 0.5 { (2.0 - SQUEEZE) * y } else { 1.0 + SQUEEZE * (y - 1.0) };
    let weight = if x < 0.5 { 1.0 - (4.0 * x - 1.0).abs() } else { (4.0 * x - 2.0).min(1.0) };
    (1.0 - weight) * (1.0 - right(1.0 - y)) + weight * right(y)
}

fn advance(at: &mut [u64; 3], counts: [u64; 3]) {
    for axis in 0..3 {
        at[axis] += 1;
        if at[axis] < counts[axis] {
            return;
        }
        at[axis] = 0;
    }
}

/// The grid lines across one axis.
struct Axis {
    cells: u64,
    length: f64,
    /// The distance of each from the first, if they are not evenly spaced.
    lines: Option<Vec<f64>>,
}

impl Axis {
    fn distance(&self, line: u64) -> f64 {
        self.lines
            .as_ref()
            .map_or_else(|| self.length * (line as f64 / self.cells as f64), |lines| lines[line as usize])
    }
}

impl BoxSpec {
    /// The box cells along each axis; in 2D, one along z.
    pub fn counts(&self) -> [u64; 3] {
        std::array::from_fn(|axis| if axis < self.dimension { self.cells[axis] } else { 1 })
    }

    /// How many cells fill one box cell.
    pub fn cells_in_one(&self) -> u64 {
        split(self.shape).len() as u64
    }

    /// How many cells the mesh has; `u64::MAX` if more.
    pub fn total_cells(&self) -> u64 {
        self.counts().into_iter().fold(self.cells_in_one(), u64::saturating_mul)
    }

    fn axis(&self, axis: usize) -> Axis {
        let cells = self.counts()[axis];
        let Some(widths) = self.spacing[axis].as_ref().filter(|_| axis < self.dimension) else {
            return Axis { cells, length: self.size[axis], lines: None };
        };
        assert_eq!(widths.len() as u64, cells, "a width for each cell");
        let mut lines = vec![0.0];
        widths.iter().for_each(|width| lines.push(lines[lines.len() - 1] + width));
        Axis { cells, length: lines[widths.len()], lines: Some(lines) }
    }

    /// The vertex with this id, at the crossing of the grid lines `at`.
    #[inline]
    fn vertex(&self, axes: &[Axis], id: u64, at: [u64; 3]) -> Point {
        let mut point = [0.0; 3];
        (0..axes.len()).for_each(|i| point[i] = axes[i].distance(at[i]));
        let unit = move |i: usize| point[i] / axes[i].length;
        let is_inner = |i: usize| 0 < at[i] && at[i] < axes[i].cells;
        match self.distortion {
            Distortion::Kershaw => {
                (1..axes.len())
                    .filter(|&i| is_inner(i))
                    .for_each(|i| point[i] = axes[i].length * kershaw(unit(0), unit(i)));
            }
            Distortion::Smooth if (0..axes.len()).all(is_inner) => {
                let wave: f64 = (0..axes.len()).map(|i| (TAU * unit(i)).sin()).product();
                (0..axes.len()).for_each(|i| point[i] += axes[i].length * wave * [0.06, -0.05, -0.05][i]);
            }
            Distortion::Random { seed } if (0..axes.len()).all(is_inner) => {
                let reach = if axes.len() == 3 { 2.0 / 3.0 } else { 1.0 };
                for (i, axis) in axes.iter().enumerate() {
                    let width = (point[i] - axis.distance(at[i] - 1)).min(axis.distance(at[i] + 1) - point[i]);
                    let random = (mix(mix(seed) ^ mix(3 * id + i as u64)) >> 11) as f64 / (1_u64 << 53) as f64;
                    point[i] += reach * width * (SQRT_2 / 3.0 * random - 0.25);
                }
            }
            _ => {}
        }
        (0..axes.len()).for_each(|i| point[i] += self.origin[i]);
        point
    }

    /// Whether the cells are valid for certain: undistorted, and far wider than the round-off of their coordinates.
    fn is_regular(&self, axes: &[Axis]) -> bool {
        let reach: f64 = axes.iter().zip(self.origin).map(|(axis, origin)| axis.length.abs() + origin.abs()).sum();
        let is_wide = |width: f64| width > 1e-12 * reach && (1e-50..1e50).contains(&width);
        self.distortion == Distortion::None
            && axes.iter().zip(&self.spacing).all(|(axis, spacing)| match spacing {
                Some(widths) => widths.iter().copied().all(is_wide),
                None => is_wide(axis.length / axis.cells as f64),
            })
    }
}

impl Piece {
    /// Collective. This rank's slab of the cells of a box, checked. `map` moves the vertices last, and may mirror them.
    pub fn from_box(comm: &Comm, spec: &BoxSpec, map: Option<&(dyn Fn(Point) -> Point + Sync)>) -> Result<Piece> {
        let (dimension, shape, counts, total_cells) = (spec.dimension, spec.shape, spec.counts(), spec.total_cells());
        assert!(shape.dimension() == dimension && total_cells > 0, "a box has cells of its own dimension");
        if total_cells / comm.size() as u64 > Self::MOST_CELLS {
            return Err(Error::input(format!(
                "the box has more than {} cells a rank. Use fewer cells or more ranks",
                Self::MOST_CELLS
            )));
        }
        let lines: [u64; 3] = std::array::from_fn(|axis| if axis < dimension { counts[axis] + 1 } else { 1 });
        let id = |at: [u64; 3]| at[0] + lines[0] * (at[1] + lines[1] * at[2]);
        let mine = Slabs::new(comm, total_cells).mine();
        let (count, corners, in_one) = ((mine.end - mine.start) as usize, shape.vertex_count(), spec.cells_in_one());
        let mut piece = Piece {
            dimension,
            shapes: vec![shape; count],
            offsets: (0..=count as u32).map(|cell| cell * corners as u32).collect(),
            vertices: vec![0; count * corners],
            serials: mine.clone().collect(),
            input_cells: mine.clone().collect(),
            total_cells,
            total_points: lines.iter().product(),
            layering: Layering::LastAxis,
            ..Piece::default()
        };

        // Each corner of the box cells takes its ids from one range. Ranges that overlap are joined into a run.
        let [low, high] = [mine.start, mine.end.max(1) - 1].map(|cell| id(unravel(cell / in_one, counts)));
        let mut local_of_corner = [0; 8];
        for corner in (0..1 << dimension).filter(|_| count > 0) {
            let shift = id([corner & 1, corner >> 1 & 1, corner >> 2]);
            let next = piece.point_ids.last().map_or(0, |last| last + 1).max(low + shift);
            piece.point_ids.extend(next..=high + shift);
            local_of_corner[corner as usize] = (piece.point_ids.len() as u64 - 1 - (high - low)) as u32;
        }
        piece.vertices.par_chunks_mut(TASK * corners).enumerate().for_each(|(task, vertices)| {
            let serial = mine.start + (task * TASK) as u64;
            let (mut at, mut part) = (unravel(serial / in_one, counts), serial % in_one);
            for cell in vertices.chunks_exact_mut(corners) {
                let base = (id(at) - low) as u32;
                for (vertex, &corner) in cell.iter_mut().zip(split(shape)[part as usize]) {
                    *vertex = base + local_of_corner[corner as usize];
                }
                part += 1;
                if part == in_one {
                    part = 0;
                    advance(&mut at, counts);
                }
            }
        });
        if comm.size() > 1 {
            piece.drop_unused_ids();
        }

        let axes: Vec<Axis> = (0..dimension).map(|axis| spec.axis(axis)).collect();
        piece.points = vec![[0.0; 3]; piece.point_ids.len()];
        piece.points.par_chunks_mut(TASK).zip(piece.point_ids.par_chunks(TASK)).for_each(|(points, ids)| {
            let (mut at, mut expected) = ([0; 3], 0);
            for (point, &id) in points.iter_mut().zip(ids) {
                if id != expected {
                    at = unravel(id, lines);
                }
                *point = spec.vertex(&axes, id, at);
                if let Some(map) = map {
                    let image = map(*point);
                    point[..dimension].copy_from_slice(&image[..dimension]);
                }
                advance(&mut at, lines);
                expected = id + 1;
            }
        });

        piece.grid = Some(Grid { counts, shape, is_mirrored: false, refinements: 0 });
        if map.is_some() || !spec.is_regular(&axes) {
            piece.check_points(comm, "Check the size of the box, and the formulas that move it")?;
            let inverted =
                (0..count).into_par_iter().with_min_len(TASK).filter(|&cell| piece.cell(cell).volume() < 0.0);
            let is_mirrored = map.is_some() && 2 * comm.sum(inverted.count() as u64) > total_cells;
            (0..count).filter(|_| is_mirrored).for_each(|cell| piece.mirror(cell));
            piece.grid.iter_mut().for_each(|grid| grid.is_mirrored = is_mirrored);
            piece.settle_general_cells(comm, &mut []);
            if piece.grid.is_none() {
                piece.total_points = make_dense(comm, &mut piece.point_ids);
                piece.check_cells(comm)?;
            }
        }
        Ok(piece)
    }

    /// The most cells that a rank can own: its corners, with the ghosts', are counted in 32 bits.
    pub const MOST_CELLS: u64 = 400_000_000;

    fn drop_unused_ids(&mut self) {
        let mut index = vec![0_u32; self.point_ids.len()];
        self.vertices.iter().for_each(|&point| index[point as usize] = 1);
        if !index.contains(&0) {
            return;
        }
        let mut count = 0;
        for (point, index) in index.iter_mut().enumerate() {
            self.point_ids[count as usize] = self.point_ids[point];
            count += std::mem::replace(index, count);
        }
        self.point_ids.truncate(count as usize);
        self.vertices.iter_mut().for_each(|point| *point = index[*point as usize]);
    }
}
