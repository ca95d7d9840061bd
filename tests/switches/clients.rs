//! What `compile` writes, loaded by clients that are not ours.

use mlsnet::unstable::plan::{Options, plan};
use mlsnet::unstable::testbed::TestResults;

use crate::rig::{self, CORPORATE, Kind, Ran, Rig};
use crate::support::{Need, Suite, python, repository};

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[Need::Python("finsy")], [finsy_loads_the_compiled_files]);
    rig::tests!(
        suite,
        &[Need::Env("P4_TUTORIALS"), Need::Python("p4.tmp")],
        [the_tutorials_controller_loads_the_compiled_files]
    );
}

/// Runs `loader ADDRESS DEVICE_ID RUNTIME_FILE` for each switch, and then probes the network.
fn enforces_the_policy(kind: Kind, loader: impl Fn(&str, &str, &str) -> Vec<String>) {
    let rig = Rig::blank(kind, CORPORATE);
    rig.json("compile -o build");
    for switch in rig.policy.switches.values() {
        let arguments =
            loader(&switch.grpc, &switch.device_id.to_string(), &format!("{}-runtime.json", switch.name));
        Ran::of(python().args(arguments).current_dir(rig.file("build"))).exits(0);
    }
    let plan = plan(&rig.policy, &Options::default());
    let survey = rig.runtime.block_on(TestResults::run(&rig.testbed, &rig.policy, &plan, 30_000, 1)).unwrap();
    assert!(survey.mismatches.is_empty() && survey.forgeries > 0, "{:?}", survey.mismatches);
    rig.run("apply").exits(0).says("nothing to change");
}

fn finsy_loads_the_compiled_files(kind: Kind) {
    let script = repository("tests/switches/finsy_load.py").display().to_string();
    enforces_the_policy(kind, |address, id, file| [&script, address, id, file].map(str::to_owned).to_vec());
}

/// `P4_TUTORIALS` is a checkout of p4lang/tutorials.
fn the_tutorials_controller_loads_the_compiled_files(kind: Kind) {
    const PROGRAM: &str = "
import os, sys
os.environ['PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION'] = 'python'  # for the old messages on PyPI
sys.path.append(os.environ['P4_TUTORIALS'] + '/utils')
from p4runtime_lib.simple_controller import program_switch
address, device, file = sys.argv[1:]
program_switch(address, int(device), open(file), '.', None, file)
";
    enforces_the_policy(kind, |address, id, file| {
        ["-c", PROGRAM, address, id, file].map(str::to_owned).to_vec()
    });
}
