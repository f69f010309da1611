use fastrand::Rng;

use super::three_way::{Rule, WordMerge, merge};

const DEFAULT: Rule = Rule { source_wins: true, keeps_both: true };

/// The result, which must be the same with the sides exchanged, and have no conflict.
#[track_caller]
fn clean(base: &str, a: &str, b: &str) -> String {
    let [one, other] = [merge(base, a, b, DEFAULT), merge(base, b, a, DEFAULT)];
    assert_eq!((one.conflicts.len(), other.conflicts.len()), (0, 0), "{:?}", one.text);
    assert_eq!(one.text, other.text);
    one.text
}

/// The result, and the two sides of its only conflict.
#[track_caller]
fn settled<'a>(base: &str, a: &'a str, b: &'a str, rule: Rule) -> (String, [&'a str; 2]) {
    let WordMerge { text, conflicts, .. } = merge(base, a, b, rule);
    let [conflict] = &conflicts[..] else { panic!("{text:?} with {conflicts:?}") };
    (text, [&a[conflict.sides[0].clone()], &b[conflict.sides[1].clone()]])
}

#[test]
fn different_words_of_a_line_and_neighbouring_lines_merge() {
    assert_eq!(
        clean("the quick brown fox", "the slow brown fox", "the quick red fox"),
        "the slow red fox"
    );
    assert_eq!(clean("a\nb\nc\n", "A\nb\nc\n", "a\nB\nc\n"), "A\nB\nc\n");
    assert_eq!(clean("a\nb\nc\n", "a\nc\n", "a\nb\nnew\nc\n"), "a\nnew\nc\n");
    assert_eq!(clean("f(a, b)", "f(x, b)", "f(a, b, c)"), "f(x, b, c)");
    assert_eq!(clean("猫が好きです。", "犬が好きです。", "猫が好きでした。"), "犬が好きでした。");
}

#[test]
fn an_edit_survives_a_new_wrapping_line_end_or_indentation() {
    let base = "one two three\nfour five six\n";
    let edited = "one 2 three\nfour five six\nseven\n";
    assert_eq!(
        clean(base, edited, "one two\nthree four\nfive six\n"),
        "one 2\nthree four\nfive six\nseven\n"
    );
    assert_eq!(clean(base, edited, &base.replace('\n', "\r\n")), edited.replace('\n', "\r\n"));
    assert_eq!(clean("{\n a\n b\n}", "{\n\ta\n\tb\n}", "{\n a\n x\n b\n}"), "{\n\ta\n\tx\n\tb\n}");
    assert_eq!(clean("a\n b", "a\n\n b", "a\n   b"), "a\n\n   b");
}

#[test]
fn an_edit_goes_with_its_paragraph() {
    let [a, b, c] = ["The first is here.", "The cat sat down.", "The last is there."];
    let text = |parts: &[&str]| parts.join("\n\n") + "\n";
    for edited in
        ["The cow sat down.", "A cat sat down.", "The cat sat.", "So: The cat sat down. Yes."]
    {
        for (moved, expected) in [([b, a, c], [edited, a, c]), ([a, c, b], [a, c, edited])] {
            assert_eq!(
                clean(&text(&[a, b, c]), &text(&moved), &text(&[a, edited, c])),
                text(&expected)
            );
        }
    }
    let appended = clean(&text(&[a, b, c]), &text(&[c, a, b]), &text(&[a, b, c, "End."]));
    assert_eq!(appended, text(&[c, a, b, "End."]));
}

#[test]
fn a_paragraph_that_both_sides_moved_is_there_once() {
    let [a, b, c, d] =
        ["Alpha is one.\n", "Beta is two.\n", "Gamma is three.\n", "Delta is four.\n"];
    let sides = [[b, a, c, d].concat(), [a, c, d, b].concat()];
    assert_eq!(settled(&[a, b, c, d].concat(), &sides[0], &sides[1], DEFAULT).0, sides[1]);
}

#[test]
fn edits_of_the_same_words_conflict_and_do_not_blend() {
    let base = "The cat sat on the mat. It slept.";
    let sides = ["The dog sat on the rug. It woke.", "The cow sat on the mat. It slept."];
    let (text, conflict) = settled(base, sides[0], sides[1], DEFAULT);
    assert_eq!(text, "The cow sat on the mat. It woke.");
    assert_eq!(conflict, ["dog sat on the rug", "cow sat on the mat"]);
    assert_eq!(settled("a cat", "a black cat", "a white cat", DEFAULT).0, "a white cat");
    assert_eq!(settled("a\nb c\nd\n", "a\nd\n", "a\nb c e\nd\n", DEFAULT).1, ["", "b c e\n"]);
    assert_eq!(settled("a\n b", "a\n  b", "a\n\tb", DEFAULT).1, ["\n  ", "\n\t"]);
}

#[test]
fn lines_that_both_sides_append_all_stay_unless_one_side_is_to_win() {
    let sides = ["one\ntwo\n", "one\nthree\n"];
    let expected = ("one\ntwo\nthree\n".into(), ["two\n", "three\n"]);
    assert_eq!(settled("one\n", sides[0], sides[1], DEFAULT), expected);
    let strict = Rule { source_wins: false, keeps_both: false };
    assert_eq!(settled("one\n", sides[0], sides[1], strict).0, sides[0]);
    assert_eq!(settled("", "x", "y", DEFAULT).0, "x y");
    assert_eq!(settled("a\n", "a\nb\nc\n", "a\nb\n", DEFAULT).0, "a\nb\nc\n");
    assert_eq!(clean("a\nz\n", "a\nb\nz\n", "a\nb\nZ\n"), "a\nb\nZ\n");
}

/// Paragraphs of words that each occur once.
type Document = Vec<Vec<String>>;

fn wrapped(document: &Document, width: usize, line_end: &str) -> String {
    let paragraph = |words: &Vec<String>| {
        String::from_iter(words.chunks(width).map(|line| line.join(" ") + line_end))
    };
    Vec::from_iter(document.iter().map(paragraph)).join(line_end)
}

fn random_document(rng: &mut Rng) -> Document {
    let paragraph = |number| (0..rng.usize(12..40)).map(|at| format!("w{number}x{at}")).collect();
    (0..6).map(paragraph).collect()
}

fn edit_word(rng: &mut Rng, words: &mut Vec<String>, at: usize, new: String) {
    match rng.u8(..3) {
        0 => words[at] = new,
        1 => words.insert(at, new),
        _ => drop(words.remove(at)),
    }
}

#[test]
fn edits_apart_from_each_other_all_hold_through_moves_and_wrapping() {
    for seed in 0..500 {
        let rng = &mut Rng::with_seed(seed);
        let base = random_document(rng);
        let [mut ours, mut theirs, mut both] = [base.clone(), base.clone(), base.clone()];
        for number in 0..base.len() {
            // From the end, so that the places stay the same in all three.
            for at in (0..base[number].len()).step_by(4).rev() {
                let side = if rng.bool() { &mut ours } else { &mut theirs };
                if rng.u8(..4) == 0 {
                    let new = format!("new{number}x{at}");
                    edit_word(&mut rng.clone(), &mut side[number], at, new.clone());
                    edit_word(rng, &mut both[number], at, new);
                }
            }
        }
        let [from, to] = [rng.usize(..6), rng.usize(..6)];
        for document in [&mut ours, &mut both] {
            let moved = document.remove(from);
            document.insert(to, moved);
        }
        let line_end = rng.choice(["\n", "\r\n"]).unwrap();
        let ours = wrapped(&ours, rng.usize(5..50), line_end);
        let merged = merge(&wrapped(&base, 99, "\n"), &ours, &wrapped(&theirs, 99, "\n"), DEFAULT);
        let blank_line = line_end.repeat(2);
        let paragraphs = merged.text.split(&blank_line);
        let found =
            paragraphs.map(|text| Vec::from_iter(text.split_whitespace().map(String::from)));
        assert_eq!(Vec::from_iter(found), both, "seed {seed}");
        assert_eq!(merged.conflicts.len(), 0, "seed {seed}");
    }
}

#[test]
fn whatever_a_side_wrote_is_in_the_result_or_in_a_conflict() {
    for seed in 0..1000 {
        let rng = &mut Rng::with_seed(seed);
        let base = random_document(rng);
        let sides = ["ours", "theirs"].map(|name| {
            let mut document = base.clone();
            for step in 0..rng.usize(..12) {
                let number = rng.usize(..document.len());
                let at = rng.usize(..document[number].len());
                match rng.u8(..10) {
                    0 => document.insert(number, vec![format!("{name}{step}"); 2]),
                    1 if document.len() > 1 => drop(document.remove(number)),
                    2 => document[number..].rotate_left(1),
                    3 => document[number].truncate(at + 1),
                    _ if document[number].len() == 1 => {}
                    _ => edit_word(rng, &mut document[number], at, format!("{name}{step}")),
                }
            }
            wrapped(&document, rng.usize(5..50), "\n")
        });
        let base = wrapped(&base, 9, "\n");
        let rule = Rule { source_wins: rng.bool(), keeps_both: rng.bool() };
        let merged = merge(&base, &sides[0], &sides[1], rule);
        let count =
            |text: &str, word: &str| text.split_whitespace().filter(|it| *it == word).count();
        for (side, text) in sides.iter().enumerate() {
            let listed = merged.conflicts.iter().map(|it| &text[it.sides[side].clone()]);
            let listed = Vec::from_iter(listed).join(" ");
            for word in text.split_whitespace() {
                // Only the other side's deletion takes a word away, and only one of the base's.
                let is_deleted = count(&base, word) > count(&sides[1 - side], word);
                let is_there = count(&merged.text, word) + count(&listed, word) > 0;
                assert!(is_there || is_deleted, "seed {seed}: {word}");
            }
        }
        for word in merged.text.split_whitespace() {
            let in_sides = sides.each_ref().map(|text| count(text, word));
            assert!(in_sides != [0; 2], "seed {seed}: nobody wrote {word}");
            let is_deleted = count(&base, word) > 0 && in_sides.contains(&0);
            assert!(!is_deleted || !merged.conflicts.is_empty(), "seed {seed}: {word} is back");
        }
    }
}
