//! One-character splices at random places, each an unsynced commit.

use anyhow::{Result, ensure};
use fastrand::Rng;
use tempfile::TempDir;
use xudanu_engine::Store;

use super::replay::replay;
use crate::{
    bench::Bench,
    contenders::xudanu,
    measure::Samples,
    report::{
        Findings,
        Quantity::{self, Seconds},
        Row, Target,
    },
    workload::{Edit, Prose, Revision, Trace},
};

/// A store with one text, and what that text should be.
struct Subject {
    folder: TempDir,
    /// In pieces, so that an edit need not move all of it.
    expected: Vec<Vec<char>>,
    latency: Samples,
    /// Of each pass, the time up to the end of closing, divided by the splices.
    cost: Samples,
}

impl Subject {
    fn new(bench: &Bench, bytes: usize) -> Result<Self> {
        let folder = bench.folder()?;
        let text = Prose::new(2).text(bytes);
        let mut chars = text.chars().peekable();
        let piece = || chars.peek().is_some().then(|| chars.by_ref().take(1 << 15).collect());
        let expected = std::iter::from_fn(piece).collect();
        xudanu::import(folder.path(), &[Revision::new(Trace::WORK, 0, text)])?;
        Ok(Self { folder, expected, latency: Samples::default(), cost: Samples::default() })
    }

    /// Insertions and deletions in turn, which keeps the size.
    fn plan(&mut self, rng: &mut Rng, count: usize) -> Vec<Edit> {
        let len: usize = self.expected.iter().map(Vec::len).sum();
        let edit = |index: usize| {
            let at = rng.usize(..len);
            let mut piece = 0usize;
            let mut within = at;
            while within >= self.expected[piece].len() {
                within -= self.expected[piece].len();
                piece += 1;
            }
            let delete = index % 2;
            let insert = index.is_multiple_of(2).then(|| rng.lowercase());
            self.expected[piece].splice(within..within + delete, insert);
            Edit(at, delete, insert.into_iter().collect())
        };
        (0..count).map(edit).collect()
    }

    fn pass(&mut self, rng: &mut Rng, count: usize) -> Result<()> {
        let edits = self.plan(rng, count);
        let replayed = replay(self.folder.path(), &edits)?;
        self.cost.push(replayed.seconds / count as f64);
        self.latency.append(replayed.latency);
        let text = Store::open(self.folder.path())?.snapshot().text(Trace::WORK)?;
        let expected = self.expected.iter().flatten().copied();
        ensure!(text.chars().eq(expected), "the splices gave the wrong text");
        Ok(())
    }
}

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let sizes = [100_000, bench.scaled(100_000_000)];
    let mut subjects = [Subject::new(bench, sizes[0])?, Subject::new(bench, sizes[1])?];
    let mut rng = bench.rng();
    for turn in bench.turns(2) {
        subjects[turn].pass(&mut rng, bench.scaled(10_000))?;
    }
    let names = sizes.map(|size| format!("a text of {}", Quantity::bytes(size as u64)));
    let [small, large] = subjects.each_ref().map(|subject| Seconds(subject.cost.median()));
    let measure = format!("Splice in {}: mean time", names[1]);
    let row = Row::new(&measure, large, Target::AtMost(3.0), (&names[0], small));
    out.row(row.with_spread(&subjects[1].latency));
    names.iter().zip(&subjects).for_each(|(name, subject)| out.detail(name, &subject.latency));
    Ok(())
}
