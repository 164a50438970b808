//! What is drawn over a picture: lines, the symbols of wells, and labels that keep clear of each other.

use std::collections::{BTreeMap, BTreeSet};

use super::faults::Trace;
use super::raster::Raster;
use super::sites::Role;
use crate::output::chart::{LETTER, Svg, escape, shorten};

const MOST_MARKS: usize = 400;
const MOST_TRACES: usize = 6000;

/// A well, a source or a probe in a picture, in the coordinates of its window.
pub struct Mark<'a> {
    pub name: &'a str,
    pub role: Role,
    pub at: [f64; 2],
    pub legs: Vec<[[f64; 2]; 2]>,
}

/// All that lies over the pictures of one view, in the coordinates of its window.
#[derive(Default)]
pub struct Overlay<'a> {
    pub marks: Vec<Mark<'a>>,
    pub faults: Vec<Trace>,
    /// The name of each barrier, if they are to be labelled.
    pub fault_names: &'a [String],
    /// The lines of sections with their letters, or in a section its bends.
    pub guides: Vec<(Option<char>, Vec<[f64; 2]>)>,
}

fn colour(role: Role) -> &'static str {
    match role {
        Role::Producer => "#d7191c",
        Role::Injector => "#1667d9",
        Role::Source => "#f5b800",
        Role::IdleWell | Role::Probe => "#fff",
    }
}

pub fn symbol(svg: &mut Svg, role: Role, [x, y]: [f64; 2], size: f64) {
    let shape = match role {
        Role::Injector => format!("m{} {}h{}l{} {}z", -1.25 * size, -size, 2.5 * size, -1.25 * size, 2.25 * size),
        Role::Source => format!("m{0} {0}h{1}v{1}h-{1}z", -0.75 * size, 1.5 * size),
        Role::Probe => format!("m0 -{size}l{size} {size}l-{size} {size}l-{size} -{size}z"),
        Role::Producer | Role::IdleWell => {
            format!("m-{size} 0a{size} {size} 0 1 0 {0} 0a{size} {size} 0 1 0 -{0} 0", 2.0 * size)
        }
    };
    for paint in [r##"stroke="#fff" stroke-width="3" stroke-linejoin="round""##, r##"stroke="#000""##] {
        svg.add(format_args!(r#"<path d="M{x:.1} {y:.1}{shape}" fill="{}" {paint}/>"#, colour(role)));
    }
}

/// A line that shows on any colour, since it has a pale edge.
pub fn stroke(svg: &mut Svg, path: &str, colour: &str, width: f64) {
    for (colour, width, opacity) in
        [("#fff", width + 1.6, 0.7), (colour, width, 1.0)].into_iter().filter(|_| !path.is_empty())
    {
        svg.add(format_args!(
            r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.1}" stroke-opacity="{opacity}" stroke-linecap="round"/>"#
        ));
    }
}

pub const DASHED: &str = r##"fill="none" stroke="#444" stroke-dasharray="7 3 1 3""##;

/// A picture's place in its drawing, and the room that symbols and labels have taken in it.
pub struct Sheet {
    pub raster: Raster,
    pub corner: [f64; 2],
    pub is_small: bool,
    /// Left, top, right and bottom.
    taken: Vec<[f64; 4]>,
}

impl Sheet {
    pub fn new(raster: Raster, corner: [f64; 2], is_small: bool) -> Self {
        Self { raster, corner, is_small, taken: Vec::new() }
    }

    /// Where a point of the window is in the drawing.
    fn place(&self, [right, up]: [f64; 2]) -> [f64; 2] {
        let place = self.raster.place(right, up);
        [self.corner[0] + place[0], self.corner[1] + place[1]]
    }

    fn frame(&self) -> [f64; 4] {
        let [left, top] = self.corner;
        [left, top, left + self.raster.width as f64, top + self.raster.height as f64]
    }

    /// The part of a line of the window that is in the picture, as places in the drawing.
    pub fn clip(&self, ends: [[f64; 2]; 2]) -> Option<[[f64; 2]; 2]> {
        let ([a, b], frame, (mut from, mut to)) = (ends.map(|end| self.place(end)), self.frame(), (0.0, 1.0));
        for axis in 0..2 {
            let shares = [frame[axis] - 0.5, frame[axis + 2] + 0.5].map(|side| (side - a[axis]) / (b[axis] - a[axis]));
            (from, to) = (shares[0].min(shares[1]).max(from), shares[0].max(shares[1]).min(to));
        }
        (from <= to).then(|| [from, to].map(|share| [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]))))
    }

    fn path(&self, lines: impl Iterator<Item = [[f64; 2]; 2]>) -> String {
        lines
            .filter_map(|ends| self.clip(ends))
            .map(|[a, b]| format!("M{:.1} {:.1}L{:.1} {:.1}", a[0], a[1], b[0], b[1]))
            .collect()
    }

    /// Half the width and half the height of a label.
    fn half_size(text: &str, font: f64) -> [f64; 2] {
        [0.5 * LETTER * font / 11.0 * text.chars().count() as f64 + 1.0, 0.5 * font + 1.0]
    }

    /// Writes a text about the first of some places at which it has room, if there is one.
    pub fn label(
        &mut self,
        svg: &mut Svg,
        text: &str,
        font: f64,
        style: &str,
        places: impl IntoIterator<Item = [f64; 2]>,
    ) {
        let ([width, height], frame) = (Self::half_size(text, font), self.frame());
        let is_free = |[left, top, right, bottom]: &[f64; 4]| {
            let overlaps =
                |other: &[f64; 4]| other[0] < *right && *left < other[2] && other[1] < *bottom && *top < other[3];
            frame[0] <= *left
                && frame[1] - 14.0 <= *top
                && *right <= frame[2]
                && *bottom <= frame[3]
                && !self.taken.iter().any(overlaps)
        };
        let Some(room) = places.into_iter().map(|[x, y]| [x - width, y - height, x + width, y + height]).find(is_free)
        else {
            return;
        };
        self.taken.push(room);
        let (x, y) = (room[0] + width, room[1] + height + 0.35 * font);
        svg.add(format_args!(
            r##"<text x="{x:.1}" y="{y:.1}" font-size="{font}" {style} text-anchor="middle" stroke="#fff" stroke-width="2.6" stroke-linejoin="round" paint-order="stroke">{}</text>"##,
            escape(text)
        ));
    }

    /// The same, beside a point.
    fn label_at(&mut self, svg: &mut Svg, text: &str, font: f64, style: &str, [x, y]: [f64; 2]) {
        let [width, height] = Self::half_size(text, font).map(|half| half + 5.5);
        let sides =
            [(0.0, -1.0), (1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (1.0, -1.0), (-1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)];
        self.label(svg, text, font, style, sides.map(|(right, down)| [x + right * width, y + down * height]));
    }

    fn faults(&self, svg: &mut Svg, traces: &[Trace], coarseness: usize) {
        // Faces that lie behind each other give one line.
        let rounded = |ends: [[f64; 2]; 2]| {
            ends.map(|end| end.map(|place| (place / coarseness as f64).round() as i32 * coarseness as i32))
        };
        let lines: BTreeSet<_> = traces
            .iter()
            .filter_map(|trace| self.clip(trace.ends))
            .map(rounded)
            .map(|[a, b]| [a.min(b), a.max(b)])
            .collect();
        let (mut path, mut pen) = (String::new(), None);
        for &[a, b] in lines.iter().filter(|[a, b]| a != b).step_by(1 + lines.len() * coarseness / MOST_TRACES) {
            if pen.replace(b) != Some(a) {
                path += &format!("M{} {}", a[0], a[1]);
            }
            path += &format!("l{} {}", b[0] - a[0], b[1] - a[1]);
        }
        stroke(svg, &path, "#000", if self.is_small { 1.1 } else { 1.8 });
    }

    fn name_faults(&mut self, svg: &mut Svg, overlay: &Overlay) {
        let mut middles = BTreeMap::<usize, Vec<[f64; 2]>>::new();
        for (trace, [a, b]) in overlay.faults.iter().filter_map(|trace| Some((trace, self.clip(trace.ends)?))) {
            middles.entry(trace.barrier).or_default().push([0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1])]);
        }
        for (barrier, mut places) in middles {
            let Some(name) = barrier.checked_sub(1).and_then(|place| overlay.fault_names.get(place)) else { continue };
            places.sort_by(|a, b| (a[1] + 0.3 * a[0]).total_cmp(&(b[1] + 0.3 * b[0])));
            let along = [2, 5, 1, 6, 3, 4].map(|eighths| places[places.len() * eighths / 8]);
            self.label(svg, &shorten(name), 11.0, r#"font-style="italic""#, along);
        }
    }

    /// Draws an overlay, with less of it the coarser the report is.
    pub fn draw(&mut self, svg: &mut Svg, overlay: &Overlay, coarseness: usize) {
        for (_, line) in &overlay.guides {
            svg.add(format_args!(
                r#"<path d="{}" {DASHED}/>"#,
                self.path(line.windows(2).map(|ends| [ends[0], ends[1]]))
            ));
        }
        self.faults(svg, &overlay.faults, coarseness);

        let (size, font) = if self.is_small { (3.0, 10.0) } else { (4.0, 12.0) };
        let inside = overlay.marks.iter().filter_map(|mark| Some((mark, self.clip([mark.at; 2])?[0])));
        let marks: Vec<_> = inside.take(MOST_MARKS / coarseness.pow(2)).collect();
        for &(mark, [x, y]) in marks.iter().rev() {
            let legs = mark.legs.iter().copied().filter(|[from, to]| from != to);
            stroke(
                svg,
                &self.path(legs),
                if mark.role == Role::IdleWell { "#333" } else { colour(mark.role) },
                0.6 * size,
            );
            symbol(svg, mark.role, [x, y], size);
            self.taken.push([x - size, y - size, x + size, y + size]);
        }
        for (mark, at) in marks {
            let style = if mark.role <= Role::IdleWell { r#"font-weight="bold""# } else { "" };
            self.label_at(svg, &shorten(mark.name), font, style, at);
        }
        for (letter, line) in overlay.guides.iter().filter_map(|(letter, line)| Some(((*letter)?, line))) {
            let parts: Vec<_> = line.windows(2).filter_map(|ends| self.clip([ends[0], ends[1]])).collect();
            let ends = parts
                .first()
                .zip(parts.last())
                .map(|(first, last)| [(letter.into(), first[0]), (format!("{letter}′"), last[1])]);
            ends.into_iter().flatten().for_each(|(text, at): (String, _)| self.label_at(svg, &text, 12.0, "", at));
        }
        self.name_faults(svg, overlay);
    }
}
