//! How one array of a deck comes about, and how its cells lie in the mesh.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::deck::{Action, Deck, Edit};
use crate::error::{Error, Result};
use crate::formats::array::ArrayRequest;
use crate::formats::stream::names::choose;

const LONGEST_RECIPE: usize = 10_000;
/// Keywords with numbers that are no property of cells.
const NOT_PROPERTIES: [&str; 6] = ["MAPAXES", "COORD", "ZCORN", "COORDSYS", "PINCH", "MINPV"];

const MODIFIERS: [&str; 6] = ["ACTNUM", "NTG", "MULTX", "MULTY", "MULTZ", "MULTPV"];

/// The edits that bear on one array, the last first.
#[derive(Serialize, Deserialize)]
pub struct Recipe {
    pub name: String,
    edits: Vec<Edit>,
    grid: Option<[u64; 3]>,
    /// The file's other arrays that a reservoir simulator would apply unasked.
    modifiers: Vec<String>,
}

impl Recipe {
    pub fn new(deck: &Deck, name: Option<&str>) -> Result<Self> {
        let arrays = deck.edits.iter().map(|edit| edit.array.clone());
        let mut names: Vec<_> =
            arrays.filter(|name| !name.contains('*') && !NOT_PROPERTIES.contains(&&**name)).collect();
        names.sort();
        names.dedup();
        if names.is_empty() {
            return Err(Error::input(
                "the file ends its values with a slash, but has no keyword, such as PERMX, above them",
            ));
        }
        let name = names[choose(&names, name, "keyword")?].clone();
        let (mut needed, mut edits) = (vec![name.clone()], Vec::new());
        for edit in deck.edits.iter().rev() {
            let is_edited = |array: &&String| match edit.array.split_once('*') {
                Some((start, _)) => array.starts_with(start),
                None => **array == edit.array,
            };
            let Some(changed) = needed.iter().find(is_edited) else { continue };
            if edits.len() == LONGEST_RECIPE {
                return Err(Error::input(format!("{name} is edited more than {LONGEST_RECIPE} times")));
            }
            match &edit.action {
                Action::Refuse(keyword) => {
                    let through =
                        if *changed == name { String::new() } else { format!(", from which {name} is copied,") };
                    return Err(Error::input(format!(
                        "{}: {changed}{through} is edited by {keyword}; only INCLUDE, COPY and MULTIPLY are applied. \
                         Export the finished array, or make the edit with a [[region]] or `scale`",
                        edit.place
                    )));
                }
                Action::Multiply(_) => {}
                Action::Give(_) => needed.retain(|array| *array != edit.array),
                Action::Copy(from) => {
                    needed.retain(|array| *array != edit.array || edit.limits != [None; 6]);
                    needed.extend((!needed.contains(from)).then(|| from.clone()));
                }
            }
            edits.push(edit.clone());
        }
        let modifiers = MODIFIERS.into_iter().filter(|&array| deck.edits.iter().any(|edit| edit.array == array));
        let recipe = Self { name, edits, grid: deck.grid, modifiers: modifiers.map(String::from).collect() };
        if recipe.blocks().is_empty() {
            let (name, lacking) = (&recipe.name, needed.last().unwrap_or(&recipe.name));
            return Err(Error::input(format!(
                "{name} needs the values of {lacking}, which the file does not give first"
            )));
        }
        Ok(recipe)
    }

    /// The blocks of values that it draws on.
    pub fn blocks(&self) -> Vec<usize> {
        self.edits
            .iter()
            .filter_map(|edit| if let Action::Give(block) = edit.action { Some(block) } else { None })
            .collect()
    }

    /// Where the mesh's cells lie in an array of `count` values.
    pub fn placement(&self, count: u64, request: &ArrayRequest) -> Result<Placement> {
        let name = &self.name;
        let refuse = |message: String| Err(Error::input(message));
        if let Some(grid) = self.grid
            && grid.iter().try_fold(1_u64, |cells, &size| cells.checked_mul(size)) != Some(count)
        {
            return refuse(format!("{name} has {count} values, but DIMENS or SPECGRID gives a grid of {grid:?}"));
        }
        let share = match request.layers {
            Some(_) => request.cells_per_box_cell,
            None => request.share(count).map_err(|error| {
                let layered =
                    request.box_cells.is_some_and(|[nx, ny, nz]| count > nx * ny * nz && count.is_multiple_of(nx * ny));
                let hint = if layered { "; pick some with layers = [first, last]" } else { "" };
                Error::input(format!("{name}: {error}{hint}"))
            })?,
        };
        let taken = request.cells / share;
        // The values of one layer.
        let layer = match (request.box_cells, self.grid, request.layers) {
            (Some([nx, ny, nz]), Some([gx, gy, gz]), _) => {
                let is_section = nz == 1 && gz > 1 && gx.min(gy) == 1 && gx * gy == nx;
                if (gx, gy) != (nx, ny) && !is_section {
                    return refuse(format!("the file's grid is {gx} x {gy} x {gz}, but the box is {nx} x {ny} x {nz}"));
                }
                gx * gy
            }
            (Some([nx, ny, 1]), None, Some([first, last])) if last - first + 1 == ny => nx,
            (Some([_, _, nz]), None, _) => taken / nz,
            (None, Some([gx, gy, _]), _) => gx * gy,
            (None, None, Some([first, last])) if taken.is_multiple_of(last - first + 1) => taken / (last - first + 1),
            (None, None, _) => taken,
        };
        let mut start = 0;
        if let Some([first, last]) = request.layers {
            if !count.is_multiple_of(layer) {
                return refuse(format!("{name} has {count} values, which is no whole number of layers of {layer}"));
            } else if last > count / layer {
                return refuse(format!("layers = [{first}, {last}], but {name} has {} layers", count / layer));
            } else if (last - first + 1) * layer != taken {
                let (picked, mesh) = ((last - first + 1) * layer, request.expectation());
                return refuse(format!("layers = [{first}, {last}] picks {picked} values of {name}, but {mesh}"));
            }
            start = (first - 1) * layer;
        }
        let of_box =
            request.box_cells.filter(|[nx, ny, _]| nx * ny == layer).map(|[nx, ny, _]| [nx, ny, count / layer]);
        let grid = self.grid.or(of_box);
        for edit in self.edits.iter().filter(|edit| edit.limits != [None; 6]) {
            let Some(grid) = grid else {
                return refuse(format!("{}: a box of cells needs the grid's size; add DIMENS or SPECGRID", edit.place));
            };
            if (0..3)
                .map(|axis| (span(edit, axis, grid), grid[axis]))
                .any(|(span, size)| span.is_empty() || span.end > size)
            {
                return refuse(format!("{}: the box of cells is empty or outside the grid of {grid:?}", edit.place));
            }
        }
        let flipped = request.box_cells.is_some();
        Ok(Placement { share, layer, window: start..start + taken, flipped, grid: grid.unwrap_or([count, 1, 1]) })
    }

    /// The block that the value at `index` comes from, and what multiplies it. `None` if it is never set.
    pub fn origin(&self, index: u64, grid: [u64; 3]) -> Option<(usize, f64)> {
        let (mut array, mut factor) = (&self.name, 1.0);
        let cell = || [index % grid[0], index / grid[0] % grid[1], index / (grid[0] * grid[1])];
        let mut known = None;
        for edit in &self.edits {
            let mut inside = |axis: usize| span(edit, axis, grid).contains(&known.get_or_insert_with(cell)[axis]);
            if (edit.limits == [None; 6] || (0..3).rev().all(&mut inside)) && edit.array == *array {
                match &edit.action {
                    Action::Give(block) => return Some((*block, factor)),
                    Action::Copy(from) => array = from,
                    Action::Multiply(bits) => factor *= f64::from_bits(*bits),
                    Action::Refuse(_) => return None,
                }
            }
        }
        None
    }

    pub fn notes(&self, placement: &Placement, request: &ArrayRequest) -> Vec<String> {
        let (name, mut notes) = (&self.name, Vec::new());
        let edits = self.edits.len() - self.blocks().len();
        if edits > 0 {
            notes.push(format!("applied {edits} COPY and MULTIPLY records to {name}"));
        }
        if !self.modifiers.is_empty() {
            let names = self.modifiers.join(", ");
            notes.push(format!(
                "it has {names}: such arrays count only where the case names them, in `active` or `scale`"
            ));
        }
        match request.box_cells {
            None => notes.push(format!("read {name} in the order of the mesh's cells")),
            Some([_, _, 1]) if placement.layer < request.cells / placement.share => {
                notes.push(format!("read {name} as a vertical section, with its top layer at the greatest y"));
            }
            Some([_, _, 1]) if request.layers.is_none() && self.grid.is_none() => {
                notes.push(format!(
                    "read {name} as one layer, from the least y; a vertical section needs `layers` or DIMENS"
                ));
            }
            _ => {}
        }
        notes
    }
}

/// The cells along `axis` that an edit covers, counted from 0.
fn span(edit: &Edit, axis: usize, grid: [u64; 3]) -> Range<u64> {
    edit.limits[2 * axis].map_or(0, |first| first - 1)..edit.limits[2 * axis + 1].unwrap_or(grid[axis])
}

pub struct Placement {
    /// This many consecutive cells have one value.
    share: u64,
    layer: u64,
    /// The values that the mesh takes.
    pub window: Range<u64>,
    /// Whether the mesh counts its layers from the bottom.
    flipped: bool,
    pub grid: [u64; 3],
}

impl Placement {
    /// The index in the array of a cell of the mesh.
    pub fn index(&self, cell: u64) -> u64 {
        let item = cell / self.share;
        match self.flipped {
            true => self.window.end - (item / self.layer + 1) * self.layer + item % self.layer,
            false => self.window.start + item,
        }
    }
}
