use xudanu_engine::{
    Byline, Changes, Error, LinkEnd, Policy, Search, Snapshot, StepKind, Store, Update,
};

use crate::support::{any_file_holds, commit, find, new_disk, open, put, scratch, text};

fn names(snapshot: &Snapshot) -> Vec<String> {
    snapshot.works("", None).map(|work| work.unwrap().name).collect()
}

fn put_at(store: &Store, name: &str, time_ms: i64, text: &str) {
    commit(store, |tx| tx.revise(name).time_ms(time_ms).put(text));
}

#[test]
fn every_read_of_a_past_state_ends_at_that_state() {
    let store = scratch();
    let quote =
        "Everything is deeply intertwingled, and there are no subjects at all; only knowledge.";
    commit(&store, |tx| tx.revise("essay").author("ted").put(quote));
    put(&store, "review", quote);
    let link = commit(&store, |tx| tx.link("note", &[LinkEnd::span("on", "essay", 14..20)]));
    commit(&store, |tx| {
        tx.create_branch("essay", "side", 0)?;
        tx.tag("then")
    });
    commit(&store, |tx| {
        tx.revise("essay").author("ada").put(&format!("Later words. {quote}"))?;
        tx.revise("essay").on_branch("side").put("aside")?;
        tx.rename("essay", "book")?;
        tx.delete("review")?;
        tx.put("third", quote)?;
        tx.unlink(link)
    });

    let then = store.snapshot().at_tag("then").unwrap();
    assert_eq!((then.lsn(), names(&then)), (4, vec!["essay".into(), "review".into()]));
    assert!(matches!(then.text("book"), Err(Error::NoSuchWork { .. })));
    assert!(matches!(then.text(("essay", 1)), Err(Error::NoSuchRevision { .. })));
    assert_eq!(then.revisions("essay").unwrap().count(), 1);
    assert_eq!(then.branches("essay").unwrap()[0].heads, [0]);
    assert_eq!(then.links("essay").unwrap()[0].id, link);
    assert_eq!(then.blame("essay").unwrap().len(), 1);
    for search in [Search::new(), Search::new().history(true)] {
        let hits = find(&then, "deeply intertwingled", &search);
        assert_eq!(hits, [("essay".into(), 0, 14), ("review".into(), 0, 14)]);
        assert_eq!(find(&then, "Later words", &search), []);
    }
    let reuse = then.reuse("review").unwrap();
    assert_eq!(Vec::from_iter(reuse[0].elsewhere.iter().map(|it| &*it.work)), ["essay"]);
    assert_eq!(then.changes(&Changes::new()).next().unwrap().unwrap().lsn, 4);
    assert_eq!(names(&then.at_commit(0).unwrap()), [""; 0]);
    assert!(matches!(then.at_commit(6), Err(Error::Invalid { .. })));
    assert!(matches!(then.export(Vec::new()), Err(Error::Invalid { .. })));
}

#[test]
fn at_a_time_each_revision_goes_by_its_own_clock() {
    let store = scratch();
    for (time_ms, text) in [(100, "first"), (300, "ahead"), (200, "behind"), (200, "tied")] {
        put_at(&store, "doc", time_ms, text);
    }
    let at = |time_ms| store.snapshot().at_time(time_ms).text("doc").ok().map(|it| it.to_string());
    let expected = [None, Some("first"), Some("tied"), Some("ahead"), Some("ahead")];
    assert_eq!([99, 199, 200, 300, i64::MAX].map(at), expected.map(|it| it.map(String::from)));
    assert_eq!(at(i64::MIN), None);
}

#[test]
fn backdated_names_and_deletions_show_in_the_past_only() {
    let store = scratch();
    put_at(&store, "new", 100, "text");
    commit(&store, |tx| {
        tx.backdate("new", Some("old"), &Byline::new().time_ms(100))?;
        tx.backdate("new", None, &Byline::new().time_ms(200).author("ada"))?;
        tx.backdate("new", Some("new"), &Byline::new().time_ms(300))
    });
    let names_at = |time_ms| names(&store.snapshot().at_time(time_ms));
    assert_eq!([150, 250, 350].map(names_at), [vec!["old"], vec![], vec!["new"]]);
    assert_eq!(text(&store, "new"), "text");
    let mut steps = store.snapshot().steps().map(Result::unwrap);
    assert_eq!(steps.find(|step| step.kind == StepKind::Deleted).unwrap().author, "ada");
}

#[test]
fn a_purge_erases_from_tags_and_old_names() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "first secret name", "a secret text");
    put(&store, "kept", "harmless");
    commit(&store, |tx| tx.revise("kept").message("a secret message").put("a secret revision"));
    commit(&store, |tx| tx.tag("then"));
    commit(&store, |tx| tx.rename("first secret name", "other"));
    put(&store, "kept", "harmless again");
    commit(&store, |tx| {
        tx.purge_work("other")?;
        tx.purge_revision("kept", 1)
    });
    for _ in 0..2 {
        let then = store.snapshot().at_tag("then").unwrap();
        assert_eq!(names(&then), ["kept"]);
        assert_eq!(&*then.text("kept").unwrap(), "harmless");
        assert_eq!(find(&then, "a secret", &Search::new().history(true)), []);
        let changes = Vec::from_iter(store.snapshot().changes(&Changes::new()));
        assert!(!format!("{changes:?}").contains("secret"), "{changes:?}");
        store.compact().unwrap();
    }
    assert!(!any_file_holds(&disk.media().files(), b"secret"));
}

#[test]
fn the_past_is_restricted_by_the_clubs_of_today() {
    let store = scratch();
    put(&store, "open", "public words");
    commit(&store, |tx| tx.revise("plan").author("insider").put("words that were public once"));
    commit(&store, |tx| tx.tag("then"));
    commit(&store, |tx| tx.set_read_clubs("plan", &[7]));

    let outsider = store.snapshot().for_clubs(&[]);
    let then = store.snapshot().at_commit(3).unwrap();
    for past in [outsider.at_tag("then").unwrap(), outsider.at_time(i64::MAX), then.for_clubs(&[])]
    {
        assert_eq!(names(&past), ["open"]);
        assert_eq!(find(&past, "public once", &Search::new().history(true)), []);
        let changes = Vec::from_iter(past.changes(&Changes::new()).map(|it| it.unwrap().lsn));
        assert_eq!(changes, [1]);
        assert!(past.steps().all(|step| step.unwrap().lsn == 1));
    }
    assert_eq!(outsider.tags().unwrap(), []);
    assert_eq!(names(&then.for_clubs(&[7])), ["open", "plan"]);
}

#[test]
fn changes_are_paged_and_filtered() {
    let store = scratch();
    for (name, author) in [("a/1", "Ada <ada@example.org>"), ("b/1", "ted"), ("a/2", "ted")] {
        commit(&store, |tx| tx.revise(name).author(author).message(name).put(name));
    }
    commit(&store, |tx| tx.put_record("server", "key", "no change of a work"));
    commit(&store, |tx| tx.delete("a/1"));
    let lsns = |wanted: Changes| -> Vec<u64> {
        store.snapshot().changes(&wanted).map(|commit| commit.unwrap().lsn).collect()
    };
    assert_eq!(lsns(Changes::new()), [5, 3, 2, 1]);
    assert_eq!(lsns(Changes::new().before(3)), [2, 1]);
    assert_eq!(lsns(Changes::new().before(0)), [0; 0]);
    assert_eq!(lsns(Changes::new().prefix("a/")), [5, 3, 1]);
    assert_eq!(lsns(Changes::new().prefix("a/").author("ted")), [3]);
    assert_eq!(lsns(Changes::new().author("ada@example.org")), [1]);
    let last = store.snapshot().changes(&Changes::new()).next().unwrap().unwrap();
    assert!(matches!(&last.updates[..], [Update::Deleted { work, .. }] if work == "a/1"));
}

#[test]
fn a_revert_that_cannot_be_made_says_why_and_saves_nothing() {
    let store = scratch();
    for text in ["one", "two", "three"] {
        put(&store, "doc", text);
    }
    commit(&store, |tx| tx.tag("only a tag"));
    let revert = |lsn, policy| store.revert(lsn, policy, &Byline::new());
    for lsn in [0, 4, 5] {
        assert!(matches!(revert(lsn, Policy::Target), Err(Error::Invalid { .. })), "{lsn}");
    }
    assert!(matches!(revert(2, Policy::Refuse), Err(Error::Clashed { .. })));
    commit(&store, |tx| tx.purge_revision("doc", 0));
    let outcome = revert(2, Policy::Source);
    assert!(matches!(outcome, Err(Error::Purged { .. })), "{outcome:?}");
    assert_eq!((store.snapshot().lsn(), &*text(&store, "doc")), (5, "three"));
}

#[test]
fn a_revert_goes_back_to_the_head_before_its_commit_on_each_line() {
    let store = scratch();
    put(&store, "doc", "base");
    put(&store, "doc", "good");
    commit(&store, |tx| {
        tx.create_branch("doc", "side", 0)?;
        tx.revise("doc").on_branch("side").put("bad on the side")?;
        tx.revise("doc").parents(&[0]).put("bad")
    });
    store.revert(3, Policy::Refuse, &Byline::new()).unwrap();
    let side = store.snapshot().branches("doc").unwrap()[0].heads[0];
    assert_eq!(
        [&*text(&store, "doc"), &*store.snapshot().text(("doc", side)).unwrap()],
        ["good", "base"]
    );
    let undone_by_later_edits = store.revert(1, Policy::Target, &Byline::new());
    assert!(matches!(undone_by_later_edits, Err(Error::Clashed { .. })));
}

#[test]
fn going_back_to_public_text_is_not_noted_as_an_exposure() {
    let store = scratch();
    put(&store, "doc", "public words");
    commit(&store, |tx| tx.revise("doc").read_clubs(&[7]).put("public words and a secret"));
    store.revert(2, Policy::Refuse, &Byline::new()).unwrap();
    assert_eq!(store.check().unwrap().findings.len(), 0);
}
