use mlsnet::unstable::generate::published;
use serde_json::Value;

use crate::mlsnet;

fn json(args: &str, input: &str) -> Value {
    let (status, out, err) = mlsnet(args, input);
    assert_eq!(status, 0, "{err}");
    serde_json::from_str(&out).unwrap()
}

#[test]
fn each_figure_is_what_plan_makes_of_the_generated_policy() {
    let row = &json("evaluate --k 4 --flows 50 --seeds 1 --effort 1 --json", "")["rows"][1];
    assert_eq!((&row["levels"], &row["paper"]), (&3.into(), &Value::Null));
    let percent = |flags: &str, solver: &str| {
        let policy = mlsnet(&format!("generate fat-tree --k 4 --levels 3 --flows 50{flags}"), "").1;
        2.0 * json(&format!("plan - --json --effort 1 --solver {solver}"), &policy)["summary"]["routed"]
            .as_f64()
            .unwrap()
    };
    for (part, solver) in [("optimizer", "best"), ("heuristic", "fast")] {
        let shares = &row["ours"][part];
        assert_eq!(shares["uncongested"], percent("", solver));
        assert_eq!(shares["congested"], percent(" --capacity 15M", solver));
        assert_eq!(shares["by_largest_gap"][0], shares["uncongested"]);
        assert_eq!(
            shares["by_largest_gap"]
                .as_array()
                .unwrap()
                .iter()
                .map(|share| share.as_f64().unwrap())
                .sum::<f64>(),
            100.0
        );
    }
}

#[test]
fn the_papers_figures_stand_beside_ours_for_its_networks_alone() {
    let (status, out, _) = mlsnet("evaluate --k 8 --flows 3 --seeds 1 --topology -", "a b 1\nb c 1\nc d 1\n");
    let first_row = |network| out.lines().find(|line| line.starts_with(network)).unwrap();
    assert_eq!(status, 0);
    assert!(
        ["(79.5)", "(63.0)", "(45.5)", "(44.5)"].iter().all(|figure| first_row("k=8").contains(figure)),
        "{out}"
    );
    assert!(!first_row("- ").contains('('), "{out}");
}

#[test]
fn the_papers_shares_by_gap_add_up() {
    for (network, levels) in
        ["AS3257", "k=8", "k=12", "k=16"].into_iter().flat_map(|name| [2, 3, 4].map(|levels| (name, levels)))
    {
        let results = published(network, levels).unwrap();
        for shares in [results.optimizer, results.heuristic] {
            assert!((shares.by_largest_gap.iter().sum::<f64>() - 100.0).abs() < 1e-9, "{network}, {levels}");
        }
    }
}
