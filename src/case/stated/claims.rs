//! What one heading, cell or title says about the values below it.

use crate::case::text::quoted;
use crate::case::units::{self, Quantity, Unit};
use crate::formats::text::{comment, parse_number};

pub enum Claim {
    /// The values are in so many of this unit.
    Unit { unit: Unit, factor: f64 },
    /// They must be multiplied by this.
    Factor(f64),
    /// This number stands for no value.
    NoValue(f64),
    /// A word that may be their unit, or something else: the `in` of `head_in`, or any unit in a title.
    Perhaps(Unit),
    /// A unit on a line of units that does not line up with the columns.
    Unplaced(Unit),
    /// The unit of another quantity. It is sure if it stands where only a unit belongs.
    OtherKind { unit: Unit, is_sure: bool },
    /// What stands where a unit belongs, and is none that we know.
    Unknown(String),
    /// It changes their size in a way that we cannot apply. This says why.
    Unusable(String),
}

/// What stands in brackets to describe a column, and is no unit.
const DESCRIPTIONS: &str = "si none na x y z xx yy zz h v horizontal vertical measured observed corrected computed \
                            simulated mean average avg smp total effective absolute raw log lognormal random \
                            isotropic free utc gmt local";
/// After these words a power of ten describes the values, and does not multiply them.
const STATISTICS: &str = "mean median average min max minimum maximum variance from between";
const FRACTIONS: &str = "fraction frac v/v dec decimal dimensionless unitless";
/// The references of levels, as in `masl`, and the water of `cmH2O`.
const DATUMS: [&str; 16] =
    ["amsl", "asl", "msl", "aod", "od", "nap", "ahd", "nn", "nhn", "ngf", "bgl", "bgs", "btoc", "h2o", "wc", "ws"];
/// Units that are also ordinary words or symbols.
const AMBIGUOUS: &str = "in a t y d atm mi";
/// Those that are so unless they end the heading.
const AMBIGUOUS_WITHIN: &str = "s h bar foot yard mile meter metre darcy pascal second sec min day month year week";
const MULTIPLES: [(&str, f64); 4] = [("thousand", 1e3), ("thousands", 1e3), ("million", 1e6), ("millions", 1e6)];
/// Prefixes that may have come apart from their units. The symbols are also names, as in `k_mD`.
const PREFIXES: &str = "giga mega kilo hecto deca deci centi milli micro nano";
const PREFIX_SYMBOLS: &str = "g m mm k h d c u µ μ n";
/// A unit in a heading has no more words.
const MOST_WORDS: usize = 5;

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|own| own.eq_ignore_ascii_case(word))
}

/// `1000`, `1e-3`, `10^3`, `10**3`, `10⁻³` or `thousand`.
fn power_of_ten(word: &str) -> Option<f64> {
    if let Some((_, size)) = MULTIPLES.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)) {
        return Some(*size);
    }
    let lowered =
        |c: char| "⁰¹²³⁴⁵⁶⁷⁸⁹⁻".chars().position(|raised| raised == c).map_or(c, |i| b"0123456789-"[i] as char);
    let raised = ["10^", "10**"].iter().find_map(|base| word.strip_prefix(base));
    let exponent = raised.or(word.strip_prefix("10").filter(|rest| !rest.is_ascii()));
    let number = match exponent {
        Some(exponent) => format!("1e{}", exponent.trim_matches(['{', '}']).chars().map(lowered).collect::<String>()),
        None => word.replace(',', ""),
    };
    parse_number(number.as_bytes())
        .filter(|size| size.is_normal() && (size.log10() - size.log10().round()).abs() < 1e-9)
}

/// A multiplier anywhere in a text, such as `x1000`, `* 10^5` or `thousands`. It may have been applied, or be due.
fn has_multiplier(text: &str) -> bool {
    let text = text.replace("**", "^").replace(['*', '×'], " x ");
    let words: Vec<&str> = text.split([' ', '_', ',']).filter(|word| !word.is_empty()).collect();
    let is_size = |word: &str| power_of_ten(word).is_some_and(|size| size != 1.0);
    words.iter().enumerate().any(|(at, word)| {
        // Not so in a grid of `10 x 10`.
        let follows_times =
            at > 0 && is_in("x", words[at - 1]) && (at < 2 || parse_number(words[at - 2].as_bytes()).is_none());
        let is_plain_number = word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let describes = is_plain_number || text.contains('=') || words[..at].iter().any(|word| is_in(STATISTICS, word));
        is_size(word) && (follows_times || !describes)
            || word.len() > 3 && word.strip_prefix(['x', 'X']).is_some_and(is_size)
    })
}

/// The ways in which some words may spell a unit: `m3_day`, `m3d` and `m3 per day` are all m3/day.
fn spellings(words: &[&str]) -> Vec<String> {
    let [word] = words else { return vec![words.join(" "), words.join("/")] };
    let lower = word.to_ascii_lowercase().replace('.', "");
    let levels =
        DATUMS.iter().filter_map(|datum| lower.strip_suffix(datum)).filter(|rest| is_in("m cm mm ft in", rest));
    let is_rate =
        |&at: &usize| word.is_char_boundary(at) && word.len() > 2 && is_in("s sec min h hr d day yr", &word[at..]);
    let rates =
        (1..word.len()).filter(is_rate).map(|at| format!("{}/{}", word[..at].trim_end_matches('p'), &word[at..]));
    std::iter::once(word.trim_end_matches('.').to_string()).chain(levels.map(String::from)).chain(rates).collect()
}

fn is_number(word: &str) -> bool {
    parse_number(word.as_bytes()).is_some()
}

fn words_of(text: &str) -> Vec<&str> {
    let parts = text.split(|c: char| c.is_whitespace() || "_,;:=|\"".contains(c));
    // R writes `head (ft)` as `head..ft.`.
    let parts = parts.flat_map(|word| word.split(move |c| c == '.' && !is_number(word)));
    parts
        .map(|word| word.trim_matches(|c| "()[]{}<>（）".contains(c)))
        .filter(|word| !word.is_empty())
        .take(40)
        .collect()
}

/// The unit that some of the words of a heading spell, as in `head_ft_amsl` or `Discharge, cubic feet per second`.
fn among_words(text: &str, wanted: &[Quantity]) -> Option<Claim> {
    let words = words_of(text);
    let is_of_time = wanted.contains(&Quantity::TIME);
    for (at, word) in words.iter().enumerate() {
        let follows_pressure = at > 0 && units::parse_unit(words[at - 1], &[Quantity::PRESSURE]).is_ok();
        let word = if follows_pressure && is_in("g gauge gage", word) { "psig" } else { word };
        if let Some(doubt) = units::doubt_about(word, wanted).filter(|_| !is_of_time) {
            return Some(Claim::Unusable(doubt));
        } else if is_in(PREFIXES, word) && words.get(at + 1).is_some_and(|next| units::any_unit(next).is_some()) {
            return Some(Claim::Unusable(format!(
                "{} stands apart from its unit; write them as one word",
                quoted(word)
            )));
        } else if is_in("imperial imp uk", word) && text.to_lowercase().contains("gal") {
            return Some(Claim::Unusable("the gallon here is the US one; convert the values".into()));
        }
    }
    let windows =
        (1..=MOST_WORDS).rev().flat_map(|length| (length..=words.len()).rev().map(move |end| end - length..end));
    for window in windows.clone() {
        let own = &words[window.clone()];
        // Any two letters can cancel, as in `h_min`.
        let is_meant = |unit: &Unit| !unit.is_plain() || is_in("% percent", &own.join(" "));
        let read = |spelling: &String| units::parse_unit(spelling, wanted).ok().filter(is_meant);
        let Some(unit) = spellings(own).iter().find_map(read).filter(|_| !is_number(own[0])) else { continue };
        let before = window.start.checked_sub(1).map_or("", |at| words[at]);
        let is_ambiguous = |word: &str| {
            is_in(AMBIGUOUS, word) && !(is_of_time && is_in("d y", word))
                || window.end < words.len() && is_in(AMBIGUOUS_WITHIN, word)
        };
        let is_unsure =
            is_number(before) || before.eq_ignore_ascii_case("of") || matches!(own, [word] if is_ambiguous(word));
        return Some(if is_unsure { Claim::Perhaps(unit) } else { Claim::Unit { unit, factor: 1.0 } });
    }
    let endings =
        windows.filter(|window| window.end == words.len() && window.start > 0 && !is_number(words[window.start - 1]));
    let is_plain_unit =
        |text: &String| text.len() > 1 && !is_in(AMBIGUOUS, text) && !is_in(AMBIGUOUS_WITHIN, text) || text == "bar";
    let kinds: Vec<Quantity> =
        Quantity::ALL.into_iter().filter(|kind| ![Quantity::TIME, Quantity::NUMBER].contains(kind)).collect();
    let endings = endings.map(|window| words[window].join("/")).filter(is_plain_unit);
    let mut others = endings.filter_map(|ending| units::parse_unit(&ending, &kinds).ok());
    others.next().map(|unit| Claim::OtherKind { unit, is_sure: false })
}

fn unclear_multiplier(text: &str) -> Claim {
    let remedy = "give what the values must be multiplied by as `scale`";
    Claim::Unusable(format!("{} has a multiplier, which may be meant either way; {remedy}", quoted(text)))
}

/// What stands where a unit belongs: in brackets, in a row of units or in an attribute.
pub fn of_unit(text: &str, wanted: &[Quantity]) -> Option<Claim> {
    let text = text.trim();
    let text = text.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']'])).unwrap_or(text).trim();
    let text = text.strip_prefix("in ").filter(|rest| units::any_unit(rest).is_some()).unwrap_or(text);
    let lower = text.to_lowercase();
    if let Ok(unit) = units::parse_unit(text, wanted) {
        return Some(Claim::Unit { unit, factor: 1.0 });
    } else if is_in(FRACTIONS, text) {
        return of_unit("1", wanted);
    } else if !text.contains(char::is_alphanumeric) || text == "1" || is_in(DESCRIPTIONS, text) || lower.contains("yy")
    {
        return None;
    }
    let after_times = text.trim_start_matches(['x', 'X', '×', '*', ' ']);
    let (first, rest) = after_times.split_once(' ').unwrap_or((after_times, ""));
    if let Some(factor) = power_of_ten(first) {
        // `drawdown (100 m)` is that at a distance, and `time (10 min)` an interval.
        let may_describe = factor > 1.0 && first.bytes().all(|byte| byte.is_ascii_digit()) && after_times == text;
        let rest = rest.trim_start_matches(['x', '×', '*', ' ']).trim_start_matches("of ");
        match units::parse_unit(rest, wanted) {
            Ok(unit) if may_describe && [Quantity::LENGTH, Quantity::TIME].iter().any(|kind| kind.accepts(&unit)) => {}
            Ok(unit) => return Some(Claim::Unit { unit, factor }),
            // As Eclipse writes it below a unit.
            Err(_) if rest.is_empty() && text.starts_with("*10**") => return Some(Claim::Factor(factor)),
            Err(_) => {}
        }
    }
    if has_multiplier(text) {
        return Some(unclear_multiplier(text));
    } else if let Some(unit) = units::any_unit(text) {
        return (text.len() > 1 || text == "m" || text == "%").then_some(Claim::OtherKind { unit, is_sure: true });
    }
    let is_parted = |pair: &[&str]| is_in(PREFIX_SYMBOLS, pair[0]) && units::parse_unit(pair[1], wanted).is_ok();
    match among_words(text, wanted).filter(|_| !words_of(text).windows(2).any(is_parted)) {
        Some(claim @ (Claim::Unit { .. } | Claim::Unusable(_))) => Some(claim),
        _ => Some(Claim::Unknown(text.into())),
    }
}

/// What a heading says, in brackets or in its words.
pub fn of_heading(heading: &str, wanted: &[Quantity]) -> Vec<Claim> {
    let (mut claims, mut name, mut depth, mut bracket) = (Vec::new(), String::new(), 0, String::new());
    for c in heading.chars() {
        depth -= i32::from(depth > 0 && matches!(c, ')' | ']'));
        match (depth, c) {
            (0, ')' | ']') => claims.extend(of_unit(&std::mem::take(&mut bracket), wanted)),
            (0, '(' | '[') => name.push(' '),
            (0, _) => name.push(c),
            _ => bracket.push(c),
        }
        depth += i32::from(matches!(c, '(' | '['));
    }
    claims.extend(of_unit(&bracket, wanted));
    if has_multiplier(&name) && !is_number(name.trim()) {
        claims.push(unclear_multiplier(heading));
    } else if !claims.iter().any(|claim| matches!(claim, Claim::Unit { .. })) {
        // `time/s` and `k/mD` are a name over its unit.
        let over_unit = || among_words(&name.replacen('/', " ", 1), wanted);
        let is_rate = |word: &&str| {
            word.split_once('/').is_some_and(|(_, per)| units::parse_unit(per, &[Quantity::TIME]).is_ok())
        };
        let unknown = || words_of(&name).into_iter().find(is_rate).and_then(|word| of_unit(word, wanted));
        claims.extend(
            among_words(&name, wanted)
                .or_else(|| over_unit().filter(|claim| matches!(claim, Claim::Unit { .. })))
                .or_else(unknown),
        );
    }
    claims
}

/// What a title says: by a key, as in `Units: ft`, `NODATA -999` or MODFLOW's `INTERNAL FACTOR 0.1`, or in passing.
pub fn of_title(line: &str, wanted: &[Quantity]) -> Option<Claim> {
    let line = comment(line).unwrap_or(line).trim_matches([' ', '\t', ',', ';', '"']);
    let words = words_of(line);
    let number_at = words.iter().position(|word| is_number(word));
    let number = number_at.and_then(|at| parse_number(words[at].as_bytes())).filter(|number| number.is_finite());
    let key = words[..number_at.unwrap_or(0)].concat().to_lowercase().replace('-', "");
    let is_last = number_at.is_some_and(|at| at + 1 == words.len());
    if is_in("internal internalfactor", &key) {
        // MODFLOW takes a multiplier of 0 for none.
        return number.filter(|&factor| factor != 0.0).map(Claim::Factor);
    } else if is_last && is_in("multiplier mult cnstnt factor scale scalefactor scalingfactor multiplyby", &key) {
        return number.filter(|&factor| factor != 1.0).map(|factor| {
            if is_in("factor scale scalingfactor", &key) { unclear_multiplier(line) } else { Claim::Factor(factor) }
        });
    } else if is_last && is_in("nodata nodatavalue missing missingvalue missingvalues null nullvalue fillvalue", &key) {
        return number.map(Claim::NoValue);
    } else if line.starts_with("*10**") || has_multiplier(line) && line.to_lowercase().contains("value") {
        return Some(unclear_multiplier(line));
    }
    let is_unit = |word: &&str| units::any_unit(word).is_some() || units::doubt_about(word, &Quantity::ALL).is_some();
    let stated = line
        .split_once([':', '=', ',', ';', '\t'])
        .filter(|(key, _)| is_in("unit units", key.trim_matches([' ', '"'])));
    match stated.and_then(|(_, unit)| of_unit(unit.trim_matches([' ', '"']), wanted)) {
        Some(claim @ (Claim::Unit { .. } | Claim::Unusable(_))) => Some(claim),
        _ => match among_words(line, wanted) {
            Some(Claim::Unit { unit, .. }) if words.iter().all(is_unit) => Some(Claim::Unplaced(unit)),
            Some(Claim::Unusable(reason)) if words.iter().all(is_unit) => Some(Claim::Unusable(reason)),
            Some(Claim::Unit { unit, .. }) => Some(Claim::Perhaps(unit)),
            _ => None,
        },
    }
}

/// Whether a heading says that the values are logarithms.
pub fn is_logarithm(heading: &str) -> bool {
    let words: Vec<&str> = heading.split(|c: char| !c.is_alphanumeric()).collect();
    words.iter().any(|word| is_in("log10 ln logk lnk log10k logperm", word))
        || words.len() > 1 && is_in("log", words[0])
}
