//! Questions about who protects an address.

use itertools::Itertools;

use super::rows::NO_THREAD;
use super::{Datum, Monitor, Watched};
use crate::collections::Set;
use crate::explore::value::ObjectId;
use crate::observer::{EventKind, RETIRE, Sort};

/// A thread that no instance tracks.
const OUTSIDER: usize = 100;

/// The most rows that are looked at to show that a protection lasts.
const MAX_ROWS: usize = 500;

impl Datum {
    pub(crate) const OUTSIDER: Self = Self::Thread(OUTSIDER);
}

impl Monitor<'_> {
    /// The position of an address, or of a spare if it has none or is not given.
    fn position_or_spare(&self, now: &Watched, id: Option<ObjectId>) -> usize {
        id.and_then(|id| self.position(now, id)).unwrap_or(0)
    }

    /// The threads that keep the scheme from freeing an address, or would if it were retired now.
    /// With no `id` it is a fresh address.
    pub(crate) fn protectors(
        &mut self,
        now: &Watched,
        id: Option<ObjectId>,
        is_retired: bool,
    ) -> u32 {
        let address = self.position_or_spare(now, id);
        self.objectors(now, address, (!is_retired).then_some(OUTSIDER)) & !NO_THREAD
    }

    /// Those of its protectors whose protection no event of another thread can end. The highest bit
    /// says that no event at all can.
    pub(crate) fn keepers(&mut self, now: &Watched, id: ObjectId, is_retired: bool) -> u32 {
        let address = self.position_or_spare(now, Some(id));
        let objectors = self.objectors(now, address, (!is_retired).then_some(OUTSIDER));
        let mut keepers = 0;
        for keeper in (0..u32::BITS).filter(|keeper| objectors >> keeper & 1 == 1) {
            if self.arity == 1 && self.is_kept(now.rows[address], is_retired, keeper as usize) {
                keepers |= 1 << keeper;
            }
        }
        keepers
    }

    fn is_kept(&mut self, row: u32, is_retired: bool, keeper: usize) -> bool {
        let (own, other) = (Datum::Address(1), Datum::Address(2));
        let (scheme, tuple) = (self.rows.scheme, self.tuple(1, 3));
        let threads = (0..self.threads)
            .chain([OUTSIDER])
            .map(Datum::Thread)
            .collect_vec();
        let domain = |sort| match sort {
            Sort::Thread => threads.clone(),
            Sort::Ptr => vec![own, other, Datum::Null],
            Sort::Int => (0..self.rows.integers.len()).map(Datum::Int).collect(),
        };
        let events = scheme.event_kinds().flat_map(|kind| {
            let data = scheme
                .sorts(kind)
                .into_iter()
                .map(domain)
                .multi_cartesian_product();
            data.map(move |data| (kind, data))
        });
        let events = events
            .filter(|it| it.1[0] != Datum::Thread(keeper))
            .collect_vec();
        let mut pending = vec![(row, is_retired)];
        let mut seen = Set::from_iter(pending.iter().copied());
        while let Some((row, is_retired)) = pending.pop() {
            for (kind, data) in &events {
                let change = self.letter(*kind, data, tuple, 1 << keeper);
                let next = self.rows.next(row, change);
                let is_forbidden = self.rows.objectors(next) != 0;
                let is_own = data.last() == Some(&own);
                if *kind == EventKind::Free && is_own {
                    if is_retired && !is_forbidden {
                        return false;
                    }
                } else if !is_forbidden {
                    let next = (
                        next,
                        is_retired || is_own && *kind == EventKind::Call(RETIRE),
                    );
                    pending.extend(seen.insert(next).then_some(next));
                }
            }
            if seen.len() > MAX_ROWS {
                return false;
            }
        }
        true
    }
}
