//! The records of the five logs, pieced together from whatever blocks and frames can be read.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};
use xudanu_format::{
    Extent, StoreId, StreamKind,
    catalog::Change,
    records::{CommitRecord, Crum, EditionRecord, Record, Trace},
    wire::Reader,
};

use super::files::{Folder, Mark, Part, offset_of};
use crate::console::{Row, words};

/// The bytes of a log that are yet to make a whole record.
#[derive(Default)]
struct Pending {
    offset: u64,
    bytes: Vec<u8>,
    /// Whether they follow a gap, so that nothing says where the next change starts.
    adrift: bool,
}

/// The block or frame that is being read.
struct Place<'a> {
    store: StoreId,
    file: &'a str,
    offset: u64,
    emit: &'a mut dyn FnMut(Row) -> Result<()>,
}

pub fn list(folder: &Folder, emit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
    folder.marks.iter().try_for_each(|mark| emit(mark.row()))?;
    let mut logs = BTreeMap::new();
    for file in &folder.files {
        let mut place = Place { store: folder.store, file: &file.name, offset: 0, emit };
        folder.walk(file, &mut |part| match part {
            Part::Mark(mark) => (place.emit)(mark.row()),
            Part::Frame { frame, appends } => {
                place.offset = frame.offset;
                appends
                    .into_iter()
                    .try_for_each(|(extent, bytes)| place.read(&mut logs, extent, bytes))
            }
            Part::Block { pack, block, intact } => {
                if !intact || !block.extents.iter().any(|(extent, _)| extent.stream.kind.is_log()) {
                    return Ok(());
                }
                place.offset = offset_of(block);
                let raw = pack.unpack(block)?;
                block.extents.iter().try_for_each(|&(extent, start)| {
                    place.read(
                        &mut logs,
                        extent,
                        raw.get(start..start + extent.len as usize).unwrap_or_default(),
                    )
                })
            }
        })?;
    }
    Ok(())
}

impl Place<'_> {
    fn read(
        &mut self,
        logs: &mut BTreeMap<StreamKind, Pending>,
        extent: Extent,
        bytes: &[u8],
    ) -> Result<()> {
        let kind = extent.stream.kind;
        let decode = match kind {
            StreamKind::Commits => Self::fixed::<CommitRecord>,
            StreamKind::Editions => Self::fixed::<EditionRecord>,
            StreamKind::Crums => Self::fixed::<Crum>,
            StreamKind::Traces => Self::fixed::<Trace>,
            StreamKind::Changes => Self::changes,
            _ => return Ok(()),
        };
        let log = logs.entry(kind).or_default();
        let expected = log.offset + log.bytes.len() as u64;
        if expected != extent.offset {
            if expected < extent.offset {
                let gap = expected..extent.offset;
                self.damage(format!("bytes {gap:?} of the {} log are missing", kind.name()))?;
            }
            *log = Pending { offset: extent.offset, bytes: Vec::new(), adrift: true };
        }
        log.bytes.extend_from_slice(bytes);
        let used = decode(self, log)?;
        log.bytes.drain(..used);
        log.offset += used as u64;
        Ok(())
    }

    /// Lists the whole records in `log`, and returns how many bytes are done with.
    fn fixed<R: Record + Serialize>(&mut self, log: &mut Pending) -> Result<usize> {
        let first = log.offset.div_ceil(R::SIZE as u64);
        let skipped = log.bytes.len().min((first * R::SIZE as u64 - log.offset) as usize);
        let records = log.bytes[skipped..].chunks_exact(R::SIZE);
        let used = log.bytes.len() - records.remainder().len();
        let kind = R::LOG.name().trim_end_matches('s');
        for (number, bytes) in (first..).zip(records) {
            match R::decode(bytes, self.store, number) {
                Ok(record) => self.record(kind, number, fields(&record)?)?,
                Err(error) => self.damage(format!("{kind} {number}: {error}"))?,
            }
        }
        Ok(used)
    }

    fn changes(&mut self, log: &mut Pending) -> Result<usize> {
        let mut used = 0;
        while let Some(rest) = log.bytes.get(used..).filter(|rest| !rest.is_empty()) {
            let mut from = Reader::new(rest);
            let offset = log.offset + used as u64;
            if !log.adrift && Reader::new(rest).bytes().is_err() {
                break;
            }
            match Change::decode(&mut from) {
                Ok(Some(change)) => {
                    log.adrift = false;
                    self.record("change", offset, fields(&change)?)?;
                }
                Ok(None) => {}
                Err(error) => {
                    if !std::mem::replace(&mut log.adrift, true) {
                        self.damage(format!("change {offset}: {error}"))?;
                    }
                    from = Reader::new(&rest[1..]);
                }
            }
            used = log.bytes.len() - from.rest().len();
        }
        Ok(used)
    }

    fn record(&mut self, kind: &str, number: u64, record: Value) -> Result<()> {
        let shown =
            record.as_object().into_iter().flatten().map(|(key, value)| format!("{key}={value}"));
        let shown = words::excerpt(&Vec::from_iter(shown).join(" "), 600);
        let line = format!("{} {:>10}  {kind} {number}  {shown}", self.file, self.offset);
        let json = json!({
            "kind": kind, "number": number, "file": self.file, "offset": self.offset, "record": record,
        });
        (self.emit)(Row::new(json, line))
    }

    fn damage(&mut self, problem: String) -> Result<()> {
        (self.emit)(Mark::new(self.file, self.offset..self.offset, "damaged", problem).row())
    }
}

/// A record's fields. JSON has no room for a crum's 128 flags, so those are shown in hex.
fn fields(record: &impl Serialize) -> Result<Value> {
    struct Wide;

    impl serde_json::ser::Formatter for Wide {
        fn write_u128<W: ?Sized + std::io::Write>(
            &mut self,
            to: &mut W,
            value: u128,
        ) -> std::io::Result<()> {
            write!(to, "\"{value:#x}\"")
        }
    }

    let mut text = Vec::new();
    record.serialize(&mut serde_json::Serializer::with_formatter(&mut text, Wide))?;
    Ok(serde_json::from_slice(&text)?)
}
