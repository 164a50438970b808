//! Reading parts of arrays. Each rank opens the file for itself, and needs no running MPI.

use std::ops::Range;
use std::path::{Path, PathBuf};

use hdf5_metno::types::{FixedAscii, TypeDescriptor};
use hdf5_metno::{Dataset, Dataspace, Datatype, File, h5check, sync::sync};
use hdf5_metno_sys::h5d::H5Dread;
use hdf5_metno_sys::h5p::{H5P_DEFAULT, H5Pget_virtual_count, H5Pget_virtual_filename};

use super::{Value, block, cause, unlocked};
use crate::error::{Error, Result};
use crate::formats::stream::source::Source;
use crate::parallel::with_fallible_allocation;

/// How many numbers are read at a time.
pub const CHUNK: u64 = 1 << 19;

pub fn open(source: &Source) -> Result<Reader> {
    Reader::open(source.path().ok_or_else(|| Error::input("HDF5 is read from files only"))?)
}

/// An HDF5 file, open for reading. Its errors are input errors that start with its path.
pub struct Reader {
    file: File,
    path: PathBuf,
}

/// A dataset of numbers. They convert to the type that is asked for.
pub struct Array {
    dataset: Dataset,
    shape: Vec<u64>,
    integer: bool,
    /// The file and the name, for messages.
    place: String,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |why: String| Error::input(why).within(path.display());
        std::fs::File::open(path).map_err(|error| refuse(format!("cannot read it: {error}")))?;
        let file = unlocked().open(path);
        let file = file.map_err(|error| refuse(format!("not an HDF5 file, or a damaged one ({})", cause(&error))))?;
        Ok(Self { file, path: path.into() })
    }

    /// Whether there is a group or an array at `name`.
    pub fn has(&self, name: &str) -> bool {
        self.file.link_exists(name)
    }

    /// The names within `group`, sorted; none if there is no such group.
    pub fn members(&self, group: &str) -> Vec<String> {
        self.file.group(group).and_then(|group| group.member_names()).unwrap_or_default()
    }

    /// The full names of the arrays. Groups may form cycles, so only the first thousand objects are visited.
    pub fn array_names(&self) -> Vec<String> {
        let mut names = self.members("/");
        let mut next = 0;
        while next < names.len() && names.len() < 1000 {
            let parent = names[next].clone();
            names.extend(self.members(&parent).iter().map(|name| format!("{parent}/{name}")));
            next += 1;
        }
        names.retain(|name| self.file.dataset(name).is_ok());
        names
    }

    /// A short text attribute, of fixed length, of the group or array `owner`.
    pub fn text_attribute(&self, owner: &str, name: &str) -> Option<String> {
        let text = self.attribute(owner, name)?.read_scalar::<FixedAscii<64>>().ok()?;
        Some(String::from_utf8_lossy(text.as_bytes()).into_owned())
    }

    /// An attribute of one integer.
    pub fn integer_attribute(&self, owner: &str, name: &str) -> Option<i64> {
        self.attribute(owner, name).filter(|attribute| attribute.size() == 1)?.read_raw().ok()?.pop()
    }

    pub fn has_attribute(&self, owner: &str, name: &str) -> bool {
        self.attribute(owner, name).is_some()
    }

    pub(super) fn attribute(&self, owner: &str, name: &str) -> Option<hdf5_metno::Attribute> {
        let of_group = self.file.group(owner).and_then(|group| group.attr(name));
        of_group.or_else(|_| self.file.dataset(owner)?.attr(name)).ok()
    }

    /// The array `name`. If there is none, the error lists those that exist.
    pub fn array(&self, name: &str) -> Result<Array> {
        let refuse = |why: String| Error::input(why).within(self.path.display());
        let dataset = self.file.dataset(name).map_err(|error| {
            if self.has(name) && self.file.group(name).is_err() {
                return refuse(format!(
                    "cannot open the array \"{name}\" ({}). If it lies in another file, such as those of a run's \
                     data folder, keep them together",
                    cause(&error)
                ));
            }
            let names = self.array_names();
            let listed = if names.is_empty() { "none".into() } else { names[..names.len().min(30)].join(", ") };
            refuse(format!("no array is named \"{name}\". Its arrays: {listed}"))
        })?;
        let integer = match dataset.dtype().and_then(|kind| kind.to_descriptor()) {
            Ok(TypeDescriptor::Float(_)) => false,
            Ok(TypeDescriptor::Integer(_) | TypeDescriptor::Unsigned(_) | TypeDescriptor::Boolean) => true,
            _ => return Err(refuse(format!("the array \"{name}\" does not hold plain numbers"))),
        };
        // HDF5 would read the missing part of a virtual dataset as zeros.
        let holder = PathBuf::from(dataset.filename());
        for source in virtual_sources(&dataset).into_iter().filter(|source| source != "." && !source.contains('%')) {
            if unlocked().open(holder.with_file_name("").join(&source)).is_err() {
                return Err(refuse(format!("the array \"{name}\" lies in {source}, which is missing or damaged")));
            }
        }
        let mut shape: Vec<u64> = dataset.shape().iter().map(|&length| length as u64).collect();
        if shape.is_empty() {
            shape.push(dataset.is_scalar().into());
        }
        if shape.iter().try_fold(8_u64, |bytes, &length| bytes.checked_mul(length.max(1))).is_none() {
            return Err(refuse(format!("the array \"{name}\" declares an impossible shape, {shape:?}")));
        }
        Ok(Array { dataset, shape, integer, place: format!("{}: \"{name}\"", self.path.display()) })
    }
}

/// The files that a virtual dataset draws on; none for any other dataset.
fn virtual_sources(dataset: &Dataset) -> Vec<String> {
    let Ok(properties) = dataset.dcpl() else { return Vec::new() };
    sync(|| {
        let mut count = 0;
        // SAFETY: the list is live. For a dataset that is not virtual the call fails, and leaves the count at 0.
        unsafe { H5Pget_virtual_count(properties.id(), &mut count) };
        let name = |index| {
            let mut bytes = [0_u8; 4096];
            // SAFETY: HDF5 writes no more than the buffer's length.
            let length = unsafe { H5Pget_virtual_filename(properties.id(), index, bytes.as_mut_ptr().cast(), 4096) };
            String::from_utf8_lossy(&bytes[..length.clamp(0, 4095) as usize]).into_owned()
        };
        (0..count).map(name).collect()
    })
}

impl Array {
    /// The lengths along the axes, slowest first. There is at least one.
    pub fn shape(&self) -> &[u64] {
        &self.shape
    }

    /// How many numbers it holds.
    pub fn count(&self) -> u64 {
        self.shape.iter().product()
    }

    /// How many numbers a row holds.
    pub fn width(&self) -> u64 {
        self.shape[1..].iter().product()
    }

    pub fn is_integer(&self) -> bool {
        self.integer
    }

    /// A run along the first axis.
    pub fn rows<T: Value>(&self, rows: Range<u64>) -> Result<Vec<T>> {
        self.values(rows.start.saturating_mul(self.width())..rows.end.saturating_mul(self.width()))
    }

    /// The numbers at any `places`, in the order given. Each block that holds some of them is read once.
    pub fn pick<T: Value>(&self, places: &[u64]) -> Result<Vec<T>> {
        const BLOCK: u64 = 1 << 19;
        let mut order: Vec<usize> = (0..places.len()).collect();
        order.sort_by_key(|&at| places[at] / BLOCK);
        let mut values = vec![T::zeroed(); places.len()];
        for wanted in order.chunk_by(|&a, &b| places[a] / BLOCK == places[b] / BLOCK) {
            let (low, high) =
                wanted.iter().fold((u64::MAX, 0), |(low, high), &at| (low.min(places[at]), high.max(places[at])));
            let block = self.values::<T>(low..high.saturating_add(1))?;
            wanted.iter().for_each(|&at| values[at] = block[(places[at] - low) as usize]);
        }
        Ok(values)
    }

    /// A run of the numbers, counted with the last axis fastest.
    pub fn values<T: Value>(&self, run: Range<u64>) -> Result<Vec<T>> {
        let refuse = |why: String| Error::input(why).within(&self.place);
        if run.start > run.end || run.end > self.count() {
            return Err(refuse(format!("it holds {} numbers, and {} are needed", self.count(), run.end)));
        }
        let mut values = with_fallible_allocation(|| bytemuck::try_zeroed_vec((run.end - run.start) as usize))
            .map_err(|()| refuse(format!("there is no memory for {} numbers", run.end - run.start)))?;
        // A run is a few blocks: each as many whole entries along the slowest possible axis as fit.
        let strides: Vec<u64> = (1..=self.shape.len()).map(|axis| self.shape[axis..].iter().product()).collect();
        let mut at = run.start;
        while at < run.end {
            let index: Vec<u64> =
                strides.iter().zip(&self.shape).map(|(stride, length)| at / stride % length).collect();
            let fits = |&stride: &u64| at.is_multiple_of(stride) && stride <= run.end - at;
            let axis = strides.iter().position(fits).expect("the last stride is 1");
            let entries = ((run.end - at) / strides[axis]).min(self.shape[axis] - index[axis]);
            let into = &mut values[(at - run.start) as usize..][..(entries * strides[axis]) as usize];
            self.read(&index[..axis], index[axis]..index[axis] + entries, into)
                .map_err(|error| refuse(format!("cannot read it ({})", cause(&error))))?;
            at += entries * strides[axis];
        }
        Ok(values)
    }

    fn read<T: Value>(&self, fixed: &[u64], run: Range<u64>, into: &mut [T]) -> hdf5_metno::Result<()> {
        // With the same shape in memory as in the file, HDF5 copies whole runs.
        let mut shape = super::extents(&self.shape);
        shape[..fixed.len()].fill(1);
        shape[fixed.len()] = (run.end - run.start) as usize;
        assert_eq!(shape.iter().product::<usize>(), into.len());
        let (kind, memory, whole) = (Datatype::from_type::<T>()?, Dataspace::try_new(shape)?, self.dataset.space()?);
        let chosen = if whole.is_scalar() { whole } else { whole.select(block(&self.shape, fixed, run))? };
        let (dataset, buffer) = (self.dataset.id(), into.as_mut_ptr().cast());
        // SAFETY: the memory space has as many entries as the buffer, of its type, and any bits are a valid `T`.
        sync(|| h5check(unsafe { H5Dread(dataset, kind.id(), memory.id(), chosen.id(), H5P_DEFAULT, buffer) }))?;
        Ok(())
    }
}
