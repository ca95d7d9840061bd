//! An independent check of any plan, and the best plan found by brute force.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::net::{Net, Pair};

/// The links of a path from the switch of `a` to that of `b`.
type Route = Vec<usize>;

/// Greater is better.
#[derive(Debug, Clone, PartialEq, PartialOrd)]
pub struct Score {
    pub compliant: usize,
    pub routed: usize,
    /// The sum of equation 13, or without gamma the hops at each gap from the largest down.
    cost: Reverse<Vec<f64>>,
}

impl Net {
    fn switches_on(&self, pair: &Pair, route: &Route) -> Vec<usize> {
        let mut switches = vec![pair.ends[0]];
        for &link in route {
            let (here, [a, b]) = (switches[switches.len() - 1], self.links[link].ends);
            assert!(here == a || here == b, "link {link} does not start at s{here}");
            switches.push(a + b - here);
        }
        switches
    }

    fn gaps(&self, pair: &Pair, route: &Route) -> Vec<u8> {
        let gap = |switch: usize| pair.path_level().saturating_sub(self.switches[switch].level);
        self.switches_on(pair, route).into_iter().map(gap).collect()
    }

    fn may_enter(&self, pair: &Pair, switch: usize) -> bool {
        let switch = &self.switches[switch];
        !(switch.quarantined || pair.has_compartment && switch.lacks_compartment)
            && (self.minimize || switch.level >= pair.path_level())
    }

    /// Every path that the pair may take within the residual capacities in `left`.
    fn routes(&self, pair: &Pair, left: &[u64]) -> Vec<Route> {
        let (mut open, mut found) = (vec![Route::new()], Vec::new());
        while let Some(route) = open.pop() {
            let switches = self.switches_on(pair, &route);
            let (&here, before) = switches.split_last().unwrap();
            if !self.may_enter(pair, here) || before.contains(&here) {
                continue;
            }
            if here == pair.ends[1] {
                found.push(route);
                continue;
            }
            let onward = (0..left.len())
                .filter(|&link| self.links[link].ends.contains(&here) && left[link] >= pair.demand());
            open.extend(onward.map(|link| [&route[..], &[link]].concat()));
        }
        found
    }

    /// Whether the pair has any path that the policy allows, ignoring capacity.
    pub fn has_route(&self, pair: &Pair) -> bool {
        !self.routes(pair, &vec![u64::MAX; self.links.len()]).is_empty()
    }

    fn capacities(&self) -> Vec<u64> {
        self.links.iter().map(|link| link.capacity.unwrap_or(u64::MAX)).collect()
    }

    fn score(&self, routes: &[Option<Route>]) -> Score {
        let top = self.pairs.iter().map(|pair| pair.level).max().unwrap_or(0);
        let (mut compliant, mut routed, mut hops) = (0, 0, vec![0.0; usize::from(top) + 1]);
        for (pair, route) in self.pairs.iter().zip(routes) {
            let Some(route) = route else { continue };
            let (flows, gaps) = (pair.demands.len(), self.gaps(pair, route));
            routed += flows;
            compliant += if gaps.iter().all(|&gap| gap == 0) { flows } else { 0 };
            gaps.iter().for_each(|&gap| hops[usize::from(gap)] += flows as f64);
        }
        let cost = match self.gamma {
            _ if !self.minimize => Vec::new(),
            Some(gamma) => vec![(0..).zip(hops).map(|(gap, hops)| hops * gamma.powi(gap)).sum()],
            None => hops.into_iter().rev().collect(),
        };
        Score { compliant, routed, cost: Reverse(cost) }
    }

    pub fn brute_force(&self) -> Score {
        fn best(net: &Net, chosen: &mut Vec<Option<Route>>, left: &[u64]) -> Score {
            let Some(pair) = net.pairs.get(chosen.len()) else { return net.score(chosen) };
            let scores = net.routes(pair, left).into_iter().map(Some).chain([None]).map(|route| {
                let mut left = left.to_vec();
                route.iter().flatten().for_each(|&link| left[link] -= pair.demand());
                chosen.push(route);
                let score = best(net, chosen, &left);
                chosen.pop();
                score
            });
            scores.reduce(|a, b| if b > a { b } else { a }).unwrap()
        }
        best(self, &mut Vec::new(), &self.capacities())
    }

    /// Checks levels, categories, quarantine, capacity, every status and the summary.
    pub fn judge(&self, plan: &Value) -> Score {
        let (mut flows, mut left) = (plan["flows"].as_array().unwrap().iter(), self.capacities());
        let mut routes = Vec::new();
        for (index, pair) in self.pairs.iter().enumerate() {
            let of_flows: BTreeSet<_> =
                (0..pair.demands.len()).map(|flow| self.read(index, flow, flows.next().unwrap())).collect();
            assert_eq!(of_flows.len(), 1, "the flows of pair {index} differ in path");
            let route = of_flows.into_iter().next().unwrap();
            for &link in route.iter().flatten() {
                left[link] = left[link].checked_sub(pair.demand()).expect("a link is over capacity");
            }
            routes.push(route);
        }
        assert!(flows.next().is_none());
        for (pair, _) in
            self.pairs.iter().zip(&routes).filter(|(pair, route)| route.is_none() && !pair.on_demand)
        {
            assert!(self.routes(pair, &left).is_empty(), "{pair:?} is left out, and would fit");
        }
        let (score, summary) = (self.score(&routes), &plan["summary"]);
        assert_eq!(summary["routed"], score.compliant);
        assert_eq!(summary["conflict"], score.routed - score.compliant);
        assert!(summary["upper_bound"].as_u64().unwrap() >= score.compliant as u64);
        score
    }

    fn read(&self, index: usize, number: usize, flow: &Value) -> Option<Route> {
        let (pair, links) = (&self.pairs[index], flow["links"].as_array().unwrap());
        if flow["status"] != "on_demand" {
            assert_eq!(flow["reason"].is_null(), flow["status"] == "routed", "{flow}");
        }
        if flow["path"] == json!([]) {
            let status = match self.has_route(pair) {
                _ if pair.ends.iter().any(|&end| self.switches[end].quarantined) => "quarantined",
                false => "no_path",
                true if pair.on_demand => "on_demand",
                true => "no_capacity",
            };
            assert_eq!(flow["status"], status);
            return None;
        }
        let link = |ends: &Value| {
            ends[0].as_str().unwrap().split_once(':').unwrap().1.parse::<usize>().unwrap() - 100
        };
        let mut route: Route = links.iter().map(link).collect();
        let turn = |list: &mut Vec<Value>| {
            if number % 2 == 1 {
                list.reverse()
            }
        };
        if number % 2 == 1 {
            route.reverse();
        }
        let switches = self.switches_on(pair, &route);
        assert_eq!(switches.last(), Some(&pair.ends[1]));
        assert_eq!(BTreeSet::from_iter(&switches).len(), switches.len(), "{flow} loops");
        assert!(switches.iter().all(|&switch| self.may_enter(pair, switch)), "{flow} leaks");

        let names = switches.iter().map(|switch| json!(format!("s{switch}")));
        let mut path: Vec<_> = [json!(format!("a{index}"))]
            .into_iter()
            .chain(names.clone())
            .chain([json!(format!("b{index}"))])
            .collect();
        let gaps = names.zip(self.gaps(pair, &route)).filter(|&(_, gap)| gap > 0);
        let mut conflicts: Vec<_> =
            gaps.map(|(switch, gap)| json!({ "switch": switch, "gap": gap })).collect();
        turn(&mut path);
        turn(&mut conflicts);
        assert_eq!(flow["status"], if conflicts.is_empty() { "routed" } else { "conflict" });
        assert_eq!((&flow["path"], &flow["conflicts"]), (&json!(path), &json!(conflicts)));
        Some(route)
    }
}
