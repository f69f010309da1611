//! What a store keeps beside its works: server records and links.

use std::ops::Range;

use serde::Serialize;
use xudanu_format::{
    LinkId,
    catalog::{Change, EndEntry, LinkEntry, RecordEntry},
    records::EditionRecord,
};

use super::{draft::Draft, works};
use crate::{
    Error, Result,
    catalog::{at::At, lookup, record_value::encode_value},
    error::unless_damaged,
    settings::limits,
};

/// One end of a link that [`Transaction::link`](crate::Transaction::link) is to make. Each end has
/// a name of your choice, such as `"from"` or `"to"`.
#[derive(Clone, Debug)]
pub struct LinkEnd<'a> {
    name: &'a str,
    at: At<'a>,
    span: Option<Range<u64>>,
}

impl<'a> LinkEnd<'a> {
    /// An end called `name`, on a span of a revision's text, in code points. The span must not be
    /// empty.
    pub fn span(name: &'a str, at: impl Into<At<'a>>, span: Range<u64>) -> Self {
        Self { name, at: at.into(), span: Some(span) }
    }

    /// An end called `name`, on a whole work, whatever that comes to hold.
    pub fn work(name: &'a str, work: &'a str) -> Self {
        Self { name, at: work.into(), span: None }
    }
}

/// See [`crate::Transaction::put_record`].
pub(crate) fn put_record<T: Serialize + ?Sized>(
    draft: &mut Draft,
    namespace: &str,
    key: impl AsRef<[u8]>,
    value: &T,
) -> Result<()> {
    let value = encode_value(value)?;
    write_record(draft, namespace, key.as_ref(), Some(value)).map(drop)
}

/// See [`crate::Transaction::remove_record`].
pub(crate) fn remove_record(
    draft: &mut Draft,
    namespace: &str,
    key: impl AsRef<[u8]>,
) -> Result<bool> {
    write_record(draft, namespace, key.as_ref(), None)
}

fn write_record(
    draft: &mut Draft,
    space: &str,
    key: &[u8],
    value: Option<Vec<u8>>,
) -> Result<bool> {
    check_record(space, key, value.as_deref())?;
    draft.step(|draft| {
        // Writing over a damaged record is a way to mend it.
        let old = unless_damaged(lookup::server_record(&draft.view, space, key))?;
        let existed =
            old.as_ref().is_none_or(|old| old.as_ref().is_some_and(|old| old.value.is_some()));
        if existed || value.is_some() {
            let stamp = draft.stamp_after(old.flatten().map_or(0, |old| old.stamp));
            let space = space.into();
            let key = key.to_vec().into();
            let value = value.map(Into::into);
            draft.log(Change::Record(RecordEntry { space, key, stamp, value }))?;
        }
        Ok(existed)
    })
}

/// See [`crate::Transaction::link`].
pub(crate) fn link(draft: &mut Draft, kind: &str, ends: &[LinkEnd<'_>]) -> Result<LinkId> {
    limits::check_name("the type of a link", kind)?;
    limits::check("the number of a link's ends", ends.len(), limits::FAN_OUT)?;
    if ends.is_empty() {
        return Err(Error::invalid("a link", "it has no ends"));
    }
    draft.step(|draft| {
        let ends = ends.iter().map(|end| {
            limits::check_name("the name of a link's end", end.name)?;
            let (work, crum) = works::locate(draft, end.at)?;
            let Range { start, end: stop } = end.span.clone().unwrap_or_default();
            limits::check_range(
                start,
                stop,
                draft.view.record::<EditionRecord>(crum.edition)?.chars,
                "code points",
            )?;
            if end.span.is_some() && start == stop {
                return Err(Error::invalid(
                    "a link's span",
                    "it is empty, so it has no text to follow",
                ));
            }
            Ok(EndEntry {
                name: end.name.into(),
                work,
                revision: crum.id,
                start,
                end: stop,
                whole: end.span.is_none(),
            })
        });
        let id = LinkId(draft.new_id());
        let ends = ends.collect::<Result<_>>()?;
        let workspace = draft.lens.workspace();
        let link = LinkEntry { id, stamp: draft.now, kind: kind.into(), ends, workspace };
        draft.log(Change::Link(link)).map(|()| id)
    })
}

/// See [`crate::Transaction::unlink`].
pub(crate) fn unlink(draft: &mut Draft, id: LinkId) -> Result<()> {
    draft.step(|draft| {
        let stamp = draft.stamp_after(draft.lens.link(&draft.view, id)?.stamp);
        let workspace = draft.lens.workspace();
        draft.log(Change::Link(LinkEntry { id, stamp, workspace, ..LinkEntry::default() }))
    })
}

pub(crate) fn check_record(space: &str, key: &[u8], value: Option<&[u8]>) -> Result<()> {
    limits::check("the length of a namespace in bytes", space.len(), limits::NAMESPACE_BYTES)?;
    limits::check("the length of a record's key in bytes", key.len(), limits::KEY_BYTES)?;
    limits::check(
        "the size of a record's value in bytes",
        value.map_or(0, <[u8]>::len),
        limits::VALUE_BYTES,
    )
}
