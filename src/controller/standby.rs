//! Watching the switches until no live controller is in charge of them.

use std::collections::HashMap;
use std::time::Instant;

use futures::future::join_all;

use super::connections;
use crate::policy::Policy;
use crate::runtime::{Client, DEAD_INTERVAL, Fault, Grace, Lockstep, Rival, Settings, Target};

/// The primary of each switch, by the switch's address.
#[derive(Default)]
pub struct Standby(HashMap<String, Rival>);

impl Standby {
    /// The reason not to become primary now, if there is one: a rival is alive, or no switch answers.
    pub async fn obstacle(&mut self, policy: &Policy, settings: Settings) -> Option<Fault> {
        let timeout = settings.timeout.min(DEAD_INTERVAL);
        let asked = Instant::now();
        let lockstep = &Lockstep::default();
        let look = |switch| async move {
            let target = Target::of(switch);
            let look = async { Client::connect(&target, timeout).await?.check_vacant().await };
            lockstep.run(&target, Grace::Brief, look).await
        };
        let looks = join_all(policy.switches.values().map(look)).await;
        let faults: Vec<_> = (policy.switches.values().zip(looks))
            .map(|(switch, look)| match look {
                Err(Fault::OtherPrimary(id))
                    if self.0.entry(switch.grpc.clone()).or_default().is_dead(id, asked) =>
                {
                    None
                }
                look => look.err(),
            })
            .collect();
        if faults.iter().all(Option::is_some) {
            return faults.into_iter().flatten().max_by_key(Fault::is_rival);
        }
        connections::rival(policy, faults.into_iter())
    }
}
