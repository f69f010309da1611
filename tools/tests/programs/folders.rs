//! Folders that hold more than documents, and names that are coded in unusual ways.

use std::{
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    time::{Duration, UNIX_EPOCH},
};

use serde_json::json;

use crate::sandbox::{Sandbox, utf16};

const COMPOSED: &str = "caf\u{e9}-\u{1ec7}.md";
const DECOMPOSED: &str = "cafe\u{301}-e\u{323}\u{302}.md";

/// A sandbox whose folder `in` has these files, each with its name as its text.
fn with_files(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    names.iter().for_each(|name| sandbox.write(&format!("in/{name}"), name));
    sandbox
}

fn remove(sandbox: &Sandbox, name: &str) {
    fs::remove_file(sandbox.path(&format!("in/{name}"))).unwrap();
}

#[test]
fn what_git_ignores_is_noted_or_left_out() {
    let sandbox = with_files(&[
        ".env",
        "a.md",
        "node_modules/x/y.js",
        "sub/keep.log",
        "sub/other.log",
        "sub/own",
        "sub/private",
    ]);
    sandbox.write("in/.gitignore", "\u{feff}.env\r\nnode_modules/\r\n*.log\r\n");
    sandbox.write("in/sub/.gitignore", utf16("\u{feff}!keep.log\r\n/own\r\n", u16::to_le_bytes));
    sandbox.write("in/.git/info/exclude", "private\n");
    sandbox.tells(
        "import all in --folder",
        &["ignores: .env, node_modules/, sub/other.log and 2 others; --gitignore"],
    );
    assert_eq!(sandbox.ok("ls all").lines().count(), 9);
    sandbox.tells("import s in --folder --gitignore", &["left out .env"]);
    assert_eq!(sandbox.ok("ls s"), ".gitignore\na.md\nsub/.gitignore\nsub/keep.log\n");
    sandbox.ok("import part in/sub --gitignore");
    assert_eq!(sandbox.ok("ls part"), ".gitignore\nkeep.log\n");
}

#[test]
fn exclude_takes_patterns_and_is_refused_where_it_would_do_nothing() {
    let sandbox =
        with_files(&["#a#", "a.md", "a.tmp", "drafts/a.md", "sub/b.tmp", "sub/drafts/b.md"]);
    sandbox.fails("import s in --exclude [a", "cannot exclude \"[a\"");
    sandbox.fails("import s in/a.md --exclude a", "are for a folder");
    gix::init(sandbox.path("repo")).unwrap();
    sandbox.fails("import s repo --gitignore", "--folder takes its files");
    assert!(!sandbox.path("s").exists());
    sandbox.ok("import s in --exclude *.tmp --exclude ./drafts/ --exclude #*#");
    assert_eq!(sandbox.ok("ls s"), "a.md\nsub/drafts/b.md\n");
}

#[test]
fn delete_takes_only_what_the_folder_brought_and_no_longer_has() {
    let sandbox = with_files(&["edited", "excluded/a", "gone", "moved", "stays"]);
    sandbox.write("other/theirs", "theirs");
    sandbox.ok("import s other");
    sandbox.ok("import s in");
    sandbox.put("own", "mine");
    sandbox.put("edited", "mine");
    sandbox.ok("mv s moved renamed");
    ["edited", "gone", "moved"].iter().for_each(|name| remove(&sandbox, name));
    assert_eq!(sandbox.json("import s in").get("deleted"), None);
    assert_eq!(sandbox.ok("cat s gone"), "gone");
    sandbox.tells(
        "import s in --delete --exclude excluded",
        &["edited is no longer", "renamed is no longer"],
    );
    assert_eq!(sandbox.ok("ls s"), "edited\nexcluded/a\nown\nrenamed\nstays\ntheirs\n");
    assert_eq!(sandbox.notes("import s in --delete"), "");

    sandbox.write("in/gone", "gone");
    assert_eq!(sandbox.notes("import s in"), "");
    assert_eq!(sandbox.column("log s gone", "parents"), json!([[0], []]));
    fs::rename(sandbox.path("in"), sandbox.path("elsewhere")).unwrap();
    assert_eq!(sandbox.json("import s elsewhere")["revisions"], 0);
    fs::remove_file(sandbox.path("elsewhere/gone")).unwrap();
    assert_eq!(sandbox.json("import s elsewhere --delete")["deleted"], 1);
    sandbox.fails("cat s gone", "is deleted");
}

#[test]
fn stores_backups_and_remotes_in_a_folder_are_skipped() {
    let sandbox = with_files(&["a", "perl/MANIFEST"]);
    sandbox.ok("import s in");
    sandbox.ok("backup s in/backup");
    sandbox.ok(&format!("push s file://{}", sandbox.path("in/remote").display()));
    sandbox.tells("import s in", &["skipped backup: it is a store", "skipped remote"]);
    assert_eq!(sandbox.ok("ls s"), "a\nperl/MANIFEST\n");
    sandbox.fails("import s in/backup", "xudanu export");
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "its file systems have only names in UTF-8")]
fn file_names_that_are_not_utf8_get_distinct_names() {
    let sandbox = with_files(&["x%FF"]);
    for name in [&b"caf\xe9"[..], b"caf\xe8", b"x\xff", b"%E9\xe8", b"\xe9%E8"] {
        fs::write(sandbox.path("in").join(OsStr::from_bytes(name)), name).unwrap();
    }
    sandbox.tells("import s in", &["the name of caf%E9", "the name of caf%E8", "skipped x%FF"]);
    assert_eq!(sandbox.ok("ls s"), "%25E9%E8\n%E9%25E8\ncaf%E8\ncaf%E9\nx%FF\n");
    assert_eq!(sandbox.exits(0, "cat s caf%E8").stdout, b"caf\xe8");
    assert_eq!(sandbox.ok("cat s x%FF"), "x%FF");
    let again = sandbox.json("import s in --delete");
    assert_eq!(json!([again["revisions"], again["deleted"]]), json!([0, 0]));
}

#[test]
fn a_typed_name_finds_the_work_whose_accents_are_coded_otherwise() {
    let sandbox = with_files(&[DECOMPOSED]);
    sandbox.ok("import s in");
    sandbox.put(COMPOSED, "edited");
    for line in [
        "log s N",
        "heads s N",
        "blame s N@1",
        "branch s N side",
        "branch s N",
        "branch s N side --delete",
        "link s kind a=N b=N@0#0..1",
        "links s N",
        "transclude s N 0..1 N",
        "rollback s N 1",
    ] {
        sandbox.ok(&line.replace('N', COMPOSED));
    }
    assert_eq!(sandbox.ok("ls s"), format!("{DECOMPOSED}\n"));
    let half_composed = "cafe\u{301}-\u{ea}\u{323}.md";
    assert_eq!(sandbox.ok(&format!("cat s {half_composed}")), "edited");
    sandbox.put("other", "");
    sandbox.fails(&format!("mv s other {COMPOSED}"), "already");

    // With both spellings in the store, each means itself, and a third is unclear.
    assert!(
        sandbox.feed("batch s", crate::sandbox::put_request(COMPOSED, "twin")).status.success()
    );
    assert_eq!(
        [COMPOSED, DECOMPOSED].map(|name| sandbox.ok(&format!("cat s {name}"))),
        ["twin", "edited"]
    );
    sandbox.fails(&format!("cat s {half_composed}"), "may mean");
    sandbox.ok(&format!("purge s {COMPOSED}"));
    sandbox.ok(&format!("rm s {COMPOSED}"));
    assert_eq!(sandbox.ok("ls s"), "other\n");
}

#[test]
fn a_file_whose_name_is_coded_anew_stays_in_its_work() {
    let sandbox = with_files(&[DECOMPOSED]);
    sandbox.ok("import s in");
    remove(&sandbox, DECOMPOSED);
    sandbox.write(&format!("in/{COMPOSED}"), "changed");
    assert_eq!(
        sandbox.json("import s in --delete"),
        json!({"works": 0, "revisions": 1, "deleted": 0, "skipped": []})
    );
    assert_eq!(sandbox.ok(&format!("cat s {DECOMPOSED}")), "changed");
    remove(&sandbox, COMPOSED);
    assert_eq!(sandbox.json("import s in --delete")["deleted"], 1);
}

#[test]
fn a_time_before_1970_or_in_a_named_zone_is_the_one_that_was_meant() {
    let sandbox = with_files(&["old"]);
    let file = fs::File::options().write(true).open(sandbox.path("in/old")).unwrap();
    file.set_modified(UNIX_EPOCH - Duration::from_secs(200_000_000)).unwrap();
    sandbox.ok("import s in");
    assert_eq!(sandbox.column("log s old", "time_ms"), json!([-200_000_000_000i64]));
    for time in
        ["2026-01-31T17:00Z", "2026-01-31T12:00[America/New_York]", "2026-01-31T12:00[-05:00]"]
    {
        sandbox.put(&format!("a --time {time}"), "");
    }
    assert_eq!(sandbox.column("log s a", "time_ms"), json!(vec![1_769_878_800_000i64; 3]));
    sandbox.fails("put s a --time 2026-01-31T12:00[No/Where]", "No/Where");
}
