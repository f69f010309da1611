//! Several processes, and ones that are killed or starved.

use std::{
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use crate::sandbox::{Sandbox, prose, put_request, replies};

fn puts(count: u64) -> String {
    (0..count).map(|seed| put_request("a", &prose(seed, 2000))).collect()
}

#[track_caller]
fn assert_holds(sandbox: &Sandbox, acknowledged: usize) {
    let gets: String = (0..acknowledged)
        .map(|rev| format!("{{\"op\":\"get\",\"work\":\"a\",\"rev\":{rev}}}\n"))
        .collect();
    let texts = replies(&sandbox.feed("batch s", gets).stdout);
    assert_eq!(texts.len(), acknowledged);
    (0..).zip(texts).for_each(|(seed, reply)| assert_eq!(reply["text"], prose(seed, 2000)));
    sandbox.put("after", "it goes on");
    sandbox.exits(0, "fsck s");
}

#[test]
fn every_acknowledged_revision_survives_a_kill() {
    for kill_after in [1, 20, 90] {
        let sandbox = Sandbox::new();
        sandbox.write("requests", puts(1000));
        let requests = std::fs::File::open(sandbox.path("requests")).unwrap();
        let mut batch =
            sandbox.command("batch s").stdin(requests).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(batch.stdout.take().unwrap()).lines();
        assert_eq!(lines.by_ref().take(kill_after).count(), kill_after);
        batch.kill().unwrap();
        batch.wait().unwrap();
        assert_holds(&sandbox, kill_after + lines.count());
    }
}

#[cfg(unix)]
#[test]
fn a_file_size_limit_is_an_error_and_the_store_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.write("requests", puts(1200));
    let output = std::process::Command::new("sh")
        .args([
            "-c",
            "ulimit -f 1024; exec \"$0\" batch s < requests",
            env!("CARGO_BIN_EXE_xudanu"),
        ])
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    let replies = replies(&output.stdout);
    let acknowledged = replies.iter().take_while(|reply| reply["ok"] == true).count();
    assert_eq!((output.status.code(), replies.len()), (Some(2), 1200));
    assert!(
        acknowledged > 0 && replies[acknowledged]["error"].as_str().unwrap().contains("too large")
    );
    assert_holds(&sandbox, acknowledged);
}

#[test]
fn readers_work_beside_a_writer_and_a_second_writer_is_refused() {
    let sandbox = Sandbox::new();
    let mut batch =
        sandbox.command("batch s").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    batch.stdin.as_mut().unwrap().write_all(put_request("a", "live").as_bytes()).unwrap();
    let reply = BufReader::new(batch.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(reply, r#"{"ok":true,"rev":0}"#);
    sandbox.ok("backup s copy");
    assert_eq!([sandbox.ok("cat s a"), sandbox.ok("cat copy a")], ["live", "live"]);
    assert_eq!(sandbox.ok("find s iv"), "a@0:1: live\n");
    assert!(sandbox.ok("dump s records").contains("crum 0"));
    sandbox.exits(0, "fsck s");
    sandbox.fails("put s b", "locked by another writer");
    sandbox.exits(8, "fsck s --repair");
    assert!(batch.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_ends_a_program_quietly() {
    let sandbox = Sandbox::new();
    sandbox.put("a", prose(4, 200_000));
    for line in ["cat s a", "export s", "find s e --json", "ls s", "dump s records", "fsck s"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(line).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
    }
}

#[test]
fn the_next_writer_says_once_that_it_set_a_torn_tail_aside() {
    let sandbox = Sandbox::new();
    let mut batch =
        sandbox.command("batch s").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    batch.stdin.as_mut().unwrap().write_all(puts(2).as_bytes()).unwrap();
    assert_eq!(BufReader::new(batch.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
    batch.kill().unwrap();
    batch.wait().unwrap();
    let mut files = std::fs::read_dir(sandbox.path("s")).unwrap().map(|own| own.unwrap().path());
    let tail = files.find(|path| path.extension().is_some_and(|own| own == "tail")).unwrap();
    let mut bytes = std::fs::read(&tail).unwrap();
    // The end of the second commit never reached the disk.
    let end = bytes.iter().rposition(|&byte| byte != 0).unwrap();
    bytes[end - 500..].fill(0);
    std::fs::write(tail, bytes).unwrap();

    sandbox.exits(0, "fsck s");
    let output = sandbox.exits(0, "put s a");
    let note = String::from_utf8(output.stderr).unwrap();
    assert!(note.starts_with("note: a torn tail was set aside"), "{note}");
    let kept_as = note.trim_end().rsplit(' ').next().unwrap();
    assert!(sandbox.path("s").join(kept_as).is_file(), "{note}");
    assert_eq!(output.stdout, b"a@1\n");
    assert_eq!(sandbox.exits(0, "put s a").stderr, b"");
    assert_holds(&sandbox, 1);
}
