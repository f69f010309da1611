//! The ways to make a revision.

use std::ops::Range;

use xudanu_format::{
    WorkId,
    catalog::source,
    records::{EditionRecord, Form},
};

use super::{
    caret::Caret,
    content::{self, Splice, Stored},
    draft::Draft,
    editions,
    plan::{Place, Plan, Start},
    revisions::{self, NewRevision},
    shadows,
    works::{self, sorted_set},
};
use crate::{
    Error, Result,
    catalog::{at::At, lineage::Lineage, lookup},
    edition::{
        load, piece_reader::PieceReader, reading::Edition, restrictions::Restrictions,
        splice::text_edit,
    },
    rope::tree::Unit,
};

/// A revision in the making, from [`Transaction::revise`](crate::Transaction::revise).
///
/// First describe it, with [`Self::author`], [`Self::parents`] and the like. Then give its content
/// with one of the methods that return a `Result`. That adds it to the transaction, and gives its
/// number.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// let mut tx = store.transaction()?;
/// tx.revise("notes").author("ada").message("Start").put("hello world")?;
///
/// let revision = tx.commit()?.revision("notes")?;
/// assert_eq!(revision.author, "ada");
/// assert_eq!(revision.message, "Start");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// Each method that saves can fail as [any change can](crate::Transaction#errors), and in these
/// ways:
///
/// - [`Error::HeadMoved`] if [`Self::expect_head`] named another head.
/// - [`Error::NoSuchWork`] if parents or a branch are named, and the work does not exist.
/// - [`Error::NoSuchRevision`] or [`Error::NoSuchBranch`] if one of those does not exist.
/// - [`Error::Invalid`] if a parent is named twice, or as [`Self::read_clubs`] and
///   [`Self::work_id`] say.
/// - [`Error::NameTaken`] as [`Self::work_id`] says.
/// - In a workspace, [`Error::Invalid`] for a merge, a branch, a work id, or a parent that is not the
///   head.
#[must_use = "a revision is made by put, splice, edition, merge, rollback, fork or transclude"]
pub struct Revise<'t> {
    pub(super) draft: &'t mut Draft,
    pub(super) plan: Plan<'t>,
}

impl<'t> Revise<'t> {
    pub(crate) fn new(draft: &'t mut Draft, name: &'t str) -> Self {
        Self { draft, plan: Plan { name, ..Plan::default() } }
    }

    /// Sets who made the revision. It is any text, and empty by default.
    pub fn author(mut self, author: &str) -> Self {
        self.plan.details.author = author.into();
        self
    }

    /// Sets a message that says why the revision was made, like that of a git commit. It is empty
    /// by default.
    pub fn message(mut self, message: &str) -> Self {
        self.plan.details.message = message.into();
        self
    }

    /// Attaches a key and a value of your own, which
    /// [`Revision::properties`](crate::Revision::properties) gives back. A second value for a key
    /// replaces the first.
    pub fn property(mut self, key: &str, value: &str) -> Self {
        self.plan.details.properties.insert(key.into(), value.into());
        self
    }

    /// Sets the revision's time, in milliseconds since 1970. The default is now.
    pub fn time_ms(mut self, time_ms: i64) -> Self {
        self.plan.time = Some(time_ms);
        self
    }

    /// Sets the revisions that this one follows from. The default is the current head. Edits apply
    /// to the first parent.
    ///
    /// Saving on a parent that is not a head leaves the work with one more head, until
    /// [`Self::merge_heads`] joins them.
    pub fn parents(mut self, parents: &[u32]) -> Self {
        self.plan.parents = Some(parents.into());
        self
    }

    /// Makes the save fail with [`Error::HeadMoved`] unless this is the current head, so that
    /// nobody overwrites an edit that they have not seen. `None` expects that the work is absent or
    /// deleted.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let seen = tx.put("notes", "first")?;
    /// tx.put("notes", "somebody else's edit")?;
    ///
    /// let stale = tx.revise("notes").expect_head(Some(seen)).put("my edit");
    /// assert!(matches!(stale, Err(xudanu_engine::Error::HeadMoved { .. })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn expect_head(mut self, head: Option<u32>) -> Self {
        self.plan.expected = Some(head);
        self
    }

    /// Saves on a named branch, and leaves the main line as it is.
    /// [`Transaction::create_branch`](crate::Transaction::create_branch) must have made the branch.
    pub fn on_branch(mut self, branch: &str) -> Self {
        self.plan.details.branch = branch.into();
        self
    }

    /// Lets only these clubs read this revision. An empty list lets everyone who may read its work.
    /// See [`Snapshot::for_clubs`](crate::Snapshot::for_clubs).
    ///
    /// Without this call, a text that is put whole has no clubs. A revision that is made from
    /// stored content, as by a splice or a merge, gets the clubs that may read all of that content.
    /// If no club may, the save fails with [`Error::Invalid`].
    pub fn read_clubs(mut self, clubs: &[u64]) -> Self {
        self.plan.names_clubs = true;
        self.plan.details.read_clubs = sorted_set(clubs);
        self
    }

    /// Sets the revision's endorsements: numbers whose meaning is yours, such as "reviewed". A
    /// [`Filter`](crate::Filter) can select by them.
    pub fn endorsements(mut self, endorsements: &[u64]) -> Self {
        self.plan.details.endorsements = sorted_set(endorsements);
        self
    }

    /// Sets the id that the work has, or gets if this creates it. It is for moving in from another
    /// system.
    ///
    /// The save fails with [`Error::NameTaken`] if a live work of this name has another id, and
    /// with [`Error::Invalid`] if the id for a new work is taken.
    pub fn work_id(mut self, id: WorkId) -> Self {
        self.plan.id = Some(id);
        self
    }

    pub(super) fn save(
        self,
        content: impl FnOnce(&mut Draft, Start<'_>) -> Result<Stored>,
    ) -> Result<u32> {
        let Self { draft, mut plan } = self;
        shadows::prepare(draft, plan.name)?;
        draft.step(|draft| {
            let Place { work, heads, parents, parent, shadowed } = plan.place(draft)?;
            let mut restrictions = Restrictions::default();
            let start = Start {
                home: work.work,
                parent,
                details: &mut plan.details,
                restrictions: &mut restrictions,
            };
            let content = content(draft, start)?;
            if !plan.names_clubs {
                let id = shadowed.map_or(work.id, |(_, id)| id);
                plan.details.read_clubs = restrictions.clubs_in(id).ok_or_else(|| {
                    let problem = "no club may read all that it is made from; name its read clubs";
                    Error::invalid("the revision", problem)
                })?;
            }
            let time = plan.time.unwrap_or(draft.now);
            let new = NewRevision::local(parents, time, plan.details, content);
            let head = revisions::append_revision(draft, &work, heads, new)?;
            if head.sole_head && work.name == plan.name {
                draft.caret = Some(Caret { work, head });
            }
            Ok(shadowed.map_or(head.rev, |(overlay, _)| overlay.shown(head.rev)))
        })
    }

    /// Saves a whole text, and returns the revision's number. Only what is new in the text is
    /// stored.
    ///
    /// # Errors
    ///
    /// Only those of [every save](Self#errors).
    pub fn put(self, text: &str) -> Result<u32> {
        self.save(|draft, start| {
            content::save_text(draft, start.home, start.any_base(draft)?, text)
        })
    }

    /// Saves one edit of the parent's text: from `at` on, `delete` code points are replaced by
    /// `insert`. Returns the revision's number.
    ///
    /// The edit itself is kept, so merges and blame are exact to the character.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "hello world")?;
    /// tx.revise("notes").splice(0, 5, "goodbye")?;
    /// assert_eq!(&*tx.commit()?.text("notes")?, "goodbye world");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::OutOfRange`] if the edit is not within the text.
    /// - [`Error::Invalid`] if the parent is a blob, and so has no text.
    /// - [`Error::Purged`] or [`Error::Lost`] if the parent's content is gone.
    pub fn splice(self, at: u64, delete: u64, insert: &str) -> Result<u32> {
        self.splices(&[Splice::chars(at, delete, insert)])
    }

    /// Saves several edits as one revision. Each applies to the result of those before it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::Splice;
    ///
    /// tx.put("notes", "world")?;
    /// tx.revise("notes").splices(&[Splice::chars(0, 0, "hello "), Splice::chars(11, 0, "!")])?;
    /// assert_eq!(&*tx.commit()?.text("notes")?, "hello world!");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Self::splice`], and [`Error::Invalid`] if a [`Splice::bytes`] cuts a code point.
    pub fn splices(self, splices: &[Splice<'_>]) -> Result<u32> {
        self.save(|draft, mut start| {
            content::save_splices(draft, start.home, &start.text_base(draft)?, splices)
        })
    }

    /// Saves an [`Edition`], which can hold more than text. If it was made by editing the parent's
    /// edition, only the changes are stored.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::Element;
    ///
    /// tx.put("form", "Name: ")?;
    /// let with_blank = tx.snapshot().edition("form")?.with(6, Element::PlaceHolder(1))?;
    /// tx.revise("form").edition(&with_blank)?;
    /// assert_eq!(tx.commit()?.edition("form")?.get(6)?, Some(Element::PlaceHolder(1)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NoSuchBlob`] or [`Error::NoSuchEdition`] if an element names one that is not
    ///   stored.
    /// - [`Error::Invalid`] if a blob element gives the wrong size.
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

    /// Saves the content and the properties of the earlier revision `to` as a new revision. The
    /// history in between stays, and no content is stored twice.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let good = tx.put("notes", "hello")?;
    /// tx.put("notes", "vandalised")?;
    /// assert_eq!(tx.revise("notes").rollback(good)?, 2);
    /// assert_eq!(&*tx.commit()?.text("notes")?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The [revision errors](crate::Snapshot#errors) for `to`.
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

    /// Starts a new work with the content and the properties of another's revision. No content is
    /// copied, so the size does not matter.
    ///
    /// Unless [`Self::read_clubs`] is called, the new work gets the read clubs of that work, and
    /// the revision those of that revision.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("template", "Dear reader,")?;
    /// tx.revise("letter").fork("template")?;
    /// assert_eq!(&*tx.commit()?.text("letter")?, "Dear reader,");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`] if a work has this name, even a deleted one; and the [revision
    /// errors](crate::Snapshot#errors) for `from`.
    pub fn fork<'a>(mut self, from: impl Into<At<'a>>) -> Result<u32> {
        let name = self.plan.name;
        let from = from.into();
        if !self.plan.names_clubs {
            self.draft.settle();
            let view = &self.draft.view;
            let source = self
                .draft
                .viewer()
                .resolve(from.name)?
                .map_or(Ok(None), |home| lookup::work(view, home))?;
            self.plan.work_clubs = source.map(|work| work.read_clubs).unwrap_or_default();
        }
        self.save(|draft, mut start| {
            if draft.viewer().resolve(name)?.is_some() {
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

    /// Quotes by reference: inserts `range` of another revision's text at `at` in the parent's.
    /// Both count code points.
    ///
    /// No text is stored again, and [`Revision::sources`](crate::Revision::sources) remembers where
    /// it came from. Later edits of the source do not change the quotation.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("essay", "Everything is deeply intertwingled.")?;
    /// tx.put("review", "It says: ")?;
    /// tx.revise("review").transclude(9, "essay", 14..34)?;
    /// assert_eq!(&*tx.commit()?.text("review")?, "It says: deeply intertwingled");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - The [revision errors](crate::Snapshot#errors) for `from`.
    /// - [`Error::OutOfRange`] if `range` is not within its text.
    /// - Those of [`Self::splice`] for `at`, and [`Error::Invalid`] if `at` is inside an element.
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
}

impl std::fmt::Debug for Revise<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Revise").field("name", &self.plan.name).finish_non_exhaustive()
    }
}
