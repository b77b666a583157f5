//! From the text of an `.obs` file to a [`Scheme`]: names, sorts and limits.

use index_vec::{IndexVec, index_vec};

use super::automaton::{
    Call, CallId, EventKind, Guard, Observer, RETIRE, Scheme, Sort, State, StateId, Term, Tracked,
    Transition,
};
use super::traits;
use crate::collections::Map;
use crate::limits::Meter;
use crate::source::{Diagnostic, FileId, Sources, Span};
use crate::syntax::obs::{self, tree, tree::Entry, tree::Item, tree::Name};

const BASE: &str = include_str!("../../observers/base.obs");

/// Of the product of a file's observers.
const MAX_STATES: usize = 100_000;
/// Of one call's arguments, and of one observer's tracked variables: valuations are enumerated.
const MAX_VARIABLES: usize = 8;
/// Of transitions and comparisons in a file, with `a, b -> c` counted for each source.
const MAX_SIZE: usize = 1_000_000;

/// Reads the scheme in `file`, and adds the base observer.
pub(crate) fn parse(sources: &Sources, file: FileId, name: &str) -> Result<Scheme, Diagnostic> {
    parse_within(sources, file, name, &Meter::default())
}

/// If the `meter` stops, the result means nothing.
pub(crate) fn parse_within(
    sources: &Sources,
    file: FileId,
    name: &str,
    meter: &Meter,
) -> Result<Scheme, Diagnostic> {
    let entries = obs::parse(&sources.file(file).text, file, meter)?;
    let trees = || entries.iter().filter_map(Entry::observer);
    let mut resolver = Resolver::new();
    for item in trees().flat_map(|tree| &tree.items) {
        if let Item::Calls(calls) = item {
            calls.iter().try_for_each(|call| resolver.declare(call))?;
        }
    }

    let base = obs::parse(BASE, file, &Meter::default()).expect("the base observer is well formed");
    let base = base[0].observer().expect("the base file has one observer");
    let mut observers = vec![Resolver::new().observer(base)?];
    let mut product = 1_usize;
    for tree in trees() {
        let observer = resolver.observer(tree)?;
        product = product.saturating_mul(observer.states.len());
        if product > MAX_STATES {
            let message = "the product of the observers has over 100,000 states";
            return Err(Diagnostic::at(tree.name.span, message));
        }
        observers.push(observer);
    }
    let mut scheme = Scheme {
        name: name.to_owned(),
        calls: resolver.calls,
        observers,
        nests: Vec::new(),
        waits: Vec::new(),
        defers: Vec::new(),
        recycles: false,
        is_optimistic: false,
        reads: None,
        hooks: Default::default(),
    };
    traits::add(&mut scheme, &entries)?;
    Ok(scheme)
}

/// What the observers of one file share.
struct Resolver<'s> {
    calls: IndexVec<CallId, Call>,
    call_ids: Map<&'s str, CallId>,
    size: usize,
}

/// The states of one observer, which are declared by use.
#[derive(Default)]
struct States<'s> {
    list: IndexVec<StateId, State>,
    ids: Map<&'s str, StateId>,
}

/// The names that a guard may use.
struct Scope<'a, 's> {
    bound: &'a [Name<'s>],
    bound_sorts: &'a [Sort],
    tracked: &'a [Tracked],
    comparisons: usize,
}

impl<'s> Resolver<'s> {
    fn new() -> Self {
        let retire = Call {
            name: "retire".to_owned(),
            parameters: vec![Sort::Ptr],
        };
        Self {
            calls: index_vec![retire],
            call_ids: Map::from_iter([("retire", RETIRE)]),
            size: 0,
        }
    }

    fn declare(&mut self, signature: &tree::Signature<'s>) -> Result<(), Diagnostic> {
        let Name { text: name, span } = signature.name;
        if matches!(name, "exit" | "free") {
            let message = format!("`{name}` is an event of every scheme, and cannot be a call");
            return Err(Diagnostic::at(span, message));
        }
        if signature.parameters.len() > MAX_VARIABLES {
            let message = format!("`{name}` takes over {MAX_VARIABLES} arguments");
            return Err(Diagnostic::at(span, message));
        }
        let call = Call {
            name: name.to_owned(),
            parameters: signature
                .parameters
                .iter()
                .map(sort)
                .collect::<Result<_, _>>()?,
        };
        match self.call_ids.get(name) {
            Some(&earlier) if self.calls[earlier] != call => {
                let message = format!("`{name}` is already declared as `{}`", self.calls[earlier]);
                return Err(Diagnostic::at(span, message));
            }
            Some(_) => {}
            None => _ = self.call_ids.insert(name, self.calls.push(call)),
        }
        Ok(())
    }

    fn observer(&mut self, tree: &tree::Observer<'s>) -> Result<Observer, Diagnostic> {
        let mut states = States::default();
        let mut tracked = Vec::new();
        let mut initial = None;
        let mut bad = Vec::new();
        for item in &tree.items {
            match item {
                Item::Calls(_) | Item::Transition(_) => {}
                Item::Track(variables) => {
                    for (kind, name) in variables {
                        track(&mut tracked, name, sort(kind)?)?;
                    }
                }
                Item::Initial(name) if initial.is_some() => {
                    return Err(Diagnostic::at(
                        name.span,
                        "an observer has one initial state",
                    ));
                }
                Item::Initial(name) => initial = Some(states.id(name)),
                Item::Bad(names) => bad.extend(names),
            }
        }
        let Some(initial) = initial else {
            let message = format!("observer `{}` has no initial state", tree.name.text);
            return Err(Diagnostic::at(tree.name.span, message).with_help("add `initial STATE;`"));
        };
        for name in bad {
            let state = states.id(name);
            if state == initial {
                return Err(Diagnostic::at(name.span, "the initial state cannot be bad"));
            }
            states.list[state].bad = true;
        }

        let mut transitions = Vec::new();
        for item in &tree.items {
            if let Item::Transition(transition) = item {
                self.transition(transition, &tracked, &mut states, &mut transitions)?;
            }
        }
        Ok(Observer {
            name: tree.name.text.to_owned(),
            span: tree.name.span,
            tracked,
            states: states.list,
            initial,
            transitions,
        })
    }

    /// Adds one transition for each source state.
    fn transition(
        &mut self,
        tree: &tree::Transition<'s>,
        tracked: &[Tracked],
        states: &mut States<'s>,
        transitions: &mut Vec<Transition>,
    ) -> Result<(), Diagnostic> {
        let on = self.event_kind(&tree.event.name)?;
        let mut scope = Scope {
            bound: &tree.event.parameters,
            bound_sorts: &on.sorts(&self.calls),
            tracked,
            comparisons: 0,
        };
        scope.check_bindings(&tree.event.name, on)?;
        let guard = match &tree.guard {
            Some(guard) => scope.guard(guard)?,
            None => Guard::All(Vec::new()),
        };
        self.size += tree.from.len() * (1 + scope.comparisons);
        if self.size > MAX_SIZE {
            let message = format!("the file has over {MAX_SIZE} transitions and comparisons");
            return Err(Diagnostic::at(tree.to.span, message));
        }

        let sources: Vec<StateId> = tree.from.iter().map(|name| states.id(name)).collect();
        let to = states.id(&tree.to);
        if states.list[to].bad && on != EventKind::Free {
            let message = format!("only a `free` may lead to the bad state `{}`", tree.to.text);
            return Err(Diagnostic::at(tree.event.name.span, message)
                .with_help("an observer restricts the scheme's frees, not the program's calls"));
        }
        let bound: std::sync::Arc<[String]> = scope
            .bound
            .iter()
            .map(|name| name.text.to_owned())
            .collect();
        transitions.extend(sources.into_iter().map(|from| Transition {
            from,
            to,
            on,
            bound: bound.clone(),
            guard: guard.clone(),
            span: tree.span,
        }));
        Ok(())
    }

    fn event_kind(&self, name: &Name<'s>) -> Result<EventKind, Diagnostic> {
        match (name.text, self.call_ids.get(name.text)) {
            ("exit", _) => Ok(EventKind::Exit),
            ("free", _) => Ok(EventKind::Free),
            (_, Some(&call)) => Ok(EventKind::Call(call)),
            (_, None) => {
                let calls = self.calls.iter().map(|call| call.name.as_str());
                let known = calls.chain(["exit", "free"]);
                Err(unknown("event", name, known, "declare it with `calls`"))
            }
        }
    }
}

impl<'s> States<'s> {
    fn id(&mut self, name: &Name<'s>) -> StateId {
        *self.ids.entry(name.text).or_insert_with(|| {
            self.list.push(State {
                name: name.text.to_owned(),
                bad: false,
                span: name.span,
            })
        })
    }
}

impl Scope<'_, '_> {
    fn check_bindings(&self, event: &Name<'_>, kind: EventKind) -> Result<(), Diagnostic> {
        if self.bound.len() != self.bound_sorts.len() {
            let sorts: Vec<&str> = self.bound_sorts.iter().map(|sort| sort.name()).collect();
            let message = format!(
                "`{}` binds ({}), so it needs {}, not {}",
                event.text,
                sorts.join(", "),
                if sorts.len() == 1 {
                    "1 name".to_owned()
                } else {
                    format!("{} names", sorts.len())
                },
                self.bound.len(),
            );
            return Err(Diagnostic::at(event.span, message).with_help(match kind {
                EventKind::Call(_) => "the calling thread comes first, then the call's arguments",
                EventKind::Exit => "`exit` binds only the thread whose call returns",
                EventKind::Free => "`free` binds only the address: it has no thread",
            }));
        }
        for (index, &Name { text, span }) in self.bound.iter().enumerate() {
            let clash = if self.tracked.iter().any(|variable| variable.name == text) {
                "is a tracked variable"
            } else if text != "_" && self.bound[..index].iter().any(|name| name.text == text) {
                "is bound twice"
            } else {
                continue;
            };
            return Err(Diagnostic::at(span, format!("`{text}` {clash}"))
                .with_help(format!("bind a new name `x`, and write `if x == {text}`")));
        }
        Ok(())
    }

    fn guard(&mut self, tree: &tree::Guard<'_>) -> Result<Guard, Diagnostic> {
        let mut each = |trees: &[tree::Guard<'_>]| -> Result<Vec<Guard>, Diagnostic> {
            trees.iter().map(|tree| self.guard(tree)).collect()
        };
        match tree {
            tree::Guard::All(trees) => each(trees).map(Guard::All),
            tree::Guard::Any(trees) => each(trees).map(Guard::Any),
            tree::Guard::Not(tree) => Ok(Guard::Not(Box::new(self.guard(tree)?))),
            tree::Guard::Equal(left, right) => self.comparison(*left, *right),
        }
    }

    fn comparison(
        &mut self,
        left: tree::Term<'_>,
        right: tree::Term<'_>,
    ) -> Result<Guard, Diagnostic> {
        self.comparisons += 1;
        let span = Span {
            end: right.span().end,
            ..left.span()
        };
        let ((left, left_sort), (right, right_sort)) = (self.term(left)?, self.term(right)?);
        if left_sort != right_sort {
            let (left, right) = (left_sort.name(), right_sort.name());
            return Err(Diagnostic::at(
                span,
                format!("cannot compare `{left}` with `{right}`"),
            ));
        }
        Ok(Guard::Equal(left, right))
    }

    fn term(&self, tree: tree::Term<'_>) -> Result<(Term, Sort), Diagnostic> {
        let name = match tree {
            tree::Term::Number(value, _) => return Ok((Term::Literal(value.into()), Sort::Int)),
            tree::Term::Name(name) => name,
        };
        if name.text == "_" {
            return Err(Diagnostic::at(
                name.span,
                "`_` names nothing, so it cannot be compared",
            ));
        }
        let bound = self.bound.iter().map(|name| name.text);
        let tracked = self.tracked.iter().map(|variable| variable.name.as_str());
        if let Some(index) = bound.clone().position(|text| text == name.text) {
            Ok((Term::Bound(index), self.bound_sorts[index]))
        } else if let Some(index) = tracked.clone().position(|text| text == name.text) {
            Ok((Term::Tracked(index), self.tracked[index].sort))
        } else if matches!(name.text, "NULL" | "nullptr") {
            Err(
                Diagnostic::at(name.span, "a guard cannot name the null address")
                    .with_help("a tracked address is never null, so `a != v` holds for a null `a`"),
            )
        } else {
            let help = "bind it in the event, or declare it with `track`";
            Err(unknown("name", &name, bound.chain(tracked), help))
        }
    }
}

fn track(tracked: &mut Vec<Tracked>, name: &Name<'_>, sort: Sort) -> Result<(), Diagnostic> {
    if tracked.iter().any(|variable| variable.name == name.text) {
        return Err(Diagnostic::at(
            name.span,
            format!("`{}` is tracked twice", name.text),
        ));
    }
    if tracked.len() == MAX_VARIABLES {
        let message = format!("this observer tracks over {MAX_VARIABLES} variables");
        return Err(Diagnostic::at(name.span, message));
    }
    tracked.push(Tracked {
        name: name.text.to_owned(),
        sort,
    });
    Ok(())
}

fn sort(name: &Name<'_>) -> Result<Sort, Diagnostic> {
    let found = Sort::ALL.into_iter().find(|sort| sort.name() == name.text);
    found.ok_or_else(|| {
        let help = "the types are `ptr`, `int` and `thread`";
        unknown("type", name, Sort::ALL.map(Sort::name).into_iter(), help)
    })
}

/// The error for an undeclared name: it suggests a near one, or else says `help`.
pub(super) fn unknown<'a>(
    what: &str,
    name: &Name<'_>,
    known: impl Iterator<Item = &'a str>,
    help: &str,
) -> Diagnostic {
    let nearest = known
        .filter(|known| known.len().max(name.text.len()) <= 64)
        .map(|known| (strsim::osa_distance(known, name.text), known))
        .min()
        .filter(|&(distance, _)| distance <= name.text.len() / 3);
    let help = nearest.map_or(help.to_owned(), |(_, known)| {
        format!("did you mean `{known}`?")
    });
    Diagnostic::at(name.span, format!("unknown {what} `{}`", name.text)).with_help(help)
}
