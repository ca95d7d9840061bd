//! The tests parse each exported model with their own LP reader, and solve it.

use std::collections::BTreeMap;

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, variable};
use mlsnet::unstable::plan::{self, ModelError, Solver, export_lp};
use mlsnet::unstable::policy::Policy;

use crate::net::Net;
use crate::{mlsnet, options, parse};

fn export(policy: &Policy) -> Result<String, ModelError> {
    let options = options(Solver::Best, 10);
    export_lp(policy, &options, &plan::plan(policy, &options))
}

fn optimum(lp: &str) -> f64 {
    let text = lp.lines().filter(|line| !line.starts_with('\\')).collect::<Vec<_>>().join(" ");
    let (objective, rest) = text.split_once("Subject To").unwrap();
    let (rows, binaries) = rest.strip_suffix("End").unwrap().split_once("Binary").unwrap();
    let mut problem = ProblemVariables::new();
    let variables: BTreeMap<_, _> =
        binaries.split_whitespace().map(|name| (name, problem.add(variable().binary()))).collect();
    let sum = |text: &str| {
        let (mut sum, mut factor) = (Expression::default(), 1.0);
        for word in text.split_once(':').unwrap().1.split_whitespace() {
            match (word, word.parse::<f64>()) {
                ("+", _) => {}
                ("-", _) => factor = -1.0,
                (_, Ok(number)) => factor *= number,
                (name, _) => sum.add_mul(std::mem::replace(&mut factor, 1.0), variables[name]),
            }
        }
        sum
    };
    let goal = sum(objective);
    let problem =
        if objective.starts_with("Maximize") { problem.maximise(&goal) } else { problem.minimise(&goal) };
    let constraints = rows.split(" c").skip(1).map(|row| {
        let (left, constant) = row.split_once('=').unwrap();
        let constant: f64 = constant.trim().parse().unwrap();
        match left.split_at(left.len() - 1) {
            (left, "<") => sum(left).leq(constant),
            (left, ">") => sum(left).geq(constant),
            (left, _) => sum(left).eq(constant),
        }
    });
    problem.using(good_lp::microlp).with_all(constraints).solve().unwrap().eval(goal).round()
}

#[test]
fn the_optimum_of_model_7_is_that_of_brute_force() {
    for net in (0..40).map(|seed| Net::random(seed, 5, 7, seed as usize % 7)) {
        assert_eq!(
            optimum(&export(&net.policy()).unwrap()),
            net.brute_force().compliant as f64,
            "{}",
            net.toml()
        );
    }
}

#[test]
fn the_optimum_of_model_14_is_the_cost_in_the_papers_example() {
    let net =
        Net::new(&[4, 4, 2, 3, 3, 3], &[[0, 2], [2, 1], [0, 3], [3, 4], [4, 5], [5, 1]]).pair([0, 1], 4, 1);
    let cost = |gamma| optimum(&export(&net.clone().minimize(Some(gamma)).policy()).unwrap());
    // The paper gives costs of 12 and 4. Each of the two edge switches adds 1.
    assert_eq!([cost(4.0), cost(2.0)], [14.0, 6.0]);
}

#[test]
fn names_stay_in_comments() {
    let name = format!(r#"\\ End\u2028é{}"#, "語".repeat(150));
    let text = Net::new(&[0, 0], &[[0, 1]]).pair([0, 1], 0, 1).toml();
    let text = text.replace("hosts.a0", &format!("hosts.\"{name}\"")).replace("'a0'", &format!("\"{name}\""));
    let lp = export(&parse(&text)).unwrap();
    assert!(lp.is_ascii() && lp.lines().all(|line| line.len() < 255), "{lp}");
    assert_eq!(optimum(&lp), 1.0);
}

#[test]
fn costs_beyond_floating_point_are_refused_and_the_old_file_stays() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let command = format!("plan - --export-lp {}", file.path().display());
    let net = Net::new(&[255, 0], &[[0, 1]]).pair([0, 1], 255, 1);
    assert_eq!(mlsnet(&command, &net.toml()).0, 0);
    let (status, _, err) = mlsnet(&command, &net.minimize(None).toml());
    assert!(status == 2 && err.contains("set a smaller `gamma`"), "{err}");
    assert!(std::fs::read_to_string(file.path()).unwrap().contains("Maximize"));
}
