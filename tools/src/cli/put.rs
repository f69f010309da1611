use std::path::PathBuf;

use anyhow::{Context, Result};

use super::args::{Details, saved};
use crate::{
    console::{Out, note},
    input::{self, Content, Decoding, Incoming},
    names, stores,
    target::Target,
};

/// Enough for one revision, and little enough that a blob of any size passes in bounded memory.
pub const CACHE_BYTES: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Put {
    /// The store's folder; it is created if it is absent or empty
    store: PathBuf,
    /// The work
    name: String,
    /// The file; - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    details: Details,
    /// The numbers of its parents [default: the head]
    #[arg(long, value_delimiter = ',', value_name = "N,...")]
    parents: Option<Vec<u32>>,
    /// Save on this named branch
    #[arg(long)]
    branch: Option<String>,
    /// Save in this workspace
    #[arg(long, value_name = "NAME", display_order = 90)]
    workspace: Option<String>,
    /// Fail unless this revision is the head
    #[arg(long, value_name = "N")]
    expect_head: Option<u32>,

    /// Store it as a blob, even if it is text
    #[arg(long, conflicts_with = "encoding")]
    blob: bool,
    #[command(flatten)]
    decoding: Decoding,
}

impl Put {
    fn read(&self) -> Result<Incoming> {
        let (from, len) = input::open(&self.file)?;
        let label = input::label(&self.file);
        if self.blob {
            return Ok(Incoming::Stream(from));
        }
        let incoming = Incoming::read(from, len, self.decoding.get())
            .with_context(|| format!("cannot read {label}"))?;
        match &incoming {
            Incoming::Whole(Content::Text(_, format)) => self.decoding.note_guess(&label, format),
            _ => {
                note(format_args!("note: {label} is stored as a blob, which find does not search"))
            }
        }
        Ok(incoming)
    }

    pub fn run(self, out: &mut Out) -> Result<()> {
        stores::check_name(&self.name)?;
        let incoming = self.read()?;
        let may_be_first = self.parents.is_none()
            && self.branch.is_none()
            && self.expect_head.is_none()
            && self.workspace.is_none();
        let options = stores::creating().create(may_be_first).cache_bytes(CACHE_BYTES);
        let (name, rev) = stores::with(options, &self.store, |store| {
            let target = Target { store, workspace: self.workspace.as_deref() };
            // A blob is stored before the transaction begins, so a wrong workspace must fail sooner.
            let name = names::work(&target.snapshot()?, &self.name)?;
            let content = incoming.settle(store)?;
            let mut tx = target.transaction()?;
            let rev = content.save(&mut tx, &name, |mut revise| {
                if let Some(parents) = &self.parents {
                    revise = revise.parents(parents);
                }
                if self.expect_head.is_some() {
                    revise = revise.expect_head(self.expect_head);
                }
                self.details.describe(revise).on_branch(self.branch.as_deref().unwrap_or_default())
            })?;
            tx.commit()?;
            Ok((name, rev))
        })?;
        out.receipt(saved(&name, rev));
        Ok(())
    }
}
