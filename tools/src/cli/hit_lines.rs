//! How a hit is shown to a person.

use std::io::Write;

use anyhow::Result;
use xudanu_engine::{Hit, Snapshot};

use crate::console::{Out, printable, words};

/// The most code points that are shown of a match, and of its line on each side.
const MATCH: usize = 200;
const SIDE: u64 = 60;

/// A hit with a little of the text around it.
pub fn plain(snapshot: &Snapshot, hit: &Hit) -> Result<String> {
    let edition = snapshot.edition((&hit.work, hit.revision))?;
    let start = hit.chars.start;
    let around = start.saturating_sub(20)..edition.text_chars().min(start + 200);
    let cut = if around.start > 0 { "…" } else { "" };
    let text = words::excerpt(&edition.text_range(around)?, 80);
    Ok(format!("{}@{}:{start}: {cut}{text}", hit.work, hit.revision))
}

/// Prints a hit's line with the match marked: in colour, or else in brackets.
pub fn print_marked(out: &mut Out, snapshot: &Snapshot, hit: &Hit) -> Result<()> {
    let edition = snapshot.edition((&hit.work, hit.revision))?;
    let [start, end] = [hit.chars.start, hit.chars.end];
    let before = edition.text_range(start.saturating_sub(SIDE)..start)?;
    let before = match before.rsplit_once(['\n', '\r']) {
        Some((_, line)) => line.trim_start().into(),
        None if start > SIDE => format!("…{before}"),
        None => before,
    };
    let after = edition.text_range(end..edition.text_chars().min(end + SIDE))?;
    let after = match after.split_once(['\n', '\r']) {
        Some((line, _)) => line.into(),
        None if end + SIDE < edition.text_chars() => format!("{after}…"),
        None => after,
    };
    let found = edition.text_range(start..end.min(start + MATCH as u64))?;
    let cut = if end - start > MATCH as u64 { "…" } else { "" };
    let found = found.replace("\r\n", " ").replace(['\n', '\r'], " ") + cut;

    let [open, close] =
        if terminal::colors_enabled() { ["\x1b[1;31m", "\x1b[0m"] } else { ["[", "]"] };
    let [work, before, found, after] = [&*hit.work, &before, &found, &after].map(printable);
    Ok(writeln!(out, "{work}@{}:{start}: {before}{open}{found}{close}{after}", hit.revision)?)
}
