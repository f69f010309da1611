//! `changes`, `revert`, `tag`, `--at` and `workspace`.

use serde_json::json;

use crate::sandbox::{Sandbox, put_request};

#[test]
fn a_tag_a_commit_and_a_date_each_name_a_past_state() {
    let sandbox = Sandbox::new();
    sandbox.put("a --time 2020-01-01 --author ada -m first", "old words");
    sandbox.ok("tag s v1");
    sandbox.put("a --time 2021-01-01 --author ted", "new words");
    sandbox.ok("mv s a b");
    for when in ["v1", "lsn:1", "2020-06-01"] {
        assert_eq!(sandbox.ok(&format!("cat s a --at {when}")), "old words");
        assert_eq!(sandbox.ok(&format!("ls s --at {when}")), "a\n");
        assert_eq!(sandbox.column(&format!("find s words --at {when}"), "work"), json!(["a"]));
    }
    sandbox.fails("ls s --at never", "no tag");
    sandbox.fails("ls s --at lsn:9", "no commit 9");
    sandbox.fails("tag s v1", "already");
    sandbox.fails("tag s 2020-01-01", "reads as a time");
    assert_eq!(sandbox.column("tag s", "lsn"), json!([2]));
    sandbox.ok("tag s v1 --delete");
    assert_eq!(sandbox.json("tag s"), json!([]));

    assert_eq!(sandbox.column("changes s", "lsn"), json!([4, 3, 1]));
    assert_eq!(sandbox.column("changes s --before 4 -n 1", "author"), json!(["ted"]));
    assert_eq!(sandbox.column("changes s --author ada", "message"), json!(["first"]));
}

#[test]
fn a_revert_keeps_later_edits_and_lists_conflicts() {
    let sandbox = Sandbox::new();
    for text in ["Cats sleep. Dogs bark.", "Fools sleep. Dogs sing.", "Fools sleep. Dogs howl."] {
        sandbox.put("a", text);
    }
    sandbox.fails("revert s 2 --policy refuse", "nothing was saved");
    let reverted = sandbox.json("revert s 2");
    assert_eq!((&reverted["lsn"], &reverted["conflicts"][0]["kind"]), (&json!(4), &json!("text")));
    assert_eq!(sandbox.ok("cat s a"), "Cats sleep. Dogs howl.");
}

#[test]
fn a_workspace_lands_at_once_or_not_at_all() {
    let sandbox = Sandbox::new();
    for name in ["edited", "moved"] {
        sandbox.put(name, name);
    }
    sandbox.ok("workspace s create w");
    sandbox.put("edited --workspace w", "drafted");
    sandbox.ok("mv s moved there --workspace w");
    assert!(sandbox.feed("batch s --workspace w", put_request("new", "ours")).status.success());
    let kinds = json!(["edited", "added", "renamed"]);
    assert_eq!(sandbox.column("workspace s diff w", "kind"), kinds);
    assert_eq!(sandbox.ok("ls s --workspace w"), "edited\nnew\nthere\n");
    assert_eq!(sandbox.ok("ls s"), "edited\nmoved\n");

    sandbox.ok("rm s edited");
    sandbox.ok("mv s moved elsewhere");
    sandbox.put("new", "theirs");
    let refused = sandbox.exits(2, "workspace s merge w --json").stdout;
    let refused: serde_json::Value = serde_json::from_slice(&refused).unwrap();
    let kinds = refused["conflicts"].as_array().unwrap().iter().map(|it| &it["kind"]);
    assert_eq!(Vec::from_iter(kinds), ["edit_and_deletion", "two_names", "name_taken"]);
    assert_eq!(sandbox.ok("ls s"), "elsewhere\nnew\n");

    sandbox.ok("workspace s merge w --policy source");
    assert_eq!(sandbox.ok("ls s"), "edited\nnew\nnew~w\nthere\n");
    assert_eq!([sandbox.ok("cat s new"), sandbox.ok("cat s new~w")], ["theirs", "ours"]);
    sandbox.fails("workspace s drop w", "no workspace");
    sandbox.exits(0, "fsck s");
}
