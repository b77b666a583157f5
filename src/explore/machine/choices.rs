//! Moves, and the choices within one. A step is a function of its choices, so the search lists a
//! state's successors by running the step again for each way to choose.

use smallvec::SmallVec;

/// Who moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Actor {
    /// An idle thread starts a call that counts towards the bound.
    Caller(u8),
    /// A thread goes on with its call, or starts `join` or `part`.
    Runner(u8),
    /// The oldest store in a thread's buffer reaches memory.
    Buffer(u8),
    Reclaimer,
}

pub(crate) type Picks = SmallVec<[u32; 4]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) actor: Actor,
    pub(crate) picks: Picks,
}

#[derive(Debug, Default)]
pub(crate) struct Choices {
    picks: Picks,
    /// The number of alternatives at each choice that this run of the step has made.
    widths: Picks,
    count: usize,
    /// Decides where `picks` ends. Without it, the first alternative is taken.
    random: Option<fastrand::Rng>,
}

impl Actor {
    /// The thread that runs.
    pub(crate) fn thread(self) -> Option<u8> {
        match self {
            Self::Caller(thread) | Self::Runner(thread) => Some(thread),
            Self::Buffer(_) | Self::Reclaimer => None,
        }
    }
}

impl Choices {
    pub(crate) fn following(picks: &[u32]) -> Self {
        Self {
            picks: Picks::from_slice(picks),
            ..Self::default()
        }
    }

    /// Follows `picks`, and then chooses at random.
    pub(crate) fn random(picks: &[u32], seed: u64) -> Self {
        Self {
            random: Some(fastrand::Rng::with_seed(seed)),
            ..Self::following(picks)
        }
    }

    /// One of `0..width`, which is not empty. The first alternative should be the plainest.
    pub(crate) fn pick(&mut self, width: usize) -> usize {
        self.pick_with_odds(width, 1)
    }

    /// The same, but a random run takes the first alternative more often.
    pub(crate) fn pick_rarely(&mut self, width: usize) -> usize {
        self.pick_with_odds(width, 3)
    }

    /// A choice that this scope does not have, and another has. It keeps its place among the picks, so
    /// that the move means the same in both.
    pub(crate) fn forced(&mut self, pick: usize) -> usize {
        self.count += 1;
        let at = self.widths.len();
        self.widths.push(0);
        self.picks.resize(self.picks.len().max(at + 1), 0);
        self.picks[at] = pick as u32;
        pick
    }

    /// How many choices the step has made, the forced ones too.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    fn pick_with_odds(&mut self, width: usize, odds: u32) -> usize {
        if width == 1 {
            return 0;
        }
        self.count += 1;
        let (at, width) = (self.widths.len(), width as u32);
        self.widths.push(width);
        if at == self.picks.len() {
            let draw = |random: &mut fastrand::Rng| match random.u32(..odds) {
                0 => random.u32(..width),
                _ => 0,
            };
            self.picks.push(self.random.as_mut().map_or(0, draw));
        }
        // A schedule that is being shrunk may ask for an alternative that is gone.
        self.picks[at] = self.picks[at].min(width - 1);
        self.picks[at] as usize
    }

    /// The choices that the step has made.
    pub(crate) fn made(&self) -> &[u32] {
        &self.picks[..self.widths.len()]
    }

    pub(crate) fn as_move(&self, actor: Actor) -> Move {
        let picks = Picks::from_slice(self.made());
        Move { actor, picks }
    }

    /// Prepares the next way to choose. After the last it returns `false`, and starts over.
    pub(crate) fn advance(&mut self) -> bool {
        let open = (0..self.widths.len()).rfind(|&at| self.picks[at] + 1 < self.widths[at]);
        self.widths.clear();
        self.count = 0;
        self.picks.truncate(open.map_or(0, |at| at + 1));
        if let Some(last) = self.picks.last_mut() {
            *last += 1;
        }
        open.is_some()
    }
}
