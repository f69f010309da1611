//! Backups at URLs, keys, partial clones and erasures, from the command line.

use serde_json::json;

use crate::sandbox::*;

fn url(sandbox: &Sandbox, name: &str) -> String {
    format!("file://{}", sandbox.path(name).display())
}

#[test]
fn a_backup_at_a_url_is_read_checked_restored_and_repaired_from() {
    let sandbox = Sandbox::new();
    let url = url(&sandbox, "bucket");
    sandbox.put("page", "the first text of the page");
    sandbox.put("page", "the second text of the page");
    sandbox.ok("keygen key");
    sandbox.ok(&format!("backup s {url} --key-file key"));
    for line in [
        "cat STORE page@0",
        "ls STORE",
        "log STORE page",
        "blame STORE page",
        "find STORE second",
        "root STORE",
        "export STORE",
    ] {
        let there = sandbox.ok(&format!("{} --key-file key", line.replace("STORE", &url)));
        assert_eq!(there, sandbox.ok(&line.replace("STORE", "s")), "{line}");
    }
    sandbox.ok(&format!("fsck {url} --key-file key"));
    sandbox.ok(&format!("dump {url} records --key-file key"));
    sandbox.ok(&format!("backup {url} restored --key-file key"));
    assert_eq!(sandbox.ok("root restored"), sandbox.ok("root s"));

    for file in sandbox.path("s").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|extension| extension == "pack") {
            std::fs::remove_file(file).unwrap();
        }
    }
    sandbox.exits(1, &format!("fsck s --repair --from {url} --key-file key"));
    assert_eq!(sandbox.ok("cat s page@0"), "the first text of the page");

    sandbox.fails(&format!("ls {url}"), "no key was given");
    sandbox.ok("keygen other");
    sandbox.fails(&format!("ls {url} --key-file other"), "another key");
    sandbox.fails("keygen key", "exists");
}

#[test]
fn a_clone_takes_a_prefix_and_pushes() {
    let sandbox = Sandbox::new();
    let url = url(&sandbox, "remote");
    sandbox.put("docs/a", "inside");
    sandbox.put("other", "outside");
    sandbox.ok(&format!("push s {url}"));
    sandbox.ok(&format!("clone {url} part --prefix docs/"));
    assert_eq!(sandbox.column("ls part", "name"), json!(["docs/a"]));
    assert!(sandbox.feed("put part docs/a", "changed").status.success());
    sandbox.ok(&format!("push part {url}"));
    sandbox.ok(&format!("pull s {url}"));
    assert_eq!(sandbox.ok("cat s docs/a"), "changed");
}
