//! The distributed sparse matrix, and its product with a vector.

pub mod couplings;
pub mod gathers;
pub mod operator;
pub mod product;
mod refill;
pub mod sliced;
pub mod slicing;
