//! What the engine builds from restricted content is as restricted.

use xudanu_engine::{
    Edition, Error, FindingKind, Outcome, Policy, Result, Search, Store, Transaction,
};

use super::OUTSIDER;
use crate::support::{commit, find, put, scratch};

/// `doc@1` is restricted and has the secret; `doc@2` is a public save on `doc@0`.
fn store_with_a_secret() -> Store {
    let store = scratch();
    commit(&store, |tx| {
        tx.put("doc", "one\ntwo\nthree\n")?;
        tx.revise("doc").read_clubs(&[7, 8]).put("secret\none\ntwo\nthree\n")?;
        tx.revise("doc").parents(&[0]).put("one\ntwo\nthree\nfour\n")
    });
    store
}

fn holders(store: &Store, clubs: &[u64]) -> usize {
    find(&store.snapshot().for_clubs(clubs), "secret", &Search::new().history(true)).len()
}

type Derivation = fn(&mut Transaction<'_>, Option<&[u64]>) -> Result<u32>;

/// Each way to make a revision from `doc@1`, naming its clubs or not.
const DERIVATIONS: [Derivation; 7] = {
    fn revise<'t>(
        tx: &'t mut Transaction<'_>,
        name: &'t str,
        clubs: Option<&[u64]>,
    ) -> xudanu_engine::Revise<'t> {
        clubs.into_iter().fold(tx.revise(name), |revise, clubs| revise.read_clubs(clubs))
    }
    [
        |tx, clubs| Ok(revise(tx, "doc", clubs).merge(2, 1, Policy::Refuse)?.revision),
        |tx, clubs| Ok(revise(tx, "doc", clubs).merge_heads(Policy::Refuse)?.unwrap().revision),
        |tx, clubs| revise(tx, "doc", clubs).parents(&[1]).splice(0, 0, "a "),
        |tx, clubs| revise(tx, "doc", clubs).rollback(1),
        |tx, clubs| revise(tx, "copy", clubs).fork(("doc", 1)),
        |tx, clubs| revise(tx, "copy", clubs).transclude(0, ("doc", 1), 0..6),
        |tx, clubs| {
            let part = tx.snapshot().edition(("doc", 1))?.copy(0..6)?.splice_text(0, 0, "a ")?;
            revise(tx, "copy", clubs).edition(&Edition::from_text("so: ")?.insert(4, &part)?)
        },
    ]
};

#[test]
fn what_is_made_from_a_restricted_revision_has_its_clubs() {
    for (index, derive) in DERIVATIONS.into_iter().enumerate() {
        let store = store_with_a_secret();
        commit(&store, |tx| derive(tx, None));
        assert_eq!((holders(&store, OUTSIDER), holders(&store, &[8])), (0, 2), "way {index}");
    }
}

#[test]
fn a_caller_who_names_the_clubs_publishes_it() {
    for (index, derive) in DERIVATIONS.into_iter().enumerate() {
        let store = store_with_a_secret();
        commit(&store, |tx| derive(tx, Some(&[])));
        assert_eq!(holders(&store, OUTSIDER), 1, "way {index}");
        let outsider = store.snapshot().for_clubs(OUTSIDER);
        assert!(outsider.revision("copy").iter().all(|copy| copy.sources.is_empty()));
    }
}

#[test]
fn what_leaves_a_restricted_work_takes_its_clubs_along() {
    for (index, derive) in DERIVATIONS.into_iter().enumerate().skip(4) {
        let store = scratch();
        put(&store, "doc", "open");
        put(&store, "doc", "secret");
        commit(&store, |tx| tx.set_read_clubs("doc", &[7]));
        commit(&store, |tx| derive(tx, None));
        assert_eq!((holders(&store, OUTSIDER), holders(&store, &[7])), (0, 2), "way {index}");
    }
}

#[test]
fn a_work_that_is_opened_shows_what_was_edited_while_it_was_closed() {
    let store = scratch();
    put(&store, "doc", "draft");
    commit(&store, |tx| {
        tx.set_read_clubs("doc", &[7])?;
        tx.revise("doc").splice(0, 0, "a ")?;
        let edited = tx.snapshot().edition("doc")?.splice_text(7, 0, ".")?;
        tx.revise("doc").edition(&edited)?;
        tx.set_read_clubs("doc", &[])
    });
    assert_eq!(&*store.snapshot().for_clubs(OUTSIDER).text("doc").unwrap(), "a draft.");
}

#[test]
fn a_merge_keeps_the_clubs_of_both_sides_and_is_refused_if_there_are_none() {
    let store = store_with_a_secret();
    let mut tx = store.transaction().unwrap();
    let other =
        tx.revise("doc").parents(&[0]).read_clubs(&[8, 9]).put("one\ntwo\nthree\n8\n").unwrap();
    let merged = tx.revise("doc").merge(1, other, Policy::Target).unwrap().revision;
    assert_eq!(tx.snapshot().revision(("doc", merged)).unwrap().read_clubs, [8]);

    let stranger = tx.revise("doc").parents(&[0]).read_clubs(&[9]).put("nine\n").unwrap();
    let refused = tx.revise("doc").merge(1, stranger, Policy::Target).unwrap_err();
    assert!(matches!(refused, Error::Invalid { .. }) && refused.to_string().contains("no club"));
    assert_eq!(tx.snapshot().work("doc").unwrap().unwrap().revisions, stranger + 1);
}

#[test]
fn the_side_of_a_conflict_is_as_restricted_as_its_revision() {
    let store = store_with_a_secret();
    commit(&store, |tx| {
        let other = tx.revise("doc").parents(&[0]).put("open\none\ntwo\nthree\n")?;
        let conflict = tx.revise("doc").merge(other, 1, Policy::Target)?.conflicts.remove(0);
        tx.revise("loser").edition(&conflict.source)?;
        tx.revise("winner").edition(&conflict.target)
    });
    let outsider = store.snapshot().for_clubs(OUTSIDER);
    assert!(outsider.work("loser").unwrap().is_none());
    assert_eq!(&*outsider.text("winner").unwrap(), "open\n");
}

fn exposures(store: &Store) -> Vec<String> {
    let report = store.check().unwrap();
    assert_eq!(report.outcome, Outcome::Sound);
    let exposed = report.findings.iter().filter(|own| own.kind == FindingKind::Exposed);
    exposed.map(ToString::to_string).collect()
}

#[test]
fn a_check_notes_each_revision_that_is_more_open_than_what_it_kept() {
    // The last way makes an edition of its own, which nothing ties to its source.
    for (index, derive) in DERIVATIONS.into_iter().enumerate().take(6) {
        for (clubs, notes) in [(None, 0), (Some(&[8][..]), 0), (Some(&[8, 9]), 1), (Some(&[]), 1)] {
            let store = store_with_a_secret();
            let rev = commit(&store, |tx| derive(tx, clubs));
            let found = exposures(&store);
            assert_eq!(found.len(), notes, "way {index} for {clubs:?}");
            assert!(found.iter().all(|note| note.starts_with(&format!("revision {rev} of"))));
        }
    }
}

#[test]
fn a_check_passes_over_a_revision_that_kept_nothing_or_that_its_work_guards() {
    let store = store_with_a_secret();
    commit(&store, |tx| tx.revise("doc").parents(&[1]).put("all new"));
    assert_eq!(exposures(&store), [""; 0]);
    commit(&store, |tx| tx.revise("doc").parents(&[1]).put("secret\nmore\n"));
    assert_eq!(exposures(&store).len(), 1);
    commit(&store, |tx| tx.set_read_clubs("doc", &[7]));
    assert_eq!(exposures(&store), [""; 0]);
}
