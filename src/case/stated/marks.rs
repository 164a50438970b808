//! The numbers that loggers and programs write where there is no value.

/// Either sign. A file in single precision has them to 7 digits.
const NINES: [f64; 13] = [
    999.0,
    999.25,
    999.9,
    999.99,
    999.999,
    9999.0,
    9999.9,
    9999.99,
    9999.999,
    32768.0,
    99999.0,
    999_999.0,
    9_999_999.0,
];
const SHORT: [f64; 7] = [-99.0, -99.9, -99.99, -888.0, -888.88, -8888.0, 32767.0];
/// No quantity is so large, in any unit: MODFLOW writes 1e30, netCDF 9.97e36 and Surfer 1.70e38.
pub const HUGE: f64 = 0.999e20;

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// Such as -9999 and 1e30.
    Likely,
    /// Such as 999 and -99, which are ordinary values too.
    Possible,
}

pub fn is_same(value: f64, mark: f64) -> bool {
    (value - mark).abs() <= 1e-7 * mark.abs()
}

impl Mark {
    #[inline]
    pub fn of(value: f64) -> Option<Self> {
        if value.abs() < 98.0 || !value.is_finite() {
            None
        } else if value.abs() >= HUGE {
            Some(Self::Likely)
        } else if NINES.iter().any(|&mark| is_same(value.abs(), mark)) {
            Some(if value < 0.0 { Self::Likely } else { Self::Possible })
        } else {
            SHORT.iter().any(|&mark| is_same(value, mark)).then_some(Self::Possible)
        }
    }
}

/// The least and the greatest of some values; `None` if there are none.
pub fn range(values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
    values.fold(None, |range, value| {
        Some(range.map_or([value; 2], |[low, high]: [f64; 2]| [low.min(value), high.max(value)]))
    })
}

/// Whether a value lies far from the range of the `others`: by more than their span, or with the other sign.
pub fn stands_out(value: f64, others: Option<[f64; 2]>) -> bool {
    others.is_some_and(|[low, high]| {
        let distance = (low - value).max(value - high);
        distance > (high - low).max(0.5 * value.abs()) || value < 0.0 && low >= 0.0
    })
}

/// Whether a value deserves a warning, among `others` that are no marks.
pub fn is_suspect(value: f64, others: Option<[f64; 2]>) -> bool {
    Mark::of(value).is_some_and(|mark| mark == Mark::Likely || stands_out(value, others))
}
