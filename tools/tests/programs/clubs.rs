//! What the commands show to a reader who belongs to some clubs.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, prose, replies};

/// A store in which `doc@1` is restricted, and `doc@2` is a public save on `doc@0`.
fn with_a_secret() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.put("doc", "one\ntwo\nthree\n");
    sandbox.put("doc --read-clubs 7", "secret\none\ntwo\nthree\n");
    sandbox.put("doc --parents 0", "one\ntwo\nthree\nfour\n");
    sandbox
}

#[test]
fn a_command_passes_on_the_clubs_of_its_sources_unless_it_is_told_others() {
    let ways = [
        "merge s doc@2 doc@1",
        "rollback s doc@1",
        "fork s doc@1 new",
        "transclude s doc@1 0..6 new",
    ];
    for way in ways {
        for (flag, status) in
            [("", 1), (" --read-clubs 9", 1), (" --read-clubs 1", 0), (" --public", 0)]
        {
            let sandbox = with_a_secret();
            sandbox.ok(&format!("{way}{flag}"));
            sandbox.exits(status, "find s secret --history --clubs 1");
            let is_noted = sandbox.ok("fsck s").contains("is more open than");
            assert_eq!(is_noted, !flag.is_empty(), "{way}{flag}");
        }
    }
}

#[test]
fn a_request_passes_on_the_clubs_of_its_sources_unless_it_names_others() {
    let splice = json!({"op": "splice", "work": "doc", "parents": [1], "at": 0, "delete": 0, "insert": "a "});
    for mut request in [splice, json!({"op": "merge", "work": "doc", "revs": [2, 1]})] {
        for (clubs, status) in [(Value::Null, 1), (json!([]), 0)] {
            request["read_clubs"] = clubs;
            let sandbox = with_a_secret();
            assert_eq!(replies(&sandbox.feed("batch s", request.to_string()).stdout)[0]["rev"], 3);
            sandbox.exits(status, "find s secret --history --clubs 1");
        }
    }
}

#[test]
fn no_command_tells_an_outsider_of_hidden_history() {
    let sandbox = Sandbox::new();
    let passage = prose(1, 200);
    sandbox.put("doc", &passage);
    sandbox.put("doc", format!("{passage}\nmore\n"));
    sandbox.put("other", format!("so: {passage}"));
    sandbox.ok("link s quote from=doc#0..9 to=other");
    sandbox.ok("branch s doc@0 open");
    sandbox.ok("backup s bare");

    sandbox.put("doc --read-clubs 7", format!("secret {passage}"));
    sandbox.put("vault --read-clubs 7", format!("{passage} secret"));
    sandbox.ok("branch s doc@2 closed");
    sandbox.ok("link s leak from=doc@1#0..9 to=vault");
    sandbox.ok("fork s vault copy");
    sandbox.ok("transclude s vault 0..100 other");
    sandbox.ok("fork s vault gone");
    sandbox.ok("link s purged from=other@0#0..2 to=gone");
    sandbox.ok("purge s gone");

    let mut questions = Vec::from(
        ["ls STORE --deleted", "root STORE", "find STORE secret --history"].map(String::from),
    );
    questions.push(format!("find STORE {} --history", &passage[5..13]));
    for name in ["doc", "other", "vault", "copy", "gone"] {
        let commands = ["log", "heads", "links", "branch"];
        questions.extend(commands.map(|command| format!("{command} STORE {name}")));
        for rev in ["", "@1", "@2", "@closed"].map(|suffix| format!("{name}{suffix}")) {
            let commands = ["cat", "blame", "reuse"];
            questions.extend(commands.map(|command| format!("{command} STORE {rev}")));
            let commands = ["diff", "order"];
            questions.extend(commands.map(|command| format!("{command} STORE {name}@0 {rev}")));
        }
    }
    let mut answered = 0;
    for question in questions {
        let flags = if question.starts_with("cat") { "" } else { " --json" };
        let [whole, bare] = ["s", "bare"].map(|store| {
            sandbox.feed(&format!("{} --clubs 1{flags}", question.replace("STORE", store)), "")
        });
        assert_eq!(whole, bare, "{question}");
        answered += u32::from(whole.status.success());
    }
    assert!(answered >= 25, "{answered}");
}
