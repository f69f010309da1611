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
    let (sandbox, hash) = (Sandbox::new(), blake3::hash(b"picture"));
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
