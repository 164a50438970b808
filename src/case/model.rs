//! A validated case. Everything is SI, rates are masses and positive into the domain, and time starts at 0.
//!
//! Constants have been checked against their ranges. Values that vary are checked where they are evaluated, with the
//! field's [`Origin`] in the message. Points and vectors have three entries, the last 0 in 2D.

use std::path::PathBuf;
use std::sync::Arc;

use super::{CellList, ColumnSource, DisplayUnits, Field, Formula, Origin, calendar::Date, tree::Node};
use crate::error::{Error, Result};
use crate::formats::deck::{DeckSource, GridSize};
use crate::mesh::BoxSpec;

/// The acceleration that relates head to pressure when the case gives no gravity, in m/s².
pub const STANDARD_GRAVITY: f64 = 9.80665;

#[derive(Clone, Debug)]
pub struct Case {
    /// The case file, as the user named it.
    pub path: PathBuf,
    /// The file's name without its extension.
    pub name: String,
    pub title: Option<String>,
    pub mesh: MeshInput,
    pub fluid: Fluid,
    /// Set when the case is written in groundwater terms.
    pub groundwater: Option<Groundwater>,
    /// The rock of the cells that no region selects.
    pub rock: Rock,
    /// The error for a key that `[rock]` lacks and every region has. It stands if any cell is in no region, and until
    /// then that key's field in `rock` is NaN.
    pub rock_lacks: Option<Error>,
    /// The later region wins.
    pub regions: Vec<Region>,
    /// What the components of every rock's tensor refer to.
    pub axes: Axes,
    pub barriers: Vec<Barrier>,
    pub initial: Initial,
    /// The later entry wins.
    pub boundaries: Vec<Boundary>,
    pub sources: Vec<Source>,
    pub wells: Vec<Well>,
    pub probes: Vec<Probe>,
    /// The later zone wins.
    pub zones: Vec<Zone>,
    pub time: Time,
    pub solver: Solver,
    pub output: Output,
    /// Those of the log and the report.
    pub units: DisplayUnits,
    pub exact: Option<Exact>,
    /// The per-cell arrays that the fields read, each once. `FieldSource::PerCell` indexes this list.
    pub columns: Vec<ColumnSource>,
    /// Reasons to doubt how the case's values and tables were read.
    pub warnings: Vec<String>,
    /// The date of time 0.
    pub(super) start: Option<Date>,
    pub(super) dimension_needs: Vec<DimensionNeed>,
    pub(super) notes: Vec<Note>,
    /// The file's keys, overrides included.
    pub(super) document: Node,
    pub(super) files: Vec<PathBuf>,
}

/// Something in the case that makes sense in one dimension only.
#[derive(Clone, Debug)]
pub(super) struct DimensionNeed {
    pub dimension: usize,
    pub origin: Origin,
    /// What to say if the mesh has the other dimension.
    pub message: String,
}

/// Something in the case that is allowed, but may not be what the user meant.
#[derive(Clone, Debug)]
pub(super) struct Note {
    /// The only dimension of mesh for which it holds.
    pub dimension: Option<usize>,
    pub text: String,
}

impl Case {
    /// Lines for the log about what is allowed but may be a slip, on a mesh of this dimension.
    pub fn notes(&self, dimension: usize) -> Vec<&str> {
        let mut seen = rustc_hash::FxHashSet::default();
        let holding = self.notes.iter().filter(|note| note.dimension.is_none_or(|own| own == dimension));
        holding.map(|note| note.text.as_str()).filter(|&text| seen.insert(text)).collect()
    }

    /// The date at time `t` in ISO 8601, to the second, if the case gives `time.start`.
    pub fn date_at(&self, t: f64) -> Option<String> {
        self.start?.after(t)
    }

    /// Refuses whatever does not fit a mesh of this dimension. A box has been checked already.
    pub fn check_dimension(&self, dimension: usize) -> Result<()> {
        match self.dimension_needs.iter().find(|need| need.dimension != dimension) {
            Some(need) => Err(need.origin.error(format!("the mesh is {dimension}D, {}", need.message))),
            None => Ok(()),
        }
    }

    pub fn has_water_table(&self) -> bool {
        self.rock.water_table.is_some() || self.regions.iter().any(|region| region.rock.water_table.is_some())
    }

    pub fn adapts_steps(&self) -> bool {
        matches!(&self.time, Time::Transient(stepping) if stepping.tolerance.is_some())
    }

    /// All that can be observed, by name: the probes, and then the wells.
    pub fn gauges(&self) -> impl Iterator<Item = (&str, Option<&Observations>)> {
        let probes = self.probes.iter().map(|probe| (probe.name.as_str(), probe.observations.as_ref()));
        probes.chain(self.wells.iter().map(|well| (well.name.as_str(), well.observations.as_ref())))
    }

    /// The case file and every file that it names.
    pub fn input_files(&self) -> Vec<PathBuf> {
        std::iter::once(&self.path).chain(&self.files).cloned().collect()
    }
}

#[derive(Clone, Debug)]
pub struct MeshInput {
    /// Of the key `cells` or `file`.
    pub origin: Origin,
    pub source: MeshSource,
    /// How many times every cell is split.
    pub refine: u32,
    /// Of a 2D mesh, in m. It is 1 in 3D.
    pub thickness: f64,
    /// Cells where this is 0 are left out.
    pub active: Option<Field>,
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "a case holds one")]
pub enum MeshSource {
    Box {
        spec: BoxSpec,
        map: Option<Map>,
    },
    /// `scale` turns the file's coordinates into metres.
    File {
        path: PathBuf,
        scale: f64,
    },
    Deck(DeckSource),
    Layers(Box<Layers>),
}

/// Layers between surfaces, over a 2D box or mesh file.
#[derive(Clone, Debug)]
pub struct Layers {
    /// Of the key `surfaces`.
    pub origin: Origin,
    pub plan: MeshSource,
    /// Elevations, the top first.
    pub surfaces: Vec<Field>,
    /// The arrays that the surfaces read, in the place of `Case::columns`. They have a value for each vertex.
    pub columns: Vec<ColumnSource>,
    /// The cells across each layer.
    pub divisions: Vec<u32>,
}

impl Layers {
    /// The cells in a column.
    pub fn levels(&self) -> u64 {
        self.divisions.iter().copied().map(u64::from).sum()
    }
}

impl MeshInput {
    pub fn layers(&self) -> Option<&Layers> {
        if let MeshSource::Layers(layers) = &self.source { Some(layers) } else { None }
    }

    /// The plan of a layered mesh, or else the mesh itself.
    pub fn plan(&self) -> &MeshSource {
        self.layers().map_or(&self.source, |layers| &layers.plan)
    }
}

/// Moves each vertex of the finished box (size and origin applied).
#[derive(Clone, Debug)]
pub struct Map {
    pub origin: Origin,
    /// The new x, y and z. In 2D the last is 0.
    pub formulas: [Formula; 3],
}

impl Map {
    pub fn apply(&self, point: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.formulas[axis].eval(point, 0.0))
    }
}

/// `rho = density exp(compressibility (p - reference_pressure))`.
#[derive(Clone, Debug)]
pub struct Fluid {
    pub density: f64,
    pub viscosity: f64,
    pub compressibility: f64,
    pub reference_pressure: f64,
    pub surface_density: f64,
    /// Zero if the case has none, and always in groundwater terms.
    pub gravity: [f64; 3],
    /// The g that relates head to pressure: the length of the case's gravity, or else [`STANDARD_GRAVITY`].
    pub head_gravity: f64,
}

impl Fluid {
    /// The solver's unknown at a point with this head, which is `p / (ρ g)` plus the elevation against [`Self::gravity`].
    pub fn pressure_of_head(&self, head: f64, point: [f64; 3]) -> f64 {
        self.density * self.head_gravity * head + self.density * crate::mesh::vector::dot(self.gravity, point)
    }
}

/// In groundwater terms the unknown is the potential `p = rho g h`, and the solver sees no gravity. Every head of
/// the input has become that potential, and every conductivity the permeability `K mu / (rho g)`.
#[derive(Clone, Debug)]
pub struct Groundwater {
    /// `rho g`, in Pa/m.
    pub weight: f64,
    /// Against the case's gravity, if it gives one.
    pub(super) up: Option<[f64; 3]>,
}

impl Groundwater {
    /// The unit vector along which elevation is measured; zero in a 2D plan view. The water's own pressure is
    /// `p - weight up·x`.
    pub fn up(&self, dimension: usize) -> [f64; 3] {
        self.up.unwrap_or([0.0, 0.0, if dimension == 3 { 1.0 } else { 0.0 }])
    }
}

/// No field of the rock varies in time.
#[derive(Clone, Debug)]
pub struct Rock {
    /// At `reference_pressure`. It grows as `exp(compressibility (p - reference_pressure))`.
    pub porosity: Field,
    pub permeability: Permeability,
    pub compressibility: f64,
    pub reference_pressure: f64,
    /// Groundwater terms only: `Ss / (rho g)` in 1/Pa. The pore fraction is `porosity + storage p`.
    pub storage: Option<Field>,
    /// The share of a cell's thickness that is this rock. The rest neither stores fluid nor lets it flow along the layer.
    pub net_to_gross: Option<Field>,
    /// Groundwater terms only. `None` if this rock is confined.
    pub water_table: Option<WaterTable>,
}

/// How a rock's cells drain.
#[derive(Clone, Debug)]
pub struct WaterTable {
    /// Where this is not 0, only the wet part of a cell conducts.
    pub in_flow: Field,
    /// Where this is not 0, only the wet part stores, and it yields water as it drains.
    pub in_storage: Field,
    pub specific_yield: Field,
    /// Whether the specific storage acts only once the head is above the cell's top.
    pub stores_only_when_full: bool,
    /// Elevations that replace those of the mesh.
    pub bottom: Option<Field>,
    pub top: Option<Field>,
}

#[derive(Clone, Debug)]
pub enum Axes {
    Global,
    /// Along and across each cell's layer, as the key at this place asks.
    Layers(Origin),
}

/// Inner faces that resist flow. Several on one face act in series.
#[derive(Clone, Debug)]
pub struct Barrier {
    pub origin: Origin,
    pub name: Option<String>,
    pub faces: BarrierFaces,
    /// Its `where` narrows those faces. It is tested at their centres.
    pub narrowed: Selection,
    pub strength: BarrierStrength,
}

#[derive(Clone, Debug)]
pub enum BarrierFaces {
    /// Groups of faces.
    On(Vec<GroupName>),
    /// Two groups of cells, or regions.
    Between([GroupName; 2]),
    /// The faces that part cell centres across this line on the map. It has at least two points.
    Along(Vec<[f64; 2]>),
    /// The faces between these pairs of cells. Each has a strength of its own, beside the barrier's.
    List(Arc<super::PairList>),
}

#[derive(Clone, Copy, Debug)]
pub enum BarrierStrength {
    /// Of each face's transmissibility.
    Multiplier(f64),
    /// In 1/s: the barrier's conductivity over its thickness.
    Leakance(f64),
}

/// In m². Tensors are in the order xx, yy, zz, xy, yz, xz.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "a case holds only a few")]
pub enum Permeability {
    /// `field` times `anisotropy`, which is positive semi-definite; `None` is the identity. If the field's column is
    /// marked `may_be_tensor`, it may turn out to hold a whole tensor.
    Scalar { field: Field, anisotropy: Option<[f64; 6]> },
    /// `None` is 0. The diagonal is complete for the mesh's dimension.
    Tensor([Option<Field>; 6]),
}

#[derive(Clone, Debug)]
pub struct Region {
    pub origin: Origin,
    pub name: Option<String>,
    pub selection: Selection,
    /// Complete: what the region leaves out has been inherited from `[rock]`.
    pub rock: Rock,
}

/// A part of the mesh with a budget of its own.
#[derive(Clone, Debug)]
pub struct Zone {
    pub origin: Origin,
    pub name: String,
    pub selection: Selection,
}

/// What the budgets call the whole model, the items without a name, and storage. No zone has one of these names.
pub const WHOLE_MODEL: &str = "all";
pub const UNNAMED: &str = "unnamed";
pub const STORAGE: &str = "storage";

/// The cells or faces that are in any of `groups`, and meet `condition` or `mask`.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Empty means all. On a boundary a name may also be `xmin` … `zmax`, `top`, `bottom` or `all`, as typed.
    pub groups: Vec<GroupName>,
    /// Does not vary in time. Test it with [`Formula::holds`].
    pub condition: Option<Formula>,
    /// Selects where it is not 0.
    pub mask: Option<Field>,
}

impl Selection {
    /// Whether its `where` holds at a point of a cell, which is asked for only if it matters.
    #[inline]
    pub fn holds(&self, point: impl Fn() -> [f64; 3], cell: usize, columns: &[Vec<f64>]) -> bool {
        self.condition.as_ref().is_none_or(|test| test.holds(point()))
            && self.mask.as_ref().is_none_or(|mask| mask.at(point(), 0.0, cell, columns).abs() > 0.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupName {
    Name(String),
    Number(i64),
}

#[derive(Clone, Debug)]
pub struct Initial {
    pub origin: Origin,
    /// `None` only in a steady run, with `steady`, or with `[exact]`, which then supplies it.
    pub state: Option<InitialState>,
    /// Start from the steady state of the conditions at time 0. `state` is then the first guess, and gives the mean
    /// where nothing else fixes it.
    pub steady: bool,
}

#[derive(Clone, Debug)]
pub enum InitialState {
    Pressure(Field),
    /// The fluid at rest, with this pressure at this point.
    Hydrostatic {
        pressure: f64,
        at: [f64; 3],
    },
}

#[derive(Clone, Debug)]
pub struct Boundary {
    pub origin: Origin,
    pub name: Option<String>,
    pub selection: Selection,
    pub kind: BoundaryKind,
}

/// A per-cell field on a boundary has the value of the cell inside the face.
#[derive(Clone, Debug)]
pub enum BoundaryKind {
    Pressure(BoundaryPressure),
    /// The volume entering per area is `leakance` (1/s) times the difference in head. It stops growing once the head
    /// inside is below the elevation `bottom` (m). Neither varies in sign; both may vary in time.
    Leaky {
        pressure: BoundaryPressure,
        leakance: Field,
        bottom: Option<Field>,
    },
    /// kg/m²/s.
    Flux(Field),
    /// kg/m²/s of map area. 3D only.
    Recharge(Field),
    /// kg/s in all, spread by area. Uniform in space.
    Rate(Field),
}

#[derive(Clone, Debug)]
pub enum BoundaryPressure {
    Field(Field),
    /// That of [`InitialState::Hydrostatic`], which the case then has.
    Hydrostatic,
    /// That of [`Case::exact`], which the case then has.
    Exact,
}

/// The share of a cell below which a rate eases off, unless the case gives another.
pub const EASING: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Source {
    pub origin: Origin,
    pub name: Option<String>,
    pub kind: SourceKind,
    /// A rate that takes water out eases off while less than this share of its cell is wet.
    pub easing: f64,
}

#[derive(Clone, Debug)]
pub enum SourceKind {
    /// kg/m³/s.
    Volume {
        selection: Selection,
        rate: Field,
    },
    /// kg/m²/s of map area. In 3D it enters the highest cells.
    Recharge {
        selection: Selection,
        rate: Field,
    },
    /// kg/s. Uniform in space.
    Point {
        at: [f64; 3],
        rate: Field,
    },
    /// The cells have this pressure, or with a `conductance` they exchange fluid with it. That is in m²/s, or along a
    /// line in m/s. The exchange stops growing once the head is below the elevation `bottom`.
    Pressure {
        cells: SourceCells,
        pressure: Field,
        conductance: Option<Field>,
        bottom: Option<Field>,
    },
    /// kg/m²/s of map area, out of the highest cells. It falls to 0 as the head sinks from `surface` by `depth`.
    Evaporation {
        selection: Selection,
        rate: Field,
        surface: Field,
        depth: Field,
    },
    List(Arc<CellList>),
}

#[derive(Clone, Debug)]
pub enum SourceCells {
    Selected(Selection),
    At([f64; 3]),
    /// The highest cells under a line on the map, as far as they are selected.
    Along(Vec<[f64; 2]>, Selection),
}

impl SourceKind {
    pub fn fields(&self) -> Vec<&Field> {
        match self {
            Self::Volume { rate, .. } | Self::Recharge { rate, .. } | Self::Point { rate, .. } => vec![rate],
            Self::Pressure { pressure, conductance, bottom, .. } => {
                [pressure].into_iter().chain(conductance).chain(bottom).collect()
            }
            Self::Evaporation { rate, surface, depth, .. } => vec![rate, surface, depth],
            Self::List(_) => Vec::new(),
        }
    }

    /// Where it is, if it is at one point.
    pub fn point(&self) -> Option<&[f64; 3]> {
        match self {
            Self::Point { at, .. } | Self::Pressure { cells: SourceCells::At(at), .. } => Some(at),
            _ => None,
        }
    }
}

/// It has a rate, a pressure or both. Both are uniform in space: see [`Field::at_time`].
#[derive(Clone, Debug)]
pub struct Well {
    pub origin: Origin,
    pub name: String,
    pub trajectory: Trajectory,
    pub radius: f64,
    pub skin: f64,
    /// The volume that its bore takes up for a unit of pressure, in m³/Pa.
    pub storage: f64,
    /// kg/s.
    pub rate: Option<Field>,
    /// With a rate it is the limit: a minimum when producing, a maximum when injecting.
    pub pressure: Option<Field>,
    /// The elevation at which the well's pressure is taken; `None` is the first perforation.
    pub reference_z: Option<f64>,
    /// Ascending, disjoint intervals of time; `None` is always.
    pub open: Option<Vec<[f64; 2]>>,
    pub observations: Option<Observations>,
}

impl Well {
    /// Whether the well is connected during the step that ends at `t`; at time 0, whether it starts so.
    pub fn is_open(&self, t: f64) -> bool {
        let before = t - super::table::ROUND_OFF * t.abs();
        let within = |&[from, to]: &[f64; 2]| if t > 0.0 { from < before && before <= to } else { from <= t && t < to };
        self.open.as_ref().is_none_or(|intervals| intervals.iter().any(within))
    }
}

#[derive(Clone, Debug)]
pub enum Trajectory {
    /// Through the whole mesh, at this x and y.
    Vertical([f64; 2]),
    /// One or more branches, each of at least two points, no two neighbours equal. 3D only.
    Paths(Vec<Vec<[f64; 3]>>),
    /// `in_box` is the size of the mesh if that is a box, and not a deck.
    Cells { columns: Vec<CellColumn>, in_box: Option<GridSize> },
}

/// Cells one above another, counted from 0, with the layers from the top.
#[derive(Clone, Debug)]
pub struct CellColumn {
    pub i: u64,
    pub j: u64,
    pub layers: std::ops::Range<u64>,
}

#[derive(Clone, Debug)]
pub struct Probe {
    pub origin: Origin,
    pub name: String,
    pub at: [f64; 3],
    pub observations: Option<Observations>,
}

/// At least one measurement, in order of time. Some may lie outside the run.
#[derive(Clone, Debug)]
pub struct Observations {
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    /// What a fit multiplies each residual by.
    pub weights: Vec<f64>,
    pub measured: Measured,
    /// The values are changes since time 0. A file of drawdowns has been negated, so a fall is negative.
    pub are_changes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measured {
    /// The solver's unknown, in Pa: pressure, or in groundwater terms the potential.
    Pressure,
    /// Metres of head in a case of pressures: `p / (density head_gravity)` plus the elevation against gravity, if any.
    Head,
}

#[derive(Clone, Debug)]
pub enum Time {
    /// The steady state of the conditions at time 0.
    Steady,
    Transient(Stepping),
}

#[derive(Clone, Debug)]
pub struct Stepping {
    pub end: f64,
    /// The fixed step, or with `tolerance` the first one. `None` only with `tolerance` or `step_ends`.
    pub step: Option<f64>,
    /// Where the steps of `periods` end, in increasing order.
    pub step_ends: Vec<f64>,
    pub scheme: Scheme,
    /// Adapt the step to this error, relative to the largest pressure change so far.
    pub tolerance: Option<f64>,
    /// Only with `tolerance`.
    pub max_step: Option<f64>,
    pub stop_when_steady: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    BackwardEuler,
    Bdf2,
}

#[derive(Clone, Debug)]
pub struct Solver {
    /// Of the key `quadrature`.
    pub origin: Origin,
    pub quadrature: Quadrature,
    /// Eclipse's fluxes, instead of multipoint ones.
    pub is_two_point: bool,
    pub tolerance: f64,
    pub preconditioner: Preconditioner,
    /// Of one step.
    pub max_newton_iterations: usize,
    /// Of one linear solve.
    pub max_linear_iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quadrature {
    Auto,
    Symmetric,
    Nonsymmetric,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    Amg,
    Jacobi,
    /// Only in a build with the feature `hypre`.
    Hypre,
}

#[derive(Clone, Debug)]
pub struct Output {
    pub schedule: OutputSchedule,
    /// Each once. Empty writes no solution. By default pressure and velocity, and head in groundwater terms.
    pub fields: Vec<OutputField>,
    /// Whether the solution has the mesh's groups of cells.
    pub has_groups: bool,
    /// Steps between checkpoints.
    pub checkpoint_every: Option<u64>,
    /// Seconds of wall time between checkpoints; `None` if only `checkpoint_every` was given.
    pub checkpoint_interval: Option<f64>,
}

/// Which states are written besides the first and the last.
#[derive(Clone, Debug, PartialEq)]
pub enum OutputSchedule {
    Ends,
    Every(u64),
    Interval(f64),
    /// Ascending, and strictly between 0 and the end.
    Times(Vec<f64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputField {
    Pressure,
    Velocity,
    /// Groundwater terms only.
    Head,
    /// Of the faces. The others are of the cells.
    Flux,
    Age,
    TimeToExit,
    Origin,
    Destination,
}

impl Output {
    /// Whether a field follows the fluid along its way.
    pub fn traces_fluid(&self) -> bool {
        use OutputField::{Age, Destination, Origin, TimeToExit};
        self.fields.iter().any(|field| matches!(field, Age | TimeToExit | Origin | Destination))
    }
}

/// The exact solution, as the solver's unknown.
#[derive(Clone, Debug)]
pub struct Exact {
    pub origin: Origin,
    pub pressure: Formula,
}
