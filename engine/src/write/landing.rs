//! What merging a workspace and reverting a commit share: each brings changes to many works into the
//! present, and has to settle where those clash with what was done meanwhile.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::catalog::WorkEntry;

use super::{byline::Byline, draft::Draft, revise::Revise, works};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, lookup},
    history::conflict::{Clash, ClashKind, Merged, Policy},
    settings::limits,
};

pub(super) struct Landing<'a> {
    pub draft: &'a mut Draft,
    pub byline: &'a Byline,
    policy: Policy,
    clashes: Vec<Clash>,
    /// The homes of the works that have come to bear their names through this landing.
    newcomers: BTreeSet<u32>,
}

impl<'a> Landing<'a> {
    pub fn new(draft: &'a mut Draft, policy: Policy, byline: &'a Byline) -> Self {
        Self { draft, byline, policy, clashes: Vec::new(), newcomers: BTreeSet::new() }
    }

    /// A work as it stands, with all that was done so far.
    pub fn lineage(&mut self, home: u32) -> Result<Lineage<'_>> {
        self.draft.settle();
        Lineage::at(&self.draft.view, home)
    }

    fn clash(&mut self, home: u32, kind: ClashKind) -> Result<()> {
        let WorkEntry { name, id, .. } = self.lineage(home)?.entry()?;
        self.clashes.push(Clash { work: name, work_id: id, kind });
        Ok(())
    }

    /// Notes that a work is new or is back, so that its name may be another's.
    pub fn arrives(&mut self, home: u32) {
        self.newcomers.insert(home);
    }

    /// Notes that one side has edited a work that the other has deleted. Returns whether it ends up
    /// deleted.
    pub fn settle_edit_and_deletion(&mut self, home: u32, source_deletes: bool) -> Result<bool> {
        self.clash(home, ClashKind::EditAndDeletion)?;
        Ok(match self.policy {
            Policy::Source => source_deletes,
            Policy::Target => !source_deletes,
            _ => false,
        })
    }

    pub fn delete(&mut self, home: u32) -> Result<()> {
        self.draft.step(|draft| works::bury_all(draft, home))
    }

    /// Gives a work the source's name for it, which was `base` when the two sides parted.
    pub fn rename(&mut self, home: u32, base: &str, source_name: &str) -> Result<()> {
        let work = self.lineage(home)?.entry()?;
        if source_name == base || source_name == work.name {
            return Ok(());
        }
        if work.name != base {
            self.clash(home, ClashKind::TwoNames { source_name: source_name.into() })?;
            if self.policy == Policy::Target {
                return Ok(());
            }
        }
        self.arrives(home);
        self.draft.step(|draft| works::set_name(draft, &work, source_name.into()))
    }

    /// Saves a revision of the work at `home` under the landing's byline.
    pub fn revise<T>(
        &mut self,
        home: u32,
        save: impl FnOnce(Revise<'_>) -> Result<T>,
    ) -> Result<T> {
        let work = self.lineage(home)?.entry()?;
        // Until names are settled, another work may bear this one's.
        let name = format!("{}~{}", work.name, work.id);
        save(self.byline.describe(Revise::new(self.draft, &name)))
    }

    /// Saves a three-way merge of the revisions `base`, target and source. Their properties merge
    /// too, since they may say how to read the content.
    pub fn merge(
        &mut self,
        home: u32,
        sides: [u32; 3],
        merge: impl FnOnce(Revise<'_>, Policy) -> Result<Merged>,
    ) -> Result<()> {
        let lineage = self.lineage(home)?;
        let [base, target, source] = sides
            .map(|rev| Result::Ok(lookup::details(lineage.view, &lineage.crum(rev)?)?.properties));
        let properties = merge_properties(&base?, target?, source?);
        // Going on shows every clash at once. The caller then drops the draft.
        let policy = if self.policy == Policy::Refuse { Policy::Target } else { self.policy };
        let Merged { conflicts, .. } = self.revise(home, |mut revise| {
            revise.plan.details.properties = properties;
            merge(revise, policy)
        })?;
        if conflicts.is_empty() { Ok(()) } else { self.clash(home, ClashKind::Text { conflicts }) }
    }

    /// Settles the names, which comes last because works may have swapped them. A newcomer that
    /// finds its name taken gets `~` and `suffix` after it.
    pub fn finish(mut self, suffix: &str) -> Result<Vec<Clash>> {
        for home in std::mem::take(&mut self.newcomers) {
            let lineage = self.lineage(home)?;
            let work = lineage.entry()?;
            if lineage.heads.is_deleted() || !self.is_taken(&work.name, home)? {
                continue;
            }
            let mut given_name = format!("{}~{suffix}", work.name);
            while self.is_taken(&given_name, home)? {
                given_name.push('~');
            }
            limits::check_name("the name of a work", &given_name)?;
            self.clash(home, ClashKind::NameTaken { given_name: given_name.clone() })?;
            self.draft.step(|draft| works::set_name(draft, &work, given_name))?;
        }
        if self.policy == Policy::Refuse && !self.clashes.is_empty() {
            return Err(Error::Clashed { clashes: self.clashes });
        }
        Ok(self.clashes)
    }

    /// Whether a live work other than that at `home` bears a name.
    fn is_taken(&self, name: &str, home: u32) -> Result<bool> {
        for other in lookup::bearers(&self.draft.view, name)? {
            if other != home && !lookup::heads(&self.draft.view, other)?.is_deleted() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

type Properties = BTreeMap<String, String>;

/// The target's properties, but the source's where the target has left them as they were.
fn merge_properties(base: &Properties, target: Properties, mut source: Properties) -> Properties {
    source.retain(|key, _| target.get(key) == base.get(key));
    source.extend(target.into_iter().filter(|(key, value)| base.get(key) != Some(value)));
    source
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_property_comes_from_the_side_that_changed_it() {
        let map = |pairs: &str| -> Properties {
            pairs.split(' ').map(|pair| (pair[..1].into(), pair[1..].into())).collect()
        };
        let merged =
            merge_properties(&map("a0 b0 c0 d0 e0"), map("a1 b0 d0 e1 f1"), map("a0 b2 c0 e2 g2"));
        assert_eq!(merged, map("a1 b2 e1 f1 g2"));
    }
}
