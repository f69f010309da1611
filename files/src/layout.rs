//! From the names of works to paths that stay within a folder, and that git accepts.

use std::{borrow::Cow, collections::HashSet};

use xudanu_engine::{Result, Snapshot, WorkId};

use crate::report::{Remark, RemarkKind};

/// The most bytes that common file systems allow between two slashes.
const PART_BYTES: usize = 255;

/// A live work, and where its head goes.
pub(crate) struct Placed {
    pub name: String,
    pub id: WorkId,
    pub head: u32,
    pub path: String,
}

/// Whether git, or some file system, takes a part of a path for `.git`. Files there can run programs.
fn means_git(part: &str) -> bool {
    let is_ignorable = |letter: &char| matches!(letter, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let visible = String::from_iter(part.chars().filter(|letter| !is_ignorable(letter)));
    visible.split('\\').any(|part| {
        let stem = part.split(':').next().unwrap_or_default().trim_end_matches([' ', '.']);
        stem.eq_ignore_ascii_case(".git") || stem.eq_ignore_ascii_case("git~1")
    })
}

fn escape_part(part: &str) -> Cow<'_, str> {
    let part: Cow<'_, str> = match part {
        "" => "%".into(),
        _ if part == "." || part == ".." || means_git(part) => {
            part.replace('.', "%2E").replace('~', "%7E").into()
        }
        _ => part.into(),
    };
    if part.len() <= PART_BYTES {
        return part;
    }
    let hash = blake3::hash(part.as_bytes()).to_hex();
    format!("{}~{}", &part[..part.floor_char_boundary(PART_BYTES - 17)], &hash[..16]).into()
}

/// The path for a name, if no other work is in the way.
pub(crate) fn escape(name: &str) -> String {
    Vec::from_iter(name.split('/').map(escape_part)).join("/")
}

/// The folders that a path leads through.
pub(crate) fn folders_of(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(at, _)| &path[..at])
}

/// `path`, or if that is taken the first of `path~file`, `path~file2` and so on that is not.
pub(crate) fn free_path(path: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut free = path.to_owned();
    let mut number = 1;
    while is_taken(&free) {
        let suffix = if number == 1 { String::new() } else { number.to_string() };
        free = escape(&format!("{path}~file{suffix}"));
        number += 1;
    }
    free
}

/// A path for each name. Folders, and then names that need no escape, get the paths that they want.
fn paths(names: &[&str]) -> Vec<String> {
    let wanted = Vec::from_iter(names.iter().map(|name| escape(name)));
    let mut taken = HashSet::<&str>::from_iter(wanted.iter().flat_map(|path| folders_of(path)));
    let has_own = Vec::from_iter(
        wanted.iter().zip(names).map(|(path, name)| path == name && taken.insert(path)),
    );
    let mut given = HashSet::new();
    let mut path_for = |path: &str| {
        let free = free_path(path, |path| taken.contains(path) || given.contains(path));
        given.insert(free.clone());
        free
    };
    let all = wanted.iter().zip(has_own);
    all.map(|(path, has_own)| if has_own { path.clone() } else { path_for(path) }).collect()
}

/// The live works that have a head, by name. Adds a remark for each that is not where its name says.
pub(crate) fn live_works(snapshot: &Snapshot, remarks: &mut Vec<Remark>) -> Result<Vec<Placed>> {
    let mut works = Vec::new();
    for work in snapshot.works("", None) {
        let work = work?;
        match work.heads.first() {
            Some(&head) => {
                works.push(Placed { name: work.name, id: work.id, head, path: String::new() })
            }
            None => remarks.push(Remark { work: work.name, kind: RemarkKind::Purged }),
        }
    }
    let paths = paths(&Vec::from_iter(works.iter().map(|work| &*work.name)));
    for (work, path) in works.iter_mut().zip(paths) {
        if path != work.name {
            remarks
                .push(Remark { work: work.name.clone(), kind: RemarkKind::Escaped(path.clone()) });
        }
        work.path = path;
    }
    Ok(works)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leaves_its_folder_or_enters_gits() {
        for (name, path) in [
            ("notes/a b.md", "notes/a b.md"),
            (".gitignore", ".gitignore"),
            ("/etc/passwd", "%/etc/passwd"),
            ("../up", "%2E%2E/up"),
            ("a/./b//", "a/%2E/b/%/%"),
            (".GIT/hooks/pre-commit", "%2EGIT/hooks/pre-commit"),
            ("a/.g\u{200c}it", "a/%2Eg\u{200c}it"),
            ("GIT~1/config", "GIT%7E1/config"),
        ] {
            assert_eq!(escape(name), path);
        }
    }

    #[test]
    fn long_parts_are_cut_and_stay_apart() {
        let [a, b] = ["a", "b"].map(|end| escape(&("é".repeat(200) + end)));
        assert!(a != b && a.len() <= PART_BYTES && b.len() <= PART_BYTES);
    }

    #[test]
    fn a_name_that_needs_no_escape_keeps_its_path_unless_that_is_a_folder() {
        let names = ["%2E%2E", "..", "a", "a/b", "a~file"];
        assert_eq!(paths(&names), ["%2E%2E", "%2E%2E~file", "a~file2", "a/b", "a~file"]);
    }
}
