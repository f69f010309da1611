//! Random work of every kind that writes, with faults, kills and power cuts.

use std::{
    io::ErrorKind,
    path::Path,
    sync::{LazyLock, mpsc},
    time::Duration,
};

use fastrand::Rng;
use xudanu_engine::{Error, Outcome, Store};

use super::{Coverage, Fault, Media, SimDisk, SyncSite, Violation, ensure, must, options};
use crate::{model::Model, words};

const STEPS: usize = 24;
const TEXT_SIZE: usize = 160;
/// The chance in a hundred that a change to the disk gives a crash state.
const SAMPLING: u8 = 25;

/// An export of another store, and what it holds.
static FOREIGN: LazyLock<(Vec<u8>, Model)> = LazyLock::new(|| {
    let make = || -> xudanu_engine::Result<_> {
        let store = options(&SimDisk::new(Media::default(), 0)).open("foreign")?;
        let mut tx = store.transaction()?;
        let mut export = Vec::new();
        tx.put("foreign", "a text from another store")?;
        tx.revise("foreign").splice(2, 4, "revision")?;
        let snapshot = tx.commit()?;
        snapshot.export(&mut export)?;
        Ok((export, Model::read(&snapshot)?))
    };
    make().expect("a sound disk works")
});

struct Run {
    rng: Rng,
    omitted: Option<SyncSite>,
    disk: SimDisk,
    store: Option<Store>,
    /// What the store holds.
    model: Model,
    /// What a crash may leave: the last state that was promised to be durable, and all since.
    allowed: Vec<Model>,
    /// Files that were reported to keep torn bytes, with their lengths.
    quarantined: Vec<(String, u64)>,
    backup: SimDisk,
    backed_up: Model,
    coverage: Coverage,
}

pub(super) fn run(seed: u64, omitted: Option<SyncSite>) -> Result<Coverage, Violation> {
    let mut rng = Rng::with_seed(seed);
    let mut disk = || SimDisk::new(Media::default(), rng.u64(..)).sampled(SAMPLING, omitted);
    let [disk, backup] = [disk(), disk()];
    let allowed = vec![Model::default()];
    let (store, model, quarantined, backed_up, coverage) = Default::default();
    let mut run =
        Run { rng, omitted, disk, store, model, allowed, quarantined, backup, backed_up, coverage };
    for _ in 0..STEPS {
        run.step()?;
    }
    run.coverage.note(&run.disk);
    run.coverage.note(&run.backup);
    Ok(run.coverage)
}

impl Run {
    fn step(&mut self) -> Result<(), Violation> {
        if self.rng.u8(..4) == 0 {
            let within = [4, 16, 80][self.rng.usize(..3)];
            let fault = [Fault::Io, Fault::Full, Fault::Kill][self.rng.usize(..3)];
            self.disk.plan(self.rng.u64(..within), fault);
        }
        let faults = self.disk.coverage().faults;
        let kept = self.quarantined.clone();
        let outcome = match self.store.take() {
            None => self.open(),
            Some(store) => self.act(store),
        };
        self.disk.heal();
        let was_faulty = self.disk.coverage().faults > faults;

        // States from within the step are judged by what was promised before it ended.
        for state in self.disk.take_crash_states() {
            let kept =
                Vec::from_iter(kept.iter().filter(|name| self.quarantined.contains(name)).cloned());
            self.verify(state, &kept, true)?;
        }
        match outcome? {
            Ok(true) => self.allowed = vec![self.model.clone()],
            Ok(false) => {}
            Err(Error::Background { .. }) => {}
            Err(error) => {
                ensure(was_faulty || matches!(error, Error::Poisoned { .. }), || {
                    format!("a sound disk gave: {error}")
                })?;
                ensure(!matches!(error, Error::Damaged { .. }), || {
                    format!("a passing fault was taken for damage: {error}")
                })?;
                if matches!(error, Error::Poisoned { .. }) {
                    self.store = None;
                }
            }
        }
        self.verify(self.disk.power_cut(), &self.quarantined.clone(), true)?;
        if self.disk.is_dead() {
            self.disk = self.disk.restart();
            self.store = None;
        } else if let Some(store) = self.store.as_ref().filter(|_| was_faulty) {
            let held = must("reading after a fault", Model::read(&store.snapshot()))?;
            ensure(held == self.model || store.stats().last_error.is_some(), || {
                "a call that failed changed the store".into()
            })?;
        }
        Ok(())
    }

    /// The inner result says whether `model` is durable now.
    fn open(&mut self) -> Result<xudanu_engine::Result<bool>, Violation> {
        let mut options = options(&self.disk);
        if self.rng.bool() {
            options = options.buffer_commits(Duration::MAX);
        }
        let store = match options.open("store") {
            Ok(store) => store,
            Err(error) => return Ok(Err(error)),
        };
        let torn = store.opened().torn_tail.clone();
        let model = Model::read(&self.store.insert(store).snapshot());
        self.quarantined.extend(torn.and_then(|torn| Some((torn.kept_as?, torn.len))));
        if let Ok(model) = &model {
            ensure(self.allowed.contains(model), || "reopening lost or made up a commit".into())?;
            self.model = model.clone();
        } else {
            self.store = None;
        }
        Ok(model.map(|_| true))
    }

    fn act(&mut self, store: Store) -> Result<xudanu_engine::Result<bool>, Violation> {
        let outcome = match self.rng.u8(..100) {
            0..6 => return Ok(store.close().map(|()| true)),
            6..10 => {
                self.disk = self.disk.restart();
                return Ok(Ok(false));
            }
            10..17 => {
                // Go on from a power cut, with commits that are not synced to be torn.
                for _ in 0..self.rng.u8(1..4) {
                    self.commit(&store, false, None).ok();
                }
                self.disk.restart();
                self.disk.take_crash_states();
                self.coverage.note(&self.disk);
                self.disk = SimDisk::new(self.disk.power_cut(), self.rng.u64(..))
                    .sampled(SAMPLING, self.omitted);
                return Ok(Ok(false));
            }
            17..22 => store.flush().map(|()| true),
            22..29 => self.purge_and_compact(&store)?,
            29..34 => self.back_up(&store)?,
            34..37 => store.put_blob(&words::bytes(&mut self.rng, 700)[..]).map(|_| true),
            37..40 => {
                let mut next = self.model.clone();
                next.works.extend(FOREIGN.1.works.clone());
                self.allowed.push(next.clone());
                let outcome = store.import(&FOREIGN.0[..]).map(|_| true);
                if store.snapshot().work("foreign").is_ok_and(|work| work.is_some()) {
                    self.model = next;
                }
                outcome.map_err(|error| {
                    if let Error::AtLine { cause, .. } = error { *cause } else { error }
                })
            }
            40..42 => self.compact_on_a_small_disk(&store),
            42..44 => return self.import_a_diverged_copy(store),
            44..52 => self.submit(&store),
            kind => self.commit(&store, kind < 75, None),
        };
        self.store = Some(store);
        Ok(outcome)
    }

    /// Commits random changes, and with `purged` a purge too if there is a work to purge.
    fn commit(
        &mut self,
        store: &Store,
        durable: bool,
        purged: Option<&mut bool>,
    ) -> xudanu_engine::Result<bool> {
        let mut tx = store.transaction()?;
        let mut next = self.model.clone();
        for _ in 0..self.rng.u8(1..4) {
            next.change(&mut tx, &mut self.rng, TEXT_SIZE)?;
        }
        if let Some(purged) = purged
            && let Some(name) =
                self.rng.choice(next.works.keys()).filter(|name| *name != "foreign").cloned()
        {
            next.works.remove(&name);
            tx.purge_work(&name)?;
            *purged = true;
        }
        self.allowed.push(next.clone());
        if durable { tx.commit() } else { tx.commit_deferred() }?;
        self.model = next;
        Ok(durable)
    }

    /// Commits a random change through the queue.
    fn submit(&mut self, store: &Store) -> xudanu_engine::Result<bool> {
        let (tell, told) = mpsc::channel();
        let mut next = self.model.clone();
        let mut rng = self.rng.fork();
        let ticket = store.submit(move |tx| {
            next.change(tx, &mut rng, TEXT_SIZE)?;
            tell.send(next.clone()).ok();
            Ok(next)
        });
        let outcome = ticket.wait();
        self.allowed.extend(told.try_recv());
        self.model = outcome?.0;
        Ok(true)
    }

    fn purge_and_compact(
        &mut self,
        store: &Store,
    ) -> Result<xudanu_engine::Result<bool>, Violation> {
        let mut purged = false;
        let committed = self.commit(store, false, Some(&mut purged));
        let mut before = self.disk.media().names;
        before.retain(|name, _| !name.starts_with("MANIFEST") && !name.ends_with(".part"));
        self.quarantined.clear();
        let faults = self.coverage.faults + self.disk.coverage().faults;
        let outcome = committed.and_then(|_| store.compact());
        // What an earlier fault left lying is removed by the next open, not by this.
        if purged && outcome.is_ok() && faults == 0 {
            let survivor =
                self.disk.power_cut().names.into_keys().find(|name| before.contains_key(name));
            ensure(survivor.is_none(), || format!("{survivor:?} outlived a purge"))?;
        }
        Ok(outcome.map(|_| true))
    }

    /// Leaves too little room to seal a dead blob, so that it has to be dropped first.
    fn compact_on_a_small_disk(&mut self, store: &Store) -> xudanu_engine::Result<bool> {
        let blob = store.put_blob(&words::bytes(&mut self.rng, 12_000)[..])?;
        let mut tx = store.transaction()?;
        tx.purge_blob(blob.hash)?;
        tx.commit()?;
        self.quarantined.clear();
        self.disk.limit_growth(self.rng.usize(2000..12_000));
        match store.compact() {
            Err(Error::NoSpace { .. }) => Ok(true),
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::StorageFull => Ok(true),
            outcome => outcome.map(|_| true),
        }
    }

    /// Has a copy of the store save a work of its own, and brings that in from the copy's pack.
    /// The pack comes on another disk, and the run goes on from the store as it was.
    fn import_a_diverged_copy(
        &mut self,
        store: Store,
    ) -> Result<xudanu_engine::Result<bool>, Violation> {
        let files = self.disk.media().files();
        self.store = Some(store);
        let coverage = super::strays::run(files, &mut self.rng, self.omitted)?;
        self.coverage.add(coverage);
        Ok(Ok(false))
    }

    fn back_up(&mut self, store: &Store) -> Result<xudanu_engine::Result<bool>, Violation> {
        if self.rng.u8(..4) == 0 {
            self.backup.plan(self.rng.u64(..60), Fault::Full);
        }
        let faults = self.backup.coverage().faults;
        let back_up =
            |store: &Store| store.backup_with(Path::new("backup"), &options(&self.backup));
        let outcome = match self.rng.bool() {
            true => back_up(store),
            // As another process would. A sync of its that fails is never known to the writer.
            false => {
                self.disk.heal();
                store
                    .write_buffered()
                    .and_then(|()| options(&self.disk).read_only(true).open("store"))
                    .and_then(|beside| back_up(&beside))
            }
        };
        self.backup.heal();
        let mut states =
            Vec::from_iter(self.backup.take_crash_states().into_iter().map(|state| (state, false)));
        states.push((self.backup.power_cut(), outcome.is_ok()));
        let read =
            |state: Media| match options(&SimDisk::new(state, 0)).read_only(true).open("backup") {
                Err(Error::NoStore { .. } | Error::Invalid { .. }) => Ok(Model::default()),
                Ok(backup) if !backup.opened().strays.is_empty() => {
                    Err(format!("a backup left {:?}", backup.opened().strays))
                }
                opened => must(
                    "opening a backup",
                    opened.and_then(|backup| Model::read(&backup.snapshot())),
                ),
            };
        for (state, is_done) in states {
            let held = read(state)?;
            ensure(held == self.model || (!is_done && held == self.backed_up), || {
                "a backup is neither the old nor the new".into()
            })?;
            self.coverage.crash_states += 1;
        }
        // A backup that failed may yet be either; start the next from one that is certain.
        self.coverage.note(&self.backup);
        let failed_there = self.backup.coverage().faults > faults;
        self.backup =
            SimDisk::new(self.backup.power_cut(), self.rng.u64(..)).sampled(SAMPLING, self.omitted);
        self.backed_up = read(self.backup.media())?;
        Ok(if failed_there { Ok(false) } else { outcome.map(|_| true) })
    }

    /// Opens a crash state and compares it with the model.
    fn verify(
        &mut self,
        state: Media,
        kept: &[(String, u64)],
        crash_again: bool,
    ) -> Result<(), Violation> {
        self.coverage.crash_states += 1;
        for (name, len) in kept {
            let found = state.names.get(name).map(|&inode| state.inodes[inode].cached.len() as u64);
            ensure(found == Some(*len), || format!("{name} was reported as kept, and is gone"))?;
        }
        let sampling = if crash_again && self.rng.u8(..8) == 0 { SAMPLING } else { 0 };
        let disk = SimDisk::new(state, self.rng.u64(..)).sampled(sampling, self.omitted);
        if self.rng.u8(..16) == 0 {
            match options(&disk).check("store") {
                Err(Error::NoStore { .. }) => {}
                report => {
                    let report = must("checking", report)?;
                    ensure(report.outcome == Outcome::Sound, || {
                        format!("a crash was taken for damage: {report:?}")
                    })?;
                }
            }
        }
        let store = must("opening after a crash", options(&disk).open("store"))?;
        let model = must("reading after a crash", Model::read(&store.snapshot()))?;
        ensure(self.allowed.contains(&model), || {
            "a crash lost a durable commit, or left half of one".into()
        })?;
        // A crash alone leaves nothing that the next writer cannot tell to be its own. Only a write
        // that failed can: all or part of the frame of a commit that was refused.
        let has_failed = self.coverage.faults + self.disk.coverage().faults > 0;
        let mut strays = store.opened().strays.clone();
        strays.retain(|stray| !(has_failed && stray.file.ends_with(".tail")));
        ensure(strays.is_empty(), || format!("a crash left {strays:?}"))?;
        must("searching after a crash", model.check_search(&store.snapshot(), &mut self.rng))?;
        for state in disk.take_crash_states() {
            self.coverage.during_recovery += 1;
            self.verify(state, kept, false)?;
        }
        disk.restart();
        self.coverage.sync_sites.extend(disk.coverage().sync_sites);
        Ok(())
    }
}
