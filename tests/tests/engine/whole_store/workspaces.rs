use xudanu_engine::{
    Byline, Changes, Drafted, Error, LinkEnd, Outcome, Policy, Remote, Result, Retention, Search,
    Store, Transaction,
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

/// Two stores that share a remote, and the works `doc` and `other`.
struct Replicas(
    Store,
    Store,
    Remote,
    #[expect(dead_code, reason = "it holds the remote")] tempfile::TempDir,
);

impl Replicas {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let remote = Remote::open(&format!("file://{}", folder.path().display())).unwrap();
        let options = |seed| options(&SimDisk::new(Media::default(), seed));
        let here = options(1).open("store").unwrap();
        put(&here, "doc", "One stays.\n\nTwo stays.\n");
        put(&here, "other", "other");
        here.push(&remote).unwrap();
        Self(here, options(2).open_clone(&remote, "store").unwrap(), remote, folder)
    }

    fn exchange(&self) {
        let Self(here, there, remote, _) = self;
        [here, there].iter().for_each(|store| _ = store.push(remote).unwrap());
        [here, there].iter().for_each(|store| _ = store.pull(remote).unwrap());
    }
}

#[test]
fn two_replicas_write_in_one_workspace_and_one_merges_it() {
    let both @ Replicas(here, there, ..) = &Replicas::new();
    start(here);
    both.exchange();
    draft(here, |tx| tx.put("doc", "One changes.\n\nTwo stays.\n"));
    draft(there, |tx| tx.put("doc", "One stays.\n\nTwo changes.\n"));
    both.exchange();
    merge(here);
    both.exchange();
    for store in [here, there] {
        assert_eq!(text(store, "doc"), "One changes.\n\nTwo changes.\n");
        assert_eq!(store.snapshot().workspaces().unwrap(), []);
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
    }
}

#[test]
fn a_rename_on_one_replica_neither_hides_a_draft_nor_undoes_a_deletion_on_another() {
    for is_swapped in [false, true] {
        let both @ Replicas(here, there, ..) = &Replicas::new();
        start(here);
        both.exchange();
        let [editor, renamer] = if is_swapped { [there, here] } else { [here, there] };
        draft(editor, |tx| tx.put("doc", "drafted").and(tx.delete("other")));
        draft(renamer, |tx| tx.rename("doc", "moved").and(tx.rename("other", "moved too")));
        both.exchange();
        let drafts = [here, there].map(|store| store.snapshot().in_workspace("draft").unwrap());
        merge(here);
        for state in drafts.into_iter().chain([here.snapshot()]) {
            assert_eq!(&*state.text("moved").unwrap(), "drafted");
            assert_eq!(state.works("", None).count(), 1);
        }
    }
}

#[test]
fn a_replica_finds_the_clashes_with_what_it_did_before_the_workspace_arrived() {
    let both @ Replicas(here, there, ..) = &Replicas::new();
    start(here);
    draft(here, |tx| tx.put("doc", "drafted").and(tx.rename("other", "ours")));
    commit(there, |tx| tx.delete("doc").and(tx.rename("other", "theirs")));
    both.exchange();
    for store in [here, there] {
        let outcome = store.merge_workspace("draft", Policy::Refuse, &Byline::new());
        assert!(
            matches!(&outcome, Err(Error::Clashed { clashes }) if clashes.len() == 2),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_merge_does_not_bring_back_text_of_a_purged_base() {
    let store = scratch();
    put(&store, "doc", "One stays.\n\nTwo stays.\n");
    put(&store, "doc", "One is a secret.\n\nTwo stays.\n");
    start(&store);
    draft(&store, |tx| tx.put("doc", "One is a secret.\n\nTwo changes.\n"));
    put(&store, "doc", "One stays.\n\nTwo stays.\n");
    commit(&store, |tx| tx.purge_revision("doc", 1));
    for _ in 0..2 {
        let outcome = store.merge_workspace("draft", Policy::Refuse, &Byline::new());
        assert!(matches!(outcome, Err(Error::Clashed { .. })), "{outcome:?}");
        store.compact().unwrap();
    }
}

#[test]
fn thinning_spares_the_base_of_a_workspace() {
    let store = scratch();
    put(&store, "doc", "old");
    put(&store, "doc", "One stays.\n\nTwo stays.\n");
    start(&store);
    draft(&store, |tx| tx.put("doc", "One changes.\n\nTwo stays.\n"));
    put(&store, "doc", "One stays.\n\nTwo changes.\n");
    assert_eq!(commit(&store, |tx| tx.thin("doc", Retention::new().last(1))), 1);
    merge(&store);
    assert_eq!(text(&store, "doc"), "One changes.\n\nTwo changes.\n");
}

#[test]
fn the_last_writer_is_found_by_when_the_draft_was_written() {
    for (drafted_ms, winner) in [(200, "one PRESENT three"), (400, "one DRAFT three")] {
        let store = scratch();
        commit(&store, |tx| tx.revise("doc").time_ms(100).put("one two three"));
        start(&store);
        draft(&store, |tx| tx.revise("doc").time_ms(drafted_ms).put("one DRAFT three"));
        commit(&store, |tx| tx.revise("doc").time_ms(300).put("one PRESENT three"));
        store.merge_workspace("draft", Policy::LastWriter, &Byline::new()).unwrap();
        assert_eq!(text(&store, "doc"), winner);
    }
}

#[test]
fn reverting_a_pull_keeps_the_edits_that_were_here_before() {
    let both @ Replicas(here, there, ..) = &Replicas::new();
    put(here, "doc", "One changes.\n\nTwo stays.\n");
    put(there, "doc", "One stays.\n\nTwo changes.\n");
    here.push(&both.2).unwrap();
    there.pull(&both.2).unwrap();
    commit(there, |tx| tx.revise("doc").merge(1, 2, Policy::Refuse));
    there.push(&both.2).unwrap();
    here.pull(&both.2).unwrap();
    here.revert(here.snapshot().lsn(), Policy::Refuse, &Byline::new()).unwrap();
    assert_eq!(text(here, "doc"), "One changes.\n\nTwo stays.\n");
}
