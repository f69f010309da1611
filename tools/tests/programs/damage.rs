use std::{fs, ops::Range, path::PathBuf};

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, prose, put_request};

/// A store with a backup, and then `bytes` of its pack inverted.
fn damaged(bytes: Range<usize>) -> Sandbox {
    let sandbox = Sandbox::new();
    let puts: String =
        (0..20).map(|seed| put_request(&format!("w{seed}"), &prose(seed, 30_000))).collect();
    assert!(sandbox.feed("batch s --sync end", puts).status.success());
    sandbox.ok("backup s backup");
    let pack = sandbox
        .path(&format!("s/{}", sandbox.json("dump s")["files"][0]["file"].as_str().unwrap()));
    let mut content = fs::read(&pack).unwrap();
    content[bytes].iter_mut().for_each(|byte| *byte = !*byte);
    fs::remove_file(&pack).unwrap();
    fs::write(pack, content).unwrap();
    sandbox
}

#[test]
fn parity_mends_small_damage() {
    let sandbox = damaged(200_000..200_001);
    sandbox.exits(8, "fsck absent");
    sandbox.exits(16, "fsck s --dry-run");
    sandbox.exits(0, "fsck --help");
    assert_eq!(sandbox.json("dump s")["damage"][0]["state"], "mendable");
    for (status, flags) in [(4, ""), (1, " --repair --dry-run"), (4, ""), (1, " --repair"), (0, "")]
    {
        sandbox.exits(status, &format!("fsck s{flags}"));
    }
}

#[test]
fn what_is_destroyed_is_listed_and_a_backup_brings_it_back() {
    let sandbox = damaged(200_000..220_000);
    assert!(sandbox.ok("dump s pack").contains("DAMAGED"));
    assert!(sandbox.ok("dump s html").contains("<p class=damaged>"));
    assert_eq!(sandbox.ok("cat s w0 --salvage"), prose(0, 30_000));
    sandbox.exits(2, "fsck s --repair --dry-run");
    let report: Value =
        serde_json::from_slice(&sandbox.exits(2, "fsck s --repair --json").stdout).unwrap();
    assert_eq!(report["lost"][0]["rev"], 0);
    let lost = report["lost"][0]["work"].as_str().unwrap();
    sandbox.fails(&format!("cat s {lost}@0"), "lost");
    sandbox.exits(1, "fsck s --repair --from backup");
    assert_eq!(sandbox.ok(&format!("cat s {lost}@0")), prose(lost[1..].parse().unwrap(), 30_000));
}

#[test]
fn a_remote_brings_back_what_is_destroyed() {
    let sandbox = damaged(200_000..220_000);
    fs::create_dir(sandbox.path("remote")).unwrap();
    let remote = format!("file://{}", sandbox.path("remote").display());
    sandbox.ok(&format!("push backup {remote}"));
    sandbox.exits(1, &format!("fsck s --repair --from {remote}"));
    assert_eq!(sandbox.ok("root s"), sandbox.ok("root backup"));
}

#[test]
fn the_dump_carries_on_without_a_manifest() {
    let sandbox = damaged(0..0);
    fs::remove_file(sandbox.path("s/MANIFEST")).unwrap();
    let kinds = sandbox.column("dump s records", "kind");
    assert_eq!(kinds[0], "damage");
    assert_eq!(kinds.as_array().unwrap().iter().filter(|kind| *kind == "crum").count(), 20);
    assert_eq!(sandbox.json("dump s work w3")["heads"], json!([0]));
    assert!(!sandbox.path("s/MANIFEST").exists());
}

/// A store with `a@0` to `a@2` in one pack and `a@3` in another, and a backup. Returns the packs.
fn two_packs() -> (Sandbox, [PathBuf; 2]) {
    let sandbox = Sandbox::new();
    let puts: String = (0..3).map(|seed| put_request("a", &prose(seed, 40_000))).collect();
    assert!(sandbox.feed("batch s", puts).status.success());
    sandbox.put("a", "latest");
    sandbox.ok("backup s backup");
    let files = sandbox.json("dump s")["files"].clone();
    let pack = |at: usize| sandbox.path(&format!("s/{}", files[at]["file"].as_str().unwrap()));
    let packs = [0, 1].map(pack);
    (sandbox, packs)
}

#[test]
fn a_last_pack_that_is_gone_with_the_manifest_is_missed() {
    for has_index in [true, false] {
        let (sandbox, [_, last]) = two_packs();
        fs::remove_file(last).and(fs::remove_file(sandbox.path("s/MANIFEST"))).unwrap();
        if has_index {
            sandbox.exits(2, "fsck s --repair");
            sandbox.fails("cat s a", "lost");
            sandbox.exits(1, "fsck s --repair --from backup");
        } else {
            fs::remove_dir_all(sandbox.path("s/index")).unwrap();
            sandbox.exits(2, "fsck s --repair --from backup");
        }
        assert_eq!(sandbox.ok("cat s a"), "latest");
    }
}

#[test]
fn a_store_of_which_only_a_damaged_manifest_is_left_does_not_pass_for_empty() {
    let (sandbox, packs) = two_packs();
    packs.into_iter().try_for_each(fs::remove_file).unwrap();
    fs::remove_dir_all(sandbox.path("s/index")).unwrap();
    let manifest = fs::read(sandbox.path("s/MANIFEST")).unwrap();
    sandbox.write("s/MANIFEST", vec![7; manifest.len()]);
    sandbox.exits(2, "fsck s --repair --dry-run");
    sandbox.exits(2, "fsck s --repair --from backup");
    assert_eq!(sandbox.ok("root s"), sandbox.ok("root backup"));
}

#[test]
fn a_short_pack_is_mended_along_with_a_missing_one() {
    let (sandbox, [first, last]) = two_packs();
    let bytes = fs::read(&first).unwrap();
    fs::remove_file(&first).and(fs::write(first, &bytes[..bytes.len() - 2000])).unwrap();
    fs::remove_file(last).unwrap();
    assert_eq!(sandbox.ok("cat s a@2 --salvage"), prose(2, 40_000));
    sandbox.exits(1, "fsck s --repair --from backup");
    assert_eq!(sandbox.ok("root s"), sandbox.ok("root backup"));
}

#[test]
fn bytes_after_a_pack_are_no_part_of_it_even_without_a_manifest() {
    let (sandbox, [first, _]) = two_packs();
    let mut bytes = fs::read(&first).unwrap();
    bytes[5000] ^= 1;
    bytes.extend([7; 512]);
    fs::remove_file(&first).and(fs::write(first, bytes)).unwrap();
    fs::remove_file(sandbox.path("s/MANIFEST")).unwrap();
    sandbox.exits(1, "fsck s --repair");
    sandbox.exits(0, "fsck s");
    assert_eq!(sandbox.ok("root s"), sandbox.ok("root backup"));
}

#[test]
fn a_remote_brings_back_a_whole_pack() {
    let (sandbox, _) = two_packs();
    let remote = format!("file://{}", sandbox.path("remote").display());
    sandbox.ok(&format!("push s {remote}"));
    sandbox.lose_pack(1, true);
    let report = sandbox.exits(1, &format!("fsck s --repair --from {remote}")).stdout;
    assert!(String::from_utf8(report).unwrap().contains("boundaries of 3 commits"));
    assert_eq!(sandbox.ok("ls s"), "a\n");
    assert_eq!(sandbox.ok("cat s a@1"), prose(1, 40_000));
}

impl Sandbox {
    /// Removes the pack that is `back` from the last, and with `unseen` the index too.
    fn lose_pack(&self, back: usize, unseen: bool) {
        let files = self.json("dump s")["files"].as_array().unwrap().clone();
        let name = files[files.len() - 1 - back]["file"].as_str().unwrap();
        fs::remove_file(self.path(&format!("s/{name}"))).unwrap();
        if unseen {
            fs::remove_dir_all(self.path("s/index")).unwrap();
        }
    }
}

#[test]
fn a_work_that_lost_its_name_comes_back_beside_its_remains_unless_they_were_purged() {
    for purged in [false, true] {
        let (sandbox, _) = two_packs();
        sandbox.lose_pack(1, true);
        sandbox.exits(2, "fsck s --repair");
        sandbox.put("lost+found/1", "saved since");
        if purged {
            sandbox.ok("purge s lost+found/1");
        }
        sandbox.exits(1, "fsck s --repair --from backup");
        sandbox.exits(0, "fsck s --repair --from backup");
        assert_eq!(sandbox.ok("ls s"), if purged { "" } else { "a\nlost+found/1\n" });
        if !purged {
            let texts = [sandbox.ok("cat s a"), sandbox.ok("cat s lost+found/1")];
            assert_eq!(texts, ["latest", "saved since"]);
        }
    }
}

#[test]
fn a_revision_that_had_the_same_number_does_not_pass_for_a_lost_one() {
    let (sandbox, _) = two_packs();
    sandbox.lose_pack(0, true);
    sandbox.exits(2, "fsck s --repair");
    sandbox.put("a", "the second with its number");
    sandbox.put("b", "later");
    sandbox.lose_pack(1, false);
    sandbox.exits(2, "fsck s --repair");
    sandbox.exits(1, "fsck s --repair --from backup");
    sandbox.fails("cat s a@3", "lost");
    assert_eq!(sandbox.ok("cat s a@4"), "latest");
}

#[test]
fn a_purge_or_deletion_that_is_lost_is_missed_and_a_backup_has_it() {
    for (change, read, error) in
        [("purge s a@1", "cat s a@1", "purged"), ("rm s a", "cat s a", "deleted")]
    {
        for has_manifest in [true, false] {
            let (sandbox, _) = two_packs();
            sandbox.ok(change);
            sandbox.ok("backup s backup");
            sandbox.lose_pack(0, has_manifest);
            if !has_manifest {
                fs::remove_file(sandbox.path("s/MANIFEST")).unwrap();
            }
            sandbox.exits(2, "fsck s --repair");
            sandbox.exits(has_manifest.into(), "fsck s --repair --from backup");
            sandbox.fails(read, error);
        }
    }
}

#[test]
fn what_was_saved_in_a_backup_is_not_taken_for_lost() {
    let (sandbox, _) = two_packs();
    assert!(sandbox.feed("put backup a", "diverged").status.success());
    sandbox.lose_pack(1, false);
    sandbox.exits(2, "fsck s --repair");
    sandbox.exits(1, "fsck s --repair --from backup");
    assert_eq!(
        [sandbox.ok("cat s a"), sandbox.ok("cat s a@0")],
        ["latest".into(), prose(0, 40_000)]
    );
}
