//! The rate to which each direction of a pair is held at its first hop.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::proto::p4::MeterConfig;
use crate::rules::HostUid;
use crate::rules::Rate;

record!(Match { src_host: HostUid, dst_host: HostUid });
record!(MeterAt { bytes_per_second: u64, burst: u32 });

/// Enough for a jumbo frame, so that even the lowest limit passes every size of packet.
const SMALLEST_BURST: u64 = 10_000;

impl MeterAt {
    /// The burst is a fifth of a second's worth, which TCP needs to reach the limit.
    pub fn new(limit: Rate) -> Self {
        let bytes_per_second = limit.0.div_ceil(8).min((1 << 48) - 1);
        Self { bytes_per_second, burst: (bytes_per_second / 5).clamp(SMALLEST_BURST, i32::MAX as u64) as u32 }
    }

    pub fn config(&self) -> MeterConfig {
        let (rate, burst) = (self.bytes_per_second as i64, self.burst.into());
        MeterConfig { cir: rate, cburst: burst, pir: rate, pburst: burst }
    }

    /// Whether a switch's meter has these settings. BMv2 keeps a rate as a float, and may return it rounded.
    pub fn is_set_in(&self, meter: &MeterConfig) -> bool {
        let is_near =
            |rate: i64| rate.abs_diff(self.bytes_per_second as i64) <= 1 + self.bytes_per_second / 1_000_000;
        is_near(meter.cir) && meter.cburst == i64::from(self.burst)
    }
}

/// A limit is in place before its pair is admitted, and stays until the pair's packets have stopped.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}
