//! The four requests that replication makes: read, probe, create and list.

use std::{sync::Arc, time::Duration};

use futures_util::TryStreamExt;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, path::Path};

use super::reactor::{Pending, Reactor};
use crate::{Error, Result};

/// How often a create is tried while the storage says both that the name is taken and that it is not.
const CREATE_ATTEMPTS: u32 = 5;

/// Some object storage, and the place in it.
pub(super) struct Backend {
    pub store: Arc<dyn ObjectStore>,
    pub prefix: Path,
    /// What messages call the place.
    pub url: String,
    /// What no message may show.
    pub secrets: Vec<String>,
}

/// The text of an XML element.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

/// An error's words, fit to be shown. S3 quotes a request that it refuses, with its key id and
/// token, so of its reply only the code and the message are kept.
pub(super) fn describe(error: &object_store::Error, secrets: &[String]) -> String {
    let mut text = error.to_string();
    if let Some(start) = text.find("<?xml").or_else(|| text.find("<Error")) {
        let reply = text.split_off(start);
        text +=
            &Vec::from_iter(["Code", "Message"].iter().filter_map(|name| element(&reply, name)))
                .join(": ");
    }
    let causes = std::iter::successors(std::error::Error::source(error), |error| error.source());
    if let Some(root) = causes.filter(|cause| cause.is::<std::io::Error>()).last()
        && !text.contains(&root.to_string())
    {
        text += &format!(": {root}");
    }
    let text = secrets.iter().fold(text, |text, secret| text.replace(secret, "[hidden]"));
    text.chars().map(|char| if char.is_control() { ' ' } else { char }).take(1000).collect()
}

impl Backend {
    fn path(&self, name: &str) -> Path {
        self.prefix.parts().chain(name.split('/').map(Into::into)).collect()
    }

    fn show(&self, name: &str) -> String {
        format!("{}/{name}", self.url)
    }

    fn failed(&self, action: &'static str, name: &str, error: &object_store::Error) -> Error {
        Error::Remote { action, object: self.show(name), cause: describe(error, &self.secrets) }
    }

    fn bad(&self, name: &str, problem: impl ToString) -> Error {
        Error::BadObject { object: self.show(name), problem: problem.to_string() }
    }

    async fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>> {
        let failed = |error| self.failed("read", name, &error);
        let too_large = || self.bad(name, format!("it is larger than {limit} bytes"));
        let reply = match self.store.get(&self.path(name)).await {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            reply => reply.map_err(failed)?,
        };
        if reply.meta.size > limit {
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

    async fn create(&self, name: &str, bytes: Vec<u8>, limit: u64) -> Result<bool> {
        let hash = blake3::hash(&bytes);
        let payload = PutPayload::from(bytes);
        let path = self.path(name);
        let mut attempt = 1;
        loop {
            let taken =
                match self.store.put_opts(&path, payload.clone(), PutMode::Create.into()).await {
                    Ok(_) => return Ok(true),
                    Err(error @ object_store::Error::AlreadyExists { .. }) => error,
                    Err(error) => return Err(self.failed("write", name, &error)),
                };
            // After a lost reply, the client's own retry finds the name taken by these very bytes.
            // And S3 gives the same answer while another create is under way, which may yet fail.
            match self.read(name, limit).await? {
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

/// A [`Backend`] for callers that block.
pub(super) struct Objects {
    backend: Arc<Backend>,
    reactor: Reactor,
}

impl Objects {
    pub fn new(backend: Backend) -> Result<Self> {
        Ok(Self { backend: backend.into(), reactor: Reactor::start()? })
    }

    pub fn url(&self) -> &str {
        &self.backend.url
    }

    pub fn show(&self, name: &str) -> String {
        self.backend.show(name)
    }

    pub fn bad(&self, name: &str, problem: impl ToString) -> Error {
        self.backend.bad(name, problem)
    }

    /// An object of at most `limit` bytes; none if it is absent.
    pub fn read(&self, name: &str, limit: u64) -> Pending<Option<Vec<u8>>> {
        let backend = self.backend.clone();
        let name = name.to_owned();
        self.reactor.spawn(async move { backend.read(&name, limit).await })
    }

    /// Makes an object unless the name is taken. Tells whether it has these bytes now.
    pub fn create(&self, name: &str, bytes: Vec<u8>, limit: u64) -> Pending<bool> {
        let backend = self.backend.clone();
        let name = name.to_owned();
        self.reactor.spawn(async move { backend.create(&name, bytes, limit).await })
    }

    pub fn exists(&self, name: &str) -> Result<bool> {
        let backend = self.backend.clone();
        let name = name.to_owned();
        let probe = async move {
            match backend.store.head(&backend.path(&name)).await {
                Ok(_) => Ok(true),
                Err(object_store::Error::NotFound { .. }) => Ok(false),
                Err(error) => Err(backend.failed("look for", &name, &error)),
            }
        };
        self.reactor.spawn(probe).wait()
    }

    /// The folders in a folder, through every page of its listing, but not what is in those.
    pub fn folders(&self, folder: &'static str) -> Result<Vec<String>> {
        let backend = self.backend.clone();
        let list = async move {
            let listing = backend.store.list_with_delimiter(Some(&backend.path(folder))).await;
            let paths = listing.map_err(|error| backend.failed("list", folder, &error))?;
            Ok(paths.common_prefixes.iter().filter_map(Path::filename).map(String::from).collect())
        };
        self.reactor.spawn(list).wait()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_refusal_that_quotes_the_request_shows_no_credential() {
        let reply = "403: <?xml version=\"1.0\"?><Error><Code>InvalidToken</Code>\
            <Message>KEY1 is bad</Message><Token-0>unknown-token</Token-0></Error>";
        let error = object_store::Error::Generic { store: "S3", source: reply.into() };
        let text = super::describe(&error, &["KEY1".into()]);
        assert_eq!(text, "Generic S3 error: 403: InvalidToken: [hidden] is bad");
    }
}
