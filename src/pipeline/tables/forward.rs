//! The next hop of each route.

use crate::pipeline::RouteName;
use crate::pipeline::entry::record;
use crate::policy::Port;

record!(Match { route: RouteName });
record!(PassOn = "pass_on" { port: Port, route: RouteName });
