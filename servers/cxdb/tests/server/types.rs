//! The registry, and payloads as typed JSON.

use rmpv::Value as Packed;
use serde_json::{Value, json};
use xudanu_tests::cxdb::{Append, Server};

use crate::support::*;

fn fields() -> Value {
    json!({
        "1": {"name": "text", "type": "string"},
        "2": {"name": "wide", "type": "int64", "optional": true},
        "3": {"name": "time", "type": "u64", "semantic": "unix_ms"},
        "4": {"name": "role", "type": "u8", "enum": "Role"},
        "5": {"name": "image", "type": "bytes"},
        "6": {"name": "inner", "type": "ref", "ref": "T"},
        "7": {"name": "list", "type": "array", "items": {"type": "ref", "ref": "T"}},
        "8": {"name": "any", "type": "map"},
    })
}

fn bundle(id: &str, versions: Value) -> Value {
    let enums = json!({"Role": {"1": "user"}});
    json!({"registry_version": 1, "bundle_id": id, "types": {"T": {"versions": versions}}, "enums": enums})
}

fn put(server: &Server, bundle: &Value) -> u16 {
    call(server, "PUT /v1/registry/bundles/any", bundle).status
}

pub fn first_bundle() -> Value {
    bundle("first#1", json!({"1": {"fields": fields()}}))
}

pub fn publish(server: &Server) {
    assert_eq!(put(server, &first_bundle()), 201);
}

pub fn rich_payload() -> Vec<u8> {
    pack(&map([
        (1, "say \"hi\"".into()),
        (2, (-5).into()),
        (3, 1_706_615_000_120_u64.into()),
        (4, 1.into()),
        (5, vec![0x89_u8, 0x50].into()),
        (6, map([(4, 9.into())])),
        (7, Packed::Array(vec![map([(1, "a".into())])])),
        (8, Packed::Map(vec![("k".into(), u64::MAX.into()), (3.into(), 0.5.into())])),
        (99, true.into()),
    ]))
}

fn last_turn(server: &Server, options: &str) -> Value {
    json_at(server, &format!("/v1/contexts/1/turns?limit=1&{options}"))["turns"][0].take()
}

#[test]
fn a_payload_is_rendered_as_the_options_ask() {
    let (_folder, server, mut client) = fresh();
    client.append(&Append::new(1, &rich_payload())).unwrap();
    assert_eq!(get(&server, "/v1/contexts/1/turns").json()["error"]["code"], 424);
    publish(&server);

    let mut data = json!({
        "text": "say \"hi\"", "wide": "-5", "time": "2024-01-30T11:43:20.120+00:00", "role": "user",
        "image": "iVA=", "inner": {"role": 9}, "list": [{"text": "a"}],
        "any": {"k": "18446744073709551615", "3": 0.5},
    });
    let kind = json!({"type_id": "T", "type_version": 1});
    let turn = json!({
        "turn_id": "1", "parent_turn_id": "0", "depth": 0,
        "declared_type": kind, "decoded_as": kind, "data": data,
    });
    assert_eq!(last_turn(&server, ""), turn);

    let options = "u64_format=number&time_render=unix_ms&enum_render=both&bytes_render=hex";
    let turn = last_turn(&server, &format!("{options}&include_unknown=true&view=both"));
    data["wide"] = json!(-5);
    data["any"]["k"] = json!(u64::MAX);
    data["time"] = json!(1_706_615_000_120_u64);
    data["role"] = json!({"label": "user", "value": 1});
    data["image"] = json!("8950");
    assert_eq!(turn["data"], data);
    assert_eq!(turn["unknown"], json!({"99": true}));
    assert_eq!(turn["bytes_hex"], hex::encode(rich_payload()));
    assert_eq!(turn["content_hash_b3"], hex::encode(hash(&rich_payload())));

    let turn = last_turn(&server, "enum_render=number&bytes_render=len_only");
    assert_eq!([&turn["data"]["role"], &turn["data"]["image"]], [1, 2]);
    assert_eq!(get(&server, "/v1/contexts/1/turns?view=pretty").status, 422);

    client
        .append(&Append::new(1, &pack(&map([(1, map([(1, 1.into())])), (2, 7.into())]))))
        .unwrap();
    assert_eq!(last_turn(&server, "")["data"], json!({"text": null, "wide": "7"}));
    client.append(&Append::new(1, b"no map")).unwrap();
    assert_eq!(get(&server, "/v1/contexts/1/turns").status, 422);
}

#[test]
fn json_is_appended_by_its_type_and_reads_back_the_same() {
    let (_folder, server, mut client) = fresh();
    publish(&server);
    client.append(&Append::new(1, &rich_payload())).unwrap();
    let data = last_turn(&server, "")["data"].take();
    let request = json!({"type_id": "T", "type_version": 1, "data": data, "idempotency_key": "k"});
    let append = |request: &Value| call(&server, "POST /v1/contexts/1/append", request);
    let reply = append(&request).json();
    assert_eq!([&reply["turn_id"], &reply["depth"]], [&json!("2"), &json!(1)]);
    assert_eq!(append(&request).json(), reply);
    assert_eq!(last_turn(&server, "")["data"], data);

    for (member, value, status) in [
        ("type_version", json!(2), 422),
        ("data", json!({"nameless": 1}), 422),
        ("data", json!({"list": [{"text": 5}]}), 422),
        ("data", json!({"role": "emperor"}), 422),
        ("parent_turn_id", json!("77"), 409),
    ] {
        let mut request = json!({"type_id": "T", "type_version": 1, "data": {}});
        request[member] = value;
        assert_eq!(append(&request).status, status, "{request}");
    }
    assert_eq!(client.head(1).unwrap().turn, 2);
}

#[test]
fn types_evolve_only_by_the_rules_and_outlast_a_kill() {
    let (folder, server, mut client) = fresh();
    publish(&server);
    assert_eq!(put(&server, &first_bundle()), 204);
    let renamed = json!({"1": {"name": "content", "type": "string"}});
    let mut other_enum = bundle("enum", json!({}));
    other_enum["enums"]["Role"]["1"] = json!("tool");
    let retyped =
        json!({"2": {"fields": renamed}, "3": {"fields": {"5": {"name": "x", "type": "bool"}}}});
    for refused in [
        bundle("first#1", json!({})),
        bundle("changed", json!({"1": {"fields": renamed}})),
        bundle("retyped", retyped),
        bundle(
            "no enum",
            json!({"2": {"fields": {"9": {"name": "x", "type": "u8", "enum": "No"}}}}),
        ),
        bundle("bad tag", json!({"2": {"fields": {"nine": {"name": "x", "type": "u8"}}}})),
        other_enum,
    ] {
        assert_eq!(put(&server, &refused), 422, "{refused}");
        assert_eq!(get(&server, "/v1/registry/types/T/versions/2").status, 404);
    }
    let second = json!({"2": {"fields": renamed, "renderer": {"esm_url": "builtin:T"}}});
    assert_eq!(put(&server, &bundle("second", second)), 201);
    client.append(&Append::new(1, &message("hi"))).unwrap();
    drop(server);

    let server = start(folder.path());
    assert_eq!(last_turn(&server, "")["data"], json!({"text": "hi"}));
    assert_eq!(last_turn(&server, "type_hint_mode=latest")["data"], json!({"content": "hi"}));
    let explicit = last_turn(&server, "type_hint_mode=explicit&as_type_id=T&as_type_version=2");
    assert_eq!(explicit["decoded_as"]["type_version"], 2);
    assert_eq!(get(&server, "/v1/contexts/1/turns?type_hint_mode=explicit").status, 422);
    assert_eq!(json_at(&server, "/v1/registry/types/T/versions/1")["fields"], fields());
    let latest = json!([{"type_id": "T", "latest_version": 2, "bundle_id": "second"}]);
    assert_eq!(json_at(&server, "/v1/registry/types")["types"], latest);
    assert_eq!(
        json_at(&server, "/v1/registry/renderers")["renderers"]["T"]["esm_url"],
        "builtin:T"
    );

    let stored = get(&server, "/v1/registry/bundles/first%231");
    assert_eq!(stored.json(), first_bundle());
    let known = format!("if-none-match: {}\r\n", stored.header("etag").unwrap());
    assert_eq!(receive(send(&server, "GET /v1/registry/bundles/first", &known, b"")).status, 304);
}
