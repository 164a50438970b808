//! A rank's share of the cells, as plain arrays.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::layers::Layering;
use super::listed::ListedFace;
use super::numbering::{FaceKey, make_dense};
use super::ragged::Ragged;
use crate::error::{Error, Result};
use crate::formats::deck::GridSize;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Bounds, Point};
use crate::mesh::topology::grid::Grid;
use crate::parallel::Comm;

/// How many cells or points make one task for a thread.
pub const TASK: usize = 4096;

/// A tag on a face of a cell. A face may have several.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
pub struct FaceGroup {
    pub cell: u32,
    pub face: u32,
    pub tag: u32,
}

/// Some cells of a distributed mesh, and their points.
#[derive(Clone, Debug, Default)]
pub struct Piece {
    pub dimension: usize,
    /// The z of a 2D mesh in its file, for output. `points` have z = 0.
    pub plane_z: f64,
    pub shapes: Vec<Shape>,
    /// Where each cell's run of `vertices` starts, and where the last ends.
    pub offsets: Vec<u32>,
    /// Indices into `points`: a cell's corners, and then any nodes that hang on it.
    pub vertices: Vec<u32>,
    /// The faces of the cells that have [`rings`](super::rings). Either every rank has this or none.
    pub(crate) rings: Option<Ragged<u32>>,
    /// The faces of the cells that have them [`listed`](super::listed). Either every rank has this or none.
    pub listed: Option<Ragged<ListedFace>>,
    pub points: Vec<Point>,
    /// Dense in `0..total_points`, whatever the rank count.
    pub point_ids: Vec<u64>,
    /// Each cell's place in the output: dense in `0..total_cells`.
    pub serials: Vec<u64>,
    /// Each cell's index in the input. Children keep their parent's.
    pub input_cells: Vec<u64>,
    /// A tag for each cell, or none at all.
    pub groups: Vec<u32>,
    /// Sorted. A box has none.
    pub face_groups: Vec<FaceGroup>,
    /// Arrays of one value a cell, which travel with the cells. Every rank has the same number of them.
    pub columns: Vec<Vec<f64>>,
    pub total_cells: u64,
    pub total_points: u64,
    pub layering: Layering,
    /// The size of the corner-point grid that the cells came from, whose indices `input_cells` are.
    pub deck_size: Option<GridSize>,
    /// What remains known of the box that the cells came from.
    pub(in crate::mesh) grid: Option<Grid>,
    /// The thickness of the thinnest cell of a file that was dropped. A gap so narrow is no fault.
    pub(in crate::mesh) thinnest_dropped: Option<f64>,
}

/// A position as `(x, y)` or `(x, y, z)`, without the digits of round-off.
pub fn describe_point(point: Point, dimension: usize) -> String {
    let number = |value: &f64| {
        let rounded = format!("{value:.9e}").parse().unwrap_or(*value) + 0.0;
        if rounded == 0.0 || (1e-5..1e12).contains(&rounded.abs()) {
            format!("{rounded}")
        } else {
            format!("{rounded:e}")
        }
    };
    format!("({})", point[..dimension].iter().map(number).collect::<Vec<_>>().join(", "))
}

impl Piece {
    /// No cells, of the same mesh.
    pub(in crate::mesh) fn empty_like(&self) -> Self {
        Self {
            dimension: self.dimension,
            plane_z: self.plane_z,
            offsets: vec![0],
            rings: self.rings.as_ref().map(|_| Ragged::default()),
            listed: self.listed.as_ref().map(|_| Ragged::default()),
            columns: vec![Vec::new(); self.columns.len()],
            total_cells: self.total_cells,
            total_points: self.total_points,
            layering: self.layering,
            deck_size: self.deck_size,
            grid: self.grid,
            thinnest_dropped: self.thinnest_dropped,
            ..Self::default()
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.shapes.len()
    }

    #[inline]
    pub fn shape(&self, cell: usize) -> Shape {
        self.shapes[cell]
    }

    /// A cell's vertices, as indices into `points`.
    #[inline]
    pub fn vertices(&self, cell: usize) -> &[u32] {
        &self.vertices[self.offsets[cell] as usize..self.offsets[cell + 1] as usize]
    }

    /// A cell's vertices without the nodes that hang on one of a fixed shape.
    #[inline]
    pub fn corners(&self, cell: usize) -> &[u32] {
        match self.shapes[cell].vertex_count() {
            0 => self.vertices(cell),
            count => &self.vertices(cell)[..count],
        }
    }

    /// The same for the two cells of a face, on whichever ranks, if it is not a listed one.
    pub(in crate::mesh) fn face_key(&self, cell: usize, face: usize) -> FaceKey {
        FaceKey::of(self.face_vertices(cell, face).map(|point| self.point_ids[point as usize]))
    }

    /// Collective. The bounding box of all ranks' points.
    pub fn global_bounds(&self, comm: &Comm) -> Bounds {
        let mut bounds = Bounds::of(self.points.iter().copied());
        comm.min_each(&mut bounds.low);
        comm.max_each(&mut bounds.high);
        bounds
    }

    /// The tags of a cell's faces.
    pub fn face_groups_of(&self, cell: usize) -> &[FaceGroup] {
        let rest = &self.face_groups[self.face_groups.partition_point(|group| (group.cell as usize) < cell)..];
        &rest[..rest.iter().take_while(|group| group.cell as usize == cell).count()]
    }

    /// "cell N at (x, y, z)", with N the cell's index in the input, counted from 0. A deck's has its i, j and k too.
    pub fn describe_cell(&self, cell: usize) -> String {
        let index = self.input_cells[cell];
        let in_deck = self.deck_size.map_or(String::new(), |size| format!(" ({})", size.describe(index)));
        format!("cell {index}{in_deck} at {}", describe_point(self.centre(cell), self.dimension))
    }

    /// Collective. The name of the cell of lowest serial, among the first `cells` of all ranks, that passes a test.
    pub fn name_first(&self, comm: &Comm, cells: usize, test: impl Fn(usize) -> bool + Sync) -> Option<String> {
        self.say_of_first(comm, cells, test, |cell| self.describe_cell(cell))
    }

    /// Collective. What its owner has to say of that cell.
    pub fn say_of_first(
        &self,
        comm: &Comm,
        cells: usize,
        test: impl Fn(usize) -> bool + Sync,
        words: impl FnOnce(usize) -> String,
    ) -> Option<String> {
        let passing = (0..cells).into_par_iter().with_min_len(TASK).filter(|&cell| test(cell));
        let first = passing.min_by_key(|&cell| self.serials[cell]);
        let teller = comm.rank_of_least(first.map(|cell| self.serials[cell]))?;
        Some(comm.broadcast_text(teller, &first.filter(|_| comm.rank() == teller).map(words).unwrap_or_default()))
    }

    /// Collective. Fails with the message for the cell of lowest serial among the first `cells` that `is_faulty`.
    pub fn refuse_first(
        &self,
        comm: &Comm,
        cells: usize,
        is_faulty: impl Fn(usize) -> bool + Sync,
        message: impl FnOnce(usize) -> String,
    ) -> Result<()> {
        self.say_of_first(comm, cells, is_faulty, message).map_or(Ok(()), |message| Err(Error::input(message)))
    }

    /// Collective. Refuses a point that is not finite.
    pub(in crate::mesh) fn check_points(&self, comm: &Comm, remedy: &str) -> Result<()> {
        let is_finite = |point: &Point| point.iter().all(|x| x.is_finite());
        let all_finite = self.points.iter().all(is_finite);
        let bad_point = |cell: usize| {
            self.vertices(cell).iter().map(|&point| self.points[point as usize]).find(|point| !is_finite(point))
        };
        let message = |cell: usize| {
            let point = describe_point(bad_point(cell).unwrap_or_default(), self.dimension);
            format!("cell {} has a vertex at {point}, which is not finite. {remedy}", self.input_cells[cell])
        };
        self.refuse_first(comm, if all_finite { 0 } else { self.count() }, |cell| bad_point(cell).is_some(), message)
    }

    /// Turns a cell inside out. Its faces are renumbered, so tag them afterwards.
    pub(in crate::mesh) fn mirror(&mut self, cell: usize) {
        let start = self.offsets[cell] as usize;
        for (k, &image) in self.shapes[cell].mirror().iter().enumerate().filter(|&(k, &image)| k < image as usize) {
            self.vertices.swap(start + k, start + image as usize);
        }
    }

    /// Collective. Drops the cells that are not `kept`, and their points. The others keep their order.
    pub fn keep(&mut self, comm: &Comm, kept: &[bool]) {
        assert_eq!(kept.len(), self.count());
        if comm.all(!kept.contains(&false)) {
            return;
        }
        if self.grid.is_none() {
            let dropped = (0..self.count()).filter(|&cell| !kept[cell] && !self.is_flat(cell));
            let thicknesses = dropped.map(|cell| self.thickness(cell).abs()).chain(self.thinnest_dropped);
            self.thinnest_dropped =
                Some(comm.min(thicknesses.fold(f64::INFINITY, f64::min))).filter(|least| least.is_finite());
        }
        let cells: Vec<u32> = (0..self.count() as u32).filter(|&cell| kept[cell as usize]).collect();
        *self = self.selector().select(&cells);
        self.total_cells = make_dense(comm, &mut self.serials);
        self.total_points = make_dense(comm, &mut self.point_ids);
    }
}
