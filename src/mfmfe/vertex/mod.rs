//! The paper's method: the sub-faces around each vertex form one small block, which is eliminated on its own.

pub mod blocks;
mod brick;
mod dense;
mod layout;
pub mod reduced;
mod seams;
mod terms;
