//! Faulty meshes, each with one message on any rank count.

use super::*;
use crate::error::ErrorKind;
use crate::mesh::geometry::vector::add;
use crate::parallel::testing::on_ranks;

#[track_caller]
fn assert_refused(comm: &Comm, file: &File, phrases: &[&str]) {
    let error = file.mesh(comm).err().expect("a refusal");
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(phrases.iter().all(|phrase| error.to_string().contains(phrase)), "{error}");
    assert_eq!(Some(error), file.mesh(&alone(comm)).err());
}

fn plain(comm: &Comm, shape: Shape, cells: [u64; 3], origin: Point) -> File {
    File::of_box(comm, &BoxSpec { origin, ..spec(shape, cells, Distortion::None) }, |_| shape)
}

/// Both, with no node in common.
fn together(mut one: File, other: File) -> File {
    let shift =
        |(shape, nodes): (Shape, Vec<usize>)| (shape, nodes.iter().map(|node| node + one.points.len()).collect());
    one.cells.extend(other.cells.into_iter().map(shift));
    one.points.extend(other.points);
    one
}

/// With one node for each position.
fn merged(mut file: File) -> File {
    let first =
        |node: usize| file.points.iter().position(|&point| vector::norm(vector::sub(point, file.points[node])) < 1e-6);
    file.cells.iter_mut().flat_map(|(_, nodes)| nodes).for_each(|node| *node = first(*node).unwrap());
    file
}

#[test]
fn bodies_that_touch_or_overlap_without_sharing_faces() {
    on_ranks(&[1, 3], |comm| {
        for (shape, origin) in Shape::ALL.into_iter().flat_map(|shape| [(shape, [0.0; 3]), (shape, FAR)]) {
            let pair = |cells, shift| {
                together(plain(comm, shape, [2; 3], origin), plain(comm, shape, cells, add(origin, shift)))
            };
            let touching = pair([2; 3], [2.0, 0.0, 0.0]);
            assert_refused(comm, &touching, &["duplicate nodes at", "Merge"]);
            assert_refused(comm, &pair([2; 3], [2.000_001, 0.0, 0.0]), &["duplicate nodes at"]);
            assert_refused(comm, &pair([4; 3], [2.0, 0.0, 0.0]), &["not conforming"]);
            assert_eq!(merged(pair([4; 3], [2.0, 0.0, 0.0])).mesh(comm).unwrap().components(comm).0, 1);
            if shape.dimension() == 3 {
                assert_refused(comm, &merged(pair([3; 3], [2.0, 0.0, 0.0])), &["not conforming", "whole faces"]);
            }
            assert_refused(comm, &pair([2; 3], [0.7, 0.2, 0.1]), &["overlaps cell"]);
            assert_refused(comm, &pair([2; 3], [0.0; 3]), &["cell 0 at"]);
            assert_eq!(merged(touching).mesh(comm).unwrap().components(comm).0, 1);
            assert_eq!(pair([2; 3], [2.002, 0.0, 0.0]).mesh(comm).unwrap().components(comm).0, 2);
        }
    });
}

#[test]
fn hanging_nodes_on_a_curved_joint() {
    on_ranks(&[1, 3], |comm| {
        for shape in Shape::ALL {
            let pair =
                |cells| together(plain(comm, shape, [2; 3], [0.0; 3]), plain(comm, shape, cells, [2.0, 0.0, 0.0]));
            let bent = |file: File| File {
                points: file.points.iter().map(|&[x, y, z]| [x - 0.005 * (y * y + z * z), y, z]).collect(),
                ..file
            };
            assert_eq!(bent(merged(pair([4; 3]))).mesh(comm).unwrap().components(comm).0, 1);
            assert_refused(comm, &bent(pair([4; 3])), &["not conforming"]);
            assert_eq!(bent(merged(pair([2; 3]))).mesh(comm).unwrap().components(comm).0, 1);
        }
    });
}

#[test]
fn a_thin_layer_that_was_dropped_is_no_fault() {
    on_ranks(&[1, 2], |comm| {
        let spacing = [None, None, Some(vec![10.0, 1e-5, 10.0])];
        let spec = BoxSpec { spacing, ..spec(Shape::Hexahedron, [2, 2, 3], Distortion::None) };
        let mut piece = File::of_box(comm, &spec, |_| Shape::Hexahedron).piece(comm).unwrap();
        piece.keep(comm, &piece.input_cells.iter().map(|cell| cell / 4 != 1).collect::<Vec<_>>());
        assert_eq!(Mesh::new(comm, piece.partition(comm)).unwrap().check_conforming(comm), Ok(()));
    });
}

#[test]
fn doubled_folded_and_tangled_cells() {
    on_ranks(&[1, 4], |comm| {
        let changed = |shape, change: &dyn Fn(&mut File)| {
            let mut file = plain(comm, shape, [2, 3, 5], [0.0; 3]);
            change(&mut file);
            file
        };
        for shape in Shape::ALL {
            assert_refused(
                comm,
                &changed(shape, &|file| file.cells.push(file.cells[0].clone())),
                &["cell 0 at", "same nodes"],
            );
        }
        let twisted = changed(Shape::Hexahedron, &|file| file.cells[7].1.swap(2, 3));
        assert_refused(comm, &twisted, &["1 cell is tangled: cell 7 at (1.5, 0.5, 1.5), a hexahedron"]);
        let crossed =
            changed(Shape::Quadrilateral, &|file| file.cells.iter_mut().skip(1).for_each(|cell| cell.1.swap(0, 1)));
        assert_refused(comm, &crossed, &["5 cells are tangled: cell 1 at (1.5, 0.5)", "cell 3 at", "and 2 more"]);
        let folded = changed(Shape::Triangle, &|file| file.points[4] = [2.5, 1.2, 0.0]);
        assert_refused(comm, &folded, &["overlaps", "same side"]);
    });
}

#[test]
fn surfaces_that_are_not_level() {
    on_ranks(&[1, 3], |comm| {
        let moved = |map: fn(Point) -> Point| {
            let file = plain(comm, Shape::Triangle, [2, 2, 1], [0.0; 3]);
            File { points: file.points.iter().copied().map(map).collect(), ..file }
        };
        assert_refused(comm, &moved(|[x, y, _]| [x, y, x * x]), &["a curved surface", "from 0 to 4"]);
        assert_refused(comm, &moved(|[x, y, _]| [x, 1.0, y]), &["vertical section at constant y"]);
    });
}

#[test]
fn boxes_that_are_too_large_or_badly_mapped() {
    on_ranks(&[1, 3], |comm| {
        let message = |cells, map: fn(Point) -> Point| {
            Piece::from_box(comm, &spec(Shape::Hexahedron, cells, Distortion::None), Some(&map))
                .unwrap_err()
                .to_string()
        };
        assert!(message([1 << 30; 3], |point| point).contains("fewer cells or more ranks"));
        assert!(message([2; 3], |[x, y, z]| [x.ln(), y, z]).contains("not finite"));
        assert!(message([4; 3], |[x, y, z]| [(x - 0.6).powi(2), y, z]).contains("tangled"));
    });
}
