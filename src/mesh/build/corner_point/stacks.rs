//! The columns of cells that a rank knows: their corners put in order, and their volumes.

use crate::error::{Error, Result};
use crate::formats::deck::{Corners, Pillar, Share};
use crate::kernels::sums::tabulate;
use crate::mesh::geometry::cell::Cell;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Point, cross, max_norm, scale, sub};
use crate::parallel::Comm;

/// Depths on a pillar are one if they differ by less than this share of the greatest.
const SAME_DEPTH: f64 = 1e-11;
/// A cell has no volume if it fills less than this share of its width squared times its thickness.
const NO_VOLUME: f64 = 1e-10;
/// Real grids have small folds beside their faults. A column is tangled if its fold has this share of a mean column's
/// area, in all its layers.
const LARGEST_FOLD: f64 = 0.25;
/// In metres.
const FARTHEST: f64 = 1e12;

/// A deck's corner for each vertex of a hexahedron whose axes are i, j and k.
const ALONG_K: [usize; 8] = [0, 1, 3, 2, 4, 5, 7, 6];
/// The same, with its third axis against k.
const AGAINST_K: [usize; 8] = [4, 5, 7, 6, 0, 1, 3, 2];

pub struct Stacks {
    pub share: Share,
    pub pillars: Vec<[Pillar; 4]>,
    /// They never fall from one corner to the next below it.
    pub depths: Vec<[f64; 8]>,
    /// Whether i, j and k, which points down, are a right-handed set.
    pub is_right_handed: bool,
    /// The distance below which two depths are one.
    pub tolerance: f64,
    /// Negative in a cell that is inside out, and 0 in one that is flat.
    pub volumes: Vec<f64>,
}

impl Stacks {
    /// Collective. `is_on` tells the cells that ACTNUM keeps: the others often hold nonsense.
    pub fn new(
        comm: &Comm,
        share: Share,
        Corners { pillars, depths }: Corners,
        is_on: impl Fn(usize) -> bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut stacks = Self { share, pillars, depths, is_right_handed: true, tolerance: 0.0, volumes: Vec::new() };
        let own: Vec<usize> = stacks.share.own_cells().filter(|&cell| is_on(cell)).collect();
        // Whether more cells have a negative value than a positive one.
        let is_mostly_negative = |value: &dyn Fn(usize) -> f64| {
            comm.sum(own.iter().map(|&cell| i64::from(value(cell) > 0.0) - i64::from(value(cell) < 0.0)).sum::<i64>())
                < 0
        };
        if is_mostly_negative(&|cell| stacks.thickness(cell)) {
            notes.push("ZCORN falls from layer to layer, so its values are taken as elevations, as in OPM Flow".into());
            stacks.turn_over();
        }
        let columns = || own.chunk_by(|a, b| a / stacks.share.layers() == b / stacks.share.layers());
        let is_far = |&&cell: &&usize| !stacks.corners(cell).as_flattened().iter().all(|x| x.abs() < FARTHEST);
        stacks.refuse(
            comm,
            own.iter().find(is_far),
            "has a corner that is out of range; check COORD and ZCORN there",
        )?;
        let runs_up = |cells: &&[usize]| cells.len() > 1 && cells.iter().all(|&cell| stacks.thickness(cell) < 0.0);
        let words = "is in a tangled column, whose layers run upwards while the others run down; check ZCORN there";
        stacks.refuse(comm, columns().find(runs_up).map(|cells| &cells[0]), words)?;

        let clamped = stacks.clamp();
        let clamped = comm.sum(own.iter().filter(|&&cell| clamped[cell]).count());
        if clamped > 0 {
            notes.push(format!("layers overlap: moved corners of {clamped} cells down to those above them"));
        }
        let deepest = own.iter().flat_map(|&cell| stacks.depths[cell]).fold(0.0, |most: f64, z| most.max(z.abs()));
        stacks.tolerance = SAME_DEPTH * comm.max(deepest);
        stacks.volumes = tabulate(stacks.share.cells(), |cell| stacks.volume(cell));
        if is_mostly_negative(&|cell| stacks.volumes[cell]) {
            stacks.is_right_handed = false;
            stacks.volumes.iter_mut().for_each(|volume| *volume = -*volume);
        }
        stacks.refuse_folds(comm, &own)?;
        Ok(stacks)
    }

    /// Collective. Fails if any rank has a cell to name. Ranks hold the columns in order, so the lowest has the first.
    fn refuse(&self, comm: &Comm, cell: Option<&usize>, words: &str) -> Result<()> {
        let name = cell.map(|&cell| self.share.size.describe(self.share.index_of_own(cell)));
        comm.agree(name.map_or(Ok(()), |name| Err(Error::input(format!("the cell {name} {words}")))))
    }

    fn turn_over(&mut self) {
        self.depths.as_flattened_mut().iter_mut().for_each(|depth| *depth = -*depth);
        for pillar in self.pillars.as_flattened_mut() {
            (pillar.depth, pillar.slope) = (-pillar.depth, pillar.slope.map(|slope| -slope));
        }
    }

    /// Moves each corner down to the one before it on its pillar, if that is deeper. Tells which cells changed.
    fn clamp(&mut self) -> Vec<bool> {
        let mut changed = Vec::with_capacity(self.depths.len());
        for column in self.depths.chunks_mut(self.share.layers()) {
            let mut deepest = [f64::NEG_INFINITY; 4];
            for cell in column {
                let before = *cell;
                for (corner, depth) in cell.iter_mut().enumerate() {
                    *depth = depth.max(deepest[corner % 4]);
                    deepest[corner % 4] = *depth;
                }
                changed.push((0..8).any(|corner| cell[corner] - before[corner] > SAME_DEPTH * before[corner].abs()));
            }
        }
        changed
    }

    /// The mean of a cell's four heights.
    pub fn thickness(&self, cell: usize) -> f64 {
        (0..4).map(|corner| self.depths[cell][corner + 4] - self.depths[cell][corner]).sum::<f64>() / 4.0
    }

    /// In the deck's order.
    fn corners(&self, cell: usize) -> [Point; 8] {
        let pillars = &self.pillars[cell / self.share.layers()];
        std::array::from_fn(|corner| pillars[corner % 4].point(self.depths[cell][corner]))
    }

    /// The deck's corner at each vertex of a right-handed hexahedron whose first two axes are i and j.
    pub fn vertex_order(&self) -> [usize; 8] {
        if self.is_right_handed { ALONG_K } else { AGAINST_K }
    }

    /// The hexahedron's face that is a cell's side i−, i+, j−, j+, k− or k+.
    pub fn face_of_side(&self, side: usize) -> usize {
        if side < 4 || self.is_right_handed { side } else { side ^ 1 }
    }

    pub fn cell(&self, cell: usize) -> Cell {
        let corners = self.corners(cell);
        Cell { shape: Shape::Hexahedron, vertices: self.vertex_order().map(|corner| corners[corner]) }
    }

    fn volume(&self, cell: usize) -> f64 {
        let (geometry, depths) = (self.cell(cell), &self.depths[cell]);
        let height = (0..4).map(|corner| depths[corner + 4] - depths[corner]).fold(0.0, f64::max);
        let (volume, width) = (geometry.volume(), max_norm([0, 1, 1].map(|axis| geometry.bounds().size()[axis])));
        if height > self.tolerance && volume.abs() > NO_VOLUME * width * width * height { volume } else { 0.0 }
    }

    /// The area on the map at each corner of a cell's middle surface, ascending. It is negative where that folds.
    fn corner_areas(&self, cell: usize) -> [f64; 4] {
        let corners = self.corners(cell);
        // Twice the offsets from the first pillar, in order round the cell.
        let offset = |corner: usize| sub(sub(corners[corner], corners[0]), sub(corners[4], corners[corner + 4]));
        let ring = [0, 1, 3, 2].map(|corner| scale(offset(corner), 0.5));
        let area = |at: usize| cross(sub(ring[(at + 1) % 4], ring[at]), sub(ring[(at + 3) % 4], ring[at]))[2];
        let mut areas = [0, 1, 2, 3].map(|at| if self.is_right_handed { -area(at) } else { area(at) });
        areas.sort_by(f64::total_cmp);
        areas
    }

    /// Collective. A column in which two corners are negative has pillars that have changed places.
    fn refuse_folds(&self, comm: &Comm, own: &[usize]) -> Result<()> {
        let size = |&cell: &usize| self.corner_areas(cell).iter().map(|area| area.abs()).sum::<f64>() / 4.0;
        let mean = comm.sum(own.iter().map(size).sum::<f64>()) / comm.sum(own.len()) as f64;
        let is_folded = |&cell: &usize| self.corner_areas(cell)[1] < -LARGEST_FOLD * mean;
        let mut columns = own.chunk_by(|a, b| a / self.share.layers() == b / self.share.layers());
        let words =
            "is in a tangled column: its pillars cross, or are out of order. Check COORD there, or set ACTNUM to 0";
        self.refuse(comm, columns.find(|cells| cells.iter().all(is_folded)).map(|cells| &cells[0]), words)
    }
}
