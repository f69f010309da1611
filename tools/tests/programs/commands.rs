use serde_json::json;

use crate::sandbox::{Sandbox, prose};

#[test]
fn only_good_input_creates_a_store() {
    let sandbox = Sandbox::new();
    for line in
        ["ls s", "cat s a", "find s a", "rm s a", "compact s", "batch s --read-only", "dump s"]
    {
        sandbox.fails(line, "there is no store");
    }
    sandbox.fails("put s a absent", "cannot read absent");
    sandbox.write("bad.jsonl", crate::sandbox::put_request("a", "x") + "\n{\"op\":");
    sandbox.fails("import s bad.jsonl", "line 3");
    assert!(!sandbox.path("s").exists());
    assert!(sandbox.ok("demo").contains("On keeping revisions"));
    assert!(sandbox.ok("completions bash").contains("transclude"));
}

#[test]
fn branches_merge_and_roll_back() {
    let sandbox = Sandbox::new();
    sandbox.put("a@1", "1\n2\n3\n");
    sandbox.ok("branch s a@1@0 side");
    sandbox.put("a@1", "one\n2\n3\n");
    sandbox.put("a@1 --branch side", "1\n2\nthree\n");
    assert_eq!(
        sandbox.json("order s a@1 a@1@side"),
        json!({"order": "concurrent", "fork_points": [0], "first_parent_distance": null})
    );
    assert_eq!(sandbox.ok("merge s a@1 a@1@side"), "a@1@3\n");
    assert_eq!(sandbox.ok("cat s a@1"), "one\n2\nthree\n");
    assert!(sandbox.ok("diff s a@1@1 a@1").ends_with("@@ -1,3 +1,3 @@\n one\n 2\n-3\n+three\n"));
    assert_eq!(sandbox.column("blame s a@1", "rev")[0], 1);
    sandbox.put("a@1 --parents 0", "uno\n2\n3\n");
    assert_eq!(sandbox.column("heads s a@1", "rev"), json!([4, 3]));
    sandbox.fails("merge s a@1 --policy refuse", "conflict at 0");
    sandbox.ok("merge s a@1 --policy target");
    assert_eq!(sandbox.ok("cat s a@1"), "uno\n2\nthree\n");
    sandbox.ok("rollback s a@1@0");
    assert_eq!(sandbox.ok("cat s a@1 --chars 2.."), "2\n3\n");
    assert_eq!(sandbox.json("purge s a@1 --keep-last 2")["purged"], 4);
    sandbox.fails("cat s a@1@1", "purged");
}

#[test]
fn hypertext_follows_its_text() {
    let sandbox = Sandbox::new();
    let text = prose(1, 300);
    sandbox.put("a --time 2020-01-01", &text);
    sandbox.ok("transclude s a 100..200 b");
    assert_eq!(sandbox.ok("cat s b"), text[100..200]);
    assert_eq!(sandbox.column("reuse s b", "first")[0]["time_ms"], 1_577_836_800_000i64);
    let id = sandbox.ok("link s quote from=a#100..200 to=b");
    sandbox.put("a", format!("Title\n{text}"));
    assert_eq!(sandbox.column("links s b", "ends")[0][0]["start"], 106);
    sandbox.ok(&format!("unlink s {}", id.trim()));
    assert_eq!(sandbox.ok("links s a"), "");
    sandbox.ok("fork s a@0 c");
    sandbox.ok("mv s c d");
    sandbox.ok("rm s b");
    assert_eq!(sandbox.ok("ls s"), "a\nd\n");
    sandbox.put("secret --read-clubs 7", "hidden");
    sandbox.exits(1, "find s hidden --clubs 8");
    assert_eq!(sandbox.column("find s hidden --clubs 7,8", "work"), json!(["secret"]));
    assert_eq!(sandbox.json("watch s hidden --after 0 -n 1")["hits"][0]["work"], "secret");
    sandbox.fails("watch s --after 0 -n 1 --prefix sec", "need a passage");
}

#[test]
fn every_kind_of_copy_has_the_same_root() {
    let sandbox = Sandbox::new();
    let remote = format!("file://{}", sandbox.path("remote").display());
    std::fs::create_dir(sandbox.path("remote")).unwrap();
    sandbox.put("a", "first \u{9b}\u{a0}");
    sandbox.ok(&format!("push s {remote}"));
    sandbox.ok(&format!("clone {remote} cloned"));
    sandbox.put("b", [0, 1, 2]);
    assert_eq!(sandbox.ok("root s --against cloned"), "b\n");
    sandbox.ok(&format!("push s {remote}"));
    assert_eq!(sandbox.json(&format!("pull cloned {remote}"))["revisions"], 1);
    sandbox.ok("compact s");
    sandbox.ok("backup s backup");
    sandbox.write("export", crate::sandbox::utf16(&sandbox.ok("export s"), u16::to_le_bytes));
    sandbox.ok("import imported export");
    for copy in ["cloned", "backup", "imported"] {
        assert_eq!(sandbox.ok(&format!("root {copy}")), sandbox.ok("root s"));
    }
}

#[test]
fn control_codes_never_reach_the_terminal() {
    let sandbox = Sandbox::new();
    let evil = "\x1b[2J\u{9b}\x07\x7f\r";
    sandbox.put(&format!("a --author {evil} -m {evil}"), "old");
    for name in ["a", evil] {
        sandbox.put(name, format!("{evil} needle {}", prose(2, 100)));
    }
    let views = "ls s,log s a,find s needle,reuse s a,diff s a@0 a,blame s a,export s,\
                 watch s --after 0 -n 3,dump s records,dump s work a,dump s graph a,dump s html";
    for line in views.split(',').flat_map(|line| [line.into(), format!("{line} --json")]) {
        let output = sandbox.ok(&line);
        assert!(
            output.contains("1b") && !output.contains(|c: char| c.is_control() && c != '\n'),
            "{line}: {output:?}"
        );
    }
    assert_eq!(sandbox.column("ls s", "name"), json!([evil, "a"]));
}

#[test]
fn a_folder_import_keeps_no_name_past_a_purge() {
    let sandbox = Sandbox::new();
    sandbox.write("folder/hidden-name", "text");
    sandbox.ok("import s folder");
    assert!(sandbox.keeps("hidden-name"));
    sandbox.ok("purge s hidden-name");
    sandbox.ok("compact s");
    assert!(!sandbox.keeps("hidden-name"));
}

#[test]
fn slips_are_named_for_what_they_are() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "text");
    sandbox.fails("put file a", "no store at file: it is a file");
    sandbox.fails("ls file", "no store at file: it is a file");
    sandbox.put("a", "text");
    sandbox.fails("backup s ./s", "the store itself");
    sandbox.ok("purge s a@0");
    assert_eq!(sandbox.ok("purge s a@0"), "purged nothing more of a\n");
}

#[test]
fn s3_without_credentials_fails_at_once() {
    let sandbox = Sandbox::new();
    sandbox.put("a", "text");
    for (status, line) in [
        (2, "push s s3://bucket/prefix"),
        (2, "pull s s3://bucket/prefix"),
        (2, "clone s3://bucket/prefix copy"),
        (8, "fsck s --repair --from s3://bucket/prefix"),
    ] {
        // Should a request ever be made, it would come to this listener and nowhere else.
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let output =
            sandbox.command(line).env_clear().env("AWS_ENDPOINT_URL", endpoint).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}: {message}");
        assert!(
            message.contains("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"),
            "{line}: {message}"
        );
        listener.set_nonblocking(true).unwrap();
        assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
    assert!(!sandbox.path("copy").exists());
}
