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

/// Imports the folder `in`, and gives the notes.
fn import(sandbox: &Sandbox) -> String {
    String::from_utf8(sandbox.exits(0, "import s in").stderr).unwrap()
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
