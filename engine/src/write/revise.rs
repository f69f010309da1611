use std::ops::Range;

use xudanu_format::{
    WorkId,
    catalog::{Details, HeadsEntry, WorkEntry, source},
    records::{Crum, EditionRecord, Form},
};

use super::{Draft, NewRevision, Stored, Transaction, editions::Base};
use crate::{
    At, Edition, Error, Merged, Policy, Result,
    catalog::{Parents, Viewer},
    edition::{Restrictions, Source, Unit, misfit, text_edit},
    limits,
};

/// One edit of a text: at an offset, delete so much and insert this.
#[derive(Clone, Copy, Debug)]
pub struct Splice<'a> {
    pub(super) unit: Unit,
    pub(super) at: u64,
    pub(super) delete: u64,
    pub(super) insert: &'a str,
}

impl<'a> Splice<'a> {
    /// Counted in code points.
    pub fn chars(at: u64, delete: u64, insert: &'a str) -> Self {
        Self { unit: Unit::Chars, at, delete, insert }
    }

    /// Counted in bytes, which must not cut a code point.
    pub fn bytes(at: u64, delete: u64, insert: &'a str) -> Self {
        Self { unit: Unit::Bytes, at, delete, insert }
    }
}

/// A revision in the making, from [`Transaction::revise`]. Describe it, then give its content with
/// one of the methods that return its number.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(folder.path())?;
/// let mut tx = store.transaction()?;
/// let first = tx.revise("notes").author("ada").put("hello world")?;
/// tx.revise("notes").expect_head(Some(first)).splice(0, 5, "goodbye")?;
/// assert_eq!(&*tx.commit()?.text("notes")?, "goodbye world");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a revision is made by put, splice, edition, merge, rollback, fork or transclude"]
pub struct Revise<'t> {
    draft: &'t mut Draft,
    plan: Plan<'t>,
}

#[derive(Default)]
struct Plan<'t> {
    name: &'t str,
    details: Details,
    /// Whether the caller has said who may read it.
    names_clubs: bool,
    time: Option<i64>,
    parents: Option<Parents>,
    expected: Option<Option<u32>>,
    id: Option<WorkId>,
    /// The read clubs of the work, if this creates it.
    work_clubs: Vec<u64>,
}

/// What the content of a revision is made from.
struct Start<'a> {
    home: u32,
    /// The first parent's crum; an error if that cannot be read.
    parent: Option<Result<Crum>>,
    details: &'a mut Details,
    /// Those of all stored content that goes into it.
    restrictions: &'a mut Restrictions,
}

impl Start<'_> {
    /// Notes that content with these restrictions goes into the new revision.
    fn draw_on(&mut self, restrictions: &Restrictions) {
        *self.restrictions = self.restrictions.and(restrictions);
    }

    /// For content that only makes sense as a change to the parent.
    fn base(&mut self, draft: &Draft) -> Result<Base> {
        let Some(parent) = self.parent.clone().transpose()? else { return Ok(Base::default()) };
        self.draw_on(&Restrictions::of_revision(draft.view.details(&parent)?.read_clubs));
        draft.base(parent.edition)
    }

    /// For an edit of the parent's text.
    fn text_base(&mut self, draft: &Draft) -> Result<Base> {
        let base = self.base(draft)?;
        if base.shape.is_blob() {
            return Err(Error::invalid("the revision to edit", "it is a blob, and has no text"));
        }
        Ok(base)
    }

    /// For content that is given whole.
    fn any_base(&self, draft: &Draft) -> Result<Base> {
        draft.base_or_empty(self.parent.clone().and_then(Result::ok).map(|crum| crum.edition))
    }
}

impl Transaction<'_> {
    /// Starts a revision of the work `name`. That creates the work if there is none, and brings it
    /// back if it is deleted.
    pub fn revise<'t>(&'t mut self, name: &'t str) -> Revise<'t> {
        Revise { draft: &mut self.draft, plan: Plan { name, ..Plan::default() } }
    }

    /// Short for `revise(name).put(text)`.
    pub fn put(&mut self, name: &str, text: &str) -> Result<u32> {
        self.revise(name).put(text)
    }
}

pub(super) fn sorted_set(ids: &[u64]) -> Vec<u64> {
    ids.iter().copied().collect::<std::collections::BTreeSet<u64>>().into_iter().collect()
}

impl Plan<'_> {
    /// The work, its heads and the parents.
    fn place(
        &mut self,
        draft: &mut Draft,
    ) -> Result<(WorkEntry, HeadsEntry, Parents, Option<Result<Crum>>)> {
        let (name, branch) = (self.name, &self.details.branch);
        let lineage = draft.view.resolve(name)?.map(|home| draft.view.lineage(home)).transpose()?;
        let head = match &lineage {
            Some(lineage) if branch.is_empty() => lineage.head()?,
            Some(lineage) => lineage.open_heads(&lineage.branch(branch)?.tips)?.first().copied(),
            None if branch.is_empty() && self.parents.as_ref().is_none_or(|own| own.is_empty()) => {
                None
            }
            None => return Err(Error::NoSuchWork { name: name.into() }),
        };
        let deleted = lineage.as_ref().is_some_and(|lineage| lineage.heads.is_deleted());
        let found = head.filter(|_| !deleted);
        if let Some(expected) = self.expected.filter(|&expected| expected != found) {
            return Err(Error::HeadMoved { name: name.into(), expected, found });
        }
        let parents = self.parents.take().unwrap_or_else(|| head.into_iter().collect());
        limits::check("the number of parents", parents.len(), limits::FAN_OUT)?;
        let Some(lineage) = lineage.filter(|_| !(deleted && self.id.is_some())) else {
            let work = draft.create_work(name, self.id, std::mem::take(&mut self.work_clubs))?;
            let heads = HeadsEntry { work: work.work, ..HeadsEntry::default() };
            return Ok((work, heads, Parents::new(), None));
        };
        let work = lineage.entry()?;
        if self.id.is_some_and(|id| id != work.id) {
            return Err(Error::NameTaken { name: name.into() });
        }
        for (index, parent) in parents.iter().enumerate() {
            if *parent >= lineage.heads.count {
                return Err(lineage.no_such_revision(parent));
            }
            if parents[..index].contains(parent) {
                return Err(Error::invalid(
                    "the list of parents",
                    format!("it has {parent} twice"),
                ));
            }
        }
        let parent = parents.first().map(|&rev| lineage.readable(rev));
        Ok((work, lineage.heads, parents, parent))
    }
}

impl Draft {
    /// A readable revision of any work, with its work's id.
    pub(super) fn locate(&self, at: At<'_>) -> Result<(WorkId, Crum)> {
        let work = Viewer::owner(&self.view).work_named(at.name)?;
        Ok((work.unfiltered().entry()?.id, work.readable(at.select)?))
    }
}

impl Revise<'_> {
    /// Who made it.
    pub fn author(mut self, author: &str) -> Self {
        self.plan.details.author = author.into();
        self
    }

    /// Why.
    pub fn message(mut self, message: &str) -> Self {
        self.plan.details.message = message.into();
        self
    }

    /// Attaches a property.
    pub fn property(mut self, key: &str, value: &str) -> Self {
        self.plan.details.properties.insert(key.into(), value.into());
        self
    }

    /// Its time, in milliseconds since 1970; now by default.
    pub fn time_ms(mut self, time_ms: i64) -> Self {
        self.plan.time = Some(time_ms);
        self
    }

    /// Its parents; the current head by default. A parent that is not a head makes it a concurrent
    /// revision. Edits apply to the first.
    pub fn parents(mut self, parents: &[u32]) -> Self {
        self.plan.parents = Some(parents.into());
        self
    }

    /// Fails with [`Error::HeadMoved`] unless this is the current head. `None` expects that the
    /// work is absent or deleted.
    pub fn expect_head(mut self, head: Option<u32>) -> Self {
        self.plan.expected = Some(head);
        self
    }

    /// Saves on a named branch, which must exist, and leaves the main line as it is.
    pub fn on_branch(mut self, branch: &str) -> Self {
        self.plan.details.branch = branch.into();
        self
    }

    /// Lets only these clubs read this revision, or with none everyone who may read its work. See
    /// [`Snapshot::for_clubs`](crate::Snapshot::for_clubs).
    ///
    /// Without this call, a text that is put whole has no clubs, and what is made from stored
    /// content gets the clubs that may read all of that. If there are none, it is refused with
    /// [`Error::Invalid`].
    pub fn read_clubs(mut self, clubs: &[u64]) -> Self {
        self.plan.names_clubs = true;
        self.plan.details.read_clubs = sorted_set(clubs);
        self
    }

    /// Endorses this revision.
    pub fn endorsements(mut self, endorsements: &[u64]) -> Self {
        self.plan.details.endorsements = sorted_set(endorsements);
        self
    }

    /// The id that the work has, or gets if this creates it. For moving in from another system.
    pub fn work_id(mut self, id: WorkId) -> Self {
        self.plan.id = Some(id);
        self
    }

    fn save(self, content: impl FnOnce(&mut Draft, Start<'_>) -> Result<Stored>) -> Result<u32> {
        let Self { draft, mut plan } = self;
        draft.step(|draft| {
            let (work, heads, parents, parent) = plan.place(draft)?;
            let mut restrictions = Restrictions::default();
            let start = Start {
                home: work.work,
                parent,
                details: &mut plan.details,
                restrictions: &mut restrictions,
            };
            let content = content(draft, start)?;
            if !plan.names_clubs {
                plan.details.read_clubs = restrictions.clubs_in(work.id).ok_or_else(|| {
                    let problem = "no club may read all that it is made from; name its read clubs";
                    Error::invalid("the revision", problem)
                })?;
            }
            let time = plan.time.unwrap_or(draft.now);
            draft.add_revision(
                &work,
                heads,
                NewRevision::local(parents, time, plan.details, content),
            )
        })
    }

    /// Saves a whole text. Only what is new in it is stored.
    pub fn put(self, text: &str) -> Result<u32> {
        self.save(|draft, start| draft.save_text(start.home, start.any_base(draft)?, text))
    }

    /// Replaces `delete` code points of the parent's text, from `at` on, with `insert`. The edit
    /// is kept as such, so it merges and blames exactly.
    pub fn splice(self, at: u64, delete: u64, insert: &str) -> Result<u32> {
        self.splices(&[Splice::chars(at, delete, insert)])
    }

    /// Makes one revision of several edits. Each applies to the result of those before it.
    pub fn splices(self, splices: &[Splice<'_>]) -> Result<u32> {
        self.save(|draft, mut start| {
            draft.save_splices(start.home, &start.text_base(draft)?, splices)
        })
    }

    /// Saves an edition. If it was made by editing the parent's, this costs only the changes. The
    /// blobs and nested editions that it names must be stored.
    pub fn edition(self, edition: &Edition) -> Result<u32> {
        self.save(|draft, mut start| {
            start.draw_on(&edition.restrictions);
            draft.save_shape(start.home, &start.any_base(draft)?, &draft.adopt(edition)?)
        })
    }

    /// Saves the content of an earlier revision again, storing none of it twice.
    pub fn rollback(self, to: u32) -> Result<u32> {
        let name = self.plan.name;
        self.save(|draft, mut start| {
            let (_, crum) = draft.locate((name, to).into())?;
            let details = draft.view.details(&crum)?;
            start.draw_on(&Restrictions::of_revision(details.read_clubs));
            // The properties may say how to read the content, so they come back with it.
            for (key, value) in details.properties {
                start.details.properties.entry(key).or_insert(value);
            }
            draft.save_shape(start.home, &start.any_base(draft)?, &draft.view.shape(crum.edition)?)
        })
    }

    /// Makes this the first revision of a new work, with the content of another's, in O(1).
    /// Unless [`Self::read_clubs`] is called, the work gets the read clubs of that work, and the
    /// revision those of that revision.
    pub fn fork<'a>(mut self, from: impl Into<At<'a>>) -> Result<u32> {
        let name = self.plan.name;
        let from = from.into();
        if !self.plan.names_clubs {
            self.draft.settle();
            let view = &self.draft.view;
            let source = view.resolve(from.name)?.map_or(Ok(None), |home| view.work(home))?;
            self.plan.work_clubs = source.map(|work| work.read_clubs).unwrap_or_default();
        }
        self.save(|draft, mut start| {
            if draft.view.resolve(name)?.is_some() {
                return Err(Error::NameTaken { name: name.into() });
            }
            let (work, crum) = draft.locate(from)?;
            let chars = draft.view.record::<EditionRecord>(crum.edition)?.chars;
            start.details.sources = vec![source(work, crum.id, 0..chars, 0)];
            let details = draft.view.details(&crum)?;
            start.draw_on(&Restrictions::of_revision(details.read_clubs));
            for (key, value) in details.properties {
                start.details.properties.entry(key).or_insert(value);
            }
            Ok(Stored { edition: crum.edition, form: Form::Forked, digest: crum.id.0 })
        })
    }

    /// Inserts `range` of another revision's text at `at`, both in code points, by reference: no
    /// text is stored again, and [`Revision::sources`](crate::Revision::sources) remembers where
    /// it came from.
    pub fn transclude<'a>(
        self,
        at: u64,
        from: impl Into<At<'a>>,
        range: Range<u64>,
    ) -> Result<u32> {
        let from = from.into();
        self.save(|draft, mut start| {
            let (work, crum) = draft.locate(from)?;
            start.draw_on(&draft.view.lineage(crum.work)?.restrictions(&crum)?);
            let base = start.text_base(draft)?;
            let rope = draft.view.shape(crum.edition)?.rope;
            let mut reader = Source::new(&draft.view);
            let copied = reader.text_pieces(&rope, range.clone())?;
            let mut edit = text_edit(&base.shape.rope, Unit::Chars, at..at, "", &mut reader)?;
            if edit.delete.width > 0 {
                return Err(Error::invalid(
                    "the place to copy to",
                    format!("{at} is inside an element"),
                ));
            }
            edit.insert = copied;
            base.shape.rope.size().checked_add(edit.inserted()).ok_or_else(misfit)?;
            start.details.sources = vec![source(work, crum.id, range, at)];
            draft.save_edits(start.home, &base, base.shape.delta(vec![edit]), Form::Spliced)
        })
    }

    /// Merges the current head into the open head before it, if concurrent saves have left more than
    /// one. Call it after saving against an older parent.
    pub fn merge_heads(self, policy: Policy) -> Result<Option<Merged>> {
        self.draft.settle();
        let (lineage, branch) =
            (self.draft.view.lineage_of(self.plan.name)?, &self.plan.details.branch);
        let tips = if branch.is_empty() {
            lineage.heads.main.clone()
        } else {
            lineage.branch(branch)?.tips
        };
        match lineage.open_heads(&tips)?[..] {
            [source, target, ..] => self.merge(target, source, policy).map(Some),
            _ => Ok(None),
        }
    }

    /// Merges revision `source` into revision `target`, making both its parents.
    ///
    /// Splices merge by their recorded edits, whole texts by line, and other editions by position.
    /// A blob does not merge with a text: one of the two is taken whole.
    /// `policy` settles what both sides changed.
    pub fn merge(self, target: u32, source: u32, policy: Policy) -> Result<Merged> {
        let mut conflicts = Vec::new();
        let revision = self.parents(&[target, source]).save(|draft, mut start| {
            let lineage = draft.view.lineage(start.home)?;
            let delta;
            (delta, conflicts) = lineage.merge(target, source, policy)?;
            let of_target = lineage.restrictions(&lineage.crum(target)?)?;
            let of_source = lineage.restrictions(&lineage.crum(source)?)?;
            for conflict in &mut conflicts {
                conflict.target.restrictions = of_target.clone();
                conflict.source.restrictions = of_source.clone();
            }
            start.draw_on(&of_target.and(&of_source));
            if policy == Policy::Refuse && !conflicts.is_empty() {
                return Err(Error::MergeRefused {
                    name: lineage.name(),
                    conflicts: std::mem::take(&mut conflicts),
                });
            }
            draft.save_edits(start.home, &start.base(draft)?, delta, Form::Edited)
        })?;
        Ok(Merged { revision, conflicts })
    }
}

impl std::fmt::Debug for Revise<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Revise").field("name", &self.plan.name).finish_non_exhaustive()
    }
}
