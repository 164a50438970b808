//! The names by which files give positions.

use serde::{Deserialize, Serialize};

use crate::formats::text::bare_name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Position {
    /// Along x, y or z.
    Coordinate(usize),
    Depth,
    /// i, j or k.
    Index(usize),
    /// MODFLOW's column, row or layer. Its rows count from the north, and its layers from the top.
    GridLine(usize),
    Cell,
    /// A number that may be the cell's, such as `id`.
    Identifier,
    /// A first column without a heading, as pandas writes its index.
    Unnamed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PositionColumn {
    pub position: Position,
    pub heading: String,
}

const NAMES: [(Position, &str); 12] = [
    (Position::Coordinate(0), "x xc xcoord xloc xlocation xcen xcenter xcentre xpos easting east"),
    (Position::Coordinate(1), "y yc ycoord yloc ylocation ycen ycenter ycentre ypos northing north"),
    (Position::Coordinate(2), "z zc zcoord zloc zlocation zcen zcenter zcentre zpos elevation elev"),
    (Position::Depth, "depth tvd tvdss"),
    (Position::Index(0), "i ix"),
    (Position::Index(1), "j iy jy"),
    (Position::Index(2), "k iz kz"),
    (Position::GridLine(0), "col column icol"),
    (Position::GridLine(1), "row irow"),
    (Position::GridLine(2), "layer lay ilay"),
    (Position::Cell, "cell cellid cellno cellnumber cellindex icell element elem elementid elemid"),
    (Position::Identifier, "id index idx no nr number node"),
];
/// Words that may stand beside those names, as in `cell_centre_x_m`.
const BESIDE: &str = "coord coords coordinate centre center centroid location position utm m ft km \
                      cell element input id index idx no nr number";

impl Position {
    /// A table has no more columns of positions.
    pub(super) const MOST_COLUMNS: usize = 12;

    pub fn named(heading: &str) -> Option<Self> {
        let name = bare_name(heading).to_lowercase();
        let words: Vec<&str> = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let is_in = |list: &str, word: &str| list.split(' ').any(|own| own == word);
        let has = |names: &str| {
            words.iter().any(|word| is_in(names, word))
                && words.iter().all(|word| is_in(names, word) || is_in(BESIDE, word))
        };
        NAMES.iter().find(|(_, names)| has(names)).map(|(position, _)| *position)
    }
}
