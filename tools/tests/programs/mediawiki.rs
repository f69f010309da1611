//! `xudanu import` of a MediaWiki export. The crate `xudanu-import` tests the importer itself.

use crate::sandbox::Sandbox;

const PAGE: &str = "<page><title>Main Page</title><revision>
    <timestamp>2020-01-01T00:00:00Z</timestamp><contributor><username>Editor</username></contributor>
    <text>Welcome.</text></revision></page>";

#[test]
fn an_export_streams_in_from_standard_input() {
    let sandbox = Sandbox::new();
    let output = sandbox.feed("import s -", format!("<mediawiki>{PAGE}</mediawiki>"));
    assert!(output.status.success(), "{output:?}");
    assert_eq!(sandbox.column("ls s", "name"), serde_json::json!(["Main Page"]));
}

#[test]
fn a_cut_export_fails_and_makes_a_store_only_for_complete_pages() {
    let sandbox = Sandbox::new();
    sandbox.write("dump.xml", "<mediawiki><page><title>Cut</title>");
    sandbox.fails("import s dump.xml", r#"line 1, in the page "Cut": the export is cut off"#);
    assert!(!sandbox.path("s").exists());

    sandbox.write("dump.xml", format!("<mediawiki>{PAGE}<page><tit"));
    sandbox.fails("import s dump.xml", r#"line 3, after the page "Main Page""#);
    assert_eq!(sandbox.column("ls s", "name"), serde_json::json!(["Main Page"]));
}
