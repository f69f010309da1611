//! The reference model: what a store should hold, in plain collections.

use std::{collections::BTreeMap, io::Read};

use fastrand::Rng;
use xudanu_engine::{
    Availability, BlobHash, Edition, Element, ElementKind, Error, LinkEnd, Policy, Result,
    Retention, Search, Snapshot, Transaction,
};

use crate::words::{self, Haystack};

/// A revision's content.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// A text.
    Text(String),
    /// A text element of several code points at position -7, and a blob at 1000, which is empty
    /// if a repair gave it up.
    Mixed(String, Vec<u8>),
    /// It was purged.
    Purged,
    /// A repair gave it up.
    Lost,
}

/// A revision.
#[derive(Clone, Debug, PartialEq)]
pub struct Revision {
    /// Its parents.
    pub parents: Vec<u32>,
    /// Its message.
    pub message: String,
    /// Its content.
    pub content: Content,
}

/// A work.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Work {
    /// Its revisions.
    pub revisions: Vec<Revision>,
    /// Whether it is deleted.
    pub deleted: bool,
    /// Its branches, with their heads.
    pub branches: BTreeMap<String, u32>,
    /// The number of links with an end in it.
    pub links: usize,
}

/// A store.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    /// By name.
    pub works: BTreeMap<String, Work>,
    /// The server records of the namespace `model`.
    pub records: BTreeMap<Vec<u8>, String>,
}

impl Content {
    /// Its text, if it can be read.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Mixed(text, _) => Some(text),
            Self::Purged | Self::Lost => None,
        }
    }

    /// Reads a revision that can be read.
    pub fn read(snapshot: &Snapshot, name: &str, rev: u32) -> Result<Self> {
        let text = snapshot.text((name, rev))?.to_string();
        let edition = snapshot.edition((name, rev))?;
        Ok(match edition.has_kind(ElementKind::Blob).then(|| edition.get(1000)).transpose()? {
            Some(Some(Element::Blob { hash, .. })) => match read_blob(snapshot, hash) {
                Err(Error::NoSuchBlob { .. }) => Self::Mixed(text, Vec::new()),
                bytes => Self::Mixed(text, bytes?),
            },
            _ => Self::Text(text),
        })
    }
}

/// All of a blob's bytes.
pub fn read_blob(snapshot: &Snapshot, hash: BlobHash) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = snapshot.blob(hash)?.read_to_end(&mut bytes);
    read.map(|_| bytes)
        .map_err(|error| error.downcast::<Error>().expect("a blob's error is the engine's"))
}

impl Work {
    fn descends(&self, from: u32, target: u32) -> bool {
        let mut seen = vec![false; self.revisions.len()];
        seen[from as usize] = true;
        for rev in (0..=from as usize).rev() {
            for &parent in &self.revisions[rev].parents {
                seen[parent as usize] |= seen[rev];
            }
        }
        seen[target as usize]
    }

    /// The open heads, the current one first.
    pub fn heads(&self) -> Vec<u32> {
        let has_child = |rev: &u32| self.revisions.iter().any(|child| child.parents.contains(rev));
        let tips =
            Vec::from_iter((0..self.revisions.len() as u32).rev().filter(|rev| !has_child(rev)));
        let mut heads = Vec::new();
        for &tip in &tips {
            let mut line = std::iter::successors(Some(tip), |&rev| {
                self.revisions[rev as usize].parents.first().copied()
            });
            heads.extend(
                line.find(|&rev| self.revisions[rev as usize].content != Content::Purged)
                    .filter(|rev| !heads.contains(rev)),
            );
        }
        let is_behind =
            |head: u32| heads.iter().any(|&other| other != head && self.descends(other, head));
        heads.iter().copied().filter(|head| tips.contains(head) || !is_behind(*head)).collect()
    }

    /// A revision that is a text.
    fn pick_text(&self, rng: &mut Rng) -> Option<(u32, String)> {
        let rev = if rng.u8(..4) == 0 {
            rng.u32(..self.revisions.len() as u32)
        } else {
            *self.heads().first()?
        };
        match &self.revisions[rev as usize].content {
            Content::Text(text) => Some((rev, text.clone())),
            _ => None,
        }
    }
}

impl Model {
    /// Reads everything from a snapshot.
    pub fn read(snapshot: &Snapshot) -> Result<Self> {
        let mut model = Self {
            records: snapshot.records("model", "", None)?.collect::<Result<_>>()?,
            ..Self::default()
        };
        for listed in snapshot.works_with_deleted("", None) {
            let listed = listed?;
            let mut work = Work::default();
            for revision in snapshot.revisions(&listed.name)? {
                let xudanu_engine::Revision { number, parents, message, availability, .. } =
                    revision?;
                let content = match availability {
                    Availability::Readable => Content::read(snapshot, &listed.name, number)?,
                    Availability::Lost => Content::Lost,
                    _ => Content::Purged,
                };
                work.revisions.push(Revision { parents, message, content });
            }
            for branch in snapshot.branches(&listed.name)? {
                work.branches
                    .insert(branch.name, branch.heads.first().copied().unwrap_or(u32::MAX));
            }
            work.deleted = listed.deleted;
            work.links = snapshot.links(&listed.name)?.len();
            if work.revisions.iter().all(|revision| revision.content != Content::Lost) {
                assert_eq!(listed.heads, work.heads(), "the heads of {}", listed.name);
            }
            model.works.insert(listed.name, work);
        }
        Ok(model)
    }

    fn add(&mut self, name: &str, number: u32, parents: Vec<u32>, message: &str, content: Content) {
        let work = self.works.entry(name.into()).or_default();
        assert_eq!(number as usize, work.revisions.len());
        work.revisions.push(Revision { parents, message: message.into(), content });
        work.deleted = false;
    }

    fn purge(&mut self, name: &str, rev: u32) {
        let work = self.works.get_mut(name).expect("the work exists");
        let parents = work.revisions[rev as usize].parents.clone();
        work.revisions[rev as usize] =
            Revision { parents, message: String::new(), content: Content::Purged };
    }

    /// Makes one random change, to the transaction and to the model alike. `size` scales texts.
    pub fn change(&mut self, tx: &mut Transaction<'_>, rng: &mut Rng, size: usize) -> Result<()> {
        let random_name =
            |rng: &mut Rng| format!("{}/{}", ["a", "b@2", "ü"][rng.usize(..3)], rng.u8(..3));
        let name = random_name(rng);
        let other = random_name(rng);
        let work = self.works.get(&name).cloned();
        let head = Vec::from_iter(work.as_ref().and_then(|work| work.heads().first().copied()));
        let spliceable = work.as_ref().and_then(|work| work.pick_text(rng));
        let foreign = self.works.get(&other).and_then(|work| work.pick_text(rng));
        let message = if rng.bool() { format!("message {}", rng.u32(..)) } else { String::new() };
        let fresh = |rng: &mut Rng, most: usize| {
            let len = rng.usize(..=most);
            words::text(rng, len)
        };
        let revise = tx.revise(&name).message(&message);
        match (rng.u8(..100), spliceable, foreign, work) {
            (0..25, Some((parent, text)), ..) => {
                let range = words::range(rng, &text, 30);
                let insert = fresh(rng, 12);
                let rev = revise.parents(&[parent]).splice(
                    range.start,
                    range.end - range.start,
                    &insert,
                )?;
                self.add(
                    &name,
                    rev,
                    vec![parent],
                    &message,
                    Content::Text(words::splice(&text, range, &insert)),
                );
            }
            (25..45, Some((parent, mut text)), foreign, _) => {
                for _ in 0..rng.u8(..4) {
                    let borrowed = foreign
                        .as_ref()
                        .filter(|_| rng.bool())
                        .map(|(_, text)| words::slice(text, words::range(rng, text, size as u64)));
                    text = words::splice(
                        &text,
                        words::range(rng, &text, 100),
                        &borrowed.unwrap_or_else(|| fresh(rng, size / 4)),
                    );
                }
                self.add(
                    &name,
                    revise.parents(&[parent]).put(&text)?,
                    vec![parent],
                    &message,
                    Content::Text(text),
                );
            }
            (45..50, Some((parent, text)), Some((rev, source)), _) => {
                let at = words::range(rng, &text, 0);
                let range = words::range(rng, &source, size as u64);
                let number =
                    revise.parents(&[parent]).transclude(at.start, (&other, rev), range.clone())?;
                self.add(
                    &name,
                    number,
                    vec![parent],
                    &message,
                    Content::Text(words::splice(&text, at, &words::slice(&source, range))),
                );
            }
            (50..54, Some((rev, text)), ..) => {
                self.add(&name, revise.rollback(rev)?, head, &message, Content::Text(text))
            }
            (54..62, Some((rev, _)), _, Some(work)) => {
                if let Some((source, _)) = work.pick_text(rng).filter(|(source, _)| *source != rev)
                {
                    // What a merge gives is tested elsewhere; here it only has to last.
                    let number = revise.merge(rev, source, Policy::LastWriter)?.revision;
                    self.add(
                        &name,
                        number,
                        vec![rev, source],
                        &message,
                        Content::read(&tx.snapshot(), &name, number)?,
                    );
                }
            }
            (0..50, _, Some((rev, text)), None) => {
                self.add(&name, revise.fork((&other, rev))?, head, &message, Content::Text(text))
            }
            (62..67, ..) => {
                let text = words::text(rng, 80);
                let bytes = words::bytes(&mut Rng::with_seed(rng.u64(..4)), 4 * size);
                let blob = tx.put_blob(&bytes[..])?.element("application/octet-stream");
                let edition =
                    Edition::from_entries([(-7, Element::Text(text.clone())), (1000, blob)])?;
                self.add(
                    &name,
                    tx.revise(&name).message(&message).edition(&edition)?,
                    head,
                    &message,
                    Content::Mixed(text, bytes),
                );
            }
            (67..70, _, _, Some(work)) if !work.deleted => {
                tx.delete(&name)?;
                self.works.insert(name, Work { deleted: true, ..work });
            }
            (70..73, _, _, Some(work)) if !self.works.contains_key(&other) => {
                tx.rename(&name, &other)?;
                self.works.remove(&name);
                self.works.insert(other, work);
            }
            (73..76, Some((rev, _)), _, Some(mut work)) => {
                match work.branches.remove("side") {
                    Some(_) => tx.delete_branch(&name, "side")?,
                    None => {
                        tx.create_branch(&name, "side", rev)?;
                        work.branches.insert("side".into(), rev);
                    }
                }
                self.works.insert(name, work);
            }
            (76..78, Some((rev, text)), _, Some(work)) if !text.is_empty() => {
                tx.link("note", &[LinkEnd::span("on", (&name, rev), 0..1)])?;
                self.works.insert(name, Work { links: work.links + 1, ..work });
            }
            (78..82, Some((rev, _)), _, Some(work)) if work.branches.is_empty() => {
                tx.purge_revision(&name, rev)?;
                self.purge(&name, rev);
            }
            (82, _, _, Some(work)) if work.branches.is_empty() => {
                tx.thin(&name, Retention::new().last(3))?;
                let doomed = (0..(work.revisions.len() as u32).saturating_sub(3))
                    .filter(|rev| !work.heads().contains(rev));
                doomed.for_each(|rev| self.purge(&name, rev));
            }
            (83..85, _, _, Some(_)) => {
                tx.purge_work(&name)?;
                self.works.remove(&name);
            }
            (85..90, ..) => {
                let value = fresh(rng, 40);
                tx.put_record("model", &name, &value)?;
                self.records.insert(name.into(), value);
            }
            (90..92, ..) => assert_eq!(
                tx.remove_record("model", &name)?,
                self.records.remove(name.as_bytes()).is_some()
            ),
            (92..94, Some((parent, text)), ..) => {
                let beyond =
                    revise.parents(&[parent]).splice(text.chars().count() as u64, 1, "refused");
                match beyond {
                    Err(Error::OutOfRange { .. }) => {}
                    other => panic!("a splice beyond the end made revision {}", other?),
                }
            }
            (_, _, foreign, _) => {
                let text = foreign
                    .filter(|_| rng.u8(..4) == 0)
                    .map_or_else(|| fresh(rng, size), |(_, text)| text);
                self.add(&name, revise.put(&text)?, head, &message, Content::Text(text));
            }
        }
        Ok(())
    }

    /// Asserts that a random passage is found just where brute force finds it. Returns the hits.
    pub fn check_search(&self, snapshot: &Snapshot, rng: &mut Rng) -> Result<usize> {
        let texts = Vec::from_iter(
            self.works
                .values()
                .flat_map(|work| &work.revisions)
                .filter_map(|revision| revision.content.text()),
        );
        let Some(text) = rng.choice(texts) else { return Ok(0) };
        let most = [4, 70, 300][rng.usize(..3)];
        let passage = words::slice(text, words::range(rng, text, most));
        let history = rng.bool();
        let exact = rng.u8(..4) == 0;
        // The parents of a lost revision are a guess, so the heads cannot be worked out from them.
        let history = history
            || self
                .works
                .values()
                .flat_map(|work| &work.revisions)
                .any(|revision| revision.content == Content::Lost);
        if passage.is_empty() {
            return Ok(0);
        }
        let needle = Haystack::new(&passage, exact);
        let mut expected = Vec::new();
        for (name, work) in self.works.iter().filter(|(_, work)| history || !work.deleted) {
            let heads =
                Vec::from_iter(work.heads().into_iter().chain(work.branches.values().copied()));
            for (rev, revision) in
                (0..).zip(&work.revisions).filter(|(rev, _)| history || heads.contains(rev))
            {
                let starts =
                    Haystack::new(revision.content.text().unwrap_or(""), exact).find(&needle);
                expected.extend(starts.into_iter().map(|start| (name.clone(), rev, start)));
            }
        }
        let hits = snapshot.find(&passage, &Search::new().history(history).exact(exact))?;
        let found = hits
            .map(|hit| hit.map(|hit| (hit.work.to_string(), hit.revision, hit.chars.start)))
            .collect::<Result<Vec<_>>>()?;
        assert_eq!(found, expected, "{passage:?}, history {history}, exact {exact}");
        Ok(found.len())
    }
}
