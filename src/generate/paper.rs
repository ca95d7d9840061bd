//! The figures that the MLSNet paper prints in its two benchmark tables, in percent of flows.

use super::{Results, Shares};

/// The networks in the order of the tables. Each has three columns, for 2, 3 and 4 levels.
const NETWORKS: [&str; 4] = ["AS3257", "k=8", "k=12", "k=16"];

type Row = [f64; 12];

/// The congested rows of "Flow maximization benchmark". Its uncongested rows equal `BY_GAP_*[0]`.
const CONGESTED_LP: Row = [53.4, 45.2, 37.4, 45.5, 39.3, 34.3, 56.0, 46.5, 36.5, 56.0, 50.6, 36.5];
const CONGESTED_HA: Row = [51.9, 41.8, 35.8, 44.5, 33.5, 31.9, 50.0, 38.0, 32.3, 52.3, 45.8, 34.5];

/// "Policy conflict minimization benchmark", from no conflict to a difference of three levels.
const BY_GAP_LP: [Row; 4] = [
    [85.0, 75.0, 65.7, 79.5, 64.6, 58.3, 79.5, 66.6, 59.0, 81.0, 68.4, 64.0],
    [15.0, 21.5, 29.3, 20.5, 24.6, 24.0, 20.5, 26.0, 28.5, 19.0, 22.0, 20.0],
    [0.0, 3.5, 4.3, 0.0, 10.8, 12.7, 0.0, 7.4, 10.0, 0.0, 9.6, 11.0],
    [0.0, 0.0, 0.7, 0.0, 0.0, 5.0, 0.0, 0.0, 2.5, 0.0, 0.0, 5.0],
];
const BY_GAP_HA: [Row; 4] = [
    [79.6, 71.0, 63.1, 63.0, 52.0, 50.6, 66.5, 57.0, 51.1, 68.5, 61.1, 53.0],
    [20.4, 21.5, 24.6, 37.0, 25.7, 22.1, 33.5, 29.0, 27.5, 31.5, 23.2, 23.0],
    [0.0, 7.5, 6.6, 0.0, 22.3, 22.6, 0.0, 14.0, 14.7, 0.0, 15.7, 14.0],
    [0.0, 0.0, 5.7, 0.0, 0.0, 4.7, 0.0, 0.0, 6.7, 0.0, 0.0, 10.0],
];

/// The paper's results for a network, if it has any.
pub fn published(network: &str, levels: usize) -> Option<Results> {
    let place = NETWORKS.iter().position(|&name| name == network).filter(|_| (2..=4).contains(&levels))?;
    let column = 3 * place + levels - 2;
    let shares = |congested: Row, by_gap: [Row; 4]| Shares {
        uncongested: by_gap[0][column],
        congested: congested[column],
        by_largest_gap: by_gap[..levels].iter().map(|row| row[column]).collect(),
    };
    Some(Results {
        optimizer: shares(CONGESTED_LP, BY_GAP_LP),
        heuristic: shares(CONGESTED_HA, BY_GAP_HA),
        upper_bound: None,
    })
}
