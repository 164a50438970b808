//! Moving cell values between the partition and the order of the output.

use std::borrow::Cow;

use bytemuck::Pod;

use crate::mesh::geometry::vector::Point;
use crate::mesh::topology::local::Mesh;
use crate::mesh::topology::ragged::Ragged;
use crate::parallel::{Comm, Slabs};

/// For each other end, by increasing rank, the items here that travel to or from it.
type Lists = Vec<(usize, Vec<u32>)>;

/// The link between a rank's numbered items and the [`Slabs`] of their numbers.
pub struct SlabOrder {
    slabs: Slabs,
    owned: usize,
    /// The owned side and the slab's side; `None` if every rank's items are its slab already.
    lists: Option<(Lists, Lists)>,
}

/// Collective. Carries `width` values an item from the items of `from` to those of `to`, which are `count`.
fn carry<T: Pod>(comm: &Comm, values: &[T], width: usize, from: &Lists, to: &Lists, count: usize) -> Vec<T> {
    let pack = |list: &[u32]| {
        if width == 1 {
            return list.iter().map(|&item| values[item as usize]).collect();
        }
        let mut packed = Vec::with_capacity(list.len() * width);
        list.iter().for_each(|&item| packed.extend_from_slice(&values[item as usize * width..][..width]));
        packed
    };
    let is_other = |(rank, _): &&(usize, Vec<u32>)| *rank != comm.rank();
    let parts = comm.exchange(from.iter().filter(is_other).map(|(rank, list)| (*rank, pack(list))));
    let mut carried: Vec<T> = bytemuck::zeroed_vec(count * width);
    let [sources, places] =
        [from, to].map(|lists| lists.iter().find(|list| !is_other(list)).map_or(&[][..], |own| &own.1));
    for (&source, &place) in sources.iter().zip(places) {
        (0..width).for_each(|k| carried[place as usize * width + k] = values[source as usize * width + k]);
    }
    for ((_, list), (_, part)) in to.iter().filter(is_other).zip(parts) {
        if width == 1 {
            list.iter().zip(part).for_each(|(&item, value)| carried[item as usize] = value);
        } else {
            for (&item, row) in list.iter().zip(part.chunks_exact(width)) {
                carried[item as usize * width..][..width].copy_from_slice(row);
            }
        }
    }
    carried
}

impl SlabOrder {
    /// Collective. For the owned cells, by their serials.
    pub fn new(comm: &Comm, mesh: &Mesh) -> Self {
        Self::of(comm, &mesh.serials[..mesh.owned], mesh.total_cells)
    }

    fn of(comm: &Comm, numbers: &[u64], total: u64) -> Self {
        let (slabs, owned) = (Slabs::new(comm, total), numbers.len());
        if comm.all(numbers.iter().copied().eq(slabs.mine())) {
            return Self { slabs, owned, lists: None };
        }
        let mut lists = vec![Vec::new(); comm.size()];
        let (mut keeper, mut slab) = (0, 0..0);
        for (number, item) in numbers.iter().zip(0_u32..) {
            if !slab.contains(number) {
                keeper = slabs.owner(*number);
                slab = slabs.of(keeper);
            }
            lists[keeper].push(item);
        }
        let items: Lists = lists.into_iter().enumerate().filter(|(_, list)| !list.is_empty()).collect();
        let places = comm.exchange(items.iter().map(|(rank, list)| {
            let start = slabs.of(*rank).start;
            (*rank, list.iter().map(|&item| (numbers[item as usize] - start) as u32).collect())
        }));
        Self { slabs, owned, lists: Some((items, places)) }
    }

    /// The slabs of the serials.
    pub fn slabs(&self) -> Slabs {
        self.slabs
    }

    /// Collective. From `width` values for each owned cell to those of this rank's slab. Ghosts' values are ignored.
    pub fn to_slab<'a, T: Pod>(&self, comm: &Comm, values: &'a [T], width: usize) -> Cow<'a, [T]> {
        let values = &values[..self.owned * width];
        match &self.lists {
            None => Cow::Borrowed(values),
            Some((items, places)) => Cow::Owned(carry(comm, values, width, items, places, self.slabs.count())),
        }
    }

    /// Collective. The same, with no copy where the owned cells are the slab.
    #[expect(clippy::wrong_self_convention, reason = "it is `values` that it consumes")]
    pub fn into_slab<T: Pod>(&self, comm: &Comm, values: Vec<T>, width: usize) -> Vec<T> {
        if self.lists.is_none() { values } else { self.to_slab(comm, &values, width).into_owned() }
    }

    /// Collective. From `width` values for each cell of this rank's slab to those of the owned cells.
    #[expect(clippy::wrong_self_convention, reason = "it is the inverse of `to_slab`")]
    pub fn from_slab<'a, T: Pod>(&self, comm: &Comm, values: &'a [T], width: usize) -> Cow<'a, [T]> {
        assert_eq!(values.len(), self.slabs.count() * width, "values for the cells of the slab");
        match &self.lists {
            None => Cow::Borrowed(values),
            Some((items, places)) => Cow::Owned(carry(comm, values, width, places, items, self.owned)),
        }
    }

    /// The owner of each cell of the slab.
    pub fn ranks(&self, comm: &Comm) -> Vec<u32> {
        let mut ranks = vec![comm.rank() as u32; self.slabs.count()];
        for (rank, list) in self.lists.iter().flat_map(|(_, places)| places) {
            list.iter().for_each(|&place| ranks[place as usize] = *rank as u32);
        }
        ranks
    }

    /// Whether every rank's items are its slab already.
    pub(super) fn is_in_order(&self) -> bool {
        self.lists.is_none()
    }

    /// Collective. From a `row` for each owned cell to those of this rank's slab, each of which has its `length`.
    pub(super) fn rows_to_slab<T: Pod, R: IntoIterator<Item = T>>(
        &self,
        comm: &Comm,
        row: impl Fn(usize) -> R,
        length: impl Fn(usize) -> usize,
    ) -> Ragged<T> {
        let mut rows = Ragged::default();
        let Some((items, places)) = &self.lists else {
            (0..self.owned).for_each(|cell| rows.push(row(cell)));
            return rows;
        };
        let pack = |list: &[u32]| list.iter().flat_map(|&cell| row(cell as usize)).collect();
        let parts = comm.exchange(items.iter().map(|(rank, list)| (*rank, pack(list))));
        rows.values.reserve_exact(parts.iter().map(|(_, part)| part.len()).sum());
        (0..self.slabs.count()).for_each(|cell| rows.push(std::iter::repeat_n(T::zeroed(), length(cell))));
        for (rank, part) in parts {
            let (_, cells) = &places[places.partition_point(|(sender, _)| *sender < rank)];
            let mut rest = &part[..];
            for &cell in cells {
                let span = rows.span(cell as usize);
                rows.values[span.clone()].copy_from_slice(rest.split_off(..span.len()).expect("each row has come"));
            }
        }
        rows
    }
}

impl Mesh {
    /// Collective. The points whose ids are this rank's slab of all ids. A 2D mesh is back at the z of its file.
    pub fn slab_points(&self, comm: &Comm) -> Cow<'_, [Point]> {
        let order = SlabOrder::of(comm, &self.point_ids[..self.owned_points], self.total_points);
        let mut points = order.to_slab(comm, &self.points, 1);
        if self.plane_z != 0.0 {
            points.to_mut().iter_mut().for_each(|point| point[2] = self.plane_z);
        }
        points
    }
}
