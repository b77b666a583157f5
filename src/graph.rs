//! Directed graphs over the numbers `0..n`, and partitions of those.

/// The strongly connected components that have a cycle, among `nodes`. Edges to other nodes do not
/// count. A component comes after those that it reaches.
pub(crate) fn cycles<I: IntoIterator<Item = usize>>(
    nodes: &[usize],
    successors: impl Fn(usize) -> I,
) -> Vec<Vec<usize>> {
    const FINISHED: usize = usize::MAX;
    let position: crate::collections::Map<usize, usize> = nodes
        .iter()
        .enumerate()
        .map(|(at, &node)| (node, at))
        .collect();
    let edges = |at: usize| -> Vec<usize> {
        let targets = successors(nodes[at]).into_iter();
        targets
            .filter_map(|next| position.get(&next).copied())
            .collect()
    };
    // Tarjan's algorithm, with a stack of its own. Zero is a node that has not been visited.
    let mut number = vec![0; nodes.len()];
    let (mut open, mut components, mut count) = (Vec::new(), Vec::new(), 0);
    let mut path: Vec<(usize, Vec<usize>, usize, bool)> = Vec::new();
    for root in 0..nodes.len() {
        let mut entering = (number[root] == 0).then_some(root);
        loop {
            if let Some(at) = entering.take() {
                count += 1;
                number[at] = count;
                open.push(at);
                let out = edges(at);
                let loops = out.contains(&at);
                path.push((at, out, count, loops));
            }
            let Some((_, out, low, _)) = path.last_mut() else {
                break;
            };
            if let Some(next) = out.pop() {
                match number[next] {
                    0 => entering = Some(next),
                    seen => *low = seen.min(*low),
                }
                continue;
            }
            let (at, _, low, loops) = path.pop().expect("the path has a last node");
            if let Some(parent) = path.last_mut() {
                parent.2 = parent.2.min(low);
            }
            if low == number[at] {
                let start = open.iter().rposition(|&other| other == at);
                let members = open.split_off(start.expect("an unfinished node is open"));
                members.iter().for_each(|&member| number[member] = FINISHED);
                if loops || members.len() > 1 {
                    components.push(members.into_iter().map(|member| nodes[member]).collect());
                }
            }
        }
    }
    components
}

/// Classes of numbers that can be merged (union-find).
#[derive(Clone, Debug, Default)]
pub(crate) struct Partition(Vec<usize>);

impl Partition {
    pub(crate) fn new(size: usize) -> Self {
        Self((0..size).collect())
    }

    /// A new number, in a class of its own.
    pub(crate) fn add(&mut self) -> usize {
        self.0.push(self.0.len());
        self.0.len() - 1
    }

    /// The least member of its class.
    pub(crate) fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    /// Tells whether they were apart.
    pub(crate) fn merge(&mut self, first: usize, second: usize) -> bool {
        let (first, second) = (self.find(first), self.find(second));
        self.0[first.max(second)] = first.min(second);
        first != second
    }
}

#[cfg(test)]
mod tests {
    use super::cycles;

    #[test]
    fn two_nodes_share_a_component_just_if_each_reaches_the_other() {
        const SIZE: usize = 7;
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let edges = [(); SIZE].map(|()| [(); SIZE].map(|()| random.u8(..6) == 0));
            let mut reaches = edges;
            for (via, from, to) in itertools::iproduct!(0..SIZE, 0..SIZE, 0..SIZE) {
                reaches[from][to] |= reaches[from][via] && reaches[via][to];
            }
            let nodes: Vec<usize> = (0..SIZE).collect();
            let found = cycles(&nodes, |from| (0..SIZE).filter(move |&to| edges[from][to]));
            for (a, b) in itertools::iproduct!(0..SIZE, 0..SIZE) {
                let together = found.iter().any(|it| it.contains(&a) && it.contains(&b));
                assert_eq!(together, reaches[a][b] && reaches[b][a], "seed {seed}");
            }
        }
    }
}
