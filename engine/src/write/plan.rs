//! A revision before it has content: what was said of it, and where in history it goes.

use xudanu_format::{
    WorkId,
    catalog::{Details, WorkEntry},
    records::Crum,
};

use super::{content, draft::Draft, editions::Base, works};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, lookup},
    edition::restrictions::Restrictions,
    graph::dagwood::Parents,
    indexing::heads::Heads,
    settings::limits,
};

#[derive(Default)]
pub(super) struct Plan<'t> {
    pub name: &'t str,
    pub details: Details,
    /// Whether the caller has said who may read it.
    pub names_clubs: bool,
    /// Whether whole texts merge by line.
    pub by_line: bool,
    pub time: Option<i64>,
    pub parents: Option<Parents>,
    pub expected: Option<Option<u32>>,
    pub id: Option<WorkId>,
    /// The read clubs of the work, if this creates it.
    pub work_clubs: Vec<u64>,
}

impl Plan<'_> {
    /// The work, its heads and the parents.
    pub fn place(
        &mut self,
        draft: &mut Draft,
    ) -> Result<(WorkEntry, Heads, Parents, Option<Result<Crum>>)> {
        let name = self.name;
        let branch = &self.details.branch;
        let lineage = lookup::resolve(&draft.view, name)?
            .map(|home| Lineage::at(&draft.view, home))
            .transpose()?;
        let head = match &lineage {
            Some(lineage) if branch.is_empty() => lineage.head()?,
            Some(lineage) => lineage.open_heads(&lineage.branch(branch)?.tips)?.first().copied(),
            None if branch.is_empty()
                && self.parents.as_ref().is_none_or(|named| named.is_empty()) =>
            {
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
            let work =
                works::create_work(draft, name, self.id, std::mem::take(&mut self.work_clubs))?;
            let heads = Heads::none(work.work);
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

/// What the content of a revision is made from.
pub(super) struct Start<'a> {
    pub home: u32,
    /// The first parent's crum; an error if that cannot be read.
    pub parent: Option<Result<Crum>>,
    pub details: &'a mut Details,
    /// Those of all stored content that goes into it.
    pub restrictions: &'a mut Restrictions,
}

impl Start<'_> {
    /// Notes that content with these restrictions goes into the new revision.
    pub fn draw_on(&mut self, restrictions: &Restrictions) {
        *self.restrictions = self.restrictions.and(restrictions);
    }

    /// For content that only makes sense as a change to the parent.
    pub fn base(&mut self, draft: &Draft) -> Result<Base> {
        let Some(parent) = self.parent.clone().transpose()? else { return Ok(Base::default()) };
        self.draw_on(&Restrictions::of_revision(lookup::details(&draft.view, &parent)?.read_clubs));
        content::base(draft, parent.edition)
    }

    /// For an edit of the parent's text.
    pub fn text_base(&mut self, draft: &Draft) -> Result<Base> {
        let base = self.base(draft)?;
        if base.shape.is_blob() {
            return Err(Error::invalid("the revision to edit", "it is a blob, and has no text"));
        }
        Ok(base)
    }

    /// For content that is given whole.
    pub fn any_base(&self, draft: &Draft) -> Result<Base> {
        content::base_or_empty(
            draft,
            self.parent.clone().and_then(Result::ok).map(|crum| crum.edition),
        )
    }
}
