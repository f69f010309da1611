use std::ops::Range;

use xudanu_format::catalog::{EndEntry, LinkEntry};

use crate::{Error, LinkId, Result, Snapshot, WorkId, index::keys};

/// A typed link.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// Its id.
    pub id: LinkId,
    /// Its type.
    pub kind: String,
    /// Its ends, in the order that they were given.
    pub ends: Vec<Linked>,
}

/// One end of a link, as it stands in a snapshot.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Linked {
    /// The end's name.
    pub name: String,
    /// The id of its work.
    pub work_id: WorkId,
    /// The name of its work; none if that was purged.
    pub work: Option<String>,
    /// The revision that the link was made on.
    pub made_on: Option<u32>,
    /// Where its text is in the work's current head.
    pub span: Span,
}

/// What has become of a link's end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Span {
    /// The end is the whole work.
    Whole,
    /// These code points: from the first that is left of the original span to the last.
    At(Range<u64>),
    /// Nothing is left of its text, or the work is deleted or purged.
    Gone,
}

impl Snapshot {
    /// The links that have an end in a work, with every span followed to its work's current head.
    pub fn links(&self, name: &str) -> Result<Vec<Link>> {
        let id = self.viewer().work_named(name)?.unfiltered().entry()?.id;
        let prefix = keys::link_ends(id);
        let mut links = Vec::new();
        for entry in self.view.scan(&prefix) {
            match self.link(LinkId(entry?.0.last_chunk().copied().unwrap_or_default())) {
                Err(Error::NoSuchLink { .. }) => {}
                link => links.push(link?),
            }
        }
        Ok(links)
    }

    /// One link. Clubs are shown it only if they may read the revision at each of its ends, and so
    /// not once the work at an end is purged.
    pub fn link(&self, id: LinkId) -> Result<Link> {
        let LinkEntry { kind, ends, .. } = self.view.link(id)?;
        let ends = ends.into_iter().map(|end| self.linked(end)?.ok_or(Error::NoSuchLink { id }));
        Ok(Link { id, kind, ends: ends.collect::<Result<_>>()? })
    }

    fn linked(&self, end: EndEntry) -> Result<Option<Linked>> {
        let viewer = self.viewer();
        if !viewer.shows_by_id(end.work, end.revision)? {
            return Ok(None);
        }
        let mut linked = Linked {
            name: end.name,
            work_id: end.work,
            work: None,
            made_on: None,
            span: Span::Gone,
        };
        let Some((entry, work)) = viewer.work_by_id(end.work)? else { return Ok(Some(linked)) };
        linked.work = Some(viewer.name_of(&entry)?);
        linked.made_on = work.number_of(end.revision)?;
        let head = if work.is_deleted()? { None } else { work.heads()?.first().copied() };
        linked.span = match (linked.made_on, head) {
            (_, Some(_)) if end.whole => Span::Whole,
            (Some(from), Some(to)) => {
                work.follow(from, end.start..end.end, to)?.map_or(Span::Gone, Span::At)
            }
            _ => Span::Gone,
        };
        Ok(Some(linked))
    }
}
