//! Lets a list hang from a node in place of a shared variable. Its first node then needs no name of
//! its own, which halves the shapes of a traversal.

use itertools::Itertools;

use super::edit::Editor;
use crate::ir::{Constant, Op, Operand, Order, Part, Pc, Place, Program};
use crate::proof::model::{Possible, Values, global_at, initial_value};

/// Does so if just one variable points to the nodes from the `sites`, and those have just one link.
pub(super) fn hang_from_node(program: &mut Program, sites: &[Pc]) {
    let values = Values::new(program);
    let holds_one = |held: &[Possible]| {
        sites
            .iter()
            .any(|&site| held.contains(&Possible::Pointer(site, 0)))
    };
    let holding = || {
        values
            .cells
            .iter()
            .filter(|it| holds_one(it.1))
            .map(|it| *it.0)
    };
    let links = holding().filter(|it| it.site.is_some());
    let is_own = links
        .clone()
        .all(|it| it.site.is_some_and(|site| sites.contains(&site)));
    let (Some(Op::New { allocation, .. }), Ok(link)) = (
        sites.first().map(|&site| &program.code[site].op),
        links.map(|it| it.offset).all_equal_value(),
    ) else {
        return;
    };
    let (allocation, Ok(root)) = (
        *allocation,
        holding().filter(|it| it.site.is_none()).exactly_one(),
    ) else {
        return;
    };
    let Some(variable) =
        global_at(root.offset).filter(|_| is_own && allocation.bytes.number().is_some())
    else {
        return;
    };
    let is_root = |place: &Place| place.fixed() == Some(variable) && place.word.bytes == root.bytes;
    let touches = |place: &Place| {
        values
            .cells_of(*place)
            .iter()
            .any(|it| it.site.is_none() && it.offset.abs_diff(root.offset) < root.bytes.into())
    };
    let mut places = program.code.iter().flat_map(|it| it.op.places());
    let is_empty =
        initial_value(&program.globals[variable.0], variable.1, root.bytes) == Some(Constant::NULL);
    let Some(word) = places
        .clone()
        .find(is_root)
        .map(|it| it.word)
        .filter(|_| is_empty && places.all(|it| is_root(&it) || !touches(&it)))
    else {
        return;
    };

    let name = program.global_text(variable.0, variable.1);
    let mut editor = Editor::new(program);
    let holder = editor.shared(&name, false);
    let in_node = |base: Operand| Place::at(base, link as i32, word);
    for pc in editor.program.code.indices() {
        if editor.program.code[pc].op.places().iter().any(is_root) {
            editor.replace(pc, |editor, mut op| {
                let node = editor.local("");
                op.parts_mut(|part| match part {
                    Part::Place(place) if is_root(place) => *place = in_node(node.into()),
                    _ => {}
                });
                let own = editor.add_own(op);
                editor.load(node, holder, own)
            });
        }
    }
    editor.before_init(|editor, next| {
        let to = editor.local("");
        let stores = [(holder, to.into()), (in_node(to.into()), Operand::NULL)];
        let next = stores.into_iter().fold(next, |next, (place, value)| {
            editor.add(Op::store(place, value, Order::Plain, next))
        });
        editor.add(Op::New {
            to,
            allocation,
            next,
        })
    });
}
