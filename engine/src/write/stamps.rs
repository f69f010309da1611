//! Stamps: the numbers that settle which of two concurrent changes is later. A revision's is called
//! its clock.
//!
//! A stamp is the time of its change, but it must be above the stamps that its writer had seen. If
//! a wrong clock put one of those in 2099, adding 1 to it would order all that follows by the count
//! of changes and not by their times. So such a stamp is followed by the time plus a whole number of
//! *eras*. Each store works out the same number by itself, and so their stamps compare as their
//! times do. Whoever compares stamps needs to know none of this.

/// A stamp that is ahead by no more than this, 366 days, is put down to a burst of changes or to
/// clocks that are apart, and time catches up with it. Were it shorter, a machine that is a few
/// days slow would gain an era over every recent stamp, and win every race.
const LEEWAY_MS: i128 = 366 * 24 * 60 * 60 * 1000;
/// About 35 years. As time nears a wrong stamp, the number of eras drops by one every so long, and
/// last when the stamp comes within the leeway. Of two changes around such a moment, the earlier
/// wins.
const ERA_MS: i128 = 1 << 40;
/// The start of 2020. A clock that is before it has been reset, and cannot judge another.
const EARLIEST_MS: i64 = 1_577_836_800_000;

/// The stamp of a change that is dated `time`, made when the machine's clock says `now`, by a
/// writer whose highest stamp for the thing is `seen`.
pub(super) fn next(seen: i64, time: i64, now: i64) -> i64 {
    let lead = i128::from(seen) - i128::from(now) - LEEWAY_MS;
    let eras = if lead > 0 && now >= EARLIEST_MS { (lead - 1) / ERA_MS + 1 } else { 0 };
    // A change cannot have been made in the future, whatever its caller says.
    let by_time = i128::from(time.min(now)) + eras * ERA_MS;
    i64::try_from(by_time).unwrap_or(i64::MAX).max(seen.saturating_add(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: i64 = 1_800_000_000_000;
    const DAY: i64 = 24 * 60 * 60 * 1000;

    #[test]
    fn with_right_clocks_a_stamp_is_the_time_or_just_above_what_was_seen() {
        assert_eq!(next(i64::MIN, NOW, NOW), NOW);
        assert_eq!(next(NOW - 9, NOW - 5, NOW), NOW - 5);
        assert_eq!(next(NOW - 9, 0, NOW), NOW - 8);
        assert_eq!(next(NOW + 366 * DAY, NOW, NOW), NOW + 366 * DAY + 1);
        assert_eq!(next(0, NOW + 9 * DAY, NOW), NOW);
    }

    #[test]
    fn after_a_wrong_stamp_a_later_change_beats_any_number_of_earlier_ones() {
        for wrong in [NOW + 367 * DAY, 4_070_908_800_000, 253_402_300_799_000, 1 << 60] {
            let many = (0..1000).fold(wrong, |seen, _| next(seen, NOW, NOW));
            assert!(many > wrong);
            assert!(next(wrong, NOW + 2000, NOW + 2000) > many, "{wrong}");
        }
    }

    #[test]
    fn a_clock_that_was_reset_gains_nothing() {
        assert_eq!(next(NOW, 5000, 5000), NOW + 1);
    }

    #[test]
    fn no_stamp_is_below_what_was_seen() {
        let edges = [i64::MIN, -1, 0, NOW, i64::MAX - 1, i64::MAX];
        for seen in edges {
            for now in edges {
                assert!(edges.iter().all(|&time| next(seen, time, now) >= seen.saturating_add(1)));
            }
        }
    }
}
