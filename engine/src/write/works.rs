//! Changes to a work other than its revisions: its name, access, branches and deletion.

use xudanu_format::{
    WorkId,
    catalog::{BranchEntry, Change, NameEntry, WorkEntry},
    records::Crum,
};

use super::draft::Draft;
use crate::{
    Error, Result,
    catalog::{at::At, lineage::Lineage, lookup},
    graph::dagwood,
    settings::limits,
};

pub(crate) fn create_work(
    draft: &mut Draft,
    name: &str,
    id: Option<WorkId>,
    read_clubs: Vec<u64>,
) -> Result<WorkEntry> {
    limits::check_name("the name of a work", name)?;
    if let Some(id) = id
        && lookup::work_by_id(&draft.view, id)?.is_some()
    {
        return Err(Error::invalid("the id of a new work", format!("{id} is taken")));
    }
    let work = draft.new_home()?;
    let id = id.unwrap_or_else(|| WorkId(draft.new_id()));
    let name = draft.lens.workspace().map_or(name.into(), |workspace| workspace.shadow_name(name));
    let work = WorkEntry { work, id, name, read_clubs, ..WorkEntry::default() };
    update_work(draft, None, work.clone()).map(|()| work)
}

/// Logs a work's new entry, and moves it from its old name to its new one.
pub(crate) fn update_work(
    draft: &mut Draft,
    old_name: Option<&str>,
    work: WorkEntry,
) -> Result<()> {
    let home = work.work;
    let new_name = (!work.purged).then(|| work.name.clone());
    draft.log(Change::Work(work))?;
    if old_name != new_name.as_deref() {
        for (name, joins) in [(old_name.map(String::from), false), (new_name, true)] {
            let Some(name) = name else { continue };
            let mut works = lookup::bearers(&draft.view, &name)?;
            works.retain(|&other| other != home);
            works.extend(joins.then_some(home));
            draft.log(Change::Name(NameEntry { name, works }))?;
        }
    }
    Ok(())
}

/// Deletes a work now.
pub(super) fn bury_all(draft: &mut Draft, home: u32) -> Result<()> {
    let leaves = Lineage::at(&draft.view, home)?.head_lists()?.leaves;
    bury(draft, home, &leaves, Some(draft.now))
}

/// Records a deletion that has seen the revisions `seen`, and its time if that is known.
pub(crate) fn bury(draft: &mut Draft, home: u32, seen: &[u32], time: Option<i64>) -> Result<()> {
    let mut heads = Lineage::at(&draft.view, home)?.head_lists()?;
    let before = heads.buried.len();
    heads.buried_ms = time;
    let seen = foldhash::HashSet::from_iter(seen.iter().chain(&heads.buried).copied());
    heads.buried = heads.leaves.iter().copied().filter(|leaf| seen.contains(leaf)).collect();
    if heads.buried.len() > before { draft.log(Change::Heads(heads)) } else { Ok(()) }
}

/// Creates a branch at `start`, or deletes it. Saves on it that are later than `stamp` stay.
pub(crate) fn reset_branch(
    draft: &mut Draft,
    old: BranchEntry,
    stamp: i64,
    start: Option<u32>,
) -> Result<()> {
    let lineage = Lineage::at(&draft.view, old.work)?;
    let mut tips = Vec::new();
    for &tip in &old.tips {
        tips.extend((lineage.crum(tip)?.clock > stamp).then_some(tip));
    }
    if let Some(start) = start
        && !dagwood::reaches(&lineage, &tips, start)?
    {
        let crum = lineage.crum(start)?;
        lineage.rank_among(&mut tips, start, (crum.clock, crum.id))?;
    }
    draft.log(Change::Branch(BranchEntry { stamp, start, tips, ..old }))
}

/// A stamp that is later than all that a branch has seen.
fn branch_stamp(draft: &Draft, branch: &BranchEntry, start: Option<u32>) -> Result<i64> {
    let lineage = Lineage::at(&draft.view, branch.work)?;
    let mut seen = branch.stamp;
    for &rev in branch.tips.iter().chain(&start) {
        seen = seen.max(lineage.crum(rev)?.clock);
    }
    Ok(draft.stamp_after(seen))
}

fn change_access(
    draft: &mut Draft,
    name: &str,
    ids: &[u64],
    field: fn(&mut WorkEntry) -> &mut Vec<u64>,
) -> Result<()> {
    limits::check("the size of a list of ids in bytes", size_of_val(ids), limits::DETAILS_BYTES)?;
    let mut work = Lineage::named(&draft.view, name)?.entry()?;
    *field(&mut work) = sorted_set(ids);
    work.access_stamp = draft.stamp_after(work.access_stamp);
    draft.log(Change::Work(work))
}

/// Gives a stored work another name, whoever else has that.
pub(super) fn set_name(draft: &mut Draft, old: &WorkEntry, name: String) -> Result<()> {
    let name_stamp = draft.stamp_after(old.name_stamp);
    update_work(draft, Some(&old.name), WorkEntry { name, name_stamp, ..old.clone() })
}

/// See [`crate::Transaction::set_read_clubs`].
pub(crate) fn set_read_clubs(draft: &mut Draft, name: &str, clubs: &[u64]) -> Result<()> {
    draft.step(|draft| change_access(draft, name, clubs, |work| &mut work.read_clubs))
}

/// See [`crate::Transaction::set_endorsements`].
pub(crate) fn set_endorsements(draft: &mut Draft, name: &str, endorsements: &[u64]) -> Result<()> {
    draft.step(|draft| change_access(draft, name, endorsements, |work| &mut work.endorsements))
}

/// See [`crate::Transaction::create_branch`].
pub(crate) fn create_branch(
    draft: &mut Draft,
    name: &str,
    branch: &str,
    revision: u32,
) -> Result<()> {
    limits::check_name("the name of a branch", branch)?;
    if branch.contains('@') || branch.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Error::invalid(
            "the name of a branch",
            "it is a number or holds @, so NAME@branch would be unclear",
        ));
    }
    draft.step(|draft| {
        let lineage = Lineage::named(&draft.view, name)?;
        lineage.readable(revision)?;
        let old = lineage.branch_entry(branch)?;
        if !old.tips.is_empty() {
            return Err(Error::BranchExists { name: name.into(), branch: branch.into() });
        }
        let stamp = branch_stamp(draft, &old, Some(revision))?;
        reset_branch(draft, old, stamp, Some(revision))
    })
}

/// See [`crate::Transaction::delete_branch`].
pub(crate) fn delete_branch(draft: &mut Draft, name: &str, branch: &str) -> Result<()> {
    draft.step(|draft| {
        let old = Lineage::named(&draft.view, name)?.branch(branch)?;
        let stamp = branch_stamp(draft, &old, None)?;
        reset_branch(draft, old, stamp, None)
    })
}

pub(super) fn sorted_set(ids: &[u64]) -> Vec<u64> {
    ids.iter().copied().collect::<std::collections::BTreeSet<u64>>().into_iter().collect()
}

/// A readable revision of any work, with its work's id.
pub(super) fn locate(draft: &Draft, at: At<'_>) -> Result<(WorkId, Crum)> {
    let work = draft.viewer().work_named(at.name)?;
    Ok((work.entry()?.id, work.readable(at.select)?))
}
