//! The readers on small files, on one rank and on three.

mod arrays;
mod damage;
mod meshes;

use std::path::{Path, PathBuf};

use super::{ArrayRequest, MeshSlab, read_array, read_mesh};
use crate::error::{ErrorKind, Result};
use crate::parallel::Comm;

/// A folder of files. Only the root reads files, so each rank can have its own.
struct Files<'a> {
    comm: &'a Comm,
    folder: tempfile::TempDir,
}

/// A whole mesh, in a form that does not depend on the rank count.
#[derive(Debug, PartialEq)]
struct Whole {
    corners: Vec<[f64; 3]>,
    point_ids: Vec<u64>,
    /// Each group's name or number, with its cells or how many facets it has.
    groups: Vec<(String, Vec<u64>)>,
}

/// For a box of 3 by 2 cells.
fn six_cells<'a>() -> ArrayRequest<'a> {
    ArrayRequest {
        path: Path::new("rock.txt"),
        name: None,
        solution_array: None,
        column: None,
        component: None,
        layers: None,
        by_position: true,
        dimension: 2,
        cells: 6,
        box_cells: Some([3, 2, 1]),
        cells_per_box_cell: 1,
        refine: 0,
    }
}

fn named(name: &str) -> ArrayRequest<'_> {
    ArrayRequest { name: Some(name), ..six_cells() }
}

impl<'a> Files<'a> {
    fn new(comm: &'a Comm) -> Self {
        Self { comm, folder: tempfile::tempdir().unwrap() }
    }

    fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder.path().join(name);
        // A new file is much quicker to write than an old one.
        std::fs::remove_file(&path).ok();
        std::fs::write(&path, content).unwrap();
        path
    }

    fn array(&self, content: impl AsRef<[u8]>, request: ArrayRequest) -> Result<Vec<f64>> {
        let array = read_array(self.comm, &ArrayRequest { path: &self.write(request.path, content), ..request })?;
        let values = self.comm.all_concatenate(&array.values);
        assert_eq!(values.len() as u64, request.cells * array.components as u64);
        Ok(values)
    }

    fn mesh(&self, content: impl AsRef<[u8]>) -> Result<Whole> {
        let slab: MeshSlab = read_mesh(self.comm, &self.write("mesh", content))?;
        assert!(slab.point_ids.is_sorted_by(|a, b| a < b) && slab.offsets.len() == slab.types.len() + 1);
        let corners: Vec<_> = slab.vertices.iter().map(|&at| slab.points[at as usize]).collect();
        let ids: Vec<_> = slab.vertices.iter().map(|&at| slab.point_ids[at as usize]).collect();
        let (tags, facets) = (
            self.comm.all_concatenate(&slab.cell_tags),
            self.comm.all_concatenate(&slab.facets.iter().map(|facet| facet.tag as u32).collect::<Vec<_>>()),
        );
        assert_eq!(tags.len() as u64, slab.total_cells);
        let groups = slab.groups.iter().map(|group| {
            let members = match group.of_facets {
                true => vec![facets.iter().filter(|tag| group.tags.contains(tag)).count() as u64],
                false => (0..slab.total_cells).filter(|&cell| group.tags.contains(&tags[cell as usize])).collect(),
            };
            (group.name.clone().unwrap_or_else(|| group.number.unwrap().to_string()), members)
        });
        let groups = groups.collect();
        Ok(Whole { corners: self.comm.all_concatenate(&corners), point_ids: self.comm.all_concatenate(&ids), groups })
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let error = result.expect_err(words);
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "\"{words}\" is not in: {error}");
}
