use xudanu_engine::{
    Byline, Changes, Drafted, Error, LinkEnd, Outcome, Policy, Remote, Result, Search, Store,
    Transaction,
};
use xudanu_tests::simulation::{Media, SimDisk, options};

use crate::support::{any_file_holds, commit, find, new_disk, open, prose, put, scratch, text};

fn draft<T>(store: &Store, change: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> T {
    let mut tx = store.transaction_in("draft").unwrap();
    let value = change(&mut tx).unwrap();
    tx.commit().unwrap();
    value
}

fn start(store: &Store) {
    commit(store, |tx| tx.create_workspace("draft"));
}

fn merge(store: &Store) -> u64 {
    store.merge_workspace("draft", Policy::Refuse, &Byline::new().author("merger")).unwrap().lsn
}

#[test]
fn nothing_of_a_workspace_shows_outside_it() {
    let store = scratch();
    let shared = prose(1, 400);
    put(&store, "home", &shared);
    start(&store);
    let before = store.snapshot();
    let unseen = String::from_iter((0..60).map(|number| format!("draft{number} ")));
    let link = draft(&store, |tx| {
        tx.put("home", &format!("{shared} {unseen}"))?;
        tx.put("copy", &shared)?;
        tx.link("note", &[LinkEnd::span("on", "home", 0..5)])
    });

    let now = store.snapshot();
    for passage in [&unseen[..200], &unseen[..12], &unseen[..5]] {
        let search = Search::new().history(true);
        assert_eq!(find(&now, passage, &search), find(&before, passage, &search));
    }
    assert_eq!(now.lifetimes(&unseen[..200], &Search::new()).unwrap().len(), 0);
    assert_eq!(now.reuse("home").unwrap().len(), 0);
    assert_eq!(now.reuse_of_text(&unseen).unwrap().len(), 0);
    assert_eq!(now.works_with_deleted("", None).count(), 1);
    assert_eq!(now.links("home").unwrap().len(), 0);
    assert!(matches!(now.link(link), Err(Error::NoSuchLink { .. })));
    assert_eq!(now.changes(&Changes::new()).count(), 1);
    assert_eq!(now.steps().count(), before.steps().count());
    assert!(now.commits_after(1).all(|commit| commit.unwrap().updates.is_empty()));
    assert_eq!(now.heads_tree("").unwrap().root(), before.heads_tree("").unwrap().root());

    let inside = now.in_workspace("draft").unwrap();
    assert_eq!(find(&inside, &unseen[..200], &Search::new()).len(), 1);
    assert_eq!(&*inside.reuse("copy").unwrap()[0].first.work, "home");
}

#[test]
fn a_merge_is_one_commit_and_keeps_authors_and_links() {
    let store = scratch();
    commit(&store, |tx| {
        tx.revise("page").author("first").put("Alpha stays.\n\nBeta stays.\n")?;
        tx.put("old", "old")?;
        tx.put("gone", "gone")
    });
    start(&store);
    let link = draft(&store, |tx| {
        tx.revise("page").author("drafter").put("Alpha stays.\n\nBeta stays. Drafted words.\n")?;
        tx.rename("old", "new")?;
        tx.delete("gone")?;
        tx.put("added", "added")?;
        tx.link("note", &[LinkEnd::span("on", "page", 26..33)])
    });
    commit(&store, |tx| tx.revise("page").author("other").splice(0, 0, "Meanwhile. "));

    let drafted = store.snapshot().in_workspace("draft").unwrap().drafted().unwrap();
    let is_listed = matches!(
        &drafted[..],
        [
            Drafted::Added { .. },
            Drafted::Deleted { .. },
            Drafted::Renamed { .. },
            Drafted::Edited { base: 0, revision: 1, .. },
            Drafted::Linked { .. }
        ]
    );
    assert!(is_listed, "{drafted:?}");

    assert_eq!(merge(&store), 5);
    let now = store.snapshot();
    assert_eq!(text(&store, "page"), "Meanwhile. Alpha stays.\n\nBeta stays. Drafted words.\n");
    let authors = now.blame("page").unwrap().into_iter().map(|span| span.revision);
    let authors = authors.map(|rev| now.revision(("page", rev)).unwrap().author);
    assert_eq!(Vec::from_iter(authors)[..3], ["other", "first", "drafter"]);
    assert_eq!(now.link(link).unwrap().ends[0].span, xudanu_engine::Span::At(37..44));
    assert_eq!(now.workspaces().unwrap(), []);
    assert!(matches!(store.transaction_in("draft"), Err(Error::NoSuchWorkspace { .. })));

    store.compact().unwrap();
    store.revert(5, Policy::Refuse, &Byline::new()).unwrap();
    assert_eq!(text(&store, "page"), "Meanwhile. Alpha stays.\n\nBeta stays.\n");
    assert_eq!([text(&store, "old"), text(&store, "gone")], ["old", "gone"]);
}

#[test]
fn a_workspace_refuses_what_it_cannot_hold() {
    let store = scratch();
    put(&store, "doc", "text");
    start(&store);
    let mut tx = store.transaction_in("draft").unwrap();
    let outcomes = [
        tx.purge_work("doc"),
        tx.set_read_clubs("doc", &[1]),
        tx.create_branch("doc", "side", 0),
        tx.put_record("server", "key", "value"),
        tx.tag("tag"),
        tx.create_workspace("inner"),
    ];
    assert!(outcomes.iter().all(|it| matches!(it, Err(Error::Invalid { .. }))), "{outcomes:?}");
    drop(tx);
    let again = store.transaction().unwrap().create_workspace("draft");
    assert!(matches!(again, Err(Error::WorkspaceExists { .. })));
}

#[test]
fn a_draft_of_a_restricted_work_is_restricted() {
    let store = scratch();
    put(&store, "plan", "restricted words");
    commit(&store, |tx| tx.set_read_clubs("plan", &[7]));
    start(&store);
    draft(&store, |tx| {
        tx.put("plan", "restricted words, drafted")?;
        tx.rename("plan", "renamed plan")?;
        tx.revise("fork").fork("renamed plan")
    });
    let found = |clubs: &[u64], workspace: Option<&str>| {
        let snapshot = store.snapshot().for_clubs(clubs);
        let snapshot = workspace.map_or(snapshot.clone(), |it| snapshot.in_workspace(it).unwrap());
        find(&snapshot, "restricted words", &Search::new()).len()
    };
    assert_eq!([found(&[], Some("draft")), found(&[7], Some("draft"))], [0, 2]);
    let outsider = store.snapshot().for_clubs(&[]).in_workspace("draft").unwrap();
    let drafted = outsider.drafted().unwrap();
    assert!(!format!("{drafted:?}").contains("plan"), "{drafted:?}");
    merge(&store);
    assert_eq!([found(&[], None), found(&[7], None)], [0, 2]);
}

#[test]
fn dropping_a_workspace_erases_it_and_frees_its_space() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    let size = || {
        store.compact().unwrap();
        disk.media().files().values().map(Vec::len).sum::<usize>()
    };
    put(&store, "doc", "text");
    let before = size();
    start(&store);
    draft(&store, |tx| {
        tx.put("doc", &format!("a secret {}", prose(1, 300_000)))?;
        tx.rename("doc", "a secret name")?;
        tx.link("a secret kind", &[LinkEnd::span("on", "a secret name", 0..5)])
    });
    assert!(size() > before + 50_000);
    commit(&store, |tx| tx.drop_workspace("draft"));
    assert!(size() < before + 3000, "{} after {before}", size());
    assert!(!any_file_holds(&disk.media().files(), b"a secret"));
    assert_eq!(text(&store, "doc"), "text");
}

#[test]
fn a_purge_reaches_what_a_workspace_has_of_the_work() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "whole", "a secret work");
    put(&store, "part", "harmless");
    put(&store, "part", "a secret revision");
    start(&store);
    draft(&store, |tx| {
        tx.put("whole", "a secret work, edited")?;
        tx.rename("part", "moved")
    });
    commit(&store, |tx| {
        tx.purge_work("whole")?;
        tx.purge_revision("part", 1)
    });
    store.compact().unwrap();
    assert!(!any_file_holds(&disk.media().files(), b"a secret"));
    let inside = store.snapshot().in_workspace("draft").unwrap();
    assert!(inside.work("whole").unwrap().is_none());
    assert_eq!(find(&inside, "a secret", &Search::new().history(true)), []);
    draft(&store, |tx| tx.put("moved", "new words"));
    store.merge_workspace("draft", Policy::Source, &Byline::new()).unwrap();
    assert_eq!(text(&store, "moved"), "new words");
    assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
}

#[test]
fn two_replicas_write_in_one_workspace_and_one_merges_it() {
    let folder = tempfile::tempdir().unwrap();
    let remote = Remote::open(&format!("file://{}", folder.path().display())).unwrap();
    let options = |seed| options(&SimDisk::new(Media::default(), seed));
    let here = options(1).open("store").unwrap();
    put(&here, "doc", "One stays.\n\nTwo stays.\n");
    start(&here);
    here.push(&remote).unwrap();
    let there = options(2).open_clone(&remote, "store").unwrap();
    draft(&here, |tx| tx.put("doc", "One changes.\n\nTwo stays.\n"));
    draft(&there, |tx| tx.put("doc", "One stays.\n\nTwo changes.\n"));
    there.push(&remote).unwrap();
    here.pull(&remote).unwrap();
    merge(&here);
    here.push(&remote).unwrap();
    there.pull(&remote).unwrap();
    for store in [here, there] {
        assert_eq!(text(&store, "doc"), "One changes.\n\nTwo changes.\n");
        assert_eq!(store.snapshot().workspaces().unwrap(), []);
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
    }
}
