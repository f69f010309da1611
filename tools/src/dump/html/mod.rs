//! One self-contained page about a store. It has no script, and its policy forbids any.

mod ancestry;
mod space;
mod work;

use std::{
    cmp::Reverse,
    fmt::{self, Display, Write},
    path::Path,
};

use anyhow::Result;
use xudanu_engine::{Error, Store, Work};

use super::{files::Folder, is_damage, with_engine};
use crate::console::{printable, words};

/// The most works that are shown in full, unless some are named.
const FEATURED: usize = 12;
/// Finding one work's shared passages can read every other, so a larger store shows fewer in full:
/// as many as make this number of pairs.
const PAIRS: usize = 1000;
/// The most works that are listed.
const LISTED: usize = 5000;

/// Text that stays text, in an element or a quoted attribute.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\r' => Ok(()),
            '\n' | ' '..='~' => f.write_char(c),
            _ => f.write_str(&printable(c.encode_utf8(&mut [0; 4]))),
        })
    }
}

/// The colour of the `index`th of `count` revisions: blue for the oldest, orange for the newest.
fn age_colour(index: u32, count: u32) -> String {
    format!("--h:{}", 225 - 200 * u64::from(index) / u64::from(count.saturating_sub(1).max(1)))
}

pub fn page(path: &Path, names: &[String]) -> Result<String> {
    let folder = Folder::open(path)?;
    let survey = folder.survey()?;
    let (counts, works) = match with_engine(path, |store| works(store, names)) {
        Err(error) if is_damage(&error) => {
            let problem = Text(&error.to_string()).to_string();
            (String::new(), format!("<h2>Works</h2><p class=damaged>{problem}</p>"))
        }
        shown => shown?,
    };
    let title = path.file_name().unwrap_or(path.as_os_str()).to_string_lossy();
    let mut page = format!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}: a Xudanu store</title>\n<style>\n{}</style></head><body>\n\
         <h1>{title}</h1>\n<p class=dim>{counts}{} on disk · store {}</p>\n",
        include_str!("style.css"),
        words::size(folder.files.iter().map(|file| file.len).sum()),
        folder.store,
        title = Text(&title),
    );
    space::streams(&mut page, &survey)?;
    space::files(&mut page, &folder, &survey)?;
    Ok(page + &works + "</body></html>\n")
}

/// The store's counts, and the sections on its works.
fn works(store: &Store, names: &[String]) -> Result<(String, String)> {
    let snapshot = store.snapshot();
    let all: Vec<Work> = snapshot.works_with_deleted("", None).collect::<Result<_, _>>()?;
    let mut featured = Vec::new();
    for name in names {
        featured
            .push(snapshot.work(name)?.ok_or_else(|| Error::NoSuchWork { name: name.clone() })?);
    }
    if names.is_empty() {
        let mut ranked = Vec::from_iter(&all);
        ranked.sort_by_key(|work| (work.deleted, Reverse(work.revisions)));
        let count = (PAIRS / all.len().max(1)).clamp(1, FEATURED);
        featured.extend(ranked.into_iter().take(count).cloned());
    }
    let mut html = String::from("<h2>Works</h2>\n");
    if featured.len() < all.len() {
        writeln!(
            html,
            "<p class=dim>{} of {} in full. <code>xudanu-dump STORE html NAME</code> shows any other.</p>",
            featured.len(),
            all.len()
        )?;
    }
    for (index, work) in featured.iter().enumerate() {
        work::section(&mut html, &snapshot, work, index == 0)?;
    }
    html +=
        "<details><summary>All works</summary><table><tr><th>Name<th class=n>Revisions<th>Heads\n";
    for work in all.iter().take(LISTED) {
        let heads = if work.deleted { "deleted".into() } else { words::joined(&work.heads) };
        writeln!(html, "<tr><td>{}<td class=n>{}<td>{heads}", Text(&work.name), work.revisions)?;
    }
    if all.len() > LISTED {
        writeln!(html, "<tr><td class=dim>and {} more", all.len() - LISTED)?;
    }
    let counts = format!(
        "{} · {} · {} · ",
        words::count(all.iter().filter(|work| !work.deleted).count(), "live work"),
        words::count(all.iter().map(|work| u64::from(work.revisions)).sum::<u64>(), "revision"),
        words::count(snapshot.lsn(), "commit"),
    );
    Ok((counts, html + "</table></details>\n"))
}
