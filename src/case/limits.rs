//! Bounds on the input, far above real use. They turn a slip of the keyboard into a message, not an allocation.

/// Of the case file, and of each table or file of observations.
pub const FILE_BYTES: u64 = 64 << 20;
/// Of tables and lists within each other in the case file.
pub const NESTING: usize = 16;
/// Of a box, after refinement.
pub const CELLS: u64 = 100_000_000_000;
pub const CELLS_ALONG_AXIS: u64 = 100_000_000;
pub const REFINE: u64 = 15;
pub const FORMULA_LENGTH: usize = 100_000;
/// Of parentheses.
pub const FORMULA_DEPTH: usize = 100;
/// Of operators within each other, which bounds the parser's recursion.
pub const OPERATOR_DEPTH: usize = 1000;
pub const UNIT_LENGTH: usize = 60;
pub const NAME_LENGTH: usize = 200;
pub const TABLE_ROWS: usize = 2_000_000;
pub const TABLE_COLUMNS: usize = 20_000;
/// Rows of a periodic table times its periods within the run.
pub const REPEATED_ROWS: f64 = 1e7;
pub const STEPS: f64 = 1e9;
pub const OUTPUTS: f64 = 1e6;
pub const ITERATIONS: u64 = 100_000_000;
