//! From values to pixels, and round numbers to mark on the way.

use super::LETTER;

/// A value with at most so many significant digits, and an exponent only where that is shorter to read.
pub fn number(value: f64, digits: usize) -> String {
    let text = format!("{value:.*e}", digits - 1);
    match text.parse::<f64>() {
        Ok(0.0) => "0".into(),
        Ok(rounded) if (1e-3..1e5_f64.max(10_f64.powi(digits as i32))).contains(&rounded.abs()) => rounded.to_string(),
        Ok(rounded) if rounded.is_finite() => format!("{rounded:e}"),
        _ => text,
    }
}

/// An interval of values, laid onto an interval of pixels.
#[derive(Clone, Copy)]
pub struct Scale {
    logarithmic: bool,
    /// Of the decimal logarithms, if it is logarithmic.
    ends: (f64, f64),
    pub pixels: (f64, f64),
}

impl Scale {
    /// One that holds the finite `values`, and a share `padding` more at each end.
    pub fn around(values: impl IntoIterator<Item = f64>, logarithmic: bool, padding: f64) -> Self {
        let values = values.into_iter().map(|value| if logarithmic { value.log10() } else { value });
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let (low, high) = values.filter(|value| value.is_finite()).fold((f64::MAX, f64::MIN), widen);
        let size = if logarithmic { 1.0 } else { low.abs().max(high.abs()) };
        let ends = match high - low {
            _ if low > high || size < 1e-290 => (0.0, 1.0),
            // What is constant to round-off is drawn flat.
            range if range <= 1e-11 * size => (low - 0.1 * size, high + 0.1 * size),
            range => (low - padding * range, high + padding * range),
        };
        Self { logarithmic, ends, pixels: (0.0, 1.0) }
    }

    pub fn is_logarithmic(&self) -> bool {
        self.logarithmic
    }

    pub fn onto(self, first: f64, last: f64) -> Self {
        Self { pixels: (first, last), ..self }
    }

    pub fn pixel(&self, value: f64) -> f64 {
        let value = if self.logarithmic { value.log10() } else { value };
        self.pixels.0 + (value - self.ends.0) / (self.ends.1 - self.ends.0) * (self.pixels.1 - self.pixels.0)
    }

    /// The room that a vertical axis needs for its labels.
    pub fn margin(&self) -> f64 {
        34.0 + LETTER * self.ticks(false).iter().map(|(_, text)| text.len()).max().unwrap_or(0).max(3) as f64
    }

    /// Round values and their labels, as many as fit.
    pub fn ticks(&self, horizontal: bool) -> Vec<(f64, String)> {
        let fit = |ticks: &Vec<(f64, String)>| {
            ticks.windows(2).all(|pair| {
                let letters = pair[0].1.len().max(pair[1].1.len()) as f64;
                let room = if horizontal { 14.0 + LETTER * letters } else { 24.0 };
                (self.pixel(pair[1].0) - self.pixel(pair[0].0)).abs() >= room
            })
        };
        (1..=9).rev().map(|most| self.at_most(most.into())).find(fit).unwrap_or_default()
    }

    /// At most `intervals + 1` ticks.
    pub fn at_most(&self, intervals: f64) -> Vec<(f64, String)> {
        let (low, high) = self.ends;
        if !self.logarithmic {
            return evenly(low, high, intervals);
        }
        if high - low < 0.9 {
            return evenly(10_f64.powf(low), 10_f64.powf(high), intervals);
        }
        let stride = ((high - low) / intervals).ceil() as i32;
        let is_short = 3.0 * (high - low) <= intervals || (high - low < 2.0 && intervals > 2.0);
        let factors: &[f64] = if is_short { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let powers = (low.floor() as i32..=high.ceil() as i32).filter(|power| power % stride == 0);
        let values = powers.flat_map(|power| factors.iter().map(move |factor| factor * 10_f64.powi(power)));
        let inside = values.filter(|value| (low - 1e-9..=high + 1e-9).contains(&value.log10()));
        inside.map(|value| (value, number(value, 1))).collect()
    }
}

/// The multiples of 1, 2 or 5 times a power of ten that cut `low..high` into at most so many intervals.
fn evenly(low: f64, high: f64, intervals: f64) -> Vec<(f64, String)> {
    let least = (high - low) / intervals;
    let power = 10_f64.powf(least.log10().floor());
    let Some(step) =
        [1.0, 2.0, 5.0, 10.0].map(|factor| factor * power).into_iter().find(|&step| step >= least && step > 0.0)
    else {
        return Vec::new();
    };
    let size = low.abs().max(high.abs());
    let digits = (size.log10().floor() - power.log10().round()).clamp(0.0, 15.0) as usize + 1;
    // All labels of an axis have an exponent, or none has.
    let is_plain = (1e-3..if digits > 2 { 1e7 } else { 1e5 }).contains(&size);
    let label = |value: f64| match number(value, digits).parse::<f64>() {
        Ok(rounded) if rounded != 0.0 && !is_plain => format!("{rounded:e}"),
        rounded => rounded.unwrap_or(value).to_string(),
    };
    let multiples = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
    multiples.take(12).map(|multiple| multiple as f64 * step).map(|value| (value, label(value))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_tell_close_values_apart() {
        let labels = |low: f64, high: f64, logarithmic| {
            let ticks = Scale::around([low, high], logarithmic, 0.0).onto(130.0, 0.0).ticks(false);
            ticks.into_iter().map(|(_, text)| text).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(labels(-0.1, 0.35, false), "-0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(5_200_000.0, 5_200_002.1, false), "5200000 5200000.5 5200001 5200001.5 5200002");
        assert_eq!(labels(0.0, 4.1e-9, false), "0 1e-9 2e-9 3e-9 4e-9");
        assert_eq!(labels(1e-18, 1e-12, true), "1e-18 1e-16 1e-14 1e-12");
        assert_eq!(labels(16.0, 256.0, true), "20 50 100 200");
        assert_eq!([number(1234.56, 3), number(-2.0e-7, 3), number(86400.0, 6)], ["1230", "-2e-7", "86400"]);
    }
}
