//! Backups at URLs, keys, partial clones and erasures, from the command line.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::mpsc,
};

use serde_json::json;

use crate::sandbox::*;

fn url(sandbox: &Sandbox, name: &str) -> String {
    format!("file://{}", sandbox.path(name).display())
}

#[test]
fn a_backup_at_a_url_is_read_checked_restored_and_repaired_from() {
    let sandbox = Sandbox::new();
    let url = url(&sandbox, "bucket");
    sandbox.put("page", "the first text of the page");
    sandbox.put("page", "the second text of the page");
    sandbox.ok("keygen key");
    sandbox.ok(&format!("backup s {url} --key-file key"));
    for line in [
        "cat STORE page@0",
        "ls STORE",
        "log STORE page",
        "blame STORE page",
        "find STORE second",
        "root STORE",
        "export STORE",
    ] {
        let there = sandbox.ok(&format!("{} --key-file key", line.replace("STORE", &url)));
        assert_eq!(there, sandbox.ok(&line.replace("STORE", "s")), "{line}");
    }
    sandbox.ok(&format!("fsck {url} --key-file key"));
    sandbox.ok(&format!("dump {url} records --key-file key"));
    sandbox.ok(&format!("backup {url} restored --key-file key"));
    assert_eq!(sandbox.ok("root restored"), sandbox.ok("root s"));

    for file in sandbox.path("s").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|extension| extension == "pack") {
            std::fs::remove_file(file).unwrap();
        }
    }
    sandbox.exits(1, &format!("fsck s --repair --from {url} --key-file key"));
    assert_eq!(sandbox.ok("cat s page@0"), "the first text of the page");

    sandbox.fails(&format!("ls {url}"), "no key was given");
    sandbox.ok("keygen other");
    sandbox.fails(&format!("ls {url} --key-file other"), "another key");
    sandbox.fails("keygen key", "exists");
}

#[test]
fn a_clone_takes_a_prefix_and_pushes() {
    let sandbox = Sandbox::new();
    let url = url(&sandbox, "remote");
    sandbox.put("docs/a", "inside");
    sandbox.put("other", "outside");
    sandbox.ok(&format!("push s {url}"));
    sandbox.ok(&format!("clone {url} part --prefix docs/"));
    assert_eq!(sandbox.column("ls part", "name"), json!(["docs/a"]));
    assert!(sandbox.feed("put part docs/a", "changed").status.success());
    sandbox.ok(&format!("push part {url}"));
    sandbox.ok(&format!("pull s {url}"));
    assert_eq!(sandbox.ok("cat s docs/a"), "changed");
}

/// Runs `ls` with these variables against a mock on loopback, which hands out credentials and denies
/// all else. `MOCK` in a value stands for its address. Returns the heads of the requests.
fn requests_with(variables: &[(&str, &str)]) -> Vec<String> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mock = format!("http://{}", listener.local_addr().unwrap());
    let (seen, requests) = mpsc::channel();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map(Result::unwrap);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
            let (status, body) = match head.starts_with("GET /container ") {
                true => (200, r#"{"AccessKeyId":"CONTAINERID","SecretAccessKey":"s","Token":"t"}"#),
                false => (403, "<Error><Code>AccessDenied</Code></Error>"),
            };
            seen.send(head).unwrap();
            let fields = format!("connection: close\r\ncontent-length: {}", body.len());
            write!(client, "HTTP/1.1 {status} -\r\n{fields}\r\n\r\n{body}").unwrap();
        }
    });
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("ls s3://bucket/wiki");
    command.env_clear().env("AWS_ENDPOINT_URL", &mock).env("AWS_METADATA_ENDPOINT", &mock);
    command.envs(variables.iter().map(|(name, value)| (name, value.replace("MOCK", &mock))));
    let output = command.output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("AccessDenied"), "{output:?}");
    requests.try_iter().collect()
}

#[test]
fn requests_carry_the_credentials_that_were_asked_for_and_a_denial_is_not_repeated() {
    let unsigned = requests_with(&[("AWS_SKIP_SIGNATURE", "true")]);
    assert!(unsigned.len() == 1 && !unsigned[0].contains("authorization"), "{unsigned:?}");

    let container = requests_with(&[
        ("XUDANU_AWS_METADATA", "1"),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "MOCK/container"),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "pass"),
    ]);
    assert!(container.len() == 2 && container[0].contains("authorization: pass"), "{container:?}");
    assert!(container[1].contains("Credential=CONTAINERID/"), "{container:?}");
}
