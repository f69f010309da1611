//! What both protocols share: the state of a running server, and the changes that clients make.

use std::{path::PathBuf, sync::Arc, time::Instant};

use bytes::Bytes;
use parking_lot::RwLock;
use serde_json::json;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    task::block_in_place,
};

use crate::{
    Error, Result,
    db::{
        Db,
        changes::{Append, Appended},
        records::{Context, Records, Turn},
    },
    limits,
    live::{events::Events, meters::Meters, sessions::Sessions},
    memory::{Budget, FREE_BYTES, Output},
    registry::Registry,
};

/// How many searches and listings run at once. Each can take a core for long.
const SCANS: usize = 4;

pub struct Service {
    pub db: Db,
    pub path: PathBuf,
    pub started: Instant,
    pub sessions: Sessions,
    pub events: Events,
    pub meters: Meters,
    /// A task may wait for `replies` while it holds of `requests`, but not the other way round.
    pub requests: Budget,
    pub replies: Budget,
    /// Becomes true when the server is to stop.
    pub stopping: watch::Sender<bool>,
    registry: RwLock<Arc<Registry>>,
    publishing: Mutex<()>,
    scans: Semaphore,
}

/// Runs work on `bytes` of input, without holding up other connections if those are many.
pub fn compute<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > FREE_BYTES { block_in_place(work) } else { work() }
}

impl Service {
    pub fn new(db: Db, path: PathBuf) -> Result<Self> {
        Ok(Self {
            registry: RwLock::new(Registry::load(&db.records())?.into()),
            db,
            path,
            started: Instant::now(),
            sessions: Sessions::default(),
            events: Events::new(),
            meters: Meters::default(),
            requests: Budget::new(limits::REQUEST_MEMORY),
            replies: Budget::new(limits::REPLY_MEMORY),
            stopping: watch::Sender::new(false),
            publishing: Mutex::new(()),
            scans: Semaphore::new(SCANS),
        })
    }

    pub fn registry(&self) -> Arc<Registry> {
        self.registry.read().clone()
    }

    pub async fn stopped(&self) {
        self.stopping.subscribe().wait_for(|&stopping| stopping).await.ok();
    }

    /// Builds a reply from one snapshot. If it outgrows the memory that is free, it is dropped, and
    /// built again once there is enough. So no reply waits while it holds memory.
    pub async fn read<T>(
        &self,
        build: impl Fn(&Records, &mut Output) -> Result<T>,
    ) -> Result<(T, Bytes)> {
        let mut needed = 0;
        loop {
            let mut out = Output::new(self.replies.reserve(needed).await?);
            match block_in_place(|| build(&self.db.records(), &mut out)) {
                Err(Error::NoRoom(more)) => needed = more,
                outcome => return outcome.map(|value| (value, out.finish())),
            }
        }
    }

    /// [`Self::read`], for a reply whose cost grows with the store.
    pub async fn scan<T>(
        &self,
        build: impl Fn(&Records, &mut Output) -> Result<T>,
    ) -> Result<(T, Bytes)> {
        let _turn = self.scans.acquire().await;
        self.read(build).await
    }

    /// `session` is 0 for a request over HTTP.
    pub async fn create_context(&self, base: u64, session: u64) -> Result<Context> {
        let context = self.db.change(move |change| change.create_context(base)).await?;
        let tag = self.sessions.add_context(session, context.id).unwrap_or_default();
        self.events.publish("context_created", || {
            json!({
                "context_id": context.id.to_string(),
                "session_id": session.to_string(),
                "client_tag": tag,
                "created_at": context.created_ms,
            })
        });
        Ok(context)
    }

    pub async fn append(&self, append: Append) -> Result<Turn> {
        let start = Instant::now();
        limits::check(
            "the length of a type id",
            append.declared.type_id.len(),
            limits::NAME_BYTES,
        )?;
        let Appended { turn, is_new, metadata } =
            self.db.change(|change| change.append(append)).await?;
        self.meters.append.record(start);
        if is_new {
            self.events.publish("turn_appended", || {
                json!({
                    "context_id": turn.context.to_string(),
                    "turn_id": turn.id.to_string(),
                    "parent_turn_id": turn.parent.to_string(),
                    "depth": turn.depth,
                    "declared_type_id": turn.declared.type_id,
                    "declared_type_version": turn.declared.version,
                })
            });
        }
        if let Some(metadata) = metadata {
            self.events.publish("context_metadata_updated", || {
                json!({
                    "context_id": turn.context.to_string(),
                    "client_tag": metadata.tag,
                    "title": metadata.title,
                    "labels": Some(&metadata.labels).filter(|labels| !labels.is_empty()),
                    "has_provenance": metadata.provenance.is_some(),
                })
            });
        }
        Ok(turn)
    }

    /// Adds a bundle to the registry, and returns its id. `None` if it was there already.
    pub async fn publish_bundle(&self, json: Bytes) -> Result<Option<String>> {
        let start = Instant::now();
        let _only = self.publishing.lock().await;
        let known = self.registry();
        let Some(next) = block_in_place(|| known.with_bundle(json.clone()))? else {
            return Ok(None);
        };
        self.db.change(move |change| change.add_bundle(known.next_number, &json)).await?;
        let id = next.last_bundle_id().map(Into::into);
        *self.registry.write() = next.into();
        self.meters.registry_ingest.record(start);
        Ok(id)
    }
}
