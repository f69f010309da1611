//! Finding the work that a typed name means. A keyboard gives `é` as one code point and a Mac's file
//! names have it as two, and nobody can see which.

use anyhow::{Result, bail};
use unicode_normalization::UnicodeNormalization;
use xudanu_engine::Snapshot;

/// `typed` if a work has that name, else the name that differs only in how its accents are coded,
/// else `typed` after all.
pub fn work(snapshot: &Snapshot, typed: &str) -> Result<String> {
    Ok(find(snapshot, typed)?.unwrap_or_else(|| typed.into()))
}

/// Like [`work`], for `NAME`, `NAME@7` or `NAME@branch`.
pub fn rev(snapshot: &Snapshot, typed: &str) -> Result<String> {
    Ok(match (find(snapshot, typed)?, typed.rsplit_once('@')) {
        (Some(whole), _) => whole,
        (None, Some((name, after))) => format!("{}@{after}", work(snapshot, name)?),
        (None, None) => typed.into(),
    })
}

fn find(snapshot: &Snapshot, typed: &str) -> Result<Option<String>> {
    if snapshot.work(typed)?.is_some() {
        return Ok(Some(typed.into()));
    }
    let decomposed = String::from_iter(typed.nfd());
    if decomposed == typed && typed.nfc().eq(typed.chars()) {
        return Ok(None);
    }
    // All spellings agree up to the letter that bears the first accent.
    let ascii = decomposed.bytes().take_while(u8::is_ascii).count();
    let mut alike = Vec::new();
    for work in snapshot.works_with_deleted(&decomposed[..ascii.saturating_sub(1)], None) {
        let work = work?;
        alike.extend(work.name.nfd().eq(decomposed.chars()).then_some(work));
    }
    if alike.iter().any(|work| !work.deleted) {
        alike.retain(|work| !work.deleted);
    }
    if let [first, second, ..] = &alike[..] {
        let [first, second] = [first, second].map(|work| work.name.escape_default());
        bail!(
            "{typed:?} may mean \"{first}\" or \"{second}\", which differ only in how accents are coded"
        );
    }
    Ok(alike.pop().map(|work| work.name))
}
