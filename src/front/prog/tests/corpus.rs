//! Every program of the acceptance cases lowers, to tight code.

use std::path::Path;

use serde_json::Value;

use crate::front::Mode;
use crate::ir::{Instruction, Op, Program};
use crate::testing::try_load;

/// The text, the scheme and the mode of each acceptance case that is a `.prog` file.
fn cases() -> Vec<(String, String, Mode)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let mut cases = Vec::new();
    for folder in ["structure", "scheme", "observer", "set", "field"] {
        let read = |name: &str| std::fs::read_to_string(root.join(folder).join(name));
        let list: Vec<Value> = serde_json::from_str(&read("cases.json").unwrap()).unwrap();
        for case in list {
            let arguments: Vec<String> = serde_json::from_value(case["args"].clone()).unwrap();
            if let [command, file, _, scheme] = &arguments[..] {
                let mode = match command.as_str() {
                    "check-smr" => Mode::Implementation,
                    _ => Mode::Structure { adt: None },
                };
                cases.push((
                    read(file).unwrap(),
                    read(scheme).unwrap_or(scheme.clone()),
                    mode,
                ));
            }
        }
    }
    assert!(cases.len() > 90);
    cases
}

/// What the provers and the explorer rely on.
fn assert_well_formed(program: &Program) {
    let mut owner = vec![None; program.code.len()];
    for entry in program.entries() {
        assert!(!program.code[entry].atomic, "{program}");
        for pc in program.reverse_postorder([entry].into_iter()) {
            assert_eq!(
                owner[pc.index()].replace(entry),
                None,
                "shared code\n{program}"
            );
        }
    }
    assert!(
        owner.iter().all(Option::is_some),
        "unreachable code\n{program}"
    );
    for instruction in &program.code {
        let op = &instruction.op;
        for next in op.successors() {
            let exits = matches!(program.code[next].op, Op::Exit { .. });
            assert_eq!(matches!(op, Op::Invoke { .. }), exits, "{program}");
        }
        assert!(
            !matches!(op, Op::Unsupported { message, .. } if message.is_empty()),
            "{program}"
        );
        let mut locals = op.reads().into_iter().chain(op.overwrites(1));
        assert!(
            locals.all(|local| local < program.locals.len()),
            "{program}"
        );
    }
}

#[test]
fn every_acceptance_program_lowers_with_no_idle_jump_and_no_warning() {
    for (text, scheme, mode) in cases() {
        let (_, program, _) = try_load(&text, &scheme, mode).unwrap();
        assert_well_formed(&program);
        assert!(program.warnings.is_empty(), "{text}");
        let is_jump = |op: &Op| matches!(op, Op::Goto { .. });
        let mut jumps = program.code.iter().filter(|it| is_jump(&it.op));
        let opens_block =
            |it: &Instruction| it.op.successors().all(|next| program.code[next].atomic);
        assert!(jumps.all(opens_block), "{program}");
    }
}
