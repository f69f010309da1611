//! Sets of bytes of streams.

use std::{collections::BTreeMap, ops::Range};

use xudanu_format::{Extent, Stream};

/// A set of bytes of streams.
#[derive(Default)]
pub(crate) struct ExtentSet(BTreeMap<Stream, Vec<Range<u64>>>);

/// Collects extents in any order.
#[derive(Default)]
pub(crate) struct ExtentSetBuilder(ExtentSet);

impl ExtentSetBuilder {
    pub fn add(&mut self, extent: Extent) {
        let ranges = self.0.0.entry(extent.stream).or_default();
        match ranges.last_mut() {
            _ if extent.len == 0 => {}
            Some(last) if (last.start..=last.end).contains(&extent.offset) => {
                last.end = last.end.max(extent.end())
            }
            _ => ranges.push(extent.offset..extent.end()),
        }
    }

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

    /// The parts of `extent` that are not.
    pub fn outside(&self, extent: Extent) -> impl Iterator<Item = Extent> {
        let mut start = extent.offset;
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
