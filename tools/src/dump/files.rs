//! A store's files, read without the engine, so that no damage can stop it.

use std::{collections::BTreeMap, ops::Range, path::Path, sync::Arc};

use anyhow::Result;
use serde_json::json;
use xudanu_format::{
    Extent, StoreId,
    file::{FileKind, Header, Manifest, PackEntry, TailEntry, frame, parity},
};
use xudanu_recovery::{
    Context, Error,
    disk::{Disk, File, OsDisk},
    folder::{self, DataName},
    pack::{BlockInfo, Pack},
    tail::{self, Frame, Item},
};

use crate::{console::Row, remotes};

/// How often the manifest is read again because a writer removed a file that it listed.
const ATTEMPTS: usize = 20;

/// A stretch of a file that is not as it should be.
#[derive(Clone)]
pub struct Mark {
    pub file: String,
    pub bytes: Range<u64>,
    /// `damaged`, `mendable`, or `torn` for a write that is unfinished or in progress.
    pub state: &'static str,
    pub problem: String,
}

impl Mark {
    pub fn new(file: &str, bytes: Range<u64>, state: &'static str, problem: impl ToString) -> Self {
        Self { file: file.into(), bytes, state, problem: problem.to_string() }
    }

    /// An error of damage as a mark. Any other is one still.
    fn of(error: Error) -> Result<Self> {
        match error {
            Error::Damaged { file, offset, problem } => {
                Ok(Self::new(&file, offset..offset, "damaged", problem))
            }
            other => Err(xudanu_engine::Error::from(other).into()),
        }
    }

    pub fn row(&self) -> Row {
        let Self { file, bytes, state, problem } = self;
        let json = json!({
            "kind": "damage", "state": state, "file": file,
            "offset": bytes.start, "len": bytes.end - bytes.start, "problem": problem,
        });
        Row::new(json, format!("{file} {:>10}  {}: {problem}", bytes.start, state.to_uppercase()))
    }
}

/// What a walk through a file comes upon.
pub enum Part<'a> {
    Block { pack: &'a Pack, block: &'a BlockInfo, intact: bool },
    Frame { frame: Frame<'a>, appends: Vec<(Extent, &'a [u8])> },
    Mark(Mark),
}

pub struct DataFile {
    pub name: String,
    pub len: u64,
    content: Content,
}

enum Content {
    Pack(Pack),
    Tail(Arc<dyn File>, TailEntry),
}

pub struct Folder {
    pub store: StoreId,
    pub files: Vec<DataFile>,
    /// What is wrong with the manifest, and which files are missing.
    pub marks: Vec<Mark>,
}

impl Folder {
    /// Opens every file at once, so that a writer can remove none in the middle of the dump.
    pub fn open(path: &Path) -> Result<Self> {
        let disk: Arc<dyn Disk> = match remotes::url_in(path) {
            Some(url) => xudanu_engine::Options::backup_files(&remotes::open(url)?)?,
            None => Arc::new(OsDisk::new(path)),
        };
        let mut opened = Self::open_once(&*disk, path)?;
        for _ in 0..ATTEMPTS {
            if opened.marks.is_empty() {
                break;
            }
            opened = Self::open_once(&*disk, path)?;
        }
        Ok(opened)
    }

    fn open_once(disk: &dyn Disk, path: &Path) -> Result<Self> {
        let mut marks = Vec::new();
        let manifest = match folder::read_manifest(disk) {
            Ok(Some(manifest)) => manifest,
            Ok(None) => return Err(xudanu_engine::Error::NoStore { path: path.into() }.into()),
            Err(error) => {
                marks.push(Mark::of(error)?);
                guess_manifest(disk)?
            }
        };
        let mut files = Vec::new();
        for name in DataName::listed(&manifest) {
            let shown = name.to_string();
            let file = match folder::open_listed(disk, &shown) {
                Ok(file) => file,
                Err(error) => {
                    marks.push(Mark::of(error)?);
                    continue;
                }
            };
            let size = file.size().during("read", &shown)?;
            let pack = manifest.packs.iter().find(|&entry| DataName::from(entry) == name);
            let tail = manifest.tails.iter().find(|&entry| DataName::from(entry) == name);
            let (len, content) = match (pack, tail) {
                (Some(entry), _) => (size.max(entry.len), Content::Pack(Pack::over(file, *entry))),
                (None, Some(entry)) => (size, Content::Tail(file, *entry)),
                (None, None) => continue,
            };
            files.push(DataFile { name: shown, len, content });
        }
        Ok(Self { store: manifest.store, files, marks })
    }

    /// Calls `visit` with each part of a file, in order.
    pub fn walk(
        &self,
        file: &DataFile,
        visit: &mut dyn FnMut(Part<'_>) -> Result<()>,
    ) -> Result<()> {
        match &file.content {
            Content::Pack(pack) => walk_pack(pack, visit),
            Content::Tail(handle, entry) => {
                let bytes = handle.read_from(0).during("read", &file.name)?;
                walk_tail(&file.name, &bytes, self.store, entry, visit)
            }
        }
    }

    /// Reads every file through.
    pub fn survey(&self) -> Result<Survey> {
        let mut survey = Survey { marks: self.marks.clone(), streams: BTreeMap::new() };
        for file in &self.files {
            let mut count = |extent: &Extent, raw: u64, stored: u64| {
                let sums = survey.streams.entry(extent.stream.kind.name()).or_default();
                *sums = (sums.0 + raw, sums.1 + stored);
            };
            self.walk(file, &mut |part| {
                match part {
                    Part::Mark(mark) => survey.marks.push(mark),
                    Part::Frame { appends, .. } => {
                        appends.iter().for_each(|(extent, _)| count(extent, extent.len, extent.len))
                    }
                    Part::Block { block: BlockInfo { header, extents, .. }, .. } => {
                        if let Some((first, _)) = extents.first() {
                            count(first, header.raw_len.into(), header.block_len());
                        }
                    }
                }
                Ok(())
            })?;
        }
        Ok(survey)
    }
}

pub struct Survey {
    pub marks: Vec<Mark>,
    /// The bytes of each kind of stream, before compression and as stored.
    pub streams: BTreeMap<&'static str, (u64, u64)>,
}

/// What the manifest would say, as far as the other files tell.
fn guess_manifest(disk: &dyn Disk) -> Result<Manifest> {
    let mut manifest = Manifest::default();
    for name in DataName::all(disk)? {
        let DataName { first, id, sealed } = name;
        let Some(file) = folder::open_if_present(disk, &name.to_string())? else { continue };
        let header = if sealed {
            let len = file.size().during("read", &name.to_string())?;
            let unknown = PackEntry { id, first, totals: Default::default(), len, raw_len: 0 };
            let entry = Pack::describe(disk, name).map_or(unknown, |(_, entry)| entry);
            manifest.packs.push(entry);
            Pack::over(file, entry).header().ok()
        } else {
            manifest.tails.push(TailEntry { id, first, last: None });
            let mut start = [0; Header::SIZE];
            file.read_at(0, &mut start)
                .ok()
                .and_then(|()| Header::decode(&start, FileKind::Tail).ok())
        };
        manifest.store = header.map_or(manifest.store, |header| header.store);
    }
    Ok(manifest)
}

/// Where a block starts in its file.
pub fn offset_of(block: &BlockInfo) -> u64 {
    parity::file_offset(block.position)
}

fn walk_pack(pack: &Pack, visit: &mut dyn FnMut(Part<'_>) -> Result<()>) -> Result<()> {
    let survey = pack.survey()?;
    let mut parts = Vec::new();
    let mut mark = |mark: Mark| parts.push((mark.bytes.start, Part::Mark(mark)));
    for (stretches, state, problem) in [
        (&survey.mendable, "mendable", "bytes are wrong, and a repair can restore them"),
        (&survey.destroyed, "damaged", "bytes are destroyed"),
    ] {
        for bytes in stretches {
            let problem = format!("{} {problem}", bytes.end - bytes.start);
            mark(Mark::new(pack.name(), bytes.clone(), state, problem));
        }
    }
    if let Some(fault) = survey.fault.filter(|_| survey.destroyed.is_empty()) {
        mark(Mark::of(fault)?);
    }
    for (blocks, intact) in [(&survey.intact, true), (&survey.broken, false)] {
        parts.extend(
            blocks.iter().map(|block| (offset_of(block), Part::Block { pack, block, intact })),
        );
    }
    parts.sort_by_key(|(offset, _)| *offset);
    parts.into_iter().try_for_each(|(_, part)| visit(part))
}

fn walk_tail(
    name: &str,
    bytes: &[u8],
    store: StoreId,
    entry: &TailEntry,
    visit: &mut dyn FnMut(Part<'_>) -> Result<()>,
) -> Result<()> {
    let verdict =
        tail::recover(bytes, 0, store, entry, entry.first).err().map(Mark::of).transpose()?;
    let state = if verdict.is_some() { "damaged" } else { "torn" };
    verdict.map_or(Ok(()), |mark| visit(Part::Mark(mark)))?;
    tail::scan(bytes, 0, entry.id).try_for_each(|item| {
        visit(match item {
            Item::Frame(frame) => match frame::appends(frame.payload) {
                Ok(appends) => Part::Frame { frame, appends },
                Err(error) => {
                    let end = frame.offset + frame.header.frame_len();
                    Part::Mark(Mark::new(name, frame.offset..end, "damaged", error))
                }
            },
            Item::Invalid { offset, bytes, .. } => {
                let problem = format!("{} bytes are no whole commit", bytes.len());
                Part::Mark(Mark::new(name, offset..offset + bytes.len() as u64, state, problem))
            }
        })
    })
}
