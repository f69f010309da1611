//! The commands that go by words: `merge`, `undo`, `diff`, `blame` and `credits`.

use serde_json::json;

use crate::sandbox::{Sandbox, prose, replies};

#[test]
fn a_merge_keeps_both_sides_unless_it_is_told_otherwise() {
    let sandbox = Sandbox::new();
    sandbox.put("doc", "one two.\n");
    sandbox.put("doc", "ONE two.\nthree\n");
    sandbox.put("doc --parents 0", "one TWO.\nfour\n");
    for (flags, text, took) in [
        ("", "ONE TWO.\nthree\nfour\n", "both"),
        (" --policy last-writer", "ONE TWO.\nfour\n", "source"),
        (" --lines", "one TWO.\nfour\n", "source"),
    ] {
        assert_eq!(
            sandbox.json(&format!("merge s doc@1 doc@2{flags}"))["conflicts"][0]["took"],
            took
        );
        assert_eq!(sandbox.ok("cat s doc"), text);
    }
    let request = json!({"op": "merge", "work": "doc", "revs": [1, 2], "lines": true});
    let reply = replies(&sandbox.feed("batch s", request.to_string()).stdout).remove(0);
    assert_eq!(reply["conflicts"][0]["target"], "ONE two.\nthree\n");
}

#[test]
fn undo_keeps_later_edits_and_lists_those_in_its_way() {
    let sandbox = Sandbox::new();
    for text in ["A cat. A dog.", "A cow. A fox.", "A cow. A hen. The end."] {
        sandbox.put("doc", text);
    }
    sandbox.fails("undo s doc@1 --policy refuse", "conflict at");
    assert_eq!(sandbox.json("undo s doc@1")["conflicts"][0]["source"], "dog");
    assert_eq!(sandbox.ok("cat s doc"), "A cat. A hen. The end.");
}

#[test]
fn a_word_diff_marks_words_and_passes_over_wrapping() {
    let sandbox = Sandbox::new();
    sandbox.put("doc", "the cat sat\non the mat\n");
    sandbox.put("doc", "the cow sat on\nthe \x1bmat\n");
    let expected =
        "--- doc@0\n+++ doc\n@@ line 1 @@\nthe [-cat-]{+cow+} sat on\nthe {+\\u{1b}+}mat\n";
    assert_eq!(sandbox.ok("diff s doc@0 doc --words"), expected);
    assert_eq!(
        sandbox.json("diff s doc@0 doc --words")[0]["new"],
        json!({"start": 4, "end": 7, "text": "cow"})
    );
}

/// Applies a unified diff as `patch` does, byte for byte.
fn patched(old: &[u8], patch: &[u8]) -> Vec<u8> {
    let mut lines = old.split_inclusive(|&byte| byte == b'\n').zip(1..).peekable();
    let mut new = Vec::new();
    for line in patch.split_inclusive(|&byte| byte == b'\n').skip(2) {
        let (&sign, content) = line.split_first().unwrap();
        if sign == b'@' {
            let start: u32 =
                str::from_utf8(&line[4..]).unwrap().split(',').next().unwrap().parse().unwrap();
            while let Some((kept, _)) = lines.next_if(|(_, number)| *number < start) {
                new.extend(kept);
            }
            continue;
        }
        assert!(sign == b'+' || lines.next().unwrap().0 == content);
        new.extend(content.iter().filter(|_| sign != b'-'));
    }
    new.extend(lines.flat_map(|(kept, _)| kept));
    new
}

#[test]
fn a_raw_diff_patches_the_bytes_that_were_put() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut flags = Vec::from_iter((0..20_000).map(|_| rng.bool()));
    let table = |flags: &[bool]| String::from_iter(flags.iter().map(|flag| format!("{flag}\n")));
    let before = table(&flags);
    flags.iter_mut().step_by(97).for_each(|flag| *flag = !*flag);
    for [old, new] in
        [["\u{feff}one\r\ntwo\r\n", "\u{feff}one\r\nzwei\r\n"], [&before, &table(&flags)]]
    {
        let sandbox = Sandbox::new();
        sandbox.put("doc", old);
        sandbox.put("doc", new);
        let patch = sandbox.exits(0, "diff s doc@0 doc --raw").stdout;
        assert!(patched(old.as_bytes(), &patch) == new.as_bytes());
        assert!(patch.len() < 100 + new.len() / 3);
    }
}

#[test]
fn credits_and_blame_follow_a_copy_to_its_work() {
    let sandbox = Sandbox::new();
    let passage = prose(1, 300);
    sandbox.put("essay --author ada", &passage);
    sandbox.put("talk --author <bob>", format!("So: {passage}"));
    assert_eq!(sandbox.column("blame s talk", "author"), json!(["<bob>"]));
    assert_eq!(sandbox.column("blame s talk --across", "work"), json!(["talk", "essay"]));
    assert_eq!(sandbox.column("credits s talk", "author"), json!(["ada", "<bob>"]));
    assert_eq!(sandbox.column("credits s talk", "chars"), json!([300, 4]));
    assert!(sandbox.ok("dump s html talk").contains("title=\"revision 0 by &lt;bob&gt;\""));
}
