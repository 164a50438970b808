//! A group of ranks, and its collective operations.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives, Equivalence, Root};

use crate::error::{Error, ErrorKind, Result};

/// What a rank has sent so far: the input of the scaling model.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
    pub reductions: u64,
}

/// A flag that asks for a stop, and the time from which it is heeded.
#[derive(Clone, Copy)]
pub struct StopRequest {
    pub flag: &'static AtomicBool,
    pub heeded_from: Instant,
}

impl StopRequest {
    fn is_due(self) -> bool {
        self.flag.load(Ordering::Relaxed) && Instant::now() >= self.heeded_from
    }
}

/// The error with which a stop leaves the work in hand. Nobody is shown it.
const STOPPED: &str = "asked to stop";

/// A group of ranks. Clones are cheap, and name the same group.
#[derive(Clone)]
pub struct Comm(pub(super) Rc<Shared>);

pub(super) struct Shared {
    pub mpi: SimpleCommunicator,
    rank: usize,
    size: usize,
    /// Sparse exchanges so far. Consecutive ones differ in their tag.
    pub exchanges: Cell<u32>,
    /// During [`Comm::unless_stopped`].
    stop: Cell<Option<StopRequest>>,
    /// Shared with the sub-groups.
    traffic: Rc<Cell<Traffic>>,
}

impl Comm {
    pub(super) fn new(mpi: SimpleCommunicator, traffic: Rc<Cell<Traffic>>) -> Self {
        let (rank, size) = (mpi.rank() as usize, mpi.size() as usize);
        Self(Rc::new(Shared { mpi, rank, size, exchanges: Cell::new(0), stop: Cell::new(None), traffic }))
    }

    pub fn rank(&self) -> usize {
        self.0.rank
    }

    pub fn size(&self) -> usize {
        self.0.size
    }

    pub fn is_root(&self) -> bool {
        self.rank() == 0
    }

    /// The handle, for the HDF5 and hypre bindings.
    pub fn raw(&self) -> mpi::ffi::MPI_Comm {
        self.0.mpi.as_raw()
    }

    /// Collective. The ranks of the same colour, in their present order.
    pub fn split(&self, colour: u16) -> Comm {
        let group = self.0.mpi.split_by_color(Color::with_value(colour.into()));
        Self::new(group.expect("a rank with a colour has a group"), self.0.traffic.clone())
    }

    /// This rank on its own.
    pub fn alone(&self) -> Comm {
        Self::new(SimpleCommunicator::self_comm().duplicate(), Default::default())
    }

    /// Collective. The ranks that share this one's memory.
    pub fn node(&self) -> Comm {
        Self::new(self.0.mpi.split_shared(self.rank() as i32), self.0.traffic.clone())
    }

    pub fn traffic(&self) -> Traffic {
        self.0.traffic.get()
    }

    pub(super) fn count(&self, messages: usize, bytes: usize, reductions: u64) {
        let before = self.traffic();
        self.0.traffic.set(Traffic {
            messages: before.messages + messages as u64,
            bytes: before.bytes + bytes as u64,
            reductions: before.reductions + reductions,
        });
    }

    /// Collective.
    pub fn barrier(&self) {
        self.0.mpi.barrier();
    }

    fn reduce<T: Equivalence + Pod>(&self, values: &mut [T], operation: SystemOperation) {
        if self.size() == 1 || values.is_empty() {
            return;
        }
        self.count(0, 0, 1);
        // The reductions of a Krylov iteration are short, and must not allocate.
        let mut short = [T::zeroed(); 64];
        if let Some(mine) = short.get_mut(..values.len()) {
            mine.copy_from_slice(values);
            self.0.mpi.all_reduce_into(&*mine, values, operation);
        } else {
            let mine = values.to_vec();
            self.0.mpi.all_reduce_into(&mine[..], values, operation);
        }
    }

    /// Collective. Replaces each value by its sum over the ranks.
    pub fn sum_each<T: Equivalence + Pod>(&self, values: &mut [T]) {
        self.reduce(values, SystemOperation::sum());
    }

    /// Collective. Replaces each value by its maximum over the ranks.
    pub fn max_each<T: Equivalence + Pod>(&self, values: &mut [T]) {
        self.reduce(values, SystemOperation::max());
    }

    /// Collective. Replaces each value by its minimum over the ranks.
    pub fn min_each<T: Equivalence + Pod>(&self, values: &mut [T]) {
        self.reduce(values, SystemOperation::min());
    }

    /// Collective.
    pub fn sum<T: Equivalence + Pod>(&self, mut value: T) -> T {
        self.sum_each(std::slice::from_mut(&mut value));
        value
    }

    /// Collective.
    pub fn max<T: Equivalence + Pod>(&self, mut value: T) -> T {
        self.max_each(std::slice::from_mut(&mut value));
        value
    }

    /// Collective.
    pub fn min<T: Equivalence + Pod>(&self, mut value: T) -> T {
        self.min_each(std::slice::from_mut(&mut value));
        value
    }

    /// Collective.
    pub fn any(&self, value: bool) -> bool {
        self.max(u32::from(value)) == 1
    }

    /// Collective.
    pub fn all(&self, value: bool) -> bool {
        !self.any(!value)
    }

    /// Collective. The sum of `value` over the lower ranks.
    pub fn sum_before(&self, value: u64) -> u64 {
        let mut through = 0;
        self.0.mpi.scan_into(&value, &mut through, SystemOperation::sum());
        through - value
    }

    /// Collective. The `values` of rank `root`; those of the others are ignored.
    pub fn broadcast<T: Pod>(&self, root: usize, values: &[T]) -> Vec<T> {
        let process = self.0.mpi.process_at_rank(root as i32);
        let mut count = values.len() as u64;
        process.broadcast_into(&mut count);
        let mut all = if self.rank() == root { values.to_vec() } else { vec![T::zeroed(); count as usize] };
        for piece in bytemuck::cast_slice_mut::<T, u8>(&mut all).chunks_mut(1 << 30) {
            process.broadcast_into(piece);
        }
        all
    }

    /// Collective. The `text` of rank `root`.
    pub fn broadcast_text(&self, root: usize, text: &str) -> String {
        String::from_utf8_lossy(&self.broadcast(root, text.as_bytes())).into_owned()
    }

    /// Collective. One value of each rank.
    pub fn all_gather<T: Pod>(&self, value: T) -> Vec<T> {
        let mut all = vec![T::zeroed(); self.size()];
        self.0.mpi.all_gather_into(bytemuck::bytes_of(&value), bytemuck::cast_slice_mut::<T, u8>(&mut all));
        all
    }

    /// Collective. All ranks' values, one rank after another, on every rank. For data of bounded size only.
    pub fn all_concatenate<T: Pod>(&self, values: &[T]) -> Vec<T> {
        let bytes = self.all_gather(size_of_val(values) as u64);
        let total = i32::try_from(bytes.iter().sum::<u64>()).expect("gathered data is of bounded size");
        let counts: Vec<i32> = bytes.iter().map(|&count| count as i32).collect();
        let starts: Vec<i32> = counts.iter().scan(0, |at, count| Some(std::mem::replace(at, *at + count))).collect();
        let mut all = vec![T::zeroed(); total as usize / size_of::<T>()];
        if total > 0 {
            let mut parts = PartitionMut::new(bytemuck::cast_slice_mut::<T, u8>(&mut all), counts, starts);
            self.0.mpi.all_gather_varcount_into(bytemuck::cast_slice::<T, u8>(values), &mut parts);
        }
        all
    }

    /// Collective. The lowest rank that has the least key, if any rank has a key.
    pub fn rank_of_least(&self, key: Option<u64>) -> Option<usize> {
        // Signed: some MPI libraries compare unsigned integers as if they were.
        let key = key.map(|key| key.min(i64::MAX as u64 - 1) as i64);
        let least = Some(self.min(key.unwrap_or(i64::MAX))).filter(|&least| least < i64::MAX)?;
        Some(self.min(if key == Some(least) { self.rank() as i64 } else { i64::MAX }) as usize)
    }

    /// Collective. If any rank failed, all return the error of the lowest one that did.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.agree_on_first(result.map_err(|error| (0, error)))
    }

    /// Collective. If any rank failed, all return the error with the lowest key. With a cell's number as the key,
    /// the message does not depend on the partition.
    pub fn agree_on_first<T>(&self, result: Result<T, (u64, Error)>) -> Result<T> {
        let stop = self.0.stop.get().filter(|stop| stop.is_due()).map(|_| u64::MAX);
        let Some(teller) = self.rank_of_least(result.as_ref().err().map(|(key, _)| *key).or(stop)) else {
            return result.map_err(|(_, error)| error);
        };
        let mine = result.err().map(|(_, error)| error);
        let is_input = mine.as_ref().is_some_and(|error| error.kind() == ErrorKind::Input);
        let message = self.broadcast_text(teller, &mine.map_or(STOPPED.into(), |error| error.to_string()));
        Err(if self.broadcast(teller, &[u8::from(is_input)])[0] == 1 {
            Error::input(message)
        } else {
            Error::run(message)
        })
    }

    /// Collective. Runs `work`, or gives it up and returns `None` once any rank is asked to `stop`. The ranks look
    /// wherever they agree on errors, so the work needs no checks of its own.
    pub fn unless_stopped<T>(&self, stop: Option<StopRequest>, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.0.stop.set(stop);
        let outcome = work();
        self.0.stop.set(None);
        match outcome {
            // Callers on the way may have put a place before the message.
            Err(error) if error.to_string().contains(STOPPED) && self.any(stop.is_some_and(StopRequest::is_due)) => {
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Collective. Runs `work` on the root alone, and agrees on how it ended. The others get `None`.
    pub fn on_root<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.agree(self.is_root().then(work).transpose())
    }
}
