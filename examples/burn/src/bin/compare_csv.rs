//! Races optimizers on a model of your own: here, a regression on a CSV file of numbers.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use clap::Parser;
use nltgcr_compare::{Comparison, on_burn};
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

/// Finds the optimizer that best predicts one column of a table from the others.
#[derive(Parser)]
struct Options {
    /// Numbers under a row of names, parted by commas, semicolons or tabs.
    file: PathBuf,
    /// The column to predict [default: the last].
    #[arg(long)]
    target: Option<String>,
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
    fn new(inputs: usize, device: &Device) -> Self {
        Self {
            layers: [(inputs, 64), (64, 1)]
                .map(|(from, to)| LinearConfig::new(from, to).init(device)),
        }
    }

    fn loss(&self, [x, y]: &[Tensor<2>; 2]) -> Tensor<1> {
        let hidden = self.layers[0].forward(x.clone()).tanh();
        (self.layers[1].forward(hidden) - y.clone()).square().mean()
    }
}

/// The columns' names, and the rows.
fn read(path: &Path) -> Result<(Vec<String>, Vec<Vec<f64>>)> {
    // A byte-order mark overrides the encoding, as in a spreadsheet's "Unicode text".
    let bytes = std::fs::read(path)?;
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    let last = text.lines().rfind(|line| line.contains(char::is_numeric)).unwrap_or_default();
    let delimiter = [b'\t', b';', b'|'].into_iter().find(|mark| last.as_bytes().contains(mark));
    // Where commas do not part the fields and no number has a point, they are decimal commas.
    let has_point =
        text.as_bytes().windows(2).any(|pair| pair[0] == b'.' && pair[1].is_ascii_digit());
    let decimal_mark = if delimiter.is_some() && !has_point { ',' } else { '.' };
    let words = text.split(|letter: char| !letter.is_ascii_digit() && letter != ',');
    let mut splits = words.filter_map(|word| word.trim_matches(',').split_once(',')).peekable();
    let is_thousands =
        |(whole, rest): (&str, &str)| whole.len() < 4 && whole != "0" && rest.len() == 3;
    if decimal_mark == ',' && splits.peek().is_some() && splits.all(is_thousands) {
        bail!("its commas could mark decimals or thousands; write the numbers without them");
    }
    let number = |cell: &str| {
        cell.replace(decimal_mark, ".").parse().ok().filter(|value: &f64| value.is_finite())
    };

    let mut reader = csv::ReaderBuilder::new();
    reader
        .delimiter(delimiter.unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All);
    let (mut names, mut rows) = (Vec::<String>::new(), Vec::new());
    for record in reader.from_reader(text.as_bytes()).records() {
        let record = record?;
        let line = record.position().map_or(0, csv::Position::line);
        let mut cells: Vec<&str> = record.iter().collect();
        while cells.len() > names.len() && cells.pop_if(|cell| cell.is_empty()).is_some() {}
        let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
        if filled == 0 || (names.is_empty() && filled == 1) {
            // An empty row, or a title above the table.
            continue;
        } else if names.is_empty() {
            ensure!(
                cells.iter().any(|cell| number(cell).is_none()),
                "line {line} must name the columns"
            );
            ensure!(
                filled == cells.len(),
                "line {line} leaves a column without a name; name it or remove it"
            );
            names = cells.into_iter().map(str::to_owned).collect();
            continue;
        }
        ensure!(
            cells.len() == names.len(),
            "line {line} has {} fields, under {} names",
            cells.len(),
            names.len()
        );
        let parse = |(cell, name): (&&str, &String)| {
            number(cell).with_context(|| {
                format!("line {line}: {cell:?} under {name:?} is not a plain number")
            })
        };
        rows.push(cells.iter().zip(&names).map(parse).collect::<Result<_>>()?);
    }
    ensure!(
        rows.len() >= 10,
        "it has {} rows of two or more numbers, and 10 are needed",
        rows.len()
    );
    Ok((names, rows))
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
    let Options { file, target, evaluations, out } = Options::parse();
    let (names, mut rows) =
        read(&file).with_context(|| format!("cannot read {}", file.display()))?;
    let (inputs, count) = (names.len() - 1, rows.len() * 4 / 5);
    let target = target.unwrap_or_else(|| names[inputs].clone());
    let exact = names.iter().rposition(|name| *name == target);
    let column = exact.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(&target)));
    let column =
        column.with_context(|| format!("no column is called {target:?}; there are {names:?}"))?;
    let mean = rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64;
    println!(
        "{} rows of {inputs} inputs. The target {:?} has a mean of {mean:.4}.",
        rows.len(),
        names[column]
    );

    rows.shuffle(&mut StdRng::seed_from_u64(0));
    standardize(&mut rows, count);
    rows.iter_mut().for_each(|row| row.swap(column, inputs));
    let device = Device::flex().autodiff();
    let [train, held_out] = [&rows[..count], &rows[count..]].map(|rows| {
        let table =
            Tensor::from_data(TensorData::new(rows.concat(), [rows.len(), inputs + 1]), &device);
        [table.clone().narrow(1, 0, inputs), table.narrow(1, inputs, 1)]
    });

    // The comparison. The validation loss is the share of the target's variance that is left.
    let task = on_burn::fixed(
        &device,
        |_seed| Model::new(inputs, &device),
        |model| model.loss(&train),
        |model| model.loss(&held_out).into_scalar(),
    );
    let comparison = Comparison::new(&out).with_title(format!("Predicting {}", names[column]));
    let results = comparison.with_budget(evaluations).run(&task)?;
    println!("{results}\nReport: {}", out.join("report.html").display());
    Ok(())
}
