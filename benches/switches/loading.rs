//! 100,000 entries into a blank BMv2: `apply` beside finsy's batched `insert`.

use std::time::Instant;

use crate::rig::{Kind, Ran, Rig};
use crate::support::{python, repository};
use crate::{hosts, median};

const RUNS: usize = 5;

pub fn run() {
    let network = "flows = [{ subject = \"*\", object = \"*\" }]\n[switches]\ns1 = { level = \"Secret\" }";
    let mut rig =
        Rig::blank(Kind::Bmv2, &format!("version = 1\n{network}\n[hosts]\n{}", hosts("h", 183, "s1", 0)));
    let entries = rig.json("compile -o build")["entries"].as_f64().unwrap();
    let (mut ours, mut finsy) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        rig.restart("s1");
        let start = Instant::now();
        assert_eq!(rig.json("apply")["inserted"].as_f64(), Some(entries));
        ours.push(entries / start.elapsed().as_secs_f64());

        rig.restart("s1");
        let mut load = python();
        load.arg(repository("tests/switches/finsy_load.py")).args([&rig.target("s1").address, "0"]);
        let seconds: f64 =
            Ran::of(load.arg(rig.file("build/s1-runtime.json"))).exits(0).out.trim().parse().unwrap();
        finsy.push(entries / seconds);
    }
    println!("{entries} entries, median of {RUNS} runs");
    println!("mlsnet apply, whole process: {:.0} entries/s", median(&ours));
    println!("finsy, its inserts alone:    {:.0} entries/s", median(&finsy));
    println!("ratio: {:.1}", median(&ours) / median(&finsy));
}
