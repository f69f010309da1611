//! What a store keeps beside its works: server records and links.

use std::ops::Range;

use serde::Serialize;
use xudanu_format::{
    LinkId,
    catalog::{Change, EndEntry, LinkEntry, RecordEntry},
    records::EditionRecord,
};

use super::Transaction;
use crate::{At, Error, Result, catalog::encode_value, limits};

/// One end of a link to be made.
#[derive(Clone, Debug)]
pub struct LinkEnd<'a> {
    name: &'a str,
    at: At<'a>,
    span: Option<Range<u64>>,
}

impl<'a> LinkEnd<'a> {
    /// The end `name`, on a span of a revision's text, in code points.
    pub fn span(name: &'a str, at: impl Into<At<'a>>, span: Range<u64>) -> Self {
        Self { name, at: at.into(), span: Some(span) }
    }

    /// The end `name`, on a whole work, whatever that comes to hold.
    pub fn work(name: &'a str, work: &'a str) -> Self {
        Self { name, at: work.into(), span: None }
    }
}

impl Transaction<'_> {
    /// Sets a server record: `value`, as MessagePack with named fields, under `key` in `namespace`.
    ///
    /// Fails with [`Error::TooLarge`] beyond the [`limits`] of its size or nesting.
    pub fn put_record<T: Serialize + ?Sized>(
        &mut self,
        namespace: &str,
        key: impl AsRef<[u8]>,
        value: &T,
    ) -> Result<()> {
        let value = encode_value(value)?;
        self.write_record(namespace, key.as_ref(), Some(value)).map(drop)
    }

    /// Removes a server record, and returns whether it was there.
    pub fn remove_record(&mut self, namespace: &str, key: impl AsRef<[u8]>) -> Result<bool> {
        self.write_record(namespace, key.as_ref(), None)
    }

    fn write_record(&mut self, space: &str, key: &[u8], value: Option<Vec<u8>>) -> Result<bool> {
        check_record(space, key, value.as_deref())?;
        self.draft.step(|draft| {
            // Writing over a damaged record is a way to mend it.
            let old = crate::error::unless_damaged(draft.view.server_record(space, key))?;
            let existed =
                old.as_ref().is_none_or(|old| old.as_ref().is_some_and(|old| old.value.is_some()));
            if existed || value.is_some() {
                let stamp = draft.stamp_after(old.flatten().map_or(0, |old| old.stamp));
                let (space, key, value) =
                    (space.into(), key.to_vec().into(), value.map(Into::into));
                draft.log(Change::Record(RecordEntry { space, key, stamp, value }))?;
            }
            Ok(existed)
        })
    }

    /// Makes a link of type `kind`. [`Snapshot::links`](crate::Snapshot::links) finds it from any
    /// of its ends.
    pub fn link(&mut self, kind: &str, ends: &[LinkEnd<'_>]) -> Result<LinkId> {
        limits::check_name("the type of a link", kind)?;
        limits::check("the number of a link's ends", ends.len(), limits::FAN_OUT)?;
        if ends.is_empty() {
            return Err(Error::invalid("a link", "it has no ends"));
        }
        self.draft.step(|draft| {
            let ends = ends.iter().map(|end| {
                limits::check_name("the name of a link's end", end.name)?;
                let (work, crum) = draft.locate(end.at)?;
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
            let (id, ends) = (LinkId(draft.new_id()), ends.collect::<Result<_>>()?);
            draft
                .log(Change::Link(LinkEntry { id, stamp: draft.now, kind: kind.into(), ends }))
                .map(|()| id)
        })
    }

    /// Removes a link.
    pub fn unlink(&mut self, id: LinkId) -> Result<()> {
        self.draft.step(|draft| {
            let stamp = draft.stamp_after(draft.view.link(id)?.stamp);
            draft.log(Change::Link(LinkEntry { id, stamp, ..LinkEntry::default() }))
        })
    }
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
