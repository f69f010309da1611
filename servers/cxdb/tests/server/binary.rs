//! The binary protocol's particulars. `model.rs` covers turns, forks and keys at large.

use xudanu_tests::cxdb::{Append, Head, frame};

use crate::support::*;

#[test]
fn each_form_of_hello_is_answered() {
    let (_folder, server, _first) = fresh();
    let as_documented = [&1_u32.to_le_bytes()[..], &3_u32.to_le_bytes(), b"app"].concat();
    for (index, body) in [&[][..], &as_documented].into_iter().enumerate() {
        let reply = server.connect().unwrap().call(1, body).unwrap();
        assert_eq!(reply, [&(index as u64 + 2).to_le_bytes()[..], &[1, 0]].concat());
    }
}

#[test]
fn zstd_is_taken_as_the_documents_and_as_the_clients_describe_it() {
    let (_folder, _server, mut client) = fresh();
    let raw = message(&"squeeze me ".repeat(30_000));
    let packed = zstd::encode_all(&raw[..], 1).unwrap();
    let as_documented = Append { compression: 1, payload: &packed, ..Append::new(1, &raw) };
    client.append(&as_documented).unwrap();
    client.append(&Append { compression: 1, ..Append::new(1, &packed) }).unwrap();

    assert_eq!(code(client.append(&Append { hash: [0; 32], ..as_documented.clone() })), 409);
    assert_eq!(code(client.append(&Append { len: 5, ..as_documented })), 422);
    assert_eq!(code(client.append(&Append { compression: 1, ..Append::new(1, &raw) })), 422);
    assert_eq!(code(client.append(&Append { compression: 2, ..Append::new(1, &raw) })), 422);
    let turns = client.last(1, 10, true).unwrap();
    assert_eq!(turns.len(), 2);
    assert!(turns.iter().all(|turn| turn.payload == raw && turn.hash == hash(&raw)));
}

#[test]
fn a_failed_request_gets_an_error_and_changes_nothing() {
    let (_folder, _server, mut client) = fresh();
    let payload = message("hello");
    let good = Append::new(1, &payload);
    assert_eq!(code(client.append(&Append { context: 9, ..good.clone() })), 404);
    assert_eq!(code(client.append(&Append { parent: 9, ..good.clone() })), 404);
    assert_eq!(code(client.append(&Append { hash: [1; 32], ..good.clone() })), 409);
    assert_eq!(code(client.append(&Append { tree: Some([1; 32]), ..good.clone() })), 404);
    assert_eq!(code(client.fork(9)), 404);
    assert_eq!(code(client.head(0)), 404);
    assert_eq!(code(client.blob(hash(&payload))), 404);
    assert_eq!(code(client.call(11, &[[0; 32].as_slice(), &[1, 0, 0, 0, 7]].concat())), 409);
    assert_eq!(code(client.call(77, b"")), 422);
    let whole = good.frame();
    for len in 0..whole.len() - 16 {
        assert_eq!(code(client.call(5, &whole[16..][..len])), 400);
    }
    assert_eq!(client.append(&good).unwrap(), Head { context: 1, turn: 1, depth: 0 });
    assert_eq!(client.create().unwrap(), 2);
}

#[test]
fn requests_that_are_sent_together_are_answered_in_order() {
    let (_folder, _server, mut client) = fresh();
    let ask_head = frame(4, 0, &1_u64.to_le_bytes());
    let pair = [Append::new(1, b"again").frame(), ask_head].concat();
    client.send(&pair.repeat(20)).unwrap();
    for turn in (1..=20).flat_map(|turn| [turn, turn]) {
        assert_eq!(client.receive_head().unwrap().turn, turn);
    }
}

#[test]
fn payloads_and_blobs_share_their_hashes_and_are_stored_once() {
    let (folder, server, mut client) = fresh();
    let mut rng = fastrand::Rng::with_seed(1);
    let noise = Vec::from_iter((0..300_000).map(|_| rng.u8(..)));
    let text = String::from_iter((0..300_000).map(|_| rng.alphanumeric()));
    let payload = pack(&map([(1, text.into()), (2, noise.into())]));
    for _ in 0..20 {
        client.append(&Append::new(1, &payload)).unwrap();
    }
    assert_eq!(client.blob(hash(&payload)).unwrap(), payload);
    for bytes in [&b""[..], b"a file"] {
        assert_eq!(client.put_blob(bytes).unwrap(), (hash(bytes), true));
        assert_eq!(client.put_blob(bytes).unwrap(), (hash(bytes), false));
        assert_eq!(client.blob(hash(bytes)).unwrap(), bytes);
    }
    let stats = json_at(&server, "/v1/stats");
    assert_eq!([&stats["turns"], &stats["blobs"]], [20, 3]);
    assert_eq!(stats["dedup_hit_rate"], 0.95);

    assert!(server.stop().unwrap().success());
    let size = json_at(&start(folder.path()), "/v1/stats")["storage_bytes"].as_u64().unwrap();
    assert!((500_000..2 * payload.len() as u64).contains(&size), "{size}");
}
