//! Three writers do random things, and exchange them in random orders through random failures.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use fastrand::Rng;
use xudanu_engine::{
    Availability, Error, Policy, Result, Retention, RevisionId, Store, Transaction, WorkId,
};
use xudanu_tests::words;

use crate::{
    flaky::{FAULTS, Flaky},
    support::*,
};

/// What any writer has ever saved or purged.
#[derive(Default)]
struct Ledger {
    saved: BTreeMap<(WorkId, RevisionId), Arc<str>>,
    purged: BTreeSet<RevisionId>,
    purged_works: BTreeSet<WorkId>,
}

impl Ledger {
    fn expected(&self) -> BTreeMap<(WorkId, RevisionId), Option<Arc<str>>> {
        let kept = self.saved.iter().filter(|((work, _), _)| !self.purged_works.contains(work));
        kept.map(|(&key, text)| (key, (!self.purged.contains(&key.1)).then(|| text.clone())))
            .collect()
    }

    fn act(&mut self, tx: &mut Transaction<'_>, rng: &mut Rng) -> Result<()> {
        let before = tx.snapshot();
        let works = before.works_with_deleted("", None).collect::<Result<Vec<_>>>()?;
        let fresh = format!("w{}", rng.u8(..5));
        let branch = ["x", "y"][rng.usize(..2)];
        let words = words::text(rng, 40);
        let Some(work) = rng.choice(&works).filter(|_| rng.u8(..8) > 0) else {
            let number = tx.put(&fresh, &words)?;
            return self.note(tx, &fresh, number);
        };
        let name = work.name.as_str();
        let any = rng.u32(..work.revisions);
        let number = match rng.u8(..40) {
            0..6 => tx.put(name, &format!("{}\n{words}", before.text((name, any))?))?,
            6..16 => {
                let range = words::range(rng, &before.text(name)?, 10);
                tx.revise(name).splice(range.start, range.end - range.start, &words)?
            }
            16..18 => tx.revise(name).parents(&[any]).splice(0, 0, &words)?,
            18..22 => tx.revise(name).on_branch(branch).splice(0, 0, &words)?,
            22..25 if work.heads.len() > 1 => {
                tx.revise(name).merge(work.heads[0], work.heads[1], Policy::LastWriter)?.revision
            }
            22..25 => tx.revise(name).rollback(any)?,
            25 => {
                let number = tx.revise(&fresh).fork((name, any))?;
                return self.note(tx, &fresh, number);
            }
            26..29 => return tx.create_branch(name, branch, any),
            29 => return tx.delete_branch(name, branch),
            30..32 => return tx.rename(name, &fresh),
            32..35 => return tx.delete(name),
            35 => return tx.set_read_clubs(name, &[rng.u64(..3)]),
            36 => return tx.put_record("space", branch, &words),
            37 if rng.bool() => {
                self.purged_works.insert(work.id);
                return tx.purge_work(name);
            }
            37 => {
                return tx
                    .thin(name, Retention::new().last(3))
                    .and_then(|_| self.note_purges(tx, name));
            }
            _ => return tx.purge_revision(name, any).and_then(|()| self.note_purges(tx, name)),
        };
        // Bringing a deleted work back can change which work bears the plain name.
        let name = tx.snapshot().work_by_id(work.id)?.unwrap().name;
        self.note(tx, &name, number)
    }

    fn note(&mut self, tx: &mut Transaction<'_>, name: &str, number: u32) -> Result<()> {
        let snapshot = tx.snapshot();
        let revision = snapshot.revision((name, number)).unwrap();
        self.saved.insert((revision.work_id, revision.id), snapshot.text(&revision).unwrap());
        Ok(())
    }

    fn note_purges(&mut self, tx: &mut Transaction<'_>, name: &str) -> Result<()> {
        for revision in tx.snapshot().revisions(name)? {
            let revision = revision?;
            self.purged
                .extend((revision.availability == Availability::Purged).then_some(revision.id));
        }
        Ok(())
    }
}

/// Whether an error only says that a random action made no sense.
fn is_refusal(error: &Error) -> bool {
    use Error::*;
    matches!(
        error,
        Deleted { .. }
            | Purged { .. }
            | NameTaken { .. }
            | NoSuchBranch { .. }
            | BranchExists { .. }
    )
}

/// What the Merkle root leaves out.
fn the_rest(store: &Store) -> impl PartialEq + std::fmt::Debug + use<> {
    let snapshot = store.snapshot();
    let works = snapshot.works_with_deleted("", None).map(Result::unwrap);
    let records = snapshot.records::<String>("space", "", None).unwrap().map(Result::unwrap);
    let works = works.map(|work| (work.id, work.name, work.deleted, work.read_clubs));
    (Vec::from_iter(works), Vec::from_iter(records))
}

fn run(seed: u64) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let mut ledger = Ledger::default();
    // Every other run has two remotes, so that events also arrive twice, and by way of others.
    let storages = Vec::from_iter((0..=seed % 2).map(|_| Flaky::new()));
    let interval = rng.u64(2..12).try_into().unwrap();
    let remotes = Vec::from_iter(storages.iter().map(|own| own.remote().image_interval(interval)));
    let options = [0; 3].map(|_| options(rng.u64(..)).tail_bytes(16 << 10));
    let mut stores = Vec::from_iter(options.iter().map(|options| options.open("store").unwrap()));
    for step in 0..200 {
        // Clocks disagree, go back, and tie.
        NOW.set(step * 5 + rng.i64(0..4) * 20);
        let index = rng.usize(..3);
        let place = rng.usize(..remotes.len());
        match rng.u8(..100) {
            0..55 => {
                let mut tx = stores[index].transaction().unwrap();
                for _ in 0..rng.u8(1..4) {
                    ledger
                        .act(&mut tx, rng)
                        .unwrap_or_else(|error| assert!(is_refusal(&error), "{error}"));
                }
                tx.commit_deferred().unwrap();
            }
            55..96 => {
                if rng.u8(..3) == 0 {
                    storages[place].fail(rng.usize(..10), FAULTS[rng.usize(..3)]);
                }
                let store = &stores[index];
                let remote = &remotes[place];
                let outcome = if rng.bool() {
                    store.push(remote).map(drop)
                } else {
                    store.pull(remote).map(drop)
                };
                storages[place].disarm();
                if let Err(error) = outcome {
                    assert!(
                        matches!(error, Error::Remote { .. } | Error::NoRemote { .. }),
                        "{error}"
                    );
                }
            }
            96..98 => drop(stores[index].compact().unwrap()),
            _ => {
                stores.remove(index).close().unwrap();
                stores.insert(index, options[index].open("store").unwrap());
            }
        }
    }
    rng.shuffle(&mut stores);
    remotes.iter().for_each(|remote| exchange(remote, &Vec::from_iter(&stores)));
    // The first remote has yet to get what only the second had.
    exchange(&remotes[0], &Vec::from_iter(&stores));
    for remote in &remotes {
        stores.push(clone(rng.u64(..), remote));
    }
    for store in &stores {
        assert!(contents(store) == ledger.expected(), "a revision is missing, changed or back");
        assert_same(&stores[0], store);
        assert_eq!(the_rest(&stores[0]), the_rest(store));
        assert_sound(store);
    }
    ledger.saved.len()
}

/// `XUDANU_SEEDS` asks for more runs.
#[test]
fn three_writers_converge_and_lose_nothing() {
    let seeds = std::env::var("XUDANU_SEEDS").map_or(40, |count| count.parse().unwrap());
    let outcomes = (0..seeds).map(|seed| std::panic::catch_unwind(|| run(seed)).map_err(|_| seed));
    let outcomes = Vec::from_iter(outcomes);
    let failed = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.err()));
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    let revisions: usize = outcomes.into_iter().flatten().sum();
    println!("{seeds} runs, {revisions} revisions");
    assert!(revisions as u64 > 50 * seeds);
}
