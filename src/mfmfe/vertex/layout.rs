//! Which cells and sub-faces meet at each vertex, and batches of vertices that are eliminated together.
//!
//! A vertex's cells are in the order of their serial numbers, or of a [`brick`]'s. Its unknowns are numbered outwards
//! from the first cell, which makes its block a narrow band. Neither depends on the partition, so two ranks that share a vertex get the same fluxes.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::brick;
use super::terms::BatchTerms;
use crate::error::{Error, Result};
use crate::kernels::f64x8::WIDTH;
use crate::mesh::{FaceIndex, Incidence};
use crate::mfmfe::sides::{Beyond, Sides};

/// The most sub-faces at one vertex. Its block takes 64 bytes times the square of this.
const MOST_UNKNOWNS: usize = 2000;

/// In place of an unknown: a sub-face with no flux.
pub const CLOSED: u16 = u16::MAX;

/// One cell's corner at a vertex.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Slot {
    /// The unknown of each of its sub-faces.
    pub unknowns: [u16; 3],
    /// +1 where that unknown is positive out of this cell, and −1 where it is positive into it.
    pub outward: [i8; 3],
    /// Which of the cell's corners it is, or [`Slot::NONE`]'s mark.
    pub corner: u8,
}

impl Slot {
    /// Fills a lane that has fewer cells than its batch.
    pub const NONE: Slot = Slot { unknowns: [CLOSED; 3], outward: [0; 3], corner: u8::MAX };
}

/// What lies beyond an unknown that only one cell has.
#[derive(Clone, Copy)]
pub enum Outlet {
    /// The outside, through this open sub-face.
    SubFace(u32),
    /// A kept face, through a port.
    Port { port: u32, face: u32 },
}

/// An unknown on the open boundary or on a kept face. It is positive outwards.
#[derive(Clone, Copy)]
pub struct Opening {
    pub lane: u8,
    pub unknown: u16,
    pub outlet: Outlet,
}

/// Up to eight vertices. The ranges index the arrays of its [`VertexRun`].
pub struct Batch {
    pub unknowns: usize,
    /// Where its band starts in `bands`.
    band: usize,
    /// Lanes from this one on repeat the first, and their results are dropped.
    pub lanes: usize,
    /// Its slots in `cells`.
    pub slots: Range<usize>,
    /// Where each lane's slots start in `patterns`.
    pub patterns: [u32; WIDTH],
    /// Whether all lanes are in use, with one pattern, so that they are also assembled together.
    pub alike: bool,
    /// Whether its vertices are those of [`brick`]. They share a batch with no others, so that all ranks treat them alike.
    pub brick: bool,
    pub openings: Range<usize>,
    pub terms: BatchTerms,
}

/// The batches of a run of vertices.
#[derive(Default)]
pub struct VertexRun {
    pub batches: Vec<Batch>,
    pub cells: Vec<[u32; WIDTH]>,
    pub patterns: Vec<Slot>,
    pub openings: Vec<Opening>,
    /// The first column of each row of the blocks.
    bands: Vec<u16>,
    /// Bounds its owned cells.
    pub reach: Range<usize>,
}

/// The patterns of a run of vertices, before they are batched.
#[derive(Default)]
struct Survey {
    /// The slots, the number of unknowns, and the vertices that have them, with their openings. Bricks come first.
    kinds: Vec<(Vec<Slot>, usize, Vec<Member>)>,
    cells: Vec<u32>,
    openings: Vec<(u16, Outlet)>,
}

/// A vertex, by its runs in the [`Survey`].
struct Member {
    cells: Range<usize>,
    openings: Range<usize>,
}

/// Fills `slots` and adds to `openings`. Returns the number of unknowns.
fn number_unknowns(
    sides: &Sides,
    (vertex, cells): (u32, &[u32]),
    (slots, across): (&mut Vec<Slot>, &mut Vec<[Option<u32>; 3]>),
    openings: &mut Vec<(u16, Outlet)>,
) -> usize {
    slots.clear();
    across.clear();
    let (mesh, mut count) = (sides.mesh, 0);
    for &cell in cells {
        let (shape, index) = (mesh.shape(cell as usize), cell as usize);
        let corner = mesh.vertices(index).iter().position(|&v| v == vertex).expect("the cell has this vertex");
        let (mut slot, mut others) = (Slot { corner: corner as u8, ..Slot::NONE }, [None; 3]);
        for edge in 0..mesh.dimension {
            let face = shape.corners()[corner].faces[edge] as usize;
            let place = || shape.faces()[face].iter().position(|&v| v as usize == corner).expect("it is on the face");
            let mut open_to = |outlet: Outlet| {
                openings.push((count as u16, outlet));
                (slot.unknowns[edge], slot.outward[edge]) = (count as u16, 1);
                count += 1;
            };
            match sides.beyond(FaceIndex::new(index, face)) {
                Beyond::Cell(other) => others[edge] = Some(other),
                Beyond::Outside(sub_faces) => open_to(Outlet::SubFace((sub_faces.start + place()) as u32)),
                Beyond::Kept(ports) => {
                    let port = ports.start + place();
                    open_to(Outlet::Port { port: port as u32, face: sides.face_of_port[port] });
                }
                Beyond::Closed => {}
            }
            let Some(other) = others[edge] else { continue };
            let earlier = cells[..slots.len()].iter().position(|&earlier| earlier == other);
            let shared =
                earlier.and_then(|k| Some(slots[k].unknowns[across[k].iter().position(|&c| c == Some(cell))?]));
            (slot.unknowns[edge], slot.outward[edge]) = shared.map_or((count as u16, 1), |unknown| (unknown, -1));
            count += usize::from(shared.is_none());
        }
        slots.push(slot);
        across.push(others);
    }
    count
}

/// Work space for numbering a vertex's unknowns by Cuthill and McKee's rule: cell after cell, breadth first.
#[derive(Default)]
struct Renumbering {
    /// For each unknown, the sum of the places of its two cells, or twice that of its only one.
    places: Vec<usize>,
    numbers: Vec<u16>,
    queue: Vec<usize>,
}

impl Renumbering {
    fn apply(&mut self, count: usize, slots: &mut [Slot], openings: &mut [(u16, Outlet)]) {
        let Self { places, numbers, queue } = self;
        let unknowns = |slot: &Slot| slot.unknowns.into_iter().filter(|&unknown| unknown != CLOSED).map(usize::from);
        places.clear();
        for (place, slot) in slots.iter().enumerate() {
            for unknown in unknowns(slot) {
                match places.get_mut(unknown) {
                    Some(twice_first) => *twice_first = *twice_first / 2 + place,
                    None => places.push(2 * place),
                }
            }
        }
        numbers.clear();
        numbers.resize(count, CLOSED);
        let mut next = 0;
        for first in 0..slots.len() {
            queue.clear();
            queue.push(first);
            let mut done = 0;
            while let Some(&place) = queue.get(done) {
                for unknown in unknowns(&slots[place]) {
                    if numbers[unknown] == CLOSED {
                        (numbers[unknown], next) = (next, next + 1);
                        queue.push(places[unknown] - place);
                    }
                }
                done += 1;
            }
        }
        let named = slots.iter_mut().flat_map(|slot| &mut slot.unknowns).filter(|unknown| **unknown != CLOSED);
        named
            .chain(openings.iter_mut().map(|(unknown, _)| unknown))
            .for_each(|unknown| *unknown = numbers[*unknown as usize]);
    }
}

impl Survey {
    /// A vertex with these cells, and the openings from `first_opening` on.
    fn member(&mut self, cells: &[u32], first_opening: usize) -> Member {
        self.cells.extend(cells);
        Member { cells: self.cells.len() - cells.len()..self.cells.len(), openings: first_opening..self.openings.len() }
    }

    fn new(sides: &Sides, incidence: &Incidence, vertices: Range<usize>) -> Result<Self> {
        let mesh = sides.mesh;
        let (mut survey, mut known) = (Self::default(), FxHashMap::<Vec<Slot>, usize>::default());
        let (mut slots, mut across, mut last) = (Vec::new(), Vec::new(), 1);
        let mut renumbering = Renumbering::default();
        survey.kinds.push((brick::slots(), 12, Vec::new()));
        for vertex in vertices {
            let cells = incidence.cells_at(vertex);
            let first = survey.openings.len();
            if let Some(cells) = brick::arrange(mesh, vertex as u32, cells)
                && cells.iter().all(|&cell| !sides.has_closed_barrier(cell as usize))
            {
                let member = survey.member(&cells, first);
                survey.kinds[0].2.push(member);
                continue;
            }
            if 3 * cells.len() > 2 * MOST_UNKNOWNS {
                return Err(Error::input(format!(
                    "{} cells meet at a vertex of {}, and the limit is {}; remesh around that point",
                    cells.len(),
                    mesh.describe_cell(cells[0] as usize),
                    2 * MOST_UNKNOWNS / 3
                )));
            }
            let count = number_unknowns(sides, (vertex as u32, cells), (&mut slots, &mut across), &mut survey.openings);
            if count == 0 {
                continue;
            }
            renumbering.apply(count, &mut slots, &mut survey.openings[first..]);
            if survey.kinds.get(last).is_none_or(|kind| kind.0 != slots) {
                last = *known.entry(slots.clone()).or_insert(survey.kinds.len());
                if last == survey.kinds.len() {
                    survey.kinds.push((slots.clone(), count, Vec::new()));
                }
            }
            let member = survey.member(cells, first);
            survey.kinds[last].2.push(member);
        }
        Ok(survey)
    }
}

impl VertexRun {
    /// Batches `vertices`: first the ones that are alike, then the rest by size.
    pub fn new(sides: &Sides, incidence: &Incidence, vertices: Range<usize>) -> Result<Self> {
        let (mesh, survey) = (sides.mesh, Survey::new(sides, incidence, vertices)?);
        let (mut run, mut rest) = (Self::default(), Vec::new());
        for (kind, (slots, unknowns, members)) in survey.kinds.iter().enumerate() {
            let start = run.patterns.len() as u32;
            let (full, left) = members.as_chunks::<WIDTH>();
            if !full.is_empty() || kind == 0 {
                run.patterns.extend(slots);
            }
            for members in full {
                run.push(&survey, *unknowns, &members.each_ref(), [start; WIDTH], true);
            }
            if kind == 0 {
                if !left.is_empty() {
                    run.push(&survey, *unknowns, &left.iter().collect::<Vec<_>>(), [start; WIDTH], false);
                }
                run.batches.iter_mut().for_each(|batch| batch.brick = true);
                continue;
            }
            rest.extend(left.iter().map(|member| (*unknowns, slots, member)));
        }
        rest.sort_by_key(|(unknowns, ..)| *unknowns);
        for mixed in rest.chunks(WIDTH) {
            let length = mixed.iter().map(|(_, slots, _)| slots.len()).max().unwrap_or(0);
            let mut starts = [run.patterns.len() as u32; WIDTH];
            for (start, (_, slots, _)) in starts.iter_mut().zip(mixed) {
                *start = run.patterns.len() as u32;
                run.patterns.extend(slots.iter().chain(std::iter::repeat(&Slot::NONE)).take(length));
            }
            let members: Vec<_> = mixed.iter().map(|(.., member)| *member).collect();
            run.push(&survey, mixed[mixed.len() - 1].0, &members, starts, false);
        }
        run.find_bands();
        let owned = || run.cells.as_flattened().iter().map(|&cell| cell as usize).filter(|&cell| cell < mesh.owned);
        run.reach = owned().min().unwrap_or(0)..owned().max().map_or(0, |last| last + 1);
        run.cells.shrink_to_fit();
        run.patterns.shrink_to_fit();
        run.batches.shrink_to_fit();
        Ok(run)
    }

    fn push(&mut self, survey: &Survey, unknowns: usize, members: &[&Member], patterns: [u32; WIDTH], alike: bool) {
        let (first_slot, first_opening) = (self.cells.len(), self.openings.len());
        let lanes: [&[u32]; WIDTH] =
            std::array::from_fn(|lane| &survey.cells[members.get(lane).unwrap_or(&members[0]).cells.clone()]);
        for slot in 0..lanes.iter().map(|cells| cells.len()).max().unwrap_or(0) {
            self.cells.push(lanes.map(|cells| *cells.get(slot).unwrap_or(&cells[0])));
        }
        for (lane, Member { openings, .. }) in members.iter().enumerate() {
            let opening = |&(unknown, outlet)| Opening { lane: lane as u8, unknown, outlet };
            self.openings.extend(survey.openings[openings.clone()].iter().map(opening));
        }
        let (slots, openings) = (first_slot..self.cells.len(), first_opening..self.openings.len());
        let (lanes, band, terms) = (members.len(), self.bands.len(), BatchTerms::Stored(0));
        self.batches.push(Batch { unknowns, band, lanes, slots, patterns, alike, brick: false, openings, terms });
    }

    /// Finds the band that holds the blocks of all the lanes of each batch.
    fn find_bands(&mut self) {
        for batch in self.batches.iter_mut().filter(|batch| !batch.brick) {
            batch.band = self.bands.len();
            self.bands.extend(0..batch.unknowns as u16);
            let firsts = &mut self.bands[batch.band..];
            let starts = &batch.patterns[..if batch.alike { 1 } else { batch.lanes }];
            for Slot { unknowns, .. } in
                starts.iter().flat_map(|&start| &self.patterns[start as usize..][..batch.slots.len()])
            {
                let least = unknowns[0].min(unknowns[1]).min(unknowns[2]);
                for &unknown in unknowns.iter().filter(|&&unknown| unknown != CLOSED) {
                    firsts[unknown as usize] = firsts[unknown as usize].min(least);
                }
            }
            (1..firsts.len()).rev().for_each(|row| firsts[row - 1] = firsts[row - 1].min(firsts[row]));
        }
    }

    /// The first column of each row of a batch's blocks.
    #[inline(always)]
    pub fn band(&self, batch: &Batch) -> &[u16] {
        &self.bands[batch.band..][..batch.unknowns]
    }

    /// The slots of one lane of a batch.
    #[inline(always)]
    pub fn pattern(&self, batch: &Batch, lane: usize) -> &[Slot] {
        &self.patterns[batch.patterns[lane] as usize..][..batch.slots.len()]
    }

    /// The batches that touch one of `cells`.
    pub fn touching(&self, cells: Range<usize>) -> impl Iterator<Item = &Batch> {
        let apart = self.reach.end <= cells.start || cells.end <= self.reach.start;
        let within = cells.start <= self.reach.start && self.reach.end <= cells.end;
        self.batches[..if apart { 0 } else { self.batches.len() }].iter().filter(move |batch| {
            within
                || self.cells[batch.slots.clone()].as_flattened().iter().any(|&cell| cells.contains(&(cell as usize)))
        })
    }

    /// Calls `visit(lane, slot index, cell, slot)` for each corner of a batch that belongs to one of `cells`.
    #[inline(always)]
    pub fn each_corner(&self, batch: &Batch, cells: &Range<usize>, mut visit: impl FnMut(usize, usize, usize, &Slot)) {
        for (index, lanes) in self.cells[batch.slots.clone()].iter().enumerate() {
            for lane in 0..batch.lanes {
                let (slot, cell) = (&self.patterns[batch.patterns[lane] as usize + index], lanes[lane] as usize);
                if cells.contains(&cell) && slot.corner != Slot::NONE.corner {
                    visit(lane, index, cell, slot);
                }
            }
        }
    }
}
