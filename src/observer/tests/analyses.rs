//! The analyses on observers that each show one phenomenon.

use crate::observer::Meter;
use crate::observer::compare::Comparison;
use crate::observer::elision::{self, Property, Support};
use crate::observer::random::from_text;
use crate::observer::witness::Answer;
use crate::observer::{BUILTINS, Builtin, Scheme, Sort, builtin, lint, racy};

macro_rules! case {
    ($name:literal) => {
        from_text(include_str!(concat!(
            "../../../tests/cases/observer/",
            $name,
            ".obs"
        )))
    };
}

/// `ebr`, with more text after it.
fn ebr_and(more: &str) -> Scheme {
    from_text(&format!("{}{more}", Builtin::named("ebr").unwrap().text))
}

/// The properties with a witness. The others must be proved.
fn broken(scheme: &Scheme) -> Vec<Property> {
    let is_broken = |property: &Property| match property.check(scheme, &Meter::default()) {
        Answer::Proved => false,
        Answer::Refuted(_) => true,
        Answer::Undecided(reason) => panic!("{property:?}: {reason}"),
    };
    let broken: Vec<Property> = Property::ALL.into_iter().filter(is_broken).collect();
    assert_eq!(elision::is_supported(scheme), broken.is_empty());
    broken
}

fn racy_calls(scheme: &Scheme) -> Vec<&str> {
    let calls = scheme.calls.iter_enumerated().filter(|&(id, call)| {
        let invalid: Vec<bool> = call
            .parameters
            .iter()
            .map(|&sort| sort == Sort::Ptr)
            .collect();
        racy::may_race(scheme, id, &invalid)
    });
    calls.map(|(_, call)| &call.name[..]).collect()
}

fn allows_only(first: &Scheme, second: &Scheme) -> bool {
    match Comparison::new(first, second)
        .unwrap()
        .check(&Meter::default())
    {
        Answer::Proved => true,
        Answer::Refuted(_) => false,
        Answer::Undecided(reason) => panic!("{} against {}: {reason}", first.name, second.name),
    }
}

#[test]
fn every_built_in_scheme_but_dta_and_oa_supports_elision_and_has_no_warning() {
    for &Builtin { name, .. } in BUILTINS {
        let scheme = &builtin(name).unwrap();
        let expected: &[Property] = if matches!(name, "dta" | "oa") {
            &[Property::Freshness]
        } else {
            &[]
        };
        assert_eq!(broken(scheme), expected, "{name}");
        let racy: &[&str] = match name {
            "gc" => &[],
            "oa" => &["retire", "protect"],
            _ => &["retire"],
        };
        assert_eq!(racy_calls(scheme), racy, "{name}");
        assert_eq!(lint::warnings(scheme, &Meter::default()), [], "{name}");
    }
}

#[test]
fn nondeterminism_products_and_other_threads_calls_support_elision() {
    for scheme in [
        case!("guessing_guard"),
        case!("hybrid"),
        case!("common_slots"),
        ebr_and(Builtin::named("ebr").unwrap().text),
    ] {
        assert_eq!(elision::check(&scheme), Support::Supported);
    }
}

#[test]
fn each_property_can_break_alone() {
    assert_eq!(broken(&case!("anchored")), [Property::Renaming]);
    assert_eq!(broken(&case!("enrolled")), [Property::Freshness]);
    assert_eq!(broken(&case!("one_pass_guard")), [Property::Independence]);
}

#[test]
fn variations_of_sections_support_elision() {
    let nested = "observer o { calls lock(), unlock(); track thread u, ptr v; initial out; bad b;
        out -> in1 on lock(t) if t == u;      in1 -> out on unlock(t) if t == u;
        in1 -> in2 on lock(t) if t == u;      in2 -> in1 on unlock(t) if t == u;
        in1 -> ret1 on retire(t, a) if a == v; in2 -> ret2 on retire(t, a) if a == v;
        ret1 -> ret2 on lock(t) if t == u;    ret2 -> ret1 on unlock(t) if t == u;
        ret1 -> out on unlock(t) if t == u;   ret1, ret2 -> b on free(a) if a == v; }";
    let late = "observer o { calls lock(), unlock(); track thread u, ptr v; initial out; bad b;
        out -> in on lock(t) if t == u;       in -> ret on retire(t, a) if a == v;
        in -> out on unlock(t) if t == u;     ret -> leaving on unlock(t) if t == u;
        leaving -> ret on lock(t) if t == u;
        leaving -> out on exit(t) if t == u;  ret, leaving -> b on free(a) if a == v; }";
    let numbered = "observer o { calls lock(int), unlock(int); track thread u, ptr v, int w; initial out; bad b;
        out -> in on lock(t, i) if t == u && i == w; in -> ret on retire(t, a) if a == v;
        in, ret -> out on unlock(t, i) if t == u && i == w; ret -> b on free(a) if a == v; }";
    let endless = "observer o { calls pass(); track thread u, ptr v; initial out; bad b;
        out, ret -> in on pass(t) if t == u; in -> ret on retire(t, a) if a == v;
        ret -> b on free(a) if a == v; }";
    let supported = [nested, late, numbered, endless].map(|text| elision::check(&from_text(text)));
    assert!(
        supported
            .iter()
            .all(|support| !matches!(support, elision::Support::Broken(_)))
    );
    assert!(
        supported
            .iter()
            .filter(|&support| *support == elision::Support::Supported)
            .count()
            >= 3
    );
}

/// In these, the premise of (ii) can hold although a section is open only in the second history.
#[test]
fn an_observer_that_hides_a_section_from_the_premise_breaks_freshness() {
    let pinned_for_good = "observer o { calls pin(ptr); track ptr v; initial s; bad b;
        s -> pinned on pin(t, a) if a == v; pinned -> b on free(a) if a == v; }";
    let unpinned_by_ending_the_section =
        "observer o { calls pin(ptr); track thread u, ptr v; initial s; bad b;
        s -> pinned on pin(t, a) if t == u && a == v; pinned -> s on enterQ(t) if t == u;
        pinned -> b on free(a) if a == v; }";
    let pinned_for_an_unnamed_number =
        "observer o { calls pin(ptr), drop(int); track ptr v, int w; initial s; bad b;
        s -> pinned on pin(t, a) if a == v; pinned -> s on drop(t, i) if i == w;
        pinned -> b on free(a) if a == v; }";
    for more in [pinned_for_good, unpinned_by_ending_the_section] {
        assert_eq!(broken(&ebr_and(more)), [Property::Freshness], "{more}");
    }
    // No finite number of calls unpins for every number, but no bounded search can see that.
    assert!(!elision::is_supported(&ebr_and(
        pinned_for_an_unnamed_number
    )));
}

#[test]
fn a_call_that_lifts_a_protection_by_address_is_racy() {
    assert_eq!(racy_calls(&case!("enrolled")), ["retire", "enrol"]);
    let anchored = &case!("anchored");
    let tie = anchored.call_named("tie").unwrap();
    let flags = [[false, false], [true, false], [false, true]];
    assert_eq!(
        flags.map(|invalid| racy::may_race(anchored, tie, &invalid)),
        [false, false, true]
    );
}

#[test]
fn a_huge_alphabet_is_undecided_and_may_race() {
    let scheme = from_text(
        "observer o { calls f(ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr); initial s; bad b;
         track ptr v, ptr w, ptr x, ptr y, ptr z; s -> b on free(a) if a == v; }",
    );
    assert!(
        matches!(elision::check(&scheme), Support::Undecided(why) if why.contains("too large"))
    );
    assert!(racy::may_race(
        &scheme,
        scheme.call_named("f").unwrap(),
        &[true; 8]
    ));
}

#[test]
fn schemes_are_ordered_by_the_frees_that_they_allow() {
    let chains: [&[&str]; 3] = [
        &["gc", "hp_transfer", "hp", "none"],
        &["dta", "none"],
        &["gc", "threadscan"],
    ];
    for pair in chains.iter().flat_map(|chain| chain.windows(2)) {
        let [strict, lax] = [pair[0], pair[1]].map(|name| builtin(name).unwrap());
        assert!(
            allows_only(&strict, &lax) && !allows_only(&lax, &strict),
            "{pair:?}"
        );
    }
    let [hp, ebr] = ["hp", "ebr"].map(|name| builtin(name).unwrap());
    assert!(!allows_only(&hp, &ebr) && !allows_only(&ebr, &hp));
    let (plain, guessing) = (case!("single_guard"), case!("guessing_guard"));
    assert!(allows_only(&plain, &guessing) && allows_only(&guessing, &plain));
}

#[test]
fn calls_of_one_name_must_agree_to_be_compared() {
    let other = from_text("observer o { calls protect(ptr); initial s; }");
    let error = Comparison::new(&builtin("hp").unwrap(), &other)
        .err()
        .unwrap();
    assert_eq!(
        error.message,
        "`hp` declares `protect(ptr, int)`, but `test` declares `protect(ptr)`"
    );
}

#[test]
fn slips_get_warnings() {
    let scheme = from_text(
        "observer typo { calls hold(int); track ptr v, int w; initial s; bad b;
            s -> held on hold(t, i); hled -> b on free(a) if a == v;
            s, held -> s on hold(t, i) if i == 0 && i == 1;
            b -> s on exit(t); }
         observer split { track int w; initial s; bad b;
            s -> one on exit(t) if w == 1; one -> two on exit(t) if w == 2; s -> b on free(a); }
         observer like_base { track ptr v; initial s; bad b;
            s -> r on retire(t, a) if a == v; s -> b on free(a) if a == v; }",
    );
    let messages: Vec<String> = lint::warnings(&scheme, &Meter::default())
        .into_iter()
        .map(|it| it.message)
        .collect();
    let expected = [
        "observer `typo` forbids nothing",
        "state `b` is unreachable",
        "state `hled` is unreachable",
        "this guard never holds",
        "a transition out of a bad state is never taken",
        "state `two` is unreachable",
        "observer `like_base` forbids nothing",
    ];
    assert_eq!(messages, expected);
}

#[test]
fn eight_slots_that_copy_upwards_forbid_more_than_two_and_than_none() {
    let eight = builtin("hp_transfer").unwrap();
    let two = from_text(include_str!("../../../tests/cases/set/hp_transfer.obs"));
    assert!(allows_only(&eight, &eight) && allows_only(&eight, &builtin("hp").unwrap()));
    assert!(!allows_only(&two, &eight));
}

#[test]
fn a_limit_that_is_reached_ends_an_analysis() {
    let limits = crate::limits::Limits {
        deadline: Some(std::time::Instant::now()),
        ..Default::default()
    };
    let meter = Meter::new(&limits);
    let answer = Property::Freshness.check(&builtin("hp").unwrap(), &meter);
    assert!(matches!(answer, Answer::Undecided(_)));
    assert_eq!(meter.stop(), Some(crate::limits::Stop::Timeout));
}
