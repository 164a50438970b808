//! Finds the layers of a mesh from how its cells touch.
//!
//! A cell's top and bottom are its two faces that are largest on the map. Cells that share any other face form a sheet.
//! A sheet's layer is the length of the longest pile of sheets on it, so layers that pinch out keep their numbers.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::mesh::Point;
use crate::output::store::stored::{Stored, centre};

/// The search takes 12 bytes a cell, and more if neighbours are far apart in the file.
const MOST_CELLS: u64 = 20_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Top,
    Bottom,
    Flank,
}

struct Face {
    /// The same for any order of its corners.
    key: u64,
    area_on_map: f64,
    height: f64,
}

impl Face {
    fn new(ring: &[Point]) -> Self {
        let hash =
            |corner: &Point| BuildHasherDefault::<DefaultHasher>::new().hash_one(corner.map(|x| (x + 0.0).to_bits()));
        let [x, y, _] = ring[0];
        let fan = ring.windows(2).map(|ends| (ends[0][0] - x) * (ends[1][1] - y) - (ends[0][1] - y) * (ends[1][0] - x));
        Self {
            key: ring.iter().map(hash).fold(0, u64::wrapping_add),
            area_on_map: fan.sum::<f64>().abs(),
            height: centre(ring)[2],
        }
    }
}

/// The first cell of a cell's sheet. Each cell points to an earlier one of its sheet, or to itself.
fn leader(earlier: &mut [u32], mut cell: u32) -> u32 {
    while earlier[cell as usize] != cell {
        earlier[cell as usize] = earlier[earlier[cell as usize] as usize];
        cell = earlier[cell as usize];
    }
    cell
}

/// For each sheet that has one on it, the longest pile on it. `None` if a sheet lies on itself, directly or not.
/// `piles` are pairs of a sheet and one that it lies on.
fn depths(piles: &BTreeSet<(u32, u32)>) -> Option<FxHashMap<u32, u32>> {
    let (mut waiting, mut depths) = (FxHashMap::<u32, usize>::default(), FxHashMap::<u32, u32>::default());
    piles.iter().for_each(|&(_, lower)| *waiting.entry(lower).or_default() += 1);
    let mut ready: Vec<u32> =
        piles.iter().map(|&(upper, _)| upper).filter(|upper| !waiting.contains_key(upper)).collect();
    ready.dedup();
    while let Some(upper) = ready.pop() {
        let below = depths.get(&upper).copied().unwrap_or(0_u32) + 1;
        for &(_, lower) in piles.range((upper, 0)..=(upper, u32::MAX)) {
            depths.entry(lower).and_modify(|depth| *depth = below.max(*depth)).or_insert(below);
            let left = waiting.get_mut(&lower).expect("it was counted");
            *left -= 1;
            ready.extend((*left == 0).then_some(lower));
        }
    }
    waiting.values().all(|&left| left == 0).then_some(depths)
}

/// Each cell's layer, from 0 at the top. `None` if the cells do not lie in layers.
pub fn layers(run: &Stored) -> Result<Option<Vec<u32>>> {
    if run.cells > MOST_CELLS {
        return Ok(None);
    }
    let mut earlier: Vec<u32> = (0..run.cells as u32).collect();
    let (mut unmatched, mut piles, mut faces) = (FxHashMap::default(), Vec::new(), Vec::new());
    for block in run.blocks() {
        let cells = run.geometry(block.clone())?;
        for (place, cell) in block.map(|cell| cell as u32).enumerate() {
            faces.clear();
            cells.faces(place, |ring| faces.extend((!ring.is_empty()).then(|| Face::new(ring))));
            faces.sort_by(|a, b| b.area_on_map.total_cmp(&a.area_on_map));
            let Some(ends) = faces.first_chunk_mut::<2>() else { return Ok(None) };
            ends.sort_by(|a, b| b.height.total_cmp(&a.height));
            for (face, side) in
                faces.iter().zip([Side::Top, Side::Bottom].into_iter().chain(std::iter::repeat(Side::Flank)))
            {
                match (side, unmatched.remove(&face.key)) {
                    (_, None) => _ = unmatched.insert(face.key, (cell, side)),
                    (Side::Top, Some((other, Side::Bottom))) => piles.push((other, cell)),
                    (Side::Bottom, Some((other, Side::Top))) => piles.push((cell, other)),
                    (Side::Flank, Some((other, Side::Flank))) => {
                        let [one, other] = [cell, other].map(|cell| leader(&mut earlier, cell));
                        earlier[one.max(other) as usize] = one.min(other);
                    }
                    _ => return Ok(None),
                }
            }
        }
    }
    let sheets: Vec<u32> = (0..run.cells as u32).map(|cell| leader(&mut earlier, cell)).collect();
    let piles = piles.into_iter().map(|(upper, lower)| (sheets[upper as usize], sheets[lower as usize])).collect();
    Ok(depths(&piles).map(|depths| sheets.iter().map(|sheet| depths.get(sheet).copied().unwrap_or(0)).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sheet_counts_a_layer_that_pinches_out_and_a_circle_is_no_pile() {
        let found = depths(&BTreeSet::from([(7, 2), (7, 5), (5, 2), (2, 9)])).unwrap();
        assert_eq!([7, 5, 2, 9].map(|sheet| found.get(&sheet).copied()), [None, Some(1), Some(2), Some(3)]);
        assert!(
            depths(&BTreeSet::from([(1, 2), (2, 3), (3, 2)])).is_none() && depths(&BTreeSet::from([(1, 1)])).is_none()
        );
    }
}
