//! Every minimiser on every Moré-Garbow-Hillstrom problem.

use anyhow::Result;
use nltgcr_core::Function;

use super::{methods, minimizer, record};
use crate::cli::Solving;
use crate::output::{Axis, Figure, Results, Run, Series, Style, Table};
use crate::problems::mgh;

pub fn run(options: &Solving) -> Result<Results> {
    let problems = mgh::all();
    let mut results =
        Results::new("mgh", format!("{} problems of Moré, Garbow and Hillstrom", problems.len()));
    let methods = methods(options, &[])?;
    for (name, method) in &methods {
        for problem in &problems {
            let solver = minimizer(*method, problem.start.clone(), options, (0.0, 10_000))?;
            let mut function =
                Function::objective(|x: &[f64], gradient| problem.evaluate(x, gradient));
            let (run, _) = record(name, solver, &mut function, "value", |report| {
                report.value.is_some_and(|value| problem.is_solved(value))
            })?;
            let is_solved = run.metrics.get("value").is_some_and(|value| problem.is_solved(value));
            let status = if is_solved { "solved".to_owned() } else { run.status.clone() };
            results.runs.push(Run { problem: Some(problem.name.to_owned()), status, ..run });
        }
    }
    results.notes.push("A problem is solved when the value is a known minimum: to five digits, or below 1e-10 for a zero.".to_owned());

    let by_solver: Vec<&[Run]> = results.runs.chunks(problems.len()).collect();
    let cost = |run: &Run| (run.status == "solved").then_some(run.evaluations as f64);
    let mut summary = Table::new(
        "Results",
        ["solver", "solved", "evaluations on those, geometric mean", "not solved"],
    );
    let mut profiles = Vec::new();
    for runs in &by_solver {
        let mut costs: Vec<f64> = runs.iter().filter_map(cost).collect();
        costs.sort_by(f64::total_cmp);
        let mean = (costs.iter().map(|cost| cost.ln()).sum::<f64>() / costs.len() as f64).exp();
        let unsolved: Vec<_> = runs
            .iter()
            .filter(|run| cost(run).is_none())
            .filter_map(|run| run.problem.clone())
            .collect();
        summary.row([
            runs[0].optimizer.clone(),
            costs.len().to_string(),
            format!("{mean:.0}"),
            unsolved.join("; "),
        ]);
        profiles.push(Series::new(
            &runs[0].optimizer,
            Style::Line,
            costs.into_iter().zip((1..).map(f64::from)),
        ));
    }
    let mut matrix = Table::new(
        "Evaluations, or the outcome where it is not solved",
        ["problem"].into_iter().chain(methods.iter().map(|(name, _)| name.as_str())),
    );
    for (index, problem) in problems.iter().enumerate() {
        let cells = by_solver.iter().map(|runs| {
            cost(&runs[index]).map_or(runs[index].status.clone(), |cost| cost.to_string())
        });
        matrix.row([problem.name.to_owned()].into_iter().chain(cells));
    }
    results.tables = vec![summary, matrix];
    results.figures.push(Figure::new(
        "solved",
        "Problems solved within a budget",
        [Axis::log("evaluations"), Axis::linear("solved")],
        profiles,
    ));
    Ok(results)
}
