//! Tests of the whole layer on several ranks, and the meshes that they share.

mod general;
mod geometry;
mod parts;
mod refusals;
mod searches;

use super::*;
use crate::error::Result;
use crate::formats::{Facet, MeshSlab};
use crate::mesh::topology::piece::FaceGroup;
use crate::parallel::{Comm, Slabs};

const RANDOM: Distortion = Distortion::Random { seed: 1 };
/// Map coordinates.
const FAR: Point = [512_345.6, 6_712_345.7, -2000.3];

/// This rank by itself.
fn alone(comm: &Comm) -> Comm {
    comm.split(comm.rank() as u16)
}

/// A box of size 2 by 3 by 5.
fn spec(shape: Shape, cells: [u64; 3], distortion: Distortion) -> BoxSpec {
    let (dimension, size, origin) = (shape.dimension(), [2.0, 3.0, 5.0], [0.0; 3]);
    BoxSpec { dimension, cells, size, origin, spacing: Default::default(), shape, distortion }
}

/// Tags the faces in the sides of the bounding box from 1 to 6: low x, high x, low y and so on.
fn with_sides(comm: &Comm, mut piece: Piece) -> Piece {
    let bounds = piece.global_bounds(comm);
    for cell in 0..piece.count() {
        for face in 0..piece.shape(cell).faces().len() {
            let lies_in = |&side: &usize| {
                let plane = [bounds.low, bounds.high][side % 2][side / 2];
                piece.face_vertices(cell, face).all(|point| piece.points[point as usize][side / 2] == plane)
            };
            if let Some(side) = (0..2 * piece.dimension).find(lies_in) {
                piece.face_groups.push(FaceGroup { cell: cell as u32, face: face as u32, tag: side as u32 + 1 });
            }
        }
    }
    piece
}

fn box_mesh(comm: &Comm, spec: &BoxSpec) -> Mesh {
    Mesh::new(comm, Piece::from_box(comm, spec, None).unwrap().partition(comm)).unwrap()
}

fn owned_volume(comm: &Comm, mesh: &Mesh) -> f64 {
    comm.sum((0..mesh.owned).map(|cell| mesh.cell(cell).volume()).sum())
}

#[track_caller]
fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance * expected.abs().max(1.0), "{value} instead of {expected}");
}

/// Every order of a shape's vertices that maps edges to edges, mirror images too.
fn symmetries(shape: Shape) -> Vec<Vec<usize>> {
    let is_edge = |a: usize, b: usize| shape.corners()[a].ends[..shape.dimension()].contains(&(b as u8));
    (0..shape.vertex_count()).fold(vec![Vec::new()], |orders, next| {
        let fits = |order: &[usize], image: usize| {
            !order.contains(&image) && (0..next).all(|k| is_edge(k, next) == is_edge(order[k], image))
        };
        let extend = |order: &Vec<usize>| -> Vec<Vec<usize>> {
            (0..shape.vertex_count()).filter(|&k| fits(order, k)).map(|k| [&order[..], &[k]].concat()).collect()
        };
        orders.iter().flat_map(extend).collect()
    })
}

/// The whole content of a mesh file. Each cell's tag is its index plus 100.
#[derive(Clone, Default)]
struct File {
    points: Vec<Point>,
    cells: Vec<(Shape, Vec<usize>)>,
    facets: Vec<(Vec<usize>, u64)>,
}

impl File {
    /// A box whose cell at `[i, j, k]` is split into the shape `choose` gives. Its sides have the tags 1 to 6.
    fn of_box(comm: &Comm, spec: &BoxSpec, choose: impl Fn([u64; 3]) -> Shape) -> Self {
        let (alone, mut file) = (alone(comm), Self::default());
        for shape in Shape::ALL.into_iter().filter(|shape| shape.dimension() == spec.dimension) {
            let piece = with_sides(&alone, Piece::from_box(&alone, &BoxSpec { shape, ..spec.clone() }, None).unwrap());
            let grid = piece.grid.unwrap();
            let place = |cell: usize| topology::grid::unravel(cell as u64 / grid.cells_in_one(), grid.counts);
            for cell in (0..piece.count()).filter(|&cell| choose(place(cell)) == shape) {
                file.cells.push((shape, piece.vertices(cell).iter().map(|&point| point as usize).collect()));
                for group in piece.face_groups_of(cell) {
                    let nodes = piece.face_vertices(cell, group.face as usize).map(|point| point as usize);
                    file.facets.push((nodes.collect(), group.tag.into()));
                }
            }
            file.points = piece.points;
        }
        file
    }

    /// The box of [`spec`] in each shape and each mixture, distorted and in disorder.
    fn assorted(comm: &Comm, cells: [u64; 3], origin: Point) -> Vec<Self> {
        use Shape::*;
        let of = |shape, choose: &dyn Fn([u64; 3]) -> Shape| {
            Self::of_box(comm, &BoxSpec { origin, ..spec(shape, cells, RANDOM) }, choose).shuffled()
        };
        let mut files: Vec<Self> = Shape::ALL.into_iter().map(|shape| of(shape, &|_| shape)).collect();
        files.push(of(Triangle, &|[i, j, _]| if (i + j) % 2 == 0 { Triangle } else { Quadrilateral }));
        files.push(of(Wedge, &|[i, j, _]| if (i + j) % 2 == 0 { Wedge } else { Hexahedron }));
        files.push(of(Wedge, &|[.., k]| if k % 2 == 0 { Wedge } else { Tetrahedron }));
        files
    }

    fn dimension(&self) -> usize {
        self.cells[0].0.dimension()
    }

    /// With cells, nodes and each cell's nodes in another order, and unused nodes between the others.
    fn shuffled(mut self) -> Self {
        let mut random = fastrand::Rng::with_seed(5);
        let mut ids: Vec<usize> = (0..2 * self.points.len()).collect();
        random.shuffle(&mut ids);
        random.shuffle(&mut self.cells);
        let mut points = vec![[9e9; 3]; ids.len()];
        self.points.iter().zip(&ids).for_each(|(&point, &id)| points[id] = point);
        let orders = Shape::ALL.map(symmetries);
        for (shape, nodes) in &mut self.cells {
            *nodes = random.choice(&orders[*shape as usize]).unwrap().iter().map(|&k| ids[nodes[k]]).collect();
        }
        self.facets.iter_mut().flat_map(|(nodes, _)| nodes).for_each(|node| *node = ids[*node]);
        Self { points, ..self }
    }

    fn slab(&self, comm: &Comm) -> MeshSlab {
        let mine = Slabs::new(comm, self.cells.len() as u64).mine();
        let cells = &self.cells[mine.start as usize..mine.end as usize];
        let nodes = || cells.iter().flat_map(|(_, nodes)| nodes.iter().copied());
        let used: Vec<usize> = nodes().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
        let facet = |(nodes, tag): &(Vec<usize>, u64)| Facet {
            nodes: nodes.iter().map(|&node| node as u64).collect(),
            tag: *tag,
        };
        MeshSlab {
            dimension: self.dimension(),
            total_cells: self.cells.len() as u64,
            types: cells.iter().map(|(shape, _)| shape.to_vtk()).collect(),
            offsets: topology::transfer::offsets_of(&cells.iter().map(|(shape, _)| *shape).collect::<Vec<_>>()),
            vertices: nodes().map(|node| used.binary_search(&node).unwrap() as u32).collect(),
            points: used.iter().map(|&node| self.points[node]).collect(),
            point_ids: used.iter().map(|&node| node as u64).collect(),
            cell_tags: mine.map(|cell| cell as u32 + 100).collect(),
            facets: self.facets.iter().skip(comm.rank()).step_by(comm.size()).map(facet).collect(),
            ..MeshSlab::default()
        }
    }

    fn piece(&self, comm: &Comm) -> Result<Piece> {
        Piece::from_slab(comm, &mut self.slab(comm), 1.0)
    }

    fn mesh(&self, comm: &Comm) -> Result<Mesh> {
        let mut piece = self.piece(comm)?;
        piece.drop_flat_cells(comm)?;
        piece.check_cells(comm)?;
        let mesh = Mesh::new(comm, piece.partition(comm))?;
        mesh.check_conforming(comm).map(|()| mesh)
    }
}
