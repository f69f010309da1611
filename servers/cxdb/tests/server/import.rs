//! Importing a folder that is laid out as CXDB documents it.

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    process::{Command, Output},
};

use xudanu_tests::cxdb::{Append, Head, Server};

use crate::{http::root_turn, support::*, types::first_bundle};

const TIME: [u8; 8] = 1_700_000_000_000_u64.to_le_bytes();

#[derive(Clone, Default)]
struct DataFolder(BTreeMap<&'static str, Vec<u8>>);

impl DataFolder {
    fn log(&mut self, file: &'static str, fields: &[&[u8]]) {
        let record = fields.concat();
        let crc = crc32fast::hash(&record).to_le_bytes();
        self.0.entry(file).or_default().extend(record.into_iter().chain(crc));
    }

    fn blob(&mut self, bytes: &[u8]) {
        let is_packed = bytes.len() > 20;
        let stored = if is_packed { zstd::encode_all(bytes, 1).unwrap() } else { bytes.to_vec() };
        let lengths = [bytes.len() as u32, stored.len() as u32].map(u32::to_le_bytes).concat();
        self.log(
            "blobs/blobs.pack",
            &[b"BLSB", &[1, 0, is_packed.into(), 0], &lengths, &hash(bytes), &stored],
        );
    }

    fn head(&mut self, context: u64, turn: u64) {
        self.log("turns/heads.tbl", &[&context.to_le_bytes(), &turn.to_le_bytes(), &[0; 8], &TIME]);
    }

    fn turn(&mut self, context: u64, id: u64, parent: u64, payload: &[u8]) {
        self.blob(payload);
        let ids = [id, parent].map(u64::to_le_bytes).concat();
        self.log("turns/turns.log", &[&ids, &[0; 16], &hash(payload), &[0; 4], &TIME]);
        let numbers = [1, 1, 0, payload.len() as u32].map(u32::to_le_bytes).concat();
        let meta = [&id.to_le_bytes()[..], &[1, 0, 0, 0], b"T", &numbers].concat();
        self.0.entry("turns/turns.meta").or_default().extend(meta);
        self.head(context, id);
    }

    /// Context 5 has the turns 10, 11 and 13. Context 7 is a fork at 10, with turn 12.
    fn sample() -> Self {
        let mut folder = Self::default();
        let root = tree(&[("file", 0, b"content")]);
        folder.blob(&root);
        folder.blob(b"content");
        folder.head(5, 0);
        folder.turn(5, 10, 0, &root_turn("alpha", "Ada"));
        folder.log("fs/roots.idx", &[&10_u64.to_le_bytes(), &hash(&root)]);
        folder.turn(5, 11, 10, &message("eleven"));
        folder.head(7, 10);
        folder.turn(7, 12, 10, &message("twelve"));
        folder.turn(5, 13, 11, &message("thirteen"));
        folder.0.insert("registry/bundle_first_1.json", first_bundle().to_string().into());
        folder
    }

    fn import(&self, store: &Path, flags: &[&str]) -> Output {
        let source = tempfile::tempdir().unwrap();
        for (name, bytes) in &self.0 {
            fs::create_dir_all(source.path().join(name).parent().unwrap()).unwrap();
            fs::write(source.path().join(name), bytes).unwrap();
        }
        Command::new(PROGRAM)
            .arg(store)
            .arg("--import")
            .arg(source.path())
            .args(flags)
            .output()
            .unwrap()
    }
}

fn turns(server: &Server, context: u64) -> Vec<u64> {
    ids(&json_at(server, &format!("/v1/contexts/{context}/turns"))["turns"], "turn_id")
}

#[test]
fn everything_arrives_with_its_ids() {
    let store = tempfile::tempdir().unwrap();
    let output = DataFolder::sample().import(store.path(), &[]);
    let summary = "Imported contexts: 2, turns: 4, other blobs: 2, snapshots: 1, bundles: 1\n";
    assert_eq!(String::from_utf8_lossy(&output.stdout), summary, "{output:?}");
    assert_eq!(DataFolder::sample().import(store.path(), &[]).status.code(), Some(1));

    let server = start(store.path());
    assert_eq!([turns(&server, 5), turns(&server, 7)], [&[10, 11, 13][..], &[10, 12]]);
    let context = json_at(&server, "/v1/contexts/7");
    assert_eq!(
        [&context["client_tag"], &context["created_at"]],
        ["alpha", "2023-11-14T22:13:20+00:00"]
    );
    assert_eq!(get(&server, "/v1/turns/12/fs/file").body, b"content");
    assert_eq!(json_at(&server, "/v1/search?q=twelve")["turns"][0]["context_id"], "7");
    let mut client = server.connect().unwrap();
    assert_eq!(client.create().unwrap(), 8);
    assert_eq!(
        client.append(&Append::new(5, b"")).unwrap(),
        Head { context: 5, turn: 14, depth: 3 }
    );
}

#[test]
fn damage_is_named_and_left_out_only_on_request() {
    let cut = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() - 3);
    let spoil_second = |bytes: &mut Vec<u8>| bytes[100] ^= 1;
    for (file, harm, left) in [
        ("turns/turns.log", cut as fn(&mut Vec<u8>), &[10, 11][..]),
        ("turns/turns.meta", cut, &[10, 11]),
        ("blobs/blobs.pack", cut, &[10, 11]),
        ("turns/heads.tbl", cut, &[10, 11]),
        ("turns/heads.tbl", |bytes| bytes.truncate(bytes.len() - 36), &[10, 11]),
        // The length of the first blob, which is no turn's.
        ("blobs/blobs.pack", |bytes| bytes[13] ^= 1, &[10, 11, 13]),
        ("turns/turns.log", spoil_second, &[10]),
    ] {
        let mut folder = DataFolder::sample();
        harm(folder.0.get_mut(file).unwrap());
        let store = tempfile::tempdir().unwrap();
        for (flags, code) in [(&[][..], 1), (&["--skip-damage"], 0)] {
            let output = folder.import(store.path(), flags);
            assert_eq!(output.status.code(), Some(code), "{output:?}");
            assert!(String::from_utf8_lossy(&output.stderr).contains(file), "{output:?}");
        }
        let server = start(store.path());
        assert_eq!([turns(&server, 5), turns(&server, 7)], [left, &[10, 12]], "{file}");
        assert_eq!(server.connect().unwrap().append(&Append::new(5, b"")).unwrap().turn, 14);
    }
}

#[test]
fn an_unfinished_import_is_not_served_and_can_go_on() {
    let mut folder = DataFolder::sample();
    folder.0.insert("registry/bundle_first_1.json", b"{".into());
    let store = tempfile::tempdir().unwrap();
    assert_eq!(folder.import(store.path(), &[]).status.code(), Some(1));
    assert!(Server::start(PROGRAM.as_ref(), store.path(), &[]).is_err());

    let mut other = DataFolder::sample();
    other.head(9, 0);
    let refused = other.import(store.path(), &[]);
    assert!(String::from_utf8_lossy(&refused.stderr).contains("another folder"), "{refused:?}");

    let output = DataFolder::sample().import(store.path(), &[]);
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("contexts: 2, turns: 4, other blobs: 2")
    );
    assert_eq!(turns(&start(store.path()), 5), [10, 11, 13]);
}

#[test]
fn damage_neither_frees_an_id_nor_uses_them_up() {
    let mut folder = DataFolder::sample();
    folder.head(8, 0);
    folder.0.get_mut("turns/heads.tbl").unwrap().pop();
    folder.0.get_mut("turns/turns.meta").unwrap()[29..37].fill(0xff);
    let store = tempfile::tempdir().unwrap();
    assert!(folder.import(store.path(), &["--skip-damage"]).status.success());
    let server = start(store.path());
    let mut client = server.connect().unwrap();
    assert_eq!(client.create().unwrap(), 9);
    assert_eq!(client.append(&Append::new(5, b"")).unwrap().turn, 14);
}
