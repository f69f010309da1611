//! The fuzz targets. Checksums are made right after each mutation, so that it gets past them.
//! Errors are fine; a panic, a hang or a large allocation is not.

use std::{collections::BTreeMap, io::Read, sync::LazyLock};

use fastrand::Rng;
use xudanu_engine::{At, Element, Filter, Policy, Repair, Result, Search, Snapshot, Store};
use xudanu_format::{
    FileId, StoreId, Stream, StreamKind,
    catalog::{Change, Details},
    checksum,
    codec::{self, Codec},
    content::{Address, Delta, element},
    file::{
        FileKind, Header, Manifest,
        frame::{self, FrameBuilder, FrameHeader},
        pack::{BlockHeader, Footer, TableEntry},
        parity::UNIT,
    },
    records::{CommitRecord, Crum, EditionRecord, Record, Trace},
    wire::Reader,
};
use xudanu_recovery::{
    folder::{self, DataName},
    pack::{Effort, Pack, PackWriter},
    tail,
};

use crate::{
    damage::{Files, filled_store},
    simulation::{Media, SimDisk, options},
};

/// What the engine seeds the checksums of its checkpoints with.
const INDEX_LAYOUT: u8 = 3;

/// `bytes`, cut or padded to end with a right checksum at `len`.
fn sealed(bytes: &[u8], len: usize, owner: &[u8], place: u64) -> Vec<u8> {
    let mut out = bytes.to_vec();
    out.resize(len - 4, 0);
    checksum::append(&mut out, 0, owner, place);
    out
}

fn record<R: Record>(data: &[u8]) -> bool {
    R::decode(&sealed(data, R::SIZE, &[0; 16], (R::LOG as u64) << 56), StoreId::default(), 0)
        .is_ok()
}

/// Takes `data` as the columns of a block of each kind, all of one length, and as its noise too.
fn columns(data: &[u8]) -> bool {
    const COLUMNS: usize = 24;
    let len = (data.len() / COLUMNS).min(127);
    let joined = [&[len as u8; COLUMNS], &data[..COLUMNS * len]].concat();
    let decodes = |kind: &StreamKind| {
        let (codec, len) = codec::record_size(*kind)
            .map_or((Codec::Deltas, 40), |size| (Codec::Records, 3 * size));
        codec::decode_columns(codec, &[kind.of(1).extent(0, len as u64)], &joined, data).is_ok()
    };
    StreamKind::ALL.iter().filter(|kind| decodes(kind)).count() > 0
}

/// Gives `data` to every decoder. Returns how many accepted it.
pub fn decoders(data: &[u8]) -> usize {
    let file = FileId::default();
    let after = |magic: &[u8], len: usize| sealed(&[magic, data].concat(), len, &file.0, 0);
    let manifest = [
        Header { kind: FileKind::Manifest, store: StoreId::default(), file }.encode(),
        sealed(data, data.len() + 4, &[0; 16], 0),
    ];
    let block = BlockHeader::decode(&after(b"XBLK", BlockHeader::SIZE), file, 0);
    let accepted = [
        record::<CommitRecord>(data),
        record::<EditionRecord>(data),
        record::<Crum>(data),
        record::<Trace>(data),
        Delta::<Address>::decode(data).is_ok(),
        element::decode(data)
            .is_ok_and(|decoded| element::decode(&element::encode(&decoded)) == Ok(decoded)),
        Details::decode(data).is_ok(),
        Change::decode(&mut Reader::new(data)).is_ok(),
        Manifest::decode(&manifest.concat()).is_ok(),
        FrameHeader::decode(&after(b"XFRM", FrameHeader::SIZE), file, 0).is_ok(),
        frame::appends(data).is_ok(),
        tail::scan(data, 0, file).any(|item| item.commit().is_some()),
        block.is_ok_and(|block| block.directory(data).is_ok() | block.unpack(data, None).is_ok()),
        columns(data),
        TableEntry::decode(&mut Reader::new(data)).is_ok(),
        Footer::decode(data, 1 << 20).is_ok(),
    ];
    accepted.into_iter().filter(|&accepted| accepted).count()
}

/// Stores with packs and a tail.
static STORES: LazyLock<[Files; 4]> = LazyLock::new(|| {
    [1, 2, 3, 4].map(|seed| {
        filled_store(&mut Rng::with_seed(seed), 25, 200, false).expect("a sound disk works").0
    })
});

/// Sound inputs for [`decoders`] to start from.
pub fn samples() -> Vec<Vec<u8>> {
    let disk = SimDisk::new(Media::of(STORES[0].clone()), 0);
    let manifest = folder::read_manifest(&disk).ok().flatten().expect("a manifest");
    let streams = manifest
        .packs
        .iter()
        .flat_map(|&entry| streams_of(&Pack::open(&disk, entry).expect("a pack")).into_values());
    streams.chain([manifest.encode()[Header::SIZE..].to_vec()]).collect()
}

fn streams_of(pack: &Pack) -> BTreeMap<(Stream, u64), Vec<u8>> {
    let mut streams = BTreeMap::new();
    for block in pack.blocks().expect("a table").flatten() {
        let bytes = pack.unpack(&block).expect("a sound block");
        streams.extend(block.extents.iter().map(|(extent, at)| {
            ((extent.stream, extent.offset), bytes[*at..][..extent.len as usize].to_vec())
        }));
    }
    streams
}

/// Changes a few bytes, often to values at the edges of integers.
pub fn mutate(bytes: &mut [u8], rng: &mut Rng) {
    for _ in 0..rng.usize(1..4).min(bytes.len()) {
        let at = rng.usize(..bytes.len());
        let run = at..bytes.len().min(at + [1, 1, 2, 4, 8][rng.usize(..5)]);
        match rng.u8(..6) {
            0 => bytes[run].fill(0xff),
            1 => bytes[run].fill(0),
            2 => bytes[at] = bytes[at].wrapping_add(1),
            3 => bytes[at] = bytes[at].wrapping_sub(1),
            4 => bytes[at] ^= 1 << rng.u8(..8),
            _ => rng.fill(&mut bytes[run]),
        }
    }
}

/// Mutates bytes of a stream, and makes the checksums of whole records among them right.
fn mutate_stream(store: StoreId, (stream, offset): (Stream, u64), bytes: &mut [u8], rng: &mut Rng) {
    mutate(bytes, rng);
    let size = match stream.kind {
        StreamKind::Commits => CommitRecord::SIZE,
        StreamKind::Editions => EditionRecord::SIZE,
        StreamKind::Crums => Crum::SIZE,
        StreamKind::Traces => Trace::SIZE,
        _ => return,
    };
    for (number, record_bytes) in (offset / size as u64..).zip(bytes.chunks_exact_mut(size)) {
        record_bytes.copy_from_slice(&sealed(
            record_bytes,
            size,
            &store.0,
            (stream.kind as u64) << 56 | number,
        ));
    }
}

fn mutated_store(rng: &mut Rng) -> Files {
    let mut files = STORES[rng.usize(..STORES.len())].clone();
    let disk = SimDisk::new(Media::of(files.clone()), 0);
    let mut manifest = folder::read_manifest(&disk).ok().flatten().expect("a manifest");
    let store = manifest.store;
    let index = rng.usize(..manifest.packs.len());
    let entry = manifest.packs[index];
    match rng.u8(..12) {
        0 => {
            let bytes = files.get_mut(folder::MANIFEST).expect("a manifest");
            mutate(&mut bytes[Header::SIZE..], rng);
            *bytes = [
                &bytes[..Header::SIZE],
                &sealed(&bytes[Header::SIZE..], bytes.len() - Header::SIZE, &store.0, 0),
            ]
            .concat();
        }
        1 => {
            let bytes = files.get_mut(&DataName::from(&entry).to_string()).expect("a pack");
            let unit = rng.usize(..bytes.len() / UNIT - 5);
            let unit_bytes = &mut bytes[unit * UNIT..][..UNIT];
            mutate(&mut unit_bytes[if rng.bool() { 0 } else { UNIT - 100 }..], rng);
            unit_bytes.copy_from_slice(&sealed(unit_bytes, UNIT, &entry.id.0, unit as u64));
        }
        2 => {
            let (kind, ending) = [(0, "catalog"), (1, "passages")][rng.usize(..2)];
            let bytes =
                files.get_mut(&format!("index/{}.{ending}", entry.id)).expect("a checkpoint");
            bytes.truncate(bytes.len() - 4 * bytes.len().div_ceil(4100));
            mutate(bytes, rng);
            let crc = |(page, page_bytes)| {
                checksum::placed(
                    &[&entry.id.0[..], &[kind, INDEX_LAYOUT]].concat(),
                    (bytes.len() as u64) << 32 ^ page,
                    page_bytes,
                )
                .to_le_bytes()
            };
            bytes.extend(Vec::from_iter((0..).zip(bytes.chunks(4096)).flat_map(crc)));
        }
        3..5 if !manifest.tails.is_empty() => {
            let tail = manifest.tails[0];
            let old = files.remove(&DataName::from(&tail).to_string()).expect("a tail");
            let mut new = old[..Header::SIZE].to_vec();
            let mut builder = FrameBuilder::default();
            for commit in tail::scan(&old, 0, tail.id).filter_map(|item| item.commit()) {
                builder.start();
                for (mut extent, bytes) in frame::appends(commit.payload).expect("a sound frame") {
                    let mut bytes = bytes.to_vec();
                    match rng.u8(..40) {
                        0 => extent.offset += rng.u64(..3),
                        1..5 => {
                            mutate_stream(store, (extent.stream, extent.offset), &mut bytes, rng)
                        }
                        _ => {}
                    }
                    builder.append(extent, &bytes);
                }
                new.extend(builder.finish(
                    tail.id,
                    new.len() as u64,
                    commit.header.lsn,
                    commit.header.synced,
                ));
            }
            files.insert(DataName::from(&tail).to_string(), new);
        }
        _ => {
            let mut streams = streams_of(&Pack::open(&disk, entry).expect("a pack"));
            let kind = StreamKind::ALL[rng.usize(..StreamKind::ALL.len())];
            if let Some((place, bytes)) = rng.choice(Vec::from_iter(
                streams.iter_mut().filter(|((stream, _), _)| stream.kind == kind),
            )) {
                mutate_stream(store, *place, bytes, rng);
            }
            let mut pack = PackWriter::create(&disk, store, entry.first, Effort::Quick)
                .expect("a sound disk works");
            streams.iter().for_each(|((stream, offset), bytes)| {
                pack.append(*stream, *offset, bytes).expect("a sound disk works")
            });
            manifest.packs[index] = *pack.finish(entry.totals).expect("a sound disk works").entry();
            folder::write_manifest(&disk, &manifest).expect("a sound disk works");
            files = disk.media().files();
        }
    }
    files
}

fn read_work(snapshot: &Snapshot, name: &str) -> Result<()> {
    _ = (
        snapshot.links(name),
        snapshot.branches(name),
        snapshot.reuse(name),
        snapshot.text(At::time(name, i64::MAX)),
        snapshot.text(At::lsn(name, 9)),
    );
    for revision in snapshot.revisions(name)? {
        let rev = revision?.number;
        _ = (
            snapshot.text((name, rev)),
            snapshot.blame((name, rev)),
            snapshot.fork_points(name, rev, rev / 2),
            snapshot.ancestors(name, rev),
        );
        _ = (snapshot.order(name, rev, rev / 2), snapshot.first_parent_distance(name, rev, 0));
        let Ok(edition) = snapshot.edition((name, rev)) else { continue };
        _ = (
            edition.hash(),
            edition.text_range(1..9),
            edition.splice_text(3, 2, "é"),
            snapshot.edition((name, rev / 2)).and_then(|old| old.diff(&edition)),
        );
        for (_, element) in edition.range(edition.bounds()).map_while(Result::ok) {
            if let Element::Blob { hash, .. } = element {
                _ = snapshot
                    .blob(hash)
                    .map(|blob| std::io::copy(&mut blob.take(1 << 20), &mut std::io::sink()));
                _ = snapshot.backfollow(&element, &Search::new().history(true));
            }
        }
    }
    Ok(())
}

fn use_store(store: &Store, rng: &mut Rng) -> Result<()> {
    let snapshot = store.snapshot();
    _ = (
        snapshot.heads_tree(""),
        snapshot.revisions_where(&Filter::new()),
        snapshot.export(std::io::sink()),
        store.usage(),
    );
    _ = (
        snapshot.records::<String>("model", "", None).map(|all| all.map_while(Result::ok).count()),
        snapshot.commits_after(0).map_while(Result::ok).count(),
    );
    _ = snapshot
        .find("a ", &Search::new().history(true))
        .map(|hits| hits.map_while(Result::ok).count());
    let mut tx = store.transaction()?;
    for work in snapshot.works_with_deleted("", None).map_while(Result::ok) {
        let name = &work.name;
        _ = read_work(&snapshot, name);
        _ = (
            tx.revise(name).splice(1, 1, "é"),
            tx.put(name, "whole"),
            tx.revise(name).merge(work.revisions, rng.u32(..=work.revisions), Policy::Source),
        );
        _ = if rng.bool() { tx.purge_revision(name, 0) } else { tx.purge_work(name) };
    }
    tx.commit()?;
    if rng.u8(..8) == 0 { store.compact().map(drop) } else { Ok(()) }
}

/// Mutates a store as `data` says, then opens it and reads, writes, checks and repairs it.
/// Returns whether it opened.
pub fn open_and_read(data: &[u8]) -> bool {
    let mut rng = Rng::with_seed(u64::from_le_bytes(
        *blake3::hash(data).as_bytes().first_chunk().expect("32 bytes"),
    ));
    let files = mutated_store(&mut rng);
    let disk = || SimDisk::new(Media::of(files.clone()), 0);
    _ = options(&disk()).repair("store", &Repair::new());
    options(&disk()).open("store").map(|store| use_store(&store, &mut rng)).is_ok()
}
