//! Where each node of a drawing goes. The same graph always gets the same picture.

mod stress;
mod tiers;

use std::collections::VecDeque;

pub type Point = [f64; 2];

/// The margin around the outermost nodes, which leaves space for their names.
const MARGIN: Point = [70.0, 60.0];

pub struct Graph {
    pub neighbours: Vec<Vec<usize>>,
    /// The width of each node's name, in pixels.
    pub widths: Vec<f64>,
    /// The nodes that belong at the bottom, if the graph turns out to have tiers.
    pub is_bottom: Vec<bool>,
}

pub struct Layout {
    pub points: Vec<Point>,
    pub size: Point,
}

impl Graph {
    /// Lays out each connected component separately, and arranges the components in rows, largest first.
    pub fn lay_out(&self) -> Layout {
        let lay_out = |(nodes, graph): (Vec<_>, Self)| (nodes, graph.lay_out_connected());
        let mut components: Vec<_> = self.components().into_iter().map(lay_out).collect();
        components.sort_by_key(|(nodes, _)| std::cmp::Reverse(nodes.len()));
        let area: f64 = components.iter().map(|(_, component)| component.size[0] * component.size[1]).sum();
        let row_width = components.iter().map(|(_, it)| it.size[0]).fold((1.6 * area).sqrt(), f64::max);

        let mut whole = Layout { points: vec![[0.0; 2]; self.neighbours.len()], size: [0.0; 2] };
        let [mut left, mut top] = [0.0; 2];
        for (nodes, component) in components {
            if left + component.size[0] > row_width {
                [left, top] = [0.0, whole.size[1]];
            }
            for (node, [x, y]) in nodes.into_iter().zip(component.points) {
                whole.points[node] = [left + x, top + y];
            }
            left += component.size[0];
            whole.size = [whole.size[0].max(left), whole.size[1].max(top + component.size[1])];
        }
        whole
    }

    fn lay_out_connected(&self) -> Layout {
        let points = tiers::lay_out(self).unwrap_or_else(|| stress::lay_out(self));
        let extent = |axis: usize, sign: f64| {
            let margin =
                |node: usize| MARGIN[axis].max(if axis == 0 { self.widths[node] / 2.0 + 8.0 } else { 0.0 });
            let edges = points.iter().enumerate().map(|(node, point)| sign * point[axis] + margin(node));
            edges.fold(f64::MIN, f64::max)
        };
        let [left, top] = [extent(0, -1.0), extent(1, -1.0)];
        let size = [left + extent(0, 1.0), top + extent(1, 1.0)];
        Layout { points: points.iter().map(|[x, y]| [left + x, top + y]).collect(), size }
    }

    /// Each connected component as a separate graph, with the indices that its nodes have in this one.
    fn components(&self) -> Vec<(Vec<usize>, Self)> {
        let count = self.neighbours.len();
        let (mut seen, mut places, mut components) = (vec![false; count], vec![0; count], Vec::new());
        for first in 0..count {
            let (mut nodes, mut pending) = (Vec::new(), vec![first]);
            while let Some(node) = pending.pop() {
                if !std::mem::replace(&mut seen[node], true) {
                    nodes.push(node);
                    pending.extend(&self.neighbours[node]);
                }
            }
            nodes.sort_unstable();
            nodes.iter().enumerate().for_each(|(place, &node)| places[node] = place);
            let renumber = |&node: &usize| self.neighbours[node].iter().map(|&next| places[next]).collect();
            let component = Self {
                neighbours: nodes.iter().map(renumber).collect(),
                widths: nodes.iter().map(|&node| self.widths[node]).collect(),
                is_bottom: nodes.iter().map(|&node| self.is_bottom[node]).collect(),
            };
            components.extend((!nodes.is_empty()).then_some((nodes, component)));
        }
        components
    }

    /// How many hops each node of a connected graph is from the nearest of `sources`.
    fn hops(&self, sources: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut hops = vec![usize::MAX; self.neighbours.len()];
        let mut queue: VecDeque<_> = sources.into_iter().inspect(|&node| hops[node] = 0).collect();
        while let Some(node) = queue.pop_front() {
            for &next in &self.neighbours[node] {
                if hops[next] == usize::MAX {
                    hops[next] = hops[node] + 1;
                    queue.push_back(next);
                }
            }
        }
        hops
    }
}
