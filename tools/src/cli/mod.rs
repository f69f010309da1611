//! The `xudanu` program: its commands, each in the module of its subject.

mod args;
mod blame;
mod branches;
mod cat;
mod demo;
mod diff;
mod history;
mod hit_lines;
mod links;
pub mod listings;
mod margin;
mod put;
mod remote;
mod search;

mod changes;
mod landing;
mod upkeep;
mod watch;
mod ways_out;
mod word_diff;
mod works;
mod workspace;

use std::{io::Write, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, Parser};

use crate::{
    batch,
    console::{self, Out},
    dump, fsck, import,
    remotes::KeyFile,
};

/// Keeps every revision of every document, and says where else a passage appears
#[derive(Parser)]
#[command(
    name = "xudanu",
    version,
    after_help = "\
Examples:
  xudanu demo
  xudanu import wiki.store ~/src/wiki
  xudanu put wiki.store essay draft.md
  xudanu cat wiki.store essay@0
  xudanu find wiki.store \"deeply intertwingled\" --history

REV is NAME (the head), NAME@7 or NAME@branch. Offsets are Unicode code points.
Exit status: 0; 1 if find finds nothing; 2 on an error."
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print results as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(flatten)]
    key: KeyFile,
}

/// Declares each command once: what it does, its arguments, and examples for its help.
macro_rules! commands {
    ($(#[doc = $about:literal] $name:ident($args:ty) $(, $example:literal)+;)*) => {
        #[derive(clap::Subcommand)]
        enum Command {
            $(
                #[doc = $about]
                #[command(after_help = concat!("Examples:" $(, "\n  ", $example)+))]
                $name($args),
            )*
        }

        impl Command {
            fn run(self, out: &mut Out) -> Result<u8> {
                match self { $(Self::$name(args) => args.run(out).map(Status::code),)* }
            }
        }
    };
}

/// What a command returns: an exit status, or nothing for 0.
trait Status {
    fn code(self) -> u8;
}

impl Status for () {
    fn code(self) -> u8 {
        0
    }
}

impl Status for u8 {
    fn code(self) -> u8 {
        self
    }
}

commands! {
    /// Show what a store does, on a built-in sample in a temporary folder
    Demo(demo::Demo), "xudanu demo";
    /// Add a git repository, a folder, JSON Lines of put requests, a server.json or an export
    Import(import::Import), "xudanu import STORE ~/src/wiki", "xudanu import STORE ~/notes --gitignore --exclude '*.tmp' --delete", "xudanu import STORE history.jsonl";
    /// Print the whole store as JSON Lines that import reads back, or its history for git
    Export(ways_out::Export), "xudanu export STORE > store.jsonl", "git init -b main repo && xudanu export STORE --git | git -C repo fast-import";
    /// Write each live work as a file
    Checkout(ways_out::Checkout), "xudanu checkout STORE site", "xudanu checkout STORE site --at 2026-06-01 --force";
    /// Save a file, or standard input, as a new revision
    Put(put::Put), "xudanu put STORE essay draft.md -m 'Second draft'", "date | xudanu put STORE now";
    /// Print the exact bytes that were put
    Cat(cat::Cat), "xudanu cat STORE essay@3", "xudanu cat STORE film --bytes 1000..2000";
    /// List the works
    Ls(listings::Ls), "xudanu ls STORE", "xudanu ls STORE notes/ --long --deleted";
    /// List a work's revisions, the latest first
    Log(listings::Log), "xudanu log STORE essay -n 10";
    /// List the commits of the whole store, the latest first
    Changes(changes::Changes), "xudanu changes STORE -n 20", "xudanu changes STORE --author ada --prefix notes/ --before 120";
    /// Take back one commit, and keep the later ones
    Revert(changes::Revert), "xudanu revert STORE 118 -m Vandalism";
    /// Name the present state for --at, or list or delete tags
    Tag(changes::Tag), "xudanu tag STORE v1 && xudanu ls STORE --at v1", "xudanu tag STORE", "xudanu tag STORE v1 --delete";
    /// Draft changes to many works, and land them at once
    Workspace(workspace::Workspace), "xudanu workspace STORE create relaunch", "xudanu put STORE home new.md --workspace relaunch", "xudanu workspace STORE diff relaunch", "xudanu workspace STORE merge relaunch";
    /// Show sizes and counts
    Stats(listings::Stats), "xudanu stats STORE --json";
    /// List every place that holds a passage
    Find(search::Find), "xudanu find STORE 'deeply intertwingled'", "xudanu find STORE --file quote.txt --history", "xudanu find STORE --loose --prefix notes/ cafe", "xudanu find STORE -i --regex 'todo|fixme' --lifetimes";
    /// List the passages of a revision that other works hold too, and where each appeared first
    Reuse(search::Reuse), "xudanu reuse STORE essay", "xudanu reuse STORE --file submitted.txt";
    /// Compare two revisions
    Diff(diff::Diff), "xudanu diff STORE essay@0 essay --words", "xudanu diff STORE essay@0 essay --raw | patch draft.md";
    /// Show who wrote each word of a text
    Blame(blame::Blame), "xudanu blame STORE essay", "xudanu blame STORE essay --across --json";
    /// Total who wrote a text, by author, by the work that it came from, and by store
    Credits(blame::Credits), "xudanu credits STORE essay";
    /// List a work's open heads, the current one first
    Heads(history::Heads), "xudanu heads STORE essay";
    /// Tell whether two revisions are ordered or concurrent, and where they forked
    Order(history::Order), "xudanu order STORE essay@3 essay@draft";
    /// Print the Merkle root of all heads, or the works in which two stores differ
    Root(history::Root), "xudanu root STORE", "xudanu root STORE notes/ --against REPLICA";
    /// List, make or delete named branches
    Branch(branches::Branch), "xudanu branch STORE essay", "xudanu branch STORE essay@3 draft", "xudanu branch STORE essay draft --delete";
    /// Merge one revision into another, or a work's open heads into one
    Merge(branches::Merge), "xudanu merge STORE essay essay@draft", "xudanu merge STORE essay --lines --policy refuse";
    /// Take back one revision's edit, and keep the later ones
    Undo(branches::Undo), "xudanu undo STORE essay@3";
    /// Save the content of an earlier revision again
    Rollback(branches::Rollback), "xudanu rollback STORE essay@3";
    /// Start a new work from a revision of another
    Fork(works::Fork), "xudanu fork STORE essay@3 talk";
    /// Copy a range of one work into another by reference
    Transclude(works::Transclude), "xudanu transclude STORE essay 120..300 talk --at 0";
    /// List the links that have an end in a work
    Links(links::Links), "xudanu links STORE essay";
    /// Make a typed link between works or spans of their text
    Link(links::Link), "xudanu link STORE comment on=essay#120..300 says=notes";
    /// Remove a link
    Unlink(links::Unlink), "xudanu unlink STORE 5f0c6a1e9d2b47c8a3e1f07b6d94c2aa";
    /// Print commits as they happen, or each new appearance of a passage
    Watch(watch::Watch), "xudanu watch STORE --after 0 --json", "xudanu watch STORE 'deeply intertwingled'";
    /// Rename a work
    Mv(works::Mv), "xudanu mv STORE essay published/essay";
    /// Delete a work, and keep its history
    Rm(works::Rm), "xudanu rm STORE essay";
    /// Erase a work or a revision, or thin a work's history
    Purge(upkeep::Purge), "xudanu purge STORE essay@3 && xudanu compact STORE", "xudanu purge STORE essay --keep-last 10 --keep-since 2026-01-01";
    /// Reclaim space, and erase what was purged from every file
    Compact(upkeep::Compact), "xudanu compact STORE";
    /// Make a consistent copy, or bring an earlier one up to date
    Backup(upkeep::Backup), "xudanu backup STORE /mnt/backups/wiki", "xudanu backup STORE s3://bucket/wiki && xudanu cat s3://bucket/wiki essay", "xudanu backup s3://bucket/wiki restored", "xudanu compact STORE && xudanu backup STORE s3://bucket/wiki --erase";
    /// Publish a store's new commits to a remote
    Push(remote::Push), "xudanu push STORE file:///mnt/remote", "xudanu push STORE s3://bucket/wiki", "xudanu purge STORE diary && xudanu push STORE s3://bucket/wiki --erase";
    /// Add what other stores have pushed to a remote
    Pull(remote::Pull), "xudanu pull STORE s3://bucket/wiki";
    /// Make a new store from a remote
    Clone(remote::CloneStore), "xudanu clone s3://bucket/wiki STORE", "xudanu clone s3://bucket/wiki STORE --prefix notes/";
    /// Make a key that encrypts remotes and backups at URLs
    Keygen(remote::Keygen), "xudanu keygen wiki.key && xudanu push STORE s3://bucket/wiki --key-file wiki.key";
    /// Serve JSON requests from standard input, one a line
    Batch(batch::Batch), r#"echo '{"op":"put","work":"a","text":"hi"}' | xudanu batch STORE"#, r#"echo '{"op":"get","work":"a"}' | xudanu batch STORE --read-only"#;
    /// Print shell completions for the three programs
    Completions(Completions), "source <(xudanu completions bash)", "xudanu completions zsh xudanu-fsck > ~/.zfunc/_xudanu-fsck";
}

#[derive(clap::Args)]
struct Completions {
    shell: clap_complete::Shell,
    #[arg(default_value = "xudanu", value_parser = ["xudanu", "xudanu-fsck", "xudanu-dump"])]
    program: String,
}

impl Completions {
    fn run(self, out: &mut Out) -> Result<()> {
        let mut command = match &*self.program {
            "xudanu-fsck" => fsck::Fsck::command(),
            "xudanu-dump" => dump::Dump::command(),
            _ => Cli::command(),
        };
        // The generator panics if a write fails, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, self.program, &mut script);
        Ok(out.write_all(&script)?)
    }
}

pub fn main() -> ExitCode {
    let Cli { command, json, key } = Cli::parse();
    console::run(json, 2, |out| key.load().and_then(|()| command.run(out)))
}
