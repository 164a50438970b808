//! HDF5 files: reading on any rank, laying a file out on one, and filling it from all.
//!
//! HDF5 has no journal, and does not recover from a full disk. So a file's structure is made once, by [`lay_out`] or
//! [`image`], and a [`Writer`] only fills contiguous arrays whose space it has reserved. HDF5 locks no file, so a
//! viewer that holds one open cannot fail a run. The library's own error printing is off.

mod attributes;
mod disk;
mod layout;
mod reader;
mod writer;

use std::ops::Range;

use bytemuck::Pod;
use hdf5_metno::plist::FileAccessBuilder;
use hdf5_metno::{FileBuilder, H5Type, Hyperslab, SliceOrIndex};

pub use disk::{cannot_write, reserve};
pub use layout::{Layout, Part, image, lay_out};
pub use reader::{Array, CHUNK, Reader, open};
pub use writer::Writer;

/// A number that an array can hold.
pub trait Value: H5Type + Pod {}

impl<T: H5Type + Pod> Value for T {}

/// Starts the library. Call it before MPI starts: an HDF5 that finds MPI running arranges to end with it.
pub fn start() {
    hdf5_metno::sync::sync(|| ());
}

/// The version of the HDF5 library in use, as `HDF5 1.10.8`.
pub fn library_version() -> String {
    let (major, minor, release) = hdf5_metno::library_version();
    format!("HDF5 {major}.{minor}.{release}")
}

/// Stands in for the method of the same name, which HDF5 before 1.10.7 lacks.
#[allow(dead_code)]
trait AlwaysLocks {
    fn file_locking(&mut self, _: bool) -> &mut Self {
        self
    }
}

impl AlwaysLocks for FileAccessBuilder {}

fn unlocked() -> FileBuilder {
    let mut options = FileBuilder::new();
    options.fapl().file_locking(false);
    options
}

/// The innermost cause of a failure: the system's own words where it gave some.
fn cause(error: &hdf5_metno::Error) -> String {
    let innermost = error.stack().and_then(|stack| stack.last().map(|frame| frame.desc().to_owned()));
    let text = innermost.unwrap_or_else(|| error.to_string());
    let system = text.split_once("error message = '").and_then(|(_, rest)| rest.split_once('\''));
    system.map_or(text.as_str(), |(message, _)| message).to_owned()
}

fn extents(shape: &[u64]) -> Vec<usize> {
    shape.iter().map(|&length| length as usize).collect()
}

/// The entries at `fixed` along the first axes, in `run` along the next, and anywhere along the others.
fn block(shape: &[u64], fixed: &[u64], run: Range<u64>) -> Hyperslab {
    let ranges = fixed.iter().map(|&index| index..index + 1).chain([run]);
    let ranges = ranges.chain(shape[fixed.len() + 1..].iter().map(|&length| 0..length));
    ranges.map(|range| SliceOrIndex::from(range.start as usize..range.end as usize)).collect::<Vec<_>>().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn any_run_of_a_three_dimensional_array_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rock.h5");
        let values: Vec<i32> = (0..24).collect();
        std::fs::write(&path, image(|file| file.values("rock/k", &[2, 3, 4], &values)).unwrap()).unwrap();
        let file = Reader::open(&path).unwrap();
        assert_eq!(file.array_names(), ["rock/k"]);
        let array = file.array("rock/k").unwrap();
        for start in 0..=24 {
            for end in start..=24 {
                assert_eq!(
                    array.values::<f64>(start..end).unwrap(),
                    (start..end).map(|i| i as f64).collect::<Vec<_>>()
                );
            }
        }
        assert_eq!(array.rows::<i32>(1..2).unwrap(), values[12..]);
        assert!(array.rows::<i32>(1..3).is_err());
        assert!(file.array("k").err().unwrap().to_string().contains("rock/k"));
    }

    #[test]
    fn a_view_whose_source_is_gone_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index.h5");
        let part = Part { file: "gone.h5".into(), array: "p", shape: vec![4], rows: 0..4 };
        std::fs::write(&path, image(|file| file.view::<f64>("p", &[4], &[part])).unwrap()).unwrap();
        assert!(Reader::open(&path).unwrap().array("p").err().unwrap().to_string().contains("gone.h5"));
    }

    #[test]
    fn ranks_stream_unlike_numbers_of_pieces() {
        on_ranks(&[1, 3], |comm| {
            let folder = tempfile::tempdir().unwrap();
            let path = std::path::PathBuf::from(comm.broadcast_text(0, folder.path().to_str().unwrap())).join("a.h5");
            let count = [3 * 400_000, 0, 3 * 5][comm.rank()];
            let (first, total) = (comm.sum_before(count), comm.sum(count));
            comm.on_root(|| lay_out(&path, 1, 8 * total, |file| file.array::<u64>("a", &[total / 3, 3]))).unwrap();
            let writer = Writer::open(comm, &path).unwrap();
            writer.write_each("a", 0, count as usize, first..first + count).unwrap();
            writer.close().unwrap();
            let values = Reader::open(&path).unwrap().array("a").unwrap().values::<u64>(0..total).unwrap();
            assert!(values.into_iter().eq(0..total));
            comm.barrier();
        });
    }

    #[test]
    fn ranks_write_one_after_another_past_row_two_billion() {
        on_ranks(&[1, 3], |comm| {
            let folder = tempfile::tempdir().unwrap();
            let path =
                std::path::PathBuf::from(comm.broadcast_text(0, folder.path().to_str().unwrap())).join("12:30.h5");
            let first = (1 << 32) + 3;
            comm.on_root(|| lay_out(&path, 1, 2 * (first + 9), |file| file.array::<u8>("a", &[first + 9, 2]))).unwrap();
            // The middle rank of three has no rows.
            let mine: &[u8] = [&[1, 2, 3, 4][..], &[], &[5, 6]][comm.rank()];
            let writer = Writer::open(comm, &path).unwrap();
            writer.write("a", first, mine).unwrap();
            assert!(writer.write("a", first + 8, mine).is_err());
            writer.close().unwrap();
            let expected = comm.all_concatenate(mine);
            let rows = first..first + expected.len() as u64 / 2;
            assert_eq!(Reader::open(&path).unwrap().array("a").unwrap().rows::<u8>(rows).unwrap(), expected);
            comm.barrier();
        });
    }
}
