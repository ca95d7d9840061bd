//! The main loop of a controller while it is primary.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::audit::Event;
use super::connections::Connections;
use super::cuts::cut_flows;
use super::dhcp::DhcpServer;
use super::on_demand::OnDemand;
use super::packet_in::{PacketIns, Punt};
use super::poller::{Counters, Poller, ReadBack};
use super::prober::Prober;
use super::routing::{PriorRoutes, Routing};
use super::{Context, denials};
use crate::pipeline::wire::PuntReason;
use crate::plan::{Options, Outages};
use crate::policy::{PairId, Policy, SwitchId, SwitchPort};
use crate::runtime::{Fault, Retire, WriteCounts};

const TICK: Duration = Duration::from_millis(100);
/// First packets that arrive together share one plan and one update, up to this many.
const REQUESTS_AT_ONCE: usize = 1024;

pub struct Primary {
    connections: Connections,
    prober: Prober,
    poller: Poller,
    packet_in: PacketIns,
    on_demand: OnDemand,
    dhcp: DhcpServer,
    /// `None` until the policy has been planned, and if it cannot be compiled.
    routing: Option<Routing>,
    /// Set when the whole policy must be planned.
    prior_routes: Option<PriorRoutes>,
    tick: Interval,
    /// A link or a port has changed its state.
    must_check_cabling: bool,
    /// The switches may differ from the desired state.
    must_write: bool,
    /// The gauges may be out of date.
    must_observe: bool,
    /// When to run the Retire phase that was put off while old routes drained.
    retire_at: Option<Instant>,
}

impl Primary {
    /// Becomes primary on the switches and brings them to the policy. Fails if a rival gets there first.
    pub async fn start(context: &mut Context) -> Result<Self, Fault> {
        let prober = Prober::start(context.detection);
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
            routing: None,
            prior_routes: Some(PriorRoutes {
                installed: connections.sessions.paths(policy),
                ..PriorRoutes::default()
            }),
            connections,
            prober,
            poller: Poller::default(),
            packet_in,
            on_demand: OnDemand::default(),
            dhcp: DhcpServer::default(),
            tick,
            must_check_cabling: true,
            must_write: true,
            must_observe: true,
            retire_at: None,
        };
        primary.reconcile(context).await;
        Ok(primary)
    }

    /// Returns when another controller has taken over.
    pub async fn serve(&mut self, context: &mut Context) {
        let mut requests = Vec::new();
        while self.connections.rival(&context.policy).is_none() {
            tokio::select! {
                biased;
                () = self.prober.changed() => self.must_check_cabling = true,
                read = context.watch.changed() => {
                    if let Some(old) = context.reload(read) {
                        self.reload(context, &old).await;
                    }
                }
                attempt = self.connections.next_attempt() => {
                    if let Some(switch) = self.connections.accept(context, attempt) {
                        self.on_switch_up(context, &switch).await;
                    }
                }
                () = take_search(&mut self.routing, &context.policy) => {}
                read_back = self.poller.next() => self.on_read_back(context, read_back),
                _ = self.tick.tick() => self.on_tick(context),
                1.. = self.packet_in.requests.recv_many(&mut requests, REQUESTS_AT_ONCE) => {
                    let new = Vec::from_iter(requests.drain(..).filter_map(|punt| self.request(context, &punt)));
                    self.routing.iter_mut().for_each(|routing| routing.admit(&context.policy, &new));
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
        let prior =
            self.routing.take().map(|routing| routing.prior_routes(old, &context.policy)).unwrap_or_default();
        self.prior_routes =
            Some(PriorRoutes { installed: self.connections.sessions.paths(&context.policy), ..prior });
        self.on_demand.renumber(old, &context.policy);
        self.must_check_cabling = true;
    }

    async fn on_switch_up(&mut self, context: &mut Context, switch: &str) {
        // Another controller may have loaded a newer policy while this one was away.
        while let Some(read) = context.unread_policy().await {
            if let Some(old) = context.reload(read) {
                self.reload(context, &old).await;
            }
        }
        // The switch may have been recabled while it was disconnected.
        self.prober.cabling(|cabling| cabling.distrust(switch));
        self.prober.pause();
        self.must_check_cabling = true;
        context.policy.switch_named(switch).into_iter().for_each(|id| self.compare_whole(id));
    }

    /// Has the next update compare all of a switch's entries.
    fn compare_whole(&mut self, switch: SwitchId) {
        self.routing.iter_mut().for_each(|routing| routing.backlog.add_all_of(switch));
        self.must_write = true;
    }

    /// Holds a first packet, and returns its pair if that is new.
    fn request(&mut self, context: &mut Context, punt: &Punt) -> Option<PairId> {
        let Some((pair, from)) = denials::requested_pair(&context.policy, punt) else {
            self.denial(context, punt);
            return None;
        };
        self.on_demand.request(pair, from, &punt.frame).then_some(pair)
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
        let plan = self.routing.as_ref().map(|routing| &routing.desired.plan);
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
            if let Some(arrivals) = arrivals {
                let idle =
                    self.on_demand.expire(&context.policy, id, arrivals, started, context.idle_timeout);
                idle.iter().for_each(|&pair| {
                    context.audit.record(Event::Expired(denials::pair(&context.policy, pair)))
                });
                self.routing.iter_mut().for_each(|routing| routing.expire(&context.policy, &idle));
            }
        }
        if self.connections.compare(&context.policy, id, revision, outcome.map(|(installed, _)| installed)) {
            context.audit.record(Event::Drift { switch });
            self.compare_whole(id);
        }
    }

    fn on_tick(&mut self, context: &mut Context) {
        context.audit.fold();
        self.must_write |= self.retire_at.take_if(|at| *at <= Instant::now()).is_some();
        self.must_observe |= self.connections.reconnect(context);
        self.poller.start(context, &mut self.connections.sessions, !self.on_demand.is_empty());
        let (events, small_mtu) = self.prober.cabling(|cabling| cabling.mtu_changes(&context.policy));
        self.must_observe |= !events.is_empty();
        events.into_iter().for_each(|event| context.audit.record(event));
        let no_cpu_port = self.prober.cabling(|cabling| cabling.cpu_ports.broken().cloned().collect());
        context.metrics.set_cpu_ports(no_cpu_port);
        if std::mem::take(&mut self.must_observe) {
            let is_up = |link| self.prober.cabling(|cabling| cabling.is_up(&context.policy, link));
            let desired = self.routing.as_ref().map(|routing| &routing.desired);
            context.metrics.observe(&context.policy, &self.connections.sessions, is_up, small_mtu, desired);
        }
    }

    /// Plans and writes if needed, then sends back into the pipeline the held packets that now have a path.
    async fn reconcile(&mut self, context: &mut Context) {
        let (mut events, has_new_cabling) = (Vec::new(), std::mem::take(&mut self.must_check_cabling));
        if has_new_cabling {
            let ((outages, found), links_are_known) = self
                .prober
                .cabling(|cabling| (cabling.outages(&context.policy), cabling.ports(false).next().is_none()));
            events = found;
            events.extend(self.follow_cabling(context, outages, links_are_known));
        }
        let (has_changed, logged) =
            self.routing.as_mut().map(|routing| routing.compile(&context.policy)).unwrap_or_default();
        events.extend(logged);
        if std::mem::take(&mut self.must_write) | has_changed | has_new_cabling {
            events.extend(self.write(context).await);
            self.must_observe = true;
        }
        if has_new_cabling || self.prober.is_paused() {
            self.prober.send_through(self.connections.senders(&context.policy));
        }
        // Events are logged after the write, because only then have the changes that they describe happened.
        events.into_iter().for_each(|event| context.audit.record(event));
        for (from, frame) in
            self.routing.iter().flat_map(|routing| self.on_demand.releasable(&routing.desired.plan))
        {
            self.connections.send(context.policy.hosts[from].at, PuntReason::Request, frame);
        }
    }

    fn follow_cabling(
        &mut self,
        context: &mut Context,
        outages: Outages,
        links_are_known: bool,
    ) -> Option<Event> {
        let policy = &context.policy;
        // A host's port opens or closes so seldom that the whole policy is then planned again.
        if let Some(routing) =
            self.routing.take_if(|routing| routing.desired.plan.outages.hosts != outages.hosts)
        {
            self.prior_routes = Some(PriorRoutes {
                installed: self.connections.sessions.paths(policy),
                ..routing.prior_routes(policy, policy)
            });
        }
        let Some(prior_routes) = self.prior_routes.take() else {
            self.routing.as_mut()?.set_outages(policy, outages, links_are_known);
            return None;
        };
        let keep = std::mem::take(&mut context.planning.keep);
        let options =
            Options { outages, keep, requested: self.on_demand.pairs(), ..context.planning.clone() };
        let routing = match Routing::new(policy, &context.program, options, links_are_known, prior_routes) {
            Ok(routing) => self.routing.insert(routing),
            Err(error) => return Some(Event::Error { message: error.to_string() }),
        };
        // This is logged at once, since it warns of what the next write will do.
        match cut_flows(policy, &self.connections.sessions, &routing.desired) {
            Ok(flows) if !flows.is_empty() => {
                context.audit.record(Event::Cuts { flows: Vec::from_iter(flows) })
            }
            // The write reports any error.
            _ => {}
        }
        self.on_demand.adopt(routing.requested());
        context.program = Arc::new(routing.desired.program.clone());
        None
    }

    async fn write(&mut self, context: &Context) -> Vec<Event> {
        let Some(Routing { desired, backlog, .. }) = &mut self.routing else { return Vec::new() };
        // A switch sends no probes while it loads a program, which must not count against its links.
        let pause = || self.prober.pause();
        match self
            .connections
            .sessions
            .catch_up(&context.policy, desired, backlog, Retire::IfDrained, pause)
            .await
        {
            Ok(write_counts) => {
                let total = WriteCounts::total(write_counts.values());
                context.metrics.count_writes(total.writes());
                // A steady stream of updates must not put the Retire phase off for ever.
                let due = self.retire_at.unwrap_or(Instant::now() + context.settings.drain);
                self.retire_at = (total.pending > 0).then_some(due);
                let loaded = write_counts.iter().filter(|(_, counts)| counts.pipelines_loaded > 0);
                loaded
                    .map(|(id, _)| Event::ProgramLoaded { switch: context.policy.switches[id].name.clone() })
                    .collect()
            }
            Err(error) => vec![Event::Error { message: error.to_string() }],
        }
    }
}

async fn take_search(routing: &mut Option<Routing>, policy: &Policy) {
    match routing {
        Some(routing) => routing.take_search(policy).await,
        None => std::future::pending().await,
    }
}
