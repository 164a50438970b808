//! Text as people save it.

mod decode;

pub use decode::{decode, decoder, encoding_of};
