//! One observer under one valuation, as ghost code that fails at a free which it forbids.
//!
//! Addresses are only copied and compared, so one *tracked* address stands for each in turn. The
//! ghost code guesses a run of the observer, and which threads the valuation names.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::edit::{Editor, address};
use crate::collections::Map;
use crate::ir::{Local, Op, Operand, Pc, Place};
use crate::observer::{Datum, EventKind, NULL, Observer, RETIRE, Scheme, Sort, StateId};
use crate::proof::model::{ANY_ADDRESS, Hints, TRACKED_ADDRESS};
use crate::verdict::Kind;

const FORBIDDEN: &str = "this may free an address that the observer still protects";
const NOT_RETIRED: &str = "this may free an address that is not retired";
const UNFENCED_RETIRE: &str = "this may free an address with no seq_cst fence since its retire";
const UNFENCED_CALL: &str = "this call may return with no seq_cst fence after its announcement";

/// The tracked address, as a datum.
const TRACKED: Datum = 0;
/// A thread's role, unless it is the number of a tracked thread.
const UNCHOSEN: i64 = -2;
const UNTRACKED: i64 = -1;

/// The life of the tracked address. A retire is *pending* until its thread's next fence.
const IN_USE: i64 = 0;
const RETIRED: i64 = 1;
const PENDING: i64 = 2;

const NO_STAMP: i64 = -1;

/// Values for an observer's variables. Threads and addresses count from zero.
#[derive(Clone, Debug)]
pub(in crate::proof) struct Valuation<'a> {
    pub(in crate::proof) observer: &'a Observer,
    data: Vec<Datum>,
}

/// Where a state leads on an event.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Move {
    To(BTreeSet<StateId>),
    Fail(&'static str),
}

/// Starts the code for an event whose data are among some choices.
type Writer<'w, 'a> = dyn FnMut(&mut Monitor<'a>, &mut Editor, &[Vec<Datum>]) -> Pc + 'w;

pub(super) struct Monitor<'a> {
    scheme: &'a Scheme,
    /// With none, only the base observer is checked.
    valuation: Option<&'a Valuation<'a>>,
    slots: i64,
    /// Whether events are in one order only where a fence makes them so.
    needs_fences: bool,
    /// The states from which a free may yet be forbidden, the initial one first. The ghost variable
    /// holds an index, and the length for any other state.
    states: Vec<StateId>,
    state: Place,
    life: Place,
    pub(super) role: Local,
    is_pending: Local,
    /// For each tracked thread, whether some thread is it.
    taken: Vec<Place>,
    /// Small shared variables, each with a ghost for what it held at a retire that may not be freed yet.
    stamps: Vec<(Place, Place)>,
    known: Map<(Vec<Move>, Pc), Pc>,
}

/// All valuations of the observers but the base, up to the names of threads and addresses.
pub(in crate::proof) fn valuations(scheme: &Scheme, slots: usize) -> Vec<Valuation<'_>> {
    let mut all = Vec::new();
    for observer in &scheme.observers[1..] {
        let (sorts, mut partial) = (observer.sorts(), vec![Vec::new()]);
        let numbers = (0..slots as Datum)
            .chain(observer.literals())
            .unique()
            .collect_vec();
        for &sort in &sorts {
            let extended = |data: Vec<Datum>| {
                let used = std::iter::zip(&data, &sorts)
                    .filter(|it| *it.1 == sort)
                    .map(|it| *it.0);
                let choices = match sort {
                    // A number that no call passes is like any other such.
                    Sort::Int => numbers
                        .iter()
                        .copied()
                        .chain(used)
                        .chain([Datum::MIN + data.len() as Datum])
                        .unique()
                        .collect_vec(),
                    _ => (0..=used.max().map_or(0, |last| last + 1)).collect(),
                };
                choices
                    .into_iter()
                    .map(move |datum| [&data[..], &[datum]].concat())
            };
            partial = partial.into_iter().flat_map(extended).collect();
        }
        all.extend(partial.into_iter().map(|data| Valuation { observer, data }));
    }
    all.retain(|it| !it.live_states(scheme, slots as i64).is_empty());
    all
}

impl Valuation<'_> {
    pub(in crate::proof) fn threads(&self) -> i64 {
        self.count(Sort::Thread)
    }

    fn count(&self, sort: Sort) -> i64 {
        let data = std::iter::zip(&self.data, self.observer.sorts()).filter(|it| it.1 == sort);
        data.map(|it| it.0 + 1).max().unwrap_or(0)
    }

    /// What stands for every thread or address that ghost code does not tell apart.
    fn others(&self, sort: Sort) -> Vec<Datum> {
        let first = if sort == Sort::Thread {
            self.threads()
        } else {
            TRACKED + 1
        };
        (first..self.count(sort).max(first) + 2).collect()
    }

    fn all(&self, sort: Sort, slots: i64) -> Vec<Datum> {
        match sort {
            Sort::Int => (0..slots).collect(),
            Sort::Thread => (0..self.threads()).chain(self.others(sort)).collect(),
            Sort::Ptr => [NULL, TRACKED]
                .into_iter()
                .chain(self.others(sort))
                .collect(),
        }
    }

    /// Where the states may lead on an event whose data are among the `choices`.
    fn image(
        &self,
        states: impl IntoIterator<Item = StateId>,
        kind: EventKind,
        choices: &[Vec<Datum>],
    ) -> BTreeSet<StateId> {
        let mut image = BTreeSet::new();
        for (state, data) in
            itertools::iproduct!(states, choices.iter().cloned().multi_cartesian_product())
        {
            self.observer
                .successors(state, kind, &data, &self.data, |to| _ = image.insert(to));
        }
        image
    }

    fn is_bad(&self, state: &StateId) -> bool {
        self.observer.states[*state].bad
    }

    fn reach(&self, from: StateId, scheme: &Scheme, slots: i64) -> Vec<StateId> {
        let (mut reached, mut done) = (vec![from], 0);
        while let Some(&state) = reached.get(done) {
            for kind in scheme.event_kinds().filter(|_| !self.is_bad(&state)) {
                let choices = scheme
                    .sorts(kind)
                    .into_iter()
                    .map(|sort| self.all(sort, slots))
                    .collect_vec();
                let new = self
                    .image([state], kind, &choices)
                    .into_iter()
                    .filter(|it| !reached.contains(it))
                    .collect_vec();
                reached.extend(new);
            }
            done += 1;
        }
        reached
    }

    fn live_states(&self, scheme: &Scheme, slots: i64) -> Vec<StateId> {
        let is_live = |state: &StateId| {
            !self.is_bad(state)
                && self
                    .reach(*state, scheme, slots)
                    .iter()
                    .any(|it| self.is_bad(it))
        };
        self.reach(self.observer.initial, scheme, slots)
            .into_iter()
            .filter(is_live)
            .collect()
    }

    fn guards(&self, state: StateId) -> bool {
        self.image([state], EventKind::Free, &[vec![TRACKED]])
            .iter()
            .any(|it| self.is_bad(it))
    }

    fn guards_once_retired(&self, state: StateId) -> bool {
        self.image(
            [state],
            EventKind::Call(RETIRE),
            &[self.others(Sort::Thread), vec![TRACKED]],
        )
        .into_iter()
        .any(|it| self.guards(it))
    }

    /// Whether some history ends in a free of the tracked address that it allows.
    pub(in crate::proof) fn allows_a_free(&self, scheme: &Scheme, slots: usize) -> bool {
        self.reach(self.observer.initial, scheme, slots as i64)
            .into_iter()
            .any(|it| !self.is_bad(&it) && !self.guards(it))
    }

    /// Whether it makes no difference if a retire or an allowed free comes before the event or after.
    fn commutes(&self, state: StateId, kind: EventKind, choices: &[Vec<Datum>]) -> bool {
        let retire = (
            EventKind::Call(RETIRE),
            vec![self.others(Sort::Thread), vec![TRACKED]],
        );
        [retire, (EventKind::Free, vec![vec![TRACKED]])]
            .iter()
            .all(|(other, data)| {
                let first = self.image([state], *other, data);
                first.iter().any(|it| self.is_bad(it))
                    || self.image(first, kind, choices)
                        == self.image(self.image([state], kind, choices), *other, data)
            })
    }
}

impl<'a> Monitor<'a> {
    pub(super) fn new(
        (editor, hints): (&mut Editor, &mut Hints),
        scheme: &'a Scheme,
        valuation: Option<&'a Valuation<'a>>,
        slots: usize,
        needs_fences: bool,
        epochs: &[Place],
    ) -> Self {
        let threads = valuation.map_or(0, Valuation::threads);
        let this = Self {
            scheme,
            valuation,
            slots: slots as i64,
            needs_fences,
            states: valuation
                .map(|it| it.live_states(scheme, slots as i64))
                .unwrap_or_default(),
            state: editor.shared("the observer's state", true),
            life: editor.shared("whether the tracked address is retired", true),
            role: editor.thread_local("its role", if threads == 0 { UNTRACKED } else { UNCHOSEN }),
            is_pending: editor.thread_local("whether its retire is pending", 0),
            taken: (0..threads)
                .map(|_| editor.shared("whether there is a tracked thread", true))
                .collect(),
            stamps: epochs
                .iter()
                .map(|&place| (place, editor.shared("the epoch of the retire", true)))
                .collect(),
            known: Map::default(),
        };
        for &(_, stamp) in &this.stamps {
            editor.before_init(|editor, next| editor.store(stamp, NO_STAMP, next));
        }
        hints.has_addresses = true;
        hints.tokens.extend(
            this.taken
                .iter()
                .chain([&this.life])
                .map(|&place| address(place)),
        );
        hints
            .roles
            .extend(this.taken.iter().map(|&place| address(place)));
        // Only the thread that has retired the tracked address needs to know when that was.
        hints
            .roles
            .extend((!epochs.is_empty()).then(|| address(this.life)));
        let blurred = this.stamps.iter().map(|it| it.1).chain([this.life]);
        hints
            .coarse
            .extend(blurred.map(|place| (address(place), Vec::new())));
        let is_critical = |state: &StateId| {
            valuation.is_some_and(|it| it.guards(*state) || it.guards_once_retired(*state))
        };
        hints.coarse.push((
            address(this.state),
            this.states
                .iter()
                .positions(is_critical)
                .map(|it| it as i64)
                .collect(),
        ));
        let messages = [FORBIDDEN, NOT_RETIRED, UNFENCED_RETIRE, UNFENCED_CALL];
        hints
            .obligations
            .extend(messages.map(|message| (message, Kind::ForbiddenFree)));
        this
    }

    pub(super) fn threads(&self) -> i64 {
        self.taken.len() as i64
    }

    /// A thread that has no role yet takes one that is free, or none.
    pub(super) fn choose_role(&self, editor: &mut Editor, next: Pc) -> Pc {
        let mut choices = vec![editor.assign(self.role, UNTRACKED, next)];
        for (role, &taken) in (0..).zip(&self.taken) {
            let chosen = editor.assign(self.role, role, next);
            choices.push(editor.atomically(|editor| {
                let (take, block) = (editor.store(taken, 1, chosen), editor.add(Op::Block));
                editor.switch_on(taken, [(0, take)], block)
            }));
        }
        let choose = editor.choose(choices);
        editor.if_equal(self.role, UNCHOSEN, choose, next)
    }

    /// Goes to `tracked` if the address is the tracked one. An undefined one may be.
    pub(super) fn if_tracked(editor: &mut Editor, address: Operand, tracked: Pc, other: Pc) -> Pc {
        if tracked == other {
            return other;
        }
        let (to, (low, high)) = (editor.local(""), TRACKED_ADDRESS);
        let next = editor.if_equal(address, to, tracked, other);
        editor.add(Op::Arbitrary {
            to,
            low,
            high,
            next,
        })
    }

    /// Goes to `yes` if the observer forbids the free of the tracked address.
    pub(super) fn if_guarded(&self, editor: &mut Editor, yes: Pc, no: Pc) -> Pc {
        let guards = |state: &StateId| self.valuation.is_some_and(|it| it.guards(*state));
        let cases = self
            .states
            .iter()
            .positions(guards)
            .map(|it| (it as i64, yes));
        editor.switch_on(self.state, cases, no)
    }

    pub(super) fn any_address(editor: &mut Editor, to: Local, next: Pc) -> Pc {
        editor.add(Op::Arbitrary {
            to,
            low: ANY_ADDRESS.0,
            high: ANY_ADDRESS.1,
            next,
        })
    }

    /// The thread's event, as one step. `is_fenced` if it stands at a fence.
    pub(super) fn event(
        &mut self,
        editor: &mut Editor,
        (kind, is_fenced): (EventKind, bool),
        arguments: &[Operand],
        next: Pc,
    ) -> Pc {
        let operands = std::iter::once(self.role.into()).chain(arguments.iter().copied());
        let operands = operands.zip(self.scheme.sorts(kind)).collect_vec();
        self.dispatch(
            editor,
            &operands,
            Vec::new(),
            &mut |this, editor, choices| this.step(editor, (kind, is_fenced), choices, next),
        )
    }

    /// Tests the operands, and goes to the code that `write` starts for the data that they may be.
    fn dispatch(
        &mut self,
        editor: &mut Editor,
        operands: &[(Operand, Sort)],
        chosen: Vec<Vec<Datum>>,
        write: &mut Writer<'_, 'a>,
    ) -> Pc {
        let (Some(valuation), Some((&(operand, sort), rest))) =
            (self.valuation, operands.split_first())
        else {
            return write(self, editor, &chosen);
        };
        let (slots, threads) = (self.slots, self.threads());
        let mut with = |editor: &mut Editor, data: Vec<Datum>| {
            self.dispatch(editor, rest, [&chosen[..], &[data]].concat(), write)
        };
        if sort == Sort::Ptr {
            let [null, tracked, other] =
                [vec![NULL], vec![TRACKED], valuation.others(sort)].map(|data| with(editor, data));
            let not_null = Self::if_tracked(editor, operand, tracked, other);
            return if null == other {
                not_null
            } else {
                editor.if_equal(operand, 0, null, not_null)
            };
        }
        let (count, others) = if sort == Sort::Int {
            (slots - 1, vec![slots - 1])
        } else {
            (threads, valuation.others(sort))
        };
        let cases = (0..count)
            .map(|datum| (datum, with(editor, vec![datum])))
            .collect_vec();
        let otherwise = with(editor, others);
        editor.switch(operand, cases, otherwise)
    }

    fn step(
        &mut self,
        editor: &mut Editor,
        (kind, is_fenced): (EventKind, bool),
        choices: &[Vec<Datum>],
        next: Pc,
    ) -> Pc {
        let Some(valuation) = self.valuation else {
            return next;
        };
        let move_from = |&state: &StateId| match valuation.image([state], kind, choices) {
            image if image.iter().any(|it| valuation.is_bad(it)) => Move::Fail(FORBIDDEN),
            image
                if !self.needs_fences
                    || is_fenced
                    || image.iter().eq([&state])
                    || valuation.commutes(state, kind, choices) =>
            {
                Move::To(image)
            }
            _ => Move::Fail(UNFENCED_CALL),
        };
        let moves = self.states.iter().map(move_from).collect_vec();
        self.make(editor, moves, next)
    }

    fn make(&mut self, editor: &mut Editor, moves: Vec<Move>, next: Pc) -> Pc {
        let stays = |at: usize| moves[at] == Move::To([self.states[at]].into());
        if (0..moves.len()).all(stays) {
            return next;
        }
        let key = (moves.clone(), next);
        if let Some(&known) = self.known.get(&key) {
            return known;
        }
        let number = |state: &StateId| {
            self.states
                .iter()
                .position(|it| it == state)
                .unwrap_or(self.states.len()) as i64
        };
        let start = editor.atomically(|editor| {
            let case = |at: usize| {
                (
                    at as i64,
                    match &moves[at] {
                        Move::Fail(message) => editor.fail(message),
                        Move::To(states) => {
                            let store = |to: &StateId| {
                                let next = self.stamp(editor, (self.states[at], *to), next);
                                editor.store(self.state, number(to), next)
                            };
                            let stores = states.iter().map(store).collect_vec();
                            editor.choose(stores)
                        }
                    },
                )
            };
            let cases = (0..moves.len())
                .filter(|&at| !stays(at))
                .map(case)
                .collect_vec();
            editor.switch_on(self.state, cases, next)
        });
        self.known.insert(key, start);
        start
    }

    /// Notes the epochs when the observer starts to forbid the free, and forgets them when it stops.
    fn stamp(&self, editor: &mut Editor, (from, to): (StateId, StateId), next: Pc) -> Pc {
        let guards = |state: StateId| self.valuation.is_some_and(|it| it.guards(state));
        self.stamps.iter().fold(next, |next, &(epoch, stamp)| {
            match (guards(from), guards(to)) {
                (false, true) => {
                    let value = editor.local("");
                    let store = editor.store(stamp, value, next);
                    editor.load(value, epoch, store)
                }
                (true, false) => editor.store(stamp, NO_STAMP, next),
                _ => next,
            }
        })
    }

    /// A valuation forbids nothing once one of its threads that protect has invoked `part`. The
    /// execution ends there, unless the proof needs it to be `complete`.
    pub(super) fn part(&mut self, editor: &mut Editor, complete: bool, next: Pc) -> Pc {
        let Some(valuation) = self.valuation else {
            return next;
        };
        let end = if complete {
            editor.store(self.state, self.states.len() as i64, next)
        } else {
            editor.add(Op::Block)
        };
        editor.switch(
            self.role,
            valuation
                .observer
                .protectors()
                .map(|at| (valuation.data[at], end)),
            next,
        )
    }

    /// The event of a retire of the tracked address, or of another one.
    fn hear_retire(&mut self, editor: &mut Editor, is_tracked: bool, next: Pc) -> Pc {
        let others = self
            .valuation
            .map(|it| it.others(Sort::Ptr))
            .unwrap_or_default();
        let (data, event) = (
            if is_tracked { vec![TRACKED] } else { others },
            (EventKind::Call(RETIRE), is_tracked),
        );
        self.dispatch(
            editor,
            &[(self.role.into(), Sort::Thread)],
            Vec::new(),
            &mut |this, editor, thread| {
                this.step(
                    editor,
                    event,
                    &[thread, std::slice::from_ref(&data)].concat(),
                    next,
                )
            },
        )
    }

    /// The client retires no address again before it is freed.
    pub(super) fn retire(&mut self, editor: &mut Editor, address: Operand, next: Pc) -> Pc {
        let tracked = editor.atomically(|editor| {
            let (life, heard) = match self.needs_fences {
                true => (PENDING, editor.assign(self.is_pending, 1, next)),
                false => (RETIRED, self.hear_retire(editor, true, next)),
            };
            let (store, block) = (editor.store(self.life, life, heard), editor.add(Op::Block));
            editor.switch_on(self.life, [(IN_USE, store)], block)
        });
        let other = self.hear_retire(editor, false, next);
        Self::if_tracked(editor, address, tracked, other)
    }

    /// What follows each fence: a pending retire counts from here on.
    pub(super) fn fence(&mut self, editor: &mut Editor, next: Pc) -> Pc {
        let done = editor.assign(self.is_pending, 0, next);
        let count = editor.atomically(|editor| {
            let heard = self.hear_retire(editor, true, done);
            editor.store(self.life, RETIRED, heard)
        });
        editor.if_equal(self.is_pending, 1, count, next)
    }

    /// `address` may be anything that a `Delete` takes.
    pub(super) fn free(&mut self, editor: &mut Editor, address: Operand, next: Pc) -> Pc {
        let tracked = editor.atomically(|editor| {
            let store = editor.store(self.life, IN_USE, next);
            let heard = self.step(editor, (EventKind::Free, true), &[vec![TRACKED]], store);
            let (unfenced, not_retired) = (editor.fail(UNFENCED_RETIRE), editor.fail(NOT_RETIRED));
            editor.switch_on(
                self.life,
                [(RETIRED, heard), (PENDING, unfenced)],
                not_retired,
            )
        });
        let others = self
            .valuation
            .map(|it| it.others(Sort::Ptr))
            .unwrap_or_default();
        let heard = self.step(editor, (EventKind::Free, false), &[others], next);
        // It may also be NULL, or the implementation's own memory.
        let other = editor.choose([heard, next].into_iter().dedup());
        Self::if_tracked(editor, address, tracked, other)
    }
}
