//! Copying a CXDB data folder into a store, with its ids. The folder is only read.

mod logs;

use std::{
    collections::{BTreeMap, HashMap},
    fmt, fs,
    path::Path,
};

use anyhow::{Context as _, Result, bail, ensure};
use bytes::Bytes;

pub use self::logs::is_data_folder;
use self::logs::{Blobs, Folder, Logged, LoggedTurn};
use crate::{
    Error,
    db::{
        Db,
        changes::{self, Change, with_head},
        records::{Context, Declared, IMPORTING, STATE, Totals, Turn},
    },
    payload::Payload,
    registry::Registry,
};

/// What a store holds after an import.
pub struct Imported {
    totals: Totals,
    bundles: usize,
    /// What was left out, and why.
    pub damage: Vec<String>,
}

impl fmt::Display for Imported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Totals { contexts, turns, blobs, trees, .. } = self.totals;
        write!(f, "contexts: {contexts}, turns: {turns}, other blobs: {blobs}, ")?;
        write!(f, "snapshots: {trees}, bundles: {}", self.bundles)
    }
}

/// Imports into a store that has no conversations, or goes on with an import that was cut short.
/// Until it has ended, the store is not served. Damage ends it, unless `skip_damage` is set.
pub fn import(store: &Path, source: &Path, skip_damage: bool) -> Result<Imported> {
    ensure!(
        is_data_folder(source),
        "{} is no CXDB data folder: it lacks {}",
        source.display(),
        logs::TURNS
    );
    let folder = Folder(source.into());
    let mut damage = Damage { is_skipped: skip_damage, found: Vec::new() };
    let blobs = folder.blobs(&mut |problem| damage.report(problem))?;
    let types = folder.types(&mut |problem| damage.report(problem))?;
    let mut heads = Heads::read(&folder, &mut damage)?;

    let db = Db::open(store)?;
    let before = db.records();
    let is_unused = before.totals()? == Totals::default() && before.bundles()?.next().is_none();
    ensure!(is_unused || before.is_importing()?, "the store has CXDB data, whose ids would clash");
    let source = folder.fingerprint()?;
    ensure!(
        before.unfinished_import()?.is_none_or(|begun| begun == source),
        "the store has a part of another folder; import into a new one"
    );
    drop(before);
    db.store.submit(move |tx| tx.put_record(STATE, IMPORTING, &source)).wait()?;

    let mut importer = Importer { db: &db, folder, blobs, damage };
    importer.turns(types, &mut heads)?;
    importer.contexts(heads)?;
    importer.other_blobs()?;
    importer.trees()?;
    let bundles = importer.bundles()?;
    let imported =
        Imported { totals: db.records().totals()?, bundles, damage: importer.damage.found };
    db.store.submit(|tx| tx.remove_record(STATE, IMPORTING)).wait()?;
    db.store.close()?;
    Ok(imported)
}

struct Damage {
    is_skipped: bool,
    found: Vec<String>,
}

impl Damage {
    fn report(&mut self, problem: String) -> Result<()> {
        ensure!(self.is_skipped, "{problem}; with --skip-damage, all that is sound is imported");
        self.found.push(problem);
        Ok(())
    }

    fn sound<T>(&mut self, record: Logged<T>) -> Result<Option<T>> {
        record.map(Some).or_else(|problem| self.report(problem).map(|()| None))
    }
}

/// What the log of heads tells.
#[derive(Default)]
struct Heads {
    /// Each context with its times, and the heads that it has had, oldest first.
    contexts: BTreeMap<u64, (Context, Vec<u64>)>,
    /// The context that each turn was appended to.
    homes: HashMap<u64, u64>,
    /// The records that are known to be lost. Each may have made a context.
    lost: u64,
}

impl Heads {
    fn read(folder: &Folder, damage: &mut Damage) -> Result<Self> {
        let mut all = Self::default();
        for head in folder.heads()? {
            let Some(head) = damage.sound(head?)? else {
                all.lost += 1;
                continue;
            };
            let new = Context { id: head.context, created_ms: head.time_ms, ..Context::default() };
            let (context, turns) = all.contexts.entry(head.context).or_insert((new, Vec::new()));
            context.changed_ms = head.time_ms;
            turns.push(head.turn);
            all.homes.entry(head.turn).or_insert(head.context);
        }
        Ok(all)
    }
}

struct Importer<'d> {
    db: &'d Db,
    folder: Folder,
    blobs: Blobs,
    damage: Damage,
}

impl Importer<'_> {
    /// One commit, which the end of the import makes durable.
    fn commit<T>(
        &self,
        step: impl FnOnce(&mut Change<'_, '_>) -> crate::Result<T>,
    ) -> crate::Result<T> {
        let mut tx = self.db.store.transaction()?;
        let outcome = changes::apply(&mut tx, 0, step)?;
        tx.commit_deferred()?;
        Ok(outcome)
    }

    fn turns(&mut self, mut types: HashMap<u64, Declared>, heads: &mut Heads) -> Result<()> {
        let typed = Vec::from_iter(types.keys().copied());
        let mut last = heads.homes.keys().copied().max().unwrap_or(0);
        for logged in self.folder.turns()? {
            let Some(logged) = self.damage.sound(logged?)? else { continue };
            last = last.max(logged.id);
            let context = heads.homes.get(&logged.id).copied().unwrap_or(0);
            if context == 0 {
                heads.lost += 1;
                self.damage.report(format!(
                    "{} lacks the context of turn {}",
                    logs::HEADS,
                    logged.id
                ))?;
            }
            let added = self.turn(&logged, types.remove(&logged.id), context)?;
            self.damage.sound(added.map_err(|why| format!("turn {} is lost: {why}", logged.id)))?;
        }
        // Clients may know the ids of what is left out, so those are not given out again. The types
        // have no checksum, so an id of theirs that is out of reach is taken for damage.
        let reach = last.saturating_add(typed.len() as u64);
        let last = typed.into_iter().filter(|&id| id <= reach).fold(last, u64::max);
        let last_context = heads.contexts.keys().last().unwrap_or(&0).saturating_add(heads.lost);
        Ok(self.commit(|change| {
            change.totals.last_context = change.totals.last_context.max(last_context);
            change.totals.last_turn = change.totals.last_turn.max(last);
            Ok(())
        })?)
    }

    fn turn(
        &self,
        logged: &LoggedTurn,
        declared: Option<Declared>,
        context: u64,
    ) -> Result<Logged<()>> {
        let &LoggedTurn { id, parent, hash, time_ms } = logged;
        let stored = self.db.records();
        match stored.find_turn(id)? {
            Some(turn) if (turn.parent, turn.hash, turn.time_ms) == (parent, hash, time_ms) => {
                return Ok(Ok(()));
            }
            Some(_) => bail!("the store has another turn {id}; import into a new one"),
            None => {}
        }
        let Some(declared) = declared else { return Ok(Err("it has no type".into())) };
        let (depth, root) = match stored.find_turn(parent)? {
            _ if parent == 0 => (0, id),
            Some(parent) => (parent.depth + 1, parent.root),
            None => return Ok(Err(format!("its parent {parent} is"))),
        };
        let payload = match self.blobs.read(hash)? {
            Ok(bytes) => Payload::split(&bytes, hash)?,
            Err(problem) => return Ok(Err(problem)),
        };
        let turn =
            Turn { id, parent, depth, root, context, time_ms, declared, len: payload.len, hash };
        Ok(Ok(self.commit(|change| change.add_turn(&turn, &payload))?))
    }

    /// A context whose head is lost goes back to the latest that it had and that is not.
    fn contexts(&mut self, heads: Heads) -> Result<()> {
        let stored = self.db.records();
        for (mut context, turns) in heads.contexts.into_values() {
            if let Some(head) = turns.iter().rev().find_map(|&id| stored.find_turn(id).transpose())
            {
                context = with_head(context, &head?);
            }
            if let Some(last) = turns.last().filter(|&&last| last != context.head) {
                self.damage
                    .report(format!("context {} has lost its head, turn {last}", context.id))?;
            }
            self.commit(|change| change.add_context(&context))?;
        }
        Ok(())
    }

    fn other_blobs(&mut self) -> Result<()> {
        let stored = self.db.records();
        for hash in self.blobs.hashes() {
            if stored.stored_payload(hash)?.is_none()
                && let Some(bytes) = self.damage.sound(self.blobs.read(hash)?)?
            {
                self.commit(|change| change.put_blob(&bytes, hash))?;
            }
        }
        Ok(())
    }

    fn trees(&mut self) -> Result<()> {
        for logged in self.folder.trees()? {
            let Some((turn, tree)) = self.damage.sound(logged?)? else { continue };
            match self.commit(|change| change.attach_tree(turn, tree)) {
                Err(error @ (Error::NotFound(_) | Error::NoSuchTurn(_))) => {
                    self.damage.report(format!("the snapshot of turn {turn} is lost: {error}"))?;
                }
                attached => attached?,
            }
        }
        Ok(())
    }

    /// A copy of the folder may have lost the files' times, and a bundle may need the enums of
    /// another. So those that are refused are tried again for as long as any is taken.
    fn bundles(&mut self) -> Result<usize> {
        let mut registry = Registry::load(&self.db.records())?;
        let mut waiting = self.folder.bundles()?;
        loop {
            let mut refused = Vec::new();
            for path in &waiting {
                let json =
                    fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
                let json = Bytes::from(json);
                match registry.with_bundle(json.clone()) {
                    Ok(Some(next)) => {
                        self.commit(|change| change.add_bundle(registry.next_number, &json))?;
                        registry = next;
                    }
                    Ok(None) => {}
                    Err(error) => refused.push((path.clone(), error)),
                }
            }
            if refused.len() == waiting.len() {
                for (path, error) in refused {
                    self.damage.report(format!("{}: {error}", path.display()))?;
                }
                return Ok(registry.bundle_count());
            }
            waiting = refused.into_iter().map(|(path, _)| path).collect();
        }
    }
}
