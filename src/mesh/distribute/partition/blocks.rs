//! The clusters of any mesh: the leaves of a k-d tree of the cells' centres. On a small mesh, the cells themselves.

use rustc_hash::FxHashMap;

use super::divide::divide;
use super::graph::{Cluster, Link};
use super::{cluster_count, face_weight};
use crate::mesh::geometry::vector::{Bounds, dot};
use crate::mesh::search::spatial::{Site, bisect, split};
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::listed::{Across, ListedFace};
use crate::mesh::topology::neighbours::joining_ring;
use crate::mesh::topology::numbering::mix;
use crate::mesh::topology::piece::Piece;
use crate::parallel::Comm;

/// Gives each of `sites` one of `ranks`, by cuts that part `samples` evenly.
fn deal(samples: &mut [Site], sites: &mut [Site], ranks: std::ops::Range<usize>, destinations: &mut [u32]) {
    if ranks.len() == 1 || samples.is_empty() || sites.is_empty() {
        return sites.iter().for_each(|site| destinations[site.index as usize] = ranks.start as u32);
    }
    let middle = ranks.start + ranks.len() / 2;
    let count = samples.len() * (middle - ranks.start) / ranks.len();
    let axis = split(samples, count);
    let (cut, mut below) = (samples[count].along(axis), 0);
    for site in 0..sites.len() {
        if sites[site].along(axis) < cut {
            sites.swap(site, below);
            below += 1;
        }
    }
    deal(&mut samples[..count], &mut sites[..below], ranks.start..middle, destinations);
    deal(&mut samples[count..], &mut sites[below..], middle..ranks.end, destinations);
}

/// Collective. For each site a rank, so that each rank gets those of one block of space. `serial` gives a site's cell.
pub fn block_of_each(comm: &Comm, mut sites: Vec<Site>, serial: impl Fn(usize) -> u64) -> Vec<u32> {
    let one_in = comm.sum(sites.len() as u64).div_ceil(cluster_count(comm, 512));
    let is_sample = |site: &Site| mix(serial(site.index as usize)).is_multiple_of(one_in);
    let mut samples = comm.all_concatenate(&sites.iter().copied().filter(is_sample).collect::<Vec<_>>());
    let mut destinations = vec![0; sites.len()];
    deal(&mut samples, &mut sites, 0..comm.size(), &mut destinations);
    destinations
}

/// Collective. Gives each rank the cells of one block of space, as a file's cells come in any order.
fn gather_blocks(comm: &Comm, piece: Piece) -> Piece {
    let destinations = block_of_each(comm, piece.sites(comm), |cell| piece.serials[cell]);
    piece.migrate(comm, &destinations)
}

/// A hash that the two cells of a face agree on: of its points' ids, or of the two cells that list it.
fn side_key(piece: &Piece, cell: usize, face: usize) -> Option<u64> {
    let of_points = |sum: u64, point: u32| sum.wrapping_add(mix(piece.point_ids[point as usize]));
    let listed = piece.listed_faces(cell);
    match listed.get(face).map(ListedFace::across) {
        None => Some(piece.face_vertices(cell, face).fold(0, of_points)),
        Some(Across::SameNodes) => Some(joining_ring(piece, cell, face).into_iter().fold(0, of_points)),
        Some(Across::Outside) => None,
        Some(across @ Across::InputCell(other)) => {
            let earlier = listed[..face].iter().filter(|before| before.across() == across).count();
            Some(mix(mix(!other).wrapping_add(mix(!piece.input_cells[cell])) ^ earlier as u64))
        }
    }
}

/// A face seen from one side.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Side {
    /// From [`side_key`]. A collision would only add a link.
    key: u64,
    cluster: u32,
    weight: f32,
}

/// Pairs the sides of faces as they come. In a compact order, few wait at a time.
#[derive(Default)]
struct Pairing {
    waiting: FxHashMap<u64, (Side, FaceIndex)>,
    links: FxHashMap<[u32; 2], f32>,
}

impl Pairing {
    /// Whether the other side was waiting.
    fn pair(&mut self, side: Side) -> bool {
        let Some((other, _)) = self.waiting.remove(&side.key) else { return false };
        if other.cluster != side.cluster {
            *self.links.entry([other.cluster, side.cluster]).or_default() += other.weight + side.weight;
        }
        true
    }
}

/// Collective. The links between clusters, which are the runs of `size` sites, numbered from `first`.
fn links(comm: &Comm, piece: &Piece, sites: &[Site], size: usize, first: u32) -> Vec<Link> {
    let (mut pairing, mut couplings) = (Pairing::default(), Vec::new());
    for (run, cluster) in sites.chunks(size).zip(first..) {
        for cell in run.iter().map(|site| site.index as usize) {
            // A face's coupling is its area squared over the cell's volume.
            couplings.clear();
            couplings.extend(piece.face_areas(cell).map(|area| dot(area, area)));
            let strongest = couplings.iter().copied().fold(0.0, f64::max);
            for (face, coupling) in couplings.iter().enumerate() {
                let Some(key) = side_key(piece, cell, face) else { continue };
                let side = Side { key, cluster, weight: face_weight(coupling / strongest) };
                if !pairing.pair(side) {
                    pairing.waiting.insert(key, (side, FaceIndex::new(cell, face)));
                }
            }
        }
    }
    // A side that is left can have its other on a rank whose block touches this one's. The higher rank pairs them.
    let bounds = comm.all_gather(Bounds::of(piece.points.iter().copied()).padded());
    let mine = bounds[comm.rank()];
    let higher: Vec<usize> = (comm.rank() + 1..comm.size()).filter(|&rank| bounds[rank].overlaps(&mine)).collect();
    let mut letters: Vec<(usize, Vec<Side>)> = higher.into_iter().map(|rank| (rank, Vec::new())).collect();
    for (side, face) in pairing.waiting.values() {
        let reach = Bounds::of(piece.face_corners(face.cell(), face.face()));
        let receivers = letters.iter_mut().filter(|(rank, _)| bounds[*rank].overlaps(&reach));
        receivers.for_each(|(_, letter)| letter.push(*side));
    }
    for side in comm.exchange(letters).into_iter().flat_map(|(_, sides)| sides) {
        pairing.pair(side);
    }
    pairing.links.into_iter().map(|(ends, weight)| Link { ends, weight }).collect()
}

/// Collective.
pub fn partition(comm: &Comm, piece: Piece) -> Piece {
    let piece = gather_blocks(comm, piece);
    let size = piece.total_cells.div_ceil(cluster_count(comm, 256).max(4096)) as usize;
    let mut sites = piece.sites(comm);
    bisect(&mut sites, size);
    let home = comm.rank() as u32;
    let clusters: Vec<Cluster> = sites.chunks(size).map(|run| Cluster { cells: run.len() as u32, home }).collect();
    let links = links(comm, &piece, &sites, size, comm.sum_before(clusters.len() as u64) as u32);
    let Some(parts) = divide(comm, &piece, &clusters, links, None) else { return piece };
    let mut destinations = vec![0; piece.count()];
    for (run, part) in sites.chunks(size).zip(parts) {
        run.iter().for_each(|site| destinations[site.index as usize] = part);
    }
    drop(sites);
    piece.migrate(comm, &destinations)
}
