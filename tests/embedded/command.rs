//! `mlsnet switch` as a process, and as other clients see it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use mlsnet::unstable::proto::p4::p4_runtime_client::P4RuntimeClient;
use mlsnet::unstable::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use mlsnet::unstable::proto::p4::{
    CapabilitiesRequest, ForwardingPipelineConfig, entity::Entity, update::Type,
};
use mlsnet::unstable::testbed::Kind;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustix::process::{Pid, Signal, kill_process};
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use crate::block_on;
use crate::peer::{POLICY, Peer, code, datagram};
use crate::support::{Need, Suite, mlsnet, python, repository};

pub fn add(suite: &mut Suite) {
    suite.add("command::finsy_loads_writes_and_reads", &[Need::Python("finsy")], finsy);
    let needs = [Need::Root, Need::Tool("unshare"), Need::Tool("ip"), Need::Tool("python3")];
    suite.add("command::interfaces_carry_jumbo_frames_and_survive_going_down", &needs, interfaces);
    suite.add("command::bad_flags_start_nothing", &[], bad_flags);
    suite.add("command::a_port_in_use_is_an_error_and_a_signal_ends_it_cleanly", &[], port_in_use);
    suite.add("command::mutual_tls_admits_only_signed_clients", &[], mutual_tls);
    suite.add("command::a_refused_program_is_named_and_changes_nothing", &[], || block_on(refused_program()));
}

/// Killed when dropped.
struct Switch {
    child: Child,
    address: String,
}

impl Switch {
    fn start(flags: &[&str]) -> Self {
        let common = [
            "switch",
            "--no-p4",
            "--device-id",
            "7",
            "--",
            "--cpu-port",
            "510",
            "--grpc-server-addr",
            "127.0.0.1:0",
        ];
        let mut child = mlsnet().args(common).args(flags).stderr(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        let switch = Self { child, address: line.rsplit(' ').next().unwrap().to_owned() };
        assert!(line.starts_with("device 7 serves P4Runtime on 127.0.0.1:"), "{line}");
        switch
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn finsy() {
    let switch = Switch::start(&[]);
    let files = ["p4/stateless/mlsnet.p4info.txtpb", "p4/stateless/mlsnet.json"].map(repository);
    let output = python()
        .arg(repository("tests/embedded/finsy_client.py"))
        .arg(&switch.address)
        .args(files)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn interfaces() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, POLICY).unwrap();
    let frames = [5, 9000]
        .map(|size| datagram(&vec![7; size]).iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    let mut command = Command::new("unshare");
    command
        .args(["--net", "python3"])
        .arg(repository("tests/embedded/interfaces.py"))
        .arg(mlsnet().get_program());
    let output = command.arg(file.path()).args(frames).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn refusal(flags: &str) -> (Option<i32>, String) {
    let output = mlsnet().arg("switch").args(flags.split(' ')).current_dir(repository("")).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

fn bad_flags() {
    for (flags, status, message) in [
        ("-i veth0", 2, "expected PORT@IFACE"),
        ("-i 512@veth0", 2, "not a port from 0 to 511"),
        ("-i 1@a -i 1@b", 2, "port 1 has two uses"),
        ("-i 1@a -i 2@a", 2, "`a` is attached twice"),
        ("-- --cpu-port 511", 2, "port 511 has two uses"),
        ("-i 1@a -- --dp-grpc-server-addr 127.0.0.1:0", 2, "replaces the interfaces"),
        ("-- --grpc-server-adr 127.0.0.1:0", 2, "--grpc-server-addr"),
        ("-- --grpc-server-cert Cargo.toml", 2, "--grpc-server-ssl"),
        (
            "-- --grpc-server-ssl --grpc-server-cert Cargo.toml --grpc-server-key Cargo.toml",
            2,
            "cannot use the certificate",
        ),
        ("Cargo.toml", 2, "not valid BMv2 JSON"),
        ("absent.json", 2, "cannot read `absent.json`"),
        ("-i 1@no-such-port", 3, "cannot open the interface `no-such-port`"),
    ] {
        let (code, said) = refusal(flags);
        assert!(code == Some(status) && said.contains(message), "{flags}: {code:?} {said}");
    }
}

fn port_in_use() {
    let mut switch = Switch::start(&[]);
    let (code, said) = refusal(&format!("-- --grpc-server-addr {}", switch.address));
    assert!(code == Some(3) && said.contains(&format!("cannot listen on {}", switch.address)), "{said}");
    kill_process(Pid::from_child(&switch.child), Signal::TERM).unwrap();
    assert!(switch.child.wait().unwrap().success());
}

fn mutual_tls() {
    let authority = || {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    };
    let issue = |issuer: &CertifiedIssuer<KeyPair>| {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, issuer).unwrap();
        (certificate.pem(), key.serialize_pem())
    };
    let (ours, theirs, folder) = (authority(), authority(), tempfile::tempdir().unwrap());
    let (certificate, key) = issue(&ours);
    let [certificate, key, ca] =
        [("cert", certificate), ("key", key), ("cacert", ours.pem())].map(|(name, pem)| {
            std::fs::write(folder.path().join(name), pem).unwrap();
            format!("--grpc-server-{name}={}", folder.path().join(name).display())
        });
    let switch =
        Switch::start(&["--grpc-server-ssl", "--grpc-server-with-client-auth", &certificate, &key, &ca]);

    let is_served = |scheme, issuer: Option<_>| {
        let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ours.pem()));
        if let Some((certificate, key)) = issuer.map(issue) {
            tls = tls.identity(Identity::from_pem(certificate, key));
        }
        let builder =
            Channel::from_shared(format!("{scheme}://{}", switch.address)).unwrap().tls_config(tls).unwrap();
        block_on(async {
            P4RuntimeClient::new(builder.connect_lazy()).capabilities(CapabilitiesRequest {}).await.is_ok()
        })
    };
    let clients = [("https", None), ("https", Some(&theirs)), ("http", None), ("https", Some(&ours))];
    assert_eq!(clients.map(|(scheme, issuer)| is_served(scheme, issuer)), [false, false, false, true]);
}

/// BMv2 would go live with half of a bad program.
async fn refused_program() {
    let peer = Peer::loaded(Kind::Embedded).await;
    let entry = Entity::TableEntry(peer.link(1));
    peer.write_one(Type::Insert, entry.clone()).await;
    let load = async |json: String| {
        let config = ForwardingPipelineConfig { p4_device_config: json.into(), ..peer.program.config() };
        peer.load_config(Load::VerifyAndCommit, Some(config)).await
    };
    let status = load(peer.program.json.replace("\"truncate\"", "\"recirculate\"")).await.unwrap_err();
    assert_eq!(
        (status.code(), status.message()),
        (Code::Unimplemented, "the embedded switch does not support the primitive `recirculate`")
    );
    assert_eq!(
        code(load(peer.program.json.replace("hop.forward", "hop.onward")).await),
        Code::InvalidArgument
    );
    assert_eq!(code(load("{".to_owned()).await), Code::InvalidArgument);
    assert_eq!(peer.read(entry.clone()).await.unwrap(), [entry]);
}
