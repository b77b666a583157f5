//! What the `.obs` format accepts, and what it says about the rest.

use crate::observer::random::from_text;
use crate::observer::{EventKind, Guard, Term, parse};
use crate::source::Sources;

/// The culprit's text, the message and the help.
fn refusal(text: &str) -> String {
    let mut sources = Sources::default();
    let file = sources.add("test.obs", text.as_bytes()).unwrap();
    let error = parse(&sources, file, "test").unwrap_err();
    let help = error
        .help
        .map(|help| format!(" ({help})"))
        .unwrap_or_default();
    format!(
        "{}: {}{help}",
        sources.text(error.span.unwrap()),
        error.message
    )
}

fn observer(body: &str) -> String {
    format!("observer o {{ calls f(ptr, int); track thread u, ptr v; initial s; bad b; {body} }}")
}

fn guarded(guard: &str) -> String {
    observer(&format!("s -> s on f(t, a, i) if {guard};"))
}

#[test]
fn keywords_may_name_states_and_items_come_in_any_order() {
    let scheme = from_text(
        "observer on { /* a */ initial -> on on go(_, _); on, if -> bad on free(a) if a == track; // b
         bad bad; initial initial; track ptr track; };
         observer other { calls go(int), stop, retire(ptr); initial s; }",
    );
    let calls: Vec<String> = scheme.calls.iter().map(ToString::to_string).collect();
    assert_eq!(calls, ["retire(ptr)", "go(int)", "stop()"]);
    let states: Vec<&str> = scheme.observers[1]
        .states
        .iter()
        .map(|it| &it.name[..])
        .collect();
    assert_eq!(states, ["initial", "bad", "on", "if"]);
    let events: Vec<EventKind> = scheme.observers[1]
        .transitions
        .iter()
        .map(|it| it.on)
        .collect();
    assert_eq!(
        events,
        [
            EventKind::Call(1_usize.into()),
            EventKind::Free,
            EventKind::Free
        ]
    );
}

#[test]
fn and_binds_tighter_than_or() {
    let scheme = from_text(&guarded("t == u || !!!(a == v) && i != -1"));
    let not = |left, right| Guard::Not(Box::new(Guard::Equal(left, right)));
    let both = vec![
        not(Term::Bound(1), Term::Tracked(1)),
        not(Term::Bound(2), Term::Literal(-1)),
    ];
    let either = vec![
        Guard::Equal(Term::Bound(0), Term::Tracked(0)),
        Guard::All(both),
    ];
    assert_eq!(scheme.observers[1].transitions[0].guard, Guard::Any(either));
}

#[test]
fn the_empty_file_has_the_base_observer_alone() {
    let names: Vec<String> = from_text("")
        .observers
        .into_iter()
        .map(|it| it.name)
        .collect();
    assert_eq!(names, ["base"]);
}

#[test]
fn mistakes_are_named() {
    let mistakes = [
        "observer o { bad b; }".to_owned(),
        "observer o { initial s;".to_owned(),
        "observer o { initial s\n bad b; }".to_owned(),
        "/* observer".to_owned(),
        "struct Node {}".to_owned(),
        observer("initial z;"),
        observer("bad s;"),
        observer("track int v;"),
        observer("track pointer p;"),
        observer("calls f(ptr);"),
        observer("calls retire();"),
        observer("calls free(ptr);"),
        observer("s -> b on exit(t);"),
        observer("s -> s on retier(t, a);"),
        observer("s -> s on lock(t);"),
        observer("s -> s on f(a, i);"),
        observer("s -> b on free(t, a);"),
        observer("s -> b on free(v);"),
        observer("s -> s on f(t, a, a);"),
        observer("s → s on exit(t);"),
        guarded("a == u"),
        guarded("a == 0"),
        guarded("a != NULL"),
        guarded("a == w"),
        guarded("a = v"),
        guarded("i < 2"),
        guarded("!a == v"),
        guarded("i == 010"),
        guarded("i == 4294967296"),
    ];
    insta::assert_snapshot!(mistakes.map(|text| refusal(&text)).join("\n"));
}

#[test]
fn nesting_is_limited_but_chains_are_not() {
    let nested = |depth| {
        guarded(&format!(
            "{}t == u{}",
            "!(".repeat(depth),
            ")".repeat(depth)
        ))
    };
    from_text(&nested(200));
    assert!(refusal(&nested(201)).contains("nested over 200 deep"));
    assert!(refusal(&guarded(&"!".repeat(1_000_000))).contains("nested over 200 deep"));
    from_text(&guarded(&vec!["t == u"; 100_000].join(" && ")));
}

#[test]
fn the_product_is_limited() {
    let ten_states = "observer o { initial s0; s1, s2, s3, s4, s5, s6, s7, s8 -> s9 on exit(t); }";
    from_text(&ten_states.repeat(5));
    let larger = ten_states.repeat(5) + "observer last { initial s; bad b; }";
    assert_eq!(
        refusal(&larger),
        "last: the product of the observers has over 100,000 states"
    );
}

#[test]
fn variables_and_expanded_transitions_are_limited() {
    assert!(refusal(&observer(&format!("calls g({});", ["int"; 9].join(",")))).contains("over 8"));
    let nine: Vec<String> = (0..7).map(|index| format!("int x{index}")).collect();
    assert!(refusal(&observer(&format!("track {};", nine.join(",")))).contains("over 8"));
    let (sources, guard) = (["s"; 2000].join(","), ["t == u"; 2000].join("||"));
    let wide = observer(&format!("{sources} -> s on exit(t) if {guard};"));
    assert!(refusal(&wide).contains("over 1000000"));
}

#[test]
fn traits_name_declared_calls_and_their_words_may_name_states() {
    let scheme = from_text(
        "waits waits; nests nests, defers; defers later; recycles;
         observer recycles { calls nests, defers, waits; initial nests; nests -> waits on defers(t); }",
    );
    let call = |name| scheme.call_named(name).unwrap();
    assert_eq!(scheme.nests, [(call("nests"), call("defers"))]);
    assert_eq!(scheme.waits, [call("waits")]);
    assert_eq!(scheme.defers, ["later"]);
    assert!(scheme.recycles);
}

#[test]
fn a_trait_that_makes_no_sense_is_refused() {
    let refused = |text: &str| refusal(&format!("{text} {}", observer("")));
    assert!(refused("waits g;").starts_with("g: unknown call"));
    assert_eq!(refused("nests f, f;"), "f: `f` already has a trait");
    assert_eq!(
        refused("waits retire;"),
        "retire: `retire` can have no trait"
    );
    assert!(refused("waits f; defers f;").contains("cannot defer"));
    assert!(refused("defers later;").contains("no call waits"));
    assert!(refused("starts f;").contains("declared as `f()`"));
    assert!(refused("interrupts a; interrupts b;").contains("only one"));
    let reads = "reads get; observer o { calls get(ptr); initial s; }";
    assert!(refusal(reads).contains("no call tells of new nodes"));
}
