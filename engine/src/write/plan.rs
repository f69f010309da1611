//! A revision before it has content: what was said of it, and where in history it goes.

use xudanu_format::{
    WorkId,
    catalog::{Details, WorkEntry},
    records::Crum,
};

use super::{
    caret::Caret,
    content,
    draft::{Draft, not_in_a_workspace},
    editions::Base,
    works,
};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, lookup, overlay::Overlay},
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
    /// For a merge whose source does not bear the time at which it was written.
    pub is_source_later: Option<bool>,
    pub time: Option<i64>,
    pub parents: Option<Parents>,
    pub expected: Option<Option<u32>>,
    pub id: Option<WorkId>,
    /// The read clubs of the work, if this creates it.
    pub work_clubs: Vec<u64>,
}

/// Where in history a revision goes.
pub(super) struct Place {
    /// The stored work that gets it, with that work's heads, and the parents there.
    pub work: WorkEntry,
    pub heads: Heads,
    pub parents: Parents,
    /// The first parent's crum; an error if that cannot be read.
    pub parent: Option<Result<Crum>>,
    /// If that work is the shadow of another: how it is shown, and the other's id.
    pub shadowed: Option<(Overlay, WorkId)>,
}

impl Plan<'_> {
    pub fn place(&mut self, draft: &mut Draft) -> Result<Place> {
        if draft.lens.workspace().is_some() {
            return self.place_in_workspace(draft);
        }
        let name = self.name;
        let branch = &self.details.branch;
        let follows_head = branch.is_empty() && self.parents.is_none() && self.id.is_none();
        if let Some(Caret { work, head }) =
            draft.caret.take_if(|it| follows_head && it.work.name == name)
        {
            self.check_head(Some(head.rev))?;
            let heads = Heads::sole(work.work, head.rev);
            let parents = Parents::from_slice(&[head.rev]);
            return Ok(Place { work, heads, parents, parent: Some(Ok(head)), shadowed: None });
        }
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
        self.check_head(found)?;
        let parents = self.parents.take().unwrap_or_else(|| head.into_iter().collect());
        limits::check("the number of parents", parents.len(), limits::FAN_OUT)?;
        let Some(lineage) = lineage.filter(|_| !(deleted && self.id.is_some())) else {
            return self.place_in_new_work(draft);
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
        Ok(Place { work, heads: lineage.heads, parents, parent, shadowed: None })
    }

    fn check_head(&self, found: Option<u32>) -> Result<()> {
        match self.expected.filter(|&expected| expected != found) {
            Some(expected) => Err(Error::HeadMoved { name: self.name.into(), expected, found }),
            None => Ok(()),
        }
    }

    fn place_in_new_work(&mut self, draft: &mut Draft) -> Result<Place> {
        let clubs = std::mem::take(&mut self.work_clubs);
        let work = works::create_work(draft, self.name, self.id, clubs)?;
        let heads = Heads::none(work.work);
        Ok(Place { work, heads, parents: Parents::new(), parent: None, shadowed: None })
    }

    /// In a workspace a revision always follows the head. The work has its shadow by now.
    fn place_in_workspace(&mut self, draft: &mut Draft) -> Result<Place> {
        let viewer = draft.viewer();
        let found = viewer.resolve(self.name)?.map_or(Ok(None), |home| viewer.work_at(home))?;
        let lineage = found.as_ref().map(|(_, work)| work.unfiltered());
        let head = lineage.map_or(Ok(None), Lineage::head)?;
        self.check_head(head.filter(|_| lineage.is_some_and(|it| !it.heads.is_deleted())))?;
        let follows_head = self.parents.as_ref().is_none_or(|named| **named == *head.as_slice());
        if !follows_head || !self.details.branch.is_empty() || self.id.is_some() {
            return Err(not_in_a_workspace("a revision with its own parents, branch or work id"));
        }
        let Some((entry, work)) = &found else { return self.place_in_new_work(draft) };
        let lineage = work.unfiltered();
        let overlay = lineage.overlay;
        let shadow = Lineage::at(&draft.view, overlay.map_or(lineage.home, |it| it.shadow))?;
        let in_shadow = |rev: u32| overlay.map_or(rev, |it| it.in_shadow(rev).unwrap_or(0));
        Ok(Place {
            work: shadow.entry()?,
            heads: shadow.heads,
            parents: head.map(in_shadow).into_iter().collect(),
            parent: head.map(|head| lineage.readable(head)),
            shadowed: overlay.map(|overlay| (overlay, entry.id)),
        })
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
