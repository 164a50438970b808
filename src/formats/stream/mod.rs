//! Reading a file once from start to end on the root, and dealing what it holds to the ranks.

pub mod binary;
pub mod deal;
pub mod names;
pub mod scanner;
pub mod source;
