//! The states of a run, in `data/states-N.h5`.
//!
//! File `N` has room for `2^(N+1)` states, one after another in one array a field, so the files stay few and an output
//! changes no metadata. For XDMF it also has a view of each state, `steps/<state>/<field>`.

use std::ops::Range;
use std::path::PathBuf;

use super::catalogue::Catalogue;
use super::draft::Draft;
use super::face_file::{FaceGrid, FaceSizes};
use super::field::{FLUX, Storage, field_shape};
use super::mesh_file::{Grid, MeshFile, Sizes};
use super::names::{DATA, FACES, MESH};
use super::ownership;
use crate::error::{Error, Result};
use crate::formats::hdf5::{Layout, Part, Reader, Value, Writer, lay_out};
use crate::output::Folder;
use crate::parallel::Comm;

/// One of the files of states.
#[derive(Clone, Copy)]
pub struct StateFile(u32);

impl StateFile {
    pub fn holding(state: u64) -> Self {
        Self((state + 2).ilog2() - 1)
    }

    /// Those that hold the first `states` states, each with how many of them it holds.
    pub fn covering(states: u64) -> impl Iterator<Item = (Self, u64)> {
        let files = (0..).map(Self).take_while(move |file| file.states().start < states);
        files.map(move |file| (file, file.capacity().min(states - file.states().start)))
    }

    pub fn capacity(self) -> u64 {
        2 << self.0
    }

    fn states(self) -> Range<u64> {
        self.capacity() - 2..2 * self.capacity() - 2
    }

    pub fn name(self) -> String {
        format!("{DATA}/states-{}.h5", self.0)
    }
}

/// The solution of a run, open for more states.
pub struct Solution {
    comm: Comm,
    directory: PathBuf,
    /// Each with its number of rows.
    fields: Vec<(String, u64)>,
    states: u64,
    /// On the root only.
    catalogue: Option<Catalogue>,
}

impl Solution {
    /// Collective. Writes the mesh, whose arrays `fill` hands over one at a time. Each state will have the `fields`. If
    /// the flux is one of them, the `faces` are written too.
    pub fn create<'a>(
        comm: &Comm,
        folder: &Folder,
        grid: Grid,
        fields: &[&str],
        fill: impl FnOnce(&mut MeshFile) -> Result<()>,
        faces: impl FnOnce() -> FaceGrid<'a>,
    ) -> Result<Self> {
        let sizes = MeshFile::write(comm, folder, grid, fill)?;
        let faces = fields.contains(&FLUX).then(|| faces().write(comm, folder)).transpose()?;
        let (cells, catalogue) = (sizes.cells, Catalogue::new(folder.directory(), sizes, faces, fields, Vec::new()));
        Ok(Self::new(comm, folder, cells, fields, 0, comm.is_root().then_some(catalogue)))
    }

    /// Collective. Whether the folder has any of a solution's data.
    pub fn exists(comm: &Comm, folder: &Folder) -> bool {
        comm.any(
            comm.is_root() && ownership::result_files(folder.directory()).iter().any(|name| name.starts_with(DATA)),
        )
    }

    /// Collective. Keeps the first `states_kept` states, at least one, of an earlier run on any number of ranks.
    pub fn resume(
        comm: &Comm,
        folder: &Folder,
        total_cells: u64,
        fields: &[&str],
        has_groups: bool,
        states_kept: u64,
    ) -> Result<Self> {
        let catalogue = comm.on_root(|| {
            let mut catalogue = read_kept(folder, total_cells, fields, has_groups, states_kept).map_err(|error| {
                Error::input(format!(
                    "cannot go on with the earlier outputs: {error}. To go on without them, move the folder {} away",
                    folder.path(DATA).display()
                ))
            })?;
            // First the later states leave the indexes; only then may they be overwritten.
            catalogue.list()?;
            let mut later = StateFile(StateFile::covering(states_kept).count() as u32);
            while std::fs::remove_file(folder.path(&later.name())).is_ok() {
                later.0 += 1;
            }
            Ok(catalogue)
        })?;
        Ok(Self::new(comm, folder, total_cells, fields, states_kept, catalogue))
    }

    fn new(
        comm: &Comm,
        folder: &Folder,
        cells: u64,
        fields: &[&str],
        states: u64,
        catalogue: Option<Catalogue>,
    ) -> Self {
        let faces = comm.max(catalogue.as_ref().map_or(0, Catalogue::faces));
        let fields = fields.iter().map(|&field| (field.into(), if field == FLUX { faces } else { cells })).collect();
        Self { comm: comm.clone(), directory: folder.directory().into(), fields, states, catalogue }
    }

    /// How many states it has.
    pub fn states(&self) -> u64 {
        self.states
    }

    /// On the root, the time of its last state.
    pub fn last_time(&self) -> Option<f64> {
        self.catalogue.as_ref()?.last_time()
    }

    /// Collective. Adds a state: this rank's slab of each field, with three numbers a cell for `velocity`.
    pub fn append(&mut self, time: f64, fields: &[(&str, &[f64])]) -> Result<()> {
        let file = StateFile::holding(self.states);
        let (path, slot) = (self.directory.join(file.name()), self.states - file.states().start);
        if slot == 0 {
            self.comm.on_root(|| {
                let objects = file.capacity() * (self.fields.len() as u64 + 3) + 4;
                let of_fields = self.fields.iter().map(|(field, rows)| rows * Storage::of(field).bytes_a_row());
                let bytes = file.capacity() * (of_fields.sum::<u64>() + 8);
                let draft = Draft::new(&path);
                draft.publish(lay_out(draft.path(), objects, bytes, |layout| self.lay_out(file, layout)))
            })?;
        }
        let writer = Writer::open(&self.comm, &path)?;
        for (field, rows) in &self.fields {
            let (_, values) = fields.iter().find(|(name, _)| name == field).expect("a state has every field");
            assert_eq!(self.comm.sum(values.len() as u64), field_shape(field, *rows).iter().product::<u64>());
            let (first_row, count, each) = (slot * rows, values.len(), values.iter());
            match Storage::of(field) {
                Storage::Number => writer.write(field, first_row, values)?,
                Storage::Vector => writer.write_each(field, first_row, count, each.map(|&value| value as f32))?,
                Storage::Label => writer.write_each(field, first_row, count, each.map(|&value| value as i32))?,
            }
        }
        writer.write("time", slot, self.comm.is_root().then_some(time).as_slice())?;
        writer.close()?;

        self.comm.agree(self.catalogue.as_mut().map_or(Ok(()), |catalogue| catalogue.add(self.states, time)))?;
        self.states += 1;
        Ok(())
    }

    /// Collective. After it, the indexes list every state, and all that they list is there.
    pub fn settle(&mut self) -> Result<()> {
        self.comm.agree(self.catalogue.as_mut().map_or(Ok(()), Catalogue::settle))
    }

    fn lay_out(&self, file: StateFile, layout: &Layout) -> Result<()> {
        ownership::mark(layout)?;
        layout.array::<f64>("time", &[file.capacity()])?;
        self.fields.iter().try_for_each(|(field, rows)| match Storage::of(field) {
            Storage::Number => lay_out_field::<f64>(file, layout, field, *rows),
            Storage::Vector => lay_out_field::<f32>(file, layout, field, *rows),
            Storage::Label => lay_out_field::<i32>(file, layout, field, *rows),
        })
    }
}

/// A state of the field has so many `rows`.
fn lay_out_field<T: Value>(file: StateFile, layout: &Layout, field: &str, rows: u64) -> Result<()> {
    let shape = field_shape(field, file.capacity() * rows);
    for (slot, state) in (0..).zip(file.states()) {
        let part = Part { file: ".".into(), array: field, shape: shape.clone(), rows: slot * rows..(slot + 1) * rows };
        layout.view::<T>(&format!("steps/{state}/{field}"), &field_shape(field, rows), &[part])?;
    }
    layout.array::<T>(field, &shape)
}

/// The catalogue of an earlier run's first states, if they suit this run.
fn read_kept(folder: &Folder, cells: u64, fields: &[&str], has_groups: bool, states: u64) -> Result<Catalogue> {
    let sizes = Sizes::read(&folder.path(MESH))?;
    if sizes.cells != cells {
        let why = format!("it has {} cells, and the case has {cells}", sizes.cells);
        return Err(Error::input(why).within(folder.path(MESH).display()));
    }
    if sizes.extras.groups.is_empty() == has_groups {
        let why = format!(
            "it {} the field \"groups\". Keep output.fields as it was",
            if has_groups { "lacks" } else { "has" }
        );
        return Err(Error::input(why).within(folder.path(MESH).display()));
    }
    let mut times = Vec::new();
    for (file, count) in StateFile::covering(states) {
        let path = folder.path(&file.name());
        let reader = Reader::open(&path)?;
        let stored = reader.members(&format!("steps/{}", file.states().start));
        if stored.len() != fields.len() || !stored.iter().all(|name| fields.contains(&name.as_str())) {
            let why = format!("it has the fields {stored:?}, not {fields:?}. Keep output.fields as it was");
            return Err(Error::input(why).within(path.display()));
        }
        times.extend(reader.array("time")?.rows::<f64>(0..count)?);
    }
    let faces = fields.contains(&FLUX).then(|| FaceSizes::read(&folder.path(FACES))).transpose()?;
    Ok(Catalogue::new(folder.directory(), sizes, faces, fields, times))
}
