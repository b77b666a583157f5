//! Random C for one thread, with no undefined behaviour and no effect whose order is open.

use std::fmt::Write;

use fastrand::Rng;
use itertools::Itertools;

#[rustfmt::skip]
const INTEGERS: [&str; 12] = [
    "_Bool", "char", "signed char", "unsigned char", "short", "unsigned short", "int", "unsigned",
    "long", "unsigned long", "long long", "enum colour",
];
#[rustfmt::skip]
const NUMBERS: [&str; 18] = [
    "0", "1", "2", "7", "-1", "-128", "255", "32767", "65536u", "0x7fffffff", "0x80000000",
    "4294967295", "-2147483648", "0xffffffffffffffff", "1L << 40", "'\\377'", "BLUE", "sizeof(long)",
];

const PRELUDE: &str = "
enum colour { RED, GREEN = 5, BLUE };
struct pair { int low; unsigned high; };
union word { struct pair pair; unsigned long all; unsigned short quarter[4]; };
union wide { unsigned __int128 all; struct { unsigned long low, high; }; };
struct bits { unsigned char first : 3, : 0; long rest : 40; };
static unsigned long mix(unsigned long *into, long by) { return *into = *into * 31 + by; }
static struct pair swapped(struct pair it) { return (struct pair){ .high = it.low, .low = it.high }; }
static int narrow(short a, unsigned char b) { if (a < b) return a - b; return a ^ b; }
static int widen(short a, unsigned char b) { return a * b; }
static void bump(unsigned **it) { ++**it; }
";

/// A place that holds an integer.
#[derive(Clone)]
struct Place {
    text: String,
    ty: &'static str,
}

pub(super) struct Generator {
    rng: Rng,
    places: Vec<Place>,
    names: usize,
    /// The types and the variables, and the body of the function.
    declarations: String,
    body: String,
}

/// A file that defines `static void run(void)`, which passes each of its results to `CHECK`. Each
/// `CHECK` has a line of its own and runs once.
pub(super) fn program(seed: u64) -> String {
    let mut it = Generator {
        rng: Rng::with_seed(seed),
        places: Vec::new(),
        names: 0,
        declarations: PRELUDE.to_owned(),
        body: String::new(),
    };
    it.variables();
    (0..3).for_each(|_| it.layout());
    for _ in 0..25 {
        let (statement, result) = (it.statement(2), it.expression(3));
        let (text, ty) = (it.place().text, it.expression(2));
        let _ = writeln!(
            it.body,
            "{statement}\nCHECK({result});\nCHECK({text});\nCHECK(sizeof({ty}) * 2 + ((typeof({ty}))-1 < 0));"
        );
    }
    for place in &it.places {
        let _ = writeln!(it.body, "CHECK({});", place.text);
    }
    format!(
        "{}static void run(void) {{\n{}}}\n",
        it.declarations, it.body
    )
}

impl Generator {
    fn pick<T: Clone>(&mut self, among: &[T]) -> T {
        among[self.rng.usize(..among.len())].clone()
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn place(&mut self) -> Place {
        self.places[self.rng.usize(..self.places.len())].clone()
    }

    fn add(&mut self, text: String, ty: &'static str) {
        self.places.push(Place { text, ty });
    }

    fn variables(&mut self) {
        for _ in 0..8 {
            let (ty, name, first) = (self.pick(&INTEGERS), self.name(), self.pick(&NUMBERS));
            let class = self.pick(&[
                "",
                "",
                "",
                "static",
                "volatile",
                "static _Thread_local",
                "_Atomic",
                "static _Atomic",
            ]);
            // Some versions of Clang compute `^=` wrongly on an atomic `_Bool`.
            let class = if ty == "_Bool" { "" } else { class };
            let _ = writeln!(self.body, "{class} {ty} {name} = {first};");
            self.add(name, ty);
        }
        let types: Vec<&str> = (0..3).map(|_| self.pick(&INTEGERS)).collect();
        let _ = writeln!(
            self.declarations,
            "struct mixed {{ {} a; struct {{ {} b[3]; }}; {} c; }};",
            types[0], types[1], types[2]
        );
        let forms = [
            "{ 0 }",
            "{ 1, 2, 3 }",
            "{ .c = 9, .b[1] = 4, 5 }",
            "{ 7, { { [0 ... 2] = 3 } }, .b[2] = 0 }",
            "{ .b = { 1, 2 }, .a = 3, .b = { 8 } }",
        ];
        let [local, global] = [(); 2].map(|()| self.pick(&forms));
        let _ = writeln!(self.declarations, "static struct mixed shared = {global};");
        let _ = writeln!(
            self.body,
            "struct mixed own = {local}, *heap = calloc(2, sizeof *heap), *some = &own;"
        );
        for whole in ["own.", "shared.", "heap->", "heap[1].", "some->"] {
            let index = self.rng.usize(..3);
            for (field, ty) in std::iter::zip(
                ["a".to_owned(), format!("b[{index}]"), "c".to_owned()],
                &types,
            ) {
                self.add(format!("{whole}{field}"), ty);
            }
        }
        let class = self.pick(&["", "static"]);
        let _ = writeln!(
            self.body,
            "{class} union word word = {{ .all = 0x1122334455667788 }}; {class} union wide wide = {{ 3 }};"
        );
        let _ = writeln!(
            self.body,
            "{class} struct bits bits = {{ 5, -2 }}; unsigned table[] = {{ 4, [3] = 8 }}, *cursor = table; unsigned long sum = 0;"
        );
        for (text, ty) in [
            ("word.all", "unsigned long"),
            ("word.pair.low", "int"),
            ("word.quarter[3]", "unsigned short"),
            ("wide.high", "unsigned long"),
            ("table[3]", "unsigned"),
            ("(*cursor)", "unsigned"),
            ("sum", "unsigned long"),
        ] {
            self.add(text.to_owned(), ty);
        }
    }

    /// A struct whose layout is checked, and never accessed.
    fn layout(&mut self) {
        let (name, mut fields, mut offsets) = (self.name(), String::new(), Vec::new());
        let attributes = [
            "",
            "",
            "",
            "",
            "__attribute__((packed))",
            "__attribute__((aligned(16)))",
            "__attribute__((packed, aligned(2)))",
        ];
        for position in 0..self.rng.usize(1..7) {
            let (ty, attribute) = (self.pick(&INTEGERS[1..]), self.pick(&attributes));
            let _ = match self.rng.usize(..7) {
                0 | 1 => write!(
                    fields,
                    "{ty} f{position} : {};",
                    self.rng.usize(3..=if ty.contains("long") { 60 } else { 8 })
                ),
                2 => write!(fields, "char g{position}; {ty} : {};", self.rng.usize(..4)),
                kind => {
                    offsets.push(position);
                    let ty = self.pick(&[
                        ty,
                        ty,
                        "union wide",
                        "struct pair",
                        "_Atomic struct pair",
                        "void *",
                        "long double",
                    ]);
                    write!(
                        fields,
                        "{ty} f{position}{} {attribute};",
                        if kind == 3 && !ty.starts_with("_Atomic") {
                            "[3]"
                        } else {
                            ""
                        }
                    )
                }
            };
        }
        let (keyword, attribute, pack) = (
            self.pick(&["struct", "struct", "union"]),
            self.pick(&attributes),
            self.pick(&["", "", "", "1", "4"]),
        );
        let _ = writeln!(
            self.declarations,
            "#pragma pack({pack})\n{keyword} {name} {{ {fields} }} {attribute};\n#pragma pack()"
        );
        let _ = writeln!(
            self.body,
            "CHECK(sizeof({keyword} {name}));\nCHECK(_Alignof({keyword} {name}));"
        );
        for position in offsets {
            let _ = writeln!(self.body, "CHECK(offsetof({keyword} {name}, f{position}));");
        }
    }

    /// With no side effect.
    fn expression(&mut self, depth: usize) -> String {
        if depth == 0 || self.rng.usize(..8) == 0 {
            return if self.rng.usize(..4) == 0 {
                format!("({})", self.pick(&NUMBERS))
            } else {
                format!("(0, {})", self.place().text).replacen("(0, ", "(+", self.rng.usize(..2))
            };
        }
        let (a, b) = (self.expression(depth - 1), self.expression(depth - 1));
        let unsigned = self.pick(&["unsigned", "unsigned long"]);
        match self.rng.usize(..17) {
            0 => format!("(({unsigned}){a} {} (int){b})", self.pick(&["+", "-", "*"])),
            1 => format!(
                "((short){a} {} (unsigned char){b})",
                self.pick(&["+", "-", "*"])
            ),
            2 | 3 => format!("({a} {} {b})", self.pick(&["&", "|", "^"])),
            4 | 5 => format!(
                "({a} {} {b})",
                self.pick(&["<", "<=", ">", ">=", "==", "!=", "&&", "||"])
            ),
            6 => format!("({a} {} ({b} % 7 + 8))", self.pick(&["/", "%"])),
            7 => format!("({a} >> ({b} & 31))"),
            8 => format!("(({unsigned}){a} << ({b} & 31))"),
            9 | 10 => format!("(({}){a})", self.pick(&INTEGERS)),
            11 => format!("({}{a})", self.pick(&["!", "~", "-(unsigned)", "-(short)"])),
            12 => format!("({} ? {a} : {b})", self.expression(depth - 1)),
            13 => format!("({a} ?: {b})"),
            14 => format!(
                "({})({a}, {b})",
                self.pick(&["narrow", "sum & 1 ? narrow : widen"])
            ),
            15 => format!(
                "({{ __auto_type it = {a}; _Generic(it, int: 1, unsigned: 2, long: 3, long long: 4, default: it); }})"
            ),
            _ => self.pick(&[
                format!("table[{a} & 3]"),
                format!("(long)((wide.all ^ {a}) << 20 >> 70)"),
                format!("((unsigned long){a} << 16 >> 16)"),
                format!("((unsigned){a} << 5 >> 5)"),
                format!("(wide.all < {a})"),
                "(bits.first - 4 + (long)bits.rest)".to_owned(),
                "(cursor - table)".to_owned(),
            ]),
        }
    }

    fn statements(&mut self, depth: usize) -> String {
        (0..self.rng.usize(1..3))
            .map(|_| self.statement(depth - 1))
            .join(" ")
    }

    fn statement(&mut self, depth: usize) -> String {
        let (Place { text, ty }, value) = (self.place(), self.expression(2));
        // It is evaluated first, since it may read what the statement writes.
        let with = |statement: String| format!("{{ __auto_type it = {value}; {statement} }}");
        let may_overflow = matches!(ty, "int" | "long" | "long long");
        let (name, kinds) = (self.name(), if depth == 0 { 9 } else { 14 });
        match self.rng.usize(..kinds) {
            0 => format!("{text} = {value};"),
            1 => with(format!(
                "static short copy; it = copy = {text} = it; mix(&sum, copy + it % 9);"
            )),
            2 if may_overflow => with(format!("{text} {}= it;", self.pick(&["&", "|", "^"]))),
            2 => with(format!(
                "{text} {}= (signed char)it;",
                self.pick(&["+", "-", "*", "^"])
            )),
            3 if may_overflow => with(format!("{text} >>= it & 7; {text} /= 3;")),
            3 => format!(
                "{{ long it = {}; mix(&sum, it); }}",
                self.pick(&["++@", "--@", "@++", "@--"]).replace('@', &text)
            ),
            4 | 5 => with(self.copy()),
            6 | 7 => with(self.atomic()),
            8 => with(self.assembly()),
            9 => format!(
                "if ({value}) {{ {} }} else {{ {} }}",
                self.statements(depth),
                self.statements(depth)
            ),
            10 => format!(
                "for (int {name} = 0; {name} < 3; {name}++) {{ if ({value} & 1) continue; {} if (sum & 2) break; }}",
                self.statements(depth)
            ),
            11 => format!(
                "switch ({value} & 7) {{ case 0: {{ {} }} case 1 ... 3: {{ {} }} break; default: mix(&sum, 1); case 6:; }}",
                self.statements(depth),
                self.statements(depth)
            ),
            12 => format!(
                "{{ int rounds = 0; {name}: {{ {} }} if (++rounds < 2) goto {name}; }}",
                self.statements(depth)
            ),
            _ => format!(
                "{{ int rounds = 0; if ({value}) goto {name}; do {{ mix(&sum, 2); {name}: {{ {} }} }} while (++rounds < 2); }}",
                self.statements(depth)
            ),
        }
    }

    /// A statement that moves aggregates or pointers, and may use `it`.
    fn copy(&mut self) -> String {
        let statements = [
            "own = shared;",
            "heap[it & 1] = own;",
            "shared = it & 1 ? own : *heap;",
            "some = it & 1 ? &shared : it & 2 ? heap + 1 : &own;",
            "memcpy(&shared, &own, sizeof own);",
            "memset(heap, 0, sizeof *heap * (1 + (it & 1)));",
            "memmove(table + (it & 1), table + 1, sizeof *table * 3);",
            "word.pair = swapped(word.pair);",
            "word.pair = (struct pair){ it };",
            "word.quarter[it & 3] = it;",
            "wide.all = (unsigned __int128)it << 64 | word.all;",
            "wide.all = it;",
            "bits.first = it; bits.rest = it;",
            "bits.first++;",
            "cursor = &table[it & 3]; bump(&cursor);",
            "table[it & 3] += it;",
            "own.b[(it & 255) % 3] = it;",
            "{ unsigned short part; memcpy(&part, &word.quarter[1], 2); mix(&sum, part); }",
            "mix(&sum, ((unsigned char *)&table[3])[1]);",
        ];
        self.pick(&statements).to_owned()
    }

    fn atomic(&mut self) -> String {
        let target = self.pick(&[
            "table[1]",
            "word.all",
            "word.pair.low",
            "word.quarter[2]",
            "wide.low",
        ]);
        let call = self.pick(&[
            "__atomic_fetch_add(&@, it, __ATOMIC_RELAXED)",
            "__atomic_sub_fetch(&@, it, __ATOMIC_SEQ_CST)",
            "__sync_xor_and_fetch(&@, it)",
            "__atomic_exchange_n(&@, it, it & 1 ? __ATOMIC_ACQUIRE : __ATOMIC_SEQ_CST)",
            "__sync_val_compare_and_swap(&@, seen, it)",
            "__sync_bool_compare_and_swap(&@, seen, it)",
            "__atomic_compare_exchange_n(&@, &seen, it, 0, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED)",
        ]);
        format!(
            "typeof(@) seen = @ ^ (it & 1); long got = {call}; mix(&sum, got); mix(&sum, seen);"
        )
        .replace('@', target)
    }

    fn assembly(&mut self) -> String {
        if !cfg!(target_arch = "x86_64") {
            return self.atomic();
        }
        let (target, suffix) = self.pick(&[
            ("table[1]", "l"),
            ("word.all", "q"),
            ("word.pair.low", "l"),
            ("word.quarter[2]", "w"),
        ]);
        let lock = self.pick(&["lock; ", "lock ", ""]);
        let statement = self.pick(&[
            r#"asm volatile("LOCKxadd# %0, %1" : "+r"(given), "+m"(@));"#,
            r#"asm volatile("xchg# %0, %1" : "=r"(given), "+m"(@) : "0"(given));"#,
            r#"asm volatile("LOCKcmpxchg# %3, %0; setne %1" : "+m"(@), "=q"(flag), "+a"(seen) : "r"(given) : "cc");"#,
            r#"asm volatile("LOCKcmpxchg %[new], %[at]" : [at] "+m"(@), "=~ccz"(flag), "+a"(seen) : [new] "r"(given));"#,
            r#"asm volatile("LOCKdec# %0\n\tsets %1" : "+m"(@), "=qm"(flag) :: "cc");"#,
            r#"asm volatile("LOCKsub# %2, %0; sete %1" : "+m"(@), "=q"(flag) : "r"(seen) : "cc");"#,
            r#"asm volatile("LOCKbts# %2, %0; setc %1" : "+m"(@), "=q"(flag) : "r"((typeof(@))(it & 15)) : "cc");"#,
            r#"asm volatile("mov# (%1), %0" : "=r"(given) : "r"(&@) : "memory");"#,
            r#"asm volatile("mov# %1, %0" : "=m"(@) : "r"(given));"#,
            r#"{ unsigned long low = wide.low, high = wide.high ^ (it & 1); asm volatile("LOCKcmpxchg16b %0; setz %1" : "+m"(wide), "=q"(flag), "+a"(low), "+d"(high) : "b"((long)it), "c"(sum) : "cc"); mix(&sum, high); }"#,
        ]);
        let statement = statement.replace("LOCK", lock).replace('#', suffix);
        let all = format!(
            "typeof(@) seen = @ ^ (it & 1), given = it; unsigned char flag = 0; {statement} mix(&sum, seen); mix(&sum, given); mix(&sum, flag);"
        );
        all.replace('@', target).replace("=~", "=@")
    }
}
