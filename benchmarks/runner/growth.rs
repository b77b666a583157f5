//! Correct variations of Treiber's stack that grow in one way each.

pub(crate) struct Series {
    pub(crate) name: &'static str,
    pub(crate) command: &'static str,
    pub(crate) extension: &'static str,
    pub(crate) sizes: &'static [usize],
    pub(crate) program: fn(usize) -> String,
}

pub(crate) const SERIES: [Series; 9] = [
    Series {
        name: "copies of the loop body",
        command: "verify --smr hp",
        extension: "prog",
        sizes: &[1, 10, 100],
        program: longer,
    },
    Series {
        name: "pairs of operations",
        command: "verify --smr hp --adt none",
        extension: "prog",
        sizes: &[1, 10, 100],
        program: more_operations,
    },
    Series {
        name: "hazard slots on one node",
        command: "verify --smr hp",
        extension: "prog",
        sizes: &[2, 8, 20],
        program: more_slots,
    },
    Series {
        name: "live pointers under ebr",
        command: "verify --smr ebr",
        extension: "prog",
        sizes: &[1, 2, 3, 4],
        program: more_pointers,
    },
    Series {
        name: "live pointers with a slot each",
        command: "verify --smr hp",
        extension: "prog",
        sizes: &[1, 2, 3, 4],
        program: more_pointers,
    },
    Series {
        name: "flags",
        command: "verify --smr hp",
        extension: "prog",
        sizes: &[2, 20],
        program: more_flags,
    },
    Series {
        name: "fields",
        command: "verify --smr hp",
        extension: "prog",
        sizes: &[2, 20],
        program: more_fields,
    },
    Series {
        name: "instances",
        command: "verify --smr hp --adt none",
        extension: "prog",
        sizes: &[1, 2, 3],
        program: more_instances,
    },
    Series {
        name: "unrelated C functions",
        command: "verify",
        extension: "c",
        sizes: &[100, 1000, 10_000],
        program: more_c,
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

/// `pop` flips each flag, and nothing else reads it.
fn more_flags(flags: usize) -> String {
    let declared = repeated(flags, |i| format!("shared bool Flag{i};\n"));
    let flips = repeated(flags, |i| {
        format!("if (Flag{i}) Flag{i} = false; else Flag{i} = true;\n")
    });
    DECLARATIONS.to_owned() + &declared + &operations("", 1, 1, &flips)
}

/// `push` sets each field, and nothing reads it.
fn more_fields(fields: usize) -> String {
    let declared = repeated(fields, |i| format!("bool field{i}; "));
    let writes = repeated(fields, |i| format!("node->field{i} = true; "));
    longer(1)
        .replace("data_t data; ", &format!("data_t data; {declared}"))
        .replace("new Node(); ", &format!("new Node(); {writes}"))
}

fn more_instances(instances: usize) -> String {
    let instance = |i: usize| {
        let code = "shared Node* Top;\n".to_owned() + &operations(&i.to_string(), 1, 1, "");
        code.replace("Top", &format!("Top{i}"))
    };
    DECLARATIONS.to_owned() + &repeated(instances, instance)
}

fn more_c(functions: usize) -> String {
    let function = |i: usize| format!("static int unrelated{i}(int x) {{ return x * {i} + 1; }}\n");
    include_str!("../c/treiber.c").to_owned() + &repeated(functions, function)
}
