//! The public API. The kinds of source are tested through the command, in `tools/tests`.

use std::{cell::Cell, fs, io::ErrorKind};

use xudanu_engine::{Options, Store};
use xudanu_import::{Cause, Import};

/// A folder with three files in `in`, and a store inside that.
fn three_files() -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path().join("in/store")).unwrap();
    for name in ["a", "b", "c"] {
        fs::write(folder.path().join("in").join(name), name).unwrap();
    }
    (folder, store)
}

#[test]
fn a_cancelled_import_counts_what_it_saved_and_the_next_goes_on() {
    let (folder, store) = three_files();
    let source = folder.path().join("in");
    let done = Cell::new(0);
    let import = Import::new(&source).on_progress(|_, now, _| done.set(now));
    let error = import.cancel_if(|| done.get() == 2).run(&store).unwrap_err();
    assert!(matches!(error.cause(), Cause::Cancelled), "{error}");
    assert_eq!(error.saved().revisions, 2);
    let reader = Options::new().read_only(true).open(source.join("store")).unwrap();
    assert_eq!(reader.snapshot().works("", None).count(), 2);

    let mut told = Vec::new();
    let report = Import::new(&source).on_note(|note| told.push(note.clone())).run(&store).unwrap();
    assert_eq!([report.works, report.revisions], [1, 1]);
    assert_eq!(told[0].skipped.as_deref(), Some("store"));
    assert_eq!(report.notes, told);
}

#[test]
fn an_error_has_the_type_of_its_cause() {
    let (folder, store) = three_files();
    let source = folder.path().join("in");
    let cause = |import: Import<'_>, store| import.run(store).unwrap_err().cause().clone();
    let absent = Import::new(source.join("absent"));
    assert!(matches!(cause(absent, &store), Cause::Io(ErrorKind::NotFound)));
    assert!(matches!(cause(Import::new(source.join("a")), &store), Cause::Invalid));
    assert!(matches!(cause(Import::new(source.join("store")), &store), Cause::Invalid));
    assert!(matches!(cause(Import::new(&source).encoding("none"), &store), Cause::Invalid));
    let reader = Options::new().read_only(true).open(source.join("store")).unwrap();
    assert!(matches!(
        cause(Import::new(&source), &reader),
        Cause::Store(xudanu_engine::Error::ReadOnly)
    ));
}
