//! Keeping a URL from being taken for a path. To the file system `s3://bucket/wiki` is a folder
//! named `s3:`, so a backup to it would succeed and never leave the machine.

use std::{path::PathBuf, process::ExitCode};

use clap::{ArgMatches, CommandFactory};

use crate::{console::note, remotes};

/// Whether an argument takes the URL of a backup or a remote as well as a path.
fn takes_url(command: &str, id: &str, args: &ArgMatches) -> bool {
    let is_set = |flag: &str| args.get_flag(flag);
    match (command, id) {
        (_, STORE_OR_BACKUP)
        | ("backup", "dest")
        | ("root", "against")
        | ("xudanu-dump", "store")
        | ("xudanu-fsck", "from") => true,
        ("batch", "store") => is_set("read_only"),
        ("xudanu-fsck", "store") => !is_set("repair") && !is_set("import_strays"),
        _ => false,
    }
}

/// The id of the store's argument in commands that only read.
pub const STORE_OR_BACKUP: &str = "store_or_backup";

/// Runs the program `main`, unless one of its paths is a URL: then it exits with `wrong_usage`.
/// Every argument of type [`PathBuf`] is checked, so that a new one cannot be forgotten.
pub fn refusing_urls<Args: CommandFactory>(wrong_usage: u8, main: fn() -> ExitCode) -> ExitCode {
    let command = Args::command();
    let program = command.get_name().to_owned();
    // Arguments that do not parse are left for the program to report.
    let Some(start) = command.try_get_matches().ok().and_then(|args| first_url(&program, &args))
    else {
        return main();
    };
    // The rest of the URL is not quoted, since it may hold a password.
    note(format_args!(
        "error: \"{start}…\" is a URL, where a local path is needed. Only `push`, `pull`, `clone`, \
         `backup` and commands that read take one, as s3://… or file://…; for a local path of this name, put ./ before it"
    ));
    ExitCode::from(wrong_usage)
}

/// The start of the first URL that stands where a path belongs.
fn first_url(command: &str, args: &ArgMatches) -> Option<String> {
    for id in args.ids().map(clap::Id::as_str) {
        let Ok(Some(paths)) = args.try_get_many::<PathBuf>(id) else { continue };
        for path in paths.map(|path| path.to_string_lossy()) {
            let is_used =
                takes_url(command, id, args) && remotes::url_in(path.as_ref().as_ref()).is_some();
            if let Some(start) = url_start(&path).filter(|_| !is_used) {
                return Some(format!("{start}:"));
            }
        }
    }
    args.subcommand().and_then(|(name, args)| first_url(name, args))
}

/// What comes before the colon of `scheme://…`. One slash will do, since scripts that tidy paths
/// drop the other, and `host:/folder` names no local folder either.
fn url_start(path: &str) -> Option<&str> {
    let (start, rest) = path.trim_start().split_once(':')?;
    // One letter is a drive.
    let is_word = start.len() > 1
        && start.starts_with(|c: char| c.is_ascii_alphabetic())
        && start.chars().all(|c| c.is_ascii_alphanumeric() || "+-._@".contains(c));
    let is_ours = ["s3", "file"].iter().any(|scheme| start.eq_ignore_ascii_case(scheme));
    (is_ours || (is_word && rest.starts_with('/'))).then_some(start)
}
