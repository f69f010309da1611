//! The public corpora, from the folder that `XUDANU_CORPORA` names.

use std::collections::BTreeSet;

use xudanu_engine::Options;
use xudanu_tests::corpora;

use crate::sandbox::Sandbox;

#[test]
#[ignore = "needs git and XUDANU_CORPORA"]
fn the_rfc_corpus_imports_with_every_version_of_every_file() {
    let sandbox = Sandbox::new();
    let folder = corpora::rfc_repository();
    let git = |line: &str| {
        String::from_utf8(corpora::git(folder.path(), &Vec::from_iter(line.split(' ')))).unwrap()
    };
    let import = format!("import s {}", folder.path().display());
    sandbox.ok(&import);
    assert_eq!(sandbox.json(&import)["revisions"], 0);
    sandbox.exits(0, "fsck s");

    let snapshot = Options::new().read_only(true).open(sandbox.path("s")).unwrap().snapshot();
    let mut places = Vec::new();
    let mut texts = Vec::new();
    let mut live = BTreeSet::new();
    for work in snapshot.works_with_deleted("", None).map(Result::unwrap) {
        for revision in snapshot.revisions(&work.name).unwrap().map(Result::unwrap) {
            places.push(format!(
                "{}:{}",
                revision.properties["git.commit"], revision.properties["git.path"]
            ));
            texts.push(snapshot.text(&revision).unwrap().to_string());
        }
        if !work.deleted {
            assert_eq!(work.heads.len(), 1, "{}", work.name);
            places.push(format!("HEAD:{}", work.name));
            texts.push(snapshot.text(&work.name).unwrap().to_string());
            live.insert(work.name);
        }
    }
    assert_eq!(
        live,
        git("ls-tree -r -z --name-only HEAD").split_terminator('\0').map(String::from).collect()
    );
    let read = |ids: &[String]| {
        corpora::blobs(folder.path(), &Vec::from_iter(ids.iter().map(String::as_str)))
    };
    assert!(read(&places) == texts, "a revision differs from git's bytes");
    let blobs = git(
        "rev-list --objects --no-object-names --filter=object:type=blob --filter-provided-objects HEAD",
    );
    let versions = BTreeSet::from_iter(read(&Vec::from_iter(blobs.lines().map(String::from))));
    assert!(versions == BTreeSet::from_iter(texts), "a version of a file is no revision");
}

#[test]
#[ignore = "needs XUDANU_CORPORA"]
fn the_server_snapshot_of_the_corpus_imports() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("import s {}", corpora::path("xudanu-v0-server.json").display()));
    assert_eq!(sandbox.ok("ls s"), "clubs/1000\nclubs/1001\nclubs/1002\nclubs/1003\n");
    assert_eq!(sandbox.ok("cat s clubs/1000"), "public");
}
