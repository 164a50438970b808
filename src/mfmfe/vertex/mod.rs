//! The paper's method: the sub-faces around each vertex form one small block, which is eliminated on its own.

pub mod blocks;
pub mod brick;
pub mod dense;
pub mod layout;
pub mod reduced;
pub mod terms;
