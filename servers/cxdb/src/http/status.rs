//! Health, counts, metrics and events.

use std::{convert::Infallible, fs, path::Path, time::Duration};

use axum::{
    Json,
    body::Body,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde_json::{Map, Value, json};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::exchange::App;
use crate::{
    Result,
    db::{now_ms, records::Records},
    live::events::server_sent,
    service::Service,
};

/// A comment is sent this often, by which a subscriber that has left is noticed.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// A session counts as idle after this.
const IDLE_MS: u64 = 60_000;

/// `ok`, or why the server takes no writes until it is restarted.
fn condition(service: &Service) -> (StatusCode, String) {
    match service.db.failure.get() {
        Some(failure) => (StatusCode::SERVICE_UNAVAILABLE, failure.clone()),
        None => (StatusCode::OK, "ok".into()),
    }
}

pub async fn healthz(State(service): App) -> (StatusCode, String) {
    condition(&service)
}

pub async fn health(State(service): App) -> (StatusCode, Json<Value>) {
    let (code, status) = condition(&service);
    let uptime = service.started.elapsed().as_secs();
    (
        code,
        Json(
            json!({"status": status, "version": env!("CARGO_PKG_VERSION"), "uptime_seconds": uptime}),
        ),
    )
}

pub async fn events(State(service): App) -> Response {
    let receiver = service.events.subscribe();
    // A subscriber that falls behind is cut off, and so knows that it has missed something.
    let events = stream::unfold(receiver, async |mut receiver| {
        let next = tokio::time::timeout(HEARTBEAT, receiver.recv()).await;
        Some((next.unwrap_or(Ok(Bytes::from(":heartbeat\n\n"))).ok()?, receiver))
    });
    let all = stream::iter([server_sent("connected", &json!({}))]).chain(events);
    let all = all.take_until(async move { service.stopped().await }).map(Ok::<_, Infallible>);
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-cache"),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    ];
    (headers, Body::from_stream(all)).into_response()
}

/// The bytes of the files in a folder, without those in its subfolders.
fn size_of_files(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.flat_map(|it| it.metadata()).filter(fs::Metadata::is_file).map(|it| it.len()).sum()
}

/// The bytes of the store's logs, and of its index.
fn store_sizes(service: &Service) -> [u64; 2] {
    [size_of_files(&service.path), size_of_files(&service.path.join("index"))]
}

pub async fn stats(State(service): App) -> Result<Json<Value>> {
    let (stats, _) = service
        .read(|all, _| {
            let totals = all.totals()?;
            let repeats = totals.turns.saturating_sub(totals.payloads);
            Ok(json!({
                "contexts": totals.contexts,
                "turns": totals.turns,
                "blobs": totals.payloads + totals.blobs,
                "storage_bytes": store_sizes(&service).iter().sum::<u64>(),
                "dedup_hit_rate": repeats as f64 / totals.turns.max(1) as f64,
            }))
        })
        .await?;
    Ok(Json(stats))
}

pub async fn metrics(State(service): App) -> Result<Json<Value>> {
    Ok(Json(service.read(|all, _| all_metrics(&service, all)).await?.0))
}

/// Has every member that CXDB's dashboard reads. Those about files that only CXDB has are 0.
fn all_metrics(service: &Service, all: &Records) -> Result<Value> {
    let totals = all.totals()?;
    let registry = service.registry();
    let sessions = service.sessions.all();
    let (sessions_ever, active_ms) = service.sessions.history();
    let idle = sessions.iter().filter(|session| session.active_ms + IDLE_MS < now_ms());
    let [logs, index] = store_sizes(service);
    let disk = rustix::fs::statvfs(&service.path).ok();
    let errors = [&service.meters.binary_errors, &service.meters.http_errors].map(|it| it.total());
    let engine = service.db.store.stats();
    Ok(json!({
        "ts": format!("{:.3}", jiff::Timestamp::now()),
        "uptime_seconds": service.started.elapsed().as_secs_f64(),
        "memory": memory(),
        "sessions": {
            "total": sessions_ever,
            "active": sessions.len(),
            "idle": idle.count(),
            "last_activity_unix_ms": active_ms,
        },
        "objects": {
            "contexts_total": totals.contexts,
            "heads_total": totals.contexts,
            "turns_total": totals.turns,
            "blobs_total": totals.payloads + totals.blobs,
            "registry_types_total": registry.types.len(),
            "registry_bundles_total": registry.bundle_count(),
        },
        "storage": {
            "turns_log_bytes": 0,
            "turns_index_bytes": 0,
            "turns_meta_bytes": 0,
            "heads_table_bytes": 0,
            "blobs_pack_bytes": logs,
            "blobs_index_bytes": index,
            "data_dir_total_bytes": disk.as_ref().map(|disk| disk.f_blocks * disk.f_frsize),
            "data_dir_free_bytes": disk.as_ref().map(|disk| disk.f_bavail * disk.f_frsize),
        },
        "filesystem": {"snapshots_total": totals.trees, "index_bytes": 0, "content_bytes": totals.blob_bytes},
        "perf": rates(service),
        "errors": {"total": errors[0] + errors[1], "by_type": {"binary": errors[0], "http": errors[1]}},
        "engine": {
            "commits": engine.commits,
            "syncs": engine.syncs,
            "packs": engine.packs,
            "mended_reads": engine.mended_reads,
            "last_error": engine.last_error.map(|error| error.to_string()),
        },
    }))
}

fn rates(service: &Service) -> Map<String, Value> {
    let meters = &service.meters;
    let mut members = Map::new();
    for (name, meter) in [
        ("append", &meters.append),
        ("get_last", &meters.get_last),
        ("get_blob", &meters.get_blob),
        ("registry_ingest", &meters.registry_ingest),
        ("http_req", &meters.http),
        ("http_errors", &meters.http_errors),
    ] {
        members.insert(format!("{name}_tps_1m"), meter.rate(1).into());
        members.insert(format!("{name}_tps_5m"), meter.rate(5).into());
        members.insert(format!("{name}_tps_history"), meter.history().into());
        members.insert(format!("{}_latency_ms", name.trim_end_matches("_req")), meter.latency());
    }
    members
}

/// The budget is all that this process could have: what it has, and what is available.
fn memory() -> Value {
    let Ok(mut system) = System::new() else { return Value::Null };
    system.refresh_memory();
    let this = sysinfo::Pid::from_u32(std::process::id());
    let wanted = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[this]), false, wanted);
    let process = system.process(this);
    let resident = process.map_or(0, |process| process.memory());
    let budget = (resident + system.available_memory()).max(1);
    let pressure = resident as f64 / budget as f64;
    let levels = [(0.92, "CRITICAL"), (0.8, "HOT"), (0.6, "WARN")];
    json!({
        "sys_total_bytes": system.total_memory(),
        "sys_available_bytes": system.available_memory(),
        "sys_free_bytes": system.free_memory(),
        "sys_cached_bytes": system.available_memory().saturating_sub(system.free_memory()),
        "sys_swap_total_bytes": system.total_swap(),
        "sys_swap_free_bytes": system.free_swap(),
        "process_rss_bytes": resident,
        "process_vmem_bytes": process.map(|process| process.virtual_memory()),
        "process_heap_bytes": null,
        "process_open_fds": process.and_then(|process| process.open_files()),
        "budget_bytes": budget,
        "budget_pct": 1.0,
        "hard_cap_bytes": system.total_memory(),
        "spill_threshold_bytes": budget,
        "spill_critical_bytes": budget,
        "pressure_ratio": pressure,
        "pressure_level": levels.iter().find(|level| pressure >= level.0).map_or("OK", |it| it.1),
    })
}
