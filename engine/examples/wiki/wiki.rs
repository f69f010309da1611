//! What the wiki does, with no word of HTTP. A page is a work.

use serde::Serialize;
use xudanu_engine::{Policy, Result, Search, Snapshot, Store};

/// The most items in an answer.
pub const MOST: usize = 100;

/// The wiki as a request wants to see it.
pub struct Wiki<'a> {
    pub store: &'a Store,
    /// The draft to read and write in.
    pub draft: Option<&'a str>,
    /// The time to read at, which goes before a draft.
    pub at: Option<i64>,
}

#[derive(Serialize)]
pub struct Page {
    revision: u32,
    text: String,
}

#[derive(Serialize)]
pub struct Saved {
    revision: u32,
    /// Whether somebody else had saved first, so that the page is not just what was sent.
    merged: bool,
}

#[derive(Serialize)]
pub struct Version {
    revision: u32,
    parents: Vec<u32>,
    author: String,
    time_ms: i64,
}

#[derive(Serialize)]
pub struct Place {
    page: String,
    /// In code points.
    start: u64,
}

#[derive(Serialize)]
pub struct Passage {
    text: String,
    also_in: Vec<Place>,
    first_in: String,
}

impl Wiki<'_> {
    fn snapshot(&self) -> Result<Snapshot> {
        let present = self.store.snapshot();
        match (self.at, self.draft) {
            (Some(time_ms), _) => Ok(present.at_time(time_ms)),
            (None, Some(draft)) => present.in_workspace(draft),
            (None, None) => Ok(present),
        }
    }

    pub fn names(&self, after: Option<&str>) -> Result<Vec<String>> {
        self.snapshot()?.works("", after).take(MOST).map(|work| Ok(work?.name)).collect()
    }

    pub fn page(&self, name: &str, revision: Option<u32>) -> Result<Page> {
        // One snapshot, so that the number and the text belong together.
        let snapshot = self.snapshot()?;
        let revision = match revision {
            Some(number) => number,
            None => snapshot.revision(name)?.number,
        };
        Ok(Page { revision, text: snapshot.text((name, revision))?.to_string() })
    }

    /// Saves an edit of revision `base`, or creates the page if there is no base.
    ///
    /// The edit and its merge are one transaction: nobody sees the page between them, and a
    /// conflict leaves no trace.
    pub fn save(&self, name: &str, base: Option<u32>, author: &str, text: &str) -> Result<Saved> {
        if let Some(draft) = self.draft {
            // A draft takes edits of its heads only.
            let mut tx = self.store.transaction_in(draft)?;
            let revision = tx.revise(name).author(author).expect_head(base).put(text)?;
            return tx.commit().map(|_| Saved { revision, merged: false });
        }
        let mut tx = self.store.transaction()?;
        let edit = tx.revise(name).author(author);
        let saved = match base {
            Some(base) => edit.parents(&[base]).put(text)?,
            None => edit.expect_head(None).put(text)?,
        };
        let merge = tx.revise(name).author(author).merge_heads(Policy::Refuse)?;
        tx.commit()?;
        Ok(Saved { merged: merge.is_some(), revision: merge.map_or(saved, |merge| merge.revision) })
    }

    pub fn history(&self, name: &str) -> Result<Vec<Version>> {
        let snapshot = self.snapshot()?;
        let latest = snapshot.revisions(name)?.rev().take(MOST);
        latest
            .map(|revision| {
                revision.map(|own| Version {
                    revision: own.number,
                    parents: own.parents,
                    author: own.author,
                    time_ms: own.time_ms,
                })
            })
            .collect()
    }

    pub fn elsewhere(&self, name: &str) -> Result<Vec<Passage>> {
        let snapshot = self.snapshot()?;
        let edition = snapshot.edition(name)?;
        let mut passages = Vec::new();
        for reuse in snapshot.reuse(name)?.into_iter().take(MOST) {
            let others = reuse.elsewhere.iter().take(MOST);
            passages.push(Passage {
                text: edition.text_range(reuse.span)?,
                also_in: others
                    .map(|other| Place { page: other.work.to_string(), start: other.span.start })
                    .collect(),
                first_in: reuse.first.work.to_string(),
            });
        }
        Ok(passages)
    }

    pub fn find(&self, passage: &str, search: Search) -> Result<Vec<Place>> {
        let hits = self.snapshot()?.find(passage, &search.limit(MOST))?;
        hits.map(|hit| hit.map(|hit| Place { page: hit.work.to_string(), start: hit.chars.start }))
            .collect()
    }
}
