//! The units in which the log and the report show a run. The result files are in SI, whatever these are.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DisplayUnit {
    /// As the user spelt it.
    pub name: String,
    /// One of it, as the result files would give it.
    pub size: f64,
}

impl DisplayUnit {
    pub fn new(name: &str, size: f64) -> Self {
        Self { name: name.into(), size }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DisplayUnits {
    pub pressure: DisplayUnit,
    pub head: DisplayUnit,
    pub length: DisplayUnit,
    /// `None` leaves each time to the unit that suits its size.
    pub time: Option<DisplayUnit>,
    /// The same for ages, which have nothing to do with the length of the run.
    pub travel_time: Option<DisplayUnit>,
    /// The sizes of these two are in kg/s and kg, even if they are volumes.
    pub rate: DisplayUnit,
    pub total: DisplayUnit,
    /// Of rock and pores.
    pub volume: DisplayUnit,
    /// In groundwater terms it is one of conductivity, with its size in m².
    pub permeability: DisplayUnit,
    pub velocity: DisplayUnit,
}

impl Default for DisplayUnits {
    fn default() -> Self {
        let si = |name| DisplayUnit::new(name, 1.0);
        Self {
            pressure: si("Pa"),
            head: si("m"),
            length: si("m"),
            time: None,
            travel_time: None,
            rate: si("kg/s"),
            total: si("kg"),
            volume: si("m3"),
            permeability: si("m2"),
            velocity: si("m/s"),
        }
    }
}
