//! The k-ary fat tree of Al-Fares, Loukissas and Vahdat, on which the paper evaluates.

use super::{GenerateError, Host, Topology};
use crate::policy::MAX_NODES;

/// The largest tree whose hosts and switches fit in a policy.
pub const MAX_K: usize = 72;

/// `k` pods, each of `k / 2` edge and as many aggregation switches, under `(k / 2)²` core switches.
pub fn fat_tree(k: usize, hosts_per_edge: usize) -> Result<Topology, GenerateError> {
    let half = k / 2;
    let nodes = half * half + k * half * (2 + hosts_per_edge);
    if nodes > MAX_NODES {
        return Err(GenerateError::TooManyNodes(nodes));
    }
    let mut tree = Topology::default();
    tree.header.push(format!(
        "A {k}-ary fat tree. In pod P, host hP_E_N is on edge switch eP_E, which is linked to\n\
         each aggregation switch aP_A. That in turn is linked to each core switch cA_N."
    ));
    let row = |tree: &mut Topology, stem: String| -> Vec<_> {
        (0..half).map(|index| tree.add_switch(format!("{stem}_{index}"))).collect()
    };
    let cores: Vec<_> = (0..half).map(|group| row(&mut tree, format!("c{group}"))).collect();
    for pod in 0..k {
        let aggregations = row(&mut tree, format!("a{pod}"));
        for (index, edge) in row(&mut tree, format!("e{pod}")).into_iter().enumerate() {
            for number in 0..hosts_per_edge {
                let at = tree.free_port(edge)?;
                tree.hosts.push(Host::new(format!("h{pod}_{index}_{number}"), at));
            }
            aggregations.iter().try_for_each(|&aggregation| tree.connect(edge, aggregation, None))?;
        }
        for (&aggregation, group) in aggregations.iter().zip(&cores) {
            group.iter().try_for_each(|&core| tree.connect(aggregation, core, None))?;
        }
    }
    Ok(tree)
}
