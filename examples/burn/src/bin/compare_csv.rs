//! Races optimizers on a model of your own: here, a regression on a CSV file.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use clap::Parser;
use nltgcr_compare::{Comparison, on_burn};
use nltgcr_data::table::Table;
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

/// Finds the optimizer that best predicts one column of a table from the others.
#[derive(Parser)]
struct Options {
    /// Numbers and categories under a row of names, parted by commas, semicolons or tabs.
    file: PathBuf,
    /// The column to predict [default: the last].
    #[arg(long)]
    target: Option<String>,
    /// Columns to leave out, such as an id.
    #[arg(long, value_name = "NAME")]
    without: Vec<String>,
    /// The gradients that each run may spend.
    #[arg(long, default_value_t = 500)]
    evaluations: usize,
    #[arg(long, default_value = "results/csv")]
    out: PathBuf,
}

#[derive(Module, Debug)]
struct Model {
    layers: [Linear; 2],
}

impl Model {
    fn new([inputs, outputs]: [usize; 2], device: &Device) -> Self {
        Self {
            layers: [(inputs, 64), (64, outputs)]
                .map(|(from, to)| LinearConfig::new(from, to).init(device)),
        }
    }

    fn loss(&self, [x, y]: &[Tensor<2>; 2]) -> Tensor<1> {
        let hidden = self.layers[0].forward(x.clone()).tanh();
        (self.layers[1].forward(hidden) - y.clone()).square().mean()
    }
}

/// Gives each column a mean of 0 and a variance of 1 on the first `count` rows, which train.
fn standardize(rows: &mut [Vec<f64>], count: usize) {
    for column in 0..rows[0].len() {
        let values = || rows[..count].iter().map(|row| row[column]);
        let mean = values().sum::<f64>() / count as f64;
        let deviation =
            (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count as f64).sqrt();
        let scale = if deviation > 1e-12 * mean.abs() { deviation } else { 1.0 };
        rows.iter_mut().for_each(|row| row[column] = (row[column] - mean) / scale);
    }
}

fn main() -> Result<()> {
    let Options { file, target, without, evaluations, out } = Options::parse();
    let table = Table::read(&file, &without.iter().map(String::as_str).collect::<Vec<_>>())?;
    table.notes.iter().for_each(|note| println!("{note}"));
    let names = table.file_names();
    let target = target.unwrap_or_else(|| names[names.len() - 1].clone());
    let columns = table.columns_of(&target);
    let columns =
        columns.with_context(|| format!("no column is called {target:?}; there are {names:?}"))?;
    let (Table { names, mut rows, .. }, outputs) = (table, columns.len());
    let (inputs, count) = (names.len() - outputs, rows.len() * 4 / 5);
    ensure!(
        rows.len() >= 10 && inputs > 0,
        "there are {} rows of {inputs} inputs, and 10 are needed",
        rows.len()
    );
    let mean = rows.iter().map(|row| row[columns.start]).sum::<f64>() / rows.len() as f64;
    println!(
        "{} rows of {inputs} inputs. The target {:?} has a mean of {mean:.4}.",
        rows.len(),
        names[columns.start]
    );

    rows.shuffle(&mut StdRng::seed_from_u64(0));
    standardize(&mut rows, count);
    rows.iter_mut().for_each(|row| row[columns.start..].rotate_left(outputs));
    let device = Device::flex().autodiff();
    let [train, held_out] = [&rows[..count], &rows[count..]].map(|rows| {
        let table =
            Tensor::from_data(TensorData::new(rows.concat(), [rows.len(), names.len()]), &device);
        [table.clone().narrow(1, 0, inputs), table.narrow(1, inputs, outputs)]
    });

    // The comparison. The validation loss is the share of the target's variance that is left.
    let task = on_burn::fixed(
        &device,
        |_seed| Model::new([inputs, outputs], &device),
        |model| model.loss(&train),
        |model| model.loss(&held_out).into_scalar(),
    );
    let comparison = Comparison::new(&out).with_title(format!("Predicting {target}"));
    let results = comparison.with_budget(evaluations).run(&task)?;
    println!("{results}\nReport: {}", out.join("report.html").display());
    Ok(())
}
