//! The two-rate, three-colour meter of RFC 2698.

use tonic::Status;

use super::engine::Word;
use crate::proto::p4::MeterConfig;

const MICROS: f64 = 1e6;

#[derive(Debug, Clone)]
pub struct Meter {
    committed: Bucket,
    peak: Bucket,
}

#[derive(Debug, Clone)]
struct Bucket {
    per_micro: f64,
    burst: u64,
    tokens: u64,
    /// The tokens granted since time zero. Keeping the total stops rounding errors from adding up.
    granted: u64,
}

impl Bucket {
    fn new(rate: i64, burst: i64) -> Result<Self, Status> {
        if rate < 0 || burst < 0 {
            return Err(Status::invalid_argument("a meter's rates and bursts cannot be negative"));
        }
        let burst = u32::try_from(burst).map_err(|_| Status::unimplemented("the burst is too large"))?.into();
        Ok(Self { per_micro: rate as f64 / MICROS, burst, tokens: burst, granted: 0 })
    }

    fn take(&mut self, cost: u64, micros: u64) -> bool {
        let granted = (micros as f64 * self.per_micro) as u64;
        self.tokens = self.tokens.saturating_add(granted.saturating_sub(self.granted)).min(self.burst);
        self.granted = granted;
        self.tokens.checked_sub(cost).map(|left| self.tokens = left).is_some()
    }

    /// As on BMv2, a rate may come back one lower than it was set.
    fn rate(&self) -> i64 {
        (self.per_micro * MICROS) as i64
    }
}

impl Meter {
    pub fn new(config: &MeterConfig) -> Result<Self, Status> {
        let (committed, peak) =
            (Bucket::new(config.cir, config.cburst)?, Bucket::new(config.pir, config.pburst)?);
        if config.cir > config.pir {
            return Err(Status::unknown("the committed rate is above the peak rate"));
        }
        Ok(Self { committed, peak })
    }

    pub fn config(&self) -> MeterConfig {
        let Self { committed, peak } = self;
        MeterConfig {
            cir: committed.rate(),
            cburst: committed.burst as i64,
            pir: peak.rate(),
            pburst: peak.burst as i64,
        }
    }

    /// 0 is green, 1 yellow and 2 red.
    pub fn colour(&mut self, cost: u64, micros: u64) -> Word {
        if self.peak.take(cost, micros) { Word::from(!self.committed.take(cost, micros)) } else { 2 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_turns_yellow_then_red_and_time_restores_it() {
        let mut meter = Meter::new(&MeterConfig { cir: 10, cburst: 2, pir: 20, pburst: 3 }).unwrap();
        assert_eq!([0; 4].map(|micros| meter.colour(1, micros)), [0, 0, 1, 2]);
        assert_eq!([110_000; 3].map(|micros| meter.colour(1, micros)), [0, 1, 2]);
    }
}
