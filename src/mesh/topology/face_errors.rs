//! Names what is wrong where cells share the nodes of a face, but do not lie on its two sides.

use super::neighbours::Incidence;
use super::piece::{Piece, describe_point};
use super::transfer::NONE;
use crate::error::Result;
use crate::parallel::Comm;

/// Why a face has no single neighbour.
enum Fault {
    /// Two other cells have it.
    Crowded(usize, usize),
    /// This other cell has it, and lies on the same side.
    SameSide(usize),
    /// This other cell has its vertices, but not as a face.
    Mismatched(usize),
}

/// Looks at every cell that has all the vertices of a face.
fn search(piece: &Piece, incidence: &Incidence, cell: usize, face: usize) -> Result<(), Fault> {
    let (mut mine, mut count) = ([0; 4], 0);
    for point in piece.face_vertices(cell, face) {
        mine[count] = point;
        count += 1;
    }
    let mine = &mine[..count];
    let (mut found, mut fault) = (NONE, None);
    for &other in incidence.cells_at(mine[0] as usize) {
        let theirs = piece.vertices(other as usize);
        if other as usize == cell || !mine.iter().all(|point| theirs.contains(point)) {
            continue;
        }
        if found != NONE {
            return Err(Fault::Crowded(found as usize, other as usize));
        }
        found = other;
        // Seen from the other side, a face runs the other way round.
        let runs = |face: &[u8], step: usize| {
            let vertex = |k: usize| theirs[face[if k < count { k } else { k - count }] as usize];
            let first = face.iter().position(|&k| theirs[k as usize] == mine[0]).filter(|_| face.len() == count);
            first.is_some_and(|first| match count {
                2 => (first == 0) == (step == 0) && vertex(first + 1) == mine[1],
                _ => (1..count).all(|k| vertex(first + if step == 0 { k } else { count - k }) == mine[k]),
            })
        };
        let faces = piece.shape(other as usize).faces();
        if !faces.iter().any(|face| runs(face, 1)) {
            let same_side = faces.iter().any(|face| runs(face, 0));
            fault = Some(if same_side { Fault::SameSide(other as usize) } else { Fault::Mismatched(other as usize) });
        }
    }
    fault.map_or(Ok(()), Err)
}

/// What is wrong with the first face of a cell that has no single neighbour.
fn face_fault(piece: &Piece, incidence: &Incidence, cell: usize) -> Option<String> {
    let mut faces = 0..piece.shape(cell).faces().len();
    let (face, fault) = faces.find_map(|face| Some((face, search(piece, incidence, cell, face).err()?)))?;
    let (name, place) =
        (piece.describe_cell(cell), describe_point(piece.cell(cell).face_centre(face), piece.dimension));
    let others = match fault {
        Fault::Crowded(first, second) => [first, second],
        Fault::SameSide(other) | Fault::Mismatched(other) => [other; 2],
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
        Fault::SameSide(_) => format!(
            "{name} overlaps {first}: both lie on the same side of their face at {place}. Untangle or remesh there"
        ),
        Fault::Mismatched(_) => format!(
            "the mesh is not conforming: the face at {place} of {name} has its nodes in {first}, but is not a face \
             of that cell, as when two triangles meet a quadrilateral. Remesh so that cells share whole faces"
        ),
    })
}

/// Collective. Refuses the first of the `owned` cells that has such a face. It is slow: call it once a fault is known.
pub fn refuse_faces(comm: &Comm, piece: &Piece, owned: usize) -> Result<()> {
    let incidence = Incidence::new(piece);
    let fault = |cell| face_fault(piece, &incidence, cell);
    piece.refuse_first(comm, owned, |cell| fault(cell).is_some(), |cell| fault(cell).unwrap_or_default())
}
