//! A purge travels, and nothing that is pulled undoes it.

use xudanu_engine::{
    BlobHash, Edition, EditionHash, Element, Error, Options, Search, Store, WorkId,
};
use xudanu_tests::model::read_blob;

use crate::{flaky::Flaky, support::*};

const SECRET: &str = "the password is swordfish, and must not be seen again";

fn holds_secret(store: &Store) -> bool {
    let mut hits = store.snapshot().find("swordfish", &Search::new().history(true)).unwrap();
    hits.next().is_some() || memchr::memmem::find(&export(store), b"swordfish").is_some()
}

#[test]
fn a_purged_work_stays_purged_whatever_the_others_do_to_it() {
    let remote = Flaky::new().remote();
    let other = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "leak", SECRET);
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("leak"));
    put(&b, "leak", &format!("{SECRET}, edited"));
    write(&b, |tx| tx.rename("leak", "moved"));
    // From another remote, all of it comes again.
    exchange(&other, &[&b, &a]);
    exchange(&remote, &[&b, &a]);
    for store in [&a, &b, &clone(3, &remote), &clone(4, &other)] {
        assert!(!holds_secret(store));
        assert_eq!(store.snapshot().works_with_deleted("", None).count(), 0);
    }
}

#[test]
fn an_edit_of_a_purged_revision_arrives_without_it() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "page", "public\n");
    put(&a, "page", &format!("public\n{SECRET}"));
    put(&a, "source", "forked before it was purged");
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_revision("page", 1).and_then(|()| tx.purge_work("source")));
    a.compact().unwrap();
    write(&b, |tx| tx.revise("page").splice(7, SECRET.len() as u64, "redacted"));
    write(&b, |tx| tx.revise("page").splice(0, 1, "P"));
    write(&b, |tx| tx.revise("fork").fork("source"));
    exchange(&remote, &[&a, &b]);

    for store in [&a, &b, &clone(3, &remote)] {
        assert_eq!(text(store, "page"), "Public\nredacted");
        assert_eq!(text(store, "fork"), "forked before it was purged");
        assert!(matches!(store.snapshot().text(("page", 1)), Err(Error::Purged { .. })));
        assert!(!holds_secret(store));
        assert_same(&a, store);
        assert_sound(store);
    }
}

/// Saves a revision that nests a stored edition, which holds a blob.
fn save_attachments(store: &Store, name: &str) -> (BlobHash, EditionHash) {
    write(store, |tx| {
        let blob = tx.put_blob(SECRET.as_bytes())?;
        let edition = tx.put_edition(&Edition::from_elements([blob.element("a/b")])?)?;
        tx.revise(name).edition(&Edition::from_elements([Element::Edition(edition)])?)?;
        Ok((blob.hash, edition))
    })
}

#[track_caller]
fn assert_has(store: &Store, (blob, edition): (BlobHash, EditionHash)) {
    assert_eq!(read_blob(&store.snapshot(), blob).unwrap(), SECRET.as_bytes());
    assert_eq!(store.snapshot().stored_edition(edition).unwrap().len(), 1);
    assert_sound(store);
}

#[track_caller]
fn assert_lacks(store: &Store, (blob, edition): (BlobHash, EditionHash)) {
    assert!(matches!(store.snapshot().blob(blob), Err(Error::NoSuchBlob { .. })));
    assert!(matches!(store.snapshot().stored_edition(edition), Err(Error::NoSuchEdition { .. })));
    assert_sound(store);
}

#[test]
fn what_is_saved_again_after_its_purge_reaches_every_kind_of_copy() {
    for interval in [1, 100] {
        let remote = Flaky::new().remote().image_interval(interval.try_into().unwrap());
        let [a, puller, importer] = [1, 2, 3].map(store);
        save_attachments(&a, "file");
        exchange(&remote, &[&a, &puller]);
        importer.import(&export(&a)[..]).unwrap();
        write(&a, |tx| tx.purge_work("file"));
        a.push(&remote).unwrap();
        let attachments = save_attachments(&a, "file");

        NOW.set(NOW.get() + 1000);
        exchange(&remote, &[&a, &puller]);
        importer.import(&export(&a)[..]).unwrap();
        for copy in [&puller, &importer, &clone(4, &remote)] {
            assert_has(copy, attachments);
        }
    }
}

#[test]
fn attachments_come_back_with_a_revision_that_another_writer_saved_meanwhile() {
    for by_import in [false, true] {
        let remote = Flaky::new().remote();
        let a = store(1);
        let b = store(2);
        let attachments = save_attachments(&a, "first");
        exchange(&remote, &[&a, &b]);
        save_attachments(&b, "second");
        write(&a, |tx| tx.purge_work("first"));
        a.compact().unwrap();
        assert_lacks(&a, attachments);

        if by_import {
            a.import(&export(&b)[..]).unwrap();
            assert_has(&a, attachments);
        }
        exchange(&remote, &[&a, &b]);
        for store in [&a, &b, &clone(3, &remote)] {
            assert_has(store, attachments);
        }
        write(&b, |tx| tx.purge_work("second"));
        exchange(&remote, &[&b, &a]);
        for store in [&a, &b, &clone(4, &remote)] {
            assert_lacks(store, attachments);
        }
    }
}

#[test]
fn attachments_that_arrive_for_a_purged_work_are_purged_too() {
    for by_import in [false, true] {
        let remote = Flaky::new().remote();
        let a = store(1);
        let b = store(2);
        put(&a, "page", "text");
        exchange(&remote, &[&a, &b]);
        let attachments = save_attachments(&b, "page");
        b.push(&remote).unwrap();
        write(&a, |tx| tx.purge_work("page"));
        if by_import { a.import(&export(&b)[..]) } else { a.pull(&remote) }.unwrap();
        assert_lacks(&a, attachments);
        assert!(a.compact().unwrap().erased_bytes >= SECRET.len() as u64);
    }
}

#[test]
fn a_blob_that_was_pushed_ahead_of_its_revision_goes_with_the_purge_of_the_work() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "page", "text");
    exchange(&remote, &[&a, &b]);
    b.put_blob(SECRET.as_bytes()).unwrap();
    write(&a, |tx| tx.purge_work("page"));
    exchange(&remote, &[&b]);
    let attachments = save_attachments(&b, "page");
    exchange(&remote, &[&a]);
    b.pull(&remote).unwrap();
    exchange(&remote, &[&b, &a]);
    assert_lacks(&a, attachments);
}

#[test]
fn an_imported_edit_of_a_purged_revision_reads() {
    let [a, b] = [1, 2].map(store);
    put(&a, "page", "public\n");
    put(&a, "page", &format!("public\n{SECRET}"));
    write(&a, |tx| tx.revise("page").splice(0, 1, "P"));
    put(&a, "source", "forked later");
    b.import(&export(&a)[..]).unwrap();
    write(&b, |tx| {
        tx.purge_revision("page", 1)?;
        tx.purge_revision("page", 2)?;
        tx.purge_work("source")
    });
    b.compact().unwrap();
    write(&a, |tx| tx.revise("page").splice(7, SECRET.len() as u64, "redacted"));
    write(&a, |tx| tx.revise("fork").fork("source"));

    // What is purged here is checked all the same, before anything is built on it.
    let altered = String::from_utf8(export(&a)).unwrap().replace(r#""text":"P""#, r#""text":"Q""#);
    let error = b.import(altered.as_bytes()).unwrap_err();
    assert!(error.to_string().contains("does not have the id"), "{error}");

    assert_eq!(b.import(&export(&a)[..]).unwrap().revisions, 2);
    assert_eq!(text(&b, "page"), "Public\nredacted");
    assert_eq!(text(&b, "fork"), "forked later");
    assert!(!holds_secret(&b));
    assert_sound(&b);
}

#[test]
fn a_new_remote_gets_no_purged_byte() {
    let flaky = Flaky::new();
    let a = store(1);
    put(&a, "page", SECRET);
    a.push(&Flaky::new().remote()).unwrap();
    write(&a, |tx| tx.revise("page").splice(0, SECRET.len() as u64, "redacted"));
    write(&a, |tx| tx.purge_revision("page", 0));
    a.push(&flaky.remote()).unwrap();
    let events = zstd::decode_all(&flaky.bytes(&flaky.names("segments")[0])[..]).unwrap();
    let has = |word: &str| memchr::memmem::find(&events, word.as_bytes()).is_some();
    assert!(has("redacted") && !has("swordfish"));
    assert_same(&a, &clone(2, &flaky.remote()));
}

#[test]
fn a_purged_blob_or_edition_is_not_even_written_when_it_comes_by_another_way() {
    let folder = tempfile::tempdir().unwrap();
    let old = Flaky::new().remote();
    let new = Flaky::new().remote();
    let a = store(1);
    let (blob, edition) = write(&a, |tx| {
        Ok((tx.put_blob(SECRET.as_bytes())?, tx.put_edition(&Edition::from_text(SECRET)?)?))
    });
    a.push(&old).unwrap();
    write(&a, |tx| tx.purge_blob(blob.hash).and_then(|()| tx.purge_edition(edition)));
    a.push(&new).unwrap();

    let b = Options::new().open_clone(&new, folder.path()).unwrap();
    b.pull(&old).unwrap();
    assert!(matches!(b.snapshot().blob(blob.hash), Err(Error::NoSuchBlob { .. })));
    assert!(matches!(b.snapshot().stored_edition(edition), Err(Error::NoSuchEdition { .. })));
    // Nothing is sealed yet, so whatever was written is there uncompressed.
    for entry in folder.path().read_dir().unwrap() {
        let bytes = std::fs::read(entry.unwrap().path()).unwrap_or_default();
        assert_eq!(memchr::memmem::find(&bytes, b"swordfish"), None);
    }
    b.compact().unwrap();
    assert_sound(&b);
    assert_eq!(write(&b, |tx| tx.put_edition(&Edition::from_text(SECRET)?)), edition);
    assert_eq!(b.snapshot().stored_edition(edition).unwrap().text().unwrap(), SECRET);
}

#[test]
fn a_purge_takes_the_works_server_record_along_in_every_store() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    write(&a, |tx| {
        for (list, id) in [("works", 7u128), ("clubs", 8), ("works", 9)] {
            tx.revise(&format!("{list}/{id}")).work_id(WorkId(id.to_be_bytes())).put("text")?;
            tx.put_record(&format!("xudanu-server/{list}"), id.to_string(), "a title")?;
        }
        Ok(())
    });
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("works/7").and_then(|()| tx.purge_work("clubs/8")));
    exchange(&remote, &[&a, &b]);
    for snapshot in [a.snapshot(), b.snapshot()] {
        let record = |namespace, key| snapshot.record::<String>(namespace, key).unwrap();
        assert_eq!(record("xudanu-server/works", "7"), None);
        assert_eq!(record("xudanu-server/clubs", "8"), None);
        assert_eq!(record("xudanu-server/works", "9").unwrap(), "a title");
    }
}

#[test]
fn a_server_record_that_is_written_unaware_of_the_purge_goes_too() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    write(&a, |tx| tx.revise("works/7").work_id(WorkId(7u128.to_be_bytes())).put("text"));
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("works/7"));
    write(&b, |tx| {
        ["7", "07"].iter().try_for_each(|key| tx.put_record("xudanu-server/works", key, "a title"))
    });
    exchange(&remote, &[&a, &b]);
    for store in [&a, &b, &clone(3, &remote)] {
        let record = |key| store.snapshot().record::<String>("xudanu-server/works", key).unwrap();
        assert_eq!([record("7"), record("07")], [None, Some("a title".into())]);
    }
}

/// Stores what [`save_attachments`] does, without a revision.
fn store_attachments(store: &Store) -> (BlobHash, EditionHash) {
    write(store, |tx| {
        let blob = tx.put_blob(SECRET.as_bytes())?;
        Ok((blob.hash, tx.put_edition(&Edition::from_elements([blob.element("a/b")])?)?))
    })
}

#[test]
fn a_pulled_purge_spares_what_was_stored_after_it() {
    for purger_has_them in [true, false] {
        let remote = Flaky::new().remote();
        let [a, b, c] = [1, 2, 3].map(store);
        put(&a, "file", "text");
        exchange(&remote, &[&a, &b, &c]);
        let saver = if purger_has_them { &a } else { &b };
        save_attachments(saver, "file");
        saver.push(&remote).unwrap();
        write(&a, |tx| tx.purge_work("file"));
        let attachments = store_attachments(&c);
        // The revision comes first, and the purge with a later pull.
        exchange(&remote, &[&c]);
        for _ in 0..2 {
            exchange(&remote, &[&a, &b, &c]);
        }
        for store in [&a, &b, &c, &clone(4, &remote)] {
            assert_has(store, attachments);
        }
    }
}

#[test]
fn a_pulled_purge_takes_what_was_stored_for_a_revision_that_is_dated_in_the_past() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "file", "text");
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("file"));
    let attachments = store_attachments(&b);
    let edition = Edition::from_elements([Element::Edition(attachments.1)]).unwrap();
    write(&b, |tx| tx.revise("file").time_ms(5).edition(&edition));
    exchange(&remote, &[&a]);
    b.pull(&remote).unwrap();
    assert_lacks(&b, attachments);
}

#[test]
fn a_late_revision_of_a_purged_work_spares_what_was_stored_again() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    save_attachments(&a, "file");
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("file"));
    let attachments = store_attachments(&a);
    write(&b, |tx| {
        let elements = [Element::Text("new".into()), Element::Edition(attachments.1)];
        let edition = Edition::from_elements(elements)?;
        tx.revise("file").parents(&[]).edition(&edition)
    });
    for _ in 0..2 {
        exchange(&remote, &[&a, &b]);
    }
    for store in [&a, &b, &clone(3, &remote)] {
        assert_has(store, attachments);
    }
}

#[test]
fn what_was_pushed_ahead_of_a_late_revision_goes_though_its_writer_never_pulls() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "page", "text");
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("page"));
    let attachments = store_attachments(&b);
    b.push(&remote).unwrap();
    a.pull(&remote).unwrap();
    save_attachments(&b, "page");
    b.push(&remote).unwrap();
    a.pull(&remote).unwrap();
    assert_lacks(&a, attachments);
}

#[test]
fn a_purge_reaches_a_blob_whose_stored_edition_was_pushed_without_the_revision() {
    let remote = Flaky::new().remote();
    let [a, puller, importer] = [1, 2, 3].map(store);
    let attachments = store_attachments(&a);
    exchange(&remote, &[&a, &puller]);
    importer.import(&export(&a)[..]).unwrap();
    save_attachments(&a, "file");
    write(&a, |tx| tx.purge_work("file"));
    exchange(&remote, &[&a, &puller]);
    importer.import(&export(&a)[..]).unwrap();
    for copy in [&puller, &importer, &clone(4, &remote)] {
        assert_lacks(copy, attachments);
    }
}

#[test]
fn a_blob_that_came_back_for_a_stored_edition_goes_again_with_it() {
    let remote = Flaky::new().remote();
    let a = store(1);
    let b = store(2);
    put(&a, "page", "text");
    let blob = a.put_blob(SECRET.as_bytes()).unwrap();
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_work("page").and_then(|()| tx.purge_blob(blob.hash)));
    let attachments = store_attachments(&b);
    b.push(&remote).unwrap();
    a.pull(&remote).unwrap();
    assert_has(&a, attachments);
    save_attachments(&b, "page");
    b.push(&remote).unwrap();
    a.pull(&remote).unwrap();
    assert_lacks(&a, attachments);
}
