use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::sandbox::Sandbox;

fn wrapped(data: &Value, version: u32) -> String {
    let checksum: String =
        Sha256::digest(data.to_string()).iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{:#}", json!({"format_version": version, "checksum": checksum, "data": data}))
}

#[test]
fn a_snapshot_imports_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    let hash = blake3::hash(b"picture");
    let short = u64::from_be_bytes(*hash.as_bytes().first_chunk().unwrap());
    let edition = |element: Value| json!({"entries": [[0, element]], "default": null});
    let history = json!({
        "0": edition(json!({"Blob": {"content_hash": short, "mime_type": "image/png", "byte_size": 7}})),
        "1": edition(json!({"Edition": {"edition_id": 9}})),
    });
    let current = edition(json!({"Label": {"label_id": 1, "inner": {"Text": {"text": "now"}}}}));
    let data = json!({
        "works": [[5, {"work": {"revision_count": 2, "history": history, "current": current, "read_club": 3}}]],
        "standalone_editions": [{"be_id": 9, "edition": edition(json!({"IDHolder": {"id": 1}}))}],
        "links": [{"link_id": 1, "origin": 5, "destination": 5}],
        "blob_metas": [{"content_hash": hash.as_bytes()}],
        "link_counter": 2,
    });
    for (file, cause) in [
        (wrapped(&data, 2), "version 2"),
        (wrapped(&data, 1).replace("now", "won"), "checksum"),
        (data.to_string().replace("IDHolder", "Hologram"), "Hologram"),
        (wrapped(&data, 1), "is missing"),
    ] {
        sandbox.write("server.json", file);
        sandbox.fails("import s server.json", cause);
        assert!(!sandbox.path("s").exists());
    }
    sandbox.write(&format!("blobs/{}/{hash}", &hash.to_hex()[..2]), "picture");
    assert_eq!(sandbox.json("import s server.json")["revisions"], 3);
    assert_eq!(sandbox.json("import s server.json")["revisions"], 0);
    assert_eq!([sandbox.ok("cat s works/5@0"), sandbox.ok("cat s works/5")], ["picture", "now"]);
    assert_eq!(sandbox.column("ls s", "id"), json!([format!("{:032x}", 5)]));
    assert_eq!(sandbox.column("links s works/5", "type"), json!(["link"]));
    assert_eq!(sandbox.ok("ls s --clubs 4"), "");
}

#[test]
fn a_purge_erases_what_the_server_said_of_a_work_or_club() {
    let sandbox = Sandbox::new();
    let work = json!({"revision_count": 0, "current": {"entries": []}});
    let data = json!({
        "works": [[5, {"work": work, "title": "hidden-title"}], [6, {"work": work, "title": "kept-title"}]],
        "clubs": [{"be_id": 7, "name": "hidden-club", "work": work}],
    });
    sandbox.write("server.json", wrapped(&data, 1));
    sandbox.ok("import s server.json");
    assert!(sandbox.keeps("hidden-title") && sandbox.keeps("hidden-club"));
    for line in ["purge s works/5", "purge s clubs/7", "import s server.json", "compact s"] {
        sandbox.ok(line);
    }
    assert!(!sandbox.keeps("hidden-") && !sandbox.keeps("works/5") && sandbox.keeps("kept-title"));
    assert_eq!(sandbox.ok("ls s"), "works/6\n");
}

/// A snapshot whose public club is 1, with works and clubs for each kind of reader and editor.
fn write_snapshot_with_clubs(sandbox: &Sandbox) {
    let work = |read: Option<u64>, edit: Option<u64>| {
        let current = json!({"entries": [[0, {"Text": {"text": "words"}}]]});
        json!({"revision_count": 0, "current": current, "read_club": read, "edit_club": edit})
    };
    let data = json!({
        "system_clubs": {"public_club": 1, "empty_club": 2},
        "works": [
            [10, {"work": work(None, None)}],
            [11, {"work": work(None, Some(8))}],
            [12, {"work": work(Some(1), Some(8))}],
            [13, {"work": work(Some(7), Some(8))}],
            [14, {"work": work(Some(7), Some(1))}],
        ],
        "clubs": [{"be_id": 7, "work": work(None, Some(7))}, {"be_id": 8, "work": work(Some(1), None)}],
    });
    sandbox.write("server.json", wrapped(&data, 1));
}

/// The server's ids of what an outsider, a member of club 7 and one of club 8 can find.
fn readable(sandbox: &Sandbox) -> [Vec<u64>; 3] {
    ["2,99", "1,7", "8"].map(|clubs| {
        let found = sandbox.column(&format!("find s words --clubs {clubs}"), "work");
        let id = |name: &Value| name.as_str().unwrap()["works/".len()..].parse().unwrap();
        let mut ids = Vec::from_iter(found.as_array().unwrap().iter().map(id));
        ids.sort_unstable();
        ids
    })
}

#[test]
fn readers_are_the_read_club_and_the_editors_and_null_is_closed_without_the_flag() {
    let sandbox = Sandbox::new();
    write_snapshot_with_clubs(&sandbox);
    let closed = [vec![8, 12, 14], vec![7, 8, 12, 13, 14], vec![8, 11, 12, 13, 14]];
    let note = String::from_utf8(sandbox.exits(0, "import s server.json").stderr).unwrap();
    assert!(note.contains("closes 3 works") && note.contains("--null-is-open"), "{note}");
    assert_eq!(readable(&sandbox), closed);
    assert_eq!(sandbox.ok("cat s works/10"), "words");

    let fresh = Sandbox::new();
    write_snapshot_with_clubs(&fresh);
    for store in [&sandbox, &fresh] {
        store.ok("import s server.json --null-is-open");
        let member = vec![7, 8, 10, 11, 12, 13, 14];
        assert_eq!(readable(store), [vec![7, 8, 10, 11, 12, 14], member.clone(), member]);
        store.ok("import s server.json");
        assert_eq!(readable(store), closed);
    }
}

#[test]
fn importing_again_corrects_the_readers_that_the_first_version_gave() {
    let sandbox = Sandbox::new();
    write_snapshot_with_clubs(&sandbox);
    sandbox.ok("import s server.json");
    let store = xudanu_engine::Store::open(sandbox.path("s")).unwrap();
    let mut tx = store.transaction().unwrap();
    // As version 0.1.0 left it.
    let namespace = "xudanu-server/null-is-open";
    for record in store.snapshot().records::<bool>(namespace, b"", None).unwrap() {
        tx.remove_record(namespace, record.unwrap().0).unwrap();
    }
    for name in ["works/10", "works/11", "clubs/7"] {
        tx.set_read_clubs(name, &[]).unwrap();
    }
    for (name, club) in [("works/12", 1), ("works/13", 7), ("clubs/8", 1)] {
        tx.set_read_clubs(name, &[club]).unwrap();
    }
    // What people have done since.
    tx.set_read_clubs("works/14", &[8]).unwrap();
    tx.rename("works/11", "works/111").unwrap();
    tx.put("works/12", "other words").unwrap();
    tx.commit().unwrap();
    store.close().unwrap();

    let note = String::from_utf8(sandbox.exits(0, "import s server.json").stderr).unwrap();
    assert!(note.contains("changed who may read 6 works"), "{note}");
    assert_eq!(readable(&sandbox), [vec![8, 12], vec![7, 8, 12, 13], vec![8, 12, 13, 14, 111]]);
    assert_eq!(sandbox.ok("cat s works/12"), "other words");
}

#[test]
fn a_snapshot_never_replaces_a_work_that_it_did_not_bring() {
    let sandbox = Sandbox::new();
    write_snapshot_with_clubs(&sandbox);
    sandbox.put("works/12", "mine");
    sandbox.fails("import s server.json", "works/12");
    assert_eq!([sandbox.ok("ls s"), sandbox.ok("cat s works/12")], ["works/12\n", "mine"]);
}
