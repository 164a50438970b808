//! Text as people save it: one decoder, and one reader for all tables.

mod cell;
mod decode;
mod gslib;
mod head;
mod lines;
mod split;
mod table;

pub use cell::{DECIMAL_COMMA, comment, is_missing, is_value, not_a_number, parse_number, quoted};
pub use decode::{HEAD, decode, decoder, encoding_of};
pub use gslib::Gslib;
pub use head::{Sought, is_pandas_header};
pub use lines::Fault;
pub use split::{Cells, Separator, names_in};
pub use table::{Labels, Table, bare_name};
