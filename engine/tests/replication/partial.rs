//! Replicas of the works under a prefix.

use fastrand::Rng;
use xudanu_engine::{Edition, LinkEnd, Remote, Store};

use crate::{flaky::Flaky, support::*};

fn part(remote: &Remote, prefix: &str) -> Store {
    options(2).open_partial_clone(remote, "part", prefix).unwrap()
}

fn names(store: &Store) -> Vec<String> {
    store.snapshot().works("", None).map(|work| work.unwrap().name).collect()
}

#[test]
fn other_works_and_their_blobs_are_not_fetched_and_the_replica_can_push() {
    let (flaky, a) = (Flaky::new(), store(1));
    let letters =
        |seed| String::from_iter(noise(seed, 300_000).iter().map(|it| (b'a' + it % 26) as char));
    put(&a, "docs/guide", "the guide");
    let logo = save_blob(&a, "docs/logo", b"a logo");
    put(&a, "other/novel", &letters(1));
    save_blob(&a, "other/film", &noise(2, 2 << 20));
    a.push(&flaky.remote()).unwrap();
    let mut b = None;
    let (_, bytes) = flaky.cost(|| b = Some(part(&flaky.remote(), "docs/")));
    let b = b.unwrap();
    assert!(bytes < 100_000, "{bytes}");
    assert_eq!(names(&b), ["docs/guide", "docs/logo"]);
    assert_eq!(blob_bytes(&b, logo), b"a logo");

    put(&a, "other/novel", &letters(3));
    put(&a, "docs/new", "new");
    put(&b, "docs/guide", "the better guide");
    exchange(&flaky.remote(), &[&a, &b]);
    assert_eq!(names(&b), ["docs/guide", "docs/logo", "docs/new"]);
    assert_eq!(text(&a, "docs/guide"), "the better guide");
    assert_same(&a, &clone(3, &flaky.remote()));
    assert_sound(&b);
}

#[test]
fn renames_and_forks_cross_the_border_with_their_text() {
    let (flaky, a) = (Flaky::new(), store(1));
    put(&a, "docs/leaves", "it leaves");
    put(&a, "other/comes", "first");
    put(&a, "other/comes", "first, second");
    put(&a, "other/source", "a text to fork");
    a.push(&flaky.remote()).unwrap();
    let b = part(&flaky.remote(), "docs/");
    write(&a, |tx| tx.rename("docs/leaves", "other/left"));
    write(&a, |tx| tx.rename("other/comes", "docs/came"));
    write(&a, |tx| tx.revise("docs/fork").fork("other/source"));
    put(&a, "other/left", "it has left");
    exchange(&flaky.remote(), &[&a, &b]);
    for replica in [&b, &part(&flaky.remote(), "docs/")] {
        assert_eq!(&*replica.snapshot().text(("docs/came", 0)).unwrap(), "first");
        assert_eq!(text(replica, "docs/came"), "first, second");
        assert_eq!(text(replica, "docs/fork"), "a text to fork");
        assert!(!names(replica).contains(&"other/source".into()));
        assert_sound(replica);
    }
    assert_eq!(text(&b, "other/left"), "it has left");
}

#[test]
fn a_replica_has_its_works_as_the_origin_does_in_random_histories() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let remote = Flaky::new().remote().image_interval(rng.u64(2..9).try_into().unwrap());
        let a = store(1);
        put(&a, "in/0", "start");
        a.push(&remote).unwrap();
        let b = part(&remote, "in/");
        for step in 0..80 {
            let [name, other] =
                [0, 1].map(|_| format!("{}/{}", ["in", "out"][rng.usize(..2)], rng.u8(..4)));
            // Those for a name that is absent or taken are refused, and change nothing.
            write(&a, |tx| {
                Ok(match rng.u8(..12) {
                    0..2 => tx.rename(&name, &other).is_ok(),
                    2 => tx.revise(&name).fork(&other).is_ok(),
                    3 => tx.purge_revision(&name, rng.u32(..3)).is_ok(),
                    4 => tx.delete(&name).is_ok(),
                    5..8 => tx.revise(&name).splice(0, 1, &format!("edit {step}")).is_ok(),
                    _ => tx.put(&name, &format!("text {step}")).is_ok(),
                })
            });
            if rng.u8(..4) == 0 {
                exchange(&remote, &[&a, &b]);
                let whole = contents(&a);
                for replica in [&b, &part(&remote, "in/")] {
                    let roots =
                        [&a, replica].map(|it| it.snapshot().heads_tree("in/").unwrap().root());
                    assert_eq!(roots[0], roots[1], "seed {seed}, step {step}");
                    assert!(
                        contents(replica).iter().all(|(id, text)| whole[id] == *text),
                        "seed {seed}"
                    );
                }
            }
        }
        assert_sound(&b);
    }
}

#[test]
fn a_work_that_came_by_an_old_export_is_completed() {
    let (remote, a) = (Flaky::new().remote(), store(1));
    put(&a, "other", "first");
    let old = export(&a);
    put(&a, "other", "second");
    a.push(&remote).unwrap();
    let b = part(&remote, "docs/");
    b.import(&old[..]).unwrap();
    put(&a, "other", "third");
    exchange(&remote, &[&a, &b]);
    assert_same(&a, &b);
}

#[test]
fn a_blob_that_could_not_be_fetched_comes_with_a_later_pull() {
    let (flaky, a) = (Flaky::new(), store(1));
    let logo = save_blob(&a, "other", b"a logo");
    a.push(&flaky.remote()).unwrap();
    let b = part(&flaky.remote(), "docs/");
    let segment = &flaky.names("segments")[0];
    let sound = flaky.bytes(segment);
    flaky.set(segment, None);
    let edition = Edition::from_elements([logo.element("a/b")]).unwrap();
    write(&a, |tx| tx.revise("docs/logo").edition(&edition));
    a.push(&flaky.remote()).unwrap();
    assert_eq!(b.pull(&flaky.remote()).unwrap().missing, 1);
    flaky.set(segment, Some(sound));
    exchange(&flaky.remote(), &[&b, &a]);
    assert_eq!([blob_bytes(&a, logo), blob_bytes(&b, logo)], [b"a logo"; 2]);
    assert_sound(&b);
}

#[test]
fn a_link_across_the_border_is_kept_whole() {
    let (flaky, a) = (Flaky::new(), store(1));
    put(&a, "docs/guide", "see the novel");
    put(&a, "other/novel", "a novel");
    let ends =
        [LinkEnd::span("from", "docs/guide", 8..13), LinkEnd::span("to", "other/novel", 2..7)];
    let link = write(&a, |tx| tx.link("see", &ends));
    a.push(&flaky.remote()).unwrap();
    let b = part(&flaky.remote(), "docs/");
    let ends_in = |store: &Store| {
        let links = store.snapshot().links("docs/guide").unwrap();
        Vec::from_iter(links.iter().flat_map(|it| &it.ends).map(|end| end.work.is_some()))
    };
    assert_eq!((ends_in(&a), ends_in(&b)), (vec![true, true], vec![true, false]));
    write(&b, |tx| tx.unlink(link));
    exchange(&flaky.remote(), &[&a, &b]);
    assert_eq!(ends_in(&a), [false; 0]);
}
