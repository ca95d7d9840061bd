//! `mlsnet switch`

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use clap::Parser;

use super::switches::Signals;
use super::{Exit, Failure, Outcome, output};
use crate::files::Text;
use crate::switch::engine::Machine;
use crate::switch::{Options, Server, StartError, Tls, kernel};

const HELP: &str = "\
After `--`:
  --grpc-server-addr ADDR         Where P4Runtime listens [default: 127.0.0.1:9559]
  --cpu-port PORT                 The port of packet-in and packet-out [default: none]
  --drop-port PORT                The port that stands for a drop [default: 511]
  --dp-grpc-server-addr ADDR      Take packets from a gRPC stream instead of interfaces
  --grpc-server-ssl               Serve P4Runtime over TLS, with the next two
  --grpc-server-cert FILE         The switch's certificate, in PEM
  --grpc-server-key FILE          Its private key, in PEM
  --grpc-server-with-client-auth  Demand a client certificate, signed by the next
  --grpc-server-cacert FILE       The authority for client certificates, in PEM

Example:
  sudo mlsnet switch --no-p4 --device-id 0 -i 1@veth1 -i 2@veth3 -- \\
      --grpc-server-addr 127.0.0.1:50051 --cpu-port 510";

/// Run the embedded switch or the kernel switch, with the flags of BMv2's `simple_switch_grpc`
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// BMv2 JSON to run until a controller sends a program
    #[arg(value_name = "JSON", conflicts_with = "no_p4")]
    program: Option<PathBuf>,
    /// Start without a program, which is the default
    #[arg(long)]
    no_p4: bool,
    /// Have the Linux kernel forward the packets, even after this process has ended. Needs root and clang
    #[arg(long)]
    kernel: bool,
    /// Take the kernel switch off the interfaces that `-i` names, or else off all, and exit
    #[arg(long)]
    detach: bool,
    /// The id by which P4Runtime knows the switch
    #[arg(long, value_name = "N", default_value_t = 0)]
    device_id: u64,
    /// Attach a Linux interface as a port
    #[arg(short, long = "interface", value_name = "PORT@IFACE", value_parser = interface)]
    interfaces: Vec<(u16, String)>,
    /// Accepted as BMv2 accepts it. This switch keeps no log of packets
    #[arg(short = 'L', long, value_name = "LEVEL")]
    log_level: Option<String>,
    /// The flags listed below
    #[arg(last = true, value_name = "FLAGS")]
    target: Vec<String>,
}

/// The flags after `--`. BMv2 carries on without TLS when one of the TLS flags is missing, but here
/// that is an error.
#[derive(Parser)]
#[command(name = "mlsnet switch --", no_binary_name = true, override_help = HELP)]
struct Target {
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9559", value_parser = address)]
    grpc_server_addr: SocketAddr,
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..512))]
    cpu_port: Option<u16>,
    #[arg(long, value_name = "PORT", default_value_t = Machine::DROP_PORT, value_parser = port)]
    drop_port: u16,
    #[arg(long, value_name = "ADDR", value_parser = address)]
    dp_grpc_server_addr: Option<SocketAddr>,
    #[arg(long, requires_all = ["grpc_server_cert", "grpc_server_key"])]
    grpc_server_ssl: bool,
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_key: Option<PathBuf>,
    #[arg(long, requires = "grpc_server_cacert")]
    grpc_server_with_client_auth: bool,
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_cacert: Option<PathBuf>,
}

fn port(text: &str) -> Result<u16, String> {
    text.parse()
        .ok()
        .filter(|&port| port < 512)
        .ok_or_else(|| format!("`{text}` is not a port from 0 to 511"))
}

fn interface(text: &str) -> Result<(u16, String), String> {
    let (number, name) = text.split_once('@').ok_or("expected PORT@IFACE, such as 1@veth0")?;
    Ok((port(number)?, name.to_owned()))
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().map_err(|error| format!("{error}; expected HOST:PORT"))?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the name has no address".to_owned())
}

fn bad(message: String) -> Failure {
    Failure::message(Exit::BadInput, message)
}

fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    Ok(Text::read(path)?.content.into_bytes())
}

fn options(args: &Args, target: &Target) -> Result<Options, Failure> {
    let mut ports: Vec<_> = args.interfaces.iter().map(|&(port, _)| port).collect();
    ports.extend(target.cpu_port.into_iter().chain([target.drop_port]));
    if let Some(port) = repeated(ports) {
        return Err(bad(format!(
            "port {port} has two uses among the interfaces, the CPU port and the drop port"
        )));
    }
    if let Some(name) = repeated(args.interfaces.iter().map(|(_, name)| name).collect()) {
        return Err(bad(format!("the interface `{name}` is attached twice")));
    }
    // The kernel switch waits for an interface that is missing, and passes its name to other programs.
    let is_unfit =
        |name: &&String| !(1..16).contains(&name.len()) || name.contains(['/', ' ']) || name.starts_with('-');
    if let Some(name) = args.interfaces.iter().map(|(_, name)| name).find(is_unfit).filter(|_| args.kernel) {
        return Err(bad(format!("`{name}` cannot be the name of an interface")));
    }
    if target.dp_grpc_server_addr.is_some() && !args.interfaces.is_empty() {
        return Err(bad(
            "`--dp-grpc-server-addr` replaces the interfaces, so it cannot go with `-i`".to_owned()
        ));
    }
    let authority = target.grpc_server_cacert.as_deref().filter(|_| target.grpc_server_with_client_auth);
    let tls = match target.grpc_server_cert.as_deref().zip(target.grpc_server_key.as_deref()) {
        Some((certificate, key)) => Some(Tls {
            certificate: read(certificate)?,
            key: read(key)?,
            client_authority: authority.map(read).transpose()?,
        }),
        None => None,
    };
    Ok(Options {
        device_id: args.device_id,
        cpu_port: target.cpu_port,
        drop_port: target.drop_port,
        grpc: target.grpc_server_addr,
        tls,
        packet_stream: target.dp_grpc_server_addr,
        interfaces: args.interfaces.clone(),
        program: args.program.as_deref().map(read).transpose()?,
        in_kernel: args.kernel,
        warn: |warning| output::note(format_args!("warning: {warning}")),
    })
}

fn repeated<T: Ord + Copy>(mut items: Vec<T>) -> Option<T> {
    items.sort_unstable();
    items.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| pair[0])
}

fn detach(args: &Args) -> Outcome {
    let names = Vec::from_iter(args.interfaces.iter().map(|(_, name)| name.clone()));
    match &kernel::detach(&names).map_err(|error| Failure::new(Exit::Failed, error))?[..] {
        [] => output::note("no interface had the kernel switch"),
        names => output::note(format_args!("the kernel switch no longer filters {}", names.join(", "))),
    }
    Ok(Exit::Done)
}

pub fn run(args: &Args) -> Outcome {
    if args.detach {
        return detach(args);
    }
    let target = Target::try_parse_from(&args.target).unwrap_or_else(|error| error.exit());
    let options = options(args, &target)?;
    if !options.grpc.ip().is_loopback() && !target.grpc_server_with_client_auth {
        output::note(format_args!(
            "warning: anyone who can reach {} can reprogram this switch",
            options.grpc
        ));
    }
    super::block_on(async {
        let mut signals = Signals::catch()?;
        let server = Server::start(options).await.map_err(|error| match error {
            StartError::Tls(_) | StartError::Program(_) => Failure::new(Exit::BadInput, error),
            _ => Failure::new(Exit::Failed, error),
        })?;
        if let Some(address) = server.packet_stream_addr() {
            output::note(format_args!("packet stream on {address}"));
        }
        output::note(format_args!("device {} serves P4Runtime on {}", args.device_id, server.grpc_addr()));
        signals.any().await;
        if args.kernel && !args.interfaces.is_empty() {
            output::note("the kernel goes on enforcing; `mlsnet switch --detach` ends that");
        }
        Ok(Exit::Done)
    })
}
