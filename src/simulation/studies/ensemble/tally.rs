//! The sums from which the maps come, for some of the members. They take the same memory for any number of those.
//!
//! A cell has a count `n` and, for each map, a mean `m` and a sum `S` of squared differences from it. Two sets of members
//! merge as `S = S₁ + S₂ + (m₂ − m₁)² n₁ n₂ / n` (Chan, Golub and LeVeque), which keeps a small spread's digits.

use std::collections::BTreeMap;
use std::path::Path;

use super::member::Run;
use super::reference::Reference;
use crate::error::{Error, Result};
use crate::output::parts::{ALL, Parts};
use crate::output::{Checkpoint, sync};
use crate::parallel::{Comm, Groups, Slabs};

/// The names in the file. Each journal's length has its part's name after the prefix.
const MOMENTS: &str = "moments";
const FINISHED: &str = "finished";
const JOURNAL: &str = "journal/";

pub struct Tally {
    fingerprint: u64,
    cells: u64,
    maps: usize,
    /// For each cell of this rank's slab: `n`, and then `m` and `S` of each map. It is empty until a member is added.
    moments: Vec<f64>,
    /// How many members are in the sums.
    pub finished: u64,
    /// How many bytes of each part's journal they and the failed ones take.
    pub journals: BTreeMap<String, u64>,
}

/// Merges a cell's moments with those of `count` other members.
fn merge(cell: &mut [f64], count: f64, others: impl Iterator<Item = [f64; 2]>) {
    let (own, pairs) = cell.split_first_mut().expect("a cell has its count");
    let share = count / (*own + count);
    for (pair, [mean, squares]) in pairs.chunks_exact_mut(2).zip(others) {
        let difference = mean - pair[0];
        pair[0] += share * difference;
        pair[1] += squares + difference * difference * *own * share;
    }
    *own += count;
}

impl Tally {
    pub fn new(reference: &Reference) -> Self {
        let (fingerprint, cells, maps) = (reference.fingerprint, reference.domain.mesh.total_cells, reference.maps());
        Self { fingerprint, cells, maps, moments: Vec::new(), finished: 0, journals: BTreeMap::new() }
    }

    fn empty(&self) -> Self {
        Self { moments: Vec::new(), finished: 0, journals: BTreeMap::new(), ..*self }
    }

    fn width(&self) -> usize {
        1 + 2 * self.maps
    }

    /// Adds a member, with which the journal of `part` has come to this `length`.
    pub fn add(&mut self, part: &str, length: u64, Run { outcome, maps, .. }: &Run) {
        self.journals.insert(part.into(), length);
        self.finished += u64::from(outcome.has_finished());
        let (Some(first), width) = (maps.first(), self.width()) else { return };
        self.moments.resize(first.len() * width, 0.0);
        for (cell, moments) in
            self.moments.chunks_exact_mut(width).enumerate().filter(|(cell, _)| !first[*cell].is_nan())
        {
            merge(moments, 1.0, maps.iter().map(|map| [map[cell], 0.0]));
        }
    }

    fn add_moments(&mut self, moments: Vec<f64>) {
        if self.moments.is_empty() {
            return self.moments = moments;
        }
        let width = self.width();
        for (own, other) in
            self.moments.chunks_exact_mut(width).zip(moments.chunks_exact(width)).filter(|(_, other)| other[0] > 0.0)
        {
            merge(own, other[0], other[1..].chunks_exact(2).map(|pair| [pair[0], pair[1]]));
        }
    }

    fn add_tally(&mut self, other: Self) {
        self.finished += other.finished;
        self.journals.extend(other.journals);
        self.add_moments(other.moments);
    }

    /// A map's mean, and its standard deviation, which has no value where fewer than two members have the cell.
    pub fn mean_and_deviation(&self, map: usize) -> [Vec<f64>; 2] {
        let cells = || self.moments.chunks_exact(self.width());
        let mean = |cell: &[f64]| if cell[0] > 0.0 { cell[1 + 2 * map] } else { f64::NAN };
        let deviation =
            |cell: &[f64]| if cell[0] > 1.0 { (cell[2 + 2 * map] / (cell[0] - 1.0)).sqrt() } else { f64::NAN };
        [cells().map(mean).collect(), cells().map(deviation).collect()]
    }

    /// Collective.
    pub fn write(&mut self, comm: &Comm, path: &Path, must_last: bool) -> Result<()> {
        let lengths = self.journals.iter().map(|(part, &length)| (format!("{JOURNAL}{part}"), vec![length as f64]));
        let mut file = Checkpoint {
            fingerprint: self.fingerprint,
            total_cells: self.cells,
            numbers: lengths.chain([(FINISHED.into(), vec![self.finished as f64])]).collect(),
            fields: [(MOMENTS.into(), std::mem::take(&mut self.moments))].into(),
        };
        let written = file.write_to(comm, path, must_last);
        self.moments = file.fields.remove(MOMENTS).unwrap_or_default();
        written
    }

    /// Collective. Another one of the same mesh, which is empty if there is no such file.
    fn read(&self, comm: &Comm, path: &Path) -> Result<Self> {
        let Some(Checkpoint { numbers, mut fields, .. }) =
            Checkpoint::read_from(comm, path, self.fingerprint, self.cells)?
        else {
            return Ok(self.empty());
        };
        let count = |values: &Vec<f64>| values.first().map_or(0, |&count| count as u64);
        let lengths =
            numbers.iter().filter_map(|(name, length)| Some((name.strip_prefix(JOURNAL)?.into(), count(length))));
        Ok(Self {
            moments: fields.remove(MOMENTS).unwrap_or_default(),
            finished: numbers.get(FINISHED).map_or(0, count),
            journals: lengths.collect(),
            ..*self
        })
    }

    /// Collective over the world. Adds the tallies of all groups to the first one's, two by two.
    fn gather(&mut self, groups: &Groups) {
        let (world, width) = (&groups.world, self.width());
        for distance in (0..).map(|round| 1 << round).take_while(|&distance| distance < groups.count) {
            let mut outgoing = Vec::new();
            if groups.index % (2 * distance) == distance && !self.moments.is_empty() {
                let (ranks, mine) =
                    (groups.ranks_of(groups.index - distance), Slabs::new(&groups.own, self.cells).mine());
                let slabs = Slabs::among(ranks.len(), self.cells);
                let place = |cell: u64| (cell.clamp(mine.start, mine.end) - mine.start) as usize * width;
                let moments = std::mem::take(&mut self.moments);
                let part = |slab: std::ops::Range<u64>| moments[place(slab.start)..place(slab.end)].to_vec();
                outgoing.extend(ranks.enumerate().map(|(place, rank)| (rank, part(slabs.of(place)))));
            }
            self.add_moments(world.exchange(outgoing).into_iter().flat_map(|(_, part)| part).collect());
        }
        self.finished = world.sum(if groups.own.is_root() { self.finished } else { 0 });
        let lengths =
            self.journals.iter().filter(|_| groups.own.is_root()).map(|(part, length)| format!("{length} {part}\n"));
        let lengths = world.all_concatenate(lengths.collect::<String>().as_bytes());
        let entry =
            |line: &str| line.split_once(' ').and_then(|(length, part)| Some((part.into(), length.parse().ok()?)));
        self.journals = String::from_utf8_lossy(&lengths).lines().filter_map(entry).collect();
    }

    /// Collective over the world. Merges each group's tally into that of the earlier jobs, on the disk too. The first
    /// group gets the result.
    pub fn merge_all(mut self, groups: &Groups, parts: &Parts) -> Result<Self> {
        self.gather(groups);
        let (comm, path) = (&groups.own, parts.tally(ALL));
        let mut merge = || {
            self.add_tally(self.read(comm, &path)?);
            self.write(comm, &path, true)?;
            comm.on_root(|| sync(&parts.directory()).and_then(|()| parts.keep_only(&self.journals))).map(drop)
        };
        groups.world.agree(if groups.index == 0 { merge() } else { Ok(()) }).map(|()| self)
    }

    /// Collective over the world. The same for the parts that killed jobs have left. One that a power cut has damaged is
    /// passed over, and its members are run again.
    pub fn of_earlier_jobs(groups: &Groups, parts: &Parts, reference: &Reference) -> Result<Self> {
        let (world, comm, mut tally) = (&groups.world, &groups.own, Self::new(reference));
        let merged = world.agree((groups.index == 0).then(|| tally.read(comm, &parts.tally(ALL))).transpose())?;
        let is_left = |part: &String| merged.as_ref().is_some_and(|merged| !merged.journals.contains_key(part));
        let left = if world.is_root() { parts.names().into_iter().filter(is_left).collect() } else { Vec::new() };
        drop(merged);
        for part in world.broadcast_text(0, &left.join("\n")).lines().skip(groups.index).step_by(groups.count) {
            let is_whole = |own: &Self| {
                let length = std::fs::metadata(parts.journal(part)).map_or(0, |file| file.len());
                comm.all(own.journals.values().all(|&covered| covered <= length))
            };
            tally.read(comm, &parts.tally(part)).ok().filter(is_whole).into_iter().for_each(|own| tally.add_tally(own));
        }
        tally.merge_all(groups, parts)
    }

    /// Refuses journals that do not have the members of the sums.
    pub fn check_against(&self, finished: usize, parts: &Parts) -> Result<()> {
        if finished as u64 == self.finished {
            return Ok(());
        }
        Err(Error::run(format!(
            "{} is damaged: its sums are of {} members, and its journals have {finished}. Restore it, or start afresh \
             with --overwrite",
            parts.directory().display(),
            self.finished
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::output::journal::Outcome;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn groups_of_unlike_sizes_give_the_mean_and_deviation_of_a_small_spread() {
        on_ranks(&[5], |world| {
            // Member `k` of 11 has `1e9 + cell + k`, and `2k`. Cell 0 is only in members 0 and 1.
            let (cells, members) = (7, 11_usize);
            for wanted in 1..=5 {
                let groups = Groups::new(world, wanted);
                let mut tally = Tally {
                    fingerprint: 0,
                    cells,
                    maps: 2,
                    moments: Vec::new(),
                    finished: 0,
                    journals: BTreeMap::new(),
                };
                let mine = Slabs::new(&groups.own, cells).mine();
                // With five groups, the first has no member.
                for k in (0..members).filter(|k| wanted - 1 - k % wanted.min(4) == groups.index) {
                    let present = |cell: u64, value: f64| if cell == 0 && k > 1 { f64::NAN } else { value };
                    let maps = vec![
                        mine.clone().map(|cell| present(cell, 1e9 + cell as f64 + k as f64)).collect(),
                        mine.clone().map(|cell| present(cell, 2.0 * k as f64)).collect(),
                    ];
                    let outcome =
                        Outcome { member: k as u64, parameters: vec![], last_row: vec![0.0], messages: vec![] };
                    tally.add(&groups.index.to_string(), 1, &Run { outcome, rows: Vec::new(), maps });
                }
                tally.gather(&groups);
                assert_eq!((tally.finished, tally.journals.len()), (11, wanted.min(4)));
                let ([mean, deviation], [_, doubled]) = (tally.mean_and_deviation(0), tally.mean_and_deviation(1));
                for (place, cell) in mine.enumerate().filter(|_| groups.index == 0) {
                    let (middle, spread) = if cell == 0 { (0.5, 0.5_f64.sqrt()) } else { (5.0, 11.0_f64.sqrt()) };
                    assert!((mean[place] - 1e9 - cell as f64 - middle).abs() < 1e-6);
                    assert!((deviation[place] - spread).abs() < 1e-6 && (doubled[place] - 2.0 * spread).abs() < 1e-12);
                }
            }
        });
    }
}
