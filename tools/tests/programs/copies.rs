//! Clones, pulls and imports after a purge.
//!
//! The fixtures are from the first release. To `format-1-purged-blob-remote` it pushed a binary
//! file, the purge of its work, and the same file again. `format-1-purged-blob-clone` is its clone
//! of that, which lacks the blob.

use std::{fs, path::Path};

use serde_json::Value;

use crate::sandbox::Sandbox;

const FILE: &[u8] = b"\0\xff\x01a binary file\0\xfe";

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

/// A sandbox with the release's clone as `broken`, and the URL of the release's remote in it.
fn with_fixtures() -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures");
    copy_folder(&fixtures.join("format-1-purged-blob-remote"), &sandbox.path("remote"));
    copy_folder(&fixtures.join("format-1-purged-blob-clone"), &sandbox.path("broken"));
    let url = format!("file://{}", sandbox.path("remote").display());
    (sandbox, url)
}

#[track_caller]
fn assert_whole(sandbox: &Sandbox, store: &str) {
    assert_eq!(sandbox.exits(0, &format!("cat {store} logo")).stdout, FILE);
    sandbox.ok(&format!("fsck {store}"));
    assert!(sandbox.ok(&format!("dump {store} html")).contains("A blob of"));
}

#[test]
fn a_file_that_is_put_again_after_its_purge_is_in_the_clone() {
    let sandbox = Sandbox::new();
    let url = format!("file://{}", sandbox.path("remote").display());
    sandbox.put("logo", FILE);
    sandbox.ok(&format!("push s {url}"));
    sandbox.ok("purge s logo --yes");
    sandbox.put("logo", FILE);
    sandbox.ok(&format!("push s {url}"));
    sandbox.ok(&format!("clone {url} copy"));
    assert_whole(&sandbox, "copy");
}

#[test]
fn a_remote_that_the_release_wrote_gives_a_whole_clone() {
    let (sandbox, url) = with_fixtures();
    sandbox.ok(&format!("clone {url} copy"));
    assert_whole(&sandbox, "copy");
}

#[test]
fn fsck_and_the_dump_say_which_revision_lacks_its_blob() {
    let (sandbox, _) = with_fixtures();
    let report: Value =
        serde_json::from_slice(&sandbox.exits(4, "fsck broken --json").stdout).unwrap();
    assert_eq!(report["lost"], serde_json::json!([{"work": "logo", "rev": 0}]));
    let findings = report["findings"].to_string();
    assert!(findings.contains("does not read: it holds the blob 5530f98a"), "{findings}");
    for view in ["html", "work logo"] {
        let shown = sandbox.ok(&format!("dump broken {view}"));
        assert!(shown.contains("does not read: the blob 5530f98a"), "{shown}");
    }
}

#[test]
fn a_pull_mends_a_clone_that_lacks_a_blob() {
    let (sandbox, url) = with_fixtures();
    sandbox.ok(&format!("pull broken {url}"));
    assert_whole(&sandbox, "broken");
    assert_eq!(sandbox.json(&format!("push broken {url}"))["commits"], 0);
}

#[test]
fn an_import_mends_a_clone_that_lacks_a_blob() {
    let (sandbox, url) = with_fixtures();
    sandbox.ok(&format!("clone {url} copy"));
    sandbox.write("export.jsonl", sandbox.ok("export copy"));
    sandbox.ok("import broken export.jsonl");
    assert_whole(&sandbox, "broken");
}

#[test]
fn a_repair_from_the_remote_mends_a_clone_that_lacks_a_blob() {
    for is_given_up_first in [false, true] {
        let (sandbox, url) = with_fixtures();
        if is_given_up_first {
            sandbox.exits(2, "fsck broken --repair");
        }
        sandbox.exits(1, &format!("fsck broken --repair --from {url}"));
        assert_whole(&sandbox, "broken");
    }
}

#[test]
fn an_import_a_clone_and_a_pull_that_lack_a_blob_fail_and_keep_the_rest() {
    let (sandbox, _) = with_fixtures();
    let url = format!("file://{}", sandbox.path("lacking").display());
    sandbox.write("export.jsonl", sandbox.ok("export broken"));
    sandbox.ok(&format!("push broken {url}"));
    let lines =
        ["import s export.jsonl".into(), format!("clone {url} copy"), format!("pull copy {url}")];
    for line in lines {
        sandbox.fails(&line, "lacks the content of 1 of");
    }
    assert_eq!([sandbox.ok("ls s"), sandbox.ok("ls copy")], ["logo\n"; 2]);
}

#[test]
fn fsck_calls_no_store_sound_that_has_lost_a_revision() {
    let sandbox = Sandbox::new();
    let export = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/format-1.jsonl");
    sandbox.write("export.jsonl", fs::read(export).unwrap());
    sandbox.ok("import s export.jsonl");
    sandbox.exits(4, "fsck s");
    sandbox.exits(2, "fsck s --repair");
    let report = sandbox.ok("fsck s");
    assert!(report.contains("note: lost from sealed/") && !report.contains("sound"), "{report}");
    sandbox.ok("fsck s --repair");
}
