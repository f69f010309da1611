//! The heads of all works as a Merkle tree, by which two stores are compared.

use std::{collections::BTreeSet, sync::Arc};

use xudanu_format::{
    catalog::Change,
    records::{Crum, Totals},
    wire::put_bytes,
};

use crate::{
    Result,
    catalog::{lens::Lens, lookup, scope::ScopedView, work::Branch},
    graph::merkle::{Leaf, MerkleTree},
};

/// The heads of a set of works, as a Merkle tree. See [`Snapshot::heads_tree`](crate::Snapshot::heads_tree).
#[derive(Clone)]
pub struct HeadsTree(MerkleTree);

impl HeadsTree {
    /// Equal for two trees exactly if they have the same live works, under the same names, with
    /// the same open heads and branches.
    pub fn root(&self) -> [u8; 32] {
        self.0.root()
    }

    /// The names under which two trees differ, sorted, in time proportional to their number.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        self.0.differences(&other.0)
    }
}

impl std::fmt::Debug for HeadsTree {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "HeadsTree({})", blake3::Hash::from(self.root()))
    }
}

/// See [`crate::Snapshot::heads_tree`].
pub(crate) fn heads_tree(scope: &ScopedView, prefix: &str) -> Result<HeadsTree> {
    let view = &scope.view;
    let cache = &scope.view.shared().merkle;
    let is_shared = scope.clubs.is_none() && view.draft.is_none() && scope.lens == Lens::Present;
    let kept = cache.lock().clone();
    let leads_here =
        |totals: &Totals| totals.precedes(&view.totals) && totals.purges == view.totals.purges;
    let tree = match kept.filter(|(totals, _)| is_shared && leads_here(totals)) {
        Some((totals, mut tree)) => {
            for name in names_touched(scope, totals)? {
                tree = tree.with(&name, leaf(scope, &name)?);
            }
            tree
        }
        None => whole_tree(scope)?,
    };
    let mut cache = cache.lock();
    if is_shared && cache.as_ref().is_none_or(|(totals, _)| totals.lsn < view.totals.lsn) {
        *cache = Some((view.totals, tree.clone()));
    }
    Ok(HeadsTree(tree.under(prefix)))
}

fn whole_tree(scope: &ScopedView) -> Result<MerkleTree> {
    let leaves = scope.lens.names(&scope.view, "", "").map(|entry| leaf(scope, &entry?.0));
    Ok(MerkleTree::of(&leaves.filter_map(Result::transpose).collect::<Result<Vec<_>>>()?))
}

fn names_touched(scope: &ScopedView, since: Totals) -> Result<BTreeSet<String>> {
    let view = &scope.view;
    let mut names = BTreeSet::new();
    let crums =
        (since.crums..view.totals.crums).map(|number| Ok(view.record::<Crum>(number)?.work));
    let mut homes = crums.collect::<Result<BTreeSet<u32>>>()?;
    for (_, change) in view.changes_between(since, view.totals)? {
        match change {
            Change::Name(entry) => names.extend([entry.name]),
            Change::Heads(entry) => homes.extend([entry.work]),
            Change::HeadsStep(entry) => homes.extend([entry.work]),
            Change::Branch(entry) => homes.extend([entry.work]),
            _ => {}
        }
    }
    for home in homes {
        names.extend(lookup::work(view, home)?.map(|work| work.name));
    }
    Ok(names)
}

fn leaf(scope: &ScopedView, name: &str) -> Result<Option<Arc<Leaf>>> {
    let mut state = Vec::new();
    for home in scope.viewer().bearers(name)? {
        let Some((entry, history)) = scope.viewer().work_at(home)? else { continue };
        if history.is_deleted()? {
            continue;
        }
        let mut work = entry.id.0.to_vec();
        let main = Branch { name: String::new(), heads: history.heads()? };
        for branch in [main].into_iter().chain(history.branches()?) {
            let ids = branch.heads.into_iter().map(|rev| Ok(history.crum(rev)?.id.0));
            put_bytes(&mut work, branch.name.as_bytes());
            put_bytes(&mut work, ids.collect::<Result<Vec<_>>>()?.as_flattened());
        }
        put_bytes(&mut state, &work);
    }
    Ok((!state.is_empty()).then(|| Leaf::new(name, &state)))
}
