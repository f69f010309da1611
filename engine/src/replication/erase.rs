//! Carrying purges to a remote's objects, beside writers that go on pushing.
//!
//! 1. The list of what is erased is published under the next number.
//! 2. An empty entry with that number is appended to every log. A push that was under way then loses
//!    its place, and starts again with the list. So no older segment can come to be listed.
//! 3. Each entry that holds something erased gets new segments. The entry itself stays, since other
//!    entries and cursors name its digest. One last object puts them all in force.
//! 4. The older segments that no entry needs are deleted, and all older images.
//!
//! After a failure at any step the remote is whole, and the next erasure does all again.

use std::collections::BTreeSet;

use xudanu_format::StoreId;

use super::{
    entry::Entry,
    erased::{Erased, Redactor},
    logs::Logs,
    outline::{self, Folder},
    part::Part,
    pull, push,
    remote::Remote,
    segment_reader::{Fetch, Item},
    segment_writer::SegmentWriter,
};
use crate::{Error, Result, runtime::open_store::OpenStore, streams::view::View};

/// See [`crate::Store::erase_from_remote`].
pub(crate) fn erase(store: &OpenStore, remote: &Remote) -> Result<u64> {
    if store.core.shared.options.read_only {
        return Err(Error::ReadOnly);
    }
    if Part::of(&store.core.view())?.is_some() {
        return Err(Error::invalid(
            "the store to erase from",
            "it has only some works; use a full one",
        ));
    }
    let logs = Logs::open(remote)?;
    pull::pull(store, remote)?;
    let mut view = store.core.view();
    // What is rewritten is read from the view, so that must have purged nothing that the list lacks.
    let (erased, writers) = loop {
        push::push(store, remote)?;
        let erased = publish(logs, &view)?;
        let writers = logs.writers_with_segments()?;
        writers.iter().try_for_each(|&writer| fence(logs, writer, erased.number))?;
        pull::pull(store, remote)?;
        view = store.core.view();
        if erased.clone().with_purges_of(&view)? == erased {
            break (erased, writers);
        }
    };
    logs.learn_of_rewrites()?;
    for (done, &writer) in (0..).zip(&writers) {
        view.shared().report("erasing", done, writers.len() as u64);
        before_fence(logs, writer, &erased, |entry| {
            if holds_erased(logs, entry, &view, &erased)? {
                rewrite(logs, entry, &view, &erased)
            } else {
                Ok(())
            }
        })?;
    }
    logs.complete_rewrites(erased.number)?;
    writers.iter().map(|&writer| delete_replaced(logs, writer, &erased)).sum()
}

fn publish(logs: Logs<'_>, view: &View) -> Result<Erased> {
    loop {
        let mut erased =
            Erased::clone(&*logs.erased(logs.count_erasures(0)?)?).with_purges_of(view)?;
        erased.number += 1;
        if logs.add_erasure(&erased)? {
            return Ok(erased);
        }
    }
}

fn fence(logs: Logs<'_>, writer: StoreId, erasures: u64) -> Result<()> {
    loop {
        let last = logs.last(writer)?;
        if last.as_ref().is_some_and(|last| last.erasures >= erasures) {
            return Ok(());
        }
        let mut entry =
            Entry { erasures, image_at: 0, ..Entry::after(logs.id, writer, last.as_ref()) };
        logs.append(&mut entry)?;
    }
}

/// Visits the entries that were pushed without this list.
fn before_fence(
    logs: Logs<'_>,
    writer: StoreId,
    erased: &Erased,
    mut visit: impl FnMut(&Entry) -> Result<()>,
) -> Result<()> {
    let mut sequence = 1;
    // A missing entry is an error, and must not pass for the end of the log.
    while let entry = logs.entry(writer, sequence)?
        && entry.erasures < erased.number
    {
        visit(&entry)?;
        sequence += 1;
    }
    Ok(())
}

/// Returns the bytes of the objects that it deleted.
fn delete_replaced(logs: Logs<'_>, writer: StoreId, erased: &Erased) -> Result<u64> {
    let mut needed = BTreeSet::new();
    before_fence(logs, writer, erased, |entry| {
        needed.extend(logs.segments(entry)?.iter().map(|it| outline::file_name(logs.objects, it)));
        Ok(())
    })?;
    let mut deleted = 0;
    for folder in [Folder::Log(writer), Folder::Image(writer)] {
        let (_, mut old) = logs.objects.list(&folder.path())?;
        old.retain(|object| {
            let is_needed = matches!(folder, Folder::Log(_)) && needed.contains(&object.name);
            outline::erasures_in(&object.name).is_some_and(|count| count < erased.number)
                && !is_needed
        });
        deleted += old.iter().map(|object| object.size).sum::<u64>();
        logs.objects.delete(&folder.path(), old.into_iter().map(|object| object.name).collect())?;
    }
    Ok(deleted)
}

fn holds_erased(logs: Logs<'_>, entry: &Entry, view: &View, erased: &Erased) -> Result<bool> {
    let mut redactor = Redactor::new(view, erased);
    let mut reader = logs.events(entry, Fetch::All)?;
    while !redactor.has_changed
        && let Some(item) = reader.next(|_| Ok(true))?
    {
        if let Item::Event(event) = item {
            redactor.pass(event, &mut |_| Ok(()))?;
        }
    }
    Ok(redactor.has_changed)
}

fn rewrite(logs: Logs<'_>, entry: &Entry, view: &View, erased: &Erased) -> Result<()> {
    let mut redactor = Redactor::new(view, erased);
    let mut stream =
        SegmentWriter::new(logs.objects, view, Folder::Log(entry.writer), erased.number);
    let mut reader = logs.events(entry, Fetch::All)?;
    while let Some(item) = reader.next(|_| Ok(true))? {
        match item {
            Item::Event(event) => redactor.pass(event, &mut |event| stream.write(&event))?,
            Item::Pause { ends_commit: true } => drop(stream.end_commit()?),
            Item::Pause { ends_commit: false } => {}
        }
    }
    stream.finish()?;
    logs.add_rewrite(entry, erased.number, stream.segments)
}
