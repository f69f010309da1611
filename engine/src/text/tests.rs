//! Random texts for the tests of this layer and of those above it.

use fastrand::Rng;

/// Code points of each length in UTF-8, with white space and a line end among them.
pub(crate) const MIXED: &str = "ab \né\u{bf}文𝄞";

/// `len` code points, each drawn from `alphabet`.
pub(crate) fn random_text(rng: &mut Rng, alphabet: &str, len: usize) -> String {
    let alphabet = Vec::from_iter(alphabet.chars());
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

/// `len` lower-case letters, in which no long stretch occurs twice.
pub(crate) fn random_letters(rng: &mut Rng, len: usize) -> String {
    (0..len).map(|_| rng.lowercase()).collect()
}

/// `text` with up to three short stretches replaced by code points of `alphabet`.
pub(crate) fn randomly_edited(rng: &mut Rng, alphabet: &str, text: &str) -> String {
    let mut text = text.to_string();
    for _ in 0..rng.usize(..4) {
        let start = text.floor_char_boundary(rng.usize(..=text.len()));
        let end = text.floor_char_boundary(start + rng.usize(..8));
        let len = rng.usize(..5);
        text.replace_range(start..end, &random_text(rng, alphabet, len));
    }
    text
}
