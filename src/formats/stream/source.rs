//! A file that can be read from any offset, any number of times, with gzip and XZ undone and its text as UTF-8.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::scanner::Scanner;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::text::{self, decoder, encoding_of};

/// The bytes that tell a file's format and encoding.
const HEAD: u64 = text::HEAD as u64;
/// The XZ decoder may use this much memory; `xz -9` needs 65 MiB.
const XZ_MEMORY_KIB: u32 = 256 << 10;
/// No compressor that we read shrinks data by more than this.
pub const LARGEST_RATIO: u64 = 8192;

#[derive(Clone, Copy, PartialEq)]
enum Packing {
    Plain,
    Gzip,
    Xz,
}

#[derive(Clone)]
enum Place {
    File(PathBuf),
    Memory(std::rc::Rc<[u8]>),
}

/// What a file holds, going by its first bytes.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Content {
    Gmsh,
    Vtu,
    Hdf5,
    Npy,
    Text,
}

#[derive(Clone)]
pub struct Source {
    place: Place,
    length: u64,
    packing: Packing,
    encoding: &'static Encoding,
}

pub fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::input("there is no such file"),
        io::ErrorKind::UnexpectedEof => Error::input("the file is cut short; copy or save it again"),
        _ => Error::input(format!("cannot be read: {error}")),
    }
}

/// Opens a message with the file's path, once. HDF5's messages have it already.
pub fn in_file(error: Error, path: &Path) -> Error {
    match error.kind() {
        ErrorKind::Input => Error::input(error.to_string().replace(&format!("{}: ", path.display()), "")),
        _ => error,
    }
    .within(path.display())
}

pub fn unxz(packed: impl Read + 'static) -> Box<dyn Read> {
    Box::new(lzma_rust2::XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB))
}

impl Source {
    pub fn file(path: &Path) -> Result<Self> {
        let metadata = std::fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            return Err(Error::input("this is a folder, a pipe or a device; name a regular file"));
        }
        Self::new(Place::File(path.into()), metadata.len())
    }

    pub fn memory(bytes: &[u8]) -> Result<Self> {
        Self::new(Place::Memory(bytes.into()), bytes.len() as u64)
    }

    fn new(place: Place, length: u64) -> Result<Self> {
        let mut source = Self { place, length, packing: Packing::Plain, encoding: UTF_8 };
        source.packing = match source.head(6)?[..] {
            [0x1f, 0x8b, ..] => Packing::Gzip,
            [0xfd, b'7', b'z', b'X', b'Z', 0] => Packing::Xz,
            _ => Packing::Plain,
        };
        // Mesh and array files may mix text with binary numbers, which are no Latin-1.
        let encoding = encoding_of(&source.head(HEAD)?);
        if encoding != WINDOWS_1252 || source.content() == Ok(Content::Text) {
            source.encoding = encoding;
        }
        Ok(source)
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.place {
            Place::File(path) => Some(path),
            Place::Memory(_) => None,
        }
    }

    /// The file that this one names by a relative path.
    pub fn beside(&self, name: &str) -> Result<Self> {
        let own = self.path().ok_or_else(|| unreadable(io::ErrorKind::NotFound.into()))?;
        Self::file(&own.with_file_name("").join(name))
    }

    /// The file's name in lower case, without any `.gz` or `.xz`.
    pub fn name(&self) -> String {
        let name = self.path().and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_lowercase();
        name.trim_end_matches(".gz").trim_end_matches(".xz").into()
    }

    pub fn extension(&self) -> String {
        self.name().rsplit_once('.').map_or("", |(_, extension)| extension).into()
    }

    /// A bound on the number of bytes that a reader yields.
    pub fn capacity(&self) -> u64 {
        self.length.saturating_mul(if self.packing == Packing::Plain { 1 } else { LARGEST_RATIO })
    }

    fn reader(&self, offset: u64) -> io::Result<Box<dyn Read>> {
        let seek = if self.packing == Packing::Plain && self.encoding == UTF_8 { offset.min(self.length) } else { 0 };
        let mut reader: Box<dyn Read> = match &self.place {
            Place::File(path) => {
                let mut file = File::open(path)?;
                file.seek(SeekFrom::Start(seek))?;
                Box::new(file)
            }
            Place::Memory(bytes) => {
                let mut cursor = io::Cursor::new(bytes.clone());
                cursor.set_position(seek);
                Box::new(cursor)
            }
        };
        reader = match self.packing {
            Packing::Plain => reader,
            Packing::Gzip => Box::new(flate2::read::MultiGzDecoder::new(reader)),
            Packing::Xz => unxz(BufReader::new(reader)),
        };
        if self.encoding != UTF_8 {
            reader = Box::new(decoder(reader, self.encoding));
        }
        io::copy(&mut reader.by_ref().take(offset - seek), &mut io::sink())?;
        Ok(reader)
    }

    fn head(&self, count: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.reader(0).and_then(|reader| reader.take(count).read_to_end(&mut head)).map_err(unreadable)?;
        Ok(head)
    }

    /// All of it, for the reader of tables.
    pub fn text(&self) -> Result<Box<dyn Read>> {
        self.reader(0).map_err(unreadable)
    }

    /// Scans from the start, past any byte-order mark.
    pub fn scan(&self) -> Result<Scanner> {
        let mut scanner = self.scan_from(0, 1)?;
        while scanner.window(3)?.starts_with(b"\xef\xbb\xbf") {
            scanner.advance(3);
        }
        Ok(scanner)
    }

    /// Scans from byte `offset`, which lies on `line`.
    pub fn scan_from(&self, offset: u64, line: u64) -> Result<Scanner> {
        Ok(Scanner::new(self.reader(offset).map_err(unreadable)?, offset, line))
    }

    /// Tells the format, and refuses by name those that we know and do not read.
    pub fn content(&self) -> Result<Content> {
        let head = self.head(HEAD)?;
        let refuse = |what: &str| Err(Error::input(what));
        // An HDF5 file may open with a user block, as MATLAB's do.
        if [0, 512, 1024, 2048].iter().any(|&at| head.get(at..at + 8) == Some(b"\x89HDF\r\n\x1a\n")) {
            return match self.packing {
                Packing::Plain => Ok(Content::Hdf5),
                _ => refuse("this is a compressed HDF5 file; unpack it with gunzip or unxz"),
            };
        }
        match head[..] {
            [] => return refuse("the file is empty"),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => return Ok(Content::Npy),
            [b'P', b'K', 3, 4, ..] => {
                return refuse("this is a zip archive (.zip, .npz, .xlsx); unzip it, or save it as .npy or CSV");
            }
            [b'C', b'D', b'F', 1 | 2 | 5, ..] => {
                return refuse("netCDF-3 files are not read; convert it, with `nccopy -k nc4 old.nc new.nc`");
            }
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => {
                return refuse("GeoTIFF files are not read; convert it, with `gdal_translate -of AAIGrid a.tif a.asc`");
            }
            [b'B', b'Z', b'h', b'1'..=b'9', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                return refuse("bzip2 and zstd files are not read; unpack it, or compress it with gzip or xz");
            }
            [0, 0, 0, 16, b'A'..=b'Z', ..] => {
                return refuse(
                    "a binary Eclipse file is read only as the mesh, or by IMPORT in a deck that is the mesh; \
                     export this array as GRDECL keywords",
                );
            }
            _ => {}
        }
        let text = String::from_utf8_lossy(&head).to_lowercase();
        for line in text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{feff}').trim()) {
            if ["$meshformat", "$nod", "$comments"].iter().any(|start| line.starts_with(start)) {
                return Ok(Content::Gmsh);
            } else if line.starts_with('<') && text.contains("<vtkfile") {
                return Ok(Content::Vtu);
            } else if line.starts_with("# vtk datafile") {
                return refuse("legacy VTK files are not read; save it as .vtu, with ParaView or `meshio convert`");
            } else if line.starts_with("version https://git-lfs") {
                return refuse("this is a Git LFS pointer; fetch the data with `git lfs pull`");
            }
        }
        if head.contains(&0) {
            return refuse("this is a binary file of no format that is read; see docs/input-files.md");
        }
        Ok(Content::Text)
    }
}
