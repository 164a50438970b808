//! Filling the arrays of a file from all ranks, without touching its metadata.
//!
//! Several ranks write collectively, through MPI-IO. That locks parts of the file, and ROMIO aborts the job where locks
//! fail, as on Lustre without `flock`. There, and on one rank, each rank writes its bytes directly: an array is
//! contiguous, so the ranks' runs never overlap.

use std::fs::OpenOptions;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use hdf5_metno::{Dataset, Dataspace, Datatype, File, PropertyList, Selection, from_id, h5check, sync::sync};
use hdf5_metno_sys::h5d::H5Dwrite;
use hdf5_metno_sys::h5p::{H5FD_mpio_xfer_t, H5Pcreate, H5Pset_dxpl_mpio};

use super::disk::{can_lock, cannot_write, close, reserve};
use super::{Value, block, cause, extents, unlocked};
use crate::error::{Error, Result};
use crate::parallel::Comm;

/// The most that a rank passes to MPI at once: its counts are 32-bit.
const LARGEST_WRITE: u64 = 1 << 30;

/// The bytes that a rank gathers before it writes them: alone, what stays in the cache; else enough to outweigh a
/// collective call.
const PIECE_ALONE: u64 = 1 << 19;
const PIECE: u64 = 1 << 23;

/// A file that [`lay_out`](super::lay_out) made, open on all ranks. Dropping it is collective.
pub struct Writer {
    comm: Comm,
    file: File,
    /// The same file, to reserve space in and to write directly.
    plain: std::fs::File,
    uses_mpi_io: bool,
    path: PathBuf,
}

/// Collective. MPI may hang if only some ranks can open a file, so this comes first.
fn open_plain(comm: &Comm, path: &Path, flags: i32) -> Result<std::fs::File> {
    comm.agree(OpenOptions::new().write(true).custom_flags(flags).open(path).map_err(|error| match comm.rank() {
        0 => cannot_write(path, error),
        rank => cannot_write(path, format!("{error}, on rank {rank}. All hosts must share the output folder")),
    }))
}

/// Collective.
fn open_with_mpi_io(comm: &Comm, path: &Path) -> Result<File> {
    let mut options = unlocked();
    // Without the sieve buffer a write that fails says so at once, and none touches its neighbours.
    options.fapl().sieve_buf_size(0).mpio(comm.raw(), None).all_coll_metadata_ops(true);
    let open = |name: &Path| comm.agree(options.open_rw(name).map_err(|error| cannot_write(path, cause(&error))));
    // ROMIO takes what comes before a colon for the kind of file system.
    open(path).or_else(|error| match path.to_str().filter(|name| name.contains(':')) {
        Some(name) => open(Path::new(&format!("ufs:{name}"))).or(Err(error)),
        None => Err(error),
    })
}

impl Writer {
    /// Collective.
    pub fn open(comm: &Comm, path: &Path) -> Result<Self> {
        let mut plain = open_plain(comm, path, 0)?;
        let uses_mpi_io = comm.size() > 1 && comm.all(can_lock(&plain, comm.rank()));
        if comm.size() > 1 && !uses_mpi_io {
            // Linux's NFS client widens any other write to whole pages, which would overwrite a neighbour's rows.
            plain = open_plain(comm, path, libc::O_DSYNC)?;
        }
        let file = match uses_mpi_io {
            true => open_with_mpi_io(comm, path)?,
            false => comm.agree(unlocked().open(path).map_err(|error| cannot_write(path, cause(&error))))?,
        };
        Ok(Self { comm: comm.clone(), file, plain, uses_mpi_io, path: path.into() })
    }

    /// Collective. Writes the ranks' rows into the array `name`, one rank after another, from `first_row` on.
    pub fn write<T: Value>(&self, name: &str, first_row: u64, values: &[T]) -> Result<()> {
        let mut target = self.target::<T>(name, first_row, values.len(), LARGEST_WRITE)?;
        values.chunks(target.piece).for_each(|piece| target.write(piece));
        target.finish::<T>()
    }

    /// Collective. The same for `count` values that are made on the way, and never all held.
    pub fn write_each<T: Value>(
        &self,
        name: &str,
        first_row: u64,
        count: usize,
        values: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        let bytes = if self.comm.size() == 1 { PIECE_ALONE } else { PIECE };
        let mut target = self.target::<T>(name, first_row, count, bytes)?;
        let (mut piece, mut filled) = (vec![T::zeroed(); target.piece.min(count)], 0);
        values.into_iter().for_each(|value| {
            piece[filled] = value;
            filled += 1;
            if filled == piece.len() {
                target.write(&piece);
                filled = 0;
            }
        });
        if filled > 0 {
            target.write(&piece[..filled]);
        }
        target.finish::<T>()
    }

    /// Collective. Finds this rank's place for `count` values, and reserves the disk space of all ranks.
    fn target<'a, T: Value>(
        &'a self,
        name: &'a str,
        first_row: u64,
        count: usize,
        piece_bytes: u64,
    ) -> Result<Target<'a>> {
        let comm = &self.comm;
        let array = comm.agree(self.file.dataset(name).map_err(|error| self.failure(name, &error)))?;
        assert!(
            array.dtype().is_ok_and(|kind| kind.is::<T>()),
            "{name} is written in the type that it was laid out with"
        );
        let shape: Vec<u64> = array.shape().iter().map(|&length| length as u64).collect();
        let width = shape.iter().skip(1).product::<u64>().max(1);
        let (rows, row_bytes) = (count as u64 / width, width * size_of::<T>() as u64);
        let (start, end) = (first_row + comm.sum_before(rows), first_row + comm.sum(rows));
        let fits = (count as u64).is_multiple_of(width) && shape.first().is_some_and(|&length| end <= length);
        // On a full disk a collective write reports success and loses the data.
        comm.agree(match array.offset() {
            _ if !fits => {
                Err(cannot_write(&self.path, format!("{end} rows do not fit \"{name}\", of shape {shape:?}")))
            }
            Some(offset) if comm.is_root() && end > first_row => {
                reserve(&self.plain, offset + first_row * row_bytes..offset + end * row_bytes)
                    .map_err(|error| cannot_write(&self.path, error))
            }
            _ => Ok(()),
        })?;
        let step = (piece_bytes / row_bytes).max(1);
        let (piece, rounds) = ((step * width) as usize, comm.max(rows.div_ceil(step)));
        Ok(Target { writer: self, name, array, shape, rows: start..start + rows, piece, rounds, outcome: Ok(()) })
    }

    fn failure(&self, name: &str, error: &hdf5_metno::Error) -> Error {
        cannot_write(&self.path, format!("\"{name}\": {}", cause(error)))
    }

    /// Collective. After it, any process sees what was written.
    pub fn close(self) -> Result<()> {
        let closed = self.file.close().map_err(|error| cannot_write(&self.path, cause(&error)));
        self.comm.agree(closed.and(close(self.plain).map_err(|error| cannot_write(&self.path, error))))
    }
}

/// An array while it is written, in as many rounds on every rank.
struct Target<'a> {
    writer: &'a Writer,
    name: &'a str,
    array: Dataset,
    shape: Vec<u64>,
    /// This rank's rows that are still to write.
    rows: Range<u64>,
    /// The most values of a round.
    piece: usize,
    /// Still to come.
    rounds: u64,
    outcome: Result<()>,
}

impl Target<'_> {
    /// Collective. One round. A rank that has failed goes on, since the others wait for it.
    fn write<T: Value>(&mut self, values: &[T]) {
        let end = self.rows.start + values.len() as u64 / self.shape[1..].iter().product::<u64>().max(1);
        assert!(end <= self.rows.end, "{} has no more values than were announced", self.name);
        let written = match self.writer.uses_mpi_io {
            true => self.transfer(self.rows.start..end, values).map_err(|error| self.writer.failure(self.name, &error)),
            false => self.write_directly(values),
        };
        if self.outcome.is_ok() {
            self.outcome = written;
        }
        (self.rows.start, self.rounds) = (end, self.rounds - 1);
    }

    /// Collective.
    fn finish<T: Value>(mut self) -> Result<()> {
        assert!(self.rows.is_empty(), "{} has as many values as were announced", self.name);
        while self.rounds > 0 {
            self.write::<T>(&[]);
        }
        self.writer.comm.agree(self.outcome)
    }

    /// Puts `values` at this rank's next row.
    fn write_directly<T: Value>(&self, values: &[T]) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        let first_byte = self.array.offset().expect("an array that was laid out has its place in the file");
        let row_bytes = self.shape[1..].iter().product::<u64>() * size_of::<T>() as u64;
        let written =
            self.writer.plain.write_all_at(bytemuck::cast_slice(values), first_byte + self.rows.start * row_bytes);
        written.map_err(|error| cannot_write(&self.writer.path, error))
    }

    /// Collective. A rank with no rows selects none, and still calls.
    fn transfer<T: Value>(&self, rows: Range<u64>, values: &[T]) -> hdf5_metno::Result<()> {
        let (array, shape) = (&self.array, &self.shape);
        let mut mine = extents(shape);
        mine[0] = (rows.end - rows.start) as usize;
        assert_eq!(mine.iter().product::<usize>(), values.len());
        let (kind, memory) = (Datatype::from_type::<T>()?, Dataspace::try_new(mine)?);
        let selection =
            if rows.is_empty() { Selection::from(Vec::<usize>::new()) } else { block(shape, &[], rows).into() };
        let chosen = array.space()?.select(selection)?;
        // SAFETY: the list is new, so ours to own. The memory space has as many entries as `values`, of their type.
        sync(|| unsafe {
            let list: PropertyList = from_id(h5check(H5Pcreate(*hdf5_metno::globals::H5P_DATASET_XFER))?)?;
            h5check(H5Pset_dxpl_mpio(list.id(), H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE))?;
            h5check(H5Dwrite(array.id(), kind.id(), memory.id(), chosen.id(), list.id(), values.as_ptr().cast()))
                .map(drop)
        })
    }
}
