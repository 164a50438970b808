//! Points and paths.

use super::*;
use crate::mesh::geometry::vector::{add, norm, sub};
use crate::parallel::testing::on_ranks;

/// The serial of the cell that holds each point.
fn located(comm: &Comm, mesh: &Mesh, points: &[Point]) -> Vec<Option<u64>> {
    let found = mesh.locate(comm, points);
    let own = |found: &Option<Located>| found.filter(|at| at.rank == comm.rank()).map_or(0, |at| mesh.serials[at.cell]);
    let mut serials: Vec<u64> = found.iter().map(own).collect();
    comm.sum_each(&mut serials);
    found.iter().zip(serials).map(|(found, serial)| found.map(|_| serial)).collect()
}

#[test]
fn a_point_belongs_to_the_touching_cell_of_lowest_serial() {
    on_ranks(&[1, 5], |comm| {
        for file in [[0.0; 3], FAR].into_iter().flat_map(|origin| File::assorted(comm, [3, 3, 2], origin)) {
            let (mesh, whole) = (file.mesh(comm).unwrap(), file.piece(&alone(comm)).unwrap());
            let (mut points, mut expected) = (Vec::new(), Vec::new());
            let mut expect = |point: Point, vertices: &[u32]| {
                let touches = |cell: &usize| vertices.iter().all(|vertex| whole.vertices(*cell).contains(vertex));
                points.push(point);
                expected.push((0..whole.count()).find(touches).map(|cell| cell as u64));
            };
            for cell in 0..whole.count() {
                let (geometry, vertices) = (whole.cell(cell), whole.vertices(cell));
                expect(geometry.centre(), vertices);
                for face in 0..geometry.shape.faces().len() {
                    expect(geometry.face_centre(face), &whole.face_vertices(cell, face).collect::<Vec<_>>());
                }
                for (k, corner) in geometry.shape.corners().iter().enumerate() {
                    expect(geometry.vertices[k], &[vertices[k]]);
                    let on_edge = vector::add_scaled(geometry.vertices[k], geometry.corner_edges(k)[0], 0.3);
                    expect(on_edge, &[vertices[k], vertices[corner.ends[0] as usize]]);
                }
            }
            expect(add(mesh.bounds().low, [-1e-5, 1.0, 1.0]), &[u32::MAX]);
            assert_eq!(located(comm, &mesh, &points), expected);
        }
    });
}

/// `[along, length, serial]` of all ranks' crossings, in the path's order.
fn crossings(comm: &Comm, mesh: &Mesh, path: &[Point]) -> Vec<[f64; 3]> {
    let describe = |part: &Crossing| [part.along, norm(sub(part.to, part.from)), mesh.serials[part.cell] as f64];
    let mut all = comm.all_concatenate(&mesh.trace(path).iter().map(describe).collect::<Vec<_>>());
    all.sort_by(|a, b| a[0].total_cmp(&b[0]));
    all
}

#[test]
fn a_path_is_covered_once_even_along_faces_and_edges() {
    on_ranks(&[1, 6], |comm| {
        for origin in [[0.0; 3], FAR] {
            let mut meshes: Vec<Mesh> =
                File::assorted(comm, [4, 4, 4], origin).iter().map(|file| file.mesh(comm).unwrap()).collect();
            meshes.extend(
                Shape::ALL.map(|shape| box_mesh(comm, &BoxSpec { origin, ..spec(shape, [4; 3], Distortion::None) })),
            );
            for mesh in meshes {
                // The diagonal, an outer edge, then within the boundary, along inner edges, in a face, and askew.
                let turns = [
                    [0., 0., 0.],
                    [2., 3., 5.],
                    [2., 0., 5.],
                    [1., 1.5, 5.],
                    [1., 1.5, 0.],
                    [1., 0.2, 4.],
                    [0.1, 2.9, 0.3],
                ];
                let flat = |[x, y, z]: Point| [x, y, if mesh.dimension == 2 { 0.0 } else { z }];
                let path = turns.map(|turn| flat(add(origin, turn)));
                let end = crossings(comm, &mesh, &path).iter().fold(0.0, |end, &[along, length, _]| {
                    assert!((along - end).abs() < 1e-6 && length > 1e-6, "{along} for {length} after {end}");
                    along + length
                });
                assert_close(end, path.windows(2).map(|ends| norm(sub(ends[1], ends[0]))).sum(), 1e-7);
            }
        }
    });
}

#[test]
fn a_well_on_an_edge_takes_the_lowest_column() {
    on_ranks(&[1, 7], |comm| {
        let mesh = box_mesh(comm, &BoxSpec { origin: FAR, ..spec(Shape::Hexahedron, [2, 3, 5], Distortion::None) });
        let found = crossings(comm, &mesh, &[add(FAR, [1.0, 2.0, 7.0]), add(FAR, [1.0, 2.0, 0.5])]);
        let expected = [[2.0, 1.0, 26.0], [3.0, 1.0, 20.0], [4.0, 1.0, 14.0], [5.0, 1.0, 8.0], [6.0, 0.5, 2.0]];
        assert_eq!(found.len(), expected.len());
        found.as_flattened().iter().zip(expected.as_flattened()).for_each(|(&a, &b)| assert_close(a, b, 1e-9));
    });
}
