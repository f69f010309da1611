//! `checkout` and `export --git`.

use std::{collections::BTreeSet, fs, os::unix::fs::symlink, path::Path, process::Command};

use xudanu_tests::corpora;

use crate::sandbox::{Sandbox, put_request, utf16};

const AWKWARD_NAMES: [&str; 9] =
    ["../up", "/root", "a//b", ".git/config", "x", "x/y", "q\"uote\\", "line\nM 100644", "."];

fn with_awkward_names() -> Sandbox {
    let sandbox = Sandbox::new();
    let requests = String::from_iter(AWKWARD_NAMES.map(|name| put_request(name, name)));
    assert!(sandbox.feed("batch s", requests).status.success());
    sandbox
}

fn contents_below(path: &Path) -> BTreeSet<String> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| contents_below(&entry.unwrap().path())).collect(),
        Err(_) => [fs::read_to_string(path).unwrap()].into(),
    }
}

#[test]
fn a_checkout_has_the_bytes_that_were_put() {
    let sandbox = Sandbox::new();
    let files = [
        ("plain", b"one\r\ntwo".to_vec()),
        ("empty", Vec::new()),
        ("deep/er/wide", utf16("\u{feff}wide text", u16::to_le_bytes)),
        ("legacy", b"caf\xe9 au lait".to_vec()),
        ("binary", vec![0, 159, 146, 150, 0, 0, 1]),
    ];
    for (name, bytes) in &files {
        sandbox.put(name, bytes);
    }
    sandbox.put("deleted", "text");
    sandbox.ok("rm s deleted");
    assert_eq!(sandbox.json("checkout s out")["files"], 5);
    for (name, bytes) in files {
        assert_eq!(fs::read(sandbox.path("out").join(name)).unwrap(), bytes, "{name}");
    }
    assert_eq!(sandbox.json("checkout s then --at lsn:6")["files"], 6);
}

#[test]
fn no_name_leaves_the_folder_or_takes_the_place_of_another() {
    let sandbox = with_awkward_names();
    let written = sandbox.json("checkout s nest/out");
    assert_eq!(written["escaped"].as_array().unwrap().len(), 6, "{written}");
    assert_eq!(contents_below(&sandbox.path("nest/out")), AWKWARD_NAMES.map(String::from).into());
    assert_eq!(fs::read_dir(sandbox.path("nest")).unwrap().count(), 1);
    assert!(!sandbox.path("nest/out/.git").exists());
}

#[test]
fn a_checkout_overwrites_nothing_unasked_and_follows_no_link() {
    let sandbox = Sandbox::new();
    for name in ["changed", "same", "linked", "folder/file"] {
        sandbox.put(name, "stored");
    }
    sandbox.write("out/changed", "the user's");
    sandbox.write("out/same", "stored");
    sandbox.write("outside/file", "outside");
    symlink(sandbox.path("outside/file"), sandbox.path("out/linked")).unwrap();
    symlink(sandbox.path("outside"), sandbox.path("out/folder")).unwrap();
    let read = |name| fs::read_to_string(sandbox.path(name)).unwrap();

    sandbox.fails("checkout s out", "3 works could not be written");
    assert_eq!(read("out/changed"), "the user's");
    sandbox.fails("checkout s out --force", "2 works could not be written");
    assert_eq!([read("out/changed"), read("outside/file")], ["stored", "outside"]);
    sandbox.fails("checkout s s/within", "within the store");
}

/// Exports the store into the new repository `exported`.
fn export_to_git(sandbox: &Sandbox) {
    sandbox.write("stream", sandbox.exits(0, "export s --git").stdout);
    corpora::git(&sandbox.path(""), &["init", "-q", "-b", "main", "exported"]);
    let mut import = Command::new("git");
    import.args(["fast-import", "--quiet"]).current_dir(sandbox.path("exported"));
    let stream = fs::File::open(sandbox.path("stream")).unwrap();
    assert!(import.stdin(stream).status().unwrap().success());
    corpora::git(&sandbox.path("exported"), &["fsck", "--strict", "--no-progress"]);
}

fn git(repository: &Path, line: &str) -> String {
    String::from_utf8(corpora::git(repository, &Vec::from_iter(line.split(' ')))).unwrap()
}

#[test]
#[ignore = "needs git"]
fn git_takes_any_names_authors_and_messages_as_data() {
    let sandbox = with_awkward_names();
    sandbox.put("last --author a<b>\nc -m done\ncommit --time 2020-01-01", "text");
    sandbox.ok("mv s last renamed");
    sandbox.ok("rm s x");
    export_to_git(&sandbox);
    let exported = sandbox.path("exported");
    assert!(git(&exported, "log --format=%at:%B").contains("1577836800:done\ncommit\n"));
    sandbox.ok("checkout s exported");
    git(&exported, "add --all");
    assert_eq!(git(&exported, "status --porcelain"), "");
}

#[test]
#[ignore = "needs git and XUDANU_CORPORA"]
fn the_rfc_corpus_goes_back_to_git_with_its_files_authors_times_and_messages() {
    let sandbox = Sandbox::new();
    let source = corpora::rfc_repository();
    sandbox.ok(&format!("import s {}", source.path().display()));
    export_to_git(&sandbox);
    let exported = sandbox.path("exported");
    let files =
        |repository: &Path| git(repository, "ls-tree -r --format=%(objectname):%(path) HEAD");
    assert!(files(&exported) == files(source.path()), "the files at the head differ");

    let bylines = |repository: &Path| -> BTreeSet<String> {
        let log = git(repository, "log -z --format=%an:%ae:%at:%B");
        log.split_terminator('\0').map(|byline| byline.trim_end().to_owned()).collect()
    };
    let ours = bylines(&exported);
    assert_eq!(Vec::from_iter(ours.difference(&bylines(source.path()))), [""; 0]);

    // The store keeps no modes, so the commits to look for are those that gave a file other bytes.
    let log = "log --no-merges --raw --diff-filter=AM --format=%x01%an:%ae:%at:%B%x02";
    let has_other_blob = |line: &str| line.split(' ').nth(2) != line.split(' ').nth(3);
    let mut edits = 0;
    for (byline, files) in
        git(source.path(), log).split('\x01').filter_map(|it| it.split_once('\x02'))
    {
        if files.lines().any(has_other_blob) {
            assert!(ours.contains(byline.trim_end()), "{byline} is missing");
            edits += 1;
        }
    }
    assert!(edits > 5000, "only {edits} commits were compared");
}
