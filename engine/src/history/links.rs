//! Links, with their ends followed to the current heads.

use std::ops::Range;

use xudanu_format::{
    LinkId, WorkId,
    catalog::{EndEntry, LinkEntry},
};

use super::{identity::Identities, provenance};
use crate::{
    Error, Result,
    catalog::scope::ScopedView,
    indexing::{index, keys},
};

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

/// See [`crate::Snapshot::links`].
pub(crate) fn links(scope: &ScopedView, name: &str) -> Result<Vec<Link>> {
    let id = scope.viewer().work_named(name)?.entry()?.id;
    let prefix = keys::link_ends(id);
    let mut links = Vec::new();
    let identities = &mut Identities::default();
    for entry in index::scan(&scope.view, &prefix) {
        match followed(
            scope,
            identities,
            LinkId(entry?.0.last_chunk().copied().unwrap_or_default()),
        ) {
            Err(Error::NoSuchLink { .. }) => {}
            link => links.push(link?),
        }
    }
    Ok(links)
}

/// See [`crate::Snapshot::link`].
pub(crate) fn link(scope: &ScopedView, id: LinkId) -> Result<Link> {
    followed(scope, &mut Identities::default(), id)
}

/// Whether a link exists, and shows.
pub(super) fn shows(scope: &ScopedView, id: LinkId) -> Result<bool> {
    let ends = match scope.lens.link(&scope.view, id) {
        Err(Error::NoSuchLink { .. }) => return Ok(false),
        link => link?.ends,
    };
    ends.iter()
        .try_fold(true, |all, end| Ok(all && scope.viewer().shows_by_id(end.work, end.revision)?))
}

fn followed(scope: &ScopedView, identities: &mut Identities, id: LinkId) -> Result<Link> {
    let LinkEntry { kind, ends, .. } = scope.lens.link(&scope.view, id)?;
    let ends =
        ends.into_iter().map(|end| linked(scope, identities, end)?.ok_or(Error::NoSuchLink { id }));
    Ok(Link { id, kind, ends: ends.collect::<Result<_>>()? })
}

fn linked(
    scope: &ScopedView,
    identities: &mut Identities,
    end: EndEntry,
) -> Result<Option<Linked>> {
    let viewer = scope.viewer();
    if !viewer.shows_by_id(end.work, end.revision)? {
        return Ok(None);
    }
    let mut linked =
        Linked { name: end.name, work_id: end.work, work: None, made_on: None, span: Span::Gone };
    let Some((entry, work)) = viewer.work_by_id(end.work)? else { return Ok(Some(linked)) };
    linked.work = Some(viewer.name_of(&entry)?);
    linked.made_on = work.number_of(end.revision)?;
    let head = if work.is_deleted()? { None } else { work.heads()?.first().copied() };
    linked.span = match (linked.made_on, head) {
        (_, Some(_)) if end.whole => Span::Whole,
        (Some(from), Some(to)) => {
            provenance::follow(identities, &work, (from, end.start..end.end), to)?
                .map_or(Span::Gone, Span::At)
        }
        _ => Span::Gone,
    };
    Ok(Some(linked))
}
