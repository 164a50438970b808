//! Names what is wrong where cells share the nodes of a face, but do not lie on its two sides.

use super::neighbours::{Incidence, joining_ring};
use super::piece::{Piece, describe_point};
use crate::error::Result;
use crate::mesh::geometry::ring::edges;
use crate::parallel::Comm;

/// Why a face has no single neighbour.
enum Fault {
    /// Two other cells have it.
    Crowded(usize, usize),
    /// This other cell has it, and lies on the same side.
    SameSide(usize),
    /// Its own cell has it twice.
    Twice,
}

/// Looks at every other face that has the same vertices.
fn search(piece: &Piece, incidence: &Incidence, cell: usize, face: usize) -> Option<Fault> {
    let mine = joining_ring(piece, cell, face);
    let first_edge = edges(&mine).next()?;
    let mut same = Vec::new();
    for other in incidence.cells_at(mine[0] as usize).iter().map(|&other| other as usize) {
        let rings = (0..piece.face_count(other)).filter(|&theirs| (other, theirs) != (cell, face));
        let rings = rings.map(|theirs| joining_ring(piece, other, theirs));
        let alike = rings.filter(|ring| ring.len() == mine.len() && ring.iter().all(|point| mine.contains(point)));
        // Seen from the other side, a face runs the other way round.
        same.extend(alike.map(|ring| (other, edges(&ring).any(|edge| edge == first_edge))));
    }
    match same[..] {
        _ if same.iter().any(|&(other, _)| other == cell) => Some(Fault::Twice),
        [(first, _), (second, _), ..] => Some(Fault::Crowded(first, second)),
        [(other, true)] => Some(Fault::SameSide(other)),
        _ => None,
    }
}

/// What is wrong with the first face of a cell that has no single neighbour.
fn face_fault(piece: &Piece, incidence: &Incidence, cell: usize) -> Option<String> {
    let mut faces = 0..piece.face_count(cell);
    let (face, fault) = faces.find_map(|face| Some((face, search(piece, incidence, cell, face)?)))?;
    let (name, place) =
        (piece.describe_cell(cell), describe_point(piece.face_geometry(cell, face).point, piece.dimension));
    let others = match fault {
        Fault::Crowded(first, second) => [first, second],
        Fault::SameSide(other) => [other; 2],
        Fault::Twice => return Some(format!("{name} has the face at {place} twice. List each of its faces once")),
    };
    let is_twin = |&other: &usize| piece.vertices(cell).iter().all(|point| piece.vertices(other).contains(point));
    if let Some(twin) = others.into_iter().find(is_twin) {
        return Some(format!("{name} and cell {} have the same nodes. Remove the duplicate", piece.input_cells[twin]));
    }
    let [first, second] = others.map(|other| piece.describe_cell(other));
    Some(match fault {
        Fault::Crowded(..) => format!(
            "{name}, {first} and {second} all have the face at {place}. A face joins at most two cells: remove the \
             cells that overlap"
        ),
        _ => format!(
            "{name} overlaps {first}: both lie on the same side of their face at {place}. Untangle or remesh there"
        ),
    })
}

/// Collective. Refuses the first of the `owned` cells that has such a face. It is slow: call it once a fault is known.
pub fn refuse_faces(comm: &Comm, piece: &Piece, owned: usize) -> Result<()> {
    let incidence = Incidence::new(piece);
    let fault = |cell| face_fault(piece, &incidence, cell);
    piece.refuse_first(comm, owned, |cell| fault(cell).is_some(), |cell| fault(cell).unwrap_or_default())
}
