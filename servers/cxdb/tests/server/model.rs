//! Random requests against the plainest model of CXDB, through kills and restarts.

use std::collections::HashMap;

use fastrand::Rng;
use xudanu_engine::{Outcome, Store};
use xudanu_tests::cxdb::{Append, Client, Head, Server, Turn};

use crate::support::*;

const WORDS: [&str; 6] = ["aardvark", "bumblebee", "chameleon", "dromedary", "échidné", "flamingo"];

#[derive(Default)]
struct Model {
    /// By id, less one.
    heads: Vec<u64>,
    turns: Vec<Turn>,
    keys: HashMap<(u64, Vec<u8>), u64>,
}

impl Model {
    fn turn(&self, id: u64) -> Option<&Turn> {
        self.turns.get(id.checked_sub(1)? as usize)
    }

    fn head(&self, context: u64, turn: u64) -> Head {
        Head { context, turn, depth: self.turn(turn).map_or(0, |turn| turn.depth) }
    }

    fn append(&mut self, append: &Append<'_>) -> Head {
        let key = (append.context, append.key.to_vec());
        if let Some(&earlier) = self.keys.get(&key).filter(|_| !append.key.is_empty()) {
            return self.head(append.context, earlier);
        }
        let id = self.turns.len() as u64 + 1;
        let head = std::mem::replace(&mut self.heads[append.context as usize - 1], id);
        let parent = if append.parent == 0 { head } else { append.parent };
        self.turns.push(Turn {
            id,
            parent,
            depth: self.turn(parent).map_or(0, |parent| parent.depth + 1),
            type_id: append.type_id.into(),
            version: append.version,
            len: append.len,
            hash: append.hash,
            payload: append.payload.into(),
        });
        self.keys.insert(key, id);
        self.head(append.context, id)
    }

    fn last(&self, context: u64, limit: u32) -> Vec<Turn> {
        let head = self.turn(self.heads[context as usize - 1]);
        let ancestry = std::iter::successors(head, |turn| self.turn(turn.parent));
        let mut turns = Vec::from_iter(ancestry.take(limit as usize).cloned());
        turns.reverse();
        turns
    }

    fn step(&mut self, rng: &mut Rng, client: &mut Client) {
        let any_turn = rng.u64(..=self.turns.len() as u64);
        if self.heads.is_empty() || rng.u8(..10) == 0 {
            self.heads.push(any_turn);
            assert_eq!(
                client.fork(any_turn).unwrap(),
                self.head(self.heads.len() as u64, any_turn)
            );
        }
        let context = rng.u64(1..=self.heads.len() as u64);
        let payload = payload(rng);
        let append = Append {
            parent: if rng.u8(..5) == 0 { any_turn } else { 0 },
            version: rng.u32(..),
            key: &[rng.u8(..3)][..rng.usize(..2)],
            ..Append::new(context, &payload)
        };
        assert_eq!(client.append(&append).unwrap(), self.append(&append));
        let limit = rng.u32(..6);
        assert_eq!(client.last(context, limit, true).unwrap(), self.last(context, limit));
    }

    fn compare(&self, server: &Server) {
        let mut client = server.connect().unwrap();
        for (context, &head) in (1..).zip(&self.heads) {
            assert_eq!(client.head(context).unwrap(), self.head(context, head));
            let mut turns = self.last(context, u32::MAX);
            assert_eq!(client.last(context, u32::MAX, true).unwrap(), turns);
            turns.iter_mut().for_each(|turn| turn.payload.clear());
            assert_eq!(client.last(context, u32::MAX, false).unwrap(), turns);
        }
        for word in WORDS {
            let holds = |turn: &&Turn| String::from_utf8_lossy(&turn.payload).contains(word);
            let mut turns = found(server, word, "&limit=1000");
            turns.sort();
            assert_eq!(turns, Vec::from_iter(self.turns.iter().filter(holds).map(|turn| turn.id)));
        }
    }
}

/// A message, plain text, noise or nothing. Many repeat.
fn payload(rng: &mut Rng) -> Vec<u8> {
    let words =
        Vec::from_iter((0..rng.usize(..3)).map(|_| WORDS[rng.usize(..WORDS.len())])).join(" ");
    let len = rng.usize(..4) * 1500;
    let noise = Vec::from_iter((0..len).map(|_| rng.u8(..)));
    match rng.u8(..5) {
        0 => words.into(),
        1 => noise,
        2 => pack(&map([(1, noise.into()), (2, map([(7, words.into())]))])),
        _ => message(&words),
    }
}

#[test]
fn every_answer_is_that_of_the_model() {
    for seed in 0..3 {
        let rng = &mut Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let mut model = Model::default();
        for round in 0..4 {
            let server = start(folder.path());
            model.compare(&server);
            let mut client = server.connect().unwrap();
            (0..60).for_each(|_| model.step(rng, &mut client));
            if round == 1 {
                assert!(server.stop().unwrap().success());
                Store::open(&folder).unwrap().compact().unwrap();
            }
        }

        // The engine's own ways to copy a store keep all of it.
        let store = Store::open(&folder).unwrap();
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
        let [backup, imported] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        store.backup(&backup).unwrap();
        let mut export = Vec::new();
        store.snapshot().export(&mut export).unwrap();
        Store::open(&imported).unwrap().import(&export[..]).unwrap();
        model.compare(&start(backup.path()));
        model.compare(&start(imported.path()));
    }
}
