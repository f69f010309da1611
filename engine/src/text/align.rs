//! Alignments: which bytes of a text are which of an earlier one.

use foldhash::HashSet;

use super::{
    chars::CharOffsets,
    diff::{common_prefix, common_suffix, diff},
    matching::match_words,
    sequence::{Block, Hunk, hunks_around, in_order, kept_by},
    tokens::{Words, tokenize},
};

/// Comparing by words takes about ten times the memory of the texts. Longer ones go by line.
pub(crate) const MAX_BYTES_BY_WORD: usize = 64 << 20;
/// How much of what two texts start and end with is still compared by words. A run that moved may
/// begin in it.
const CONTEXT: usize = 256;

/// The bytes that `new` has from `old`, in the order of `new`. Words are the same if they have only
/// moved or been re-wrapped; white space only if it is unchanged beside such a word.
pub(crate) fn align(old: &str, new: &str) -> Vec<Block> {
    let prefix = common_prefix(old.as_bytes(), new.as_bytes());
    let suffix = common_suffix(&old.as_bytes()[prefix..], &new.as_bytes()[prefix..]);
    // Both cuts are at the starts of lines, so that the tokens between them are the true ones.
    let head = &old.as_bytes()[..prefix.saturating_sub(CONTEXT)];
    let prefix = memchr::memrchr(b'\n', head).map_or(0, |at| at + 1);
    let foot = &old.as_bytes()[old.len() - suffix.saturating_sub(CONTEXT)..];
    let suffix = memchr::memchr(b'\n', foot).map_or(0, |at| foot.len() - at - 1);

    let [before, after] = [old, new].map(|text| &text[prefix..text.len() - suffix]);
    let middle = if before.len().max(after.len()) > MAX_BYTES_BY_WORD {
        kept_by(diff(before, after), before.len())
    } else {
        let tokens = [before, after].map(tokenize);
        let [before, after] = [Words::new(before, &tokens[0]), Words::new(after, &tokens[1])];
        // The empty blocks stand for the white space at the two ends.
        let mut blocks = vec![Block { old: 0, new: 0, len: 0 }];
        blocks.extend(match_words(before, after));
        blocks.push(Block { old: before.len(), new: after.len(), len: 0 });
        in_bytes(before, after, &blocks)
    };
    let mut blocks = Vec::new();
    Block { old: 0, new: 0, len: prefix }.add_to(&mut blocks);
    for block in middle {
        Block { old: prefix + block.old, new: prefix + block.new, ..block }.add_to(&mut blocks);
    }
    Block { old: old.len() - suffix, new: new.len() - suffix, len: suffix }.add_to(&mut blocks);
    blocks
}

/// The bytes in which two texts differ, by words. What has moved is removed and added.
pub(crate) fn word_diff(old: &str, new: &str) -> Vec<Hunk> {
    hunks_around(&in_order(&align(old, new)), old.len(), new.len())
}

/// Blocks of bytes, which are in the order of `new`, as blocks of code points.
pub(crate) fn in_chars(old: &str, new: &str, blocks: &[Block]) -> Vec<Block> {
    let mut offsets = CharOffsets::new(new);
    let mut blocks = Vec::from_iter(blocks.iter().map(|block| {
        let chars = offsets.range(block.in_new());
        Block { old: block.old, new: chars.start as usize, len: (chars.end - chars.start) as usize }
    }));
    // Counting is quick only in order.
    let mut in_old_order = Vec::from_iter(&mut blocks);
    in_old_order.sort_unstable_by_key(|block| block.old);
    let mut offsets = CharOffsets::new(old);
    in_old_order.into_iter().for_each(|block| block.old = offsets.at(block.old) as usize);
    blocks
}

/// Turns blocks of tokens into blocks of bytes, with the white space that is the same in and
/// around them.
pub(super) fn in_bytes(old: Words<'_>, new: Words<'_>, blocks: &[Block]) -> Vec<Block> {
    let mut found = Vec::new();
    // The gap at the edge of a block may be at that of another too, in either text.
    let mut used_in_old = HashSet::default();
    let mut next_in_new = 0;
    for block in blocks {
        for offset in 0..=block.len {
            let in_old = block.old + offset;
            let in_new = block.new + offset;
            let is_inner = offset > 0 && offset < block.len;
            if is_inner || (in_new >= next_in_new && !used_in_old.contains(&in_old)) {
                let same = same_in_gaps(old, in_old, new, in_new);
                if !is_inner && same.iter().any(|part| part.len > 0) {
                    used_in_old.insert(in_old);
                    next_in_new = in_new + 1;
                }
                same.into_iter().for_each(|part| part.add_to(&mut found));
            }
            if offset < block.len {
                let bytes = new.bytes(in_new);
                Block { old: old.bytes(in_old).start, new: bytes.start, len: bytes.len() }
                    .add_to(&mut found);
            }
        }
    }
    found
}

/// What two gaps both start with, and what they both end with.
fn same_in_gaps(old: Words<'_>, in_old: usize, new: Words<'_>, in_new: usize) -> [Block; 2] {
    let [a, b] = [old.gap(in_old), new.gap(in_new)];
    let mut head = a.len();
    let mut foot = 0;
    if a != b {
        let same_len = |(a, b): (char, char)| (a == b).then(|| a.len_utf8());
        head = a.chars().zip(b.chars()).map_while(same_len).sum();
        foot = a[head..].chars().rev().zip(b[head..].chars().rev()).map_while(same_len).sum();
    }
    let [a, b] = [old.gap_bytes(in_old), new.gap_bytes(in_new)];
    [
        Block { old: a.start, new: b.start, len: head },
        Block { old: a.end - foot, new: b.end - foot, len: foot },
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn added<'a>(old: &str, new: &'a str) -> Vec<&'a str> {
        let hunks = word_diff(old, new).into_iter();
        hunks.map(|hunk| &new[hunk.new]).filter(|text| !text.is_empty()).collect()
    }

    #[test]
    fn wrapping_and_line_ends_change_only_white_space() {
        assert_eq!(
            added("one two\nthree four\n", "one\ntwo three\r\nfour\r\n"),
            ["\n", " ", "\r\n", "\r"]
        );
        assert_eq!(added("文書はすべて\n絡み合う", "文書は\nすべて絡み合う"), ["\n"]);
    }

    #[test]
    fn a_changed_word_is_new_without_the_spaces_around_it() {
        assert_eq!(added("the cat sat", "the cot sat"), ["cot"]);
        assert_eq!(added("the sat", "the cat sat"), ["cat "]);
    }

    #[test]
    fn aligned_bytes_are_equal_and_are_used_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        let parts =
            ["a", "é", "文", " ", "\u{a0}", "\u{2003}", "\u{2002}", "\n", "\r\n", ".", "word "];
        for round in 0..2000 {
            let len = if round % 10 == 0 { 900 } else { 30 };
            let mut all =
                Vec::from_iter((0..rng.usize(1..len)).map(|_| rng.choice(parts).unwrap()));
            let old = all.concat();
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..all.len());
                all[at] = rng.choice(parts).unwrap();
                all[at / 2..at].rotate_left(at / 4);
            }
            let new = all.concat();
            let mut blocks = align(&old, &new);
            assert!(blocks.iter().all(|block| old[block.in_old()] == new[block.in_new()]));
            assert!(blocks.is_sorted_by(|a, b| a.in_new().end <= b.new), "{old:?} {new:?}");
            assert!(old != new || blocks.len() == 1);
            blocks.sort_by_key(|block| block.old);
            assert!(blocks.is_sorted_by(|a, b| a.in_old().end <= b.old), "{old:?} {new:?}");
        }
    }
}
