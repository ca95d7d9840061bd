//! Sessions for tests of what an update does, which must not depend on how busy the machine is.

use std::time::Duration;

use mlsnet::unstable::pipeline::Program;
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::runtime::{Arbitration, Session, Sessions, Settings, Target};

/// Long enough for a busy machine.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// Becomes primary on every switch. No update then goes on without a switch that is slow, or waits for a drain.
pub async fn join_patiently(policy: &Policy, program: &Program) -> Sessions {
    let join = async |switch| {
        let mut session =
            Session::join(&Target::of(switch), TIMEOUT, Arbitration::TakeOver, None, program).await?;
        session.is_awaited = true;
        Ok(session)
    };
    let joined = futures::future::join_all(policy.switches.values().map(join)).await;
    Sessions::new(
        joined.into_iter().collect(),
        Settings { timeout: TIMEOUT, drain: Duration::ZERO, force: false },
    )
}
