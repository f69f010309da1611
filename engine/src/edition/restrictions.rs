//! The read clubs of the revisions that an edition was made from.

use std::sync::Arc;

use xudanu_format::WorkId;

/// Who may read one revision.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Restriction {
    pub work: WorkId,
    pub work_clubs: Vec<u64>,
    pub revision_clubs: Vec<u64>,
}

/// The restrictions on some content. It takes no memory for content that everyone may read.
#[derive(Clone, Default)]
pub(crate) struct Restrictions(Option<Arc<[Restriction]>>);

impl Restrictions {
    /// Those of the content of one revision.
    pub fn of(restriction: Restriction) -> Self {
        let is_open = restriction.work_clubs.is_empty() && restriction.revision_clubs.is_empty();
        Self((!is_open).then(|| [restriction].into()))
    }

    /// Those of a revision whose work's clubs guard the new revision anyway.
    pub fn of_revision(revision_clubs: Vec<u64>) -> Self {
        Self::of(Restriction { work: WorkId::default(), work_clubs: Vec::new(), revision_clubs })
    }

    fn all(&self) -> &[Restriction] {
        self.0.as_deref().unwrap_or_default()
    }

    /// Those of content that is made from both.
    pub fn and(&self, other: &Self) -> Self {
        let more = Vec::from_iter(
            other.all().iter().filter(|restriction| !self.all().contains(restriction)),
        );
        if more.is_empty() {
            return self.clone();
        }
        Self(Some(self.all().iter().chain(more).cloned().collect()))
    }

    /// The read clubs that keep a revision of `work` as restricted as this content: those that
    /// every list names. Empty if everyone may read it, and none if no club is in all the lists.
    pub fn clubs_in(&self, work: WorkId) -> Option<Vec<u64>> {
        let lists = self.all().iter().flat_map(|source| {
            // A work's own clubs go on guarding its new revisions.
            let of_work = (source.work != work).then_some(&source.work_clubs);
            of_work.into_iter().chain([&source.revision_clubs])
        });
        let mut lists = lists.filter(|list| !list.is_empty());
        let Some(mut common) = lists.next().cloned() else { return Some(Vec::new()) };
        for list in lists {
            common.retain(|club| list.contains(club));
        }
        (!common.is_empty()).then_some(common)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(work: u8, work_clubs: &[u64], revision_clubs: &[u64]) -> Restrictions {
        Restrictions::of(Restriction {
            work: WorkId([work; 16]),
            work_clubs: work_clubs.into(),
            revision_clubs: revision_clubs.into(),
        })
    }

    #[test]
    fn only_the_clubs_that_may_read_every_source_are_kept() {
        let both = source(1, &[], &[3, 7]).and(&source(2, &[7, 9], &[]));
        assert_eq!(both.clubs_in(WorkId([5; 16])), Some(vec![7]));
        assert_eq!(both.and(&source(3, &[], &[3])).clubs_in(WorkId([5; 16])), None);
        assert_eq!(source(1, &[], &[]).clubs_in(WorkId([5; 16])), Some(vec![]));
    }

    #[test]
    fn the_clubs_of_a_work_are_not_copied_to_its_own_revisions() {
        assert_eq!(source(1, &[7], &[]).clubs_in(WorkId([1; 16])), Some(vec![]));
        assert_eq!(source(1, &[7], &[8]).clubs_in(WorkId([1; 16])), Some(vec![8]));
    }
}
