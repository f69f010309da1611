//! Full images, which spare a clone the log.

use fastrand::Rng;
use xudanu_tests::words;

use crate::{flaky::Flaky, support::*};

#[test]
fn a_clone_starts_from_the_latest_image() {
    let flaky = Flaky::new();
    let a = store(1);
    let b = store(2);
    let remote = flaky.remote();
    put(&b, "page", "begun elsewhere");
    exchange(&remote, &[&b, &a]);
    for number in 0..260 {
        put(&a, "page", &format!("version {number}"));
        a.push(&remote).unwrap();
    }
    assert_eq!(flaky.names("images").len(), 2);
    b.pull(&remote).unwrap();
    put(&b, "page", "ended elsewhere");
    exchange(&remote, &[&b, &a]);

    flaky.requests();
    let c = clone(3, &flaky.remote());
    let requests = flaky.requests();
    assert_eq!(requests.iter().filter(|request| request.starts_with("GET segments")).count(), 5);
    assert!(requests.len() < 50, "{requests:#?}");
    assert_same(&a, &c);
    assert_eq!(&*c.snapshot().text(("page", 100)).unwrap(), "version 99");
    assert_eq!(c.push(&remote).unwrap().commits, 0);

    flaky.names("images").iter().for_each(|name| flaky.set(name, None));
    assert_same(&a, &clone(4, &remote));
}

#[test]
fn an_image_shares_its_segments_with_the_one_before() {
    let flaky = Flaky::new();
    let a = store(1);
    let remote = flaky.remote().image_interval(1.try_into().unwrap());
    a.put_blob(&words::bytes(&mut Rng::with_seed(1), 3 << 20)[..]).unwrap();
    assert!(a.push(&remote).unwrap().bytes > 6 << 20);
    put(&a, "page", "a small edit");
    assert!(a.push(&remote).unwrap().bytes < 2048);
    assert_same(&a, &clone(2, &remote));
}
