//! The native half of the Python package `xudanu`. `docs/python.md` is its manual.
//!
//! Two rules keep it from hanging. No thread that this crate starts ever needs the GIL, and no
//! thread that holds the GIL ever waits for one of them.
#![cfg(feature = "extension")]
#![forbid(unsafe_code)]
#![deny(clippy::unwrap_used, clippy::expect_used)]

// A module may use only those above it.
mod values;

mod errors;

mod arguments;

mod process;

mod forking;

mod helper;

mod session;

mod texts;

mod handle;

mod lazy;

mod blobs;

mod importing;

mod passages;

mod snapshot;

mod transaction;

mod store;

#[pyo3::pymodule(name = "_native", gil_used = true)]
mod native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        blobs::BlobReader,
        lazy::Lazy,
        snapshot::Snapshot,
        store::{Store, check},
        transaction::Transaction,
    };

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name for it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::forking::register(module.py())
    }
}
