//! Accidents around a running writer, with real processes on the real file system.

use std::{
    collections::BTreeMap,
    fs,
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Output, Stdio},
    time::{Duration, Instant},
};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::sandbox::{Sandbox, prose, put_request, replies};

const XUDANU: &str = env!("CARGO_BIN_EXE_xudanu");

/// Copies files over any that are there, in place, as `cp -r` does.
fn copy_over(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_over(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

fn files_ending(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths = Vec::from_iter(paths.filter(|path| path.to_str().unwrap().ends_with(ending)));
    paths.sort();
    paths
}

/// Waits until a writer is making a pack that starts at commit `first` or before, or has made it.
fn wait_for_new_pack(store: &Path, known: &[PathBuf], first: u64) {
    let is_awaited = |path: &PathBuf| {
        let start: u64 = path.file_name().unwrap().to_str().unwrap()[..12].parse().unwrap();
        start <= first && !known.contains(path)
    };
    let started = Instant::now();
    while ![".pack.unfinished", ".pack"]
        .iter()
        .any(|ending| files_ending(store, ending).iter().any(is_awaited))
    {
        assert!(started.elapsed() < Duration::from_secs(120), "no pack was begun");
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// Runs `xudanu` with a limit on the size of a file, in blocks of 512 bytes.
fn limited(sandbox: &Sandbox, blocks: u32, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit -f {blocks}; exec \"$0\" {arguments}"), XUDANU]);
    command.current_dir(sandbox.path(""));
    command
}

/// A small file system at `s`.
struct SmallDisk(PathBuf);

impl SmallDisk {
    /// None where this user may not mount one.
    fn mount(sandbox: &Sandbox, size: &str) -> Option<Self> {
        let path = sandbox.path("s");
        fs::create_dir(&path).unwrap();
        let options = ["-t", "tmpfs", "-o", &format!("size={size}"), "tmpfs"];
        let mounted = Command::new("mount").args(options).arg(&path).output();
        mounted.is_ok_and(|output| output.status.success()).then(|| Self(path))
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount").arg("-l").arg(&self.0).output().ok();
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Accident {
    RemoveLock,
    RemoveIndex,
    RemoveManifest,
    RemoveData,
    RenameData,
    ReplaceData,
    RenameFolder,
    ReplaceFolder,
    RestoreInPlace,
    DropDivergedPack,
    DropConflictCopy,
    Kill,
    ClosePipe,
    FillDisk,
}

/// What the writer's other threads are doing when an accident strikes.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Background {
    Idle,
    Sealing,
    Merging,
}

/// What a pack or a tail gets after its name when it is renamed.
const RENAMED: &str = ".renamed";

use Accident::*;

const ACCIDENTS: [Accident; 14] = [
    RemoveLock,
    RemoveIndex,
    RemoveManifest,
    RemoveData,
    RenameData,
    ReplaceData,
    RenameFolder,
    ReplaceFolder,
    RestoreInPlace,
    DropDivergedPack,
    DropConflictCopy,
    Kill,
    ClosePipe,
    FillDisk,
];

/// Texts, by the names of their works.
type Works = BTreeMap<String, String>;

/// A running `xudanu batch`.
struct Writer {
    child: Child,
    replies: Option<BufReader<ChildStdout>>,
    sent: Vec<(String, String)>,
    /// For each reply so far, whether it acknowledged its request.
    answers: Vec<bool>,
}

impl Writer {
    fn send(&mut self, name: String, text: String) {
        // The writer may have ended, and then never answers.
        self.child.stdin.as_mut().unwrap().write_all(put_request(&name, &text).as_bytes()).ok();
        self.sent.push((name, text));
    }

    fn read_replies(&mut self, up_to: usize) {
        let lines = self.replies.iter_mut().flat_map(|replies| replies.lines());
        let lines = lines.take(up_to.saturating_sub(self.answers.len()));
        self.answers.extend(lines.map(|line| line.unwrap().starts_with(r#"{"ok":true"#)));
    }
}

struct Run {
    sandbox: Sandbox,
    rng: Rng,
    /// What was acknowledged, and was not itself removed.
    owed: Works,
    count: u64,
}

impl Run {
    /// Starts with a store of so many packs.
    fn new(seed: u64, packs: usize) -> Self {
        let mut run = Self {
            sandbox: Sandbox::new(),
            rng: Rng::with_seed(seed),
            owed: Works::new(),
            count: 0,
        };
        for _ in 0..packs {
            let (name, text) = run.new_work();
            run.sandbox.put(&name, &text);
            run.owed.insert(name, text);
        }
        run
    }

    fn new_work(&mut self) -> (String, String) {
        self.count += 1;
        (format!("w{}", self.count), prose(self.rng.u64(..), self.rng.usize(10..3000)))
    }

    fn send(&mut self, writer: &mut Writer, count: usize) {
        for _ in 0..count {
            let (name, text) = self.new_work();
            writer.send(name, text);
        }
    }

    /// Has the writer fill its tail, and waits until it is at the work that follows from that.
    fn keep_busy(&mut self, writer: &mut Writer, background: Background) {
        let store = self.sandbox.path("s");
        let packs = files_ending(&store, ".pack");
        let (name, _) = self.new_work();
        writer.send(name, prose(self.rng.u64(..), 4200 << 10));
        // Only a merge makes a pack that starts with the first commit.
        let first = if background == Background::Merging { 1 } else { u64::MAX };
        wait_for_new_pack(&store, &packs, first);
    }

    /// Does `harm` to one of the packs and tails. The writer may remove any of them meanwhile.
    fn harm_data(&mut self, harm: impl Fn(&Path) -> std::io::Result<()>) {
        let store = self.sandbox.path("s");
        assert!((0..100).any(|_| {
            let files = [files_ending(&store, ".pack"), files_ending(&store, ".tail")].concat();
            self.rng.choice(files).is_some_and(|file| harm(&file).is_ok())
        }));
    }

    /// Those of `works` that do not read back. No text may be wrong.
    fn missing(&self, works: &Works) -> Vec<String> {
        let gets = works.keys().map(|name| format!("{}\n", json!({"op": "get", "work": name})));
        let output = self.sandbox.feed("batch s --read-only", String::from_iter(gets));
        let mut found = replies(&output.stdout).into_iter();
        let is_missing = |(_, text): &(&String, &String)| match found.next() {
            Some(reply) if reply["ok"] == true => {
                assert_eq!(reply["text"], **text);
                false
            }
            _ => true,
        };
        works.iter().filter(is_missing).map(|(name, _)| name.clone()).collect()
    }

    fn check(&self) -> Value {
        serde_json::from_slice(&self.sandbox.feed("fsck s --json", "").stdout).unwrap()
    }

    fn strike(&mut self, accident: Accident, writer: &mut Writer) {
        let store = self.sandbox.path("s");
        match accident {
            RemoveLock => fs::remove_file(store.join("LOCK")).unwrap(),
            // The writer may add a checkpoint meanwhile.
            RemoveIndex => {
                assert!((0..100).any(|_| fs::remove_dir_all(store.join("index")).is_ok()))
            }
            RemoveManifest => fs::remove_file(store.join("MANIFEST")).unwrap(),
            RemoveData => self.harm_data(|file| fs::remove_file(file)),
            RenameData => {
                self.harm_data(|file| fs::rename(file, format!("{}{RENAMED}", file.display())))
            }
            ReplaceData => {
                // As a sync client does it: by renaming a whole file, here another store's pack.
                assert!(self.sandbox.feed("put other work", "text").status.success());
                let foreign = files_ending(&self.sandbox.path("other"), ".pack").remove(0);
                self.harm_data(|file| fs::rename(&foreign, file));
                fs::remove_dir_all(self.sandbox.path("other")).unwrap();
            }
            RenameFolder => fs::rename(&store, self.sandbox.path("moved")).unwrap(),
            ReplaceFolder => {
                // The writer may make a new LOCK meanwhile.
                assert!((0..100).any(|_| fs::remove_dir_all(&store).is_ok()));
                copy_over(&self.sandbox.path("backup"), &store);
            }
            RestoreInPlace => copy_over(&self.sandbox.path("backup"), &store),
            DropDivergedPack => {
                let (name, text) = self.new_work();
                assert!(self.sandbox.feed(&format!("put backup {name}"), &text).status.success());
                self.owed.insert(name, text);
                for pack in files_ending(&self.sandbox.path("backup"), ".pack") {
                    let to = store.join(pack.file_name().unwrap());
                    if !to.exists() {
                        fs::copy(pack, to).unwrap();
                    }
                }
            }
            DropConflictCopy => {
                fs::copy(store.join("MANIFEST"), store.join("MANIFEST (conflicted copy)")).unwrap();
            }
            Kill => writer.child.kill().unwrap(),
            ClosePipe => writer.replies = None,
            FillDisk => {}
        }
    }

    /// Runs a writer through an accident, and a second one beside it.
    fn write_through(&mut self, accident: Accident, background: Background) {
        let mut command = match accident {
            FillDisk => limited(&self.sandbox, self.rng.u32(8..40), "batch s"),
            _ => self.sandbox.command("batch s"),
        };
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let replies = child.stdout.take().map(BufReader::new);
        let mut writer = Writer { child, replies, sent: Vec::new(), answers: Vec::new() };
        if background != Background::Idle {
            self.keep_busy(&mut writer, background);
        }
        // It strikes while some of these are on their way.
        let count = self.rng.usize(2..16);
        self.send(&mut writer, count);
        let early = writer.sent.len();
        if background == Background::Idle {
            writer.read_replies(self.rng.usize(1..=early));
        }
        self.strike(accident, &mut writer);

        let (name, text) = self.new_work();
        let folder = if accident == RenameFolder { "moved" } else { "s" };
        let is_saved = self.sandbox.feed(&format!("put {folder} {name}"), &text).status.success();
        let may_get_in = matches!(accident, ReplaceFolder | Kill | ClosePipe);
        assert!(may_get_in || !is_saved, "a second writer got in");
        let second = Works::from([(name, text)]);
        let late = self.rng.usize(1..8);
        self.send(&mut writer, late);
        drop(writer.child.stdin.take());
        writer.read_replies(usize::MAX);
        let status = writer.child.wait().unwrap();
        if accident == RenameFolder {
            fs::rename(self.sandbox.path("moved"), self.sandbox.path("s")).unwrap();
        }

        assert_eq!(self.missing(&second).is_empty(), is_saved, "the exit status of put");
        self.owed.extend(second.into_iter().filter(|_| is_saved));
        assert!(!status.success() || !writer.answers.contains(&false), "the exit status of batch");
        // Status 0 vouches for every request, even one whose reply nobody read.
        writer.answers.resize(writer.sent.len(), status.success());
        let acknowledged = writer.sent.into_iter().zip(writer.answers);
        let removed = if accident == ReplaceFolder { early } else { 0 };
        self.owed.extend(acknowledged.skip(removed).filter_map(|(work, ok)| ok.then_some(work)));
    }

    fn round(&mut self, accident: Accident, background: Background) {
        fs::remove_dir_all(self.sandbox.path("backup")).ok();
        self.sandbox.ok("backup s backup");
        let backed_up = self.owed.clone();
        self.write_through(accident, background);

        let missing = self.missing(&self.owed);
        let report = self.check();
        let findings = report["findings"].as_array().unwrap();
        let is_reported = findings
            .iter()
            .any(|finding| finding["damage"] == true || finding["kind"] == "diverged");
        let destroys = matches!(accident, RemoveData | ReplaceData);
        let may_hide = destroys
            || matches!(accident, RemoveManifest | RenameData | RestoreInPlace | DropDivergedPack);
        assert!(missing.is_empty() || (may_hide && is_reported), "{missing:?}: {report}");
        if accident == DropConflictCopy {
            assert!(findings.iter().any(|finding| finding["kind"] == "stray"), "{report}");
            fs::remove_file(self.sandbox.path("s/MANIFEST (conflicted copy)")).unwrap();
        }

        // The documented cures bring back all that was not itself removed.
        for renamed in files_ending(&self.sandbox.path("s"), RENAMED) {
            fs::rename(&renamed, renamed.with_extension("")).unwrap();
        }
        if is_reported {
            let repaired = self.sandbox.feed("fsck s --repair --from backup", "");
            assert!(matches!(repaired.status.code(), Some(0..=2)), "{repaired:?}");
            self.sandbox.ok("fsck s --import-strays");
            for name in self.missing(&self.owed) {
                assert!(destroys && !backed_up.contains_key(&name), "{name} is lost");
                self.owed.remove(&name);
            }
        }
    }
}

#[test]
fn whatever_was_acknowledged_reads_back_or_is_reported_after_any_accident() {
    for seed in 0..4 {
        let mut run = Run::new(seed, 1);
        let mut accidents = ACCIDENTS;
        run.rng.shuffle(&mut accidents);
        for accident in accidents {
            println!("seed {seed}: {accident:?}");
            run.round(accident, Background::Idle);
        }
        run.sandbox.put("last", "text");
        assert_eq!(run.sandbox.ok("fsck s"), "The store is sound.\n");
        assert_eq!(run.missing(&run.owed), [""; 0]);
    }
}

#[test]
fn an_accident_that_meets_a_seal_or_a_merge_loses_nothing_unreported() {
    // The limit on the size of a file would keep the tail from filling.
    for (seed, accident) in (0..).zip(ACCIDENTS).filter(|(_, accident)| *accident != FillDisk) {
        // Each round writes a whole tail, so the accidents take turns at the two.
        let background = if seed % 2 == 0 { Background::Merging } else { Background::Sealing };
        println!("{accident:?} while {background:?}");
        let mut run = Run::new(seed, 2);
        run.round(accident, background);
        run.sandbox.put("last", "text");
        run.sandbox.ok("fsck s");
        assert_eq!(run.missing(&run.owed), [""; 0]);
    }
}

#[test]
fn a_reader_that_maps_nothing_answers_right_after_its_indexes_are_cut() {
    let text = prose(1, 900_000);
    let finds = Vec::from_iter(
        (0..50)
            .map(|at| format!("{}\n", json!({"op": "find", "text": &text[at * 17_000..][..150]}))),
    );
    for kept_halves in [0, 1] {
        let sandbox = Sandbox::new();
        sandbox.put("doc", &text);
        let expected = replies(&sandbox.feed("batch s --read-only", finds.concat()).stdout);
        assert!(expected.iter().all(|reply| reply["hits"][0]["work"] == "doc"));

        let mut command = sandbox.command("batch s --read-only");
        command.env("XUDANU_NO_MMAP", "1").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut reader = command.spawn().unwrap();
        let mut requests = reader.stdin.take().unwrap();
        let mut lines = BufReader::new(reader.stdout.take().unwrap()).lines();
        // Its first reply shows that it has the files open.
        requests.write_all(finds[0].as_bytes()).unwrap();
        lines.next().unwrap().unwrap();
        for path in files_ending(&sandbox.path("s/index"), "") {
            let file = fs::File::options().write(true).open(path).unwrap();
            file.set_len(file.metadata().unwrap().len() / 2 * kept_halves).unwrap();
        }
        requests.write_all(finds.concat().as_bytes()).unwrap();
        drop(requests);
        assert_eq!(replies(String::from_iter(lines.map(Result::unwrap)).as_bytes()), expected);
        assert!(reader.wait().unwrap().success());
    }
}

fn stderr(output: Output) -> String {
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn every_program_names_a_diverged_pack_until_it_is_imported() {
    let sandbox = Sandbox::new();
    sandbox.put("a", "base");
    copy_over(&sandbox.path("s"), &sandbox.path("copy"));
    sandbox.put("a", "ours");
    assert!(sandbox.feed("put copy b", "theirs").status.success());
    let pack = files_ending(&sandbox.path("copy"), ".pack").pop().unwrap();
    let name = pack.file_name().unwrap().to_str().unwrap();
    fs::copy(&pack, sandbox.path("s").join(name)).unwrap();

    assert!(stderr(sandbox.exits(0, "put s c")).contains(name));
    assert!(sandbox.ok("stats s").contains(name));
    assert_eq!(sandbox.json("stats s")["strays"], json!([{"file": name, "diverged": true}]));
    let report = sandbox.ok("fsck s");
    assert!(
        report.contains(name) && report.contains("--import-strays") && !report.contains("sound")
    );
    assert_eq!(sandbox.ok("fsck s --import-strays"), "Imported 1 revision.\nThe store is sound.\n");
    assert_eq!([sandbox.ok("cat s a"), sandbox.ok("cat s b")], ["ours", "theirs"]);
}

#[test]
fn a_put_that_is_saved_exits_with_0_even_if_sealing_fails() {
    let sandbox = Sandbox::new();
    sandbox.write("small", "fits");
    sandbox.write("large", prose(1, 9000));
    // Room for a short tail, and not for the smallest pack.
    let output = limited(&sandbox, 4, "put s a small").output().unwrap();
    assert!(
        output.status.success() && stderr(output).starts_with("warning: every commit is saved")
    );
    assert_eq!(limited(&sandbox, 4, "put s b large").output().unwrap().status.code(), Some(2));
    assert_eq!([sandbox.ok("ls s"), sandbox.ok("cat s a")], ["a\n", "fits"]);
}

#[test]
fn a_small_disk_gets_its_space_back() {
    let sandbox = Sandbox::new();
    let Some(_disk) = SmallDisk::mount(&sandbox, "20m") else {
        return eprintln!("skipped: this user cannot mount a file system");
    };
    let noise =
        |megabytes: usize| xudanu_tests::words::bytes(&mut Rng::with_seed(1), megabytes << 20);
    let used = || sandbox.json("stats s")["file_bytes"].as_u64().unwrap();
    sandbox.put("a", "kept");
    sandbox.write("large", noise(30));
    sandbox.fails("put s large large --blob", "No space");
    assert!(used() < 200_000, "{}", used());
    sandbox.put("blob --blob", noise(12));
    sandbox.ok("purge s blob --yes");
    sandbox.ok("compact s");
    assert!(used() < 200_000, "{}", used());
    assert_eq!([sandbox.ok("cat s a"), sandbox.ok("fsck s")], ["kept", "The store is sound.\n"]);
}
