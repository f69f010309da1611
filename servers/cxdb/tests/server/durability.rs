//! Kills, stops and purges.

use std::{
    sync::atomic::{AtomicUsize, Ordering},
    thread,
    time::Duration,
};

use xudanu_engine::{Outcome, Store};
use xudanu_tests::cxdb::{Append, Client, Server};

use crate::support::*;

const CLIENTS: u64 = 8;

fn payload(context: u64, number: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(context << 32 | number as u64);
    message(&String::from_iter((0..8000).map(|_| rng.alphabetic())))
}

/// Appends until the server is gone. As CXDB's clients do, it starts with the append that was
/// under way the last time, under the same key.
fn append_all(mut client: Client, context: u64, acknowledged: &mut Vec<u64>, count: &AtomicUsize) {
    loop {
        let number = acknowledged.len();
        let payload = payload(context, number);
        let append = Append { key: &number.to_le_bytes(), ..Append::new(context, &payload) };
        let Ok(head) = client.append(&append) else { return };
        assert_eq!(head.depth as usize, number);
        acknowledged.push(head.turn);
        count.fetch_add(1, Ordering::Relaxed);
    }
}

/// Calls `end` once the clients have had `appends` more acknowledged.
fn under_load(server: Server, acknowledged: &mut [Vec<u64>], appends: usize, end: fn(Server)) {
    let count = &AtomicUsize::new(0);
    thread::scope(|scope| {
        let spawn = |(context, own)| {
            let client = server.connect().unwrap();
            scope.spawn(move || append_all(client, context, own, count))
        };
        let clients = Vec::from_iter((1..).zip(acknowledged).map(spawn));
        while count.load(Ordering::Relaxed) < appends {
            assert!(!clients.iter().any(|client| client.is_finished()));
            thread::sleep(Duration::from_millis(1));
        }
        let engine = &json_at(&server, "/v1/metrics")["engine"];
        assert!(engine["syncs"].as_u64() < Some(count.load(Ordering::Relaxed) as u64), "{engine}");
        end(server);
    });
}

#[test]
fn every_acknowledged_turn_survives_kills_under_load() {
    let (folder, server, mut client) = fresh();
    (1..CLIENTS).for_each(|_| _ = client.create().unwrap());
    drop(server);
    let mut acknowledged = vec![Vec::new(); CLIENTS as usize];
    // The longer rounds fill a tail, so that a kill can meet its sealing.
    for appends in [100, 520, 60, 600] {
        under_load(start(folder.path()), &mut acknowledged, appends, drop);
    }
    let stop = |server: Server| assert!(server.stop().unwrap().success());
    under_load(start(folder.path()), &mut acknowledged, 100, stop);

    let store = Store::open(&folder).unwrap();
    assert_eq!(store.stats().tails, 0, "SIGTERM left a tail to replay");
    assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
    drop(store);

    let server = start(folder.path());
    let mut all = Vec::new();
    for (context, own) in (1..).zip(&acknowledged) {
        let turns = server.connect().unwrap().last(context, u32::MAX, true).unwrap();
        assert!((own.len()..=own.len() + 1).contains(&turns.len()));
        for (number, (turn, id)) in turns.iter().zip(own).enumerate() {
            assert!(turn.id == *id && turn.payload == payload(context, number));
        }
        all.extend(turns.iter().map(|turn| turn.id));
    }
    all.sort();
    assert!(all.iter().copied().eq(1..=all.len() as u64));
}

#[test]
fn a_purged_text_is_gone_and_can_be_sent_again() {
    let (folder, server, mut client) = fresh();
    let secret = message("the password is swordfish");
    client.append(&Append::new(1, &secret)).unwrap();
    client.append(&Append::new(1, &message("thanks"))).unwrap();
    drop(server);
    let store = Store::open(&folder).unwrap();
    store.submit(|tx| tx.purge_work("turn/000000000001")).wait().unwrap();
    store.close().unwrap();

    let server = start(folder.path());
    let mut client = server.connect().unwrap();
    assert_eq!(found(&server, "swordfish", ""), [0; 0]);
    assert_eq!(code(client.last(1, 2, true)), 410);
    assert_eq!(client.last(1, 2, false).unwrap().len(), 2);
    assert_eq!(client.last(1, 1, true).unwrap()[0].payload, message("thanks"));

    client.append(&Append::new(1, &secret)).unwrap();
    assert_eq!(client.last(1, 1, true).unwrap()[0].payload, secret);
    assert_eq!(found(&server, "swordfish", ""), [3, 1]);
}

#[test]
fn a_blob_outlives_the_purge_of_a_payload_with_its_bytes() {
    let (folder, server, mut client) = fresh();
    let bytes = message("both a payload and a file");
    client.append(&Append::new(1, &bytes)).unwrap();
    assert_eq!(client.put_blob(&bytes).unwrap(), (hash(&bytes), false));
    drop(server);
    let store = Store::open(&folder).unwrap();
    store.submit(|tx| tx.purge_work("turn/000000000001")).wait().unwrap();
    store.close().unwrap();
    let server = start(folder.path());
    assert_eq!(server.connect().unwrap().blob(hash(&bytes)).unwrap(), bytes);
}
