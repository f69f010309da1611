//! Turning records into index entries. A transaction, a replay and a rebuild all come through here,
//! so memory can hold nothing that the logs do not.

use xudanu_format::{
    Extent, StreamKind,
    catalog::{Change, HeadsEntry},
    content::{Delta, PieceKind},
    records::{Crum, EditionRecord, Form, State, Totals, Trace},
};

use super::{
    anchors::{anchors, pack_place},
    canopy::{INDEXED_RUN, summary},
    keys,
    numbers::Numbers,
};
use crate::{
    Result,
    error::unless_damaged,
    streams::view::View,
    tables::{
        entries::{Bytes, Entries, Table, short_hash},
        file,
        pages::Encoded,
    },
};

/// Adds the anchors of bytes that were appended at `extent`.
pub(crate) fn add_anchors(entries: &mut Entries, extent: Extent, bytes: &[u8]) {
    let kind = extent.stream.kind;
    if kind >= StreamKind::Text {
        entries.hashes.extend(anchors(kind, bytes).filter_map(|(at, hash)| {
            let place = pack_place(extent.stream.home, extent.offset + at as u64)?;
            Some((Table::anchors(kind), hash, place))
        }));
    }
}

/// Adds what the logs hold between two totals, which lie within one commit.
pub(crate) fn add_records(
    entries: &mut Entries,
    view: &View,
    from: Totals,
    to: Totals,
) -> Result<()> {
    (from.editions..to.editions).try_for_each(|number| add_edition(entries, view, number))?;
    (from.crums..to.crums).try_for_each(|number| add_crum(entries, view, number))?;
    for (extent, change) in view.changes_between(from, to)? {
        add_change(entries, view, extent, change)?;
    }
    Ok(())
}

/// Adds a key whose value is a list of numbers.
fn put(entries: &mut Entries, key: Bytes, numbers: impl IntoIterator<Item = u64>) {
    entries.keys.push((key, Numbers::encode(numbers)));
}

/// Notes that the home `to` builds on an edition of the home `from`.
fn add_fork(entries: &mut Entries, from: u32, to: u32) {
    put(entries, keys::forks(from), []);
    put(entries, keys::with_number(keys::forks(from), to), []);
}

/// Adds an edition's hash, the fork that it may start, and the places of the elements that it
/// inserts.
fn add_edition(entries: &mut Entries, view: &View, number: u64) -> Result<()> {
    let edition: EditionRecord = view.record(number)?;
    if let Some(hash) = edition.hash {
        entries.hashes.push((Table::Editions, short_hash(&hash.0), number));
    }
    // A fork's crum says this too, unless it is lost.
    if let Some(base) = edition.base.map(|base| view.record::<EditionRecord>(base)).transpose()?
        && base.home != edition.home
    {
        add_fork(entries, base.home, edition.home);
    }
    if edition.plain || edition.state != State::Live {
        return Ok(());
    }
    // These entries only save space, so what cannot be read is passed over.
    let delta: Option<Delta> = unless_damaged(view.decode(edition.delta(), Delta::decode))?;
    for piece in delta.iter().flat_map(Delta::pieces) {
        if let (PieceKind::Element(_), Some(place)) =
            (piece.kind, pack_place(piece.at.home, piece.at.offset))
            && let Some(bytes) = unless_damaged(view.read(piece.at.extent(piece.len.into())))?
        {
            entries.hashes.push((Table::Elements, crc32fast::hash(&bytes), place));
        }
    }
    Ok(())
}

/// Adds the entries that lead to a crum, and what it implies for its work's heads and branches.
fn add_crum(entries: &mut Entries, view: &View, number: u64) -> Result<()> {
    let crum: Crum = view.record(number)?;
    let Crum { work, rev, .. } = crum;
    if (number + 1).is_multiple_of(INDEXED_RUN) {
        put(entries, keys::canopy(number), summary(view, number, crum.canopy));
    }
    if work == 0 {
        return Ok(());
    }
    put(entries, keys::with_number(keys::revisions(work), rev), [number, crum.time as u64]);
    entries.hashes.push((Table::Revisions, short_hash(&crum.id.0), number));
    if crum.restores {
        put(entries, keys::with_number(keys::gone(work), rev), []);
    }
    if crum.sole_head {
        add_heads(entries, &HeadsEntry::sole(work, rev));
    }
    if let Some(parent) = crum.first_parent.filter(|parent| parent.wrapping_add(1) != rev)
        && view.record::<Trace>(number)?.step > 0
    {
        put(entries, keys::with_number(keys::extended(work), parent), []);
    }
    if crum.form == Form::Forked && crum.state != State::Lost {
        let home = view.record::<EditionRecord>(crum.edition)?.home;
        add_fork(entries, home, work);
    }
    Ok(())
}

/// Stores the count of revisions, and then each list of heads after its length.
fn add_heads(entries: &mut Entries, heads: &HeadsEntry) {
    let lists = [&heads.main, &heads.leaves, &heads.buried].into_iter();
    let lists = lists.flat_map(|list| [list.len() as u32].into_iter().chain(list.iter().copied()));
    put(entries, keys::heads(heads.work), [heads.count].into_iter().chain(lists).map(u64::from));
}

/// Adds the entries of a change that lies at `extent`. Most kinds are stored whole under one key.
fn add_change(entries: &mut Entries, view: &View, extent: Extent, change: Change) -> Result<()> {
    let whole_under = match &change {
        Change::Heads(heads) => {
            add_heads(entries, heads);
            if heads.is_deleted() {
                put(entries, keys::with_number(keys::deletions(heads.work), heads.count), []);
            }
            return Ok(());
        }
        Change::Name(name) => {
            put(entries, keys::name(&name.name), name.works.iter().map(|&work| work.into()));
            return Ok(());
        }
        Change::Record(record) => {
            let place = [extent.offset, extent.len, record.value.is_some().into()];
            put(entries, keys::record(&record.space, &record.key), place);
            return Ok(());
        }
        Change::Gone(gone) => {
            for &rev in &gone.revs {
                put(entries, keys::with_number(keys::gone(gone.work), rev), [gone.lost.into()]);
            }
            return Ok(());
        }
        Change::Work(work) => {
            put(entries, keys::work_id(work.id), [work.work.into()]);
            for &id in work.read_clubs.iter().chain(&work.endorsements) {
                put(entries, keys::with_number(keys::marked(id), work.work), []);
            }
            keys::work(work.work)
        }
        Change::Link(link) => {
            for end in &link.ends {
                put(entries, keys::with_id(keys::link_ends(end.work), link.id.0), []);
            }
            keys::link(link.id)
        }
        Change::Standalone(standalone) => {
            let home = view.record::<EditionRecord>(standalone.edition)?.home;
            entries.keys.push((keys::standalone_home(home), standalone.hash.0[..].into()));
            keys::standalone(standalone.hash)
        }
        Change::Branch(branch) => {
            put(entries, keys::branch(branch.work, ""), []);
            if !branch.tips.is_empty() {
                let life = keys::branch_life(branch.work, &branch.name, branch.stamp);
                put(entries, life, branch.tips.iter().map(|&tip| tip.into()));
            }
            keys::branch(branch.work, &branch.name)
        }
        Change::Blob(blob) => keys::blob(blob.hash),
        Change::Cursor(cursor) => keys::with_id(keys::cursors(cursor.remote), cursor.writer.0),
    };
    entries.keys.push((whole_under, view.read(extent)?.into()));
    Ok(())
}

/// The checkpoint of a pack that has these entries, and whose last commit is `lsn`.
pub(crate) fn encode_catalog(mut entries: Entries, lsn: u64) -> Encoded {
    put(&mut entries, keys::LAST_COMMIT.into(), [lsn]);
    file::encode(entries)
}
