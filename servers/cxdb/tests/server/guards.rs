//! Requests past the limits get an error, and harm no other connection.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    thread,
    time::Duration,
};

use serde_json::json;
use xudanu_tests::cxdb::{Append, Server, frame};

use crate::{support::*, types::publish};

fn announcing(len: u32) -> Vec<u8> {
    [&len.to_le_bytes(), &frame(5, 0, b"")[4..]].concat()
}

#[test]
fn large_frames_are_refused_and_announced_ones_take_no_memory() {
    let (_folder, server, mut client) = fresh();
    let mut greedy = server.connect().unwrap();
    greedy.send(&announcing((64 << 20) + 1)).unwrap();
    assert_eq!(code(greedy.receive()), 413);
    assert_eq!(greedy.0.read(&mut [0]).unwrap(), 0);

    let mut stalled = Vec::from_iter((0..20).map(|_| server.connect().unwrap()));
    stalled.iter_mut().for_each(|other| other.send(&announcing(64 << 20)).unwrap());
    let bomb = zstd::encode_all(std::io::repeat(0).take(65 << 20), 1).unwrap();
    assert_eq!(code(client.append(&Append { compression: 1, ..Append::new(1, &bomb) })), 413);
    let long_name = "x".repeat(2000);
    assert_eq!(code(client.append(&Append { type_id: &long_name, ..Append::new(1, b"") })), 413);

    let large = vec![0xc1; 2 << 20];
    (0..33).for_each(|_| _ = client.append(&Append::new(1, &large)).unwrap());
    assert_eq!(code(client.last(1, 33, true)), 413);
    assert_eq!(client.last(1, 2, true).unwrap()[0].payload, large);
}

#[test]
fn deep_nesting_is_stored_but_has_no_typed_view() {
    let (_folder, server, mut client) = fresh();
    publish(&server);
    let nested = |depth: usize| [&[0x81, 8][..], &vec![0x91; depth], &[1]].concat();
    client.append(&Append::new(1, &nested(90))).unwrap();
    assert_eq!(get(&server, "/v1/contexts/1/turns").status, 200);
    client.append(&Append::new(1, &nested(1_000_000))).unwrap();
    assert_eq!(get(&server, "/v1/contexts/1/turns").status, 413);
    assert_eq!(get(&server, "/v1/contexts/1/turns?view=raw").status, 200);

    let deep = "[".repeat(100_000);
    assert_eq!(
        receive(send(&server, "POST /v1/contexts/1/append", "", deep.as_bytes())).status,
        400
    );
    assert_eq!(
        receive(send(&server, "PUT /v1/registry/bundles/x", "", deep.as_bytes())).status,
        422
    );
    assert_eq!(get(&server, &format!("/v1/contexts/search?q={}", "(".repeat(10_000))).status, 400);
    assert_eq!(client.head(1).unwrap().turn, 2);
}

#[test]
fn a_large_body_or_a_form_of_a_web_page_is_refused() {
    let (_folder, server, _client) = fresh();
    let mut socket = TcpStream::connect(server.http).unwrap();
    write!(socket, "POST /v1/contexts/create HTTP/1.1\r\ncontent-length: 999999999\r\n\r\n")
        .unwrap();
    assert_eq!(receive(socket).json()["error"]["code"], 413);
    let form = "origin: http://example.com\r\ncontent-type: text/plain\r\n";
    assert_eq!(receive(send(&server, "POST /v1/contexts/create", form, b"{}")).status, 400);
    assert_eq!(call(&server, "POST /v1/contexts/create", &json!({})).json()["context_id"], "2");
}

#[test]
fn connections_are_bounded_and_idle_ones_are_closed() {
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--max-connections", "2", "--idle-seconds", "3"];
    let server = Server::start(PROGRAM.as_ref(), folder.path(), &flags).unwrap();
    let mut clients = [(); 2].map(|()| server.connect().unwrap());
    clients[1].hello("").unwrap();
    let mut browsers = [(); 2].map(|()| TcpStream::connect(server.http).unwrap());
    assert_eq!(code(server.connect().unwrap().hello("")), 503);
    assert_eq!(get(&server, "/healthz").status, 503);

    assert!(clients.iter_mut().all(|client| client.0.read(&mut [0]).unwrap() == 0));
    assert!(browsers.iter_mut().all(|socket| socket.read_to_end(&mut Vec::new()).is_ok()));
    let has_place = |_| {
        thread::sleep(Duration::from_millis(20));
        server.connect().unwrap().hello("").is_ok() && get(&server, "/healthz").status == 200
    };
    assert!((0..500).any(has_place));
}

#[test]
fn a_second_server_on_one_store_says_why_it_cannot_start() {
    let (folder, _server, _client) = fresh();
    let mut second = Command::new(PROGRAM);
    second.arg(folder.path()).args(["--bind", "127.0.0.1:0", "--http-bind", "127.0.0.1:0"]);
    let output = second.output().unwrap();
    let locked = xudanu_engine::Error::Locked { path: folder.path().into() }.to_string();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains(&locked));
}
