//! Which unlisted files the engine removes, and what the others may not make it do.

use std::{
    fs,
    os::unix::{fs::symlink, net::UnixListener},
};

use xudanu_engine::{Error, FindingKind, Options, Outcome, Repair, Store};
use xudanu_tests::{damage::Files, model::read_blob, simulation::options};

use super::{after_puts, new_data, place, strays};
use crate::support::*;

#[test]
fn only_provable_leftovers_are_removed() {
    let first = after_puts(&Files::new(), 10, &[("doc", &prose(1, 60_000))]);
    let our_name = name_ending(&first, ".pack");
    let ours = &first[&our_name];
    let disk = disk_with(&first);
    open(&disk).unwrap().compact().unwrap();
    let base = after_puts(&disk.media().files(), 11, &[("doc", "later")]);
    let diverged = new_data(&after_puts(&first, 12, &[("doc", &prose(2, 60_000))]), &first);
    let (diverged_name, diverged) = diverged.first_key_value().unwrap();
    let foreign = after_puts(&Files::new(), 13, &[("a", "another store"); 5]);
    let foreign_name = name_ending(&foreign, ".pack");

    let cases: [(String, &[u8], bool); 16] = [
        (our_name.clone(), ours, false),
        (our_name.clone(), &ours[..20_480], false),
        (format!("{our_name}.part"), ours, false),
        (format!("{our_name}.unfinished"), b"anything", false),
        ("index/0123456789abcdef.catalog".into(), b"anything", false),
        (format!("{our_name}.bak"), ours, true),
        (our_name.clone(), b"", true),
        (diverged_name.clone(), &diverged[..20_480], true),
        (format!("{diverged_name}.part"), diverged, true),
        (foreign_name.clone(), &foreign[&foreign_name], true),
        ("000000000002-0123456789abcdef.tail".into(), &[7; 500], true),
        ("MANIFEST (conflicted copy)".into(), &first["MANIFEST"], true),
        ("notes.txt".into(), b"mine", true),
        ("index/0123456789abcdef.jpg".into(), b"mine", true),
        ("quarantine/notes.txt".into(), b"mine", true),
        ("000000000001-0123456789abcdef.pack".into(), &[7; 9000], true),
    ];
    for (name, bytes, is_kept) in cases {
        let mut files = base.clone();
        files.insert(name.clone(), bytes.to_vec());
        let disk = disk_with(&files);
        let report = options(&disk).check("store").unwrap();
        assert_eq!(
            (report.outcome, report.findings.len()),
            (Outcome::Sound, is_kept.into()),
            "{name}"
        );
        let store = open(&disk).unwrap();
        assert_eq!(strays(&store).len(), usize::from(is_kept), "{name}");
        commit(&store, |tx| tx.purge_work("doc"));
        store.compact().unwrap();
        assert_eq!(
            disk.media().files().get(&name).map(|kept| &**kept),
            is_kept.then_some(bytes),
            "{name}"
        );
    }
}

#[test]
fn a_good_copy_of_a_pack_that_a_repair_gave_up_is_no_leftover() {
    let disk = new_disk();
    open(&disk).unwrap().put_blob(&noise(1, 200_000)[..]).unwrap();
    let mut files = disk.media().files();
    let name = name_ending(&files, ".pack");
    let good = files[&name].clone();
    files.get_mut(&name).unwrap()[100_000..120_000].fill(0);
    let disk = disk_with(&files);
    let report = options(&disk).repair("store", &Repair::new()).unwrap();
    assert_eq!(report.outcome, Outcome::RepairedWithLoss);
    let mut files = disk.media().files();
    files.insert(name.clone(), good);
    assert_eq!(strays(&open(&disk_with(&files)).unwrap()), [(name, true)]);
}

#[test]
fn a_backup_keeps_a_stray_file_in_its_place() {
    let (folder, path) = place();
    let store = Store::open(&path).unwrap();
    let backup = folder.path().join("backup");
    store.backup(&backup).unwrap();
    let stray = backup.join("000000000001-0123456789abcdef.pack");
    fs::write(&stray, "not ours").unwrap();
    put(&store, "doc", "text");
    store.backup(&backup).unwrap();
    assert_eq!(fs::read(stray).unwrap(), b"not ours");
}

#[test]
fn a_good_copy_of_commits_whose_pack_is_damaged_is_no_leftover() {
    let disk = new_disk();
    let blob = open(&disk).unwrap().put_blob(&noise(1, 200_000)[..]).unwrap();
    let before = after_puts(&disk.media().files(), 10, &[("doc", "text")]);
    let disk = disk_with(&before);
    open(&disk).unwrap().compact().unwrap();
    let compacted = disk.media().files();
    // The manifest lists the old packs as disposable until the next writer replaces it.
    for mut files in [after_puts(&compacted, 11, &[("doc", "later")]), compacted.clone()] {
        files.get_mut(&name_ending(&compacted, ".pack")).unwrap()[100_000..120_000].fill(0);
        let good = new_data(&before, &files);
        files.extend(good.clone());
        let disk = disk_with(&files);
        assert_eq!(strays(&open(&disk).unwrap()).len(), good.len());

        options(&disk).repair("store", &Repair::new()).unwrap();
        let store = open(&disk).unwrap();
        store.import_strays().unwrap();
        assert!(read_blob(&store.snapshot(), blob.hash).unwrap() == noise(1, 200_000));
    }
}

#[test]
fn a_leftover_that_is_replaced_while_the_store_opens_is_kept() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let theirs = after_puts(&base, 11, &[("doc", "them")]);
    let mut files = after_puts(&base, 12, &[("doc", "ours")]);
    // Opening tries this pack on, and reports progress as it does.
    files.extend(new_data(&after_puts(&theirs, 13, &[("doc", "them again")]), &theirs));
    let pack = name_ending(&base, ".pack");
    let leftover = format!("{pack}.part");
    files.insert(leftover.clone(), base[&pack].clone());
    let (_folder, path) = place();
    write_folder(&path, &files);
    let replaced = path.join(&leftover);
    let replace = move |progress: xudanu_engine::Progress| {
        if progress.stage == "checking revisions" {
            fs::write(&replaced, "something else").unwrap();
        }
    };
    Options::new().progress(replace).open(&path).unwrap();
    assert_eq!(fs::read(path.join(leftover)).unwrap(), b"something else");
}

#[test]
fn a_leftover_that_fills_the_disk_keeps_no_writer_out() {
    let mut killed = killed_after(&["one", "two"]);
    let sealed = disk_with(&killed);
    open(&sealed).unwrap().close().unwrap();
    let (name, pack) = new_data(&sealed.media().files(), &killed).pop_first().unwrap();
    // A torn end, so that the quarantine needs room too.
    let tail = killed.get_mut(&name_ending(&killed, ".tail")).unwrap();
    let end = used(tail);
    tail.splice(end.., [7; 100]);
    for name in [format!("{name}.unfinished"), "index/0123456789abcdef.catalog.part".into(), name] {
        let mut files = killed.clone();
        files.insert(name, pack.clone());
        let disk = disk_with(&files);
        disk.limit_growth(0);
        assert_eq!(text(&open(&disk).unwrap(), "doc"), "two");
    }
}

#[test]
fn a_tail_with_more_than_its_valid_commits_is_no_leftover() {
    let disk = new_disk();
    let original = open(&disk).unwrap();
    put(&original, "doc", "shared");
    let ours = after_puts(&disk.media().files(), 11, &[("other", "ours")]);
    put(&original, "doc", "acknowledged");
    let (name, whole) = new_data(&disk.media().files(), &ours).pop_first().unwrap();
    let in_text = memchr::memmem::find(&whole, b"acknowledged").unwrap();
    let mut flipped = whole.clone();
    flipped[in_text] ^= 1;
    for (bytes, is_mendable) in [(flipped, true), (whole[..in_text].to_vec(), false)] {
        let mut files = ours.clone();
        files.insert(name.clone(), bytes);
        let store = open(&disk_with(&files)).unwrap();
        assert_eq!(strays(&store), [(name.clone(), is_mendable)]);
        store.import_strays().unwrap();
        assert_eq!(text(&store, "doc"), if is_mendable { "acknowledged" } else { "shared" });
    }

    // A torn end that this store has set aside itself is accounted for.
    let mut torn = disk.media().files();
    torn.insert(name.clone(), whole[..in_text].to_vec());
    let mut files = after_puts(&torn, 12, &[("other", "ours")]);
    files.insert(name.clone(), torn[&name].clone());
    assert_eq!(strays(&open(&disk_with(&files)).unwrap()), []);
}

#[test]
fn no_number_of_another_stores_files_makes_a_repair_take_that_store_for_this_one() {
    let ours = after_puts(&Files::new(), 10, &[("doc", "one"), ("doc", "two")]);
    let disk = disk_with(&after_puts(&Files::new(), 11, &[("a", "another store"); 5]));
    let running = open(&disk).unwrap();
    put(&running, "a", "in a tail");
    let foreign = new_data(&disk.media().files(), &ours);
    for ending in [".pack", "MANIFEST"] {
        let mut files = ours.clone();
        let cut = files.get_mut(&name_ending(&ours, ending)).unwrap();
        cut.truncate(cut.len() - 1);
        files.extend(foreign.clone());
        let disk = disk_with(&files);
        let report = options(&disk).repair("store", &Repair::new()).unwrap();
        let blames_manifest =
            report.findings.iter().any(|finding| finding.kind == FindingKind::Manifest);
        assert_eq!(blames_manifest, ending == "MANIFEST");
        let store = open(&disk).unwrap();
        assert_eq!((text(&store, "doc"), strays(&store).len()), ("two".into(), foreign.len()));
    }

    // With none of its files here, the manifest may as well be the stranger.
    let mut files = foreign;
    files.insert("MANIFEST".into(), ours["MANIFEST"].clone());
    let outcome = options(&disk_with(&files)).repair("store", &Repair::new());
    assert!(matches!(outcome, Err(Error::Invalid { .. })));
}

#[test]
fn a_stray_that_is_no_file_keeps_nobody_out() {
    let (_folder, path) = place();
    put(&Store::open(&path).unwrap(), "doc", "text");
    symlink("loop.pack", path.join("loop.pack")).unwrap();
    drop(UnixListener::bind(path.join("socket.tail")).unwrap());
    let expected = [("loop.pack".to_string(), false), ("socket.tail".to_string(), false)];
    for read_only in [true, false] {
        assert_eq!(strays(&Options::new().read_only(read_only).open(&path).unwrap()), expected);
    }
    assert_eq!(Options::new().check(&path).unwrap().outcome, Outcome::Sound);
}
