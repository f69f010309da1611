//! What merging a workspace, or reverting a commit, must give.

use std::collections::BTreeSet;

use xudanu_engine::{Clash, ClashKind, WorkId};

use super::state::{Page, State};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Text,
    EditAndDeletion,
    TwoNames,
    NameTaken,
}

/// The clashes that the engine has listed, as the model names them.
pub fn kinds(clashes: &[Clash]) -> BTreeSet<(WorkId, Kind)> {
    let kind = |clash: &Clash| match clash.kind {
        ClashKind::Text { .. } => Kind::Text,
        ClashKind::EditAndDeletion => Kind::EditAndDeletion,
        ClashKind::TwoNames { .. } => Kind::TwoNames,
        _ => Kind::NameTaken,
    };
    clashes.iter().map(|clash| (clash.work_id, kind(clash))).collect()
}

pub struct Prediction {
    /// Live pages may share a name here.
    pub state: State,
    /// All but those over a name that is taken.
    pub clashes: BTreeSet<(WorkId, Kind)>,
    rules: Rules,
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub source_wins: bool,
    /// A revert leaves the text of a work that stays deleted alone. A merge saves every edit.
    pub is_revert: bool,
    /// The head of every page that gets a revision.
    pub new_head: u32,
}

impl Prediction {
    pub fn new([base, target, source]: [&State; 3], rules: Rules) -> Self {
        let mut merged = Self { state: target.clone(), clashes: BTreeSet::new(), rules };
        for (&id, page) in &source.pages {
            let page = match base.pages.get(&id) {
                Some(old) => merged.page(id, [old, &target.pages[&id], page]),
                None if page.deleted => continue,
                None => page.clone(),
            };
            merged.state.pages.insert(id, page);
        }
        let links = &mut merged.state.links;
        links.retain(|link, _| source.links.contains_key(link) || !base.links.contains_key(link));
        links.extend(source.links.iter().filter(|(link, _)| !base.links.contains_key(link)));
        merged
    }

    fn pick<T: PartialEq>(&mut self, clash: (WorkId, Kind), [base, target, source]: [T; 3]) -> T {
        if source == base || source == target {
            return target;
        }
        if target == base {
            return source;
        }
        self.clashes.insert(clash);
        if self.rules.source_wins { source } else { target }
    }

    fn page(&mut self, id: WorkId, sides: [&Page; 3]) -> Page {
        let [base, target, source] = sides;
        let name = self.pick((id, Kind::TwoNames), sides.map(|page| &page.name)).clone();
        let is_edited = |side: &Page| !side.deleted && (base.deleted || side.head != base.head);
        let is_deleted = |side: &Page| side.deleted && !base.deleted;
        let deleted = if (is_edited(source) && is_deleted(target))
            || (is_edited(target) && is_deleted(source))
        {
            self.clashes.insert((id, Kind::EditAndDeletion));
            if self.rules.source_wins { source.deleted } else { target.deleted }
        } else {
            !is_edited(source) && !is_edited(target) && (source.deleted || target.deleted)
        };
        if deleted && self.rules.is_revert {
            return Page { name, deleted, ..target.clone() };
        }
        let words = std::array::from_fn(|index| {
            self.pick((id, Kind::Text), sides.map(|page| page.words[index]))
        });
        let is_revised = source.head != base.head || (target.deleted && !deleted);
        Page {
            name,
            words,
            deleted,
            head: if is_revised { self.rules.new_head } else { target.head },
        }
    }

    pub fn has_name_twice(&self) -> bool {
        self.state.live().any(|(id, page)| self.state.live_named(&page.name) != Some(id))
    }

    /// Takes the names that the engine gave to works whose own were taken. Returns whether each of
    /// those had to yield: it was new to its name, and another live work had that.
    pub fn take_given_names(&mut self, target: &State, clashes: &[Clash]) -> bool {
        for clash in clashes {
            let ClashKind::NameTaken { given_name } = &clash.kind else { continue };
            let bearers = self.state.live().filter(|(_, page)| page.name == clash.work).count();
            if bearers < 2 || target.live_named(&clash.work) == Some(clash.work_id) {
                return false;
            }
            self.state.pages.entry(clash.work_id).and_modify(|page| page.name = given_name.clone());
            self.clashes.insert((clash.work_id, Kind::NameTaken));
        }
        !self.has_name_twice()
    }
}

/// The source for reverting a commit: the state before it, in which a work that it created is
/// deleted.
pub fn source_of_revert(before: &State, after: &State) -> State {
    let mut source = before.clone();
    for (&id, page) in &after.pages {
        let old = source.pages.entry(id).or_insert(Page { deleted: true, ..page.clone() });
        // No reader saw the text that a deleted work had, so there is none to go back to.
        if old.deleted {
            old.words = page.words;
            old.head = page.head;
        }
    }
    source
}
