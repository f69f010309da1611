//! Stores that earlier releases wrote. They and their listings never change.
//!
//! `format-1` has every kind of record, change and element twice: under `sealed/`, compacted after
//! a purge and a repair, and under `unsealed/`, in the tail of a store that was not closed.

use std::{fmt::Write, path::Path};

use xudanu_engine::{
    Availability, Edition, Element, Options, Outcome, Search, Snapshot, Span, Store,
};
use xudanu_tests::model::read_blob;

use crate::support::*;

fn describe_element(snapshot: &Snapshot, element: &Element) -> String {
    let referred = match element {
        Element::Blob { hash, .. } => {
            String::from_utf8(read_blob(snapshot, *hash).unwrap()).unwrap()
        }
        Element::Edition(hash) => snapshot.stored_edition(*hash).unwrap().text().unwrap(),
        _ => String::new(),
    };
    format!("{} {referred}", serde_json::to_string(element).unwrap()).trim_end().into()
}

fn describe_edition(snapshot: &Snapshot, edition: &Edition) -> String {
    let text = edition.text().unwrap();
    if edition.hash().unwrap().0 == *blake3::hash(text.as_bytes()).as_bytes() {
        return serde_json::to_string(&text).unwrap();
    }
    let entries = edition
        .range(edition.bounds())
        .map(Result::unwrap)
        .map(|(at, element)| (at.to_string(), element));
    let all = entries
        .chain(edition.default_element().unwrap().map(|element| ("default".into(), element)));
    all.fold(String::new(), |out, (at, element)| {
        out + &format!("\n    {at}: {}", describe_element(snapshot, &element))
    })
}

/// All that a store holds, in words.
fn listing(snapshot: &Snapshot) -> Result<String, Box<dyn std::error::Error>> {
    let mut out =
        format!("{} commits\n", snapshot.commits_after(0).collect::<Result<Vec<_>, _>>()?.len());
    for work in snapshot.works_with_deleted("", None) {
        let work = work?;
        let marks = (work.deleted, &work.read_clubs, &work.endorsements);
        writeln!(out, "work {} {} heads {:?} {marks:?}", work.name, work.id, work.heads)?;
        for branch in snapshot.branches(&work.name)? {
            writeln!(out, "  branch {} {:?}", branch.name, branch.heads)?;
        }
        for (link, end) in snapshot
            .links(&work.name)?
            .iter()
            .flat_map(|link| link.ends.iter().map(move |end| (link, end)))
        {
            let span = if let Span::At(span) = &end.span { Some(span) } else { None };
            writeln!(
                out,
                "  link {} {} {} {:?} {:?} {span:?}",
                link.id, link.kind, end.name, end.work, end.made_on
            )?;
        }
        for own in snapshot.revisions(&work.name)? {
            let own = own?;
            let sources = Vec::from_iter(
                own.sources
                    .iter()
                    .map(|source| (source.revision, source.start, source.len, source.at)),
            );
            let details = (
                &own.author,
                &own.message,
                &own.properties,
                &own.branch,
                &own.read_clubs,
                &own.endorsements,
                sources,
            );
            let content = match own.availability {
                Availability::Readable => describe_edition(snapshot, &snapshot.edition(&own)?),
                Availability::Lost => "lost".into(),
                _ => "purged".into(),
            };
            writeln!(
                out,
                "  {} {} {:?} at {} in {} by {} {details:?} {content}",
                own.number, own.id, own.parents, own.time_ms, own.lsn, own.origin
            )?;
        }
    }
    for namespace in ["sealed", "unsealed"] {
        for (key, value) in
            snapshot.records::<String>(namespace, "", None)?.collect::<Result<Vec<_>, _>>()?
        {
            writeln!(out, "record {namespace} {} {value}", String::from_utf8(key)?)?;
        }
    }
    Ok(out)
}

#[test]
fn a_store_of_format_1_opens_whole_and_can_go_on() {
    let (fixtures, folder) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures"), tempfile::tempdir().unwrap());
    write_folder(folder.path(), &read_folder(&fixtures.join("format-1")));
    let expected = std::fs::read_to_string(fixtures.join("format-1.txt")).unwrap();
    let verify = |store: &Store| {
        assert_eq!(listing(&store.snapshot()).unwrap(), expected);
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
        let passage =
            "A river keeps no diary, yet every bend of it remembers the floods that shaped it.";
        assert_eq!(find(&store.snapshot(), passage, &Search::new().history(true)).len(), 8);
    };
    verify(&Options::new().read_only(true).open(&folder).unwrap());
    let store = Store::open(&folder).unwrap();
    assert!(store.opened().replayed_commits > 70);
    verify(&store);
    store.compact().unwrap();
    store.close().unwrap();
    std::fs::remove_dir_all(folder.path().join("index")).unwrap();
    let store = Store::open(&folder).unwrap();
    verify(&store);
    assert_eq!(put(&store, "sealed/history", "goes on"), 7);
}
