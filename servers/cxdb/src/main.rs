//! A server for CXDB's clients.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Result, ensure};
use clap::Parser;

const EXAMPLES: &str = "Examples:
  xudanu-cxdb conversations                  serve, on 127.0.0.1:9009 and :9010
  xudanu-cxdb conversations --import ./data  copy CXDB's data folder, and end";

/// Serves CXDB's binary protocol and HTTP API from a Xudanu store.
///
/// There is no authentication, so it listens on loopback unless told otherwise. SIGTERM and Ctrl-C
/// close the store cleanly.
#[derive(Parser)]
#[command(name = "xudanu-cxdb", version, after_help = EXAMPLES)]
struct Args {
    /// The store's folder; it is made if it is absent
    store: PathBuf,
    #[command(flatten)]
    settings: xudanu_cxdb::Settings,
    /// Copies a CXDB data folder into the store, with its ids, and does not serve
    #[arg(long, value_name = "FOLDER")]
    import: Option<PathBuf>,
    /// Leaves out what is damaged or missing in that folder, and lists it
    #[arg(long, requires = "import")]
    skip_damage: bool,
}

fn run(args: &Args) -> Result<()> {
    ensure!(
        !xudanu_cxdb::is_data_folder(&args.store),
        "{0} is CXDB's own data folder; copy it to a store with: xudanu-cxdb STORE --import {0}",
        args.store.display()
    );
    let Some(source) = &args.import else { return xudanu_cxdb::serve(&args.store, &args.settings) };
    let imported = xudanu_cxdb::import(&args.store, source, args.skip_damage)?;
    for problem in &imported.damage {
        writeln!(io::stderr(), "{problem}").ok();
    }
    writeln!(io::stdout(), "Imported {imported}").ok();
    Ok(())
}

fn main() -> ExitCode {
    match run(&Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(io::stderr(), "xudanu-cxdb: {error:#}").ok();
            ExitCode::FAILURE
        }
    }
}
