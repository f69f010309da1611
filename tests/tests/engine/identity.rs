//! Words keep their authors and their links, and merge, however they are edited around.

use std::ops::Range;

use fastrand::Rng;
use xudanu_engine::{
    Edition, Error, LinkEnd, Policy, Result, Revise, Snapshot, Span, Splice, Store,
};
use xudanu_tests::words;

use crate::support::*;

fn chars_of(text: &str, part: &str) -> Range<u64> {
    let start = text[..text.find(part).unwrap()].chars().count() as u64;
    start..start + part.chars().count() as u64
}

fn link(store: &Store, part: &str) {
    let span = chars_of(&text(store, "doc"), part);
    commit(store, |tx| tx.link("note", &[LinkEnd::span("on", "doc", span)]));
}

/// The text of the only link.
fn linked(store: &Store) -> Option<String> {
    let snapshot = store.snapshot();
    let Span::At(span) = snapshot.links("doc").unwrap().remove(0).ends.remove(0).span else {
        return None;
    };
    Some(snapshot.edition("doc").unwrap().text_range(span).unwrap())
}

/// The revision that each code point is blamed on.
fn blamed(snapshot: &Snapshot, rev: u32) -> Vec<u32> {
    let spans = snapshot.blame(("doc", rev)).unwrap();
    spans.into_iter().flat_map(|part| part.span.map(move |_| part.revision)).collect()
}

/// The words of the head that are not from revision 0.
fn later_words(store: &Store) -> String {
    let snapshot = store.snapshot();
    let origins = blamed(&snapshot, snapshot.revision("doc").unwrap().number);
    let letters = text(store, "doc")
        .chars()
        .zip(origins)
        .map(|(letter, rev)| if rev > 0 { letter } else { ' ' })
        .collect::<String>();
    folded(&letters)
}

fn folded(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

fn paragraphs(seed: u64) -> Vec<String> {
    let rng = &mut Rng::with_seed(seed);
    (0..10).map(|_| format!("The {}.", folded(&words::text(rng, 300)))).collect()
}

fn wrapped(paragraphs: &[String], width: usize) -> String {
    let wrap = |paragraph: &String| {
        let words = Vec::from_iter(paragraph.split(' '));
        String::from_iter(words.chunks(width).map(|line| line.join(" ") + "\n"))
    };
    Vec::from_iter(paragraphs.iter().map(wrap)).join("\n")
}

fn save(store: &Store, parent: u32, content: impl FnOnce(Revise<'_>) -> Result<u32>) -> u32 {
    commit(store, |tx| content(tx.revise("doc").parents(&[parent])))
}

#[test]
fn changing_words_around_a_sentence_leaves_it_its_link_and_its_author() {
    let cases = [
        (
            "The cat sat down. Keep this exact sentence. The dog ran off.",
            "Keep this exact sentence.",
            ["cat", "cow", "dog", "fox"],
        ),
        (
            "猫が座った。この文はそのまま残す。犬が走った。",
            "この文はそのまま残す。",
            ["猫", "牛", "犬", "狐"],
        ),
        ("แมวนั่งลงเก็บประโยคนี้ไว้หมาวิ่งไป", "เก็บประโยคนี้ไว้", ["แมว", "ไก่", "หมา", "ปู"]),
    ];
    for (old, kept, [a, new_a, b, new_b]) in cases {
        let new = old.replace(a, new_a).replace(b, new_b);
        for as_edition in [false, true] {
            let store = scratch();
            put(&store, "doc", old);
            link(&store, kept);
            save(&store, 0, |revise| match as_edition {
                true => revise.edition(&Edition::from_text(&new)?),
                false => revise.put(&new),
            });
            assert_eq!(linked(&store).as_deref(), Some(kept));
            assert_eq!(later_words(&store), format!("{new_a} {new_b}"));
        }
    }
}

#[test]
fn wrapping_moving_and_restoring_change_no_author_and_lose_no_link() {
    let mut all = paragraphs(1);
    let store = scratch();
    put(&store, "doc", &wrapped(&all, 9));
    let target = all[3].clone();
    link(&store, wrapped(&all[3..4], 9).trim_end());
    let check = |step: &str| {
        assert_eq!(linked(&store).as_deref().map(folded), Some(target.clone()), "{step}");
        assert_eq!(later_words(&store), "", "{step}");
    };
    put(&store, "doc", &wrapped(&all, 9).replace('\n', "\r\n"));
    check("line ends");
    put(&store, "doc", &wrapped(&all, 13));
    check("width");
    all[3..].rotate_left(1);
    let moved = put(&store, "doc", &wrapped(&all, 7));
    check("moved");
    put(&store, "doc", "");
    assert_eq!(linked(&store), None);
    commit(&store, |tx| tx.revise("doc").rollback(moved));
    check("rolled back");
    put(&store, "doc", "The page is gone.");
    all.reverse();
    put(&store, "doc", &wrapped(&all[..8], 11));
    check("pasted back");
    let [cut, len] = [wrapped(&all[..1], 11).chars().count(), text(&store, "doc").chars().count()]
        .map(|len| len as u64);
    commit(&store, |tx| tx.revise("doc").splice(0, cut, ""));
    commit(&store, |tx| tx.revise("doc").splice(len - cut, 0, &format!("\n{target}")));
    check("cut and pasted");
}

#[test]
fn a_word_that_is_put_back_has_its_first_author_again() {
    let store = scratch();
    let first = "When the evening comes the quiet fox goes down to the river.";
    put(&store, "doc", first);
    link(&store, "fox");
    put(&store, "doc", &first.replace("fox", "pig"));
    assert_eq!((linked(&store), later_words(&store)), (None, "pig".into()));
    put(&store, "doc", &format!("{first} Indeed"));
    assert_eq!((linked(&store), later_words(&store)), (Some("fox".into()), "Indeed".into()));
}

#[test]
fn a_link_stays_with_its_larger_part_when_the_other_moves_away() {
    let mut all = paragraphs(2);
    all[1] = "This short one moves far away.".into();
    let store = scratch();
    put(&store, "doc", &all.join("\n"));
    link(&store, &all[..2].join("\n"));
    all[1..].rotate_left(1);
    put(&store, "doc", &all.join("\n"));
    assert_eq!(linked(&store).unwrap().trim_end(), all[0]);
}

#[test]
fn blame_passes_over_a_purged_revision_and_knows_nothing_of_its_text() {
    let mut all = paragraphs(3);
    let store = scratch();
    put(&store, "doc", &wrapped(&all, 9));
    let secret = paragraphs(4).remove(0);
    all.push(secret.clone());
    put(&store, "doc", &wrapped(&all, 12));
    put(&store, "doc", &wrapped(&all[..10], 7));
    let again = put(&store, "doc", &wrapped(&all, 7));
    assert!(blamed(&store.snapshot(), again).contains(&1));
    commit(&store, |tx| tx.purge_revision("doc", 1));
    for _ in 0..2 {
        let origins = blamed(&store.snapshot(), again);
        assert!(origins[origins.len() - secret.len()..].iter().all(|&rev| rev != 1));
        assert_eq!(later_words(&store), secret);
        store.compact().unwrap();
    }
}

#[test]
fn the_cache_changes_no_answer_through_branches_merges_and_dropped_transactions() {
    for seed in 0..8 {
        let rng = &mut Rng::with_seed(seed);
        let store = scratch();
        put(&store, "doc", &wrapped(&paragraphs(seed)[..3], 8));
        let mut answers = vec![blamed(&store.snapshot(), 0)];
        for rev in 1..60u32 {
            let parent = rev - 1 - rng.u32(..rev.min(3));
            let old = store.snapshot().text(("doc", parent)).unwrap();
            let mut words = Vec::from_iter(old.split(' '));
            let at = rng.usize(..words.len());
            let cut = Vec::from_iter(words.drain(at..words.len().min(at + rng.usize(..9))));
            let at = rng.usize(..=words.len());
            words.splice(at..at, cut.into_iter().filter(|_| seed % 2 == 0).chain(["new"]));
            let mut dropped = store.transaction().unwrap();
            dropped.put("doc", "never saved").unwrap();
            assert!(blamed(&dropped.snapshot(), rev).iter().all(|&origin| origin == rev));
            drop(dropped);
            save(&store, parent, |revise| match rng.u8(..5) {
                0 if parent > 0 => {
                    Ok(revise.merge(parent, rng.u32(..parent), Policy::KeepBoth)?.revision)
                }
                1 => revise.rollback(rng.u32(..rev)),
                2 => revise.splice(0, rng.u64(..=20.min(old.chars().count() as u64)), "typed "),
                _ => revise.put(&words.join(" ")),
            });
            answers.push(blamed(&store.snapshot(), rev));
        }
        for rev in (0..60).rev().step_by(7) {
            store.clear_caches();
            let snapshot = store.snapshot();
            assert_eq!(blamed(&snapshot, rev), answers[rev as usize], "seed {seed}");
            assert_eq!(
                answers[rev as usize].len() as u64,
                snapshot.revision(("doc", rev)).unwrap().text_chars
            );
            let ancestors = snapshot.ancestors("doc", rev).unwrap();
            assert!(
                answers[rev as usize].iter().all(|origin| ancestors.contains(origin)),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn each_letter_keeps_the_splice_that_typed_it_through_any_merges() {
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let store = scratch();
        put(&store, "doc", "");
        let mut tips = [0; 4];
        for rev in 1..150 {
            let who = rng.usize(..4);
            let other = tips[rng.usize(..4)];
            let len = store.snapshot().revision(("doc", tips[who])).unwrap().text_chars;
            let at = rng.u64(..=len);
            let letter = char::from_u32(0x4e00 + rev).unwrap().to_string();
            tips[who] = save(&store, tips[who], |revise| match rng.u8(..3) {
                0 if other != tips[who] => {
                    Ok(revise.merge(tips[who], other, Policy::LastWriter)?.revision)
                }
                _ => revise.splice(at, rng.u64(..3).min(len - at), &letter.repeat(2)),
            });
            let text = store.snapshot().text(("doc", rev)).unwrap();
            let expected = Vec::from_iter(text.chars().map(|letter| letter as u32 - 0x4e00));
            assert_eq!(blamed(&store.snapshot(), rev), expected, "seed {seed}, revision {rev}");
        }
    }
}

#[test]
fn a_changed_word_goes_with_its_paragraph_whether_saved_whole_or_spliced() {
    let all = paragraphs(5);
    let base = all.join("\n\n") + "\n\n";
    let moved = all[2].clone() + "\n\n";
    let word = all[2].split(' ').nth(9).unwrap();
    let context = Vec::from_iter(all[2].split(' ').take(10)).join(" ");
    let edited_context = format!("{}CHANGED", context.strip_suffix(word).unwrap());
    let after_move = base.replace(&moved, "") + &moved;
    for by_splice in [false, true] {
        let store = scratch();
        put(&store, "doc", &base);
        let [from, edit] = [&moved, &context].map(|part| chars_of(&base, part));
        let len = from.end - from.start;
        let end = base.chars().count() as u64 - len;
        let word_len = word.chars().count() as u64;
        let a = save(&store, 0, |revise| match by_splice {
            true => {
                revise.splices(&[Splice::chars(from.start, len, ""), Splice::chars(end, 0, &moved)])
            }
            false => revise.put(&after_move),
        });
        let b = save(&store, 0, |revise| match by_splice {
            true => revise.splice(edit.end - word_len, word_len, "CHANGED"),
            false => revise.put(&base.replace(&context, &edited_context)),
        });
        for [target, source] in [[a, b], [b, a]] {
            commit(&store, |tx| tx.revise("doc").merge(target, source, Policy::Refuse));
            assert_eq!(text(&store, "doc"), after_move.replace(&context, &edited_context));
            assert_eq!(later_words(&store), "CHANGED");
        }
    }
}

#[test]
fn the_policy_and_the_choice_of_lines_decide_what_a_merge_keeps() {
    let store = scratch();
    put(&store, "doc", "one two.\n");
    let a = save(&store, 0, |revise| revise.put("ONE two.\nthree\n"));
    let b = save(&store, 0, |revise| revise.put("one TWO.\nfour\n"));
    for (policy, by_lines, expected) in [
        (Policy::KeepBoth, false, "ONE TWO.\nthree\nfour\n"),
        (Policy::LastWriter, false, "ONE TWO.\nfour\n"),
        (Policy::Target, false, "ONE TWO.\nthree\n"),
        (Policy::KeepBoth, true, "one TWO.\nfour\n"),
    ] {
        let merged = commit(&store, |tx| {
            let revise = if by_lines { tx.revise("doc").by_lines() } else { tx.revise("doc") };
            revise.merge(a, b, policy)
        });
        assert_eq!(text(&store, "doc"), expected);
        let [conflict] = &merged.conflicts[..] else { panic!("{merged:?}") };
        assert_eq!(conflict.kept_both, expected.contains("three\nfour"));
        assert_eq!(conflict.at, if by_lines { 0 } else { 9 });
    }
}

#[test]
fn a_date_in_the_future_wins_no_merge() {
    let store = scratch();
    put(&store, "doc", "cat");
    let dated = save(&store, 0, |revise| revise.time_ms(4_070_908_800_000).put("cow"));
    std::thread::sleep(std::time::Duration::from_millis(5));
    let later = save(&store, 0, |revise| revise.put("dog"));
    commit(&store, |tx| tx.revise("doc").merge(dated, later, Policy::LastWriter));
    assert_eq!(text(&store, "doc"), "dog");
}

#[test]
fn undo_takes_back_one_edit_and_keeps_the_later_ones() {
    let store = scratch();
    let undo = |rev, policy| commit(&store, |tx| tx.revise("doc").undo(rev, policy)).conflicts;
    put(&store, "doc", "When the evening comes the quiet fox goes down.");
    let edit = put(&store, "doc", "When the evening comes the quiet pig goes down.");
    put(&store, "doc", "When the evening\ncomes the quiet pig goes down. Fine");
    assert_eq!(undo(edit, Policy::Refuse).len(), 0);
    assert_eq!(text(&store, "doc"), "When the evening\ncomes the quiet fox goes down. Fine");
    assert_eq!(later_words(&store), "Fine");

    put(&store, "doc", "When the evening\ncomes the quiet hen goes down. Fine");
    let conflicts = undo(edit, Policy::Target);
    assert_eq!(
        [&conflicts[0].target, &conflicts[0].source].map(|side| side.text().unwrap()),
        ["hen", "fox"]
    );
    assert!(text(&store, "doc").contains("hen"));

    let letter = commit(&store, |tx| tx.revise("doc").splice(2, 0, "X"));
    commit(&store, |tx| tx.revise("doc").splice(5, 0, "ever"));
    assert_eq!(undo(letter, Policy::Refuse).len(), 0);
    assert!(text(&store, "doc").starts_with("Whenever the"));

    let mut tx = store.transaction().unwrap();
    assert!(matches!(tx.revise("doc").undo(99, Policy::Target), Err(Error::NoSuchRevision { .. })));
    assert!(matches!(
        tx.revise("doc").parents(&[0]).undo(edit, Policy::Target),
        Err(Error::Invalid { .. })
    ));
}

#[test]
fn undoing_a_deletion_of_restricted_text_keeps_it_restricted() {
    let store = scratch();
    commit(&store, |tx| {
        tx.revise("doc").read_clubs(&[7]).put("open secret")?;
        let removal = tx.put("doc", "open")?;
        tx.revise("doc").undo(removal, Policy::Refuse)
    });
    assert_eq!(text(&store, "doc"), "open secret");
    assert_eq!(&*store.snapshot().for_clubs(&[]).text("doc").unwrap(), "open");
}

#[test]
fn text_is_followed_to_the_work_where_it_first_appeared() {
    let all = paragraphs(6);
    let store = scratch();
    commit(&store, |tx| {
        tx.revise("essay").author("ada").put(&wrapped(&all[..2], 9))?;
        tx.revise("essay").author("bob").put(&wrapped(&all[1..3], 9))?;
        tx.revise("short").author("cy").put("A few words.")?;
        tx.revise("fork").author("dee").fork("short")
    });
    commit(&store, |tx| {
        tx.revise("doc").author("eve").put(&[&*all[5], &all[0], &all[2]].join("\n"))?;
        tx.revise("doc").author("eve").transclude(0, "fork", 2..11)
    });
    let origin_of = |snapshot: &Snapshot, part: &str| {
        let at = chars_of(&snapshot.text("doc").unwrap(), part);
        let spans = snapshot.blame_across("doc").unwrap();
        let span = spans.iter().find(|found| found.span.contains(&(at.start + 1))).unwrap();
        format!("{}@{}", span.work, span.revision)
    };
    let snapshot = store.snapshot();
    let parts = ["few words", &all[5], &all[0], &all[2]];
    assert_eq!(
        parts.map(|part| origin_of(&snapshot, part)),
        ["short@0", "doc@0", "essay@0", "essay@1"]
    );
    let credits = snapshot.credits("doc").unwrap();
    assert_eq!(
        credits.iter().map(|credit| credit.chars).sum::<u64>(),
        snapshot.revision("doc").unwrap().text_chars
    );
    assert_eq!((&*credits[3].author, &*credits[3].work, credits[3].chars), ("cy", "short", 9));

    commit(&store, |tx| tx.set_read_clubs("essay", &[7]).and(tx.purge_work("short")));
    let outsider = store.snapshot().for_clubs(&[]);
    assert_eq!(parts.map(|part| origin_of(&outsider, part)), ["fork@0", "doc@0", "doc@0", "doc@0"]);
}

#[test]
fn one_flag_in_a_hundred_changes_its_author_and_no_other() {
    let rng = &mut Rng::with_seed(7);
    let mut flags = Vec::from_iter((0..20_000).map(|_| rng.bool()));
    let table = |flags: &[bool]| String::from_iter(flags.iter().map(|flag| format!("{flag}\n")));
    let store = scratch();
    put(&store, "doc", &table(&flags));
    flags.iter_mut().step_by(100).for_each(|flag| *flag = !*flag);
    put(&store, "doc", &table(&flags));
    let changed = later_words(&store).split(' ').count();
    assert!((150..=200).contains(&changed), "{changed}");
}

#[test]
fn a_link_keeps_its_words_when_an_insertion_starts_like_its_end() {
    let store = scratch();
    put(&store, "doc", "- It must meet this rule.\n- The work is tested.\n");
    link(&store, "meet this rule.\n- The");
    put(
        &store,
        "doc",
        "- It must meet this rule.\n- The team has three members.\n- The work is tested.\n",
    );
    assert_eq!(linked(&store).as_deref(), Some("meet this rule.\n- The"));
}
