//! The history of the whole wiki: recent changes, and drafts that span many pages.

use serde::Serialize;
use xudanu_engine::{Byline, Changes, Drafted, Policy, Result, Store, Update};

use crate::wiki::MOST;

#[derive(Serialize)]
pub struct Change {
    commit: u64,
    time_ms: i64,
    author: String,
    pages: Vec<String>,
}

#[derive(Serialize)]
pub struct Difference {
    page: String,
    what: &'static str,
}

/// The latest commits, or those before one.
pub fn changes(store: &Store, before: Option<u64>) -> Result<Vec<Change>> {
    let wanted = Changes::new().before(before.unwrap_or(u64::MAX));
    let page_of = |update| match update {
        Update::Revised { work, .. } | Update::Deleted { work, .. } => Some(work),
        _ => None,
    };
    let mut changes = Vec::new();
    for commit in store.snapshot().changes(&wanted).take(MOST) {
        let commit = commit?;
        let mut pages = Vec::from_iter(commit.updates.into_iter().filter_map(page_of));
        pages.sort();
        pages.dedup();
        changes.push(Change {
            commit: commit.lsn,
            time_ms: commit.time_ms,
            author: commit.author,
            pages,
        });
    }
    Ok(changes)
}

pub fn drafts(store: &Store) -> Result<Vec<String>> {
    Ok(store.snapshot().workspaces()?.into_iter().map(|draft| draft.name).collect())
}

pub fn start_draft(store: &Store, name: &str) -> Result<()> {
    let mut tx = store.transaction()?;
    tx.create_workspace(name)?;
    tx.commit().map(drop)
}

pub fn discard_draft(store: &Store, name: &str) -> Result<()> {
    let mut tx = store.transaction()?;
    tx.drop_workspace(name)?;
    tx.commit().map(drop)
}

pub fn differences(store: &Store, name: &str) -> Result<Vec<Difference>> {
    let drafted = store.snapshot().in_workspace(name)?.drafted()?;
    let difference = |change| match change {
        Drafted::Added { work, .. } => Some(Difference { page: work, what: "added" }),
        Drafted::Edited { work, .. } => Some(Difference { page: work, what: "edited" }),
        _ => None,
    };
    Ok(drafted.into_iter().filter_map(difference).collect())
}

/// Lands all of a draft, or with a conflict none of it. Returns the commit.
pub fn publish_draft(store: &Store, name: &str, author: &str) -> Result<u64> {
    Ok(store.merge_workspace(name, Policy::Refuse, &Byline::new().author(author))?.lsn)
}
