//! The 0-1 knapsack problem: which whole commodities to pack into some capacity.

use crate::policy::Rate;

/// Capacity is divided into at most this many units, which limits the size of the table.
const MAX_UNITS: u64 = 512;

pub struct Packing<T> {
    /// No items that fit together are worth more.
    pub value: f64,
    pub items: Vec<T>,
    pub work: u64,
}

/// The most valuable of `items` that fit together, by dynamic programming. Each is a name, size and value.
///
/// If the sizes have no large common divisor, they are rounded down to a coarser unit. The packing may then
/// be slightly too large, but no packing that fits is overlooked, so its value is still an upper bound.
pub fn pack<T: Copy>(capacity: Rate, items: &[(T, Rate, f64)]) -> Packing<T> {
    if items.is_empty() {
        return Packing { value: 0.0, items: Vec::new(), work: 1 };
    }
    let divisor = items.iter().fold(0, |divisor, &(_, size, _)| gcd(divisor, size.0));
    let unit = divisor.max(capacity.0.div_ceil(MAX_UNITS)).max(1);
    let (units, width) = (|size: Rate| (size.0 / unit) as usize, (capacity.0 / unit) as usize + 1);
    // Row `i` of the table holds the greatest value of the first `i` items, for each amount of room.
    let mut table = vec![0.0; width * (items.len() + 1)];
    for (index, &(_, size, value)) in items.iter().enumerate() {
        let (before, after) = table[index * width..].split_at_mut(width);
        after[..width].copy_from_slice(before);
        for (best, rest) in after[units(size).min(width)..width].iter_mut().zip(before) {
            *best = f64::max(*best, *rest + value);
        }
    }
    let mut room = width - 1;
    let is_packed = |&index: &usize| {
        let is_packed = table[(index + 1) * width + room] > table[index * width + room];
        room -= if is_packed { units(items[index].1) } else { 0 };
        is_packed
    };
    let items = (0..items.len()).rev().filter(is_packed).map(|index| items[index].0).collect();
    Packing { value: table[table.len() - 1], items, work: table.len() as u64 / 4 }
}

pub fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
