//! One cell on its own: its shape, its measures, and integrals over it.

pub mod cell;
pub mod inside;
pub mod quadrature;
pub mod shape;
pub mod vector;
