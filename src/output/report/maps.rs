//! The report's maps: permeability, pressure and speed on each slice, at the last output.

use colorous::{CIVIDIS, Gradient, PLASMA, VIRIDIS};

use super::picture::{TRANSPARENT, data_url, shade};
use super::slices::{OUTSIDE, Slice, cut};
use super::{Page, Unit, is_steady};
use crate::error::Result;
use crate::output::chart::{Frame, LETTER, Scale, Svg, WIDTH, number, shorten};
use crate::output::store::solution::VELOCITY;
use crate::output::store::stored::Stored;
use crate::output::{ItemKind, Summary};

const AXES: [&str; 3] = ["x", "y", "z"];
/// Of a slice on the page.
const TALLEST: f64 = 480.0;
/// A slice of at most so many cells shows their edges.
const MOST_OUTLINED: usize = 2500;
/// With more items than this, they are marked but not named.
const MOST_NAMED: usize = 20;
const MOST_MARKED: usize = 300;

/// A number for each cell that some slice shows.
struct Field {
    title: String,
    label: String,
    colours: Gradient,
    values: Vec<f64>,
    /// Onto 0 to 1.
    scale: Scale,
    /// Three a cell, or none.
    vectors: Vec<f64>,
}

impl Field {
    /// A `magnitude` whose bulk spans more than a factor of 20 gets a logarithmic scale.
    fn new(title: &'static str, unit: Unit, colours: Gradient, values: Vec<f64>, magnitude: bool) -> Self {
        let values: Vec<f64> = values.into_iter().map(|value| value / unit.size).collect();
        let mut sorted: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let at = |index: usize| sorted.get(index).copied().unwrap_or(0.0);
        let highest = at(sorted.len().saturating_sub(1));
        // A few stagnant cells must not take up the colours.
        let low = at(sorted.len() / 200).max(1e-7 * highest);
        let logarithmic = magnitude && highest > 20.0 * low;
        let scale = Scale::around([if logarithmic { low } else { at(0) }, highest], logarithmic, 0.0);
        let label = format!("{} ({})", title.to_lowercase(), unit.name);
        let is_uniform = highest - at(0) <= 1e-6 * highest.abs() && magnitude;
        let title =
            if is_uniform { format!("{title}: {} {} throughout", number(highest, 3), unit.name) } else { title.into() };
        Self { title, label, colours, values, scale, vectors: Vec::new() }
    }
}

pub fn add(page: &mut Page, run: &Stored, summary: &Summary) -> Result<()> {
    // A well's position is its top, which says little of where the flow is.
    let first = |kind: ItemKind, axes: usize| {
        let item = summary.items.values().find(|item| item.kind == kind && !item.position.is_empty())?;
        Some(&item.position[..axes.min(item.position.len())])
    };
    let slices = cut(run, first(ItemKind::Well, 2).or(first(ItemKind::Source, 3)).unwrap_or_default())?;
    let shown = distinct(slices.iter().flat_map(|slice| &slice.cells));
    let fields = read_fields(run, &shown)?;

    page.section(if run.dimension == 2 { "Maps" } else { "Slices" });
    let time = Unit::time_text(run.times[run.times.len() - 1]);
    let when = if is_steady(summary) { String::new() } else { format!("At {time}, the last output. ") };
    page.note(&format!(
        "{when}Permeability is the mean of the tensor's principal values; 1 mD is 9.87e-16 m². Speed is that of the \
         Darcy velocity, and arrows give its direction."
    ));
    for slice in &slices {
        let plane = (run.dimension == 3).then(|| format!("{} = {} m", AXES[slice.axes[2]], level_text(slice.level)));
        let stretch = Some(slice.stretch()).filter(|stretch| (stretch - 1.0).abs() > 0.02);
        let stretch =
            stretch.map(|stretch| format!("{} drawn at {} times the scale", AXES[slice.axes[1]], number(stretch, 2)));
        let detail = slice.is_detail.then(|| "Close-up of the finest cells".into());
        let heading = [detail, plane, stretch].into_iter().flatten().collect::<Vec<String>>().join(", ");
        if !heading.is_empty() {
            page.subsection(&heading);
        }
        let places: Vec<_> = slice.cells.iter().map(|cell| shown.binary_search(cell).ok()).collect();
        let outlined = distinct(&slice.cells).len() <= MOST_OUTLINED;
        page.figures(fields.iter().map(|field| draw(slice, &places, outlined, field, summary)));
    }
    Ok(())
}

/// Four digits, or whole metres at map coordinates.
fn level_text(level: f64) -> String {
    if level.abs() < 1e4 { number(level, 4) } else { format!("{level:.0}") }
}

/// The cells of some pixels, sorted.
fn distinct<'a>(pixels: impl IntoIterator<Item = &'a u64>) -> Vec<u64> {
    let mut cells: Vec<u64> = pixels.into_iter().copied().filter(|&cell| cell != OUTSIDE).collect();
    cells.sort_unstable();
    cells.dedup();
    cells
}

fn read_fields(run: &Stored, cells: &[u64]) -> Result<Vec<Field>> {
    let read = |name: &str, width: usize| -> Result<Option<Vec<f64>>> {
        let array = run.names().iter().any(|other| other == name).then(|| run.array(name)).transpose()?;
        array.filter(|array| array.width() == width).map(|array| array.gather(run.times.len() - 1, cells)).transpose()
    };
    let mut fields = Vec::new();
    if let Some(tensors) = read("permeability", 6)? {
        let means = tensors.chunks(6).map(|k| k[..run.dimension].iter().sum::<f64>() / run.dimension as f64);
        fields.push(Field::new("Permeability", Unit::si("m²"), CIVIDIS, means.collect(), true));
    }
    if let Some(heads) = read("head", 1)? {
        fields.push(Field::new("Head", Unit::si("m"), VIRIDIS, heads, false));
    } else if let Some(pressures) = read("pressure", 1)? {
        let unit = Unit::of_pressure(&pressures);
        fields.push(Field::new("Pressure", unit, VIRIDIS, pressures, false));
    }
    if let Some(vectors) = read(VELOCITY, 3)? {
        let speeds = vectors.chunks(3).map(|u| u[0].hypot(u[1]).hypot(u[2])).collect();
        let field = Field::new("Speed", Unit::si("m/s"), PLASMA, speeds, true);
        fields.push(Field { vectors, ..field });
    }
    Ok(fields)
}

/// `places` gives each pixel's place in the field.
fn draw(slice: &Slice, places: &[Option<usize>], outlined: bool, field: &Field, summary: &Summary) -> Svg {
    let [horizontal, vertical] = slice.window.map(|(low, high)| Scale::around([low, high], false, 0.0));
    let aspect = slice.height as f64 / slice.width as f64;
    let (left, top) = (vertical.onto(300.0 * aspect, 0.0).margin().max(60.0), 34.0);
    let width = (WIDTH - left - 26.0).min(TALLEST / aspect);
    let frame = Frame { x: horizontal.onto(left, left + width), y: vertical.onto(top + width * aspect, top) };
    let mut svg = Svg::new(WIDTH, &field.title);
    svg.axes(&frame, &format!("{} (m)", AXES[slice.axes[0]]), &format!("{} (m)", AXES[slice.axes[1]]));

    let is_edge = |pixel: usize| {
        let is_other = |step: usize| slice.cells.get(pixel + step).is_some_and(|&cell| cell != slice.cells[pixel]);
        outlined && (is_other(1) || is_other(slice.width))
    };
    let colour = |(pixel, place): (usize, &Option<usize>)| {
        place.map_or(TRANSPARENT, |place| shade(field.scale.pixel(field.values[place]), is_edge(pixel)))
    };
    let shades: Vec<u8> = places.iter().enumerate().map(colour).collect();
    image(&mut svg, [left, top, width, width * aspect], &data_url(&shades, slice.width, field.colours));
    if !field.vectors.is_empty() {
        arrows(&mut svg, slice, places, field, &frame);
    }
    mark_items(&mut svg, slice, summary, &frame);

    let (bar, bar_top) = (field.scale.onto(left, WIDTH - 36.0), svg.height + 2.0);
    let ramp: Vec<u8> = (0..128).map(|step| shade(f64::from(step) / 127.0, false)).collect();
    image(&mut svg, [left, bar_top, bar.pixels.1 - left, 12.0], &data_url(&ramp, ramp.len(), field.colours));
    svg.x_axis(&bar, bar_top + 12.0, bar_top + 12.0, &field.label);
    svg
}

fn image(svg: &mut Svg, [x, y, width, height]: [f64; 4], url: &str) {
    svg.add(format_args!(
        r#"<image x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" preserveAspectRatio="none" href="{url}"/>"#
    ));
}

/// Arrows of one length along the flow, shortened where it leaves the plane.
fn arrows(svg: &mut Svg, slice: &Slice, places: &[Option<usize>], field: &Field, frame: &Frame) {
    let ((left, right), (bottom, top)) = (frame.x.pixels, frame.y.pixels);
    let shares = |length: f64| {
        let count = (length / 28.0).round().max(1.0);
        (0..count as usize).map(move |index| (index as f64 + 0.5) / count)
    };
    let mut path = String::new();
    for (across, down) in shares(right - left).flat_map(|across| shares(bottom - top).map(move |down| (across, down))) {
        let pixel = (down * slice.height as f64) as usize * slice.width + (across * slice.width as f64) as usize;
        // Below the colour bar a direction is noise.
        let is_moving = |&place: &usize| field.scale.pixel(field.values[place]) >= 0.0;
        let Some(place) = places[pixel].filter(is_moving) else { continue };
        let [u, v, w] = slice.axes.map(|axis| field.vectors[3 * place + axis]);
        let (u, v) = (u, -v * slice.stretch());
        let [u, v] = [u, v].map(|component| 14.0 * component / u.hypot(v).hypot(w));
        if u.hypot(v) > 3.0 {
            let (x, y) = (left + across * (right - left) + u / 2.0, top + down * (bottom - top) + v / 2.0);
            for (back, side) in [(1.0, 0.0), (0.35, 0.2), (0.35, -0.2)] {
                path += &format!("M{x:.1} {y:.1}l{:.1} {:.1}", side * v - back * u, -side * u - back * v);
            }
        }
    }
    svg.add(format_args!(r##"<path d="{path}" stroke="#fff" stroke-opacity="0.8" stroke-linecap="round"/>"##));
}

/// Marks wells, sources and probes on a map.
fn mark_items(svg: &mut Svg, slice: &Slice, summary: &Summary, frame: &Frame) {
    let is_inside = |position: &[f64]| {
        position.len() >= 2 && slice.window.iter().zip(position).all(|((low, high), at)| (low..=high).contains(&at))
    };
    let items = summary.items.iter().filter(|(_, item)| slice.axes[2] == 2 && is_inside(&item.position));
    let mut items: Vec<_> = items.take(MOST_MARKED).collect();
    items.sort_by_key(|(_, item)| item.kind == ItemKind::Probe);
    let mut labels: Vec<[f64; 3]> = Vec::new();
    for (name, item) in &items {
        let (x, y) = (frame.x.pixel(item.position[0]), frame.y.pixel(item.position[1]));
        let fill = if item.kind == ItemKind::Probe { "#fff" } else { "#e11" };
        svg.add(format_args!(r##"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{fill}" stroke="#000"/>"##));
        let name = shorten(name);
        let length = LETTER * name.chars().count() as f64;
        let start = if x + length + 6.0 > frame.x.pixels.1 { x - length - 6.0 } else { x + 6.0 };
        let is_free = |y: &f64| {
            let overlaps =
                |&[from, to, at]: &[f64; 3]| from < start + length + 4.0 && start < to + 4.0 && (at - y).abs() < 14.0;
            (frame.y.pixels.1 + 10.0..frame.y.pixels.0).contains(y) && !labels.iter().any(overlaps)
        };
        if let Some(y) = [y - 7.0, y + 16.0].into_iter().find(is_free).filter(|_| items.len() <= MOST_NAMED) {
            labels.push([start, start + length, y]);
            svg.rectangle(start - 2.0, y - 11.0, length + 4.0, 14.0, "#ffffffd0");
            svg.text(start + length / 2.0, y, "middle", &name);
        }
    }
}
