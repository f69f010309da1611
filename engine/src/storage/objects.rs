//! The requests that the engine makes: read, probe, create, list and delete.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectStore, ObjectStoreExt, PutMode, PutPayload, path::Path};
use tokio::sync::RwLock;
use xudanu_format::BlobHash;

use super::{
    failure,
    framing::{self, FRAME, Framing, Whole},
    reactor::{Pending, Reactor},
};
use crate::{Error, Result};

/// How often a create is tried while the storage says both that the name is taken and that it is not.
const CREATE_ATTEMPTS: u32 = 5;
/// A transfer of this many bytes is worth a probe to spare it, and tells how quick the link is.
pub(crate) const LARGE: u64 = 256 << 10;
/// Below this many bytes a second for each, uploads take turns.
const SHARED_RATE: f64 = 256e3;
pub(crate) const UNSOUND: &str = "it was changed, swapped or cut short";

/// Some object storage, and the place in it.
pub(crate) struct Backend {
    pub store: Arc<dyn ObjectStore>,
    pub prefix: Path,
    /// What messages call the place.
    pub url: String,
    /// What no message may show.
    pub secrets: Vec<String>,
}

/// An object in a listing.
pub(crate) struct Listed {
    /// Within the folder that was listed.
    pub name: String,
    pub size: u64,
    /// By the storage's clock.
    pub made_ms: i64,
}

/// A [`Backend`] for callers that block. Cloning one is cheap.
#[derive(Clone)]
pub(crate) struct Objects {
    link: Arc<Link>,
    reactor: Arc<Reactor>,
    /// None if objects are stored as they are.
    framing: Option<Framing>,
}

struct Link {
    backend: Backend,
    /// Large uploads hold this together on a quick link. On a slow one each holds it alone, so that
    /// it is done before the next begins, and stays done if the push is cut short.
    turns: RwLock<()>,
    is_quick: AtomicBool,
}

impl Link {
    fn path(&self, name: &str) -> Path {
        self.backend.prefix.parts().chain(name.split('/').map(Into::into)).collect()
    }

    fn show(&self, name: &str) -> String {
        format!("{}/{name}", self.backend.url)
    }

    fn failed(&self, action: &'static str, name: &str, error: &object_store::Error) -> Error {
        failure::of_request(action, self.show(name), error, &self.backend.secrets)
    }

    fn bad(&self, name: &str, problem: impl ToString) -> Error {
        Error::BadObject { object: self.show(name), problem: problem.to_string() }
    }

    async fn size(&self, name: &str) -> Result<Option<u64>> {
        match self.backend.store.head(&self.path(name)).await {
            Ok(meta) => Ok(Some(meta.size)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.failed("look for", name, &error)),
        }
    }

    /// At most `limit` bytes, which are all of the object unless `range` is given.
    async fn get(
        &self,
        name: &str,
        range: Option<Range<u64>>,
        limit: u64,
    ) -> Result<Option<Vec<u8>>> {
        let failed = |error| self.failed("read", name, &error);
        let too_large = || self.bad(name, format!("it is larger than {limit} bytes"));
        let options = GetOptions::new().with_range(range.clone());
        let reply = match self.backend.store.get_opts(&self.path(name), options).await {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            // Each kind of storage has its own error for a range past the end.
            Err(error) if error.to_string().to_lowercase().contains("range") => {
                let is_short =
                    range.zip(self.size(name).await?).is_some_and(|(range, size)| size < range.end);
                return Err(if is_short { self.bad(name, UNSOUND) } else { failed(error) });
            }
            reply => reply.map_err(failed)?,
        };
        if reply.range.end - reply.range.start > limit {
            return Err(too_large());
        }
        // The size is only what the server claims, so the bytes are counted too.
        let mut chunks = reply.into_stream();
        let mut bytes = Vec::new();
        while let Some(chunk) = chunks.try_next().await.map_err(failed)? {
            if (bytes.len() + chunk.len()) as u64 > limit {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(Some(bytes))
    }

    async fn read(
        &self,
        name: &str,
        limit: u64,
        framing: Option<&Framing>,
    ) -> Result<Option<Vec<u8>>> {
        let limit = framing.map_or(limit, |framing| framing.stored_len(limit));
        let Some(stored) = self.get(name, None, limit).await? else { return Ok(None) };
        if let Some(problem) = framing::key_problem(framing, &stored) {
            return Err(Error::WrongKey { object: self.show(name), problem: problem.into() });
        }
        match framing {
            Some(framing) => {
                framing.open(name, &stored).map(Some).ok_or_else(|| self.bad(name, UNSOUND))
            }
            None => Ok(Some(stored)),
        }
    }

    async fn put_new(&self, name: &str, payload: PutPayload) -> object_store::Result<()> {
        let len = payload.content_length() as u64;
        let is_large = len >= LARGE;
        let is_quick = self.is_quick.load(Relaxed);
        let _together = if is_large && is_quick { Some(self.turns.read().await) } else { None };
        let _alone = if is_large && !is_quick { Some(self.turns.write().await) } else { None };
        let start = Instant::now();
        let outcome =
            self.backend.store.put_opts(&self.path(name), payload, PutMode::Create.into()).await;
        if is_large {
            self.is_quick.store(len as f64 > SHARED_RATE * start.elapsed().as_secs_f64(), Relaxed);
        }
        outcome.map(drop)
    }

    async fn create(
        &self,
        name: &str,
        bytes: Vec<u8>,
        limit: u64,
        framing: Option<&Framing>,
    ) -> Result<bool> {
        let hash = blake3::hash(&bytes);
        let payload = PutPayload::from(match framing {
            Some(framing) => framing.seal(name, &bytes)?,
            None => bytes,
        });
        let mut attempt = 1;
        loop {
            let taken = match self.put_new(name, payload.clone()).await {
                Ok(()) => return Ok(true),
                Err(error @ object_store::Error::AlreadyExists { .. }) => error,
                Err(error) => return Err(self.failed("write", name, &error)),
            };
            // After a lost reply, the client's own retry finds the name taken by these very bytes.
            // And S3 gives the same answer while another create is under way, which may yet fail.
            match self.read(name, limit, framing).await? {
                Some(theirs) => return Ok(blake3::hash(&theirs) == hash),
                None if attempt == CREATE_ATTEMPTS => {
                    return Err(self.failed("write", name, &taken));
                }
                None => tokio::time::sleep(Duration::from_millis(20 << attempt)).await,
            }
            attempt += 1;
        }
    }
}

impl Objects {
    pub fn new(backend: Backend) -> Result<Self> {
        let link = Link { backend, turns: RwLock::new(()), is_quick: AtomicBool::new(false) };
        Ok(Self { link: link.into(), reactor: Reactor::start()?.into(), framing: None })
    }

    pub fn with_framing(&self, framing: Framing) -> Self {
        Self { framing: Some(framing), ..self.clone() }
    }

    pub fn framing(&self) -> Option<&Framing> {
        self.framing.as_ref()
    }

    pub fn url(&self) -> &str {
        &self.link.backend.url
    }

    pub fn show(&self, name: &str) -> String {
        self.link.show(name)
    }

    pub fn bad(&self, name: &str, problem: impl ToString) -> Error {
        self.link.bad(name, problem)
    }

    /// What stands for a hash in a name.
    pub fn hide(&self, hash: BlobHash) -> BlobHash {
        self.framing().map_or(hash, |framing| framing.hide(hash))
    }

    /// The size of an object that holds `len` bytes.
    pub fn stored_len(&self, len: u64) -> u64 {
        self.framing().map_or(len, |framing| framing.stored_len(len))
    }

    fn spawn<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        name: &str,
        request: impl FnOnce(Arc<Link>, String) -> F,
    ) -> Pending<T> {
        self.reactor.spawn(request(self.link.clone(), name.into()))
    }

    /// An object of at most `limit` bytes; none if it is absent.
    pub fn read(&self, name: &str, limit: u64) -> Pending<Option<Vec<u8>>> {
        let framing = self.framing.clone();
        self.spawn(name, async move |link, name| link.read(&name, limit, framing.as_ref()).await)
    }

    /// A range of an object as it is stored, or as much of that as it has. Nothing is verified.
    pub fn read_stored(&self, name: &str, range: Range<u64>) -> Result<Option<Vec<u8>>> {
        let limit = range.end - range.start;
        self.spawn(name, async move |link, name| link.get(&name, Some(range), limit).await).wait()
    }

    /// A range within an object, whose length the caller knows.
    pub fn read_range(&self, whole: Whole<'_>, range: Range<u64>) -> Result<Vec<u8>> {
        let frames = range.start / FRAME..range.end.div_ceil(FRAME);
        let stored = self.framing().map_or(range.clone(), |it| it.stored_range(whole.len, &frames));
        let stored = self
            .read_stored(whole.name, stored)?
            .ok_or_else(|| self.bad(whole.name, "it is missing"))?;
        let (bytes, skip) = match self.framing() {
            Some(framing) => {
                (framing.open_frames(whole, frames.start, &stored), range.start % FRAME)
            }
            None => (Some(stored), 0),
        };
        let wanted = skip as usize..(skip + range.end - range.start) as usize;
        bytes
            .and_then(|bytes| bytes.get(wanted).map(Vec::from))
            .ok_or_else(|| self.bad(whole.name, UNSOUND))
    }

    /// Makes an object unless the name is taken. Tells whether it has these bytes now.
    pub fn create(&self, name: &str, bytes: Vec<u8>, limit: u64) -> Pending<bool> {
        let framing = self.framing.clone();
        self.spawn(name, async move |link, name| {
            link.create(&name, bytes, limit, framing.as_ref()).await
        })
    }

    /// The size of an object as it is stored; none if it is absent.
    pub fn size(&self, name: &str) -> Result<Option<u64>> {
        self.spawn(name, async |link, name| link.size(&name).await).wait()
    }

    pub fn exists(&self, name: &str) -> Result<bool> {
        Ok(self.size(name)?.is_some())
    }

    /// The folders and the objects in a folder, through every page of its listing, but not what is
    /// in those folders.
    pub fn list(&self, folder: &str) -> Result<(Vec<String>, Vec<Listed>)> {
        let list = async |link: Arc<Link>, folder: String| {
            let listing = link.backend.store.list_with_delimiter(Some(&link.path(&folder))).await;
            let listing = listing.map_err(|error| link.failed("list", &folder, &error))?;
            let folders =
                listing.common_prefixes.iter().filter_map(Path::filename).map(String::from);
            let objects = listing.objects.iter().filter_map(|object| {
                let name = object.location.filename()?.into();
                Some(Listed {
                    name,
                    size: object.size,
                    made_ms: object.last_modified.timestamp_millis(),
                })
            });
            Ok((folders.collect(), objects.collect()))
        };
        self.spawn(folder, list).wait()
    }

    /// Removes objects of a folder. One that is gone already is no error.
    pub fn delete(&self, folder: &str, names: Vec<String>) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let delete = async |link: Arc<Link>, folder: String| {
            let paths = Vec::from_iter(
                names.into_iter().map(|name| Ok(link.path(&format!("{folder}/{name}")))),
            );
            let mut outcomes = link.backend.store.delete_stream(stream::iter(paths).boxed());
            while let Some(outcome) = outcomes.next().await {
                match outcome {
                    Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                    Err(error) => return Err(link.failed("delete in", &folder, &error)),
                }
            }
            Ok(())
        };
        self.spawn(folder, delete).wait()
    }
}

/// Uploads of objects that are named after their content, a few at a time.
pub(crate) struct Uploads<'o> {
    objects: &'o Objects,
    under_way: std::collections::VecDeque<(String, Pending<bool>)>,
    pub sent_bytes: u64,
}

/// Objects on their way at once.
pub(crate) const IN_FLIGHT: usize = 4;

impl<'o> Uploads<'o> {
    pub fn new(objects: &'o Objects) -> Self {
        Self { objects, under_way: Default::default(), sent_bytes: 0 }
    }

    pub fn send(&mut self, name: String, bytes: Vec<u8>) -> Result<()> {
        self.settle(IN_FLIGHT - 1)?;
        let len = bytes.len() as u64;
        self.sent_bytes += self.objects.stored_len(len);
        let upload = self.objects.create(&name, bytes, len);
        self.under_way.push_back((name, upload));
        Ok(())
    }

    /// Waits until at most `left` are under way.
    pub fn settle(&mut self, left: usize) -> Result<()> {
        for (name, upload) in self.under_way.drain(..self.under_way.len().saturating_sub(left)) {
            if !upload.wait()? {
                return Err(self.objects.bad(&name, "it does not have its hash; delete it"));
            }
        }
        Ok(())
    }
}
