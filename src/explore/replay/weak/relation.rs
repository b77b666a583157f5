//! Binary relations on the events of an execution, as matrices of bits.

#[derive(Clone)]
pub(super) struct Relation {
    size: usize,
    /// The words of one row.
    width: usize,
    bits: Vec<u64>,
}

impl Relation {
    pub(super) fn empty(size: usize) -> Self {
        let width = size.div_ceil(64);
        Self {
            size,
            width,
            bits: vec![0; size * width],
        }
    }

    pub(super) fn of(size: usize, holds: impl Fn(usize, usize) -> bool) -> Self {
        let mut relation = Self::empty(size);
        for (from, to) in itertools::iproduct!(0..size, 0..size) {
            if holds(from, to) {
                relation.add(from, to);
            }
        }
        relation
    }

    pub(super) fn has(&self, from: usize, to: usize) -> bool {
        self.bits[from * self.width + to / 64] >> (to % 64) & 1 == 1
    }

    pub(super) fn add(&mut self, from: usize, to: usize) {
        self.bits[from * self.width + to / 64] |= 1 << (to % 64);
    }

    /// Relates `from` to all that `via` is related to.
    pub(super) fn inherit(&mut self, from: usize, via: usize) {
        for word in 0..self.width {
            self.bits[from * self.width + word] |= self.bits[via * self.width + word];
        }
    }

    pub(super) fn union(mut self, other: &Self) -> Self {
        (self.bits.iter_mut().zip(&other.bits)).for_each(|(own, other)| *own |= other);
        self
    }

    pub(super) fn then(&self, next: &Self) -> Self {
        let mut both = Self::empty(self.size);
        for (from, via) in itertools::iproduct!(0..self.size, 0..self.size) {
            for word in (0..self.width).filter(|_| self.has(from, via)) {
                both.bits[from * self.width + word] |= next.bits[via * self.width + word];
            }
        }
        both
    }

    pub(super) fn has_no_cycle(mut self) -> bool {
        for (via, from) in itertools::iproduct!(0..self.size, 0..self.size) {
            if self.has(from, via) {
                self.inherit(from, via);
            }
        }
        (0..self.size).all(|event| !self.has(event, event))
    }
}
