//! The loop of a controller that is in charge.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::audit::Event;
use super::demand::Demand;
use super::inbox::{Inbox, Report};
use super::inspector::{Inspection, Inspector};
use super::prober::Prober;
use super::roster::Roster;
use super::routing::Routing;
use super::{Context, reports};
use crate::pipeline::wire::Errand;
use crate::policy::Policy;
use crate::runtime::{Fault, Retire, Tally};

const TICK: Duration = Duration::from_millis(100);
/// How often each switch is read back, unless the idle timeout calls for more.
const INSPECTION: Duration = Duration::from_secs(2);
/// First packets that arrive together share one plan and one update, up to this many.
const REQUESTS_AT_ONCE: usize = 1024;

pub struct Primary {
    roster: Roster,
    prober: Prober,
    inspector: Inspector,
    inbox: Inbox,
    demand: Demand,
    routing: Routing,
    tick: Interval,
    /// What is known has changed since the last plan.
    must_plan: bool,
    /// The switches may differ from the last plan.
    must_write: bool,
    /// When to come back for the old routes that were still draining.
    retire_at: Option<Instant>,
}

impl Primary {
    /// Takes every switch and brings it to the policy, unless a rival gets there first.
    pub async fn start(context: &mut Context) -> Result<Self, Fault> {
        let prober = Prober::start();
        let inbox = Inbox::new(prober.clone(), context.metrics.clone());
        let mut roster = Roster::enlist(context, inbox.post()).await;
        if let Some(rival) = roster.rival(&context.policy) {
            return Err(rival);
        }
        // Until this moment `quarantine` could edit the file and the switches, and must not be undone.
        while let Some(read) = context.unread_policy().await {
            if let Some(old) = context.reload(read) {
                roster.follow(context, &old).await;
            }
        }
        context.audit.record(Event::Primary);

        // The last primary may have shut a port that is miscabled, so none is opened on trust.
        let policy = &context.policy;
        prober.cabling(|cabling| {
            cabling.watch(policy, |link| {
                policy.links[link].ends.iter().all(|&end| roster.is_open(end) == Some(true))
            });
            let closed = policy.hosts.iter().filter(|(_, host)| roster.is_open(host.at) == Some(false));
            closed.for_each(|(host, _)| cabling.suspect(policy, host));
        });
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut primary = Self {
            routing: Routing::new(roster.fleet.paths(policy)),
            roster,
            prober,
            inspector: Inspector::default(),
            inbox,
            demand: Demand::default(),
            tick,
            must_plan: true,
            must_write: true,
            retire_at: None,
        };
        primary.settle(context).await;
        Ok(primary)
    }

    /// Returns when another controller has taken over.
    pub async fn serve(&mut self, context: &mut Context) {
        let (period, mut requests) = (INSPECTION.min(context.idle_timeout / 4), Vec::new());
        while self.roster.rival(&context.policy).is_none() {
            tokio::select! {
                biased;
                () = self.prober.changed() => self.must_plan = true,
                read = context.watch.changed() => {
                    if let Some(old) = context.reload(read) {
                        self.reload(context, &old).await;
                    }
                }
                joined = self.roster.next_arrival() => {
                    if let Some(switch) = self.roster.admit(context, joined) {
                        // Another controller may have loaded a newer policy while this one was away.
                        while let Some(read) = context.unread_policy().await {
                            if let Some(old) = context.reload(read) {
                                self.reload(context, &old).await;
                            }
                        }
                        // It may have been recabled while it was away.
                        self.prober.cabling(|cabling| cabling.distrust(&switch));
                        self.prober.pause();
                        self.must_plan = true;
                    }
                }
                inspection = self.inspector.next(period) => self.review(context, inspection),
                _ = self.tick.tick() => self.keep_house(context),
                1.. = self.inbox.requests.recv_many(&mut requests, REQUESTS_AT_ONCE) => {
                    requests.drain(..).for_each(|report| self.request(context, &report));
                }
                Some(report) = self.inbox.denials.recv() => self.denial(context, &report),
            }
            self.settle(context).await;
        }
    }

    async fn reload(&mut self, context: &mut Context, old: &Policy) {
        self.prober.pause();
        self.roster.follow(context, old).await;
        self.prober.cabling(|cabling| cabling.watch(&context.policy, |_| false));
        self.routing.renumber(old, &context.policy, self.roster.fleet.paths(&context.policy));
        self.demand.renumber(old, &context.policy);
        self.must_plan = true;
    }

    fn request(&mut self, context: &mut Context, report: &Report) {
        match reports::requested_pair(&context.policy, report) {
            Some((pair, from)) => self.must_plan |= self.demand.request(pair, from, &report.frame),
            None => self.denial(context, report),
        }
    }

    fn denial(&self, context: &mut Context, report: &Report) {
        let plan = self.routing.goal().map(|goal| &goal.plan);
        context.audit.record(reports::explain(&context.policy, plan, report));
    }

    fn review(
        &mut self,
        context: &mut Context,
        Inspection { switch, revision, started, outcome }: Inspection,
    ) {
        let Some(id) = context.policy.switch_named(&switch) else { return };
        if let Ok((_, arrivals)) = &outcome {
            for pair in self.demand.expire(&context.policy, id, arrivals, started, context.idle_timeout) {
                context.audit.record(Event::Expired(reports::pair(&context.policy, pair)));
                self.routing.release(pair);
                self.must_plan = true;
            }
        }
        if self.roster.compare(&switch, id, revision, outcome.map(|(installed, _)| installed)) {
            context.audit.record(Event::Drift { switch });
            self.must_write = true;
        }
    }

    fn keep_house(&mut self, context: &mut Context) {
        context.audit.fold();
        self.must_write |= self.retire_at.take_if(|at| *at <= Instant::now()).is_some();
        self.roster.reconnect(context);
        self.inspector.start(&context.policy, &self.roster.fleet, &context.program);
        let is_up = |link| self.prober.cabling(|cabling| cabling.is_up(&context.policy, link));
        let no_cpu_port = self.prober.cabling(|cabling| cabling.cpu_ports.broken().cloned().collect());
        context.metrics.observe(&context.policy, &self.roster.fleet, is_up, no_cpu_port, self.routing.goal());
    }

    /// Plans and writes, if anything calls for it, and sends on the first packets that can now pass.
    async fn settle(&mut self, context: &mut Context) {
        let mut events = Vec::new();
        if std::mem::take(&mut self.must_plan) {
            let ((network, found), is_sure) = self
                .prober
                .cabling(|cabling| (cabling.overlay(&context.policy), cabling.ports(false).next().is_none()));
            events = found;
            events.extend(self.routing.plan(context, network, self.demand.pairs(), is_sure));
            self.demand.adopt(&context.policy, self.routing.pairs());
            self.must_write = true;
        }
        if std::mem::take(&mut self.must_write) {
            events.extend(self.write(context).await);
            self.prober.send_through(self.roster.senders(&context.policy));
        }
        // Only now is it true what they say.
        events.into_iter().for_each(|event| context.audit.record(event));
        for (from, frame) in
            self.routing.goal().into_iter().flat_map(|goal| self.demand.releasable(&goal.plan))
        {
            self.roster.send(context.policy.hosts[from].at, Errand::Request, frame);
        }
    }

    async fn write(&mut self, context: &Context) -> Option<Event> {
        let (network, goal) = self.routing.current()?;
        match self.roster.fleet.converge(network, goal, Retire::IfDrained).await {
            Ok(tallies) => {
                let total = Tally::total(tallies.values());
                context.metrics.count_writes(total.writes());
                self.retire_at = (total.pending > 0).then(|| Instant::now() + context.settings.drain);
                None
            }
            Err(error) => Some(Event::Error { message: error.to_string() }),
        }
    }
}
