//! One cell on its own: its shape, its measures, and integrals over it.

pub mod cell;
pub mod inside;
pub mod polytope;
pub mod quadrature;
pub mod ring;
pub mod shape;
pub mod vector;
