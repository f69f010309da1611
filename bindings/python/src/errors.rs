//! The engine's errors, as the exceptions of `_errors.py`.

use pyo3::{prelude::*, types::PyTuple};
use xudanu_engine::Error as Engine;

use crate::values::{self, Conflict};

macro_rules! exceptions {
    ($($name:ident)+) => {$(pyo3::import_exception!(xudanu._errors, $name);)+};
}
exceptions!(Error ClosedError ConflictError DamagedError ExistsError ForkedError InvalidError);
exceptions!(LockedError NotFoundError ReadOnlyError SourceError StorageError TransactionError);

/// Why a call failed. Either kind can be made without the GIL.
pub enum Failure {
    Engine(Engine),
    Python(PyErr),
}

pub type Result<T> = std::result::Result<T, Failure>;

impl From<Engine> for Failure {
    fn from(error: Engine) -> Self {
        Self::Engine(error)
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Engine(error) => exception(&error, error.to_string()),
            Failure::Python(error) => error,
        }
    }
}

pub fn invalid(problem: impl Into<String>) -> Failure {
    InvalidError::new_err(problem.into()).into()
}

/// The exception of the class that suits `error`.
pub fn exception(error: &Engine, message: String) -> PyErr {
    match error {
        Engine::NoStore { .. }
        | Engine::NoSuchWork { .. }
        | Engine::NoSuchRevision { .. }
        | Engine::NoSuchBranch { .. }
        | Engine::NoSuchTag { .. }
        | Engine::NoSuchWorkspace { .. }
        | Engine::NoSuchBlob { .. }
        | Engine::NoSuchEdition { .. }
        | Engine::NoSuchLink { .. }
        | Engine::Deleted { .. }
        | Engine::Purged { .. } => NotFoundError::new_err(message),
        Engine::NotEmpty { .. }
        | Engine::NameTaken { .. }
        | Engine::BranchExists { .. }
        | Engine::TagExists { .. }
        | Engine::WorkspaceExists { .. } => ExistsError::new_err(message),
        Engine::OutOfRange { .. } | Engine::TooLarge { .. } | Engine::Invalid { .. } => {
            InvalidError::new_err(message)
        }
        Engine::Locked { .. } => LockedError::new_err(message),
        Engine::ReadOnly => ReadOnlyError::new_err(message),
        Engine::Closed => ClosedError::new_err(message),
        Engine::TransactionOpen => TransactionError::new_err(message),
        Engine::Damaged { .. } | Engine::Lost { .. } => DamagedError::new_err(message),
        Engine::Io { cause, .. } | Engine::Stream { cause } => match cause.raw_os_error() {
            Some(errno) => StorageError::new_err((errno, message)),
            None => StorageError::new_err(message),
        },
        Engine::NoSpace { .. }
        | Engine::FolderChanged { .. }
        | Engine::Poisoned { .. }
        | Engine::Background { .. } => StorageError::new_err(message),
        Engine::HeadMoved { .. } => ConflictError::new_err(message),
        Engine::MergeRefused { name, conflicts } => {
            refusal(message, Conflict::in_text(name, conflicts))
        }
        Engine::Clashed { clashes } => refusal(message, Conflict::of_clashes(clashes)),
        Engine::AtLine { cause, .. } => exception(cause, message),
        _ => Error::new_err(message),
    }
}

fn refusal(message: String, conflicts: xudanu_engine::Result<Vec<Conflict>>) -> PyErr {
    let conflicts = match conflicts {
        Ok(conflicts) => conflicts,
        Err(error) => return Failure::Engine(error).into(),
    };
    Python::attach(|py| {
        let conflicts = PyTuple::new(py, values::each(py, &conflicts)?)?;
        Ok(ConflictError::new_err((message, conflicts.unbind())))
    })
    .unwrap_or_else(|error| error)
}
