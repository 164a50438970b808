//! Every key that the reader accepts, and what to say about any other.

use crate::case::text::{nearest, suggestion};

pub type Keys = &'static [&'static str];

pub const TOP: Keys = &[
    "title",
    "mesh",
    "fluid",
    "rock",
    "region",
    "barrier",
    "initial",
    "boundary",
    "source",
    "well",
    "probe",
    "zone",
    "parameter",
    "time",
    "solver",
    "output",
    "exact",
];
/// The sections that may be given many times.
pub const LISTS: Keys = &["region", "barrier", "boundary", "source", "well", "probe", "zone", "parameter"];

pub const MESH: Keys = &[
    "cells",
    "size",
    "origin",
    "spacing",
    "shape",
    "distortion",
    "seed",
    "map",
    "file",
    "deck",
    "unit",
    "refine",
    "thickness",
    "active",
    "surfaces",
    "divisions",
];
pub const AXES: Keys = &["x", "y", "z"];
pub const FLUID: Keys =
    &["density", "viscosity", "compressibility", "reference_pressure", "surface_density", "gravity"];
pub const ROCK: Keys = &[
    "porosity",
    "permeability",
    "anisotropy",
    "compressibility",
    "reference_pressure",
    "conductivity",
    "specific_storage",
    "net_to_gross",
    "water_table",
    "specific_yield",
    "unconfined_storage",
    "storage_when_full",
    "cell_bottom",
    "cell_top",
    "axes",
];
pub const REGION: Keys = &[
    "name",
    "on",
    "where",
    "porosity",
    "permeability",
    "anisotropy",
    "compressibility",
    "reference_pressure",
    "conductivity",
    "specific_storage",
    "net_to_gross",
    "water_table",
    "specific_yield",
    "unconfined_storage",
    "storage_when_full",
    "cell_bottom",
    "cell_top",
];
pub const BARRIER: Keys = &["name", "on", "between", "along", "list", "where", "multiplier", "leakance"];
/// The components come first, in the order of a stored tensor.
pub const TENSOR: Keys = &["xx", "yy", "zz", "xy", "yz", "xz", "unit", "scale"];
pub const INITIAL: Keys = &["pressure", "head", "hydrostatic", "steady"];
pub const HYDROSTATIC: Keys = &["pressure", "at"];
pub const BOUNDARY: Keys =
    &["name", "on", "where", "pressure", "head", "leakance", "bottom", "flux", "recharge", "rate"];
pub const SOURCE: Keys = &[
    "name",
    "on",
    "where",
    "at",
    "along",
    "rate_per_volume",
    "recharge",
    "rate",
    "head",
    "pressure",
    "conductance",
    "bottom",
    "evaporation",
    "surface",
    "depth",
    "easing",
    "list",
];
pub const WELL: Keys = &[
    "name",
    "at",
    "path",
    "paths",
    "cells",
    "radius",
    "skin",
    "rate",
    "pressure",
    "head",
    "reference_z",
    "open",
    "storage",
    "casing_radius",
    "observations",
];
pub const PROBE: Keys = &["name", "at", "observations"];
pub const ZONE: Keys = &["name", "on", "where"];
pub const PARAMETER: Keys = &["key", "range", "log"];
pub const OBSERVATIONS: Keys = &[
    "file",
    "table",
    "column",
    "time_column",
    "time_unit",
    "select",
    "unit",
    "kind",
    "duplicates",
    "weight",
    "weight_column",
];
pub const TIME: Keys =
    &["end", "step", "start", "steady", "stop_when_steady", "periods", "scheme", "tolerance", "max_step"];
pub const SOLVER: Keys =
    &["flux", "quadrature", "tolerance", "preconditioner", "max_newton_iterations", "max_linear_iterations"];
pub const OUTPUT: Keys = &["every", "interval", "times", "fields", "units", "checkpoint_every", "checkpoint_interval"];
pub const UNITS: Keys =
    &["pressure", "head", "length", "time", "rate", "volume", "mass", "permeability", "conductivity", "velocity"];
pub const EXACT: Keys = &["pressure", "head"];
pub const FIELD: Keys = &[
    "formula",
    "file",
    "name",
    "lognormal",
    "table",
    "unit",
    "scale",
    "layers",
    "column",
    "component",
    "by_position",
    "time_column",
    "time_unit",
    "select",
    "interpolation",
    "repeat",
];
pub const LOGNORMAL: Keys = &["median", "variance", "range", "smoothness", "seed"];

pub const SECTIONS: [(&str, Keys); 16] = [
    ("[mesh]", MESH),
    ("[fluid]", FLUID),
    ("[rock]", ROCK),
    ("[[region]]", REGION),
    ("[[barrier]]", BARRIER),
    ("[initial]", INITIAL),
    ("[[boundary]]", BOUNDARY),
    ("[[source]]", SOURCE),
    ("[[well]]", WELL),
    ("[[probe]]", PROBE),
    ("[[zone]]", ZONE),
    ("[[parameter]]", PARAMETER),
    ("[time]", TIME),
    ("[solver]", SOLVER),
    ("[output]", OUTPUT),
    ("[exact]", EXACT),
];

/// The words of other programs and of textbooks, with ours.
const SYNONYMS: [(&str, Keys); 29] = [
    ("mesh", &["grid", "domain"]),
    ("boundary", &["bc", "boundaries"]),
    ("cells", &["nx", "ny", "nz", "n", "resolution"]),
    ("size", &["length", "extent"]),
    ("file", &["path"]),
    ("name", &["keyword", "dataset", "array"]),
    ("formula", &["value", "expression"]),
    ("density", &["rho"]),
    ("viscosity", &["mu"]),
    ("porosity", &["phi"]),
    ("net_to_gross", &["ntg"]),
    ("barrier", &["fault", "faults", "barriers", "hfb"]),
    ("permeability", &["k"]),
    ("conductivity", &["hydraulic_conductivity", "transmissivity"]),
    ("specific_storage", &["ss", "storage", "storativity"]),
    ("pressure", &["bhp", "dirichlet"]),
    ("flux", &["neumann"]),
    ("leakance", &["conductance"]),
    ("conductance", &["leakance", "cond"]),
    ("evaporation", &["evapotranspiration", "et", "evt"]),
    ("water_table", &["unconfined", "icelltype"]),
    ("specific_yield", &["sy"]),
    ("depth", &["extinction_depth"]),
    ("at", &["position", "location", "point"]),
    ("step", &["dt", "timestep", "time_step"]),
    ("range", &["correlation_length"]),
    ("xy", &["yx"]),
    ("yz", &["zy"]),
    ("xz", &["zx"]),
];

/// What to do about `key`, which is not among `known`.
pub fn remedy(key: &str, known: &[&str]) -> String {
    if let Some((ours, _)) = SYNONYMS.iter().find(|(ours, others)| known.contains(ours) && others.contains(&key)) {
        return format!("did you mean `{ours}`?");
    }
    let homes: Vec<&str> = SECTIONS.iter().filter(|(_, keys)| keys.contains(&key)).map(|(name, _)| *name).collect();
    if key == "title" {
        "the title goes above the first section".to_owned()
    } else if homes.is_empty() || nearest(key, known.iter().copied()).is_some() {
        suggestion(key, known)
    } else {
        format!("it belongs in {}; here {}", homes.join(" or "), suggestion(key, known))
    }
}
