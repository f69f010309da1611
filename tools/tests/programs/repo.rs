//! Repositories that are built with gix, so that no git program is needed.

use std::collections::BTreeMap;

use gix::{
    ObjectId,
    bstr::ByteSlice,
    objs::{Write, tree},
};

use crate::sandbox::Sandbox;

pub const BYLINE: &[u8] =
    b"author A <a@example.org> 1000 +0000\ncommitter A <a@example.org> 1000 +0000\n\nWhy\n";

pub struct Repo(pub Sandbox, pub gix::Repository);

impl Repo {
    pub fn new() -> Self {
        let sandbox = Sandbox::new();
        let repo = gix::init_bare(sandbox.path("repo")).unwrap();
        Self(sandbox, repo)
    }

    /// The tree of these paths. `link` is a symbolic link.
    pub fn tree(&self, files: &[(&[u8], &[u8])]) -> ObjectId {
        let mut entries = Vec::new();
        let mut folders = BTreeMap::<_, Vec<_>>::new();
        for &(path, bytes) in files {
            if let Some((folder, rest)) = path.split_once_str("/") {
                folders.entry(folder).or_default().push((rest, bytes));
                continue;
            }
            let kind = if path == b"link" { tree::EntryKind::Link } else { tree::EntryKind::Blob };
            let oid = self.1.write_blob(bytes).unwrap().detach();
            entries.push(tree::Entry { mode: kind.into(), filename: path.into(), oid });
        }
        for (name, files) in folders {
            let mode = tree::EntryKind::Tree.into();
            entries.push(tree::Entry { mode, filename: name.into(), oid: self.tree(&files) });
        }
        entries.sort();
        self.1.write_object(gix::objs::Tree { entries }).unwrap().detach()
    }

    /// Writes a commit that goes on with `rest` after its parents, and makes that HEAD.
    pub fn commit_raw(&self, parents: &[ObjectId], tree: ObjectId, rest: &[u8]) -> ObjectId {
        let parents = String::from_iter(parents.iter().map(|id| format!("parent {id}\n")));
        let bytes = [format!("tree {tree}\n{parents}").as_bytes(), rest].concat();
        let id = self.1.objects.write_buf(gix::objs::Kind::Commit, &bytes).unwrap();
        self.0.write("repo/HEAD", format!("{id}\n"));
        id
    }

    /// Commits just these files, and makes that HEAD.
    pub fn commit(&self, parents: &[ObjectId], files: &[(&str, &str)]) -> ObjectId {
        let files =
            Vec::from_iter(files.iter().map(|(path, text)| (path.as_bytes(), text.as_bytes())));
        self.commit_raw(parents, self.tree(&files), BYLINE)
    }

    pub fn import(&self) -> u64 {
        self.0.json("import s repo")["revisions"].as_u64().unwrap()
    }

    /// Imports, and gives the notes.
    pub fn notes(&self) -> String {
        self.0.notes("import s repo")
    }

    pub fn cat<const N: usize>(&self, revs: [&str; N]) -> [String; N] {
        revs.map(|rev| self.0.ok(&format!("cat s {rev}")))
    }
}
