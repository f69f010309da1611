//! Against a real S3 server on loopback.
//!
//! Its conditional put looks for the file and then writes it, which is not atomic. So races are
//! tested in `copies.rs`, on storage where it is.

use std::time::Instant;

use xudanu_engine::{Error, Options, Store};

use crate::{server::*, support::*};

#[test]
fn two_writers_share_a_prefix_and_leave_its_neighbour_alone() {
    let server = Server::start();
    let a = store(1);
    let b = store(2);
    let remote = server.remote("s3://bucket/team/a%20wiki/");
    put(&a, "page", "from a");
    exchange(&remote, &[&a, &b]);
    put(&b, "page", "from b");
    exchange(&remote, &[&a, &b]);
    assert_eq!(text(&a, "page"), "from b");
    assert_same(&a, &clone(3, &remote));
    assert!(server.folder.path().join("bucket/team/a wiki/xudanu-remote").exists());
    assert!(matches!(a.pull(&server.remote("s3://bucket/team/a")), Err(Error::NoRemote { .. })));
}

#[test]
fn a_push_whose_entry_never_arrived_finds_its_segment_there() {
    let server = Server::start();
    let a = store(1);
    put(&a, "page", "text");
    a.push(&server.remote("s3://bucket")).unwrap();
    std::fs::remove_dir_all(server.folder.path().join("bucket/logs")).unwrap();
    assert_eq!(a.push(&server.remote("s3://bucket")).unwrap().commits, 1);
    assert_same(&a, &clone(2, &server.remote("s3://bucket")));
}

#[test]
fn a_listing_of_more_than_one_page_is_read_to_its_end() {
    let server = Server::start();
    let a = store(1);
    let remote = server.remote("s3://bucket");
    put(&a, "page", "text");
    a.push(&remote).unwrap();
    for number in 0..1100 {
        let folder = server.folder.path().join(format!("bucket/logs/0-{number}"));
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.join("other"), "").unwrap();
    }
    assert_same(&a, &clone(2, &remote));
}

#[test]
fn missing_or_wrong_credentials_are_reported_and_never_shown() {
    let server = Server::start();
    for options in [server.options(), server.options().keys(KEY_ID, "")] {
        assert!(matches!(options.open("s3://bucket"), Err(Error::NoCredentials)));
    }
    let with_line_end = server.options().keys("LOOPBACKKEYID\n", SECRET).open("s3://bucket");
    assert!(matches!(with_line_end, Err(Error::Invalid { .. })));

    let wrong = server.options().keys(KEY_ID, "wrong-secret").session_token("wrong-token");
    let remote = wrong.open("s3://bucket").unwrap();
    let error = store(1).push(&remote).unwrap_err();
    assert!(error.to_string().contains("SignatureDoesNotMatch"), "{error}");
    assert!(matches!(error, Error::Denied { .. }), "{error:?}");
    let shown = format!("{wrong:?} {remote:?} {error} {error:?} {with_line_end:?}");
    assert!(!shown.contains(KEY_ID) && !shown.contains("wrong-"), "{shown}");
}

#[test]
fn a_missing_bucket_is_named() {
    let error = store(1).push(&Server::start().remote("s3://absent/wiki")).unwrap_err();
    assert!(error.to_string().contains("NoSuchBucket"), "{error}");
}

#[test]
#[ignore = "needs XUDANU_CORPORA"]
fn the_rfc_corpus_goes_to_s3_and_back() {
    let server = Server::start();
    let folder = tempfile::tempdir().unwrap();
    let origin = Store::open(folder.path().join("origin")).unwrap();
    let mut saved = Vec::new();
    for (name, text) in xudanu_tests::corpora::rfc_workload() {
        let mut tx = origin.transaction().unwrap();
        saved.push((tx.put(&name, &text).unwrap(), name, text));
        tx.commit_deferred().unwrap();
    }
    let remote = || server.remote("s3://bucket/rfcs");
    let start = Instant::now();
    println!("{:?} in {:?}", origin.push(&remote()).unwrap(), start.elapsed());
    let start = Instant::now();
    let copy = Options::new().open_clone(&remote(), folder.path().join("copy")).unwrap();
    println!("cloned {} revisions in {:?}", saved.len(), start.elapsed());
    let theirs = origin.snapshot();
    let ours = copy.snapshot();
    for (number, name, text) in &saved {
        let at = (name, *number);
        assert!(*ours.text(at).unwrap() == **text, "{at:?}");
        assert_eq!(ours.revision(at).unwrap().id, theirs.revision(at).unwrap().id);
    }

    let (_, name, _) = saved.iter().max_by_key(|(_, _, text)| text.len()).unwrap();
    put(&origin, name, &text(&origin, name).replacen(" the ", " that one ", 1));
    let pushed = origin.push(&remote()).unwrap();
    println!("one more edit: {pushed:?}");
    assert!(pushed.commits == 1 && pushed.bytes < 8 << 10);
    assert_eq!(copy.pull(&remote()).unwrap().revisions, 1);
    assert_same(&origin, &copy);
    assert_sound(&copy);
}
