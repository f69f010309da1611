//! Repositories as old tools, converters and partial downloads leave them.

use std::{fs, process::Command};

use gix::ObjectId;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    repo::{BYLINE, Repo},
    sandbox::Sandbox,
};

/// A line of commits, each with these lines after its parents, and each changing the file `a`.
fn with_commits(rests: &[&[u8]]) -> Repo {
    let repo = Repo::new();
    let mut parents = Vec::new();
    for (index, rest) in rests.iter().enumerate() {
        let tree = repo.tree(&[(b"a", index.to_string().as_bytes())]);
        parents = vec![repo.commit_raw(&parents, tree, rest)];
    }
    repo
}

/// One field of each revision of `a`, the first first.
fn of_revisions(repo: &Repo, field: &str) -> Value {
    repo.0.column("log s a", field).as_array().unwrap().iter().rev().cloned().collect()
}

/// A line of commits in which `a` is 0, 1, 2 and so on.
fn counting(repo: &Repo, commits: usize) -> Vec<ObjectId> {
    let mut ids = Vec::new();
    for index in 0..commits {
        ids.push(
            repo.commit(ids.last().copied().as_slice(), &[("a", &index.to_string()), ("b", "b")]),
        );
    }
    ids
}

fn remove_object(repo: &Repo, id: ObjectId) -> (String, Vec<u8>) {
    let hex = id.to_string();
    let name = format!("repo/objects/{}/{}", &hex[..2], &hex[2..]);
    let bytes = fs::read(repo.0.path(&name)).unwrap();
    fs::remove_file(repo.0.path(&name)).unwrap();
    (name, bytes)
}

#[test]
fn malformed_commits_are_imported_with_a_note() {
    let repo = with_commits(&[
        b"author A <a@x> 1 +0000\ncommitter C <c@x> 9 +0000\n",
        b"author A <a@x> 2 +0000\nauthor B <b@x> 3 +0000\ncommitter C <c@x> 9 +0000\n\nTwo\n",
        b"author No Address 4 +0100\ncommitter No Address 9 +0100\n\nThree\n",
        b"committer C <c@x> 9 +0000\n\nFour\n",
        b"author A <a@x> -5 +0000\n\n",
    ]);
    repo.0.tells(
        "import s repo",
        &[
            "(like 1 other) has no message",
            "several authors",
            "no author's address",
            "no author's time",
        ],
    );
    assert_eq!(
        of_revisions(&repo, "author"),
        json!(["A <a@x>", "A <a@x>", "No Address", "", "A <a@x>"])
    );
    assert_eq!(of_revisions(&repo, "message"), json!(["", "Two", "Three", "Four", ""]));
    assert_eq!(of_revisions(&repo, "time_ms"), json!([1000, 2000, 4000, 9000, -5000]));
}

#[test]
fn a_commit_is_read_in_its_encoding_or_in_a_guessed_one_with_a_note() {
    let cases: [(&str, &[u8], &str, bool); 7] = [
        ("encoding cp932\n", b"\x93\xfa\x96\x7b", "日本", false),
        ("encoding eucJP\n", b"\xc6\xfc\xcb\xdc", "日本", false),
        ("encoding latin-1\n", b"caf\xe9", "café", false),
        ("encoding ISO-2022-KR\n", b"\x1b$)C\x0e\x47\x51\x31\x5b\x0f", "한글", false),
        ("", b"caf\xe9 cr\xe8me", "café crème", true),
        ("encoding UTF-8\n", b"caf\xe9 cr\xe8me", "café crème", true),
        ("encoding unheard-of\n", "café".as_bytes(), "café", true),
    ];
    for (header, bytes, text, is_guessed) in cases {
        let middle = format!(" <a@x> 1 +0000\ncommitter C <c@x> 1 +0000\n{header}\n");
        let repo = with_commits(&[&[b"author ", bytes, middle.as_bytes(), bytes].concat()]);
        assert_eq!(repo.notes().contains("was read as"), is_guessed, "{header}");
        let revision = &repo.0.json("log s a")[0];
        assert_eq!(
            json!([revision["author"], revision["message"]]),
            json!([format!("{text} <a@x>"), text])
        );
    }
}

#[test]
fn authors_are_those_of_the_mailmap() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    let mailmap =
        "\u{feff}Proper <new@example.org> <A@example.org>\r\n# A comment\r\nBee <B@X>\r\n";
    let tree = repo.tree(&[(b".mailmap", mailmap.as_bytes()), (b"a", b"1")]);
    repo.commit_raw(&[root], tree, b"author B <b@x> 1 +0000\n\nWhy\n");
    repo.import();
    assert_eq!(of_revisions(&repo, "author"), json!(["Proper <new@example.org>", "Bee <b@x>"]));
}

#[test]
fn a_failed_import_says_how_far_it_got_and_leaves_no_empty_store() {
    let repo = Repo::new();
    counting(&repo, 3);
    let [first, last] =
        ["0", "2"].map(|text| remove_object(&repo, repo.1.write_blob(text).unwrap().detach()));
    fs::create_dir(repo.0.path("empty")).unwrap();
    for store in ["new/s", "empty"] {
        repo.0.fails(&format!("import {store} repo"), "the new store was empty, and is removed");
    }
    assert!(!repo.0.path("new").exists());
    assert_eq!(fs::read_dir(repo.0.path("empty")).unwrap().count(), 0);
    repo.0.ok("batch s");
    repo.0.write("repo/objects/pack/pack-0.promisor", "");
    repo.0.fails("import s repo", "partial clone");
    assert_eq!(repo.0.ok("ls s"), "");

    repo.0.write(&first.0, first.1);
    repo.0.fails("import s repo", "imported 3 revisions, with 2 new works, before it stopped");
    repo.0.write(&last.0, last.1);
    assert_eq!((repo.import(), repo.cat(["a"])), (1, ["2".into()]));
}

/// Gives a commit other parents, in one of git's two ways. None takes that back.
fn graft(repo: &Repo, by_replacing: bool, commit: ObjectId, parents: Option<&[ObjectId]>) {
    let file = if by_replacing {
        format!("repo/refs/replace/{commit}")
    } else {
        "repo/info/grafts".into()
    };
    let Some(parents) = parents else { return fs::remove_file(repo.0.path(&file)).unwrap() };
    let head = fs::read(repo.0.path("repo/HEAD")).unwrap();
    let tree = repo.1.find_commit(commit).unwrap().tree_id().unwrap().detach();
    let ids = match by_replacing {
        true => vec![repo.commit_raw(parents, tree, BYLINE)],
        false => [&[commit], parents].concat(),
    };
    repo.0.write(&file, Vec::from_iter(ids.iter().map(ObjectId::to_string)).join(" ") + "\n");
    repo.0.write("repo/HEAD", head);
}

#[test]
fn a_graft_is_followed_and_stays_when_git_drops_it() {
    for by_replacing in [false, true] {
        let repo = Repo::new();
        let ids = counting(&repo, 4);
        graft(&repo, by_replacing, ids[2], Some(&ids[..1]));
        assert_eq!(repo.notes(), "");
        assert_eq!(repo.cat(["a@0", "a@1", "a@2"]), ["0", "2", "3"]);
        graft(&repo, by_replacing, ids[2], None);
        repo.commit(&ids[3..], &[("a", "4"), ("b", "b")]);
        assert_eq!(repo.import(), 1);
        assert_eq!(of_revisions(&repo, "parents"), json!([[], [0], [1], [2]]));
    }
}

#[test]
fn a_graft_between_two_imports_adds_no_duplicate_and_is_noted() {
    for by_replacing in [false, true] {
        for kind in ["cut", "skipping", "lengthened"] {
            let repo = Repo::new();
            let older = repo.commit(&[], &[("a", "older")]);
            let ids = counting(&repo, 4);
            repo.import();
            match kind {
                "cut" => graft(&repo, by_replacing, ids[2], Some(&[])),
                "skipping" => graft(&repo, by_replacing, ids[2], Some(&ids[..1])),
                _ => graft(&repo, by_replacing, ids[0], Some(&[older])),
            }
            repo.commit(&ids[3..], &[("a", "4"), ("b", "b")]);
            repo.0.tells("import s repo", &["import into a new store"]);
            assert_eq!(repo.0.column("ls s --deleted", "revisions"), json!([5, 1]), "{kind}");
            assert_eq!(of_revisions(&repo, "parents"), json!([[], [0], [1], [2], [3]]), "{kind}");
        }
    }
}

#[test]
fn a_clone_that_is_deepened_after_its_import_is_noted_with_the_cure() {
    let repo = Repo::new();
    let ids = counting(&repo, 3);
    repo.0.write("repo/shallow", format!("{}\n", ids[2]));
    repo.0.tells("import s repo", &["git fetch --unshallow"]);
    fs::remove_file(repo.0.path("repo/shallow")).unwrap();
    repo.0.tells("import s repo", &["import into a new store"]);
    repo.commit(&ids[2..], &[("a", "3")]);
    assert_eq!(repo.import(), 1);
    assert_eq!(repo.0.column("ls s --deleted", "deleted"), json!([false, true]));
}

#[test]
fn a_later_shallow_clone_in_another_folder_goes_on_or_is_noted() {
    for shares_commits in [true, false] {
        let repo = Repo::new();
        let ids = counting(&repo, 4);
        repo.import();
        let head = repo.commit(&ids[3..], &[("a", "4")]);
        repo.0.write("repo/shallow", format!("{}\n", if shares_commits { ids[1] } else { head }));
        remove_object(&repo, ids[0]);
        fs::rename(repo.0.path("repo"), repo.0.path("clone")).unwrap();
        let notes = repo.0.notes("import s clone");
        if shares_commits {
            assert_eq!([notes, repo.0.ok("ls s")], ["", "a\n"]);
        } else {
            assert!(notes.contains("no work is deleted"), "{notes}");
        }
        assert_eq!(of_revisions(&repo, "parents"), json!([[], [0], [1], [2], [3]]));
        assert_eq!(repo.0.json("import s clone")["revisions"], 0);
    }
}

#[test]
fn equal_files_that_move_together_are_paired_by_name() {
    let repo = Repo::new();
    // In one order or the other, the order of the paths misleads.
    for (x, y) in [("a/x.md", "b/y.md"), ("b/x.md", "a/y.md")] {
        let root = repo.commit(&[], &[("d/x.md", "x"), ("d/y.md", "y")]);
        let alike = repo.commit(&[root], &[("d/x.md", "same"), ("d/y.md", "same")]);
        repo.commit(&[alike], &[(x, "same"), (y, "same")]);
        repo.import();
        assert_eq!(repo.cat([&format!("{x}@0"), &format!("{y}@0")]), ["x", "y"]);
        fs::remove_dir_all(repo.0.path("s")).unwrap();
    }
}

#[test]
fn a_file_in_lfs_has_its_content_or_a_note() {
    let repo = Repo::new();
    let pointer = |content: &[u8], stored: Option<&[u8]>| {
        let hash =
            String::from_iter(Sha256::digest(content).iter().map(|byte| format!("{byte:02x}")));
        if let Some(stored) = stored {
            repo.0
                .write(&format!("repo/lfs/objects/{}/{}/{hash}", &hash[..2], &hash[2..4]), stored);
        }
        format!(
            "version https://git-lfs.github.com/spec/v1\noid sha256:{hash}\nsize {}\n",
            content.len()
        )
    };
    let large = vec![1; 17 << 20].into_iter().chain([0; 3]).collect::<Vec<u8>>();
    let absent = pointer(b"absent", None);
    let damaged = pointer(b"sound", Some(b"wrong"));
    let present = [&large[..], b"some words"].map(|content| pointer(content, Some(content)));
    repo.commit(
        &[],
        &[
            ("absent", &absent),
            ("damaged", &damaged),
            ("large", &present[0]),
            ("text", &present[1]),
        ],
    );
    repo.0.tells("import s repo", &["absent is in Git LFS", "damaged is in Git LFS"]);
    assert_eq!(repo.cat(["absent", "damaged", "text"]), [&absent, &damaged, "some words"]);
    assert!(repo.0.exits(0, "cat s large").stdout == large);
}

#[test]
fn paths_that_are_not_utf8_get_distinct_names() {
    let repo = Repo::new();
    let mut files: [(&[u8], &[u8]); 4] =
        [(b"caf\xe9", b"1"), (b"caf\xe8", b"2"), (b"x%FF", b"3"), (b"x\xff", b"4")];
    let root = repo.commit_raw(&[], repo.tree(&files), BYLINE);
    repo.0.tells("import s repo", &["the name of caf%E9", "the name of caf%E8", "skipped x%FF"]);
    files[0].1 = b"changed";
    repo.commit_raw(&[root], repo.tree(&files), BYLINE);
    assert_eq!(repo.import(), 1);
    assert_eq!(repo.cat(["caf%E9", "caf%E8", "x%FF"]), ["changed", "2", "3"]);
}

/// Runs git in a folder of the sandbox, and says whether that succeeded.
fn git(sandbox: &Sandbox, folder: &str, line: &str) -> bool {
    let mut git = Command::new("git");
    git.args(["-c", "user.name=A", "-c", "user.email=a@example.org"]).args(line.split(' '));
    git.env("GIT_CONFIG_GLOBAL", "/dev/null").current_dir(sandbox.path(folder));
    git.output().unwrap().status.success()
}

fn commit_twice(sandbox: &Sandbox) {
    for text in ["first", "second"] {
        sandbox.write("repo/a", text);
        assert!(git(sandbox, "repo", "add a") && git(sandbox, "repo", "commit -m Why"));
    }
}

#[test]
#[ignore = "needs git 2.45"]
fn a_repository_with_a_reftable_is_imported() {
    let sandbox = Sandbox::new();
    assert!(git(&sandbox, "", "init --ref-format=reftable repo"));
    sandbox.tells("import s repo", &["has no commits"]);
    commit_twice(&sandbox);
    assert!(git(&sandbox, "repo", "worktree add ../linked -b old HEAD~1"));
    assert_eq!(sandbox.json("import other linked")["revisions"], 1);
    assert_eq!(sandbox.json("import s repo")["revisions"], 2);
    assert_eq!(sandbox.ok("cat s a"), "second");
    let without_git =
        sandbox.command("import s repo").env("PATH", sandbox.path("")).output().unwrap();
    assert!(String::from_utf8(without_git.stderr).unwrap().contains("only the git program reads"));
}

#[test]
#[ignore = "needs git"]
fn the_cure_for_a_partial_clone_works() {
    let sandbox = Sandbox::new();
    assert!(
        git(&sandbox, "", "init repo")
            && git(&sandbox, "repo", "config uploadpack.allowFilter true")
    );
    commit_twice(&sandbox);
    for (clone, filter) in [("blobless", "blob:none"), ("treeless", "tree:0")] {
        let url = format!("file://{}", sandbox.path("repo").display());
        assert!(git(&sandbox, "", &format!("clone --filter={filter} {url} {clone}")));
        let import = format!("import {clone}.store {clone}");
        sandbox.fails(&import, "`git fetch --refetch --no-filter`");
        assert!(!sandbox.path(&format!("{clone}.store")).exists());
        assert!(git(&sandbox, clone, "fetch --refetch --no-filter"));
        assert_eq!(sandbox.json(&import)["revisions"], 2);
    }
}
