//! Random corner-point grids, and damaged files.

use std::path::Path;

use super::CornerPointGrid;
use crate::error::{ErrorKind, Result};
use crate::formats::deck::{DeckSource, read_deck};
use crate::mesh::Mesh;
use crate::mesh::geometry::vector::{add, norm, sub};
use crate::parallel::Comm;
use crate::parallel::testing::on_ranks;

fn mesh(comm: &Comm, source: DeckSource) -> Result<Mesh> {
    let grid = CornerPointGrid::new(comm, read_deck(comm, &source)?, |_| false)?;
    Mesh::new(comm, grid.piece.partition(comm))
}

/// Skew pillars, and depths on a few levels, so that layers often touch, cross, pinch out and leave gaps.
fn random_grid(random: &mut fastrand::Rng) -> String {
    let [nx, ny, nz] = [0; 3].map(|_| random.usize(1..5));
    let mirror = if random.bool() { 1.0 } else { -1.0 };
    let mut text = format!("SPECGRID\n{nx} {ny} {nz} /\nCOORD\n");
    for pillar in 0..(nx + 1) * (ny + 1) {
        let (x, y) = (10.0 * (pillar % (nx + 1)) as f64, mirror * 10.0 * (pillar / (nx + 1)) as f64);
        text += &format!("{x} {y} 0 {} {} 30\n", x + 2.0 * random.f64(), y + 2.0 * random.f64());
    }
    text += "/\nZCORN\n";
    let mut depths: Vec<u32> = (0..4 * nx * ny).map(|_| 3 * u32::from(random.u8(..4) == 0)).collect();
    for surface in 0..2 * nz {
        for depth in &mut depths {
            let steps: &[u32] = if surface % 2 == 1 { &[0, 2, 2, 2, 2, 3] } else { &[0, 0, 0, 0, 0, 0, 0, 0, 0, 1] };
            *depth += steps[random.usize(..steps.len())];
            text += &format!("{depth} ");
        }
    }
    text += "/\nACTNUM\n1 ";
    (1..nx * ny * nz).for_each(|_| text += if random.u8(..8) == 0 { "0 " } else { "1 " });
    text + "/\n"
}

#[test]
fn cells_close_and_agree_on_their_faces() {
    on_ranks(&[1, 3], |comm| {
        let (mut random, mut split_faces) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..if comm.size() == 1 { 200 } else { 20 } {
            let text = random_grid(&mut random);
            let whole = mesh(&comm.alone(), DeckSource::Text(text.clone())).unwrap();
            let mesh = mesh(comm, DeckSource::Text(text.clone())).unwrap();
            assert_eq!((mesh.total_cells, mesh.total_points), (whole.total_cells, whole.total_points));
            for cell in 0..mesh.owned {
                let open = mesh.faces(cell).map(|face| mesh.face(face).area).fold([0.0; 3], add);
                assert!(norm(open) < 1e-9, "{} of {text}", mesh.describe_cell(cell));
                let same = whole.input_cells.iter().position(|&index| index == mesh.input_cells[cell]).unwrap();
                assert_eq!(mesh.face_count(cell), whole.face_count(same));
                for face in mesh.faces(cell) {
                    let index =
                        |mesh: &Mesh, cell| mesh.neighbour(cell, face.face()).map(|at| mesh.input_cells[at as usize]);
                    assert_eq!(index(&mesh, cell), index(&whole, same));
                    let Some(back) = mesh.across(face) else { continue };
                    let (here, there) = (mesh.face(face), mesh.face(back));
                    assert!(norm(add(here.area, there.area)) < 1e-11 && norm(sub(here.point, there.point)) < 1e-11);
                    split_faces += usize::from(mesh.face_count(cell) > 6);
                }
            }
        }
        assert!(comm.sum(split_faces) > 500);
    });
}

/// The files that seed the fuzzer. A damaged one is read or refused, and a cut binary one is refused.
#[test]
fn damaged_grids() {
    const WORDS: [&[u8]; 9] = [b"0", b"-", b" ", b"\n", b"/", b"9*", b"1e300", b"99999999999*", b"\x7f\xff"];
    on_ranks(&[1], |comm| {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(2));
        let read = |bytes: &[u8]| {
            let path = folder.path().join("grid");
            std::fs::remove_file(&path).ok();
            std::fs::write(&path, bytes).unwrap();
            mesh(comm, DeckSource::File(path)).map(|mesh| mesh.total_cells).map_err(|error| error.kind())
        };
        for name in ["blocks.data", "faulted.data", "faulted.egrid"] {
            let whole =
                std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds/grid").join(name)).unwrap();
            assert!(read(&whole).is_ok_and(|cells| cells >= 5), "{name}");
            for length in 0..whole.len() {
                let cut = read(&whole[..length]);
                assert!(
                    cut == Err(ErrorKind::Input) || cut.is_ok() && name.ends_with("data"),
                    "{name}, cut to {length}"
                );
            }
            for _ in 0..2000 {
                let mut bytes = whole.clone();
                for _ in 0..random.usize(1..=3) {
                    let (at, byte) = (random.usize(..bytes.len() - 2), [random.u8(..)]);
                    let word = if random.bool() { WORDS[random.usize(..WORDS.len())] } else { &byte };
                    bytes.splice(at..at + random.usize(..=2), word.iter().copied());
                }
                assert_ne!(read(&bytes), Err(ErrorKind::Run), "{name}");
            }
        }
    });
}
