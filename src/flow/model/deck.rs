//! What a deck gives the flow beyond the rock's keys: the multipliers of its faces and of its pore volumes.

use std::ops::Range;

use crate::kernels::sums::sum;
use crate::kernels::sweeps::map_chunks;
use crate::mesh::{Connection, FaceIndex, FaceTable, Mesh, Multipliers, Piece};
use crate::mfmfe::eclipse::DeckCell;
use crate::mfmfe::tensor::Tensor;
use crate::parallel::Comm;

/// Sums of two-point transmissibilities in m³, as a simulator's INIT file would have them.
pub struct Transmissibilities {
    /// Between neighbours along i and j, and within the columns.
    pub along_axes: [f64; 3],
    pub others: f64,
}

/// The deck's arrays are the last columns of a piece, and travel with its cells.
pub struct DeckRock {
    /// Of the first of those columns. The others are the multipliers'.
    pub names: Vec<String>,
    pub column_count: usize,
    pub multipliers: Multipliers,
}

impl DeckRock {
    pub fn columns<'a>(&self, piece: &'a Piece) -> &'a [Vec<f64>] {
        &piece.columns[piece.columns.len() - self.column_count..]
    }

    pub fn array<'a>(&self, piece: &'a Piece, name: &str) -> Option<&'a [f64]> {
        self.names.iter().position(|own| own.eq_ignore_ascii_case(name)).map(|at| &self.columns(piece)[at][..])
    }

    /// On the transmissibility between two cells that share a face.
    fn multiplier(&self, piece: &Piece, cells: [usize; 2]) -> f64 {
        self.multipliers.between(self.columns(piece), cells, cells.map(|cell| piece.input_cells[cell]))
    }

    /// The inner faces of owned cells whose multiplier is not 1, each with its multiplier.
    pub fn multiplied_faces(&self, mesh: &Mesh) -> Vec<(FaceIndex, f64)> {
        let of_cells = |(): &mut (), cells: Range<usize>| {
            let mut multiplied = Vec::new();
            for cell in cells {
                for face in mesh.faces(cell) {
                    let other = mesh.neighbour(cell, face.face());
                    let multiplier = other.map_or(1.0, |other| self.multiplier(mesh, [cell, other as usize]));
                    if multiplier != 1.0 {
                        multiplied.push((face, multiplier));
                    }
                }
            }
            multiplied
        };
        map_chunks(if self.multipliers.act() { mesh.owned } else { 0 }, || (), of_cells).concat()
    }

    /// Collective.
    pub fn transmissibilities(&self, comm: &Comm, mesh: &Mesh, permeability: &[Tensor]) -> Transmissibilities {
        let size = mesh.deck_size.expect("a deck's mesh has its size");
        let resistance = FaceTable::new(mesh, |cell, faces, values| {
            let (own, faces) = (DeckCell::new(mesh, cell, &permeability[cell]), mesh.faces(cell).zip(faces));
            values.extend(faces.map(|(face, geometry)| own.half_transmissibility(mesh, face, geometry).recip()));
        });
        let mut sums = sum(mesh.owned, |cell| {
            let mut sums = [0.0; 4];
            for face in mesh.faces(cell) {
                let is_later = |other: &u32| mesh.input_cells[*other as usize] > mesh.input_cells[cell];
                let Some(back) = mesh.neighbour(cell, face.face()).filter(is_later).and_then(|_| mesh.across(face))
                else {
                    continue;
                };
                let cells = [cell, back.cell()];
                let Connection { axis, are_neighbours, .. } =
                    Connection::new(size, cells.map(|cell| mesh.input_cells[cell]));
                sums[if are_neighbours || axis == 2 { axis } else { 3 }] +=
                    self.multiplier(mesh, cells) / (resistance[face] + resistance[back]);
            }
            sums
        });
        comm.sum_each(&mut sums);
        let [along_axes @ .., others] = sums;
        Transmissibilities { along_axes, others }
    }
}
