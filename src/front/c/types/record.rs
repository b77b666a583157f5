//! The layout of structs and unions, by the System V rules that GCC and Clang follow.

use std::ops::Range;

use super::{Kind, Ty, Types};

#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    /// Its tag, or else its first typedef.
    pub(crate) name: String,
    pub(crate) is_union: bool,
    /// `None` while it is incomplete.
    pub(crate) bytes: Option<u32>,
    pub(crate) alignment: u32,
    pub(crate) fields: Vec<Field>,
    pub(crate) is_transparent: bool,
    /// A library's lock or condition variable, whose state is the `int` at its start.
    pub(crate) is_lock: bool,
    /// The type of the client's values, which are copied as one.
    pub(crate) is_payload: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    /// Empty for an anonymous struct or union.
    pub(crate) name: String,
    pub(crate) ty: Ty,
    pub(crate) offset: u32,
    pub(crate) bits: Option<Bits>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Bits {
    pub(crate) width: u32,
    /// The bytes of the adjacent bit fields, which are one location, counted from this field.
    pub(crate) run: Range<i32>,
    /// Each of them starts a byte, so that no byte is in two.
    pub(crate) is_separate: bool,
}

/// A field as it is declared.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) ty: Ty,
    pub(crate) width: Option<u32>,
    pub(crate) packing: Packing,
}

/// What attributes say about alignment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Packing {
    pub(crate) is_packed: bool,
    pub(crate) at_least: u32,
}

impl Types {
    pub(crate) fn add_record(&mut self, name: &str, is_union: bool) -> Ty {
        let record = self.records.push(Record {
            name: name.to_owned(),
            is_union,
            alignment: 1,
            ..Record::default()
        });
        self.add(Kind::Record(record))
    }

    /// Lays the members out. `limit` is that of `#pragma pack`. `None` if the record is too large.
    pub(crate) fn complete(
        &mut self,
        ty: Ty,
        members: Vec<Member>,
        packing: Packing,
        limit: Option<u32>,
    ) -> Option<()> {
        let is_union = self.record(ty)?.is_union;
        self.depths[ty.id] = 1 + self.deepest(
            members
                .iter()
                .map(|it| it.ty)
                .filter(|it| self.is_aggregate(*it)),
        );
        let (mut end, mut alignment) = (0_u64, packing.at_least.max(1));
        let (mut fields, mut run) = (Vec::new(), Vec::new());
        for member in members {
            let natural = self.alignment(member.ty);
            let is_packed = packing.is_packed || member.packing.is_packed;
            let wanted = (if is_packed { 1 } else { natural }).max(member.packing.at_least);
            let wanted = wanted.min(limit.unwrap_or(u32::MAX));
            let size = 8 * u64::from(self.size(member.ty).unwrap_or(0));
            let aligned = |at: u64, bytes: u32| at.next_multiple_of(8 * u64::from(bytes));
            let free = if is_union { 0 } else { end };
            let start = match member.width.map(u64::from) {
                None => aligned(free, wanted),
                Some(0) => aligned(free, natural),
                Some(_) if member.packing.at_least > 0 => aligned(free, wanted),
                Some(_) if is_packed || limit.is_some() => free,
                Some(width) if free % (8 * u64::from(natural)) + width > size => {
                    aligned(free, natural)
                }
                Some(_) => free,
            };
            end = end.max(start + member.width.map_or(size, u64::from));
            if is_union || member.width.is_none_or(|width| width == 0) {
                close_run(&mut fields, &mut run);
            }
            if member.name.is_empty() && member.width.is_some() {
                continue;
            }
            // For a bit field, the pragma overrides `packed`.
            let by_pragma = member
                .width
                .and(limit)
                .map_or(1, |limit| natural.min(limit));
            alignment = alignment.max(wanted).max(by_pragma);
            run.extend(member.width.map(|width| (fields.len(), start, width)));
            fields.push(Field {
                name: member.name,
                ty: member.ty,
                offset: i32::try_from(start / 8).ok()? as u32,
                bits: None,
            });
        }
        close_run(&mut fields, &mut run);
        let bytes = i32::try_from(end.div_ceil(8).next_multiple_of(alignment.into())).ok()?;
        let record = self.record_mut(ty)?;
        (record.bytes, record.alignment, record.fields) = (Some(bytes as u32), alignment, fields);
        Some(())
    }

    /// A complete record of that name, from any unit.
    pub(crate) fn complete_namesake(&self, name: &str) -> Option<Ty> {
        let found = self
            .records
            .position(|it| it.name == name && it.bytes.is_some())?;
        self.ids.get(&Kind::Record(found)).copied().map(Ty::plain)
    }

    /// The positions of the fields that lead to the one with that name, through anonymous ones.
    pub(crate) fn path_to_field(&self, ty: Ty, name: &str) -> Option<Vec<usize>> {
        let mut fields = self.record(ty)?.fields.iter().enumerate();
        fields.find_map(|(position, field)| {
            let mut path = match field.name.as_str() {
                "" => self.path_to_field(field.ty, name)?,
                own if own == name => Vec::new(),
                _ => return None,
            };
            path.insert(0, position);
            Some(path)
        })
    }
}

/// `run` has the position, the first bit and the width of each of some adjacent bit fields.
fn close_run(fields: &mut [Field], run: &mut Vec<(usize, u64, u32)>) {
    let (Some(first), Some(last)) = (run.first(), run.last()) else {
        return;
    };
    let (start, end) = (first.1 / 8, (last.1 + u64::from(last.2)).div_ceil(8));
    let is_separate = run.iter().all(|field| field.1.is_multiple_of(8));
    for (position, _, width) in run.drain(..) {
        let from_field = |byte: u64| (byte as i64 - i64::from(fields[position].offset)) as i32;
        let run = from_field(start)..from_field(end);
        fields[position].bits = Some(Bits {
            width,
            run,
            is_separate,
        });
    }
}
