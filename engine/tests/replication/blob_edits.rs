//! An edited blob travels as its changes.

use crate::{flaky::Flaky, support::*};

#[test]
fn an_edited_blob_sends_only_its_changed_parts() {
    let (flaky, a) = (Flaky::new(), store(1));
    let mut bytes = noise(1, 6 << 20);
    save_blob(&a, "film", &bytes);
    a.push(&flaky.remote()).unwrap();
    let b = clone(2, &flaky.remote());
    for at in [0, 3_000_001, 6_000_000] {
        bytes.splice(at..at + 10, noise(2, 1001));
        let blob = save_blob(&a, "film", &bytes);
        let sent = a.push(&flaky.remote()).unwrap().bytes;
        assert!(sent < 300_000, "{sent}");
        b.pull(&flaky.remote()).unwrap();
        assert!(blob_bytes(&b, blob) == bytes);
        assert!(blob_bytes(&clone(3, &flaky.remote()), blob) == bytes);
    }
}

#[test]
fn an_edit_arrives_whole_though_its_original_is_purged_or_erased() {
    let (flaky, a) = (Flaky::with_upkeep(), store(1));
    let (secret, rest) = (noise(1, 30_000), noise(2, 1 << 20));
    save_blob(&a, "scan", &[&secret[..], &rest].concat());
    a.push(&flaky.remote()).unwrap();
    let purger = clone(2, &flaky.remote());
    let edited = save_blob(&a, "scan", &rest);
    assert!(a.push(&flaky.remote()).unwrap().bytes < 300_000);

    write(&purger, |tx| tx.purge_revision("scan", 0));
    purger.compact().unwrap();
    purger.pull(&flaky.remote()).unwrap();
    assert!(blob_bytes(&purger, edited) == rest);
    purger.erase_from_remote(&flaky.remote()).unwrap();
    assert!(!flaky.holds(&secret));
    assert!(blob_bytes(&clone(3, &flaky.remote()), edited) == rest);
}
