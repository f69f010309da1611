//! Real histories. These are ignored by default; see `xudanu_tests::corpora`.

use std::{collections::HashMap, path::Path};

use fastrand::Rng;
use xudanu_engine::{Error, Options, Outcome, Policy, Repair, Search, Splice, Store};
use xudanu_tests::{
    corpora::{self, git},
    damage::{self, Kind},
    simulation::options,
    words::{self, Haystack},
};

use crate::support::*;

/// Imports the RFC workload, and returns each revision's name, number and text, sorted.
fn import_rfcs(path: &Path) -> Vec<(String, u32, String)> {
    let store = Store::open(path).unwrap();
    let mut all = Vec::new();
    for (name, text) in corpora::rfc_workload() {
        let mut tx = store.transaction().unwrap();
        all.push((name.clone(), tx.put(&name, &text).unwrap(), text));
        tx.commit_deferred().unwrap();
    }
    store.close().unwrap();
    assert_eq!(all.len(), 3056);
    all.sort();
    all
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_rfcs_read_back_and_find_equals_brute_force() {
    let folder = tempfile::tempdir().unwrap();
    let all = import_rfcs(folder.path());
    let mut rng = Rng::with_seed(1);
    let haystacks = Vec::from_iter(all.iter().map(|(.., text)| Haystack::new(text, false)));
    let mut cases = Vec::new();
    while cases.len() < 1000 {
        let text = &all[rng.usize(..all.len())].2;
        let len = 2000f64.powf(rng.f64()).round() as u64;
        let start = words::range(&mut rng, text, 0).start;
        cases.extend(
            Some(words::slice(text, start..start + len)).filter(|passage| !passage.is_empty()),
        );
    }
    let digest = |hits: &mut dyn Iterator<Item = (&str, u32, u64)>| {
        hits.fold((0u64, 0u64), |(count, sum), (name, rev, start)| {
            (
                count + 1,
                (sum ^ start ^ u64::from(rev) << 32 ^ (name.len() as u64) << 48)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    .rotate_left(17),
            )
        })
    };
    let expected = xudanu_recovery::parallel::map(&cases, |passage| {
        let needle = Haystack::new(passage, false);
        [false, true].map(|history| {
            let wanted = (0..all.len())
                .filter(|&index| history || all.get(index + 1).is_none_or(|next| next.1 == 0));
            let all = &all;
            digest(&mut wanted.flat_map(|index| {
                haystacks[index]
                    .find(&needle)
                    .into_iter()
                    .map(move |start| (&*all[index].0, all[index].1, start))
            }))
        })
    });
    for round in ["with the index", "with the index deleted"] {
        let store = Store::open(&folder).unwrap();
        assert_eq!(store.opened().rebuilt_indexes > 0, round.ends_with("deleted"));
        let snapshot = store.snapshot();
        all.iter()
            .for_each(|(name, rev, text)| assert!(*snapshot.text((name, *rev)).unwrap() == *text));
        let names =
            HashMap::<&str, &str>::from_iter(all.iter().map(|(name, ..)| (&**name, &**name)));
        let found = xudanu_recovery::parallel::map(&cases, |passage| {
            [false, true].map(|history| {
                let hits = snapshot
                    .find(passage, &Search::new().history(history))
                    .unwrap()
                    .map(Result::unwrap);
                let mut current = "";
                digest(&mut hits.map(|hit| {
                    current = if *hit.work == *current { current } else { names[&*hit.work] };
                    (current, hit.revision, hit.chars.start)
                }))
            })
        });
        (0..cases.len())
            .for_each(|case| assert_eq!(found[case], expected[case], "{round}: {:?}", cases[case]));
        assert_eq!(store.check().unwrap().findings, []);
        store.close().unwrap();
        std::fs::remove_dir_all(folder.path().join("index")).unwrap();
    }
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_rfcs_survive_a_thousand_damages() {
    let folder = tempfile::tempdir().unwrap();
    let all = import_rfcs(folder.path());
    let plain = read_folder(folder.path());
    Store::open(&folder).unwrap().compact().unwrap();
    let stores = [plain, read_folder(folder.path())];
    let outcomes = xudanu_recovery::parallel::map(&Vec::from_iter(0..1000), |&seed| {
        let sound = &stores[seed % 2];
        let kind = Kind::ALL[seed % Kind::ALL.len()];
        let mut files = sound.clone();
        files.remove("LOCK");
        let what = damage::inflict(&mut files, kind, &mut Rng::with_seed(seed as u64), true);
        let disk = disk_with(&files);
        let open = || options(&disk).cache_bytes(64 << 20).read_only(true).open("store");
        if let Ok(snapshot) = open().map(|store| store.snapshot()) {
            for (name, rev, text) in &all {
                let read = snapshot.text((name, *rev));
                assert!(
                    read.map_or_else(
                        |error| matches!(error, Error::Damaged { .. }),
                        |read| *read == **text
                    ),
                    "{what}"
                );
            }
        }
        let report = options(&disk).cache_bytes(64 << 20).repair("store", &Repair::new()).unwrap();
        let matters = sound.iter().any(|(name, bytes)| {
            !name.starts_with("index/") && name != "LOCK" && files.get(name) != Some(bytes)
        });
        assert!(
            matters == (report.outcome != Outcome::Sound) && report.outcome != Outcome::Damaged,
            "{what}: {:?}",
            report.findings
        );
        assert!(
            !matches!(kind, Kind::Bit | Kind::Sector)
                || report.outcome != Outcome::RepairedWithLoss,
            "{what}"
        );
        let snapshot = open().unwrap().snapshot();
        let mut lost = Vec::new();
        for (name, rev, text) in &all {
            match snapshot.text((name, *rev)) {
                Err(Error::Lost { .. }) => lost.push((name, *rev)),
                read => assert!(
                    read.as_deref().ok() == Some(text),
                    "{what}: {name}@{rev}: {:?}",
                    read.err()
                ),
            }
        }
        assert!(
            lost == Vec::from_iter(report.lost.iter().map(|loss| (&loss.work, loss.revision))),
            "{what}"
        );
        report.outcome
    });
    println!(
        "{:?}",
        [Outcome::Sound, Outcome::Repaired, Outcome::RepairedWithLoss]
            .map(|kind| (kind, outcomes.iter().filter(|&&own| own == kind).count()))
    );
}

fn splices(patches: &[(u64, u64, String)]) -> Vec<Splice<'_>> {
    patches.iter().map(|(at, delete, insert)| Splice::chars(*at, *delete, insert)).collect()
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_seph_blog1_replays_one_revision_per_edit() {
    let trace = corpora::trace("seph-blog1.json.gz");
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder).unwrap();
    let mut current = Vec::<char>::new();
    let mut samples = Vec::new();
    for patch in trace.txns.iter().flat_map(|step| step.patches.chunks(1)) {
        let mut tx = store.transaction().unwrap();
        let rev = tx.revise("blog").splices(&splices(patch)).unwrap();
        tx.commit_deferred().unwrap();
        current.splice(patch[0].0 as usize..(patch[0].0 + patch[0].1) as usize, patch[0].2.chars());
        samples.extend(rev.is_multiple_of(499).then(|| (rev, String::from_iter(&current))));
    }
    store.close().unwrap();
    let store = Store::open(&folder).unwrap();
    assert_eq!(
        (store.snapshot().lsn(), text(&store, "blog")),
        (137_993, trace.end_content.clone())
    );
    samples
        .iter()
        .for_each(|(rev, text)| assert!(*store.snapshot().text(("blog", *rev)).unwrap() == *text));
    for (rev, text) in samples.iter().step_by(40) {
        let passage = words::slice(text, 500..600);
        let hits = find(&store.snapshot(), &passage, &Search::new().history(true).exact(true));
        assert!(hits.contains(&("blog".into(), *rev, 500)));
        samples.iter().for_each(|(rev, text)| {
            assert_eq!(hits.iter().any(|hit| hit.1 == *rev), text.contains(&passage))
        });
    }
    assert_eq!(Options::new().check(&folder).unwrap().findings, []);
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_friendsforever_replays_through_the_engines_own_merges() {
    let trace = corpora::trace("friendsforever.json.gz");
    let store = scratch();
    let mut revs = Vec::new();
    for step in &trace.txns {
        let mut parents = Vec::from_iter(step.parents.iter().map(|&parent| revs[parent]));
        revs.push(commit(&store, |tx| {
            if let [a, b] = parents[..] {
                parents = vec![tx.revise("doc").merge(a, b, Policy::Refuse)?.revision];
            }
            tx.revise("doc").parents(&parents).splices(&splices(&step.patches))
        }));
    }
    assert_eq!(
        (text(&store, "doc"), store.snapshot().work("doc").unwrap().unwrap().heads.len()),
        (trace.end_content, 1)
    );
}

fn lines(repository: &Path, arguments: &[&str]) -> Vec<String> {
    String::from_utf8(git(repository, arguments)).unwrap().lines().map(String::from).collect()
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_ordering_and_fork_points_agree_with_git() {
    let repository = corpora::rfc_repository();
    let store = scratch();
    let mut revs = HashMap::new();
    let graph =
        lines(repository.path(), &["rev-list", "--topo-order", "--reverse", "--parents", "HEAD"]);
    for line in &graph {
        let parents = Vec::from_iter(line.split(' ').skip(1).map(|parent| revs[parent]));
        revs.insert(&line[..40], commit(&store, |tx| tx.revise("graph").parents(&parents).put("")));
    }
    let snapshot = store.snapshot();
    let mut rng = Rng::with_seed(1);
    let mut concurrent = 0;
    for round in 0..600 {
        let a = rng.u32(..graph.len() as u32);
        let b = if round % 3 == 0 {
            rng.u32(..graph.len() as u32)
        } else {
            a.saturating_sub(rng.u32(..60))
        };
        let bases = lines(
            repository.path(),
            &["merge-base", "--all", &graph[a as usize][..40], &graph[b as usize][..40]],
        );
        let mut bases = Vec::from_iter(bases.iter().map(|base| revs[&**base]));
        bases.sort_by(|a, b| b.cmp(a));
        assert_eq!(
            snapshot.order("graph", a, b).unwrap(),
            (bases == [a.min(b)]).then(|| a.cmp(&b))
        );
        concurrent += usize::from(bases != [a.min(b)]);
        assert_eq!(snapshot.fork_points("graph", a, b).unwrap(), bases);
    }
    assert!(concurrent > 100);
}

#[test]
#[ignore = "needs the corpora"]
fn corpus_file_merges_give_gits_text_by_line_and_mostly_the_committed_text_by_word() {
    let repository = corpora::rfc_repository();
    let store = scratch();
    let mut counts = [0; 2];
    // Clean and as committed; clean but not as committed; with conflicts and as committed; the rest.
    let mut by_word = [0; 4];
    let path = repository.path();
    for line in lines(path, &["rev-list", "--merges", "--parents", "HEAD"]) {
        let [merge, ours, theirs] = Vec::from_iter(line.split(' '))[..] else { continue };
        let base = &lines(path, &["merge-base", ours, theirs])[0];
        let changed =
            |side| lines(path, &["diff-tree", "-r", "--no-renames", "--diff-filter=M", base, side]);
        let left = changed(ours);
        let right = changed(theirs);
        for (a, b) in left
            .iter()
            .flat_map(|a| right.iter().map(move |b| (a, b)))
            .filter(|(a, b)| a[97..] == b[97..])
        {
            let ids = [&a[15..55], &a[56..96], &b[56..96]];
            let texts = corpora::blobs(path, &ids);
            let name = format!("{line}{a}");
            let merged = commit(&store, |tx| {
                tx.put(&name, &texts[0])
                    .and(tx.put(&name, &texts[1]))
                    .and(tx.revise(&name).parents(&[0]).put(&texts[2]))?;
                tx.revise(&name).by_lines().merge(1, 2, Policy::Target)
            });
            ["base", "ours", "theirs"]
                .iter()
                .zip(&texts)
                .for_each(|(file, text)| std::fs::write(path.join(file), text).unwrap());
            let by_git = std::process::Command::new("git")
                .current_dir(path)
                .args(["merge-file", "-p", "ours", "base", "theirs"])
                .output()
                .unwrap();
            assert_eq!(merged.conflicts.is_empty(), by_git.status.success(), "{name}");
            assert!(
                !by_git.status.success() || text(&store, &name).as_bytes() == by_git.stdout,
                "{name}"
            );
            counts = [counts[0] + 1, counts[1] + usize::from(by_git.status.success())];

            let merged = commit(&store, |tx| tx.revise(&name).merge(1, 2, Policy::KeepBoth));
            let committed = git(path, &["show", &format!("{merge}:{}", &a[99..])]);
            let differs = text(&store, &name).as_bytes() != committed;
            assert!(!differs || by_git.stdout != committed, "{name} merges worse than by line");
            by_word[2 * usize::from(!merged.conflicts.is_empty()) + usize::from(differs)] += 1;
        }
    }
    assert_eq!(counts, [48, 42]);
    assert_eq!(by_word, [43, 3, 0, 2]);
}
