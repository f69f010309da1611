//! Arguments and pipes that invite a mistake.

use std::{
    io::{BufRead, BufReader, PipeWriter, Write},
    process::{Output, Stdio},
};

use crate::sandbox::{Sandbox, put_request};

const GET: &str = "{\"op\":\"get\",\"work\":\"a\"}\n";

fn closed_pipe() -> PipeWriter {
    std::io::pipe().unwrap().1
}

fn run_into(sandbox: &Sandbox, line: &str, input: &str, stdout: impl Into<Stdio>) -> Output {
    sandbox.write("input", input);
    let input = std::fs::File::open(sandbox.path("input")).unwrap();
    sandbox.command(line).stdin(input).stdout(stdout).output().unwrap()
}

fn stderr(output: &Output) -> &str {
    str::from_utf8(&output.stderr).unwrap()
}

#[test]
fn a_batch_whose_reader_leaves_says_which_writes_are_undone() {
    for sync in ["each", "end"] {
        let sandbox = Sandbox::new();
        let puts: String = (0..30_000).map(|n| put_request("a", &n.to_string())).collect();
        let output = run_into(&sandbox, &format!("batch s --sync {sync}"), &puts, closed_pipe());
        let saved = sandbox.json("stats s")["revisions"].as_u64().unwrap();
        assert!(saved < 30_000);
        assert_eq!(output.status.code(), Some(2));
        let expected = format!("the requests after line {saved} were not served");
        assert!(stderr(&output).contains(&expected), "{output:?}");
    }
}

#[test]
fn a_batch_whose_reader_leaves_fails_only_if_a_request_did_or_a_write_is_left() {
    let put = put_request("a", "text");
    let sandbox = Sandbox::new();
    for (status, flags, input) in [
        (0, "", put.clone()),
        (0, " --sync end", put.repeat(3)),
        (0, "", put.clone() + GET),
        (0, "", GET.repeat(20_000)),
        (0, " --read-only", GET.repeat(20_000)),
        (2, "", GET.repeat(20_000) + &put),
        (2, "", GET.repeat(200_000)),
        (2, "", "{}\n".to_owned() + &put),
        (2, " --read-only", put.clone()),
    ] {
        let output = run_into(&sandbox, &format!("batch s{flags}"), &input, closed_pipe());
        assert_eq!(output.status.code(), Some(status), "{flags}, {}: {output:?}", input.len());
        assert!(status != 0 || output.stderr.is_empty(), "{output:?}");
    }
    assert_eq!(sandbox.json("stats s")["revisions"], 6);
}

#[test]
fn a_write_that_arrives_after_the_reader_left_is_not_taken_for_done() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("batch s");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(closed_pipe());
    let mut batch = command.spawn().unwrap();
    let mut requests = batch.stdin.take().unwrap();
    requests.write_all(put_request("a", "first").as_bytes()).unwrap();
    BufReader::new(batch.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    requests.write_all(put_request("a", "later").repeat(50).as_bytes()).unwrap();
    drop(requests);
    let status = batch.wait().unwrap().code();
    // A process that another test is starting can keep the pipe open a moment longer.
    let all_saved = sandbox.json("stats s")["revisions"] == 51;
    assert_eq!(status, Some(if all_saved { 0 } else { 2 }));
}

/// Runs every command that writes, with both outputs going to `sink`. Each must exit with 0, and
/// have saved what it was asked to.
fn write_into<S: Into<Stdio>>(sink: impl Fn() -> S) {
    let sandbox = Sandbox::new();
    sandbox.write("folder/a", "one\ntwo\n");
    sandbox.write("folder/.git", "skipped, with a note");
    sandbox.write("binary", [0, 1, 2]);
    sandbox.write("request", put_request("batched", "text"));
    let remote = format!("file://{}", sandbox.path("remote").display());
    let run = |line: &str| {
        let input = std::fs::File::open(sandbox.path("request")).unwrap();
        sandbox.command(line).stdin(input).stdout(sink()).stderr(sink()).status().unwrap().code()
    };
    for line in [
        "import s folder --folder",
        "put s blob binary",
        &format!("push s {remote}"),
        &format!("clone {remote} cloned"),
        "batch s",
        "branch s a side",
        "fork s a forked",
        "transclude s a 0..3 a",
        "rollback s a@0",
        "merge s a@2 a@1",
        "link s quote from=a to=forked",
        "purge s blob",
        "compact s",
        "backup s backup",
        &format!("push s {remote}"),
        &format!("pull cloned {remote}"),
    ] {
        assert_eq!(run(line), Some(0), "{line}");
    }
    for store in ["s", "backup", "cloned"] {
        assert_eq!(sandbox.ok(&format!("ls {store}")), "a\nbatched\nforked\n");
        assert_eq!(sandbox.column(&format!("heads {store} a"), "rev")[0], 3);
    }
    for line in ["put s a absent", "import s absent", "purge s absent", "pull s file:///absent/x"] {
        assert_eq!(run(line), Some(2), "{line}");
    }
    std::fs::remove_file(sandbox.path("s/MANIFEST")).unwrap();
    assert_eq!(run("fsck s"), Some(4));
    assert_eq!(run("fsck s --repair"), Some(1));
    sandbox.exits(0, "fsck s");
}

#[test]
fn closed_pipes_do_not_change_what_a_writing_command_does_or_its_status() {
    write_into(closed_pipe);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_output_fails_a_read_but_not_a_write_that_was_saved() {
    let full = || std::fs::File::options().write(true).open("/dev/full").unwrap();
    write_into(full);
    let sandbox = Sandbox::new();
    for (status, line, input) in [
        (0, "put s a", "text"),
        (2, "cat s a", ""),
        (2, "export s", ""),
        (2, "batch s", GET),
        (8, "fsck s", ""),
    ] {
        let output = run_into(&sandbox, line, input, full());
        assert_eq!(output.status.code(), Some(status), "{line}");
        assert!(stderr(&output).contains("cannot write to standard output"), "{output:?}");
    }
}

#[test]
fn no_program_takes_a_url_for_a_path() {
    let sandbox = Sandbox::new();
    sandbox.put("a", "text");
    let remote = format!("file://{}", sandbox.path("remote").display());
    sandbox.ok(&format!("push s {remote}"));
    let names = || Vec::from_iter(sandbox.path("").read_dir().unwrap().map(|e| e.unwrap().path()));
    let before = names();
    for url in ["s3://bucket/wiki", "S3:/bucket", "s3:bucket", "ftp://u:hush@host/x", "u@host:/x"] {
        for (status, line) in [
            (2, "put URL a"),
            (2, "put s a URL"),
            (2, "batch URL"),
            (2, "import URL remote"),
            (2, "import s URL"),
            (2, "compact URL"),
            (2, "find s --file URL"),
            (2, &format!("clone {remote} URL")),
            (2, &format!("push URL {remote}")),
            (16, "fsck URL --repair"),
        ] {
            let output = sandbox.exits(status, &line.replace("URL", url));
            assert!(stderr(&output).contains("is a URL"), "{line}: {output:?}");
            assert!(!stderr(&output).contains("hush"));
        }
    }
    // These take the URL of a backup, and no other kind.
    for url in ["S3:/bucket", "s3:bucket", "ftp://u:hush@host/x", "u@host:/x"] {
        for line in ["backup s URL", "ls URL", "root s --against URL", "dump URL records"] {
            let output = sandbox.exits(2, &line.replace("URL", url));
            assert!(stderr(&output).contains("is a URL"), "{line}: {output:?}");
            assert!(!stderr(&output).contains("hush"));
        }
    }
    sandbox.exits(16, "fsck s --repair --from file:/remote");
    assert_eq!(names(), before);

    sandbox.exits(0, &format!("fsck s --repair --from {remote}"));
    sandbox.put("https://example.org/a-name", "A name is no path.");
    for path in ["./s3:", "backup-12:30"] {
        sandbox.ok(&format!("backup s {path}"));
        assert_eq!(sandbox.ok(&format!("cat {path} a")), "text");
    }
}

#[test]
fn a_number_that_reads_as_a_date_is_refused_with_a_spelling_that_works() {
    let sandbox = Sandbox::new();
    sandbox.put("a --time 2025-01-01", "old");
    sandbox.put("a", "new");
    for (number, spelling) in [
        ("2024", "2024-01-01"),
        ("202402", "2024-02-01"),
        ("20260215", "2026-02-15"),
        ("2024010112", "2024-01-01T12:00:00Z"),
        ("202401011230", "2024-01-01T12:30:00Z"),
        ("20240101000000", "2024-01-01T00:00:00Z"),
        ("20240101000000250", "2024-01-01T00:00:00.250Z"),
        ("20241301000000", "2026-01-31T12:00:00Z"),
        ("1704067200", "2024-01-01T00:00:00Z"),
        ("1704067200000000", "2024-01-01T00:00:00Z"),
        ("1704067200000000000", "2024-01-01T00:00:00Z"),
    ] {
        for command in [
            "purge s a --keep-since",
            "put s a --time",
            "rollback s a@0 --time",
            "fork s a b --time",
            "merge s a@0 a@1 --time",
            "transclude s a 0..1 b --time",
        ] {
            sandbox.fails(&format!("{command} {number}"), spelling);
        }
        sandbox.put(&format!("spelled --time {spelling}"), "");
    }
    assert_eq!([sandbox.ok("cat s a@0"), sandbox.ok("cat s a")], ["old", "new"]);
}

#[test]
fn milliseconds_are_taken_as_they_are() {
    let sandbox = Sandbox::new();
    for ms in [0i64, 2000, -86_400_000, 946_684_800_000, 1_704_067_200_000, 2_024_010_112_000] {
        sandbox.put(&format!("a --time={ms}"), "");
        assert_eq!(sandbox.column("log s a", "time_ms")[0], ms);
    }
    assert_eq!(sandbox.json("purge s a --keep-since 1704067200000")["purged"], 4);
}

#[test]
fn a_purge_refuses_a_number_that_lies_in_the_future() {
    let sandbox = Sandbox::new();
    sandbox.put("a", "old");
    sandbox.put("a", "new");
    for number in ["15022026000000", "9024010100000"] {
        sandbox.fails(&format!("purge s a --keep-since {number}"), "lies in the future");
    }
    assert_eq!(sandbox.json("purge s a --keep-since 2999-01-01")["purged"], 1);
}
