//! Object storage that counts requests, and fails those that it is told to.

use std::{fmt, sync::Arc};

use async_trait::async_trait;
use futures_util::{TryStreamExt, stream::BoxStream};
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
    memory::InMemory, path::Path,
};
use parking_lot::Mutex;
use xudanu_engine::Remote;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The request never arrives.
    Refused,
    /// It is carried out, and the caller gets an error.
    ReplyLost,
    /// It is carried out, and then sent again by a client that got no reply.
    Repeated,
}

pub const FAULTS: [Fault; 3] = [Fault::Refused, Fault::ReplyLost, Fault::Repeated];

type Hook = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct Flaky {
    objects: InMemory,
    requests: Mutex<Vec<String>>,
    plan: Mutex<Option<(usize, Fault)>>,
    before_entry: Mutex<Option<Hook>>,
    allows_upkeep: bool,
    fetched: Mutex<u64>,
}

fn injected() -> object_store::Error {
    object_store::Error::Generic { store: "flaky", source: "an injected failure".into() }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

impl Flaky {
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    /// Storage for backups and erasures, which alone may delete, and list more than the logs.
    pub fn with_upkeep() -> Arc<Self> {
        Arc::new(Self { allows_upkeep: true, ..Self::default() })
    }

    /// The number of requests that `work` makes, and the bytes that it fetches.
    pub fn cost(&self, work: impl FnOnce()) -> (usize, u64) {
        self.requests();
        let before = *self.fetched.lock();
        work();
        (self.requests().len(), *self.fetched.lock() - before)
    }

    /// The bytes of all objects, and what those of a remote expand to.
    pub fn all_bytes(&self) -> Vec<u8> {
        let with_expanded = |name: &String| {
            let bytes = self.bytes(name);
            [zstd::decode_all(&bytes[..]).unwrap_or_default(), bytes].concat()
        };
        self.names("").iter().flat_map(with_expanded).collect()
    }

    /// Whether any object has a part of `bytes`.
    pub fn holds(&self, bytes: &[u8]) -> bool {
        let all = self.all_bytes();
        bytes
            .chunks(1000)
            .any(|part| memchr::memmem::find(&all, &part[..part.len().min(32)]).is_some())
    }

    pub fn size(&self, prefix: &str) -> u64 {
        self.names(prefix).iter().map(|name| self.bytes(name).len() as u64).sum()
    }

    /// A handle that remembers nothing, like that of a new process.
    pub fn remote(self: &Arc<Self>) -> Remote {
        Remote::over(self.clone()).unwrap()
    }

    /// Makes the request after the next `skip` go wrong.
    pub fn fail(&self, skip: usize, fault: Fault) {
        *self.plan.lock() = Some((skip, fault));
    }

    /// Returns whether the fault was still to come.
    pub fn disarm(&self) -> bool {
        self.plan.lock().take().is_some()
    }

    /// Runs `rival` just before the next entry is created.
    pub fn before_entry(&self, rival: impl FnOnce() + Send + 'static) {
        *self.before_entry.lock() = Some(Box::new(rival));
    }

    /// The requests since the last call.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock())
    }

    pub fn names(&self, prefix: &str) -> Vec<String> {
        let all: Vec<_> = block_on(self.objects.list(None).try_collect()).unwrap();
        let names = all.iter().map(|object| object.location.to_string());
        names.filter(|name| name.starts_with(prefix)).collect()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        block_on(async { self.objects.get(&name.into()).await?.bytes().await }).unwrap().into()
    }

    /// Replaces or removes an object behind the library's back.
    pub fn set(&self, name: &str, bytes: Option<Vec<u8>>) {
        match bytes {
            Some(bytes) => drop(block_on(self.objects.put(&name.into(), bytes.into())).unwrap()),
            None => block_on(self.objects.delete(&name.into())).unwrap(),
        }
    }

    fn admit(&self, verb: &str, path: &Path) -> Option<Fault> {
        self.requests.lock().push(format!("{verb} {path}"));
        let mut plan = self.plan.lock();
        let fault = plan.take_if(|(skip, _)| *skip == 0).map(|(_, fault)| fault);
        plan.iter_mut().for_each(|(skip, _)| *skip -= 1);
        fault
    }
}

impl fmt::Display for Flaky {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("flaky:")
    }
}

impl fmt::Debug for Flaky {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for Flaky {
    async fn put_opts(&self, path: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        assert_eq!(how.mode, PutMode::Create, "nothing is overwritten");
        let rival = self.before_entry.lock().take_if(|_| path.as_ref().starts_with("logs/"));
        rival.into_iter().for_each(|rival| rival());
        let put = || self.objects.put_opts(path, bytes.clone(), how.clone());
        match self.admit("PUT", path) {
            None => put().await,
            Some(Fault::Refused) => Err(injected()),
            Some(Fault::ReplyLost) => put().await.and(Err(injected())),
            Some(Fault::Repeated) => put().await.and(put().await),
        }
    }

    async fn get_opts(&self, path: &Path, how: GetOptions) -> Result<GetResult> {
        match self.admit(if how.head { "HEAD" } else { "GET" }, path) {
            None | Some(Fault::Repeated) => {
                let got = self.objects.get_opts(path, how.clone()).await?;
                *self.fetched.lock() += if how.head { 0 } else { got.range.end - got.range.start };
                Ok(got)
            }
            Some(_) => Err(injected()),
        }
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let folder = prefix.unwrap();
        assert!(self.allows_upkeep || folder.as_ref() == "logs", "no listing grows with history");
        match self.admit("LIST", folder) {
            None | Some(Fault::Repeated) => self.objects.list_with_delimiter(prefix).await,
            Some(_) => Err(injected()),
        }
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unreachable!("an upload in parts is no exclusive create")
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        assert!(self.allows_upkeep, "nothing is deleted");
        match self.admit("DELETE", &Path::default()) {
            None | Some(Fault::Repeated) => self.objects.delete_stream(paths),
            Some(_) => Box::pin(futures_util::stream::iter([Err(injected())])),
        }
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        unreachable!("no listing grows with history")
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unreachable!("nothing is copied")
    }
}
