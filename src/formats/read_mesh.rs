//! Meshes and their cell arrays, from Gmsh, VTU and VTKHDF files.

use std::path::Path;

use super::array::{ArrayRequest, CellArray, Remarks};
use super::mesh::outlines::Outlines;
use super::mesh::sink::{Description, Element, NONE, Sink};
use super::mesh::{Facet, MeshGroup, MeshSlab, Wanted, nodes, repeats};
use super::stream::deal::{Shares, Stream, Streams, deal};
use super::stream::source::{Content, Source, in_file};
use super::vtk::Readers;
use super::{gmsh, vtk};
use crate::error::{Error, Result};
use crate::parallel::{Comm, Route, Slabs, available_memory};

/// Collective. Reads a Gmsh, VTU or VTKHDF file, whatever its name.
pub fn read_mesh(comm: &Comm, path: &Path) -> Result<MeshSlab> {
    let mut slab = read(comm, path).map_err(|error| in_file(error, path))?;
    slab.notes.iter_mut().for_each(|note| *note = format!("{}: {note}", path.display()));
    Ok(slab)
}

/// `memory` is that of all ranks together.
pub(super) fn parse(source: &Source, wanted: Wanted, memory: f64, streams: &mut Streams) -> Result<Description> {
    let mut sink = Sink::new(streams, memory);
    match source.content()? {
        Content::Gmsh => gmsh::parse(source, wanted, &mut sink)?,
        Content::Vtu => vtk::parse(&vtk::xml_pieces(source)?, Readers(None), wanted, &mut sink)?,
        Content::Hdf5 => vtk::parse(&vtk::hdf_pieces(source, Readers(None))?, Readers(None), wanted, &mut sink)?,
        _ if source.extension() == "geo" => {
            return Err(Error::input("this is Gmsh's geometry, not a mesh; make one with `gmsh -2` or `gmsh -3`"));
        }
        _ => return Err(Error::input("this is no Gmsh, VTU or VTKHDF mesh; save it as one, or use `meshio convert`")),
    }
    sink.finish()
}

/// Collective. All ranks read a VTKHDF file, where they can, and the root any other.
fn deal_file(comm: &Comm, path: &Path, wanted: Wanted) -> Result<(Description, Shares)> {
    let memory = available_memory(comm) * comm.size() as f64;
    let can_be_shared = |_: &mut Streams| {
        let source = Source::file(path)?;
        let is_hdf5 = comm.size() > 1 && source.content()? == Content::Hdf5;
        Ok(is_hdf5 && vtk::can_be_shared(&vtk::hdf_pieces(&source, Readers(None))?, comm.size()))
    };
    if !deal(comm, can_be_shared)?.0 {
        return deal(comm, |streams| parse(&Source::file(path)?, wanted, memory, streams));
    }
    let (readers, mut streams) = (Readers(Some(comm)), Streams::new(None));
    let pieces = comm.agree(Source::file(path).and_then(|source| vtk::hdf_pieces(&source, readers)))?;
    let mut sink = Sink::new(&mut streams, comm.min(memory));
    vtk::parse(&pieces, readers, wanted, &mut sink)?;
    Ok((sink.finish()?, streams.into_shares(comm)))
}

/// Collective. This rank's slab of the elements of a dimension.
fn elements(comm: &Comm, shares: &mut Shares, dimension: usize) -> Vec<Element> {
    let stream = Stream::of_elements(dimension).expect("cells have two or three dimensions");
    let mut words = shares.take(stream).slab(comm, Element::WORDS);
    words.shrink_to_fit();
    bytemuck::try_cast_vec(words).unwrap_or_else(|(_, words)| bytemuck::cast_slice(&words).to_vec())
}

fn read(comm: &Comm, path: &Path) -> Result<MeshSlab> {
    let (mut found, mut shares) = deal_file(comm, path, Wanted::Mesh)?;
    let mut all = elements(comm, &mut shares, found.dimension);
    if found.repeats_cells {
        all = repeats::unite(comm, &mut found, all);
    }
    let count = all.len();
    all.extend(elements(comm, &mut shares, found.dimension - 1).into_iter().filter(|facet| facet.tag != 0));
    let mut outlines = Outlines::fetch(comm, &mut shares, &mut all);
    let nodes = nodes::resolve(comm, &found, &mut shares, &mut all, &mut outlines)?;
    let (cells, facets) = all.split_at(count);
    let corners = cells.iter().map(|cell| outlines.nodes_of(cell).len()).sum::<usize>();
    if comm.any(u32::try_from(corners).is_err()) {
        return Err(Error::input("one rank's share of the mesh has more than 2^32 corners; use more ranks"));
    }

    // The cells' nodes were met first, so they have the lowest indices.
    let used = cells.iter().flat_map(|cell| outlines.nodes_of(cell)).max().map_or(0, |&last| last as usize + 1);
    let mut order: Vec<usize> = (0..used).collect();
    order.sort_unstable_by_key(|&at| nodes.ids[at]);
    let mut slab = MeshSlab { dimension: found.dimension, total_cells: comm.sum(count as u64), ..Default::default() };
    let mut indices = vec![0; used];
    for at in order {
        if slab.point_ids.last() != Some(&nodes.ids[at]) {
            slab.point_ids.push(nodes.ids[at]);
            slab.points.push(nodes.positions[at]);
        }
        indices[at] = slab.points.len() as u32 - 1;
    }
    slab.vertices.reserve_exact(corners);
    slab.offsets.push(0);
    for cell in cells {
        slab.vertices.extend(outlines.nodes_of(cell).iter().map(|&at| indices[at as usize]));
        slab.offsets.push(slab.vertices.len() as u32);
        slab.types.push(cell.code as u8);
        slab.cell_tags.push(cell.tag);
    }
    let id = |&at: &u64| nodes.ids[at as usize];
    let facet =
        |facet: &Element| Facet { nodes: outlines.nodes_of(facet).iter().map(id).collect(), tag: facet.tag.into() };
    slab.facets = facets.iter().map(facet).collect();
    slab.face_sizes = outlines.sizes;
    slab.groups = groups(&found);
    slab.notes = found.notes;
    if nodes.merged {
        slab.notes.push("joined the nodes that the file repeats for each piece or cell".into());
    }
    Ok(slab)
}

/// Those of cells, and then those of facets.
fn groups(found: &Description) -> Vec<MeshGroup> {
    let mut tags = vec![Vec::new(); found.labels.len()];
    for (groups, tag) in found.tags.iter().zip(0..) {
        groups.iter().for_each(|&group| tags[group as usize].push(tag));
    }
    let near = |dimension: usize| dimension == found.dimension || dimension + 1 == found.dimension;
    let labels = found.labels.iter().zip(tags).filter(|(label, _)| near(label.dimension));
    let mut groups: Vec<MeshGroup> = labels
        .map(|(label, tags)| MeshGroup {
            name: label.name.clone(),
            number: label.number,
            of_facets: label.dimension < found.dimension,
            tags,
        })
        .collect();
    groups.sort_by_key(|group| (group.of_facets, group.number.is_none(), group.number));
    groups
}

/// Collective. The values of the file's cells, without those of its facets.
pub(super) fn read_cell_array(comm: &Comm, request: &ArrayRequest) -> Result<CellArray> {
    let (mut found, mut shares) = deal_file(comm, request.path, Wanted::Array(request.name))?;
    let mut cells = elements(comm, &mut shares, found.dimension);
    // From here on a cell's number is the place of its value.
    let keys = shares.take(Stream::ValueNumbers);
    let mut notes = Vec::new();
    if keys.total > 0 {
        let (places, twice) = nodes::places(comm, keys, &cells.iter().map(|cell| cell.number).collect::<Vec<_>>());
        cells.iter_mut().zip(places).for_each(|(cell, place)| cell.number = place);
        notes.extend(twice.map(|_| "the array is given more than once; read its last values".to_string()));
    }
    if found.repeats_cells {
        cells = repeats::unite(comm, &mut found, cells);
    }
    let slabs = Slabs::new(comm, comm.sum(cells.len() as u64));
    comm.agree(cells.iter().zip(slabs.mine()).find(|(cell, _)| cell.number == NONE).map_or(Ok(()), |(_, cell)| {
        Err(Error::input(format!("the array has no value for cell {cell}; give one for every element")))
    }))?;
    let (share, mine) = (request.share(slabs.total())?, Slabs::new(comm, request.cells).mine());
    let route = Route::new(comm, mine.clone().map(|cell| slabs.owner(cell / share)));
    let asked = route.send(|at| (mine.start + at as u64) / share);
    let places = route.answer(|at| cells[(asked[at] - slabs.mine().start) as usize].number);
    let stored = found.components;
    // `component` counts in the file's own order.
    let order = if request.component.is_some() { (0..stored).collect() } else { found.order };
    if order.is_empty() {
        return Err(Error::input(
            "the names of the array's components are not those of a whole tensor; pick each with component = N",
        ));
    }
    let (components, words) =
        (order.len(), places.iter().flat_map(|place| order.iter().map(move |k| place * stored + k)));
    let values = bytemuck::cast_vec(shares.take(Stream::Values).fetch(comm, words.map(|word| word..word + 1)));
    Ok(CellArray { components, values, remarks: Remarks { notes, ..Default::default() }, ..Default::default() })
}
