//! Answering the requests of one connection.

use std::{net::SocketAddr, sync::Arc, time::Instant};

use bytes::{BufMut, Bytes};
use serde_json::json;

use super::request::{Header, Request};
use crate::{
    Result,
    db::records::{Context, Records, Turn},
    limits,
    memory::Output,
    payload::check_hash,
    service::{Service, compute},
};

const PROTOCOL_VERSION: u16 = 1;
/// What GET_LAST says of a turn, without its type id and its payload.
const TURN_BYTES: usize = 76;

pub struct Session {
    pub service: Arc<Service>,
    id: u64,
    has_greeted: bool,
}

impl Session {
    pub fn open(service: Arc<Service>, peer: SocketAddr) -> Self {
        Self { id: service.sessions.open(peer), service, has_greeted: false }
    }

    /// The body of the reply.
    pub async fn answer(&mut self, header: &Header, body: &Bytes) -> Result<Bytes> {
        let start = Instant::now();
        let service = &*self.service;
        service.sessions.note_activity(self.id);
        let mut reply = Vec::new();
        match Request::parse(header, body)? {
            Request::Hello { tag } => {
                self.greet(tag);
                reply.put_u64_le(self.id);
                reply.put_u16_le(PROTOCOL_VERSION);
            }
            Request::Create { base } => {
                put_head(&mut reply, &service.create_context(base, self.id).await?);
            }
            Request::GetHead { context } => {
                put_head(&mut reply, &service.read(|all, _| all.context(context)).await?.0);
            }
            Request::Append(sent) => {
                let (append, _room) = if sent.is_small() {
                    (sent.verify(|_| Ok(()))?, Bytes::new())
                } else {
                    // For its text, and the engine's copies of that on the way to the disk.
                    service.read(|_, out| sent.verify(|len| out.expect(3 * len))).await?
                };
                let turn = service.append(append).await?;
                reply.put_u64_le(turn.context);
                reply.put_u64_le(turn.id);
                reply.put_u32_le(turn.depth);
                reply.put_slice(&turn.hash);
            }
            Request::GetLast { context, limit, with_payloads } => {
                let build = |all: &Records, out: &mut Output| {
                    last_turns(service, all, all.context(context)?.head, limit, with_payloads, out)
                };
                let ((), reply) = service.read(build).await?;
                service.meters.get_last.record(start);
                return Ok(reply);
            }
            Request::GetBlob { hash } => {
                let build = |all: &Records, out: &mut Output| {
                    out.bytes = all.content(hash, |len| admit(len, out))?;
                    let len = (out.bytes.len() as u32).to_le_bytes();
                    out.bytes.splice(..0, len);
                    Ok(())
                };
                let ((), reply) = service.read(build).await?;
                service.meters.get_blob.record(start);
                return Ok(reply);
            }
            Request::AttachTree { turn, tree } => {
                service.db.change(move |change| change.attach_tree(turn, tree)).await?;
                reply.put_u64_le(turn);
                reply.put_slice(&tree);
            }
            Request::PutBlob { hash, bytes } => {
                compute(bytes.len(), || check_hash(bytes, hash))?;
                let bytes = body.slice_ref(bytes);
                let is_new = service.db.change(move |change| change.put_blob(&bytes, hash)).await?;
                reply.put_slice(&hash);
                reply.put_u8(is_new.into());
            }
        }
        Ok(reply.into())
    }

    fn greet(&mut self, tag: &str) {
        if !std::mem::replace(&mut self.has_greeted, true) {
            self.service.sessions.set_tag(self.id, tag);
            let data = || json!({"session_id": self.id.to_string(), "client_tag": tag});
            self.service.events.publish("client_connected", data);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let (tag, contexts) = self.service.sessions.close(self.id).unwrap_or_default();
        self.service.events.publish("client_disconnected", || {
            let contexts = Vec::from_iter(contexts.iter().map(u64::to_string));
            json!({"session_id": self.id.to_string(), "client_tag": tag, "contexts": contexts})
        });
    }
}

fn put_head(reply: &mut Vec<u8>, context: &Context) {
    reply.put_u64_le(context.id);
    reply.put_u64_le(context.head);
    reply.put_u32_le(context.depth);
}

/// Makes room for a reply of `len` bytes, and for as much again while it is put together.
fn admit(len: usize, out: &mut Output) -> Result<()> {
    limits::check("the reply's size", len, limits::BINARY_REPLY_BYTES)?;
    out.expect(2 * len)
}

fn last_turns(
    service: &Service,
    records: &Records,
    head: u64,
    limit: u32,
    with_payloads: bool,
    out: &mut Output,
) -> Result<()> {
    let payload_len = |turn: &Turn| if with_payloads { turn.len } else { 0 };
    let mut turns = Vec::new();
    let mut len = 4;
    for turn in service.db.ancestry(records, head).take(limit as usize) {
        let turn = turn?;
        len += TURN_BYTES + turn.declared.type_id.len() + payload_len(&turn) as usize;
        admit(len, out)?;
        turns.push(turn);
    }
    let reply = &mut out.bytes;
    reply.reserve_exact(len);
    reply.put_u32_le(turns.len() as u32);
    for turn in turns.iter().rev() {
        reply.put_u64_le(turn.id);
        reply.put_u64_le(turn.parent);
        reply.put_u32_le(turn.depth);
        reply.put_u32_le(turn.declared.type_id.len() as u32);
        reply.put_slice(turn.declared.type_id.as_bytes());
        reply.put_u32_le(turn.declared.version);
        reply.put_u32_le(turn.declared.encoding);
        reply.put_u32_le(0); // not compressed
        reply.put_u32_le(turn.len);
        reply.put_slice(&turn.hash);
        // The clients read this length even if they did not ask for payloads.
        reply.put_u32_le(payload_len(turn));
        if with_payloads {
            reply.put_slice(&service.db.payload(records, turn)?);
        }
    }
    Ok(())
}
