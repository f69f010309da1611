//! The ways to make a revision.

use std::ops::Range;

use xudanu_format::{
    WorkId,
    catalog::source,
    records::{EditionRecord, Form},
};

use super::{
    content::{self, Splice, Stored},
    draft::Draft,
    editions,
    plan::{Plan, Start},
    revisions::{self, NewRevision},
    works::{self, sorted_set},
};
use crate::{
    Error, Result,
    catalog::{at::At, lineage::Lineage, lookup},
    edition::{
        load, piece_reader::PieceReader, reading::Edition, restrictions::Restrictions,
        splice::text_edit,
    },
    history::merge::{self, Merged, Policy},
    rope::tree::Unit,
};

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

impl<'t> Revise<'t> {
    pub(crate) fn new(draft: &'t mut Draft, name: &'t str) -> Self {
        Self { draft, plan: Plan { name, ..Plan::default() } }
    }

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
            revisions::add_revision(
                draft,
                &work,
                heads,
                NewRevision::local(parents, time, plan.details, content),
            )
        })
    }

    /// Saves a whole text. Only what is new in it is stored.
    pub fn put(self, text: &str) -> Result<u32> {
        self.save(|draft, start| {
            content::save_text(draft, start.home, start.any_base(draft)?, text)
        })
    }

    /// Replaces `delete` code points of the parent's text, from `at` on, with `insert`. The edit
    /// is kept as such, so it merges and blames exactly.
    pub fn splice(self, at: u64, delete: u64, insert: &str) -> Result<u32> {
        self.splices(&[Splice::chars(at, delete, insert)])
    }

    /// Makes one revision of several edits. Each applies to the result of those before it.
    pub fn splices(self, splices: &[Splice<'_>]) -> Result<u32> {
        self.save(|draft, mut start| {
            content::save_splices(draft, start.home, &start.text_base(draft)?, splices)
        })
    }

    /// Saves an edition. If it was made by editing the parent's, this costs only the changes. The
    /// blobs and nested editions that it names must be stored.
    pub fn edition(self, edition: &Edition) -> Result<u32> {
        self.save(|draft, mut start| {
            start.draw_on(&edition.restrictions);
            content::save_shape(
                draft,
                start.home,
                &start.any_base(draft)?,
                &editions::adopt(draft, edition)?,
            )
        })
    }

    /// Saves the content of an earlier revision again, storing none of it twice.
    pub fn rollback(self, to: u32) -> Result<u32> {
        let name = self.plan.name;
        self.save(|draft, mut start| {
            let (_, crum) = works::locate(draft, (name, to).into())?;
            let details = lookup::details(&draft.view, &crum)?;
            start.draw_on(&Restrictions::of_revision(details.read_clubs));
            // The properties may say how to read the content, so they come back with it.
            for (key, value) in details.properties {
                start.details.properties.entry(key).or_insert(value);
            }
            content::save_shape(
                draft,
                start.home,
                &start.any_base(draft)?,
                &load::shape(&draft.view, crum.edition)?,
            )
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
            let source = lookup::resolve(view, from.name)?
                .map_or(Ok(None), |home| lookup::work(view, home))?;
            self.plan.work_clubs = source.map(|work| work.read_clubs).unwrap_or_default();
        }
        self.save(|draft, mut start| {
            if lookup::resolve(&draft.view, name)?.is_some() {
                return Err(Error::NameTaken { name: name.into() });
            }
            let (work, crum) = works::locate(draft, from)?;
            let chars = draft.view.record::<EditionRecord>(crum.edition)?.chars;
            start.details.sources = vec![source(work, crum.id, 0..chars, 0)];
            let details = lookup::details(&draft.view, &crum)?;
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
            let (work, crum) = works::locate(draft, from)?;
            start.draw_on(&Lineage::at(&draft.view, crum.work)?.restrictions(&crum)?);
            let base = start.text_base(draft)?;
            let rope = load::shape(&draft.view, crum.edition)?.rope;
            let mut reader = PieceReader::new(&draft.view);
            let copied = reader.text_pieces(&rope, range.clone())?;
            let mut edit = text_edit(&base.shape.rope, Unit::Chars, at..at, "", &mut reader)?;
            if edit.delete.width > 0 {
                return Err(Error::invalid(
                    "the place to copy to",
                    format!("{at} is inside an element"),
                ));
            }
            edit.insert = copied;
            base.shape
                .rope
                .size()
                .checked_add(edit.inserted())
                .ok_or_else(Error::mismatched_pieces)?;
            start.details.sources = vec![source(work, crum.id, range, at)];
            content::save_edits(
                draft,
                start.home,
                &base,
                base.shape.delta(vec![edit]),
                Form::Spliced,
            )
        })
    }

    /// Merges the current head into the open head before it, if concurrent saves have left more than
    /// one. Call it after saving against an older parent.
    pub fn merge_heads(self, policy: Policy) -> Result<Option<Merged>> {
        self.draft.settle();
        let lineage = Lineage::named(&self.draft.view, self.plan.name)?;
        let branch = &self.plan.details.branch;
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
            let lineage = Lineage::at(&draft.view, start.home)?;
            let delta;
            (delta, conflicts) = merge::merge(&lineage, target, source, policy)?;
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
            content::save_edits(draft, start.home, &start.base(draft)?, delta, Form::Edited)
        })?;
        Ok(Merged { revision, conflicts })
    }
}

impl std::fmt::Debug for Revise<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Revise").field("name", &self.plan.name).finish_non_exhaustive()
    }
}
