//! A deck's arrays as the rock takes them.

use crate::error::Result;
use crate::formats::deck::{DeckArrays, SIDE_MULTIPLIERS, TRANSMISSIBILITIES};
use crate::mesh::topology::piece::Piece;
use crate::parallel::Comm;

/// The array that has a cell's pore volume over its volume · PORO · NTG.
pub const PORE_MULTIPLIER: &str = "MULTPV";
/// The NTG of a cell that has none, and is given a pore volume all the same.
const LEAST_NET_TO_GROSS: f64 = 1e-9;

/// Collective. Refuses multipliers and pore volumes that are negative or missing. `arrays` are of the piece's cells.
pub fn check(comm: &Comm, piece: &Piece, arrays: &DeckArrays) -> Result<()> {
    for name in ["PORO", "NTG", "MULTPV", "PORV"].into_iter().chain(SIDE_MULTIPLIERS).chain(TRANSMISSIBILITIES) {
        let Some(values) = arrays.get(name) else { continue };
        // An edited PORV may stand for PORO.
        let is_wrong =
            |cell: usize| if values[cell].is_nan() { name != "PORO" } else { !(0.0..f64::MAX).contains(&values[cell]) };
        let message = |cell: usize| match values[cell] {
            value if value.is_nan() => {
                format!("PORO has no value in {}; give it one, or set ACTNUM to 0", piece.describe_cell(cell))
            }
            value => format!("{name} is {value} in {}, and must be 0 or more", piece.describe_cell(cell)),
        };
        piece.refuse_first(comm, piece.count(), is_wrong, message)?;
    }
    Ok(())
}

/// Collective. Puts all that changes the pore volumes, such as edits of PORV, into [`PORE_MULTIPLIER`], which is left
/// out if it is 1 everywhere. `volumes` are those from which the pore volumes were worked out.
pub fn settle_pore_volumes(comm: &Comm, arrays: &mut DeckArrays, volumes: &[f64]) {
    /// A multiplier this near to 1 is round-off.
    const NO_CHANGE: f64 = 1e-12;
    let Some(pores) = arrays.get("PORV").cloned() else { return };
    let mut porosity = arrays.remove("PORO").unwrap_or_else(|| vec![f64::NAN; pores.len()]);
    let mut net = arrays.get_mut("NTG");
    let of_cell = |cell: usize| {
        let net = net.as_mut().map_or(1.0, |net| {
            net[cell] = if net[cell] > 0.0 { net[cell] } else { LEAST_NET_TO_GROSS };
            net[cell]
        });
        let share = pores[cell] / (volumes[cell] * net);
        porosity[cell] = if porosity[cell] > 0.0 { porosity[cell] } else { share.min(1.0) };
        Some(share / porosity[cell]).filter(|factor| (factor - 1.0).abs() > NO_CHANGE).unwrap_or(1.0)
    };
    let factors: Vec<f64> = (0..pores.len()).map(of_cell).collect();
    arrays.insert("PORO".into(), porosity);
    arrays.remove(PORE_MULTIPLIER);
    if comm.any(factors.iter().any(|&factor| factor != 1.0)) {
        arrays.insert(PORE_MULTIPLIER.into(), factors);
    }
}
