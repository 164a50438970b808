//! The shapes of cells, as tables. Vertices are in VTK's order, with a right-handed reference cell.
//!
//! The first five have a map from their reference cell, and corners of three edges. A pyramid's table has only its
//! faces. Those of a polygon and a polyhedron are empty: each such cell has its own vertices and faces.

/// The shape of a cell.
#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, bytemuck::NoUninit)]
pub enum Shape {
    Triangle,
    Quadrilateral,
    Tetrahedron,
    Hexahedron,
    Wedge,
    Pyramid,
    Polygon,
    Polyhedron,
}

/// What meets at a vertex of a cell. In 2D the third entries are unused.
///
/// On quadrilaterals and hexahedra, entry `i` belongs to reference axis `i`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corner {
    /// For each edge that leaves the vertex, the vertex at its other end.
    pub ends: [u8; 3],
    /// For each of those edges, the face through the vertex that it does not lie in.
    pub faces: [u8; 3],
    /// Whether the edges, in this order, have a negative determinant in a valid cell.
    pub left_handed: bool,
}

impl Corner {
    /// The edge that leaves one of the corner's faces.
    #[inline]
    pub fn edge_leaving(&self, face: usize) -> usize {
        self.faces.iter().position(|&other| other as usize == face).expect("the corner is on that face")
    }
}

struct Table {
    name: &'static str,
    vtk: u8,
    reference: &'static [[i8; 3]],
    faces: &'static [&'static [u8]],
    corners: [Corner; 8],
    mirror: &'static [u8],
}

const fn holds(face: &[u8], vertex: u8) -> bool {
    let mut k = 0;
    while k < face.len() && face[k] != vertex {
        k += 1;
    }
    k < face.len()
}

/// Derives the corners from the far ends of each vertex's edges.
const fn table(
    (name, vtk): (&'static str, u8),
    reference: &'static [[i8; 3]],
    faces: &'static [&'static [u8]],
    ends: &[&[u8]],
    mirror: &'static [u8],
) -> Table {
    let mut corners = [Corner { ends: [0; 3], faces: [0; 3], left_handed: false }; 8];
    let mut vertex = 0;
    while vertex < ends.len() {
        let mut edges = [[0, 0, 1]; 3];
        let mut i = 0;
        while i < ends[vertex].len() {
            let (end, mut face) = (ends[vertex][i], 0);
            while !holds(faces[face], vertex as u8) || holds(faces[face], end) {
                face += 1;
            }
            corners[vertex].ends[i] = end;
            corners[vertex].faces[i] = face as u8;
            let (from, to) = (reference[vertex], reference[end as usize]);
            edges[i] = [to[0] - from[0], to[1] - from[1], to[2] - from[2]];
            i += 1;
        }
        let [a, b, c] = edges;
        corners[vertex].left_handed = a[0] * (b[1] * c[2] - b[2] * c[1])
            + a[1] * (b[2] * c[0] - b[0] * c[2])
            + a[2] * (b[0] * c[1] - b[1] * c[0])
            < 0;
        vertex += 1;
    }
    Table { name, vtk, reference, faces, corners, mirror }
}

const TABLES: &[Table; 8] = &[
    table(
        ("triangle", 5),
        &[[0, 0, 0], [1, 0, 0], [0, 1, 0]],
        &[&[0, 1], &[1, 2], &[2, 0]],
        &[&[1, 2], &[2, 0], &[0, 1]],
        &[0, 2, 1],
    ),
    table(
        ("quadrilateral", 9),
        &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]],
        &[&[3, 0], &[1, 2], &[0, 1], &[2, 3]],
        &[&[1, 3], &[0, 2], &[3, 1], &[2, 0]],
        &[3, 2, 1, 0],
    ),
    table(
        ("tetrahedron", 10),
        &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
        &[&[0, 1, 3], &[1, 2, 3], &[2, 0, 3], &[0, 2, 1]],
        &[&[1, 2, 3], &[2, 0, 3], &[0, 1, 3], &[0, 2, 1]],
        &[0, 2, 1, 3],
    ),
    table(
        ("hexahedron", 12),
        &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]],
        &[&[0, 4, 7, 3], &[1, 2, 6, 5], &[0, 1, 5, 4], &[3, 7, 6, 2], &[0, 3, 2, 1], &[4, 5, 6, 7]],
        &[&[1, 3, 4], &[0, 2, 5], &[3, 1, 6], &[2, 0, 7], &[5, 7, 0], &[4, 6, 1], &[7, 5, 2], &[6, 4, 3]],
        &[4, 5, 6, 7, 0, 1, 2, 3],
    ),
    table(
        ("wedge", 13),
        &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]],
        &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
        &[&[1, 2, 3], &[2, 0, 4], &[0, 1, 5], &[5, 4, 0], &[3, 5, 1], &[4, 3, 2]],
        &[3, 4, 5, 0, 1, 2],
    ),
    table(
        ("pyramid", 14),
        &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]],
        &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        &[],
        &[0, 3, 2, 1, 4],
    ),
    table(("polygon", 7), &[], &[], &[], &[]),
    table(("polyhedron", 42), &[], &[], &[], &[]),
];

impl Shape {
    /// The five shapes that have a map; `shape as usize` is its place here.
    pub const ALL: [Shape; 5] = [Self::Triangle, Self::Quadrilateral, Self::Tetrahedron, Self::Hexahedron, Self::Wedge];

    /// Those and the others, in the same order.
    pub const EVERY: [Shape; 8] = {
        let [a, b, c, d, e] = Self::ALL;
        [a, b, c, d, e, Self::Pyramid, Self::Polygon, Self::Polyhedron]
    };

    /// Whether it is one of the five shapes.
    #[inline]
    pub const fn has_map(self) -> bool {
        (self as usize) < Self::ALL.len()
    }

    #[inline]
    const fn table(self) -> &'static Table {
        &TABLES[self as usize]
    }

    pub const fn name(self) -> &'static str {
        self.table().name
    }

    #[inline]
    pub const fn dimension(self) -> usize {
        if matches!(self, Self::Triangle | Self::Quadrilateral | Self::Polygon) { 2 } else { 3 }
    }

    /// 0 for a polygon or a polyhedron.
    #[inline]
    pub const fn vertex_count(self) -> usize {
        self.table().reference.len()
    }

    #[inline]
    pub const fn is_simplex(self) -> bool {
        matches!(self, Self::Triangle | Self::Tetrahedron)
    }

    /// The vertices of each face, counter-clockwise seen from outside; in 2D, with the cell on the left.
    /// On quadrilaterals and hexahedra, faces `2i` and `2i + 1` are the low and high side of reference axis `i`.
    #[inline]
    pub const fn faces(self) -> &'static [&'static [u8]] {
        self.table().faces
    }

    /// One for each vertex.
    #[inline]
    pub const fn corners(self) -> &'static [Corner] {
        self.table().corners.split_at(self.vertex_count()).0
    }

    /// The vertices of the reference cell.
    #[inline]
    pub const fn reference(self) -> &'static [[i8; 3]] {
        self.table().reference
    }

    /// The order of the vertices that turns a cell inside out. It is its own inverse.
    pub(in crate::mesh) const fn mirror(self) -> &'static [u8] {
        self.table().mirror
    }

    pub const fn to_vtk(self) -> u8 {
        self.table().vtk
    }

    pub fn from_vtk(code: u8) -> Option<Self> {
        Self::EVERY.into_iter().find(|shape| shape.to_vtk() == code)
    }
}
