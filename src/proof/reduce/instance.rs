//! Turns what `init` sets up for good into globals and constants: the instance, its sentinels, its
//! function pointers and its parameters.

use super::edit::Editor;
use super::setup::{self, Known, Object};
use crate::ir::{
    self, Constant, Global, GlobalId, Layout, Local, Op, Operand, Order, Pc, Place, PointsTo,
    Program, Region, Regions, Target,
};
use crate::proof::model::{Possible, Values};

/// Each round may find that more code is dead, and so that more memory is never written.
const MAX_ROUNDS: usize = 6;

pub(super) fn fold_setup(program: &mut Program) {
    for _ in 0..MAX_ROUNDS {
        let Some(written) = written_by_operations(program) else {
            return;
        };
        let Some(mut objects) = setup::run(program).filter(|it| is_whole(it)) else {
            return;
        };
        split_arrays_of_nodes(program, &mut objects);
        let has_promoted = rewrite_init(program, &objects, &written);
        let written = if has_promoted {
            written_by_operations(program)
        } else {
            Some(written)
        };
        let has_folded = written.is_some_and(|written| fold_loads(program, &written));
        program.tidy();
        if !has_folded {
            return;
        }
    }
}

fn written_by_operations(program: &Program) -> Option<Regions> {
    PointsTo::new(program).map(|pointers| Regions::written_by_operations(program, &pointers))
}

/// Whether nothing points to what `init` has freed.
fn is_whole(objects: &[Object]) -> bool {
    let mut values = objects
        .iter()
        .filter(|it| !it.is_freed)
        .flat_map(|it| it.cells.values());
    !values.any(|cell| matches!(cell.1, Known::Pointer(target, _) if objects[target].is_freed))
}

/// Makes a node of each element of an array whose elements point to each other, if operations only
/// follow, copy and compare pointers into it.
fn split_arrays_of_nodes(program: &Program, objects: &mut Vec<Object>) {
    const MAX_ELEMENTS: i64 = 16;
    for index in 0..objects.len() {
        let array = objects[index].clone();
        let Some((site, allocation)) = array.site.filter(|_| !array.is_freed) else {
            continue;
        };
        let size = allocation
            .layout
            .map_or(0, |it| program.layouts[it].bytes as i32);
        let count = array.bytes.checked_div(size.into()).unwrap_or(0);
        let into_it = objects
            .iter()
            .flat_map(|it| it.cells.values())
            .filter_map(|it| match it.1 {
                Known::Pointer(target, at) if target == index => Some(at),
                _ => None,
            });
        let is_linked = array
            .cells
            .values()
            .any(|it| matches!(it.1, Known::Pointer(target, _) if target == index));
        let has_elements =
            (3..=MAX_ELEMENTS).contains(&count) && count * i64::from(size) == array.bytes;
        let is_element = |at: i32| at % size == 0 && (0..array.bytes).contains(&at.into());
        if !is_linked
            || !has_elements
            || !into_it.into_iter().all(is_element)
            || array
                .cells
                .iter()
                .any(|(at, cell)| at % size + i32::from(cell.0.word.bytes) > size)
            || !is_only_followed(program, site)
        {
            continue;
        }
        let first = objects.len();
        let element = |at: i32| {
            if at < size {
                index
            } else {
                first + (at / size) as usize - 1
            }
        };
        let site = Some((
            site,
            ir::Allocation {
                bytes: i64::from(size).into(),
                ..allocation
            },
        ));
        objects[index] = Object {
            site,
            bytes: size.into(),
            cells: Default::default(),
            ..array
        };
        objects.resize(first + count as usize - 1, objects[index].clone());
        for (at, cell) in array.cells {
            objects[element(at)].cells.insert(at % size, cell);
        }
        for (_, value) in objects.iter_mut().flat_map(|it| it.cells.values_mut()) {
            if let Known::Pointer(target, at) = *value
                && target == index
            {
                *value = Known::Pointer(element(at), 0);
            }
        }
    }
}

fn is_only_followed(program: &Program, site: Pc) -> bool {
    let Some(pointers) = PointsTo::new(program) else {
        return false;
    };
    let leads_there = |local: Local| {
        pointers
            .targets(local.into())
            .iter()
            .any(|it| it.object == ir::Object::Site(site))
    };
    let body = program.reverse_postorder(program.operations.iter().map(|it| it.entry));
    body.into_iter().map(|pc| &program.code[pc].op).all(|op| {
        matches!(
            op,
            Op::Assign { .. }
                | Op::Load { .. }
                | Op::Store { .. }
                | Op::Cas { .. }
                | Op::Update { op: None, .. }
                | Op::Branch {
                    test: ir::Comparison::Equal,
                    ..
                }
        ) || !op.reads().into_iter().any(leads_there)
    })
}

fn region(object: ir::Object, offset: i32, place: &Place) -> Region {
    Region {
        at: Target::exactly(object, offset),
        bytes: place.word.bytes,
    }
}

/// Makes a global of each object that a pointer which never changes leads to, and leaves to `init`
/// only the rest. Says whether there was any.
fn rewrite_init(program: &mut Program, objects: &[Object], written: &Regions) -> bool {
    let count = program.globals.len();
    let mut globals: Vec<Option<GlobalId>> = (0..objects.len())
        .map(|at| (at < count).then(|| GlobalId::new(at)))
        .collect();
    let mut pending: Vec<usize> = (0..count).collect();
    // A sentinel stays a node: a list that hangs from one has fewer shapes.
    let in_operations = program.reverse_postorder(program.operations.iter().map(|it| it.entry));
    let layout_of = |pc: &Pc| {
        if let Op::New { allocation, .. } = program.code[*pc].op {
            allocation.layout
        } else {
            None
        }
    };
    let layouts: Vec<_> = in_operations.iter().filter_map(layout_of).collect();
    let is_in_list = |object: &Object, layout: ir::LayoutId| {
        let is_alike = |target: usize| {
            objects[target]
                .site
                .is_some_and(|it| it.1.layout == Some(layout))
        };
        object
            .cells
            .values()
            .any(|it| matches!(it.1, Known::Pointer(target, _) if is_alike(target)))
            && layouts.is_empty()
            && objects
                .iter()
                .filter(|it| it.site.is_some_and(|it| it.1.layout == Some(layout)))
                .count()
                > 2
    };
    let is_sentinel = |object: &Object| {
        object
            .site
            .and_then(|site| site.1.layout)
            .is_some_and(|it| layouts.contains(&it) || is_in_list(object, it))
    };
    while let Some(index) = pending.pop() {
        let name = objects[index].site.map_or_else(
            || ir::Object::Global(GlobalId::new(index)),
            |site| ir::Object::Site(site.0),
        );
        for (&offset, (place, value)) in &objects[index].cells {
            if let Known::Pointer(target, _) = *value
                && globals[target].is_none()
                && !is_sentinel(&objects[target])
                && !written.meets([region(name, offset, place)])
                && let (Some(holder), Ok(bytes)) =
                    (globals[index], u32::try_from(objects[target].bytes))
            {
                let declared = objects[target].site.and_then(|site| site.1.layout);
                let blank = || Layout {
                    name: String::new(),
                    bytes,
                    cells: Vec::new(),
                };
                let layout = declared.unwrap_or_else(|| program.layouts.push(blank()));
                let (name, zeroed) = (program.global_text(holder, offset), objects[target].zeroed);
                globals[target] = Some(program.globals.push(Global {
                    name,
                    bytes,
                    layout,
                    initial: Vec::new(),
                    zeroed,
                }));
                pending.push(target);
            }
        }
    }

    let mut editor = Editor::new(program);
    let init = editor.program.init;
    editor.replace(init, |editor, _| write_init(editor, objects, &globals));
    program.globals.len() > count
}

fn write_init(editor: &mut Editor, objects: &[Object], globals: &[Option<GlobalId>]) -> Pc {
    let is_node = |index: &usize| globals[*index].is_none() && !objects[*index].is_freed;
    let locals: Vec<Option<Local>> = (0..objects.len())
        .map(|it| is_node(&it).then(|| editor.local("")))
        .collect();
    let mut next = editor.add(Op::Return {
        code: None,
        value: None,
    });
    for (index, object) in objects.iter().enumerate().filter(|it| !it.1.is_freed) {
        let mut initial = Vec::new();
        for (&offset, &(place, value)) in &object.cells {
            let constant = match value {
                Known::Undefined => Some(Constant::Undefined),
                Known::Int(number) => Some(Constant::Int(number)),
                Known::Pointer(target, at) => {
                    globals[target].map(|global| Constant::Address(global, at))
                }
                Known::Any(..) => None,
            };
            let base: Operand = match (globals[index], locals[index], constant) {
                (Some(_), _, Some(constant)) => {
                    initial.push((offset, place.word, constant));
                    continue;
                }
                (Some(global), ..) => Constant::Address(global, 0).into(),
                (None, local, _) => local.map_or(Operand::UNDEFINED, Operand::from),
            };
            let to = editor.local("");
            next = editor.add(Op::store(
                Place {
                    base,
                    offset,
                    ..place
                },
                to.into(),
                Order::Plain,
                next,
            ));
            next = match (constant, value) {
                (None, Known::Any(low, high)) => editor.add(Op::Arbitrary {
                    to,
                    low,
                    high,
                    next,
                }),
                (None, Known::Pointer(target, at)) => editor.add(Op::Compute {
                    to,
                    op: ir::Arithmetic::Add,
                    word: ir::Word::ADDRESS,
                    left: locals[target].map_or(Operand::UNDEFINED, Operand::from),
                    right: i64::from(at).into(),
                    next,
                }),
                _ => editor.assign(to, constant.unwrap_or(Constant::Undefined), next),
            };
        }
        if let Some(global) = globals[index] {
            editor.program.globals[global].initial = initial;
        }
    }
    for (object, local) in objects.iter().zip(locals) {
        if let (Some((site, allocation)), Some(to)) = (object.site, local) {
            next = editor.add(Op::New {
                to,
                allocation,
                next,
            });
            editor.program.code[next].span = editor.program.code[site].span;
        }
    }
    next
}

/// Says whether there was any load of what never changes.
fn fold_loads(program: &mut Program, written: &Regions) -> bool {
    let mut written = written.clone();
    for pc in program.reverse_postorder(std::iter::once(program.init)) {
        for place in program.code[pc].op.places() {
            written.extend(
                place
                    .fixed()
                    .map(|(global, offset)| region(ir::Object::Global(global), offset, &place)),
            );
        }
    }
    let mut has_folded = false;
    for pc in program.code.indices() {
        let Op::Load {
            ref words, next, ..
        } = program.code[pc].op
        else {
            continue;
        };
        let [(to, place)] = words[..] else { continue };
        let Some((global, offset)) = place.fixed() else {
            continue;
        };
        let value =
            crate::proof::model::initial_value(&program.globals[global], offset, place.word.bytes);
        if let Some(value) =
            value.filter(|_| !written.meets([region(ir::Object::Global(global), offset, &place)]))
        {
            let value = value
                .number()
                .map_or(value, |number| Constant::Int(place.word.wrap(number)));
            program.code[pc].op = Op::Assign {
                to,
                value: value.into(),
                next,
            };
            has_folded = true;
        }
    }
    has_folded
}

/// The numbers that `init` puts into the fields in which operations put keys.
pub(super) fn sentinels(program: &Program) -> Vec<i64> {
    let values = Values::new(program);
    let in_init = program.reverse_postorder(std::iter::once(program.init));
    let stores = |pc: &Pc| match &program.code[*pc].op {
        Op::Store { words, .. } => words.to_vec(),
        _ => Vec::new(),
    };
    let holds_key = |word: &(Place, Operand)| {
        values
            .of(word.1)
            .iter()
            .any(|it| matches!(it, Possible::Key(_)))
    };
    let all: Vec<Pc> = program.code.indices().collect();
    let members: Vec<_> = all
        .iter()
        .flat_map(stores)
        .filter(holds_key)
        .filter_map(|word| word.0.member)
        .collect();
    let is_key = |member: Option<ir::MemberId>| member.is_some_and(|it| members.contains(&it));
    let stored = in_init
        .iter()
        .flat_map(stores)
        .filter(|word| is_key(word.0.member))
        .flat_map(|word| values.of(word.1));
    let mut numbers: Vec<i64> = stored
        .filter_map(|value| {
            if let Possible::Int(it) = value {
                Some(it)
            } else {
                None
            }
        })
        .collect();
    for global in &program.globals {
        let keys = program.layouts[global.layout]
            .cells
            .iter()
            .filter(|cell| is_key(cell.member));
        for cell in keys {
            let first = global.initial.iter().find(|it| it.0 == cell.offset);
            numbers.extend(first.map_or(global.zeroed.then_some(0), |it| it.2.number()));
        }
    }
    let is_zeroed =
        |pc: &Pc| matches!(program.code[*pc].op, Op::New { allocation, .. } if allocation.zeroed);
    numbers.extend(in_init.iter().any(is_zeroed).then_some(0));
    numbers
}
