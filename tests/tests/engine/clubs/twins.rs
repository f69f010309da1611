//! Two stores get the same public history, and one of them hidden history too. An outsider must
//! not be able to tell them apart.

use fastrand::Rng;
use xudanu_engine::{LinkEnd, Policy, Result, Revise, Revision, Store, Transaction, WorkId};
use xudanu_tests::words;

use super::{
    OUTSIDER,
    answers::{Questions, answers},
};
use crate::support::{commit, scratch};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

struct Twins {
    /// Has everything.
    whole: Store,
    /// Has only what the outsider may read.
    bare: Store,
    rng: Rng,
    /// Counts the steps, and so names each revision in both stores.
    time: i64,
    questions: Questions,
    /// The times of the revisions that hidden ones lie between. Blame compares their texts, so it
    /// cannot pass one that is purged. `SPEC.md` lists that among what an outsider can learn.
    beside_hidden: Vec<i64>,
}

/// The revisions of a work, as the owner sees them.
fn revisions(store: &Store, id: WorkId) -> Vec<Revision> {
    let snapshot = store.snapshot();
    let Some(work) = snapshot.work_by_id(id).unwrap() else { return Vec::new() };
    snapshot.revisions(&work.name).unwrap().map(Result::unwrap).collect()
}

fn same_in(store: &Store, revision: &Revision) -> Option<Revision> {
    revisions(store, revision.work_id).into_iter().find(|own| own.time_ms == revision.time_ms)
}

fn readable(revision: &Revision) -> bool {
    revision.availability == xudanu_engine::Availability::Readable
}

impl Twins {
    fn passage(&mut self) -> String {
        if !self.questions.passages.is_empty() && self.rng.u8(..3) == 0 {
            return self.rng.choice(&self.questions.passages).unwrap().clone();
        }
        let passage = format!("#{} {}", self.time, words::text(&mut self.rng, 90));
        self.questions.passages.push(passage.clone());
        passage
    }

    /// The text of `revision` with a line more or a line less.
    fn edited(&mut self, revision: &Revision) -> String {
        let text = self.whole.snapshot().text(revision).unwrap();
        let mut lines = Vec::from_iter(text.lines().map(|line| format!("{line}\n")));
        if !lines.is_empty() && self.rng.u8(..3) == 0 {
            lines.remove(self.rng.usize(..lines.len()));
        } else {
            lines.insert(self.rng.usize(..=lines.len()), self.passage() + "\n");
        }
        lines.concat()
    }

    /// A readable revision of the whole store, which the outsider may read or else may not.
    fn pick(&mut self, is_public: bool) -> Option<Revision> {
        let id = *self.rng.choice(&self.questions.ids)?;
        self.pick_in(id, is_public)
    }

    fn pick_in(&mut self, id: WorkId, is_public: bool) -> Option<Revision> {
        let mut all = revisions(&self.whole, id);
        all.retain(|own| readable(own) && same_in(&self.bare, own).is_some() == is_public);
        // Mostly the latest, so that histories grow long as well as wide.
        if self.rng.bool() { all.pop() } else { self.rng.choice(all) }
    }

    fn new_id(&mut self) -> WorkId {
        let id = WorkId(self.rng.u128(..).to_le_bytes());
        self.questions.ids.push(id);
        id
    }

    /// A name that no work has, not even a deleted or hidden one.
    fn new_name(&mut self) -> String {
        self.questions.names.push(format!("new{}", self.time));
        format!("new{}", self.time)
    }

    /// Does the same in both stores. `change` gets `revisions` as each store numbers them.
    fn both<T>(
        &self,
        revisions: &[&Revision],
        change: impl Fn(&mut Transaction<'_>, &[Revision]) -> Result<T>,
    ) {
        for store in [&self.whole, &self.bare] {
            let own = Vec::from_iter(revisions.iter().map(|own| same_in(store, own).unwrap()));
            commit(store, |tx| change(tx, &own));
        }
    }

    /// Has the whole store save on hidden content in public, and the bare one save the same text.
    fn publish(&mut self, save: impl FnOnce(&mut Transaction<'_>) -> Result<u32>, of: &Revision) {
        let number = commit(&self.whole, save);
        let outsider = self.whole.snapshot().for_clubs(OUTSIDER);
        let name = outsider.work_by_id(of.work_id).unwrap().unwrap().name;
        let in_bare = |&parent: &u32| {
            same_in(&self.bare, &outsider.revision((&name, parent)).unwrap()).unwrap().number
        };
        let parents = outsider.revision((&name, number)).unwrap().parents;
        let time_of = |&parent: &u32| outsider.revision((&name, parent)).unwrap().time_ms;
        self.beside_hidden.extend(parents.iter().map(time_of).chain([self.time]));
        let parents = Vec::from_iter(parents.iter().map(in_bare));
        let text = outsider.text((&name, number)).unwrap();
        let name = same_in(&self.bare, of).unwrap().work;
        commit(&self.bare, |tx| tx.revise(&name).time_ms(self.time).parents(&parents).put(&text));
    }

    fn public_step(&mut self) -> Option<()> {
        let time = self.time;
        if self.rng.u8(..8) == 0 || time < 3 {
            let id = self.new_id();
            let name = self.new_name();
            let text = self.passage();
            self.both(&[], |tx, _| tx.revise(&name).work_id(id).time_ms(time).put(&text));
            return Some(());
        }
        let one = self.pick(true)?;
        let in_bare = same_in(&self.bare, &one)?;
        let work = self.bare.snapshot().work_by_id(one.work_id).unwrap()?;
        match self.rng.u8(..16) {
            0..3 => {
                let text = self.edited(&one);
                // The outsider's club among others.
                let clubs: &[u64] = if self.rng.u8(..4) == 0 { &[1, 7] } else { &[] };
                self.both(&[&one], |tx, own| child(tx, &own[0], time).read_clubs(clubs).put(&text));
            }
            3 => {
                let at = self.rng.u64(..=one.text_chars);
                self.both(&[&one], |tx, own| child(tx, &own[0], time).splice(at, 0, "typed "));
            }
            4 => {
                let name = self.new_name();
                let id = self.new_id();
                self.both(&[&one], |tx, own| {
                    tx.revise(&name).work_id(id).time_ms(time).fork(&own[0])
                });
            }
            5 | 6 => {
                let other = self.pick(true)?;
                let span = self.rng.u64(..one.text_chars.checked_sub(20).filter(|&len| len > 0)?);
                self.both(&[&one, &other], |tx, own| {
                    let from = LinkEnd::span("from", &own[0], span..span + 20);
                    let to = LinkEnd::span("to", &own[1], 0..1);
                    tx.link(
                        &format!("link{time}"),
                        &[from, to][..1 + usize::from(other.text_chars > 0)],
                    )
                });
            }
            7 if !work.deleted => self.both(&[&one], |tx, own| tx.delete(&own[0].work)),
            8 => {
                let name = self.rng.choice(NAMES)?;
                let is_free = |store: &Store| {
                    store.snapshot().work(name).unwrap().is_none_or(|own| own.deleted)
                };
                (is_free(&self.whole) && is_free(&self.bare)).then_some(())?;
                self.both(&[&one], |tx, own| tx.rename(&own[0].work, name));
            }
            9 => {
                let branch = format!("branch{time}");
                self.both(&[&one], |tx, own| {
                    tx.create_branch(&own[0].work, &branch, own[0].number)
                });
                self.questions.branches.push(branch);
            }
            10 => {
                let branch =
                    self.rng.choice(self.bare.snapshot().branches(&in_bare.work).unwrap())?;
                let text = self.edited(&one);
                if self.rng.u8(..3) == 0 {
                    self.both(&[&one], |tx, own| tx.delete_branch(&own[0].work, &branch.name));
                } else {
                    self.both(&[&one], |tx, own| {
                        child(tx, &own[0], time).on_branch(&branch.name).put(&text)
                    });
                }
            }
            11 if self.beside_hidden.contains(&one.time_ms) => {}
            11 => self.both(&[&one], |tx, own| tx.purge_revision(&own[0].work, own[0].number)),
            12 => {
                let other =
                    self.pick_in(one.work_id, true).filter(|own| own.number != one.number)?;
                // A merge goes by the true ancestry, so over a hidden one its text may differ.
                let all = revisions(&self.whole, one.work_id);
                (all.len() == revisions(&self.bare, one.work_id).len()).then_some(())?;
                self.both(&[&one, &other], |tx, own| {
                    let revise = tx.revise(&own[0].work).time_ms(time).read_clubs(&[]);
                    revise.merge(own[0].number, own[1].number, Policy::Target)
                });
            }
            _ => {
                let hidden = self.pick_in(one.work_id, false)?;
                let text = self.edited(&hidden);
                match self.rng.u8(..3) {
                    0 => self.publish(|tx| child(tx, &hidden, time).put(&text), &one),
                    1 => self.publish(
                        |tx| child(tx, &hidden, time).read_clubs(&[]).splice(0, 0, "x"),
                        &one,
                    ),
                    _ => self.publish(
                        |tx| {
                            let revise = child(tx, &hidden, time).read_clubs(&[]);
                            revise.transclude(0, &hidden, 0..hidden.text_chars / 2)
                        },
                        &one,
                    ),
                }
            }
        }
        Some(())
    }

    fn hidden_step(&mut self) -> Option<()> {
        let time = self.time;
        let choice = self.rng.u8(..16);
        if choice < 2 {
            let id = self.new_id();
            let name = self.new_name();
            let text = self.passage();
            // Hidden by its work's clubs, or by those of its only revision.
            commit(&self.whole, |tx| {
                let revise = tx.revise(&name).work_id(id).time_ms(time);
                match choice {
                    0 => revise.read_clubs(&[7]).put(&text).map(drop),
                    _ => revise.put(&text).and_then(|_| tx.set_read_clubs(&name, &[7])),
                }
            });
            return Some(());
        }
        if choice < 6 {
            let parent = self.pick(true)?;
            let text = self.edited(&parent);
            commit(&self.whole, |tx| child(tx, &parent, time).read_clubs(&[7]).put(&text));
            return Some(());
        }
        let hidden = self.pick(false)?;
        let public = self.pick(true)?;
        let sibling = self.pick_in(hidden.work_id, true);
        let is_wholly_hidden = revisions(&self.bare, hidden.work_id).is_empty();
        let id = self.new_id();
        let name = self.new_name();
        let text = self.edited(&hidden);
        let taken = self.rng.choice(NAMES)?;
        let branch = format!("hidden{time}");
        let mut tx = self.whole.transaction().unwrap();
        // None of these names its clubs. One that is refused changes nothing, which is fine too.
        let outcome = match choice {
            6 => child(&mut tx, &hidden, time).splice(0, 0, "secret ").map(drop),
            7 => {
                let revise = tx.revise(&hidden.work).time_ms(time);
                revise.merge(sibling?.number, hidden.number, Policy::Source).map(drop)
            }
            8 => child(&mut tx, &sibling?, time).rollback(hidden.number).map(drop),
            9 => tx.revise(&name).work_id(id).time_ms(time).fork(&hidden).map(drop),
            10 => {
                child(&mut tx, &public, time).transclude(0, &hidden, 0..hidden.text_chars).map(drop)
            }
            11 => {
                let ends =
                    [LinkEnd::span("from", &public, 0..1), LinkEnd::span("to", &hidden, 0..1)];
                tx.link("hidden", &ends).map(drop)
            }
            12 => {
                self.questions.branches.push(branch.clone());
                let start = sibling.as_ref().unwrap_or(&hidden);
                tx.create_branch(&hidden.work, &branch, start.number).unwrap();
                let revise = child(&mut tx, start, time).on_branch(&branch);
                revise.read_clubs(&[7]).put(&text).unwrap();
                if self.rng.bool() { tx.delete_branch(&hidden.work, &branch) } else { Ok(()) }
            }
            13 if is_wholly_hidden => tx.rename(&hidden.work, taken),
            14 if is_wholly_hidden && self.rng.bool() => tx.purge_work(&hidden.work),
            14 => tx.purge_revision(&hidden.work, hidden.number),
            _ => tx.put_record("users", &name, &text),
        };
        outcome.ok()?;
        tx.commit().map(drop).ok()
    }
}

fn child<'t>(tx: &'t mut Transaction<'_>, parent: &'t Revision, time: i64) -> Revise<'t> {
    tx.revise(&parent.work).parents(&[parent.number]).time_ms(time)
}

fn compare(seed: u64) {
    let names = NAMES.map(String::from).into();
    let questions = Questions {
        names,
        ids: Vec::new(),
        branches: Vec::new(),
        passages: Vec::new(),
        last_time: 90,
    };
    let mut twins = Twins {
        whole: scratch(),
        bare: scratch(),
        rng: Rng::with_seed(seed),
        time: 0,
        questions,
        beside_hidden: Vec::new(),
    };
    let root = |store: &Store| store.snapshot().for_clubs(OUTSIDER).heads_tree("").unwrap().root();
    for time in 0..twins.questions.last_time {
        twins.time = time;
        if twins.rng.u8(..5) < 3 {
            twins.public_step();
        } else {
            let before = root(&twins.whole);
            twins.hidden_step();
            assert_eq!(root(&twins.whole), before, "seed {seed}, step {time}");
        }
    }
    let Twins { whole, bare, mut questions, .. } = twins;
    assert!(whole.snapshot().lsn() > bare.snapshot().lsn());
    for work in whole.snapshot().works_with_deleted("", None).map(Result::unwrap) {
        let name = work.name.split('~').next().unwrap();
        questions.names.push(format!("{name}~{}", work.id));
    }
    let with_hidden = answers(whole, &questions);
    let without = answers(bare, &questions);
    for (index, (one, other)) in with_hidden.iter().zip(&without).enumerate() {
        assert_eq!(one, other, "seed {seed}, answer {index}");
    }
    assert_eq!(with_hidden.len(), without.len(), "seed {seed}");
}

#[test]
fn an_outsider_cannot_tell_a_store_from_its_twin_without_hidden_history() {
    let seeds = std::env::var("XUDANU_SEEDS").map_or(40, |seeds| seeds.parse().unwrap());
    (0..seeds).for_each(compare);
}
