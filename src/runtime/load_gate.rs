//! Keeps other messages away from a switch while it loads a program.
//!
//! BMv2 replaces its P4Info without locking out Write, GetForwardingPipelineConfig or packet-outs, and
//! crashes if one of them comes at that moment. A Write also crashes it if its first load has failed.

use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Mutex;

use super::Fault;

/// Every clone of a client shares one. A session's own writes do without it, since they never overlap its loads.
#[derive(Debug, Default)]
pub(super) struct LoadGate {
    turn: Mutex<()>,
    is_open: AtomicBool,
}

impl LoadGate {
    /// Whether the switch is known to have a program, and is not loading another.
    pub fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    /// Makes a call that loads a program. If it is cancelled or unanswered, the gate stays shut, since
    /// the switch may still be loading.
    pub async fn load<E>(
        &self,
        call: impl Future<Output = Result<Result<(), E>, Fault>>,
    ) -> Result<Result<(), E>, Fault> {
        let _turn = self.turn.lock().await;
        let had_program = self.is_open.swap(false, Ordering::Relaxed);
        let answer = call.await?;
        self.is_open.store(had_program || answer.is_ok(), Ordering::Relaxed);
        Ok(answer)
    }

    /// Makes a call that returns the switch's program, if it has one.
    pub async fn read<T>(
        &self,
        call: impl Future<Output = Result<Option<T>, Fault>>,
    ) -> Result<Option<T>, Fault> {
        let _turn = self.turn.lock().await;
        let program = call.await?;
        self.is_open.store(program.is_some(), Ordering::Relaxed);
        Ok(program)
    }

    /// Makes a Write, unless the switch has no program.
    pub async fn write(&self, call: impl Future<Output = Result<(), Fault>>) -> Result<(), Fault> {
        let _turn = self.turn.lock().await;
        if self.is_open() { call.await } else { Err(Fault::Blank) }
    }
}
