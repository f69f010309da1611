//! Contexts, searches, snapshots, events and metrics over HTTP.

use std::io::{BufRead, BufReader};

use rmpv::Value as Packed;
use serde_json::{Value, json};
use xudanu_tests::cxdb::Append;

use crate::support::*;

pub fn root_turn(tag: &str, user: &str) -> Vec<u8> {
    let env = Packed::Map(vec![("HOME".into(), "/".into())]);
    let provenance = map([(1, 1.into()), (20, user.into()), (60, env)]);
    let labels = Packed::Array(vec!["a".into(), tag.into()]);
    pack(&map([(30, map([(1, tag.into()), (2, "A Title".into()), (3, labels), (10, provenance)]))]))
}

#[test]
fn pages_go_back_to_the_root() {
    let (_folder, server, mut client) = fresh();
    (0..5).for_each(|number| _ = client.append(&Append::new(1, &[number])).unwrap());
    let fork = call(&server, "POST /v1/contexts/fork", &json!({"base_turn_id": "4"})).json();
    assert_eq!(fork, json!({"context_id": "2", "head_turn_id": "4", "head_depth": 3}));
    client.append(&Append::new(2, b"x")).unwrap();

    let mut before = json!("0");
    for expected in [&[4, 6][..], &[2, 3], &[1], &[]] {
        let options = format!("view=raw&limit=2&before_turn_id={}", before.as_str().unwrap());
        let mut page = json_at(&server, &format!("/v1/contexts/2/turns?{options}"));
        assert_eq!(ids(&page["turns"], "turn_id"), expected);
        assert_eq!(page["meta"]["head_depth"], 4);
        before = page["next_before_turn_id"].take();
    }
    assert_eq!(before, Value::Null);
    for (path, status) in [("contexts/9/turns", 404), ("contexts/x/turns", 422), ("nothing", 404)] {
        assert_eq!(get(&server, &format!("/v1/{path}")).json()["error"]["code"], status);
    }
}

#[test]
fn contexts_are_listed_and_found_by_what_their_roots_say() {
    let (_folder, server, mut client) = fresh();
    client.append(&Append::new(1, &root_turn("alpha", "Ada"))).unwrap();
    call(&server, "POST /v1/contexts/create", &json!({"base_turn_id": "0"}));
    client.append(&Append::new(2, &root_turn("beta", "Bo"))).unwrap();
    client.fork(1).unwrap();
    client.create().unwrap();
    client.append(&Append::new(2, b"later")).unwrap();

    let listed = |options: &str| {
        ids(&json_at(&server, &format!("/v1/contexts?{options}"))["contexts"], "context_id")
    };
    assert_eq!(listed("limit=1"), [2]);
    assert_eq!(listed("tag=alpha"), [3, 1]);
    assert_eq!(listed("tag=alpha&offset=1"), [1]);
    assert_eq!(listed("tag=tester"), [4]);
    assert_eq!(json_at(&server, "/v1/contexts")["active_tags"], json!(["tester"]));
    assert_eq!(json_at(&server, "/v1/contexts/3")["title"], "A Title");
    let provenance = &json_at(&server, "/v1/contexts/1/provenance")["provenance"];
    assert_eq!([&provenance["on_behalf_of"], &provenance["env"]["HOME"]], ["Ada", "/"]);
    assert_eq!(provenance["client_address"], client.0.get_ref().local_addr().unwrap().to_string());
    assert_eq!(json_at(&server, "/v1/contexts/4/provenance")["provenance"], Value::Null);

    let search =
        |query: &str| get(&server, &format!("/v1/contexts/search?q={}", escaped(query))).json();
    for (query, expected) in [
        ("tag = 'alpha'", &[3, 1][..]),
        ("tag != \"alpha\"", &[4, 2]),
        ("user ~= 'ADA' and not id in (1, 9)", &[3]),
        ("user ^= 'b' OR title ^~= 'a t' AND depth > 0", &[2]),
        ("(label = 'beta' OR id = 4) AND created > '-1h'", &[4, 2]),
        ("parent = 1 AND created < '2020-01-01'", &[]),
        ("is_live = false", &[2]),
    ] {
        assert_eq!(ids(&search(query)["contexts"], "context_id"), expected, "{query}");
    }
    for (query, kind, column) in [
        ("tag =", "SyntaxError", 6),
        ("id = 1 AND é = 1", "UnknownField", 12),
        ("tag > 'a'", "InvalidOperator", 7),
        ("created > 'soon'", "InvalidValue", 11),
    ] {
        let error = search(query);
        assert_eq!(
            [&error["error_type"], &error["position"]["column"]],
            [&json!(kind), &json!(column)]
        );
    }
}

#[test]
fn a_passage_is_found_within_one_string_of_any_turn() {
    let (_folder, server, mut client) = fresh();
    let payload =
        pack(&map([(1, "tool".into()), (2, map([(1, "The quick\nbrown Fox jumps".into())]))]));
    for payload in [&payload, &message("no such animal"), &payload] {
        client.append(&Append::new(1, payload)).unwrap();
    }
    assert_eq!(found(&server, "quick brown Fox", ""), [1, 3]);
    assert_eq!(found(&server, "brown fox", ""), [0; 0]);
    assert_eq!(found(&server, "brown fox", "&ignore_case=1"), [1, 3]);
    assert_eq!(found(&server, "tool The quick", ""), [0; 0]);
    assert_eq!(found(&server, "^no .* animal$", "&regex=1"), [2]);
    let turn = json!({"turn_id": "1", "context_id": "1", "depth": 0, "before": "The ", "match": "quick\nbrown", "after": " Fox jumps"});
    assert_eq!(
        json_at(&server, "/v1/search?q=quick+brown&limit=1"),
        json!({"turns": [turn], "has_more": true})
    );
    assert_eq!(get(&server, "/v1/search?q=(&regex=1").status, 400);
}

#[test]
fn later_turns_inherit_a_snapshot_whenever_it_is_attached() {
    let (_folder, server, mut client) = fresh();
    let page = b"<script>alert(1)</script>";
    let inner = tree(&[("a page.html", 0, page), ("link", 2, b"..")]);
    let root = tree(&[("docs", 1, &inner)]);
    for _ in 0..3 {
        client.append(&Append::new(1, b"turn")).unwrap();
    }
    assert_eq!(code(client.attach(2, hash(&root))), 404);
    client.put_blob(&root).unwrap();
    assert_eq!(code(client.attach(9, hash(&root))), 404);
    client.attach(2, hash(&root)).unwrap();
    client.put_blob(&inner).unwrap();
    client.append(&Append { tree: Some(hash(&inner)), ..Append::new(1, b"turn") }).unwrap();

    assert_eq!(get(&server, "/v1/turns/1/fs").status, 404);
    assert_eq!(json_at(&server, "/v1/turns/3/fs")["entries"][0]["kind"], "dir");
    let entries = json_at(&server, "/v1/turns/4/fs")["entries"].take();
    assert_eq!(
        entries[1],
        json!({"name": "link", "kind": "symlink", "mode": "644", "size": 2, "hash": hex::encode(hash(b".."))})
    );
    assert_eq!(json_at(&server, "/v1/turns/3/fs?path=docs")["entries"], entries);
    assert_eq!(json_at(&server, "/v1/turns/3/fs/docs")["entries"], entries);

    let path = "/v1/turns/3/fs/docs/a%20page.html";
    assert_eq!(get(&server, path).status, 404, "its bytes have not arrived");
    client.put_blob(page).unwrap();
    let file = get(&server, path);
    assert_eq!(file.body, page);
    assert_eq!(file.header("content-type"), Some("text/html"));
    assert_eq!(file.header("content-security-policy"), Some("sandbox"));
    assert_eq!(
        json_at(&server, &format!("{path}?format=json"))["content_base64"],
        "PHNjcmlwdD5hbGVydCgxKTwvc2NyaXB0Pg=="
    );
    assert_eq!(get(&server, &format!("/v1/blobs/{}", hex::encode(hash(page)))).body, page);
    assert_eq!(get(&server, "/v1/turns/3/fs/docs/../docs").status, 404);
    assert_eq!(get(&server, "/v1/turns/3/fs/docs/link/x").status, 422);
}

#[test]
fn events_and_metrics_tell_what_a_client_does() {
    let (_folder, server, _first) = fresh();
    let mut lines =
        BufReader::new(send(&server, "GET /v1/events", "", b"")).lines().map(Result::unwrap);
    let mut next = |name: &str| -> Value {
        assert_eq!(
            lines.find(|line| line.starts_with("event:")).unwrap(),
            format!("event: {name}")
        );
        serde_json::from_str(lines.next().unwrap().strip_prefix("data: ").unwrap()).unwrap()
    };
    next("connected");
    let mut client = server.connect().unwrap();
    let tag = "two\n\nevent: lines";
    client.hello(tag).unwrap();
    client.create().unwrap();
    let payload = root_turn("alpha", "Ada");
    for _ in 0..2 {
        client.append(&Append { key: b"once", ..Append::new(2, &payload) }).unwrap();
    }
    assert_eq!(code(client.head(9)), 404);
    drop(client);

    assert_eq!(next("client_connected"), json!({"session_id": "2", "client_tag": tag}));
    assert_eq!(next("context_created")["context_id"], "2");
    assert_eq!(next("turn_appended")["declared_type_id"], "T");
    assert_eq!(next("context_metadata_updated")["labels"], json!(["a", "alpha"]));
    assert_eq!(next("client_disconnected")["contexts"], json!(["2"]));

    let metrics = json_at(&server, "/v1/metrics");
    assert_eq!([&metrics["objects"]["contexts_total"], &metrics["objects"]["turns_total"]], [2, 1]);
    assert_eq!([&metrics["sessions"]["total"], &metrics["sessions"]["active"]], [2, 1]);
    assert_eq!(
        [&metrics["perf"]["append_latency_ms"]["count"], &metrics["errors"]["total"]],
        [2, 1]
    );
    assert!(metrics["memory"]["process_rss_bytes"].as_u64() > Some(0));
    assert_eq!(get(&server, "/healthz").body, b"ok");
    assert_eq!(json_at(&server, "/health")["status"], "ok");
    assert!(server.stop().unwrap().success());
}
