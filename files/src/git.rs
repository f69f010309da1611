//! A store's history as one line of git commits.
//!
//! Steps with the same commit, author, message and second make one git commit. Each work has its own
//! ancestry, which git cannot hold, so a file has its work's revisions in the order of the store.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    io::Write,
};

use xudanu_engine::{Result, Snapshot, Step, StepKind, WorkId};

use crate::{
    contents::{Contents, engine_error},
    git_stream::{Byline, Stream},
    layout::{self, Placed},
    report::{Remark, Written},
};

/// Writes a stream for `git fast-import`, onto `refs/heads/main`. Its last commit has the files that
/// [`checkout`](crate::checkout) would write. Memory grows with the number of works, and not with
/// their content or their history.
///
/// Git gets the readable revisions of the main lines, and the renames and deletions.
/// `docs/history.md` lists what it cannot hold.
///
/// # Errors
///
/// [`Error::Stream`](xudanu_engine::Error::Stream) if `to` fails, and the errors of reading the
/// snapshot. Git refuses the stream then, since it lacks its last line.
pub fn export_git(snapshot: &Snapshot, to: impl Write) -> Result<Written> {
    let mut export = Export {
        snapshot,
        stream: Stream::start(to).map_err(engine_error)?,
        works: HashMap::new(),
        tree: BTreeMap::new(),
        group: Group::default(),
        written: Written::default(),
    };
    for step in snapshot.steps() {
        export.take(step?)?;
    }
    export.end_group()?;
    export.match_heads()?;
    export.stream.finish().map_err(engine_error)?;
    export.written.remarks.sort_by(|a, b| a.work.cmp(&b.work));
    Ok(export.written)
}

/// A work as of the steps so far.
#[derive(Default)]
struct Tracked {
    name: String,
    revision: Option<u32>,
    is_deleted: bool,
    /// Where git has it.
    path: Option<String>,
    /// The name under which the snapshot knows it; empty until that is needed.
    address: String,
    has_remark: bool,
}

/// The steps that will make the next commit.
#[derive(Default)]
struct Group {
    lsn: u64,
    byline: Byline,
    revised: BTreeSet<WorkId>,
    /// The works whose files must change.
    changed: BTreeSet<WorkId>,
}

struct Export<'a, W: Write> {
    snapshot: &'a Snapshot,
    stream: Stream<W>,
    works: HashMap<WorkId, Tracked>,
    /// Git's files.
    tree: BTreeMap<String, WorkId>,
    group: Group,
    written: Written,
}

impl Tracked {
    /// Whether a step would change its file.
    fn is_changed_by(&self, kind: &StepKind) -> bool {
        match kind {
            StepKind::Revised(_) => true,
            _ if self.revision.is_none() => false,
            StepKind::Named(name) => !self.is_deleted && *name != self.name,
            StepKind::Deleted => !self.is_deleted,
            StepKind::Restored => self.is_deleted || self.path.is_none(),
            _ => false,
        }
    }
}

impl<W: Write> Export<'_, W> {
    fn take(&mut self, step: Step) -> Result<()> {
        if self.works.entry(step.work_id).or_default().is_changed_by(&step.kind) {
            self.join_group(&step)?;
        }
        let work = self.works.entry(step.work_id).or_default();
        match step.kind {
            StepKind::Named(name) => work.name = name,
            StepKind::Revised(revision) => {
                work.revision = Some(revision);
                work.is_deleted = false;
            }
            StepKind::Deleted => work.is_deleted = true,
            StepKind::Restored => work.is_deleted = false,
            _ => {}
        }
        Ok(())
    }

    /// Adds a step to the next commit, after writing the one before if it does not belong to that.
    fn join_group(&mut self, step: &Step) -> Result<()> {
        let seconds = step.time_ms.div_euclid(1000);
        let byline = Byline { author: step.author.clone(), message: step.message.clone(), seconds };
        let is_blank = |byline: &Byline| byline.author.is_empty() && byline.message.is_empty();
        let is_revision = matches!(step.kind, StepKind::Revised(_));
        let group = &self.group;
        // A rename or a deletion has no author of its own, and goes with the revisions beside it.
        let has_same_author = group.byline == byline
            || (is_blank(&byline) && !is_revision)
            || (is_blank(&group.byline) && group.revised.is_empty());
        let would_hide_a_revision = group.revised.contains(&step.work_id)
            && (is_revision || step.kind == StepKind::Deleted);
        if (group.lsn, group.byline.seconds) != (step.lsn, seconds)
            || !has_same_author
            || would_hide_a_revision
        {
            self.end_group()?;
        }
        if self.group.changed.is_empty() || !is_blank(&byline) {
            self.group.lsn = step.lsn;
            self.group.byline = byline;
        }
        self.group.revised.extend(is_revision.then_some(step.work_id));
        self.group.changed.insert(step.work_id);
        Ok(())
    }

    fn end_group(&mut self) -> Result<()> {
        let revised = std::mem::take(&mut self.group.revised);
        let mut changed = std::mem::take(&mut self.group.changed);
        // A name may have changed, and changed back.
        changed.retain(|id| {
            let work = &self.works[id];
            let path = (!work.is_deleted).then(|| layout::escape(&work.name));
            revised.contains(id) || path != work.path
        });
        if changed.is_empty() {
            return Ok(());
        }
        self.start_commit()?;
        // All leave first, since one may take another's place.
        for &id in &changed {
            self.remove(id)?;
        }
        for id in changed {
            if !self.works[&id].is_deleted {
                self.place(id)?;
            }
        }
        Ok(())
    }

    fn start_commit(&mut self) -> Result<()> {
        self.written.commits += 1;
        self.stream.commit(&self.group.byline).map_err(engine_error)
    }

    fn remove(&mut self, id: WorkId) -> Result<()> {
        let Some(path) = self.works.entry(id).or_default().path.take() else { return Ok(()) };
        self.tree.remove(&path);
        self.stream.remove(&path).map_err(engine_error)
    }

    fn is_folder(&self, path: &str) -> bool {
        let prefix = format!("{path}/");
        self.tree.range(prefix.clone()..).next().is_some_and(|(file, _)| file.starts_with(&prefix))
    }

    /// Writes a work under its name. It takes the place of another work of that name, as on two
    /// branches of an imported history. A file gives way to a folder, and goes beside it.
    fn place(&mut self, id: WorkId) -> Result<()> {
        let wanted = layout::escape(&self.works[&id].name);
        let in_the_way = layout::folders_of(&wanted).find_map(|path| self.tree.get(path)).copied();
        in_the_way.map_or(Ok(()), |other| self.remove(other))?;
        let path = match self.is_folder(&wanted) {
            true => {
                layout::free_path(&wanted, |it| self.is_folder(it) || self.tree.contains_key(it))
            }
            false => wanted,
        };
        self.write(id, path)?;
        in_the_way.map_or(Ok(()), |other| self.place(other))
    }

    fn write(&mut self, id: WorkId, path: String) -> Result<()> {
        if let Some(other) = self.tree.insert(path.clone(), id) {
            self.works.entry(other).or_default().path = None;
        }
        let work = self.works.entry(id).or_default();
        if work.address.is_empty() {
            work.address = self.snapshot.work_by_id(id)?.map(|work| work.name).unwrap_or_default();
        }
        let mut contents = Contents::of(self.snapshot, &work.address, work.revision.unwrap_or(0))?;
        self.stream.write(work.path.insert(path), &mut contents).map_err(engine_error)?;
        if let Some(kind) = contents.remark.filter(|_| !work.has_remark) {
            work.has_remark = true;
            self.written.remarks.push(Remark { work: work.address.clone(), kind });
        }
        Ok(())
    }

    /// Adds a last commit if git's files are not the live works' heads. The last revision of a work
    /// need not be its head, as after concurrent saves.
    fn match_heads(&mut self) -> Result<()> {
        let live = layout::live_works(self.snapshot, &mut self.written.remarks)?;
        self.written.files = live.len() as u64;
        let (right, wrong): (Vec<Placed>, Vec<Placed>) = live.into_iter().partition(|placed| {
            let work = self.works.get(&placed.id);
            work.is_some_and(|it| {
                it.path.as_ref() == Some(&placed.path) && it.revision == Some(placed.head)
            })
        });
        let right = BTreeSet::from_iter(right.iter().map(|placed| placed.id));
        let leaving = Vec::from_iter(self.tree.values().copied().filter(|id| !right.contains(id)));
        if leaving.is_empty() && wrong.is_empty() {
            return Ok(());
        }
        self.group.byline.author.clear();
        self.group.byline.message = "Match the heads of the store".into();
        self.start_commit()?;
        leaving.into_iter().try_for_each(|id| self.remove(id))?;
        for Placed { id, head, path, .. } in wrong {
            self.works.entry(id).or_default().revision = Some(head);
            self.write(id, path)?;
        }
        Ok(())
    }
}
