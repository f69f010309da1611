//! The keys of the sorted index: a tag, then big-endian numbers, ids and names.
//!
//! Each function builds a key, and its comment tells what is stored under that. "With a revision"
//! means that the function gives a prefix, to which [`with_number`] or [`with_id`] adds the rest.

use xudanu_format::{BlobHash, EditionHash, LinkId, StoreId, WorkId};

use crate::tables::entries::Bytes;
use xudanu_format::{
    MarkId,
    catalog::{DatedEntry, LinkEntry},
};

/// Inlined, the copies of a short key become a few moves.
#[inline(always)]
fn extend(key: &mut Bytes, part: &[u8]) {
    if part.len() > 8 {
        key.extend_from_slice(part)
    } else {
        part.iter().for_each(|&byte| key.push(byte))
    }
}

#[inline(always)]
fn key(tag: u8, parts: &[&[u8]]) -> Bytes {
    let mut key = Bytes::new();
    key.push(tag);
    parts.iter().for_each(|part| extend(&mut key, part));
    key
}

/// A key followed by a revision or a home.
#[inline]
pub fn with_number(mut prefix: Bytes, number: u32) -> Bytes {
    extend(&mut prefix, &number.to_be_bytes());
    prefix
}

/// The number that ends a key.
pub fn last_number(key: &[u8]) -> u32 {
    u32::from_be_bytes(key.last_chunk().copied().unwrap_or_default())
}

/// The first number in a key: the home of the work that it is about.
pub fn home_in(key: &[u8]) -> u32 {
    last_number(key.get(..5).unwrap_or_default())
}

/// The prefix of every [`revisions`].
pub const REVISIONS: &[u8] = b"r";

/// With the number of a chunk of revisions: their crums. Only checkpoints have these keys.
pub fn revisions(work: u32) -> Bytes {
    key(REVISIONS[0], &[&work.to_be_bytes()])
}

/// The prefix of every [`gone`].
pub const GONE: &[u8] = b"g";

/// With a revision: 1 if it was lost, 0 if it was purged, nothing if it was restored.
pub fn gone(work: u32) -> Bytes {
    key(GONE[0], &[&work.to_be_bytes()])
}

/// With a revision: present if its DagWood branch goes on, but not with the next number.
pub fn extended(work: u32) -> Bytes {
    key(b'x', &[&work.to_be_bytes()])
}

/// With the home of a work: present if that was forked from an edition of `home`. Alone: present
/// if any was, which spares a scan.
pub fn forks(home: u32) -> Bytes {
    key(b'f', &[&home.to_be_bytes()])
}

/// With a home: present if the work was forked from an edition of that. Alone: present if any.
pub fn sources(work: u32) -> Bytes {
    key(b'F', &[&work.to_be_bytes()])
}

/// Present if any work was ever forked.
pub const ANY_FORK: &[u8] = b"F";

/// With the home of a work: present if that ever had this read club or endorsement.
pub fn marked(id: u64) -> Bytes {
    key(b'm', &[&id.to_be_bytes()])
}

/// The canopy of a crum that covers many, and that of the few just before it.
pub fn canopy(crum: u64) -> Bytes {
    key(b'C', &[&crum.to_be_bytes()])
}

/// The last commit of a checkpoint's pack, for a repair that has nothing else to tell it.
pub const LAST_COMMIT: &[u8] = b"L";

/// The prefix of every [`heads`].
pub const HEADS: &[u8] = b"h";

/// A work's count of revisions and its lists of heads.
pub fn heads(work: u32) -> Bytes {
    key(HEADS[0], &[&work.to_be_bytes()])
}

/// The prefix of every [`work`].
pub const WORKS: &[u8] = b"w";

/// The work's change, or for most works only its id and name.
pub fn work(work: u32) -> Bytes {
    key(WORKS[0], &[&work.to_be_bytes()])
}

/// The prefix of every [`name`].
pub const NAMES: &[u8] = b"n";

/// The homes of the works that bear the name.
pub fn name(name: &str) -> Bytes {
    key(NAMES[0], &[name.as_bytes()])
}

/// The prefix of every [`branch`].
pub const BRANCHES: &[u8] = b"b";

/// The branch's change. Without a name: present if the work ever had one, which spares a scan.
pub fn branch(work: u32, name: &str) -> Bytes {
    key(BRANCHES[0], &[&work.to_be_bytes(), name.as_bytes()])
}

/// The prefix of every [`branch_life`] of one name. No name holds a NUL.
pub fn branch_lives(work: u32, name: &str) -> Bytes {
    key(b't', &[&work.to_be_bytes(), name.as_bytes(), &[0]])
}

/// The last tips of the branch that was made with this stamp. They outlast its deletion.
pub fn branch_life(work: u32, name: &str, stamp: i64) -> Bytes {
    let mut key = branch_lives(work, name);
    key.extend_from_slice(&stamp.abs_diff(i64::MIN).to_be_bytes());
    key
}

/// With a count of revisions: where the change lies that deleted the work when it had so many.
pub fn deletions(work: u32) -> Bytes {
    key(b'd', &[&work.to_be_bytes()])
}

/// The prefix of every [`record`].
pub const RECORDS: &[u8] = b"k";

/// Where the record's change lies, and whether it has a value. Values can be large.
pub fn record(space: &str, record: &[u8]) -> Bytes {
    key(RECORDS[0], &[&[space.len() as u8], space.as_bytes(), record])
}

/// The prefix of every [`link`].
pub const LINKS: &[u8] = b"l";

/// The link's change.
pub fn link(id: LinkId) -> Bytes {
    key(LINKS[0], &[&id.0])
}

/// With a link's id: present if the link ever had an end in the work.
pub fn link_ends(work: WorkId) -> Bytes {
    key(b'e', &[&work.0])
}

/// The prefix of every [`blob`].
pub const BLOBS: &[u8] = b"B";

/// The blob's change.
pub fn blob(hash: BlobHash) -> Bytes {
    key(BLOBS[0], &[&hash.0])
}

/// The prefix of every [`standalone`].
pub const STANDALONES: &[u8] = b"S";

/// The standalone edition's change.
pub fn standalone(hash: EditionHash) -> Bytes {
    key(STANDALONES[0], &[&hash.0])
}

/// The prefix of every [`standalone_home`].
pub const STANDALONE_HOMES: &[u8] = b"s";

/// The hash of the standalone edition that has this home.
pub fn standalone_home(home: u32) -> Bytes {
    key(STANDALONE_HOMES[0], &[&home.to_be_bytes()])
}

/// With a writer's id: the cursor's change.
pub fn cursors(remote: StoreId) -> Bytes {
    key(b'c', &[&remote.0])
}

/// The change that says which works a partial replica has.
pub const PART: &[u8] = b"P";

/// A key followed by an id.
pub fn with_id(mut prefix: Bytes, id: [u8; 16]) -> Bytes {
    prefix.extend_from_slice(&id);
    prefix
}

/// The prefix of every [`link_in`].
const WORKSPACE_LINKS: &[u8] = b"K";
/// With a link's id: the change that a workspace has made to it.
pub fn link_in(workspace: MarkId) -> Bytes {
    key(WORKSPACE_LINKS[0], &[&workspace.0])
}

/// The key that a change of a link goes under.
pub fn of_link(entry: &LinkEntry) -> Bytes {
    entry.workspace.map_or_else(|| link(entry.id), |id| with_id(link_in(id), entry.id.0))
}

/// The prefix of every [`version`] of the change under a key.
pub fn versions(of: &[u8]) -> Bytes {
    key(b'H', &[of, &[0]])
}

/// The length of the branch's or link's change that lies at `offset`. The latest sorts first.
pub fn version(of: &[u8], offset: u64) -> Bytes {
    with_offset(versions(of), !offset)
}

/// A key followed by an offset in the log of changes.
pub fn with_offset(mut prefix: Bytes, offset: u64) -> Bytes {
    prefix.extend_from_slice(&offset.to_be_bytes());
    prefix
}

/// The offset that ends a key.
pub fn last_offset(key: &[u8]) -> u64 {
    u64::from_be_bytes(key.last_chunk().copied().unwrap_or_default())
}

/// With the offset of the change that renamed the work: its stamp as 8 bytes, then the old name.
pub fn renames(work: u32) -> Bytes {
    key(b'o', &[&work.to_be_bytes()])
}

/// With a NUL and a home: present if that work has had the name, and may not have it now.
pub fn former_name(name: &str) -> Bytes {
    key(b'O', &[name.as_bytes()])
}

/// The prefix of every [`dated`].
pub const DATED: &[u8] = b"D";
/// The prefix of one work's [`dated`]. Alone: present if it has any, which spares a scan.
pub fn dates(work: u32) -> Bytes {
    key(DATED[0], &[&work.to_be_bytes()])
}

/// The offset of a dated change.
pub fn dated(entry: &DatedEntry) -> Bytes {
    key(DATED[0], &[&entry.work.to_be_bytes(), &entry.time.to_be_bytes(), entry.name.as_bytes()])
}

/// What the key of a dated change tells of it.
pub fn dated_in(key: &[u8]) -> Option<DatedEntry> {
    let (time, name) = key.get(5..)?.split_first_chunk()?;
    let name = str::from_utf8(name).ok()?.into();
    let time = i64::from_be_bytes(*time);
    Some(DatedEntry { work: home_in(key), time, name, ..DatedEntry::default() })
}

/// The prefix of every [`mark`].
const MARKS: &[u8] = b"M";
/// The tag's or workspace's change.
pub fn mark(id: MarkId) -> Bytes {
    key(MARKS[0], &[&id.0])
}

/// The id of the workspace, or else the tag, that took this name last.
pub fn mark_name(workspace: bool, name: &str) -> Bytes {
    key(b'T', &[&[workspace.into()], name.as_bytes()])
}

/// With the id of a workspace: present if that ever had a shadow of the work.
pub fn shadows(work: WorkId) -> Bytes {
    key(b'W', &[&work.0])
}

/// The tags of the keys whose value is a whole change.
pub const WHOLE_CHANGES: [&[u8]; 9] =
    [WORKS, LINKS, WORKSPACE_LINKS, BLOBS, STANDALONES, BRANCHES, MARKS, PART, b"c"];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_sort_as_their_numbers_and_stamps_do() {
        let numbers = [0, 1, 255, 256, 65_536, u32::MAX];
        let pairs = numbers.into_iter().flat_map(|work| numbers.map(|rev| (work, rev)));
        let keys =
            Vec::from_iter(pairs.clone().map(|(work, rev)| with_number(revisions(work), rev)));
        assert!(keys.is_sorted());
        assert!(keys.iter().map(|key| (home_in(key), last_number(key))).eq(pairs));
        assert!(
            [i64::MIN, -1, 0, 1, 256, i64::MAX].map(|stamp| branch_life(1, "b", stamp)).is_sorted()
        );
    }

    #[test]
    fn a_name_that_starts_another_does_not_share_its_prefix() {
        assert!(!branch_life(1, "draft2", 0).starts_with(&branch_lives(1, "draft")));
        assert!(!record("ab", b"c").starts_with(&record("a", b"")));
    }
}
