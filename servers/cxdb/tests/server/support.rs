//! Starting the server, and asking it over HTTP.

use std::{
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    time::Duration,
};

use rmpv::Value as Packed;
use serde_json::Value;
use tempfile::TempDir;
use xudanu_tests::cxdb::{Client, Failure, Server};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_xudanu-cxdb");

pub fn start(store: &Path) -> Server {
    Server::start(PROGRAM.as_ref(), store, &[]).unwrap()
}

/// A new store's server, and a client that has made context 1.
pub fn fresh() -> (TempDir, Server, Client) {
    let folder = tempfile::tempdir().unwrap();
    let server = start(folder.path());
    let mut client = server.connect().unwrap();
    client.hello("tester").unwrap();
    assert_eq!(client.create().unwrap(), 1);
    (folder, server, client)
}

/// The code of the ERROR frame.
pub fn code<T: std::fmt::Debug>(outcome: Result<T, Failure>) -> u32 {
    match outcome {
        Err(Failure::Refused(code, _)) => code,
        other => panic!("no error frame: {other:?}"),
    }
}

/// A map whose tags are strings of digits, as CXDB's clients write them.
pub fn map<const N: usize>(fields: [(u64, Packed); N]) -> Packed {
    Packed::Map(fields.into_iter().map(|(tag, value)| (tag.to_string().into(), value)).collect())
}

pub fn pack(value: &Packed) -> Vec<u8> {
    let mut bytes = Vec::new();
    rmpv::encode::write_value(&mut bytes, value).unwrap();
    bytes
}

pub fn message(text: &str) -> Vec<u8> {
    pack(&map([(1, text.into())]))
}

pub fn hash(bytes: &[u8]) -> [u8; 32] {
    blake3::hash(bytes).into()
}

/// A tree of entries, each a name, a kind and the bytes that it stands for.
pub fn tree(entries: &[(&str, u8, &[u8])]) -> Vec<u8> {
    let entry = |&(name, kind, bytes): &(&str, u8, &[u8])| {
        let size = bytes.len().into();
        map([
            (1, name.into()),
            (2, kind.into()),
            (3, 0o644.into()),
            (4, size),
            (5, hash(bytes)[..].into()),
        ])
    };
    pack(&Packed::Array(entries.iter().map(entry).collect()))
}

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.head))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

/// Sends `start`, which is a method and a path, with more header lines and a body.
pub fn send(server: &Server, start: &str, headers: &str, body: &[u8]) -> TcpStream {
    let mut socket = TcpStream::connect(server.http).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let len = body.len();
    let head =
        format!("{start} HTTP/1.1\r\nconnection: close\r\n{headers}content-length: {len}\r\n\r\n");
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    socket
}

pub fn receive(mut socket: TcpStream) -> Reply {
    let mut all = Vec::new();
    socket.read_to_end(&mut all).unwrap();
    let end = all.windows(4).position(|window| window == b"\r\n\r\n").unwrap();
    let head = String::from_utf8(all[..end].to_vec()).unwrap();
    Reply { status: head[9..12].parse().unwrap(), head, body: all[end + 4..].to_vec() }
}

pub fn get(server: &Server, path: &str) -> Reply {
    receive(send(server, &format!("GET {path}"), "", b""))
}

/// The JSON of a request that must succeed.
pub fn json_at(server: &Server, path: &str) -> Value {
    let reply = get(server, path);
    assert_eq!(reply.status, 200, "{path}: {}", String::from_utf8_lossy(&reply.body));
    reply.json()
}

pub fn call(server: &Server, start: &str, body: &Value) -> Reply {
    receive(send(server, start, "content-type: application/json\r\n", body.to_string().as_bytes()))
}

pub fn escaped(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02x}")).collect()
}

/// The numbers in one member of each object of a list.
pub fn ids(list: &Value, member: &str) -> Vec<u64> {
    let objects = list.as_array().unwrap().iter();
    objects.map(|object| object[member].as_str().unwrap().parse().unwrap()).collect()
}

pub fn found(server: &Server, passage: &str, options: &str) -> Vec<u64> {
    ids(
        &json_at(server, &format!("/v1/search?q={}{options}", escaped(passage)))["turns"],
        "turn_id",
    )
}
