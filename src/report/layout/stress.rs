//! Lays out any connected graph so that distances on the page follow distances in hops. This is stress
//! minimisation by stochastic gradient descent, after Zheng, Pawar and Goodman.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashMap;

use super::{Graph, Point};

const ROUNDS: i32 = 30;
/// Limits the work. In a graph with more node pairs, only distances to a sample of nodes are used.
const MAX_PAIRS: usize = 600_000;
/// In pixels: the length of a link, and the least distance between two nodes.
const LINK_LENGTH: f64 = 105.0;
const MIN_DISTANCE: f64 = 70.0;

/// Two nodes, and how far apart they should be.
struct Spring(usize, usize, f64);

pub fn lay_out(graph: &Graph) -> Vec<Point> {
    let count = graph.neighbours.len();
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut pivots: Vec<_> = (0..count).collect();
    pivots.shuffle(&mut rng);
    let mut springs = Vec::new();
    for &pivot in pivots.iter().take((MAX_PAIRS / count).max(8)) {
        let far = graph.hops([pivot]).into_iter().enumerate().filter(|&(_, hops)| hops > 1);
        springs.extend(far.map(|(node, hops)| Spring(node, pivot, hops as f64)));
    }
    for (node, neighbours) in graph.neighbours.iter().enumerate() {
        springs.extend(neighbours.iter().map(|&next| Spring(node, next, 1.0)));
    }

    // A small graph can get stuck in a tangled local minimum, and is cheap to lay out several times.
    let tries = (20_000 / (springs.len() + 1)).clamp(1, 8);
    let tried = (0..tries).map(|_| {
        let points = relax(count, &mut springs, &mut rng);
        let stress = |&Spring(a, b, length): &Spring| (distance(points[a], points[b]) / length - 1.0).powi(2);
        (springs.iter().map(stress).sum::<f64>(), points)
    });
    let mut points = tried.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
    scale_and_rotate(&mut points);
    (0..ROUNDS).take_while(|_| push_apart(&mut points)).for_each(drop);
    points
}

fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt().max(1e-9)
}

/// Moves the first node of each spring in turn towards its place, in steps that shrink each round.
fn relax(count: usize, springs: &mut [Spring], rng: &mut ChaCha8Rng) -> Vec<Point> {
    let mut points: Vec<Point> = (0..count).map(|_| [rng.random(), rng.random()]).collect();
    let first_step = springs.iter().map(|spring| spring.2 * spring.2).fold(1.0, f64::max);
    let decay = (0.02 / first_step).powf(1.0 / f64::from(ROUNDS - 1));
    springs.shuffle(rng);
    for round in 0..ROUNDS {
        let step = first_step * decay.powi(round);
        springs.rotate_left(rng.random_range(0..=springs.len()));
        for &Spring(node, other, length) in springs.iter() {
            let (here, there) = (points[node], points[other]);
            let pull = (step / (length * length)).min(1.0) * (1.0 - length / distance(here, there));
            points[node] = [here[0] + pull * (there[0] - here[0]), here[1] + pull * (there[1] - here[1])];
        }
    }
    points
}

/// Scales to pixels, and rotates the drawing so that its longest axis is horizontal.
fn scale_and_rotate(points: &mut [Point]) {
    let count = points.len() as f64;
    let mean = |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / count;
    let [cx, cy] = [mean(&|point| point[0]), mean(&|point| point[1])];
    let skew = mean(&|[x, y]| 2.0 * (x - cx) * (y - cy));
    let (sin, cos) = (skew.atan2(mean(&|[x, y]| (x - cx).powi(2) - (y - cy).powi(2))) / 2.0).sin_cos();
    for point in points {
        let [x, y] = [LINK_LENGTH * (point[0] - cx), LINK_LENGTH * (point[1] - cy)];
        *point = [x * cos + y * sin, y * cos - x * sin];
    }
}

/// Separates nodes that are too close, and says whether there were any.
fn push_apart(points: &mut [Point]) -> bool {
    /// Each node is compared with at most this many nodes of a grid cell in one round.
    const MAX_PER_CELL: usize = 12;
    let mut cells: FxHashMap<[i64; 2], Vec<usize>> = FxHashMap::default();
    let mut moved = false;
    for node in 0..points.len() {
        let [column, row] = points[node].map(|pixels| (pixels / MIN_DISTANCE).floor() as i64);
        let around = (-1..=1).flat_map(|dx| (-1..=1).map(move |dy| [column + dx, row + dy]));
        for &other in
            around.filter_map(|cell| cells.get(&cell)).flat_map(|cell| cell.iter().rev().take(MAX_PER_CELL))
        {
            let (here, there) = (points[node], points[other]);
            let gap = distance(here, there);
            if gap < MIN_DISTANCE - 1.0 {
                let push = [0, 1].map(|axis| (here[axis] - there[axis]) * (MIN_DISTANCE / gap - 1.0) / 2.0);
                points[node] = [here[0] + push[0], here[1] + push[1]];
                points[other] = [there[0] - push[0], there[1] - push[1]];
                moved = true;
            }
        }
        cells.entry([column, row]).or_default().push(node);
    }
    moved
}
