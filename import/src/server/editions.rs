//! The server's editions as the engine's, with its short ids replaced by full hashes.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value};
use xudanu_engine::{BlobHash, Edition, EditionHash, Element, limits};

use super::{snapshot, work_id};
use crate::{input, job::Job};

pub struct Converter<'a> {
    /// The blobs' files, each checked against its hash.
    pub blob_files: Vec<PathBuf>,
    /// The standalone editions, each after those that it nests, with their ids and properties.
    pub standalone: Vec<(u64, Edition, Map<String, Value>)>,
    blobs: HashMap<u64, BlobHash>,
    sources: BTreeMap<u64, &'a snapshot::Edition>,
    hashes: HashMap<u64, EditionHash>,
    depth: u64,
    reported: HashSet<String>,
    job: &'a Job<'a>,
}

impl<'a> Converter<'a> {
    pub fn new(snapshot: &'a snapshot::Snapshot, beside: &Path, job: &'a Job<'a>) -> Result<Self> {
        let sources = snapshot
            .standalone_editions
            .iter()
            .map(|standalone| (standalone.be_id, &standalone.edition));
        let mut this = Self {
            blob_files: Vec::new(),
            standalone: Vec::new(),
            blobs: HashMap::new(),
            sources: sources.collect(),
            hashes: HashMap::new(),
            depth: 0,
            reported: HashSet::new(),
            job,
        };
        for hash in snapshot.blob_metas.iter().map(snapshot::BlobMeta::hash) {
            let hex = hash.to_string();
            let path = beside.join("blobs").join(&hex[..2]).join(&hex);
            if !path.exists() {
                this.missing(format!("the blob file {}", path.display()))?;
                continue;
            }
            let found = blake3::Hasher::new().update_reader(input::open_file(&path)?)?.finalize();
            ensure!(found == hash.0, "the blob file {} does not match its hash", path.display());
            let short = u64::from_be_bytes(hash.0.first_chunk().copied().unwrap_or_default());
            this.blobs.insert(short, hash);
            this.blob_files.push(path);
        }
        for standalone in &snapshot.standalone_editions {
            this.nested(standalone.be_id)
                .with_context(|| format!("edition {}", standalone.be_id))?;
        }
        Ok(this)
    }

    /// Something is referred to, and is not there.
    pub fn missing(&mut self, what: String) -> Result<()> {
        ensure!(
            self.job.options.allow_missing,
            "{what} is missing; --allow-missing imports the rest"
        );
        if self.reported.insert(what.clone()) {
            self.job.skip(what, "it is missing");
        }
        Ok(())
    }

    fn place_holder(&mut self, kind: &str, id: u64) -> Result<Element> {
        self.missing(format!("{kind} {id}")).map(|()| Element::PlaceHolder(id))
    }

    fn nested(&mut self, id: u64) -> Result<Element> {
        if let Some(&hash) = self.hashes.get(&id) {
            return Ok(Element::Edition(hash));
        }
        let Some(&source) = self.sources.get(&id) else { return self.place_holder("edition", id) };
        ensure!(self.depth <= limits::NESTING, "edition {id} nests itself, or lies too deep");
        self.depth += 1;
        let edition = self.edition(source)?;
        self.depth -= 1;
        let hash = edition.hash()?;
        let properties = source.properties().map(|(key, value)| (key.clone(), value.clone()));
        self.hashes.insert(id, hash);
        self.standalone.push((id, edition, properties.collect()));
        Ok(Element::Edition(hash))
    }

    pub fn edition(&mut self, saved: &snapshot::Edition) -> Result<Edition> {
        let entries = saved.entries.iter().map(|(at, element)| Ok((*at, self.element(element)?)));
        let entries: Vec<_> = entries.collect::<Result<_>>()?;
        let default = saved.default.as_ref().map(|element| self.element(element)).transpose()?;
        Ok(Edition::from_entries(entries)?.with_default(default)?)
    }

    fn element(&mut self, element: &snapshot::Element) -> Result<Element> {
        use snapshot::Element as Theirs;
        Ok(match element {
            Theirs::Text { text } => Element::Text(text.clone()),
            Theirs::Data { bytes } => Element::Data(bytes.clone()),
            Theirs::Edition { edition_id } => self.nested(*edition_id)?,
            Theirs::Label { label_id, inner } => {
                Element::Label { id: *label_id, inner: self.element(inner)?.into() }
            }
            Theirs::PlaceHolder { id } => Element::PlaceHolder(*id),
            Theirs::IdHolder { id } => Element::IdHolder(*id),
            Theirs::Work { work_id: id } => Element::Work(work_id(*id)),
            &Theirs::Blob { content_hash, ref mime_type, byte_size: size, width, height } => {
                match self.blobs.get(&content_hash) {
                    Some(&hash) => {
                        Element::Blob { hash, mime_type: mime_type.clone(), size, width, height }
                    }
                    None => self.place_holder("blob", content_hash)?,
                }
            }
            Theirs::Overlay { overlay } => match self.blobs.get(&overlay.base_hash) {
                Some(&base) => Element::Overlay {
                    base,
                    operations: overlay.operations.iter().map(Value::to_string).collect(),
                    mime_type: overlay.mime_type.clone(),
                },
                None => self.place_holder("blob", overlay.base_hash)?,
            },
        })
    }
}
