//! One state of a whole store, and what a reader must see of it.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_engine::{LinkId, Result, Search, Snapshot, WorkId};

/// How many paragraphs each page has.
pub const PARAGRAPHS: usize = 3;

/// A work. Its paragraphs differ from other pages' in one word each, so a merge can be predicted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    pub name: String,
    /// The number in each paragraph's word.
    pub words: [u32; PARAGRAPHS],
    pub deleted: bool,
    /// Tells its head from every other revision.
    pub head: u32,
}

/// The word that stands for a number.
pub fn word(number: u32) -> String {
    format!("word{number}end")
}

impl Page {
    pub fn text(&self) -> String {
        let paragraph = |(index, &number): (usize, &u32)| {
            format!("Paragraph {index} says {} in part {index} of it.\n\n", word(number))
        };
        self.words.iter().enumerate().map(paragraph).collect()
    }
}

/// The works and links of a store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    pub pages: BTreeMap<WorkId, Page>,
    /// Each link has one end, in this work.
    pub links: BTreeMap<LinkId, WorkId>,
}

impl State {
    pub fn live(&self) -> impl Iterator<Item = (WorkId, &Page)> {
        self.pages.iter().filter(|(_, page)| !page.deleted).map(|(&id, page)| (id, page))
    }

    pub fn live_named(&self, name: &str) -> Option<WorkId> {
        self.live().find(|(_, page)| page.name == name).map(|(id, _)| id)
    }

    pub fn purge(&mut self, id: WorkId) {
        self.pages.remove(&id);
        self.links.retain(|_, work| *work != id);
    }

    pub fn seen(&self) -> Seen {
        let mut seen = Seen::default();
        for (&id, page) in &self.pages {
            if page.deleted {
                seen.deleted.insert(id);
                continue;
            }
            let links = self.links.iter().filter(|(_, work)| **work == id).map(|(&link, _)| link);
            seen.live.insert(page.name.clone(), (id, page.text(), links.collect()));
        }
        seen
    }

    /// Whether a search for a word finds just the live pages that have it.
    pub fn is_searched_rightly(&self, snapshot: &Snapshot, number: u32) -> Result<bool> {
        let holders = self.live().filter(|(_, page)| page.words.contains(&number));
        let mut expected = Vec::from_iter(holders.map(|(_, page)| page.name.clone()));
        let hits = snapshot.find(&word(number), &Search::new())?;
        let mut found = hits.map(|hit| Ok(hit?.work.to_string())).collect::<Result<Vec<_>>>()?;
        expected.sort();
        found.sort();
        Ok(found == expected)
    }
}

/// What a reader sees of one state.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Seen {
    /// By name: the id, the text and the links.
    pub live: BTreeMap<String, (WorkId, String, BTreeSet<LinkId>)>,
    /// The works that are deleted.
    pub deleted: BTreeSet<WorkId>,
}

impl Seen {
    /// Reads all that a snapshot shows.
    pub fn read(snapshot: &Snapshot) -> Result<Self> {
        let mut seen = Self::default();
        for work in snapshot.works("", None) {
            let work = work?;
            let text = snapshot.text(&work.name)?.to_string();
            let links = snapshot.links(&work.name)?.iter().map(|link| link.id).collect();
            seen.live.insert(work.name, (work.id, text, links));
        }
        for work in snapshot.works_with_deleted("", None) {
            let work = work?;
            seen.deleted.extend(work.deleted.then_some(work.id));
        }
        Ok(seen)
    }
}

/// What any whole copy of a store shows, though it numbers its commits otherwise.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overview {
    /// The store as it stands.
    pub present: Seen,
    /// The store at each tag.
    pub tags: BTreeMap<String, Seen>,
    /// The store in each workspace.
    pub workspaces: BTreeMap<String, Seen>,
}

impl Overview {
    /// Reads the present, the tags and the workspaces.
    pub fn read(snapshot: &Snapshot) -> Result<Self> {
        let mut all = Self { present: Seen::read(snapshot)?, ..Self::default() };
        for tag in snapshot.tags()? {
            let seen = Seen::read(&snapshot.at_tag(&tag.name)?)?;
            all.tags.insert(tag.name, seen);
        }
        for workspace in snapshot.workspaces()? {
            let seen = Seen::read(&snapshot.in_workspace(&workspace.name)?)?;
            all.workspaces.insert(workspace.name, seen);
        }
        Ok(all)
    }
}
