//! Remotes and backups with a key.

use std::{fs, os::unix::fs::PermissionsExt};

use xudanu_engine::{Error, Key, Options};

use crate::{flaky::Flaky, support::*};

fn new_key() -> Key {
    Key::create(tempfile::tempdir().unwrap().path().join("key")).unwrap()
}

#[test]
fn no_object_and_no_name_shows_anything_of_the_content() {
    let (key, secret) = (new_key(), noise(1, 20_000));
    let a = store(1);
    put(&a, "a telling name", "a telling text");
    let blob = save_blob(&a, "photo", &secret);
    let (plain, hidden) = (Flaky::with_upkeep(), Flaky::with_upkeep());
    for remote in [plain.remote(), hidden.remote().key(&key)] {
        a.push(&remote).unwrap();
        a.backup_to(&remote).unwrap();
        assert_same(&a, &clone(2, &remote));
        assert!(blob_bytes(&Options::new().open_backup(&remote).unwrap(), blob) == secret);
    }
    for bytes in [&b"a telling name"[..], b"a telling text", &secret, &blob.hash.0] {
        assert!(plain.holds(bytes) && !hidden.holds(bytes));
    }
    for folder in ["segments", "files"] {
        let names = hidden.names(folder);
        assert!(!names.is_empty() && plain.names(folder).iter().all(|name| !names.contains(name)));
    }
}

#[test]
fn a_wrong_absent_or_needless_key_is_named_and_writes_nothing() {
    let (key, other) = (new_key(), new_key());
    for (first, then) in [(Some(&key), Some(&other)), (Some(&key), None), (None, Some(&key))] {
        let (flaky, a) = (Flaky::with_upkeep(), store(1));
        let remote = |key: Option<&Key>| key.map_or(flaky.remote(), |key| flaky.remote().key(key));
        put(&a, "page", "text");
        a.push(&remote(first)).unwrap();
        a.backup_to(&remote(first)).unwrap();
        put(&a, "page", "more");
        let (before, remote) = (flaky.names(""), remote(then));
        for error in [
            a.push(&remote).err(),
            a.backup_to(&remote).err(),
            store(2).pull(&remote).err(),
            Options::new().open_backup(&remote).err(),
        ] {
            assert!(matches!(error, Some(Error::WrongKey { .. })), "{error:?}");
        }
        assert_eq!(flaky.names(""), before);
    }
}

#[test]
fn a_changed_swapped_or_truncated_object_is_named() {
    let (flaky, a, key) = (Flaky::new(), store(1), new_key());
    let remote = || flaky.remote().key(&key);
    for seed in 0..2 {
        save_blob(&a, "photo", &noise(seed, 20_000));
        a.push(&remote()).unwrap();
    }
    let names = flaky.names("");
    for (name, other) in names.iter().zip(names.iter().cycle().skip(1)) {
        let sound = flaky.bytes(name);
        let mut flipped = sound.clone();
        flipped[sound.len() / 2] ^= 1;
        let first_frame = sound[..(sound.len() - 1).min(16 + 4136)].into();
        for damage in [flipped, first_frame, flaky.bytes(other)] {
            flaky.set(name, Some(damage));
            match store(2).pull(&remote()) {
                Err(Error::BadObject { object, .. }) => assert!(object.ends_with(name)),
                other => panic!("{name}: {other:?}"),
            }
        }
        flaky.set(name, Some(sound));
    }
}

#[test]
fn a_key_file_is_private_and_is_never_replaced_or_shown() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("key");
    let key = Key::create(&file).unwrap();
    let line = fs::read_to_string(&file).unwrap();
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(Key::create(&file).is_err() && fs::read_to_string(&file).unwrap() == line);
    Key::read(&file).unwrap();

    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    let shared = Key::read(&file).unwrap_err();
    assert!(shared.to_string().contains("chmod 600"));
    fs::write(&file, &line[..70]).unwrap();
    let shown = format!("{key:?} {shared:?} {:?}", Key::read(&file).unwrap_err());
    assert!(!shown.contains(&line[20..36]), "{shown}");
}

#[test]
fn a_remote_and_a_backup_in_one_place_have_one_key() {
    let (key, a) = (new_key(), store(1));
    put(&a, "page", "text");
    for (first_has_key, first_is_push) in
        [(true, true), (true, false), (false, true), (false, false)]
    {
        let flaky = Flaky::with_upkeep();
        let send = |has_key, is_push| {
            let remote = if has_key { flaky.remote().key(&key) } else { flaky.remote() };
            if is_push { a.push(&remote).err() } else { a.backup_to(&remote).err() }
        };
        assert!(send(first_has_key, first_is_push).is_none());
        assert!(matches!(send(!first_has_key, !first_is_push), Some(Error::WrongKey { .. })));
    }
}
