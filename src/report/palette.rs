//! The colours of levels. They darken as the level rises, so the order also shows in greyscale.

use crate::policy::{Lattice, Level};

const RAMP: [[u8; 3]; 4] = [[0xf6, 0xf3, 0xcf], [0x8f, 0xd3, 0xbd], [0x24, 0x76, 0xb0], [0x1b, 0x26, 0x5c]];

#[derive(Clone, serde::Serialize)]
pub struct Swatch {
    /// The level's number, from 1. It is written on the node for readers who cannot tell colours apart.
    pub rank: usize,
    pub fill: String,
    pub ink: &'static str,
}

impl Swatch {
    pub fn of(lattice: &Lattice, Level(level): Level) -> Self {
        let steps = (lattice.levels.len() - 1).max(1);
        let along = f64::from(level) * (RAMP.len() - 1) as f64 / steps as f64;
        let (from, to) = (RAMP[along.floor() as usize], RAMP[along.ceil() as usize]);
        let mix = |channel: usize| {
            f64::from(from[channel]) * (1.0 - along.fract()) + f64::from(to[channel]) * along.fract()
        };
        let [red, green, blue] = [0, 1, 2].map(|channel| mix(channel).round() as u8);
        let ink = if along < 1.75 { "#10151c" } else { "#ffffff" };
        Self { rank: usize::from(level) + 1, fill: format!("#{red:02x}{green:02x}{blue:02x}"), ink }
    }
}
