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

fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2d35_8dcc_aa6c_78a5) * 0x8bb8_4b93_962e_acc9;
    (product >> 64) as u64 ^ product as u64
}

/// Passes the offset and hash of each sample of `skeleton` to `take`.
pub(crate) fn samples(skeleton: &[u8], mut take: impl FnMut(usize, u32)) {
    /// Windows are ranked a stretch at a time, with a sample's place in the low bits of its rank.
    const STRETCH: usize = 256;
    let windows = (skeleton.len() + 1).saturating_sub(WINDOW);
    let (mut ranks, mut last) = ([0u32; STRETCH], (usize::MAX, None));
    for first in (0..windows).step_by(STRETCH + 1 - CHOICES) {
        let count = (windows - first + CHOICES - 1).min(STRETCH);
        let ranks = &mut ranks[..count];
        let text = &skeleton[first..first + count + 7];
        for (place, (rank, bytes)) in ranks.iter_mut().zip(text.array_windows::<8>()).enumerate() {
            let hash =
                (u64::from_le_bytes(*bytes).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
            // Of equals the last wins, so that a run of one letter keeps its choice for long.
            *rank = hash | 0xff;
            *rank -= place as u32;
        }
        // The least rank of each window: from the end of its first block of CHOICES backwards, and
        // from the start of the next block forwards. This takes no branch that depends on the text.
        let mut backwards = [0u32; STRETCH];
        for (block, least) in ranks.chunks_mut(CHOICES).zip(backwards.chunks_mut(CHOICES)) {
            let (mut ahead, mut behind) = (u32::MAX, u32::MAX);
            for (rank, least) in block.iter().zip(least).rev() {
                behind = behind.min(*rank);
                *least = behind;
            }
            for rank in block {
                ahead = ahead.min(*rank);
                *rank = ahead;
            }
        }
        let (mut chosen, mut found, mut previous) = ([0u8; STRETCH], 0, None);
        for (behind, ahead) in backwards.iter().zip(&ranks[CHOICES - 1..]) {
            let place = !(*behind.min(ahead) as u8);
            chosen[found % STRETCH] = place;
            found += usize::from(previous.replace(place) != Some(place));
        }
        for at in chosen[..found].iter().map(|&place| first + usize::from(place)) {
            let hash =
                (0..SAMPLE).step_by(8).fold(0, |hash, part| mix(hash ^ word(skeleton, at + part)))
                    as u32;
            if last.0 != at && last.1 != Some(hash) {
                take(at, hash);
            }
            last = (at, Some(hash));
        }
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
