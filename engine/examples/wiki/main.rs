//! A small wiki over HTTP, to show the engine under a server. It has no accounts, so it listens on
//! loopback only.
//!
//! ```text
//! cargo run -p xudanu-engine --example wiki -- STORE [PORT]
//!
//! GET /                            the page for a browser
//! GET /pages?after=NAME            a hundred names
//! GET /pages/NAME?revision=N       a page, with the number to save against
//! PUT /pages/NAME?base=N&author=A  saves the body, merging it with what others saved since N
//! GET /pages/NAME/history          its revisions, the latest first
//! GET /pages/NAME/elsewhere        its passages that other pages hold too
//! GET /find?text=T                 every place that holds a passage; also loose=true, regex=true
//! GET /changes?before=N            a hundred commits, the latest first
//! GET /drafts                      the names of the drafts
//! PUT, GET, DELETE /drafts/NAME    starts a draft, lists what it changes, or erases it
//! PUT /drafts/NAME/published       lands all of it in one commit
//! ```
//!
//! With `draft=NAME`, the routes for pages and search work in that draft. With `at=MILLISECONDS`,
//! they read the wiki as it was then.

mod history;
mod http;
#[cfg(test)]
mod tests;
mod wiki;

use std::{error::Error, net::Ipv4Addr, path::Path, process::ExitCode};

use tokio::net::TcpListener;
use xudanu_engine::Store;

/// Serves until it is killed. That needs no care: a save is durable before it is answered.
#[tokio::main]
async fn serve(folder: &Path, port: u16) -> Result<(), Box<dyn Error>> {
    let store = Store::open(folder)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, http::routes(store)).await?)
}

fn main() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let folder = arguments.next();
    let port = arguments.next().map_or(Some(8080), |port| port.to_str()?.parse().ok());
    let outcome = match (folder, port, arguments.next()) {
        (Some(folder), Some(port), None) => serve(folder.as_ref(), port),
        _ => Err("usage: wiki STORE [PORT]".into()),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
