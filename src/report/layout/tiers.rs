//! Lays out a tiered network in rows: trees, fat trees and leaf-spine fabrics.

use super::{Graph, Point};

/// A wider tier is folded into several rows, so that its nodes stay large enough to see.
const MAX_COLUMNS: usize = 32;
const ROW_HEIGHT: f64 = 58.0;

/// A node's tier is its distance from the bottom nodes. Returns `None` unless there are two to five tiers and
/// no link lies within a tier.
pub fn lay_out(graph: &Graph) -> Option<Vec<Point>> {
    let count = graph.neighbours.len();
    let heights = graph.hops((0..count).filter(|&node| graph.is_bottom[node]));
    let top = heights.iter().copied().max().filter(|top| (1..=4).contains(top))?;
    let changes_tier =
        |node: usize| graph.neighbours[node].iter().all(|&next| heights[next] != heights[node]);
    if !(0..count).all(changes_tier) {
        return None;
    }
    let mut tiers = vec![Vec::new(); top + 1];
    (0..count).for_each(|node| tiers[heights[node]].push(node));

    // Sort each tier by the mean position of its neighbours below, and finally the bottom tier by its
    // neighbours above. Sorting any other tier from above would pull the pods of a fat tree apart.
    let mut x = vec![0.0; count];
    for (height, reference) in (0..=top).map(|height| (height, height.wrapping_sub(1))).chain([(0, 1)]) {
        let tier = &mut tiers[height];
        for &node in tier.iter() {
            let anchors = || graph.neighbours[node].iter().filter(|&&next| heights[next] == reference);
            if anchors().next().is_some() {
                x[node] = anchors().map(|&next| x[next]).sum::<f64>() / anchors().count() as f64;
            }
        }
        // Rounded, so that nodes with the same neighbours keep the order of their names.
        tier.sort_by_key(|&node| (x[node] * 1e9).round() as u64);
        tier.iter().enumerate().for_each(|(place, &node)| x[node] = (place as f64 + 0.5) / tier.len() as f64);
    }

    let max_columns = MAX_COLUMNS.max(count.isqrt());
    let rows = |tier: &[usize]| tier.len().div_ceil(max_columns);
    let columns = |tier: &[usize]| tier.len().div_ceil(rows(tier)) as f64;
    let pitch = |tier: &[usize]| tier.iter().map(|&node| graph.widths[node] + 12.0).fold(52.0, f64::max);
    let tier_width = |tier: &Vec<_>| columns(tier) * pitch(tier).max(120.0 - 6.0 * columns(tier));
    let width = tiers.iter().map(tier_width).fold(0.0, f64::max);
    let (mut points, mut y) = (vec![[0.0; 2]; count], 0.0);
    for tier in tiers.iter().rev() {
        for (place, &node) in tier.iter().enumerate() {
            let (column, row) = ((place / rows(tier)) as f64, (place % rows(tier)) as f64);
            points[node] = [(column + 0.5) * width / columns(tier), y + row * ROW_HEIGHT];
        }
        y += (rows(tier) - 1) as f64 * ROW_HEIGHT + (width / 6.0).max(110.0);
    }
    Some(points)
}
