//! Single cases of what an outsider must not learn. `twins.rs` has them all at random.

use xudanu_engine::{At, Error, Follow, LinkEnd, Result, Snapshot, Store, Update};

use super::OUTSIDER;
use crate::support::{commit, put, scratch};

fn outsider(store: &Store) -> Snapshot {
    store.snapshot().for_clubs(OUTSIDER)
}

fn names(store: &Store) -> Vec<String> {
    outsider(store).works_with_deleted("", None).map(|work| work.unwrap().name).collect()
}

fn updates(store: &Store) -> Vec<Update> {
    outsider(store).commits_after(0).flat_map(|commit| commit.unwrap().updates).collect()
}

#[test]
fn purging_a_restricted_work_does_not_reveal_its_links() {
    let store = scratch();
    commit(&store, |tx| {
        tx.put("open", "text")?;
        tx.put("closed", "text").and(tx.set_read_clubs("closed", &[7]))?;
        tx.link("suspects", &[LinkEnd::work("who", "open"), LinkEnd::work("file", "closed")])
    });
    let before = updates(&store);
    commit(&store, |tx| tx.purge_work("closed"));
    for _ in 0..2 {
        assert_eq!(outsider(&store).links("open").unwrap(), []);
        assert_eq!(updates(&store), before);
        assert_eq!(store.snapshot().links("open").unwrap().len(), 1);
        store.compact().unwrap();
    }
}

#[test]
fn a_work_is_hidden_until_one_of_its_revisions_shows() {
    let store = scratch();
    let empty = outsider(&store).heads_tree("").unwrap().root();
    commit(&store, |tx| tx.revise("plan").read_clubs(&[7]).put("secret"));
    assert!(names(&store).is_empty() && outsider(&store).commits_after(0).next().is_none());
    assert_eq!(outsider(&store).heads_tree("").unwrap().root(), empty);
    assert!(matches!(outsider(&store).text(("plan", 0)), Err(Error::NoSuchWork { .. })));

    put(&store, "plan", "announced");
    assert_eq!(names(&store), ["plan"]);
    let commits = outsider(&store).commits_after(0).collect::<Result<Vec<_>>>().unwrap();
    assert_eq!(Vec::from_iter(commits.iter().map(|commit| commit.lsn)), [2]);
    assert!(matches!(updates(&store)[..], [Update::Described { .. }, Update::Revised { .. }]));
}

#[test]
fn a_branch_whose_head_is_restricted_is_not_named() {
    let store = scratch();
    put(&store, "doc", "open");
    let root = outsider(&store).heads_tree("").unwrap().root();
    let before = updates(&store);
    commit(&store, |tx| tx.create_branch("doc", "layoffs", 0));
    commit(&store, |tx| tx.revise("doc").on_branch("layoffs").read_clubs(&[7]).put("secret"));
    for deleted in [false, true] {
        if deleted {
            commit(&store, |tx| tx.delete_branch("doc", "layoffs"));
        }
        assert_eq!(outsider(&store).branches("doc").unwrap(), []);
        let error = outsider(&store).text(At::branch("doc", "layoffs"));
        assert!(matches!(error, Err(Error::NoSuchBranch { .. })));
        assert_eq!(outsider(&store).heads_tree("").unwrap().root(), root);
        assert_eq!(updates(&store), before);
    }
}

#[test]
fn a_hidden_revision_neither_replaces_the_head_nor_brings_back_a_deleted_work() {
    let store = scratch();
    put(&store, "doc", "open");
    commit(&store, |tx| tx.revise("doc").read_clubs(&[7]).put("draft"));
    assert_eq!(&*outsider(&store).text("doc").unwrap(), "open");
    commit(&store, |tx| tx.delete("doc"));
    commit(&store, |tx| tx.revise("doc").read_clubs(&[7]).put("kept for the record"));
    assert!(matches!(outsider(&store).text("doc"), Err(Error::Deleted { .. })));
    assert_eq!(&*store.snapshot().for_clubs(&[7]).text("doc").unwrap(), "kept for the record");
}

#[test]
fn a_hidden_work_that_takes_a_deleted_ones_name_leaves_no_sign() {
    let store = scratch();
    put(&store, "doc", "old");
    commit(&store, |tx| tx.delete("doc"));
    let before = updates(&store);
    commit(&store, |tx| {
        tx.put("new", "secret").and(tx.set_read_clubs("new", &[7]))?;
        tx.rename("new", "doc")
    });
    assert_eq!((names(&store), updates(&store)), (vec!["doc".to_owned()], before));
    assert_eq!(&*outsider(&store).text(("doc", 0)).unwrap(), "old");
    assert!(matches!(outsider(&store).text("doc"), Err(Error::Deleted { name }) if name == "doc"));
}

#[test]
fn naming_clubs_again_narrows_a_feed() {
    let store = scratch();
    commit(&store, |tx| tx.revise("doc").read_clubs(&[7]).put("secret"));
    let feed = |follow: Follow| store.subscribe(follow).unwrap();
    let widened = feed(Follow::after(0).for_clubs(OUTSIDER).for_clubs(&[7]));
    let narrowed = feed(Follow::after(0).for_clubs(&[1, 7]).for_clubs(&[7]));
    store.close().unwrap();
    assert_eq!((widened.iter().count(), narrowed.iter().count()), (0, 1));
}
