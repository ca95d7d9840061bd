//! The loop of a controller that is in charge.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::Context;
use super::audit::Event;
use super::cabling::Prober;
use super::demand::Demand;
use super::inbox::{Inbox, Report};
use super::reports;
use super::roster::Roster;
use super::routing::Routing;
use crate::pipeline::wire::Errand;
use crate::policy::Policy;
use crate::runtime::{Fault, Retire, Tally};

const TICK: Duration = Duration::from_millis(100);

pub struct Primary {
    roster: Roster,
    prober: Prober,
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
        let inbox = Inbox::new(prober.cabling(), context.metrics.clone());
        let roster = Roster::enlist(context, inbox.post()).await;
        if let Some(rival) = roster.rival() {
            return Err(rival);
        }
        context.audit.record(Event::Primary);
        // The last primary may have shut a link that is miscabled, so none is opened on trust.
        prober.watch(&context.policy, |link| roster.carries(&context.policy, link));
        let mut routing = Routing::default();
        routing.adopt(roster.fleet.paths(&context.policy));
        let mut demand = Demand::default();
        demand.adopt(&context.policy, routing.pairs());
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut primary = Self {
            roster,
            prober,
            inbox,
            demand,
            routing,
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
        while self.roster.rival().is_none() {
            tokio::select! {
                biased;
                () = self.prober.changed() => self.must_plan = true,
                read = context.watch.changed() => {
                    if let Some(old) = context.reload(read) {
                        self.reload(context, &old).await;
                    }
                }
                joined = self.roster.next_arrival() => {
                    // It may have been recabled while it was away.
                    if let Some(switch) = self.roster.admit(context, joined) {
                        self.prober.distrust(&switch);
                        self.must_plan = true;
                    }
                }
                _ = self.tick.tick() => self.keep_house(context).await,
                Some(report) = self.inbox.requests.recv() => {
                    // First packets that arrive together share one plan and one update.
                    let waiting = std::iter::from_fn(|| self.inbox.requests.try_recv().ok());
                    for report in std::iter::once(report).chain(waiting).take(1024).collect::<Vec<_>>() {
                        self.request(context, &report);
                    }
                }
                Some(report) = self.inbox.denials.recv() => self.denial(context, &report),
            }
            self.settle(context).await;
        }
    }

    async fn reload(&mut self, context: &mut Context, old: &Policy) {
        self.roster.follow(context, old).await;
        self.prober.watch(&context.policy, |_| false);
        self.routing.adopt(self.roster.fleet.paths(&context.policy));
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

    async fn keep_house(&mut self, context: &mut Context) {
        context.audit.fold();
        self.must_write |= self.retire_at.take_if(|at| *at <= Instant::now()).is_some();
        if let Some(goal) = self.routing.goal() {
            self.must_write |= self.roster.inspect_one(context, goal).await;
        }
        for pair in self.demand.expire(&context.policy, &self.roster.fleet, context.idle_timeout).await {
            context.audit.record(Event::Expired(reports::pair(&context.policy, pair)));
            self.routing.release(pair);
            self.must_plan = true;
        }
        self.roster.reconnect(context);
        self.prober.send_through(self.roster.senders(context, Errand::Probe));
        context.metrics.observe(&context.policy, &self.roster.fleet, &self.prober, self.routing.goal());
    }

    /// Plans and writes, if anything calls for it, and sends on the first packets that can now pass.
    async fn settle(&mut self, context: &mut Context) {
        if std::mem::take(&mut self.must_plan) {
            let (network, events) = self.prober.overlay(&context.policy);
            events.into_iter().for_each(|event| context.audit.record(event));
            self.routing.plan(context, network, self.demand.pairs());
            self.must_write = true;
        }
        let Some((network, goal)) = self.routing.current() else { return };
        if std::mem::take(&mut self.must_write) {
            match self.roster.fleet.converge(network, goal, Retire::IfDrained).await {
                Ok(tallies) => {
                    let total = Tally::total(tallies.values());
                    context.metrics.count_writes(total.writes());
                    self.retire_at = (total.pending > 0).then(|| Instant::now() + context.settings.drain);
                }
                Err(error) => context.audit.record(Event::Error { message: error.to_string() }),
            }
        }
        for (from, frame) in self.demand.releasable(&goal.plan) {
            self.roster.send(context.policy.hosts[from].at, Errand::Request, frame);
        }
    }
}
