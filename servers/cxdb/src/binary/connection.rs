//! Reading frames from a socket and writing the replies, in order and within the limits.

use std::{
    io,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::{Buf, BufMut, Bytes};
use tokio::{
    io::{
        AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt,
        BufReader,
    },
    net::TcpStream,
    time::timeout,
};
use tokio_io_timeout::TimeoutWriter;

use super::{
    request::{ERROR, HEADER_BYTES, Header},
    session::Session,
};
use crate::{
    Error, Result, limits,
    memory::{Budget, FREE_BYTES, Room},
    service::Service,
};

/// Enough that most requests take one read.
const BUFFER_BYTES: usize = 16 << 10;

/// Serves a client until it leaves, sends nothing for `idle`, or the server stops.
pub async fn serve(service: Arc<Service>, mut socket: TcpStream, peer: SocketAddr, idle: Duration) {
    let (from, to) = socket.split();
    let mut from = BufReader::with_capacity(BUFFER_BYTES, from);
    let mut to = TimeoutWriter::new(to);
    to.set_timeout(Some(limits::STALL));
    let mut to = pin!(to);
    let mut stopped = pin!(service.stopped());
    let mut session = Session::open(service.clone(), peer);
    // Clients greet at once, so one that does not is not given a place for long.
    let mut patience = idle.min(limits::STALL);
    loop {
        let header = tokio::select! {
            biased;
            () = &mut stopped => return,
            header = read_header(&mut from, patience) => header,
        };
        let Ok(header) = header else { return };
        patience = idle;

        let start = Instant::now();
        let frame = read_body(&mut from, &header, &service.requests).await;
        // After a frame that was not read to its end, there is no telling where the next starts.
        let is_last = frame.is_err();
        let reply = match frame {
            Ok((body, _room)) => session.answer(&header, &body).await,
            Err(error) => Err(error),
        };
        if reply.is_err() {
            service.meters.binary_errors.record(start);
        }
        if send(&mut to, &header, reply).await.is_err() {
            return;
        }
        if is_last {
            return linger(&mut from, &mut to).await;
        }
    }
}

/// Tells a client that there is no place for it, as the reply to whatever it sends first.
pub async fn refuse(mut socket: TcpStream) {
    let header = Header::parse(&[0; HEADER_BYTES]);
    let (mut from, mut to) = socket.split();
    if send(&mut to, &header, Err(Error::Busy("connections"))).await.is_ok() {
        linger(&mut from, &mut to).await;
    }
}

/// Closing a socket with unread bytes resets it, which can take the last reply with it.
async fn linger(from: &mut (impl AsyncRead + Unpin), to: &mut (impl AsyncWrite + Unpin)) {
    to.shutdown().await.ok();
    timeout(Duration::from_secs(1), tokio::io::copy(from, &mut tokio::io::sink())).await.ok();
}

async fn read_header(from: &mut (impl AsyncBufRead + Unpin), idle: Duration) -> io::Result<Header> {
    timeout(idle, from.fill_buf()).await??;
    let mut bytes = [0; HEADER_BYTES];
    timeout(idle.min(limits::STALL), from.read_exact(&mut bytes)).await??;
    Ok(Header::parse(&bytes))
}

/// Memory is set aside only once the first part is here, so a length alone takes none.
async fn read_body(
    from: &mut (impl AsyncRead + Unpin),
    header: &Header,
    budget: &Budget,
) -> Result<(Bytes, Room)> {
    let len = header.len as usize;
    limits::check("the frame's size", len, limits::FRAME_BYTES)?;
    let mut body = Vec::new();
    read_up_to(from, &mut body, len.min(FREE_BYTES)).await?;
    let room = budget.reserve(len).await?;
    body.reserve_exact(len - body.len());
    while body.len() < len {
        let end = len.min(body.len() + (1 << 20));
        read_up_to(from, &mut body, end).await?;
    }
    Ok((body.into(), room))
}

async fn read_up_to(
    from: &mut (impl AsyncRead + Unpin),
    body: &mut Vec<u8>,
    end: usize,
) -> Result<()> {
    let start = body.len();
    body.resize(end, 0);
    match timeout(limits::STALL, from.read_exact(&mut body[start..])).await {
        Ok(Ok(_)) => Ok(()),
        _ => Err(Error::Malformed("the rest of the frame did not arrive".into())),
    }
}

async fn send(
    to: &mut (impl AsyncWrite + Unpin),
    request: &Header,
    reply: Result<Bytes>,
) -> io::Result<()> {
    let kind = if reply.is_ok() { request.kind } else { ERROR };
    let body = reply.unwrap_or_else(|error| {
        let detail = error.report();
        let mut body = Vec::new();
        body.put_u32_le(error.code().into());
        body.put_u32_le(detail.len() as u32);
        body.put_slice(detail.as_bytes());
        body.into()
    });
    let header = Header { len: body.len() as u32, kind, flags: 0, ..*request }.encode();
    to.write_all_buf(&mut Buf::chain(&header[..], body)).await
}
