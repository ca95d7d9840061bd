//! The controller's desired state under random events, with packets flowing while the switches follow it.

use std::time::Duration;

use mlsnet::unstable::controller::routing::{PriorRoutes, Routing};
use mlsnet::unstable::pipeline::{self, Table};
use mlsnet::unstable::plan::{self, Options, Outcome};
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::rules::Rules;
use mlsnet::unstable::runtime::{Retire, WriteCounts};
use rand::Rng;

use crate::random::{PACKETS, RandomPolicy};
use crate::rig::{self, Kind, Rig, scaled};
use crate::support::Suite;
use crate::transition::{Deployment, Sender, prepare};

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[], [after_any_events_the_switches_hold_a_full_compile_of_the_plan]);
}

/// Admits or expires some on-demand pairs, or cuts or mends a link. Says whether it cut one.
fn random_event(random: &mut RandomPolicy, policy: &Policy, routing: &mut Routing) -> bool {
    let mut on_demand =
        Vec::from_iter(policy.pairs.iter().filter(|(_, pair)| pair.on_demand).map(|(id, _)| id));
    on_demand.retain(|_| random.rng.random_bool(0.3));
    let mut outages = routing.desired.plan.outages.clone();
    match random.rng.random_range(0..6) {
        0 | 1 => routing.admit(policy, &on_demand),
        2 => routing.expire(policy, &on_demand),
        3 => {
            outages.links.insert(random.pick(&Vec::from_iter(policy.links.ids())));
            routing.set_outages(policy, outages, true);
            return true;
        }
        _ => {
            outages.links.retain(|_| random.rng.random_bool(0.4));
            routing.set_outages(policy, outages, true);
        }
    }
    false
}

/// No link is over its capacity, and no pair that wants a path lacks one that would fit.
fn assert_is_sound(policy: &Policy, routing: &Routing, when: &str) {
    let plan = &routing.desired.plan;
    for (link, load) in policy.links.values().zip(plan.loads(policy).values()) {
        assert!(link.capacity.is_none_or(|capacity| *load <= capacity), "{when}");
    }
    let keep =
        plan.pairs.iter().filter_map(|(pair, outcome)| Some((pair, outcome.path()?.clone()))).collect();
    let options = Options {
        keep,
        requested: routing.requested().clone(),
        outages: plan.outages.clone(),
        ..Options::default()
    };
    let paths =
        |pairs: std::slice::Iter<Outcome>| Vec::from_iter(pairs.map(|outcome| outcome.path().cloned()));
    assert_eq!(paths(plan::plan(policy, &options).pairs.values()), paths(plan.pairs.values()), "{when}");
}

fn after_any_events_the_switches_hold_a_full_compile_of_the_plan(kind: Kind) {
    let mut rig = Rig::blank(kind, &RandomPolicy::cabling());
    let Rig { site, testbed, runtime, .. } = &mut rig;
    let (mut moves, mut searches) = (0, 0);
    for seed in 0..scaled(10, 60) {
        let mut random = RandomPolicy::drawing(200 + seed, seed % 3 == 2);
        let text = random
            .text()
            .replace("role = \"both\"", "role = \"both\"\non_demand = true")
            .replace("20Mbps", "10Mbps");
        site.save(&text.replace("role = \"receiver\"", "role = \"receiver\"\non_demand = true"));
        let policy = &site.policy;
        let mut routing =
            Routing::new(policy, Rig::program_for(policy), Options::default(), true, PriorRoutes::default())
                .unwrap();
        let deployment =
            |routing: &Routing| Deployment { policy: policy.clone(), plan: routing.desired.plan.clone() };
        runtime.block_on(async {
            let (mut sessions, _) = prepare(policy, false).await;
            sessions
                .catch_up(policy, &routing.desired, &mut routing.backlog, Retire::AfterDrain, || {})
                .await
                .unwrap();
            for number in 0..scaled(15, 50) {
                let (old, when) = (deployment(&routing), &format!("seed {seed}, event {number}"));
                // Events may come faster than they are written, and while a search runs.
                let mut sender = Sender::new(testbed, &PACKETS[4..6]);
                for _ in 0..random.rng.random_range(1..=3) {
                    sender.may_lose |= random_event(&mut random, policy, &mut routing);
                    routing.compile(policy);
                }
                while routing.is_searching() {
                    routing.take_search(policy).await;
                    routing.compile(policy);
                    searches += 1;
                }
                assert_is_sound(policy, &routing, when);

                let (new, mut writes) = (deployment(&routing), 0);
                for (drain, retire) in
                    [(Duration::from_secs(3600), Retire::IfDrained), (Duration::ZERO, Retire::AfterDrain)]
                {
                    sessions.settings.drain = drain;
                    let update =
                        sessions.catch_up(policy, &routing.desired, &mut routing.backlog, retire, || {});
                    writes +=
                        WriteCounts::total(sender.during([&old, &new], when, update).await.unwrap().values())
                            .writes();
                }
                let moved = old
                    .plan
                    .pairs
                    .values()
                    .zip(new.plan.pairs.values())
                    .filter(|(old, new)| old.path() != new.path())
                    .count();
                assert!(
                    moved > 0 || old.plan.outages.links != new.plan.outages.links || writes == 0,
                    "{when}"
                );
                moves += moved;

                let fresh = pipeline::compile(Rules::new(policy, &new.plan)).unwrap();
                for (session, fresh) in sessions.by_switch.values().zip(fresh.values()) {
                    let session = session.as_ref().unwrap();
                    let mut held = session.client.entries(&session.loaded().unwrap().codec).await.unwrap();
                    held.retain(|key, _| key.table != Table::Report);
                    assert_eq!(&held, fresh, "{when}");
                }
            }
        });
    }
    println!("{moves} moves, {searches} searches");
    assert!(moves >= 50 && searches >= 1, "the events were too tame to show anything");
}
