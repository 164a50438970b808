//! Watches for a pressure outside the range of the data, which the flow equation cannot give unless a source drives it
//! there. No linear multipoint flux keeps that bound on all cells, so a large overshoot is a warning.
//!
//! Under gravity it is the *level* that is bounded: the `ψ` that a pressure would have at the middle of the mesh, in a
//! fluid at rest.

use crate::case::{Case, Scheme, Time};
use crate::flow::model::Model;
use crate::flow::solve::equations::Equations;
use crate::flow::wells::controls::Mode;
use crate::kernels::sums::{largest, range, tabulate};
use crate::mesh::Point;
use crate::mesh::vector::{add, dot, scale, sub};
use crate::mfmfe::Condition;

/// An overshoot counts from this share of the data's range,
const NOTICEABLE: f64 = 0.05;
/// and beyond this share of the pressures' variation, and of their size, which covers the solver's error.
const NOISE: f64 = 1e-5;
const NOISE_OF_DATUM: f64 = 1e-10;

/// What the data allow so far, and the worst overshoot. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Record {
    /// The least and the greatest level of the initial, boundary and well pressures.
    low: f64,
    high: f64,
    /// 1 once a source has taken fluid out, and so may lower the pressure, or has put some in.
    may_fall: f64,
    may_rise: f64,
    /// The worst overshoot, in Pa and as a share of the range; when it was, and the serial of its cell.
    overshoot: f64,
    share: f64,
    time: f64,
    serial: f64,
}

impl Record {
    /// Follows a change of the datum.
    pub fn shift(&mut self, by: f64) {
        (self.low, self.high) = (self.low + by, self.high + by);
    }
}

pub struct Bounds {
    pub record: Record,
    /// The name of the cell of the worst overshoot.
    cell: Option<String>,
    /// `g·(middle − c)` for each owned cell. It is empty without gravity.
    falls: Vec<f32>,
}

fn fall(model: &Model, from: Point) -> f64 {
    let bounds = model.mesh.bounds();
    dot(model.fluid.gravity, sub(scale(add(bounds.low, bounds.high), 0.5), from))
}

impl Bounds {
    pub fn new(model: &Model) -> Self {
        let record = Record { low: f64::MAX, high: f64::MIN, ..bytemuck::Zeroable::zeroed() };
        let (mesh, gravity, to_middle) = (model.mesh, model.fluid.gravity, fall(model, model.mesh.bounds().low));
        let cells = if gravity == [0.0; 3] { 0 } else { mesh.owned };
        let falls =
            tabulate(cells, |cell| (to_middle - dot(gravity, sub(mesh.centre(cell), mesh.bounds().low))) as f32);
        Self { record, cell: None, falls }
    }

    /// The level of each owned cell.
    fn levels<'a>(&'a self, equations: &'a Equations) -> impl Fn(usize) -> f64 + Sync + 'a {
        let (fluid, pseudo, falls) = (equations.model.fluid, equations.pseudo(), &self.falls);
        move |cell| falls.get(cell).map_or(pseudo[cell], |&fall| fluid.after_fall(pseudo[cell], fall.into()))
    }

    fn widen(&mut self, levels: Option<[f64; 2]>) {
        let Some([low, high]) = levels else { return };
        (self.record.low, self.record.high) = (self.record.low.min(low), self.record.high.max(high));
    }

    /// Collective. Counts the present state as data, as it is at the start of a run in time.
    pub fn admit_state(&mut self, equations: &Equations) {
        let levels = range(&equations.model.comm, (0..equations.model.mesh.owned).map(self.levels(equations)));
        self.widen(levels);
    }

    /// Collective. Counts the present boundaries, sources and wells.
    fn admit_conditions(&mut self, equations: &Equations) {
        let (model, conditions) = (&equations.model, &equations.conditions);
        let (mut levels, mut rates) = (Vec::new(), Vec::new());
        for (sub_face, condition) in equations.owned_sub_faces().iter().zip(&conditions.boundaries.conditions) {
            match *condition {
                Condition::Outflow(flux) => rates.push(-flux),
                Condition::Pressure { outside, .. } => {
                    levels.push((model.fluid.pseudo_pressure(outside), sub_face.point))
                }
            }
        }
        for exchange in &conditions.exchanges.list {
            let has_gravity = model.fluid.gravity != [0.0; 3];
            let point = if has_gravity { model.mesh.centre(exchange.cell as usize) } else { [0.0; 3] };
            match exchange.law.level() {
                Some(level) => levels.push((model.fluid.pseudo_pressure(level), point)),
                None => rates.push(exchange.rate),
            }
        }
        for well in conditions.wells.list.iter().filter(|well| well.mode != Mode::Shut) {
            match well.limit {
                Some(limit) => levels.push((limit, well.bore.reference)),
                None => rates.push(well.rate),
            }
        }
        let levels = levels.into_iter().map(|(pseudo, point)| model.fluid.after_fall(pseudo, fall(model, point)));
        self.widen(range(&model.comm, levels));
        let rates = rates.into_iter().chain(conditions.sources.distributed_rates().iter().copied());
        let [least, greatest] = range(&model.comm, rates).unwrap_or_default();
        self.record.may_fall = self.record.may_fall.max((least < 0.0).into());
        self.record.may_rise = self.record.may_rise.max((greatest > 0.0).into());
    }

    /// Collective. Judges a converged state at time `t`.
    pub fn watch(&mut self, equations: &Equations, t: f64) {
        // A dry cell has the head of its floor, whatever the data.
        if self.record.may_fall * self.record.may_rise > 0.0 || equations.model.aquifer.is_some() {
            return;
        }
        self.admit_conditions(equations);
        let (Record { low, high, may_fall, may_rise, .. }, Model { comm, mesh, fluid, .. }) =
            (self.record, &equations.model);
        // A part that nothing holds keeps its mean, wherever that is.
        let groups = equations.floating.found.as_ref().map_or(&[][..], |floating| &floating.group_of);
        let level = self.levels(equations);
        let beyond = |cell: usize| match groups.get(cell).is_none_or(|&group| group == u32::MAX) {
            true => [(low - level(cell)).max(0.0), (level(cell) - high).max(0.0)],
            false => [0.0; 2],
        };
        let mut most = largest(mesh.owned, beyond);
        comm.max_each(&mut most);
        // What a source explains belongs to the range.
        let [below, above] = most;
        let width = high - low + may_fall * below + may_rise * above;
        let unexplained = [(1.0 - may_fall) * below, (1.0 - may_rise) * above];
        let side = usize::from(unexplained[1] > unexplained[0]);
        let overshoot = unexplained[side];
        let noise = NOISE * equations.pressure_scale() + NOISE_OF_DATUM * fluid.datum.abs();
        if low <= high && overshoot > NOTICEABLE * width + noise && overshoot > self.record.overshoot {
            let worst =
                (0..mesh.owned).filter(|&cell| beyond(cell)[side] == overshoot).map(|cell| mesh.serials[cell] as i64);
            let serial = comm.min(worst.min().unwrap_or(i64::MAX)) as f64;
            drop(level);
            self.record = Record { overshoot, share: overshoot / width.max(noise), time: t, serial, ..self.record };
            self.name_cell(&equations.model);
        }
    }

    /// Collective. Call it when the record has been restored.
    pub fn name_cell(&mut self, Model { comm, mesh, .. }: &Model) {
        let serial = self.record.serial as u64;
        let name = || mesh.name_first(comm, mesh.owned, |cell| mesh.serials[cell] == serial);
        self.cell = (self.record.overshoot > 0.0).then(name).flatten();
    }

    pub fn warning(&self, case: &Case) -> Option<String> {
        let (Record { overshoot, share, time, .. }, cell) = (self.record, self.cell.as_ref()?);
        let (what, amount) = match &case.groundwater {
            Some(water) => ("head", format!("{:.3} m", overshoot / water.weight)),
            None => ("pressure", format!("{overshoot:.3e} Pa")),
        };
        let is_bdf2 = matches!(&case.time, Time::Transient(stepping) if stepping.scheme == Scheme::Bdf2);
        let when = if time > 0.0 { format!(" at time {time} s") } else { String::new() };
        let in_space = "Multipoint fluxes can overshoot where cells are skewed for their tensor. Refine or align the cells there, or \
                        compare with solver.flux = \"two-point\", which keeps the bounds but is less accurate";
        let in_time = "BDF2 can overshoot after a sudden change: use shorter steps, or backward Euler";
        let causes = [(!case.solver.is_two_point).then_some(in_space), is_bdf2.then_some(in_time)];
        Some(format!(
            "the {what} in {cell}{when} is {amount} outside the range of the initial, boundary and well {what}s, which is \
             {:.0} % of that range, and no source explains it. {}",
            100.0 * share,
            causes.into_iter().flatten().collect::<Vec<_>>().join(". ")
        ))
    }
}
