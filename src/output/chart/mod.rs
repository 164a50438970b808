//! Line and bar charts as SVG, with axes and a legend. All text is escaped.

mod scale;

use std::fmt::Write as _;

pub use scale::{Scale, number};

/// Okabe and Ito's colours, which people with any colour vision tell apart; grey and wine replace their yellow and black.
pub const COLOURS: [&str; 8] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#777777"];
/// Of a chart, in pixels.
pub const WIDTH: f64 = 432.0;
/// About the width of a letter, in pixels.
pub const LETTER: f64 = 7.0;
/// The most letters of a name in a legend or beside a bar.
const LONGEST_NAME: usize = 24;

/// Text that stays text in XML and HTML, attributes included.
pub fn escape(text: &str) -> String {
    // XML has no way to write these.
    let is_forbidden = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    quick_xml::escape::escape(text.replace(is_forbidden, " ")).into_owned()
}

/// A name of bounded length.
pub fn shorten(name: &str) -> String {
    match name.chars().count() > LONGEST_NAME {
        true => name.chars().take(LONGEST_NAME - 1).chain(['…']).collect(),
        false => name.into(),
    }
}

/// A drawing, in pixels from its top left corner.
pub struct Svg {
    pub width: f64,
    pub height: f64,
    body: String,
}

/// The rectangle that holds a chart's data.
pub struct Frame {
    pub x: Scale,
    pub y: Scale,
}

impl Svg {
    pub fn new(width: f64, title: &str) -> Self {
        let body = format!(r#"<text x="10" y="18" font-size="14" font-weight="bold">{}</text>"#, escape(title));
        Self { width, height: 0.0, body }
    }

    /// Several drawings as one, in rows of `columns`.
    pub fn grid(drawings: &[Svg], columns: usize) -> Self {
        let mut all = Self { width: 0.0, height: 0.0, body: String::new() };
        for row in drawings.chunks(columns) {
            let (mut left, top) = (0.0, all.height);
            for Svg { width, height, body } in row {
                all.add(format_args!(r#"<g transform="translate({left} {top})">{body}</g>"#));
                left += width;
                (all.width, all.height) = (all.width.max(left), all.height.max(top + height));
            }
        }
        all
    }

    /// The element, for an HTML page.
    pub fn inline(&self) -> String {
        self.element("")
    }

    /// The contents of an `.svg` file.
    pub fn document(&self) -> String {
        self.element(r#" xmlns="http://www.w3.org/2000/svg""#)
    }

    fn element(&self, namespace: &str) -> String {
        let (width, height) = (self.width.ceil(), self.height.ceil());
        format!(
            "<svg{namespace} width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
             font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{}</svg>\n",
            self.body
        )
    }

    /// Adds markup, whose text is already escaped.
    pub fn add(&mut self, markup: std::fmt::Arguments) {
        self.body.write_fmt(markup).ok();
    }

    /// `anchor` is `start`, `middle` or `end`.
    pub fn text(&mut self, x: f64, y: f64, anchor: &str, text: &str) {
        self.add(format_args!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape(text)));
    }

    pub fn line(&mut self, from: (f64, f64), to: (f64, f64), colour: &str) {
        self.add(format_args!(r#"<path d="M{:.1} {:.1}L{:.1} {:.1}" stroke="{colour}"/>"#, from.0, from.1, to.0, to.1));
    }

    pub fn rectangle(&mut self, x: f64, y: f64, width: f64, height: f64, colour: &str) {
        self.add(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
        ));
    }

    /// Draws a horizontal axis at `y`, with grid lines up to `top`, and makes room for it.
    pub fn x_axis(&mut self, scale: &Scale, y: f64, top: f64, label: &str) {
        for (value, text) in scale.ticks(true) {
            let x = scale.pixel(value);
            self.line((x, top), (x, y), "#e4e4e4");
            self.line((x, y), (x, y + 4.0), "#555");
            self.text(x, y + 17.0, "middle", &text);
        }
        self.line((scale.pixels.0, y), (scale.pixels.1, y), "#555");
        self.text((scale.pixels.0 + scale.pixels.1) / 2.0, y + 34.0, "middle", label);
        self.height = y + 42.0;
    }

    /// Draws both axes.
    pub fn axes(&mut self, frame: &Frame, x_label: &str, y_label: &str) {
        let ((left, right), (bottom, top)) = (frame.x.pixels, frame.y.pixels);
        for (value, text) in frame.y.ticks(false) {
            let y = frame.y.pixel(value);
            self.line((left, y), (right, y), "#e4e4e4");
            self.line((left - 4.0, y), (left, y), "#555");
            self.text(left - 7.0, y + 4.0, "end", &text);
        }
        self.x_axis(&frame.x, bottom, top, x_label);
        self.line((left, bottom), (left, top), "#555");
        let (middle, label) = ((bottom + top) / 2.0, escape(y_label));
        self.add(format_args!(
            r#"<text transform="translate(16 {middle:.1}) rotate(-90)" text-anchor="middle">{label}</text>"#
        ));
    }

    /// Lists `names` below the drawing, each after the sample that `draw` puts around a point.
    pub fn legend<'a>(&mut self, names: impl Iterator<Item = &'a str>, draw: impl Fn(&mut Self, usize, f64, f64)) {
        let mut x = self.width;
        for (index, name) in names.map(shorten).enumerate().filter(|(_, name)| !name.is_empty()) {
            let width = 44.0 + LETTER * name.chars().count() as f64;
            if x + width > self.width {
                (x, self.height) = (24.0, self.height + 18.0);
            }
            draw(self, index, x + 11.0, self.height - 12.0);
            self.text(x + 27.0, self.height - 8.0, "start", &name);
            x += width;
        }
    }

    fn curve(&mut self, pixels: &[(f64, f64)], style: Style, colour: &str) {
        let points: String = pixels.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        if style == Style::Area {
            let paint = format!(r#"fill="{colour}" fill-opacity="0.3" stroke="{colour}" stroke-opacity="0.5""#);
            return self.add(format_args!(r#"<polygon points="{points}" {paint}/>"#));
        }
        if style != Style::Points && pixels.len() > 1 {
            let dashes = if style == Style::Dashed { r#" stroke-dasharray="5 4""# } else { "" };
            self.add(format_args!(
                r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.7" stroke-linejoin="round"{dashes}/>"#
            ));
        }
        if matches!(style, Style::Points | Style::LineAndPoints) || pixels.len() == 1 {
            let fill = if style == Style::Points { "none" } else { colour };
            let circles: String =
                pixels.iter().map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3"/>"#)).collect();
            self.add(format_args!(r#"<g fill="{fill}" stroke="{colour}">{circles}</g>"#));
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Line,
    Dashed,
    Points,
    LineAndPoints,
    /// The points are the outline of a filled shape.
    Area,
}

/// One curve. Points that an axis cannot show are left out.
pub struct Series {
    /// An empty one stays out of the legend.
    pub name: String,
    pub points: Vec<(f64, f64)>,
    pub style: Style,
    /// An index into [`COLOURS`], which wraps around.
    pub colour: usize,
}

#[derive(Clone, Copy)]
pub struct Axis<'a> {
    pub label: &'a str,
    pub logarithmic: bool,
}

impl<'a> Axis<'a> {
    pub fn linear(label: &'a str) -> Self {
        Self { label, logarithmic: false }
    }

    pub fn logarithmic(label: &'a str) -> Self {
        Self { label, logarithmic: true }
    }

    fn shows(&self, value: f64) -> bool {
        value.abs() < 1e300 && (!self.logarithmic || value > 1e-300)
    }
}

/// A chart of curves. Its size does not grow with their length.
pub fn lines(title: &str, x: Axis, y: Axis, series: &[Series]) -> Svg {
    lines_of_size([WIDTH, 260.0], title, x, y, series)
}

/// The same, half as large again.
pub fn wide_lines(title: &str, x: Axis, y: Axis, series: &[Series]) -> Svg {
    lines_of_size([1.5 * WIDTH, 390.0], title, x, y, series)
}

fn lines_of_size([width, bottom]: [f64; 2], title: &str, x: Axis, y: Axis, series: &[Series]) -> Svg {
    let is_shown = |point: &(f64, f64)| x.shows(point.0) && y.shows(point.1);
    let points = series.iter().flat_map(|series| series.points.iter().copied().filter(is_shown));
    let vertical = Scale::around(points.clone().map(|point| point.1), y.logarithmic, 0.05).onto(bottom, 32.0);
    let horizontal = Scale::around(points.map(|point| point.0), x.logarithmic, 0.02);
    let frame = Frame { x: horizontal.onto(vertical.margin(), width - 22.0), y: vertical };
    let mut svg = Svg::new(width, title);
    svg.axes(&frame, x.label, y.label);
    let colour = |series: &Series| COLOURS[series.colour % COLOURS.len()];
    for series in series {
        let shown = series.points.iter().copied().filter(is_shown);
        let pixels: Vec<_> = shown.map(|(x, y)| (frame.x.pixel(x), frame.y.pixel(y))).collect();
        let most = if matches!(series.style, Style::Line | Style::Dashed | Style::Area) { 600 } else { 200 };
        svg.curve(&thin(pixels, most), series.style, colour(series));
    }
    svg.legend(series.iter().map(|series| series.name.as_str()), |svg, index, x, y| {
        let (style, colour) = (series[index].style, colour(&series[index]));
        if style == Style::Area {
            svg.curve(
                &[(x - 11.0, y - 6.0), (x + 11.0, y - 6.0), (x + 11.0, y + 6.0), (x - 11.0, y + 6.0)],
                style,
                colour,
            );
        } else if style != Style::Points {
            svg.curve(
                &[(x - 11.0, y), (x + 11.0, y)],
                if style == Style::Dashed { style } else { Style::Line },
                colour,
            );
        }
        if matches!(style, Style::Points | Style::LineAndPoints) {
            svg.curve(&[(x, y)], style, colour);
        }
    });
    svg
}

/// How many of the `values`, which are `what`, fall in each of some equal intervals of an axis.
pub fn histogram(title: &str, x: Axis, what: &str, values: &[f64]) -> Svg {
    let places: Vec<f64> =
        values.iter().filter(|&&own| x.shows(own)).map(|&own| if x.logarithmic { own.ln() } else { own }).collect();
    let [low, high] = [f64::min, f64::max].map(|end| places.iter().copied().fold(f64::NAN, end));
    let bins = places.len().isqrt().clamp(4, 30);
    let mut counts = vec![0.0; bins];
    places
        .iter()
        .for_each(|place| counts[(((place - low) / (high - low) * bins as f64) as usize).min(bins - 1)] += 1.0);
    let edge = |bin: usize| {
        let place = low + (high - low) * bin as f64 / bins as f64;
        if x.logarithmic { place.exp() } else { place }
    };
    let bar = |(bin, &count): (usize, &f64)| {
        [(edge(bin), 0.0), (edge(bin), count), (edge(bin + 1), count), (edge(bin + 1), 0.0)]
    };
    let points = counts.iter().enumerate().flat_map(bar).collect();
    lines(title, x, Axis::linear(what), &[Series { name: String::new(), points, style: Style::Area, colour: 0 }])
}

/// About `most` of a curve's points: its ends, and the lowest and highest of each stretch, so that spikes stay.
fn thin(pixels: Vec<(f64, f64)>, most: usize) -> Vec<(f64, f64)> {
    if pixels.len() <= most {
        return pixels;
    }
    // Stretches of equal horizontal travel.
    let travel: f64 = pixels.windows(2).map(|pair| (pair[1].0 - pair[0].0).abs()).sum();
    let (mut kept, mut start, mut travelled) = (vec![0, pixels.len() - 1], 0, 0.0);
    for end in 1..=pixels.len() {
        travelled += pixels.get(end).map_or(f64::INFINITY, |next| (next.0 - pixels[end - 1].0).abs());
        if travelled > 2.0 * travel / most as f64 {
            let by_height = |a: &usize, b: &usize| pixels[*a].1.total_cmp(&pixels[*b].1);
            kept.extend((start..end).min_by(by_height).into_iter().chain((start..end).max_by(by_height)));
            (start, travelled) = (end, 0.0);
        }
    }
    kept.sort_unstable();
    kept.dedup();
    kept.into_iter().map(|index| pixels[index]).collect()
}

/// A chart of horizontal bars. Each has a name and a value for each of the `parts`, which are stacked.
pub fn bars(title: &str, axis_label: &str, parts: &[&str], bars: &[(String, Vec<f64>)]) -> Svg {
    const PITCH: f64 = 24.0;
    let size = |value: &f64| if value.abs() < 1e300 { *value } else { 0.0 };
    let ends = bars.iter().flat_map(|(_, values)| {
        [f64::min, f64::max].map(|side| values.iter().map(|value| side(size(value), 0.0)).sum::<f64>())
    });
    let letters = bars.iter().map(|(name, _)| shorten(name).chars().count()).max().unwrap_or(0);
    let (left, bottom) = (24.0 + LETTER * letters.max(3) as f64, 34.0 + PITCH * bars.len() as f64);
    let scale = Scale::around(ends, false, 0.0).onto(left, WIDTH - 84.0);
    let mut svg = Svg::new(WIDTH, title);
    svg.x_axis(&scale, bottom, 30.0, axis_label);
    for (row, (name, values)) in bars.iter().enumerate() {
        let (top, mut reached) = (35.0 + PITCH * row as f64, [0.0; 2]);
        for (value, colour) in values.iter().map(size).zip(COLOURS.iter().cycle()) {
            let end = &mut reached[usize::from(value > 0.0)];
            let (from, to) = (scale.pixel(*end), scale.pixel(*end + value));
            svg.rectangle(from.min(to), top, (to - from).abs(), PITCH - 7.0, colour);
            *end += value;
        }
        svg.text(left - 8.0, top + 13.0, "end", &shorten(name));
        svg.text(WIDTH - 8.0, top + 13.0, "end", &number(values.iter().sum(), 3));
    }
    svg.line((scale.pixel(0.0), 30.0), (scale.pixel(0.0), bottom), "#555");
    svg.legend(parts.iter().copied(), |svg, index, x, y| {
        svg.rectangle(x - 3.0, y - 6.0, 14.0, 12.0, COLOURS[index % COLOURS.len()])
    });
    svg
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_numbers_and_names_give_a_small_well_formed_chart() {
        let odd = [0.0, 1.0, -1.0, 1.0 + 1e-15, 3e7, 1e-299, 5e-324, 9e299, f64::MAX, f64::INFINITY, f64::NAN];
        let mut random = fastrand::Rng::with_seed(1);
        let name = "</text><b a=\"&\u{1}";
        for _ in 0..500 {
            let count = random.usize(..4);
            let mut pick = || odd[random.usize(..odd.len())];
            let points: Vec<_> = (0..count).map(|_| (pick(), pick())).collect();
            let stack = [(name.to_owned(), points.iter().map(|point| point.1).collect())];
            let [x, y] = [(); 2].map(|()| Axis { label: name, logarithmic: random.bool() });
            let curves = lines(name, x, y, &[Series { name: name.into(), points, style: Style::Line, colour: 9 }]);
            assert!(!curves.body.contains("NaN") && !curves.body.contains("inf"), "{}", curves.body);
            let text = Svg::grid(&[curves, bars(name, name, &[name], &stack)], 2).document();
            assert!(text.len() < 20_000 && !text.contains("<b") && !text.contains('\u{1}'));
            let mut reader = quick_xml::Reader::from_str(&text);
            while reader.read_event().unwrap() != quick_xml::events::Event::Eof {}
        }
    }

    #[test]
    fn thinning_keeps_the_ends_and_a_spike() {
        let curve: Vec<_> = (0..100_000).map(|i| (f64::from(i), if i == 31_415 { 9.0 } else { 0.0 })).collect();
        let kept = thin(curve.clone(), 600);
        assert!(kept.len() <= 604 && [0, 31_415, 99_999].iter().all(|&index| kept.contains(&curve[index])));
    }
}
