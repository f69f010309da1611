//! Turning records into index entries. A transaction, a replay and a rebuild all come through here,
//! so memory can hold nothing that the logs do not.

use xudanu_format::{
    Extent, StreamKind, WorkId,
    catalog::{Change, WorkEntry},
    content::{Delta, PieceKind},
    records::{Crum, EditionRecord, Form, State, Totals, Trace},
    wire::Reader,
};

use super::{
    anchors::{anchors, pack_place},
    canopy::{INDEXED_RUN, USUAL, summary},
    chunks,
    heads::Heads,
    keys,
    numbers::Numbers,
};
use crate::{
    Result,
    error::unless_damaged,
    streams::view::View,
    tables::{
        entries::{Bytes, Entries, Placed, Table, short_hash},
        file,
        pages::Encoded,
        sorted,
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
    let changes = view.changes_between(from, to)?;
    changes.windows(3).for_each(|run| add_rename(entries, run));
    for (extent, change) in changes {
        add_change(entries, view, extent, change)?;
    }
    Ok(())
}

/// Adds a work's old name, if these three changes are a rename. A work's change does not say what it
/// replaces, but a rename is logged with the name that the work leaves and then the one that it joins.
fn add_rename(entries: &mut Entries, run: &[(Extent, Change)]) {
    if let [(extent, Change::Work(work)), (_, Change::Name(left)), (_, Change::Name(joined))] = run
        && joined.name == work.name
        && !left.works.contains(&work.work)
        && !work.is_shadow()
    {
        let value = [&work.name_stamp.to_le_bytes(), left.name.as_bytes()].concat();
        let key = keys::with_offset(keys::renames(work.work), extent.offset);
        entries.keys.push((key, value.into()));
        add_former_name(entries, &left.name, work.work);
    }
}

fn add_former_name(entries: &mut Entries, name: &str, work: u32) {
    let mut key = keys::former_name(name);
    key.push(0);
    put(entries, keys::with_number(key, work), []);
}

/// Adds a change to those that `key` has had, and returns the key.
fn add_version(entries: &mut Entries, key: Bytes, extent: Extent) -> Bytes {
    put(entries, keys::version(&key, extent.offset), [extent.len]);
    key
}

/// Adds a key whose value is a list of numbers.
fn put(entries: &mut Entries, key: Bytes, numbers: impl IntoIterator<Item = u64>) {
    entries.keys.push((key, Numbers::encode(numbers)));
}

/// Notes that the home `to` builds on an edition of the home `from`.
fn add_fork(entries: &mut Entries, from: u32, to: u32) {
    put(entries, keys::forks(from), []);
    put(entries, keys::with_number(keys::forks(from), to), []);
    put(entries, keys::sources(to), []);
    put(entries, keys::with_number(keys::sources(to), from), []);
    put(entries, keys::ANY_FORK.into(), []);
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
        let summary = summary(view, number, crum.canopy);
        if summary != [USUAL as u64, 0, USUAL as u64, 0] {
            put(entries, keys::canopy(number), summary);
        }
    }
    if work == 0 {
        return Ok(());
    }
    let is_spliced = crum.form == Form::Spliced;
    entries.revisions.push(Placed { work, rev, crum: number, time: crum.time, is_spliced });
    let table = if is_spliced { Table::SplicedRevisions } else { Table::Revisions };
    entries.hashes.push((table, short_hash(&crum.id.0), number));
    if crum.restores {
        put(entries, keys::with_number(keys::gone(work), rev), []);
    }
    if crum.sole_head {
        entries.keys.push((keys::heads(work), Heads::encode_sole(rev)));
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

/// Adds the entries of a change that lies at `extent`. Most kinds are stored whole under one key.
fn add_change(entries: &mut Entries, view: &View, extent: Extent, change: Change) -> Result<()> {
    let whole_under = match &change {
        Change::Heads(heads) => {
            entries.keys.push((keys::heads(heads.work), Heads::encode_listed(heads, extent)));
            if heads.is_deleted() {
                let key = keys::with_number(keys::deletions(heads.work), heads.count);
                put(entries, key, [extent.offset, extent.len]);
            }
            return Ok(());
        }
        Change::HeadsStep(step) => {
            entries.keys.push((keys::heads(step.work), Heads::encode_step(step)));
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
        Change::Dated(dated) => {
            put(entries, keys::dates(dated.work), []);
            put(entries, keys::dated(dated), [extent.offset]);
            if !dated.name.is_empty() {
                add_former_name(entries, &dated.name, dated.work);
            }
            return Ok(());
        }
        Change::Mark(mark) => {
            if !mark.removed {
                entries
                    .keys
                    .push((keys::mark_name(mark.workspace, &mark.name), mark.id.0[..].into()));
            }
            keys::mark(mark.id)
        }
        Change::Work(work) => {
            if let Some((workspace, _)) = work.in_workspace() {
                let of_work = keys::shadows(workspace.counterpart(work.id));
                put(entries, keys::with_id(of_work, workspace.0), []);
            }
            entries.hashes.push((Table::Works, hash_work_id(work.id), work.work.into()));
            if *work == named_work(work.work, work.id, work.name.clone()) {
                let value = [&[ONLY_NAMED][..], &work.id.0, work.name.as_bytes()].concat();
                entries.keys.push((keys::work(work.work), value.into()));
                return Ok(());
            }
            for &id in work.read_clubs.iter().chain(&work.endorsements) {
                put(entries, keys::with_number(keys::marked(id), work.work), []);
            }
            keys::work(work.work)
        }
        Change::Link(link) => {
            for end in &link.ends {
                put(entries, keys::with_id(keys::link_ends(end.work), link.id.0), []);
            }
            match link.workspace {
                Some(_) => keys::of_link(link),
                None => add_version(entries, keys::link(link.id), extent),
            }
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
            add_version(entries, keys::branch(branch.work, &branch.name), extent)
        }
        Change::Blob(blob) => keys::blob(blob.hash),
        Change::Part(_) => keys::PART.into(),
        Change::Cursor(cursor) => keys::with_id(keys::cursors(cursor.remote), cursor.writer.0),
    };
    entries.keys.push((whole_under, view.read(extent)?.into()));
    Ok(())
}

/// A server may choose ids that are far from random, so all of an id is hashed.
pub(crate) fn hash_work_id(id: WorkId) -> u32 {
    sorted::hash_key(&id.0) as u32
}

/// Starts the value of a work that has only an id and a name. No whole change starts so.
const ONLY_NAMED: u8 = 0;

fn named_work(work: u32, id: WorkId, name: String) -> WorkEntry {
    WorkEntry { work, id, name, ..WorkEntry::default() }
}

/// The change in the value of one of the keys that [`keys::WHOLE_CHANGES`] lists.
pub(crate) fn whole_change(key: &[u8], value: &[u8]) -> Option<Change> {
    let Some(rest) = value.strip_prefix(&[ONLY_NAMED]) else {
        return Change::decode(&mut Reader::new(value)).ok()?;
    };
    let (id, name) = rest.split_first_chunk()?;
    let name = str::from_utf8(name).ok()?.into();
    Some(Change::Work(named_work(keys::home_in(key), WorkId(*id), name)))
}

/// The checkpoint of a pack that has these entries, and whose last commit is `lsn`.
pub(crate) fn encode_catalog(mut entries: Entries, lsn: u64) -> Encoded {
    put(&mut entries, keys::LAST_COMMIT.into(), [lsn]);
    entries.keys.extend(chunks::encode_all(std::mem::take(&mut entries.revisions)));
    file::encode(entries)
}
