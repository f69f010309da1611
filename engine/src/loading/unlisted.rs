//! Reading a pack or a tail that the manifest does not list, whatever it is called.

use std::sync::Arc;

use xudanu_format::{
    Extent, StoreId, StreamKind,
    file::{FileKind, Header, PackEntry, TailEntry, frame, parity::UNIT},
    records::{CommitRecord, Record, Totals},
};
use xudanu_recovery::{
    Context,
    disk::{Disk, File, Stamp, is_lasting},
    folder::{self, DataName, QUARANTINE},
    pack::{BlockInfo, Pack},
    tail::{self, Ending},
};

use super::frames::frame_totals;
use crate::{Error, Result, streams::memory::MemoryLayer};

/// A file of this store, or of a copy of it, and the commits that it holds.
pub(crate) struct Unlisted {
    pub name: String,
    /// The LSN of its first commit.
    pub first: u64,
    pub commits: Vec<CommitRecord>,
    pub body: Body,
    /// Whether it is a tail that goes on after its commits, with bytes that the quarantine lacks.
    pub is_torn: bool,
    /// Taken before it was read.
    stamp: Option<Stamp>,
}

pub(crate) enum Body {
    Pack(Pack),
    /// A pack that lacks its end, though not any commit record.
    CutPack,
    Tail(MemoryLayer),
}

impl Unlisted {
    /// None unless the file belongs to `store` and it is certain which commits it has.
    pub fn read(disk: &dyn Disk, store: StoreId, name: &str) -> Result<Option<Self>> {
        let stamp = disk.stamp(name).ok();
        match Self::try_read(disk, store, name) {
            Err(Error::Damaged { .. } | Error::Unsupported { .. }) => Ok(None),
            // Any other failure may pass, and says nothing about the file.
            Err(Error::Io { cause, .. }) if is_lasting(&cause) => Ok(None),
            outcome => Ok(outcome?.map(|file| Self { stamp, ..file })),
        }
    }

    /// The files that earlier imports of strays have moved to the quarantine.
    pub fn imported(disk: &dyn Disk, store: StoreId) -> Result<Vec<Self>> {
        let mut files = Vec::new();
        for name in list_if_allowed(disk, QUARANTINE)? {
            if folder::is_imported(&name) {
                files.extend(Self::read(disk, store, &format!("{QUARANTINE}/{name}"))?);
            }
        }
        Ok(files)
    }

    /// Whether its name still leads to what was read. A sync client may replace a file at any time.
    pub fn is_unchanged(&self, disk: &dyn Disk) -> bool {
        disk.stamp(&self.name).ok() == self.stamp
    }

    fn try_read(disk: &dyn Disk, store: StoreId, name: &str) -> Result<Option<Self>> {
        if !name.contains(".pack") && !name.contains(".tail") {
            return Ok(None);
        }
        let file = folder::open_listed(disk, name)?;
        let mut start = [0; Header::SIZE];
        file.read_at(0, &mut start).during("read", name)?;
        let data_name = DataName::parse(name.strip_suffix(folder::PART).unwrap_or(name));
        if let Ok(header) = Header::decode(&start, FileKind::Tail) {
            let bytes = file.read_from(0).during("read", name)?;
            let first_frame = tail::scan(&bytes, 0, header.file).find_map(|item| item.header());
            let first = data_name.map(|name| name.first).or(first_frame.map(|frame| frame.lsn));
            let entry = TailEntry { id: header.file, first: first.unwrap_or(1), last: None };
            return Self::of_tail(disk, store, name, bytes, entry);
        }
        // Parity may make up for a damaged header, if the name gives the id.
        let id = Header::decode(&start, FileKind::Pack).ok().map(|header| header.file);
        let Some(id) = id.or(data_name.map(|name| name.id)) else { return Ok(None) };
        match (Pack::describe_file(file.clone(), id), data_name) {
            (Ok((owner, _)), _) if owner != store => Ok(None),
            (Ok((_, entry)), _) => Self::of_pack(store, name, Pack::over(file, entry)),
            (Err(xudanu_recovery::Error::Damaged { .. }), Some(data_name)) => {
                Self::of_cut_pack(store, name, file, data_name)
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    fn of_tail(
        disk: &dyn Disk,
        store: StoreId,
        name: &str,
        mut bytes: Vec<u8>,
        entry: TailEntry,
    ) -> Result<Option<Self>> {
        let mut found = tail::recover(&bytes, 0, store, &entry, entry.first)?;
        // The store that it comes from would mend a flipped bit, and so has that commit.
        if let (Ending::Torn(_), end) = (found.ending, found.end) {
            tail::mend(&mut bytes, 0, entry.id, end);
            found = tail::recover(&bytes, 0, store, &entry, entry.first)?;
        }
        // A writer empties a tail without commits before it drops it, so this is half of a copy.
        if found.commits.is_empty() && found.ending != Ending::Clean {
            return Ok(None);
        }
        let layer = MemoryLayer::new(None, Totals::default());
        for frame in &found.commits {
            let Ok(appends) = frame::appends(frame.payload) else { return Ok(None) };
            let continues = layer.update(|content| {
                appends.iter().all(|(extent, bytes)| content.append(*extent, bytes))
            });
            if !continues || frame_totals(store, frame.header.lsn, &appends).is_none() {
                return Ok(None);
            }
        }
        let log = {
            let content = layer.content();
            let log = content.extents().find(|(extent, _)| is_commits(extent));
            log.map(|(_, bytes)| bytes.to_vec()).unwrap_or_default()
        };
        let is_torn = match found.ending {
            Ending::Clean => false,
            // No commit is this short. A mark is, and a tail is sealed without its last being synced.
            Ending::Torn(len) if len <= frame::FrameHeader::SIZE as u64 => false,
            // The end of this store's tail was set aside when it was recovered.
            Ending::Torn(len) => {
                let rest = &bytes[found.end as usize..][..len as usize];
                !folder::is_quarantined(disk, &DataName::from(&entry).to_string(), found.end, rest)?
            }
        };
        let file = Self::new(store, name, entry.first, &log, Body::Tail(layer));
        Ok(file.map(|file| Self { is_torn, ..file }))
    }

    fn of_pack(store: StoreId, name: &str, pack: Pack) -> Result<Option<Self>> {
        let entry = *pack.entry();
        let Some(log) = commit_log(&pack, pack.blocks()?)? else { return Ok(None) };
        let file = Self::new(store, name, entry.first, &log, Body::Pack(pack));
        Ok(file.filter(|file| file.totals() == Some(entry.totals)))
    }

    /// Version 0.1 wrote packs under their final names, so a crash can have left one like this.
    fn of_cut_pack(
        store: StoreId,
        name: &str,
        file: Arc<dyn File>,
        DataName { first, id, .. }: DataName,
    ) -> Result<Option<Self>> {
        let len = file.size().during("read", name)?.next_multiple_of(UNIT as u64);
        let entry = PackEntry { id, first, totals: Totals::default(), len, raw_len: 0 };
        let pack = Pack::over(file, entry);
        let blocks = pack.survey()?.intact;
        let log = commit_log(&pack, blocks.into_iter().map(Ok))?.filter(|log| !log.is_empty());
        Ok(log.and_then(|log| Self::new(store, name, first, &log, Body::CutPack)))
    }

    fn new(store: StoreId, name: &str, first: u64, log: &[u8], body: Body) -> Option<Self> {
        let records = log.chunks(CommitRecord::SIZE).zip(first.checked_sub(1)?..u64::MAX);
        let commits =
            records.map(|(bytes, number)| CommitRecord::decode(bytes, store, number).ok());
        let commits = commits.collect::<Option<_>>()?;
        Some(Self { name: name.into(), first, commits, body, is_torn: false, stamp: None })
    }

    /// The LSN of its last commit; one less than `first` if it has none.
    pub fn last(&self) -> u64 {
        self.first - 1 + self.commits.len() as u64
    }

    /// The store after its last commit.
    pub fn totals(&self) -> Option<Totals> {
        self.commits.last().map(|commit| commit.totals)
    }

    /// What it holds of each stream.
    pub fn extents(&self) -> Result<Vec<Extent>> {
        let mut extents = Vec::new();
        match &self.body {
            Body::Pack(pack) => {
                for block in pack.blocks()? {
                    extents.extend(block?.extents.into_iter().map(|(extent, _)| extent));
                }
            }
            Body::Tail(layer) => extents.extend(layer.content().extents().map(|(at, _)| at)),
            Body::CutPack => {}
        }
        Ok(extents)
    }

    /// Whether its logs go on exactly where those of a store with these totals end.
    pub fn follows(&self, before: Totals) -> Result<bool> {
        let Some(after) = self.totals().filter(|after| before.precedes(after)) else {
            return Ok(false);
        };
        let extents = self.extents()?;
        Ok(StreamKind::ALL.iter().all(|&kind| {
            let first = extents.iter().find(|extent| extent.stream.kind == kind);
            let start = first.map(|extent| extent.offset).or(after.log_len(kind));
            !kind.is_log() || start == before.log_len(kind)
        }))
    }
}

fn is_commits(extent: &Extent) -> bool {
    extent.stream.kind == StreamKind::Commits
}

/// A reader needs neither subfolder, and may not be allowed into them.
pub(super) fn list_if_allowed(disk: &dyn Disk, folder: &str) -> Result<Vec<String>> {
    match disk.list(folder) {
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => Ok(Vec::new()),
        names => Ok(names.during("list", folder)?),
    }
}

/// The commit records of a pack, which come first in it. None if any may be missing.
fn commit_log(
    pack: &Pack,
    blocks: impl Iterator<Item = xudanu_recovery::Result<BlockInfo>>,
) -> Result<Option<Vec<u8>>> {
    let mut log = Vec::new();
    let mut position = Header::SIZE as u64;
    for block in blocks {
        let block = block?;
        if block.position != position {
            return Ok(None);
        }
        if !block.extents.iter().any(|(extent, _)| is_commits(extent)) {
            return Ok(Some(log));
        }
        log.extend(pack.unpack(&block)?);
        position += block.header.block_len();
    }
    // With no other block after them, only the footer can say that these were all.
    let stated = pack.entry().totals.lsn.checked_sub(pack.entry().first);
    Ok(stated.map(|_| log))
}
