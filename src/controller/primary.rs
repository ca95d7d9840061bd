//! The main loop of a controller while it is primary.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::audit::Event;
use super::connections::Connections;
use super::dhcp::DhcpServer;
use super::on_demand::OnDemand;
use super::packet_in::{PacketIns, Punt};
use super::poller::{Counters, Poller, ReadBack};
use super::prober::Prober;
use super::routing::Routing;
use super::{Context, denials};
use crate::pipeline::wire::PuntReason;
use crate::policy::{Policy, SwitchPort};
use crate::runtime::{Fault, Retire, WriteCounts};

const TICK: Duration = Duration::from_millis(100);
/// How often each switch is read back. A short idle timeout makes it more often.
const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// First packets that arrive together share one plan and one update, up to this many.
const REQUESTS_AT_ONCE: usize = 1024;

pub struct Primary {
    connections: Connections,
    prober: Prober,
    poller: Poller,
    packet_in: PacketIns,
    on_demand: OnDemand,
    dhcp: DhcpServer,
    routing: Routing,
    tick: Interval,
    /// Something that the plan depends on has changed.
    must_plan: bool,
    /// The switches may differ from the last plan.
    must_write: bool,
    /// When to run the Retire phase that was put off while old routes drained.
    retire_at: Option<Instant>,
}

impl Primary {
    /// Becomes primary on the switches and brings them to the policy. Fails if a rival gets there first.
    pub async fn start(context: &mut Context) -> Result<Self, Fault> {
        let prober = Prober::start();
        let packet_in = PacketIns::new(prober.clone(), context.metrics.clone());
        let mut connections = Connections::connect(context, packet_in.sender()).await;
        if let Some(rival) = connections.rival(&context.policy) {
            return Err(rival);
        }
        // Until now, `quarantine` could edit the file and the switches. Reread the file so as not
        // to undo that.
        while let Some(read) = context.unread_policy().await {
            if let Some(old) = context.reload(read) {
                connections.follow(context, &old).await;
            }
        }
        context.audit.record(Event::Primary);

        // The last primary may have closed a miscabled port, so a closed port stays closed until it
        // is probed.
        let policy = &context.policy;
        prober.cabling(|cabling| {
            cabling.watch(policy, |link| {
                policy.links[link].ends.iter().all(|&end| connections.is_open(end) == Some(true))
            });
            let closed = policy.hosts.iter().filter(|(_, host)| connections.is_open(host.at) == Some(false));
            closed.for_each(|(host, _)| cabling.suspect(policy, host));
        });
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut primary = Self {
            routing: Routing::new(connections.sessions.paths(policy)),
            connections,
            prober,
            poller: Poller::default(),
            packet_in,
            on_demand: OnDemand::default(),
            dhcp: DhcpServer::default(),
            tick,
            must_plan: true,
            must_write: true,
            retire_at: None,
        };
        primary.reconcile(context).await;
        Ok(primary)
    }

    /// Returns when another controller has taken over.
    pub async fn serve(&mut self, context: &mut Context) {
        let (period, mut requests) = (POLL_INTERVAL.min(context.idle_timeout / 4), Vec::new());
        while self.connections.rival(&context.policy).is_none() {
            tokio::select! {
                biased;
                () = self.prober.changed() => self.must_plan = true,
                read = context.watch.changed() => {
                    if let Some(old) = context.reload(read) {
                        self.reload(context, &old).await;
                    }
                }
                joined = self.connections.next_attempt() => {
                    if let Some(switch) = self.connections.accept(context, joined) {
                        // Another controller may have loaded a newer policy while this one was away.
                        while let Some(read) = context.unread_policy().await {
                            if let Some(old) = context.reload(read) {
                                self.reload(context, &old).await;
                            }
                        }
                        // The switch may have been recabled while it was disconnected.
                        self.prober.cabling(|cabling| cabling.distrust(&switch));
                        self.prober.pause();
                        self.must_plan = true;
                    }
                }
                read_back = self.poller.next(period) => self.on_read_back(context, read_back),
                _ = self.tick.tick() => self.on_tick(context),
                1.. = self.packet_in.requests.recv_many(&mut requests, REQUESTS_AT_ONCE) => {
                    requests.drain(..).for_each(|punt| self.request(context, &punt));
                }
                Some(punt) = self.packet_in.leases.recv() => self.lease(context, &punt),
                Some(punt) = self.packet_in.denials.recv() => self.denial(context, &punt),
            }
            self.reconcile(context).await;
        }
    }

    async fn reload(&mut self, context: &mut Context, old: &Policy) {
        self.prober.pause();
        self.connections.follow(context, old).await;
        self.prober.cabling(|cabling| cabling.watch(&context.policy, |_| false));
        self.routing.renumber(old, &context.policy, self.connections.sessions.paths(&context.policy));
        self.on_demand.renumber(old, &context.policy);
        self.must_plan = true;
    }

    fn request(&mut self, context: &mut Context, punt: &Punt) {
        match denials::requested_pair(&context.policy, punt) {
            Some((pair, from)) => self.must_plan |= self.on_demand.request(pair, from, &punt.frame),
            None => self.denial(context, punt),
        }
    }

    fn lease(&mut self, context: &mut Context, punt: &Punt) {
        let response = self.dhcp.respond(&context.policy, punt);
        if let Some((switch, frame)) = context.policy.switch_named(&punt.switch).zip(response.frame) {
            self.connections.send(SwitchPort { switch, port: punt.port }, PuntReason::Lease, frame);
        }
        context.metrics.count_dhcp(response.outcome);
        response.event.into_iter().for_each(|event| context.audit.record(event));
    }

    fn denial(&self, context: &mut Context, punt: &Punt) {
        let plan = self.routing.desired().map(|desired| &desired.plan);
        context.audit.record(Event::Denied(denials::explain(&context.policy, plan, punt)));
    }

    fn on_read_back(
        &mut self,
        context: &mut Context,
        ReadBack { switch, revision, started, outcome }: ReadBack,
    ) {
        let Some(id) = context.policy.switch_named(&switch) else { return };
        if let Ok((_, Counters { arrivals, conversations })) = &outcome {
            conversations.iter().for_each(|&counts| context.metrics.set_conversations(&switch, counts));
            for pair in self.on_demand.expire(&context.policy, id, arrivals, started, context.idle_timeout) {
                context.audit.record(Event::Expired(denials::pair(&context.policy, pair)));
                self.routing.release(pair);
                self.must_plan = true;
            }
        }
        if self.connections.compare(&switch, id, revision, outcome.map(|(installed, _)| installed)) {
            context.audit.record(Event::Drift { switch });
            self.must_write = true;
        }
    }

    fn on_tick(&mut self, context: &mut Context) {
        context.audit.fold();
        self.must_write |= self.retire_at.take_if(|at| *at <= Instant::now()).is_some();
        self.connections.reconnect(context);
        self.poller.start(&context.policy, &self.connections.sessions, &context.program);
        let (events, small_mtu) = self.prober.cabling(|cabling| cabling.mtu_changes(&context.policy));
        events.into_iter().for_each(|event| context.audit.record(event));
        let is_up = |link| self.prober.cabling(|cabling| cabling.is_up(&context.policy, link));
        let no_cpu_port = self.prober.cabling(|cabling| cabling.cpu_ports.broken().cloned().collect());
        context.metrics.observe(
            &context.policy,
            &self.connections.sessions,
            is_up,
            no_cpu_port,
            small_mtu,
            self.routing.desired(),
        );
    }

    /// Plans and writes if needed, then sends back into the pipeline the held packets that now have a path.
    async fn reconcile(&mut self, context: &mut Context) {
        let mut events = Vec::new();
        if std::mem::take(&mut self.must_plan) {
            let ((outages, found), links_are_known) = self
                .prober
                .cabling(|cabling| (cabling.outages(&context.policy), cabling.ports(false).next().is_none()));
            events = found;
            events.extend(self.routing.plan(context, outages, self.on_demand.pairs(), links_are_known));
            self.on_demand.adopt(&context.policy, self.routing.pairs());
            self.must_write = true;
        }
        if std::mem::take(&mut self.must_write) {
            events.extend(self.write(context).await);
            self.prober.send_through(self.connections.senders(&context.policy));
        }
        // Events are logged after the write, because only then have the changes that they describe happened.
        events.into_iter().for_each(|event| context.audit.record(event));
        for (from, frame) in
            self.routing.desired().into_iter().flat_map(|desired| self.on_demand.releasable(&desired.plan))
        {
            self.connections.send(context.policy.hosts[from].at, PuntReason::Request, frame);
        }
    }

    async fn write(&mut self, context: &Context) -> Option<Event> {
        let desired = self.routing.desired()?;
        match self.connections.sessions.converge(&context.policy, desired, Retire::IfDrained).await {
            Ok(write_counts) => {
                let total = WriteCounts::total(write_counts.values());
                context.metrics.count_writes(total.writes());
                self.retire_at = (total.pending > 0).then(|| Instant::now() + context.settings.drain);
                None
            }
            Err(error) => Some(Event::Error { message: error.to_string() }),
        }
    }
}
