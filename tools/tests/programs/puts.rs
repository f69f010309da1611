//! Files of put requests, as scripts write them.

use serde_json::{json, to_string_pretty};

use crate::sandbox::{Sandbox, utf16};

#[test]
fn puts_are_imported_in_each_layout_and_without_op() {
    let puts = [
        json!({"id": 1, "work": "a", "text": "é"}),
        json!({"op": "put", "work": "a", "text": "2"}),
    ];
    let indented_array = to_string_pretty(&puts).unwrap();
    for file in [
        format!("{}\n{}\n", puts[0], puts[1]).into_bytes(),
        json!(puts).to_string().into(),
        utf16(&format!("\u{feff}{}", indented_array.replace('\n', "\r\n")), u16::to_le_bytes),
        indented_array.into(),
        puts.each_ref().map(|put| to_string_pretty(put).unwrap()).join("\n").into(),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("puts.json", file);
        assert_eq!(sandbox.notes("import s puts.json"), "");
        assert_eq!([sandbox.ok("cat s a@0"), sandbox.ok("cat s a")], ["é", "2"]);
    }
}

#[test]
fn a_bad_request_is_named_and_nothing_is_stored() {
    let sandbox = Sandbox::new();
    let good = r#"{"work":"a","text":"\ud83d\ude00"}"#;
    let halved = r#"{"op":"put","work":"a","text":"\ud83d\ude00 \ud83d"}"#;
    for (file, cause) in [
        (halved.into(), r#"line 1: "text": \ud83d is a lone surrogate"#),
        (format!("{good}\n{}", good.replace(r"\ud83d", "")), r#"line 2: "text": \ude00 is a lone"#),
        (format!("[{good},\n{halved}]"), "cut in two) at line 2"),
        (format!("[{good}, {{\"work\": 7}}]"), r#"request 2: "work": invalid type"#),
        (format!("[{good},\n"), "EOF while parsing"),
        (format!("[{good}] {good}"), "trailing characters"),
        (r#"{"work":"a","text":"cut sho"#.into(), "line 1"),
        (format!("{good}\r{good}\r"), "lone carriage return"),
        ("\n".into(), "puts.json is empty"),
        (r#"{"title":"a","text":""}"#.into(), r#"the field "work" is missing"#),
    ] {
        sandbox.write("puts.json", file);
        sandbox.fails("import s puts.json", cause);
        assert!(!sandbox.path("s").exists());
    }
}

#[test]
fn a_time_that_looks_like_seconds_gets_one_note() {
    let sandbox = Sandbox::new();
    let put =
        |time: i64| format!("{}\n", json!({"op": "put", "work": "a", "text": "", "time_ms": time}));
    let file = [1_700_000_000_000, 1_700_000_000, 1_700_000_001].map(put).concat();
    for line in ["import s -", "batch s"] {
        let output = sandbox.feed(line, &file);
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success() && notes.lines().count() == 1, "{notes}");
        assert!(notes.contains("line 2: \"time_ms\" is 1700000000, which dates the revision 1970"));
    }
}
