//! Parallel tracks for the lines of a drawing, so that no two of them run along each other.

/// A track for each stretch, counted from the inside. Stretches that touch get different ones, and
/// shorter ones come first, so that nested lines do not cross.
pub(super) fn assign(stretches: &[(usize, usize)]) -> Vec<usize> {
    let ordered = |index: usize| {
        let (from, to) = stretches[index];
        (from.min(to), from.max(to))
    };
    let mut waiting: Vec<usize> = (0..stretches.len()).collect();
    waiting.sort_by_key(|&index| ordered(index).1 - ordered(index).0);
    let mut taken: Vec<Vec<(usize, usize)>> = Vec::new();
    let mut tracks = vec![0; stretches.len()];
    for index in waiting {
        let (start, end) = ordered(index);
        let is_free = |track: &Vec<(usize, usize)>| {
            (track.iter()).all(|&(other_start, other_end)| other_end < start || end < other_start)
        };
        tracks[index] = taken.iter().position(is_free).unwrap_or_else(|| {
            taken.push(Vec::new());
            taken.len() - 1
        });
        taken[tracks[index]].push((start, end));
    }
    tracks
}

/// How many tracks an assignment uses.
pub(super) fn count(tracks: &[usize]) -> usize {
    tracks.iter().max().map_or(0, |last| last + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_stretches_that_lie_apart_share_a_track() {
        assert_eq!(assign(&[(0, 5), (2, 0), (3, 5), (2, 2)]), [2, 1, 0, 0]);
    }
}
