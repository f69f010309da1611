//! Bounds on the memory that all connections take together.

use std::{io, sync::Arc};

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Error, Result, limits};

/// What a request or a reply may take without asking. So small ones never wait for large ones, and
/// the limit on connections bounds them.
pub const FREE_BYTES: usize = 64 << 10;

/// Bytes to lend.
#[derive(Clone)]
pub struct Budget {
    free: Arc<Semaphore>,
    total: usize,
}

impl Budget {
    pub fn new(total: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(total)), total }
    }

    /// A share that is yet to grow.
    pub fn no_room(&self) -> Room {
        Room { budget: self.clone(), permit: None }
    }

    /// Waits for room. Whoever calls this must hold none of this budget, or two could wait for
    /// each other.
    pub async fn reserve(&self, bytes: usize) -> Result<Room> {
        let mut room = self.no_room();
        if bytes > FREE_BYTES {
            let asked = self.free.clone().acquire_many_owned(bytes.min(self.total) as u32);
            let granted = tokio::time::timeout(2 * limits::STALL, asked).await;
            room.permit = Some(granted.ok().and_then(Result::ok).ok_or(Error::Busy("memory"))?);
        }
        Ok(room)
    }
}

/// A share of a budget, which goes back when it is dropped.
pub struct Room {
    budget: Budget,
    permit: Option<OwnedSemaphorePermit>,
}

impl Room {
    /// Grows to at least `bytes`, or fails at once with [`Error::NoRoom`].
    pub fn cover(&mut self, bytes: usize) -> Result<()> {
        let held = self.permit.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        if bytes <= held.max(FREE_BYTES) {
            return Ok(());
        }
        limits::check("the reply's size", bytes, self.budget.total)?;
        let wanted = bytes.max(2 * held).min(self.budget.total);
        let more = self.budget.free.clone().try_acquire_many_owned((wanted - held) as u32);
        let more = more.map_err(|_| Error::NoRoom(wanted))?;
        match &mut self.permit {
            Some(permit) => permit.merge(more),
            None => self.permit = Some(more),
        }
        Ok(())
    }
}

/// A reply, with the room that it takes.
pub struct Output {
    pub bytes: Vec<u8>,
    room: Room,
    /// Why a write failed, which `io::Write` cannot pass on.
    failure: Option<Error>,
}

impl Output {
    pub fn new(room: Room) -> Self {
        Self { bytes: Vec::new(), room, failure: None }
    }

    /// Makes sure of room for `more` bytes, before they are loaded.
    pub fn expect(&mut self, more: usize) -> Result<()> {
        self.room.cover(self.bytes.len().saturating_add(more))
    }

    pub fn put(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.expect(bytes.as_ref().len())?;
        self.bytes.extend_from_slice(bytes.as_ref());
        Ok(())
    }

    pub fn json(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        serde_json::to_writer(&mut *self, value)
            .map_err(|error| self.failure.take().unwrap_or(Error::Invalid(error.to_string())))
    }

    /// Starts an item of a JSON array or object, with a comma unless it is the first.
    pub fn next_item(&mut self) -> Result<()> {
        if matches!(self.bytes.last(), Some(b'[' | b'{')) { Ok(()) } else { self.put(",") }
    }

    /// Starts a member of a JSON object.
    pub fn key(&mut self, name: &str) -> Result<()> {
        self.next_item()?;
        self.json(name)?;
        self.put(":")
    }

    pub fn member(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.key(name)?;
        self.json(value)
    }

    /// The room stays taken until the bytes have been sent.
    pub fn finish(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Output {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.failure = self.put(bytes).err();
        if self.failure.is_some() {
            Err(io::ErrorKind::OutOfMemory.into())
        } else {
            Ok(bytes.len())
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn room_is_lent_once_and_comes_back() {
        let budget = Budget::new(1 << 20);
        let mut first = Output::new(budget.reserve(0).await.unwrap());
        first.put(vec![0; 800 << 10]).unwrap();
        let sent = first.finish();

        let mut second = budget.reserve(0).await.unwrap();
        second.cover(FREE_BYTES).unwrap();
        assert!(matches!(second.cover(400 << 10), Err(Error::NoRoom(_))));
        assert!(matches!(second.cover(2 << 20), Err(Error::TooLarge { .. })));
        drop(sent);
        second.cover(1 << 20).unwrap();
    }
}
