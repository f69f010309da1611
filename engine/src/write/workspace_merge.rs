//! Merging a workspace into the present.
//!
//! Its revisions are saved again on the heads that they started from. Where the store has gone on
//! meanwhile, that leaves a work with two heads, which merge as any two do.

use std::collections::HashMap;

use xudanu_format::{
    MarkId,
    catalog::{Change, LinkEntry, WorkEntry},
    records::Crum,
};

use super::{
    byline::Byline, draft::Draft, landing::Landing, marking, purge::Purger, replay::Replay, works,
};
use crate::{
    Result,
    catalog::{
        lens::Lens,
        lineage::Lineage,
        lookup,
        marks::{self, Kind},
        moment::Moment,
        overlay,
        viewer::Viewer,
    },
    graph::dagwood,
    history::{
        conflict::{Clash, Policy},
        drafted, merge,
    },
    streams::view::View,
};

/// A work that the workspace has a shadow of.
struct Touched<'a> {
    shadow: Lineage<'a>,
    /// With the id and the name that the workspace shows.
    shown: WorkEntry,
    /// None if the workspace has created it.
    before: Option<Before>,
    /// The shadow's revisions that are no stubs.
    edits: Vec<Crum>,
    /// For each stub, and each edit once it is saved again: its number in the work.
    numbers: HashMap<u32, u32>,
}

/// A work before the merge.
struct Before {
    home: u32,
    /// As the workspace found it.
    base_name: String,
    base_head: Option<u32>,
    was_deleted: bool,
    /// As it stands.
    head: Option<u32>,
    is_deleted: bool,
}

/// See [`crate::Store::merge_workspace`].
pub(crate) fn merge(
    draft: &mut Draft,
    name: &str,
    policy: Policy,
    byline: &Byline,
) -> Result<Vec<Clash>> {
    let view = draft.view.clone();
    let workspace = marks::named(&view, Kind::Workspace, name)?;
    let moment = Moment::after_commit(&view, workspace.lsn)?;
    let mut replay = Replay::default();
    let mut all = Vec::new();
    for shadow in marks::shadows_in(&view, workspace.id)? {
        all.extend(Touched::read(&view, (workspace.id, moment), shadow, &mut replay)?);
    }
    let mut landing = Landing::new(draft, policy, byline);
    let homes = all.iter().map(|work| work.home(&mut landing)).collect::<Result<Vec<_>>>()?;
    save_edits(&mut landing, &mut all, &homes, &mut replay)?;
    for (work, home) in all.iter().zip(homes) {
        work.land(&mut landing, home)?;
    }
    for link in drafted::links_in(Viewer::owner(&view), workspace.id)? {
        land_link(landing.draft, link, &replay)?;
    }
    let clashes = landing.finish(name)?;
    marking::remove(draft, workspace.id, Purger::ThisStore).map(|()| clashes)
}

/// Saves all edits in the order that they were made, since one may quote another work's.
fn save_edits(
    landing: &mut Landing<'_>,
    all: &mut [Touched<'_>],
    homes: &[u32],
    replay: &mut Replay,
) -> Result<()> {
    let mut edits = Vec::new();
    for (index, work) in all.iter().enumerate() {
        for crum in &work.edits {
            edits.push((work.shadow.crum_number(crum.rev)?, index, *crum));
        }
    }
    edits.sort_by_key(|&(number, ..)| number);
    // They are dated now, or the store as of an earlier time would show what was only a draft.
    let time = landing.byline.time.unwrap_or(landing.draft.now);
    for (_, index, crum) in edits {
        let work = &mut all[index];
        let parent = crum.first_parent.and_then(|rev| work.numbers.get(&rev).copied());
        if work.shadow.is_readable(&crum)? {
            let entry = landing.lineage(homes[index])?.entry()?;
            work.numbers
                .insert(crum.rev, replay.save(landing.draft, &crum, (&entry, parent), time)?);
        } else {
            work.numbers.extend(parent.map(|parent| (crum.rev, parent)));
        }
    }
    Ok(())
}

impl<'a> Touched<'a> {
    /// None if nothing comes of it: the workspace created the work, and deleted it again.
    fn read(
        view: &'a View,
        (workspace, moment): (MarkId, Moment),
        shadow: WorkEntry,
        replay: &mut Replay,
    ) -> Result<Option<Self>> {
        let lineage = Lineage::at(view, shadow.work)?;
        let Some(shown) = Lens::Workspace(workspace, moment).unshadow(shadow) else {
            return Ok(None);
        };
        let stored = lookup::work_by_id(view, shown.id)?;
        if stored.as_ref().map_or(lineage.heads.is_deleted(), |work| work.purged) {
            return Ok(None);
        }
        let before = stored.map(|work| Before::read(&lineage, &work, moment)).transpose()?;
        let mut work =
            Self { shadow: lineage, shown, before, edits: Vec::new(), numbers: HashMap::new() };
        for rev in 0..work.shadow.heads.count {
            let crum = work.shadow.crum(rev)?;
            match &work.before {
                Some(before) if crum.first_parent.is_none() => {
                    let source = overlay::source_of_stub(view, before.home, &crum)?;
                    if let Some(source) = source.or(before.base_head) {
                        work.numbers.insert(rev, source);
                        replay.alias(crum.id, Lineage::at(view, before.home)?.crum(source)?.id);
                    }
                }
                _ => work.edits.push(crum),
            }
        }
        // An older text must not pass for a draft that damage has taken.
        for tip in work.tips()? {
            work.shadow.readable(tip)?;
        }
        Ok(Some(work))
    }

    /// The shadow's heads that are edits, the current one last. Only replicas leave several.
    fn tips(&self) -> Result<Vec<u32>> {
        let mut tips = self.shadow.head_lists()?.main;
        tips.retain(|tip| self.edits.iter().any(|edit| edit.rev == *tip));
        tips.reverse();
        Ok(tips)
    }

    /// The home of the work, which is created if it is new.
    fn home(&self, landing: &mut Landing<'_>) -> Result<u32> {
        if let Some(before) = &self.before {
            return Ok(before.home);
        }
        let WorkEntry { name, id, read_clubs, .. } = self.shown.clone();
        let work =
            landing.draft.step(|draft| works::create_work(draft, &name, Some(id), read_clubs))?;
        landing.arrives(work.work);
        Ok(work.work)
    }

    /// Joins the edits, which are saved by now, with the work's head. Then renames or deletes it.
    fn land(&self, landing: &mut Landing<'_>, home: u32) -> Result<()> {
        self.join_heads(landing, home)?;
        let Some(before) = &self.before else { return Ok(()) };
        // A shadow whose name has no stamp has that of its work, as some replica found it.
        if self.shown.name_stamp != 0 {
            landing.rename(home, &before.base_name, &self.shown.name)?;
        }
        let heads =
            overlay::without_bare_stubs(self.shadow.head_lists()?, |rev| self.shadow.crum(rev))?;
        let source_deletes = heads.is_deleted();
        let source_edits = !self.edits.is_empty() && !source_deletes;
        let target_edits = self.is_edited_meanwhile(before) && !before.is_deleted;
        let ends_deleted = if source_deletes && !before.was_deleted && target_edits {
            landing.settle_edit_and_deletion(home, true)?
        } else if source_edits && !before.was_deleted && before.is_deleted {
            landing.settle_edit_and_deletion(home, false)?
        } else if source_deletes {
            !target_edits
        } else {
            before.is_deleted && !source_edits
        };
        if ends_deleted {
            landing.delete(home)?;
        } else if before.is_deleted {
            landing.arrives(home);
        }
        Ok(())
    }

    fn is_edited_meanwhile(&self, before: &Before) -> bool {
        before.head != self.numbers.get(&0).copied()
    }

    fn join_heads(&self, landing: &mut Landing<'_>, home: u32) -> Result<()> {
        let present = self.before.as_ref().and_then(|before| before.head);
        let mut target = present;
        for tip in self.tips()? {
            let Some(&source) = self.numbers.get(&tip) else { continue };
            let lineage = landing.lineage(home)?;
            let Some(head) = target.replace(source) else { continue };
            let points = dagwood::fork_points(&lineage, &[head], &[source])?;
            if points != [head] {
                let base = points.first().copied().unwrap_or(head);
                // The source has the time of the merge by now, so it is the draft's that counts.
                let drafted = self.shadow.crum(tip)?;
                let rival = present.map(|head| lineage.crum(head)).transpose()?;
                let is_later = rival.is_none_or(|rival| merge::is_later(&drafted, &rival));
                landing.merge(home, [base, head, source], |mut revise, policy| {
                    revise.plan.is_source_later = Some(is_later);
                    revise.merge(head, source, policy).inspect(|it| target = Some(it.revision))
                })?;
            }
        }
        Ok(())
    }
}

impl Before {
    fn read(shadow: &Lineage<'_>, work: &WorkEntry, moment: Moment) -> Result<Self> {
        let view = shadow.view;
        let lens = Lens::Past(moment);
        let base = Viewer::new(view, None, &lens).work_at(work.work)?;
        let present = Lineage::at(view, work.work)?;
        let base_lineage = base.as_ref().map_or(&present, |(_, base)| base.unfiltered());
        let mut before = Self {
            home: work.work,
            base_name: base.as_ref().map_or(&work.name, |(entry, _)| &entry.name).clone(),
            // Even if it is purged by now: against an older base, its text would pass for the draft's.
            base_head: base_lineage.heads.first(),
            was_deleted: base_lineage.heads.is_deleted(),
            head: present.head()?,
            is_deleted: present.heads.is_deleted(),
        };
        before.heed_stubs(shadow, &work.name).map(|()| before)
    }

    /// Takes the base from the stubs that tell of it. Where replicas differ, the one counts that has
    /// not seen the work as it stands, under `name`.
    fn heed_stubs(&mut self, shadow: &Lineage<'_>, name: &str) -> Result<()> {
        let mut found = Vec::new();
        for rev in 0..shadow.heads.count {
            let crum = shadow.crum(rev)?;
            if crum.first_parent.is_none() {
                let mut properties = lookup::details(shadow.view, &crum)?.properties;
                let was_deleted = properties.contains_key(overlay::FOUND_DELETED);
                found
                    .extend(properties.remove(overlay::FOUND_NAME).map(|name| (name, was_deleted)));
            }
        }
        if let Some((base_name, _)) = found.iter().max_by_key(|(found, _)| found != name) {
            self.base_name.clone_from(base_name);
            self.was_deleted = found.iter().all(|&(_, was_deleted)| was_deleted);
        }
        Ok(())
    }
}

/// Makes or removes a link as the workspace has.
fn land_link(draft: &mut Draft, mut link: LinkEntry, replay: &Replay) -> Result<()> {
    draft.step(|draft| {
        let present = Lens::Present.link_entry(&draft.view, link.id)?;
        if link.ends.is_empty() && present.as_ref().is_none_or(|link| link.ends.is_empty()) {
            return Ok(());
        }
        for end in &mut link.ends {
            end.revision = replay.new_id(end.revision);
        }
        let stamp = draft.stamp_after(present.map_or(0, |link| link.stamp));
        draft.log(Change::Link(LinkEntry { stamp, workspace: None, ..link }))
    })
}
