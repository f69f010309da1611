//! Objects that are damaged, missing, misplaced or too large.

use std::sync::Arc;

use xudanu_engine::{Error, Store};

use crate::{flaky::Flaky, support::*};

fn three_pushes() -> (Arc<Flaky>, Store) {
    let flaky = Flaky::new();
    let a = store(1);
    for text in ["the first text", "the second text", "the third text"] {
        put(&a, "page", text);
        a.push(&flaky.remote()).unwrap();
    }
    (flaky, a)
}

/// Pulls into a new store, which must stay whole, and returns what is wrong with which object.
#[track_caller]
fn refusal(flaky: &Arc<Flaky>) -> (Store, String, String) {
    let b = store(2);
    let outcome = b.pull(&flaky.remote());
    assert_sound(&b);
    match outcome {
        Err(Error::BadObject { object, problem }) => (b, object, problem),
        other => panic!("{other:?}"),
    }
}

/// Replaces `old` in a small object, and makes its checksum right again.
fn reseal(flaky: &Flaky, name: &str, old: &[u8], new: &[u8]) {
    let mut bytes = flaky.bytes(name);
    bytes.truncate(bytes.len() - 32);
    let at = memchr::memmem::find(&bytes, old).unwrap();
    bytes.splice(at..at + old.len(), new.iter().copied());
    bytes.extend(*blake3::hash(&bytes).as_bytes());
    flaky.set(name, Some(bytes));
}

/// A remote of one entry whose events have been changed, with every hash around them right. The
/// segment is one of version 1, whose events lie in a single frame.
fn with_segment(change: impl FnOnce(Vec<u8>) -> Vec<u8>) -> Arc<Flaky> {
    let flaky = Flaky::new();
    let a = store(1);
    put(&a, "page", "the honest text");
    a.push(&flaky.remote()).unwrap();
    let old = flaky.bytes(&flaky.names("segments")[0]);
    let (outline, bundles) =
        old.split_at(zstd::zstd_safe::find_frame_compressed_size(&old).unwrap());
    let new = zstd::bulk::compress(&change(zstd::decode_all(bundles).unwrap()), 1).unwrap();
    let hash = blake3::hash(&new);
    flaky.set(&format!("segments/{}/{hash}", a.id()), Some(new));
    let entry = &flaky.names("logs")[0];
    reseal(&flaky, entry, blake3::hash(outline).as_bytes(), hash.as_bytes());
    reseal(&flaky, entry, b"outline", b"unknown");
    flaky
}

#[test]
fn damage_to_any_object_is_named_and_a_pull_goes_on_once_it_is_mended() {
    let (flaky, a) = three_pushes();
    for name in ["xudanu-remote", "logs", "segments"].iter().flat_map(|folder| flaky.names(folder))
    {
        let sound = flaky.bytes(&name);
        let mut flipped = sound.clone();
        flipped[sound.len() / 2] ^= 1;
        let mut damages = vec![Some(flipped), Some(sound[..sound.len() - 1].into()), Some(vec![])];
        // Nothing shows that the end of a log was ever there.
        damages.extend((name != flaky.names("logs")[2]).then_some(None));
        for damage in damages {
            flaky.set(&name, damage);
            let (b, object, _) = refusal(&flaky);
            assert!(object.ends_with(&name), "{object} is not {name}");
            flaky.set(&name, Some(sound.clone()));
            b.pull(&flaky.remote()).unwrap();
            assert_same(&a, &b);
        }
    }
}

#[test]
fn a_push_fills_no_hole_and_replaces_no_descriptor() {
    for index in [0, 1, 3] {
        let (flaky, a) = three_pushes();
        flaky.set(&[flaky.names("logs"), flaky.names("xudanu-remote")].concat()[index], None);
        let before = flaky.names("");
        put(&a, "page", "more");
        assert!(matches!(a.push(&flaky.remote()), Err(Error::BadObject { .. })));
        assert_eq!(flaky.names(""), before);
    }
}

#[test]
fn an_entry_in_another_place_is_refused() {
    let (flaky, _a) = three_pushes();
    let entries = flaky.names("logs");
    flaky.set(&entries[1], Some(flaky.bytes(&entries[2])));
    assert_eq!(refusal(&flaky).2, "it belongs in another place");
}

#[test]
fn a_log_whose_end_was_written_anew_is_noticed() {
    let (flaky, a) = three_pushes();
    let b = clone(2, &flaky.remote());
    flaky.set(&flaky.names("logs")[2], None);
    for text in ["which b would skip", "after that"] {
        put(&a, text, text);
        a.push(&flaky.remote()).unwrap();
    }
    let error = b.pull(&flaky.remote()).unwrap_err();
    assert!(error.to_string().contains("not the one that was pulled"), "{error}");
    assert_same(&a, &clone(3, &flaky.remote()));
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let (flaky, a) = three_pushes();
    reseal(&flaky, "xudanu-remote", b"RM\x02\0\0\0", b"RM\x03\0\0\0");
    for error in [a.push(&flaky.remote()).unwrap_err(), a.pull(&flaky.remote()).unwrap_err()] {
        assert!(
            matches!(error, Error::Unsupported { feature, .. } if feature == "remote format 3")
        );
    }
}

#[test]
fn sizes_are_bounded() {
    assert!(refusal(&with_segment(|_| vec![0; 64 << 20])).2.contains("does not expand"));
    assert!(refusal(&with_segment(|_| vec![0xff; 8])).2.contains("an event of more than"));
    assert!(refusal(&with_segment(|_| vec![0x7f; 8])).2.contains("ends inside an event"));
    let (flaky, _a) = three_pushes();
    flaky.set(&flaky.names("segments")[0], Some(vec![0; 5 << 20]));
    assert!(refusal(&flaky).2.contains("is larger than"));
}

#[test]
fn content_that_does_not_have_its_id_is_refused() {
    let flaky = with_segment(|mut events| {
        let at = memchr::memmem::find(&events, b"honest").unwrap();
        events[at] = b'H';
        events
    });
    let (b, _, problem) = refusal(&flaky);
    assert!(problem.contains("does not have the id"), "{problem}");
    assert_eq!(b.snapshot().lsn(), 0);
}

#[test]
fn a_change_to_any_byte_of_an_event_gives_an_error_or_the_right_text() {
    let mut len = 1;
    for at in 0.. {
        let flaky = with_segment(|mut events| {
            len = events.len();
            events[at % len] ^= 1 << (at % 8);
            events
        });
        let b = store(2);
        match b.pull(&flaky.remote()) {
            Ok(_) => assert!(
                contents(&b).values().all(|text| text.as_deref() == Some("the honest text"))
            ),
            Err(error) => assert!(matches!(error, Error::BadObject { .. }), "{at}: {error}"),
        }
        if at == len {
            break;
        }
    }
}
