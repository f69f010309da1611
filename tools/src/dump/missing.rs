//! The blobs and stored editions that a revision holds and the store lacks.

use std::collections::BTreeSet;

use xudanu_engine::{Edition, Element, ElementKind, Error, Result, Snapshot};

/// Each in words, such as `blob 55…b0`, however deeply it is nested.
pub fn missing_from(snapshot: &Snapshot, edition: &Edition) -> Result<BTreeSet<String>> {
    let mut missing = BTreeSet::new();
    let mut visited = BTreeSet::new();
    let mut pending = vec![edition.clone()];
    while let Some(edition) = pending.pop() {
        if !edition.has_kind(ElementKind::Blob) && !edition.has_kind(ElementKind::Edition) {
            continue;
        }
        let entries = edition.range(edition.bounds()).map(|entry| Ok(entry?.1));
        for element in entries.chain(edition.default_element().transpose()) {
            let found = match *element?.unlabelled() {
                Element::Blob { hash, .. } => snapshot.blob(hash).map(drop),
                Element::Edition(hash) if visited.insert(hash) => {
                    snapshot.stored_edition(hash).map(|nested| pending.push(nested))
                }
                _ => Ok(()),
            };
            match found {
                Err(Error::NoSuchBlob { hash }) => _ = missing.insert(format!("blob {hash}")),
                Err(Error::NoSuchEdition { hash }) => {
                    missing.insert(format!("stored edition {hash}"));
                }
                other => other?,
            }
        }
    }
    Ok(missing)
}
