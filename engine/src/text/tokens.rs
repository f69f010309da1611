//! Cutting a text into tokens: words and punctuation, without the white space between them.
//!
//! Leaving the white space out is what lets a text be compared with itself re-wrapped.

use std::{hash::BuildHasher, ops::Range};

use foldhash::fast::FixedState;
use unicode_segmentation::UnicodeSegmentation;

use super::folding::is_written_without_spaces;

/// The weight of a word. In a script without spaces a token is one character, and weighs half.
pub(crate) const WORD: u32 = 2;

/// How strongly two tokens are set apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Boundary {
    None,
    Space,
    Sentence,
    Line,
    /// A blank line, or an end of the text.
    Paragraph,
}

#[derive(Clone, Copy)]
pub(crate) struct Token {
    /// Its bytes. A text has at most 1 GiB.
    start: u32,
    end: u32,
    hash: u32,
    /// How much it says about where a text comes from. Punctuation says nothing.
    weight: u8,
    before: Boundary,
}

/// Cuts `text` at white space, and then at Unicode's word boundaries.
pub(crate) fn tokenize(text: &str) -> Vec<Token> {
    let mut tokens = Vec::with_capacity(text.len() / 5);
    for chunk in text.split_whitespace() {
        // The usual case, a plain word with at most a mark after it, needs no tables.
        let letters = chunk.bytes().take_while(u8::is_ascii_alphanumeric).count();
        if chunk.len() - letters <= 1 && !chunk.ends_with('_') {
            let (word, mark) = chunk.split_at(letters);
            push(text, word, &mut tokens);
            push(text, mark, &mut tokens);
            continue;
        }
        for word in chunk.split_word_bounds() {
            if word.starts_with(is_katakana) {
                // Unicode keeps a run of these together, but a line may be wrapped anywhere in it.
                word.graphemes(true).for_each(|letter| push(text, letter, &mut tokens));
            } else {
                // Underscores around a word are emphasis, and no part of it.
                let (lead, rest) = word.split_at(word.len() - word.trim_start_matches('_').len());
                let (inner, trail) = rest.split_at(rest.trim_end_matches('_').len());
                [lead, inner, trail].into_iter().for_each(|part| push(text, part, &mut tokens));
            }
        }
    }
    tokens
}

fn is_katakana(letter: char) -> bool {
    matches!(letter, '\u{30a0}'..='\u{30ff}' | '\u{ff66}'..='\u{ff9f}')
}

/// Adds `part`, which is a slice of `text`, unless it is empty.
fn push(text: &str, part: &str, tokens: &mut Vec<Token>) {
    let Some(first) = part.chars().next() else { return };
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    let weight = match first {
        _ if !first.is_alphanumeric() => 0,
        _ if is_written_without_spaces(first) => WORD / 2,
        _ => WORD,
    };
    let before = tokens.last().map_or(Boundary::Paragraph, |last| {
        let end = last.end as usize;
        boundary(&text[last.start as usize..end], &text[end..start])
    });
    tokens.push(Token {
        start: start as u32,
        end: (start + part.len()) as u32,
        hash: FixedState::default().hash_one(part) as u32,
        weight: weight as u8,
        before,
    });
}

fn boundary(previous: &str, gap: &str) -> Boundary {
    match gap.bytes().filter(|&byte| byte == b'\n').count() {
        0 if matches!(previous, "。" | "！" | "？") => Boundary::Sentence,
        0 if gap.is_empty() => Boundary::None,
        0 if matches!(previous, "." | "!" | "?") => Boundary::Sentence,
        0 => Boundary::Space,
        1 => Boundary::Line,
        _ => Boundary::Paragraph,
    }
}

/// A text with its tokens. An index names a token, or the place just before it.
#[derive(Clone, Copy)]
pub(crate) struct Words<'a> {
    pub text: &'a str,
    tokens: &'a [Token],
}

impl<'a> Words<'a> {
    /// `tokens` must be those of `text`.
    pub fn new(text: &'a str, tokens: &'a [Token]) -> Self {
        Self { text, tokens }
    }

    pub fn len(self) -> usize {
        self.tokens.len()
    }

    pub fn bytes(self, index: usize) -> Range<usize> {
        self.tokens[index].start as usize..self.tokens[index].end as usize
    }

    pub fn word(self, index: usize) -> &'a str {
        &self.text[self.bytes(index)]
    }

    /// The bytes of the white space before a token or, for `len()`, after the last.
    pub fn gap_bytes(self, index: usize) -> Range<usize> {
        let start = index.checked_sub(1).map_or(0, |before| self.tokens[before].end as usize);
        start..self.tokens.get(index).map_or(self.text.len(), |token| token.start as usize)
    }

    pub fn gap(self, index: usize) -> &'a str {
        &self.text[self.gap_bytes(index)]
    }

    pub fn boundary(self, index: usize) -> Boundary {
        self.tokens.get(index).map_or(Boundary::Paragraph, |token| token.before)
    }

    /// The first of the strongest boundaries among `places`.
    pub fn strongest(self, places: Range<usize>) -> Option<usize> {
        places.rev().max_by_key(|&place| self.boundary(place))
    }

    pub fn weight(self, range: Range<usize>) -> u32 {
        self.tokens[range].iter().map(|token| u32::from(token.weight)).sum()
    }

    /// The tokens that have some of these bytes.
    pub fn within(self, bytes: Range<usize>) -> Range<usize> {
        let start = self.tokens.partition_point(|token| token.end as usize <= bytes.start);
        start..self.tokens.partition_point(|token| (token.start as usize) < bytes.end).max(start)
    }

    /// Narrows bytes that another text has too to whole tokens, less the first or last few of a
    /// neighbouring sentence. Any two sentences may start with "The".
    pub fn without_overhang(self, bytes: Range<usize>) -> Range<usize> {
        const REACH: usize = 3;
        let mut tokens = self.within(bytes.clone());
        let is_whole = |&index: &usize| {
            self.bytes(index).start >= bytes.start && self.bytes(index).end <= bytes.end
        };
        let Some(first) = tokens.find(is_whole) else { return 0..0 };
        let end = tokens.rfind(is_whole).unwrap_or(first) + 1;
        let reach = REACH.min((end - first - 1) / 2);
        let strength = |&place: &usize| self.boundary(place).max(Boundary::Space);
        let first = (first..=first + reach).rev().max_by_key(strength).unwrap_or(first);
        let end = (end - reach..=end).max_by_key(strength).unwrap_or(end);
        self.bytes(first).start..self.bytes(end - 1).end
    }

    /// Equal for equal runs of tokens, and seldom otherwise.
    pub fn hash(self, range: Range<usize>) -> u64 {
        self.tokens[range].iter().fold(0, |hash: u64, token| {
            (hash.rotate_left(23) ^ u64::from(token.hash)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    }

    pub fn is_same(self, index: usize, other: Words<'_>, other_index: usize) -> bool {
        self.tokens[index].hash == other.tokens[other_index].hash
            && self.word(index) == other.word(other_index)
    }

    /// Whether these tokens, found in two texts, are too many to be there by chance. A run of very
    /// few different tokens, as in a table of flags, never is.
    pub fn is_distinctive(self, range: Range<usize>) -> bool {
        /// Enough to judge by.
        const LOOKED_AT: usize = 64;
        let tokens = &self.tokens[range.start..range.end.min(range.start + LOOKED_AT)];
        let is_first = |&(index, token): &(usize, &Token)| {
            tokens[..index].iter().all(|earlier| earlier.hash != token.hash)
        };
        (tokens.len() >= 9 || self.weight(range) >= 5 * WORD)
            && tokens.iter().enumerate().filter(is_first).nth(3).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words_of(text: &str) -> Vec<String> {
        let tokens = tokenize(text);
        (0..tokens.len()).map(|index| Words::new(text, &tokens).word(index).into()).collect()
    }

    #[test]
    fn words_are_set_apart_from_their_markup() {
        assert_eq!(
            words_of("_don't_ use a_b, 3.14"),
            ["_", "don't", "_", "use", "a_b", ",", "3.14"]
        );
        assert_eq!(words_of("文はテスト。"), ["文", "は", "テ", "ス", "ト", "。"]);
        assert_eq!(words_of("cafe\u{301}!"), ["cafe\u{301}", "!"]);
    }

    #[test]
    fn tokens_and_gaps_make_up_the_text() {
        let mut rng = fastrand::Rng::with_seed(1);
        let alphabet = Vec::from_iter("ab1_.' \n\r\u{a0}é\u{301}文テก👍".chars());
        for _ in 0..3000 {
            let text =
                String::from_iter((0..rng.usize(..12)).map(|_| rng.choice(&alphabet).unwrap()));
            let tokens = tokenize(&text);
            let words = Words::new(&text, &tokens);
            let parts = (0..words.len()).flat_map(|index| [words.gap(index), words.word(index)]);
            assert_eq!(String::from_iter(parts) + words.gap(words.len()), text);
            assert!((0..=words.len()).all(|index| words.gap(index).trim().is_empty()));
        }
    }

    #[test]
    fn a_boundary_is_as_strong_as_what_sets_its_tokens_apart() {
        use Boundary::*;
        let text = "a b. c\r\nd\n\ne";
        let tokens = tokenize(text);
        let found = (0..=6).map(|index| Words::new(text, &tokens).boundary(index));
        assert!(found.eq([Paragraph, Space, None, Sentence, Line, Paragraph, Paragraph]));
    }
}
