//! Dates on the Gregorian calendar. There are no leap seconds and no daylight saving.

use jiff::SignedDuration;
use jiff::civil::{self, DateTime};
use jiff::fmt::strtime;
use toml_edit::{Datetime, Offset};

use super::text::quoted;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Date {
    /// In UTC if it has a zone.
    moment: DateTime,
    has_zone: bool,
}

/// `31 Jan 2020`, `31-JAN-2020` and `January 31, 2020` as `2020-1-31`, with the time of day that may follow.
fn with_numeric_month(text: &str) -> Option<String> {
    let month = |word: &str| strtime::parse("%b", word.get(..3)?).ok()?.month();
    let text = text.replacen(", ", " ", 1);
    let parts: Vec<&str> = text.splitn(4, [' ', '-', '/']).collect();
    let &[first, second, year, ref time @ ..] = &parts[..] else { return None };
    let (month, day) = month(second).map(|month| (month, first)).or_else(|| Some((month(first)?, second)))?;
    Some(format!("{year}-{month}-{day} {}", time.concat()))
}

/// `2:30 PM` as `14:30:00`.
fn on_a_clock_of_24_hours(time: &str) -> Option<String> {
    let read = |format| civil::Time::strptime(format, time).ok();
    read("%I:%M:%S%.f %p").or_else(|| read("%I:%M %p")).map(|time| time.to_string())
}

impl Date {
    /// The date so many seconds later, as `2020-01-31` or `2020-01-31T14:30:00`; in UTC if this one has a zone.
    /// `None` past the year 9999.
    pub fn after(self, seconds: f64) -> Option<String> {
        let later = self.moment.checked_add(SignedDuration::try_from_secs_f64(seconds).ok()?).ok()?;
        let later = later.round(jiff::Unit::Second).ok()?;
        Some(match self.has_zone {
            true => format!("{later}Z"),
            false if later.time() == civil::Time::midnight() => later.date().to_string(),
            false => later.to_string(),
        })
    }

    /// `None` for a time of day alone.
    pub fn from_toml(value: &Datetime) -> Option<Self> {
        let date = value.date?;
        let day = civil::Date::new(date.year as i16, date.month as i8, date.day as i8).ok()?;
        let clock = value.time.map_or(SignedDuration::ZERO, |time| {
            let minutes = 60 * i64::from(time.hour) + i64::from(time.minute);
            SignedDuration::new(60 * minutes + i64::from(time.second.unwrap_or(0)), time.nanosecond.unwrap_or(0) as i32)
        });
        let ahead = if let Some(Offset::Custom { minutes }) = value.offset { minutes.into() } else { 0 };
        let moment = DateTime::from(day).checked_add(clock - SignedDuration::from_mins(ahead)).ok()?;
        Some(Self { moment, has_zone: value.offset.is_some() })
    }

    /// Reads a date that has its year first or its month by name. `None` if the text does not look like a date at all.
    pub fn parse(text: &str) -> Option<Result<Self, String>> {
        let text = text.trim();
        let numeric = text.contains(char::is_alphabetic).then(|| with_numeric_month(text)).flatten();
        let written = numeric.as_deref().unwrap_or(text);
        let (day, time) = written.split_once(['T', 't', ' ']).unwrap_or((text, ""));
        let separator = ['-', '/', '.'].into_iter().find(|&separator| day.matches(separator).count() == 2)?;
        let parts: Vec<&str> = day.split(separator).collect();
        let is_digits = |part: &str| (1..=4).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit());
        let is_month = |part: &str| part.len() == 3 && part.bytes().all(|byte| byte.is_ascii_alphabetic());
        if !(is_digits(parts[0]) && (is_digits(parts[1]) || is_month(parts[1])) && is_digits(parts[2])) {
            return None;
        }
        if parts[0].len() != 4 {
            return Some(Err(format!("the date {} is ambiguous; write the year first, as 2020-01-31", quoted(text))));
        }
        let converted = time.ends_with(['m', 'M']).then(|| on_a_clock_of_24_hours(time.trim())).flatten();
        let time = converted.as_deref().unwrap_or(time.trim());
        let before_time = match time.find(':') {
            Some(1) => "T0",
            _ if time.is_empty() => "",
            _ => "T",
        };
        let standard = format!("{}-{:0>2}-{:0>2}{before_time}{time}", parts[0], parts[1], parts[2]);
        let date = standard.parse().ok().as_ref().and_then(Self::from_toml);
        Some(date.ok_or_else(|| format!("{} is not a date; write it as 2020-01-31 or 2020-01-31 14:30", quoted(text))))
    }

    /// The model's time at this date.
    pub fn since(self, start: Option<Date>) -> Result<f64, String> {
        match start {
            None => Err("a date needs the date of time 0; add it to [time], as start = 2020-01-01".to_owned()),
            Some(start) if start.has_zone != self.has_zone => {
                Err("either this date or time.start has a time zone; give one to both or to neither".to_owned())
            }
            Some(start) => Ok(self.moment.duration_since(start.moment).as_secs_f64()),
        }
    }
}
