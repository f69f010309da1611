use std::collections::BTreeMap;

use fastrand::Rng;
use xudanu_engine::{BlobHash, Edition, Element, Error, Search, Splice, Store, WorkId};
use xudanu_tests::words;

use crate::support::*;

pub fn label(id: u64, inner: Element) -> Element {
    Element::Label { id, inner: inner.into() }
}

pub fn word(text: &str) -> Element {
    Element::Text(text.into())
}

/// One element of each kind, with what they refer to stored.
pub fn every_kind(store: &Store) -> Vec<Element> {
    let blob = store.put_blob(&b"pixels"[..]).unwrap();
    vec![
        word("several letters"),
        Element::Data(vec![0, 255, 7]),
        Element::Blob {
            hash: blob.hash,
            mime_type: "image/png".into(),
            size: 6,
            width: Some(0),
            height: Some(u32::MAX),
        },
        Element::Edition(commit(store, |tx| tx.put_edition(&Edition::from_text("nested")?))),
        label(u64::MAX, label(2, word("é"))),
        Element::PlaceHolder(3),
        Element::IdHolder(3),
        Element::Work(WorkId([9; 16])),
        Element::Overlay {
            base: blob.hash,
            operations: vec!["\"Grayscale\"".into(), String::new()],
            mime_type: "image/png".into(),
        },
    ]
}

fn entries(edition: &Edition) -> BTreeMap<i64, Element> {
    edition.range(i64::MIN..i64::MAX).map(Result::unwrap).collect()
}

#[test]
fn edits_agree_with_a_plain_map_in_memory_and_in_a_store() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let store = scratch();
        let elements = [
            every_kind(&store),
            ["a", "ü", "日", "🙂", ""].repeat(3).into_iter().map(word).collect(),
        ]
        .concat();
        let mut edition = Edition::new();
        let mut map = BTreeMap::<i64, Element>::new();
        let mut saved = Vec::new();
        for _ in 0..150 {
            let at = rng.i64(-30..60);
            let element = elements[rng.usize(..elements.len())].clone();
            let range = at..at + rng.i64(0..8);
            let other =
                BTreeMap::from_iter((0..rng.i64(0..6)).map(|index| {
                    (index + index / 4, elements[rng.usize(..elements.len())].clone())
                }));
            let piece = Edition::from_entries(other.clone()).unwrap();
            let width = other.keys().last().map_or(0, |last| last + 1);
            match rng.u8(..12) {
                0..2 => {
                    edition = edition.with(at, element.clone()).unwrap();
                    map.insert(at, element);
                }
                2 => {
                    edition = edition.without(range.clone()).unwrap();
                    map.retain(|at, _| !range.contains(at));
                }
                3..7 => {
                    edition = edition
                        .replace(range.clone(), &piece.shift(rng.i64(-9..9)).unwrap())
                        .unwrap();
                    let kept = map.into_iter().filter(|(at, _)| !range.contains(at));
                    let moved = kept.map(|(own, element)| {
                        (if own < at { own } else { own - (range.end - at) + width }, element)
                    });
                    map = moved
                        .chain(other.into_iter().map(|(own, element)| (own + at, element)))
                        .collect();
                }
                7 => {
                    edition = edition.copy(-40..at + 60).unwrap().shift(at / 10).unwrap();
                    map = map
                        .range(-40..at + 60)
                        .map(|(own, element)| (own + at / 10, element.clone()))
                        .collect();
                }
                8 => {
                    let clashes = other.iter().any(|(own, element)| {
                        map.get(&(own + at)).is_some_and(|held| held != element)
                    });
                    match edition.combine(&piece.shift(at).unwrap()) {
                        Err(error) => assert!(clashes && matches!(error, Error::Invalid { .. })),
                        Ok(combined) => {
                            assert!(!clashes);
                            edition = combined;
                            map.extend(other.into_iter().map(|(own, element)| (own + at, element)));
                        }
                    }
                }
                9 => {
                    let before = edition.text().unwrap();
                    let range = words::range(&mut rng, &before, 9);
                    let insert = ["", "x", "yé"][rng.usize(..3)];
                    edition =
                        edition.splice_text(range.start, range.end - range.start, insert).unwrap();
                    assert_eq!(
                        edition.text().unwrap(),
                        words::splice(&before, range.clone(), insert)
                    );
                    map = entries(&edition);
                    if let Some((rev, _)) = saved
                        .last()
                        .filter(|(_, own): &&(u32, Edition)| own.text().unwrap() == before)
                    {
                        let own = commit(&store, |tx| {
                            tx.revise("doc").parents(&[*rev]).splice(
                                range.start,
                                range.end - range.start,
                                insert,
                            )
                        });
                        assert_eq!(
                            *store.snapshot().text(("doc", own)).unwrap(),
                            edition.text().unwrap()
                        );
                    }
                }
                _ => {
                    let rev = commit(&store, |tx| tx.revise("doc").edition(&edition));
                    saved.push((rev, Edition::from_entries(map.clone()).unwrap()));
                    edition = store.snapshot().edition("doc").unwrap();
                }
            }
            assert_eq!(
                (entries(&edition), edition.len()),
                (map.clone(), map.len() as u64),
                "seed {seed}"
            );
            assert_eq!(edition.get(at).unwrap().as_ref(), map.get(&at));
            assert_eq!(edition.text().unwrap(), String::from_iter(map.values().map(Element::text)));
            assert_eq!(
                edition.hash().unwrap(),
                Edition::from_entries(map.clone()).unwrap().hash().unwrap()
            );
        }
        store.compact().unwrap();
        store.clear_caches();
        for (rev, expected) in saved {
            assert_eq!(
                entries(&store.snapshot().edition(("doc", rev)).unwrap()),
                entries(&expected)
            );
        }
        assert!(store.check().unwrap().findings.is_empty());
    }
}

#[test]
fn a_default_fills_every_empty_position_and_is_part_of_the_hash() {
    let store = scratch();
    let sparse =
        Edition::from_entries([(i64::MIN, word("first")), (i64::MAX - 1, word("last"))]).unwrap();
    let with_default = sparse.with_default(Some(Element::PlaceHolder(1))).unwrap();
    let hash = commit(&store, |tx| tx.put_edition(&with_default));
    store.clear_caches();
    let stored = store.snapshot().stored_edition(hash).unwrap();
    assert_eq!(
        [0, i64::MAX - 1].map(|at| stored.get(at).unwrap().unwrap()),
        [Element::PlaceHolder(1), word("last")]
    );
    assert_ne!(hash, sparse.hash().unwrap());
    assert!(
        stored.shift(1).is_err()
            && stored.with(i64::MAX, word("x")).is_err()
            && stored.insert(0, &sparse).is_err()
    );
}

#[test]
fn a_text_has_one_hash_however_it_came_about() {
    let store = scratch();
    let whole = "Grüße, 世界 🙂";
    put(&store, "whole", whole);
    commit(&store, |tx| {
        tx.revise("spliced").splice(0, 0, "Grx 🙂")?;
        tx.revise("spliced")
            .splices(&[Splice::chars(2, 1, "üße, 界"), Splice::bytes(9, 0, "世")])?;
        tx.revise("letters")
            .edition(&Edition::from_elements(whole.chars().map(|c| Element::Text(c.into())))?)
    });
    for name in ["whole", "spliced", "letters"] {
        let edition = store.snapshot().edition(name).unwrap();
        assert_eq!(edition.hash().unwrap().0, *blake3::hash(whole.as_bytes()).as_bytes());
        assert_eq!(
            (edition.text_range(2..8).unwrap(), edition.text_byte_range(2..6).unwrap()),
            ("üße, 世".into(), "üß".into())
        );
    }
    assert_ne!(
        Edition::from_elements([word(whole)]).unwrap().hash().unwrap().0,
        *blake3::hash(whole.as_bytes()).as_bytes()
    );
    assert!(matches!(
        store.transaction().unwrap().revise("whole").splices(&[Splice::bytes(3, 0, "")]),
        Err(Error::Invalid { .. })
    ));
}

#[test]
fn text_and_data_fingerprints_are_those_of_the_xudanu_server() {
    assert_eq!(word("p").fingerprint().0, *blake3::hash(b"text:p").as_bytes());
    assert_eq!(Element::Data(vec![1]).fingerprint().0, *blake3::hash(b"data:\x01").as_bytes());
}

#[test]
fn equal_content_is_stored_once() {
    let store = scratch();
    let original = prose(1, 60_000);
    let stored = || store.usage().unwrap().raw_bytes["text"];
    put(&store, "a", &original);
    put(&store, "a", "something else");
    let before = stored();
    put(&store, "a", &original);
    put(&store, "b", &original);
    commit(&store, |tx| {
        tx.revise("c").fork("a").and(tx.revise("d").transclude(0, "b", 100..20_000))
    });
    assert_eq!(stored(), before);

    let (head, foot) = original.split_at(original.floor_char_boundary(30_000));
    put(&store, "swapped", &format!("{foot}new{head}"));
    let data =
        Edition::from_elements([Element::Data(noise(1, 5000)), Element::Data(noise(1, 5000))])
            .unwrap();
    commit(&store, |tx| tx.revise("e").edition(&data).and(tx.revise("f").edition(&data)));
    assert!(stored() <= before + 3 + 5001, "{} more bytes", stored() - before);
}

#[test]
fn reading_any_revision_takes_a_bounded_number_of_steps() {
    let store = scratch();
    let mut rng = Rng::with_seed(1);
    let mut expected = Vec::new();
    let mut tx = store.transaction().unwrap();
    let mut current = String::new();
    for rev in 0..70_000 {
        let at = rng.usize(..=current.len());
        let letter = rng.alphabetic();
        let delete = usize::from(current.len() > 3000 && at < current.len());
        tx.revise("doc").splice(at as u64, delete as u64, &letter.to_string()).unwrap();
        current.replace_range(at..at + delete, &letter.to_string());
        expected
            .extend((rev % 4093 == 0 || rev % 32_768 == 32_767).then(|| (rev, current.clone())));
    }
    tx.commit().unwrap();
    for (rev, text) in expected {
        store.clear_caches();
        let before = store.stats().blocks_read;
        assert_eq!(*store.snapshot().text(("doc", rev)).unwrap(), text);
        assert!(
            store.stats().blocks_read - before < 130,
            "{} blocks",
            store.stats().blocks_read - before
        );
    }
}

#[test]
fn a_small_edit_of_a_large_text_reads_and_writes_little() {
    let store = scratch();
    put(&store, "doc", &prose(1, 3 << 20));
    store.compact().unwrap();
    store.clear_caches();
    let raw = || store.usage().unwrap().raw_bytes.values().sum::<u64>();
    let bytes = raw();
    store.clear_caches();
    let blocks = store.stats().blocks_read;
    commit(&store, |tx| tx.revise("doc").splice(1_000_000, 1, "x"));
    let old = store.snapshot().edition(("doc", 0)).unwrap();
    let new = store.snapshot().edition("doc").unwrap();
    assert_eq!(
        Vec::from_iter(old.diff(&new).unwrap().into_iter().map(|at| (at.old, at.new))),
        [(1_000_000..1_000_001, 1_000_000..1_000_001)]
    );
    assert!(store.stats().blocks_read - blocks <= 8 && raw() - bytes < 400);
}

#[test]
fn labels_stay_with_their_content_and_resolve_through_nested_editions() {
    let store = scratch();
    commit(&store, |tx| {
        let inner =
            tx.put_edition(&Edition::from_elements([word("x"), label(7, word("deep"))])?)?;
        tx.revise("doc").edition(&Edition::from_elements([
            word("a"),
            label(1, word("title")),
            label(2, Element::Edition(inner)),
        ])?)?;
        tx.revise("doc").splices(&[Splice::chars(0, 0, "new "), Splice::chars(7, 1, "TT")])
    });
    let snapshot = store.snapshot();
    assert_eq!(
        [0, 1].map(|rev| snapshot.resolve_labels(("doc", rev), &[2, 7]).unwrap()),
        [Some(vec![2, 1]), Some(vec![6, 1])]
    );
    assert_eq!(snapshot.edition("doc").unwrap().get(5).unwrap(), Some(label(1, word("tiTTle"))));
    assert_eq!(
        [&[1, 7][..], &[3]].map(|path| snapshot.resolve_labels("doc", path).unwrap()),
        [None, None]
    );
    assert_eq!(find(&snapshot, "w atiT", &Search::new()), [("doc".into(), 1, 2)]);
}

#[test]
fn references_must_be_stored_and_nesting_is_bounded() {
    let store = scratch();
    let mut tx = store.transaction().unwrap();
    let dangling = Element::Blob {
        hash: BlobHash([1; 32]),
        mime_type: String::new(),
        size: 1,
        width: None,
        height: None,
    };
    assert!(matches!(
        tx.revise("doc").edition(&Edition::from_elements([dangling]).unwrap()),
        Err(Error::NoSuchBlob { .. })
    ));
    let nest = |inner, _| tx.put_edition(&Edition::from_elements([inner])?).map(Element::Edition);
    assert!(matches!((0..40).try_fold(word("core"), nest), Err(Error::TooLarge { found: 33, .. })));
    assert!(matches!(
        Edition::from_elements([(0..33).fold(word("x"), |inner, id| label(id, inner))]),
        Err(Error::TooLarge { .. })
    ));
    assert_eq!(tx.commit().unwrap().work("doc").unwrap(), None);
}

#[test]
fn shared_regions_are_found_wherever_they_moved() {
    let [a, b, c] = [1, 2, 3].map(|seed| format!("[{}]", prose(seed, 500)));
    let chars = |text: &str| text.chars().count() as u64;
    let here = Edition::from_text(&format!("1{a}2{b}3{c}4")).unwrap();
    let there = Edition::from_text(&format!("{c}56{a}")).unwrap();
    let found = Vec::from_iter(
        here.shared_regions(&there, 64)
            .unwrap()
            .into_iter()
            .map(|region| (region.here, region.there.start)),
    );
    let start_of_c = chars(&a) + chars(&b) + 3;
    assert_eq!(found, [(1..1 + chars(&a), chars(&c) + 2), (start_of_c..start_of_c + chars(&c), 0)]);
}
