//! Prometheus metrics at `/metrics`, and a health check at `/health`.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde_json::json;
use tokio::net::TcpListener;

use crate::pipeline::Reason;
use crate::policy::{LinkId, Policy};
use crate::runtime::{Conversations, DesiredState, Sessions};

type Labels = Vec<(&'static str, String)>;

#[derive(Default)]
pub struct Metrics {
    registry: Registry,
    primary: Gauge,
    switches: Family<Labels, Gauge>,
    links: Family<Labels, Gauge>,
    flows: Family<Labels, Gauge>,
    events: Family<Labels, Counter>,
    reports: Family<Labels, Counter>,
    conversations: [Family<Labels, Counter>; 3],
    dhcp: Family<Labels, Counter>,
    small_mtu: Family<Labels, Gauge>,
    overflow: Counter,
    lost_lines: Counter,
    writes: Counter,
    audit_up: Gauge,
    reload_ok: Gauge,
    /// Held while the gauges are refilled, so that a scrape never sees them half done.
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    network: NetworkHealth,
    /// Why the audit log is not being written.
    audit_error: Option<String>,
    /// Why the policy file could not be used when it was last read.
    reload_errors: Option<Vec<String>>,
}

#[derive(Default)]
struct NetworkHealth {
    is_healthy: bool,
    switches_down: Vec<String>,
    links_down: Vec<String>,
    no_cpu_port: Vec<String>,
    small_mtu: Vec<String>,
}

fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

impl Metrics {
    pub fn serve(listener: TcpListener) -> Arc<Self> {
        let (mut metrics, mut registry) = (Self::default(), Registry::with_prefix("mlsnet"));
        registry.register("primary", "Whether this controller is in charge", metrics.primary.clone());
        registry.register("switch_up", "Whether the switch is connected", metrics.switches.clone());
        registry.register("link_up", "Whether the link may carry traffic", metrics.links.clone());
        registry.register(
            "link_mtu_too_small",
            "The links that lose full-size labelled frames",
            metrics.small_mtu.clone(),
        );
        registry.register("dhcp_requests", "DHCP requests, by outcome", metrics.dhcp.clone());
        registry.register("flows", "Permitted flows, by status", metrics.flows.clone());
        registry.register("events", "Events of the audit log, repeats included", metrics.events.clone());
        registry.register(
            "reports",
            "Packets that switches sent up, by why they did not forward them",
            metrics.reports.clone(),
        );
        let [opened, refused, policed] = metrics.conversations.clone();
        registry.register("conversations_opened", "Conversations that the switch's hosts opened", opened);
        registry.register(
            "conversations_refused",
            "Openings that found their partition full, or came too fast",
            refused,
        );
        registry.register("packets_policed", "Packets dropped for being over a limit", policed);
        registry.register("reports_dropped", "Reports that found their queue full", metrics.overflow.clone());
        registry.register(
            "audit_lines_lost",
            "Lines that could not be written to the audit log",
            metrics.lost_lines.clone(),
        );
        registry.register("writes", "Table entries written", metrics.writes.clone());
        registry.register("audit_log_up", "Whether the audit log is being written", metrics.audit_up.clone());
        registry.register(
            "last_reload_successful",
            "Whether the policy file could be used when it was last read",
            metrics.reload_ok.clone(),
        );
        metrics.registry = registry;
        metrics.set_audit_error(None);
        metrics.set_reload_errors(None);

        let metrics = Arc::new(metrics);
        let routes = axum::Router::new()
            .route("/metrics", get(scrape))
            .route("/health", get(health))
            .route("/healthz", get(health));
        tokio::spawn(axum::serve(listener, routes.with_state(metrics.clone())).into_future());
        metrics
    }

    fn lock(&self) -> std::sync::MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn clear(&self) {
        [&self.switches, &self.links, &self.small_mtu, &self.flows].into_iter().for_each(Family::clear);
    }

    /// A standby is healthy as long as it can see the primary.
    pub fn set_standby(&self, sees_primary: bool) {
        self.lock().network = NetworkHealth { is_healthy: sees_primary, ..NetworkHealth::default() };
        self.primary.set(0);
        self.clear();
    }

    pub fn observe(
        &self,
        policy: &Policy,
        sessions: &Sessions,
        is_up: impl Fn(LinkId) -> bool,
        small_mtu: Vec<String>,
        desired: Option<&DesiredState>,
    ) {
        let health = &mut self.lock().network;
        *health = NetworkHealth {
            no_cpu_port: std::mem::take(&mut health.no_cpu_port),
            small_mtu,
            ..NetworkHealth::default()
        };
        self.primary.set(1);
        self.clear();
        for (switch, session) in policy.switches.values().zip(sessions.by_switch.values()) {
            self.switches.get_or_create(&vec![label("switch", &switch.name)]).set(session.is_ok().into());
            health.switches_down.extend(session.is_err().then(|| switch.name.clone()));
        }
        for link in policy.links.ids().filter(|&link| policy.is_usable(link)) {
            let (name, is_up) = (policy.link_name(link), is_up(link));
            self.links.get_or_create(&vec![label("link", &name)]).set(is_up.into());
            health.links_down.extend((!is_up).then_some(name));
        }
        health
            .small_mtu
            .iter()
            .for_each(|link| _ = self.small_mtu.get_or_create(&vec![label("link", link)]).set(1));
        health.is_healthy = health.switches_down.is_empty() && desired.is_some();

        let mut flows = std::collections::BTreeMap::<_, i64>::new();
        let permitted = policy.flows.values().filter(|flow| flow.pair.is_some());
        for status in permitted.filter_map(|flow| Some(desired?.plan.status(policy, flow))) {
            *flows.entry(status.name()).or_default() += 1;
        }
        flows.into_iter().for_each(|(status, count)| {
            _ = self.flows.get_or_create(&vec![label("status", status)]).set(count)
        });
    }

    /// Sets the switches whose CPU port does not work.
    pub fn set_cpu_ports(&self, broken: Vec<String>) {
        self.lock().network.no_cpu_port = broken;
    }

    /// Returns the previous error.
    pub fn set_audit_error(&self, error: Option<String>) -> Option<String> {
        let mut health = self.lock();
        self.audit_up.set(error.is_none().into());
        std::mem::replace(&mut health.audit_error, error)
    }

    pub fn set_reload_errors(&self, errors: Option<Vec<String>>) {
        self.reload_ok.set(errors.is_none().into());
        self.lock().reload_errors = errors;
    }

    pub fn lost_lines(&self) -> u64 {
        self.lost_lines.get()
    }

    pub fn count_event(&self, event: &str, count: u64) {
        self.events.get_or_create(&vec![label("event", event)]).inc_by(count);
    }

    pub fn count_report(&self, switch: &str, reason: Reason) {
        self.reports.get_or_create(&vec![label("switch", switch), label("reason", reason.name())]).inc();
    }

    /// Copies a switch's counters, which start again from 0 when it loads a program.
    pub fn set_conversations(&self, switch: &str, counts: Conversations) {
        for (family, count) in self.conversations.iter().zip([counts.opened, counts.refused, counts.policed])
        {
            family.get_or_create(&vec![label("switch", switch)]).inner().store(count, Relaxed);
        }
    }

    pub fn count_dhcp(&self, outcome: &str) {
        self.dhcp.get_or_create(&vec![label("outcome", outcome.trim_start_matches("dhcp_"))]).inc();
    }

    pub fn count_overflow(&self) {
        self.overflow.inc();
    }

    pub fn count_lost_line(&self) {
        self.lost_lines.inc();
    }

    pub fn count_writes(&self, writes: usize) {
        self.writes.inc_by(writes as u64);
    }
}

async fn scrape(State(metrics): State<Arc<Metrics>>) -> impl IntoResponse {
    let (_steady, mut text) = (metrics.lock(), String::new());
    let _ = prometheus_client::encoding::text::encode(&mut text, &metrics.registry);
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
}

async fn health(State(metrics): State<Arc<Metrics>>) -> impl IntoResponse {
    let Health { network, audit_error, reload_errors } = &*metrics.lock();
    // A failed reload is not unhealthy: the last good policy is still in force, and a restart would not help.
    let is_healthy = network.is_healthy && network.no_cpu_port.is_empty() && audit_error.is_none();
    let body = json!({
        "healthy": is_healthy,
        "role": if metrics.primary.get() == 1 { "primary" } else { "standby" },
        "switches_down": network.switches_down,
        "links_down": network.links_down,
        "links_mtu_too_small": network.small_mtu,
        "no_cpu_port": network.no_cpu_port,
        "audit_log": { "ok": audit_error.is_none(), "error": audit_error, "lines_lost": metrics.lost_lines() },
        "last_reload": { "ok": reload_errors.is_none(), "errors": reload_errors.as_deref().unwrap_or_default() },
    });
    let status = if is_healthy { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, [(header::CONTENT_TYPE, "application/json")], format!("{body}\n"))
}
