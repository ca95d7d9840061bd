//! One switch that is started with flags of the test's choosing.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Stdio;

use mlsnet::unstable::testbed::Bmv2;

use super::{Kind, Running, Site, eventually};
use crate::support::mlsnet;

pub struct Lone {
    pub site: Site,
    _switch: Box<dyn Send>,
}

impl Lone {
    pub const POLICY: &str = "version = 1\n[switches]\ns1 = { level = \"Public\" }\n";

    pub fn bmv2(flags: &[&str], target_flags: &[&str]) -> Self {
        Self::start(Kind::Bmv2, Site::new(Self::POLICY), flags, target_flags)
    }

    pub fn start(kind: Kind, mut site: Site, flags: &[&str], target_flags: &[&str]) -> Self {
        let address: SocketAddr = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        site.addresses.insert("s1".to_owned(), (address, 0));
        site.save(Self::POLICY);
        if kind == Kind::Bmv2 {
            let servers = [("--grpc-server-addr", address)];
            let switch =
                tokio::runtime::Runtime::new().unwrap().block_on(Bmv2::start(flags, target_flags, &servers));
            return Self { site, _switch: Box::new(switch.unwrap()) };
        }
        let mut command = mlsnet();
        command
            .arg("switch")
            .args((kind == Kind::Kernel).then_some("--kernel"))
            .args(flags)
            .args(["--", "--grpc-server-addr", &address.to_string()])
            .args(target_flags);
        let switch = Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        eventually("the switch listens", || TcpStream::connect(address).is_ok());
        Self { site, _switch: Box::new(switch) }
    }
}
