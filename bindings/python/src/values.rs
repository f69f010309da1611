//! The engine's answers, as the named tuples of `_values.py`.

use pyo3::{
    prelude::*,
    sync::PyOnceLock,
    types::{PyDateTime, PyDelta, PyTuple, PyType, PyTzInfo},
};
use xudanu_engine::{self as engine, Availability, ClashKind, Drafted, Outcome, Span, Update};

pub type Object<'py> = PyResult<Bound<'py, PyAny>>;

/// An answer that can wait, without the GIL, to become a Python object.
pub trait Value: Send {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py>;
}

/// Makes the named tuple of that name. The fields are in the order of `_values.py`.
macro_rules! named {
    ($py:expr, $class:ident($($field:expr),+ $(,)?)) => {{
        static CLASS: pyo3::sync::PyOnceLock<pyo3::Py<pyo3::types::PyType>> =
            pyo3::sync::PyOnceLock::new();
        let class = CLASS.import($py, "xudanu._values", stringify!($class))?;
        $crate::values::instance(class, pyo3::IntoPyObject::into_pyobject(($($field,)+), $py)?)
    }};
}
pub(crate) use named;

/// Goes around the class's own `__new__`, which is Python code and takes three times as long.
pub fn instance<'py>(class: &Bound<'py, PyType>, fields: Bound<'py, PyTuple>) -> Object<'py> {
    static NEW: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let py = class.py();
    let new =
        NEW.get_or_try_init(py, || py.get_type::<PyTuple>().getattr("__new__").map(Bound::unbind))?;
    new.bind(py).call1((class, fields))
}

pub fn each<'py>(py: Python<'py>, values: &[impl Value]) -> PyResult<Vec<Bound<'py, PyAny>>> {
    values.iter().map(|value| value.to_python(py)).collect()
}

fn tuple<'py>(py: Python<'py>, values: &[impl Value]) -> PyResult<Bound<'py, PyTuple>> {
    PyTuple::new(py, each(py, values)?)
}

pub const DAY_MS: i64 = 86_400_000;

/// The first moment of 1970, in UTC.
pub fn epoch(py: Python<'_>) -> PyResult<&Bound<'_, PyDateTime>> {
    static EPOCH: PyOnceLock<Py<PyDateTime>> = PyOnceLock::new();
    let make = || {
        let utc = PyTzInfo::utc(py)?;
        PyDateTime::new(py, 1970, 1, 1, 0, 0, 0, 0, Some(&utc)).map(Bound::unbind)
    };
    Ok(EPOCH.get_or_try_init(py, make)?.bind(py))
}

/// A `datetime` holds only the years 1 to 9999. A time beyond them becomes the nearest, so that one
/// wrong clock does not make a whole history unreadable.
pub fn datetime(py: Python<'_>, time_ms: i64) -> Object<'_> {
    let time_ms = time_ms.clamp(-62_135_596_800_000, 253_402_300_799_999);
    let days = time_ms.div_euclid(DAY_MS) as i32;
    let ms = time_ms.rem_euclid(DAY_MS) as i32;
    epoch(py)?.add(PyDelta::new(py, days, ms / 1000, ms % 1000 * 1000, false)?)
}

/// An id's `Display` takes longer than reading the revision does.
fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    let mut text = String::with_capacity(2 * bytes.len());
    text.extend(digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])));
    text
}

/// The name of a variant of the engine in snake case, also of one that is added later.
fn kind_of(variant: &impl std::fmt::Debug) -> String {
    let mut kind = String::new();
    for letter in format!("{variant:?}").chars().take_while(char::is_ascii_alphabetic) {
        if letter.is_ascii_uppercase() && !kind.is_empty() {
            kind.push('_');
        }
        kind.push(letter.to_ascii_lowercase());
    }
    kind
}

macro_rules! values {
    ($py:ident; $($it:ident: $type:ty => $make:expr;)+) => {$(
        impl Value for $type {
            fn to_python<'py>(&self, $py: Python<'py>) -> Object<'py> {
                let $it = self;
                $make
            }
        }
    )+};
}

values! { py;
    it: engine::Hit => named!(py, Hit(&*it.work, it.revision, it.chars.start, it.chars.end));
    it: engine::Sighting => named!(py, Hit(&*it.work, it.revision, it.span.start, it.span.end));
    it: engine::Reuse => named!(py, Reuse(
        it.span.start, it.span.end, it.first.to_python(py)?, tuple(py, &it.elsewhere)?,
    ));
    it: engine::Lifetime => named!(py, Lifetime(
        &*it.work, it.first, it.last, it.removed_in, it.chars.start, it.chars.end,
    ));
    it: engine::Work => named!(py, Work(
        &it.name, hex(&it.id.0), it.revisions, PyTuple::new(py, &it.heads)?, it.deleted,
    ));
    it: engine::Revision => named!(py, Revision(
        &it.work,
        it.number,
        datetime(py, it.time_ms)?,
        &it.author,
        &it.message,
        PyTuple::new(py, &it.parents)?,
        &it.branch,
        &it.properties,
        it.text_chars,
        it.availability == Availability::Readable,
        it.lsn,
        hex(&it.id.0),
    ));
    it: engine::Mark => named!(py, Mark(&it.name, it.lsn, datetime(py, it.time_ms)?));
    it: engine::Changeset => named!(py, Commit(
        it.lsn, datetime(py, it.time_ms)?, &it.author, &it.message, tuple(py, &it.updates)?,
    ));
    it: Update => {
        let (work, revision, link) = match it {
            Update::Revised { work, revision, .. } => (Some(work), Some(revision), None),
            Update::Described { work, .. }
            | Update::Deleted { work, .. }
            | Update::Branch { work, .. }
            | Update::RevisionsGone { work, .. } => (Some(work), None, None),
            Update::Link { id } => (None, None, Some(id.to_string())),
            _ => (None, None, None),
        };
        named!(py, Update(kind_of(it), work, revision, link))
    };
    it: Drafted => {
        let (work, revision, link) = match it {
            Drafted::Added { work, revision, .. } | Drafted::Edited { work, revision, .. } => {
                (Some(work), Some(revision), None)
            }
            Drafted::Renamed { work, .. } | Drafted::Deleted { work, .. } => (Some(work), None, None),
            Drafted::Linked { id } | Drafted::Unlinked { id } => (None, None, Some(id.to_string())),
            _ => (None, None, None),
        };
        named!(py, Update(kind_of(it), work, revision, link))
    };
    it: engine::Link => named!(py, Link(it.id.to_string(), &it.kind, tuple(py, &it.ends)?));
    it: engine::Linked => {
        let (start, end) = match &it.span {
            Span::At(span) => (Some(span.start), Some(span.end)),
            _ => (None, None),
        };
        named!(py, LinkEnd(&it.name, &it.work, start, end, matches!(it.span, Span::Gone)))
    };
    it: engine::Blob => named!(py, Blob(hex(&it.hash.0), it.size));
    it: engine::BackupReport => named!(py, Backup(it.lsn, it.copied_bytes, it.kept_bytes));
    it: engine::Compaction => named!(py, Compaction(it.bytes_before, it.bytes_after));
    it: engine::Finding => named!(py, Finding(kind_of(&it.kind), &it.file, it.offset, &it.problem));
    it: engine::Report => named!(py, Report(
        it.outcome == Outcome::Sound,
        tuple(py, &it.findings)?,
        PyTuple::new(py, it.lost.iter().map(|loss| (&loss.work, loss.revision)))?,
        PyTuple::new(py, &it.other_losses)?,
    ));
    it: Conflict => named!(py, Conflict(
        &it.work, &it.kind, it.at, &it.target, &it.source, it.took, &it.name,
    ));
    it: Merged => named!(py, Merged(it.revision, tuple(py, &it.conflicts)?));
    it: Landed => named!(py, Landed(it.lsn, tuple(py, &it.conflicts)?));
}

/// A conflict of a merge or a clash of a workspace, with both sides read.
#[derive(Default)]
pub struct Conflict {
    work: String,
    kind: String,
    at: Option<i64>,
    target: Option<String>,
    source: Option<String>,
    took: Option<&'static str>,
    name: Option<String>,
}

impl Conflict {
    pub fn in_text(work: &str, conflicts: &[engine::Conflict]) -> engine::Result<Vec<Self>> {
        let read = |conflict: &engine::Conflict| {
            let side = if conflict.took_source { "source" } else { "target" };
            Ok(Self {
                work: work.into(),
                kind: "text".into(),
                at: Some(conflict.at),
                target: Some(conflict.target.text()?),
                source: Some(conflict.source.text()?),
                took: Some(if conflict.kept_both { "both" } else { side }),
                name: None,
            })
        };
        conflicts.iter().map(read).collect()
    }

    pub fn of_clashes(clashes: &[engine::Clash]) -> engine::Result<Vec<Self>> {
        let mut all = Vec::new();
        for clash in clashes {
            let name = match &clash.kind {
                ClashKind::Text { conflicts } => {
                    all.extend(Self::in_text(&clash.work, conflicts)?);
                    continue;
                }
                ClashKind::TwoNames { source_name: name }
                | ClashKind::NameTaken { given_name: name } => Some(name.clone()),
                _ => None,
            };
            let kind = kind_of(&clash.kind);
            all.push(Self { work: clash.work.clone(), kind, name, ..Self::default() });
        }
        Ok(all)
    }
}

pub struct Merged {
    revision: u32,
    conflicts: Vec<Conflict>,
}

impl Merged {
    pub fn read(work: &str, merged: &engine::Merged) -> engine::Result<Self> {
        let conflicts = Conflict::in_text(work, &merged.conflicts)?;
        Ok(Self { revision: merged.revision, conflicts })
    }
}

pub struct Landed {
    lsn: u64,
    conflicts: Vec<Conflict>,
}

impl Landed {
    pub fn read(landed: &engine::Landed) -> engine::Result<Self> {
        Ok(Self { lsn: landed.lsn, conflicts: Conflict::of_clashes(&landed.clashes)? })
    }
}
