//! `solution.xdmf`: the same arrays as a temporal collection, for readers that lack VTKHDF.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::draft::replace;
use super::extras::GROUPS;
use super::field::{Storage, field_shape};
use super::mesh_file::{Sizes, XDMF_CELLS, xdmf_topology};
use super::names::MESH;
use super::ownership::MARKUP_MARK;
use super::solution::StateFile;
use crate::error::Result;
use crate::formats::hdf5::{cannot_write, reserve};

const END: &str = "</Grid>\n</Domain>\n</Xdmf>\n";
/// Up to this length the file is replaced whole. Past it, that would cost more than the output that it lists.
const REWRITTEN_BYTES: u64 = 64 << 10;

pub struct Xdmf {
    path: PathBuf,
    cells: u64,
    fields: Vec<String>,
    /// The elements that every state repeats.
    mesh: String,
    /// How many states the file lists, and where its closing tags start.
    listed: usize,
    end: u64,
}

fn data_item(kind: &str, bytes: u32, shape: &[u64], file: &str, array: &str) -> String {
    let shape = shape.iter().map(u64::to_string).collect::<Vec<_>>().join(" ");
    format!(
        r#"<DataItem Format="HDF" DataType="{kind}" Precision="{bytes}" Dimensions="{shape}">{file}:/{array}</DataItem>"#
    )
}

fn attribute(name: &str, kind: &str, item: String) -> String {
    format!("  <Attribute Name=\"{name}\" AttributeType=\"{kind}\" Center=\"Cell\">{item}</Attribute>\n")
}

impl Xdmf {
    pub fn new(path: PathBuf, sizes: &Sizes, fields: &[&str]) -> Self {
        let cells = sizes.cells;
        let (topology, shape) = match sizes.shape {
            Some(shape) => (xdmf_topology(shape).1, vec![cells, shape.vertex_count() as u64]),
            None => ("Mixed", vec![sizes.xdmf_entries]),
        };
        let list = data_item("Int", if sizes.is_narrow() { 4 } else { 8 }, &shape, MESH, XDMF_CELLS);
        let points = data_item("Float", 8, &[sizes.points, 3], MESH, "Points");
        let scalar = |name, kind, bytes| attribute(name, "Scalar", data_item(kind, bytes, &[cells], MESH, name));
        let group =
            |name: &String| attribute(name, "Scalar", data_item("Int", 8, &[cells], MESH, &format!("{GROUPS}/{name}")));
        let mesh = [
            format!("  <Topology TopologyType=\"{topology}\" NumberOfElements=\"{cells}\">{list}</Topology>\n"),
            format!("  <Geometry GeometryType=\"XYZ\">{points}</Geometry>\n"),
            // Not Tensor6, whose components have another order than VTK's. VTK takes a matrix's last two
            // dimensions for its rows and columns, so without the 1 it would read one matrix for all cells.
            attribute("permeability", "Matrix", data_item("Float", 8, &[cells, 1, 6], MESH, "permeability")),
            scalar("porosity", "Float", 8),
            scalar("input_cell", "Int", 8),
            scalar("rank", "Int", 4),
            sizes.indices().iter().map(|name| scalar(name, "Int", 4)).collect(),
            sizes.extras.groups.iter().map(group).collect(),
        ];
        let fields = fields.iter().map(|&field| field.into()).collect();
        Self { path, cells, fields, mesh: mesh.concat(), listed: 0, end: 0 }
    }

    fn grid(&self, state: usize, time: f64) -> String {
        let file = StateFile::holding(state as u64).name();
        let fields = self.fields.iter().map(|field| {
            let (kind, number, bytes) = match Storage::of(field) {
                Storage::Number => ("Scalar", "Float", 8),
                Storage::Vector => ("Vector", "Float", 4),
                Storage::Label => ("Scalar", "Int", 4),
            };
            let array = format!("steps/{state}/{field}");
            attribute(field, kind, data_item(number, bytes, &field_shape(field, self.cells), &file, &array))
        });
        let (mesh, fields) = (&self.mesh, fields.collect::<String>());
        format!(
            "<Grid Name=\"state {state}\" GridType=\"Uniform\">\n  <Time Value=\"{time:?}\"/>\n{mesh}{fields}</Grid>\n"
        )
    }

    /// Makes the file list the states at `times`, which begin with those that it lists already.
    pub fn list(&mut self, times: &[f64]) -> Result<()> {
        let grown = (self.end > REWRITTEN_BYTES).then(|| File::options().write(true).open(&self.path).ok()).flatten();
        let first = if grown.is_some() { self.listed } else { 0 };
        let grids: String = (first..times.len()).map(|state| self.grid(state, times[state])).collect();
        if let Some(file) = grown {
            // One small write into reserved space replaces the closing tags.
            let text = grids + END;
            reserve(&file, self.end..self.end + text.len() as u64)
                .and_then(|()| file.write_all_at(text.as_bytes(), self.end))
                .map_err(|error| {
                    file.set_len(self.end + END.len() as u64).and(file.write_all_at(END.as_bytes(), self.end)).ok();
                    cannot_write(&self.path, error)
                })?;
            self.end += (text.len() - END.len()) as u64;
        } else {
            let text = format!(
                "<?xml version=\"1.0\"?>\n{MARKUP_MARK}\n<Xdmf Version=\"3.0\">\n<Domain>\n\
                 <Grid Name=\"solution\" GridType=\"Collection\" CollectionType=\"Temporal\">\n{grids}{END}"
            );
            replace(&self.path, text.as_bytes())?;
            self.end = (text.len() - END.len()) as u64;
        }
        self.listed = times.len();
        Ok(())
    }
}
