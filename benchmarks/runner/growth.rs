//! Correct variations of Treiber's stack that grow in one way each.

pub(crate) struct Series {
    pub(crate) name: &'static str,
    pub(crate) command: &'static str,
    pub(crate) sizes: &'static [usize],
    pub(crate) program: fn(usize) -> String,
}

pub(crate) const SERIES: [Series; 5] = [
    Series {
        name: "copies of the loop body",
        command: "verify --smr hp",
        sizes: &[1, 10, 100],
        program: longer,
    },
    Series {
        name: "pairs of operations",
        command: "verify --smr hp --adt none",
        sizes: &[1, 10, 100],
        program: more_operations,
    },
    Series {
        name: "hazard slots on one node",
        command: "verify --smr hp",
        sizes: &[1, 2, 4, 8],
        program: more_slots,
    },
    Series {
        name: "live pointers under ebr",
        command: "verify --smr ebr",
        sizes: &[1, 2, 3, 4],
        program: more_pointers,
    },
    Series {
        name: "live pointers with a slot each",
        command: "verify --smr hp",
        sizes: &[1, 2, 3, 4],
        program: more_pointers,
    },
];

const DECLARATIONS: &str = "struct Node { data_t data; Node* next; };\nshared Node* Top;\n";

fn repeated(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(text).collect()
}

/// `push` and `pop` with `attempts` copies of the body of each loop. `pop` runs `before` first,
/// and sets `slots` hazard pointers.
fn operations(suffix: &str, attempts: usize, slots: usize, before: &str) -> String {
    let protect = repeated(slots, |slot| format!("protect(top, {slot});"));
    let push = "top = Top; node->next = top; if (CAS(&Top, top, node)) return;\n".repeat(attempts);
    let pop = format!(
        "top = Top; if (top == NULL) return EMPTY; {protect}
         if (top == Top && CAS(&Top, top, top->next)) {{
             data_t value = top->data; retire(top); return value;
         }}\n"
    )
    .repeat(attempts);
    format!(
        "void push{suffix}(data_t value) {{
             Node* node = new Node(); node->data = value; Node* top;
             while (true) {{ {push} }}
         }}
         data_t pop{suffix}() {{
             leaveQ(); {before} Node* top;
             while (true) {{ {pop} }}
         }}\n"
    )
}

fn longer(attempts: usize) -> String {
    DECLARATIONS.to_owned() + &operations("", attempts, 1, "")
}

fn more_operations(pairs: usize) -> String {
    DECLARATIONS.to_owned() + &repeated(pairs, |pair| operations(&pair.to_string(), 1, 1, ""))
}

fn more_slots(slots: usize) -> String {
    DECLARATIONS.to_owned() + &operations("", 1, slots, "")
}

/// `pop` first reads `Top` into each pointer, and only then follows them all.
fn more_pointers(pointers: usize) -> String {
    let acquire = repeated(pointers, |i| {
        format!("Node* p{i}; do {{ p{i} = Top; protect(p{i}, {i}); }} while (p{i} != Top);\n")
    });
    let follow = repeated(pointers, |i| {
        format!("if (p{i} != NULL) p{i} = p{i}->next; unprotect({i});\n")
    });
    DECLARATIONS.to_owned() + &operations("", 1, 1, &(acquire + &follow))
}
