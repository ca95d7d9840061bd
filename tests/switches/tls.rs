//! TLS and mutual TLS between `apply` and a switch.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use mlsnet::unstable::runtime::Target;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::rig::{self, Kind, Ran, Running, Site, eventually};
use crate::support::{Suite, mlsnet};

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[], [tls_checks_the_switch, mutual_tls_checks_the_controller]);
    suite.add(
        "plaintext_is_exposed_anywhere_but_on_loopback",
        &[],
        plaintext_is_exposed_anywhere_but_on_loopback,
    );
}

const POLICY: &str = "version = 1\n[switches]\ns1 = { level = \"Public\" }\n";

/// Writes `NAME-ca.pem`, and a certificate and key that it has signed.
fn issue(site: &Site, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, format!("the authority for {name}"));
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["127.0.0.1".to_owned(), format!("{name}.test")])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    for (suffix, pem) in
        [("-ca.pem", authority.pem()), (".pem", certificate.pem()), (".key", key.serialize_pem())]
    {
        fs::write(site.file(&format!("{name}{suffix}")), pem).unwrap();
    }
}

fn start(kind: Kind, flags: &str) -> (Site, Running) {
    let mut site = Site::new(POLICY);
    ["switch", "controller"].iter().for_each(|name| issue(&site, name));
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    site.addresses.insert("s1".to_owned(), (address, 0));
    let mut command = if kind == Kind::Bmv2 { Command::new("simple_switch_grpc") } else { mlsnet() };
    let line = format!(
        "--no-p4 -- --grpc-server-addr {address} --grpc-server-ssl --grpc-server-cert switch.pem --grpc-server-key switch.key {flags}"
    );
    command
        .args((kind == Kind::Embedded).then_some("switch"))
        .args(line.split_whitespace())
        .current_dir(site.folder.path());
    let switch = Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    eventually("the switch listens", || TcpStream::connect(address).is_ok());
    (site, switch)
}

fn apply(site: &mut Site, tls: &str) -> Ran {
    site.save(&format!("{POLICY}{tls}"));
    // The paths are relative to the policy, not to where the command runs.
    Ran::of(site.command("apply").current_dir("/"))
}

fn tls_checks_the_switch(kind: Kind) {
    let (mut site, _switch) = start(kind, "");
    apply(&mut site, "").exits(3).says("switch `s1`");
    apply(&mut site, "[tls]\nca = \"controller-ca.pem\"").exits(3).says("certificate");
    apply(&mut site, "[tls]\nca = \"switch-ca.pem\"\nserver_name = \"other.test\"")
        .exits(3)
        .says("other.test");
    apply(&mut site, "[tls]\nca = \"policy.toml\"").exits(3).says("is not a PEM file");
    apply(&mut site, "[tls]\nca = \"switch-ca.pem\"").exits(0).says("loaded 1 program");
    apply(&mut site, "[tls]\nca = \"switch-ca.pem\"\nserver_name = \"switch.test\"").exits(0);
}

fn mutual_tls_checks_the_controller(kind: Kind) {
    let (mut site, _switch) =
        start(kind, "--grpc-server-cacert controller-ca.pem --grpc-server-with-client-auth");
    let as_ = |name| format!("[tls]\nca = \"switch-ca.pem\"\ncert = \"{name}.pem\"\nkey = \"{name}.key\"");
    apply(&mut site, "[tls]\nca = \"switch-ca.pem\"").exits(3);
    apply(&mut site, &as_("switch")).exits(3);
    apply(&mut site, &as_("controller")).exits(0).says("loaded 1 program");
}

fn plaintext_is_exposed_anywhere_but_on_loopback() {
    let is_exposed = |address: &str| {
        Target { name: "s1".to_owned(), address: address.to_owned(), device_id: 0, tls: None }.is_exposed()
    };
    assert_eq!(["127.0.0.2:1", "localhost:1", "[::1]:1"].map(is_exposed), [false; 3]);
    assert_eq!(["192.0.2.1:1", "localhost.test:1", "[2001:db8::1]:1"].map(is_exposed), [true; 3]);
}
