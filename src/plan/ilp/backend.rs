//! Solves a model within a deadline, with microlp or, given the `highs` feature, with HiGHS.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use good_lp::solvers::SolutionStatus;
use good_lp::{
    Expression, ProblemVariables, ResolutionError, Solution, SolverModel, WithTimeLimit, variable,
};

use super::Unproven;
use super::model::{Objective, Relation, Row, Sum};
use crate::plan::Observer;
use crate::plan::deadline::Deadline;

pub fn time_left(deadline: &Deadline) -> Result<Duration, Unproven> {
    deadline.left().ok_or(Unproven::OutOfTime)
}

pub struct Answer {
    pub values: Vec<bool>,
    pub is_optimal: bool,
}

/// Solvers check their time limit only occasionally, so the solver runs on its own thread. If it misses the
/// deadline, the thread is abandoned and ends by itself.
pub fn solve(
    rows: Vec<Row>,
    objective: Objective,
    start: Vec<bool>,
    deadline: &Deadline,
    observer: &Observer,
) -> Result<Answer, Unproven> {
    let limit = time_left(deadline)?;
    let ((sender, receiver), for_solver) = (mpsc::channel(), deadline.clone());
    let solver =
        thread::Builder::new().spawn(move || _ = sender.send(run(&rows, &objective, &start, &for_solver)));
    solver.map_err(|error| Unproven::Solver(error.to_string()))?;
    loop {
        match receiver.recv_timeout(time_left(deadline)?.min(Duration::from_millis(100))) {
            Ok(answer) => return answer,
            Err(RecvTimeoutError::Disconnected) => return Err(Unproven::Solver("it crashed".to_owned())),
            Err(RecvTimeoutError::Timeout) => {
                let [spent, limit] =
                    [limit - time_left(deadline)?, limit].map(|time| time.as_millis() as u64);
                observer.report("solving the integer program", spent, limit);
            }
        }
    }
}

fn run(rows: &[Row], objective: &Objective, start: &[bool], deadline: &Deadline) -> Result<Answer, Unproven> {
    let mut problem = ProblemVariables::new();
    // No warm start for HiGHS: if its presolve improves on one, 1.16.0 reports the original as optimal.
    let define = |&value: &bool| match cfg!(feature = "highs") {
        true => variable().binary(),
        false => variable().binary().initial(u8::from(value)),
    };
    let variables: Vec<_> = problem.add_all(start.iter().map(define));
    let expression = |sum: &Sum| {
        let mut expression = Expression::with_capacity(sum.len());
        sum.iter().for_each(|&(index, coefficient)| expression.add_mul(coefficient, variables[index]));
        expression
    };
    let goal = expression(&objective.sum);
    let problem = if objective.is_maximized { problem.maximise(goal) } else { problem.minimise(goal) };
    #[cfg(feature = "highs")]
    let mut solver = problem.using(good_lp::highs).set_option("mip_rel_gap", 0.0);
    #[cfg(not(feature = "highs"))]
    let mut solver = problem.using(good_lp::microlp);
    for row in rows {
        solver.add_constraint(match row.relation {
            Relation::Equal => expression(&row.sum).eq(row.constant),
            Relation::AtMost => expression(&row.sum).leq(row.constant),
            Relation::AtLeast => expression(&row.sum).geq(row.constant),
        });
    }
    // Keep a tenth of the time in reserve, so that a solver that stops late can still return its best.
    let seconds = 0.9 * time_left(deadline)?.as_secs_f64().min(1e9);
    let began = Instant::now();
    let solution = WithTimeLimit::with_time_limit(solver, seconds).solve().map_err(|error| match error {
        ResolutionError::Other(_) if began.elapsed().as_secs_f64() >= seconds => Unproven::OutOfTime,
        error => Unproven::Solver(error.to_string()),
    })?;
    Ok(Answer {
        values: variables.iter().map(|&variable| solution.value(variable) > 0.5).collect(),
        // The tolerated optimality gap is zero, so a solver that stops at the gap limit has the optimum.
        is_optimal: !matches!(solution.status(), SolutionStatus::TimeLimit),
    })
}
