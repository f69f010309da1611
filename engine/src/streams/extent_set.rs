//! Sets of bytes of streams.

use std::{collections::BTreeMap, ops::Range};

use xudanu_format::{Extent, Stream};

/// A set of bytes of streams. The ranges of each stream are sorted, and no two touch.
#[derive(Default)]
pub(crate) struct ExtentSet(BTreeMap<Stream, Vec<Range<u64>>>);

/// Collects extents in any order.
#[derive(Default)]
pub(crate) struct ExtentSetBuilder(ExtentSet);

impl ExtentSetBuilder {
    pub fn add(&mut self, extent: Extent) {
        let ranges = self.0.0.entry(extent.stream).or_default();
        // Extents mostly come in order, so joining each to the last keeps the list short.
        match ranges.last_mut() {
            _ if extent.len == 0 => {}
            Some(last) if (last.start..=last.end).contains(&extent.offset) => {
                last.end = last.end.max(extent.end())
            }
            _ => ranges.push(extent.offset..extent.end()),
        }
    }

    /// Sorts the ranges, and joins those that overlap or touch.
    pub fn finish(mut self) -> ExtentSet {
        self.0.0.retain(|_, ranges| {
            ranges.sort_unstable_by_key(|range| range.start);
            ranges.dedup_by(|next, last| {
                let joins = next.start <= last.end;
                last.end = if joins { last.end.max(next.end) } else { last.end };
                joins
            });
            !ranges.is_empty()
        });
        self.0
    }
}

impl FromIterator<Extent> for ExtentSet {
    fn from_iter<I: IntoIterator<Item = Extent>>(extents: I) -> Self {
        let mut builder = ExtentSetBuilder::default();
        extents.into_iter().for_each(|extent| builder.add(extent));
        builder.finish()
    }
}

impl ExtentSet {
    pub fn has_stream(&self, stream: Stream) -> bool {
        self.0.contains_key(&stream)
    }

    pub fn iter(&self) -> impl Iterator<Item = Extent> {
        self.0.iter().flat_map(|(stream, ranges)| {
            ranges.iter().map(|range| stream.extent(range.start, range.end - range.start))
        })
    }

    /// The parts of `extent` that are in the set.
    pub fn within(&self, extent: Extent) -> impl Iterator<Item = Extent> {
        let ranges = self.0.get(&extent.stream).map_or(&[][..], Vec::as_slice);
        let later = ranges[ranges.partition_point(|range| range.end <= extent.offset)..].iter();
        later.take_while(move |range| range.start < extent.end() && extent.len > 0).map(
            move |range| {
                let start = range.start.max(extent.offset);
                extent.stream.extent(start, range.end.min(extent.end()) - start)
            },
        )
    }

    /// The parts of `extent` that are not in the set.
    pub fn outside(&self, extent: Extent) -> impl Iterator<Item = Extent> {
        let mut start = extent.offset;
        // Each part that is held ends a gap. An empty one at the end of `extent` ends the last gap.
        let gaps =
            self.within(extent).chain([extent.stream.extent(extent.end(), 0)]).map(move |held| {
                let from = std::mem::replace(&mut start, held.end());
                extent.stream.extent(from, held.offset - from)
            });
        gaps.filter(|gap| gap.len > 0)
    }

    pub fn overlaps(&self, extent: Extent) -> bool {
        self.within(extent).next().is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use fastrand::Rng;
    use xudanu_format::StreamKind;

    use super::*;

    fn random_extent(rng: &mut Rng) -> Extent {
        StreamKind::Text.of(rng.u32(..3)).extent(rng.u64(..40), rng.u64(..9))
    }

    fn bytes_of(extents: impl IntoIterator<Item = Extent>) -> Vec<(Stream, u64)> {
        let each =
            |extent: Extent| (extent.offset..extent.end()).map(move |at| (extent.stream, at));
        extents.into_iter().flat_map(each).collect()
    }

    #[test]
    fn a_set_holds_the_bytes_that_were_added_in_the_fewest_extents() {
        let mut rng = Rng::with_seed(1);
        for count in 0..300 {
            let extents = Vec::from_iter((0..count % 20).map(|_| random_extent(&mut rng)));
            let bytes = BTreeSet::from_iter(bytes_of(extents.clone()));
            let set = ExtentSet::from_iter(extents);
            let stream = StreamKind::Text.of(1);
            assert_eq!(set.has_stream(stream), bytes.iter().any(|byte| byte.0 == stream));
            assert_eq!(bytes_of(set.iter()), Vec::from_iter(bytes));
            assert!(set.iter().is_sorted_by(|a, b| (a.stream, a.end()) < (b.stream, b.offset)));
        }
    }

    #[test]
    fn an_extent_divides_into_the_bytes_within_the_set_and_those_outside() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..500 {
            let set = ExtentSet::from_iter((0..12).map(|_| random_extent(&mut rng)));
            let held = bytes_of(set.iter());
            let asked = random_extent(&mut rng);
            let (within, outside): (Vec<_>, Vec<_>) =
                bytes_of([asked]).into_iter().partition(|byte| held.contains(byte));
            assert_eq!(bytes_of(set.within(asked)), within);
            assert_eq!(bytes_of(set.outside(asked)), outside);
            assert_eq!(set.overlaps(asked), !within.is_empty());
        }
    }
}
