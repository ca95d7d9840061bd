//! A search for a good plan, on threads of its own, so that no revocation waits for it.

use std::collections::BTreeSet;

use tokio::sync::oneshot;

use crate::plan::{Amendment, Question, ResidualNetwork};
use crate::policy::PairId;

pub struct Search {
    /// The pairs for which its result is still wanted.
    pub pairs: BTreeSet<PairId>,
    result: oneshot::Receiver<Amendment>,
}

impl Search {
    pub fn start(mut network: ResidualNetwork, pairs: BTreeSet<PairId>, question: Question) -> Self {
        let (finished, result) = oneshot::channel();
        std::thread::spawn(move || {
            // In the shared pool, the main loop's own planning would queue behind this.
            let amendment = match rayon::ThreadPoolBuilder::new().build() {
                Ok(pool) => pool.install(|| network.answer(&question)),
                Err(_) => network.answer(&question),
            };
            let _ = finished.send(amendment);
        });
        Self { pairs, result }
    }

    /// `None` if its thread died.
    pub async fn finished(&mut self) -> Option<Amendment> {
        (&mut self.result).await.ok()
    }
}
