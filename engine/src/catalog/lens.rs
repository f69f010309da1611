//! Which state of the store a reader is shown: the present, a past one, or a workspace's.
//!
//! All are read from the same view of the present. So purges and clubs are always today's.

use std::iter::Peekable;

use xudanu_format::{
    LinkId, MarkId, WorkId,
    catalog::{LinkEntry, MarkEntry, WorkEntry},
};

use super::{
    lineage::Lineage,
    lookup, marks,
    moment::Moment,
    overlay::{self, Overlay},
    past::{self, Shows},
};
use crate::{
    Error, Result,
    indexing::{heads::Heads, index, keys},
    streams::view::View,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Lens {
    #[default]
    Present,
    /// The present, with the workspaces' shadows as works of their own. No reader gets this.
    Stored,
    Past(Moment),
    /// The store as it was when the workspace was made, with the workspace's changes.
    Workspace(MarkId, Moment),
}

/// Names in order, each with the homes of the works that may bear it.
pub(crate) type Names = Box<dyn Iterator<Item = Result<(String, Vec<u32>)>> + Send>;

impl Lens {
    pub fn of_workspace(view: &View, workspace: &MarkEntry) -> Result<Self> {
        Ok(Self::Workspace(workspace.id, Moment::after_commit(view, workspace.lsn)?))
    }

    pub fn moment(self) -> Option<Moment> {
        match self {
            Self::Present | Self::Stored => None,
            Self::Past(moment) | Self::Workspace(_, moment) => Some(moment),
        }
    }

    pub fn workspace(self) -> Option<MarkId> {
        if let Self::Workspace(id, _) = self { Some(id) } else { None }
    }

    /// What it shows of a stored work that is not purged. Only a work that a workspace has created
    /// is shown by way of its shadow.
    pub fn see<'a>(
        self,
        view: &'a View,
        mut entry: WorkEntry,
        shows: Shows<'_>,
    ) -> Result<Option<(WorkEntry, Lineage<'a>)>> {
        let home = entry.work;
        if entry.is_shadow() && self != Self::Stored {
            let Some(shown) = self.unshadow(entry) else { return Ok(None) };
            let is_new = lookup::work_by_id(view, shown.id)?.is_none();
            return is_new.then(|| Ok((shown, Lineage::at(view, home)?))).transpose();
        }
        let Some(moment) = self.moment() else {
            return Ok(Some((entry, Lineage::at(view, home)?)));
        };
        let base = past::lineage_at(view, home, moment, shows)?;
        if let Some(workspace) = self.workspace()
            && let Some(shadow) = marks::shadow_of(view, workspace, entry.id)?
        {
            let lineage = overlaid(view, (home, base), moment, shadow.work)?;
            entry.name = shadow.in_workspace().map_or(entry.name, |(_, name)| name.into());
            return Ok(Some((entry, lineage)));
        }
        let Some(base) = base else { return Ok(None) };
        entry.name = past::name_at(view, &entry, moment)?;
        Ok(Some((entry, base)))
    }

    /// A shadow of this workspace, with the id and the name that it is shown under.
    pub fn unshadow(self, shadow: WorkEntry) -> Option<WorkEntry> {
        let (id, name) = shadow.in_workspace().filter(|(id, _)| self.workspace() == Some(*id))?;
        Some(WorkEntry { id: id.counterpart(shadow.id), name: name.into(), ..shadow })
    }

    /// The stored work that [`Self::see`] needs to show the work with this id.
    pub fn stored_by_id(self, view: &View, id: WorkId) -> Result<Option<WorkEntry>> {
        match (lookup::work_by_id(view, id)?, self.workspace()) {
            (None, Some(workspace)) => marks::shadow_of(view, workspace, id),
            (work, _) => Ok(work.filter(|work| !work.is_shadow())),
        }
    }

    /// For the home of one of this workspace's shadows: that of the work which shows its content.
    pub fn home_behind(self, view: &View, home: u32) -> Result<Option<u32>> {
        if self.workspace().is_none() {
            return Ok(None);
        }
        let shown = lookup::work(view, home)?.and_then(|shadow| self.unshadow(shadow));
        let Some(shown) = shown else { return Ok(None) };
        Ok(Some(lookup::work_by_id(view, shown.id)?.map_or(home, |work| work.work)))
    }

    /// `homes`, in order, with this workspace's shadows replaced by their works.
    pub fn shown_homes(self, view: &View, mut homes: Vec<u32>) -> Result<Vec<u32>> {
        if self.workspace().is_some() {
            for home in &mut homes {
                *home = self.home_behind(view, *home)?.unwrap_or(*home);
            }
            homes.sort_unstable();
            homes.dedup();
        }
        Ok(homes)
    }

    /// The homes of the works that may bear a name.
    pub fn homes_named(self, view: &View, name: &str) -> Result<Vec<u32>> {
        let listed = |name: &str| -> Result<Vec<u32>> {
            Ok(lookup::homes_in(&index::get(view, &keys::name(name))?.unwrap_or_default()))
        };
        let mut homes = listed(name)?;
        if self.moment().is_some() {
            homes.extend(lookup::numbers_under(view, &keys::former_name(&format!("{name}\0")))?);
        }
        if let Some(workspace) = self.workspace() {
            homes.extend(listed(&workspace.shadow_name(name))?);
        }
        Ok(homes)
    }

    /// The names that start with `prefix`, from `from` on.
    pub fn names(self, view: &View, prefix: &str, from: &str) -> Names {
        let listed = |prefix: &str, from: &str, hidden_len: usize| -> Names {
            let entries = index::scan_from(view, &keys::name(prefix), &keys::name(from));
            Box::new(entries.map(move |entry| {
                let (key, homes) = entry?;
                let name = String::from_utf8_lossy(&key[1 + hidden_len..]);
                Ok((name.into(), lookup::homes_in(&homes)))
            }))
        };
        // Shadows sort before all other names.
        let present = listed(prefix, from.max("\u{1}"), 0);
        if self.moment().is_none() {
            return present;
        }
        let former = index::scan_from(view, &keys::former_name(prefix), &keys::former_name(from));
        let former = former.map(|entry| {
            let key = entry?.0;
            let name = key[1..].split(|&byte| byte == 0).next().unwrap_or_default();
            Ok((String::from_utf8_lossy(name).into(), vec![keys::last_number(&key)]))
        });
        let mut lists = vec![present, Box::new(former)];
        lists.extend(self.workspace().map(|id| {
            listed(&id.shadow_name(prefix), &id.shadow_name(from), id.shadow_name("").len())
        }));
        let mut lists = Vec::from_iter(lists.into_iter().map(Iterator::peekable));
        Box::new(std::iter::from_fn(move || take_first_name(&mut lists)))
    }

    /// The last change of a link, a removal included.
    pub fn link_entry(self, view: &View, id: LinkId) -> Result<Option<LinkEntry>> {
        if let Some(workspace) = self.workspace()
            && let Some(own) = lookup::entry(view, &keys::with_id(keys::link_in(workspace), id.0))?
        {
            return Ok(Some(own));
        }
        let Some(moment) = self.moment() else { return lookup::entry(view, &keys::link(id)) };
        for version in moment.versions::<LinkEntry>(view, &keys::link(id)) {
            let (offset, link) = version?;
            if moment.includes(view, offset, link.stamp)? {
                return Ok(Some(link));
            }
        }
        Ok(None)
    }

    pub fn link(self, view: &View, id: LinkId) -> Result<LinkEntry> {
        let link = self.link_entry(view, id)?;
        link.filter(|link| !link.ends.is_empty()).ok_or(Error::NoSuchLink { id })
    }
}

/// Takes the lowest name from each of the lists that has it. An error comes before any name.
fn take_first_name(lists: &mut [Peekable<Names>]) -> Option<Result<(String, Vec<u32>)>> {
    let next_names = lists.iter_mut().filter_map(Peekable::peek);
    let first = next_names.map(|next| next.as_ref().ok().map(|(name, _)| name)).min()?.cloned();
    let Some(name) = first else {
        return lists.iter_mut().find_map(|list| list.next_if(Result::is_err));
    };
    let mut homes = Vec::new();
    for list in lists {
        while let Some(Ok((_, more))) = list.next_if(|next| matches!(next, Ok(it) if it.0 == name))
        {
            homes.extend(more);
        }
    }
    Some(Ok((name, homes)))
}

/// The history of the work at `home`, which was `base` when the workspace began, with its shadow's.
fn overlaid<'a>(
    view: &'a View,
    (home, base): (u32, Option<Lineage<'a>>),
    moment: Moment,
    shadow: u32,
) -> Result<Lineage<'a>> {
    let base = base.unwrap_or_else(|| Lineage::with_heads(view, home, Heads::none(home)));
    let own = Lineage::at(view, shadow)?;
    // A replica can have the shadow before its stub.
    let stub = (own.heads.count > 0).then(|| own.crum(0)).transpose()?;
    let source = stub.map_or(Ok(None), |stub| overlay::source_of_stub(view, home, &stub))?;
    let Some(base_head) = source.or(base.heads.first()).filter(|_| stub.is_some()) else {
        return Ok(base);
    };
    // A replica's workspace can start later than this store's, and so from a later revision.
    let overlay = Overlay { shadow, base_count: base.heads.count.max(base_head + 1), base_head };
    let own_heads = overlay::without_bare_stubs(own.head_lists()?, |rev| own.crum(rev))?;
    let heads = Heads::listed(overlay.heads(base.head_lists()?, &own_heads));
    Ok(Lineage { view, home, heads, moment: Some(moment), overlay: Some(overlay) })
}
