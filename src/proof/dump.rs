//! A view as text, for `--dump`.

use std::cmp::Ordering;
use std::fmt::Write;

use itertools::Itertools;

use super::domain::{
    Flags, GLOBALS, Heap, Id, Kind, Label, Lengths, POOL, REQUEST, TICKET, Target, UNBOUNDED,
    Value, View,
};
use super::model::{Atom, Bits, Sort, global_at};
use super::plan::Plan;

fn number(plan: &Plan, number: i64) -> String {
    let program = &plan.model().program;
    match global_at(number).filter(|it| it.0.index() < program.globals.len()) {
        Some((global, offset)) => format!("&{}", program.global_text(global, offset)),
        None => number.to_string(),
    }
}

fn relation(order: Ordering) -> &'static str {
    match order {
        Ordering::Less => "<",
        Ordering::Equal => "=",
        Ordering::Greater => ">",
    }
}

fn label_text(plan: &Plan, label: &Label, slots: Option<&[u8]>) -> String {
    let mut parts = Vec::new();
    for (_, field) in plan
        .model()
        .fields_of(label.family)
        .filter(|it| it.1.sort != Sort::Ignored)
    {
        let slot = slots
            .filter(|_| field.has_slot())
            .map_or(0, |slots| slots[field.slot]);
        let atom = |bit| match (field.atom(bit), slot) {
            (Atom::Undefined, _) => "undefined".to_owned(),
            (Atom::Unknown, _) => "?".to_owned(),
            (Atom::Int(it), _) => number(plan, it),
            (Atom::Node(0), 0) => "node".to_owned(),
            (Atom::Node(offset), 0) => format!("node+{offset}"),
            (Atom::Node(0), id) => format!("n{id}"),
            (Atom::Node(offset), id) => format!("n{id}+{offset}"),
            (Atom::Key(class), _) => format!("{}key", relation(class)),
            (Atom::Data, 0) => "value".to_owned(),
            (Atom::Data, colour) => format!("value{colour}"),
            (Atom::Number(sign), 0) => format!("{}0", relation(sign)),
            (Atom::Number(_), symbol) => format!("x{symbol}"),
        };
        let is_own = !label.bits.surely(field.owner | field.reader).is_empty();
        let atoms = (label.bits & field.group)
            .each()
            .map(atom)
            .dedup()
            .join("|");
        parts.push(format!(
            "{}: {atoms}{}",
            field.name,
            if is_own { " (by this thread)" } else { "" }
        ));
    }
    let facts = [
        (label.is_claimed(), "claimed"),
        (!label.may(Bits::LIVE), "retired"),
        (label.bits.covers(Bits::LIFE), "perhaps retired"),
        (label.may_be_freed(), "perhaps freed"),
        (
            label.flags.contains(Flags::REBORN),
            "perhaps at a reused address",
        ),
        (plan.goal.frees && plan.is_guarded(label), "guarded"),
        (!label.may(Bits::OLD), "recent"),
    ];
    parts.extend(
        facts
            .iter()
            .filter(|fact| fact.0 && label.family != 0)
            .map(|fact| fact.1.to_owned()),
    );
    format!("{{{}}}", parts.join(", "))
}

fn node_text(plan: &Plan, heap: &Heap, id: Id) -> String {
    let node = &heap[id];
    let kind = match node.kind {
        Kind::Private => " private",
        Kind::Published => "",
        Kind::Floating => " floating",
    };
    let mut text = format!(
        "n{id}{kind} {}",
        label_text(plan, &node.label, Some(&node.slots))
    );
    if plan.links(&node.label).is_empty() {
        return text;
    }
    if node.lengths.is_long() {
        let inside = heap
            .inside(id)
            .map(|label| label_text(plan, label, None))
            .join(" or ");
        text += &format!(
            "\n     -> {} of {inside}\n    ",
            if node.lengths.meets(Lengths::ONE) {
                "any number"
            } else {
                "some"
            }
        );
    }
    text + " -> "
        + &match node.to {
            Target::Node(next) => format!("n{next}"),
            Target::End(end) => plan.model().ends[usize::from(end)]
                .map_or("undefined".to_owned(), |it| number(plan, it)),
            Target::Loose if node.label.leads_to().bits().meets(Bits::OLD) => "any node".to_owned(),
            Target::Loose => "a recent node".to_owned(),
            Target::Lost => "lost".to_owned(),
        }
}

pub(super) fn heap_text(plan: &Plan, heap: &Heap) -> String {
    let mut text = format!(
        "  shared {}\n",
        label_text(plan, &heap[GLOBALS].label, Some(&heap[GLOBALS].slots))
    );
    for id in heap.ids() {
        _ = writeln!(text, "  {}", node_text(plan, heap, id));
    }
    for label in heap.inside(POOL) {
        let successor = if label.successor.bits().meets(Bits::OLD) {
            "any node"
        } else {
            "a recent node"
        };
        _ = writeln!(
            text,
            "  pool {} -> {successor}",
            label_text(plan, label, None)
        );
    }
    let symbols = 0..heap.bounds.symbols() as u8;
    let pairs = itertools::iproduct!(symbols.clone(), symbols)
        .filter(|&(a, b)| a != b && heap.bounds.most(a, b) != UNBOUNDED);
    let name = |symbol| {
        if symbol == 0 {
            "0".to_owned()
        } else {
            format!("x{symbol}")
        }
    };
    let bounds = pairs
        .map(|(a, b)| format!("{} - {} <= {}", name(a), name(b), heap.bounds.most(a, b)))
        .join(", ");
    if !bounds.is_empty() {
        _ = writeln!(text, "  {bounds}");
    }
    text
}

pub(super) fn view_text(plan: &Plan, view: &View) -> String {
    let mut locals = view.locals.0.iter().map(|&(local, value)| {
        let name = match local {
            TICKET => "its ticket".to_owned(),
            REQUEST => "its request".to_owned(),
            _ => plan.model().program.local_text(local),
        };
        format!(
            "{name} = {}",
            match value {
                Value::Undefined => "undefined".to_owned(),
                Value::Unknown => "?".to_owned(),
                Value::Int(it) => number(plan, it),
                Value::Node(id, 0) => format!("n{id}"),
                Value::Node(id, offset) => format!("n{id}+{offset}"),
                Value::Number(symbol) => format!("x{symbol}"),
                Value::Key(class, _) => format!("{}key", relation(class)),
                Value::Data { colour, .. } => format!("value{colour}"),
                Value::List(_) => "a list".to_owned(),
            }
        )
    });
    let call = &view.call;
    let facts = [
        (call.done.is_some(), ", which has taken effect"),
        (
            call.awaits_present,
            ", which has not seen its key or a front",
        ),
        (call.awaits_absent, ", which has not seen it absent"),
    ];
    let facts = facts
        .iter()
        .filter(|fact| fact.0)
        .map(|fact| fact.1)
        .join("");
    let place = view.pc.map_or("between calls".to_owned(), |pc| {
        format!("at instruction {}", pc.index())
    });
    format!(
        "a thread {place}{facts}: {}\n{}",
        locals.join(", "),
        heap_text(plan, &view.heap)
    )
}
