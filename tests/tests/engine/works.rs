use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use serde::{Deserialize, Serialize};
use xudanu_engine::{At, Error, Options, Store, limits};
use xudanu_format::{checksum, file::Manifest};

use crate::support::*;

#[test]
fn works_are_listed_by_prefix_in_pages() {
    let store = scratch();
    let names = Vec::from_iter((0..700).map(|index| format!("wiki/{index:03}")));
    for half in [0, 1] {
        commit(&store, |tx| {
            names
                .iter()
                .skip(half)
                .step_by(2)
                .try_for_each(|name| tx.put(name, "").map(drop))
                .and(tx.put("wikipedia", ""))
        });
        store.compact().unwrap();
    }
    commit(&store, |tx| tx.delete("wiki/007").and(tx.rename("wiki/300", "attic")));
    let snapshot = store.snapshot();
    let mut listed = Vec::<String>::new();
    while let page @ [_, ..] =
        &Vec::from_iter(snapshot.works("wiki/", listed.last().map(String::as_str)).take(90))[..]
    {
        listed.extend(page.iter().map(|work| work.as_ref().unwrap().name.clone()));
    }
    assert_eq!(
        listed,
        Vec::from_iter(names.into_iter().filter(|name| name != "wiki/007" && name != "wiki/300"))
    );
}

#[test]
fn a_deleted_work_keeps_its_history_and_can_give_up_its_name() {
    let store = scratch();
    commit(&store, |tx| tx.put("a", "old").and(tx.put("b", "new")));
    let id = store.snapshot().work("a").unwrap().unwrap().id;
    assert!(matches!(store.transaction().unwrap().rename("b", "a"), Err(Error::NameTaken { .. })));
    commit(&store, |tx| tx.delete("a"));
    assert!(matches!(store.snapshot().text("a"), Err(Error::Deleted { .. })));
    assert_eq!(&*store.snapshot().text(("a", 0)).unwrap(), "old");
    commit(&store, |tx| tx.rename("b", "a"));
    let snapshot = store.snapshot();
    let shadow = format!("a~{id}");
    assert_eq!(
        [&*snapshot.text("a").unwrap(), &snapshot.text((&shadow, 0)).unwrap()],
        ["new", "old"]
    );
    let after =
        |name| Vec::from_iter(snapshot.works_with_deleted("", name).map(|work| work.unwrap().name));
    assert_eq!(
        [after(None), after(Some("a")), after(Some(&shadow))],
        [vec!["a".into(), shadow.clone()], vec![shadow.clone()], vec![]]
    );
    assert_eq!(snapshot.work_by_id(id).unwrap().unwrap().name, shadow);
}

#[test]
fn revisions_are_read_by_number_time_and_commit() {
    let store = scratch();
    for (time, text) in [(10, "a"), (30, "b"), (20, "c")] {
        commit(&store, |tx| {
            tx.revise("doc").time_ms(time).author("ada").message(text).property("k", "v").put(text)
        });
        put(&store, "other", "");
    }
    commit(&store, |tx| {
        tx.create_branch("doc", "draft", 0)
            .and(tx.revise("doc").on_branch("draft").time_ms(25).put("d"))
    });
    let snapshot = store.snapshot();
    let read = |at| snapshot.text(at).map_or("-".into(), |text| text.to_string());
    assert_eq!([9, 10, 29, 99].map(|time| read(At::time("doc", time))), ["-", "a", "c", "b"]);
    assert_eq!(
        [0, 1, 2, 3, 5, 7].map(|lsn| read(At::lsn("doc", lsn))),
        ["-", "a", "a", "b", "c", "c"]
    );
    assert_eq!(
        [read("doc".into()), read(At::branch("doc", "draft")), read(("doc", 4).into())],
        ["c", "d", "-"]
    );
    let last = Vec::from_iter(snapshot.revisions("doc").unwrap().rev().take(2).map(Result::unwrap));
    assert_eq!(
        (last[0].branch.as_deref(), &last[0].parents[..], last[0].lsn),
        (Some("draft"), &[0][..], 7)
    );
    assert_eq!(
        (&*last[1].author, &*last[1].message, &*last[1].properties["k"], last[1].origin),
        ("ada", "c", "v", store.id())
    );
}

#[test]
fn a_revise_can_expect_a_head() {
    let store = scratch();
    commit(&store, |tx| {
        tx.revise("doc")
            .expect_head(None)
            .put("a")
            .and(tx.revise("doc").expect_head(Some(0)).put("b"))
    });
    for expected in [None, Some(0)] {
        let refused = store.transaction().unwrap().revise("doc").expect_head(expected).put("c");
        assert!(matches!(refused, Err(Error::HeadMoved { found: Some(1), .. })));
    }
}

#[test]
fn server_records_are_typed_ordered_and_part_of_the_transaction() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct User {
        name: String,
        #[serde(default)]
        clubs: Vec<u64>,
    }
    #[derive(Serialize)]
    struct OlderUser {
        name: &'static str,
    }
    let store = scratch();
    commit(&store, |tx| {
        ["b", "a", "ab", "c"]
            .into_iter()
            .try_for_each(|name| tx.put_record("users", name, &OlderUser { name }))?;
        tx.put_record("user", "sa", &1).and(tx.remove_record("users", "c"))
    });
    store.transaction().unwrap().put_record("users", "dropped", &0).unwrap();
    let snapshot = store.snapshot();
    let names = |prefix, after| {
        Vec::from_iter(
            snapshot
                .records::<User>("users", prefix, after)
                .unwrap()
                .map(|entry| entry.unwrap().1.name),
        )
    };
    assert_eq!(
        [names("", None), names("a", None), names("", Some(b"a"))],
        [&["a", "ab", "b"][..], &["a", "ab"], &["ab", "b"]]
    );
    assert!(matches!(snapshot.record::<User>("user", "sa"), Err(Error::Invalid { .. })));
}

#[test]
fn bad_input_is_refused_by_name_and_changes_nothing() {
    let store = scratch();
    put(&store, "doc", "text");
    let mut tx = store.transaction().unwrap();
    let long = "n".repeat(limits::NAME_BYTES as usize + 1);
    let errors = [
        tx.put("", "x").unwrap_err(),
        tx.put("a\0b", "x").unwrap_err(),
        tx.put(&long, "x").unwrap_err(),
        tx.revise("new").splice(1, 0, "x").unwrap_err(),
        tx.revise("doc").splice(u64::MAX, u64::MAX, "x").unwrap_err(),
        tx.revise("doc").parents(&[1]).put("x").unwrap_err(),
        tx.revise("doc").parents(&[0, 0]).put("x").unwrap_err(),
        tx.revise("doc").on_branch("none").put("x").unwrap_err(),
        tx.revise("new").time_ms(i64::MIN).put(&prose(1, 999)).unwrap_err(),
        tx.revise("doc").fork("doc").unwrap_err(),
        tx.create_branch("doc", "12", 0).unwrap_err(),
        tx.put_record(&long, "k", &0).unwrap_err(),
        store.transaction().unwrap_err(),
        store.compact().unwrap_err(),
    ];
    let causes = [
        "empty",
        "NUL",
        "4097",
        "1..1",
        "code points",
        "no revision 1",
        "twice",
        "no branch",
        "time",
        "already",
        "number",
        "namespace",
        "itself",
        "itself",
    ];
    errors
        .iter()
        .zip(causes)
        .for_each(|(error, cause)| assert!(error.to_string().contains(cause), "{error}"));
    assert_eq!(tx.commit().unwrap().lsn(), 1);
}

#[test]
fn opening_never_touches_what_is_not_a_store() {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent");
    for options in
        [Options::new().create(false), Options::new().read_only(true), Options::new().salvage(true)]
    {
        assert!(matches!(options.open(&absent), Err(Error::NoStore { .. })));
    }
    assert!(matches!(
        Options::new().repair(&absent, &Default::default()),
        Err(Error::NoStore { .. })
    ));
    std::fs::write(folder.path().join("letter.txt"), "mine").unwrap();
    assert!(matches!(Store::open(&folder), Err(Error::NotEmpty { .. })));
    let file = folder.path().join("letter.txt");
    assert!(matches!(Options::new().check(&file), Err(Error::NoStore { .. })));
    assert!(matches!(Store::open(&file), Err(Error::NotEmpty { .. })));
    assert!(matches!(scratch().backup(&folder), Err(Error::NotEmpty { .. })));
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn a_newer_version_or_an_unknown_feature_is_refused_by_name() {
    let mut files = killed_after(&["one"]);
    let mut newer = files["MANIFEST"][..44].to_vec();
    newer[8] = 3;
    checksum::append(&mut newer, 0, &[], 0);
    let needs_more = Manifest {
        requires: vec!["teleportation".into()],
        ..Manifest::decode(&files["MANIFEST"]).unwrap()
    }
    .encode();
    for (manifest, name) in [(newer, "format version 3"), (needs_more, "teleportation")] {
        files.insert("MANIFEST".into(), manifest);
        let disk = disk_with(&files);
        for error in [
            open(&disk).unwrap_err(),
            xudanu_tests::simulation::options(&disk)
                .repair("store", &Default::default())
                .unwrap_err(),
        ] {
            assert!(
                matches!(&error, Error::Unsupported { feature, .. } if feature.contains(name)),
                "{error}"
            );
        }
        assert_eq!(disk.media().files(), files);
    }
}

#[test]
fn threads_share_syncs_and_snapshots_stay_consistent_through_compaction() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().tail_bytes(40_000).open(&folder).unwrap();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let snapshot = store.snapshot();
                let count = snapshot.record::<u64>("counters", "edits").unwrap().unwrap_or(0);
                assert_eq!(
                    snapshot
                        .works("", None)
                        .map(|work| snapshot.text(&work.unwrap().name).unwrap().len() as u64)
                        .sum::<u64>(),
                    count
                );
                thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        let edit = |name: String| {
            for round in 0..100 {
                commit(&store, |tx| {
                    let count = tx.snapshot().record::<u64>("counters", "edits")?.unwrap_or(0);
                    tx.put_record("counters", "edits", &(count + 1))
                        .and(tx.revise(&name).splice(0, 0, "x"))
                });
                if round % 40 == 39 && name == "0" {
                    store.compact().unwrap();
                }
            }
        };
        let writers =
            Vec::from_iter((0..8).map(|index| scope.spawn(move || edit(index.to_string()))));
        let outcomes = Vec::from_iter(writers.into_iter().map(|writer| writer.join()));
        done.store(true, Ordering::Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert!(store.stats().syncs < 800, "no sync was shared");
    store.close().unwrap();
    assert_eq!(
        Store::open(&folder).unwrap().snapshot().record("counters", "edits").unwrap(),
        Some(800)
    );
}

#[test]
fn a_store_that_sees_one_commit_at_a_time_stays_in_shape() {
    let disk = new_disk();
    (0..300).for_each(|index| {
        _ = put(&open(&disk).unwrap(), "doc", &format!("{} {index}", prose(1, 2000)))
    });
    let files = disk.media().files();
    let store = open(&disk).unwrap();
    assert!(
        files.len() <= 25 && files.values().map(Vec::len).sum::<usize>() < 150_000,
        "{} files",
        files.len()
    );
    assert_eq!((store.opened().replayed_commits, store.opened().rebuilt_indexes), (0, 0));
}

#[test]
fn caches_stay_within_their_bound() {
    let store = xudanu_tests::simulation::options(&new_disk())
        .cache_bytes(1 << 20)
        .tail_bytes(1 << 18)
        .open("store")
        .unwrap();
    (0..100).for_each(|index| _ = put(&store, &index.to_string(), &prose(index, 30_000)));
    (0..100).for_each(|index| assert_eq!(text(&store, &index.to_string()), prose(index, 30_000)));
    assert!((1 << 18..=1 << 20).contains(&store.stats().cache_bytes), "{:?}", store.stats());
}

#[test]
fn a_listing_returns_the_error_of_looking_up_where_it_goes_on() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    commit(&store, |tx| tx.put("a", "1").and(tx.put("b", "2")));
    store.close().unwrap();
    let mut files = disk.media().files();
    files.retain(|name, _| !name.starts_with("index/"));
    let disk = disk_with(&files);
    let store = xudanu_tests::simulation::options(&disk).read_only(true).open("store").unwrap();

    let pack = name_ending(&files, ".pack");
    let mut page = disk.without_file(&pack, || store.snapshot().works("", Some("a")));
    let first = page.next();
    assert!(matches!(first, Some(Err(Error::Io { .. }))), "{first:?}");
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Chain {
    End,
    Next(Box<Chain>),
}

/// A chain that is written as it is walked, so that it can be longer than any stack.
struct LongChain(u64);

impl Serialize for LongChain {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            0 => Chain::End.serialize(to),
            len => to.serialize_newtype_variant("Chain", 1, "Next", &Self(len - 1)),
        }
    }
}

#[test]
fn a_record_reads_back_or_is_refused_however_deep_it_is() {
    let store = scratch();
    let list = |depth| (0..depth).fold(serde_json::json!(1), |inner, _| serde_json::json!([inner]));
    let chain = (0..limits::VALUE_NESTING).fold(Chain::End, |rest, _| Chain::Next(rest.into()));
    let mut tx = store.transaction().unwrap();
    tx.put_record("deep", "list", &list(limits::VALUE_NESTING)).unwrap();
    tx.put_record("deep", "chain", &chain).unwrap();
    for error in [
        tx.put_record("deep", "list", &list(limits::VALUE_NESTING + 1)),
        tx.put_record("deep", "chain", &LongChain(limits::VALUE_NESTING + 1)),
        tx.put_record("deep", "chain", &LongChain(10_000_000)),
    ] {
        assert!(matches!(error, Err(Error::TooLarge { .. })));
    }
    let snapshot = tx.commit().unwrap();
    assert_eq!(snapshot.record("deep", "list").unwrap(), Some(list(limits::VALUE_NESTING)));
    assert_eq!(snapshot.record("deep", "chain").unwrap(), Some(chain));
}

#[test]
fn a_record_that_arrives_too_deep_to_read_is_an_error() {
    // In base64: {"Next": a million times, and then "End".
    let value = "gaROZXh0".repeat(1_000_000) + "o0VuZA==";
    let export = format!(
        "{{\"xudanu_export\":{{\"version\":1,\"store\":\"{}\",\"lsn\":1}}}}\n\
         {{\"record\":{{\"namespace\":\"deep\",\"key\":\"\",\"stamp\":1,\"value\":\"{value}\"}}}}\n\
         {{\"end\":{{\"events\":1}}}}\n",
        "0".repeat(32)
    );
    let store = scratch();
    store.import(export.as_bytes()).unwrap();
    assert!(matches!(store.snapshot().record::<Chain>("deep", ""), Err(Error::TooLarge { .. })));
}

#[test]
fn ids_in_a_record_read_back_inside_any_kind_of_type() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Ids {
        work: xudanu_engine::WorkId,
        element: xudanu_engine::Element,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Flat {
        #[serde(flatten)]
        ids: Ids,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Ids(Ids),
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Ids(Ids),
    }
    let element = xudanu_engine::Element::Edition(xudanu_engine::EditionHash([0xfe; 32]));
    let ids = Ids { work: xudanu_engine::WorkId(*b"0123456789abcdef"), element };
    let value = (Flat { ids: ids.clone() }, Tagged::Ids(ids.clone()), Untagged::Ids(ids));
    let store = scratch();
    commit(&store, |tx| tx.put_record("ids", "all", &value));
    assert_eq!(store.snapshot().record("ids", "all").unwrap(), Some(value));
}
