//! Known tables of times and values, in random ordinary layouts. Each is read exactly or refused.

use fastrand::Rng;

use super::files::beside;
use super::*;

const FOOT: f64 = 0.3048;
const WEIGHT: f64 = 9806.65;

struct Column {
    name: String,
    unit: String,
    cells: Vec<String>,
}

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn column(name: &str, unit: &str, cells: impl Iterator<Item = String>) -> Column {
    Column { name: name.into(), unit: unit.into(), cells: cells.collect() }
}

/// The columns of the time, for whole numbers of hours in January 2020.
fn time_columns(random: &mut Rng, hours: &[u32]) -> Vec<Column> {
    let each = |write: fn(u32) -> String| hours.iter().map(move |&hour| write(hour));
    let day = |hour| format!("2020-01-{:02}", 1 + hour / 24);
    match random.u8(..5) {
        0 => vec![column(pick(random, &["time", "t", "Elapsed", "Zeit"]), "h", each(|hour| hour.to_string()))],
        1 => vec![column(pick(random, &["time", "totim"]), "min", each(|hour| format!("{}.0", 60 * hour)))],
        2 => vec![column("Date", "", each(day)), column("Time", "", each(|hour| format!("{}:00", hour % 24)))],
        3 => vec![column("Datum", "", each(|hour| format!("{} Jan 2020 {:02}:00", 1 + hour / 24, hour % 24)))],
        _ => vec![column("timestamp", "", each(|hour| format!("2020-01-{:02}T{:02}:00:00", 1 + hour / 24, hour % 24)))],
    }
}

fn other_column(random: &mut Rng, rows: usize) -> Column {
    const REMARKS: [&str; 8] = ["ok", "", "pump off; recovery", "dry, checked", "6\" pipe", "see 3", "a|b", "no. #2"];
    match random.u8(..5) {
        0 => column(pick(random, &["", "No", "#", "index"]), "", (0..rows).map(|row| row.to_string())),
        1 => column("site", "", (0..rows).map(|_| "B1".into())),
        2 => column("temp", "degC", (0..rows).map(|_| format!("{:.1}", 8.0 + random.f64()))),
        _ => column("remark", "", (0..rows).map(|_| pick(random, &REMARKS).into())),
    }
}

fn line<'a>(cells: impl Iterator<Item = &'a str>, separator: &str, quotes_all: bool) -> String {
    let needs_quotes =
        |cell: &str| cell.contains([separator.chars().next().unwrap(), '"']) || separator == " " && cell.is_empty();
    let quoted = |cell: &str| {
        if quotes_all || needs_quotes(cell) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell.into() }
    };
    cells.map(quoted).collect::<Vec<_>>().join(separator)
}

fn file(random: &mut Rng, columns: &[Column]) -> String {
    const TITLES: [&str; 9] = [
        "Pumping test at the mill",
        "Well 3",
        "Site,Mill",
        "Elevation;12.5",
        "# exported 2020-02-01",
        "",
        "Serial number: 1234, channel 2",
        "2020 season",
        "Date: 2020-02-01",
    ];
    let (separator, quotes_all) = (pick(random, &[",", ";", "\t", " ", "|", ", "]), random.u8(..5) == 0);
    let mut lines: Vec<String> = (0..random.usize(..4)).map(|_| pick(random, &TITLES).into()).collect();
    let style = random.u8(..4);
    let heading = |Column { name, unit, .. }: &Column| match style {
        _ if unit.is_empty() => name.clone(),
        0 => format!("{name} ({unit})"),
        1 => format!("{name}[{unit}]"),
        2 => format!("{name}_{unit}"),
        _ => name.clone(),
    };
    let headings: Vec<String> = columns.iter().map(heading).collect();
    lines.push(line(headings.iter().map(String::as_str), separator, quotes_all));
    if style == 3 {
        lines.push(line(columns.iter().map(|column| column.unit.as_str()), separator, quotes_all));
    }
    for row in 0..columns[0].cells.len() {
        lines.push(line(columns.iter().map(|column| column.cells[row].as_str()), separator, quotes_all));
        lines.extend((random.u8(..10) == 0).then(|| pick(random, &["", "# battery changed, 2"]).into()));
    }
    lines.join(pick(random, &["\n", "\r\n"]))
}

#[test]
fn a_table_in_any_layout_is_read_exactly_or_refused() {
    const TRIALS: usize = 1500;
    let (mut refused, mut misread) = (Vec::new(), Vec::new());
    for seed in 0..TRIALS {
        let random = &mut Rng::with_seed(seed as u64);
        let rows = random.usize(1..12);
        let hours: Vec<u32> = (0..rows as u32).map(|row| 20 * row + random.u32(2..20)).collect();
        let values: Vec<f64> = (0..rows).map(|_| f64::from(random.i32(-300..300)) / 4.0).collect();
        let (unit, metres) = [("m", 1.0), ("ft", FOOT), ("cm", 0.01)][random.usize(..3)];
        let mut columns = time_columns(random, &hours);
        let place = if random.u8(..5) == 0 { 0 } else { columns.len() };
        columns.insert(place, column("level", unit, values.iter().map(f64::to_string)));
        for _ in 0..random.usize(..3) {
            let other = other_column(random, rows);
            let place = if random.bool() { 0 } else { columns.len() };
            columns.insert(place, other);
        }
        let content = file(random, &columns);
        let key = if content.contains("temp") {
            format!(", column = 'level{}'", if content.contains("level_") { format!("_{unit}") } else { String::new() })
        } else {
            String::new()
        };
        let probe = format!("probe.h30.observations={{ file = 'data.csv'{key} }}");
        match beside(&content, AQUIFER, &["time.start=2020-01-01", &probe]) {
            Err(error) => refused.push(format!("{content} {error}")),
            Ok(case) => {
                let read = case.probes[0].observations.as_ref().unwrap();
                let times: Vec<f64> = hours.iter().map(|&hour| 3600.0 * f64::from(hour)).collect();
                let is_right = |(found, value): (&f64, &f64)| (found / WEIGHT - value * metres).abs() < 1e-9;
                if read.times != times || !read.values.iter().zip(&values).all(is_right) {
                    misread.push(content);
                }
            }
        }
    }
    assert!(
        misread.is_empty() && refused.len() <= TRIALS / 100,
        "misread: {misread:#?}\n{} refused, such as {:#?}",
        refused.len(),
        &refused[..refused.len().min(20)]
    );
}
