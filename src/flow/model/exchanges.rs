//! Conditions in cells: the sources whose rates follow the cells' pressures or come from a list, and the leaks on inner
//! faces. All that are in one cell add up. Rates are in kg/s, and positive into the cell.

use std::ops::Range;

use super::aquifer::Aquifer;
use super::aquifer::saturation::Span;
use super::beds::Bed;
use super::boundaries::Boundaries;
use super::fluid::Fluid;
use super::ground::Ground;
use super::law::Law;
use super::sites::Sites;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::kernels::sums::{range, update};
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// One condition in one owned cell.
#[derive(Clone, Copy)]
pub struct Exchange {
    pub cell: u32,
    /// Its place among the budget's items: the boundaries, and then the sources.
    pub item: u32,
    /// Its place among the beds, if it is a side of an inner leak.
    bed: Option<u32>,
    pub law: Law,
    /// At the last residual: the rate, and how it falls with the pressure.
    pub rate: f64,
    pub slope: f64,
}

pub struct Exchanges<'a> {
    case: &'a Case,
    /// Each with its item.
    sources: Vec<(u32, Sites<'a>)>,
    beds: Vec<Bed>,
    /// Those of the step in hand, sorted by cell. A cell has at most one fixed pressure, and that comes last.
    pub list: Vec<Exchange>,
    /// Whether any rank may ever have one, and one with a fixed pressure.
    pub exist: bool,
    pub may_fix: bool,
    /// For how many seconds each source's rate has eased off in some cell. A steady state counts as one.
    pub eased: Vec<f64>,
    first_source: usize,
    /// The datum and the lists' rows that `list` was made from.
    made_from: Option<(f64, Vec<Range<usize>>)>,
}

impl Exchange {
    pub fn is_fixed(&self) -> bool {
        matches!(self.law, Law::Fixed(_))
    }
}

/// The pressure that an exchange's law is a function of.
#[inline]
fn seen(exchange: &Exchange, beds: &[Bed], fluid: &Fluid, pressures: &[f64]) -> f64 {
    exchange.bed.map_or(pressures[exchange.cell as usize], |bed| beds[bed as usize].pressure(fluid, pressures))
}

impl<'a> Exchanges<'a> {
    /// Collective. Call [`Self::set_time`] next.
    pub fn new(
        comm: &Comm,
        (case, mesh): (&'a Case, &Mesh),
        places: (&[MeshGroup], &Ground),
        boundaries: &Boundaries,
    ) -> Result<Self> {
        let mut sources = Vec::new();
        for (source, item) in case.sources.iter().zip(boundaries.entries.len() as u32..) {
            sources.extend(Sites::new(comm, (case, mesh), places, source)?.map(|sites| (item, sites)));
        }
        Ok(Self {
            case,
            exist: boundaries.have_beds || !sources.is_empty(),
            may_fix: sources.iter().any(|(_, sites)| sites.may_fix()),
            sources,
            beds: boundaries.beds.clone(),
            list: Vec::new(),
            eased: vec![0.0; case.sources.len()],
            first_source: boundaries.entries.len(),
            made_from: None,
        })
    }

    /// Collective. Takes the laws of the step that ends at `t`. No rate eases off without the `aquifer`.
    pub fn set_time(
        &mut self,
        comm: &Comm,
        mesh: &Mesh,
        (fluid, aquifer): (&Fluid, Option<&Aquifer>),
        boundaries: &Boundaries,
        t: f64,
    ) -> Result<()> {
        let inputs = Some((fluid.datum, self.sources.iter().map(|(_, sites)| sites.rows_at(t)).collect()));
        let mut fields = self.sources.iter().flat_map(|(_, sites)| sites.source.kind.fields());
        let vary = fields.any(|field| field.varies_in_time()) || boundaries.have_beds && boundaries.vary_in_time();
        if !self.exist || !vary && self.made_from == inputs {
            return Ok(());
        }
        let (list, mut fault) = (&mut self.list, None::<(u64, Error)>);
        list.clear();
        let mut add = |cell: u32, item, bed, law: Option<Law>, error: &dyn Fn() -> Error| {
            let serial = mesh.serials[cell as usize];
            match law {
                Some(Law::Rate(0.0)) => {}
                Some(law) => list.push(Exchange { cell, item, bed, law, rate: 0.0, slope: 0.0 }),
                None if fault.as_ref().is_none_or(|(first, _)| serial < *first) => fault = Some((serial, error())),
                None => {}
            }
        };
        for (bed, index) in self.beds.iter().zip(0..) {
            let entry = bed.entry as usize;
            let law =
                boundaries.condition(mesh, fluid, entry, &bed.whole, t).map(|condition| bed.law(fluid, condition));
            add(bed.face.cell, bed.entry, Some(index), law, &|| boundaries.fault(mesh, entry, &bed.whole, t));
        }
        for (item, sites) in &self.sources {
            for site in sites.at(t) {
                let span = aquifer.map_or(Span::CONFINED, |aquifer| aquifer.spans[site.cell as usize]);
                let law = sites.law((self.case, mesh), (fluid.datum, span), site, t);
                add(site.cell, *item, None, law.ok(), &|| {
                    let (why, cell) = (law.err().unwrap_or_default(), mesh.describe_cell(site.cell as usize));
                    sites.source.origin.error(format!("{why} in {cell} at time {t} s; check its formula or its file"))
                });
            }
        }
        // Of several fixed pressures in one cell, the last holds.
        list.sort_by_key(|exchange| (exchange.cell, exchange.is_fixed()));
        list.dedup_by(|later, kept| {
            let replaces = later.cell == kept.cell && kept.is_fixed();
            *kept = if replaces { *later } else { *kept };
            replaces
        });
        self.made_from = inputs.filter(|_| fault.is_none() && aquifer.is_some() == self.case.has_water_table());
        comm.agree_on_first(fault.map_or(Ok(()), Err))
    }

    /// Gives each its rate and slope. That of a fixed pressure is 0 until the rest of its cell's balance is known.
    pub fn find_rates(&mut self, fluid: &Fluid, aquifer: Option<&Aquifer>, pressures: &[f64]) {
        let beds = &self.beds;
        update(&mut self.list, |_, exchange| {
            (exchange.rate, exchange.slope) = if let Some((aquifer, bed)) = aquifer.zip(exchange.bed) {
                let leak = beds[bed as usize].wet_leak(exchange.law, aquifer, pressures);
                (leak.rate, leak.slope)
            } else {
                let pressure = seen(exchange, beds, fluid, pressures);
                (exchange.law.rate(pressure), exchange.law.slope(pressure))
            };
        });
    }

    /// The inner leak of which an exchange is a side, if it is.
    pub fn bed_of(&self, exchange: &Exchange) -> Option<&Bed> {
        exchange.bed.map(|bed| &self.beds[bed as usize])
    }

    /// Each one with its slope at these pressures.
    pub fn slopes<'b>(&'b self, fluid: &'b Fluid, pressures: &'b [f64]) -> impl Iterator<Item = (&'b Exchange, f64)> {
        self.list
            .iter()
            .map(move |exchange| (exchange, exchange.law.slope(seen(exchange, &self.beds, fluid, pressures))))
    }

    /// For each at the last residual, whether its rate follows the pressure, and else which way it flows.
    pub fn regimes(&self) -> Vec<(bool, bool)> {
        let regime = |one: &Exchange| (one.slope != 0.0, one.slope == 0.0 && !one.is_fixed() && one.rate < 0.0);
        self.list.iter().map(regime).collect()
    }

    /// The cells whose pressure is fixed, ascending, each with that pressure.
    pub fn fixed(&self) -> impl Iterator<Item = (usize, f64)> {
        let list = if self.may_fix { &self.list[..] } else { &[] };
        list.iter()
            .filter_map(|one| if let Law::Fixed(level) = one.law { Some((one.cell as usize, level)) } else { None })
    }

    /// Collective. Counts a step of this length, which ended at the last residual.
    pub fn book(&mut self, comm: &Comm, seconds: f64) {
        if !self.exist || !self.case.has_water_table() {
            return;
        }
        let mut eased = vec![0.0; self.eased.len()];
        for one in self.list.iter().filter(|one| matches!(one.law, Law::Eased { rate, .. } if one.rate != rate)) {
            eased[one.item as usize - self.first_source] = seconds;
        }
        comm.max_each(&mut eased);
        self.eased.iter_mut().zip(eased).for_each(|(total, seconds)| *total += seconds);
    }

    /// Each item with each owned cell that it reaches at any time.
    pub fn reach(&self) -> impl Iterator<Item = (usize, u32)> {
        let of_sources =
            self.sources.iter().flat_map(|(item, sites)| sites.all.iter().map(|site| (*item as usize, site.cell)));
        self.beds.iter().map(|bed| (bed.entry as usize, bed.face.cell)).chain(of_sources)
    }

    /// Collective. How many cells an item has at present, if it is one of these sources.
    pub fn count_cells(&self, comm: &Comm, item: usize) -> Option<u64> {
        self.sources.iter().find(|(own, _)| *own as usize == item)?;
        let mut cells: Vec<u32> =
            self.list.iter().filter(|one| one.item as usize == item).map(|one| one.cell).collect();
        cells.dedup();
        Some(comm.sum(cells.len() as u64))
    }

    /// Collective. The least and the greatest pressure towards which a cell is drawn.
    pub fn pressure_range(&self, comm: &Comm) -> Option<[f64; 2]> {
        self.exist.then(|| range(comm, self.list.iter().filter_map(|exchange| exchange.law.level())))?
    }
}
