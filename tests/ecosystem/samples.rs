//! Other people's topology files, which are not ours to include. `MLSNET_SAMPLES` names a folder
//! that holds those of [`COUNTS`].

use std::path::PathBuf;

use serde_json::json;

use crate::support::{Need, Suite};
use crate::{Folder, parse};

/// Each file with its switches, hosts and links between switches.
const COUNTS: [(&str, [usize; 3]); 17] = [
    ("topology-zoo/Abilene", [11, 0, 14]),
    ("topology-zoo/Arpanet19728", [29, 0, 32]),
    ("topology-zoo/Geant2012", [40, 0, 61]),
    ("topology-zoo/Kdl", [754, 0, 899]),
    ("topology-zoo/Ntt", [47, 0, 216]),
    ("topology-zoo/Rediris", [19, 0, 32]),
    ("rocketfuel/as3257.weights.intra", [161, 0, 328]),
    ("p4-tutorials/basic.json", [4, 4, 4]),
    ("p4-tutorials/calc.json", [1, 2, 0]),
    ("p4-tutorials/ecn.json", [3, 5, 3]),
    ("p4-tutorials/flowcache.json", [3, 3, 3]),
    ("p4-tutorials/p4runtime.json", [3, 3, 3]),
    ("node-link/polska.json", [12, 12, 18]),
    ("p4app/multiswitch.json", [2, 2, 1]),
    ("p4app/simple_router.json", [1, 2, 0]),
    ("containerlab/clos01.clab.yml", [3, 2, 2]),
    ("containerlab/frr01.clab.yml", [3, 3, 3]),
];

/// The one sample that has demands, and how many.
const DEMANDS: (&str, usize) = ("node-link/polska.json", 66);

pub fn add(suite: &mut Suite) {
    for (name, counts) in COUNTS {
        suite.add(
            format!("samples::{name} has its true counts"),
            &[Need::Env("MLSNET_SAMPLES")],
            move || {
                let (path, folder) =
                    (PathBuf::from(std::env::var_os("MLSNET_SAMPLES").unwrap()).join(name), Folder::new());
                let files = match path.extension() {
                    Some(_) => vec![path],
                    None => vec![path.with_extension("gml"), path.with_extension("graphml")],
                };
                for file in files {
                    folder.write("policy.toml", crate::succeed(folder.mlsnet("import").arg(&file)));
                    let checked = parse(&folder.run("check policy.toml --json"));
                    assert_eq!(
                        json!(["switches", "hosts", "links"].map(|key| &checked[key])),
                        json!(counts),
                        "{file:?}"
                    );
                    assert_eq!(checked["flows"], if name == DEMANDS.0 { DEMANDS.1 } else { 0 });
                }
            },
        );
    }
}
