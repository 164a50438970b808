//! The inner faces of general cells, whose pressures `λ` are unknowns. A kept face stores nothing, so its row says
//! that the fluxes from its two sides cancel.
//!
//! A cell meets a kept face through *ports*, each with one flux. A sound cell has one for each sub-face, and sees `λ`
//! there as it would a pressure boundary. Where those sub-faces have points of their own, each has a `λ` of its own,
//! and the general cell has a port for each. So a sound cell's corners never depend on what lies beside it.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::boundary::{OpenFaces, at_vertices};
use super::corner::has_own_points;
use super::kinds::CellKinds;
use super::medium::Medium;
use super::unknowns::{Place, of_ghost_faces};
use crate::mesh::vector::scale;
use crate::mesh::{FaceIndex, Mesh};
use crate::parallel::{Comm, Halo};

/// The unknowns of one face, as the rank that owns them numbers its kept faces.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Numbered {
    first: u32,
    count: u32,
}

pub struct KeptFaces {
    /// Of owned cells, and of sound ghosts.
    pub ports: OpenFaces,
    /// The kept face of each port: this rank's own come first, and then the ghosts.
    pub of_port: Vec<u32>,
    /// The row of each kept face in the matrix.
    pub places: Vec<Place>,
    /// A cell of each of this rank's own.
    pub cells: Vec<u32>,
    /// Fills the ghosts, and its reverse brings them back to their owners. `None` if the mesh has no general cell.
    halos: Option<[Halo; 2]>,
}

/// The other side of an owned cell's face, if that is kept.
fn partner(mesh: &Mesh, medium: &Medium, kinds: &CellKinds, face: FaceIndex) -> Option<FaceIndex> {
    let other = mesh.neighbour(face.cell(), face.face())? as usize;
    let is_kept = (kinds.is_general(face.cell()) || kinds.is_general(other)) && !medium.barriers.closes(face);
    is_kept.then(|| mesh.across(face))?
}

impl KeptFaces {
    /// Collective. A face belongs to its sound cell, or else to the cell of lower serial.
    pub fn new(comm: &Comm, mesh: &Mesh, medium: &Medium, kinds: &CellKinds) -> Self {
        let ports = OpenFaces::empty(mesh, medium.thickness);
        let mut kept = Self { ports, of_port: Vec::new(), places: Vec::new(), cells: Vec::new(), halos: None };
        if kinds.general_cells == 0 {
            return kept;
        }
        // 1. Number this rank's own.
        let precedence = |face: FaceIndex| (kinds.is_general(face.cell()), mesh.serials[face.cell()]);
        let (mut own, mut sides) = (Vec::new(), Vec::new());
        for face in (0..mesh.owned).flat_map(|cell| mesh.faces(cell)) {
            let Some(other) = partner(mesh, medium, kinds, face) else { continue };
            let owner = if precedence(face) < precedence(other) { face } else { other };
            sides.push((face, owner));
            if owner == face {
                let shape = mesh.shape(face.cell());
                let is_split = !kinds.is_general(face.cell()) && has_own_points(mesh, shape, face);
                let count = if is_split { shape.faces()[face.face()].len() } else { 1 };
                own.push((face, Numbered { first: kept.cells.len() as u32, count: count as u32 }));
                kept.cells.extend(std::iter::repeat_n(face.cell, count));
            }
        }

        // 2. Learn the numbers of the ghost cells' faces. Those of sound ghosts take part in this rank's vertices.
        let cell_halo = mesh.halo(comm);
        let theirs = of_ghost_faces(&cell_halo, &own);
        sides.extend(theirs.iter().filter(|(face, _)| !kinds.is_general(face.cell())).map(|&(face, _)| (face, face)));
        let numbers: FxHashMap<FaceIndex, Numbered> = own.into_iter().chain(theirs).collect();
        let rank = comm.rank() as u32;
        let unknowns = |owner: FaceIndex| {
            let Numbered { first, count } = numbers[&owner];
            let rank = owner.cell().checked_sub(mesh.owned).map_or(rank, |ghost| mesh.ghosts[ghost].0);
            (first..first + count).map(move |index| (rank, index))
        };
        let mut ghosts: Vec<(u32, u32)> = sides.iter().flat_map(|&(_, owner)| unknowns(owner)).collect();
        ghosts.retain(|(owner, _)| *owner != rank);
        ghosts.sort_unstable();
        ghosts.dedup();

        // 3. Give each side its ports.
        let owned = kept.cells.len();
        for (face, owner) in sides {
            let local = |unknown| ghosts.binary_search(&unknown).map_or(unknown.1, |ghost| (owned + ghost) as u32);
            let before = kept.ports.sub_faces().len();
            if !kinds.is_general(face.cell()) {
                kept.ports.push(face, at_vertices(mesh, face));
            } else if numbers[&owner].count > 1 {
                kept.ports.push(face, at_vertices(mesh, owner).map(|(point, area)| (point, scale(area, -1.0))));
            } else {
                kept.ports.push(face, [mesh.face(face)].map(|whole| (whole.point, whole.area)));
            }
            kept.of_port.extend(unknowns(owner).map(local).cycle().take(kept.ports.sub_faces().len() - before));
        }
        let halo = Halo::new(comm, owned, &ghosts);
        kept.places.extend((0..owned).map(|index| Place { rank, row: (mesh.owned + index) as u32 }));
        kept.places.resize(owned + ghosts.len(), Place::zeroed());
        halo.update(&mut kept.places);
        let back = halo.reversed();
        Self { halos: Some([halo, back]), ..kept }
    }

    /// Whether any rank has one.
    pub fn exist(&self) -> bool {
        self.halos.is_some()
    }

    /// Collective. Fills the ghosts at the end of `values`, which has one for each kept face.
    pub fn update_ghosts(&self, values: &mut [f64]) {
        self.halos.iter().for_each(|[halo, _]| halo.update(values));
    }

    /// Collective. For each of this rank's kept faces, the sums of `terms(port)` over its ports on all ranks.
    pub fn sum_over_ports(&self, terms: impl Fn(usize) -> [f64; 2]) -> Vec<[f64; 2]> {
        let Some([halo, back]) = &self.halos else { return Vec::new() };
        let add = |sum: &mut [f64; 2], terms: [f64; 2]| *sum = [sum[0] + terms[0], sum[1] + terms[1]];
        let (mut sums, mut arrived) = (vec![[0.0; 2]; self.places.len()], vec![[0.0; 2]; back.ghosts()]);
        (0..self.ports.owned_sub_faces().len())
            .for_each(|port| add(&mut sums[self.of_port[port] as usize], terms(port)));
        back.update_during(&sums[halo.owned()..], &mut arrived, |_| ());
        sums.truncate(halo.owned());
        let faces = halo.sends().iter().flat_map(|(_, faces)| faces);
        faces.zip(arrived).for_each(|(&face, terms)| add(&mut sums[face as usize], terms));
        sums
    }
}
