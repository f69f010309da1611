//! What a push, a pull and a clone carry, and what they cost.

use std::{
    io::Read,
    sync::Arc,
    time::{Duration, Instant},
};

use fastrand::Rng;
use xudanu_engine::{
    Direction, Edition, Element, Error, LinkEnd, Options, Policy, Remote, Search, Store, limits,
};
use xudanu_tests::words;

use crate::{
    flaky::{Fault, Flaky},
    support::*,
};

#[test]
fn a_clone_has_everything_under_an_id_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let origin = store(1);
    let remote = file_remote(&folder.path().join("a remote/é"));
    let label = |inner, id| Element::Label { id, inner: Box::new(inner) };
    let deep = (0..limits::NESTING).fold(Element::PlaceHolder(1), label);
    let (blob, nested, link) = write(&origin, |tx| {
        tx.revise("essay")
            .author("ada")
            .message("first")
            .property("k", "v")
            .put("one twö three")?;
        tx.revise("essay").read_clubs(&[7]).splice(4, 3, "2")?;
        tx.create_branch("essay", "draft", 0)?;
        tx.revise("essay").on_branch("draft").put("a draft")?;
        tx.revise("fork").fork(("essay", 0))?;
        tx.revise("quote").transclude(0, ("essay", 0), 4..7)?;
        tx.put_record("users", "ada", &42)?;
        let blob = tx.put_blob(&b"\0\xff"[..])?;
        let nested = tx.put_edition(&Edition::from_text("in")?)?;
        let elements = [blob.element("a/b"), Element::Edition(nested), deep.clone()];
        tx.revise("mixed").edition(&Edition::from_elements(elements)?)?;
        Ok((blob, nested, tx.link("cites", &[LinkEnd::span("to", "essay", 0..3)])?))
    });
    write(&origin, |tx| tx.rename("fork", "spoon").and_then(|()| tx.delete("quote")));
    assert_eq!(origin.push(&remote).unwrap().commits, 2);

    let copy = Options::new().open_clone(&remote, folder.path().join("copy")).unwrap();
    assert_ne!(copy.id(), origin.id());
    assert_same(&origin, &copy);
    assert_sound(&copy);
    let theirs = origin.snapshot();
    let ours = copy.snapshot();
    for revision in theirs.revisions("essay").unwrap() {
        assert_eq!(ours.revision(revision.as_ref().unwrap()).unwrap(), revision.unwrap());
    }
    let mut bytes = Vec::new();
    ours.blob(blob.hash).unwrap().read_to_end(&mut bytes).unwrap();
    assert_eq!(bytes, b"\0\xff");
    assert_eq!(ours.stored_edition(nested).unwrap().text().unwrap(), "in");
    assert_eq!(ours.edition("mixed").unwrap().get(2).unwrap(), Some(deep));
    assert_eq!(ours.record("users", "ada").unwrap(), Some(42));
    assert_eq!(ours.links("essay").unwrap()[0].id, link);
    let hit = ours.find("twö three", &Search::new()).unwrap().next().unwrap().unwrap();
    assert_eq!(&*hit.work, "spoon");
}

#[test]
fn a_clone_that_is_refused_creates_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let remote = file_remote(&folder.path().join("remote"));
    let to = folder.path().join("to");
    assert!(matches!(Options::new().open_clone(&remote, &to), Err(Error::NoRemote { .. })));
    assert!(matches!(store(1).pull(&remote), Err(Error::NoRemote { .. })));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    assert_eq!(store(1).push(&remote).unwrap().commits, 0);
    Options::new().open_clone(&remote, &to).unwrap().close().unwrap();
    assert!(matches!(Options::new().open_clone(&remote, &to), Err(Error::NotEmpty { .. })));
}

#[test]
fn a_bad_url_is_refused_without_being_quoted() {
    for url in
        ["", "/a/folder", "file://host/a", "ftp://a/b", "s3://id:hunter2@b/c", "file:///a?hunter2"]
    {
        let error = Remote::open(url).unwrap_err();
        assert!(matches!(error, Error::Invalid { .. }), "{url}: {error}");
        assert!(!format!("{error} {error:?}").contains("hunter2"));
    }
}

#[test]
fn concurrent_edits_become_heads_that_merge() {
    let a = store(1);
    let remote = Flaky::new().remote();
    put(&a, "page", "one\ntwo\nthree\n");
    put(&a, "doomed", "old");
    a.push(&remote).unwrap();
    let b = clone(2, &remote);
    put(&a, "page", "ONE\ntwo\nthree\n");
    put(&b, "page", "one\ntwo\nTHREE\n");
    put(&b, "doomed", "edited");
    write(&a, |tx| tx.delete("doomed"));
    put(&a, "twin", "from a");
    put(&b, "twin", "from b");
    exchange(&remote, &[&a, &b]);

    assert_same(&a, &b);
    assert_eq!(text(&a, "doomed"), "edited");
    let twins = a.snapshot().works("twin", None).map(|work| text(&b, &work.unwrap().name));
    assert_eq!(
        std::collections::BTreeSet::from_iter(twins),
        ["from a".into(), "from b".into()].into()
    );
    assert_eq!(a.snapshot().revision("page").unwrap().origin, b.id());
    let heads = a.snapshot().work("page").unwrap().unwrap().heads;
    write(&a, |tx| tx.revise("page").merge(heads[0], heads[1], Policy::Refuse));
    exchange(&remote, &[&a, &b]);
    assert_eq!(text(&b, "page"), "ONE\ntwo\nTHREE\n");
    assert_eq!(b.snapshot().work("page").unwrap().unwrap().heads.len(), 1);
}

#[test]
fn requests_follow_the_change_and_not_the_history() {
    let flaky = Flaky::new();
    let a = store(1);
    let remote = flaky.remote();
    let mut page = words::text(&mut Rng::with_seed(1), 100_000);
    for round in 0..100 {
        page += &format!("line {round}\n");
        put(&a, "page", &page);
        let pushed = a.push(&remote).unwrap();
        assert!(round == 0 || pushed.bytes < 1024, "{pushed:?}");
    }
    let b = clone(2, &remote);
    let cost = |work: &dyn Fn()| {
        flaky.requests();
        work();
        flaky.requests().len()
    };
    let lsn = b.snapshot().lsn();
    assert_eq!(cost(&|| assert_eq!(b.pull(&flaky.remote()).unwrap().revisions, 0)), 4);
    assert_eq!(b.snapshot().lsn(), lsn);
    assert_eq!(cost(&|| assert_eq!(b.push(&remote).unwrap().bytes, 0)), 3);
    put(&a, "page", "short");
    assert_eq!(cost(&|| assert_eq!(a.push(&remote).unwrap().commits, 1)), 6);
    assert_eq!(cost(&|| assert_eq!(b.pull(&remote).unwrap().revisions, 1)), 6);
    put(&a, "page", "shorter");
    assert_eq!(cost(&|| assert_eq!(a.push(&flaky.remote()).unwrap().commits, 1)), 20);
}

#[test]
fn what_was_pulled_is_forwarded_to_another_remote_and_comes_to_rest() {
    let first = Flaky::new().remote();
    let second = Flaky::new().remote();
    let a = store(1);
    let bridge = store(2);
    put(&a, "page", "from a");
    exchange(&first, &[&a, &bridge]);
    bridge.push(&second).unwrap();
    let c = clone(3, &second);
    put(&c, "page", "from c");
    exchange(&second, &[&c, &bridge]);
    exchange(&first, &[&bridge, &a]);
    assert_same(&a, &c);
    for (store, remote) in [(&a, &first), (&bridge, &first), (&bridge, &second), (&c, &second)] {
        assert_eq!(store.push(remote).unwrap().commits, 0);
    }
}

#[test]
fn a_text_and_a_blob_larger_than_a_segment_get_through() {
    let flaky = Flaky::new();
    let a = store(1);
    let rng = &mut Rng::with_seed(1);
    let page = words::text(rng, 9 << 20);
    let noise = words::bytes(rng, 9 << 20);
    put(&a, "page", &page);
    let blob = a.put_blob(&noise[..]).unwrap();
    a.push(&flaky.remote()).unwrap();
    let sizes = Vec::from_iter(flaky.names("segments").iter().map(|name| flaky.bytes(name).len()));
    assert!(sizes.len() >= 5 && sizes.iter().all(|&size| size < 4_200_000), "{sizes:?}");

    let b = clone(2, &flaky.remote());
    let mut bytes = Vec::new();
    b.snapshot().blob(blob.hash).unwrap().read_to_end(&mut bytes).unwrap();
    assert!(text(&b, "page") == page && bytes == noise);
}

#[tokio::test]
async fn it_can_be_called_and_dropped_inside_a_runtime() {
    let folder = tempfile::tempdir().unwrap();
    let a = store(1);
    let remote = file_remote(folder.path());
    put(&a, "page", "text");
    a.push(&remote).unwrap();
    assert_same(&a, &clone(2, &remote));
}

#[test]
fn a_replica_follows_a_server_through_failures_that_the_caller_hears_of() {
    let flaky = Flaky::new();
    let interval = Duration::from_millis(2);
    let [server, replica]: [Arc<Store>; 2] = [store(1).into(), store(2).into()];
    flaky.fail(0, Fault::Refused);
    let pusher = server.replicate(&flaky.remote(), Direction::Push, interval).unwrap();
    let error = pusher.errors().recv_timeout(Duration::from_secs(30)).unwrap();
    assert!(matches!(error, Error::Remote { .. }), "{error}");

    let follower = replica.replicate(&flaky.remote(), Direction::Pull, interval).unwrap();
    for number in 0..3 {
        put(&server, "page", &format!("version {number}"));
        let start = Instant::now();
        while follower.status().pulled_revisions <= number {
            assert!(start.elapsed().as_secs() < 30, "{:?}", follower.status());
            std::thread::sleep(interval);
        }
        assert_same(&server, &replica);
    }
    follower.stop().unwrap();
    put(&server, "page", "last words");
    pusher.stop().unwrap();
    assert_eq!(text(&clone(3, &flaky.remote()), "page"), "last words");
    Arc::into_inner(server).unwrap().close().unwrap();
}
