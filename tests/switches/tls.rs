//! TLS and mutual TLS between `apply` and a switch.

use std::fs;
use std::process::Command;

use mlsnet::unstable::runtime::Target;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::rig::{self, Kind, Lone, Ran, Site};
use crate::support::{BMV2, Need, Suite};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [tls_checks_the_switch, mutual_tls_checks_the_controller, a_self_signed_certificate_is_named]
    );
    suite.add(
        "bmv2::a_version_1_certificate_is_named",
        &[BMV2, Need::Tool("openssl")],
        a_version_1_certificate_is_named,
    );
    suite.add(
        "plaintext_is_exposed_anywhere_but_on_loopback",
        &[],
        plaintext_is_exposed_anywhere_but_on_loopback,
    );
}

const POLICY: &str = Lone::POLICY;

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

fn start(kind: Kind, is_mutual: bool) -> Lone {
    let site = Site::new(POLICY);
    ["switch", "controller"].iter().for_each(|name| issue(&site, name));
    serve_tls(kind, site, is_mutual)
}

/// Starts a switch with the site's `switch.pem` and `switch.key`.
fn serve_tls(kind: Kind, site: Site, is_mutual: bool) -> Lone {
    let [cert, key, ca] =
        ["switch.pem", "switch.key", "controller-ca.pem"].map(|name| site.file(name).display().to_string());
    let mut flags = vec!["--grpc-server-ssl", "--grpc-server-cert", &cert, "--grpc-server-key", &key];
    if is_mutual {
        flags.extend(["--grpc-server-cacert", &ca, "--grpc-server-with-client-auth"]);
    }
    Lone::start(kind, site, &["--no-p4"], &flags)
}

fn apply(site: &mut Site, tls: &str) -> Ran {
    site.save(&format!("{POLICY}{tls}"));
    // The paths are relative to the policy, not to where the command runs.
    Ran::of(site.command("apply").current_dir("/"))
}

fn tls_checks_the_switch(kind: Kind) {
    let mut lone = start(kind, false);
    apply(&mut lone.site, "").exits(3).says("switch `s1`");
    apply(&mut lone.site, "[tls]\nca = \"controller-ca.pem\"")
        .exits(3)
        .says("not signed by the authority in `ca`");
    apply(&mut lone.site, "[tls]\nca = \"switch-ca.pem\"\nserver_name = \"other.test\"")
        .exits(3)
        .says("other.test");
    apply(&mut lone.site, "[tls]\nca = \"policy.toml\"").exits(3).says("is not a PEM file");
    apply(&mut lone.site, "[tls]\nca = \"switch-ca.pem\"").exits(0).says("loaded 1 program");
    apply(&mut lone.site, "[tls]\nca = \"switch-ca.pem\"\nserver_name = \"switch.test\"").exits(0);
}

fn mutual_tls_checks_the_controller(kind: Kind) {
    let mut lone = start(kind, true);
    let as_ = |name| format!("[tls]\nca = \"switch-ca.pem\"\ncert = \"{name}.pem\"\nkey = \"{name}.key\"");
    apply(&mut lone.site, "[tls]\nca = \"switch-ca.pem\"").exits(3);
    apply(&mut lone.site, &as_("switch")).exits(3);
    apply(&mut lone.site, &as_("controller")).exits(0).says("loaded 1 program");
}

fn plaintext_is_exposed_anywhere_but_on_loopback() {
    let is_exposed = |address: &str| {
        Target { name: "s1".to_owned(), address: address.to_owned(), device_id: 0, tls: None }.is_exposed()
    };
    assert_eq!(["127.0.0.2:1", "localhost:1", "[::1]:1"].map(is_exposed), [false; 3]);
    assert_eq!(["192.0.2.1:1", "localhost.test:1", "[2001:db8::1]:1"].map(is_exposed), [true; 3]);
}

/// `openssl req -x509` marks its certificate as an authority's. One without that mark will do.
fn a_self_signed_certificate_is_named(kind: Kind) {
    for is_authority in [true, false] {
        let (site, key) = (Site::new(POLICY), KeyPair::generate().unwrap());
        let mut certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        certificate.is_ca =
            if is_authority { IsCa::Ca(BasicConstraints::Unconstrained) } else { IsCa::ExplicitNoCa };
        fs::write(site.file("switch.pem"), certificate.self_signed(&key).unwrap().pem()).unwrap();
        fs::write(site.file("switch.key"), key.serialize_pem()).unwrap();
        let ran = apply(&mut serve_tls(kind, site, false).site, "[tls]\nca = \"switch.pem\"");
        if is_authority {
            ran.exits(3).says("its certificate is self-signed").says("CA:FALSE")
        } else {
            ran.exits(0)
        };
    }
}

fn a_version_1_certificate_is_named() {
    let site = Site::new(POLICY);
    // OpenSSL 3.2 and later write version 1 only when asked to.
    let script = "set -- -newkey rsa:2048 -nodes -keyout switch.key -subj /CN=127.0.0.1
        openssl req -x509v1 -config /dev/null \"$@\" -out switch.pem ||
        { openssl req -new \"$@\" -out switch.csr &&
          openssl x509 -req -in switch.csr -signkey switch.key -out switch.pem; }";
    Ran::of(Command::new("sh").args(["-c", script]).current_dir(site.folder.path())).exits(0);
    let mut lone = serve_tls(Kind::Bmv2, site, false);
    let tls = "[tls]\nca = \"switch.pem\"";
    apply(&mut lone.site, tls).exits(3).says("its certificate is X.509 version 1").says("-extfile");
    let mutual = format!("{tls}\ncert = \"switch.pem\"\nkey = \"switch.key\"");
    apply(&mut lone.site, &mutual).exits(3).says("the certificate in `cert` is X.509 version 1");
}
