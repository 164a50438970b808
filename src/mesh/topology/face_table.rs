//! A value for each face of each cell.

use std::ops::Index;

use rayon::prelude::*;

use super::faces::FaceIndex;
use super::local::Mesh;
use super::piece::TASK;
use super::ragged::Ragged;
use crate::mesh::geometry::ring::Face;

/// It covers the owned and the ghost cells.
pub struct FaceTable<T>(Vec<Ragged<T>>);

impl<T: Copy + Send> FaceTable<T> {
    /// `add(cell, its faces, values)` appends a value for each of those faces.
    pub fn new(mesh: &Mesh, add: impl Fn(usize, &[Face], &mut Vec<T>) + Sync) -> Self {
        let of_task = |first: usize| {
            let (cells, mut rows) = (first..mesh.count().min(first + TASK), Ragged::default());
            rows.values.reserve_exact(cells.clone().map(|cell| mesh.face_count(cell)).sum());
            for cell in cells {
                mesh.with_faces(cell, |faces| add(cell, faces, &mut rows.values));
                rows.ends.push(rows.values.len() as u32);
            }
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
