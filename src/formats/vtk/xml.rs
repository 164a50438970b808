//! The structure of a `.vtu` file: which arrays it has, and where their data lie.

use std::cell::Cell;
use std::rc::Rc;

use super::encoded::{Ascii, Binary, Compressor, Storage};
use super::tags::{Tag, cut, next_tag, skip_comment};
use super::values::{Chunks, DataArray, FaceArrays, Piece, Window};
use crate::error::{Error, Result};
use crate::formats::mesh::sink::MOST_ITEMS;
use crate::formats::stream::binary::{Class, Scalar};
use crate::formats::stream::scanner::{Scanner, shown};
use crate::formats::stream::source::{LARGEST_RATIO, Source};

/// Of a file, over all its pieces.
const MOST_ARRAYS: usize = 1_000_000;
const MOST_COMPONENTS: u64 = 10_000;

/// Where data begins, as an offset and a line.
type Start = (u64, u64);

/// The pieces that have cells, of a `.vtu` file or of all that a `.pvtu` file lists.
pub fn xml_pieces(source: &Source) -> Result<Vec<Piece>> {
    let (mut scanner, head) = head(source)?;
    if head.word("type") != "punstructuredgrid" {
        return Structure::new(source, &head, String::new())?.pieces(&mut scanner);
    }
    let mut pieces = Vec::new();
    loop {
        let tag = next_tag(&mut scanner)?;
        if tag.name == "vtkfile" {
            return Ok(pieces);
        } else if let Some(name) = tag.text("Source").filter(|_| tag.name == "piece") {
            let read = || {
                let part = source.beside(&name.replace('\\', "/"))?;
                let (mut scanner, head) = self::head(&part)?;
                Structure::new(&part, &head, format!("{name}: "))?.pieces(&mut scanner)
            };
            pieces.extend(read().map_err(|error| error.within(name))?);
        }
    }
}

fn head(source: &Source) -> Result<(Scanner, Tag)> {
    let mut scanner = source.scan()?;
    loop {
        let tag = next_tag(&mut scanner)?;
        if tag.name == "vtkfile" {
            return Ok((scanner, tag));
        }
    }
}

fn scalar(name: &str, big_endian: bool) -> Option<Scalar> {
    let (class, bits) = name.split_at(name.find(|letter: char| letter.is_ascii_digit())?);
    let (class, bytes) = match (class, bits.parse::<usize>().ok()?) {
        ("int", bits @ (8 | 16 | 32 | 64)) => (Class::Signed, bits / 8),
        ("uint", bits @ (8 | 16 | 32 | 64)) => (Class::Unsigned, bits / 8),
        ("float", bits @ (32 | 64)) => (Class::Float, bits / 8),
        _ => return None,
    };
    Some(Scalar { class, bytes, big_endian })
}

struct Structure {
    source: Source,
    /// Names the file in messages, if it is not the one that the user named.
    prefix: String,
    storage: Storage,
    /// The offset of the appended data, and whether it is in base64. Known only at the file's end.
    appended: Rc<Cell<Option<(u64, bool)>>>,
}

impl Structure {
    fn new(source: &Source, head: &Tag, prefix: String) -> Result<Self> {
        let unknown = |key: &str, remedy: &str| {
            let value = shown(head.text(key).unwrap_or_default().as_bytes());
            head.error(format!("VTK files with {key}=\"{value}\" are not read; {remedy}"))
        };
        if head.word("type") != "unstructuredgrid" {
            return Err(unknown("type", "apply ParaView's Append Datasets or Merge Blocks, and save as .vtu"));
        }
        let compressor = match head.word("compressor").as_str() {
            "" | "none" => None,
            "vtkzlibdatacompressor" => Some(Compressor::Zlib),
            "vtklz4datacompressor" => Some(Compressor::Lz4),
            "vtklzmadatacompressor" => Some(Compressor::Xz),
            _ => return Err(unknown("compressor", "save it with zlib, LZ4, LZMA or no compression")),
        };
        let big_endian = match head.word("byte_order").as_str() {
            "" | "littleendian" => false,
            "bigendian" => true,
            _ => return Err(unknown("byte_order", "save it again")),
        };
        let header = scalar(&head.text("header_type").unwrap_or("UInt32").to_lowercase(), big_endian);
        let header = header.ok_or_else(|| unknown("header_type", "save it again"))?;
        Ok(Self { source: source.clone(), prefix, storage: Storage { header, compressor }, appended: Rc::default() })
    }

    fn pieces(&self, scanner: &mut Scanner) -> Result<Vec<Piece>> {
        let (mut pieces, mut piece, mut arrays, mut parent) = (Vec::new(), None, Vec::new(), String::new());
        let mut count = 0;
        loop {
            let tag = next_tag(scanner)?;
            match tag.name.as_str() {
                "dataarray" | "array" if tag.opens => {
                    let start = if tag.closes { None } else { data_start(scanner)? };
                    if piece.is_some() {
                        arrays.push((parent.clone(), self.array(&tag, &parent, start)?));
                    }
                    count += 1;
                    if count > MOST_ARRAYS {
                        return Err(tag.error(format!("the file has more arrays than the limit of {MOST_ARRAYS}")));
                    }
                }
                "piece" | "vtkfile" | "appendeddata" if piece.is_some() && (tag.opens || tag.name != "piece") => {
                    return Err(tag.error("a <Piece> is never closed".into()));
                }
                "piece" => {
                    let closes = tag.closes;
                    piece = piece.or(Some(tag));
                    if let Some(head) = piece.take_if(|_| closes) {
                        pieces.extend(self.piece(&head, std::mem::take(&mut arrays))?);
                    }
                }
                "points" | "cells" | "celldata" | "pointdata" | "fielddata" => {
                    parent = if tag.closes { String::new() } else { tag.name };
                }
                "appendeddata" if !tag.closes => {
                    scanner.skip_to(b'_')?;
                    self.appended.set(Some((scanner.offset() + 1, tag.word("encoding") != "raw")));
                    return if scanner.skip_past(b"</VTKFile")? { Ok(pieces) } else { Err(cut(scanner)) };
                }
                "vtkfile" => return Ok(pieces),
                _ => {}
            }
        }
    }

    fn piece(&self, head: &Tag, arrays: Vec<(String, DataArray)>) -> Result<Option<Piece>> {
        let ratio = if self.storage.compressor.is_some() { LARGEST_RATIO } else { 1 };
        let count = |key: &str| match head.count(key)? {
            count if count > self.source.capacity().saturating_mul(ratio) => {
                Err(head.error(format!("{key} is {count}, more than the file can hold")))
            }
            count if count > MOST_ITEMS => Err(head.error(format!("{key} is {count}; the limit is {MOST_ITEMS}"))),
            count => Ok(count),
        };
        let (point_count, cell_count) = (count("NumberOfPoints")?, count("NumberOfCells")?);
        let within = |parent: &'static str| arrays.iter().filter(move |(own, _)| own == parent).map(|(_, array)| array);
        if cell_count == 0 {
            // Some cells may follow all the same.
            let types = within("cells").find(|array| array.name.eq_ignore_ascii_case("types"));
            return match types.and_then(|types| types.values().ok()?.number().ok()) {
                Some(_) => Err(head.error("NumberOfCells is 0, but the piece has cells".into())),
                None => Ok(None),
            };
        }
        let lacks = |what: &str| head.error(format!("the piece has no array of {what}"));
        let of_cells = |name: &str| {
            within("cells").find(|array| array.name.eq_ignore_ascii_case(name)).cloned().ok_or_else(|| lacks(name))
        };
        let faces = match (of_cells("polyhedron_to_faces"), of_cells("faces")) {
            (Ok(list), _) => {
                let shared = Some([of_cells("face_offsets")?, of_cells("face_connectivity")?]);
                Some(FaceArrays { ends: of_cells("polyhedron_offsets")?, list, shared })
            }
            (_, Ok(list)) => of_cells("faceoffsets").ok().map(|ends| FaceArrays { ends, list, shared: None }),
            _ => None,
        };
        Ok(Some(Piece {
            point_count,
            cell_count,
            window: Window { points: 0..point_count, cells: 0..cell_count, first_offset: 0 },
            points: within("points").next().cloned().ok_or_else(|| lacks("points"))?,
            connectivity: of_cells("connectivity")?,
            offsets: of_cells("offsets")?,
            types: of_cells("types")?,
            faces,
            cell_data: within("celldata").cloned().collect(),
            point_data: within("pointdata").map(|array| array.name.clone()).collect(),
        }))
    }

    /// The faults of an array's data are found when it is opened, since most arrays never are.
    fn array(&self, tag: &Tag, parent: &str, start: Option<Start>) -> Result<DataArray> {
        let name = tag.text("Name").unwrap_or(parent).to_owned();
        let components = if tag.word("NumberOfComponents").is_empty() { 1 } else { tag.count("NumberOfComponents")? };
        let (kind, format, offset) = (tag.word("type"), tag.word("format"), tag.count("offset"));
        let scalar = scalar(&kind, self.storage.header.big_endian);
        let (source, storage, appended) = (self.source.clone(), self.storage, self.appended.clone());
        let open = move || -> Result<Box<dyn Chunks>> {
            let refuse = |why: String| Err(Error::input(why));
            let Some(scalar) = scalar else {
                return refuse(format!("its type, \"{}\", is no type of number", shown(kind.as_bytes())));
            };
            if !(1..=MOST_COMPONENTS).contains(&components) {
                return refuse(format!("it has {components} components; the limit is {MOST_COMPONENTS}"));
            }
            match (format.as_str(), start, appended.get()) {
                ("appended", _, Some((base, is_base64))) => {
                    let scanner = source.scan_from(base.saturating_add(offset.clone()?), 1)?;
                    Ok(Box::new(Binary::new(scanner, is_base64, storage, scalar)?))
                }
                ("appended", _, None) => refuse("its data is appended, but the file has no <AppendedData>".into()),
                (_, None, _) => refuse("it has no numbers".into()),
                ("binary", Some((at, line)), _) => {
                    Ok(Box::new(Binary::new(source.scan_from(at, line)?, true, storage, scalar)?))
                }
                ("ascii" | "", Some((at, line)), _) => Ok(Box::new(Ascii::new(source.scan_from(at, line)?))),
                _ => refuse("its format must be ascii, binary or appended".into()),
            }
        };
        let component_name = |at| tag.text(&format!("ComponentName{at}")).map(String::from);
        Ok(DataArray {
            place: format!("{}array \"{}\" of line {}", self.prefix, shown(name.as_bytes()), tag.line),
            name,
            components,
            component_names: (0..components.min(9)).map_while(component_name).collect(),
            is_integer: scalar.is_some_and(|scalar| scalar.class != Class::Float),
            open: Rc::new(open),
        })
    }
}

/// Passes the rest of a `<DataArray>`, and returns where its own text begins. It may have children before or after.
fn data_start(scanner: &mut Scanner) -> Result<Option<Start>> {
    let (mut start, mut depth) = (None, 1);
    while depth > 0 {
        if scanner.skip_while(|byte| byte.is_ascii_whitespace())? != Some(b'<') && depth == 1 {
            start = start.or(Some((scanner.offset(), scanner.line_number())));
        } else if skip_comment(scanner)? {
            continue;
        }
        let tag = next_tag(scanner)?;
        depth += i64::from(tag.opens) - i64::from(tag.closes);
        if (tag.name == "dataarray" || tag.name == "array") != (depth == 0) {
            return Err(tag.error("a <DataArray> above is never closed".into()));
        }
    }
    Ok(start)
}
