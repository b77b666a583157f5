//! The table of operations: the sequential specification of each abstract data type.
//!
//! The content of a stack or queue is a sequence of values, whose *front* is the one that a removal
//! takes. The content of a set or map is its keys, each with a value in a map.

/// The abstract data type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Adt {
    /// Inserts at the front.
    Stack,
    /// Inserts at the back.
    Queue,
    Set,
    Map,
    /// Only safety is checked.
    None,
}

/// One row of the table.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Method {
    /// What `--name` calls it first, then the other names that a function may have.
    pub(crate) names: &'static [&'static str],
    pub(crate) adts: &'static [Adt],
    pub(crate) takes_key: bool,
    /// In a set there are no values, and this means nothing.
    pub(crate) takes_value: bool,
    /// A call must do as one of these says, at one instant between its invocation and its return.
    pub(crate) cases: &'static [Case],
}

/// One way in which a call may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Case {
    pub(crate) reply: Reply,
    pub(crate) when: When,
    pub(crate) change: Change,
    /// If the function hands back a value, it is the front's or the key's from before the change.
    pub(crate) yields: bool,
}

/// What a call tells its client. [`super::Codes`] reads it off what the function returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Reply {
    Yes,
    No,
    /// It has not done its job, as with "try again", and says nothing about the content.
    Failed,
}

/// What must hold of the content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum When {
    Always,
    /// The sequence has a front, or the key is there.
    Present,
    Absent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Change {
    Nothing,
    /// Adds the value to the sequence, or the key with the value.
    Insert,
    /// Gives the key the value.
    Overwrite,
    /// Takes the front, or the key, away.
    Remove,
    Clear,
}

const fn case(reply: Reply, when: When, change: Change) -> Case {
    Case {
        reply,
        when,
        change,
        yields: false,
    }
}

const fn yielding(reply: Reply, change: Change) -> Case {
    Case {
        yields: true,
        ..case(reply, When::Present, change)
    }
}

const FAILS: Case = case(Reply::Failed, When::Always, Change::Nothing);
const MISSES: Case = case(Reply::No, When::Absent, Change::Nothing);
const ADDS: Case = case(Reply::Yes, When::Absent, Change::Insert);
const SEQUENCES: &[Adt] = &[Adt::Stack, Adt::Queue];
const KEYED: &[Adt] = &[Adt::Set, Adt::Map];
const CONTAINERS: &[Adt] = &[Adt::Stack, Adt::Queue, Adt::Set, Adt::Map];

pub(crate) static PUSH: Method = Method {
    names: &["push", "enqueue", "enq"],
    adts: SEQUENCES,
    takes_key: false,
    takes_value: true,
    cases: &[
        case(Reply::Yes, When::Always, Change::Insert),
        case(Reply::No, When::Always, Change::Nothing),
        FAILS,
    ],
};

pub(crate) static POP: Method = Method {
    names: &["pop", "dequeue", "deq"],
    adts: SEQUENCES,
    takes_key: false,
    takes_value: false,
    cases: &[yielding(Reply::Yes, Change::Remove), MISSES, FAILS],
};

pub(crate) static PEEK: Method = Method {
    names: &["peek", "top", "front"],
    adts: SEQUENCES,
    takes_key: false,
    takes_value: false,
    cases: &[yielding(Reply::Yes, Change::Nothing), MISSES, FAILS],
};

pub(crate) static IS_EMPTY: Method = Method {
    names: &["is_empty", "empty"],
    adts: CONTAINERS,
    takes_key: false,
    takes_value: false,
    cases: &[
        case(Reply::Yes, When::Absent, Change::Nothing),
        case(Reply::No, When::Present, Change::Nothing),
        FAILS,
    ],
};

pub(crate) static CLEAR: Method = Method {
    names: &["clear", "pop_all"],
    adts: CONTAINERS,
    takes_key: false,
    takes_value: false,
    cases: &[case(Reply::Yes, When::Always, Change::Clear), FAILS],
};

pub(crate) static ADD: Method = Method {
    names: &["add", "insert"],
    adts: KEYED,
    takes_key: true,
    takes_value: true,
    cases: &[ADDS, yielding(Reply::No, Change::Nothing), FAILS],
};

pub(crate) static PUT: Method = Method {
    names: &["put"],
    adts: KEYED,
    takes_key: true,
    takes_value: true,
    cases: &[ADDS, yielding(Reply::No, Change::Overwrite), FAILS],
};

pub(crate) static REMOVE: Method = Method {
    names: &["remove", "delete", "del", "erase"],
    adts: KEYED,
    takes_key: true,
    takes_value: false,
    cases: &[yielding(Reply::Yes, Change::Remove), MISSES, FAILS],
};

/// `contains` is a `get` that hands back no value.
pub(crate) static GET: Method = Method {
    names: &[
        "contains", "get", "lookup", "exists", "member", "find", "search",
    ],
    adts: KEYED,
    takes_key: true,
    takes_value: false,
    cases: &[yielding(Reply::Yes, Change::Nothing), MISSES, FAILS],
};

/// Any other function that a client can call. It must be safe, and leave the content alone.
pub(crate) static OTHER: Method = Method {
    names: &["other"],
    adts: &[Adt::Stack, Adt::Queue, Adt::Set, Adt::Map, Adt::None],
    takes_key: false,
    takes_value: false,
    cases: &[case(Reply::Yes, When::Always, Change::Nothing)],
};

pub(crate) static METHODS: [&Method; 10] = [
    &PUSH, &POP, &PEEK, &IS_EMPTY, &CLEAR, &ADD, &PUT, &REMOVE, &GET, &OTHER,
];

impl Adt {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Stack => "stack",
            Self::Queue => "queue",
            Self::Set => "set",
            Self::Map => "map",
            Self::None => "none",
        }
    }

    pub(crate) fn is_sequence(self) -> bool {
        SEQUENCES.contains(&self)
    }

    pub(crate) fn is_keyed(self) -> bool {
        KEYED.contains(&self)
    }
}

impl Method {
    pub(crate) fn may(&self, change: Change) -> bool {
        self.cases.iter().any(|case| case.change == change)
    }

    /// Whether it only reports on the content.
    pub(crate) fn is_query(&self) -> bool {
        self.cases.iter().all(|case| case.change == Change::Nothing)
            && self.cases.iter().any(|case| case.when != When::Always)
    }
}

impl When {
    /// For a call with no key, the content is present if it is not empty.
    pub(crate) fn holds(self, is_present: bool) -> bool {
        self == Self::Always || is_present == (self == Self::Present)
    }
}

impl Case {
    /// Whether `--spurious-empty` lets a call of `method` that overlaps another one reply so,
    /// whatever the content.
    pub(crate) fn may_be_spurious(&self, method: &Method) -> bool {
        *self == MISSES && method.may(Change::Remove)
    }
}
