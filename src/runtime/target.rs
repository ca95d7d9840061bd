//! Where a switch is, and the connection to it.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use super::certificate::BadCertificate;
use super::fault::root_cause;
use super::{Fault, within};
use crate::policy::{Switch, Tls};

/// The outcome of every update of a failed batch comes back in one HTTP/2 header.
const MAX_HEADERS: u32 = 4 << 20;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Target {
    pub name: String,
    pub address: String,
    pub device_id: u64,
    pub tls: Option<Tls>,
}

impl Target {
    pub fn of(switch: &Switch) -> Self {
        Self {
            name: switch.name.clone(),
            address: switch.grpc.clone(),
            device_id: switch.device_id,
            tls: switch.tls.clone(),
        }
    }

    fn host(&self) -> &str {
        self.address.rsplit_once(':').map_or(&*self.address, |(host, _)| host).trim_matches(['[', ']'])
    }

    /// Whether the policy's entries would cross a network in the clear.
    pub fn is_exposed(&self) -> bool {
        self.tls.is_none()
            && self.host() != "localhost"
            && !self.host().parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }

    pub(super) async fn connect(&self, timeout: Duration) -> Result<Channel, Fault> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let mut builder = Channel::from_shared(format!("{scheme}://{}", self.address))
            .map_err(|error| Fault::Unreachable(root_cause(&error)))?
            .http2_max_header_list_size(MAX_HEADERS)
            .tcp_keepalive(Some(timeout))
            .tcp_keepalive_interval(Some(Duration::from_secs(1)))
            .tcp_keepalive_retries(Some(3));
        if let Some(tls) = &self.tls {
            builder = builder.tls_config(self.tls_config(tls)?).map_err(|error| {
                let cause = root_cause(&error);
                BadCertificate::of_controller(&cause).map_or(Fault::Tls(cause), Fault::Certificate)
            })?;
        }
        within(timeout, builder.connect()).await?.map_err(|error| Fault::of_transport(&error))
    }

    fn tls_config(&self, tls: &Tls) -> Result<ClientTlsConfig, Fault> {
        let mut config = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(pem(&tls.ca)?))
            .domain_name(tls.server_name.as_deref().unwrap_or(self.host()));
        if let Some((cert, key)) = &tls.identity {
            config = config.identity(Identity::from_pem(pem(cert)?, pem(key)?));
        }
        Ok(config)
    }
}

fn pem(path: &Path) -> Result<String, Fault> {
    let text = crate::files::Text::read(path).map_err(|error| Fault::Tls(error.to_string()))?;
    if !text.content.contains("-----BEGIN ") {
        return Err(Fault::Tls(format!("`{}` is not a PEM file", text.name)));
    }
    Ok(text.content)
}
