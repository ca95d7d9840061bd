//! What the resident controller wants to hear. No plan has entries here.

use crate::pipeline::entry::record;
use crate::pipeline::wire::Errand;

record!(Match { errand: Errand });
record!(ToController = "to_controller" {});
