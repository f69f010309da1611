//! Running an import, and stopping it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use pyo3::{prelude::*, types::PyTuple};
use xudanu_import::{Cause, Import, Report};

use crate::{
    errors::{self, Failure, InvalidError, Result, SourceError},
    handle::Handle,
    values::{Object, named},
};

/// How long Ctrl-C waits for an import to stop, so that the store does not change afterwards.
const GRACE: Duration = Duration::from_secs(1);

pub fn import<'py>(
    py: Python<'py>,
    handle: &Arc<Handle>,
    import: impl FnOnce() -> Import<'static> + Send + 'static,
) -> Result<Bound<'py, PyAny>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let must_stop = {
        let interrupted = interrupted.clone();
        let handle = handle.clone();
        move || interrupted.load(Ordering::Relaxed) || handle.is_closed()
    };
    let write = handle.begin_write(py, |store| Ok(import().cancel_if(must_stop).run(store)))?;
    let outcome = handle.wait_for_write(py, &write.answer).inspect_err(|_| {
        interrupted.store(true, Ordering::Relaxed);
        write.answer.wait_for(py, GRACE);
    })??;
    let report = outcome.map_err(|error| match error.cause() {
        Cause::Cancelled => Failure::Engine(xudanu_engine::Error::Closed),
        Cause::Store(cause) => match errors::exception(cause, error.to_string()) {
            // What the store refuses came from the source.
            refusal if refusal.is_instance_of::<InvalidError>(py) => {
                source_error(py, error.to_string(), error.saved())
            }
            failure => failure.into(),
        },
        _ => source_error(py, error.to_string(), error.saved()),
    })?;
    if report.missing > 0 {
        let problem = format!(
            "the source lacks the content of {} of the revisions, blobs and stored editions that \
             the store needs. All else is saved",
            report.missing
        );
        return Err(source_error(py, problem, &report));
    }
    Ok(imported(py, &report)?)
}

fn imported<'py>(py: Python<'py>, report: &Report) -> Object<'py> {
    let notes = PyTuple::new(py, report.notes.iter().map(ToString::to_string))?;
    named!(py, Imported(report.works, report.revisions, report.deleted, notes))
}

fn source_error(py: Python<'_>, message: String, saved: &Report) -> Failure {
    let error = imported(py, saved).map(|saved| SourceError::new_err((message, saved.unbind())));
    error.unwrap_or_else(|error| error).into()
}
