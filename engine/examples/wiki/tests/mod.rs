//! Drives the wiki over HTTP, in a process of its own that can be killed.

mod browser;

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpStream,
    path::Path,
    process::{Child, Command, Stdio},
    sync::mpsc,
    thread,
};

use serde_json::{Value, json};
use xudanu_engine::{Options, Outcome};

/// Set for the copy of this program that is to be the server.
const SERVE: &str = "WIKI_TEST_STORE";
const QUOTE: &str = "Everything is deeply intertwingled, and there are no subjects at all; \
    there is only all knowledge, since its topics cannot be divided up neatly.";

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

struct Client(String);

fn start(folder: &Path) -> (Process, Client) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--nocapture", "survives_a_kill"]).env(SERVE, folder).stdout(Stdio::piped());
    let mut server = Process(command.spawn().unwrap());
    let mut lines = BufReader::new(server.0.stdout.as_mut().unwrap()).lines();
    let address = lines.find_map(|line| Some(line.unwrap().split_once("http://")?.1.to_owned()));
    (server, Client(address.expect("the server starts")))
}

impl Client {
    fn send(&self, method: &str, target: &str, body: &str) -> io::Result<(u16, Value)> {
        let mut stream = TcpStream::connect(&self.0)?;
        let mut reply = String::new();
        let head =
            format!("Host: {}\r\nConnection: close\r\nContent-Length: {}", self.0, body.len());
        stream
            .write_all(format!("{method} {target} HTTP/1.1\r\n{head}\r\n\r\n{body}").as_bytes())?;
        stream.read_to_string(&mut reply)?;
        let (head, body) = reply.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok((head["HTTP/1.1 ".len()..][..3].parse().unwrap(), serde_json::from_str(body)?))
    }

    fn get(&self, target: &str) -> Value {
        let (status, body) = self.send("GET", target, "").unwrap();
        assert_eq!(status, 200, "{body}");
        body
    }

    fn put(&self, target: &str, text: &str) -> (u16, Value) {
        self.send("PUT", target, text).unwrap()
    }
}

/// Eight paragraphs, of which those that `is_edited` picks are changed.
fn plan(is_edited: impl Fn(usize) -> bool) -> String {
    (0..8).map(|n| format!("step {n}{}\n\n", if is_edited(n) { ": done" } else { "" })).collect()
}

fn concurrent_saves_merge(client: &Client) {
    assert_eq!(client.put("/pages/plan", &plan(|_| false)).1["revision"], 0);
    assert_eq!(client.put("/pages/plan", "created twice").0, 409);
    thread::scope(|scope| {
        for own in 0..8 {
            let target = format!("/pages/plan?base=0&author=editor{own}");
            scope.spawn(move || assert_eq!(client.put(&target, &plan(|n| n == own)).0, 200));
        }
    });
    assert_eq!(client.get("/pages/plan"), json!({ "revision": 15, "text": plan(|_| true) }));

    let rival = plan(|_| false).replace("step 3", "step 3: dropped");
    let (status, body) = client.put("/pages/plan?base=0", &rival);
    let conflicts = json!([{ "theirs": ": done", "yours": ": dropped" }]);
    assert_eq!((status, &body["conflicts"]), (409, &conflicts));
    assert_eq!(client.put("/pages/plan?base=99", "text").0, 404);
    assert_eq!(client.send("GET", "/pages/absent", "").unwrap().0, 404);
}

/// Kills the server in the middle of a run of saves. Returns the last that it acknowledged.
fn kill_while_saving(server: Process, client: &Client) -> u32 {
    assert_eq!(client.put("/pages/count", "0").0, 200);
    let (acknowledge, acknowledged) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            for count in 1.. {
                let target = format!("/pages/count?base={}", count - 1);
                let Ok((status, _)) = client.send("PUT", &target, &count.to_string()) else {
                    break;
                };
                assert_eq!(status, 200);
                acknowledge.send(count).unwrap();
            }
        });
        let before = acknowledged.iter().nth(30).unwrap();
        drop(server);
        acknowledged.iter().last().unwrap_or(before)
    })
}

#[test]
fn it_saves_merges_finds_and_survives_a_kill() {
    if let Some(folder) = std::env::var_os(SERVE) {
        return crate::serve(folder.as_ref(), 0).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let (server, client) = start(folder.path());
    concurrent_saves_merge(&client);
    assert_eq!(client.put("/pages/essay", QUOTE).0, 200);
    assert_eq!(client.put("/pages/caf%C3%A9", &format!("Überall: {QUOTE}")).0, 200);
    let last = kill_while_saving(server, &client);

    let (_server, client) = start(folder.path());
    for count in 0..=last {
        assert_eq!(
            client.get(&format!("/pages/count?revision={count}"))["text"],
            count.to_string()
        );
    }
    assert_eq!(client.get("/pages?after=count"), json!(["essay", "plan"]));
    let history = client.get("/pages/plan/history");
    assert_eq!(history.as_array().unwrap().len(), 16);
    assert_eq!(history[0]["parents"], json!([13, 14]));
    let also_in = json!([{ "page": "café", "start": 9 }]);
    let passages = json!([{ "text": QUOTE, "also_in": also_in, "first_in": "essay" }]);
    assert_eq!(client.get("/pages/essay/elsewhere"), passages);
    let places = json!([{ "page": "café", "start": 23 }, { "page": "essay", "start": 14 }]);
    assert_eq!(client.get("/find?text=deeply+intertwingled"), places);
    let saved = client.put("/pages/plan?base=15", "all done");
    assert_eq!(saved, (200, json!({ "revision": 16, "merged": false })));
    assert_eq!(Options::new().check(folder.path()).unwrap().outcome, Outcome::Sound);
}
