//! Bounds on the differences between numbers (Dill, 1989; Miné, 2001).

/// A number in [`Bounds`]. Symbol zero is the number zero.
pub(in crate::proof) type Symbol = u8;

pub(in crate::proof) const UNBOUNDED: i64 = i64::MAX;

/// A view tells differences apart up to this.
const MAX_DIFFERENCE: i64 = 3;

/// A matrix whose entry `(a, b)` is at least `a - b`. It is kept closed under sums of bounds, but
/// for the loosening of [`Self::widen`]. Empty if zero is the only symbol.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Bounds {
    size: usize,
    entries: Vec<i64>,
}

fn sum(first: i64, second: i64) -> i64 {
    if first == UNBOUNDED || second == UNBOUNDED {
        UNBOUNDED
    } else {
        first.saturating_add(second).max(-UNBOUNDED)
    }
}

impl Bounds {
    /// How many symbols there are, with zero.
    pub(in crate::proof) fn symbols(&self) -> usize {
        self.size.max(1)
    }

    /// The most that `first - second` can be.
    pub(in crate::proof) fn most(&self, first: Symbol, second: Symbol) -> i64 {
        if first == second {
            return 0;
        }
        self.entries[usize::from(first) * self.size + usize::from(second)]
    }

    /// The least and the greatest value. `-UNBOUNDED` is no bound.
    pub(in crate::proof) fn range(&self, symbol: Symbol) -> (i64, i64) {
        (-self.most(0, symbol), self.most(symbol, 0))
    }

    fn with_entries(size: usize, entry: impl Fn(usize, usize) -> i64) -> Self {
        let pairs = itertools::iproduct!(0..size, 0..size).filter(|_| size > 1);
        Self {
            size: if size > 1 { size } else { 0 },
            entries: pairs
                .map(|(a, b)| if a == b { 0 } else { entry(a, b) })
                .collect(),
        }
    }

    /// A new symbol for a number that exceeds `base` by `low..=high`.
    pub(in crate::proof) fn add(&mut self, base: Symbol, low: i64, high: i64) -> Symbol {
        let new = self.symbols();
        let below = low.saturating_neg();
        *self = Self::with_entries(new + 1, |a, b| match (a == new, b == new) {
            (true, _) => sum(self.most(base, b as Symbol), high),
            (_, true) => sum(self.most(a as Symbol, base), below),
            _ => self.most(a as Symbol, b as Symbol),
        });
        Symbol::try_from(new).expect("a step ends before it has too many numbers")
    }

    pub(in crate::proof) fn add_any(&mut self) -> Symbol {
        self.add(0, -UNBOUNDED, UNBOUNDED)
    }

    /// Whether `first - second <= bound` may hold.
    pub(in crate::proof) fn allows(&self, first: Symbol, second: Symbol, bound: i64) -> bool {
        sum(self.most(second, first), bound) >= 0
    }

    /// Learns that `first - second <= bound`. False if that cannot be.
    pub(in crate::proof) fn require(&mut self, first: Symbol, second: Symbol, bound: i64) -> bool {
        if !self.allows(first, second, bound) {
            return false;
        }
        if bound < self.most(first, second) {
            for a in 0..self.size {
                let to_second = sum(self.most(a as Symbol, first), bound);
                for b in (0..self.size).filter(|_| to_second != UNBOUNDED) {
                    let through = sum(to_second, self.most(second, b as Symbol));
                    let entry = &mut self.entries[a * self.size + b];
                    *entry = through.min(*entry);
                }
            }
        }
        true
    }

    /// Learns that `first - second` is within `low..=high`. False if that cannot be.
    pub(in crate::proof) fn require_between(
        &mut self,
        first: Symbol,
        second: Symbol,
        low: i64,
        high: i64,
    ) -> bool {
        self.require(first, second, high) && self.require(second, first, low.saturating_neg())
    }

    /// Learns all that `other` says, whose symbols have these names here. False if that cannot be.
    pub(in crate::proof) fn meet(&mut self, other: &Self, names: &[Symbol]) -> bool {
        itertools::iproduct!(0..other.size, 0..other.size).all(|(a, b)| {
            let bound = other.entries[a * other.size + b];
            bound == UNBOUNDED || self.require(names[a], names[b], bound)
        })
    }

    /// The bounds among these symbols, of which the first is zero. One may be chosen twice.
    pub(in crate::proof) fn select(&self, symbols: &[Symbol]) -> Self {
        Self::with_entries(symbols.len(), |a, b| self.most(symbols[a], symbols[b]))
    }

    /// Loosens each bound to one of finitely many, so that no chain of joins is endless.
    pub(in crate::proof) fn widen(&mut self, thresholds: &[i64]) {
        for (a, b) in itertools::iproduct!(0..self.size, 0..self.size) {
            let entry = &mut self.entries[a * self.size + b];
            *entry = match *entry {
                bound if (-MAX_DIFFERENCE..=MAX_DIFFERENCE).contains(&bound) => bound,
                bound if a == 0 || b == 0 => {
                    let above = thresholds.get(thresholds.partition_point(|&it| it < bound));
                    above.copied().unwrap_or(UNBOUNDED)
                }
                ..0 => -MAX_DIFFERENCE,
                _ => UNBOUNDED,
            };
        }
    }

    pub(in crate::proof) fn covers(&self, other: &Self) -> bool {
        std::iter::zip(&self.entries, &other.entries).all(|(ours, theirs)| ours >= theirs)
    }

    pub(in crate::proof) fn join(&mut self, other: &Self) {
        for (ours, theirs) in self.entries.iter_mut().zip(&other.entries) {
            *ours = (*ours).max(*theirs);
        }
    }

    pub(in crate::proof) fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<i64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admits(bounds: &Bounds, numbers: &[i64]) -> bool {
        let symbols = 0..numbers.len() as Symbol;
        itertools::iproduct!(symbols.clone(), symbols)
            .all(|(a, b)| numbers[usize::from(a)] - numbers[usize::from(b)] <= bounds.most(a, b))
    }

    /// Bounds that are built from true facts about some numbers.
    fn sample(random: &mut fastrand::Rng) -> (Bounds, Vec<i64>) {
        let (mut bounds, mut numbers) = (Bounds::default(), vec![0]);
        for _ in 0..4 {
            let (base, by) = (random.usize(..numbers.len()), random.i64(-6..7));
            bounds.add(base as Symbol, by - random.i64(0..3), by + random.i64(0..3));
            numbers.push(numbers[base] + by);
            let (a, b) = (random.usize(..numbers.len()), random.usize(..numbers.len()));
            assert!(bounds.require(
                a as Symbol,
                b as Symbol,
                numbers[a] - numbers[b] + random.i64(0..2)
            ));
        }
        (bounds, numbers)
    }

    #[test]
    fn no_operation_loses_the_numbers_that_it_started_from() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let ((first, numbers), (second, others)) = (sample(&mut random), sample(&mut random));
            assert!(admits(&first, &numbers));
            let mut joined = first.clone();
            joined.join(&second);
            assert!(joined.covers(&first) && joined.covers(&second));
            joined.widen(&[-5, 0, 9]);
            assert!(admits(&joined, &numbers) && admits(&joined, &others));
            assert!(joined.meet(&first, &[0, 1, 2, 3, 4]) && admits(&joined, &numbers));
            assert!(admits(
                &first.select(&[0, 3, 3, 1]),
                &[0, numbers[3], numbers[3], numbers[1]]
            ));
        }
    }

    #[test]
    fn a_cycle_of_strict_orders_is_refused() {
        let mut bounds = Bounds::default();
        let [a, b, c] = [(); 3].map(|()| bounds.add_any());
        assert!(bounds.require(a, b, -1) && bounds.require(b, c, 0));
        assert!(!bounds.require(c, a, 0));
    }
}
