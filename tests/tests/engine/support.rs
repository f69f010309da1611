use std::{collections::BTreeMap, path::Path};

use xudanu_engine::{Options, Outcome, Result, Search, Snapshot, Store, Transaction};
use xudanu_format::codec::{self, Codec};
use xudanu_recovery::{disk::OverlayDisk, folder::DataName, pack::Pack};
use xudanu_tests::{
    damage::Files,
    model::Model,
    simulation::{Media, SimDisk, options},
};

/// A store in memory, with the real clock's place taken by a fixed one.
pub fn scratch() -> Store {
    Options::new()
        .simulated(std::sync::Arc::new(OverlayDisk::default()), || 1_000)
        .open("scratch")
        .unwrap()
}

pub fn commit<T>(store: &Store, change: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> T {
    let mut tx = store.transaction().unwrap();
    let value = change(&mut tx).unwrap();
    tx.commit().unwrap();
    value
}

pub fn put(store: &Store, name: &str, text: &str) -> u32 {
    commit(store, |tx| tx.put(name, text))
}

pub fn text(store: &Store, name: &str) -> String {
    store.snapshot().text(name).unwrap().to_string()
}

pub fn prose(seed: u64, bytes: usize) -> String {
    xudanu_tests::words::text(&mut fastrand::Rng::with_seed(seed), bytes)
}

pub fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    xudanu_tests::words::bytes(&mut fastrand::Rng::with_seed(seed), bytes)
}

pub fn find(snapshot: &Snapshot, passage: &str, search: &Search) -> Vec<(String, u32, u64)> {
    let hits = snapshot.find(passage, search).unwrap().map(Result::unwrap);
    hits.map(|hit| (hit.work.to_string(), hit.revision, hit.chars.start)).collect()
}

pub fn new_disk() -> SimDisk {
    SimDisk::new(Media::default(), 1)
}

pub fn disk_with(files: &Files) -> SimDisk {
    SimDisk::new(Media::of(files.clone()), 2)
}

/// Opens a store whose tail is sealed only when it is closed.
pub fn open(disk: &SimDisk) -> Result<Store> {
    options(disk).tail_bytes(64 << 20).open("store")
}

pub fn read_model(disk: &SimDisk) -> Result<Model> {
    Model::read(&options(disk).read_only(true).open("store")?.snapshot())
}

pub fn outcome(disk: &SimDisk) -> Outcome {
    options(disk).check("store").unwrap().outcome
}

pub fn name_ending(files: &Files, ending: &str) -> String {
    files
        .keys()
        .rfind(|name| name.ends_with(ending) && !name.starts_with("quarantine"))
        .unwrap()
        .clone()
}

/// The files of a store that was killed after these puts, each of them durable.
pub fn killed_after(texts: &[&str]) -> Files {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    for text in texts {
        put(&store, "doc", text);
    }
    disk.restart();
    disk.media().files()
}

/// The length of a tail without the zeros that it was filled with.
pub fn used(bytes: &[u8]) -> usize {
    (bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1).next_multiple_of(8)
}

pub fn read_folder(folder: &Path) -> Files {
    let mut files = BTreeMap::new();
    for entry in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap()) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            files.extend(
                read_folder(&entry.path())
                    .into_iter()
                    .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)),
            );
        } else {
            files.insert(name, std::fs::read(entry.path()).unwrap());
        }
    }
    files
}

pub fn write_folder(folder: &Path, files: &Files) {
    for (name, bytes) in files {
        std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.join(name), bytes).unwrap();
    }
}

fn holds(bytes: &[u8], needle: &[u8]) -> bool {
    memchr::memmem::find(bytes, needle).is_some()
}

fn packs(files: &Files) -> Vec<Pack> {
    let disk = disk_with(files);
    let names = files.keys().filter_map(|name| DataName::parse(name)).filter(|name| name.sealed);
    names.map(|name| Pack::open(&disk, Pack::describe(&disk, name).unwrap().1).unwrap()).collect()
}

pub fn dictionary_holds(files: &Files, needle: &[u8]) -> bool {
    packs(files)
        .iter()
        .any(|pack| pack.dictionary().unwrap().is_some_and(|it| holds(it.bytes(), needle)))
}

/// Whether the columns of a block of records have these bytes, as a recipe would.
pub fn columns_hold(files: &Files, needle: &[u8]) -> bool {
    packs(files).iter().any(|pack| {
        let blocks = pack.blocks().unwrap().map(|block| block.unwrap());
        blocks.filter(|block| block.header.codec == Codec::Records).any(|block| {
            let stored = &pack.stored(&block).unwrap().body[block.header.directory_len as usize..];
            holds(&codec::inflate(stored, block.header.raw_len as usize).unwrap().0, needle)
        })
    })
}

/// Whether any file has these bytes, as they are or compressed.
pub fn any_file_holds(files: &Files, needle: &[u8]) -> bool {
    let streams_hold = |pack: &Pack| {
        let bytes = pack.blocks().unwrap().flat_map(|block| pack.unpack(&block.unwrap()).unwrap());
        holds(&Vec::from_iter(bytes), needle)
    };
    files.values().any(|bytes| holds(bytes, needle))
        || packs(files).iter().any(streams_hold)
        || dictionary_holds(files, needle)
        || columns_hold(files, needle)
}
