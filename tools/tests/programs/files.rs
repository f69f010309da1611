use serde_json::json;

use crate::sandbox::{Sandbox, utf16};

#[test]
fn every_encoding_gives_its_bytes_back_and_the_same_hits() {
    let (sandbox, text) = (Sandbox::new(), "Le café est très chaud,\r\ndéjà prêt.\r\n");
    let marked = format!("\u{feff}{text}");
    let forms = [
        text.into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        text.chars().map(|c| c as u8).collect(),
        marked.into(),
    ];
    for (index, bytes) in forms.iter().enumerate() {
        sandbox.put(&index.to_string(), bytes);
        sandbox.write("passage", bytes);
        assert_eq!(&sandbox.exits(0, &format!("cat s {index}")).stdout, bytes);
        assert_eq!(sandbox.column("find s --file passage", "start"), json!(vec![0; index + 1]));
    }
}

#[test]
fn a_merge_keeps_the_encoding_while_that_can_hold_the_result() {
    let sandbox = Sandbox::new();
    sandbox.put("a --encoding latin1", b"\xe9\n2\n3\n");
    sandbox.put("a --encoding latin1", b"\xe9\n2\n\xfc\n");
    sandbox.put("a --encoding latin1 --parents 0", b"\xe0\n2\n3\n");
    sandbox.ok("merge s a");
    assert_eq!(sandbox.exits(0, "cat s a").stdout, b"\xe0\n2\n\xfc\n");
    sandbox.put("a --encoding koi8-r --parents 0", b"\xd6\n2\n3\n");
    sandbox.ok("merge s a@1 a@4");
    assert_eq!(sandbox.ok("cat s a"), "ж\n2\nü\n");
}

#[test]
fn a_folder_adds_only_what_is_new() {
    let (sandbox, mut binary) = (Sandbox::new(), vec![0; 9 << 20]);
    fastrand::Rng::with_seed(3).fill(&mut binary);
    sandbox.write("in/large", &binary);
    sandbox.write("in/文/empty", "");
    sandbox.write("in/text", "one");
    assert_eq!(sandbox.json("import in/s in")["revisions"], 3);
    sandbox.write("in/text", "two");
    let skipped = json!([{"what": "s", "why": "it is the store itself"}]);
    assert_eq!(
        sandbox.json("import in/s in"),
        json!({"works": 0, "revisions": 1, "skipped": skipped})
    );
    assert_eq!(sandbox.ok("ls in/s"), "large\ntext\n文/empty\n");
    assert!(sandbox.exits(0, "cat in/s large --bytes 5..").stdout == binary[5..]);
}
