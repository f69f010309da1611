//! Stores in memory whose ids and times follow from a seed, and ways to compare them.

use std::{cell::Cell, collections::BTreeMap, path::Path, sync::Arc};

use xudanu_engine::{
    Availability, Blob, Edition, Element, Options, Outcome, Remote, Result, RevisionId, Store,
    WorkId,
};
use xudanu_tests::simulation::{Media, SimDisk};

thread_local! {
    /// What the clock of every store says, on this thread.
    pub static NOW: Cell<i64> = const { Cell::new(1_000) };
}

pub fn options_on(disk: &SimDisk) -> Options {
    let options = Options::new().background(false).cache_bytes(8 << 20);
    options.simulated(Arc::new(disk.clone()), || NOW.get())
}

pub fn options(seed: u64) -> Options {
    options_on(&SimDisk::new(Media::default(), seed))
}

pub fn store(seed: u64) -> Store {
    options(seed).open("store").unwrap()
}

pub fn clone(seed: u64, remote: &Remote) -> Store {
    options(seed).open_clone(remote, "clone").unwrap()
}

pub fn file_remote(folder: &Path) -> Remote {
    Remote::open(url::Url::from_file_path(folder).unwrap().as_str()).unwrap()
}

/// Commits what `change` does, a moment later than the last commit.
pub fn write<T>(
    store: &Store,
    change: impl FnOnce(&mut xudanu_engine::Transaction<'_>) -> Result<T>,
) -> T {
    NOW.set(NOW.get() + 10);
    let mut tx = store.transaction().unwrap();
    let value = change(&mut tx).unwrap();
    tx.commit().unwrap();
    value
}

pub fn put(store: &Store, name: &str, text: &str) -> u32 {
    write(store, |tx| tx.put(name, text))
}

pub fn text(store: &Store, name: &str) -> String {
    store.snapshot().text(name).unwrap().to_string()
}

pub fn export(store: &Store) -> Vec<u8> {
    let mut lines = Vec::new();
    store.snapshot().export(&mut lines).unwrap();
    lines
}

/// Has every store push, and then every store pull.
pub fn exchange(remote: &Remote, stores: &[&Store]) {
    for store in stores {
        store.push(remote).unwrap();
    }
    for store in stores {
        store.pull(remote).unwrap();
    }
}

/// The text of every revision; none for one that is purged. None may be lost.
pub fn contents(store: &Store) -> BTreeMap<(WorkId, RevisionId), Option<Arc<str>>> {
    let snapshot = store.snapshot();
    let mut all = BTreeMap::new();
    for work in snapshot.works_with_deleted("", None) {
        let work = work.unwrap();
        for revision in snapshot.revisions(&work.name).unwrap() {
            let revision = revision.unwrap();
            let is_purged = revision.availability == Availability::Purged;
            let text = (!is_purged).then(|| snapshot.text(&revision).unwrap());
            all.insert((work.id, revision.id), text);
        }
    }
    all
}

#[track_caller]
pub fn assert_sound(store: &Store) {
    let report = store.check().unwrap();
    assert_eq!(report.outcome, Outcome::Sound, "{report:?}");
}

#[track_caller]
pub fn assert_same(a: &Store, b: &Store) {
    let [left, right] = [a, b].map(|store| store.snapshot().heads_tree("").unwrap());
    assert_eq!(left.root(), right.root(), "they differ in {:?}", left.differences(&right));
    assert!(contents(a) == contents(b), "their revisions differ");
}

pub fn save_blob(store: &Store, name: &str, bytes: &[u8]) -> Blob {
    write(store, |tx| {
        let blob = tx.put_blob(bytes)?;
        let elements = [Element::Text("caption".into()), blob.element("a/b")];
        tx.revise(name).edition(&Edition::from_elements(elements)?)?;
        Ok(blob)
    })
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn blob_bytes(store: &Store, blob: Blob) -> Vec<u8> {
    let mut bytes = Vec::new();
    std::io::copy(&mut store.snapshot().blob(blob.hash).unwrap(), &mut bytes).unwrap();
    bytes
}
