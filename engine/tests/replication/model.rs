//! Stores save, purge, save again, push, pull, erase, clone, export and import in random orders, and are
//! held to the reference model at each step.

use std::sync::Arc;

use fastrand::Rng;
use xudanu_engine::{Error, Remote, Store};
use xudanu_recovery::{folder::DataName, pack::Pack};
use xudanu_tests::{
    ledger::{Holdings, Ledger},
    simulation::{Media, SimDisk},
};

use crate::{flaky::Flaky, support::*};

struct Member {
    disk: SimDisk,
    store: Store,
}

impl Member {
    /// A clone of `remote`, or else an empty store.
    fn new(seed: u64, remote: Option<&Remote>) -> Self {
        let disk = SimDisk::new(Media::default(), seed);
        let options = options_on(&disk).tail_bytes(32 << 10);
        let store = match remote {
            Some(remote) => options.open_clone(remote, "store"),
            None => options.open("store"),
        };
        Self { disk, store: store.unwrap() }
    }

    /// Compacts the store. Returns the bytes of its files, of the blocks in those, and of its export.
    fn compacted_bytes(&self) -> Vec<u8> {
        self.store.compact().unwrap();
        let mut all = export(&self.store);
        for (name, bytes) in self.disk.media().files() {
            all.extend(bytes);
            if let Some(name) = DataName::parse(&name).filter(|name| name.sealed) {
                let entry = Pack::describe(&self.disk, name).unwrap().1;
                let pack = Pack::open(&self.disk, entry).unwrap();
                for block in pack.blocks().unwrap() {
                    all.extend(pack.unpack(&block.unwrap()).unwrap());
                }
            }
        }
        all
    }
}

/// A remote, with all that was pushed to it.
struct Place {
    objects: Arc<Flaky>,
    remote: Remote,
    pushed: Holdings,
}

struct World {
    rng: Rng,
    ledger: Ledger,
    members: Vec<Member>,
    places: Vec<Place>,
    /// Each with what its store had. They are imported at any later time.
    exports: Vec<(Vec<u8>, Holdings)>,
    /// What was pushed ahead of its revision. A store may have one and not yet the other.
    early_marks: Vec<String>,
    erased: usize,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let interval = rng.u64(2..10).try_into().unwrap();
        let place = |_| {
            let objects = Flaky::with_upkeep();
            let remote = objects.remote().image_interval(interval);
            Place { objects, remote, pushed: Holdings::default() }
        };
        Self {
            ledger: Ledger::new(&mut rng),
            members: Vec::from_iter((0..2).map(|_| Member::new(rng.u64(..), None))),
            places: Vec::from_iter((0..=seed % 2).map(place)),
            exports: Vec::new(),
            early_marks: Vec::new(),
            erased: 0,
            rng,
        }
    }

    fn push(&mut self, member: usize, place: usize) {
        let store = &self.members[member].store;
        let Place { remote, pushed, .. } = &mut self.places[place];
        store.push(remote).unwrap();
        let holdings = self.ledger.check(&store.snapshot());
        pushed.readable.extend(holdings.readable);
        pushed.purged.extend(holdings.purged);
    }

    fn pull(&self, member: usize, place: usize) {
        let store = &self.members[member].store;
        let Place { remote, pushed, .. } = &self.places[place];
        match store.pull(remote) {
            Ok(_) | Err(Error::NoRemote { .. }) => {
                self.ledger.check_copy(pushed, &store.snapshot())
            }
            Err(error) => panic!("{error}"),
        }
    }

    fn clone_of(&mut self, place: usize) -> Member {
        let Place { remote, pushed, .. } = &self.places[place];
        let member = Member::new(self.rng.u64(..), Some(remote));
        self.ledger.check_copy(pushed, &member.store.snapshot());
        member
    }

    /// Stores a blob or an edition, pushes, and only then saves the revision that holds it.
    fn push_early(&mut self, member: usize, place: usize) {
        let store = &self.members[member].store;
        let ahead = write(store, |tx| self.ledger.store_ahead(tx, &mut self.rng));
        self.push(member, place);
        self.early_marks.extend(ahead.marks());
        let store = &self.members[member].store;
        write(store, |tx| self.ledger.save_ahead(tx, ahead, &mut self.rng));
    }

    fn step(&mut self) {
        NOW.set(NOW.get() + 100);
        let member = self.rng.usize(..self.members.len());
        let place = self.rng.usize(..self.places.len());
        let store = &self.members[member].store;
        match self.rng.u8(..100) {
            0..38 => write(store, |tx| {
                (0..self.rng.u8(1..4)).try_for_each(|_| self.ledger.change(tx, &mut self.rng))
            }),
            38..43 => write(store, |tx| self.ledger.store_purged_blobs_again(tx, &mut self.rng)),
            43..47 => self.push_early(member, place),
            47..60 => self.push(member, place),
            60..62 => {
                store.erase_from_remote(&self.places[place].remote).unwrap_or_else(|error| {
                    assert!(matches!(error, Error::NoRemote { .. }), "{error}");
                    0
                });
                self.push(member, place);
            }
            62..77 => self.pull(member, place),
            77..80 => {
                self.push(member, place);
                let clone = self.clone_of(place);
                if self.members.len() < 4 {
                    self.members.push(clone);
                }
            }
            80..87 => self.exports.push((export(store), self.ledger.check(&store.snapshot()))),
            87..96 => {
                if let Some((lines, source)) = self.rng.choice(&self.exports) {
                    store.import(&lines[..]).unwrap();
                    self.ledger.check_copy(source, &store.snapshot());
                }
            }
            _ => {
                let bytes = self.members[member].compacted_bytes();
                // Once all stores have exchanged everything, nothing is excused.
                let mut excused = self.ledger.awaiting_their_purge(&store.snapshot());
                excused.extend_from_slice(&self.early_marks);
                self.erased += self.ledger.check_erased(&store.snapshot(), &bytes, &excused);
            }
        }
    }

    /// Has all stores exchange until nothing more is pushed.
    fn settle(&self) {
        for _ in 0..10 {
            let mut commits = 0;
            for Place { remote, .. } in &self.places {
                for member in &self.members {
                    commits += member.store.push(remote).unwrap().commits;
                }
                for member in &self.members {
                    let before = member.store.snapshot().lsn();
                    member.store.pull(remote).unwrap();
                    commits += member.store.snapshot().lsn() - before;
                }
            }
            if commits == 0 {
                return;
            }
        }
        panic!("the stores never come to rest");
    }
}

/// Returns how many times purged content was looked for in a store's files.
fn run(seed: u64) -> usize {
    NOW.set(1_000);
    let mut world = World::new(seed);
    (0..100).for_each(|_| world.step());
    world.settle();
    for place in 0..world.places.len() {
        if seed.is_multiple_of(3) {
            let (Place { objects, remote, .. }, store) =
                (&world.places[place], &world.members[0].store);
            store.erase_from_remote(remote).unwrap();
            world.erased += world.ledger.check_erased(&store.snapshot(), &objects.all_bytes(), &[]);
        }
        let clone = world.clone_of(place);
        world.members.push(clone);
    }
    let imported = Member::new(world.rng.u64(..), None);
    imported.store.import(&export(&world.members[0].store)[..]).unwrap();
    for member in world.members.iter().chain([&imported]) {
        let bytes = member.compacted_bytes();
        world.ledger.check_complete(&member.store.snapshot());
        world.erased += world.ledger.check_erased(&member.store.snapshot(), &bytes, &[]);
        assert_same(&imported.store, &member.store);
        assert_sound(&member.store);
    }
    world.erased
}

/// `XUDANU_SEEDS` asks for more runs.
#[test]
fn copies_have_all_that_was_not_purged_and_nothing_that_was() {
    let seeds = std::env::var("XUDANU_SEEDS").map_or(30, |count| count.parse().unwrap());
    let outcomes = (0..seeds).map(|seed| std::panic::catch_unwind(|| run(seed)).map_err(|_| seed));
    let outcomes = Vec::from_iter(outcomes);
    let failed = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.err()));
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    let erased: usize = outcomes.into_iter().flatten().sum();
    assert!(erased as u64 > 30 * seeds, "only {erased} searches for purged content");
}
