//! Exports as people save them, and as they go wrong.

use std::io::Write;

use xudanu_import::Cause;

use crate::wiki::{Wiki, export, page};

fn sample() -> String {
    export(&[page(1, "Café", &[(1, "one"), (2, "déjà\nvu")]), page(2, "B", &[(3, "b"), (4, "é")])])
}

const HEADS: [&str; 2] = ["B: é", "Café: déjà\nvu"];

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

#[test]
fn every_way_to_save_it_gives_the_same_pages() {
    let xml = sample();
    let declared =
        |encoding: &str| format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\n{xml}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let mut forms: Vec<Vec<u8>> = vec![
        format!("\u{feff}\n{xml}").into(),
        xml.replace('\n', "\r\n").into(),
        xml.repeat(2).into(),
        xml.replace("<title>", "<!-- a remark --><title>\n").into(),
        declared("UTF-16").into(),
        declared("ISO-8859-1").chars().map(|letter| letter as u8).collect(),
        utf16(&format!("\u{feff}{xml}"), u16::to_le_bytes),
        utf16(&xml, u16::to_be_bytes),
    ];
    for compress in [gzip, bzip2, zstd] {
        forms.push(compress(xml.as_bytes()));
        forms.push(xml.as_bytes().chunks(300).flat_map(compress).collect());
    }
    for (index, form) in forms.iter().enumerate() {
        let wiki = Wiki::new();
        assert_eq!(wiki.import(form).unwrap().revisions, 4, "form {index}");
        assert_eq!(wiki.heads(), HEADS, "form {index}");
    }
}

#[test]
fn a_file_that_is_cut_anywhere_keeps_its_complete_pages() {
    let xml = sample();
    let wiki = Wiki::new();
    for len in 1..xml.trim_end().len() {
        let part = &xml.as_bytes()[..len];
        let text = String::from_utf8_lossy(part);
        let error = wiki.import(part).unwrap_err();
        let line = format!("line {}", text.split('\n').count());
        let message = error.to_string();
        assert!(message.contains(&line) && message.contains("cut off"), "{len}: {message}");
        assert!(matches!(error.cause(), Cause::Invalid));
        assert_eq!(wiki.heads(), HEADS[2 - text.matches("</page>").count()..], "{len}");
    }
    Wiki::new().refuses(&xml[..xml.find("Edit 4").unwrap()], r#"line 34, in the page "B""#);
}

#[test]
fn a_compressed_file_that_is_cut_or_damaged_is_never_taken_for_whole() {
    let xml = sample();
    let (start, rest) = xml.as_bytes().split_at(xml.rfind("<page>").unwrap());
    for compress in [gzip, bzip2, zstd] {
        let whole = [compress(start), compress(rest)].concat();
        let wiki = Wiki::new();
        for len in compress(start).len()..whole.len() {
            wiki.refuses(&whole[..len], "cut off");
            assert_eq!(wiki.heads().last().unwrap(), HEADS[1]);
        }
        wiki.refuses([compress(start), vec![7; 99]].concat(), r#"after the page "Café""#);
    }
}

#[test]
fn no_entity_is_expanded_or_fetched() {
    let wiki = Wiki::new();
    let file = wiki.folder.path().join("other");
    std::fs::write(&file, "fetched").unwrap();
    let doctype = format!(
        r#"<!DOCTYPE mediawiki [<!ENTITY a "ha"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "file://{}">]>"#,
        file.display()
    );
    for entity in ["&b;", "&c;", "&nbsp;"] {
        let xml = doctype.clone() + &export(&[page(1, "A", &[(1, entity)])]);
        wiki.refuses(xml, &format!(r#"line 10, in the page "A": {entity} is none of XML's own"#));
    }
    assert!(wiki.heads().is_empty());
    assert_eq!(wiki.import(doctype + &sample()).unwrap().works, 2);
}

#[test]
fn what_is_wrong_is_named() {
    let wiki = Wiki::new();
    let with = |old: &str, new: &str| sample().replacen(old, new, 1);
    wiki.refuses("<!DOCTYPE html><html></html>", "<html> where <mediawiki> belongs");
    wiki.refuses(gzip(b"{}"), "must be unpacked first");
    wiki.refuses(b"7z\xbc\xaf\x27\x1c", "7z x -so");
    wiki.refuses(with("2020-09-13T12:26:41Z", "13/09/2020"), "13/09/2020");
    wiki.refuses(with("<id>1</id>", "<id>one</id>"), "no number");
    wiki.refuses(with("<title>Café</title>", ""), "no title");
    wiki.refuses(with("Café", ""), "empty");
    wiki.refuses(with("one", "<b>one</b>"), "&lt;");
    wiki.refuses(with("</comment>", "</remark>"), "</remark>");
    wiki.refuses(with("<ns>", &"<a>".repeat(100_000)), "nested");
    wiki.refuses(Vec::from_iter(sample().chars().map(|letter| letter as u8)), "--encoding");
    wiki.refuses(with("one", &"x".repeat(65 << 20)), "more than 64 MiB");
    assert!(wiki.heads().is_empty());
}
