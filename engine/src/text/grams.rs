//! Grams: from every window of a skeleton, one short run that the window alone decides. Two texts
//! that share a window then share a gram, and neighbouring windows mostly pick the same one.
//!
//! Longer grams would rule out more works, but there would be many more different ones. These keep
//! the index at about one bit for each byte of new text.

use super::skeleton::MIDDLE_OF_WIDE;

/// The length of a window, and so of the shortest skeleton that the index can answer for.
pub(crate) const WINDOW: usize = 8;
const GRAM: usize = 4;
/// The grams that fit in a window.
const CHOICES: usize = WINDOW - GRAM + 1;
/// A gram is known by a hash of this many bits.
pub(crate) const KEY_BITS: u32 = 21;
/// How many windows are worked on at a time, so that all of them stay in the processor's cache.
const BATCH: usize = 512;

/// Puts bytes in an order that has nothing to do with their meaning.
fn shuffled(byte: u8) -> u8 {
    byte.wrapping_mul(0x9d) ^ 0x5a
}

fn key(gram: [u8; GRAM]) -> u32 {
    u32::from_le_bytes(gram).wrapping_mul(0x9e37_79b1) >> (u32::BITS - KEY_BITS)
}

/// The lowest rank in a window wins. Its last three bits are left free for a place in the window.
///
/// A gram ranks low if its second byte is the least of its four. Two such grams cannot start side by
/// side, so the chosen ones lie further apart than they would by chance, and are a sixth fewer.
#[inline(always)]
fn rank(gram: [u8; GRAM]) -> i16 {
    let [a, b, c, d] = gram.map(shuffled);
    // One that spans two wide characters says more than one within a character.
    let class =
        u16::from(gram[0] < MIDDLE_OF_WIDE) << 2 | u16::from(b > a.min(c)) << 1 | u16::from(b > d);
    let mixed = (u16::from(a) << 8 | u16::from(c)).wrapping_mul(0x9e37)
        ^ (u16::from(d) << 8 | u16::from(b)).wrapping_mul(0x5bd1);
    (class << 12 | mixed >> 7 << 3) as i16
}

/// Appends the key of each gram that a window of `skeleton` chooses.
pub(crate) fn push_grams(skeleton: &[u8], keys: &mut Vec<u32>) {
    let windows = (skeleton.len() + 1).saturating_sub(WINDOW);
    let mut ranks = [0; BATCH + CHOICES - 1];
    let mut places = [0; BATCH];
    let mut last = usize::MAX;
    for start in (0..windows).step_by(BATCH) {
        let count = BATCH.min(windows - start);
        let text = &skeleton[start..start + count + WINDOW - 1];
        // Without branches in them, these loops become vector instructions.
        let grams = text.iter().zip(&text[1..]).zip(&text[2..]).zip(&text[3..]);
        for (slot, (((&a, &b), &c), &d)) in ranks.iter_mut().zip(grams) {
            *slot = rank([a, b, c, d]);
        }
        for (place, &[a, b, c, d, e]) in
            places[..count].iter_mut().zip(ranks.array_windows::<CHOICES>())
        {
            *place = a.min(b | 1).min(c | 2).min(d | 3).min(e | 4) & 7;
        }
        let mut chosen = [0; BATCH + 1];
        let mut len = 0;
        for (window, &place) in places[..count].iter().enumerate() {
            let at = window + place as usize;
            chosen[len] = at as u16;
            len += usize::from(start + at != last);
            last = start + at;
        }
        let gram_at =
            |&at: &u16| text[usize::from(at)..].first_chunk().copied().unwrap_or_default();
        keys.extend(chosen[..len].iter().map(gram_at).map(key));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::{
        skeleton::skeleton_of,
        tests::{random_letters, random_text},
    };

    fn grams(skeleton: &[u8]) -> Vec<u32> {
        let mut keys = Vec::new();
        push_grams(skeleton, &mut keys);
        keys
    }

    #[test]
    fn a_text_has_just_the_grams_that_its_windows_have_alone() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (alphabet, len) in [("ab", 1500), ("abcdefghé文書", 1500), ("abc", 7), ("abc", 8)] {
            let skeleton = skeleton_of(&random_text(rng, alphabet, len));
            let mut expected = Vec::from_iter(skeleton.windows(WINDOW).flat_map(grams));
            assert_eq!(expected.len(), skeleton.windows(WINDOW).len());
            let mut found = grams(&skeleton);
            expected.dedup();
            found.dedup();
            assert_eq!(found, expected);
        }
    }

    #[test]
    fn fewer_than_three_bytes_in_ten_start_a_gram() {
        let letters = random_letters(&mut fastrand::Rng::with_seed(2), 20_000);
        assert!(grams(letters.as_bytes()).len() < 6000);
    }

    #[test]
    fn two_wide_characters_have_a_gram_that_depends_on_both() {
        let [one, other, third] = ["会議", "会社", "抗議"].map(|word| grams(&skeleton_of(word)));
        assert!(one.len() == 1 && one != other && one != third);
    }
}
