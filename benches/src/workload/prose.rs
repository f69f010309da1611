//! Made-up text that repeats itself about as real text does.

use std::sync::LazyLock;

use fastrand::Rng;

use super::SEED;

const WORDS: usize = 20_000;

/// Most frequent first; rarer words are longer.
static VOCABULARY: LazyLock<Vec<String>> = LazyLock::new(|| {
    let mut rng = Rng::with_seed(SEED);
    let onsets: Vec<&str> = "t n s r l d c m p f b g v w h th st pr ch tr".split(' ').collect();
    let rhymes: Vec<&str> = "e a i o u er in on an es en al or ing ed it ou".split(' ').collect();
    let mut word = |rank: usize| {
        let syllables = 1 + rng.usize(..=(rank + 1).ilog10() as usize) * 2 / 3;
        let mut word = String::new();
        for _ in 0..syllables {
            word += onsets[rng.usize(..onsets.len())];
            word += if rng.u16(..800) == 0 { "é" } else { rhymes[rng.usize(..rhymes.len())] };
        }
        word
    };
    (0..WORDS).map(&mut word).collect()
});

pub struct Prose {
    pub rng: Rng,
    last: usize,
}

impl Prose {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(SEED ^ seed.wrapping_mul(0x9E37_79B9_7F4A_7C15)), last: 0 }
    }

    /// Words follow Zipf's law, and each has a few favourite successors, which makes phrases recur.
    pub fn word(&mut self) -> &'static str {
        let habit = self.last * 3 + self.rng.usize(..3);
        let draw =
            if self.rng.bool() { Rng::with_seed(habit as u64).f64() } else { self.rng.f64() };
        self.last = ((WORDS as f64).powf(draw) as usize).clamp(1, WORDS) - 1;
        &VOCABULARY[self.last]
    }

    pub fn sentence(&mut self) -> String {
        let mut sentence = self.word().to_owned();
        sentence[..1].make_ascii_uppercase();
        for _ in 0..self.rng.usize(4..24) {
            sentence += if self.rng.u8(..12) == 0 { ", " } else { " " };
            sentence += self.word();
        }
        sentence + "."
    }

    /// A block of Markdown, with the blank line after it.
    pub fn paragraph(&mut self) -> String {
        let (before, between) = match self.rng.u8(..10) {
            0 => return format!("## {} {}\n\n", self.word(), self.word()),
            1 => ("- ", "\n- "),
            2..6 => ("", "\n"),
            _ => ("", " "),
        };
        let sentences: Vec<String> = (0..self.rng.usize(1..7)).map(|_| self.sentence()).collect();
        format!("{before}{}\n\n", sentences.join(between))
    }

    /// Paragraphs, cut off within a character of `bytes`.
    pub fn text(&mut self, bytes: usize) -> String {
        let mut text = String::new();
        while text.len() < bytes {
            text += &self.paragraph();
        }
        text.truncate(text.ceil_char_boundary(bytes));
        text
    }
}
