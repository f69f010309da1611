//! The value of every argument that takes a time.

use std::ops::Range;

use anyhow::{Result, anyhow, bail};
use jiff::{Timestamp, ZonedDateTime, civil::DateTime, tz::Offset};

/// The years that people are taken to mean.
const YEARS: Range<i16> = 1900..2100;
/// From 2001 to 2100, in seconds since 1970.
const SECONDS: Range<i64> = 1_000_000_000..4_102_444_800;

/// A date, an RFC 3339 time, or milliseconds since 1970. A number that reads as a time in some
/// other way is refused, since a purge would act on a time that nobody meant.
pub fn parse_time(text: &str) -> Result<i64> {
    let Ok(number) = text.parse::<i64>() else {
        if text.ends_with(']') && text.parse::<Timestamp>().is_err() {
            // A civil time would parse too, and silently drop the zone.
            return Ok(text.parse::<ZonedDateTime>()?.timestamp().as_millisecond());
        }
        let in_utc = |_| Offset::UTC.to_timestamp(text.parse()?);
        return text.parse().or_else(in_utc).map(Timestamp::as_millisecond).map_err(|_| {
            anyhow!("expected 2026-01-31, 2026-01-31T12:00:00Z, or milliseconds since 1970")
        });
    };
    if let Some((reading, spelling)) = as_date(number).or_else(|| in_other_unit(number)) {
        let as_ms = Timestamp::from_millisecond(number)
            .map_or(String::new(), |time| format!("; or {time}, if milliseconds were meant"));
        bail!(
            "it reads as {reading}, but a number is milliseconds since 1970. Write {spelling}{as_ms}"
        );
    }
    Ok(number)
}

/// The time before which a purge erases. A number that lies in the future is refused too: it is
/// most likely a date with a slip in it, and would erase all but the heads.
pub fn parse_cutoff(text: &str) -> Result<i64> {
    let time = parse_time(text)?;
    if text.parse::<i64>().is_ok() && time > Timestamp::now().as_millisecond() {
        bail!(
            "a number is milliseconds since 1970, and this one lies in the future. Write the time like 2026-01-31T12:00:00Z"
        );
    }
    Ok(time)
}

/// Reads `YYYYMMDDhhmmss`, with milliseconds or cut short after any part, and spells it out.
fn as_date(number: i64) -> Option<(&'static str, String)> {
    let digits = number.to_string();
    if ![4, 6, 8, 10, 12, 14, 17].contains(&digits.len()) {
        return None;
    }
    let year = digits[..4].parse().ok().filter(|year| YEARS.contains(year))?;
    // In a series such as 1000, 2000, 3000, it is no year.
    if number == 2000 {
        return None;
    }
    let part = |at: usize, absent: i8| {
        digits.get(at..at + 2).and_then(|part| part.parse().ok()).unwrap_or(absent)
    };
    let time = DateTime::new(year, part(4, 1), part(6, 1), part(8, 0), part(10, 0), part(12, 0), 0);
    let spelling = match (time, digits.len()) {
        (Ok(time), ..=8) => time.date().to_string(),
        (Ok(time), 17) => format!("{time}.{}Z", &digits[14..]),
        (Ok(time), _) => format!("{time}Z"),
        // As milliseconds this is centuries away, so it is a date with a slip in it.
        (Err(_), 14..) => "it like 2026-01-31T12:00:00Z".into(),
        (Err(_), _) => return None,
    };
    Some(("a date", spelling))
}

/// Reads a number as other programs count time, and spells it out.
fn in_other_unit(number: i64) -> Option<(&'static str, String)> {
    let units = [("seconds", 1), ("microseconds", 1_000_000), ("nanoseconds", 1_000_000_000)];
    let (unit, per_second) =
        units.into_iter().find(|(_, per_second)| SECONDS.contains(&(number / per_second)))?;
    Some((unit, Timestamp::from_second(number / per_second).ok()?.to_string()))
}
