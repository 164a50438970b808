//! `[mesh]`.

use super::entry::{Entry, Section};
use super::fields::{VariesIn, Wanted};
use super::values::{Range, Written};
use super::{Reader, each, keys};
use crate::case::units::Quantity;
use crate::case::{Formula, Layers, Map, MeshInput, MeshSource, limits};
use crate::error::Result;
use crate::formats::deck::{DeckSource, GridSize, is_deck};
use crate::mesh::{BoxSpec, Distortion, Shape};

const SHAPES: [(&str, Shape); 10] = [
    ("quad", Shape::Quadrilateral),
    ("tri", Shape::Triangle),
    ("hex", Shape::Hexahedron),
    ("tet", Shape::Tetrahedron),
    ("wedge", Shape::Wedge),
    ("quadrilateral", Shape::Quadrilateral),
    ("triangle", Shape::Triangle),
    ("hexahedron", Shape::Hexahedron),
    ("tetrahedron", Shape::Tetrahedron),
    ("prism", Shape::Wedge),
];

/// The most surfaces, and the most cells across one layer.
const MOST_LEVELS: usize = 100_000;

impl Reader {
    pub(super) fn mesh(&mut self, section: &Section) -> Result<MeshInput> {
        let refine = section.read("refine", |entry| entry.whole(0..=limits::REFINE))?.unwrap_or(0) as u32;
        let needs_before_plan = self.dimension_needs.len();
        let (entry, mut source) = if let Some((key, entry)) = section.one_of(&["file", "deck"])? {
            let of_box = ["cells", "size", "origin", "spacing", "shape", "distortion", "seed", "map"];
            section.refuse(&of_box, format!("it describes a box, so it cannot be given with `{key}`"))?;
            let scale = section.read("unit", |entry| entry.unit(&[Quantity::LENGTH]))?.map_or(1.0, |unit| unit.factor);
            self.has_mesh_file = true;
            let source = match (key == "file").then(|| self.file(&entry)).transpose()? {
                None => self.deck(section, &entry, DeckSource::Text(entry.text()?.into()))?,
                Some(path) if is_deck(&path) => self.deck(section, &entry, DeckSource::File(path))?,
                Some(path) => MeshSource::File { path, scale },
            };
            (entry, source)
        } else {
            section.refuse(&["unit"], "it scales a mesh file only; write a box's as size = [\"100 ft\", \"50 ft\"]")?;
            let Some(entry) = section.get("cells").or(section.get("spacing")) else {
                return Err(section.entry.error("give [mesh] a box, as cells = [64, 64], or file = \"aquifer.msh\""));
            };
            let spec = self.box_spec(section)?;
            let cells = spec.total_cells() as f64 * 2f64.powi(spec.dimension as i32 * refine as i32);
            if cells > limits::CELLS as f64 {
                let most = limits::CELLS as f64;
                return Err(
                    entry.error(format!("the mesh would have {cells:.1e} cells or more; the limit is {most:e}"))
                );
            }
            let [nx, ny, nz] = spec.cells;
            self.hexahedral_box = (spec.shape == Shape::Hexahedron && refine == 0).then_some(GridSize { nx, ny, nz });
            (entry, MeshSource::Box { spec, map: section.read("map", |entry| self.map(entry))? })
        };
        if let Some(surfaces) = section.get("surfaces") {
            // The keys of a box have spoken of the plan, and all later ones speak of the layers.
            if let MeshSource::Box { spec, .. } = &source {
                let misfit =
                    self.dimension_needs.drain(needs_before_plan..).find(|need| need.dimension != spec.dimension);
                misfit.map_or(Ok(()), |need| {
                    Err(need.origin.error(format!("the plan is {}D, {}", spec.dimension, need.message)))
                })?;
            }
            source = MeshSource::Layers(Box::new(self.layers(section, &surfaces, source, refine)?));
        } else {
            section.refuse(&["divisions"], "it divides the layers between `surfaces`; add those, or remove it")?;
        }
        let thickness = section.read("thickness", |entry| {
            self.needs_dimension(2, entry, "and only a 2D mesh takes a thickness; remove it");
            entry.number(Quantity::LENGTH, Range::Positive)
        })?;
        let wanted = Wanted::new(Quantity::NUMBER, Range::Any, VariesIn::Space);
        let active = section.read("active", |entry| self.field(entry, wanted))?;
        Ok(MeshInput { origin: entry.origin(), source, refine, thickness: thickness.unwrap_or(1.0), active })
    }

    fn layers(&mut self, section: &Section, entry: &Entry, plan: MeshSource, refine: u32) -> Result<Layers> {
        section.refuse(&["thickness"], "the `surfaces` give the thickness; remove it")?;
        if matches!(plan, MeshSource::Deck(_) | MeshSource::Box { spec: BoxSpec { dimension: 3, .. }, .. }) {
            return Err(entry.error("layers need a 2D plan, and this mesh is 3D; give a 2D mesh, or remove this"));
        }
        let items =
            entry.list(2..=MOST_LEVELS, "a list of at least two elevations, the top first, as [50, \"0.01 * x\"]")?;
        let surfaces =
            each(&items, |item| self.field(item, Wanted::new(Quantity::LENGTH, Range::Any, VariesIn::Space)))?;
        let count = surfaces.len() - 1;
        let divisions = section.read("divisions", |entry| {
            let items = match entry.is_list() {
                true => entry.list(count..=count, &format!("a number of cells for each layer, {count} in all"))?,
                false => vec![entry.clone(); count],
            };
            each(&items, |item| Ok(item.whole(1..=MOST_LEVELS as u64)? as u32))
        })?;
        let (columns, divisions) = (std::mem::take(&mut self.columns), divisions.unwrap_or(vec![1; count]));
        let layers = Layers { origin: entry.origin(), plan, surfaces, columns, divisions };
        if let MeshSource::Box { spec: BoxSpec { cells: [nx, ny, _], shape: Shape::Quadrilateral, .. }, .. } =
            layers.plan
        {
            self.hexahedral_box = (refine == 0).then_some(GridSize { nx, ny, nz: layers.levels() });
        }
        Ok(layers)
    }

    fn box_spec(&mut self, section: &Section) -> Result<BoxSpec> {
        let mut spacing = [None, None, None];
        let by_axis = section.section("spacing", keys::AXES)?;
        for (widths, axis) in spacing.iter_mut().zip(keys::AXES) {
            *widths = by_axis.read(axis, |entry| {
                let items = entry.list(1..=usize::MAX, "a list with the width of each cell")?;
                each(&items, |item| item.number(Quantity::LENGTH, Range::Positive))
            })?;
        }
        let counts: Vec<u64> = if section.get("cells").is_none() && spacing[..2].iter().all(Option::is_some) {
            spacing.iter().flatten().map(|widths| widths.len() as u64).collect()
        } else {
            let items = self.per_axis(&section.need("cells", "[64, 64]")?)?;
            each(&items, |item| item.whole(1..=limits::CELLS_ALONG_AXIS))?
        };
        let dimension = counts.len();
        let cells = [0, 1, 2].map(|axis| counts.get(axis).copied().unwrap_or(1));
        let given_size = section.read("size", |entry| self.vector(entry, Quantity::LENGTH, Range::Positive))?;
        let mut size = given_size.unwrap_or([1.0; 3]).map(|length| if length == 0.0 { 1.0 } else { length });
        for (axis, name) in keys::AXES.iter().enumerate() {
            let (Some(widths), Some(entry)) = (&spacing[axis], by_axis.get(name)) else { continue };
            let total = Range::Positive.check(widths.iter().sum(), &entry)?;
            if axis >= dimension {
                return Err(entry.error("the mesh is 2D, and its axes are x and y"));
            } else if widths.len() as u64 != cells[axis] {
                let (given, cells) = (widths.len(), cells[axis]);
                return Err(entry.error(format!("there are {given} widths for {cells} cells; give one for each")));
            } else if given_size.is_some_and(|size| size[axis] > 0.0 && (size[axis] - total).abs() > 1e-4 * total) {
                let size = size[axis];
                return Err(entry
                    .error(format!("the widths add up to {total:?} m, but `size` has {size:?} m; make them agree")));
            }
            size[axis] = total;
        }
        let shape = section.read("shape", |entry| {
            let shape = entry.choice(&SHAPES)?;
            let shapes = if dimension == 2 { "quad or tri" } else { "hex, tet or wedge" };
            let wrong = || entry.expected(format!("{shapes} for a {dimension}D box"));
            (shape.dimension() == dimension).then_some(shape).ok_or_else(wrong)
        })?;
        Ok(BoxSpec {
            dimension,
            cells,
            size,
            origin: section.read("origin", |entry| self.point(entry))?.unwrap_or([0.0; 3]),
            spacing,
            shape: shape.unwrap_or(if dimension == 2 { Shape::Quadrilateral } else { Shape::Hexahedron }),
            distortion: self.distortion(section)?,
        })
    }

    fn distortion(&mut self, section: &Section) -> Result<Distortion> {
        let Some(entry) = section.get("distortion") else {
            section.refuse(&["seed"], "it goes with distortion = \"random\"")?;
            return Ok(Distortion::None);
        };
        let random = Distortion::Random { seed: section.read("seed", |entry| entry.whole(0..=u64::MAX))?.unwrap_or(0) };
        let distortion = entry.choice(&[
            ("none", Distortion::None),
            ("smooth", Distortion::Smooth),
            ("kershaw", Distortion::Kershaw),
            ("random", random),
        ])?;
        // One case often serves a study of all the distortions.
        if let Some(seed) = section.get("seed").filter(|_| distortion != random) {
            self.note(&seed, "only distortion = \"random\" uses the seed");
        }
        Ok(distortion)
    }

    fn map(&mut self, entry: &Entry) -> Result<Map> {
        let mut formulas = [0.0; 3].map(Formula::constant);
        for (slot, item) in formulas.iter_mut().zip(self.per_axis(entry)?) {
            *slot = match item.written(&[Quantity::LENGTH])? {
                Written::Formula(formula) if !formula.depends_on_time() => formula,
                _ => return Err(item.expected("a formula in x, y and z")),
            };
            self.note_z(slot, &item);
        }
        Ok(Map { origin: entry.origin(), formulas })
    }
}
