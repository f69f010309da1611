//! Text that no encoder would write, and that is searchable all the same.

use serde_json::json;

use crate::sandbox::Sandbox;

/// Each file, with a word to find in it.
fn irregular_files() -> Vec<(Vec<u8>, &'static str)> {
    let with = |text: &str, end: &[u8]| [text.as_bytes(), end].concat();
    let after = |common: &[u8], rare: &[u8]| [&common.repeat(8), rare, b"\n"].concat();
    vec![
        (with("Un café\n", b"\x93hi\x94"), "café"),
        (with("“Déjà vu”\n", b"\x93hi\x94"), "“Déjà"),
        (with("\u{feff}Un café\n", b"\x93hi\x94"), "“hi”"),
        (with("日本語の文章", b"\xe3\x81"), "日本語"),
        (with("Un café\n", &b"Le caf\xe9 cr\xe8me est d\xe9j\xe0 pr\xeat.\n".repeat(9)), "crème"),
        // GB18030, EUC-JP, Big5-HKSCS, and both of Shift_JIS's codes for one character.
        (after(b"\xd5\xe2\xca\xc7\xd6\xd0\xce\xc4\xa1\xa3", b"\x94\x39\xfc\x36"), "😀"),
        (after(b"\xa4\xb3\xa4\xec\xa4\xcf\xc6\xfc\xcb\xdc\xb8\xec\xa1\xa3", b"\x8f\xec\xbf"), "鷗"),
        (after(b"\xb3\x6f\xac\x4f\xa4\xa4\xa4\xe5\xa1\x43", b"\x9d\xef\x88\x62"), "嘅"),
        (after(b"\x82\xb1\x82\xea\x82\xcd\x93\xfa\x96\x7b\x81\x42", b"\x81\xe0\x87\x90"), "≒≒"),
    ]
}

#[test]
fn irregular_text_is_found_and_gives_its_bytes_back() {
    let sandbox = Sandbox::new();
    let files = irregular_files();
    for (index, (bytes, _)) in files.iter().enumerate() {
        sandbox.write(&format!("in/{index}"), bytes);
    }
    assert_eq!(sandbox.notes("import s in").lines().count(), files.len());
    assert_eq!(sandbox.json("import s in")["revisions"], 0);
    sandbox.ok("checkout s out");
    for (index, (bytes, word)) in files.iter().enumerate() {
        assert_eq!(
            sandbox.column(&format!("find s {word} --prefix {index}"), "work")[0],
            index.to_string()
        );
        assert_eq!(&sandbox.exits(0, &format!("cat s {index}")).stdout, bytes);
        assert_eq!(&std::fs::read(sandbox.path(&format!("out/{index}"))).unwrap(), bytes);
    }
}

#[test]
fn a_file_that_was_stored_under_another_guess_has_not_changed() {
    let sandbox = Sandbox::new();
    let files = irregular_files();
    // This is how version 0.1.0 read them.
    for (name, flag, index) in [("mixed", "--encoding windows-1252", 0), ("rare", "--blob", 6)] {
        sandbox.put(&format!("{name} {flag} --time 2020-01-01"), &files[index].0);
        sandbox.write(&format!("in/{name}"), &files[index].0);
    }
    assert_eq!(sandbox.json("import s in")["revisions"], 0);
    assert_eq!(sandbox.json("import s in --exclude mixed --encoding eucJP")["revisions"], 1);
    assert_eq!(sandbox.column("find s 鷗", "work"), json!(["rare"]));
}

#[test]
fn a_merge_keeps_the_stray_bytes() {
    let sandbox = Sandbox::new();
    let file = |first: &str, last: &str| {
        [format!("{first}\nUn café\n").as_bytes(), b"\x93hi\x94\n", last.as_bytes()].concat()
    };
    sandbox.put("a", file("1", "2"));
    sandbox.put("a", file("one", "2"));
    sandbox.put("a --parents 0", file("1", "two"));
    sandbox.ok("merge s a");
    assert_eq!(sandbox.exits(0, "cat s a").stdout, file("one", "two"));
}

#[test]
fn text_that_cannot_be_read_is_a_blob_with_a_note() {
    let sandbox = Sandbox::new();
    sandbox.write("in/cut", b"\xff\xfeh\0i\0\x3d\xd8");
    sandbox.write("in/picture", b"\x89PNG\r\n\x1a\n\0\0\0\r\x01\x02\0\x01");
    let notes = sandbox.notes("import s in");
    assert!(
        notes.contains("cut does not read as UTF-16LE") && notes.lines().count() == 1,
        "{notes}"
    );
}
