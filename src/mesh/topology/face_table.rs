//! A value for each face of each cell.

use std::ops::Index;

use rayon::prelude::*;

use super::faces::FaceIndex;
use super::local::Mesh;
use super::piece::TASK;
use super::ragged::Ragged;

/// It covers the owned and the ghost cells.
pub struct FaceTable<T>(Vec<Ragged<T>>);

impl<T: Copy + Send> FaceTable<T> {
    /// `of_cell(cell)` does what that cell's faces share, and returns the function that gives each its value.
    pub fn new<F: Fn(FaceIndex) -> T>(mesh: &Mesh, of_cell: impl Fn(usize) -> F + Sync) -> Self {
        let of_task = |first: usize| {
            let mut rows = Ragged::default();
            (first..mesh.count().min(first + TASK)).for_each(|cell| rows.push(mesh.faces(cell).map(of_cell(cell))));
            rows
        };
        Self((0..mesh.count()).into_par_iter().step_by(TASK).map(of_task).collect())
    }
}

impl<T: Copy> Index<FaceIndex> for FaceTable<T> {
    type Output = T;

    #[inline]
    fn index(&self, face: FaceIndex) -> &T {
        &self.0[face.cell() / TASK].row(face.cell() % TASK)[face.face()]
    }
}
