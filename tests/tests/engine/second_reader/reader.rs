//! Uses none of the project's crates, and panics at anything that the specification rules out.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rmpv::Value;

use super::{
    codecs,
    input::{Input, Piece, Size, hash, push_bytes, push_var},
};

const COMMITS: u8 = 1;
const EDITIONS: u8 = 2;
const CRUMS: u8 = 3;
const TRACES: u8 = 4;
const CHANGES: u8 = 5;
const SHAPE: u8 = 6;
const TEXT: u8 = 7;
const BLOB: u8 = 8;

fn number(value: &Value) -> u64 {
    if value.is_nil() { 0 } else { value.as_u64().unwrap() }
}

fn list(value: &Value) -> &[Value] {
    if value.is_nil() { &[] } else { value.as_array().unwrap() }
}

fn bytes(value: &Value) -> &[u8] {
    if value.is_nil() { &[] } else { value.as_slice().unwrap() }
}

fn is_set(value: &Value) -> bool {
    !value.is_nil() && value.as_bool().unwrap()
}

/// A structure without the `crc(owner, place)` that ends it.
fn checked<'a>(owner: &[u8], place: u64, structure: &'a [u8]) -> Input<'a> {
    let (body, crc) = structure.split_last_chunk().unwrap();
    let covered = [owner, &place.to_le_bytes(), body].concat();
    assert_eq!(crc32fast::hash(&covered), u32::from_le_bytes(*crc), "the CRC at {place}");
    Input(body)
}

/// Returns the store's id.
fn header<'a>(file: &'a [u8], kind: u64, id: &[u8]) -> &'a [u8] {
    let mut input = checked(&[], 0, &file[..48]);
    assert_eq!(input.take(8), b"XUDANU\r\n");
    assert!(matches!(input.int(4), 1 | 2));
    assert_eq!(input.int(4), kind);
    let store = input.take(16);
    assert_eq!((input.take(8), input.int(4)), (id, 0));
    store
}

/// Takes a stretch off a list of pieces that is held last first.
fn cut(rest: &mut Vec<Piece>, mut size: Size) -> Vec<Piece> {
    let mut taken = Vec::new();
    while size[0] > 0 {
        let mut piece = rest.pop().expect("the edit is within its base");
        if piece.size[0] > size[0] {
            rest.push(Piece {
                offset: piece.offset + size[1],
                len: piece.len - size[1],
                size: [0, 1, 2].map(|unit| piece.size[unit] - size[unit]),
                ..piece
            });
            piece.len = size[1];
            piece.size = size;
        }
        size = [0, 1, 2].map(|unit| size[unit] - piece.size[unit]);
        taken.push(piece);
    }
    assert_eq!(size, [0; 3]);
    taken
}

struct Block {
    codec: u64,
    extents: Vec<(u8, u64, u64, u64)>,
    raw: Vec<u8>,
}

struct Delta {
    origin: i64,
    default: Vec<Piece>,
    edits: Vec<(Size, Size, Vec<Piece>)>,
}

struct EditionRecord<'a> {
    hash: &'a [u8],
    delta: (Option<u64>, &'a [u8]),
    shortcut: (Option<u64>, &'a [u8]),
    bytes: u64,
    chars: u64,
    plain: bool,
}

struct Crum<'a> {
    id: &'a [u8],
    edition: u64,
    parents: [Option<u64>; 2],
    time_and_clock: &'a [u8],
    details: (u64, u64),
    form: u8,
    live: bool,
    rebased: bool,
}

/// What a store made the reader do, so that a test can tell that it covers what it means to.
#[derive(Debug, Default)]
pub struct Seen {
    pub frames: usize,
    pub marks: usize,
    pub packs: usize,
    pub most_groups: usize,
    pub recipes: usize,
    pub codecs: BTreeSet<u64>,
    pub forms: BTreeSet<u8>,
    pub most_deltas: usize,
    pub most_editions_skipped: u64,
}

/// The text and id of each readable revision, by name and number.
pub type Revisions = BTreeMap<(String, u32), (String, [u8; 32])>;

#[derive(Default)]
pub struct Reader {
    store: Vec<u8>,
    streams: HashMap<(u8, u64), Vec<u8>>,
    crums: BTreeMap<(u64, u64), u64>,
    works: HashMap<u64, Value>,
    names: BTreeMap<String, Vec<u64>>,
    gone: BTreeSet<(u64, u64)>,
    blobs: HashMap<Vec<u8>, Value>,
    pub seen: Seen,
}

impl Reader {
    pub fn open(files: &BTreeMap<String, Vec<u8>>) -> Self {
        let store = header(&files["MANIFEST"], 1, &[0; 8]).to_vec();
        let manifest = checked(&store, 0, &files["MANIFEST"][48..]).map();
        assert!(list(&manifest["requires"]).is_empty());
        let mut reader = Self { store, ..Self::default() };
        for (key, ending) in [("packs", "pack"), ("tails", "tail")] {
            for entry in list(&manifest[key]) {
                let id = bytes(&entry["id"]);
                let first = number(&entry["first"]);
                assert_eq!(first, reader.count(COMMITS, 60) + 1);
                let hex = String::from_iter(id.iter().map(|byte| format!("{byte:02x}")));
                let file = &files[&format!("{first:012}-{hex}.{ending}")];
                match ending {
                    "pack" => reader.read_pack(file, entry),
                    _ => reader.read_tail(file, entry),
                }
            }
        }
        reader.read_catalog();
        reader
    }

    fn append(&mut self, (kind, home, offset, len): (u8, u64, u64, u64), from: &mut Input) {
        let stream = self.streams.entry((kind, home)).or_default();
        assert!(offset >= stream.len() as u64, "no byte is in two files");
        stream.resize(offset as usize, 0);
        stream.extend(from.take(len));
    }

    fn read_tail(&mut self, file: &[u8], entry: &Value) {
        let id = bytes(&entry["id"]);
        let last = entry["last"].as_u64();
        assert_eq!(header(file, 2, id), self.store);
        let mut at = 48;
        let mut next = number(&entry["first"]);
        while last.map_or(file[at..].iter().any(|&byte| byte != 0), |last| next <= last) {
            let mut frame = checked(id, at as u64, &file[at..at + 48]);
            assert_eq!(frame.take(4), b"XFRM");
            let payload = &file[at + 48..][..frame.int(4) as usize];
            assert_eq!(frame.int(8), next);
            assert!(frame.int(8) < next);
            assert_eq!(frame.take(16), &hash(payload)[..16]);
            assert_eq!(frame.int(4), u64::from(crc32fast::hash(payload)));
            let mut input = Input(payload);
            while !input.0.is_empty() {
                self.append(input.extent(), &mut input);
            }
            next += u64::from(!payload.is_empty());
            self.seen.frames += 1;
            self.seen.marks += usize::from(payload.is_empty());
            at = (at + 48 + payload.len()).next_multiple_of(8);
        }
    }

    fn read_block(&mut self, content: &[u8], id: &[u8], position: u64, dictionary: &[u8]) -> Block {
        let mut rest = Input(&content[position as usize..]);
        let mut block = checked(id, position, rest.take(54));
        assert_eq!(block.take(4), b"XBLK");
        let codec = block.int(1);
        let _level = block.int(1);
        let mut directory = Input(rest.take(block.int(4)));
        let extents = Vec::from_iter(std::iter::from_fn(|| {
            (!directory.0.is_empty()).then(|| directory.extent())
        }));
        let stored = rest.take(block.int(4));
        let raw = match codec {
            0 => stored.to_vec(),
            1 | 5 => zstd::bulk::decompress(stored, 1 << 20).unwrap(),
            2 | 3 => {
                let (raw, recipes) = codecs::decode(codec, stored, &extents);
                self.seen.recipes += recipes;
                raw
            }
            4 => {
                let zstd = zstd::bulk::Decompressor::with_dictionary(&[&[0], dictionary].concat());
                zstd.unwrap().decompress(stored, 1 << 20).unwrap()
            }
            _ => panic!("codec {codec}"),
        };
        assert_eq!((raw.len() as u64, &hash(&raw)[..]), (block.int(4), block.take(32)));
        Block { codec, extents, raw }
    }

    fn read_pack(&mut self, file: &[u8], entry: &Value) {
        let id = bytes(&entry["id"]);
        let mut content = Vec::new();
        assert_eq!(file.len() as u64, number(&entry["len"]));
        for (group, units) in file.chunks(1 << 20).enumerate() {
            let mut sums = [[0; 1020]; 5];
            for (place, unit) in units.chunks(1024).enumerate() {
                let payload = checked(id, (group * 1024 + place) as u64, unit).0;
                sums[place % 5].iter_mut().zip(payload).for_each(|(sum, byte)| *sum ^= byte);
                if place + 5 < units.len() / 1024 {
                    content.extend(payload);
                }
            }
            assert!(sums == [[0; 1020]; 5], "the parity of group {group}");
            self.seen.most_groups = self.seen.most_groups.max(group + 1);
        }
        assert_eq!(header(&content, 3, id), self.store);
        let mut footer = Input(&content[content.len() - 72..]);
        let mut table = Input(&content[footer.int(8) as usize..]);
        let first = self.read_block(&content, id, 48, &[]);
        let dictionary = if first.codec == 5 { first.raw } else { Vec::new() };
        let mut raw_len = 0;
        for _ in 0..footer.int(8) {
            let start = (table.int(1) as u8, table.int(4), table.int(8));
            let position = table.int(8);
            let Block { codec, extents, raw } =
                self.read_block(&content, id, position, &dictionary);
            assert_eq!((extents[0].0, extents[0].1, extents[0].2), start);
            raw_len += raw.len() as u64;
            let mut raw = Input(&raw);
            extents.into_iter().for_each(|extent| self.append(extent, &mut raw));
            assert!(raw.0.is_empty());
            self.seen.codecs.insert(codec);
        }
        assert_eq!((footer.int(8), raw_len), (raw_len, number(&entry["raw_len"])));
        assert_eq!(footer.int(8), number(&entry["first"]));
        assert_eq!(footer.0, self.record(COMMITS, 60, self.count(COMMITS, 60) - 1).take(40));
        let totals = ["lsn", "editions", "crums", "changes", "homes", "purges"];
        for (key, width) in totals.into_iter().zip([8, 8, 8, 8, 4, 4]) {
            assert_eq!(footer.int(width), number(&entry["totals"][key]), "{key}");
        }
        self.seen.packs += 1;
    }

    fn read(&self, kind: u8, home: u64, offset: u64, len: u64) -> &[u8] {
        if len == 0 {
            return &[];
        }
        &self.streams[&(kind, home)][offset as usize..][..len as usize]
    }

    fn count(&self, log: u8, size: u64) -> u64 {
        self.streams.get(&(log, 0)).map_or(0, |stream| stream.len() as u64 / size)
    }

    fn record(&self, log: u8, size: u64, n: u64) -> Input<'_> {
        checked(&self.store, u64::from(log) << 56 | n, self.read(log, 0, n * size, size))
    }

    fn read_catalog(&mut self) {
        let mut crums = 0;
        let mut changes = 0;
        for n in 0..self.count(COMMITS, 60) {
            let mut commit = self.record(COMMITS, 60, n);
            let [lsn, _editions, crums_end, changes_end] = [8; 4].map(|len| commit.int(len));
            assert_eq!(lsn, n + 1);
            for n in crums..crums_end {
                let crum = self.record(CRUMS, 117, n);
                let mut trace = self.record(TRACES, 32, n);
                assert_eq!(crum.0[32..40], trace.0[..8]);
                let key = (trace.int(4), trace.int(4));
                let restores = crum.0[112] == 1;
                self.crums.insert(key, n);
                if restores {
                    self.gone.remove(&key);
                }
            }
            let added = self.read(CHANGES, 0, changes, changes_end - changes).to_vec();
            let mut input = Input(&added);
            while !input.0.is_empty() {
                let len = input.var();
                if let [kind, map @ ..] = input.take(len) {
                    self.change(*kind, Input(map).map());
                }
            }
            crums = crums_end;
            changes = changes_end;
        }
        assert_eq!((crums, changes), (self.count(CRUMS, 117), self.count(CHANGES, 1)));
    }

    fn change(&mut self, kind: u8, map: Value) {
        let work = number(&map["work"]);
        match kind {
            1 => _ = self.works.insert(work, map),
            2 => {
                let works = list(&map["works"]).iter().map(number).collect();
                self.names.insert(map["name"].as_str().unwrap().into(), works);
            }
            7 => _ = self.blobs.insert(bytes(&map["hash"]).to_vec(), map),
            9 => self.gone.extend(list(&map["revs"]).iter().map(|rev| (work, number(rev)))),
            3..=14 => {}
            _ => panic!("change kind {kind}"),
        }
    }

    fn crum(&self, work: u64, rev: u64) -> Crum<'_> {
        let mut input = self.record(CRUMS, 117, self.crums[&(work, rev)]);
        let id = input.take(32);
        let _work_and_rev = input.take(8);
        let edition = input.int(8);
        let parents = [input.optional(4), input.optional(4)];
        let time_and_clock = input.take(16);
        let _lsn_and_canopy = input.take(24);
        let details = (input.int(8), input.int(4));
        let [form, state, _sole_head, rebased, _restores] = input.0.try_into().unwrap();
        let live = state == 0;
        let rebased = rebased == 1;
        Crum { id, edition, parents, time_and_clock, details, form, live, rebased }
    }

    fn edition(&self, n: u64) -> EditionRecord<'_> {
        let mut input = self.record(EDITIONS, 96, n);
        let hash = input.take(32);
        let home = input.int(4);
        let base = input.optional(8);
        let offset = input.int(8);
        let len = input.int(4);
        let shortcut_len = input.int(4);
        let shortcut = (input.optional(8), self.read(SHAPE, home, offset + len, shortcut_len));
        let _depth = input.int(4);
        let bytes = input.int(8);
        let chars = input.int(8);
        let _kinds = input.int(2);
        let _state = input.int(1);
        let plain = input.int(1) == 1;
        let delta = (base, self.read(SHAPE, home, offset, len));
        EditionRecord { hash, delta, shortcut, bytes, chars, plain }
    }

    fn delta(bytes: &[u8]) -> Delta {
        let mut input = Input(bytes);
        let mut delta = Delta { origin: input.zig(), default: input.pieces(), edits: vec![] };
        while !input.0.is_empty() {
            delta.edits.push((input.size(), input.size(), input.pieces()));
        }
        delta
    }

    /// The pieces of an edition, and the editions that it was built through.
    fn build(&self, n: u64) -> (Vec<Piece>, Vec<u64>) {
        let record = self.edition(n);
        let (base, delta) =
            if record.shortcut.1.is_empty() { record.delta } else { record.shortcut };
        let (mut rest, mut chain) = base.map(|base| self.build(base)).unwrap_or_default();
        rest.reverse();
        let mut pieces = Vec::new();
        for (keep, delete, insert) in Self::delta(delta).edits {
            pieces.extend(cut(&mut rest, keep));
            cut(&mut rest, delete);
            pieces.extend(insert);
        }
        pieces.extend(rest.into_iter().rev());
        chain.push(n);
        (pieces, chain)
    }

    fn stored(&self, piece: &Piece) -> &[u8] {
        self.read(TEXT, piece.home, piece.offset, piece.len)
    }

    fn content(&self, pieces: &[Piece]) -> Vec<u8> {
        let mut out = Vec::new();
        for alike in pieces.chunk_by(|a, b| a.kind == 0 && b.kind == 0) {
            let width = alike.iter().map(|piece| piece.size[0]).sum::<u64>();
            match alike[0].kind {
                0 => out.extend([&[0xff, 1][..], &width.to_le_bytes()].concat()),
                2 => out.extend([&[0xff, 2][..], &alike[0].len.to_le_bytes()].concat()),
                _ => {}
            }
            out.extend(self.stored(&alike[0]));
        }
        out
    }

    /// The hashes of an edition's content and of its edits.
    fn hashes(&self, record: &EditionRecord, pieces: &[Piece]) -> ([u8; 32], [u8; 32]) {
        let delta = Self::delta(record.delta.1);
        let mut edits = self.content(&delta.default);
        edits.extend([&[0xff, 3][..], &delta.origin.to_le_bytes()].concat());
        let start = if record.plain { &[][..] } else { &edits };
        let whole = hash(&[start, &self.content(pieces)].concat());
        for (keep, delete, insert) in &delta.edits {
            edits.extend([0xff, 4]);
            edits.extend([keep[0], delete[0]].map(u64::to_le_bytes).as_flattened());
            edits.extend(self.content(insert));
        }
        (whole, hash(&edits))
    }

    fn id(&self, work: u64, crum: &Crum, (whole, edits): ([u8; 32], [u8; 32])) -> [u8; 32] {
        let home = if crum.details.0 >> 56 == 1 { 0 } else { work };
        let details = match self.read(SHAPE, home, crum.details.0 % (1 << 56), crum.details.1) {
            [] | [0, ..] => Value::Nil,
            map => Input(map).map(),
        };
        let origin = bytes(&details["origin"]);
        let sources = list(&details["sources"]);
        let mut out = bytes(&self.works[&work]["id"]).to_vec();
        out.extend(if origin.is_empty() { &self.store } else { origin });
        out.extend(crum.time_and_clock);
        out.push(crum.form);
        out.extend(match crum.form {
            0 => &whole,
            1 | 2 => &edits,
            3 => bytes(&sources[0]["revision"]),
            form => panic!("form {form}"),
        });
        let more = list(&details["more_parents"]).iter().map(number);
        let parents = Vec::from_iter(crum.parents.into_iter().flatten().chain(more));
        push_var(&mut out, parents.len() as u64);
        parents.into_iter().for_each(|parent| out.extend(self.crum(work, parent).id));
        for key in ["author", "message", "branch"] {
            push_bytes(&mut out, bytes(&details[key]));
        }
        let properties = details["properties"].as_map().into_iter().flatten();
        let properties = BTreeMap::from_iter(properties.map(|(k, v)| (bytes(k), bytes(v))));
        push_var(&mut out, properties.len() as u64);
        for (key, value) in properties {
            push_bytes(&mut out, key);
            push_bytes(&mut out, value);
        }
        for numbers in [list(&details["read_clubs"]), list(&details["endorsements"])] {
            push_var(&mut out, numbers.len() as u64);
            numbers.iter().for_each(|value| push_var(&mut out, number(value)));
        }
        for source in sources {
            out.extend([bytes(&source["work"]), bytes(&source["revision"])].concat());
            ["start", "len", "at"].iter().for_each(|&key| push_var(&mut out, number(&source[key])));
        }
        hash(&out)
    }

    fn revision(&mut self, work: u64, rev: u64) -> (String, [u8; 32]) {
        let crum = self.crum(work, rev);
        let record = self.edition(crum.edition);
        let (pieces, chain) = self.build(crum.edition);
        let mut text = Vec::new();
        for piece in &pieces {
            text.extend(&self.stored(piece)[(piece.len - piece.size[1]) as usize..]);
        }
        let text = String::from_utf8(text).unwrap();
        assert_eq!((text.len() as u64, text.chars().count() as u64), (record.bytes, record.chars));
        let hashes = self.hashes(&record, &pieces);
        let short = [&hashes.0[..8], &[0; 24]].concat();
        assert!(
            record.hash == hashes.0
                || record.hash == short
                || (record.hash == [0; 32] && !crum.rebased)
        );
        if !crum.rebased {
            assert_eq!(self.id(work, &crum, hashes), crum.id, "the id of {work}@{rev}");
        }
        let id = crum.id.try_into().unwrap();
        let form = crum.form;
        let skipped = chain.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
        self.seen.forms.insert(form);
        self.seen.most_deltas = self.seen.most_deltas.max(chain.len());
        self.seen.most_editions_skipped = self.seen.most_editions_skipped.max(skipped);
        (text, id)
    }

    /// Works that share a name, which only replication makes, are not told apart.
    pub fn revisions(&mut self) -> Revisions {
        let mut revisions = Revisions::new();
        for (name, works) in self.names.clone() {
            let [work] = works[..] else { continue };
            let revs = self.crums.range((work, 0)..(work + 1, 0)).map(|(key, _)| key.1);
            for rev in Vec::from_iter(revs) {
                let purged = is_set(&self.works[&work]["purged"]);
                if !purged && !self.gone.contains(&(work, rev)) && self.crum(work, rev).live {
                    revisions.insert((name.clone(), rev as u32), self.revision(work, rev));
                }
            }
        }
        revisions
    }

    pub fn blob(&self, hash: &[u8]) -> Vec<u8> {
        let entry = &self.blobs[hash];
        let mut extents =
            Input(self.read(SHAPE, number(&entry["home"]), 0, number(&entry["list_len"])));
        let mut blob = Vec::new();
        while !extents.0.is_empty() {
            let (kind, home, offset, len) = extents.extent();
            assert_eq!(kind, BLOB);
            blob.extend(self.read(kind, home, offset, len));
        }
        assert_eq!(blob.len() as u64, number(&entry["len"]));
        blob
    }
}
