//! Units: products, quotients and powers of named ones, checked against the dimension that a key needs.

use super::limits;
use super::text::{self, quoted};

/// Powers of mass, length and time.
type Dimension = [i32; 3];

const ONE: Dimension = [0, 0, 0];
const KG: Dimension = [1, 0, 0];
const M: Dimension = [0, 1, 0];
const M2: Dimension = [0, 2, 0];
const M3: Dimension = [0, 3, 0];
const S: Dimension = [0, 0, 1];
const M3_S: Dimension = [0, 3, -1];
const N: Dimension = [1, 1, -2];
const PA: Dimension = [1, -1, -2];
const PA_S: Dimension = [1, -1, -1];

/// What a key measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity {
    name: &'static str,
    dimension: Dimension,
    examples: &'static str,
    /// A volume may stand for the mass.
    pub is_flow: bool,
}

impl Quantity {
    pub const NUMBER: Self = Self::new("a plain number", ONE, "%");
    pub const LENGTH: Self = Self::new("a length", M, "m or ft");
    pub const TIME: Self = Self::new("a time", S, "s, min, h, day or year");
    pub const PRESSURE: Self = Self::new("a pressure", PA, "Pa, bar or psi");
    pub const COMPRESSIBILITY: Self = Self::new("a compressibility", [-1, 1, 2], "1/Pa or 1/psi");
    pub const DENSITY: Self = Self::new("a density", [1, -3, 0], "kg/m3 or lb/ft3");
    pub const VISCOSITY: Self = Self::new("a viscosity", PA_S, "Pa s or cP");
    pub const ACCELERATION: Self = Self::new("an acceleration", [0, 1, -2], "m/s2");
    pub const PERMEABILITY: Self = Self::new("a permeability", M2, "m2 or mD");
    pub const CONDUCTIVITY: Self = Self::new("a hydraulic conductivity", [0, 1, -1], "m/s or m/day");
    pub const SPECIFIC_STORAGE: Self = Self::new("a specific storage", [0, -1, 0], "1/m");
    pub const LEAKANCE: Self = Self::new("a leakance", [0, 0, -1], "1/s or 1/day");
    pub const CONDUCTANCE: Self = Self::new("a conductance", [0, 2, -1], "m2/s or m2/day");
    pub const CONDUCTANCE_PER_LENGTH: Self = Self::new("a conductance per length", [0, 1, -1], "m/s or m/day");
    pub const BORE_STORAGE: Self = Self::new("a volume per pressure", [-1, 4, 2], "m3/Pa, m3/bar or bbl/psi");
    pub const VOLUME: Self = Self::new("a volume", M3, "m3, ft3 or bbl");
    pub const MASS: Self = Self::new("a mass", KG, "kg or t");
    pub const VELOCITY: Self = Self::new("a velocity", [0, 1, -1], "m/s or m/day");
    pub const RATE: Self = Self::flow("a rate", [1, 0, -1], "kg/s, m3/day or bbl/day");
    pub const FLUX: Self = Self::flow("a rate per area", [1, -2, -1], "kg/m2/s, m/s or mm/year");
    pub const RATE_PER_VOLUME: Self = Self::flow("a rate per volume", [1, -3, -1], "kg/m3/s or 1/day");

    pub const ALL: [Self; 15] = [
        Self::NUMBER,
        Self::LENGTH,
        Self::TIME,
        Self::PRESSURE,
        Self::COMPRESSIBILITY,
        Self::DENSITY,
        Self::VISCOSITY,
        Self::ACCELERATION,
        Self::PERMEABILITY,
        Self::CONDUCTIVITY,
        Self::SPECIFIC_STORAGE,
        Self::LEAKANCE,
        Self::RATE,
        Self::FLUX,
        Self::RATE_PER_VOLUME,
    ];

    const fn new(name: &'static str, dimension: Dimension, examples: &'static str) -> Self {
        Self { name, dimension, examples, is_flow: false }
    }

    const fn flow(name: &'static str, dimension: Dimension, examples: &'static str) -> Self {
        Self { name, dimension, examples, is_flow: true }
    }

    pub fn si_unit(&self) -> Unit {
        let name =
            self.examples.split(", ").flat_map(|some| some.split(" or ")).next().filter(|_| self.dimension != ONE);
        Unit::new(1.0, self.dimension).spelt(name.unwrap_or(""))
    }

    /// The SI unit of the same kind as `unit`: that of a volume, for a flow that is given as one.
    pub fn si_unit_like(&self, unit: &Unit) -> Unit {
        let of_volumes = ["m3/s", "m/s", "1/s"].into_iter().filter_map(any_unit);
        of_volumes.chain([self.si_unit()]).find(|own| own.dimension == unit.dimension).unwrap_or(self.si_unit())
    }

    pub fn accepts(&self, unit: &Unit) -> bool {
        let [mass, length, time] = self.dimension;
        unit.dimension == self.dimension || (self.is_flow && unit.dimension == [mass - 1, length + 3, time])
    }

    /// What turns a number in `unit` into SI. The volume of a flow becomes a mass at `density`.
    pub fn factor(&self, unit: &Unit, density: f64) -> f64 {
        if self.is_flow && unit.dimension[0] == 0 && !unit.is_plain() { unit.factor * density } else { unit.factor }
    }
}

impl std::fmt::Display for Quantity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.dimension == ONE { f.write_str(self.name) } else { write!(f, "{} (in {})", self.name, self.examples) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub factor: f64,
    dimension: Dimension,
    /// As it was written, and then zeros.
    spelling: [u8; limits::UNIT_LENGTH],
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(String::from_utf8_lossy(&self.spelling).trim_end_matches('\0'))
    }
}

impl Unit {
    pub const ONE: Self = Self::new(1.0, ONE);

    const fn new(factor: f64, dimension: Dimension) -> Self {
        Self { factor, dimension, spelling: [0; limits::UNIT_LENGTH] }
    }

    fn spelt(mut self, text: &str) -> Self {
        self.spelling.iter_mut().zip(text.trim().bytes()).for_each(|(own, byte)| *own = byte);
        self
    }

    pub fn times(self, factor: f64) -> Self {
        Self { factor: self.factor * factor, ..self }
    }

    /// Whether this is `amount` in some unit of time, as mm/day is for a file of daily totals in mm.
    pub fn is_rate_of(&self, amount: &Unit) -> bool {
        let [mass, length, time] = amount.dimension;
        let mut times = NAMED.iter().filter(|(_, _, dimension, _)| *dimension == S);
        times.any(|(_, seconds, ..)| self.same_as(&Unit::new(amount.factor / seconds, [mass, length, time - 1])))
    }

    pub fn is_plain(&self) -> bool {
        self.dimension == ONE
    }

    pub fn same_as(&self, other: &Unit) -> bool {
        self.dimension == other.dimension && (self.factor / other.factor - 1.0).abs() < 1e-12
    }
}

pub const MILLIDARCY: f64 = 1e-10 / 101_325.0;
const INCH: f64 = 0.0254;
const FOOT: f64 = 0.3048;
const POUND: f64 = 0.453_592_37;
const POUND_FORCE: f64 = POUND * super::STANDARD_GRAVITY;
const GALLON: f64 = 231.0 * INCH * INCH * INCH;
const DAY: f64 = 86_400.0;
const YEAR: f64 = 365.25 * DAY;

/// Spellings, size, dimension, and the prefixes that the first spelling takes. Only prefixes in real use are allowed,
/// which keeps most units unambiguous in any letter case.
pub const NAMED: &[(&[&str], f64, Dimension, &str)] = &[
    (&["m", "metre", "meter"], 1.0, M, "nµumcdk"),
    (&["millimetre", "millimeter"], 1e-3, M, ""),
    (&["centimetre", "centimeter"], 1e-2, M, ""),
    (&["kilometre", "kilometer"], 1e3, M, ""),
    (&["ft", "foot", "feet"], FOOT, M, ""),
    (&["in", "inch", "inches"], INCH, M, ""),
    (&["yd", "yard"], 3.0 * FOOT, M, ""),
    (&["mi", "mile"], 5280.0 * FOOT, M, ""),
    (&["ha", "hectare"], 1e4, M2, ""),
    (&["acre"], 43_560.0 * FOOT * FOOT, M2, ""),
    (&["D", "darcy", "darcies"], 1e3 * MILLIDARCY, M2, "nµum"),
    (&["millidarcy", "millidarcies"], MILLIDARCY, M2, ""),
    (&["L", "litre", "liter"], 1e-3, M3, "mkM"),
    (&["cc"], 1e-6, M3, ""),
    (&["gal", "gallon"], GALLON, M3, ""),
    (&["bbl", "stb", "barrel"], 42.0 * GALLON, M3, ""),
    (&["Mbbl", "Mstb", "kbbl"], 42e3 * GALLON, M3, ""),
    (&["MMbbl", "MMstb"], 42e6 * GALLON, M3, ""),
    (&["s", "sec", "second"], 1.0, S, "µum"),
    (&["min", "minute"], 60.0, S, ""),
    (&["h", "hr", "hrs", "hour"], 3600.0, S, ""),
    (&["d", "day"], DAY, S, ""),
    (&["week"], 7.0 * DAY, S, ""),
    (&["month"], YEAR / 12.0, S, ""),
    (&["yr", "yrs", "year", "y", "a"], YEAR, S, "kM"),
    (&["g", "gram"], 1e-3, KG, "mkM"),
    (&["t", "tonne"], 1e3, KG, "kM"),
    (&["lb", "lbm", "lbs"], POUND, KG, ""),
    (&["N"], 1.0, N, "kM"),
    (&["lbf"], POUND_FORCE, N, ""),
    (&["Pa", "pascal"], 1.0, PA, "µumhkMG"),
    (&["bar", "bara", "barsa"], 1e5, PA, "mk"),
    (&["atm"], 101_325.0, PA, ""),
    (&["psi", "psia"], POUND_FORCE / (INCH * INCH), PA, "k"),
    (&["P", "poise"], 0.1, PA_S, "c"),
    (&["centipoise"], 1e-3, PA_S, ""),
    (&["gpm"], GALLON / 60.0, M3_S, ""),
    (&["gpd"], GALLON / DAY, M3_S, ""),
    (&["MGD"], 1e6 * GALLON / DAY, M3_S, ""),
    (&["bpd", "bopd", "bwpd"], 42.0 * GALLON / DAY, M3_S, ""),
    (&["cfs"], FOOT * FOOT * FOOT, M3_S, ""),
    (&["cfd"], FOOT * FOOT * FOOT / DAY, M3_S, ""),
    (&["lps"], 1e-3, M3_S, ""),
    (&["lpm"], 1e-3 / 60.0, M3_S, ""),
    (&["%", "percent"], 0.01, ONE, ""),
];

/// Names that are near one of ours and have another size, in any letter case, with the dimension that they measure.
const DOUBTFUL: [(&[&str], Dimension, &str); 5] = [
    (
        &["psig", "barg", "barsg", "kPag", "MPag"],
        PA,
        "is a gauge pressure; convert it, or drop the g if all the case's pressures are gauge pressures",
    ),
    (
        &["rb", "Mrb", "rm3", "rcf"],
        M3,
        "is a volume in the reservoir, and rates are volumes at the surface density; convert it",
    ),
    (&["Nm3", "scf", "Mscf", "MMscf", "Mcf", "MMcf"], M3, "is a volume of gas at standard conditions; give m3 or kg"),
    (&["ton", "tons"], KG, "may be metric, short or long; write tonne or lb"),
    (&["MT", "MM3", "MMm3"], ONE, "has several meanings; write tonne, Mt or m3, with the number that goes with it"),
];

/// Why a name, with its power, is not read although it looks like one of ours.
fn doubt(name: &str, power: i32) -> Option<(Dimension, String)> {
    let written = if power.abs() == 1 { name.to_owned() } else { format!("{name}{}", power.abs()) };
    if ["Mt", "mm3"].contains(&written.as_str()) {
        return None;
    } else if let Some((_, dimension, reason)) =
        DOUBTFUL.iter().find(|(names, ..)| names.iter().any(|own| own.eq_ignore_ascii_case(&written)))
    {
        return Some((*dimension, format!("`{written}` {reason}")));
    }
    let is_known = |name: &str| meanings(name, true).next().is_some();
    let rest = ["MM", "M", "k", "K", "h"].iter().filter_map(|prefix| name.strip_prefix(prefix));
    let (_, base) =
        rest.filter(|rest| rest.len() > 1 || power.abs() == 3).find_map(|rest| meanings(rest, false).next())?;
    let reason = "has a prefix that is not read with this unit; give the plain unit, and the factor as `scale`";
    (!is_known(name)).then(|| (base.dimension.map(|own| own * power.abs()), format!("`{written}` {reason}")))
}

/// Why a word of a heading is not read, if it looks like a unit of one of the `wanted` quantities.
pub fn doubt_about(word: &str, wanted: &[Quantity]) -> Option<String> {
    let factors = factors(word)?;
    let (dimension, reason) = factors.first().and_then(|(name, power)| doubt(name, *power))?;
    let is_of_flow = [M3, KG, ONE].contains(&dimension) && wanted.iter().any(|quantity| quantity.is_flow);
    (is_of_flow || dimension != ONE && wanted.iter().any(|quantity| quantity.dimension == dimension)).then_some(reason)
}

/// The name that was surely meant: one with two letters swapped, or a long one with a letter wrong. A letter more or
/// less at either end may be a prefix or a suffix, which changes the size.
fn misspelt<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    known.into_iter().find(|known| {
        let known = known.to_lowercase();
        let is_swap = strsim::levenshtein(&name, &known) == 2;
        strsim::osa_distance(&name, &known) == 1
            && name.chars().next() == known.chars().next()
            && (is_swap || known.len() >= 5 && !name.ends_with(&known) && !name.starts_with(&known))
    })
}

const PREFIXES: [(char, f64); 10] = [
    ('n', 1e-9),
    ('µ', 1e-6),
    ('u', 1e-6),
    ('m', 1e-3),
    ('c', 1e-2),
    ('d', 1e-1),
    ('h', 1e2),
    ('k', 1e3),
    ('M', 1e6),
    ('G', 1e9),
];

/// Every spelling of every named unit, and whether its `m` is the prefix.
static SPELLINGS: std::sync::LazyLock<Vec<(String, Unit, bool)>> = std::sync::LazyLock::new(|| {
    let mut all = Vec::new();
    for &(names, factor, dimension, prefixes) in NAMED {
        for name in names {
            all.push((name.to_string(), Unit::new(factor, dimension), false));
            if name.len() >= 3 && !name.ends_with('s') {
                all.push((format!("{name}s"), Unit::new(factor, dimension), false));
            }
        }
        for (prefix, size) in PREFIXES.into_iter().filter(|(prefix, _)| prefixes.contains(*prefix)) {
            all.push((format!("{prefix}{}", names[0]), Unit::new(size * factor, dimension), prefix == 'm'));
        }
    }
    all
});

/// What a name may mean: as typed, or in any letter case.
fn meanings(name: &str, any_case: bool) -> impl Iterator<Item = (&'static str, Unit)> {
    let lower = name.to_lowercase().replace('μ', "µ");
    // `Nm` is no nanometre, and `mbbl` may be a thousand barrels or a million.
    let any_case = any_case && lower != "nm" && !name.starts_with("mbbl");
    // Whoever typed `Mpa` or `Mm3` meant the capital. There is no megadarcy.
    let capital = name.starts_with('M') && name.chars().any(char::is_lowercase) && lower != "md";
    // And `ml` is the usual way to write millilitres.
    let name = if name == "ml" { "mL" } else { name };
    SPELLINGS
        .iter()
        .filter(move |(spelling, _, milli)| {
            spelling == name || (any_case && spelling.eq_ignore_ascii_case(&lower) && !(capital && *milli))
        })
        .map(|(spelling, unit, _)| (spelling.as_str(), *unit))
}

/// Splits a unit into names and their powers. All that follows a `/` divides: `kg/m2 s` is `kg/m2/s`.
fn factors(text: &str) -> Option<Vec<(String, i32)>> {
    let plain = |c: char| match "⁰¹²³⁴⁻−".chars().position(|raised| raised == c) {
        Some(i) => b"01234--"[i] as char,
        None => c,
    };
    let mut text: String = text.replace("**", "^").chars().map(plain).collect();
    for (word, power) in [("cubic ", '3'), ("Cubic ", '3'), ("square ", '2')] {
        if let Some((before, after)) = text.split_once(word) {
            let (name, rest) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
            text = format!("{before}{name}{power}{rest}");
        }
    }
    let mut factors = Vec::new();
    // The sign of each open parenthesis, and that of the next name.
    let (mut outer, mut sign) = (vec![1], 1);
    let mut wants_name = true;
    let mut rest = text.trim();
    while let Some(c) = rest.chars().next() {
        let length = rest.find(|c: char| !c.is_alphabetic() && c != '%').unwrap_or(rest.len());
        let (name, after) = rest.split_at(if length == 0 { c.len_utf8() } else { length });
        rest = after;
        match c {
            _ if c == '/' || name.eq_ignore_ascii_case("per") => (sign, wants_name) = (-outer.last()?, true),
            '(' => outer.push(sign),
            ')' if outer.len() > 1 => sign = outer.pop()?,
            '1' if wants_name && !rest.starts_with(|c: char| c.is_alphanumeric()) => wants_name = false,
            '*' | '·' | '⋅' | '.' | '-' | '×' if !wants_name => wants_name = true,
            _ if c.is_whitespace() => {}
            _ if length > 0 => {
                let raised = rest.strip_prefix('^');
                let digits = raised.unwrap_or(rest);
                let length = usize::from(digits.starts_with('-')) + 1;
                let power = digits.get(..length).and_then(|power| power.parse::<i32>().ok());
                if power.is_some() {
                    rest = &digits[length..];
                }
                let power = power.unwrap_or(1);
                // Eclipse's standard cubic metre.
                let name = if power == 3 && name.eq_ignore_ascii_case("sm") { "m" } else { name };
                factors.push((name.to_owned(), sign * power));
                wants_name = false;
            }
            _ => return None,
        }
    }
    (outer.len() == 1 && !wants_name && factors.len() <= 8).then_some(factors)
}

/// Every reading of a product of names, each with its proper spelling.
fn readings(factors: &[(String, i32)], any_case: bool) -> Vec<(Vec<&'static str>, Unit)> {
    let mut readings = vec![(Vec::new(), Unit::ONE)];
    for (name, power) in factors {
        let extend = |(names, product): &(Vec<&'static str>, Unit), (name, unit): (&'static str, Unit)| {
            let dimension = [0, 1, 2].map(|i| product.dimension[i] + power * unit.dimension[i]);
            let size = unit.factor.powi(power.abs());
            let factor = if *power < 0 { product.factor / size } else { product.factor * size };
            ([names.as_slice(), &[name]].concat(), Unit::new(factor, dimension))
        };
        readings = readings.iter().flat_map(|old| meanings(name, any_case).map(move |new| extend(old, new))).collect();
    }
    readings
}

/// Reads a unit of one of the `wanted` quantities. The letter case matters only where it decides the meaning.
pub fn parse_unit(text: &str, wanted: &[Quantity]) -> Result<Unit, String> {
    let expected = format!("expected {}", wanted[0]);
    let Some(factors) = (text.len() <= limits::UNIT_LENGTH).then(|| factors(text)).flatten() else {
        return Err(format!("cannot read the unit {}; {expected}", quoted(text)));
    };
    if let Some((_, reason)) = factors.iter().find_map(|(name, power)| doubt(name, *power)) {
        return Err(format!("unknown unit: {reason}"));
    }
    if let Some((name, _)) = factors.iter().find(|(name, _)| meanings(name, true).next().is_none()) {
        let fits = |unit: &Unit| factors.len() > 1 || wanted[0].accepts(unit) || factors[0].1 != 1;
        let known = SPELLINGS.iter().filter(|(_, unit, _)| fits(unit)).map(|(spelling, ..)| spelling.as_str());
        let remedy = misspelt(name, known).map_or(expected, |likely| format!("did you mean `{likely}`?"));
        return Err(format!("unknown unit `{name}`; {remedy}"));
    }
    for any_case in [false, true] {
        let mut readings = readings(&factors, any_case);
        readings.retain(|(_, unit)| unit.factor.is_normal() && wanted.iter().any(|quantity| quantity.accepts(unit)));
        let Some((names, unit)) = readings.first() else { continue };
        let Some((other, _)) = readings.iter().find(|(_, other)| !other.same_as(unit)) else {
            return Ok(unit.spelt(text));
        };
        let (one, other) = names.iter().zip(other).find(|(a, b)| a != b).unwrap_or((&"", &""));
        return Err(format!("the letter case of {} is ambiguous; write `{one}` or `{other}`", quoted(text)));
    }
    let found = readings(&factors, false).first().and_then(|(_, unit)| {
        Quantity::ALL.iter().find(|quantity| quantity.accepts(unit)).map(|quantity| quantity.name)
    });
    Err(match found {
        Some(name) => format!("the unit {} is that of {name}; {expected}", quoted(text)),
        None => format!("the unit {} has the wrong dimension; {expected}", quoted(text)),
    })
}

/// A unit of any dimension, in the letter case in which it is written if that has a meaning.
pub fn any_unit(text: &str) -> Option<Unit> {
    let factors = (text.len() <= limits::UNIT_LENGTH).then(|| factors(text)).flatten()?;
    let factors = Some(factors).filter(|factors| factors.iter().all(|(name, power)| doubt(name, *power).is_none()))?;
    [false, true].into_iter().find_map(|any_case| Some(readings(&factors, any_case).first()?.1.spelt(text)))
}

pub fn length_in_metres(unit: &str) -> Result<f64, String> {
    parse_unit(unit, &[Quantity::LENGTH]).map(|unit| unit.factor)
}

pub fn millidarcy() -> Unit {
    Unit::new(MILLIDARCY, M2).spelt("mD")
}

/// Seconds from `2 h`, a bare number of seconds, or Slurm's `MM:SS`, `HH:MM:SS` and `D-HH[:MM[:SS]]`.
pub fn parse_duration(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let unreadable = || format!("{} is not a duration; write it as '2 h', 02:00:00 or 1-12:00:00", quoted(text));
    if text::has_comma_in_number(text) {
        return Err(format!("{}: {}", quoted(text), text::DECIMAL_COMMA));
    }
    let (number, rest) = text::leading_number(text).ok_or_else(unreadable)?;
    let seconds = if rest.starts_with([':', '-']) {
        let parts: Result<Vec<u32>, _> = text.split([':', '-']).map(str::parse).collect();
        let parts = parts.map_err(|_| unreadable())?;
        let days = rest.starts_with('-');
        let sizes = &[DAY, 3600.0, 60.0, 1.0][if days { 0 } else { 4 - parts.len().min(3) }..];
        let overflows = (1..parts.len()).any(|i| i >= sizes.len() || f64::from(parts[i]) * sizes[i] >= sizes[i - 1]);
        if overflows || text.matches('-').count() != usize::from(days) {
            return Err(unreadable());
        }
        parts.iter().zip(sizes).map(|(&part, size)| f64::from(part) * size).sum()
    } else if rest.is_empty() {
        number
    } else {
        number * parse_unit(rest.trim(), &[Quantity::TIME])?.factor
    };
    if seconds >= 0.0 && seconds.is_finite() { Ok(seconds) } else { Err(unreadable()) }
}
