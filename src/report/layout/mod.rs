//! Where each node of a drawing goes. The same graph always gets the same picture.

mod stress;
mod tiers;

use std::collections::VecDeque;

pub type Point = [f64; 2];

/// Room around the outermost nodes, for their names.
const MARGIN: Point = [70.0, 60.0];

#[derive(Default)]
pub struct Graph {
    pub neighbours: Vec<Vec<usize>>,
    /// The width of each node's name, in pixels.
    pub widths: Vec<f64>,
    /// The nodes that belong at the bottom, if the graph turns out to have tiers.
    pub is_ground: Vec<bool>,
}

pub struct Layout {
    pub points: Vec<Point>,
    pub size: Point,
}

impl Graph {
    /// Lays out each connected part by itself, and puts the parts in rows, largest first.
    pub fn lay_out(&self) -> Layout {
        let mut parts: Vec<_> =
            self.parts().into_iter().map(|(nodes, part)| (nodes, part.lay_out_connected())).collect();
        parts.sort_by_key(|(nodes, _)| std::cmp::Reverse(nodes.len()));
        let area: f64 = parts.iter().map(|(_, part)| part.size[0] * part.size[1]).sum();
        let row_width = parts.iter().map(|(_, part)| part.size[0]).fold((1.6 * area).sqrt(), f64::max);

        let mut whole = Layout { points: vec![[0.0; 2]; self.neighbours.len()], size: [0.0; 2] };
        let [mut left, mut top] = [0.0; 2];
        for (nodes, part) in parts {
            if left + part.size[0] > row_width {
                [left, top] = [0.0, whole.size[1]];
            }
            for (node, [x, y]) in nodes.into_iter().zip(part.points) {
                whole.points[node] = [left + x, top + y];
            }
            left += part.size[0];
            whole.size = [whole.size[0].max(left), whole.size[1].max(top + part.size[1])];
        }
        whole
    }

    fn lay_out_connected(&self) -> Layout {
        let points = tiers::lay_out(self).unwrap_or_else(|| stress::lay_out(self));
        let reach = |axis: usize, sign: f64| {
            let margin =
                |node: usize| MARGIN[axis].max(if axis == 0 { self.widths[node] / 2.0 + 8.0 } else { 0.0 });
            points
                .iter()
                .enumerate()
                .map(|(node, point)| sign * point[axis] + margin(node))
                .fold(f64::MIN, f64::max)
        };
        let [left, top] = [reach(0, -1.0), reach(1, -1.0)];
        let size = [left + reach(0, 1.0), top + reach(1, 1.0)];
        Layout { points: points.iter().map(|[x, y]| [left + x, top + y]).collect(), size }
    }

    /// Each connected part as a graph of its own, with the numbers that its nodes have here.
    fn parts(&self) -> Vec<(Vec<usize>, Self)> {
        let count = self.neighbours.len();
        let (mut seen, mut places, mut parts) = (vec![false; count], vec![0; count], Vec::new());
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
            let part = Self {
                neighbours: nodes.iter().map(renumber).collect(),
                widths: nodes.iter().map(|&node| self.widths[node]).collect(),
                is_ground: nodes.iter().map(|&node| self.is_ground[node]).collect(),
            };
            parts.extend((!nodes.is_empty()).then_some((nodes, part)));
        }
        parts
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
