//! The `str` of each text that was read lately.
//!
//! The engine hands out a cached text without copying it. Decoding that into a `str` takes many
//! times as long as the read, so the `str` is kept too.

use std::sync::{Arc, Mutex};

use pyo3::{intern, prelude::*, types::PyString};
use quick_cache::{Weighter, unsync::Cache};

use crate::helper::lock;

/// A shorter text is decoded as quickly as it is looked up.
const SHORTEST: usize = 256;

struct Entry {
    /// Held so that no other text can get its address, which is the key.
    _text: Arc<str>,
    decoded: Py<PyString>,
    bytes: u64,
}

#[derive(Clone)]
struct Bytes;

impl Weighter<usize, Entry> for Bytes {
    fn weight(&self, _: &usize, entry: &Entry) -> u64 {
        entry.bytes
    }
}

pub struct Texts(Mutex<Cache<usize, Entry, Bytes>>);

impl Texts {
    pub fn new(bytes: u64) -> Self {
        Self(Mutex::new(Cache::with_weighter(bytes, Bytes)))
    }

    pub fn decode<'py>(&self, py: Python<'py>, text: Arc<str>) -> PyResult<Bound<'py, PyString>> {
        let address = text.as_ptr().addr();
        if let Some(entry) = lock(&self.0).get(&address) {
            return Ok(entry.decoded.bind(py).clone());
        }
        let decoded = PyString::from_bytes(py, text.as_bytes())?;
        // If the engine has not kept the text, the next read gives another address.
        if text.len() >= SHORTEST && Arc::strong_count(&text) > 1 {
            let size: u64 = decoded.call_method0(intern!(py, "__sizeof__"))?.extract()?;
            let bytes = size + text.len() as u64;
            let entry = Entry { _text: text, decoded: decoded.clone().unbind(), bytes };
            lock(&self.0).insert(address, entry);
        }
        Ok(decoded)
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }
}
