//! The events of some segments: all of them, or those of the owners that a reader wants.

use std::{collections::VecDeque, ops::Range};

use super::{
    entry::Segment,
    outline::{EVENT_BYTES, Folder, Outline, Owner, RAW_BYTES, unpack},
};
use crate::{
    Error, Result,
    exchange::event::Event,
    storage::{
        framing::Whole,
        objects::{IN_FLIGHT, Objects},
        reactor::Pending,
        small::decode,
    },
};

/// The most bytes in a segment's object: zstd adds little to what it cannot compress.
const STORED_BYTES: u64 = (RAW_BYTES + RAW_BYTES / 8) as u64;

/// What reading a stream comes upon.
pub(super) enum Item {
    Event(Event),
    /// The end of a segment, with more to come.
    Pause {
        ends_commit: bool,
    },
}

/// How the objects are fetched.
#[derive(Clone)]
pub(super) enum Fetch {
    /// Whole, and ahead of time.
    All,
    /// A bundle at a time, when it is wanted. Those with works whose names start with the prefix, if
    /// there is one, come together.
    Wanted { prefix: Option<String> },
}

pub(super) struct SegmentReader<'r> {
    objects: &'r Objects,
    folder: Folder,
    fetch: Fetch,
    /// Those that are yet to be opened.
    segments: VecDeque<Segment>,
    /// The objects of the first of those.
    ahead: VecDeque<Pending<Option<Vec<u8>>>>,
    open: Option<OpenSegment>,
    /// The name of the last that was opened.
    name: String,
    /// It grows only as checked bytes arrive, whatever length an event claims.
    buffer: Vec<u8>,
    /// How much of the buffer has been decoded.
    used: usize,
}

struct OpenSegment {
    segment: Segment,
    outline: Outline,
    /// Where each bundle lies in the object.
    places: Vec<Range<u64>>,
    /// The bytes of each bundle, once it is fetched.
    unpacked: Vec<Option<Vec<u8>>>,
    /// For each owner: its bundle, its place among that one's owners, and its bytes that are left.
    owners: Vec<(usize, usize, Range<usize>)>,
    next_run: usize,
}

impl OpenSegment {
    fn new(segment: Segment, outline: Outline) -> Self {
        let mut owners = Vec::new();
        for (number, bundle) in outline.bundles.iter().enumerate() {
            let mut start = 0;
            for (place, &(_, len)) in bundle.owners.iter().enumerate() {
                owners.push((number, place, start..start + len as usize));
                start += len as usize;
            }
        }
        let places = outline.places(segment.outline.into());
        Self { unpacked: vec![None; places.len()], segment, outline, places, owners, next_run: 0 }
    }

    /// Unpacks bundles in a row, from `bytes`, which start with the first of them.
    fn fill(&mut self, numbers: Range<usize>, mut bytes: &[u8]) -> std::result::Result<(), String> {
        for number in numbers {
            let bundle = &self.outline.bundles[number];
            let own = bytes.split_off(..bundle.len as usize).ok_or("it is cut short")?;
            let raw = unpack(own, bundle.hash)?;
            if raw.len() != bundle.owners.iter().map(|(_, len)| *len as usize).sum::<usize>() {
                return Err("its outline does not fit it".into());
            }
            self.unpacked[number] = Some(raw);
        }
        Ok(())
    }

    /// The bundles to fetch in one request with this one.
    fn neighbours(&self, number: usize, prefix: Option<&str>) -> Range<usize> {
        let is_likely = |&other: &usize| {
            let has_prefix = |(owner, _): &(Owner, u32)| matches!((owner, prefix), (Owner::Work(name, _), Some(prefix)) if name.starts_with(prefix));
            self.unpacked[other].is_none()
                && self.outline.bundles[other].owners.iter().any(has_prefix)
        };
        let before = (0..number).rev().take_while(is_likely).count();
        number - before..number + 1 + (number + 1..self.places.len()).take_while(is_likely).count()
    }
}

impl<'r> SegmentReader<'r> {
    pub fn new(objects: &'r Objects, folder: Folder, segments: Vec<Segment>, fetch: Fetch) -> Self {
        Self {
            objects,
            folder,
            fetch,
            segments: segments.into(),
            ahead: VecDeque::new(),
            open: None,
            name: String::new(),
            buffer: Vec::new(),
            used: 0,
        }
    }

    fn bad(&self, problem: impl ToString) -> Error {
        self.objects.bad(&self.name, problem)
    }

    /// Names the segment in the refusal of one of its events.
    pub fn blame(&self, error: Error) -> Error {
        match error {
            Error::Invalid { .. } | Error::TooLarge { .. } => self.bad(error),
            error => error,
        }
    }

    pub fn segments_left(&self) -> usize {
        self.segments.len()
    }

    /// The next item. `wants` is asked about an owner only once all earlier events have been given
    /// out. A segment of version 1 has no owners, and gives all its events.
    pub fn next(&mut self, mut wants: impl FnMut(&Owner) -> Result<bool>) -> Result<Option<Item>> {
        loop {
            if let Some(event) = self.take_event()? {
                return Ok(Some(Item::Event(event)));
            }
            self.buffer.drain(..std::mem::take(&mut self.used));
            if let Some(mut open) = self.open.take() {
                if self.take_run(&mut open, &mut wants)? {
                    self.open = Some(open);
                    continue;
                }
                let ends_commit = open.segment.ends_commit;
                if (ends_commit || self.segments.is_empty()) && !self.buffer.is_empty() {
                    return Err(self.bad("it ends inside an event"));
                }
                return Ok((!self.segments.is_empty()).then_some(Item::Pause { ends_commit }));
            }
            self.fetch_ahead();
            let Some(segment) = self.segments.pop_front() else { return Ok(None) };
            self.open = Some(self.open_segment(segment)?);
        }
    }

    fn take_event(&mut self) -> Result<Option<Event>> {
        let Some((len, rest)) = self.buffer[self.used..].split_first_chunk() else {
            return Ok(None);
        };
        let len = u32::from_le_bytes(*len);
        if u64::from(len) > EVENT_BYTES {
            return Err(self.bad(format!("it has an event of more than {EVENT_BYTES} bytes")));
        }
        let Some(event) = rest.get(..len as usize) else { return Ok(None) };
        let event = decode(event).map_err(|problem| self.bad(problem))?;
        self.used += 4 + len as usize;
        Ok(Some(event))
    }

    /// Adds the next run to the buffer, if it is wanted. Returns false if there is none.
    fn take_run(
        &mut self,
        open: &mut OpenSegment,
        wants: &mut impl FnMut(&Owner) -> Result<bool>,
    ) -> Result<bool> {
        let Some(&(owner, len)) = open.outline.runs.get(open.next_run) else { return Ok(false) };
        open.next_run += 1;
        let owner =
            open.owners.get_mut(owner as usize).filter(|(.., left)| left.len() >= len as usize);
        let (bundle, place, left) = owner.ok_or_else(|| self.bad("its outline does not fit it"))?;
        let bundle = *bundle;
        let run = left.start..left.start + len as usize;
        left.start = run.end;
        if !wants(&open.outline.bundles[bundle].owners[*place].0)? {
            return Ok(true);
        }
        if let (None, Fetch::Wanted { prefix }) = (&open.unpacked[bundle], &self.fetch) {
            let numbers = open.neighbours(bundle, prefix.as_deref());
            let range = open.places[numbers.start].start..open.places[numbers.end - 1].end;
            let bytes = self.read_range(&open.segment, range)?;
            open.fill(numbers, &bytes).map_err(|problem| self.bad(problem))?;
        }
        self.buffer.extend(open.unpacked[bundle].iter().flat_map(|bytes| &bytes[run.clone()]));
        Ok(true)
    }

    fn read_range(&self, segment: &Segment, range: Range<u64>) -> Result<Vec<u8>> {
        self.objects.read_range(Whole { name: &self.name, len: segment.len.into() }, range)
    }

    fn request(&self, segment: &Segment) -> Pending<Option<Vec<u8>>> {
        let limit =
            if segment.outline == 0 { STORED_BYTES } else { STORED_BYTES.min(segment.len.into()) };
        self.objects.read(&self.folder.name(self.objects, segment), limit)
    }

    fn fetch_ahead(&mut self) {
        while matches!(self.fetch, Fetch::All)
            && let Some(segment) =
                self.segments.get(self.ahead.len()).filter(|_| self.ahead.len() < IN_FLIGHT)
        {
            self.ahead.push_back(self.request(segment));
        }
    }

    fn open_segment(&mut self, segment: Segment) -> Result<OpenSegment> {
        self.name = self.folder.name(self.objects, &segment);
        if segment.outline > segment.len || u64::from(segment.len) > STORED_BYTES {
            return Err(self.bad(format!("it is listed as larger than {STORED_BYTES} bytes")));
        }
        let is_whole = segment.outline == 0 || !self.ahead.is_empty();
        let bytes = if is_whole {
            let request = self.ahead.pop_front().unwrap_or_else(|| self.request(&segment));
            request.wait()?.ok_or_else(|| self.bad("it is missing"))?
        } else {
            self.read_range(&segment, 0..segment.outline.into())?
        };
        if segment.outline == 0 {
            self.buffer.extend(unpack(&bytes, segment.hash).map_err(|problem| self.bad(problem))?);
            return Ok(OpenSegment::new(segment, Outline::default()));
        }
        let (outline, bundles) = bytes.split_at(bytes.len().min(segment.outline as usize));
        let outline = Outline::read(outline, &segment).map_err(|problem| self.bad(problem))?;
        let mut open = OpenSegment::new(segment, outline);
        if is_whole {
            open.fill(0..open.places.len(), bundles).map_err(|problem| self.bad(problem))?;
        }
        Ok(open)
    }
}
