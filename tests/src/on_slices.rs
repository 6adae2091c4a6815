//! The model with no framework, in f64, with its gradient by hand. It has no BatchNorm or dropout.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use nalgebra::DMatrix;
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::vector::{Layout, Parameter};
use nltgcr_core::{Function, Rule, Trainer};

use crate::{Fault, INPUTS, Recipe, SAMPLES, Stepped, Subject, Values, constants};

struct OnSlices {
    width: usize,
    x: Vec<f64>,
    layout: Layout,
    trainer: Trainer<Vec<f64>>,
    rate: f64,
}

pub fn subject(rule: Rule, rate: f64, recipe: &Recipe) -> Box<dyn Subject> {
    assert!(recipe.double && !recipe.stateful);
    let width = recipe.width;
    let [weight, bias, tied, ..] = constants(width);
    let shapes = [
        ("weight", vec![width, INPUTS]),
        ("bias", vec![width]),
        ("tied", vec![width, width]),
        ("unused", vec![2]),
    ];
    let layout = shapes.into_iter().map(|(name, shape)| Parameter::new(name, shape, 0)).collect();
    let trainer = recipe.peers.iter().cloned().fold(Trainer::new(rule), Trainer::with_peers);
    Box::new(OnSlices {
        width,
        x: [weight, bias, tied, vec![0.1f32.into(), 0.0]].concat(),
        layout,
        trainer,
        rate,
    })
}

/// W, b, T and the unused parameter.
fn split(x: &[f64], width: usize) -> [&[f64]; 4] {
    let mut rest = x;
    [width * INPUTS, width, width * width, 2].map(|size| rest.split_off(..size).unwrap())
}

fn loss(x: &[f64], gradient: &mut [f64], width: usize, rows: &[usize]) -> f64 {
    let matrix =
        |values: &[f64], rows: usize| DMatrix::from_row_slice(rows, values.len() / rows, values);
    let ([weight, bias, tied, _], [.., frozen, inputs, targets]) =
        (split(x, width), constants(width));
    let [inputs, targets] =
        [inputs, targets].map(|values| matrix(&values, SAMPLES).select_rows(rows));
    let (tied, frozen) = (matrix(tied, width), DMatrix::from_diagonal(&frozen.into()));
    let ones = DMatrix::repeat(rows.len(), 1, 1.0);
    let hidden =
        (&inputs * matrix(weight, width).transpose() + &ones * matrix(bias, 1)).map(f64::tanh);
    let middle = &hidden * &tied * &frozen;
    let error = &middle * &tied - targets;

    let by_output = &error * (2.0 / error.len() as f64);
    let by_product = &by_output * tied.transpose() * frozen;
    let by_sum =
        (&by_product * tied.transpose()).component_mul(&hidden.map(|hidden| 1.0 - hidden * hidden));
    let slopes = [
        by_sum.tr_mul(&inputs),
        ones.tr_mul(&by_sum),
        middle.tr_mul(&by_output) + hidden.tr_mul(&by_product),
        DMatrix::zeros(1, 2),
    ];
    gradient.copy_from_slice(&slopes.map(|slope| slope.transpose().as_slice().to_vec()).concat());
    error.norm_squared() / error.len() as f64
}

impl Subject for OnSlices {
    fn step_with(&mut self, parts: &[Range<usize>], fault: &mut dyn FnMut() -> Fault) -> Stepped {
        let rows: Vec<usize> = parts.iter().cloned().flatten().collect();
        let objective =
            |x: &[f64], gradient: &mut [f64]| match (fault(), loss(x, gradient, self.width, &rows))
            {
                (Fault::None, loss) => Ok(loss),
                (Fault::Error, _) => Err("fault"),
                (Fault::Panic, _) => std::panic::resume_unwind(Box::new("fault")),
                (Fault::NanLoss, _) => Ok(f64::NAN),
                (Fault::NanGradient, loss) => {
                    gradient[0] = f64::NAN;
                    Ok(loss)
                }
            };
        let descend = |rate: f64, x: &[f64], gradient: &[f64], next: &mut [f64]| {
            (0..x.len()).for_each(|i| next[i] = x[i] - rate * gradient[i])
        };
        let mut batch =
            Function::try_objective(objective).with_inner_step(descend).with_samples(rows.len());
        let result = self.trainer.step(self.rate, &mut self.x, &self.layout, &mut batch);
        // The adapters leave a parameter without a gradient alone, even under weight decay.
        let unused = self.x.len() - 2;
        self.x[unused..].copy_from_slice(&[0.1f32.into(), 0.0]);
        result
    }

    fn values(&self) -> Values {
        ["weight", "bias", "tied", "unused"]
            .into_iter()
            .zip(split(&self.x, self.width).map(Vec::from))
            .collect()
    }

    fn masks(&mut self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    fn save(&self, folder: &Path) -> Result<(), CheckpointError> {
        std::fs::write(folder.join("model.json"), serde_json::to_vec(&self.x).unwrap())?;
        self.trainer.save_to(File::create(folder.join("optimizer"))?, &self.x, &self.layout, &[])
    }

    fn load_model(&mut self, folder: &Path) {
        self.x = serde_json::from_reader(File::open(folder.join("model.json")).unwrap()).unwrap();
    }

    fn load_optimizer(&mut self, folder: &Path) -> Result<(), CheckpointError> {
        self.trainer
            .load_from(File::open(folder.join("optimizer"))?, &self.x, &self.layout, |_| Ok(()))
    }
}
