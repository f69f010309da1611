//! The reference model of a whole store's history: its state after each commit, its tags, and its
//! workspaces. It predicts every merge and revert, and their clashes.

mod state;
mod three_way;

use std::{cell::Cell, collections::BTreeMap};

use fastrand::Rng;
use xudanu_engine::{Byline, Error, Landed, LinkEnd, Policy, Result, Snapshot, Store, Transaction};

pub use self::state::{Overview, Seen};
use self::{
    state::{PARAGRAPHS, Page, State},
    three_way::{Prediction, Rules},
};

/// Few, so that they collide often.
const NAMES: [&str; 6] = ["a", "b", "c", "d/e", "d/f", "g"];
const MARKS: [&str; 3] = ["one", "two", "three"];

thread_local!(static NOW: Cell<i64> = const { Cell::new(0) });

/// The clock for a store that a [`Site`] drives. It is a second later for each commit.
pub fn clock() -> i64 {
    NOW.get()
}

fn time_of(lsn: usize) -> i64 {
    1_700_000_000_000 + 1000 * lsn as i64
}

/// What a store must hold. It panics where the store differs.
#[derive(Clone, Debug)]
pub struct Site {
    /// By commit. The last is the present.
    states: Vec<State>,
    tags: BTreeMap<String, usize>,
    /// The commit that each starts from, and its state.
    workspaces: BTreeMap<String, (usize, State)>,
    /// The last number that was given to a word or a head.
    last_number: u32,
    /// How many clashes were predicted and met.
    pub clashes: usize,
}

impl Default for Site {
    fn default() -> Self {
        let (tags, workspaces, last_number, clashes) = Default::default();
        Self { states: vec![State::default()], tags, workspaces, last_number, clashes }
    }
}

impl Site {
    fn present(&self) -> State {
        self.states[self.states.len() - 1].clone()
    }

    fn next_number(&mut self) -> u32 {
        self.last_number += 1;
        self.last_number
    }

    /// Does one random thing to the store, in at most one durable commit.
    pub fn step(&mut self, store: &Store, rng: &mut Rng) -> Result<()> {
        NOW.set(time_of(self.states.len()));
        let mark = MARKS[rng.usize(..MARKS.len())];
        let is_workspace = self.workspaces.contains_key(mark);
        let mut present = self.present();
        match rng.u8(..100) {
            0..35 if is_workspace => {
                let mut tx = store.transaction_in(mark)?;
                let (start, mut state) = self.workspaces[mark].clone();
                (0..rng.u8(1..4)).try_for_each(|_| self.change(&mut state, &mut tx, rng))?;
                assert_eq!(Seen::read(&tx.commit()?)?, state.seen());
                self.workspaces.insert(mark.into(), (start, state));
            }
            35..45 if is_workspace => present = self.merge(store, mark, rng)?,
            45..58 if self.states.len() > 1 => present = self.revert(store, rng)?,
            kind => {
                let mut tx = store.transaction()?;
                (0..rng.u8(1..3)).try_for_each(|_| self.change(&mut present, &mut tx, rng))?;
                match kind {
                    0..20 => {
                        tx.create_workspace(mark)?;
                        self.workspaces.insert(mark.into(), (self.states.len(), present.clone()));
                    }
                    58..60 if self.workspaces.remove(mark).is_some() => tx.drop_workspace(mark)?,
                    60..66 if self.tags.remove(mark).is_some() => tx.delete_tag(mark)?,
                    60..70 if !self.tags.contains_key(mark) => {
                        tx.tag(mark)?;
                        self.tags.insert(mark.into(), self.states.len());
                    }
                    70..73 => self.purge(&mut present, &mut tx, rng)?,
                    _ => {}
                }
                tx.commit()?;
            }
        }
        // A transaction that changed nothing is no commit.
        self.states.resize(store.snapshot().lsn() as usize + 1, present);
        Ok(())
    }

    fn change(&mut self, state: &mut State, tx: &mut Transaction<'_>, rng: &mut Rng) -> Result<()> {
        let [name, new_name] = [(); 2].map(|()| NAMES[rng.usize(..NAMES.len())]);
        let Some((id, page)) = state.live_named(name).map(|id| (id, state.pages[&id].clone()))
        else {
            return self.put(state, tx, name, rng);
        };
        let link = state.links.iter().find(|(_, work)| **work == id).map(|(&link, _)| link);
        match (rng.u8(..12), link) {
            (0..2, _) => {
                tx.delete(name)?;
                state.pages.insert(id, Page { deleted: true, ..page });
            }
            (2..5, _) if state.live_named(new_name).is_none() => {
                tx.rename(name, new_name)?;
                state.pages.insert(id, Page { name: new_name.into(), ..page });
            }
            (5..7, Some(link)) => {
                tx.unlink(link)?;
                state.links.remove(&link);
            }
            (5..8, _) => {
                _ = state.links.insert(tx.link("note", &[LinkEnd::span("on", name, 0..9)])?, id)
            }
            _ => self.put(state, tx, name, rng)?,
        }
        Ok(())
    }

    /// Edits one paragraph of the work that has a name, which may be deleted, or creates the work.
    fn put(
        &mut self,
        state: &mut State,
        tx: &mut Transaction<'_>,
        name: &str,
        rng: &mut Rng,
    ) -> Result<()> {
        // Of several deleted works that have had the name, the engine says which comes back.
        let bearer = tx.snapshot().work(name)?.map(|work| &state.pages[&work.id]);
        assert!(bearer.is_none_or(|page| page.name == name), "{name} leads to {bearer:?}");
        let mut words = bearer.map_or([0; PARAGRAPHS], |page| page.words);
        let head = self.next_number();
        words[rng.usize(..PARAGRAPHS)] = head;
        let page = Page { name: name.into(), words, deleted: false, head };
        tx.put(name, &page.text())?;
        state.pages.insert(tx.snapshot().work(name)?.expect("it was put").id, page);
        Ok(())
    }

    fn purge(
        &mut self,
        present: &mut State,
        tx: &mut Transaction<'_>,
        rng: &mut Rng,
    ) -> Result<()> {
        let name = NAMES[rng.usize(..NAMES.len())];
        let Some(id) = present.live_named(name) else { return Ok(()) };
        let drafts = self.workspaces.values_mut().map(|(_, state)| state);
        self.states.iter_mut().chain(drafts).chain([present]).for_each(|state| state.purge(id));
        tx.purge_work(name)
    }

    fn merge(&mut self, store: &Store, name: &str, rng: &mut Rng) -> Result<State> {
        let (start, source) = self.workspaces.remove(name).expect("there is such a workspace");
        let base = self.states[start].clone();
        self.land([&base, &source], false, rng, |policy| {
            store.merge_workspace(name, policy, &Byline::new())
        })
    }

    fn revert(&mut self, store: &Store, rng: &mut Rng) -> Result<State> {
        let lsn = rng.usize(self.states.len().saturating_sub(12).max(1)..self.states.len());
        let base = self.states[lsn].clone();
        let source = three_way::source_of_revert(&self.states[lsn - 1], &base);
        self.land([&base, &source], true, rng, |policy| {
            store.revert(lsn as u64, policy, &Byline::new())
        })
    }

    /// Lands `source`, with a policy only once it is refused without. Returns the present.
    fn land(
        &mut self,
        [base, source]: [&State; 2],
        is_revert: bool,
        rng: &mut Rng,
        land: impl Fn(Policy) -> Result<Landed>,
    ) -> Result<State> {
        let target = self.present();
        let source_wins = rng.bool();
        let rules = Rules { source_wins, is_revert, new_head: self.next_number() };
        let mut predicted = Prediction::new([base, &target, source], rules);
        let must_clash = !predicted.clashes.is_empty() || predicted.has_name_twice();
        let clashes = match land(Policy::Refuse) {
            Err(Error::Clashed { .. }) if must_clash => {
                match land(if source_wins { Policy::Source } else { Policy::Target }) {
                    Err(Error::Clashed { clashes }) if is_revert && predicted.state == target => {
                        clashes
                    }
                    outcome => outcome?.clashes,
                }
            }
            Err(Error::Invalid { .. }) if !must_clash && predicted.state == target => Vec::new(),
            outcome => outcome?.clashes,
        };
        assert!(predicted.take_given_names(&target, &clashes), "names after {clashes:?}");
        if let Some((id, kind)) =
            three_way::kinds(&clashes).symmetric_difference(&predicted.clashes).next()
        {
            let sides = [base, &target, source].map(|state| state.pages.get(id));
            panic!("{kind:?} was met or predicted, and not both: {rules:?} {sides:?}");
        }
        self.clashes += clashes.len();
        Ok(predicted.state)
    }

    /// What the store, and any whole copy of it, must show.
    pub fn overview(&self) -> Overview {
        let tags = self.tags.iter().map(|(name, &lsn)| (name.clone(), self.states[lsn].seen()));
        let workspaces = self.workspaces.iter().map(|(name, (_, it))| (name.clone(), it.seen()));
        Overview {
            present: self.present().seen(),
            tags: tags.collect(),
            workspaces: workspaces.collect(),
        }
    }

    /// Compares the overview, one random state of the past, and a search in each of these states.
    pub fn check(&self, snapshot: &Snapshot, rng: &mut Rng) -> Result<()> {
        assert_eq!(Overview::read(snapshot)?, self.overview());
        let lsn = rng.usize(..self.states.len());
        let present = self.present();
        let mut all = vec![
            ("the present".to_owned(), snapshot.clone(), &present),
            (format!("commit {lsn}"), snapshot.at_commit(lsn as u64)?, &self.states[lsn]),
            (format!("the time of {lsn}"), snapshot.at_time(time_of(lsn) + 999), &self.states[lsn]),
        ];
        for (name, (_, state)) in &self.workspaces {
            all.push((format!("workspace {name}"), snapshot.in_workspace(name)?, state));
        }
        // A word that one state has is looked for in all, since the others must not show it.
        let words = all.iter().flat_map(|(.., state)| state.live()).flat_map(|(_, it)| it.words);
        let number = rng.choice(Vec::from_iter(words.filter(|&number| number != 0)));
        for (what, snapshot, state) in all {
            assert_eq!(Seen::read(&snapshot)?, state.seen(), "{what}");
            if let Some(number) = number {
                assert!(state.is_searched_rightly(&snapshot, number)?, "word {number} in {what}");
            }
        }
        Ok(())
    }
}
