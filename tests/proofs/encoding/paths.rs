//! Follows every way through a graph without loops at once, and joins the ways where they meet.

use std::collections::{BTreeSet, HashMap};

use mlsnet::unstable::switch::engine::Next;
use petgraph::graph::DiGraph;

use crate::bits::{Bits, all};

/// A packet on its way through the program.
#[derive(Clone)]
pub struct Path {
    /// The conditions under which it comes this way, from the outermost to the innermost.
    pub conditions: Vec<Bits>,
    /// By the first word of each field.
    pub fields: Vec<Bits>,
    /// How many bytes the parser has read, and all that this can be.
    pub parsed: Bits,
    pub offsets: BTreeSet<usize>,
    /// The length to which the frame is truncated.
    pub limit: Bits,
}

impl Path {
    pub fn is_taken(&self) -> Bits {
        all(self.conditions.iter().copied())
    }

    /// Splits off the way on which a condition holds. This one goes on where it does not.
    pub fn split(&mut self, condition: Bits) -> Self {
        let mut other = self.clone();
        other.conditions.push(condition);
        self.conditions.push(!condition);
        other
    }

    fn shared_with(&self, other: &Self) -> usize {
        self.conditions.iter().zip(&other.conditions).take_while(|(ours, theirs)| ours == theirs).count()
    }

    /// No packet takes both.
    fn join(mut self, mut other: Self) -> Self {
        let shared = self.shared_with(&other);
        let [ours, theirs] = [&mut self, &mut other].map(|path| all(path.conditions.split_off(shared)));
        if ours != !theirs && theirs != !ours {
            self.conditions.push(ours | theirs);
        }
        let differing = self.fields.iter_mut().zip(other.fields).filter(|(field, theirs)| **field != *theirs);
        differing.for_each(|(field, theirs)| *field = ours.choose(*field, theirs));
        self.parsed = ours.choose(self.parsed, other.parsed);
        self.offsets.extend(other.offsets);
        self.limit = ours.choose(self.limit, other.limit);
        self
    }

    /// The ways that parted last are joined first, which keeps the conditions short.
    pub fn join_all(mut paths: Vec<Self>) -> Self {
        while paths.len() > 1 {
            let pairs = (0..paths.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
            let (earlier, later) = pairs.max_by_key(|&(a, b)| paths[a].shared_with(&paths[b])).unwrap();
            let joined = paths.swap_remove(later).join(paths.swap_remove(earlier));
            paths.push(joined);
        }
        paths.pop().unwrap()
    }

    /// Visits each node after all that lead to it. `visit` returns the ways out of a node.
    pub fn through(
        self,
        start: Next,
        successors: impl Iterator<Item = Vec<Next>>,
        mut visit: impl FnMut(usize, Self) -> Vec<(Next, Self)>,
    ) -> Self {
        let successors = Vec::from_iter(successors);
        let end = successors.len();
        let edges =
            (0..end).flat_map(|from| successors[from].iter().map(move |to| (from, to.unwrap_or(end))));
        let graph = DiGraph::<(), (), usize>::from_edges(edges);
        let mut arriving = HashMap::from([(start.unwrap_or(end), vec![self])]);
        for node in petgraph::algo::toposort(&graph, None).unwrap().into_iter().map(|node| node.index()) {
            if let Some(paths) = (node != end).then(|| arriving.remove(&node)).flatten() {
                for (next, path) in visit(node, Self::join_all(paths)) {
                    arriving.entry(next.unwrap_or(end)).or_default().push(path);
                }
            }
        }
        Self::join_all(arriving.remove(&end).unwrap())
    }
}
