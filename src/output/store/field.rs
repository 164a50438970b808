//! How each field that changes in time is stored.

pub const VELOCITY: &str = "velocity";
/// The one field of the faces. The others are of the cells.
pub const FLUX: &str = "flux";
/// Times along the fluid's way, which are infinite where there is none.
pub const TRAVEL_TIMES: [&str; 2] = ["age", "time_to_exit"];
/// Places in the summary's `item_names`, or −1.
pub const LABELS: [&str; 2] = ["origin", "destination"];
/// The endings of an ensemble's fields, after `pressure` or `head`.
pub const MEAN: &str = "_mean";
pub const DEVIATION: &str = "_deviation";

/// What a field has in each row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// An `f64`.
    Number,
    /// Three `f32`.
    Vector,
    /// An `i32`.
    Label,
}

impl Storage {
    pub fn of(field: &str) -> Self {
        match field {
            VELOCITY => Self::Vector,
            _ if LABELS.contains(&field) => Self::Label,
            _ => Self::Number,
        }
    }

    pub fn bytes_a_row(self) -> u64 {
        match self {
            Self::Number => 8,
            Self::Vector => 12,
            Self::Label => 4,
        }
    }
}

/// The shape of a field's array of so many rows.
pub fn field_shape(field: &str, rows: u64) -> Vec<u64> {
    if Storage::of(field) == Storage::Vector { vec![rows, 3] } else { vec![rows] }
}
