//! The life of an occurrence, with who added and removed it.

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Lifetime, Revision, Snapshot};

use crate::console::{Row, words};

fn in_words(what: &str, revision: &Revision) -> String {
    let by =
        if revision.author.is_empty() { String::new() } else { format!(" by {}", revision.author) };
    format!("{what} in {}{by}, {}", revision.number, words::time(revision.time_ms))
}

pub fn row(snapshot: &Snapshot, life: &Lifetime) -> Result<Row> {
    let revision = |number: u32| snapshot.revision((&life.work, number));
    let added = revision(life.first)?;
    let removed = life.removed_in.map(revision).transpose()?;
    let is_deleted = snapshot.work(&life.work)?.is_some_and(|work| work.deleted);
    let end = match &removed {
        Some(removed) => in_words("removed", removed),
        None if is_deleted => "there until the work was deleted".into(),
        None => "still there".into(),
    };
    let line = format!(
        "{}@{}:{}: {}; {end}",
        life.work,
        life.last,
        life.chars.start,
        in_words("added", &added)
    );
    let json = json!({
        "work": *life.work, "first_rev": life.first, "last_rev": life.last,
        "start": life.chars.start, "end": life.chars.end,
        "added_by": added.author, "added_ms": added.time_ms,
        "removed_rev": life.removed_in, "deleted": is_deleted,
        "removed_by": removed.as_ref().map(|removed| &removed.author),
        "removed_ms": removed.as_ref().map(|removed| removed.time_ms),
    });
    Ok(Row::new(json, line))
}
