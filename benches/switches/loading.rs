//! 100,000 entries into a blank BMv2: `apply` beside finsy's batched `insert`, and beside `apply` on the kernel switch.

use std::time::Instant;

use crate::rig::{Kind, Ran, Rig};
use crate::support::{python, repository};
use crate::{hosts, median};

const RUNS: usize = 5;

pub fn run() {
    let network = "flows = [{ subject = \"*\", object = \"*\" }]\n[switches]\ns1 = { level = \"Secret\" }";
    let policy = format!("version = 1\n{network}\n[hosts]\n{}", hosts("h", 183, "s1", 0));
    let [mut rig, mut in_kernel] = [Kind::Bmv2, Kind::Kernel].map(|kind| Rig::blank(kind, &policy));
    let entries = rig.json("compile -o build")["entries"].as_f64().unwrap();
    let apply = |rig: &mut Rig| {
        rig.restart("s1");
        let start = Instant::now();
        assert_eq!(rig.json("apply")["inserted"].as_f64(), Some(entries));
        entries / start.elapsed().as_secs_f64()
    };
    let (mut ours, mut kernel, mut finsy) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..RUNS {
        ours.push(apply(&mut rig));
        kernel.push(apply(&mut in_kernel));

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
    println!("mlsnet apply, kernel switch: {:.0} entries/s", median(&kernel));
}
