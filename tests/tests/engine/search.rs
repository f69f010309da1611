use std::time::Duration;

use fastrand::Rng;
use xudanu_engine::{
    Edition, Element, ElementKind, Error, Filter, Follow, LinkEnd, Search, Update,
};

use crate::{
    editions::{every_kind, label, word},
    support::*,
};

const WAIT: Duration = Duration::from_secs(30);

#[test]
fn a_passage_is_found_however_it_is_wrapped_accented_or_cut_into_elements() {
    let store = scratch();
    let passage =
        "Le café où l'on déjeune à midi est fermé depuis que la rue a été élargie, dit-elle";
    let rewrapped = passage.replace(' ', "\r\n  ").replace('é', "e\u{301}");
    commit(&store, |tx| {
        tx.put("plain", &format!("« {passage} »")).and(tx.put("wrapped", &rewrapped))?;
        let parts = passage
            .split_inclusive(' ')
            .flat_map(|part| [label(1, word(part)), Element::PlaceHolder(0)]);
        tx.revise("cut").edition(&Edition::from_elements(parts)?)
    });
    let snapshot = store.snapshot();
    let all = [("cut".into(), 0, 0), ("plain".into(), 0, 2), ("wrapped".into(), 0, 0)];
    assert_eq!(
        [find(&snapshot, passage, &Search::new()), find(&snapshot, &rewrapped, &Search::new())],
        [all.clone(), all.clone()]
    );
    assert_eq!(find(&snapshot, passage, &Search::new().exact(true)), all[..2]);
    assert_eq!(find(&snapshot, passage, &Search::new().limit(1)), all[..1]);
    assert!(matches!(snapshot.find("", &Search::new()), Err(Error::Invalid { .. })));
}

#[test]
fn a_long_passage_reads_only_the_works_that_hold_it_even_across_a_seam() {
    let store = scratch();
    commit(&store, |tx| {
        (0..200).try_for_each(|index| tx.put(&index.to_string(), &prose(index, 20_000)).map(drop))
    });
    commit(&store, |tx| tx.revise("77").splice(3000, 4000, "").and(tx.revise("fork").fork("77")));
    let seam = store.snapshot().edition("77").unwrap().text_range(2965..3035).unwrap();
    store.compact().unwrap();
    store.clear_caches();
    let before = store.stats().blocks_read;
    let found = Vec::from_iter(
        find(&store.snapshot(), &seam, &Search::new().history(true))
            .into_iter()
            .map(|hit| (hit.0, hit.1)),
    );
    assert_eq!(found, [("77".into(), 1), ("fork".into(), 0)]);
    assert!(
        store.stats().blocks_read - before < 12,
        "{} blocks",
        store.stats().blocks_read - before
    );
}

#[test]
fn backfollow_tells_direct_hits_from_those_through_nested_editions() {
    let store = scratch();
    for (index, element) in every_kind(&store).into_iter().chain([word("§")]).enumerate() {
        let direct = format!("{index} direct");
        let nested = format!("{index} nested");
        let through = commit(&store, |tx| {
            let own = Edition::from_elements([word("pad§"), label(99, element.clone())])?;
            let inner = tx.put_edition(&own.shift(index as i64)?)?;
            let outer = tx.put_edition(&Edition::from_elements([Element::Edition(inner)])?)?;
            tx.revise(&nested).edition(&Edition::from_entries([(5, Element::Edition(outer))])?)?;
            tx.revise(&direct).edition(&own)?;
            tx.revise(&direct)
                .edition(&own.insert(0, &Edition::from_elements([element.clone()])?)?)?;
            tx.put(&direct, "gone").map(|_| vec![outer, inner])
        });
        let holders = |history| {
            let all = store
                .snapshot()
                .backfollow(&element, &Search::new().history(history))
                .unwrap()
                .into_iter();
            Vec::from_iter(all.map(|own| {
                (own.work.to_string(), own.revision, own.position.unwrap(), own.through)
            }))
        };
        let expected = [
            (direct.clone(), 0, 1, vec![]),
            (direct.clone(), 1, 0, vec![]),
            (direct, 1, 2, vec![]),
            (nested, 0, 5, through),
        ];
        assert_eq!(
            (holders(true), holders(false)),
            (expected.to_vec(), expected[3..].to_vec()),
            "{element:?}"
        );
    }
}

#[test]
fn a_transclusion_remembers_its_source_and_is_found_from_it() {
    let store = scratch();
    commit(&store, |tx| {
        tx.put("source", &prose(1, 2000))
            .and(tx.put("quote", "<>"))
            .and(tx.revise("quote").transclude(1, "source", 100..300))
    });
    let snapshot = store.snapshot();
    let source = &snapshot.revision("quote").unwrap().sources[0];
    assert_eq!(
        (source.revision, source.start, source.len, source.at),
        (snapshot.revision("source").unwrap().id, 100, 200, 1)
    );
    let holders = snapshot
        .backfollow_range(&snapshot.edition("source").unwrap(), 150..250, &Search::new())
        .unwrap();
    assert_eq!(
        Vec::from_iter(holders.iter().map(|own| (&*own.work, own.position, own.part.clone()))),
        [("quote", Some(51), 150..250), ("source", Some(150), 150..250)]
    );
}

#[test]
fn reuse_lists_shared_passages_and_where_they_appeared_first() {
    let store = scratch();
    let shared = format!("[{}]", prose(1, 400));
    commit(&store, |tx| {
        tx.revise("essay").time_ms(30).put(&format!("1{shared}2{}", prose(2, 400)))?;
        tx.revise("copy").time_ms(20).put(&format!("345{}6", shared.replace(' ', "\n")))?;
        tx.revise("origin").time_ms(5).put("not yet")?;
        tx.revise("origin").time_ms(10).put(&shared)?;
        tx.revise("origin").time_ms(40).put("no longer")
    });
    let [reuse] = &store.snapshot().reuse("essay").unwrap()[..] else { panic!("not one passage") };
    let len = shared.chars().count() as u64;
    assert_eq!(
        (&reuse.span, &*reuse.first.work, reuse.first.revision),
        (&(1..1 + len), "origin", 1)
    );
    assert_eq!(
        Vec::from_iter(reuse.elsewhere.iter().map(|own| (&*own.work, own.span.clone()))),
        [("copy", 3..3 + len)]
    );

    // Clocks go back, so a late revision can be the earliest.
    commit(&store, |tx| {
        tx.revise("origin").time_ms(50).put("still not")?;
        tx.revise("origin").time_ms(7).put(&format!("again {shared}"))
    });
    let first = &store.snapshot().reuse("essay").unwrap()[0].first;
    assert_eq!((&*first.work, first.revision), ("origin", 4));
}

#[test]
fn filtered_queries_equal_brute_force_with_hundreds_of_clubs() {
    let store = scratch();
    let mut rng = Rng::with_seed(1);
    let ids = |rng: &mut Rng| Vec::from_iter((0..rng.usize(..3)).map(|_| rng.u64(..300)));
    let mut all = Vec::new();
    for work in 0..150 {
        let name = format!("{work:03}");
        let marks = if work % 3 == 0 { [ids(&mut rng), ids(&mut rng)] } else { Default::default() };
        commit(&store, |tx| {
            for _ in 0..6 {
                let own = [ids(&mut rng), ids(&mut rng)];
                let has_data = rng.bool();
                let edition = Edition::from_elements(
                    [word("needle")].into_iter().chain(has_data.then(|| Element::Data(vec![1]))),
                )?;
                all.push((
                    name.clone(),
                    tx.revise(&name).read_clubs(&own[0]).endorsements(&own[1]).edition(&edition)?,
                    marks.clone(),
                    own,
                    has_data,
                ));
            }
            tx.set_read_clubs(&name, &marks[0]).and(tx.set_endorsements(&name, &marks[1]))
        });
    }
    let mut compared = 0;
    for round in 0..300 {
        let clubs = Vec::from_iter((0..rng.usize(..90)).map(|_| rng.u64(..300)));
        let id = rng.u64(..300);
        let filter = [
            Filter::new(),
            Filter::new().kind(ElementKind::Data),
            Filter::new().read_club(id),
            Filter::new().endorsement(id),
        ][round % 4]
            .clone();
        let admits = |list: &[u64]| list.is_empty() || list.iter().any(|club| clubs.contains(club));
        let passing = all.iter().filter(|(.., work, own, has_data)| {
            let names = |kind: usize| work[kind].contains(&id) || own[kind].contains(&id);
            admits(&work[0]) && admits(&own[0]) && [true, *has_data, names(0), names(1)][round % 4]
        });
        let expected = Vec::from_iter(passing.map(|(name, rev, ..)| (name.clone(), *rev)));
        let snapshot = store.snapshot().for_clubs(&clubs);
        assert_eq!(
            Vec::from_iter(
                snapshot
                    .revisions_where(&filter)
                    .unwrap()
                    .into_iter()
                    .map(|own| (own.work, own.number))
            ),
            expected
        );
        assert_eq!(
            Vec::from_iter(
                find(&snapshot, "needle", &Search::new().history(true).filter(filter))
                    .into_iter()
                    .map(|hit| (hit.0, hit.1))
            ),
            expected
        );
        compared += expected.len();
    }
    assert!(compared > 10_000);
}

#[test]
fn a_selective_filter_over_100_000_revisions_visits_under_one_percent() {
    let store = scratch();
    let mut rng = Rng::with_seed(1);
    let mut endorsed = 0;
    for work in 0..100 {
        commit(&store, |tx| {
            (0..1000).try_for_each(|_| {
                let id = if rng.u32(..2000) == 0 { 77 } else { rng.u64(..10) };
                endorsed += usize::from(id == 77);
                tx.revise(&work.to_string()).endorsements(&[id]).splice(0, 0, "").map(drop)
            })
        });
    }
    assert_eq!(
        store.snapshot().revisions_where(&Filter::new().endorsement(77)).unwrap().len(),
        endorsed
    );
    println!("{endorsed} found by visiting {} crums", store.stats().crums_visited);
    assert!(endorsed > 30 && store.stats().crums_visited < 1000);
}

#[test]
fn a_work_that_the_clubs_may_not_read_never_shows() {
    let store = scratch();
    let secret = prose(1, 500);
    put(&store, "open", &secret);
    let outsider = || store.snapshot().for_clubs(&[1, 60]);
    let root = outsider().heads_tree("").unwrap().root();
    let feed = store.subscribe(Follow::after(1).for_clubs(&[1])).unwrap();
    let watch = store.watch(&secret, Follow::after(1).for_clubs(&[1])).unwrap();
    let link = commit(&store, |tx| {
        tx.revise("hidden").time_ms(0).put(&secret).and(tx.set_read_clubs("hidden", &[119]))?;
        tx.put_record("users", "ada", &1)?;
        tx.link("cites", &[LinkEnd::work("from", "open"), LinkEnd::work("to", "hidden")])
    });
    let snapshot = outsider();
    let id = store.snapshot().work("hidden").unwrap().unwrap().id;
    for error in [
        snapshot.text("hidden").err(),
        snapshot.blame("hidden").err(),
        snapshot.links("hidden").err(),
        snapshot.order("hidden", 0, 0).err(),
    ] {
        assert!(matches!(error, Some(Error::NoSuchWork { .. })));
    }
    assert!(
        snapshot.work("hidden").unwrap().is_none()
            && snapshot.work_by_id(id).unwrap().is_none()
            && snapshot.link(link).is_err()
    );
    assert_eq!(
        (
            snapshot.works_with_deleted("", None).count(),
            find(&snapshot, &secret, &Search::new().history(true)).len()
        ),
        (1, 1)
    );
    assert_eq!(
        (
            snapshot.links("open").unwrap(),
            snapshot.reuse("open").unwrap(),
            snapshot.heads_tree("").unwrap().root()
        ),
        (vec![], vec![], root)
    );
    assert!(
        snapshot.for_clubs(&[119]).text("hidden").is_err() && snapshot.export(Vec::new()).is_err()
    );
    assert_eq!(&*store.snapshot().for_clubs(&[119]).reuse("open").unwrap()[0].first.work, "hidden");
    put(&store, "later", &secret);
    assert_eq!(
        (
            feed.recv_timeout(WAIT).unwrap().unwrap().lsn,
            watch.recv_timeout(WAIT).unwrap().unwrap().lsn
        ),
        (3, 3)
    );
}

#[test]
fn a_watcher_fires_when_a_commit_makes_its_passage_appear() {
    let store = scratch();
    let watch = store.watch("red fox", Follow::after(0)).unwrap();
    put(&store, "doc", "a red brown fox");
    commit(&store, |tx| tx.revise("doc").splice(5, 7, "\n"));
    commit(&store, |tx| tx.revise("doc").splice(0, 1, "the"));
    put(&store, "other", "red fox");
    store.close().unwrap();
    let fired = watch
        .iter()
        .map(Result::unwrap)
        .map(|own| (own.lsn, own.hits[0].work.to_string(), own.hits[0].chars.clone()));
    assert_eq!(Vec::from_iter(fired), [(2, "doc".into(), 2..9), (4, "other".into(), 0..7)]);
}

#[test]
fn a_feed_resumes_after_a_restart_and_a_stalled_one_holds_up_nothing() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    let stalled = store.subscribe(Follow::after(0)).unwrap();
    drop(store.subscribe(Follow::after(0)).unwrap());
    (0..500).for_each(|index| _ = put(&store, "doc", &index.to_string()));
    assert!(stalled.len() <= 64);
    commit(&store, |tx| tx.delete("doc").and(tx.put_record("n", "k", &1)));
    store.compact().unwrap();
    store.close().unwrap();
    assert!(stalled.iter().map(|commit| commit.unwrap().lsn).eq(1..=501));

    let store = open(&disk).unwrap();
    let feed = store.subscribe(Follow::after(499)).unwrap();
    let work_id = store.snapshot().work("doc").unwrap().unwrap().id;
    assert_eq!(
        feed.recv_timeout(WAIT).unwrap().unwrap().updates,
        [Update::Revised { work: "doc".into(), work_id, revision: 499 }]
    );
    let record = Update::Record { namespace: "n".into(), key: b"k".into() };
    assert_eq!(
        feed.recv_timeout(WAIT).unwrap().unwrap().updates,
        [Update::Deleted { work: "doc".into(), work_id }, record]
    );
}
