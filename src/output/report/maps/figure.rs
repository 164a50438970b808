//! One field of one view as a drawing: the picture, its contours or arrows, its overlay, its axes and its key.

use std::fmt::Write as _;

use super::contours::Surface;
use super::fields::{Canvas, Kind, OUTSIDE};
use super::legend::{Context, Key, Legend};
use super::marks::{Overlay, Sheet};
use super::picture::{GREY, TRANSPARENT, entry, shade};
use crate::output::chart::{Frame, Scale, Svg, number};
use crate::output::report::results::Unit;

/// Of a drawing of which two fill the page's width.
const WIDTH: f64 = 652.0;
/// A picture of at most so many cells shows their edges, with its permeability.
const MOST_OUTLINED: usize = 2500;
/// A field whose contours have more points than this is too rough for them.
const MOST_CONTOUR_POINTS: usize = 5000;
const MOST_NAMES: usize = 24;

/// What the pictures of one view share.
pub struct View<'a> {
    pub canvas: Canvas,
    pub overlay: Overlay<'a>,
    /// The names of its axes.
    pub axes: [&'static str; 2],
    /// The components of a vector to the right and upwards, if those are the same all over it.
    pub directions: Option<[usize; 2]>,
    /// Whether each pixel has one cell, and not the mean of several.
    pub is_a_cut: bool,
}

pub struct Painter<'a> {
    pub context: &'a Context<'a>,
    /// 1 draws every pixel, 2 every second one, and so on.
    pub coarseness: usize,
}

fn image(svg: &mut Svg, [x, y, width, height]: [f64; 4], url: &str) {
    svg.add(format_args!(
        r#"<image x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" preserveAspectRatio="none" href="{url}"/>"#
    ));
}

/// Adds the colour bar or the names below a drawing, from `left` on.
pub fn key(svg: &mut Svg, legend: &Legend, left: f64) {
    match &legend.key {
        Key::Bar { scale, label, .. } => {
            let (bar, top) = (scale.onto(left, (left + 480.0).min(svg.width - 36.0)), svg.height + 2.0);
            let ramp: Vec<u8> = (0..128).map(|step| entry(shade(f64::from(step) / 127.0), false)).collect();
            image(svg, [left, top, bar.pixels.1 - left, 12.0], &legend.palette.data_url(&ramp, ramp.len()));
            svg.x_axis(&bar, top + 12.0, top + 12.0, label);
        }
        Key::Names(names) => {
            let rest = (names.len() > MOST_NAMES).then(|| format!("and {} more", names.len() - MOST_NAMES));
            let listed = names.iter().take(MOST_NAMES).map(|(_, name)| name.as_str()).chain(rest.as_deref());
            svg.legend(listed, |svg, index, x, y| {
                if index < MOST_NAMES {
                    svg.rectangle(x - 3.0, y - 6.0, 14.0, 12.0, &legend.palette.colour(names[index].0));
                }
            });
        }
    }
}

/// Arrows of one length along the flow, shortened where it leaves the plane.
fn arrows(svg: &mut Svg, sheet: &Sheet, view: &View, legend: &Legend, speeds: &[f64]) {
    let (Some(directions), Key::Bar { scale, .. }, raster) = (view.directions, &legend.key, sheet.raster) else {
        return;
    };
    let [right, up] = directions.map(|axis| view.canvas.values(Kind::Speed, 1 + axis));
    let places = |length: usize| {
        let count = (length / 28).max(1);
        (0..count).map(move |index| (2 * index + 1) * length / (2 * count))
    };
    let mut path = String::new();
    for (column, row) in places(raster.width).flat_map(|column| places(raster.height).map(move |row| (column, row))) {
        let pixel = row * raster.width + column;
        let out_of_plane = (speeds[pixel].powi(2) - right[pixel].powi(2) - up[pixel].powi(2)).max(0.0).sqrt();
        let (u, v) = (right[pixel], -up[pixel] * raster.stretch());
        let [u, v] = [u, v].map(|component| 14.0 * component / u.hypot(v).hypot(out_of_plane));
        // Below the colour bar a direction is noise.
        if u.hypot(v) > 3.0 && scale.pixel(speeds[pixel] * legend.factor) >= 0.0 {
            let (x, y) = (sheet.corner[0] + column as f64 + u / 2.0, sheet.corner[1] + row as f64 + v / 2.0);
            for (back, side) in [(1.0, 0.0), (0.35, 0.2), (0.35, -0.2)] {
                path += &format!("M{x:.1} {y:.1}l{:.1} {:.1}", side * v - back * u, -side * u - back * v);
            }
        }
    }
    svg.add(format_args!(r##"<path d="{path}" stroke="#fff" stroke-opacity="0.8" stroke-linecap="round"/>"##));
}

/// A contour, as places in the drawing.
struct Contour {
    level: f64,
    line: Vec<[f64; 2]>,
}

impl Contour {
    fn length(&self) -> f64 {
        self.line.windows(2).map(|ends| (ends[1][0] - ends[0][0]).hypot(ends[1][1] - ends[0][1])).sum()
    }

    /// The place at a share of its length.
    fn at(&self, share: f64) -> [f64; 2] {
        let mut left = share * self.length();
        for ends in self.line.windows(2) {
            let length = (ends[1][0] - ends[0][0]).hypot(ends[1][1] - ends[0][1]);
            if left < length {
                return [0, 1].map(|axis| ends[0][axis] + left / length * (ends[1][axis] - ends[0][axis]));
            }
            left -= length;
        }
        self.line[0]
    }
}

impl Painter<'_> {
    fn picture(&self, svg: &mut Svg, sheet: &Sheet, view: &View, kind: Kind, legend: &Legend, values: &[f64]) {
        let (raster, cells, step) = (sheet.raster, &view.canvas.cells, self.coarseness);
        let has_few_cells = || cells.iter().collect::<rustc_hash::FxHashSet<_>>().len() <= MOST_OUTLINED;
        let is_outlined = kind == Kind::Permeability && view.is_a_cut && step == 1 && has_few_cells();
        let is_edge = |pixel: usize| {
            let neighbours =
                [pixel + step, pixel + step * raster.width].into_iter().filter(|&other| other < cells.len());
            let mut inside = neighbours.filter(|other| other % raster.width >= pixel % raster.width);
            match kind {
                Kind::Label(_) => inside.any(|other| values[other] != values[pixel]),
                _ => is_outlined && inside.any(|other| cells[other] != cells[pixel]),
            }
        };
        let colour = |pixel: usize| match cells[pixel] {
            OUTSIDE => TRANSPARENT,
            _ => legend.shade(self.context, values[pixel]).map_or(GREY, |shade| entry(shade, is_edge(pixel))),
        };
        let [columns, rows] = [raster.width, raster.height].map(|count| (step / 2..count).step_by(step));
        let entries: Vec<u8> =
            rows.flat_map(|row| columns.clone().map(move |column| row * raster.width + column)).map(colour).collect();
        let frame = [sheet.corner[0], sheet.corner[1], raster.width as f64, raster.height as f64];
        image(svg, frame, &legend.palette.data_url(&entries, columns.len()));
    }

    fn contours(&self, sheet: &Sheet, view: &View, kind: Kind, legend: &Legend, values: &[f64]) -> Vec<Contour> {
        let Key::Bar { contours: levels, .. } = &legend.key else { return Vec::new() };
        if levels.is_empty() {
            return Vec::new();
        }
        // A time can differ a thousandfold from one cell to the next.
        let smoothed = |value: f64| if matches!(kind, Kind::TravelTime(_)) { value.ln() } else { value };
        let shown: Vec<f64> = values.iter().map(|value| smoothed(value * legend.factor)).collect();
        let in_picture = |ends: [[f64; 2]; 2]| ends.map(|[x, y]| [x - sheet.corner[0], y - sheet.corner[1]]);
        let faults: Vec<_> =
            view.overlay.faults.iter().filter_map(|trace| sheet.clip(trace.ends)).map(in_picture).collect();
        // A mean over tetrahedra varies within the cell that lies on top.
        let reach = if self.context.has_pointed_cells && !view.is_a_cut { 2.5 } else { 1.0 };
        let surface = Surface::new(&sheet.raster, &view.canvas.cells, &shown, &faults, reach);
        let mut all = Vec::<Contour>::new();
        for &level in levels {
            let in_drawing =
                |line: Vec<[f64; 2]>| line.iter().map(|[x, y]| [sheet.corner[0] + x, sheet.corner[1] + y]).collect();
            all.extend(
                surface.lines(smoothed(level)).into_iter().map(|line| Contour { level, line: in_drawing(line) }),
            );
            if all.iter().map(|contour| contour.line.len()).sum::<usize>() > MOST_CONTOUR_POINTS / self.coarseness {
                return Vec::new();
            }
        }
        all
    }

    /// Draws all that lies within the axes.
    fn inside(&self, svg: &mut Svg, mut sheet: Sheet, view: &View, kind: Kind, legend: &Legend, values: &[f64]) {
        self.picture(svg, &sheet, view, kind, legend, values);
        if kind == Kind::Speed {
            arrows(svg, &sheet, view, legend, values);
        }
        let contours = self.contours(&sheet, view, kind, legend, values);
        for contour in &contours {
            let is_on_dark = legend
                .shade(self.context, contour.level / legend.factor)
                .is_some_and(|shade| legend.palette.is_dark(shade));
            let points = contour.line.iter().fold(String::new(), |mut points, [x, y]| {
                write!(points, "{x:.1},{y:.1} ").ok();
                points
            });
            let colour = if is_on_dark { "#fff" } else { "#222" };
            svg.add(format_args!(r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="0.7"/>"#));
        }
        sheet.draw(svg, &view.overlay, self.coarseness);
        let shortest = if sheet.is_small { 110.0 } else { 40.0 };
        for contour in contours.iter().filter(|contour| contour.length() > shortest) {
            let places = [0.4, 0.6, 0.25, 0.75, 0.1, 0.9].map(|share| contour.at(share));
            sheet.label(svg, &number(contour.level, 12), if sheet.is_small { 9.0 } else { 10.0 }, "", places);
        }
    }

    /// A field with its axes and its key.
    pub fn large(&self, view: &View, kind: Kind) -> Svg {
        let (raster, values) = (view.canvas.raster, [view.canvas.values(kind, 0)]);
        let (legend, length) =
            (Legend::new(self.context, kind, &values), Unit::from(&self.context.results.display.units.length));
        let [horizontal, vertical] =
            raster.window.map(|(low, high)| Scale::around([low / length.size, high / length.size], false, 0.0));
        let (top, bottom) = (42.0, 42.0 + raster.height as f64);
        let left = vertical.onto(bottom, top).margin().max(64.0);
        let frame = Frame { x: horizontal.onto(left, left + raster.width as f64), y: vertical.onto(bottom, top) };
        let mut svg = Svg::new(WIDTH, &legend.title);
        svg.axes(&frame, &length.label(view.axes[0]), &length.label(view.axes[1]));
        self.inside(&mut svg, Sheet::new(raster, [left, top], false), view, kind, &legend, &values[0]);
        key(&mut svg, &legend, left);
        svg
    }

    /// One of several maps that share a legend, and the window of a large one.
    pub fn small(&self, title: &str, view: &View, kind: Kind, legend: &Legend, values: &[f64]) -> Svg {
        let raster = view.canvas.raster;
        let mut svg = Svg::new((raster.width as f64 + 16.0).max(200.0), title);
        self.inside(&mut svg, Sheet::new(raster, [8.0, 34.0], true), view, kind, legend, values);
        svg.height = raster.height as f64 + 38.0;
        svg
    }
}
