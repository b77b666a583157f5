//! A scheme's observers as text and as diagrams.
//!
//! The names in an observer are identifiers, so they are safe in a quoted label. The name of the
//! scheme is a path, and is left out of the diagrams.

use std::fmt::Write;

use super::text::{BOLD, DIM};
use crate::observer::{BUILTINS, CallId, Guard, Observer, Scheme, StateId, Term, Transition};
use crate::source::printable;

pub(crate) fn list() -> String {
    let width = BUILTINS
        .iter()
        .map(|builtin| builtin.name.len())
        .max()
        .unwrap_or(0);
    let mut out = String::new();
    for builtin in BUILTINS {
        let _ = writeln!(
            out,
            "{BOLD}{:width$}{BOLD:#}  {}",
            builtin.name,
            builtin.summary()
        );
        if !builtin.aliases.is_empty() {
            let _ = writeln!(
                out,
                "{:width$}  {DIM}also: {}{DIM:#}",
                "",
                builtin.aliases.join(", ")
            );
        }
    }
    out
}

/// In the language of `.obs` files, with a line for each transition.
pub(crate) fn text(scheme: &Scheme) -> String {
    let mut out = format!(
        "// The scheme {}. As in every scheme, only a retired node may be freed.\n",
        printable(&scheme.name)
    );
    let name = |call: CallId| &scheme.calls[call].name;
    for &(open, close) in &scheme.nests {
        let _ = writeln!(out, "nests {}, {};", name(open), name(close));
    }
    for &call in &scheme.waits {
        let _ = writeln!(out, "waits {};", name(call));
    }
    for call in &scheme.defers {
        let _ = writeln!(out, "defers {call};");
    }
    if scheme.recycles {
        out.push_str("recycles;\n");
    }
    for statement in scheme.statements() {
        let _ = writeln!(out, "{statement};");
    }
    let mut calls: Vec<String> = scheme
        .calls
        .iter()
        .skip(1)
        .map(ToString::to_string)
        .collect();
    for observer in &scheme.observers[1..] {
        let _ = writeln!(out, "\nobserver {BOLD}{}{BOLD:#} {{", observer.name);
        let tracked = observer
            .tracked
            .iter()
            .map(|variable| format!("{} {}", variable.sort.name(), variable.name));
        let bad = observer
            .states
            .iter()
            .filter(|state| state.bad)
            .map(|state| state.name.clone());
        let initial = vec![observer.states[observer.initial].name.clone()];
        for (keyword, items) in [
            ("calls", std::mem::take(&mut calls)),
            ("track", tracked.collect()),
            ("initial", initial),
            ("bad", bad.collect()),
        ] {
            if !items.is_empty() {
                let _ = writeln!(out, "    {keyword} {};", items.join(", "));
            }
        }
        let width = observer
            .states
            .iter()
            .map(|state| state.name.len())
            .max()
            .unwrap_or(0)
            .min(24);
        for transition in &observer.transitions {
            let [from, to] =
                [transition.from, transition.to].map(|state| &observer.states[state].name);
            let _ = writeln!(
                out,
                "    {from:width$} -> {to:width$} on {};",
                label(scheme, observer, transition)
            );
        }
        out.push_str("}\n");
    }
    out
}

pub(crate) fn dot(scheme: &Scheme) -> String {
    let mut out = "digraph scheme {\n    rankdir=LR;\n".to_owned();
    for (at, observer) in drawn(scheme) {
        let node = |state: StateId| format!("o{at}s{}", state.index());
        let _ = writeln!(
            out,
            "    subgraph cluster_{at} {{\n        label=\"{}\";",
            observer.name
        );
        let _ = writeln!(
            out,
            "        start{at} [shape=point];\n        start{at} -> {};",
            node(observer.initial)
        );
        for (id, state) in observer.states.iter_enumerated() {
            let style = if state.bad {
                ", peripheries=2, color=red"
            } else {
                ""
            };
            let _ = writeln!(
                out,
                "        {} [label=\"{}\"{style}];",
                node(id),
                state.name
            );
        }
        for transition in &observer.transitions {
            let (from, to) = (node(transition.from), node(transition.to));
            let _ = writeln!(
                out,
                "        {from} -> {to} [label=\"{}\"];",
                label(scheme, observer, transition)
            );
        }
        out.push_str("    }\n");
    }
    out + "}\n"
}

pub(crate) fn mermaid(scheme: &Scheme) -> String {
    // Mermaid reads labels as Markdown and HTML.
    let escaped = |text: &str| {
        text.replace('&', "#38;")
            .replace('_', "#95;")
            .replace('|', "#124;")
    };
    let mut out = "flowchart LR\n".to_owned();
    for (at, observer) in drawn(scheme) {
        let node = |state: StateId| format!("o{at}s{}", state.index());
        let _ = writeln!(out, "    subgraph o{at} [\"{}\"]", escaped(&observer.name));
        for (id, state) in observer.states.iter_enumerated() {
            let (open, close) = if state.bad {
                ("(((", ")))")
            } else {
                ("([", "])")
            };
            let _ = writeln!(
                out,
                "        {}{open}\"{}\"{close}",
                node(id),
                escaped(&state.name)
            );
        }
        let _ = writeln!(
            out,
            "        start{at}((\" \")) --> {}",
            node(observer.initial)
        );
        for transition in &observer.transitions {
            let label = escaped(&label(scheme, observer, transition));
            let _ = writeln!(
                out,
                "        {} -->|\"{label}\"| {}",
                node(transition.from),
                node(transition.to)
            );
        }
        out.push_str("    end\n");
    }
    out
}

/// The base observer is drawn only if there is no other.
fn drawn(scheme: &Scheme) -> impl Iterator<Item = (usize, &Observer)> {
    scheme
        .observers
        .iter()
        .enumerate()
        .skip(usize::from(scheme.observers.len() > 1))
}

fn label(scheme: &Scheme, observer: &Observer, transition: &Transition) -> String {
    let event = format!(
        "{}({})",
        scheme.event_name(transition.on),
        transition.bound.join(", ")
    );
    match &transition.guard {
        Guard::All(all) if all.is_empty() => event,
        guard => format!("{event} if {}", condition(guard, observer, transition)),
    }
}

fn condition(guard: &Guard, observer: &Observer, transition: &Transition) -> String {
    let term = |term: &Term| match *term {
        Term::Bound(at) => transition.bound[at].clone(),
        Term::Tracked(at) => observer.tracked[at].name.clone(),
        Term::Literal(number) => number.to_string(),
    };
    let part = |guard: &Guard| match guard {
        Guard::All(_) | Guard::Any(_) => format!("({})", condition(guard, observer, transition)),
        _ => condition(guard, observer, transition),
    };
    match guard {
        Guard::Equal(left, right) => format!("{} == {}", term(left), term(right)),
        Guard::Not(inner) => match &**inner {
            Guard::Equal(left, right) => format!("{} != {}", term(left), term(right)),
            inner => format!("!({})", condition(inner, observer, transition)),
        },
        Guard::All(guards) => guards.iter().map(part).collect::<Vec<_>>().join(" && "),
        Guard::Any(guards) => guards.iter().map(part).collect::<Vec<_>>().join(" || "),
    }
}
