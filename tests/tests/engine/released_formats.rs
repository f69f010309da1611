//! Stores, exports and remotes that releases wrote. They and their listings never change.
//!
//! `format-1` has every kind of record, change and element twice: under `sealed/`, compacted after
//! a purge and a repair, and under `unsealed/`, in the tail of a store that was not closed. Its
//! index has an earlier layout. `format-1.jsonl` is its export, and `format-1-remote` has the
//! log and an image of a store that imported that.
//!
//! `format-2` goes on from `format-1` with all that its version added: in a compacted pack, in a
//! sealed one, and in a tail. It has an export, a remote that was erased from, a backup, an encrypted
//! place with both of those, and a partial replica. Only `format-2-dictionary` is large enough for a
//! dictionary.

use std::{
    fmt::Write,
    path::{Path, PathBuf},
};

use xudanu_engine::{
    Availability, Edition, Element, Key, Options, Outcome, Remote, Search, Snapshot, Span, Store,
};
use xudanu_tests::{
    damage::Files,
    model::read_blob,
    simulation::{SimDisk, options},
};

use crate::support::*;

fn describe_element(snapshot: &Snapshot, element: &Element) -> String {
    let referred = match element {
        Element::Blob { hash, .. } => {
            let bytes = read_blob(snapshot, *hash).unwrap();
            let digest = blake3::hash(&bytes).to_string();
            String::from_utf8(bytes).unwrap_or(digest)
        }
        Element::Edition(hash) => snapshot.stored_edition(*hash).unwrap().text().unwrap(),
        _ => String::new(),
    };
    format!("{} {referred}", serde_json::to_string(element).unwrap()).trim_end().into()
}

fn describe_edition(snapshot: &Snapshot, edition: &Edition) -> String {
    let text = edition.text().unwrap();
    if edition.hash().unwrap().0 == *blake3::hash(text.as_bytes()).as_bytes() {
        return serde_json::to_string(&text).unwrap();
    }
    let entries = edition
        .range(edition.bounds())
        .map(Result::unwrap)
        .map(|(at, element)| (at.to_string(), element));
    let all = entries
        .chain(edition.default_element().unwrap().map(|element| ("default".into(), element)));
    all.fold(String::new(), |out, (at, element)| {
        out + &format!("\n    {at}: {}", describe_element(snapshot, &element))
    })
}

/// All that a store holds, in words.
fn listing(snapshot: &Snapshot) -> Result<String, Box<dyn std::error::Error>> {
    let mut out =
        format!("{} commits\n", snapshot.commits_after(0).collect::<Result<Vec<_>, _>>()?.len());
    for work in snapshot.works_with_deleted("", None) {
        let work = work?;
        let marks = (work.deleted, &work.read_clubs, &work.endorsements);
        writeln!(out, "work {} {} heads {:?} {marks:?}", work.name, work.id, work.heads)?;
        for branch in snapshot.branches(&work.name)? {
            writeln!(out, "  branch {} {:?}", branch.name, branch.heads)?;
        }
        for (link, end) in snapshot
            .links(&work.name)?
            .iter()
            .flat_map(|link| link.ends.iter().map(move |end| (link, end)))
        {
            let span = if let Span::At(span) = &end.span { Some(span) } else { None };
            writeln!(
                out,
                "  link {} {} {} {:?} {:?} {span:?}",
                link.id, link.kind, end.name, end.work, end.made_on
            )?;
        }
        for own in snapshot.revisions(&work.name)? {
            let own = own?;
            let sources = Vec::from_iter(
                own.sources
                    .iter()
                    .map(|source| (source.revision, source.start, source.len, source.at)),
            );
            let details = (
                &own.author,
                &own.message,
                &own.properties,
                &own.branch,
                &own.read_clubs,
                &own.endorsements,
                sources,
            );
            let content = match own.availability {
                Availability::Readable => describe_edition(snapshot, &snapshot.edition(&own)?),
                Availability::Lost => "lost".into(),
                _ => "purged".into(),
            };
            writeln!(
                out,
                "  {} {} {:?} at {} in {} by {} {details:?} {content}",
                own.number, own.id, own.parents, own.time_ms, own.lsn, own.origin
            )?;
        }
    }
    for namespace in ["sealed", "unsealed"] {
        for (key, value) in
            snapshot.records::<String>(namespace, "", None)?.collect::<Result<Vec<_>, _>>()?
        {
            writeln!(out, "record {namespace} {} {value}", String::from_utf8(key)?)?;
        }
    }
    Ok(out)
}

/// The same, and the works that each tag and workspace shows.
fn listing_with_marks(snapshot: &Snapshot) -> Result<String, Box<dyn std::error::Error>> {
    let mut out = listing(snapshot)?;
    let mut views = Vec::new();
    for tag in snapshot.tags()? {
        views.push((format!("tag {}", tag.name), snapshot.at_tag(&tag.name)?));
    }
    for workspace in snapshot.workspaces()? {
        views.push((
            format!("workspace {}", workspace.name),
            snapshot.in_workspace(&workspace.name)?,
        ));
    }
    views.push(("the year 1970".into(), snapshot.at_time(5000)));
    for (what, view) in views {
        for work in view.works("two/", None) {
            let name = work?.name;
            let links = view.links(&name)?.len();
            writeln!(out, "{what}: {name} {} links {links}", view.revision(&*name)?.id)?;
        }
    }
    Ok(out)
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)
}

fn copy_of(name: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write_folder(folder.path(), &read_folder(&fixture(name)));
    folder
}

fn remote_at(folder: &Path) -> Remote {
    Remote::open(&format!("file://{}", folder.display())).unwrap()
}

/// Checks another store against a listing, but for the numbers of commits, which are its own.
fn assert_is_copy(store: &Store, expected: &str) {
    let list = if expected == "format-1.txt" { listing } else { listing_with_marks };
    let without_commits = |listing: &str| {
        let line = |line: &str| match line.split_once(" in ").zip(line.split_once(" by ")) {
            Some(((before, _), (_, after))) => format!("{before} by {after}"),
            None => line.into(),
        };
        Vec::from_iter(listing.lines().skip(1).map(line))
    };
    let expected = without_commits(&std::fs::read_to_string(fixture(expected)).unwrap());
    assert_eq!(without_commits(&list(&store.snapshot()).unwrap()), expected);
    // The source has a lost revision, which no repair of the copy has reported. All else is sound.
    let report = store.check().unwrap();
    let damage = report.findings.iter().filter(|finding| finding.kind.is_damage());
    assert_eq!((report.outcome, damage.count(), report.lost.len()), (Outcome::Damaged, 1, 1));
}

#[test]
fn an_export_of_format_1_imports_whole() {
    let store = scratch();
    store.import(&std::fs::read(fixture("format-1.jsonl")).unwrap()[..]).unwrap();
    assert_is_copy(&store, "format-1.txt");
}

#[test]
fn a_remote_of_format_1_is_cloned_and_pulled_whole() {
    let objects = copy_of("format-1-remote");
    let folder = tempfile::tempdir().unwrap();
    let puller = scratch();
    let remote = remote_at(objects.path());
    assert_is_copy(
        &Options::new().open_clone(&remote, folder.path().join("clone")).unwrap(),
        "format-1.txt",
    );
    std::fs::remove_dir_all(objects.path().join("images")).unwrap();
    puller.pull(&remote).unwrap();
    assert_is_copy(&puller, "format-1.txt");
}

#[test]
fn a_store_of_format_1_opens_whole_and_can_go_on() {
    let folder = copy_of("format-1");
    let expected = std::fs::read_to_string(fixture("format-1.txt")).unwrap();
    let verify = |store: &Store| {
        assert_eq!(listing(&store.snapshot()).unwrap(), expected);
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
        let passage =
            "A river keeps no diary, yet every bend of it remembers the floods that shaped it.";
        assert_eq!(find(&store.snapshot(), passage, &Search::new().history(true)).len(), 8);
    };
    verify(&Options::new().read_only(true).open(&folder).unwrap());
    let store = Store::open(&folder).unwrap();
    assert!(store.opened().replayed_commits > 70);
    verify(&store);
    store.compact().unwrap();
    store.close().unwrap();
    std::fs::remove_dir_all(folder.path().join("index")).unwrap();
    let store = Store::open(&folder).unwrap();
    verify(&store);
    assert_eq!(put(&store, "sealed/history", "goes on"), 7);
}

fn version_of_manifest(files: &Files) -> u8 {
    files["MANIFEST"][8]
}

#[test]
fn reading_a_store_of_format_1_changes_nothing() {
    let folder = copy_of("format-1");
    let before = read_folder(folder.path());
    let store = Options::new().read_only(true).open(&folder).unwrap();
    listing(&store.snapshot()).unwrap();
    store.check().unwrap();
    store.close().unwrap();
    assert!(read_folder(folder.path()) == before);
}

#[test]
fn a_power_cut_at_any_step_of_the_upgrade_loses_nothing() {
    let expected = std::fs::read_to_string(fixture("format-1.txt")).unwrap();
    let files = read_folder(&fixture("format-1"));
    let root = |store: &Store| store.snapshot().heads_tree("").unwrap().root();
    let old_root = root(&options(&disk_with(&files)).read_only(true).open("store").unwrap());
    let disk = disk_with(&files).sampled(100, None);
    let store = open(&disk).unwrap();
    store.compact().unwrap();
    store.close().unwrap();
    let mut versions = Vec::new();
    for media in disk.take_crash_states().into_iter().chain([disk.media()]) {
        let files = media.files();
        let version = version_of_manifest(&files);
        versions.push(version);
        // The release goes by the manifest, so that must be the first to say that it cannot read on.
        let listed = xudanu_format::file::Manifest::decode(&files["MANIFEST"]).unwrap().packs;
        let name = |entry| xudanu_recovery::folder::DataName::from(entry).to_string();
        assert!(listed.iter().all(|entry| files[&name(entry)][8] <= version));

        let store = open(&SimDisk::new(media, 3)).unwrap();
        assert_eq!(listing(&store.snapshot()).unwrap(), expected);
        assert_eq!((root(&store), store.check().unwrap().outcome), (old_root, Outcome::Sound));
    }
    assert!(versions.len() > 20 && versions.contains(&1) && versions.contains(&2), "{versions:?}");
    assert!(
        disk.media().files().iter().all(|(name, bytes)| !name.ends_with(".pack") || bytes[8] == 2)
    );
}

fn format_2_key() -> Key {
    // Git does not keep a file private, as a key file must be.
    let private = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&private, std::fs::read(fixture("format-2.key")).unwrap()).unwrap();
    Key::read(&private).unwrap()
}

fn assert_is_format_2(store: &Store) {
    let expected = std::fs::read_to_string(fixture("format-2.txt")).unwrap();
    assert_eq!(listing_with_marks(&store.snapshot()).unwrap(), expected);
    let typed = find(&store.snapshot(), "one LETTER at a time", &Search::new().ignore_case(true));
    assert_eq!(typed.len(), 3);
}

#[test]
fn a_store_of_format_2_opens_whole_and_can_go_on() {
    let folder = copy_of("format-2");
    assert_is_format_2(&Options::new().read_only(true).open(&folder).unwrap());
    let store = Store::open(&folder).unwrap();
    assert!(store.opened().replayed_commits > 40);
    assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
    store.compact().unwrap();
    store.close().unwrap();
    std::fs::remove_dir_all(folder.path().join("index")).unwrap();
    let store = Store::open(&folder).unwrap();
    assert_is_format_2(&store);
    assert_eq!(put(&store, "sealed/history", "goes on"), 7);
}

fn numbered_lines() -> String {
    (0..30_000).map(|number| format!("Line {number} is much like the one before.\n")).collect()
}

#[test]
fn text_under_a_dictionary_of_format_2_reads_back() {
    let folder = copy_of("format-2-dictionary");
    assert!(dictionary_holds(&read_folder(folder.path()), b"much like the one before"));
    assert!(text(&Store::open(&folder).unwrap(), "lines") == numbered_lines());
}

#[test]
fn an_export_of_format_2_imports_whole() {
    let store = scratch();
    store.import(&std::fs::read(fixture("format-2.jsonl")).unwrap()[..]).unwrap();
    assert_is_copy(&store, "format-2.txt");
}

#[test]
fn a_remote_of_format_2_is_cloned_and_pulled_whole() {
    let [plain, encrypted] = ["format-2-remote", "format-2-encrypted"].map(copy_of);
    let key = format_2_key();
    for remote in [remote_at(plain.path()), remote_at(encrypted.path()).key(&key)] {
        let folder = tempfile::tempdir().unwrap();
        let clone = Options::new().open_clone(&remote, folder.path().join("clone")).unwrap();
        assert_is_copy(&clone, "format-2.txt");
        let puller = scratch();
        puller.pull(&remote).unwrap();
        assert_is_copy(&puller, "format-2.txt");
    }
}

#[test]
fn a_backup_of_format_2_opens_whole() {
    let [plain, encrypted] = ["format-2-backup", "format-2-encrypted"].map(copy_of);
    let key = format_2_key();
    for remote in [remote_at(plain.path()), remote_at(encrypted.path()).key(&key)] {
        assert_is_format_2(&Options::new().open_backup(&remote).unwrap());
        assert_eq!(Options::new().check_backup(&remote).unwrap().outcome, Outcome::Sound);
    }
}

#[test]
fn a_partial_replica_of_format_2_goes_on_taking_only_its_part() {
    let [folder, objects] = ["format-2-part", "format-2-remote"].map(copy_of);
    let store = Store::open(&folder).unwrap();
    let names = || Vec::from_iter(store.snapshot().works("", None).map(|work| work.unwrap().name));
    let before = names();
    store.pull(&remote_at(objects.path())).unwrap();
    assert!(names().len() > before.len() && !before.is_empty());
    assert!(names().iter().all(|name| name.starts_with("two/")), "{:?}", names());
}
