//! How a field is shown: its title, its unit, its colours and its contours.

use colorous::{BLUES, CIVIDIS, Gradient, MAGMA, PLASMA, RED_BLUE, VIRIDIS, YELLOW_ORANGE_RED};

use super::fields::Kind;
use super::picture::{Palette, SHADES, shade};
use crate::output::chart::{Scale, number};
use crate::output::report::results::{Results, Unit};

/// What all the maps of a run have in common.
pub struct Context<'a> {
    pub results: &'a Results,
    /// Of the outputs.
    pub times: Vec<f64>,
    /// Whether [`Kind::Level`] is a head.
    pub has_heads: bool,
    pub has_pointed_cells: bool,
    /// The labels that any map has, ascending. Their places here choose their colours.
    pub labels: Vec<usize>,
}

pub enum Key {
    /// A colour bar from 0 to 1, and the levels of the contours.
    Bar { scale: Scale, label: String, contours: Vec<f64> },
    /// The shade and the name of each label, the most widespread first.
    Names(Vec<(usize, String)>),
}

pub struct Legend {
    pub title: String,
    pub palette: Palette,
    pub key: Key,
    /// From SI to the numbers that are shown.
    pub factor: f64,
}

/// The finite values of some pictures, ascending.
struct Sorted(Vec<f64>);

impl Sorted {
    fn new(pictures: &[Vec<f64>], factor: f64) -> Self {
        let mut values: Vec<f64> =
            pictures.iter().flatten().map(|value| value * factor).filter(|value| value.is_finite()).collect();
        // Neighbouring pixels mostly share a cell, so a sample serves, once it has the two ends.
        let ends = [f64::min, f64::max].map(|end| values.iter().copied().reduce(end));
        values = values.iter().copied().step_by(1 + values.len() / 20_011).chain(ends.into_iter().flatten()).collect();
        values.sort_by(f64::total_cmp);
        Self(values)
    }

    /// The value that has this share of them below it.
    fn at(&self, share: f64) -> f64 {
        self.0.get((share * (self.0.len() as f64 - 1.0)) as usize).copied().unwrap_or(0.0)
    }

    fn linear(&self) -> Scale {
        Scale::around([self.at(0.0), self.at(1.0)], false, 0.0)
    }

    /// A logarithmic scale if the bulk spans more than a factor of 20. A few tiny values must not take up the colours.
    fn of_magnitudes(&self, least_share: f64) -> Scale {
        let (low, high) = (self.at(0.005).max(least_share * self.at(1.0)), self.at(1.0));
        if high > 20.0 * low { Scale::around([low, high], true, 0.0) } else { self.linear() }
    }

    /// Round levels for the bulk of the values, so that the cone at a well does not take them all.
    fn contours(&self, scale: &Scale) -> Vec<f64> {
        let bulk =
            if scale.is_logarithmic() { *scale } else { Scale::around([self.at(0.002), self.at(0.998)], false, 0.0) };
        let (low, high) = (self.at(0.0), self.at(1.0));
        let is_flat = high - low <= 1e-9 * high.abs();
        // Where much of the picture is at a level, as where nothing has changed, its line would only follow the noise.
        let is_plateau = |level: f64| {
            let slack = 1e-4 * if scale.is_logarithmic() { level } else { high - low };
            let [below, up_to] = [level - slack, level + slack].map(|end| self.0.partition_point(|&value| value < end));
            10 * (up_to - below) > self.0.len() || level - slack <= low || high <= level + slack
        };
        bulk.at_most(12.0).into_iter().map(|(level, _)| level).filter(|&level| !is_flat && !is_plateau(level)).collect()
    }
}

impl Legend {
    fn bar(title: String, what: &str, unit: &Unit, palette: Palette, scale: Scale, contours: Vec<f64>) -> Self {
        Self { title, palette, key: Key::Bar { scale, label: unit.label(what), contours }, factor: unit.size.recip() }
    }

    fn of_magnitude(title: &str, unit: &Unit, colours: Gradient, pictures: &[Vec<f64>]) -> Self {
        let sorted = Sorted::new(pictures, unit.size.recip());
        let whole = match sorted.at(1.0) - sorted.at(0.0) <= 1e-6 * sorted.at(1.0) {
            true => format!("{title}: {} {} throughout", number(sorted.at(1.0), 3), unit.name),
            false => title.into(),
        };
        Self::bar(
            whole,
            &title.to_lowercase(),
            unit,
            Palette::of(colours, [0.0, 1.0]),
            sorted.of_magnitudes(1e-7),
            Vec::new(),
        )
    }

    /// Falls are red and rises blue. A change of one sign is shown by its size.
    fn of_change(context: &Context, state: usize, unit: &Unit, pictures: &[Vec<f64>]) -> Self {
        let (changes, results) = (Sorted::new(pictures, unit.size.recip()), context.results);
        let (fall, rise) = (-changes.at(0.0), changes.at(1.0));
        let (falls, rises) = (fall > 0.01 * rise, rise > 0.01 * fall);
        let (title, what, sign) = match (context.has_heads, falls, rises) {
            (true, true, _) => ("Drawdown", "drawdown", -1.0),
            (true, false, _) => ("Change in head", "rise in head", 1.0),
            (false, true, false) => ("Change in pressure", "fall in pressure", -1.0),
            (false, ..) => ("Change in pressure", "change in pressure", 1.0),
        };
        let since = Some(context.times[0])
            .filter(|&first| first > 0.0)
            .map(|first| format!(", since {}", results.time_text(first)));
        let title = format!("{title} at {}{}", results.time_text(context.times[state]), since.unwrap_or_default());
        let shown = Sorted::new(pictures, sign / unit.size);
        let (palette, scale) = if falls && rises {
            // White stays at no change.
            let place = |share: f64| 0.5 + 0.45 * sign * shown.at(share) / fall.max(rise);
            (Palette::of(RED_BLUE, [place(0.0), place(1.0)]), shown.linear())
        } else {
            let is_a_cone = shown.at(0.5) < 0.1 * shown.at(1.0);
            let scale = if is_a_cone { shown.of_magnitudes(2e-3) } else { shown.linear() };
            (Palette::of(if falls { YELLOW_ORANGE_RED } else { BLUES }, [0.0, 0.85]), scale)
        };
        Self { factor: sign / unit.size, ..Self::bar(title, what, unit, palette, scale, shown.contours(&scale)) }
    }

    fn of_labels(context: &Context, title: &str, pictures: &[Vec<f64>]) -> Self {
        let mut areas = vec![0; context.labels.len()];
        let places = pictures
            .iter()
            .flatten()
            .filter(|label| label.is_finite())
            .map(|&label| context.labels.binary_search(&(label as usize)));
        places.flatten().for_each(|place| areas[place] += 1);
        let mut places: Vec<usize> = (0..areas.len()).filter(|&place| areas[place] > 0).collect();
        places.sort_by_key(|&place| std::cmp::Reverse(areas[place]));
        let name =
            |label: usize| context.results.summary.item_names.get(label).cloned().unwrap_or_else(|| label.to_string());
        let names = places.into_iter().map(|place| (place % SHADES, name(context.labels[place]))).collect();
        Self { title: title.into(), palette: Palette::distinct(), key: Key::Names(names), factor: 1.0 }
    }

    /// One for all the `pictures`, which have a field's values in SI.
    pub fn new(context: &Context, kind: Kind, pictures: &[Vec<f64>]) -> Self {
        let (results, units) = (context.results, &context.results.display.units);
        let (level, level_unit) = if context.has_heads { ("Head", &units.head) } else { ("Pressure", &units.pressure) };
        let of_members = |title: &str| match results.summary.ensemble {
            Some(_) => format!("Mean {}", title.to_lowercase()),
            None => title.into(),
        };
        match kind {
            Kind::Deviation => {
                let (unit, what) = (Unit::from(level_unit), format!("deviation of {}", level.to_lowercase()));
                let (sorted, palette) = (Sorted::new(pictures, unit.size.recip()), Palette::of(PLASMA, [0.0, 1.0]));
                Self::bar(
                    format!("Standard {what}"),
                    &what,
                    &unit,
                    palette,
                    sorted.linear(),
                    sorted.contours(&sorted.linear()),
                )
            }
            Kind::Permeability => {
                let is_conductivity = results.summary.groundwater && units.permeability.size != 1.0;
                let title = if is_conductivity { "Conductivity" } else { "Permeability" };
                Self::of_magnitude(title, &Unit::from(&units.permeability), CIVIDIS, pictures)
            }
            Kind::Speed => Self::of_magnitude("Speed", &Unit::from(&units.velocity), PLASMA, pictures),
            Kind::Level => {
                let (sorted, palette) =
                    (Sorted::new(pictures, level_unit.size.recip()), Palette::of(VIRIDIS, [0.0, 1.0]));
                let contours = sorted.contours(&sorted.linear());
                Self::bar(
                    of_members(level),
                    &level.to_lowercase(),
                    &Unit::from(level_unit),
                    palette,
                    sorted.linear(),
                    contours,
                )
            }
            Kind::Change(state) => {
                let legend = Self::of_change(context, state, &Unit::from(level_unit), pictures);
                Self { title: of_members(&legend.title), ..legend }
            }
            Kind::TravelTime(name) => {
                let unit = units
                    .travel_time
                    .as_ref()
                    .map_or_else(|| Unit::of_time(Sorted::new(pictures, 1.0).at(0.5)), Unit::from);
                // The nearly stagnant corners would take up the colours.
                let mut sorted = Sorted::new(pictures, unit.size.recip());
                sorted.0.truncate(1 + sorted.0.len() * 99 / 100);
                let (title, scale) = (if name == "age" { "Age" } else { "Time to exit" }, sorted.of_magnitudes(1e-5));
                Self::bar(
                    title.into(),
                    &title.to_lowercase(),
                    &unit,
                    Palette::of(MAGMA, [1.0, 0.25]),
                    scale,
                    sorted.contours(&scale),
                )
            }
            Kind::Label("origin") => Self::of_labels(context, "Origin: where the fluid came from", pictures),
            Kind::Label(_) => Self::of_labels(context, "Destination: capture zones", pictures),
        }
    }

    /// Of a value in SI. `None` if it is not a number.
    pub fn shade(&self, context: &Context, value: f64) -> Option<usize> {
        match &self.key {
            _ if value.is_nan() => None,
            // A logarithmic scale has no place for what is not positive.
            Key::Bar { scale, .. } => Some(shade(scale.pixel(value * self.factor).max(0.0))),
            Key::Names(_) => context.labels.binary_search(&(value as usize)).ok().map(|place| place % SHADES),
        }
    }
}
