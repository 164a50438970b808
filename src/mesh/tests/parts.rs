//! The partition, the ghosts, and what must not depend on them.

use std::collections::BTreeSet;

use super::*;
use crate::parallel::testing::on_ranks;

fn keep_where(comm: &Comm, mut piece: Piece, test: impl Fn(Point) -> bool) -> Piece {
    let kept: Vec<bool> = (0..piece.count()).map(|cell| test(piece.cell(cell).centre())).collect();
    piece.keep(comm, &kept);
    piece
}

/// Boxes and files of every kind, with a hole, partitioned, and some refined.
fn assorted(comm: &Comm) -> Vec<Mesh> {
    let files = File::assorted(comm, [4, 3, 3], [0.0; 3]).into_iter().map(|file| file.piece(comm));
    let boxes = Shape::ALL.map(|shape| Piece::from_box(comm, &spec(shape, [5, 4, 3], RANDOM), None));
    let large = [(Shape::Hexahedron, [17, 15, 13]), (Shape::Triangle, [50, 47, 1])];
    let large = large.map(|(shape, cells)| Piece::from_box(comm, &spec(shape, cells, RANDOM), None));
    let mut meshes = Vec::new();
    for piece in files.chain(boxes).chain(large) {
        let piece = keep_where(comm, piece.unwrap(), |[x, y, _]| (x - 1.0).hypot(y - 1.5) > 0.5).partition(comm);
        if piece.total_cells < 500 {
            meshes.push(Mesh::new(comm, piece.clone().refine(comm)).unwrap());
        }
        meshes.push(Mesh::new(comm, piece).unwrap());
    }
    meshes
}

#[test]
fn ghosts_and_neighbours_are_those_of_the_whole_mesh() {
    on_ranks(&[2, 7], |comm| {
        for (mesh, whole) in assorted(comm).iter().zip(assorted(&alone(comm))) {
            let index = topology::numbering::sorted_order(&whole.serials);
            let (incidence, whole_incidence) = (mesh.incidence(), whole.incidence());
            let serials =
                |mesh: &Mesh, cells: &[u32]| cells.iter().map(|&cell| mesh.serials[cell as usize]).collect::<Vec<_>>();
            let mut needed = BTreeSet::new();
            for cell in 0..mesh.owned {
                let twin = index[mesh.serials[cell] as usize] as usize;
                for (&point, &whole_point) in mesh.vertices(cell).iter().zip(whole.vertices(twin)) {
                    let around = serials(&whole, whole_incidence.cells_at(whole_point as usize));
                    assert!(around.is_sorted());
                    assert_eq!(serials(mesh, incidence.cells_at(point as usize)), around);
                    needed.extend(around);
                }
                for face in 0..mesh.shape(cell).faces().len() {
                    // By brute force: the other cell that has all the face's vertices.
                    let has_face = |&&other: &&u32| {
                        other as usize != cell
                            && mesh
                                .face_vertices(cell, face)
                                .all(|point| mesh.vertices(other as usize).contains(&point))
                    };
                    let first = mesh.face_vertices(cell, face).next().unwrap();
                    assert_eq!(
                        mesh.neighbour(cell, face),
                        incidence.cells_at(first as usize).iter().find(has_face).copied()
                    );
                }
            }
            assert_eq!(needed.len(), mesh.count());
            let mut values = mesh.serials.clone();
            values[mesh.owned..].fill(0);
            mesh.halo(comm).update(&mut values);
            assert_eq!(values, mesh.serials);
        }
    });
}

#[test]
fn the_output_and_the_fingerprint_do_not_depend_on_the_ranks() {
    on_ranks(&[3, 4], |comm| {
        let output = |comm: &Comm, mesh: &Mesh| {
            let order = SlabOrder::new(comm, mesh);
            let cells = order.cells(comm, mesh);
            let connectivity = comm.all_concatenate(&order.connectivity(comm, mesh, &cells).collect::<Vec<_>>());
            let points = comm.all_concatenate(&mesh.slab_points(comm));
            assert_eq!(connectivity.iter().copied().collect::<BTreeSet<_>>(), (0..points.len() as u64).collect());

            let rows: Vec<u64> = mesh.serials.iter().flat_map(|&serial| [serial, comm.rank() as u64]).collect();
            let slab = order.to_slab(comm, &rows, 2);
            let expected = order.slabs().mine().zip(order.ranks(comm)).flat_map(|(serial, rank)| [serial, rank.into()]);
            assert_eq!(*slab, expected.collect::<Vec<_>>());
            assert_eq!(*order.from_slab(comm, &slab, 2), rows[..2 * mesh.owned]);
            (comm.all_concatenate(&cells.types), connectivity, points, mesh.fingerprint(comm))
        };
        let (alone, mut fingerprints) = (alone(comm), BTreeSet::new());
        for (mesh, whole) in assorted(comm).iter().zip(assorted(&alone)) {
            assert!(output(comm, mesh) == output(&alone, &whole));
            assert!(fingerprints.insert(mesh.fingerprint(comm)));
        }
        let far = BoxSpec { origin: FAR, ..spec(Shape::Hexahedron, [2, 2, 2], Distortion::None) };
        let moved = BoxSpec { origin: vector::add(FAR, [0.01, 0.0, 0.0]), ..far.clone() };
        assert_ne!(box_mesh(comm, &far).fingerprint(comm), box_mesh(comm, &moved).fingerprint(comm));
    });
}

/// How many faces of hexahedra across each axis lie between two ranks.
fn cut_faces(comm: &Comm, mesh: &Mesh) -> [f64; 3] {
    let mut counts = [0.0; 3];
    for cell in 0..mesh.owned {
        for face in (0..6).filter(|&face| mesh.neighbour(cell, face).is_some_and(|other| other as usize >= mesh.owned))
        {
            let normal = mesh.cell(cell).face_area_vector(face).map(f64::abs);
            counts[(0..3).max_by(|&a, &b| normal[a].total_cmp(&normal[b])).unwrap()] += 0.5;
        }
    }
    comm.sum_each(&mut counts);
    counts
}

#[test]
fn parts_are_even_and_compact_and_keep_thin_layers_together() {
    on_ranks(&[2, 3, 4, 5, 6, 7], |comm| {
        for (height, is_file) in [(24.0, false), (24.0, true), (0.5, false), (0.5, true)] {
            let spec = BoxSpec { size: [24.0, 24.0, height], ..spec(Shape::Hexahedron, [24; 3], Distortion::None) };
            let mesh = match is_file {
                true => File::of_box(comm, &spec, |_| Shape::Hexahedron).shuffled().mesh(comm).unwrap(),
                false => box_mesh(comm, &spec),
            };
            assert!(comm.max(mesh.owned as f64) <= 1.035 * 24_f64.powi(3) / comm.size() as f64);
            assert!(is_file || mesh.serials[..mesh.owned].is_sorted());
            // Cutting a square into n columns takes about 2 (√n - 1) planes.
            let ([x, y, z], columns) = (cut_faces(comm, &mesh), 2.0 * ((comm.size() as f64).sqrt() - 1.0) * 576.0);
            assert!(x + y + z < 1.6 * columns, "{x} {y} {z} of {columns}, {height}, {is_file}");
            assert!(height > 1.0 || z < 0.1 * (x + y), "{x} {y} {z}, {is_file}");
        }
    });
}

#[test]
fn few_or_scattered_cells_are_dealt_evenly() {
    on_ranks(&[4, 7], |comm| {
        let of = |cells| Piece::from_box(comm, &spec(Shape::Quadrilateral, cells, Distortion::None), None).unwrap();
        let mut pieces: Vec<Piece> = [1, 3, 7, 8, 15, 57].map(|count| of([count, 1, 1])).into();
        pieces.push(keep_where(comm, of([90, 90, 1]), |[_, y, _]| y < 0.2));
        pieces.push(keep_where(comm, of([90, 90, 1]), |[x, y, _]| x + y < 2.0));
        pieces.push(keep_where(comm, of([20, 30, 1]), |[x, y, _]| {
            ((10.0 * x) as u32 + (10.0 * y) as u32).is_multiple_of(2)
        }));
        for piece in pieces {
            let mesh = Mesh::new(comm, piece.partition(comm)).unwrap();
            let mean = mesh.total_cells as f64 / comm.size() as f64;
            assert!(mesh.owned as f64 <= mean.ceil().max(1.035 * mean) && (mesh.owned > 0 || mean < 1.0));
            assert_eq!(comm.sum(mesh.owned as u64), mesh.total_cells);
        }
    });
}

#[test]
fn a_shuffled_file_gets_an_order_that_keeps_neighbours_close() {
    on_ranks(&[1], |comm| {
        let file = File::of_box(comm, &spec(Shape::Tetrahedron, [12; 3], RANDOM), |_| Shape::Tetrahedron).shuffled();
        let mesh = file.mesh(comm).unwrap();
        let distances =
            (0..4 * mesh.owned).filter_map(|k| Some((k / 4).abs_diff(mesh.neighbour(k / 4, k % 4)? as usize)));
        assert!(4 * distances.clone().filter(|&distance| distance < 256).count() > 3 * distances.count());
    });
}

#[test]
fn components_are_joined_by_faces_and_numbered_by_lowest_serial() {
    on_ranks(&[1, 2, 7], |comm| {
        let spec = BoxSpec { size: [12.0, 9.0, 1.0], ..spec(Shape::Quadrilateral, [12, 9, 1], Distortion::None) };
        assert_eq!(box_mesh(comm, &spec).components(comm).0, 1);
        // Each cell's component, with y downwards. Component 4 touches 0 only at corners.
        let rows = [
            "0.0000000.11",
            "0.0.....0.11",
            "0.0.2.0.0.11",
            "0.0...0.0...",
            "0.00000.0000",
            "0..........0",
            "000000000000",
            ".....0.0....",
            "3333..4..555",
        ];
        let label = |[x, y, _]: Point| char::from(rows[y as usize].as_bytes()[x as usize]).to_digit(10);
        let piece = keep_where(comm, Piece::from_box(comm, &spec, None).unwrap(), |centre| label(centre).is_some());
        let mesh = Mesh::new(comm, piece.partition(comm).refine(comm)).unwrap();
        let expected = (0..mesh.owned).filter_map(|cell| label(mesh.cell(cell).centre())).collect();
        assert_eq!(mesh.components(comm), (6, expected));
    });
}

#[test]
fn shuffled_cells_are_strung_into_rows_again() {
    on_ranks(&[1], |comm| {
        let shuffled = |shape: Shape, cells: [u64; 3]| {
            let piece = Piece::from_box(comm, &spec(shape, cells, RANDOM), None).unwrap();
            let mut order: Vec<u32> = (0..piece.count() as u32).collect();
            fastrand::Rng::with_seed(2).shuffle(&mut order);
            Piece { grid: None, ..piece.selector().select(&order) }.partition(comm).serials
        };
        assert!(
            shuffled(Shape::Hexahedron, [9, 5, 4]).is_sorted() && shuffled(Shape::Quadrilateral, [7, 6, 1]).is_sorted()
        );
        let layer = 2 * 5 * 4;
        let columns = shuffled(Shape::Wedge, [5, 4, 6]);
        assert!(
            columns.chunks(6).all(|column| column.iter().zip(0..).all(|(serial, k)| *serial == column[0] + k * layer))
        );
    });
}
