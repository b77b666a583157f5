//! Comparisons, and the reuse of addresses, which only they can notice.

use smallvec::smallvec;

use super::{Fooled, Forks, Run};
use crate::ir::Comparison;
use crate::proof::shape::heap::Kind as NodeKind;
use crate::proof::shape::label::{ABOVE, BELOW, CLIENT, EXPOSED, FREED, REBORN, each_bit};
use crate::proof::shape::plan::{Checked, Plan};
use crate::proof::value::{EITHER, Id, Outcomes, Value, exactly};
use crate::verdict::Kind;

/// Two keys below the viewer's, or two above it, may be in any order.
fn compare_classes(test: Comparison, left: u64, right: u64) -> Outcomes {
    let pairs = each_bit(left).flat_map(|left| each_bit(right).map(move |right| (left, right)));
    let outcomes = pairs.map(|(left, right)| match test {
        _ if left == right && left & (BELOW | ABOVE) != 0 => EITHER,
        Comparison::Equal => exactly(left == right),
        Comparison::Less => exactly(left < right),
    });
    outcomes.fold((false, false), |all, one| (all.0 || one.0, all.1 || one.1))
}

impl Plan<'_> {
    pub(super) fn compare(
        &self,
        run: Box<Run>,
        test: Comparison,
        left: Value,
        right: Value,
    ) -> Checked<Forks<bool>> {
        use Value::{Data, Handle, Node};
        let outcomes = match (left, right) {
            (Data { .. }, Data { .. }) => {
                self.check_defined(&run, left)?;
                self.check_defined(&run, right)?;
                if self.facts.is_sequence()
                    && left.classes() & CLIENT != 0
                    && right.classes() & CLIENT != 0
                {
                    return Err(self.obstacle(
                        Kind::Unsupported,
                        run.pc,
                        "a stack or queue that compares its values has no proof",
                    ));
                }
                compare_classes(test, left.classes(), right.classes())
            }
            (Node(left), Node(right)) if left != right => {
                return Ok(self.resolve_and_compare(run, left, right));
            }
            (Node(_), Node(_)) => exactly(true),
            (Node(id), Handle(_)) | (Handle(_), Node(id)) => {
                (run.view.heap[id].label.may(FREED), true)
            }
            _ => left
                .compare(test, right)
                .map_err(|refusal| self.refusal(run.pc, refusal))?,
        };
        Ok(match outcomes {
            EITHER => smallvec![(run.fork(), false), (run, true)],
            (holds, _) => smallvec![(run, holds)],
        })
    }

    /// A vague pointer forgets that it was unequal to a node. Where that may matter, as it does
    /// for a sentinel, it is resolved first.
    fn resolve_and_compare(&self, run: Box<Run>, left: Id, right: Id) -> Forks<bool> {
        let heap = &run.view.heap;
        let matters = |&(vague, other): &(Id, Id)| {
            let is_sentinel = !heap[other].label.may(CLIENT)
                && heap[vague].label.may(heap[other].label.classes());
            heap[vague].kind == NodeKind::Vague
                && !heap[vague].label.may(FREED)
                && (is_sentinel || self.fine)
        };
        let Some((vague, other)) = [(left, right), (right, left)].into_iter().find(matters) else {
            return self.compare_nodes(run, left, right);
        };
        let compare = |(run, node)| {
            if node == other {
                smallvec![(run, true)]
            } else {
                self.compare_nodes(run, node, other)
            }
        };
        self.resolve(run, vague)
            .into_iter()
            .flat_map(compare)
            .collect()
    }

    /// Two nodes of a view are equal if one is a vague name for the other, or has its old address.
    fn compare_nodes(&self, run: Box<Run>, left: Id, right: Id) -> Forks<bool> {
        let heap = &run.view.heap;
        let mut forks = Forks::new();
        let is_vague = |id: Id| heap[id].kind == NodeKind::Vague;
        let (vague, other) = if is_vague(left) && (!is_vague(right) || heap[left].label.may(FREED))
        {
            (left, right)
        } else {
            (right, left)
        };
        // The view keeps no account of what is exposed for the sake of a pointer that is invalid.
        let may_mean =
            is_vague(other) || heap[other].label.may(EXPOSED) || heap[vague].label.may(FREED);
        if is_vague(vague) && heap[other].kind != NodeKind::Private && may_mean {
            let mut run = run.fork();
            forks.extend(self.identify(&mut run, vague, other).then_some((run, true)));
        }

        let is_reused =
            |stale: Id, valid: Id| heap[stale].label.may(FREED) && heap[valid].label.may(REBORN);
        let mut directions = [(left, right), (right, left)].into_iter();
        if let Some((stale, valid)) = directions.find(|&(stale, valid)| is_reused(stale, valid)) {
            let mut run = run.fork();
            if let Some(fooled) = &mut run.fooled {
                fooled.push(Fooled {
                    honest: run.view.clone(),
                    stale,
                    valid,
                });
            }
            // Both watches are about one address.
            let watch = heap[stale].label.watch & heap[valid].label.watch;
            run.view.heap[valid].label.watch = watch;
            run.view.redirect_own(stale, valid);
            forks.extend(self.facts.watcher.is_possible(watch).then_some((run, true)));
        }
        forks.push((run, false));
        forks
    }
}
