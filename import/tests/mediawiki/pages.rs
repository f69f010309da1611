//! What becomes of a page and its revisions.

use crate::wiki::{Wiki, export, page, page_of, revision};

#[test]
fn a_revision_keeps_its_author_time_and_comment() {
    let wiki = Wiki::new();
    let by_address = "<revision><id>2</id><timestamp>2021-01-02T03:04:05Z</timestamp>
        <contributor><ip>192.0.2.7</ip></contributor><minor/><comment>a &amp; b</comment>
        <text> &lt;b&gt;&#233;&#x1F600;<![CDATA[<i>]]>\r\n</text></revision>";
    let talk = page_of(5, "Talk:A &amp; B", &(revision(1, "first") + by_address));
    assert_eq!(wiki.add(&[talk, page(6, "Blank", &[(3, "text"), (4, "")])]), (2, 4));
    assert_eq!(wiki.heads(), ["Blank: ", "Talk:A & B:  <b>é😀<i>\n"]);

    let head = wiki.store.snapshot().revision("Talk:A & B").unwrap();
    assert_eq!((&*head.author, &*head.message), ("192.0.2.7", "a & b"));
    assert_eq!((head.time_ms, &*head.parents), (1_609_556_645_000, &[0][..]));
    assert_eq!(head.properties["mediawiki.revision"], "2");
    assert_eq!(head.properties["mediawiki.minor"], "true");
}

#[test]
fn revisions_may_come_in_any_order() {
    let wiki = Wiki::new();
    wiki.add(&[page(1, "A", &[(3, "third"), (1, "first"), (2, "second"), (1, "first")])]);
    let texts = [0, 1, 2].map(|number| wiki.store.snapshot().text(("A", number)).unwrap());
    assert_eq!(texts.each_ref().map(|text| &**text), ["first", "second", "third"]);
    assert_eq!(wiki.heads(), ["A: third"]);
}

#[test]
fn a_suppressed_revision_takes_no_words_from_their_authors() {
    let wiki = Wiki::new();
    let hidden = r#"<revision><id>2</id><timestamp>2020-09-13T12:26:42Z</timestamp>
        <contributor deleted="deleted" /><comment deleted="deleted" />
        <text bytes="12" deleted="deleted" /></revision>"#;
    let revisions = revision(1, "The cat sat.") + hidden + &revision(3, "The cow sat.");
    let pages = [page_of(1, "A", &revisions), page_of(2, "Hidden", hidden)];
    let report = wiki.import(export(&pages)).unwrap();
    assert_eq!(report.revisions, 4);
    assert!(report.notes[0].text.contains("text of 2 revisions is suppressed"), "{report:?}");
    assert_eq!(wiki.authors("A"), ["User 1", "User 3", "User 1"]);
    let suppressed = wiki.store.snapshot().revision(("A", 1)).unwrap();
    assert_eq!(suppressed.author, "");
    assert_eq!(suppressed.properties["mediawiki.suppressed"], "contributor,comment,text");
}

#[test]
fn a_text_that_is_absent_is_not_taken_for_an_empty_one() {
    let wiki = Wiki::new();
    let stub = revision(2, "lost").replace(r#"xml:space="preserve">lost</text>"#, r#"id="9"/>"#);
    wiki.refuses(export(&[page_of(1, "A", &stub)]), "stub dump");

    let report = wiki.import(export(&[page_of(1, "A", &(revision(1, "kept") + &stub))])).unwrap();
    assert_eq!(report.notes[0].to_string(), "skipped 1 revision: the export lacks the text");
    assert_eq!(wiki.heads(), ["A: kept"]);
    assert_eq!(wiki.add(&[page(1, "A", &[(1, "kept"), (2, "lost")])]), (0, 1));
}

#[test]
fn what_is_not_text_is_reported() {
    let wiki = Wiki::new();
    let upload = "<upload><timestamp>x</timestamp><contents>AAAA</contents></upload>";
    let slot = "<content><role>mediainfo</role><text>other</text></content></revision>";
    let file = page_of(1, "File:A", &(revision(1, "main").replace("</revision>", slot) + upload));
    let report = wiki.import(export(&[file, "<logitem><id>1</id></logitem>".into()])).unwrap();
    let skipped = Vec::from_iter(report.notes.into_iter().filter_map(|note| note.skipped));
    assert_eq!(skipped, ["1 further content slot", "1 log item", "1 uploaded file"]);
    assert_eq!(wiki.heads(), ["File:A: main"]);
}

#[test]
fn a_history_larger_than_memory_allows_is_saved_in_parts_and_resumed() {
    let wiki = Wiki::new();
    let filler = format!("{}\n", "x".repeat(999)).repeat(1000);
    let revisions = String::from_iter((1..=20).map(|id| revision(id, &format!("{filler}{id}"))));
    let xml = export(&[page_of(1, "Long", &revisions)]);
    let stopped = wiki.source(&xml).cancel_if(|| wiki.store.snapshot().lsn() > 0).run(&wiki.store);
    let saved = stopped.unwrap_err().saved().revisions;
    assert!((1..20).contains(&saved), "{saved}");

    assert_eq!(wiki.import(&xml).unwrap().revisions, 20 - saved);
    for number in 0..20 {
        let text = wiki.store.snapshot().text(("Long", number)).unwrap();
        assert!(*text == format!("{filler}{}", number + 1));
    }
}
