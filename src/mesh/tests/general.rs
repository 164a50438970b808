//! Cells that are not plain: they close, agree on their faces, and fill their box, on any rank count.

use std::collections::BTreeMap;

use super::*;
use crate::mesh::geometry::vector::{add, add_scaled, dot, norm, scale, sub};
use crate::mesh::topology::listed::{Across, ListedFace};
use crate::mesh::topology::ragged::Ragged;
use crate::parallel::testing::on_ranks;

/// What a whole mesh measures.
#[derive(Debug, PartialEq)]
struct Totals {
    volume: f64,
    outer_area: f64,
    general_cells: u64,
    /// Of the faces' numbers, and of which cells they join.
    hash: u64,
}

/// Checks what holds for the faces of every cell.
fn totals(comm: &Comm, mesh: &Mesh) -> Totals {
    let (mut volume, mut outer_area, mut general_cells, mut hash) = (0.0, 0.0, 0, 0_u64);
    for cell in 0..mesh.owned {
        let (size, mut gap, mut weights) = (norm(mesh.cell_bounds(cell).size()), [0.0; 3], 0.0);
        for index in mesh.faces(cell) {
            let (face, mut area) = (mesh.face(index), [0.0; 3]);
            gap = add(gap, face.area);
            mesh.face_quadrature(index, |_, part| area = add(area, part));
            assert!(norm(sub(area, face.area)) < 1e-7 * size);
            let Some(back) = mesh.across(index) else {
                assert!(mesh.boundary_faces().contains(&index));
                outer_area += norm(face.area);
                continue;
            };
            assert_eq!((mesh.across(back), mesh.face_number(back)), (Some(index), mesh.face_number(index)));
            assert!(norm(add(mesh.face(back).area, face.area)) + norm(sub(mesh.face(back).point, face.point)) < 1e-8);
            hash ^= topology::numbering::mix(mesh.face_number(index) ^ mesh.serials[cell] << 40);
        }
        assert!(norm(gap) < 1e-13 * size, "{} does not close", mesh.describe_cell(cell));
        mesh.quadrature(cell, 2, |_, weight| weights += weight);
        assert_close(weights, mesh.volume(cell), 1e-7);
        assert!(mesh.contains(cell, mesh.centre(cell)));
        (volume, general_cells) = (volume + mesh.volume(cell), general_cells + u64::from(!mesh.is_plain(cell)));
    }
    let round = |value: f64| (comm.sum(value) * 1e6).round() / 1e6;
    let hash = comm.all_gather(hash).into_iter().fold(0, |all, one| all ^ one);
    Totals { volume: round(volume), outer_area: round(outer_area), general_cells: comm.sum(general_cells), hash }
}

/// The totals, which must be those on one rank.
fn measured(comm: &Comm, file: &File) -> Totals {
    let found = totals(comm, &file.mesh(comm).unwrap());
    assert_eq!(found, totals(&alone(comm), &file.mesh(&alone(comm)).unwrap()));
    found
}

/// Cubes or squares by their lowest corner and their side, with one node for each position.
fn blocks(dimension: usize, blocks: &[([u32; 3], u32)]) -> File {
    let (mut file, mut nodes) = (File::default(), BTreeMap::new());
    let shape = if dimension == 2 { Shape::Quadrilateral } else { Shape::Hexahedron };
    for &(low, side) in blocks {
        let node = |corner: &[i8; 3]| {
            let at = [0, 1, 2].map(|axis| low[axis] + side * corner[axis] as u32);
            *nodes.entry(at).or_insert_with(|| {
                file.points.push(at.map(f64::from));
                file.points.len() - 1
            })
        };
        let cell = shape.reference().iter().map(node).collect();
        file.cells.push((shape, cell));
    }
    file
}

/// A quadtree or an octree of side 8, in which neighbours may differ by two levels.
fn tree(dimension: usize, seed: u64) -> Vec<([u32; 3], u32)> {
    let (mut random, mut waiting, mut leaves) = (fastrand::Rng::with_seed(seed), vec![([0; 3], 8)], Vec::new());
    while let Some((low, side)) = waiting.pop() {
        if side == 8 || side > 1 && random.f64() < [0.6, 0.35][dimension - 2] {
            let child = |k: u32| ([0, 1, 2].map(|axis| low[axis] + side / 2 * (k >> axis & 1)), side / 2);
            waiting.extend((0..1 << dimension).map(child));
        } else {
            leaves.push((low, side));
        }
    }
    leaves
}

fn moved(file: File, map: impl Fn(Point) -> Point) -> File {
    File { points: file.points.iter().copied().map(map).collect(), ..file }
}

#[test]
fn trees_are_joined_across_their_hanging_nodes() {
    on_ranks(&[1, 4], |comm| {
        for (dimension, seed) in (2..=3).flat_map(|dimension| (0..4).map(move |seed| (dimension, seed))) {
            let file = blocks(dimension, &tree(dimension, seed)).shuffled();
            let expected = if dimension == 2 { (64.0, 32.0) } else { (512.0, 384.0) };
            let turned = moved(file.clone(), |[x, y, z]| add([0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, z], FAR));
            for found in [measured(comm, &file), measured(comm, &turned)] {
                assert!((found.volume - expected.0).abs() + (found.outer_area - expected.1).abs() < 1e-5, "{found:?}");
            }
            let mesh = turned.mesh(comm).unwrap();
            // Along faces and edges, and askew.
            for [a, b] in [
                [[0.0, 4.0, 4.0], [8.0, 4.0, 4.0]],
                [[2.0, 0.0, 1.0], [2.0, 8.0, 1.0]],
                [[0.0, 0.3, 0.1], [8.0, 7.1, 7.9]],
            ] {
                let path = [a, b].map(|[x, y, z]| add([0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, z], FAR));
                let length: f64 = mesh.trace(&path).iter().map(|part| norm(sub(part.to, part.from))).sum();
                assert_close(comm.sum(length), sub(b, a)[..dimension].iter().map(|x| x * x).sum::<f64>().sqrt(), 1e-6);
                let points: Vec<Point> =
                    (0..=8).map(|k| add_scaled(path[0], sub(path[1], path[0]), f64::from(k) / 8.0)).collect();
                assert!(mesh.locate(comm, &points).iter().all(Option::is_some));
            }
        }
    });
}

#[test]
fn a_coarse_face_may_be_covered_in_part() {
    on_ranks(&[1, 3], |comm| {
        // Each set of the four small cubes beside a large one.
        for set in 1..16_u32 {
            let small = (0..4).filter(|k| set >> k & 1 == 1).map(|k| ([2, k & 1, k >> 1], 1));
            let found = measured(comm, &blocks(3, &small.chain([([0; 3], 2)]).collect::<Vec<_>>()));
            let touching = [0b0011, 0b0101, 0b1010, 0b1100].iter().filter(|&&pair| set & pair == pair).count() as u32;
            assert_eq!(found.outer_area, f64::from(24 + 4 * set.count_ones() - 2 * touching), "{set:b}");
        }
        assert_eq!(measured(comm, &blocks(2, &[([0; 3], 3), ([3, 1, 0], 1)])).outer_area, 14.0);
    });
}

#[test]
fn curved_joints_close() {
    on_ranks(&[1, 3], |comm| {
        for dimension in 2..=3 {
            let file = blocks(dimension, &tree(dimension, 1));
            let bend = |[x, y, z]: Point| {
                let bump =
                    (x * (8.0 - x) * y * (8.0 - y)) / 256.0 * if dimension == 3 { z * (8.0 - z) / 16.0 } else { 1.0 };
                [x + 0.3 * bump, y - 0.2 * bump, z + (dimension - 2) as f64 * 0.25 * bump]
            };
            let (flat, bent) = (measured(comm, &file), measured(comm, &moved(file, bend)));
            assert_eq!((bent.volume, bent.outer_area), (flat.volume, flat.outer_area));
        }
    });
}

#[test]
fn two_triangles_lie_on_a_warped_quadrilateral() {
    on_ranks(&[1, 3], |comm| {
        let choose = |[i, j, k]: [u64; 3]| [Shape::Hexahedron, Shape::Tetrahedron][(i + j + k) as usize % 2];
        let found = measured(comm, &File::of_box(comm, &spec(Shape::Hexahedron, [3; 3], RANDOM), choose).shuffled());
        assert_eq!((found.volume, found.outer_area, found.general_cells), (30.0, 62.0, 14));
    });
}

#[test]
fn a_thin_quadrilateral_is_not_taken_for_a_bent_one_of_its_triangles() {
    on_ranks(&[1, 2], |comm| {
        let base = [[0.0, 0.0, 0.0], [2.0, -0.3, 0.0], [4.0, 0.0, 0.0], [2.0, 0.3, 0.01]];
        let points = [&base[..], &[[2.0, 0.0, 1.0], [2.0, 0.0, -1.0]]].concat();
        let below = [vec![0, 1, 2, 5], vec![0, 2, 3, 5]].map(|nodes| (Shape::Tetrahedron, nodes));
        let cells = [&below[..], &[(Shape::Pyramid, vec![0, 1, 2, 3, 4])]].concat();
        let found = measured(comm, &File { points, cells, facets: Vec::new() });
        assert_eq!((found.volume, found.general_cells), (0.8, 1));
    });
}

#[test]
fn pinched_layers_are_left_out_and_their_neighbours_meet() {
    on_ranks(&[1, 4], |comm| {
        for shape in [Shape::Quadrilateral, Shape::Triangle, Shape::Hexahedron, Shape::Wedge, Shape::Tetrahedron] {
            let (up, mut spec) = (shape.dimension() - 1, spec(shape, [4; 3], Distortion::None));
            spec.size = [4.0; 3];
            // The two middle layers thin out towards x = 2, and have no thickness before it.
            let pinch = |mut point: Point| {
                let share = (point[0] / 2.0 - 1.0).max(0.0);
                point[up] = if (1.0..=3.0).contains(&point[up]) { 2.0 + share * (point[up] - 2.0) } else { point[up] };
                point
            };
            let file = moved(File::of_box(comm, &spec, |_| shape).shuffled(), pinch);
            let (found, mesh) = (measured(comm, &file), file.mesh(comm).unwrap());
            assert_eq!((found.volume, found.outer_area), if up == 1 { (16.0, 16.0) } else { (64.0, 96.0) });
            assert_eq!(mesh.components(comm).0, 1);
            let tagged = mesh.face_groups.iter().filter(|group| (group.cell as usize) < mesh.owned);
            let area = tagged.map(|group| norm(mesh.face(FaceIndex { cell: group.cell, face: group.face }).area));
            assert_close(comm.sum(area.sum()), found.outer_area, 1e-12);
        }
    });
}

#[test]
fn a_reflex_corner_makes_a_cell_general() {
    on_ranks(&[1, 2], |comm| {
        let mut file =
            File::of_box(comm, &spec(Shape::Quadrilateral, [2, 3, 1], Distortion::None), |_| Shape::Quadrilateral);
        file.points[4] = [0.4, 0.4, 0.0];
        let found = measured(comm, &file);
        assert_eq!((found.volume, found.outer_area, found.general_cells), (6.0, 10.0, 1));
    });
}

/// Two columns of unit cubes, of which the second is half a cell higher and shares no node with the first.
fn faulted(comm: &Comm, layers: u64) -> Piece {
    let cubes: Vec<_> = (0..2 * layers as u32).map(|cell| ([2 * (cell % 2), 0, cell / 2], 1)).collect();
    let mut piece = blocks(3, &cubes).piece(comm).unwrap();
    piece.points.iter_mut().filter(|point| point[0] > 1.5).for_each(|point| *point = add(*point, [-1.0, 0.0, 0.5]));
    let mut listed = Ragged::default();
    for cell in 0..piece.count() {
        let (column, layer) = (piece.input_cells[cell] % 2, piece.input_cells[cell] / 2);
        let mut faces = Vec::new();
        for side in 0..6 {
            let whole = piece.face_geometry(cell, side);
            if side as u64 != 1 - column {
                faces.push(ListedFace::new(side, whole, Across::SameNodes));
                continue;
            }
            for half in 0..2 {
                let point = add(whole.point, [0.0, 0.0, 0.5 * half as f64 - 0.25]);
                let other = (layer + half + column).checked_sub(1).filter(|&other| other < layers);
                let across = other.map_or(Across::Outside, |other| Across::InputCell(2 * other + 1 - column));
                faces.push(ListedFace::new(side, Face { area: scale(whole.area, 0.5), point }, across));
            }
        }
        listed.push(faces);
    }
    piece.listed = Some(listed);
    piece
}

#[test]
fn listed_faces_survive_dropping_and_partitioning() {
    on_ranks(&[1, 2, 5], |comm| {
        let mesh_on = |comm: &Comm| {
            let mut piece = faulted(comm, 12);
            piece.keep(comm, &piece.input_cells.iter().map(|&cell| cell != 9).collect::<Vec<_>>());
            Mesh::new(comm, piece.partition(comm)).unwrap()
        };
        let (mesh, whole) = (mesh_on(comm), mesh_on(&alone(comm)));
        let found = totals(comm, &mesh);
        assert_eq!(found, totals(&alone(comm), &whole));
        // Two columns less their joint; the hole has three walls, and takes three away.
        assert_eq!((found.volume, found.outer_area), (23.0, 2.0 * 50.0 - 2.0 * 11.5));
        assert_eq!(mesh.components(comm).0, 1);
        for face in mesh.boundary_faces() {
            let cell = whole.serials.iter().position(|&serial| serial == mesh.serials[face.cell()]).unwrap();
            assert_eq!(whole.neighbour(cell, face.face()), None);
        }
        let split = FaceIndex::new(whole.input_cells.iter().position(|&cell| cell == 0).unwrap(), 2);
        assert_eq!((whole.face(split).point, whole.whole_face_point(split)), ([1.0, 0.5, 0.75], [1.0, 0.5, 0.5]));
    });
}

#[test]
fn the_axes_of_a_dipping_layer_do_not_depend_on_the_order_of_nodes() {
    on_ranks(&[1], |comm| {
        for shape in Shape::ALL {
            let up = shape.dimension() - 1;
            let dip = |mut point: Point| {
                point[up] += 0.75 * point[0];
                point
            };
            let file = moved(File::of_box(comm, &spec(shape, [2; 3], Distortion::None), |_| shape).shuffled(), dip);
            let expected = match up {
                1 => [[0.8, 0.6, 0.0], [-0.6, 0.8, 0.0], [0.0, 0.0, 1.0]],
                _ => [[0.8, 0.0, 0.6], [0.0, 1.0, 0.0], [-0.6, 0.0, 0.8]],
            };
            let mesh = file.mesh(comm).unwrap();
            for axes in (0..mesh.count()).map(|cell| mesh.layer_axes(cell)) {
                assert_eq!(axes.is_none(), shape.is_simplex());
                axes.iter()
                    .flatten()
                    .zip(expected)
                    .for_each(|(&axis, expected)| assert_close(dot(axis, expected), 1.0, 1e-14));
            }
        }
    });
}
