//! The ways to search, from the command line and in `batch`.

use serde_json::json;

use crate::sandbox::{Sandbox, replies};

fn filled() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.put("notes/a --author ada", "It’s late in İzmir");
    sandbox.put("notes/a --author bob", "It’s early");
    sandbox.put("other", "izmir IZMIR");
    sandbox
}

#[test]
fn each_flag_and_its_field_in_batch_find_the_same() {
    let sandbox = filled();
    for (flags, fields, count) in [
        ("izmir", json!({}), 1),
        ("izmir -i", json!({"ignore_case": true}), 2),
        ("izmir --loose", json!({"loose": true}), 3),
        ("izmir --loose --prefix notes/", json!({"loose": true, "prefix": "notes/"}), 1),
        ("izmir --regex -i", json!({"regex": true, "ignore_case": true}), 2),
    ] {
        assert_eq!(
            sandbox.json(&format!("find s {flags} --history")).as_array().unwrap().len(),
            count
        );
        let mut request = json!({"op": "find", "text": "izmir", "history": true});
        request.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let reply = replies(&sandbox.feed("batch s", request.to_string()).stdout).remove(0);
        assert_eq!(reply["hits"].as_array().unwrap().len(), count, "{flags}");
    }
    sandbox.fails("find s a( --regex", "unclosed group");
}

#[test]
fn lifetimes_say_who_added_and_who_removed() {
    let sandbox = filled();
    let life = &sandbox.json("find s late --lifetimes")[0];
    let fields = ["work", "first_rev", "last_rev", "added_by", "removed_by"].map(|key| &life[key]);
    assert_eq!(json!(fields), json!(["notes/a", 0, 0, "ada", "bob"]));
    let request = json!({"op": "find", "text": "late", "lifetimes": true});
    let reply = replies(&sandbox.feed("batch s", request.to_string()).stdout).remove(0);
    assert_eq!(&reply["hits"][0], life);
}

#[test]
fn reuse_takes_a_text_from_outside() {
    let sandbox = Sandbox::new();
    let quote = "A document is never finished: it is only the latest of its many revisions.";
    sandbox.put("essay", quote);
    let found = sandbox.feed("reuse s --file - --json", format!("I say: {quote}")).stdout;
    let found: serde_json::Value = serde_json::from_slice(found.as_ref()).unwrap();
    assert_eq!(json!([found[0]["start"], found[0]["first"]["work"]]), json!([7, "essay"]));
    assert_eq!(found[0]["text"], quote);
}
