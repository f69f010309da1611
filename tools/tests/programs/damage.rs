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
