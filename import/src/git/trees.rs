//! What differs between two trees. Subtrees that are equal are never opened.

use std::cmp::Ordering;

use anyhow::Result;
use gix::{
    ObjectId, Repository,
    objs::tree::{EntryKind, EntryRef, name_order},
};

/// What a path has become.
pub enum Change {
    File(ObjectId),
    Removed,
    /// Something that is no file, and why it is skipped.
    Other(&'static str),
}

fn order(a: &EntryRef<'_>, b: &EntryRef<'_>) -> Ordering {
    name_order(a.filename, a.mode.is_tree(), b.filename, b.mode.is_tree())
}

pub fn diff(
    repo: &Repository,
    old: Option<ObjectId>,
    new: ObjectId,
) -> Result<Vec<(Vec<u8>, Change)>> {
    let mut changes = Vec::new();
    let mut pending = vec![(Vec::new(), old, Some(new))];
    while let Some((prefix, old, new)) = pending.pop() {
        let load = |id: Option<ObjectId>| id.map_or(Ok(repo.empty_tree()), |id| repo.find_tree(id));
        let old = load(old)?;
        let new = load(new)?;
        let mut old = old.decode()?.entries.into_iter().peekable();
        let mut new = new.decode()?.entries.into_iter().peekable();
        loop {
            let side = match (old.peek(), new.peek()) {
                (Some(a), Some(b)) => order(a, b),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            let a = old.next_if(|_| side.is_le());
            let b = new.next_if(|_| side.is_ge());
            let Some(entry) = b.or(a) else { break };
            if a == b {
                continue;
            }
            let mut path = [&prefix[..], entry.filename].concat();
            let change = match entry.mode.kind() {
                EntryKind::Tree => {
                    path.push(b'/');
                    pending.push((
                        path,
                        a.map(|side| side.oid.into()),
                        b.map(|side| side.oid.into()),
                    ));
                    continue;
                }
                _ if b.is_none() => Change::Removed,
                EntryKind::Link => Change::Other("it is a symbolic link"),
                EntryKind::Commit => Change::Other("it is a submodule"),
                EntryKind::Blob | EntryKind::BlobExecutable => Change::File(entry.oid.into()),
            };
            changes.push((path, change));
        }
    }
    Ok(changes)
}
