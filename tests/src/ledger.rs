//! The reference model for several stores: all that any of them has saved or purged.
//!
//! Content is made of *marks*, random lines that occur nowhere else. So a search of a store's files
//! for a mark tells whether the bytes of one line, blob or stored edition are there.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use xudanu_engine::{
    Availability, BlobHash, Edition, Element, ElementKind, Error, Result, RevisionId, Snapshot,
    Transaction, WorkId,
};

use crate::model::read_blob;

/// A revision, as every store names it.
pub type Key = (WorkId, RevisionId);

/// A part of a revision's content.
#[derive(Clone, Debug)]
enum Part {
    Line(String),
    Blob(String),
    /// A stored edition.
    Nested(Vec<Part>),
}

/// The marks of `parts` in a row, with those of their blobs and nested editions.
fn spell(parts: &[Part]) -> String {
    let spell_part = |part: &Part| match part {
        Part::Line(mark) | Part::Blob(mark) => mark.clone(),
        Part::Nested(inner) => spell(inner),
    };
    parts.iter().map(spell_part).collect()
}

/// What [`spell`] gives, read from a store.
fn read_whole(snapshot: &Snapshot, edition: &Edition) -> Result<String> {
    if !edition.has_kind(ElementKind::Blob) && !edition.has_kind(ElementKind::Edition) {
        return edition.text();
    }
    let mut whole = String::new();
    for entry in edition.range(edition.bounds()) {
        whole += &match entry?.1 {
            Element::Blob { hash, .. } => {
                String::from_utf8_lossy(&read_blob(snapshot, hash)?).into_owned()
            }
            Element::Edition(hash) => read_whole(snapshot, &snapshot.stored_edition(hash)?)?,
            other => other.text().into(),
        };
    }
    Ok(whole)
}

/// Stores the blobs and editions of `parts`, and returns the edition that names them.
fn build(tx: &mut Transaction<'_>, parts: &[Part]) -> Result<Edition> {
    let mut elements = Vec::new();
    for part in parts {
        elements.push(match part {
            Part::Line(mark) => Element::Text(mark.clone()),
            Part::Blob(mark) => tx.put_blob(mark.as_bytes())?.element("a/b"),
            Part::Nested(inner) => {
                let inner = build(tx, inner)?;
                Element::Edition(tx.put_edition(&inner)?)
            }
        });
    }
    Edition::from_elements(elements)
}

/// The marks of the blobs in `parts`, nested or not.
fn blobs_in(parts: &[Part]) -> Vec<&String> {
    let mut blobs = Vec::new();
    for part in parts {
        match part {
            Part::Line(_) => {}
            Part::Blob(mark) => blobs.push(mark),
            Part::Nested(inner) => blobs.extend(blobs_in(inner)),
        }
    }
    blobs
}

/// A blob or stored edition that is stored, and whose revision is yet to be saved.
pub struct Ahead {
    part: Part,
    edition: Edition,
}

impl Ahead {
    /// The marks in it.
    pub fn marks(&self) -> Vec<String> {
        spell(std::slice::from_ref(&self.part)).split_inclusive('\n').map(String::from).collect()
    }
}

fn hash_of(mark: &str) -> BlobHash {
    BlobHash(blake3::hash(mark.as_bytes()).into())
}

fn is_text(parts: &[Part]) -> bool {
    parts.iter().all(|part| matches!(part, Part::Line(_)))
}

/// What one store has of the revisions of its works.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    /// Those that read.
    pub readable: BTreeSet<Key>,
    /// Those that it knows to be purged.
    pub purged: BTreeSet<Key>,
}

/// What a group of stores has done.
#[derive(Default)]
pub struct Ledger {
    saved: BTreeMap<Key, Vec<Part>>,
    purged: BTreeSet<Key>,
    purged_works: BTreeSet<WorkId>,
    marks: Vec<String>,
    /// Content that is saved again and again, purged or not.
    stock: Vec<Part>,
    /// The blobs that no revision ever holds, and whether the last to be done was to store each.
    loose: BTreeMap<String, bool>,
    /// The blobs that were stored again after all that held them was purged, and whether they must
    /// stay. They need not once a store that has not heard of the purge changes such a holder's work.
    stored_again: BTreeMap<String, bool>,
}

impl Ledger {
    /// A ledger in which nothing is saved.
    pub fn new(rng: &mut Rng) -> Self {
        let mut ledger = Self::default();
        let blobs = [0; 3].map(|_| Part::Blob(ledger.new_mark(rng)));
        let lines = [0; 3].map(|_| Part::Line(ledger.new_mark(rng)));
        let inner = Part::Nested(vec![lines[0].clone(), blobs[0].clone()]);
        let outer = Part::Nested(vec![inner.clone(), lines[1].clone()]);
        ledger.stock = [&blobs[..], &[inner, outer, lines[2].clone()]].concat();
        ledger.loose = [0; 2].map(|_| (ledger.new_mark(rng), false)).into();
        ledger
    }

    /// Some are long enough to be shared with an earlier copy, and some are not.
    fn new_mark(&mut self, rng: &mut Rng) -> String {
        let len = [20, 400][rng.usize(..2)];
        let mark = String::from_iter((0..len).map(|_| rng.alphanumeric())) + "\n";
        self.marks.push(mark.clone());
        mark
    }

    fn any_part(&mut self, rng: &mut Rng) -> Part {
        match rng.u8(..6) {
            0 => Part::Blob(self.new_mark(rng)),
            1 => Part::Nested(vec![Part::Blob(self.new_mark(rng))]),
            _ => self.stock[rng.usize(..self.stock.len())].clone(),
        }
    }

    fn note(&mut self, tx: &mut Transaction<'_>, at: (&str, u32), parts: Vec<Part>) -> Result<()> {
        let revision = tx.snapshot().revision(at)?;
        self.saved.insert((revision.work_id, revision.id), parts);
        Ok(())
    }

    /// Stores a blob or an edition, ahead of [`Self::save_ahead`].
    pub fn store_ahead(&mut self, tx: &mut Transaction<'_>, rng: &mut Rng) -> Result<Ahead> {
        loop {
            let part = self.any_part(rng);
            if !matches!(part, Part::Line(_)) {
                let edition = build(tx, std::slice::from_ref(&part))?;
                return Ok(Ahead { part, edition });
            }
        }
    }

    /// Saves the revision that holds what was stored ahead, and may purge its work at once.
    pub fn save_ahead(
        &mut self,
        tx: &mut Transaction<'_>,
        ahead: Ahead,
        rng: &mut Rng,
    ) -> Result<()> {
        let first = tx.snapshot().works("", None).next().transpose()?;
        let name = first.map_or(format!("w{}", rng.u32(..)), |work| work.name);
        let number = tx.revise(&name).edition(&ahead.edition)?;
        self.note(tx, (&name, number), vec![ahead.part])?;
        if rng.u8(..3) > 0 {
            return Ok(());
        }
        let work = tx.snapshot().revision((&name, number))?.work_id;
        self.note_change_of(work);
        self.purged_works.insert(work);
        tx.purge_work(&name)
    }

    /// Stores some blobs that the store lacks and that only purged revisions hold, to stay loose.
    pub fn store_purged_blobs_again(
        &mut self,
        tx: &mut Transaction<'_>,
        rng: &mut Rng,
    ) -> Result<()> {
        let (purged, live): (Vec<_>, Vec<_>) =
            self.saved.iter().partition(|(key, _)| self.is_purged(key));
        let mut blobs = BTreeSet::from_iter(purged.iter().flat_map(|(_, parts)| blobs_in(parts)));
        let in_use = live.iter().flat_map(|(_, parts)| blobs_in(parts));
        for mark in in_use.chain(blobs_in(&self.stock)).chain(self.stored_again.keys()) {
            blobs.remove(mark);
        }
        for mark in Vec::from_iter(blobs.into_iter().cloned()) {
            // The others are left, so that there are some to erase.
            if rng.bool() && tx.snapshot().blob(hash_of(&mark)).is_err() {
                tx.put_blob(mark.as_bytes())?;
                self.stored_again.insert(mark, true);
            }
        }
        Ok(())
    }

    /// A change of a work may use or purge its blobs anew, later than they were stored again.
    fn note_change_of(&mut self, work: WorkId) {
        for (_, parts) in self.saved.iter().filter(|(key, _)| key.0 == work) {
            for mark in blobs_in(parts) {
                self.stored_again.entry(mark.clone()).and_modify(|must_stay| *must_stay = false);
            }
        }
    }

    /// Stores a loose blob that the store lacks, or purges one that it has.
    fn toggle_loose_blob(&mut self, tx: &mut Transaction<'_>, rng: &mut Rng) -> Result<()> {
        let (mark, is_stored) = rng.choice(&mut self.loose).expect("there are loose blobs");
        *is_stored = tx.snapshot().blob(hash_of(mark)).is_err();
        if *is_stored {
            tx.put_blob(mark.as_bytes()).map(drop)
        } else {
            tx.purge_blob(hash_of(mark))
        }
    }

    /// Makes one random change, and notes it.
    pub fn change(&mut self, tx: &mut Transaction<'_>, rng: &mut Rng) -> Result<()> {
        let before = tx.snapshot();
        let fresh = format!("w{}", rng.u32(..));
        let works = before.works("", None).collect::<Result<Vec<_>>>()?;
        let Some(work) = rng.choice(&works).filter(|_| rng.usize(..=2 * works.len()) > 0) else {
            if rng.bool() {
                let parts = vec![Part::Line(self.new_mark(rng))];
                let number = tx.put(&fresh, &spell(&parts))?;
                return self.note(tx, (&fresh, number), parts);
            }
            let parts = vec![self.any_part(rng)];
            let edition = build(tx, &parts)?;
            let number = tx.revise(&fresh).edition(&edition)?;
            return self.note(tx, (&fresh, number), parts);
        };
        let name = work.name.as_str();
        self.note_change_of(work.id);
        let recent = work.revisions.saturating_sub(3)..work.revisions;
        let parent = before.revision((name, rng.u32(recent)))?;
        let key = (work.id, parent.id);
        let mut parts = self.saved[&key].clone();
        let start = rng.usize(..=parts.len());
        let end = rng.usize(start..=parts.len());
        let number = match rng.u8(..20) {
            0..3 => {
                self.purged_works.insert(work.id);
                return tx.purge_work(name);
            }
            3..7 => {
                self.purged.insert(key);
                return tx.purge_revision(name, parent.number);
            }
            7 => return self.toggle_loose_blob(tx, rng),
            _ if parent.availability != Availability::Readable => return Ok(()),
            8..10 => {
                let number = tx.revise(&fresh).fork(&parent)?;
                return self.note(tx, (&fresh, number), parts);
            }
            10 => tx.revise(name).rollback(parent.number)?,
            kind @ 11..17 if is_text(&parts) => {
                let line = self.new_mark(rng);
                let at = spell(&parts[..start]).len() as u64;
                let delete = spell(&parts[start..end]).len() as u64;
                parts.splice(start..end, [Part::Line(line.clone())]);
                let revise = tx.revise(name).parents(&[parent.number]);
                if kind < 14 {
                    revise.splice(at, delete, &line)?
                } else {
                    revise.put(&spell(&parts))?
                }
            }
            _ => {
                parts.splice(start..end, [self.any_part(rng)]);
                let edition = build(tx, &parts)?;
                tx.revise(name).parents(&[parent.number]).edition(&edition)?
            }
        };
        self.note(tx, (name, number), parts)
    }

    fn is_purged(&self, key: &Key) -> bool {
        self.purged.contains(key) || self.purged_works.contains(&key.0)
    }

    /// Asserts that each revision of a store reads whole, as it was saved, or was purged.
    #[track_caller]
    pub fn check(&self, snapshot: &Snapshot) -> Holdings {
        let mut holdings = Holdings::default();
        for work in snapshot.works("", None) {
            for revision in snapshot.revisions(&work.unwrap().name).unwrap() {
                let revision = revision.unwrap();
                let key = (revision.work_id, revision.id);
                match snapshot.edition(&revision).and_then(|edition| read_whole(snapshot, &edition))
                {
                    Ok(whole) => {
                        assert_eq!(whole, spell(&self.saved[&key]));
                        holdings.readable.insert(key);
                    }
                    Err(Error::Purged { .. }) if self.is_purged(&key) => {
                        holdings.purged.insert(key);
                    }
                    Err(error) => panic!("{}@{}: {error}", revision.work, revision.number),
                }
            }
        }
        holdings
    }

    /// Asserts that a copy has taken all the revisions and purges of its source.
    #[track_caller]
    pub fn check_copy(&self, source: &Holdings, copy: &Snapshot) {
        let copy = self.check(copy);
        for key in source.readable.difference(&copy.readable) {
            assert!(self.is_purged(key), "the copy lacks {key:?}");
        }
        assert!(source.purged.is_disjoint(&copy.readable), "a purge did not reach the copy");
    }

    /// Asserts that a store which has heard from all others has just what nobody purged.
    #[track_caller]
    pub fn check_complete(&self, snapshot: &Snapshot) {
        let kept = self.saved.keys().copied().filter(|key| !self.is_purged(key));
        assert_eq!(self.check(snapshot).readable, kept.collect());
        for (mark, &is_stored) in &self.loose {
            assert_eq!(snapshot.blob(hash_of(mark)).is_ok(), is_stored, "the loose blob {mark}");
        }
        for (mark, _) in self.stored_again.iter().filter(|(_, must_stay)| **must_stay) {
            assert!(snapshot.blob(hash_of(mark)).is_ok(), "an earlier purge took {mark}");
        }
    }

    /// The marks of the blobs that are stored again and again, and that a store still has. One that was
    /// stored for a purged revision which this store never had looks "stored later" to it, and so stays
    /// until the purge of the blob itself arrives.
    pub fn awaiting_their_purge(&self, snapshot: &Snapshot) -> Vec<String> {
        let stock = blobs_in(&self.stock).into_iter();
        stock.filter(|mark| snapshot.blob(hash_of(mark)).is_ok()).cloned().collect()
    }

    /// Asserts that `bytes` have no mark but those of what reads in a store, and of `excused`.
    /// Returns how many marks they had to be without.
    #[track_caller]
    pub fn check_erased(&self, snapshot: &Snapshot, bytes: &[u8], excused: &[String]) -> usize {
        let readable = self.check(snapshot).readable;
        let live = String::from_iter(readable.iter().map(|key| spell(&self.saved[key])));
        let is_loose = |mark: &str| {
            (self.loose.contains_key(mark) || self.stored_again.contains_key(mark))
                && snapshot.blob(hash_of(mark)).is_ok()
        };
        let mut dead = Vec::from_iter(&self.marks);
        dead.retain(|mark| !live.contains(*mark) && !is_loose(mark) && !excused.contains(mark));
        for mark in &dead {
            let found = memchr::memmem::find(bytes, mark.trim_end().as_bytes());
            assert!(found.is_none(), "the files still have {mark}");
        }
        dead.len()
    }
}
