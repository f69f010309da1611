use std::{io::Write, process::Stdio};

use serde_json::json;

use crate::sandbox::{Sandbox, put_request, replies, utf16};

#[test]
fn serves_every_request_in_any_unicode_encoding() {
    let requests = r#"{"op":"put","work":"a","text":"é one two"}

        {"op":"splice","work":"a","at":2,"delete":3,"insert":"uno"}
        {"op":"splice","work":"a","at":2,"delete":3,"insert":"eins","parents":[0]}
        {"op":"put","work":"b","text":"x\n"}
        {"op":"put","work":"b","text":"y\n","time_ms":2}
        {"op":"put","work":"b","text":"z\n","time_ms":1,"parents":[0]}
        {"op":"merge","work":"b","revs":[2,1]}
        {"op":"get","work":"a","rev":1}
        {"op":"find","text":"two","history":true,"limit":2}"#;
    let windows = format!("\u{feff}{}", requests.replace('\n', "\r\n"));
    for input in [
        requests.into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(requests, u16::to_be_bytes),
        windows.into(),
    ] {
        let output = Sandbox::new().feed("batch s --sync end", input);
        assert!(output.status.success(), "{output:?}");
        let replies = replies(&output.stdout);
        assert_eq!(replies[2], json!({"ok": true, "rev": 2}));
        assert_eq!(
            replies[6]["conflicts"],
            json!([{"at": 0, "target": "z\n", "source": "y\n", "took": "source"}])
        );
        assert_eq!(replies[7], json!({"ok": true, "rev": 1, "text": "é uno two"}));
        assert_eq!(
            replies[8]["hits"],
            json!([{"work": "a", "rev": 0, "start": 6}, {"work": "a", "rev": 1, "start": 6}])
        );
    }
}

#[test]
fn a_bad_request_names_its_cause_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.put("blob", [0, 1, 2]);
    let cases: [(&[u8], &str); 9] = [
        (br#"{"op":"dance"}"#, "unknown op"),
        (br#"{"op":"put","work":"a"}"#, "\"text\" is missing"),
        (br#"{"op":"put","work":7,"text":""}"#, "\"work\": invalid type"),
        (br#"{"op":"splice","work":"a","at":-1,"delete":0,"insert":""}"#, "\"at\": invalid value"),
        (br#"{"op":"splice","work":"a","at":9,"delete":0,"insert":"x"}"#, "not within"),
        (br#"{"op":"merge","work":"a","revs":[0]}"#, "two revisions"),
        (br#"{"op":"get","work":"blob"}"#, "blob, not text"),
        (b"{\"op\":\"\xff\"}", "not valid UTF-8"),
        (b"[1]", "line 9: a request must be a JSON object"),
    ];
    let input = [cases.map(|case| case.0).join(&b'\n'), b"\n".into(), put_request("a", "").into()];
    let output = sandbox.feed("batch s", input.concat());
    let replies = replies(&output.stdout);
    for (reply, (_, cause)) in replies.iter().zip(cases) {
        assert!(
            reply["ok"] == false && reply["error"].as_str().unwrap().contains(cause),
            "{reply}"
        );
    }
    assert_eq!((output.status.code(), &replies[9]), (Some(2), &json!({"ok": true, "rev": 0})));
}

#[test]
fn a_request_line_may_reach_the_limit_and_one_beyond_it_fails_alone() {
    const LIMIT: u64 = 256 << 20;
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("batch s");
    let mut batch = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut requests = batch.stdin.take().unwrap();
    let spaces = vec![b' '; 1 << 20];
    for (work, len) in [("at", LIMIT), ("beyond", LIMIT + 1), ("after", 100)] {
        let request = put_request(work, "text");
        let mut padding = len as usize - request.trim_end().len();
        while padding > 0 {
            padding -= requests.write(&spaces[..padding.min(spaces.len())]).unwrap();
        }
        requests.write_all(request.as_bytes()).unwrap();
    }
    drop(requests);
    let output = batch.wait_with_output().unwrap();
    let error = format!("line 2: the line has {} bytes, and the limit is {LIMIT}", LIMIT + 1);
    let saved = json!({"ok": true, "rev": 0});
    assert_eq!(
        replies(&output.stdout),
        [saved.clone(), json!({"ok": false, "error": error}), saved]
    );
    assert_eq!(output.status.code(), Some(2));
    assert_eq!(sandbox.ok("ls s"), "after\nat\n");
}

#[test]
fn a_write_that_has_its_reply_survives_a_kill_even_without_a_sync() {
    use std::{
        io::{BufRead, BufReader},
        process::Stdio,
    };

    let sandbox = Sandbox::new();
    let request = json!({"op": "splice", "work": "doc", "at": 0, "delete": 0, "insert": "x"});
    sandbox.write("requests", format!("{request}\n").repeat(100_000));
    let mut batch = sandbox.command("batch s --sync end");
    batch.stdin(std::fs::File::open(sandbox.path("requests")).unwrap()).stdout(Stdio::piped());
    let mut batch = batch.spawn().unwrap();
    let mut replies = BufReader::new(batch.stdout.take().unwrap()).lines();
    replies.nth(3000).unwrap().unwrap();
    batch.kill().unwrap();
    batch.wait().unwrap();
    let answered = 3001 + replies.count();
    assert!((answered..100_000).contains(&sandbox.ok("cat s doc").len()));
}
