//! Cuts and corrupts the files that seed the fuzzer. Each has six cells, and any array `k` is 0.5, 1, … 3.

use super::*;
use crate::error::Error;
use crate::formats::{Raster, hdf5};
use crate::parallel::testing::on_ranks;

const K: [f64; 6] = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0];

fn seeds(format: &str) -> Vec<(String, Vec<u8>)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(format);
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut seeds: Vec<_> = paths.map(|path| (path.display().to_string(), std::fs::read(path).unwrap())).collect();
    seeds.sort();
    assert!(!seeds.is_empty());
    seeds
}

fn corrupted(original: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    const WORDS: [&[u8]; 12] = [
        b"0",
        b"-1",
        b" ",
        b"\n",
        b"999999999",
        b"18446744073709551615",
        b"9999999999*",
        b"nan",
        b"/",
        b"<",
        b"$",
        b"\xff\xff\xff\x7f",
    ];
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..=3) {
        let at = random.usize(..=bytes.len());
        let end = bytes.len().min(at + random.usize(..12));
        let word = WORDS[random.usize(..WORDS.len())];
        let (replaced, new) = match random.u8(..5) {
            0 => (at..end.min(at + 1), vec![random.u8(..)]),
            1 => (at..end, Vec::new()),
            2 => (at..at, bytes[at..end].to_vec()),
            3 => (at..bytes.len().min(at + word.len()), word.to_vec()),
            _ => (at..at, word.to_vec()),
        };
        bytes.splice(replaced, new);
    }
    bytes
}

/// The most address space that the process has had, in bytes.
fn peak_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmPeak:")).unwrap();
    1024 * line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
}

/// A cut file is refused, or has lost nothing that is read. A corrupt one causes no panic and no large allocation.
fn damage<T: PartialEq + std::fmt::Debug>(comm: &Comm, name: &str, bytes: &[u8], read: impl Fn(&[u8]) -> Result<T>) {
    let (whole, before, mut random) = (read(bytes).unwrap(), peak_memory(), fastrand::Rng::with_seed(4));
    let trials = if comm.size() == 1 { 600 } else { 10 };
    for trial in 0..trials {
        // Half of the cuts are near the end, where they are the hardest to see.
        let length = if trial % 2 == 0 { random.usize(..bytes.len()) } else { bytes.len().saturating_sub(trial / 2) };
        match read(&bytes[..length]) {
            Ok(read) => assert_eq!(read, whole, "{name}, cut to {length} bytes"),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Input),
        }
        assert!(read(&corrupted(bytes, &mut random)).err().is_none_or(|error| error.kind() == ErrorKind::Input));
    }
    assert!(peak_memory() - before < 600 << 20, "{name}");
}

#[test]
fn damaged_meshes() {
    on_ranks(&[1, 2], |comm| {
        let files = Files::new(comm);
        for (name, bytes) in seeds("gmsh").into_iter().chain(seeds("vtu")) {
            assert_eq!(files.mesh(&bytes).unwrap().corners.len(), 24, "{name}");
            damage(comm, &name, &bytes, |bytes| files.mesh(bytes));
        }
    });
}

#[test]
fn damaged_arrays() {
    on_ranks(&[1, 2], |comm| {
        let files = Files::new(comm);
        let of_gmsh = seeds("gmsh").into_iter().filter(|(name, _)| name.ends_with("array.msh"));
        for (name, bytes) in ["vtu", "npy", "eclipse", "text"].into_iter().flat_map(seeds).chain(of_gmsh) {
            let request = if name.ends_with(".txt") || name.ends_with(".npy") { six_cells() } else { named("k") };
            assert_eq!(files.array(&bytes, request).unwrap(), K, "{name}");
            damage(comm, &name, &bytes, |damaged| {
                let values = files.array(damaged, request)?;
                // A deck that is cut before its last keyword is a whole, shorter deck.
                let is_shorter_deck =
                    name.ends_with("edits.inc") && memchr::memmem::find(damaged, b"MULTIPLY").is_none();
                Ok(if is_shorter_deck { K.to_vec() } else { values })
            });
        }
    });
}

#[test]
fn a_damaged_raster() {
    const GRID: &[u8] = b"ncols 3\nnrows 2\nxllcorner 0\nyllcenter 5\ncellsize 10\nNODATA_value -1\n2 2.5 3\n0.5 1 1\n";
    on_ranks(&[1], |comm| {
        let files = Files::new(comm);
        let read = |bytes: &[u8]| {
            let request = ArrayRequest { path: &files.write("k.asc", bytes), ..six_cells() };
            let raster = Raster::open(comm, &request)?.ok_or_else(|| Error::input("it is no raster"))?;
            let place = |point: [f64; 2]| raster.axes.iter().map(|axis| axis.place(point[axis.direction])).sum();
            let places: Vec<u64> = [[5.0, 5.0], [30.0, 20.0]].into_iter().filter_map(place).collect();
            raster.values(comm, &request, places.into_iter())
        };
        assert_eq!(read(GRID).unwrap(), [0.5, 3.0]);
        damage(comm, "a raster", GRID, read);
    });
}

#[test]
fn a_cut_hdf5_file_is_refused() {
    on_ranks(&[1], |comm| {
        let (files, bytes) = (Files::new(comm), hdf5::image(|file| file.values("rock/k", &[2, 3], &K)).unwrap());
        assert_eq!(files.array(&bytes, named("k")).unwrap(), K);
        for length in (0..bytes.len()).step_by(37) {
            assert!(files.array(&bytes[..length], named("k")).ok().is_none_or(|values| values == K));
        }
    });
}
