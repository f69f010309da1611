//! Listening on both ports, from opening the store to closing it.

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::{TcpListener, TcpStream},
    signal::unix::{SignalKind, signal},
    sync::Semaphore,
};

use crate::{binary, db::Db, http, service::Service};

/// Files that the engine may have open, and a few for the runtime.
const OTHER_FILES: u64 = 400;
/// Connections over the limit that are being told so. Any more are just closed.
const REFUSALS: usize = 32;
/// How long the requests under way get to finish, once the server is to stop.
const GRACE: Duration = Duration::from_secs(3);

/// Where to listen, and for how many.
#[derive(clap::Args)]
pub struct Settings {
    /// The address of the binary protocol
    #[arg(long, value_name = "ADDR", env = "CXDB_BIND", default_value = "127.0.0.1:9009")]
    bind: String,
    /// The address of the HTTP API
    #[arg(long, value_name = "ADDR", env = "CXDB_HTTP_BIND", default_value = "127.0.0.1:9010")]
    http_bind: String,
    /// The most connections to each port; further ones get error 503
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_connections: u32,
    /// Closes a connection that sends nothing for so long
    #[arg(long, value_name = "SECONDS", default_value_t = 3600, value_parser = clap::value_parser!(u32).range(1..))]
    idle_seconds: u32,
}

/// Serves the store at `path` until SIGTERM or SIGINT, and then closes it.
pub fn serve(path: &Path, settings: &Settings) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let service = runtime.block_on(run(path, settings))?;
    // This ends the connections that are left, and with them all other users of the store.
    drop(runtime);
    let service = Arc::into_inner(service).ok_or_else(|| anyhow!("the store is still in use"))?;
    Ok(service.db.store.close()?)
}

async fn run(path: &Path, settings: &Settings) -> Result<Arc<Service>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let binary_port = listen(&settings.bind).await?;
    let http_port = listen(&settings.http_bind).await?;
    let db = Db::open(path)?;
    ensure!(!db.records().is_importing()?, "an import into this store is unfinished; run it again");
    if db.store.opened().torn_tail.is_some() {
        writeln!(io::stderr(), "A write that a crash cut short was set aside.").ok();
    }
    let service = Arc::new(Service::new(db, path.into())?);
    let addresses = [binary_port.local_addr()?, http_port.local_addr()?];
    writeln!(io::stdout(), "listening on {} and http://{}", addresses[0], addresses[1]).ok();

    let most = affordable_connections(settings.max_connections);
    let places = [(); 2].map(|()| Arc::new(Semaphore::new(most as usize)));
    let idle = Duration::from_secs(settings.idle_seconds.into());
    let routes = http::routes(service.clone());
    let serve_binary =
        |socket, peer| binary::connection::serve(service.clone(), socket, peer, idle);
    let serve_http =
        |socket, _| http::connection::serve(service.clone(), routes.clone(), socket, idle);
    tokio::select! {
        () = accept(binary_port, &places[0], serve_binary, binary::connection::refuse) => {}
        () = accept(http_port, &places[1], serve_http, http::connection::refuse) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    service.stopping.send_replace(true);
    let all_closed =
        async { tokio::join!(places[0].acquire_many(most), places[1].acquire_many(most)) };
    tokio::time::timeout(GRACE, all_closed).await.ok();
    Ok(service)
}

async fn listen(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

/// The limit for each port, lowered if need be so that sockets cannot starve the store of files.
fn affordable_connections(wanted: u32) -> u32 {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let each = (files.saturating_sub(OTHER_FILES) / 2).saturating_sub(REFUSALS as u64).max(16);
    if each < wanted.into() {
        writeln!(io::stderr(), "The limit on open files allows {each} connections to each port.")
            .ok();
    }
    each.min(wanted.into()) as u32
}

async fn accept<S, R>(
    port: TcpListener,
    places: &Arc<Semaphore>,
    serve: impl Fn(TcpStream, SocketAddr) -> S,
    refuse: impl Fn(TcpStream) -> R,
) where
    S: Future<Output = ()> + Send + 'static,
    R: Future<Output = ()> + Send + 'static,
{
    let refusals = Arc::new(Semaphore::new(REFUSALS));
    loop {
        let Ok((socket, peer)) = port.accept().await else {
            // The system is out of files or memory, so trying again at once would only spin.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        socket.set_nodelay(true).ok();
        if let Ok(place) = places.clone().try_acquire_owned() {
            spawn_holding(place, serve(socket, peer));
        } else if let Ok(place) = refusals.clone().try_acquire_owned() {
            spawn_holding(place, refuse(socket));
        }
    }
}

fn spawn_holding(place: impl Send + 'static, task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(async move {
        task.await;
        drop(place);
    });
}
