//! Importing git histories, and importing them again.

use serde_json::json;

use crate::{repo::Repo, sandbox::prose};

#[test]
fn ancestry_follows_merges_renames_and_deletions_across_runs() {
    let repo = Repo::new();
    let text = prose(5, 1000);
    assert_eq!(repo.import(), 0);
    let [left, right, both] = ["left", "right", "both"].map(|end| format!("{text}\n{end}"));
    let root = repo.commit(&[], &[("a", &text), ("gone", "g"), ("link", "a")]);
    let ours = repo.commit(&[root], &[("a", &left), ("link", "a")]);
    assert_eq!(repo.0.json("import s repo")["skipped"][0]["what"], "link");
    assert_eq!([repo.0.ok("ls s"), repo.0.ok("cat s gone@0")], ["a\n", "g"]);
    let theirs = repo.commit(&[root], &[("b", &right), ("gone", "g")]);
    let merge = repo.commit(&[ours, theirs], &[("b", &both)]);
    repo.commit(&[merge], &[("a", "new"), ("b", &both), ("gone", "back")]);
    assert_eq!([repo.import(), repo.import()], [4, 0]);
    assert_eq!(repo.0.ok("ls s"), "a\nb\ngone\n");
    assert_eq!(repo.0.column("log s b", "parents"), json!([[1, 2], [0], [0], []]));
    assert_eq!(repo.0.column("log s gone", "parents"), json!([[0], []]));
    assert_eq!([repo.0.ok("cat s a@0"), repo.0.ok("cat s b")], ["new", &both]);
    let head = &repo.0.json("log s b")[0];
    assert_eq!(head["properties"], json!({"git.commit": merge.to_string(), "git.path": "b"}));
    assert_eq!(
        json!([head["author"], head["message"], head["time_ms"]]),
        json!(["A <a@example.org>", "Why", 1_000_000])
    );
}

#[test]
fn rewritten_history_leaves_one_head_with_the_new_bytes() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    repo.commit(&[root], &[("a", "dropped"), ("b", "dropped too")]);
    repo.import();
    let amended = repo.commit(&[root], &[("a", "kept")]);
    repo.import();
    assert_eq!([repo.0.ok("ls s"), repo.0.ok("cat s a")], ["a\n", "kept"]);
    repo.commit(&[amended], &[("a", "next")]);
    assert_eq!(repo.import(), 1);
    assert_eq!(repo.0.column("ls s", "heads"), json!([[4]]));
}

#[test]
fn a_shallow_clone_starts_where_it_is_cut() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    repo.0.write("repo/shallow", format!("{}\n", repo.commit(&[root], &[("a", "1")])));
    assert_eq!((repo.import(), repo.0.ok("cat s a@0")), (1, "1".into()));
}

#[test]
fn a_shallow_fetch_that_shares_no_commit_still_deletes_what_is_gone() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0"), ("gone", "g")]);
    repo.import();
    let skipped = repo.commit(&[root], &[("a", "1")]);
    repo.0.write("repo/shallow", format!("{}\n", repo.commit(&[skipped], &[("a", "2")])));
    repo.import();
    assert_eq!([repo.0.ok("ls s"), repo.0.ok("cat s a")], ["a\n", "2"]);
    repo.0.write("repo/HEAD", format!("{root}\n"));
    repo.import();
    assert_eq!([repo.0.ok("ls s"), repo.0.ok("cat s a")], ["a\ngone\n", "0"]);

    let other = Repo::new();
    other.commit(&[], &[("other", "o")]);
    repo.0.ok(&format!("import s {}", other.0.path("repo").display()));
    assert_eq!(repo.0.ok("ls s"), "a\ngone\nother\n");
}

#[test]
fn a_file_that_one_side_moves_and_a_merge_keeps_twice_has_its_history_twice() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    let edited = repo.commit(&[root], &[("a", "1")]);
    let moved = repo.commit(&[edited], &[("b", "1")]);
    repo.commit(&[edited, moved], &[("a", "1"), ("b", "2")]);
    repo.import();
    assert_eq!(repo.0.column("ls s", "heads"), json!([[1], [2]]));
    assert_eq!(
        ["a", "b@0", "b@1", "b"].map(|rev| repo.0.ok(&format!("cat s {rev}"))),
        ["1", "0", "1", "2"]
    );
}

#[test]
fn a_purged_work_leaves_no_name_and_stays_purged_until_its_content_changes() {
    let repo = Repo::new();
    let secret = prose(1, 200);
    let root = repo.commit(&[], &[("a", "0"), ("hidden-name", &secret)]);
    repo.import();
    assert!(repo.0.keeps("hidden-name"));
    repo.0.ok("purge s hidden-name");
    assert_eq!(repo.import(), 0);
    let edited = repo.commit(&[root], &[("a", "1"), ("hidden-name", &secret)]);
    assert_eq!(repo.import(), 1);
    let moved = repo.commit(&[edited], &[("a", "1"), ("hidden-too", &secret)]);
    assert_eq!(repo.import(), 0);
    let both = [("a", "1"), ("hidden-name", &secret), ("hidden-too", &secret)];
    let merged = repo.commit(&[edited, moved], &both);
    assert_eq!(repo.import(), 0);
    let deleted = repo.commit(&[merged], &[("a", "1")]);
    let back = repo.commit(&[deleted], &both[..2]);
    assert_eq!(repo.import(), 0);
    repo.0.ok("compact s");
    assert!(!repo.0.keeps("hidden-") && !repo.0.keeps(&secret));
    repo.commit(&[back], &[("a", "1"), ("hidden-name", "harmless")]);
    assert_eq!((repo.import(), repo.0.ok("cat s hidden-name@0")), (1, "harmless".into()));
}

#[test]
fn rewritten_history_does_not_bring_back_what_was_purged() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    repo.commit(&[root], &[("a", "secret"), ("b", "secret too")]);
    repo.import();
    repo.0.ok("purge s a@1");
    repo.0.ok("purge s b");
    let amended = repo.commit(&[root], &[("a", "secret"), ("b", "secret too"), ("c", "new")]);
    let report = repo.0.json("import s repo");
    assert_eq!(report["revisions"], 1);
    assert_eq!(report["skipped"].as_array().unwrap().len(), 2);
    assert_eq!([repo.0.ok("ls s"), repo.0.ok("cat s a")], ["a\nc\n", "0"]);
    repo.commit(&[amended], &[("a", "clean"), ("b", "secret too"), ("c", "new")]);
    assert_eq!((repo.import(), repo.0.ok("cat s a")), (1, "clean".into()));
    repo.0.exits(1, "find s secret --history");
}

#[test]
fn a_merge_does_not_bring_back_a_purged_revision() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "0")]);
    let ours = repo.commit(&[root], &[("a", "secret")]);
    repo.import();
    repo.0.ok("purge s a@1");
    let theirs = repo.commit(&[root], &[("a", "other")]);
    repo.commit(&[ours, theirs], &[("a", "secret")]);
    assert_eq!(repo.import(), 1);
    repo.0.exits(1, "find s secret --history");
}

#[test]
fn what_git_did_not_change_stays_as_it_was_left_in_the_store() {
    for history in ["continued", "rewritten", "shallow"] {
        let repo = Repo::new();
        let files = |text, other| {
            [
                ("edited", text),
                ("moved", text),
                ("other", other),
                ("removed", text),
                ("rolled", text),
            ]
        };
        let root = repo.commit(&[], &files("0", "0"));
        let imported = repo.commit(&[root], &files("1", "1"));
        repo.import();
        repo.0.put("edited", "mine");
        repo.0.ok("rm s removed");
        repo.0.ok("rollback s rolled@0");
        // Without a shared commit, only its name ties a file to its work.
        let moved = if history == "shallow" { "moved" } else { "moved-here" };
        repo.0.ok(&format!("mv s moved {moved}"));
        let parent = if history == "rewritten" { root } else { imported };
        let mut head = repo.commit(&[parent], &files("1", "2"));
        if history == "shallow" {
            repo.0.write("repo/shallow", format!("{head}\n"));
        }
        for other in ["2", "3"] {
            let notes = repo.notes();
            assert!(!notes.contains("note:"), "{history}: {notes}");
            assert_eq!(repo.0.ok("ls s"), format!("edited\n{moved}\nother\nrolled\n"), "{history}");
            assert_eq!(repo.cat(["edited", "other", "rolled"]), ["mine", other, "0"], "{history}");
            assert_eq!(repo.0.json("heads s edited").as_array().unwrap().len(), 1);
            head = repo.commit(&[head], &files("1", "3"));
        }
    }
}

#[test]
fn what_both_changed_is_merged_or_keeps_two_heads_with_a_note() {
    let repo = Repo::new();
    let base = "1\n2\n3\n";
    let mine = "mine\n2\n3\n";
    let root =
        repo.commit(&[], &[("alike", base), ("apart", base), ("blob", "\0\x01"), ("clash", base)]);
    repo.import();
    for name in ["alike", "apart", "blob", "clash"] {
        repo.0.put(name, mine);
    }
    let mut files =
        [("alike", mine), ("apart", "1\n2\ngit\n"), ("blob", "\0\x02"), ("clash", "git\n2\n3\n")];
    let changed = repo.commit(&[root], &files);
    let notes = repo.notes();
    assert_eq!(notes.lines().count(), 3, "{notes}");
    for told in ["apart@3 has both", "blob@1 is the store's", "clash@1 is the store's"] {
        assert!(notes.contains(told), "{notes}");
    }
    assert_eq!(repo.0.column("ls s", "heads"), json!([[3], [3], [2, 1], [2, 1]]));
    assert_eq!(repo.cat(["apart", "clash@1", "clash@2"]), ["mine\n2\ngit\n", mine, files[3].1]);
    // Git's name is only on git's bytes.
    assert_eq!(repo.0.column("log s apart", "properties")[0], json!({}));

    // Once git has the store's edit too, the file is git's alone again.
    files[0].1 = "anew";
    files[1].1 = "1\n2\nlater\n";
    repo.commit(&[changed], &files);
    assert_eq!(repo.notes().lines().count(), 1);
    assert_eq!(repo.cat(["alike", "apart"]), ["anew", "mine\n2\nlater\n"]);
    assert_eq!(repo.0.column("ls s", "heads"), json!([[4], [5], [2, 1], [2, 1]]));
}

#[test]
fn a_step_back_in_git_undoes_only_gits_own_change() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "1\n2\n3\n")]);
    repo.commit(&[root], &[("a", "1\n2\ngit\n")]);
    repo.import();
    repo.0.put("a", "mine\n2\ngit\n");
    repo.0.write("repo/HEAD", format!("{root}\n"));
    assert!(repo.notes().contains("has both changes"));
    assert_eq!(repo.cat(["a"]), ["mine\n2\n3\n"]);
}

#[test]
fn deletions_and_renames_that_meet_a_change_lose_nothing_and_are_noted() {
    let repo = Repo::new();
    let root =
        repo.commit(&[], &[("a", "a"), ("b", "b"), ("c", "c"), ("d", "d"), ("e", "e"), ("f", "f")]);
    repo.import();
    repo.0.put("a", "mine");
    repo.0.put("f", "mine");
    for line in ["mv s b my-b", "rm s c", "mv s d my-d", "mv s e my-e"] {
        repo.0.ok(line);
    }
    let files = [("c", "git"), ("e", "git"), ("git-d", "d"), ("git-f", "f")];
    let changed = repo.commit(&[root], &files);
    let notes = repo.notes();
    for told in ["a is gone from git", "my-b is gone", "c was deleted", "my-d keeps the name"] {
        assert!(notes.contains(told), "{notes}");
    }
    repo.commit(&[changed], &files);
    assert_eq!(repo.notes(), "");
    assert_eq!(repo.0.ok("ls s"), "a\nc\ngit-f\nmy-b\nmy-d\nmy-e\n");
    assert_eq!(repo.cat(["a", "c", "git-f", "my-e"]), ["mine", "git", "mine", "git"]);
}

#[test]
fn a_work_that_git_did_not_bring_is_left_alone_unless_it_is_the_same_file() {
    let repo = Repo::new();
    for (name, text) in [("gone", "mine"), ("own", "mine"), ("same", "new")] {
        repo.0.put(name, text);
    }
    let root = repo.commit(&[], &[("gone", "g"), ("own", "git"), ("same", "old")]);
    let head = repo.commit(&[root], &[("own", "git"), ("same", "new")]);
    let beside = format!("own~{}", root.to_hex_with_len(7));
    assert!(repo.notes().contains(&format!("the file is {beside}")));
    repo.commit(&[head], &[("own", "later"), ("same", "newer")]);
    repo.import();
    assert_eq!(repo.0.ok("ls s"), format!("gone\nown\n{beside}\nsame\n"));
    assert_eq!(repo.cat(["gone", "own", &beside, "same"]), ["mine", "mine", "later", "newer"]);
}

#[test]
fn an_import_does_not_revert_what_another_repository_saved() {
    let repo = Repo::new();
    let root = repo.commit(&[], &[("a", "first"), ("b", "0")]);
    repo.import();
    let other = Repo::new();
    other.commit(&[], &[("a", "second")]);
    let output = repo.0.exits(0, &format!("import s {}", other.0.path("repo").display()));
    assert!(String::from_utf8(output.stderr).unwrap().contains("a goes on from a@0"));
    repo.commit(&[root], &[("a", "first"), ("b", "1")]);
    assert_eq!(repo.import(), 1);
    assert_eq!(repo.cat(["a", "b"]), ["second", "1"]);
}

#[test]
fn an_import_in_a_replica_that_numbers_revisions_otherwise_keeps_its_edit() {
    let repo = Repo::new();
    let url = format!("file://{}", repo.0.path("remote").display());
    let import_elsewhere = || {
        repo.0.ok("import origin repo");
        repo.0.ok(&format!("push origin {url}"));
    };
    let root = repo.commit(&[], &[("a", "1\n2\n3\n")]);
    import_elsewhere();
    repo.0.ok(&format!("clone {url} s"));
    repo.0.put("a", "mine\n2\n3\n");
    let second = repo.commit(&[root], &[("a", "1\n2\ngit\n")]);
    import_elsewhere();
    repo.0.ok(&format!("pull s {url}"));
    repo.commit(&[second], &[("a", "1\n2\nlater\n")]);
    assert!(repo.notes().contains("has both changes"));
    assert_eq!(repo.cat(["a"]), ["mine\n2\nlater\n"]);
    assert_eq!(repo.0.column("log s a", "parents")[1], json!([2]));
}
