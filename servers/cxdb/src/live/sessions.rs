//! The connections of the binary protocol. A context is *live* while the one that made it is open.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    net::SocketAddr,
};

use parking_lot::Mutex;

use crate::db::now_ms;

/// The most contexts that one session keeps live. Beyond that, its oldest no longer count.
const LIVE_CONTEXTS: usize = 4096;

#[derive(Clone)]
pub struct Session {
    pub id: u64,
    pub tag: String,
    pub peer: SocketAddr,
    pub connected_ms: u64,
    pub active_ms: u64,
    pub contexts_made: u64,
}

#[derive(Default)]
pub struct Sessions(Mutex<State>);

#[derive(Default)]
struct State {
    /// Each with its live contexts.
    open: BTreeMap<u64, (Session, VecDeque<u64>)>,
    makers: HashMap<u64, u64>,
    last_id: u64,
    active_ms: u64,
}

impl Sessions {
    pub fn open(&self, peer: SocketAddr) -> u64 {
        let mut state = self.0.lock();
        state.last_id += 1;
        let id = state.last_id;
        let now = now_ms();
        let tag = String::new();
        let session =
            Session { id, tag, peer, connected_ms: now, active_ms: now, contexts_made: 0 };
        state.open.insert(id, (session, VecDeque::new()));
        id
    }

    /// Returns the session's tag, and the contexts that are no longer live.
    pub fn close(&self, id: u64) -> Option<(String, VecDeque<u64>)> {
        let mut state = self.0.lock();
        let (session, contexts) = state.open.remove(&id)?;
        for context in &contexts {
            state.makers.remove(context);
        }
        Some((session.tag, contexts))
    }

    pub fn set_tag(&self, id: u64, tag: &str) {
        self.0.lock().open.entry(id).and_modify(|(session, _)| session.tag = tag.into());
    }

    pub fn note_activity(&self, id: u64) {
        let now = now_ms();
        let mut state = self.0.lock();
        state.active_ms = now;
        state.open.entry(id).and_modify(|(session, _)| session.active_ms = now);
    }

    /// Returns the session's tag, if it is open.
    pub fn add_context(&self, id: u64, context: u64) -> Option<String> {
        let State { open, makers, .. } = &mut *self.0.lock();
        let (session, contexts) = open.get_mut(&id)?;
        session.contexts_made += 1;
        if contexts.len() == LIVE_CONTEXTS {
            contexts.pop_front().and_then(|oldest| makers.remove(&oldest));
        }
        contexts.push_back(context);
        makers.insert(context, id);
        Some(session.tag.clone())
    }

    pub fn maker_of(&self, context: u64) -> Option<Session> {
        let state = self.0.lock();
        Some(state.open.get(state.makers.get(&context)?)?.0.clone())
    }

    pub fn all(&self) -> Vec<Session> {
        self.0.lock().open.values().map(|(session, _)| session.clone()).collect()
    }

    /// How many there have been, and when one last sent a request.
    pub fn history(&self) -> (u64, u64) {
        let state = self.0.lock();
        (state.last_id, state.active_ms)
    }
}
