//! The postings of the passage index. Each says that a home has held a gram or an element.

use std::ops::Range;

use xudanu_format::content::Element;
use xudanu_recovery::right_of_way::give_way;

use super::{
    new_content::{NewContent, Sink},
    posting_set::PostingSet,
};
use crate::{
    Result,
    streams::{cache::Cache, recent_passages::LatestByHome, view::View},
    tables::entries::short_hash,
    text::grams::push_grams,
};

/// The hashes under which an element is indexed: that of each of its layers, and of its blob.
pub(crate) fn mentions(element: &Element) -> Vec<[u8; 32]> {
    let blob = match element.unlabelled() {
        Element::Blob { hash, .. } | Element::Overlay { base: hash, .. } => Some(hash.0),
        _ => None,
    };
    element.layers().map(|layer| layer.fingerprint().0).chain(blob).collect()
}

/// The key of one of those hashes. Its top bit keeps it apart from the keys of grams.
pub(crate) fn key_of_mention(hash: &[u8; 32]) -> u32 {
    short_hash(hash) | 1 << 31
}

/// The postings of some editions, sorted.
///
/// `cache` is for editions that were just committed, and spares building and reading them again.
/// It will not do for a pack: it may have the text of an edition that has been erased there.
pub(super) fn postings(
    view: &View,
    editions: Range<u64>,
    latest: &mut LatestByHome,
    cache: Option<&Cache>,
) -> Result<Vec<u64>> {
    let mut new = NewContent::new(view, cache, latest, Sampled::default());
    editions.into_iter().try_for_each(|number| new.of_edition(number))?;
    Ok(new.sink.postings.finish())
}

#[derive(Default)]
struct Sampled {
    postings: PostingSet,
    keys: Vec<u32>,
}

impl Sink for Sampled {
    fn skeleton(&mut self, home: u32, skeleton: &[u8]) {
        give_way();
        self.keys.clear();
        push_grams(skeleton, &mut self.keys);
        self.postings.add(&self.keys, home);
    }

    fn element(&mut self, home: u32, element: &Element) {
        self.postings.add(&Vec::from_iter(mentions(element).iter().map(key_of_mention)), home);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::skeleton::push_skeleton;
    use crate::{
        rope::tests::piece_of,
        tables::inverted::posting,
        write::editions::tests::{add_pieces, new_draft, text_history},
    };

    fn postings_of(view: &View, editions: Range<u64>) -> Vec<u64> {
        postings(view, editions, &mut LatestByHome::default(), None).unwrap()
    }

    #[test]
    fn indexing_only_the_edits_finds_every_sample_of_every_edition() {
        // In the last two, most of the text vanishes when it is folded.
        for (seed, alphabet) in
            (0..).zip(["abcdefgh ", "abé文𝄞 ", "ab     \n\n", "ab\u{301}\u{323}"])
        {
            let (draft, texts) = text_history(seed, alphabet, 150);
            let mut latest = LatestByHome::default();
            let mut indexed = std::collections::BTreeSet::new();
            for (number, text) in (0..).zip(&texts) {
                indexed
                    .extend(postings(&draft.view, number..number + 1, &mut latest, None).unwrap());
                let mut skeleton = Vec::new();
                push_skeleton(text.as_bytes(), &mut skeleton);
                let mut keys = Vec::new();
                push_grams(&skeleton, &mut keys);
                assert!(
                    keys.iter().all(|&key| indexed.contains(&posting(key, 1))),
                    "{number} in {alphabet:?}"
                );
            }
        }
    }

    #[test]
    fn a_small_edit_adds_few_postings() {
        let (draft, _) = text_history(1, "abcdefgh", 20);
        assert!(postings_of(&draft.view, 0..1).len() > 150);
        assert!((1..20).all(|number| postings_of(&draft.view, number..number + 1).len() < 25));
    }

    #[test]
    fn an_element_is_indexed_with_and_without_its_label() {
        let inner = Element::PlaceHolder(5);
        let labelled = Element::Label { id: 1, inner: inner.clone().into() };
        let mut draft = new_draft();
        add_pieces(&mut draft, 3, vec![piece_of(&labelled)]);
        let mut expected =
            [inner, labelled].map(|one| posting(key_of_mention(&one.fingerprint().0), 3));
        expected.sort_unstable();
        assert_eq!(postings_of(&draft.view, 0..1), expected);
    }
}
