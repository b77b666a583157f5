//! The compilers' atomic builtins, into which `<stdatomic.h>` expands.

use crate::ir::{Arithmetic, Order};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Builtin {
    pub(crate) action: Action,
    pub(crate) parameters: &'static [Slot],
    pub(crate) yields: Yields,
    /// The order of a builtin that takes none.
    pub(crate) order: Order,
    /// No access may move across it, which is more than `seq_cst` promises.
    pub(crate) is_full_barrier: bool,
    /// What is added to a pointer counts elements, and not bytes.
    pub(crate) scales: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Load,
    Store,
    /// With no operator, an exchange.
    Update(Option<Arithmetic>),
    Exchange {
        weak: bool,
    },
    /// These two work on one byte.
    TestAndSet,
    Clear,
    Fence,
    /// It restrains only the compiler.
    Nothing,
}

/// What an argument is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Object,
    Value,
    ValueAt,
    Expected,
    /// It gets what a failed exchange has found.
    ExpectedAt,
    ResultAt,
    Weak,
    Order,
    FailureOrder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Yields {
    Nothing,
    Old,
    New,
    Truth,
}

fn operator(name: &str) -> Option<Action> {
    Some(Action::Update(Some(match name {
        "add" => Arithmetic::Add,
        "sub" => Arithmetic::Subtract,
        "and" => Arithmetic::And,
        "or" => Arithmetic::Or,
        "xor" => Arithmetic::Xor,
        _ => return None,
    })))
}

/// `fetch_add` yields the old value, and `add_fetch` the new one.
fn arithmetic(name: &str, before: &str, after: &str) -> Option<(Action, Yields)> {
    let old = name.strip_prefix(before).map(|it| (it, Yields::Old));
    let (name, yields) = old.or(name.strip_suffix(after).map(|it| (it, Yields::New)))?;
    Some((operator(name)?, yields))
}

impl Builtin {
    pub(crate) fn named(name: &str) -> Option<Self> {
        if let Some(name) = name.strip_prefix("__sync_") {
            return Self::legacy(name);
        }
        let clang = name.strip_prefix("__c11_atomic_");
        let (action, parameters, yields) = match clang {
            Some(name) => clang_builtin(name)?,
            None => gcc_builtin(name.strip_prefix("__atomic_")?)?,
        };
        Some(Self {
            action,
            parameters,
            yields,
            order: Order::Relaxed,
            is_full_barrier: false,
            scales: clang.is_some(),
        })
    }

    fn legacy(name: &str) -> Option<Self> {
        use Slot::{Expected, Object, Value};
        const SWAP: &[Slot] = &[Object, Expected, Value];
        let strong = Action::Exchange { weak: false };
        let (action, parameters, yields): Row = match name {
            "bool_compare_and_swap" => (strong, SWAP, Yields::Truth),
            "val_compare_and_swap" => (strong, SWAP, Yields::Old),
            "lock_test_and_set" | "swap" => (Action::Update(None), &[Object, Value], Yields::Old),
            "lock_release" => (Action::Store, &[Object], Yields::Nothing),
            "synchronize" => (Action::Fence, &[], Yields::Nothing),
            _ => {
                let (action, yields) = arithmetic(name, "fetch_and_", "_and_fetch")?;
                (action, &[Object, Value], yields)
            }
        };
        let order = match name {
            "lock_test_and_set" => Order::Acquire,
            "lock_release" => Order::Release,
            _ => Order::SeqCst,
        };
        Some(Self {
            action,
            parameters,
            yields,
            order,
            is_full_barrier: order == Order::SeqCst && action != Action::Fence,
            scales: false,
        })
    }
}

type Row = (Action, &'static [Slot], Yields);

fn gcc_builtin(name: &str) -> Option<Row> {
    use Slot::{ExpectedAt, FailureOrder, Object, Order, ResultAt, Value, ValueAt, Weak};
    let (swap, exchange) = (Action::Update(None), Action::Exchange { weak: false });
    Some(match name {
        "load_n" => (Action::Load, &[Object, Order], Yields::Old),
        "load" => (Action::Load, &[Object, ResultAt, Order], Yields::Nothing),
        "store_n" => (Action::Store, &[Object, Value, Order], Yields::Nothing),
        "store" => (Action::Store, &[Object, ValueAt, Order], Yields::Nothing),
        "exchange_n" => (swap, &[Object, Value, Order], Yields::Old),
        "exchange" => (swap, &[Object, ValueAt, ResultAt, Order], Yields::Nothing),
        "compare_exchange_n" => {
            let slots = &[Object, ExpectedAt, Value, Weak, Order, FailureOrder];
            (exchange, slots, Yields::Truth)
        }
        "compare_exchange" => {
            let slots = &[Object, ExpectedAt, ValueAt, Weak, Order, FailureOrder];
            (exchange, slots, Yields::Truth)
        }
        "test_and_set" => (Action::TestAndSet, &[Object, Order], Yields::Truth),
        "clear" => (Action::Clear, &[Object, Order], Yields::Nothing),
        "thread_fence" => (Action::Fence, &[Order], Yields::Nothing),
        "signal_fence" => (Action::Nothing, &[Order], Yields::Nothing),
        _ => {
            let (action, yields) = arithmetic(name, "fetch_", "_fetch")?;
            (action, &[Object, Value, Order], yields)
        }
    })
}

fn clang_builtin(name: &str) -> Option<Row> {
    use Slot::{ExpectedAt, FailureOrder, Object, Order, Value};
    match name {
        "init" => Some((Action::Store, &[Object, Value], Yields::Nothing)),
        "load" | "store" | "exchange" => gcc_builtin(&format!("{name}_n")),
        "compare_exchange_weak" | "compare_exchange_strong" => {
            let weak = name.ends_with("weak");
            let slots = &[Object, ExpectedAt, Value, Order, FailureOrder];
            Some((Action::Exchange { weak }, slots, Yields::Truth))
        }
        _ => gcc_builtin(name),
    }
}

/// The order for each value of `memory_order`. `consume` is acquire.
pub(crate) const ORDERS: [Order; 6] = [
    Order::Relaxed,
    Order::Acquire,
    Order::Acquire,
    Order::Release,
    Order::AcqRel,
    Order::SeqCst,
];
