//! Programs that act out one execution, which ends in a failed assertion. None may be proved.
//!
//! A shared counter lets the atomic steps of a few threads run in one order only. So no view is
//! joined with that of another moment, and a case that the prover drops is not hidden by another.

use std::fmt::Write;
use std::iter::{repeat_n, successors};

use fastrand::Rng;

const DECLARATIONS: &str = "\
struct Node { data_t data; bool flag; Node* next; };
shared Node* A, B;
shared int Phase;
";
const LOCALS: [&str; 3] = ["p", "q", "r"];
const SHARED: [&str; 2] = ["A", "B"];
const DATA: [&str; 3] = ["MIN_VAL", "MAX_VAL", "EMPTY"];

type Pointer = Option<usize>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Read,
    Take,
    Point,
    Push,
    Allocate,
    Flag,
    Data,
    Link,
    Retire,
    Delete,
    Observe,
    Survey,
}

/// Each script has its own mix, since a rare case needs several actions of a few kinds.
fn mix(rng: &mut Rng) -> Vec<Action> {
    use Action::{
        Allocate, Data, Delete, Flag, Link, Observe, Point, Push, Read, Retire, Survey, Take,
    };
    let mut actions = vec![Read, Read, Take];
    for action in [
        Read, Take, Point, Push, Allocate, Flag, Data, Link, Link, Retire, Delete, Observe, Survey,
    ] {
        actions.extend(repeat_n(action, [0, 0, 1, 2][rng.usize(..4)]));
    }
    actions
}

#[derive(Default)]
struct Node {
    data: usize,
    flag: bool,
    next: Pointer,
    is_retired: bool,
    is_deleted: bool,
}

#[derive(Clone, Default)]
struct Thread {
    locals: [Pointer; LOCALS.len()],
    text: String,
}

/// The execution so far.
struct Stage {
    rng: Rng,
    nodes: Vec<Node>,
    shared: [Pointer; SHARED.len()],
    /// How many of the shared variables are in use.
    roots: usize,
    actions: Vec<Action>,
    thread: Thread,
}

pub(super) fn program(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut threads = vec![Thread::default(); rng.usize(1..=3)];
    let mut stage = Stage {
        nodes: Vec::new(),
        shared: [None; 2],
        roots: 1 + usize::from(rng.u8(..3) == 0),
        actions: mix(&mut rng),
        thread: Thread::default(),
        rng: rng.fork(),
    };
    for _ in 0..rng.usize(1..=4) {
        stage.push();
    }
    let mut text = format!("{DECLARATIONS}\n{}", function("init", &stage.thread.text));
    let (last, length) = (rng.usize(1..=7), rng.usize(2..=5));
    for phase in 0..=last {
        let actor = if phase == last || phase == 0 {
            0
        } else {
            rng.usize(..threads.len())
        };
        stage.thread = std::mem::take(&mut threads[actor]);
        stage.say(format_args!("\n    atomic {{ assume(Phase == {phase});"));
        if phase == last {
            stage.survey();
            stage.say(format_args!("assert(Phase == 0);"));
        } else {
            (0..rng.usize(1..=length)).for_each(|_| stage.act());
        }
        stage.say(format_args!("Phase = {}; }}", phase + 1));
        threads[actor] = std::mem::take(&mut stage.thread);
    }
    for (at, mut thread) in threads.into_iter().enumerate() {
        // This never runs, but makes the thread claim the nodes that it unlinks.
        for local in LOCALS.into_iter().filter(|_| rng.u8(..3) == 0) {
            thread.text += &format!("\n    assume(Phase == 0 && Phase == 1); retire({local});");
        }
        text += &function(&format!("thread{at}"), &thread.text);
    }
    text
}

fn function(name: &str, body: &str) -> String {
    format!("void {name}() {{\n    Node *p = NULL, *q = NULL, *r = NULL; {body}\n}}\n")
}

impl Stage {
    fn say(&mut self, statement: std::fmt::Arguments<'_>) {
        write!(self.thread.text, " {statement}").expect("a string takes any text");
    }

    fn local(&mut self) -> usize {
        self.rng.usize(..LOCALS.len())
    }

    /// A local that may be followed, and its node.
    fn base(&mut self) -> Option<(&'static str, usize)> {
        let named = LOCALS.into_iter().zip(self.thread.locals);
        let bases: Vec<_> = named
            .filter_map(|(name, node)| {
                Some((name, node.filter(|&node| !self.nodes[node].is_deleted)?))
            })
            .collect();
        let (name, node) = self.rng.choice(bases)?;
        self.say(format_args!("assume({name} != NULL);"));
        Some((name, node))
    }

    /// A variable and some links behind it, with its value.
    fn path(&mut self) -> (String, Pointer) {
        let (local, root) = (self.local(), self.rng.usize(..self.roots));
        let (mut path, mut value) = match self.thread.locals[local] {
            Some(node) if self.rng.u8(..3) > 0 => (LOCALS[local].to_owned(), Some(node)),
            _ => (SHARED[root].to_owned(), self.shared[root]),
        };
        while let Some(node) =
            value.filter(|&node| !self.nodes[node].is_deleted && self.rng.u8(..5) < 2)
        {
            self.say(format_args!("assume({path} != NULL);"));
            (path, value) = (path + "->next", self.nodes[node].next);
        }
        (path, value)
    }

    fn path_or_null(&mut self) -> (String, Pointer) {
        if self.rng.u8(..4) == 0 {
            ("NULL".to_owned(), None)
        } else {
            self.path()
        }
    }

    /// Leaves the new node in `r`.
    fn allocate(&mut self, (next, value): (String, Pointer)) -> Pointer {
        let (data, flag) = (self.rng.usize(..DATA.len()), self.rng.bool());
        self.say(format_args!(
            "{{ Node* n = new Node(); n->data = {}; n->flag = {flag}; n->next = {next}; r = n; }}",
            DATA[data]
        ));
        self.nodes.push(Node {
            data,
            flag,
            next: value,
            ..Node::default()
        });
        self.thread.locals[2] = Some(self.nodes.len() - 1);
        self.thread.locals[2]
    }

    fn push(&mut self) {
        let root = self.rng.usize(..self.roots);
        self.shared[root] = self.allocate((SHARED[root].to_owned(), self.shared[root]));
        self.say(format_args!("{} = r;", SHARED[root]));
    }

    fn act(&mut self) {
        let action = *self.rng.choice(&self.actions).expect("there is always one");
        let (local, root) = (self.local(), self.rng.usize(..self.roots));
        match action {
            Action::Read => {
                let path = self.path();
                self.assign(local, path);
            }
            Action::Take => {
                self.assign(local, (SHARED[root].to_owned(), self.shared[root]));
                self.point(root);
            }
            Action::Point => self.point(root),
            Action::Push => self.push(),
            Action::Allocate => {
                let next = self.path_or_null();
                let node = self.allocate(next);
                if self.rng.bool() {
                    self.say(format_args!("{} = r;", SHARED[root]));
                    self.shared[root] = node;
                }
            }
            Action::Observe => self.observe(),
            Action::Survey => self.survey(),
            _ => self.write(action),
        }
    }

    fn assign(&mut self, local: usize, (path, value): (String, Pointer)) {
        self.say(format_args!("{} = {path};", LOCALS[local]));
        self.thread.locals[local] = value;
    }

    fn point(&mut self, root: usize) {
        let (path, value) = self.path_or_null();
        self.say(format_args!("{} = {path};", SHARED[root]));
        self.shared[root] = value;
    }

    fn write(&mut self, action: Action) {
        let Some((name, node)) = self.base() else {
            return;
        };
        match action {
            Action::Flag => {
                let flag = !self.nodes[node].flag;
                self.nodes[node].flag = flag;
                self.say(format_args!("{name}->flag = {flag};"));
            }
            Action::Data => {
                let data = self.rng.usize(..DATA.len());
                self.nodes[node].data = data;
                self.say(format_args!("{name}->data = {};", DATA[data]));
            }
            Action::Retire | Action::Delete if !self.nodes[node].is_retired => {
                let is_deleted = action == Action::Delete;
                self.nodes[node].is_deleted = is_deleted;
                self.nodes[node].is_retired = true;
                let verb = if is_deleted { "delete" } else { "retire" };
                self.say(format_args!("{verb}({name});"));
            }
            _ => {
                let (path, value) = self.path_or_null();
                self.nodes[node].next = value;
                self.say(format_args!("{name}->next = {path};"));
            }
        }
    }

    /// Every way to a value from the variables, over at most three links.
    fn paths(&self) -> Vec<(String, Pointer)> {
        let locals = LOCALS.into_iter().zip(self.thread.locals);
        let starts = locals.chain(SHARED.into_iter().zip(self.shared).take(self.roots));
        let follow = |(path, value): &(String, Pointer)| {
            let node = &self.nodes[(*value)?];
            (!node.is_deleted).then(|| (format!("{path}->next"), node.next))
        };
        starts
            .flat_map(|(name, value)| successors(Some((name.to_owned(), value)), follow).take(4))
            .collect()
    }

    /// Assumes all that is true along the links behind a local. A prover that has lost the real
    /// successor finds no other that fits.
    fn survey(&mut self) {
        let (paths, local) = (self.paths(), LOCALS[self.local()]);
        let is_ours = |entry: &&(String, Pointer)| entry.0.starts_with(local);
        let rivals = [LOCALS[self.local()], SHARED[self.rng.usize(..self.roots)]];
        for (path, value) in paths.iter().filter(is_ours) {
            let test = if value.is_some() { "!=" } else { "==" };
            self.say(format_args!("assume({path} {test} NULL);"));
            if let Some(node) = value.filter(|&node| !self.nodes[node].is_deleted) {
                let (data, flag) = (DATA[self.nodes[node].data], self.nodes[node].flag);
                self.say(format_args!(
                    "assume({path}->data == {data} && {path}->flag == {flag});"
                ));
            }
            for rival in rivals.into_iter().filter(|_| value.is_some()) {
                let way = paths.iter().filter(|other| other.0.starts_with(rival));
                if let Some(at) = way.clone().position(|other| other.1 == *value) {
                    for (other, _) in way.clone().take(at) {
                        self.say(format_args!("assume({other} != NULL);"));
                    }
                    let (other, _) = way.clone().nth(at).expect("it was found");
                    self.say(format_args!("assume({path} == {other});"));
                }
            }
        }
    }

    /// Assumes something true, which ends the other paths that the prover may follow.
    fn observe(&mut self) {
        let (path, value) = self.path();
        match value.filter(|&node| !self.nodes[node].is_deleted && self.rng.bool()) {
            Some(node) => {
                let Node { data, flag, .. } = self.nodes[node];
                self.say(format_args!(
                    "assume({path} != NULL && {path}->data == {});",
                    DATA[data]
                ));
                if self.rng.bool() {
                    self.say(format_args!("assume({path}->flag == {flag});"));
                }
            }
            None => {
                let (other, its_value) = self.path();
                let test = if value == its_value { "==" } else { "!=" };
                self.say(format_args!("assume({path} {test} {other});"));
            }
        }
    }
}
