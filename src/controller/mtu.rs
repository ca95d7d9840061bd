//! Whether a link carries a full-size labelled frame.
//!
//! Every few rounds, each end's probe is followed by one of that size. A link that loses only those stays
//! in use, since small packets still cross it, but it is reported.

use crate::pipeline::ProgramParameters;
use crate::pipeline::wire::LabelHeader;
use crate::policy::Policy;

/// Full-size probes are sent in one round out of this many.
pub const PERIOD: u64 = 5;
/// The MTU is too small after this many of them in a row are lost in one direction.
const LOSSES: u8 = 3;

/// The MTU that a link needs for the largest packet of any host.
pub fn needed(policy: &Policy) -> usize {
    usize::from(policy.largest_mtu()) + LabelHeader::size(ProgramParameters::width_for(&policy.lattice))
}

#[derive(Default)]
pub struct MtuCheck {
    /// For each end, the full-size probes that it has sent since one arrived.
    unanswered: [u8; 2],
    was_too_small: bool,
}

impl MtuCheck {
    pub fn sent(&mut self, end: usize) {
        self.unanswered[end] = self.unanswered[end].saturating_add(1);
    }

    pub fn arrived(&mut self, end: usize) {
        self.unanswered[end] = 0;
    }

    /// Losses say nothing about the MTU while small probes are lost too.
    pub fn discount_losses(&mut self) {
        if !self.was_too_small {
            self.unanswered = [0; 2];
        }
    }

    /// Whether the MTU is too small, and whether that has changed since the last call.
    pub fn verdict(&mut self) -> (bool, bool) {
        // The last probe may still be on its way.
        let is_too_small = self.unanswered.iter().any(|&sent| sent > LOSSES);
        (is_too_small, std::mem::replace(&mut self.was_too_small, is_too_small) != is_too_small)
    }
}
