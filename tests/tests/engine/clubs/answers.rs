//! Everything that an outsider can ask, with the answers written so that two stores compare.
//!
//! The numbers of revisions and commits have gaps where something is hidden, and ids cover hidden
//! parents. So a revision is called by its time, which is unique, and a commit by its place
//! among those that show.

use std::fmt::Debug;

use xudanu_engine::{
    At, Commit, Element, Error, Filter, Follow, Hit, Result, Search, Sighting, Snapshot, Store,
    Update, WorkId,
};

use super::OUTSIDER;

/// What to ask about: whatever either store has, hidden or not.
pub struct Questions {
    pub names: Vec<String>,
    pub ids: Vec<WorkId>,
    pub branches: Vec<String>,
    pub passages: Vec<String>,
    pub last_time: i64,
}

struct Asker {
    snapshot: Snapshot,
    commits: Vec<u64>,
    answers: Vec<String>,
}

impl Asker {
    /// Panics if the revision is hidden, so no answer can give such a number.
    #[track_caller]
    fn tag(&self, work: &str, number: u32) -> String {
        let revision = self.snapshot.revision((work, number)).unwrap();
        format!("t{}", revision.time_ms)
    }

    fn tags(&self, work: &str, numbers: &[u32]) -> Vec<String> {
        numbers.iter().map(|&number| self.tag(work, number)).collect()
    }

    fn note(&mut self, question: impl Debug, answer: Result<impl Debug>) {
        let answer = match answer {
            Ok(answer) => format!("{answer:?}"),
            Err(Error::Purged { name, number }) => format!("{} is purged", self.tag(&name, number)),
            Err(Error::NoSuchRevision { name, revision }) if revision.contains("commit") => {
                format!("{name} is not there yet")
            }
            Err(error) => error.to_string(),
        };
        self.answers.push(format!("{question:?}: {answer}"));
    }

    fn hits(&self, hits: impl IntoIterator<Item = Hit>) -> Vec<String> {
        let show = |hit: Hit| {
            format!("{} {} {:?}", hit.work, self.tag(&hit.work, hit.revision), hit.chars)
        };
        hits.into_iter().map(show).collect()
    }

    fn commit(&self, commit: Commit) -> String {
        let update = |update| match update {
            Update::Revised { work, revision, .. } => {
                format!("{work} {}", self.tag(&work, revision))
            }
            Update::RevisionsGone { work, revisions, .. } => {
                format!("{work} loses {:?}", self.tags(&work, &revisions))
            }
            Update::Link { id } => self.snapshot.link(id).unwrap().kind,
            other => format!("{other:?}"),
        };
        format!("{:?}", Vec::from_iter(commit.updates.into_iter().map(update)))
    }

    fn work(&self, work: xudanu_engine::Work) -> String {
        let heads = self.tags(&work.name, &work.heads);
        let last = self.tag(&work.name, work.revisions - 1);
        format!("{} {} {heads:?} {last} {} {:?}", work.name, work.id, work.deleted, work.read_clubs)
    }

    fn revision(&self, own: xudanu_engine::Revision) -> String {
        let parents = self.tags(&own.work, &own.parents);
        let commit = self.commits.binary_search(&own.lsn).unwrap();
        let sources = Vec::from_iter(own.sources.iter().map(|own| (own.work, own.start, own.len)));
        let rest = (own.message, own.branch, own.read_clubs, own.text_chars, own.availability);
        format!("{} t{} {parents:?} in {commit} {sources:?} {rest:?}", own.work, own.time_ms)
    }

    fn ask_about_revision(&mut self, name: &str, number: u32, others: &[u32]) {
        let snapshot = self.snapshot.clone();
        let tag = self.tag(name, number);
        self.note((name, &tag, "text"), snapshot.text((name, number)));
        let blame = snapshot.blame((name, number)).map(|spans| {
            Vec::from_iter(spans.into_iter().map(|own| (own.span, self.tag(name, own.revision))))
        });
        self.note((name, &tag, "blame"), blame);
        let across = snapshot.blame_across((name, number)).map(|spans| {
            Vec::from_iter(
                spans.into_iter().map(|part| (part.span, self.tag(&part.work, part.revision))),
            )
        });
        self.note((name, &tag, "across"), across);
        let ancestors = snapshot.ancestors(name, number).map(|all| self.tags(name, &all));
        self.note((name, &tag, "ancestors"), ancestors);
        for &other in others {
            let question = (name, &tag, self.tag(name, other));
            self.note((&question, "order"), snapshot.order(name, number, other));
            self.note((&question, "steps"), snapshot.first_parent_distance(name, number, other));
            let points = snapshot.fork_points(name, number, other).map(|all| self.tags(name, &all));
            self.note((&question, "forks"), points);
        }
    }

    fn ask_about_name(&mut self, name: &str, questions: &Questions) {
        let snapshot = self.snapshot.clone();
        self.note((name, "work"), snapshot.work(name).map(|own| own.map(|own| self.work(own))));
        self.note((name, "head"), snapshot.text(name));
        self.note((name, "no such"), snapshot.text((name, 9999)));
        let page = snapshot.works_with_deleted("", Some(name)).map(|own| Ok(own?.name));
        self.note((name, "page"), page.collect::<Result<Vec<_>>>());
        let branches = snapshot.branches(name).map(|all| {
            Vec::from_iter(all.into_iter().map(|own| (own.name, self.tags(name, &own.heads))))
        });
        self.note((name, "branches"), branches);
        for branch in &questions.branches {
            self.note((name, branch), snapshot.text(At::branch(name, branch)));
        }
        for time in (0..=questions.last_time).step_by(7) {
            self.note((name, "at", time), snapshot.text(At::time(name, time)));
        }
        for (index, lsn) in self.commits.clone().into_iter().enumerate().step_by(3) {
            self.note((name, "after", index), snapshot.text(At::lsn(name, lsn)));
        }
        let links = snapshot.links(name).map(|links| {
            let mut links = Vec::from_iter(links.into_iter().map(|link| {
                let ends = link.ends.into_iter().map(|end| {
                    let work = end.work.unwrap();
                    (end.name, self.tag(&work, end.made_on.unwrap()), work, end.span)
                });
                format!("{} {:?}", link.kind, Vec::from_iter(ends))
            }));
            links.sort();
            links
        });
        self.note((name, "links"), links);
        let sighting = |own: Sighting| (self.tag(&own.work, own.revision), own.work, own.span);
        let reuse = snapshot.reuse(name).map(|all| {
            Vec::from_iter(all.into_iter().map(|own| {
                (
                    own.span,
                    sighting(own.first),
                    Vec::from_iter(own.elsewhere.into_iter().map(sighting)),
                )
            }))
        });
        self.note((name, "reuse"), reuse);

        let revisions = snapshot.revisions(name).and_then(Iterator::collect::<Result<Vec<_>>>);
        let numbers = Vec::from_iter(revisions.iter().flatten().map(|own| own.number));
        let listed =
            revisions.map(|all| Vec::from_iter(all.into_iter().map(|own| self.revision(own))));
        self.note((name, "revisions"), listed);
        // A number that is hidden is answered like one that was never given out.
        for number in
            (0..=numbers.last().map_or(0, |last| last + 3)).filter(|n| !numbers.contains(n))
        {
            let error = snapshot.text((name, number)).unwrap_err().to_string();
            let never = snapshot.text((name, 9999)).unwrap_err().to_string();
            assert_eq!(error, never.replace("revision 9999", &format!("revision {number}")));
        }
        for &number in &numbers {
            self.ask_about_revision(name, number, &numbers);
        }
    }

    fn search(&mut self, passage: &str) {
        let snapshot = self.snapshot.clone();
        for search in [Search::new(), Search::new().history(true), Search::new().limit(2)] {
            let hits = snapshot.find(passage, &search).unwrap().map(Result::unwrap);
            self.note((passage, &search), Ok(self.hits(hits)));
        }
    }
}

/// Asks everything, and closes the store, which ends its feeds.
pub fn answers(store: Store, questions: &Questions) -> Vec<String> {
    let snapshot = store.snapshot().for_clubs(OUTSIDER);
    let commits = Vec::from_iter(snapshot.commits_after(0).map(Result::unwrap));
    let follow = Follow::after(0).for_clubs(OUTSIDER);
    let feed = store.subscribe(follow.clone()).unwrap();
    let watches = questions.passages.iter().take(4);
    let watches = Vec::from_iter(watches.map(|text| store.watch(text, follow.clone()).unwrap()));
    store.close().unwrap();
    assert_eq!(Vec::from_iter(feed.iter().map(Result::unwrap)), commits);

    let numbers = commits.iter().map(|commit| commit.lsn).collect();
    let mut asker = Asker { snapshot: snapshot.clone(), commits: numbers, answers: Vec::new() };
    for commit in commits {
        asker.note("commit", Ok(asker.commit(commit)));
    }
    for watch in watches {
        let hits = watch.iter().flat_map(|appearance| appearance.unwrap().hits);
        asker.note("watch", Ok(asker.hits(hits)));
    }
    for work in snapshot.works_with_deleted("", None) {
        asker.note("listed", work.map(|work| asker.work(work)));
    }
    for &id in &questions.ids {
        asker.note(id, snapshot.work_by_id(id).map(|own| own.map(|own| asker.work(own))));
    }
    for name in &questions.names {
        asker.ask_about_name(name, questions);
    }
    for passage in &questions.passages {
        asker.search(passage);
    }
    for filter in [Filter::new(), Filter::new().read_club(7), Filter::new().read_club(1)] {
        for revision in snapshot.revisions_where(&filter).unwrap() {
            asker.note(&filter, Ok(asker.revision(revision)));
        }
    }
    let holders = snapshot.backfollow(&Element::Text("#".into()), &Search::new().history(true));
    for own in holders.unwrap() {
        asker.note("holder", Ok((asker.tag(&own.work, own.revision), own.work, own.position)));
    }
    let empty = crate::support::scratch().snapshot().heads_tree("").unwrap();
    asker.note("tree", Ok(snapshot.heads_tree("").unwrap().differences(&empty)));
    asker.answers
}
