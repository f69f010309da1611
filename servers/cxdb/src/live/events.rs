//! Telling the subscribers of `/v1/events` what has happened.

use bytes::Bytes;
use serde_json::Value;
use tokio::sync::broadcast::{Receiver, Sender};

/// How many events a subscriber may be behind before it is cut off.
const BACKLOG: usize = 4096;

pub struct Events(Sender<Bytes>);

impl Events {
    pub fn new() -> Self {
        Self(Sender::new(BACKLOG))
    }

    pub fn subscribe(&self) -> Receiver<Bytes> {
        self.0.subscribe()
    }

    /// `data` is called only if anyone listens. Its members that are null are left out.
    pub fn publish(&self, name: &str, data: impl FnOnce() -> Value) {
        if self.0.receiver_count() > 0 {
            self.0.send(server_sent(name, &without_nulls(data()))).ok();
        }
    }
}

/// Compact JSON has no line end, so no text of a client can start another event.
pub fn server_sent(name: &str, data: &Value) -> Bytes {
    format!("event: {name}\ndata: {data}\n\n").into()
}

pub fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|members| members.retain(|_, it| !it.is_null()));
    object
}
