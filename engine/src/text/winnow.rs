//! Winnowing: from every window of text, one sample that the window alone decides. Two texts that
//! share a window then share a sample, and neighbouring windows mostly pick the same one.

/// The length of a window, and so of the shortest passage that the index can answer.
pub(crate) const WINDOW: usize = 64;
/// The length of a sample. Shorter ones would be fewer, but each would be in more documents.
const SAMPLE: usize = 24;
/// The samples that fit in a window.
const CHOICES: usize = WINDOW - SAMPLE + 1;

fn word(text: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(text[at..].first_chunk().copied().unwrap_or_default())
}

pub(crate) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2d35_8dcc_aa6c_78a5) * 0x8bb8_4b93_962e_acc9;
    (product >> 64) as u64 ^ product as u64
}

/// Passes the offset and hash of each sample of `skeleton` to `take`.
pub(crate) fn samples(skeleton: &[u8], mut take: impl FnMut(usize, u32)) {
    if skeleton.len() < WINDOW {
        return;
    }
    // A sample is ranked by its first eight bytes. Of equals the last wins, so that a run of one
    // letter is never searched again; the low bits of a rank are kept free for that.
    let rank = |bytes: &[u8; 8]| {
        (u64::from_le_bytes(*bytes).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32 | 0xff
    };
    let ranked = &skeleton[..skeleton.len() - SAMPLE + 8];
    let (mut window, mut last_hash) = (0, None);
    while let Some(choices) = ranked.get(window..window + CHOICES + 7) {
        let least = choices
            .array_windows()
            .zip(0..)
            .fold(u32::MAX, |least, (bytes, place)| least.min(rank(bytes) - place));
        let (mut least, mut at, mut next) =
            (least | 0xff, window + usize::from(!(least as u8)), window + CHOICES);
        loop {
            let hash =
                (0..SAMPLE).step_by(8).fold(0, |hash, part| mix(hash ^ word(skeleton, at + part)))
                    as u32;
            if last_hash.replace(hash) != Some(hash) {
                take(at, hash);
            }
            // It stays the choice until a better one enters the window, or it leaves.
            let entering = &ranked[next..ranked.len().min(at + CHOICES + 7)];
            let Some(better) = entering.array_windows().position(|bytes| rank(bytes) <= least)
            else {
                break;
            };
            at = next + better;
            (least, next) = (rank(&word(skeleton, at).to_le_bytes()), at + 1);
        }
        window = at + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hashes(text: &[u8]) -> Vec<u32> {
        let mut hashes = Vec::new();
        samples(text, |_, hash| hashes.push(hash));
        hashes
    }

    #[test]
    fn every_window_has_a_sample_that_the_whole_text_has() {
        let mut rng = fastrand::Rng::with_seed(1);
        for alphabet in [1, 2, 26] {
            let text: Vec<u8> = (0..3000).map(|_| b'a' + rng.u8(0..alphabet)).collect();
            let all = hashes(&text);
            assert!(all.len() < text.len() / 12, "{} samples", all.len());
            for window in text.windows(WINDOW) {
                assert!(matches!(hashes(window)[..], [hash] if all.contains(&hash)));
            }
            assert!(hashes(&text[..WINDOW - 1]).is_empty());
        }
    }
}
