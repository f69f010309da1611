//! How often blame and links are right on the history, and how long a first blame takes.
//!
//! The right answers come from the texts alone: from when a run of words first stood together.

use std::{collections::HashMap, ops::Range};

use anyhow::{Context, Result, ensure};
use xudanu_engine::{LinkEnd, Span, Store};

use crate::{
    bench::Bench,
    measure::Samples,
    report::{
        Findings,
        Quantity::Share,
        Row,
        Target::{AtLeast, AtMost},
    },
};

/// So many words in a row are taken to be the same words wherever they are.
const PHRASE: usize = 9;
const LINKS_IN_A_WORK: usize = 20;

/// A text cut at its white space.
struct Words<'a> {
    words: Vec<&'a str>,
    /// The code points of each.
    places: Vec<Range<usize>>,
}

impl<'a> Words<'a> {
    fn of(text: &'a str) -> Self {
        let mut found = Self { words: Vec::new(), places: Vec::new() };
        let mut start = 0;
        for word in text.split(char::is_whitespace) {
            let end = start + word.chars().count();
            if end > start {
                found.words.push(word);
                found.places.push(start..end);
            }
            start = end + 1;
        }
        found
    }
}

/// Where a phrase occurs in a work.
struct Occurrences {
    first: usize,
    last: usize,
    revisions: usize,
    is_ever_repeated: bool,
}

fn occurrences<'a>(texts: &'a [Words<'a>]) -> HashMap<&'a [&'a str], Occurrences> {
    let mut found = HashMap::<&[&str], Occurrences>::new();
    for (rev, text) in texts.iter().enumerate() {
        for phrase in text.words.windows(PHRASE) {
            let new = Occurrences { first: rev, last: rev, revisions: 1, is_ever_repeated: false };
            let seen_again = |known: &mut Occurrences| {
                known.is_ever_repeated |= known.last == rev;
                known.revisions += 1;
                known.last = rev;
            };
            found.entry(phrase).and_modify(seen_again).or_insert(new);
        }
    }
    found
}

/// The first revision in which each two words are neighbours, whatever their case and markup.
fn first_pairs(texts: &[&str]) -> HashMap<[String; 2], usize> {
    let mut found = HashMap::new();
    for (rev, text) in texts.iter().enumerate() {
        let parts = text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        let words = Vec::from_iter(parts.filter(|word| !word.is_empty()).map(str::to_lowercase));
        for pair in words.array_windows() {
            found.entry(pair.clone()).or_insert(rev);
        }
    }
    found
}

/// Whether each answer was right.
#[derive(Default)]
struct Marks {
    old_words: Vec<bool>,
    new_words: Vec<bool>,
    links: Vec<bool>,
}

fn mark(store: &Store, work: &str, texts: &[&str], marks: &mut Marks) -> Result<()> {
    let words = Vec::from_iter(texts.iter().map(|text| Words::of(text)));
    let [first, head] = [&words[0], &words[words.len() - 1]];
    let phrases = occurrences(&words);
    let spans = store.snapshot().blame(work)?.into_iter();
    let blamed = Vec::from_iter(spans.flat_map(|it| it.span.map(move |_| it.revision as usize)));
    let blamed = |word: usize| blamed[head.places[word].clone()].iter();

    for (at, phrase) in head.words.windows(PHRASE).enumerate() {
        let found = &phrases[phrase];
        if !found.is_ever_repeated {
            marks.old_words.push(blamed(at + PHRASE / 2).all(|&rev| rev <= found.first));
        }
    }
    let pairs = first_pairs(texts);
    for (at, five) in head.words.windows(5).enumerate() {
        let since = |pair: &[&str; 2]| pairs.get(&pair.map(str::to_lowercase)).map_or(0, |&it| it);
        if let Some(since @ 1..) = five.array_windows().map(since).min() {
            marks.new_words.push(blamed(at + 2).all(|&rev| rev >= since));
        }
    }

    let mut linked = HashMap::new();
    let mut tx = store.transaction()?;
    let step = first.words.len().div_ceil(LINKS_IN_A_WORK).max(1);
    for (at, phrase) in first.words.windows(PHRASE).enumerate().step_by(step) {
        let found = &phrases[phrase];
        if !found.is_ever_repeated && found.revisions == texts.len() {
            let span = first.places[at].start as u64..first.places[at + PHRASE - 1].end as u64;
            linked.insert(tx.link("note", &[LinkEnd::span("on", (work, 0), span)])?, phrase);
        }
    }
    tx.commit_deferred()?;
    let edition = store.snapshot().edition(work)?;
    for link in store.snapshot().links(work)? {
        let covered = match &link.ends[0].span {
            Span::At(span) => edition.text_range(span.clone())?,
            _ => String::new(),
        };
        marks.links.push(Words::of(&covered).words == linked[&link.id]);
    }
    Ok(())
}

pub fn accuracy(bench: &Bench, out: &mut Findings) -> Result<()> {
    let folder = bench.imported()?;
    let store = Store::open(folder.path())?;
    let mut works = HashMap::<&str, Vec<&str>>::new();
    for revision in &bench.history.revisions {
        works.entry(&revision.work).or_default().push(&revision.text);
    }
    let mut marks = Marks::default();
    for (work, texts) in works.iter().filter(|(_, texts)| texts.len() > 1) {
        mark(&store, work, texts, &mut marks)?;
    }
    for (what, marks, target) in [
        ("Old words that keep their author", marks.old_words, 0.997),
        ("New words that get their author", marks.new_words, 0.99),
        ("Links that stay on their words", marks.links, 0.995),
    ] {
        let right = marks.iter().filter(|&&is_right| is_right).count();
        out.detail(what, format!("{right} of {}", marks.len()));
        if !marks.is_empty() {
            let share = Share(right as f64 / marks.len() as f64);
            out.row(Row::new(what, share, AtLeast(target), ("all", Share(1.0))));
        }
    }
    Ok(())
}

/// The work with the most revisions, in a store that is opened for it.
pub fn speed(bench: &Bench, out: &mut Findings) -> Result<()> {
    let heads = bench.history.heads();
    let head = heads.iter().max_by_key(|head| head.number).context("the history is empty")?;
    let folder = bench.imported()?;
    let repository = bench.packed()?;
    let [mut ours, mut git] = <[Samples; 2]>::default();
    for _ in 0..bench.rounds {
        let spans = ours.time(|| Store::open(folder.path())?.snapshot().blame(&*head.work))?;
        let covered = spans.last().map_or(0, |last| last.span.end);
        ensure!(covered == head.text.chars().count() as u64, "blame left text out");
        git.time(|| repository.blame(&head.work))?;
    }
    let measure = format!("First blame of {} revisions: time", head.number + 1);
    out.row(Row::of_medians(&measure, &ours, AtMost(1.0), ("git blame", &git)));
    Ok(())
}
