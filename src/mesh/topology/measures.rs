//! The measures of any cell of a piece, and of its faces, whether its shape's table, rings or a list gives those.

use rayon::iter::Either;

use super::piece::Piece;
use super::rings::Rings;
use crate::mesh::geometry::cell::{Cell, mean_of_corners};
use crate::mesh::geometry::polytope::Polytope;
use crate::mesh::geometry::ring::{Face, drop_repeats};
use crate::mesh::geometry::vector::{Bounds, Point, dot};

impl Piece {
    /// Whether the corner kernel can serve a cell: it has one of the five shapes, all its corners have a positive
    /// volume, and its faces are those of its shape's table, each whole and with at most one neighbour.
    #[inline]
    pub fn is_plain(&self, cell: usize) -> bool {
        self.rings_of(cell).is_none() && self.listed_faces(cell).is_empty()
    }

    /// Whether every cell of every rank is known to be plain.
    #[inline]
    pub fn is_all_plain(&self) -> bool {
        self.rings.is_none() && self.listed.is_none()
    }

    /// The map from the reference cell, which a cell of one of the five shapes has. It is regular if the cell is plain.
    #[inline(always)]
    pub fn cell(&self, cell: usize) -> Cell {
        debug_assert!(self.shapes[cell].has_map(), "a {} has no reference cell", self.shapes[cell].name());
        let mut geometry = Cell { shape: self.shapes[cell], vertices: [[0.0; 3]; 8] };
        for (vertex, &point) in geometry.vertices.iter_mut().zip(self.vertices(cell)) {
            *vertex = self.points[point as usize];
        }
        geometry
    }

    /// The cell as its faces bound it. One that lists its faces is bounded by its whole sides.
    pub fn polytope(&self, cell: usize) -> Polytope {
        let (mut polytope, vertices) = (Polytope::new(self.dimension), self.vertices(cell));
        if let Some(rings) = self.rings_of(cell) {
            (0..rings.count()).for_each(|face| polytope.add_face(self.face_corners(cell, face)));
            return polytope;
        }
        for side in self.shape(cell).faces() {
            let mut ring: Vec<Point> = side.iter().map(|&k| self.points[vertices[k as usize] as usize]).collect();
            drop_repeats(&mut ring);
            if ring.len() >= self.dimension {
                polytope.add_face(ring.into_iter());
            }
        }
        polytope
    }

    /// Where a cell's pressure lives: the mean of the corners of one of the five shapes, and else the centroid.
    #[inline]
    pub fn centre(&self, cell: usize) -> Point {
        if self.shapes[cell].has_map() {
            return mean_of_corners(self.corners(cell).iter().map(|&point| self.points[point as usize]));
        }
        self.rings_of(cell).expect("a cell without a map has rings").centroid()
    }

    /// In 2D, the area.
    #[inline]
    pub fn volume(&self, cell: usize) -> f64 {
        self.rings_of(cell).map_or_else(|| self.cell(cell).volume(), Rings::volume)
    }

    /// Visits each point and weight of a rule with 2 or 3 Gauss points a direction, or of like degree.
    #[inline]
    pub fn quadrature(&self, cell: usize, points_a_direction: usize, mut visit: impl FnMut(Point, f64)) {
        if self.rings_of(cell).is_none() {
            self.cell(cell).quadrature(points_a_direction, visit);
        } else {
            self.ringed_quadrature(cell, points_a_direction, &mut visit);
        }
    }

    fn ringed_quadrature(&self, cell: usize, points_a_direction: usize, visit: &mut dyn FnMut(Point, f64)) {
        /// A map serves, with far fewer points, unless hanging nodes have changed the volume by more than this.
        const SAME_VOLUME: f64 = 1e-12;
        let (volume, map) = (self.volume(cell), self.shapes[cell].has_map().then(|| self.cell(cell)));
        match map.filter(|map| (map.volume() - volume).abs() <= SAME_VOLUME * map.volume()) {
            Some(map) => map.quadrature(points_a_direction, visit),
            None => self.polytope(cell).quadrature(points_a_direction, visit),
        }
    }

    #[inline]
    pub fn cell_bounds(&self, cell: usize) -> Bounds {
        Bounds::of(self.vertices(cell).iter().map(|&point| self.points[point as usize]))
    }

    /// The volume over the area of the largest face.
    pub fn thickness(&self, cell: usize) -> f64 {
        if self.is_plain(cell) { self.cell(cell).thickness() } else { self.polytope(cell).thickness() }
    }

    /// Whether the point lies in the cell or on its boundary, to round-off.
    pub fn contains(&self, cell: usize, point: Point) -> bool {
        if self.is_plain(cell) { self.cell(cell).contains(point) } else { self.polytope(cell).contains(point) }
    }

    #[inline]
    pub fn face_count(&self, cell: usize) -> usize {
        match (self.rings_of(cell), self.listed_faces(cell).len()) {
            (Some(rings), _) => rings.count(),
            (None, 0) => self.shapes[cell].faces().len(),
            (None, listed) => listed,
        }
    }

    /// The cell's own unsplit face that a face is part of: one of its shape's table, if it has a table.
    #[inline]
    pub fn side(&self, cell: usize, face: usize) -> usize {
        match self.rings_of(cell) {
            Some(rings) => rings.side(face),
            None => self.listed_faces(cell).get(face).map_or(face, |listed| listed.side as usize),
        }
    }

    /// The vertices round a face, as indices into `points`. A listed face has those of its whole side.
    #[inline]
    pub fn face_vertices(&self, cell: usize, face: usize) -> impl Iterator<Item = u32> + Clone + '_ {
        let vertices = self.vertices(cell);
        match self.rings_of(cell) {
            Some(rings) => Either::Left(rings.ring(face).iter().map(move |&k| vertices[k as usize])),
            None => Either::Right(
                self.shapes[cell].faces()[self.side(cell, face)].iter().map(move |&k| vertices[k as usize]),
            ),
        }
    }

    /// The positions of [`Self::face_vertices`].
    pub fn face_corners(&self, cell: usize, face: usize) -> impl Iterator<Item = Point> + Clone + '_ {
        self.face_vertices(cell, face).map(|point| self.points[point as usize])
    }

    #[inline]
    pub(in crate::mesh) fn face_geometry(&self, cell: usize, face: usize) -> Face {
        if self.is_plain(cell) {
            let geometry = self.cell(cell);
            return Face { area: geometry.face_area_vector(face), point: geometry.face_centre(face) };
        }
        match self.listed_faces(cell).get(face) {
            Some(listed) => Face { area: listed.area, point: listed.point },
            None => Face::of(&self.face_corners(cell, face).collect::<Vec<_>>()),
        }
    }

    /// Shows `visit` the geometry of all faces, for far less than it costs one by one.
    #[inline]
    pub fn with_faces<R>(&self, cell: usize, visit: impl FnOnce(&[Face]) -> R) -> R {
        let (plain, others);
        visit(if self.is_plain(cell) {
            plain = self.cell(cell).faces();
            &plain[..self.shapes[cell].faces().len()]
        } else {
            others = Vec::from_iter((0..self.face_count(cell)).map(|face| self.face_geometry(cell, face)));
            &others
        })
    }

    /// The area of the cell's shadow on a plane across the unit vector `up`.
    pub fn shadow(&self, cell: usize, up: Point) -> f64 {
        0.5 * self.with_faces(cell, |faces| faces.iter().map(|face| dot(face.area, up).abs()).sum::<f64>())
    }

    /// The outward area vector of each face.
    #[inline]
    pub fn face_areas(&self, cell: usize) -> impl Iterator<Item = Point> + '_ {
        let plain = self.is_plain(cell).then(|| self.cell(cell));
        (0..self.face_count(cell)).map(move |face| match &plain {
            Some(geometry) => geometry.face_area_vector(face),
            None => self.face_geometry(cell, face).area,
        })
    }
}
