//! Serving HTTP on one socket, within the limits on time.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::net::TcpStream;
use tokio_io_timeout::TimeoutStream;

use crate::{Error, limits, memory::FREE_BYTES, service::Service};

pub async fn serve(service: Arc<Service>, routes: Router, socket: TcpStream, idle: Duration) {
    let mut socket = TimeoutStream::new(socket);
    socket.set_write_timeout(Some(limits::STALL));
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(idle.min(limits::STALL))
            .max_buf_size(FREE_BYTES)
            // Otherwise a client that leaves cancels its request, perhaps between a commit and
            // what must follow it.
            .half_close(true)
            .serve_connection(TokioIo::new(Box::pin(socket)), TowerToHyperService::new(routes))
    );
    tokio::select! {
        _ = connection.as_mut() => return,
        () = service.stopped() => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok();
}

/// Tells a client that there is no place for it.
pub async fn refuse(socket: TcpStream) {
    let busy =
        TowerToHyperService::new(Router::new().fallback(async || Error::Busy("connections")));
    let mut builder = http1::Builder::new();
    let connection = builder.keep_alive(false).serve_connection(TokioIo::new(socket), busy);
    tokio::time::timeout(Duration::from_secs(1), connection).await.ok();
}
