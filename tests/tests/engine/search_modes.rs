//! Every way to search, held against looking at every revision the slow way.

use std::time::Duration;

use fastrand::Rng;
use xudanu_engine::{Availability, Element, Error, Follow, Policy, Search, Snapshot, Store};
use xudanu_tests::simulation::options;

use crate::support::*;

/// Words in several spellings. The first is how somebody would type them all for a loose search.
const WORDS: [&[&str]; 10] = [
    &["strasse", "Straße", "STRASSE"],
    &["cafe", "café", "cafe\u{301}", "CAFÉ"],
    &["it's", "it’s", "It's"],
    &["bicycle", "bi\u{ad}cycle", "Bi\u{200b}cycle"],
    &["izmir", "İzmir"],
    &["会議室", "会議\n室"],
    &["第二"],
    &["of"],
    &["river", "River"],
    &["floods"],
];

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Mode {
    Exact,
    Plain,
    IgnoreCase,
    Loose,
}

/// A text as a mode sees it, each letter with the code point that it comes from. This knows only
/// the letters of [`WORDS`].
fn folded(text: &str, mode: Mode) -> Vec<(char, u64)> {
    let letters = Vec::from_iter(text.chars());
    let mut all = Vec::<(char, u64)>::new();
    for (at, &letter) in letters.iter().enumerate() {
        let mut parts = match letter {
            _ if mode == Mode::Exact => letter.to_string(),
            '\u{ad}' | '\u{200b}' => String::new(),
            '\n' if at > 0 && letters[at - 1] == '議' => String::new(),
            ' ' | '\n' if all.last().is_some_and(|last| last.0 == ' ') => String::new(),
            '\n' => " ".into(),
            'é' => "e\u{301}".into(),
            'É' => "E\u{301}".into(),
            'İ' => "I\u{307}".into(),
            _ => letter.to_string(),
        };
        if mode >= Mode::IgnoreCase {
            parts = parts.to_lowercase().replace('ß', "ss");
        }
        if mode == Mode::Loose {
            parts = parts.replace(['\u{301}', '\u{307}'], "").replace('’', "'");
        }
        all.extend(parts.chars().map(|part| (part, at as u64)));
    }
    all
}

fn starts(text: &str, passage: &str, mode: Mode) -> Vec<u64> {
    let [text, passage] = [text, passage].map(|text| folded(text, mode));
    let is_edge = |at: usize| at == 0 || at == text.len() || text[at - 1].1 != text[at].1;
    let is_match = |&at: &usize| {
        text[at..].iter().map(|it| it.0).take(passage.len()).eq(passage.iter().map(|it| it.0))
            && is_edge(at)
            && is_edge(at + passage.len())
    };
    (0..text.len()).filter(is_match).map(|at| text[at].1).collect()
}

fn phrase(rng: &mut Rng, words: usize) -> String {
    let mut text = String::new();
    for index in 0..words {
        let spellings = WORDS[rng.usize(..WORDS.len())];
        let word = spellings[rng.usize(..spellings.len())];
        // A line end between two wide characters is no space, and the slow way knows only one such.
        let spaces = if word.is_ascii() { &[" ", "\n", "  "][..] } else { &[" "] };
        text += if index > 0 { spaces[rng.usize(..spaces.len())] } else { "" };
        text += word;
    }
    text
}

/// The name, number and text of each revision that a search should look at, in order.
fn texts(snapshot: &Snapshot, history: bool, prefix: &str) -> Vec<(String, u32, String)> {
    let mut all = Vec::new();
    for work in snapshot.works_with_deleted(prefix, None).map(Result::unwrap) {
        for revision in snapshot.revisions(&work.name).unwrap().map(Result::unwrap) {
            let is_head = !work.deleted && work.heads.contains(&revision.number);
            if (history || is_head) && revision.availability == Availability::Readable {
                all.push((
                    work.name.clone(),
                    revision.number,
                    snapshot.text(&revision).unwrap().to_string(),
                ));
            }
        }
    }
    all.sort();
    all
}

fn change(store: &Store, rng: &mut Rng) {
    let name = format!("{}/{}", rng.choice(["a", "b"]).unwrap(), rng.u8(..6));
    let work = store
        .snapshot()
        .work(&name)
        .unwrap()
        .filter(|work| !work.deleted && !work.heads.is_empty());
    let mut tx = store.transaction().unwrap();
    let Some(work) = work else {
        let source = format!("a/{}", rng.u8(..12));
        if tx.revise(&name).fork(&source).is_err() {
            tx.put(&name, &phrase(rng, 30)).unwrap();
        }
        return drop(tx.commit().unwrap());
    };
    let rev = rng.u32(..work.revisions);
    let text = tx.snapshot().text(&name).map_or(String::new(), |text| text.to_string());
    let spaces = Vec::from_iter(text.chars().zip(0..).filter(|(c, _)| *c == ' ').map(|it| it.1));
    let at = rng.choice(spaces).unwrap_or(0);
    // Some of these are refused, as when their revision is purged.
    let _ = match rng.u8(..20) {
        0 => tx.delete(&name),
        1 => tx.purge_revision(&name, rev),
        2 => tx.revise(&name).read_clubs(&[7]).put(&phrase(rng, 20)).map(drop),
        3..6 => tx.revise(&name).parents(&[rev]).put(&phrase(rng, 20)).map(drop),
        6..9 => tx.revise(&name).merge_heads(Policy::Target).map(drop),
        _ => tx.revise(&name).splice(at, 0, &format!(" {}", phrase(rng, 2))).map(drop),
    };
    tx.commit().unwrap();
}

fn compare(snapshot: &Snapshot, rng: &mut Rng) -> usize {
    let history = rng.bool();
    let prefix = rng.choice(["", "", "b/"]).unwrap();
    let texts = texts(snapshot, history, prefix);
    let search = Search::new().history(history).prefix(prefix);
    let hits = |starts: &dyn Fn(&str) -> Vec<u64>| {
        Vec::from_iter(texts.iter().flat_map(|(name, rev, text)| {
            starts(text).into_iter().map(|at| (name.clone(), *rev, at))
        }))
    };
    let words = rng.usize(1..4);
    let passage = phrase(rng, words);
    let mut count = 0;
    for mode in [Mode::Exact, Mode::Plain, Mode::IgnoreCase, Mode::Loose] {
        let search = search
            .clone()
            .exact(mode == Mode::Exact)
            .ignore_case(mode == Mode::IgnoreCase)
            .loose(mode == Mode::Loose);
        let expected = hits(&|text| starts(text, &passage, mode));
        assert_eq!(find(snapshot, &passage, &search), expected, "{passage:?} {mode:?}");
        assert_eq!(
            find(snapshot, &passage, &search.clone().limit(2)),
            expected[..expected.len().min(2)]
        );
        if history {
            // Each life starts and ends in a revision that has the passage, and each such is in a life.
            let lives = snapshot.lifetimes(&passage, &search).unwrap();
            assert!(lives.iter().all(|life| expected.contains(&(
                life.work.to_string(),
                life.last,
                life.chars.start
            ))));
            assert!(expected.iter().all(|(name, rev, _)| {
                lives
                    .iter()
                    .any(|life| *life.work == **name && (life.first..=life.last).contains(rev))
            }));
        }
        count += expected.len();
    }
    let after_river = |text: &str| {
        let found = text.match_indices("iver").filter(|&(at, _)| {
            let rest = &text[at + 4..];
            rest.starts_with(char::is_whitespace) && rest.trim_start().starts_with("floods")
        });
        found.map(|(at, _)| text[..at].chars().count() as u64 - 1).collect()
    };
    assert_eq!(find(snapshot, r"[rR]iver\s+floods", &search.regex(true)), hits(&after_river));
    count
}

#[test]
fn every_mode_finds_what_reading_every_revision_finds() {
    let mut hits = 0;
    for seed in 0..6 {
        let rng = &mut Rng::with_seed(seed);
        let mut disk = new_disk();
        let open = |disk: &_| options(disk).tail_bytes(6 << 10).open("store").unwrap();
        let mut store = open(&disk);
        for step in 1..=120 {
            change(&store, rng);
            if step % 50 == 0 {
                store.compact().unwrap();
            }
            if step == 80 {
                store.close().unwrap();
                let mut files = disk.media().files();
                files.retain(|name, _| !name.starts_with("index/"));
                disk = disk_with(&files);
                store = open(&disk);
            }
            if step % 3 == 0 {
                let snapshot = store.snapshot();
                hits += compare(&if rng.bool() { snapshot.for_clubs(&[1]) } else { snapshot }, rng);
            }
        }
    }
    assert!(hits > 5000, "{hits}");
}

#[test]
fn a_short_phrase_reads_only_the_works_that_may_hold_it() {
    let store = scratch();
    commit(&store, |tx| {
        (0..300).try_for_each(|number| {
            tx.put(&format!("filler {number}"), &prose(number, 3000)).map(drop)
        })?;
        tx.put("wanted", "Quick Zebras vex the 会議 today")
    });
    store.compact().unwrap();
    for (passage, regex) in [("zebras vex", false), ("会議", false), (r"zebras\s+v[e]x", true)] {
        store.clear_caches();
        let before = store.stats().blocks_read;
        assert_eq!(
            find(&store.snapshot(), passage, &Search::new().ignore_case(true).regex(regex)).len(),
            1
        );
        assert!(store.stats().blocks_read - before < 8, "{passage}");
    }
    store.clear_caches();
    let before = store.stats().blocks_read;
    assert_eq!(find(&store.snapshot(), "a", &Search::new().limit(1)).len(), 1);
    assert!(store.stats().blocks_read - before < 20);
}

#[test]
fn a_wrong_or_oversized_pattern_and_modes_that_clash_are_refused() {
    let store = scratch();
    let refusal =
        |pattern: &str, search: Search| store.snapshot().find(pattern, &search).err().unwrap();
    let regex = Search::new().regex(true);
    assert!(refusal("a(b", regex.clone()).to_string().contains("unclosed group at byte 1"));
    assert!(refusal(r"(\w{999}){999}", regex.clone()).to_string().contains("too complex"));
    assert!(matches!(refusal(&"a".repeat(5000), regex.clone()), Error::TooLarge { .. }));
    assert!(matches!(refusal(&"(".repeat(4000), regex.clone()), Error::Invalid { .. }));
    assert!(matches!(refusal("a", regex.loose(true)), Error::Invalid { .. }));
    assert!(matches!(
        refusal("a", Search::new().exact(true).ignore_case(true)),
        Error::Invalid { .. }
    ));
}

#[test]
fn a_life_lasts_through_moves_and_merges_and_ends_with_its_own_occurrence() {
    let store = scratch();
    let [one, two] = ["The first has a red fox in it.\n", "The second one saw a red fox too.\n"];
    let filler = "Something else is said in between.\n";
    for text in [
        &[one, filler][..],
        &[two, one, filler],
        &[filler, &two.replace(' ', "\n")],
        &[filler],
        &[filler, one],
    ] {
        put(&store, "doc", &text.concat());
    }
    commit(&store, |tx| {
        tx.revise("doc").parents(&[3]).put(&format!("New start.\n\n{filler}"))?;
        tx.revise("doc").merge(5, 4, Policy::Refuse)
    });
    let lives = store.snapshot().lifetimes("red fox", &Search::new()).unwrap();
    let lives = Vec::from_iter(lives.iter().map(|life| (life.first, life.last, life.removed_in)));
    assert_eq!(lives, [(0, 1, Some(2)), (1, 2, Some(3)), (4, 6, None)]);
}

#[test]
fn a_watch_takes_the_modes_of_a_search() {
    let store = scratch();
    let search = Search::new().loose(true).prefix("inbox/");
    let feed = store.watch("it's urgent", Follow::after(0).like(&search)).unwrap();
    put(&store, "elsewhere", "It’s URGENT");
    put(&store, "inbox/1", "It’s URGENT");
    assert_eq!(
        &*feed.recv_timeout(Duration::from_secs(30)).unwrap().unwrap().hits[0].work,
        "inbox/1"
    );
}

#[test]
fn an_outside_text_is_told_what_the_store_has_of_it() {
    let store = scratch();
    let quote = "A document is never finished: it is only the latest of its many revisions.";
    commit(&store, |tx| {
        tx.revise("late").time_ms(9).put(&format!("So: {quote}"))?;
        tx.revise("early").time_ms(5).put(quote)
    });
    let found = store.snapshot().reuse_of_text(&format!("Né{}", quote.replace(' ', "\n"))).unwrap();
    let [shared] = &found[..] else { panic!("{found:?}") };
    assert_eq!(
        (shared.span.clone(), &*shared.first.work, shared.elsewhere.len()),
        (2..76, "early", 2)
    );
}

#[test]
fn backfollow_with_a_limit_reads_only_the_first_of_many_forks() {
    let store = scratch();
    let element = Element::PlaceHolder(5);
    commit(&store, |tx| {
        tx.revise("000").edition(&xudanu_engine::Edition::from_elements([element.clone()])?)?;
        (1..300).try_for_each(|number| {
            let name = format!("{number:03}");
            tx.revise(&name).fork(&format!("{:03}", number - 1))?;
            tx.revise(&name).splice(0, 0, &prose(number, 2000)).map(drop)
        })
    });
    store.compact().unwrap();
    let blocks = |search: Search| {
        store.clear_caches();
        let before = store.stats().blocks_read;
        let holders = store.snapshot().backfollow(&element, &search).unwrap();
        (holders.len(), store.stats().blocks_read - before)
    };
    let [(first, few), (all, many)] = [Search::new().limit(1), Search::new()].map(blocks);
    assert!((first, all) == (1, 300) && few < many, "{few} {many}");
}

/// A work that is searched in vain gets a sieve, which later searches go by.
#[test]
fn searches_in_vain_hide_nothing_from_later_ones() {
    let store = scratch();
    let history = Search::new().history(true);
    // The index ignores case, so it offers every work that has these words.
    let search_in_vain = || {
        for search in [&Search::new(), &history].repeat(3) {
            assert_eq!(find(&store.snapshot(), "RIVER KEEPS NO DIARY", search), []);
        }
    };
    let holders = |passage: &str, search: &Search| {
        search_in_vain();
        let hits = find(&store.snapshot(), passage, search).into_iter();
        Vec::from_iter(hits.map(|(work, revision, _)| format!("{work}@{revision}")))
    };
    put(&store, "a", "A river keeps no diary, yet every single bend remembers.");
    assert_eq!(holders("every single bend", &Search::new()), ["a@0"]);

    // Only a deletion brings these words together, and the fork's text is stored under its source.
    commit(&store, |tx| tx.revise("a").splice(34, 7, ""));
    commit(&store, |tx| tx.revise("b").fork("a"));
    commit(&store, |tx| tx.revise("b").splice(0, 0, "Forked. "));
    assert_eq!(holders("yet every bend", &Search::new()), ["a@1", "b@1"]);
    assert_eq!(holders("yet every bend", &history), ["a@1", "b@0", "b@1"]);
    assert_eq!(holders("every single bend", &Search::new()), [""; 0]);
    assert_eq!(holders(r"every\s+(single|other) bend", &history.clone().regex(true)), ["a@0"]);

    commit(&store, |tx| tx.create_branch("a", "old", 0));
    assert_eq!(holders("every single bend", &Search::new()), ["a@0"]);
    commit(&store, |tx| tx.delete_branch("a", "old"));

    // What a transaction had under a revision's number says nothing of the revision that gets it.
    let mut tx = store.transaction().unwrap();
    tx.put("a", "A river keeps no diary, and this is never committed.").unwrap();
    for search in [&Search::new(), &history].repeat(3) {
        assert_eq!(find(&tx.snapshot(), "RIVER KEEPS NO DIARY", search), []);
    }
    drop(tx);
    put(&store, "a", "A river keeps no diary, but floods shape it.");
    assert_eq!(holders("floods shape it", &Search::new()), ["a@2"]);
    assert_eq!(holders("floods shape it", &history), ["a@2"]);

    commit(&store, |tx| tx.purge_revision("a", 2));
    assert_eq!(holders("yet every bend", &Search::new()), ["a@1", "b@1"]);
}

#[test]
fn reuse_sees_through_soft_hyphens_and_the_wrapping_of_chinese() {
    let store = scratch();
    let chinese = "我们在北京大学学习中文已经三年了，每天早上都去图书馆看书，晚上一起吃饭。";
    let english = "A river keeps no diary, yet every bend of it remembers the floods.";
    let changed = [
        chinese.replace('三', "\n三").replace('看', "\r\n  看"),
        english.replace("every", "ev\u{ad}ery"),
    ];
    for (text, changed) in [chinese, english].into_iter().zip(changed) {
        put(&store, "source", text);
        let shared = store.snapshot().reuse_of_text(&changed).unwrap();
        let spans =
            Vec::from_iter(shared.iter().map(|it| (it.span.clone(), it.first.span.clone())));
        assert_eq!(spans, [(0..changed.chars().count() as u64, 0..text.chars().count() as u64)]);
    }
}
