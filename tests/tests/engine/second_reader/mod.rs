//! A reader written from SPEC.md alone, held against stores that the engine wrote.

mod codecs;
mod input;
mod reader;

use xudanu_engine::{Availability, Edition, Element, Options, Policy, Splice, Store, WorkId};

use crate::support::{commit, noise, prose, put, read_folder, text};

use reader::{Reader, Revisions};

fn open(folder: &tempfile::TempDir) -> Store {
    Options::new().background(false).open(folder.path()).unwrap()
}

/// Asserts that both readers find the same `count` revisions.
fn compare(folder: &tempfile::TempDir, count: usize) -> Reader {
    let snapshot = Options::new().read_only(true).open(folder.path()).unwrap().snapshot();
    let mut expected = Revisions::new();
    for work in snapshot.works_with_deleted("", None) {
        let name = work.unwrap().name;
        for revision in snapshot.revisions(&name).unwrap().map(Result::unwrap) {
            if revision.availability == Availability::Readable {
                let text = snapshot.text((name.as_str(), revision.number)).unwrap().to_string();
                expected.insert((name.clone(), revision.number), (text, revision.id.0));
            }
        }
    }
    let mut reader = Reader::open(&read_folder(folder.path()));
    let found = reader.revisions();
    assert_eq!(Vec::from_iter(found.keys()), Vec::from_iter(expected.keys()));
    for (key, revision) in &expected {
        assert!(found[key] == *revision, "{key:?}");
    }
    assert_eq!(found.len(), count);
    reader
}

/// Adds 14 revisions, of every form and with every detail and kind of element.
fn fill(store: &Store) {
    put(store, "doc", &format!("Grüße, 世界 🌍\n{}", prose(1, 40_000)));
    commit(store, |tx| {
        let revise = tx.revise("doc").author("ada").message("größer").time_ms(-5);
        let revise = revise.property("z", "1").property("a", "2");
        let splices = [Splice::chars(2, 2, "ö🙂"), Splice::chars(8, 1, "")];
        revise.read_clubs(&[300, 7]).endorsements(&[9]).splices(&splices)?;
        tx.revise("doc").parents(&[0]).splice(30_000, 5, "ελληνικά")?;
        tx.revise("doc").merge(1, 2, Policy::Refuse)?;
        tx.revise("doc").parents(&[3, 1, 0]).put("three parents")?;
        tx.revise("doc").rollback(3)?;
        tx.create_branch("doc", "side", 1)?;
        tx.revise("doc").on_branch("side").splice(0, 1, "É")
    });
    commit(store, |tx| {
        tx.revise("copy").fork(("doc", 3))?;
        tx.revise("copy").transclude(4, ("doc", 2), 1..200)?;
        tx.rename("copy", "kopię")
    });
    commit(store, |tx| {
        let word = |text: &str| Element::Text(text.into());
        let elements = [
            word("wörd"),
            word("é"),
            Element::Data(vec![0, 255]),
            tx.put_blob(&noise(1, 100)[..])?.element("image/png"),
            Element::Edition(tx.put_edition(&Edition::from_text("nested")?)?),
            Element::Label { id: 300, inner: word("läbel").into() },
            Element::PlaceHolder(3),
            Element::IdHolder(4),
            Element::Work(WorkId([9; 16])),
        ];
        let sparse = Edition::from_entries((-7..).step_by(3).zip(elements))?;
        tx.revise("mixed").edition(&sparse.with_default(Some(Element::PlaceHolder(1)))?)?;
        let saved = tx.snapshot().edition("mixed")?;
        tx.revise("mixed").edition(&saved.insert(0, &Edition::from_text("in a gäp")?)?)?;
        tx.revise("mixed").edition(&sparse.with_default(Some(word("ß")))?)
    });
    put(store, "empty", "");
    put(store, "deleted", "still in the history");
    commit(store, |tx| tx.delete("deleted"));
}

#[test]
fn reads_a_tail_a_pack_and_both() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    fill(&store);
    let mut tx = store.transaction().unwrap();
    tx.put("deferred", "before a mark").unwrap();
    tx.commit_deferred().unwrap();
    store.flush().unwrap();
    put(&store, "deferred", "after a mark");
    let seen = compare(&folder, 16).seen;
    assert!(seen.packs == 0 && seen.marks > 0 && seen.forms.len() == 4, "{seen:?}");

    store.close().unwrap();
    let seen = compare(&folder, 16).seen;
    assert!(seen.packs == 1 && seen.frames == 0 && seen.codecs.contains(&1), "{seen:?}");

    let store = open(&folder);
    commit(&store, |tx| tx.revise("doc").splice(3, 1, "ñ"));
    let seen = compare(&folder, 17).seen;
    assert!(seen.packs == 1 && seen.frames > 0, "{seen:?}");
}

#[test]
fn reads_several_parity_groups_and_a_dictionary() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    let bytes = noise(2, 2_500_000);
    let blob = commit(&store, |tx| tx.put_blob(&bytes[..]));
    put(&store, "after the blob", &prose(2, 1_500_000));
    store.close().unwrap();
    let reader = compare(&folder, 1);
    assert!(reader.seen.most_groups >= 3 && reader.seen.codecs.contains(&0), "{:?}", reader.seen);
    assert!(reader.blob(&blob.hash.0) == bytes);
    open(&folder).compact().unwrap();
    assert!(compare(&folder, 1).seen.codecs.contains(&4));
}

#[test]
fn follows_shortcuts_before_and_after_their_bases_are_purged() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    let mut rng = fastrand::Rng::with_seed(3);
    put(&store, "long", &prose(3, 3000));
    commit(&store, |tx| {
        // Scattered edits come first, so that the later shortcuts are smaller with a base.
        for step in 0..2200 {
            let at = rng.u64(..if step < 1000 { 2000 } else { 20 });
            tx.revise("long").splice(at, 1, ["é", "界", "🌍x"][step % 3])?;
        }
        Ok(())
    });
    let seen = compare(&folder, 2201).seen;
    assert!(seen.most_editions_skipped == 1024 && seen.most_deltas <= 94, "{seen:?}");

    commit(&store, |tx| (0..2200).step_by(4).try_for_each(|rev| tx.purge_revision("long", rev)));
    store.compact().unwrap();
    let seen = compare(&folder, 2201 - 550).seen;
    assert!(seen.recipes > 1500 && seen.codecs.contains(&3), "{seen:?}");
}

#[test]
fn reads_what_a_purge_and_a_compaction_leave() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    fill(&store);
    put(&store, "secret", &prose(4, 5000));
    put(&store, "quotes", &text(&store, "secret").chars().skip(900).collect::<String>());
    commit(&store, |tx| {
        tx.purge_work("secret")?;
        [0, 2].into_iter().try_for_each(|rev| tx.purge_revision("doc", rev))?;
        tx.purge_revision("mixed", 0)
    });
    compare(&folder, 12);
    store.compact().unwrap();
    compare(&folder, 12);
    put(&store, "secret", "the name is free again");
    compare(&folder, 13);
}
