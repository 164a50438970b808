//! Cells, boxes and refinement against closed forms.

use super::*;
use crate::mesh::geometry::vector::{add, dot, norm, sub};
use crate::parallel::testing::on_ranks;

/// The measure of the box of [`spec`], and of its side across `axis`.
fn measures(dimension: usize, axis: usize) -> (f64, f64) {
    let volume: f64 = [2.0, 3.0, 5.0][..dimension].iter().product();
    (volume, volume / [2.0, 3.0, 5.0][axis])
}

/// The box is filled, its outer faces are the tagged ones, and each tag covers its side.
fn assert_fills_the_box(comm: &Comm, mesh: &Mesh) {
    mesh.check_cells(comm).unwrap();
    mesh.check_conforming(comm).unwrap();
    assert_close(owned_volume(comm, mesh), measures(mesh.dimension, 0).0, 1e-12);
    let tagged: Vec<_> = mesh.face_groups.iter().filter(|group| (group.cell as usize) < mesh.owned).collect();
    let outer = mesh.boundary_faces().iter().copied().filter(|face| face.cell() < mesh.owned);
    assert!(outer.eq(tagged.iter().map(|group| FaceIndex { cell: group.cell, face: group.face })));
    for side in 0..2 * mesh.dimension {
        let faces = tagged.iter().filter(|group| group.tag == side as u32 + 1);
        let area = faces.map(|group| mesh.cell(group.cell as usize).face_area_vector(group.face as usize)[side / 2]);
        assert_close(comm.sum(area.sum()), [-1.0, 1.0][side % 2] * measures(mesh.dimension, side / 2).1, 1e-12);
    }
}

#[test]
fn boxes_are_filled_before_and_after_refinement() {
    on_ranks(&[1, 3], |comm| {
        for shape in Shape::ALL {
            for distortion in [Distortion::None, Distortion::Smooth, Distortion::Kershaw, RANDOM] {
                let piece = Piece::from_box(comm, &spec(shape, [8, 4, 2], distortion), None).unwrap();
                let piece = with_sides(comm, piece).partition(comm);
                assert_fills_the_box(comm, &Mesh::new(comm, piece.clone()).unwrap());
                assert_fills_the_box(comm, &Mesh::new(comm, piece.refine(comm)).unwrap());
            }
        }
    });
}

#[test]
fn files_in_any_node_order_are_filled_and_children_inherit() {
    on_ranks(&[1, 2, 5], |comm| {
        for file in File::assorted(comm, [3, 3, 2], [0.0; 3]) {
            let mut piece = file.piece(comm).unwrap();
            piece.columns = vec![piece.input_cells.iter().map(|&cell| 0.5 * cell as f64).collect()];
            piece = piece.partition(comm);
            let whole = file.piece(&alone(comm)).unwrap();
            for level in 0..3 {
                let mesh = Mesh::new(comm, piece.clone()).unwrap();
                assert_fills_the_box(comm, &mesh);
                for cell in 0..mesh.count() {
                    let parent = mesh.serials[cell] >> (level * mesh.dimension);
                    assert_eq!((mesh.input_cells[cell], u64::from(mesh.groups[cell])), (parent, parent + 100));
                    assert_eq!(mesh.columns[0][cell], 0.5 * parent as f64);
                    assert!(whole.cell(parent as usize).contains(mesh.cell(cell).centre()));
                }
                piece = if level < 2 { piece.refine(comm) } else { piece };
            }
        }
    });
}

#[test]
fn quadrature_integrates_monomials_over_the_box_and_its_boundary() {
    on_ranks(&[1], |comm| {
        for file in File::assorted(comm, [2, 2, 2], [0.0; 3]) {
            let mesh = file.mesh(comm).unwrap();
            let is_affine = mesh.shapes.iter().all(|shape| shape.is_simplex());
            for (points, power) in if is_affine { [(2, 3), (3, 5)] } else { [(2, 1), (3, 3)] } {
                let (mut inside, mut through) = (0.0, 0.0);
                (0..mesh.owned)
                    .for_each(|cell| mesh.cell(cell).quadrature(points, |x, w| inside += w * x[1].powi(power)));
                for &FaceIndex { cell, face } in mesh.boundary_faces() {
                    mesh.cell(cell as usize)
                        .face_quadrature(face as usize, |x, area, _| through += area[0] * x[0] * x[1].powi(power));
                }
                let expected = measures(mesh.dimension, 0).0 * 3_f64.powi(power) / f64::from(power + 1);
                assert_close(inside, expected, 1e-12);
                assert_close(through, expected, 1e-12);
            }
        }
    });
}

#[test]
fn a_mirroring_map_and_spacing_keep_cells_positive_and_joined() {
    on_ranks(&[1, 3], |comm| {
        for shape in Shape::ALL {
            let spacing = [Some(vec![0.1, 1.4, 0.5]), None, None];
            let spec = BoxSpec { spacing, ..spec(shape, [3, 4, 2], Distortion::None) };
            let piece = Piece::from_box(comm, &spec, Some(&|[x, y, z]| [y, 2.0 * x, z])).unwrap();
            let mesh = Mesh::new(comm, piece.partition(comm).refine(comm)).unwrap();
            mesh.check_conforming(comm).unwrap();
            assert_close(owned_volume(comm, &mesh), 2.0 * measures(spec.dimension, 0).0, 1e-12);
        }
    });
}

#[test]
fn a_refined_box_keeps_x_fastest() {
    on_ranks(&[1], |comm| {
        for shape in [Shape::Quadrilateral, Shape::Hexahedron] {
            let coarse = Piece::from_box(comm, &spec(shape, [3, 2, 2], Distortion::None), None).unwrap();
            let refined = coarse.partition(comm).refine(comm).refine(comm);
            let fine = box_mesh(comm, &spec(shape, [12, 8, 8], Distortion::None));
            assert_eq!((refined.total_cells, refined.total_points), (fine.total_cells, fine.total_points));
            assert!(
                (0..fine.owned).all(|cell| norm(sub(refined.cell(cell).centre(), fine.cell(cell).centre())) < 1e-14)
            );
        }
    });
}

#[test]
fn tetrahedra_do_not_degenerate() {
    on_ranks(&[1], |comm| {
        let mut random = fastrand::Rng::with_seed(3);
        // Volume over the cube of the longest edge.
        let fullness = |piece: &Piece| {
            let cells = (0..piece.count()).map(|cell| piece.cell(cell));
            cells.map(|cell| cell.volume() / cell.edge_lengths().1.powi(3)).fold(1.0, f64::min)
        };
        for _ in 0..10 {
            let points = (0..4).map(|_| [0; 3].map(|_| random.f64())).collect();
            let file = File { points, cells: vec![(Shape::Tetrahedron, vec![0, 1, 2, 3])], facets: Vec::new() };
            let once = file.piece(comm).unwrap().refine(comm);
            let often = (0..3).fold(once.clone(), |piece, _| piece.refine(comm));
            assert!(fullness(&often) > 0.999 * fullness(&once), "{} {}", fullness(&often), fullness(&once));
        }
    });
}

#[test]
fn a_plane_mesh_is_scaled_and_keeps_its_height_for_output() {
    on_ranks(&[1, 3], |comm| {
        let mut file = File::of_box(comm, &spec(Shape::Triangle, [3, 2, 1], RANDOM), |_| Shape::Triangle);
        file.points.iter_mut().for_each(|point| *point = add(*point, [0.0, 0.0, -7.0]));
        let mesh = Mesh::new(comm, Piece::from_slab(comm, &mut file.slab(comm), 0.5).unwrap()).unwrap();
        assert_close(owned_volume(comm, &mesh), 1.5, 1e-14);
        assert!(mesh.points.iter().all(|point| point[2] == 0.0));
        assert!(mesh.slab_points(comm).iter().all(|point| point[2] == -3.5));
    });
}

#[test]
fn an_inner_facet_tags_both_its_cells_and_a_stray_one_none() {
    on_ranks(&[1, 3], |comm| {
        let mut file = File::of_box(comm, &spec(Shape::Quadrilateral, [2, 1, 1], RANDOM), |_| Shape::Quadrilateral);
        file.facets = vec![(vec![1, 4], 7), (vec![4, 1], 7), (vec![4, 1], 8), (vec![0, 4], 9)];
        let piece = file.piece(comm).unwrap();
        let describe = |group: &crate::mesh::topology::piece::FaceGroup| {
            let normal = piece.cell(group.cell as usize).face_area_vector(group.face as usize);
            [piece.serials[group.cell as usize] as f64, dot(normal, [1.0, 0.0, 0.0]), group.tag.into()]
        };
        let found = comm.all_concatenate(&piece.face_groups.iter().map(describe).collect::<Vec<_>>());
        assert_eq!(found, [[0.0, 3.0, 7.0], [0.0, 3.0, 8.0], [1.0, -3.0, 7.0], [1.0, -3.0, 8.0]]);
    });
}

#[test]
fn the_quality_of_a_sheared_box() {
    on_ranks(&[1, 4], |comm| {
        // Unit cubes, sheared by 45 degrees.
        let spec = spec(Shape::Hexahedron, [2, 3, 5], Distortion::None);
        let piece = Piece::from_box(comm, &spec, Some(&|[x, y, z]| [x + y, y, z])).unwrap();
        let quality = Mesh::new(comm, piece.partition(comm)).unwrap().quality(comm);
        assert_eq!(quality.shapes, [(Shape::Hexahedron, 30)]);
        assert_eq!(quality.worst_cell, "cell 0 at (1, 0.5, 0.5)");
        assert_close(quality.total_volume, 30.0, 1e-14);
        assert_close(quality.least_volume, 1.0, 1e-14);
        assert_close(quality.greatest_volume, 1.0, 1e-14);
        assert_close(quality.worst_corner, 0.5_f64.sqrt(), 1e-14);
        assert_close(quality.aspect_ratio, 2_f64.sqrt(), 1e-14);
        assert_close(quality.non_orthogonality, 45.0, 1e-14);
        assert_close(quality.mean_non_orthogonality, 45.0 * (15.0 + 20.0) / (15.0 + 20.0 + 24.0), 1e-14);
    });
}
