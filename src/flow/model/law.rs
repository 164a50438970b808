//! How the rate of a condition in a cell follows the cell's pressure `p`. Rates are in kg/s into the cell, and pressures
//! are less the datum.

use super::aquifer::saturation::ease;

/// What one condition gives to one cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    /// The cell has this pressure, and the rate is whatever balances it.
    Fixed(f64),
    Rate(f64),
    /// A rate out of a cell that drains. It eases off from `high`, and ends at `low`.
    Eased {
        rate: f64,
        low: f64,
        high: f64,
    },
    /// `conductance × (outside − p)`, with `p` kept from `low` to `high`. A river has a `low`, a drain has it at
    /// `outside`, and evaporation has a `high` too.
    Ramp {
        conductance: f64,
        outside: f64,
        low: f64,
        high: f64,
    },
}

impl Law {
    /// A conductance to a pressure outside. Below the `floor`, neither pressure counts.
    pub fn leak(conductance: f64, outside: f64, floor: f64) -> Self {
        Self::Ramp { conductance, outside: outside.max(floor), low: floor, high: f64::INFINITY }
    }

    /// Takes out the whole `rate` above the pressure `surface`, and nothing from `depth` below it.
    pub fn evaporation(rate: f64, surface: f64, depth: f64) -> Self {
        Self::Ramp { conductance: rate / depth, outside: surface - depth, low: surface - depth, high: surface }
    }

    /// That of a fixed pressure counts as 0.
    #[inline]
    pub fn rate(&self, p: f64) -> f64 {
        match *self {
            Self::Fixed(_) => 0.0,
            Self::Rate(rate) => rate,
            Self::Eased { rate, low, high } => rate * ease((p - low) / (high - low)).0,
            Self::Ramp { conductance, outside, low, high } => conductance * (outside - p.max(low).min(high)),
        }
    }

    /// How the rate falls as `p` rises. At a kink it is the steeper side's.
    #[inline]
    pub fn slope(&self, p: f64) -> f64 {
        match *self {
            Self::Ramp { conductance, low, high, .. } if low <= p && p <= high => conductance,
            Self::Eased { rate, low, high } => -rate * ease((p - low) / (high - low)).1 / (high - low),
            _ => 0.0,
        }
    }

    /// The greatest slope that it has anywhere.
    pub fn steepest(&self) -> f64 {
        match *self {
            Self::Ramp { conductance, .. } => conductance.max(0.0),
            Self::Eased { low, high, .. } => self.slope(0.5 * (low + high)),
            Self::Fixed(_) | Self::Rate(_) => 0.0,
        }
    }

    /// The pressures between which the rate changes, if it does anywhere.
    #[inline]
    pub fn span(&self) -> Option<[f64; 2]> {
        match *self {
            Self::Ramp { conductance, low, high, .. } if conductance != 0.0 => Some([low, high]),
            Self::Eased { low, high, .. } => Some([low, high]),
            _ => None,
        }
    }

    /// The pressure towards which it draws its cell, if there is one.
    pub fn level(&self) -> Option<f64> {
        match *self {
            Self::Fixed(level) => Some(level),
            Self::Ramp { conductance, outside, .. } if conductance > 0.0 => Some(outside),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rivers_drains_and_evaporation_follow_their_curves() {
        let rates = |law: Law| [0.0, 4.0, 5.0, 6.0, 9.0].map(|p| law.rate(p));
        assert_eq!(rates(Law::leak(2.0, 6.0, f64::NEG_INFINITY)), [12.0, 4.0, 2.0, 0.0, -6.0]);
        assert_eq!(rates(Law::leak(2.0, 6.0, 4.0)), [4.0, 4.0, 2.0, 0.0, -6.0]);
        assert_eq!(rates(Law::leak(2.0, 3.0, 5.0)), [0.0, 0.0, 0.0, -2.0, -8.0]);
        assert_eq!(rates(Law::evaporation(3.0, 6.0, 2.0)), [0.0, 0.0, -1.5, -3.0, -3.0]);
    }
}
