use serde_json::json;

use crate::sandbox::{Sandbox, utf16};

#[test]
fn every_encoding_gives_its_bytes_back_and_the_same_hits() {
    let sandbox = Sandbox::new();
    let text = "Le café est très chaud,\r\ndéjà prêt.\r\n";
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
    let sandbox = Sandbox::new();
    let mut binary = vec![0; 9 << 20];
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

/// Imports the folder `in`, and gives the notes.
fn import(sandbox: &Sandbox) -> String {
    sandbox.notes("import s in")
}

#[test]
fn a_folder_that_is_imported_again_undoes_nothing_done_in_the_store() {
    let sandbox = Sandbox::new();
    let write_all = || {
        for name in ["edited", "moved", "removed", "rolled"] {
            sandbox.write(&format!("in/{name}"), name);
        }
    };
    sandbox.write("in/rolled", "at first");
    import(&sandbox);
    write_all();
    import(&sandbox);
    sandbox.put("edited", "mine");
    for line in ["mv s moved elsewhere", "rm s removed", "rollback s rolled@0"] {
        sandbox.ok(line);
    }
    // Only the files' times change.
    write_all();
    assert_eq!(sandbox.json("import s in")["revisions"], 0);
    assert_eq!(sandbox.ok("ls s"), "edited\nelsewhere\nrolled\n");
    assert_eq!([sandbox.ok("cat s edited"), sandbox.ok("cat s rolled")], ["mine", "at first"]);

    sandbox.write("in/moved", "changed");
    sandbox.write("in/removed", "changed");
    assert!(import(&sandbox).contains("removed was deleted in the store, and is back"));
    assert_eq!([sandbox.ok("cat s elsewhere"), sandbox.ok("cat s removed")], ["changed"; 2]);
}

#[test]
fn a_file_that_changed_in_the_folder_and_in_the_store_keeps_both_sides() {
    let sandbox = Sandbox::new();
    for name in ["apart", "clash"] {
        sandbox.write(&format!("in/{name}"), "1\n2\n3\n");
    }
    import(&sandbox);
    for name in ["apart", "clash", "namesake"] {
        sandbox.put(name, "mine\n2\n3\n");
    }
    sandbox.write("in/apart", "1\n2\ntheirs\n");
    sandbox.write("in/clash", "theirs\n2\n3\n");
    sandbox.write("in/namesake", "theirs\n");
    let notes = import(&sandbox);
    assert!(notes.contains("apart@3 has both") && notes.contains("clash@1 is the store's"));
    assert!(notes.contains("namesake@0 is the store's"), "{notes}");
    assert_eq!(sandbox.ok("cat s apart"), "mine\n2\ntheirs\n");
    assert_eq!(sandbox.column("ls s", "heads"), json!([[3], [2, 1], [1, 0]]));
    assert_eq!(sandbox.json("import s in")["revisions"], 0);
}

#[test]
fn a_folder_that_the_first_version_imported_keeps_edits_too() {
    let sandbox = Sandbox::new();
    for name in ["changed", "edited"] {
        // That version kept no record, and dated each revision by its file.
        sandbox.put(&format!("{name} --time 2020-01-01"), "imported");
    }
    sandbox.put("edited", "mine");
    sandbox.write("in/changed", "theirs");
    sandbox.write("in/edited", "imported");
    import(&sandbox);
    assert_eq!([sandbox.ok("cat s changed"), sandbox.ok("cat s edited")], ["theirs", "mine"]);
    assert_eq!(sandbox.column("ls s", "heads"), json!([[1], [1]]));
}

#[test]
fn a_folder_stores_again_what_was_purged() {
    let sandbox = Sandbox::new();
    for text in ["first", "second"] {
        sandbox.write("in/a", text);
        import(&sandbox);
    }
    for purge in ["purge s a@1", "purge s a"] {
        sandbox.ok(purge);
        assert_eq!(import(&sandbox), "");
        assert_eq!(sandbox.ok("cat s a"), "second");
        assert_eq!(sandbox.json("heads s a").as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_moved_folder_keeps_edits_and_another_folder_leaves_a_renamed_work_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("in/a", "first");
    import(&sandbox);
    sandbox.put("a", "mine");
    std::fs::rename(sandbox.path("in"), sandbox.path("moved")).unwrap();
    assert_eq!(sandbox.json("import s moved")["revisions"], 0);
    sandbox.ok("mv s a first/a");
    sandbox.write("other/a", "second");
    sandbox.ok("import s other");
    assert_eq!([sandbox.ok("cat s first/a"), sandbox.ok("cat s a")], ["mine", "second"]);
}

#[test]
fn a_merge_of_a_text_with_a_blob_gives_the_exact_bytes_of_one_side() {
    let blob: &[u8] = &[0, 1, 2, 0xff];
    let latin1: &[u8] = b"pay Zo\xeb 900 now, twice";
    for is_spliced in [false, true] {
        let sandbox = Sandbox::new();
        let (text, flags) = if is_spliced {
            (&b"pay Bob 900 now, twice"[..], "a")
        } else {
            (latin1, "a --encoding latin1")
        };
        if is_spliced {
            sandbox.put(flags, "pay Bob 100 now");
            let splice =
                r#"{"op":"splice","work":"a","at":8,"delete":7,"insert":"900 now, twice"}"#;
            assert!(sandbox.feed("batch s", splice).status.success());
        } else {
            sandbox.put(flags, b"pay Zo\xeb 100 now");
            sandbox.put(flags, text);
        }
        sandbox.put("a --parents 0", blob);
        for (merge, bytes) in [
            ("a@1 a@2 --policy target", text),
            ("a@1 a@2 --policy source", blob),
            ("a@2 a@1 --policy target", blob),
            ("a@2 a@1 --policy source", text),
        ] {
            let report = sandbox.ok(&format!("merge s {merge}"));
            assert_eq!(report.lines().count(), 2, "{report}");
            assert!(report.contains(" a blob") && report.contains("900 now, twice"), "{report}");
            assert_eq!(sandbox.exits(0, "cat s a").stdout, bytes, "{merge}");
        }
        sandbox.fails("merge s a@1 a@2 --policy refuse", "the source a blob");
        let reply = sandbox.feed("batch s", r#"{"op":"merge","work":"a","revs":[1,2]}"#);
        let conflict = &crate::sandbox::replies(&reply.stdout)[0]["conflicts"][0];
        assert_eq!(conflict["source_blob"], blake3::hash(blob).to_string());
        assert_eq!(conflict.get("target_blob"), None);
    }
}

#[test]
fn a_splice_of_a_blob_is_refused_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.put("a", [0, 1, 2]);
    let splice = r#"{"op":"splice","work":"a","at":0,"delete":0,"insert":"text"}"#;
    let output = sandbox.feed("batch s", splice);
    let reply = &crate::sandbox::replies(&output.stdout)[0];
    assert!(reply["ok"] == false && reply["error"].as_str().unwrap().contains("blob"), "{reply}");
    assert_eq!(output.status.code(), Some(2));
    assert_eq!(sandbox.exits(0, "cat s a").stdout, [0, 1, 2]);
}
