//! The report's maps and sections, at the last output.
//!
//! The cells are read a block at a time and painted into pixels, so the page does not grow with the mesh.

mod contours;
mod faults;
mod fields;
mod figure;
mod layers;
mod legend;
mod marks;
mod picture;
mod raster;
mod sections;
mod sheets;
mod sites;
mod survey;
mod views;

use std::collections::BTreeSet;

use super::page::Page;
use super::results::{Results, Unit};
use crate::error::Result;
use crate::mesh::Point;
use crate::output::chart::{Svg, number};
use crate::output::store::stored::Stored;
use faults::{Faults, Trace};
use fields::{Canvas, Kind};
use figure::{Painter, View};
use legend::{Context, Legend};
use marks::{Mark, Overlay};
use sections::Section;
use sites::{Role, Site};
use survey::Survey;
use views::Canvases;

/// A view, and what stands above it.
type Headed<'a> = (String, View<'a>);

pub struct Maps<'a> {
    context: Context<'a>,
    is_flat: bool,
    plans: Vec<Headed<'a>>,
    layers: Vec<Headed<'a>>,
    /// What the maps of the layers are.
    about_layers: String,
    sections: Vec<Headed<'a>>,
    wells_off_sections: usize,
}

/// Says how a picture is stretched, if it is.
fn stretched(heading: String, axis: &str, canvas: &Canvas) -> String {
    let stretch = Some(canvas.raster.stretch()).filter(|stretch| (stretch - 1.0).abs() > 0.02);
    let stretch = stretch.map(|stretch| format!("{axis} drawn at {} times the scale", number(stretch, 2)));
    Some(heading).filter(|heading| !heading.is_empty()).into_iter().chain(stretch).collect::<Vec<_>>().join(", ")
}

fn on_map<'a>(site: &Site<'a>) -> Mark<'a> {
    let flat = |point: Point| [point[0], point[1]];
    Mark {
        name: site.name,
        role: site.role,
        at: flat(site.head()),
        legs: site.legs.iter().map(|leg| leg.map(flat)).collect(),
    }
}

/// A site where it lies in a level plane or passes through it.
fn at_height<'a>(site: &Site<'a>, z: f64, tolerance: f64) -> Option<Mark<'a>> {
    let meets = |[a, b]: &&[Point; 2]| a[2].min(b[2]) - tolerance <= z && z <= a[2].max(b[2]) + tolerance;
    let [a, b] = *site.legs.iter().find(meets)?;
    let share = if a[2] == b[2] { 0.0 } else { ((z - a[2]) / (b[2] - a[2])).clamp(0.0, 1.0) };
    Some(Mark { at: [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis])), ..on_map(site) })
}

fn in_section<'a>(site: &Site<'a>, section: &Section, canvas: &Canvas) -> Option<Mark<'a>> {
    let legs = section.legs_of(site);
    let [along, z] = *legs.iter().flatten().max_by(|a, b| a[1].total_cmp(&b[1]))?;
    let [(left, right), (bottom, top)] = canvas.raster.window;
    let (at, slack) = ([along, z.clamp(bottom, top)], 1e-5 * (right - left));
    (left - slack..=right + slack).contains(&along).then_some(Mark { name: site.name, role: site.role, at, legs })
}

/// The points of a section's line on the map, as far as its picture reaches.
fn line_of(section: &Section, canvas: &Canvas) -> Vec<[f64; 2]> {
    let (left, right) = canvas.raster.window[0];
    let shown = section.panels.iter().filter(|panel| panel.reach.0 < right && left < panel.reach.1);
    shown.flat_map(|panel| [panel.reach.0.max(left), panel.reach.1.min(right)].map(|along| panel.spot(along))).collect()
}

fn section_view<'a>(
    results: &'a Results,
    letter: char,
    (section, canvas): (Section, Canvas),
    sites: &[Site<'a>],
    faults: &Faults,
) -> Headed<'a> {
    let marks: Vec<Mark> = sites.iter().filter_map(|site| in_section(site, &section, &canvas)).collect();
    let mut wells: Vec<&Mark> = marks.iter().filter(|mark| mark.role != Role::Probe).take(12).collect();
    wells.sort_by(|a, b| a.at[0].total_cmp(&b.at[0]));
    let length = Unit::from(&results.display.units.length);
    let place = section.across.map(|(axis, at)| format!("{} = {}", ["x", "y"][axis], length.text(at, 7)));
    let through = (!wells.is_empty())
        .then(|| format!("through {}", wells.iter().map(|mark| mark.name).collect::<Vec<_>>().join(", ")));
    let heading = format!("{letter}–{letter}′: {}", place.into_iter().chain(through).collect::<Vec<_>>().join(", "));

    let (bottom, top) = canvas.raster.window[1];
    let mut bends: Vec<f64> = section.panels[1..].iter().map(|panel| panel.reach.0).collect();
    bends.dedup_by(|next, kept| canvas.raster.place(*next, top)[0] - canvas.raster.place(*kept, top)[0] < 12.0);
    let bends = bends.into_iter().map(|along| (None, vec![[along, bottom], [along, top]]));
    let overlay = Overlay {
        marks,
        faults: faults.in_section(&section),
        fault_names: &results.display.barriers,
        guides: bends.collect(),
    };
    let along = section.across.map(|(axis, _)| 1 - axis);
    let axes = [along.map_or("distance along the section", |axis| ["x", "y"][axis]), "z"];
    (
        stretched(heading, "z", &canvas),
        View { canvas, overlay, axes, directions: along.map(|axis| [axis, 2]), is_a_cut: true },
    )
}

impl<'a> Maps<'a> {
    pub fn paint(run: &Stored, results: &'a Results) -> Result<Self> {
        let (survey, display, is_flat) = (Survey::new(run)?, &results.display, run.dimension == 2);
        let (sites, fields) = (sites::sites(results, &survey), fields::fields(run, results)?);
        let mut faults = Faults(run.barrier_faces()?.into_iter().map(|face| (face, None)).collect());
        let (mut canvases, layers) = Canvases::choose(run, results, &survey, &sites, &fields)?;
        canvases.paint(run, &fields, layers.as_ref(), &mut faults)?;

        let map = |canvas, marks, faults: Vec<Trace>, is_a_cut| {
            let overlay = Overlay { marks, faults, fault_names: &display.barriers, guides: Vec::new() };
            View { canvas, overlay, axes: ["x", "y"], directions: Some([0, 1]), is_a_cut }
        };
        let lines =
            ('A'..).zip(&canvases.sections).map(|(letter, (section, canvas))| (Some(letter), line_of(section, canvas)));
        let lines: Vec<_> = lines.collect();
        let headings = [if is_flat { "" } else { "Mean over each column" }, "Close-up of the finest cells"];
        let plans = headings.into_iter().zip(canvases.plans).map(|(heading, canvas)| {
            let heading = stretched(heading.into(), "y", &canvas);
            let mut view =
                map(canvas, sites.iter().map(on_map).collect(), faults.on_whole_map(run.is_of_deck()), is_flat);
            view.overlay.guides = lines.clone();
            (heading, view)
        });
        let of_layers =
            layers.iter().flat_map(|layers| &layers.shown).zip(canvases.layers).map(|((layer, name), canvas)| {
                let wells = sites.iter().filter(|site| site.is_well()).take(100).map(on_map).collect();
                let mut view = map(canvas, wells, faults.in_layer(*layer), false);
                view.overlay.fault_names = &[];
                (name.clone(), view)
            });
        let is_off = |site: &&Site| {
            canvases.sections.iter().all(|(section, canvas)| in_section(site, section, canvas).is_none())
        };
        let wells_off_sections = sites.iter().filter(|site| site.is_well()).filter(is_off).count();
        let sections = ('A'..)
            .zip(canvases.sections)
            .map(|(letter, painted)| section_view(results, letter, painted, &sites, &faults));
        let level = canvases.level.filter(|(_, canvas)| !canvas.is_blank()).map(|(z, canvas)| {
            let heading =
                stretched(format!("Level plane: z = {}", Unit::from(&display.units.length).text(z, 5)), "y", &canvas);
            let tolerance = 1e-3 * (survey.bounds[2].1 - survey.bounds[2].0);
            (
                heading,
                map(
                    canvas,
                    sites.iter().filter_map(|site| at_height(site, z, tolerance)).collect(),
                    faults.at_height(z),
                    true,
                ),
            )
        });

        let about_layers = match &layers {
            Some(layers) if layers.are_thirds() => {
                "The mesh has no layers of its own, so each map has the mean over a third of its thickness.".into()
            }
            Some(layers) if layers.count > layers.shown.len() => {
                format!(
                    "Each map has the mean over the thickness of one layer. {} of the {} layers are shown.",
                    layers.shown.len(),
                    layers.count
                )
            }
            _ => "Each map has the mean over the thickness of one layer.".into(),
        };
        let has_heads =
            results.summary.groundwater && run.names().iter().any(|name| name == "head" || name == "head_mean");
        let mut maps = Self {
            context: Context {
                results,
                times: run.times.clone(),
                has_heads,
                has_pointed_cells: survey.has_pointed_cells,
                labels: Vec::new(),
            },
            is_flat,
            plans: plans.collect(),
            layers: of_layers.collect(),
            about_layers,
            sections: sections.chain(level).collect(),
            wells_off_sections,
        };
        maps.context.labels = maps.labels();
        Ok(maps)
    }

    fn views(&self) -> impl Iterator<Item = &View<'a>> {
        self.plans.iter().chain(&self.layers).chain(&self.sections).map(|(_, view)| view)
    }

    /// See [`Context::labels`].
    fn labels(&self) -> Vec<usize> {
        let mut labels = BTreeSet::new();
        for canvas in self.views().map(|view| &view.canvas) {
            for mut values in
                canvas.kinds().filter(|kind| matches!(kind, Kind::Label(_))).map(|kind| canvas.values(kind, 0))
            {
                values.dedup();
                labels.extend(values.into_iter().filter(|label| label.is_finite()).map(|label| label as usize));
            }
        }
        labels.into_iter().collect()
    }

    /// What the symbols and lines mean.
    fn key(&self) -> Option<Svg> {
        let roles: BTreeSet<Role> = self.views().flat_map(|view| &view.overlay.marks).map(|mark| mark.role).collect();
        let names = match self.context.results.summary.groundwater {
            true => ["pumping well", "injection well", "well at rest", "point source", "probe"],
            false => ["producer", "injector", "well at rest", "point source", "probe"],
        };
        let mut entries: Vec<(&str, Option<Role>)> =
            roles.into_iter().map(|role| (names[role as usize], Some(role))).collect();
        entries.extend(self.views().any(|view| !view.overlay.faults.is_empty()).then_some(("fault or barrier", None)));
        entries.extend((!self.is_flat).then_some(("line of a section", None)));
        let mut svg = Svg::new(960.0, "");
        svg.legend(entries.iter().map(|entry| entry.0), |svg, index, x, y| match entries[index] {
            (_, Some(role)) => marks::symbol(svg, role, [x + 4.0, y], 4.0),
            ("fault or barrier", _) => marks::stroke(svg, &format!("M{} {y}h22", x - 11.0), "#000", 1.8),
            _ => svg.add(format_args!(r#"<path d="M{} {y}h22" {}/>"#, x - 11.0, marks::DASHED)),
        });
        (!entries.is_empty()).then_some(svg)
    }

    fn introduction(&self) -> String {
        let Context { results, times, .. } = &self.context;
        let has = |test: fn(&Kind) -> bool| self.plans[0].1.canvas.kinds().any(|kind| test(&kind));
        let when = format!("At {}, the last output.", results.time_text(times[times.len() - 1]));
        let rock = if results.summary.groundwater { "Conductivity" } else { "Permeability" };
        let sentences = [
            (!results.is_steady(), &*when),
            (has(|kind| *kind == Kind::Permeability), &format!("{rock} is the mean of the tensor's xx and yy.")),
            (has(|kind| *kind == Kind::Speed), "Speed is that of the Darcy velocity, and arrows give its direction."),
            (!self.is_flat, "Means are weighted by thickness."),
            (
                !self.is_flat && has(|kind| matches!(kind, Kind::Label(_))),
                "A column has the origin or destination that prevails in it.",
            ),
            (!self.is_flat && has(|kind| matches!(kind, Kind::TravelTime(_))), "Means of times are geometric."),
            (has(|kind| matches!(kind, Kind::Label(_) | Kind::TravelTime(_))), "No flow reaches what is grey."),
        ];
        sentences
            .into_iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, sentence)| sentence)
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// `coarseness` is that of a [`Painter`].
    pub fn draw(&self, coarseness: usize) -> Page {
        let (painter, mut page) = (Painter { context: &self.context, coarseness }, Page::default());
        let large = |page: &mut Page, (heading, view): &Headed| {
            if !heading.is_empty() {
                page.subsection(heading);
            }
            page.figures(view.canvas.kinds().map(|kind| painter.large(view, kind)));
        };
        page.section("Maps");
        page.note(&self.introduction());
        page.figures(self.key());
        self.plans.iter().for_each(|plan| large(&mut page, plan));
        if !self.sections.is_empty() {
            page.section("Sections");
            if self.wells_off_sections > 0 {
                page.note(&format!(
                    "The sections pass through the wells with the largest rates, and leave out {} of the wells.",
                    self.wells_off_sections
                ));
            }
            self.sections.iter().for_each(|section| large(&mut page, section));
        }
        if let Some((_, first)) = self.layers.first() {
            page.section("Layers");
            let window = if self.plans.len() > 1 { "the close-up" } else { "the whole map" };
            page.note(&format!(
                "{} They cover {window}, and mark the wells whichever layers these are open to.",
                self.about_layers
            ));
            for kind in first.canvas.kinds() {
                let pictures: Vec<_> = self.layers.iter().map(|(_, view)| view.canvas.values(kind, 0)).collect();
                let (legend, mut key) = (Legend::new(&self.context, kind, &pictures), Svg::new(960.0, ""));
                page.subsection(&legend.title);
                figure::key(&mut key, &legend, 24.0);
                page.figures([key]);
                let maps = self.layers.iter().zip(&pictures);
                page.figures(maps.map(|((name, view), values)| painter.small(name, view, kind, &legend, values)));
            }
        }
        page
    }
}
