use std::{cmp::Ordering, collections::BTreeSet};

use fastrand::Rng;
use xudanu_engine::{
    At, Edition, Element, Error, LinkEnd, Merged, Policy, Result, Revise, Span, Store,
};

use crate::{editions::word, support::*};

fn save(store: &Store, parent: u32, content: impl FnOnce(Revise<'_>) -> Result<u32>) -> u32 {
    commit(store, |tx| content(tx.revise("doc").parents(&[parent])))
}

fn merge(store: &Store, target: u32, source: u32, policy: Policy) -> (String, Vec<[String; 2]>) {
    let Merged { revision, conflicts, .. } =
        commit(store, |tx| tx.revise("doc").merge(target, source, policy));
    assert_eq!(store.snapshot().revision(("doc", revision)).unwrap().parents, [target, source]);
    (
        text(store, "doc"),
        conflicts
            .iter()
            .map(|both| [&both.target, &both.source].map(|side| side.text().unwrap()))
            .collect(),
    )
}

#[test]
fn ancestry_agrees_with_brute_force_on_random_graphs() {
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let store = scratch();
        let mut parents = Vec::<Vec<u32>>::new();
        let mut seen = Vec::<BTreeSet<u32>>::new();
        for rev in 0..70u32 {
            let count = if rev == 0 {
                0
            } else {
                [1, 1, 1, 1, 1, 1, 2, 2, 3, usize::from(seed % 3 > 0)][rng.usize(..10)]
            };
            let mut own = Vec::from_iter(BTreeSet::from_iter(
                (0..count).map(|_| rev - 1 - rng.u32(..rev.min(1 + seed as u32 % 9))),
            ));
            rng.shuffle(&mut own);
            commit(&store, |tx| tx.revise("doc").parents(&own).put(""));
            seen.push(
                own.iter().flat_map(|&parent| seen[parent as usize].clone()).chain([rev]).collect(),
            );
            parents.push(own);
        }
        let snapshot = store.snapshot();
        let leaves = (0..70).rev().filter(|rev| !parents.iter().any(|own| own.contains(rev)));
        assert_eq!(snapshot.work("doc").unwrap().unwrap().heads, Vec::from_iter(leaves));
        for _ in 0..200 {
            let a = rng.u32(..70);
            let b = rng.u32(..70);
            let of_a = &seen[a as usize];
            let of_b = &seen[b as usize];
            assert_eq!(
                snapshot.order("doc", a, b).unwrap(),
                (of_a.contains(&b) || of_b.contains(&a)).then(|| a.cmp(&b))
            );
            let common = of_a & of_b;
            let best = common.iter().rev().filter(|&own| {
                !common.iter().any(|other| other != own && seen[*other as usize].contains(own))
            });
            assert_eq!(snapshot.fork_points("doc", a, b).unwrap(), Vec::from_iter(best.copied()));
            let mut line =
                std::iter::successors(Some(a), |&rev| parents[rev as usize].first().copied());
            assert_eq!(
                snapshot.first_parent_distance("doc", a, b).unwrap(),
                line.position(|rev| rev == b).map(|steps| steps as u32)
            );
            assert_eq!(snapshot.ancestors("doc", a).unwrap(), Vec::from_iter(of_a.iter().copied()));
        }
    }
}

#[test]
#[ignore = "large"]
fn a_million_revisions_in_a_line() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder).unwrap();
    put(&store, "doc", "ab");
    for _ in 0..1000 {
        commit(&store, |tx| {
            (0..1000).try_for_each(|_| tx.revise("doc").splice(1, 1, "c").map(drop))
        });
    }
    let side = save(&store, 3, |revise| revise.splice(0, 0, ">"));
    let snapshot = store.snapshot();
    assert_eq!(snapshot.order("doc", 1, 1_000_000).unwrap(), Some(Ordering::Less));
    assert_eq!(snapshot.fork_points("doc", side, 1_000_000).unwrap(), [3]);
    assert_eq!(snapshot.first_parent_distance("doc", 1_000_000, 0).unwrap(), Some(1_000_000));
    assert_eq!(snapshot.ancestors("doc", 1_000_000).unwrap().len(), 1_000_001);
    assert_eq!(
        Vec::from_iter(
            snapshot.blame(("doc", 1_000_000)).unwrap().iter().map(|span| span.revision)
        ),
        [0, 1_000_000]
    );
    assert_eq!(merge(&store, 1_000_000, side, Policy::Refuse).0, ">ac");
}

#[test]
fn branches_fork_and_rollback() {
    let store = scratch();
    commit(&store, |tx| {
        tx.put("doc", "one")?;
        tx.create_branch("doc", "draft", 0)?;
        tx.revise("doc").on_branch("draft").splice(3, 0, " two")?;
        tx.revise("doc").splice(0, 0, "zero ")?;
        tx.revise("copy").fork(At::branch("doc", "draft"))
    });
    let snapshot = store.snapshot();
    assert_eq!(
        (snapshot.work("doc").unwrap().unwrap().heads, &snapshot.branches("doc").unwrap()[0].heads),
        (vec![2], &vec![1])
    );
    assert_eq!(
        (text(&store, "copy"), snapshot.revision("copy").unwrap().sources[0].revision),
        ("one two".into(), snapshot.revision(("doc", 1)).unwrap().id)
    );
    assert_eq!(merge(&store, 2, 1, Policy::Refuse).0, "zero one two");
    assert!(matches!(
        store.transaction().unwrap().create_branch("doc", "draft", 1),
        Err(Error::BranchExists { .. })
    ));
    commit(&store, |tx| tx.delete_branch("doc", "draft").and(tx.revise("doc").rollback(0)));
    assert_eq!(
        (text(&store, "doc"), store.snapshot().branches("doc").unwrap()),
        ("one".into(), vec![])
    );
    assert_eq!(&*store.snapshot().text(("doc", 1)).unwrap(), "one two");
}

#[test]
fn splices_merge_to_the_character_where_a_diff_could_not_tell() {
    let store = scratch();
    put(&store, "doc", "aaaa");
    let a = save(&store, 0, |revise| revise.splice(0, 1, ""));
    let b = save(&store, 0, |revise| revise.splice(3, 1, ""));
    assert_eq!(merge(&store, a, b, Policy::Refuse).0, "aa");
    assert_eq!(
        merge(&store, a, save(&store, 0, |revise| revise.splice(0, 1, "")), Policy::Refuse).0,
        "aaa"
    );
    let replaced = save(&store, 0, |revise| revise.splice(1, 1, "X"));
    let around = save(&store, save(&store, 0, |revise| revise.splice(2, 0, ")")), |revise| {
        revise.splice(1, 0, "(")
    });
    assert_eq!(
        [
            merge(&store, replaced, around, Policy::Refuse).0,
            merge(&store, around, replaced, Policy::Refuse).0
        ],
        ["a(X)aa"; 2]
    );
}

/// Each letter is typed once, so a merge is right if it has just the letters that nobody deleted,
/// in an order that agrees with every revision that it has seen.
#[test]
fn random_criss_crossed_splices_merge_exactly() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let store = scratch();
        put(&store, "doc", "");
        let mut revisions = vec![(Vec::<char>::new(), BTreeSet::<char>::new())];
        let mut tips = [0u32; 3];
        let mut letters = '\u{4e00}'..;
        for _ in 0..120 {
            let who = rng.usize(..3);
            let other = tips[rng.usize(..3)].saturating_sub(rng.u32(..3));
            let (mut own, mut deleted) = revisions[tips[who] as usize].clone();
            let at = rng.usize(..=own.len());
            tips[who] = if rng.u8(..4) == 0 && other != tips[who] {
                if seed % 2 == 0 {
                    // A merge that is dropped must leave no trace in the next.
                    store
                        .transaction()
                        .unwrap()
                        .revise("doc")
                        .merge(other, tips[who], Policy::Target)
                        .unwrap();
                }
                let merged =
                    Vec::from_iter(merge(&store, tips[who], other, Policy::Refuse).0.chars());
                let theirs = &revisions[other as usize];
                deleted.extend(&theirs.1);
                for side in [&own, &theirs.0] {
                    assert!(
                        merged
                            .iter()
                            .filter(|c| side.contains(c))
                            .eq(side.iter().filter(|c| !deleted.contains(c))),
                        "seed {seed}"
                    );
                }
                assert!(merged.iter().all(|c| own.contains(c) || theirs.0.contains(c)));
                own = merged;
                revisions.len() as u32
            } else if rng.u8(..3) == 0 {
                let len = rng.usize(..3).min(own.len() - at);
                deleted.extend(own.drain(at..at + len));
                save(&store, tips[who], |revise| revise.splice(at as u64, len as u64, ""))
            } else {
                let typed = String::from_iter(letters.by_ref().take(rng.usize(1..4)));
                own.splice(at..at, typed.chars());
                save(&store, tips[who], |revise| revise.splice(at as u64, 0, &typed))
            };
            revisions.push((own, deleted));
        }
    }
}

#[test]
fn conflicts_come_back_with_both_sides_and_the_policy_settles_them() {
    for by_splice in [true, false] {
        let store = scratch();
        put(&store, "doc", "top\n\ncat\n\nend\n");
        let [late, early] =
            [(20, "dog", "TOP\n\ndog\n\nend\n"), (10, "cow", "top\n\ncow\n\nEND\n")].map(
                |(time, animal, whole)| {
                    let other = if animal == "dog" {
                        xudanu_engine::Splice::chars(0, 3, "TOP")
                    } else {
                        xudanu_engine::Splice::chars(10, 3, "END")
                    };
                    let splices = [xudanu_engine::Splice::chars(5, 3, animal), other];
                    save(&store, 0, |revise| {
                        if by_splice {
                            revise.time_ms(time).splices(&splices)
                        } else {
                            revise.time_ms(time).put(whole)
                        }
                    })
                },
            );
        assert_eq!(store.snapshot().work("doc").unwrap().unwrap().heads, [early, late]);
        let sides =
            ["cow", "dog"].map(|side| format!("{side}{}", if by_splice { "" } else { "\n" }));
        for (policy, winner) in
            [(Policy::LastWriter, "dog"), (Policy::Source, "dog"), (Policy::Target, "cow")]
        {
            assert_eq!(
                merge(&store, early, late, policy),
                (format!("TOP\n\n{winner}\n\nEND\n"), vec![sides.clone()])
            );
        }
        assert_eq!(merge(&store, late, early, Policy::LastWriter).0, "TOP\n\ndog\n\nEND\n");
        let refused = store.transaction().unwrap().revise("doc").merge(early, late, Policy::Refuse);
        assert!(
            matches!(refused, Err(Error::MergeRefused { conflicts, .. }) if conflicts[0].at == 5)
        );

        // A conflict that was settled stays settled.
        let settled = 3;
        let later = save(&store, early, |revise| revise.splice(14, 0, "more\n"));
        let (merged, conflicts) = merge(&store, settled, later, Policy::Target);
        assert_eq!((&merged[..9], conflicts.len()), ("TOP\n\ndog\n", 0));
    }
}

#[test]
fn whole_texts_merge_across_a_criss_cross() {
    let store = scratch();
    let lines = |values: [u8; 2]| format!("{}\n-\n-\n{}\n", values[0], values[1]);
    put(&store, "doc", &lines([0, 0]));
    let [a, b] =
        [[1, 0], [0, 1]].map(|values| save(&store, 0, |revise| revise.put(&lines(values))));
    assert_eq!(
        [merge(&store, a, b, Policy::Refuse).0, merge(&store, b, a, Policy::Refuse).0],
        [lines([1, 1]), lines([1, 1])]
    );
    // Against either fork point alone, one of these two changes would be lost or a conflict.
    let c = save(&store, 3, |revise| revise.put(&lines([0, 1])));
    let d = save(&store, 4, |revise| revise.put(&lines([1, 2])));
    assert_eq!(store.snapshot().fork_points("doc", c, d).unwrap(), [b, a]);
    assert_eq!(merge(&store, c, d, Policy::Refuse).0, lines([0, 2]));
}

#[test]
fn sparse_editions_merge_by_position() {
    let store = scratch();
    let base = Edition::from_entries([-5, 10, 20, 30].map(|at| (at, word("old")))).unwrap();
    commit(&store, |tx| tx.revise("doc").edition(&base));
    let a = save(&store, 0, |revise| {
        revise.edition(&base.with(-5, word("ours"))?.without(10..11)?.with(30, word("mine"))?)
    });
    let b = save(&store, 0, |revise| {
        revise.edition(
            &base
                .with(20, word("theirs"))?
                .with(99, word("new"))?
                .without(30..31)?
                .with_default(Some(Element::IdHolder(1)))?,
        )
    });
    assert_eq!(
        merge(&store, a, b, Policy::Target),
        ("ourstheirsminenew".into(), vec![["mine".into(), String::new()]])
    );
    let merged = store.snapshot().edition("doc").unwrap();
    assert_eq!(
        [10, 20].map(|at| merged.get(at).unwrap().unwrap()),
        [Element::IdHolder(1), word("theirs")]
    );
}

#[test]
fn blame_gives_each_span_its_revision_through_merges_and_purges() {
    let store = scratch();
    put(&store, "doc", "one two three\n");
    let a = save(&store, 0, |revise| revise.splice(5, 1, "é"));
    let b = save(&store, 0, |revise| revise.splice(13, 0, "!"));
    merge(&store, a, b, Policy::Refuse);
    put(&store, "doc", "uno téo three!\n");
    let blame = || {
        Vec::from_iter(
            store.snapshot().blame("doc").unwrap().into_iter().map(|own| (own.span, own.revision)),
        )
    };
    let expected = [(0..3, 4), (3..5, 0), (5..6, 1), (6..13, 0), (13..14, 2), (14..15, 0)];
    assert_eq!(blame(), expected);
    commit(&store, |tx| tx.purge_revision("doc", 1));
    store.compact().unwrap();
    assert_eq!(blame(), expected);
    put(&store, "doc", "");
    assert_eq!(blame(), []);
}

#[test]
fn links_are_found_from_either_end_and_follow_their_text() {
    let store = scratch();
    let id = commit(&store, |tx| {
        tx.put("doc", "the quick brown fox").and(tx.put("note", "nice colour"))?;
        tx.link("comment", &[LinkEnd::span("on", "doc", 4..15), LinkEnd::work("by", "note")])
    });
    let spans = |name| {
        Vec::from_iter(
            store
                .snapshot()
                .links(name)
                .unwrap()
                .into_iter()
                .flat_map(|link| link.ends)
                .map(|end| end.span),
        )
    };
    let side = save(&store, 0, |revise| revise.splice(10, 0, "réd "));
    let main = save(&store, 0, |revise| revise.splice(0, 4, "see, a "));
    assert_eq!(spans("doc"), [Span::At(7..18), Span::Whole]);
    merge(&store, main, side, Policy::Refuse);
    commit(&store, |tx| tx.rename("doc", "page"));
    assert_eq!(spans("note"), [Span::At(7..22), Span::Whole]);
    assert_eq!(store.snapshot().link(id).unwrap().ends[0].work.as_deref(), Some("page"));
    put(&store, "page", "see, a fox");
    assert_eq!(spans("page"), [Span::Gone, Span::Whole]);
    commit(&store, |tx| tx.unlink(id));
    assert_eq!(spans("page"), []);
}

#[test]
fn merkle_roots_tell_stores_apart_by_name() {
    let store = scratch();
    let mut rng = Rng::with_seed(1);
    commit(&store, |tx| {
        (0..300).try_for_each(|index| tx.put(&format!("{}/{index}", index % 3), "").map(drop))
    });
    for _ in 0..20 {
        let before = store.snapshot();
        let mut changed = BTreeSet::new();
        let old = before.heads_tree("").unwrap();
        for work in rng.choose_multiple(
            before.works("", None).map(Result::unwrap).filter(|work| !work.name.starts_with('2')),
            3,
        ) {
            let moved = format!("{}x", work.name);
            commit(&store, |tx| match rng.u8(..4) {
                0 => tx.delete(&work.name),
                1 => tx.rename(&work.name, &moved).map(|()| changed.extend([moved])),
                2 => tx.create_branch(&work.name, &format!("b{}", rng.u32(..)), 0),
                _ => tx.put(&work.name, "").map(drop),
            });
            changed.insert(work.name);
        }
        let after = store.snapshot();
        let new = store.snapshot().heads_tree("").unwrap();
        assert_eq!(old.differences(&new), Vec::from_iter(changed));
        // A snapshot for clubs builds its tree afresh.
        assert_eq!(new.root(), after.for_clubs(&[]).heads_tree("").unwrap().root());
        assert!(
            old.root() != new.root()
                && before.heads_tree("2/").unwrap().root()
                    == after.heads_tree("2/").unwrap().root()
        );
    }
}

fn save_blob(store: &Store, parent: u32, bytes: &[u8]) -> u32 {
    let blob = store.put_blob(bytes).unwrap();
    let edition = Edition::from_elements([blob.element("image/png")]).unwrap();
    save(store, parent, |revise| revise.edition(&edition))
}

#[test]
fn a_text_and_a_blob_merge_to_one_of_them_whole() {
    let store = scratch();
    let hash = |rev: u32| store.snapshot().edition(("doc", rev)).unwrap().hash().unwrap();
    let text_base = put(&store, "doc", "pay Bob 100 now");
    let blob_base = save_blob(&store, text_base, b"\0first");
    for base in [text_base, blob_base] {
        let text = save(&store, base, |revise| revise.put("pay Bob 900 now, twice"));
        let blob = save_blob(&store, base, b"\0second");
        for [target, source] in [[text, blob], [blob, text]] {
            for (policy, winner) in [(Policy::Target, target), (Policy::Source, source)] {
                let merged = commit(&store, |tx| tx.revise("doc").merge(target, source, policy));
                assert_eq!(hash(merged.revision), hash(winner));
                let [conflict] = &merged.conflicts[..] else { panic!("{merged:?}") };
                let sides = [&conflict.target, &conflict.source].map(|side| side.hash().unwrap());
                assert_eq!(sides, [hash(target), hash(source)]);
            }
        }
    }
    // A side that changed nothing gives way, without a conflict.
    let same = save(&store, text_base, |revise| revise.put("pay Bob 100 now"));
    for [target, source] in [[same, blob_base], [blob_base, same]] {
        let merged = commit(&store, |tx| tx.revise("doc").merge(target, source, Policy::Refuse));
        assert_eq!(hash(merged.revision), hash(blob_base));
    }
}

#[test]
fn the_text_of_a_blob_cannot_be_edited() {
    let store = scratch();
    let blob = save_blob(&store, put(&store, "doc", "text"), b"\0bytes");
    let mut tx = store.transaction().unwrap();
    let spliced = tx.revise("doc").splice(0, 0, "caption");
    let copied = tx.revise("doc").transclude(0, ("doc", 0), 0..4);
    assert!(matches!([spliced, copied], [Err(Error::Invalid { .. }), Err(Error::Invalid { .. })]));
    assert_eq!(tx.snapshot().work("doc").unwrap().unwrap().heads, [blob]);
}
