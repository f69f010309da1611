//! Winnowing: from every window of text, one sample that the window alone decides. Two texts that
//! share a window then share a sample, and neighbouring windows mostly pick the same one.

/// The length of a window, and so of the shortest passage that the index can answer.
pub(crate) const WINDOW: usize = 64;
/// The length of a sample. Shorter ones would be fewer, but each would be in more documents.
const SAMPLE: usize = 24;
/// The samples that fit in a window.
const CHOICES: usize = WINDOW - SAMPLE + 1;

/// The eight bytes from `at` on, as a number.
fn word(text: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(text[at..].first_chunk().copied().unwrap_or_default())
}

/// Spreads each bit of `value` over the whole result. Checkpoints on disk depend on it.
pub(crate) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2d35_8dcc_aa6c_78a5) * 0x8bb8_4b93_962e_acc9;
    (product >> 64) as u64 ^ product as u64
}

/// A rank leaves the low six bits free for a place in a window. Signed 16-bit numbers are those that
/// every processor compares eight at a time.
type Rank = i16;
const PLACE: Rank = 63;
/// The choices, rounded up to whole vectors.
const LANES: usize = CHOICES.next_multiple_of(8);

/// A sample is ranked by its first eight bytes.
fn rank(bytes: &[u8; 8]) -> Rank {
    (u64::from_le_bytes(*bytes).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as Rank | PLACE
}

/// The place of the first choice whose rank is at most `enough`, or else that of the last of least
/// rank. Without a branch in it, the loop becomes vector instructions.
fn choose(ranks: &[Rank; LANES], enough: Rank) -> usize {
    let mut first = Rank::MAX;
    let mut least = Rank::MAX;
    for (&rank, place) in ranks.iter().zip(0..) {
        // The lanes beyond the last choice only fill up the vector, and must never win.
        let floor = if place < CHOICES as Rank { Rank::MIN } else { Rank::MAX };
        first = first.min(floor.max(if rank <= enough { place } else { Rank::MAX }));
        // The low bits of a rank are all ones, so this puts the place there, inverted. Of equal
        // ranks, the last is then the least.
        least = least.min(floor.max(rank - place));
    }
    (if first < Rank::MAX { first } else { !least & PLACE }) as usize
}

/// Passes the offset and hash of each sample of `skeleton` to `take`. A window's sample is its
/// choice of least rank, and of equals the last.
pub(crate) fn samples(skeleton: &[u8], mut take: impl FnMut(usize, u32)) {
    if skeleton.len() < WINDOW {
        return;
    }
    let count = skeleton.len() - SAMPLE + 1;
    let mut ranks = Vec::with_capacity(count + LANES);
    ranks.extend(skeleton[..count + 7].array_windows().map(rank));
    ranks.extend([Rank::MAX; LANES]);
    let mut from = 0;
    let mut enough = Rank::MIN;
    let mut last_hash = None;
    while let Some(choices) = ranks[from..].first_chunk() {
        // A sample stays the choice until a better one enters the window, or it leaves.
        let at = from + choose(choices, enough);
        // Near the end no whole window starts at `from`, so only a sample that beats the last one
        // counts.
        if at >= count || (from + CHOICES > count && ranks[at] > enough) {
            return;
        }
        let hash = (0..SAMPLE)
            .step_by(8)
            .fold(0, |hash, part| mix(hash ^ word(skeleton, at + part))) as u32;
        // Repetitive text would otherwise give the same sample over and over.
        if last_hash.replace(hash) != Some(hash) {
            take(at, hash);
        }
        from = at + 1;
        enough = ranks[at];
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
    fn the_samples_are_just_those_of_the_windows() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let alphabet = rng.choice([2, 3, 200]).unwrap();
            let text = Vec::from_iter((0..rng.usize(..300)).map(|_| rng.u8(..alphabet)));
            let choice = |start: usize| {
                let choices = (start..start + CHOICES).rev();
                choices.min_by_key(|&at| rank(text[at..].first_chunk().unwrap())).unwrap()
            };
            let mut expected = Vec::from_iter((0..text.windows(WINDOW).len()).map(choice));
            expected.dedup_by_key(|at| &text[*at..][..SAMPLE]);
            let mut found = Vec::new();
            samples(&text, |at, _| found.push(at));
            assert_eq!(found, expected);
        }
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

    #[test]
    fn the_hash_of_a_sample_depends_on_each_of_its_bytes() {
        let mut rng = fastrand::Rng::with_seed(3);
        let window = Vec::from_iter((0..WINDOW).map(|_| rng.u8(..)));
        let sample_of = |text: &[u8]| {
            let mut sample = None;
            samples(text, |at, hash| sample = Some((at, hash)));
            sample.unwrap()
        };
        let (start, hash) = sample_of(&window);
        for at in 0..WINDOW {
            let mut changed = window.clone();
            changed[at] ^= 1;
            let (new_start, new_hash) = sample_of(&changed);
            let is_same = new_start == start && !(start..start + SAMPLE).contains(&at);
            assert_eq!(new_hash == hash, is_same, "byte {at}");
        }
    }

    /// If this fails, change `LAYOUT` in `tables/pages.rs`, so that old checkpoints are rebuilt.
    #[test]
    fn samples_are_those_that_existing_checkpoints_hold() {
        let text = "Everything is deeply intertwingled. In an important sense there are no \
            subjects at all; there is only all knowledge.";
        assert_eq!(hashes(text.as_bytes()), [1_735_993_323, 3_760_739_867, 1_749_218_526]);
    }
}
