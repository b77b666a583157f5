//! The viewer's observers, compiled into operations on sets of states.
//!
//! A [`Watch`] has a bit for each state of each machine. Every set is closed under the events that
//! the viewer is not told of, and under stricter states, so that equal knowledge has equal bits.

mod alphabet;
mod machine;

use index_vec::IndexVec;

use self::alphabet::{ADDRESS, Alphabet, Letter};
use self::machine::{Instance, Machine, letters};
use super::label::{FREED, LIVE, Label, RETIRED, Watch, each_bit};
use crate::ir::{Program, Subject};
use crate::observer::{CallId, Datum, EventKind, RETIRE, Scheme};

/// An argument of a call, as the watch of one address sees it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Argument {
    ThisAddress,
    OtherAddress,
    Number(Datum),
    Any,
}

/// Which way the two events of a call may be moved past the steps of other threads.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mobility {
    pub(super) invoke_early: bool,
    pub(super) exit_early: bool,
    pub(super) exit_late: bool,
}

/// The image of each state.
#[derive(Clone, Default)]
struct Relation(Vec<Watch>);

pub(super) struct Watcher {
    alphabet: Option<Alphabet>,
    /// The states of each machine.
    machines: Vec<Watch>,
    retired: Watch,
    allows_free: Watch,
    initial: Watch,
    /// For each letter.
    moves: Vec<Relation>,
    exit: Relation,
    foreign_retire: Relation,
    /// Any number of retires and frees of the address.
    wild: Relation,
    pub(super) mobility: IndexVec<CallId, Mobility>,
}

impl Relation {
    fn apply(&self, watch: Watch) -> Watch {
        each_bit(watch).fold(0, |image, bit| {
            image | self.0[bit.trailing_zeros() as usize]
        })
    }

    fn then(&self, other: &Self) -> Self {
        Self(self.0.iter().map(|&image| other.apply(image)).collect())
    }

    fn or(mut self, other: &Self) -> Self {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(image, more)| *image |= more);
        self
    }

    /// Of a reflexive relation.
    fn closure(mut self) -> Self {
        loop {
            let twice = self.then(&self);
            if twice.0 == self.0 {
                return self;
            }
            self = twice;
        }
    }
}

impl Watcher {
    pub(super) fn new(program: &Program, scheme: &Scheme) -> Self {
        // An implementation makes no SMR calls, so it has no observers of its own.
        let alphabet = (program.subject != Subject::Implementation)
            .then(|| Alphabet::new(program, scheme))
            .flatten();
        let machines = alphabet
            .as_ref()
            .map_or(Vec::new(), |alphabet| machines(scheme, alphabet));
        let all: &[Letter] = alphabet.as_ref().map_or(&[], |alphabet| &alphabet.letters);
        let mut watcher = Self {
            alphabet: None,
            machines: Vec::new(),
            retired: 0,
            allows_free: 0,
            initial: 0,
            moves: vec![Relation::default(); all.len()],
            exit: Relation::default(),
            foreign_retire: Relation::default(),
            wild: Relation::default(),
            mobility: (scheme.calls.indices())
                .map(|call| mobility(call, &machines, alphabet.as_ref()))
                .collect(),
        };
        let mut stricter = Relation::default();
        for machine in &machines {
            let first = stricter.0.len();
            let bit = |state: usize| 1 << (first + state);
            let those = |test: &dyn Fn(usize) -> bool| {
                (0..machine.len()).filter(|&s| test(s)).map(bit).sum()
            };
            watcher.machines.push(those(&|_| true));
            watcher.retired |= those(&|state| machine.retired[state]);
            watcher.initial |= bit(0);
            for (state, row) in machine.next.iter().enumerate() {
                stricter
                    .0
                    .push(those(&|other| machine.stricter[other][state]));
                for ((letter, moves), next) in all.iter().zip(&mut watcher.moves).zip(row) {
                    moves.0.push(next.map_or(0, bit));
                    if letter.frees() && next.is_some() {
                        watcher.allows_free |= bit(state);
                    }
                }
            }
        }
        let union = |moves: &[Relation], start: Relation, test: fn(&Letter) -> bool| {
            let chosen = all.iter().zip(moves).filter(|(letter, _)| test(letter));
            chosen.fold(start, |union, (_, moves)| union.or(moves))
        };
        let nothing = || Relation(vec![0; stricter.0.len()]);
        let calm = union(&watcher.moves, stricter.clone(), Letter::is_silent).closure();
        watcher.wild = union(&watcher.moves, stricter.clone(), |letter| !letter.is_own()).closure();
        watcher.moves = watcher
            .moves
            .iter()
            .map(|moves| moves.then(&calm))
            .collect();
        watcher.exit = union(&watcher.moves, nothing(), |letter| {
            letter.is_own() && letter.kind == EventKind::Exit
        });
        watcher.foreign_retire = union(&watcher.moves, nothing(), |letter| {
            !letter.is_own() && letter.retires()
        });
        watcher.alphabet = alphabet;
        watcher
    }

    /// Covers every address, for a thread that has made no call.
    pub(super) fn initial(&self) -> Watch {
        self.wild(self.initial)
    }

    /// Whether the scheme can free anything at all.
    pub(super) fn ever_frees(&self) -> bool {
        self.may_free(Watch::MAX)
    }

    pub(super) fn wild(&self, watch: Watch) -> Watch {
        self.wild.apply(watch)
    }

    pub(super) fn exit(&self, watch: Watch) -> Watch {
        self.exit.apply(watch)
    }

    pub(super) fn foreign_retire(&self, watch: Watch) -> Watch {
        self.foreign_retire.apply(watch)
    }

    pub(super) fn invoke(&self, watch: Watch, call: CallId, arguments: &[Argument]) -> Watch {
        let Some(alphabet) = &self.alphabet else {
            return watch;
        };
        let fits = |(argument, &datum): (&Argument, &Datum)| match *argument {
            Argument::ThisAddress => datum == ADDRESS,
            Argument::OtherAddress => datum != ADDRESS,
            Argument::Number(number) => alphabet.stands_for(datum, number),
            Argument::Any => true,
        };
        let is_it = |letter: &Letter| {
            letter.kind == EventKind::Call(call)
                && letter.is_own()
                && arguments.iter().zip(&letter.data[1..]).all(fits)
        };
        let moves = alphabet
            .letters
            .iter()
            .zip(&self.moves)
            .filter(|(letter, _)| is_it(letter));
        moves.fold(0, |image, (_, moves)| image | moves.apply(watch))
    }

    /// Whether each machine has some state.
    pub(super) fn is_possible(&self, watch: Watch) -> bool {
        self.machines.iter().all(|&states| watch & states != 0)
    }

    /// Drops the states that the label's life rules out.
    pub(super) fn restrict(&self, label: &mut Label) {
        if !label.may(RETIRED) {
            label.watch &= !self.retired;
        } else if !label.may(LIVE | FREED) {
            label.watch &= self.retired;
        }
    }

    /// Frees eagerly: a retired node that nothing guards counts as freed from now on.
    pub(super) fn age(&self, label: &mut Label) {
        self.restrict(label);
        if label.may(FREED) || label.may(RETIRED) && self.may_free(label.watch) {
            label.may |= FREED;
            label.watch = self.wild(label.watch);
        }
    }

    /// Ages the label of nodes that may be retired without the viewer being told.
    pub(super) fn age_unattended(&self, label: &mut Label) {
        label.may |= RETIRED;
        label.watch |= self.foreign_retire(label.watch);
        self.age(label);
    }

    #[cfg(test)]
    pub(super) fn allow_no_free(&mut self) {
        self.allows_free = 0;
    }

    fn may_free(&self, watch: Watch) -> bool {
        self.is_possible(watch & self.allows_free)
    }
}

/// As many machines as fit in a watch. Those that hear other threads run as one, if they can,
/// because apart they would not agree on what they heard.
fn machines(scheme: &Scheme, alphabet: &Alphabet) -> Vec<Machine> {
    let mut machines: Vec<Machine> = Vec::new();
    let mut joint: Option<(usize, Vec<Instance<'_>>)> = None;
    // Every machine knows the address's life, which is all that the base observer says.
    let instances = scheme.observers[1..]
        .iter()
        .flat_map(|observer| Instance::all(observer, &alphabet.slots));
    for instance in instances.take(Watch::BITS as usize) {
        let room = Watch::BITS as usize - machines.iter().map(Machine::len).sum::<usize>();
        let Some(machine) = Machine::new(std::slice::from_ref(&instance), alphabet) else {
            continue;
        };
        let hears_others = machine.hears_others(alphabet);
        if hears_others && let Some((at, members)) = &mut joint {
            members.push(instance.clone());
            match Machine::new(members, alphabet) {
                Some(product) if product.len() <= room + machines[*at].len() => {
                    machines[*at] = product;
                    continue;
                }
                _ => drop(members.pop()),
            }
        }
        if machine.len() <= room {
            if hears_others && joint.is_none() {
                joint = Some((machines.len(), vec![instance]));
            }
            machines.push(machine);
        }
    }
    machines
}

fn mobility(call: CallId, machines: &[Machine], alphabet: Option<&Alphabet>) -> Mobility {
    let mut mobility = Mobility {
        invoke_early: true,
        exit_early: true,
        exit_late: true,
    };
    let Some(alphabet) = alphabet else {
        return mobility;
    };
    let invoke = letters(alphabet, |letter| {
        letter.is_own() && letter.kind == EventKind::Call(call)
    });
    let exit = letters(alphabet, |letter| {
        letter.is_own() && letter.kind == EventKind::Exit
    });
    let foreign = letters(alphabet, |letter| !letter.is_own());
    for machine in machines {
        let anywhere = vec![true; machine.len()];
        if call == RETIRE {
            // The retire of a live node follows no other retire or free of it, and others hear it.
            let retire = letters(alphabet, Letter::retires);
            let others = letters(alphabet, |letter| !letter.retires() && !letter.frees());
            let of_another = letters(alphabet, |letter| {
                letter.is_own() && letter.kind == EventKind::Call(call) && !letter.retires()
            });
            mobility.invoke_early &= machine.may_swap(&anywhere, &others, &retire)
                && machine.may_swap(&anywhere, &foreign, &of_another);
        } else {
            mobility.invoke_early &= machine.may_swap(&anywhere, &foreign, &invoke);
        }
        let inside = machine.inside(call, alphabet);
        mobility.exit_early &= machine.may_swap(&inside, &foreign, &exit);
        mobility.exit_late &= machine.may_swap(&inside, &exit, &foreign);
    }
    mobility
}
