use std::io;
use std::path::Path;

use super::{Unit, preprocess};
use crate::source::{Diagnostic, Sources};

fn run(main: &str, headers: &[(&str, &str)]) -> (Sources, Result<Unit, Diagnostic>) {
    let mut sources = Sources::default();
    let file = sources.add("src/main.c", main.as_bytes()).unwrap();
    let mut read = |path: &Path| {
        let path = super::normalized(path);
        let found = headers.iter().find(|(name, _)| Path::new(name) == path);
        let bytes = found.map(|(_, text)| text.as_bytes().to_vec());
        bytes.ok_or_else(|| io::ErrorKind::NotFound.into())
    };
    let unit = preprocess(&mut sources, file, &mut read);
    (sources, unit)
}

fn expand(main: &str) -> String {
    run(main, &[]).1.unwrap().spelling().to_owned()
}

/// `file:line: message` of the error in preprocessing or parsing.
fn error(main: &str, headers: &[(&str, &str)]) -> String {
    let (sources, unit) = run(main, headers);
    let error = unit.and_then(|unit| unit.parse()).unwrap_err();
    let span = error.span.unwrap();
    let file = &sources.file(span.file).name;
    format!("{file}:{}: {}", sources.line(span), error.message)
}

#[test]
fn macros_expand_as_the_standard_says() {
    for (source, expected) in [
        ("#define A B\n#define B A\nA B", "A B"),
        (
            "#define f(x) x + f(x)\nf(f(1))",
            "1 + f ( 1 ) + f ( 1 + f ( 1 ) )",
        ),
        ("#define f(a) a*g\n#define g(a) f(a)\nf(2)(9)", "2 * 9 * g"),
        ("#define f (x)\n#define g(x) x\nf g ;", "( x ) g ;"),
        (
            "#define N 3\n#define S(x) #x\n#define T(x) S(x)\nS(N) T(N) S(a  \"b\")",
            r#""N" "3" "a \"b\"""#,
        ),
        (
            "#define C(a, b, c) x a ## b ## c\nC(1,2,3) C(,4,) C(,,) C(5,,6)",
            "x 123 x 4 x x 56",
        ),
        (
            "#define P(f, ...) p(f, ## __VA_ARGS__)\nP(a) P(a, b, c)",
            "p ( a ) p ( a , b , c )",
        ),
        (
            "#define P(rest...) [rest]\nP() P((a, b), c)",
            "[ ] [ ( a , b ) , c ]",
        ),
        (
            "#define LO\\\nNG 1 + \\ \n 2 // c \\\n d\nLONG __LINE__",
            "1 + 2 5",
        ),
        ("#define A 1\n#undef A\nA /* \n#define A 2 */ A", "A A"),
        ("int __attribute__((aligned(64))) _Alignas(8) x;", "int x ;"),
        (
            "#define NDEBUG\n#include <assert.h>\nassert(x++)",
            "( ( void ) 0 )",
        ),
    ] {
        assert_eq!(expand(source), expected, "{source}");
    }
}

#[test]
fn conditions_follow_the_rules_of_c() {
    for (condition, holds) in [
        ("1 + 2 * 3 == 7 && 7 - 2 - 1 == 4", true),
        ("-1 < 0u", false),
        ("0 && 1 / 0", false),
        ("1 ? 2 : 1 / 0", true),
        (
            "defined __GNUC__ && !defined(__cplusplus) && unknown == 0",
            true,
        ),
        ("0x10 >> 4 == 01 && 'a' == 97 && ~0 == -1", true),
        (
            "__has_include(<stdatomic.h>) && !__has_include(\"no.h\")",
            true,
        ),
    ] {
        let source = format!("#if {condition}\nyes\n#else\nno\n#endif");
        assert_eq!(expand(&source) == "yes", holds, "{condition}");
    }
    let nested = "#if 0\n#if 1/0\n#else\nit's a\n#endif\n#elif 1\nb\n#elif 1\nc\n#else\nd\n#endif";
    assert_eq!(expand(nested), "b");
}

#[test]
fn guarded_headers_may_include_each_other() {
    let headers = [
        (
            "src/a.h",
            "#ifndef A\n#define A\n#include \"../lib/b.h\"\na\n#endif",
        ),
        ("lib/b.h", "#pragma once\n#include \"../src/a.h\"\nb"),
        ("src/tmr.h", "#error never read"),
    ];
    let main = "#include \"tmr.h\"\n#include \"a.h\"\n#include \"../lib/b.h\"";
    assert_eq!(run(main, &headers).1.unwrap().spelling(), "b a");
}

#[test]
fn errors_point_into_the_file_that_holds_them() {
    let header = [("src/a.h", "\n\nwidget w;\n#define BAD int 3;")];
    assert_eq!(
        error("#include \"a.h\"", &header),
        "src/a.h:3: unknown type `widget`"
    );
    for (source, expected) in [
        ("#define BAD int 3;\n\nBAD", "3: expected `;` before `3`"),
        ("int a\\\n;\nint b @;", "3: stray character `@`"),
        ("\n#include \"no.h\"", "2: cannot find `no.h`"),
        ("#if 1\n", "1: this `#if` has no `#endif`"),
        ("#if 1\n#else\n#else", "3: this `#else` belongs to no `#if`"),
        ("#error no  way", "1: `#error` is reached: no way"),
        (
            "#define f(a) a\nf(1, 2)",
            "2: macro `f` takes 1 arguments, but gets 2",
        ),
        ("void f(void) {\n", "1: this `{` is never closed"),
        ("\n/* open", "2: this comment is never closed"),
        (
            "#include <atomic>",
            "1: `atomic` is a C++ header, and C++ is not supported",
        ),
        (
            "\ntemplate <class T> struct s;",
            "2: this is C++, which is not supported",
        ),
        (
            "struct s { std::atomic<int> x; };",
            "1: this is C++, which is not supported",
        ),
    ] {
        assert_eq!(error(source, &[]), format!("src/main.c:{expected}"));
    }
}

#[test]
fn include_cycles_and_fan_outs_are_refused() {
    let cycle = [
        ("src/a.h", "#include \"b.h\""),
        ("src/b.h", "#include \"./a.h\""),
    ];
    assert!(error("#include \"a.h\"", &cycle).contains("in a cycle"));

    let twice = |n: usize| format!("#include \"{}.h\"\n", n + 1).repeat(if n < 40 { 2 } else { 0 });
    let files: Vec<_> = (0..=40).map(|n| (format!("src/{n}.h"), twice(n))).collect();
    let files: Vec<_> = files
        .iter()
        .map(|(a, b)| (a.as_str(), b.as_str()))
        .collect();
    assert!(error("#include \"0.h\"", &files).contains("over 10,000 inclusions"));
}

#[test]
fn exploding_macros_are_refused() {
    let doubling = |last: &str| -> String {
        let chain = (0..60).map(|n| format!("#define M{n} M{0} M{0}\n", n + 1));
        chain.chain([format!("#define M60 {last}\nM0")]).collect()
    };
    let nested = |name: &str| format!("{}x{}", name.repeat(60), ")".repeat(60));
    for source in [
        doubling("x"),
        doubling(""),
        format!("#define D(x) x x\n{}", nested("D(")),
        format!("#define P(x) x ## x\n#define D(x) P(x)\n{}", nested("D(")),
    ] {
        assert!(error(&source, &[]).contains("over 1,000,000 tokens"));
    }
}

#[test]
fn what_would_overwhelm_the_parser_is_refused() {
    let body = |text: String| format!("void f(void) {{ {text}; }}");
    let nest = |open: &str, close: &str, n| format!("{}x{}", open.repeat(n), close.repeat(n));
    for (source, cause) in [
        (body(nest("(", ")", 201)), "200 deep"),
        (body(nest("{", ";}", 201)), "200 deep"),
        (body(nest("!", "", 201)), "200 deep"),
        (body(nest("if (x) ", "", 202)), "200 deep"),
        (format!("#if {}", nest("(", ")", 201)), "200 deep"),
        (
            format!("#define I(x) x\n{}", nest("I(", ")", 300)),
            "200 deep",
        ),
        (body(nest("x && ", "", 5000)), "2,000 long"),
        (body(nest("(int)", "", 5000)), "2,000 long"),
        (body(nest("(int){0} + ", "", 5000)), "2,000 long"),
        (body(nest("if (x) {} else ", "", 5000)), "2,000 long"),
        (body(nest("x ? x, x : ", "", 5000)), "2,000 long"),
        (body(nest("sizeof(int[", "])", 30)), "in good time"),
        (
            format!("int f({});", nest("int (", ")", 30)),
            "in good time",
        ),
    ] {
        assert!(error(&source, &[]).contains(cause), "{}", &source[..40]);
    }
}
