//! Where the space goes, and where the damage is.

use std::{cmp::Reverse, fmt::Write};

use anyhow::Result;

use super::Text;
use crate::{
    console::words::size,
    dump::files::{Folder, Survey},
};

/// How many marks are spelled out.
const MARKS: usize = 200;

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}%", part as f64 * 100.0 / whole.max(1) as f64)
}

pub fn streams(html: &mut String, survey: &Survey) -> Result<()> {
    let mut streams = Vec::from_iter(&survey.streams);
    streams.sort_by_key(|(_, (_, stored))| Reverse(stored));
    let total = streams.iter().map(|(_, (_, stored))| stored).sum();
    *html += "<h2>Where the space goes</h2>\n<table><tr><th>Stream<th class=n>Stored\
              <th class=n>Uncompressed<th class=wide>Share of what is stored\n";
    for (kind, &(raw, stored)) in streams {
        let share = percent(stored, total);
        let stored = size(stored);
        let raw = size(raw);
        writeln!(
            html,
            "<tr><td>{kind}<td class=n>{stored}<td class=n>{raw}\
             <td><div class=bar style=\"width:{share}\" title=\"{share}\"></div>"
        )?;
    }
    *html += "</table>\n";
    Ok(())
}

pub fn files(html: &mut String, folder: &Folder, survey: &Survey) -> Result<()> {
    *html += "<h2>Logs and packs</h2>\n<table><tr><th>File<th class=n>Size<th class=wide>State\n";
    for file in &folder.files {
        write!(
            html,
            "<tr><td><code>{}</code><td class=n>{}<td><div class=file>",
            file.name,
            size(file.len)
        )?;
        for mark in survey.marks.iter().filter(|mark| mark.file == file.name).take(MARKS) {
            let start = mark.bytes.start.min(file.len);
            let len = mark.bytes.end - mark.bytes.start;
            let left = percent(start, file.len);
            let width = percent(len, file.len);
            write!(
                html,
                "<i class={} style=\"left:{left};width:{width}\" title=\"{}\"></i>",
                mark.state,
                Text(&mark.problem)
            )?;
        }
        *html += "</div>\n";
    }
    *html += "</table>\n";
    if survey.marks.is_empty() {
        *html += "<p class=dim>Every checksum in these files holds.</p>\n";
    }
    for mark in survey.marks.iter().take(MARKS) {
        let state = mark.state;
        let file = Text(&mark.file);
        let problem = Text(&mark.problem);
        writeln!(
            html,
            "<p class={state}><b>{state}</b> <code>{file}</code> at offset {}: {problem}</p>",
            mark.bytes.start
        )?;
    }
    if survey.marks.len() > MARKS {
        writeln!(html, "<p>and {} more</p>", survey.marks.len() - MARKS)?;
    }
    Ok(())
}
