//! The shape of `server.json`, versions 0 and 1. Fields that it does not name are kept as they are.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{Read, Seek},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use xudanu_engine::BlobHash;

use crate::{input, job::Job, words};

#[derive(Deserialize)]
pub struct Snapshot {
    pub works: Vec<(u64, Holder)>,
    #[serde(default)]
    pub clubs: Vec<Club>,
    #[serde(default)]
    pub standalone_editions: Vec<Standalone>,
    #[serde(default)]
    pub links: Vec<Link>,
    #[serde(default)]
    pub blob_metas: Vec<BlobMeta>,
    #[serde(flatten)]
    pub state: Map<String, Value>,
}

#[derive(Deserialize)]
pub struct Holder {
    pub work: Work,
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}

#[derive(Deserialize)]
pub struct Club {
    pub be_id: u64,
    #[serde(flatten)]
    pub holder: Holder,
}

#[derive(Deserialize)]
pub struct Work {
    pub revision_count: u32,
    pub current: Edition,
    #[serde(default)]
    pub history: BTreeMap<String, Edition>,
    pub read_club: Option<u64>,
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}

#[derive(Deserialize)]
pub struct Standalone {
    pub be_id: u64,
    pub edition: Edition,
}

#[derive(Deserialize)]
pub struct Edition {
    pub entries: Vec<(i64, Element)>,
    pub default: Option<Element>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

impl Edition {
    /// What it says beside its elements, such as its domain, unless that is null or false.
    pub fn properties(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.rest.iter().filter(|(_, value)| !matches!(value, Value::Null | Value::Bool(false)))
    }
}

#[derive(Deserialize)]
pub enum Element {
    Text {
        text: String,
    },
    Data {
        bytes: Vec<u8>,
    },
    Blob {
        content_hash: u64,
        mime_type: String,
        byte_size: u64,
        width: Option<u32>,
        height: Option<u32>,
    },
    Edition {
        edition_id: u64,
    },
    Label {
        label_id: u64,
        inner: Box<Element>,
    },
    PlaceHolder {
        id: u64,
    },
    #[serde(rename = "IDHolder", alias = "IdHolder")]
    IdHolder {
        id: u64,
    },
    Work {
        work_id: u64,
    },
    Overlay {
        overlay: Overlay,
    },
}

#[derive(Deserialize)]
pub struct Overlay {
    pub base_hash: u64,
    pub operations: Vec<Value>,
    pub mime_type: String,
}

#[derive(Deserialize)]
pub struct Link {
    pub link_id: u64,
    pub origin: u64,
    pub destination: u64,
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}

#[derive(Deserialize)]
pub struct BlobMeta {
    content_hash: [u8; 32],
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}

impl BlobMeta {
    pub fn hash(&self) -> BlobHash {
        BlobHash(self.content_hash)
    }
}

/// The snapshot in `file`, and the checksum that it ought to have.
pub fn read(job: &Job<'_>, mut file: &File) -> Result<(Snapshot, String)> {
    let mut bytes = Vec::new();
    file.rewind()?;
    input::utf8_reader(job.cancellable(file), job.decoding)?.read_to_end(&mut bytes)?;
    let mut envelope: Map<String, Value> = serde_json::from_slice(&bytes)
        .map_err(|error| anyhow!(input::json_problem(&error, "")))
        .context("it is not the JSON of a server.json")?;
    drop(bytes);
    let data = match envelope.get("format_version") {
        Some(version) if version == 1 => envelope.remove("data").context("it has no \"data\"")?,
        Some(version) if version != 0 => {
            bail!("it has format version {version}, and this program reads versions 0 and 1")
        }
        _ => std::mem::take(&mut envelope).into(),
    };
    // A `Value` keeps its keys sorted, as the checksum needs them.
    let digest = words::hex(&Sha256::digest(serde_json::to_vec(&data)?));
    let stated = envelope.get("checksum").and_then(Value::as_str).unwrap_or("missing");
    if !envelope.is_empty() && !stated.eq_ignore_ascii_case(&digest) {
        let problem = format!("its checksum is {stated}, but that of its data is {digest}");
        ensure!(job.options.ignore_checksum, "{problem}; --ignore-checksum imports it anyway");
        job.note(problem);
    }
    let mut snapshot = Snapshot::deserialize(data).context("it is not a server's snapshot")?;
    if !envelope.is_empty() {
        snapshot.state.insert("envelope".into(), envelope.into());
    }
    Ok((snapshot, digest))
}
