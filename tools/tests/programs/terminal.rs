//! What the programs do only on a terminal.
#![cfg(unix)]

use std::{
    fs::File,
    io::{Read, Write},
    process::{Child, Stdio},
    time::Duration,
};

use rustix::{
    fs::{Mode, OFlags},
    io::FdFlags,
    pty::{self, OpenptFlags},
};

use crate::sandbox::Sandbox;

/// What takes a line off the screen.
const ERASE_LINE: &str = "\x1b[2K";

/// A new pseudo-terminal: the end that a person has, and the end that a program has.
fn open_terminal() -> (File, File) {
    let person = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    rustix::io::fcntl_setfd(&person, FdFlags::CLOEXEC).unwrap();
    pty::grantpt(&person).unwrap();
    pty::unlockpt(&person).unwrap();
    let name = pty::ptsname(&person, Vec::new()).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let program = rustix::fs::open(name, flags, Mode::empty()).unwrap();
    (person.into(), program.into())
}

/// Starts a program with all its streams on a new terminal.
fn on_terminal(sandbox: &Sandbox, line: &str) -> (Child, File) {
    let (person, program) = open_terminal();
    let stream = || program.try_clone().unwrap();
    let mut command = sandbox.command(line);
    command.env("TERM", "xterm").stdin(stream()).stdout(stream()).stderr(stream());
    (command.spawn().unwrap(), person)
}

/// All that is printed until the program ends.
fn read_rest(mut from: impl Read) -> String {
    let mut bytes = Vec::new();
    // Linux ends a terminal's output with this error.
    if let Err(error) = from.read_to_end(&mut bytes) {
        assert_eq!(error.raw_os_error(), Some(rustix::io::Errno::IO.raw_os_error()));
    }
    String::from_utf8(bytes).unwrap()
}

/// Types `keys` at a purge, and gives its status and the screen.
fn purge(sandbox: &Sandbox, arguments: &str, keys: &str) -> (Option<i32>, String) {
    let (mut child, mut person) = on_terminal(sandbox, &format!("purge s {arguments}"));
    person.write_all(keys.as_bytes()).unwrap();
    let screen = read_rest(&person);
    (child.wait().unwrap().code(), screen)
}

#[test]
fn a_purge_asks_first_and_erases_only_after_a_yes() {
    let sandbox = Sandbox::new();
    for text in ["first", "second", "third"] {
        sandbox.put("a", text);
    }
    let end_of_input = "\x04";
    for keys in ["\n", "n\n", "yesterday\n", end_of_input] {
        let (status, screen) = purge(&sandbox, "a", keys);
        assert!(screen.contains("Erase 3 revisions of a for good? [y/N]"), "{screen}");
        assert!(screen.contains("nothing was erased"), "{screen}");
        assert_eq!(status, Some(2));
        assert_eq!(sandbox.ok("cat s a@0"), "first");
    }
    let (status, screen) = purge(&sandbox, "a --keep-last 2", "y\n");
    assert!(status == Some(0) && screen.contains("Erase 1 revision of a"), "{screen}");
    sandbox.fails("cat s a@0", "purged");
    assert_eq!(purge(&sandbox, "a", " YES\n").0, Some(0));
    assert_eq!(sandbox.ok("ls s --deleted"), "");
}

#[test]
fn a_purge_does_not_ask_with_yes_or_for_nothing_or_without_a_person_to_answer() {
    let sandbox = Sandbox::new();
    sandbox.put("a", "first");
    sandbox.put("a", "second");
    for (arguments, result) in [("a@0 --yes", "purged 1 revision"), ("a@0", "purged nothing")] {
        let (status, screen) = purge(&sandbox, arguments, "n\n");
        assert!(screen.contains(result) && !screen.contains("[y/N]"), "{screen}");
        assert_eq!(status, Some(0));
    }
    let (_person, program) = open_terminal();
    let output = sandbox.command("purge s a").stdin(Stdio::null()).stderr(program).output();
    assert!(output.unwrap().status.success());
    assert_eq!(sandbox.ok("ls s --deleted"), "");
}

/// A folder whose import prints a note for each file, and more in all than a terminal or a pipe
/// holds. So the import lasts for as long as nobody reads them.
fn folder_with_many_notes() -> Sandbox {
    let sandbox = Sandbox::new();
    for number in 0..600 {
        sandbox.write(&format!("in/{number:0200}"), b"Le caf\xe9 est tr\xe8s chaud.");
    }
    sandbox
}

/// Waits for the first note, and holds the import up for longer than a bar takes to appear.
fn read_slowly(mut from: impl Read) -> String {
    let mut first = [0];
    from.read_exact(&mut first).unwrap();
    std::thread::sleep(Duration::from_millis(400));
    read_rest(first.chain(from))
}

#[test]
fn a_long_import_shows_a_bar_and_erases_it_before_each_line() {
    let sandbox = folder_with_many_notes();
    let (mut child, person) = on_terminal(&sandbox, "import s in");
    let screen = read_slowly(&person);
    assert!(child.wait().unwrap().success());
    assert!(screen.starts_with("note: "), "there is a bar from the very start");
    assert!(screen.contains("importing ") && screen.contains(" 99%"), "there is no bar");
    let left = Vec::from_iter(screen.lines().map(|line| line.rsplit(ERASE_LINE).next().unwrap()));
    let (result, notes) = left.split_last().unwrap();
    assert_eq!(*result, "imported 600 revisions, with 600 new works");
    assert_eq!(notes.len(), 600);
    assert_eq!(notes.iter().find(|line| !line.starts_with("note: ")), None);
}

#[test]
fn a_long_import_shows_no_bar_in_a_pipe() {
    let sandbox = folder_with_many_notes();
    let mut command = sandbox.command("import s in");
    command.env("TERM", "xterm").stdout(Stdio::null()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let notes = read_slowly(child.stderr.take().unwrap());
    assert!(child.wait().unwrap().success());
    assert_eq!(notes.lines().count(), 600);
    assert!(!notes.contains(['\x1b', '\r', '%']));
}

#[test]
fn blame_reads_as_the_document_with_its_authors_in_a_margin() {
    let sandbox = Sandbox::new();
    sandbox.put("doc --author ada", "the cat sat\r\non the \x1b mat\r\n");
    sandbox.put("doc --author bob", "the cow sat\r\non the \x1b mat\r\n");
    let (mut child, person) = on_terminal(&sandbox, "blame s doc");
    let screen = read_rest(&person);
    assert!(child.wait().unwrap().success());
    let rows = Vec::from_iter(screen.lines().filter_map(|row| row.split_once("│ ")));
    assert_eq!(rows[0].0.trim_end(), "ada \x1b[36mbob\x1b[0m");
    assert_eq!(rows[0].1, "the \x1b[36mcow\x1b[0m sat");
    assert_eq!((rows[1].0.trim_end(), rows[1].1, rows.len()), ("ada", "on the \\u{1b} mat", 2));
}

#[test]
fn a_hit_shows_its_line_with_the_match_marked() {
    let sandbox = Sandbox::new();
    sandbox.put("doc", "first line\n  the \x1b Red\nFox runs\nlast line\n");
    let (mut child, person) = on_terminal(&sandbox, r"find s red\sfox --regex -i");
    let screen = read_rest(&person);
    assert!(child.wait().unwrap().success());
    assert_eq!(screen.trim_end(), "doc@0:19: the \\u{1b} \x1b[1;31mRed Fox\x1b[0m runs");
}
