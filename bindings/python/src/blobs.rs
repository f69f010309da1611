//! Streaming a blob from a Python file into the store, and out again.

use std::{
    io::{self, Cursor, Read, Seek, SeekFrom},
    sync::{Arc, Mutex},
};

use crossbeam::channel::{Receiver, RecvTimeoutError, SendTimeoutError, Sender, bounded};
use pyo3::{prelude::*, types::PyBytes};
use xudanu_engine::{self as engine, Blob};

use crate::{
    arguments::wrong_type,
    errors::{Failure, Result, StorageError},
    forking::{detached, outside_engine},
    handle::Handle,
    helper::{POLL, lock},
    process::Local,
};

const CHUNK: usize = 1 << 20;

/// The caller's thread reads the file, since only it may run Python code, and a helper stores it.
pub fn put(py: Python<'_>, handle: &Arc<Handle>, data: &Bound<'_, PyAny>) -> Result<Blob> {
    let file = if data.hasattr("read")? {
        data.clone()
    } else {
        let file = py.import("io")?.call_method1("BytesIO", (data,)).ok();
        file.filter(|_| !data.is_none())
            .ok_or_else(|| wrong_type("bytes or a binary file", data))?
    };
    let (sender, chunks) = bounded(2);
    let incoming = Incoming { handle: handle.clone(), chunks, chunk: Some(Cursor::default()) };
    let write = handle.begin_write(py, |store| Ok(store.put_blob(incoming)?))?;
    loop {
        let chunk = file.call_method1("read", (CHUNK,))?;
        let chunk = chunk
            .cast::<PyBytes>()
            .map_err(|_| wrong_type("bytes from a file that is open in binary mode", &chunk))?
            .as_bytes();
        if !hand_over(py, &sender, chunk.to_vec())? || chunk.is_empty() {
            return handle.finish_write(py, write).or_else(|failure| {
                handle.check_open()?;
                Err(failure)
            });
        }
    }
}

/// False if the helper has failed, and takes no more.
fn hand_over(py: Python<'_>, to: &Sender<Vec<u8>>, mut chunk: Vec<u8>) -> PyResult<bool> {
    loop {
        py.check_signals()?;
        match py.detach(|| to.send_timeout(chunk, POLL)) {
            Err(SendTimeoutError::Timeout(again)) => chunk = again,
            sent => return Ok(sent.is_ok()),
        }
    }
}

/// An empty chunk is the end. If the sender just leaves, the file has failed, and what has come so
/// far must not pass for the blob.
struct Incoming {
    handle: Arc<Handle>,
    chunks: Receiver<Vec<u8>>,
    /// None after the end.
    chunk: Option<Cursor<Vec<u8>>>,
}

impl Read for Incoming {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(chunk) = &mut self.chunk {
            let len = chunk.read(into)?;
            if len > 0 || into.is_empty() {
                return Ok(len);
            }
            match outside_engine(|| self.chunks.recv_timeout(POLL)) {
                Ok(next) => self.chunk = (!next.is_empty()).then(|| Cursor::new(next)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(io::ErrorKind::BrokenPipe.into()),
            }
            if self.handle.is_closed() {
                return Err(io::Error::other(engine::Error::Closed));
            }
        }
        Ok(0)
    }
}

/// What `_blobs.py` makes a file of.
#[pyclass(frozen, module = "xudanu._native")]
pub struct BlobReader {
    #[pyo3(get)]
    size: u64,
    state: Local<(Arc<Handle>, Mutex<engine::BlobReader>)>,
}

impl BlobReader {
    pub fn new(handle: Arc<Handle>, reader: engine::BlobReader) -> Self {
        Self { size: reader.size(), state: Local::new((handle, Mutex::new(reader))) }
    }
}

#[pymethods]
impl BlobReader {
    /// Up to `size` bytes from `offset` on, and at most a chunk, so that Ctrl-C is soon answered.
    fn read_at<'py>(
        &self,
        py: Python<'py>,
        offset: u64,
        size: usize,
    ) -> Result<Bound<'py, PyBytes>> {
        let (handle, reader) = self.state.get()?;
        handle.check_open()?;
        let read = detached(py, || {
            let mut reader = lock(reader);
            let mut bytes = Vec::new();
            reader.seek(SeekFrom::Start(offset))?;
            reader.by_ref().take(size.min(CHUNK) as u64).read_to_end(&mut bytes).map(|_| bytes)
        });
        let bytes = read.map_err(|error| match error.downcast::<engine::Error>() {
            Ok(error) => Failure::Engine(error),
            Err(error) => StorageError::new_err(error.to_string()).into(),
        })?;
        Ok(PyBytes::new(py, &bytes))
    }
}
