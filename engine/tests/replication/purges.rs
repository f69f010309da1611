//! A purge travels, and nothing that is pulled undoes it.

use xudanu_engine::{Edition, Error, Options, Search, Store, WorkId};

use crate::{flaky::Flaky, support::*};

const SECRET: &str = "the password is swordfish, and must not be seen again";

fn holds_secret(store: &Store) -> bool {
    let mut export = Vec::new();
    store.snapshot().export(&mut export).unwrap();
    let mut hits = store.snapshot().find("swordfish", &Search::new().history(true)).unwrap();
    hits.next().is_some() || memchr::memmem::find(&export, b"swordfish").is_some()
}

#[test]
fn a_purged_work_stays_purged_whatever_the_others_do_to_it() {
    let (remote, other) = (Flaky::new().remote(), Flaky::new().remote());
    let (a, b) = (store(1), store(2));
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
    let (remote, a, b) = (Flaky::new().remote(), store(1), store(2));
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

#[test]
fn a_store_stays_sound_when_a_pulled_revision_names_a_blob_that_it_purged() {
    let (remote, a, b) = (Flaky::new().remote(), store(1), store(2));
    let blob = a.put_blob(SECRET.as_bytes()).unwrap();
    exchange(&remote, &[&a, &b]);
    write(&a, |tx| tx.purge_blob(blob.hash));
    write(&b, |tx| tx.revise("page").edition(&Edition::from_elements([blob.element("a/b")])?));
    exchange(&remote, &[&a, &b]);
    assert!(matches!(a.snapshot().blob(blob.hash), Err(Error::NoSuchBlob { .. })));
    assert!(b.snapshot().blob(blob.hash).is_ok());
    a.compact().unwrap();
    assert_same(&a, &b);
    assert_sound(&a);

    a.put_blob(SECRET.as_bytes()).unwrap();
    a.push(&remote).unwrap();
    assert!(clone(3, &remote).snapshot().blob(blob.hash).is_ok());
}

#[test]
fn a_new_remote_gets_no_purged_byte() {
    let (flaky, a) = (Flaky::new(), store(1));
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
    let (folder, old, new) =
        (tempfile::tempdir().unwrap(), Flaky::new().remote(), Flaky::new().remote());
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
    let (remote, a, b) = (Flaky::new().remote(), store(1), store(2));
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
