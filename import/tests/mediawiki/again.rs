//! Importing into a store that has an earlier export, or changes of its own.

use crate::wiki::{Wiki, export, page};

#[test]
fn a_rerun_adds_only_what_is_new() {
    let wiki = Wiki::new();
    let first = [page(1, "A", &[(1, "one"), (2, "two")])];
    assert_eq!(wiki.add(&first), (1, 2));
    let lsn = wiki.store.snapshot().lsn();
    assert_eq!(wiki.add(&first), (0, 0));
    assert_eq!(wiki.store.snapshot().lsn(), lsn);

    let later = [page(1, "A", &[(2, "two"), (4, "three")]), page(2, "B", &[(3, "new")])];
    assert_eq!(wiki.add(&later), (1, 2));
    assert_eq!(wiki.add(&first), (0, 0));
    assert_eq!(wiki.heads(), ["A: three", "B: new"]);
}

#[test]
fn an_export_without_ids_is_known_again() {
    let wiki = Wiki::new();
    let revision = |text| {
        format!(
            "<revision><timestamp>2020-01-01T00:00:00Z</timestamp><text>{text}</text></revision>"
        )
    };
    let xml =
        |texts: String| format!("<mediawiki><page><title>A</title>{texts}</page></mediawiki>");
    assert_eq!(wiki.import(xml(revision("b") + &revision("a"))).unwrap().revisions, 2);
    assert_eq!(wiki.heads(), ["A: a"]);
    assert_eq!(wiki.import(xml(revision("a") + &revision("c"))).unwrap().revisions, 1);
    assert_eq!(wiki.heads(), ["A: c"]);
}

#[test]
fn a_full_history_after_the_current_text_gives_the_right_blame() {
    let history = [(1, "The cat sat."), (2, "The cow sat."), (3, "The cow sat. It slept.")];
    for known in [&history[2..], &[history[0], history[2]]] {
        let wiki = Wiki::new();
        wiki.add(&[page(1, "A", known)]);
        wiki.add(&[page(1, "A", &history)]);
        assert_eq!(wiki.store.snapshot().work("A").unwrap().unwrap().heads.len(), 1);
        assert_eq!(wiki.heads(), ["A: The cow sat. It slept."]);
        assert_eq!(wiki.authors("A"), ["User 1", "User 2", "User 1", "User 3"]);
        assert_eq!(wiki.add(&[page(1, "A", &history)]), (0, 0));
    }
}

#[test]
fn a_page_that_was_moved_keeps_its_work_in_either_order() {
    let before = [page(1, "Old", &[(1, "text")])];
    let moved = page(1, "New", &[(1, "text"), (2, "text")]);
    let redirect = page(2, "Old", &[(3, "#REDIRECT [[New]]")]);
    for after in [[moved.clone(), redirect.clone()], [redirect, moved]] {
        let wiki = Wiki::new();
        wiki.add(&before);
        assert_eq!(wiki.add(&after), (1, 2));
        assert_eq!(wiki.add(&before), (0, 0));
        assert_eq!(wiki.heads(), ["New: text", "Old: #REDIRECT [[New]]"]);
    }
}

#[test]
fn a_name_that_something_else_has_is_not_taken_over() {
    let wiki = Wiki::new();
    wiki.change(|tx| tx.put("Mine", "made here"));
    wiki.add(&[page(1, "Main", &[(1, "one wiki")]), page(2, "Mine", &[(2, "theirs")])]);
    let other = export(&[page(1, "Main", &[(5, "another")])]).replace("example.org", "example.net");
    assert!(wiki.import(other).unwrap().notes[0].text.contains("Main~1"));
    let heads = ["Main: one wiki", "Main~1: another", "Mine: made here", "Mine~2: theirs"];
    assert_eq!(wiki.heads(), heads);
}

#[test]
fn a_wiki_on_a_new_host_is_known_by_its_revisions() {
    let wiki = Wiki::new();
    wiki.add(&[page(1, "A", &[(1, "one")])]);
    let moved =
        export(&[page(1, "A", &[(1, "one"), (2, "two")])]).replace("example.org", "example.net");
    assert_eq!(wiki.import(moved).unwrap().revisions, 1);
    assert_eq!(wiki.heads(), ["A: two"]);
}

#[test]
fn changes_made_in_the_store_stay() {
    let wiki = Wiki::new();
    let first = [page(1, "A", &[(1, "The cat sat. The dog ran.")]), page(2, "B", &[(2, "gone")])];
    wiki.add(&first);
    wiki.change(|tx| {
        tx.put("A", "The cow sat. The dog ran.")?;
        tx.rename("A", "Mine")?;
        tx.delete("B")
    });
    assert_eq!(wiki.add(&first), (0, 0));
    wiki.add(&[page(1, "A", &[(3, "The cat sat. The fox ran.")])]);
    assert_eq!(wiki.heads(), ["Mine: The cow sat. The fox ran."]);
    wiki.add(&[page(1, "A", &[(4, "The cat sat. The hen ran.")]), page(2, "B", &[(5, "back")])]);
    assert_eq!(wiki.heads(), ["B: back", "Mine: The cow sat. The hen ran."]);
}

#[test]
fn what_was_purged_stays_out() {
    let wiki = Wiki::new();
    let first = [page(1, "A", &[(1, "fine"), (2, "secret")]), page(2, "B", &[(3, "secret")])];
    wiki.add(&first);
    wiki.change(|tx| {
        tx.purge_revision("A", 1)?;
        tx.purge_work("B")
    });
    assert_eq!(wiki.add(&first), (0, 0));
    assert_eq!(wiki.heads(), ["A: fine"]);
    let later =
        [page(1, "A", &[(2, "secret"), (4, "a")]), page(2, "B", &[(3, "secret"), (5, "b")])];
    assert_eq!(wiki.add(&later), (1, 2));
    assert_eq!(wiki.heads(), ["A: a", "B: b"]);
}
