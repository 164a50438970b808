//! From the numbers that a file stores to those that its field takes.

use crate::case::{Case, ColumnSource, FieldSource, MILLIDARCY, marks};
use crate::error::Result;
use crate::formats::{ArrayRequest, CellArray};
use crate::kernels::sums::range;
use crate::mesh::Piece;
use crate::parallel::Comm;
use crate::simulation::words::counted;

/// What was done to an array's numbers.
pub struct Conversion {
    /// They were multiplied by this, once unpacked.
    pub factor: f64,
    /// The line for the log.
    pub note: String,
    pub warnings: Vec<String>,
}

/// Whether a column of the case is the mask of active cells.
fn is_mask(case: &Case, source: &ColumnSource) -> bool {
    let is_own =
        |field: &FieldSource| matches!(field, FieldSource::PerCell(id) if std::ptr::eq(&case.columns[*id], source));
    case.mesh.active.iter().flat_map(|active| active.chain()).any(|field| is_own(&field.source))
}

/// Collective. Applies what the file states about its numbers: marks for no value, factors and a unit.
pub fn convert(
    comm: &Comm,
    case: &Case,
    source: &ColumnSource,
    request: &ArrayRequest,
    array: &mut CellArray,
) -> Result<Conversion> {
    let (remarks, path) = (&mut array.remarks, request.path.display());
    if let Some(unit) = &remarks.unit {
        source.check_unit(unit)?;
    }
    if let Some(name) = request.name.filter(|_| remarks.picked.is_none()) {
        remarks.picked = Some(format!("array \"{name}\""));
        remarks.labels.heading = if array.eclipse { String::new() } else { name.into() };
    }
    let (mut reading, mut factor) =
        source.reading(&remarks.labels).map_err(|message| source.origin.error(format!("{path}: {message}")))?;
    if array.eclipse {
        factor = source.eclipse_factor()?;
        reading.unit = reading.unit.or((factor == MILLIDARCY).then(crate::case::millidarcy));
    }
    let no_values = [&remarks.no_values[..], &reading.no_values].concat();
    // Where a mask has no value, there is no cell.
    let gap = if is_mask(case, source) { 0.0 } else { f64::NAN };
    let (packing, offset) = (remarks.factor.unwrap_or(1.0), remarks.offset.unwrap_or(0.0));
    if !no_values.is_empty() || packing != 1.0 || offset != 0.0 {
        for value in array.values.iter_mut().filter(|value| !value.is_infinite()) {
            let is_gap = value.is_nan() || no_values.iter().any(|&mark| marks::is_same(*value, mark));
            *value = if is_gap { gap } else { packing * *value + offset };
        }
    }
    let finite = || array.values.iter().copied().filter(|value| value.is_finite());
    let count = comm.sum(finite().count() as u64) / remarks.share.unwrap_or(1);
    let values = source.describe(&reading, count, range(comm, finite()).unwrap_or_default());
    let picked = remarks.picked.as_ref().map_or(String::new(), |picked| format!(", {picked}"));
    let note = format!("{}: read {path}{picked}: {values}", source.origin);
    if factor != 1.0 {
        array.values.iter_mut().for_each(|value| *value *= factor);
    }
    Ok(Conversion { factor, note, warnings: reading.warnings })
}

/// Collective. The warning for a column in which some cell has a number such as -9999, before its `factor`.
pub fn marks_in_use(comm: &Comm, piece: &Piece, column: usize, factor: f64) -> Option<String> {
    let stored = |cell: usize| piece.columns[column][cell] / factor;
    let cells = || (0..piece.count()).map(stored);
    if !comm.any(cells().any(|value| marks::Mark::of(value).is_some())) {
        return None;
    }
    let others = range(comm, cells().filter(|&value| marks::Mark::of(value).is_none()));
    let count = comm.sum(cells().filter(|&value| marks::is_suspect(value, others)).count() as u64);
    let words = |cell| {
        format!(
            "{} has {:?}, which is read as a value but may be a mark for none. For {} like it, give a value or use \
             mesh.active",
            piece.describe_cell(cell),
            stored(cell) as f32,
            counted(count, "cell")
        )
    };
    piece.say_of_first(comm, piece.count(), |cell| marks::is_suspect(stored(cell), others), words)
}
