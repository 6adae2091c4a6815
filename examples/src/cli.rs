//! The command line.

// A doc comment on a flattened group would replace the subcommand's own help.
#![allow(missing_docs)]

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use serde::Serialize;

use crate::catalogue;
pub use crate::gather::Gather;
pub use crate::optimizers::{Choice, Settings};
use crate::tasks::burgers;
use crate::tasks::surface::NARROW;

/// Runs the papers' experiments, and compares the optimizers with Adam.
#[derive(Debug, Parser)]
#[command(name = "nltgcr", version)]
pub struct Cli {
    /// The experiment.
    #[command(subcommand)]
    pub experiment: Experiment,
}

/// What to run.
#[derive(Debug, Subcommand)]
pub enum Experiment {
    /// Learn a spiral's dynamics with a Neural ODE.
    Spiral(Spiral),
    /// Fit a curve with a small network, on a full batch.
    Curve(Fit),
    /// The same as `curve`, with results/fit as its folder.
    #[command(hide = true)]
    Fit(Fit),
    /// Learn a cubic spiral's dynamics with a Neural ODE, on a full batch.
    CubicSpiral(CubicSpiral),
    /// Solve Burgers' equation with a physics-informed network.
    Burgers(Burgers),
    /// Solve u_t + 40 u_x = 0 with a physics-informed network.
    Convection(Physics),
    /// Solve u_t = 5 u (1 - u) with the same network.
    Reaction(Physics),
    /// Solve u_tt = 4 u_xx with the same network.
    Wave(Physics),
    /// Fit a function of three variables with a network of any width.
    Surface(Surface),
    /// Classify papers with a graph convolutional network.
    Cora(Cora),
    /// Classify images with a ResNet.
    Cifar10(Cifar),
    /// Predict the next byte of a file with a small transformer.
    Text(Text),
    /// Solve the Bratu equation (He et al., Figures 1 and 2).
    Bratu(Bratu),
    /// Relax an argon cluster (He et al., Figure 3).
    LennardJones(LennardJones),
    /// Run every solver on the Moré-Garbow-Hillstrom problems.
    Mgh(Solving),
    /// Compare restart procedures (Powell, Tables 1 and 2).
    Powell(Common),
    /// Solve indefinite systems with planar and plain CG (Fasano).
    Planar(Common),
    /// Solve general systems by constrained CG (Shariff).
    Constrained(Common),
    /// Draw conclusions from the results of several runs of this command.
    #[command(subcommand)]
    Gather(Gather),
}

pub(crate) fn count(limit: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=limit)
}

fn positive(text: &str) -> Result<f64, &'static str> {
    non_negative(text).ok().filter(|&number| number > 0.0).ok_or("expected a finite number above 0")
}

pub(crate) fn non_negative(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|number: &f64| *number >= 0.0 && number.is_finite())
        .ok_or("expected a finite number, 0 or more")
}

/// The flags of every experiment.
#[derive(Debug, Args)]
pub struct Common {
    /// How many seeds to run, where anything is random.
    #[arg(long, value_name = "N", value_parser = count(10_000))]
    pub seeds: Option<usize>,
    /// The first seed.
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub first_seed: u32,
    /// The evaluations that each run may spend, probes and line-search trials included.
    #[arg(long, value_name = "EVALUATIONS", value_parser = count(1_000_000_000))]
    pub budget: Option<usize>,
    /// Where to write the results [default: results/EXPERIMENT].
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

impl Common {
    pub(crate) fn seeds(&self, default: usize) -> std::ops::Range<u64> {
        u64::from(self.first_seed)
            ..u64::from(self.first_seed) + self.seeds.unwrap_or(default) as u64
    }
}

/// Where tensors live.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    /// burn, on the CPU.
    Flex,
    /// burn's older CPU backend.
    Ndarray,
    /// burn, on a GPU. Needs `--features wgpu`.
    Wgpu,
    /// libtorch, on a CUDA device if there is one. Needs `--features tch`.
    Tch,
}

/// The flags of the training experiments.
#[derive(Debug, Args)]
pub struct Training {
    /// The optimizers to compare: fit for exact gradients, soap for mini-batches, nltgcr for
    /// the paper's. `--help` lists the rest.
    #[arg(long, value_name = "A,B", value_delimiter = ',', ignore_case = true)]
    #[arg(hide_possible_values = true, long_help = catalogue::for_training())]
    pub optimizer: Vec<Choice>,
    /// Rates to try. With several, validation data picks the winner [default: the tuned ones].
    #[arg(long, value_name = "X,Y", value_delimiter = ',', value_parser = positive, allow_negative_numbers = true)]
    pub lr: Vec<f64>,
    /// Try this many rates around each default, a factor of about 3 apart.
    #[arg(long, value_name = "N", conflicts_with = "lr", value_parser = count(15))]
    pub grid: Option<usize>,
    /// Tune each rate on two other seeds first, and widen a grid whose best is at its edge.
    #[arg(long, conflicts_with_all = ["lr", "grid"])]
    pub tune: bool,
    /// The seconds that each run may spend, in place of a budget of evaluations.
    #[arg(long, value_name = "S", conflicts_with = "budget", value_parser = positive, allow_negative_numbers = true)]
    pub seconds: Option<f64>,
    /// Where tensors live.
    #[arg(long, default_value = "flex")]
    pub backend: Backend,
    /// Keep the finished runs in the output folder, and continue the interrupted one.
    #[arg(long)]
    pub resume: bool,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    pub settings: Settings,
}

/// The dynamics that the Neural ODE learns.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Dynamics {
    /// A 2 x 2 matrix.
    #[value(alias = "matrix")]
    Linear,
    /// A 2-32-2 tanh network.
    Mlp,
}

/// The flags of `spiral`.
#[derive(Debug, Args)]
pub struct Spiral {
    /// The dynamics to learn.
    #[arg(long, default_value = "linear")]
    pub model: Dynamics,
    #[command(flatten)]
    pub training: Training,
}

/// The float type of the weights and the data.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Precision {
    F32,
    F64,
}

impl std::fmt::Display for Precision {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(if *self == Self::F64 { "f64" } else { "f32" })
    }
}

/// The flags of `curve`.
#[derive(Debug, Args)]
pub struct Fit {
    /// The float type.
    #[arg(long, default_value = "f32", ignore_case = true)]
    pub precision: Precision,
    #[command(flatten)]
    pub training: Training,
}

/// What the cubic spiral is learned from.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Paths {
    /// The first 40 steps of 16 paths. The error is that of a new path.
    #[value(alias = "16")]
    Several,
    /// All of one path.
    #[value(alias = "1")]
    One,
}

/// The flags of `cubic-spiral`.
#[derive(Debug, Args)]
pub struct CubicSpiral {
    /// What to learn from [default: several; one with --noise; with --resume, as the saved runs].
    #[arg(long, ignore_case = true)]
    pub paths: Option<Paths>,
    /// The standard deviation of the noise on the observations.
    #[arg(long, default_value_t = 0.0, value_parser = non_negative, allow_negative_numbers = true)]
    pub noise: f64,
    /// The float type.
    #[arg(long, default_value = "f32", ignore_case = true)]
    pub precision: Precision,
    #[command(flatten)]
    pub training: Training,
}

/// The flags of `burgers`.
#[derive(Debug, Args)]
pub struct Burgers {
    /// The units in each of the three hidden layers.
    #[arg(long, value_name = "N", default_value_t = burgers::WIDTH, value_parser = count(4_096))]
    pub width: usize,
    /// Draw new points after so many evaluations, or with 0 never.
    #[arg(long, value_name = "EVALUATIONS", default_value_t = 0)]
    pub redraw: usize,
    /// The float type.
    #[arg(long, default_value = "f64", ignore_case = true)]
    pub precision: Precision,
    #[command(flatten)]
    pub training: Training,
}

/// The flags of `convection`, `reaction` and `wave`.
#[derive(Debug, Args)]
pub struct Physics {
    /// The points at which the residual is taken.
    #[arg(long, value_name = "N", default_value_t = 2_000, value_parser = count(1_000_000))]
    pub points: usize,
    /// Draw new points after so many evaluations, or with 0 never. Unless it is 0, optimizers
    /// without a line search get new points at every step.
    #[arg(long, value_name = "EVALUATIONS", default_value_t = 100)]
    pub redraw: usize,
    /// The units in each of the three hidden layers.
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = count(4_096))]
    pub width: usize,
    /// What the initial and boundary terms of the loss are multiplied by. Without it, the
    /// run chooses each one's weight.
    #[arg(long, value_name = "W", value_parser = positive, allow_negative_numbers = true)]
    pub condition_weight: Option<f64>,
    /// The float type.
    #[arg(long, default_value = "f32", ignore_case = true)]
    pub precision: Precision,
    #[command(flatten)]
    pub training: Training,
}

impl Physics {
    pub(crate) fn period(&self) -> Option<usize> {
        (self.redraw > 0).then_some(self.redraw)
    }
}

/// What stands between a network's layers.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Activation {
    Tanh,
    Relu,
}

/// The flags of `surface`.
#[derive(Debug, Args)]
pub struct Surface {
    /// The units in each of the three hidden layers.
    #[arg(long, value_name = "N", default_value_t = NARROW, value_parser = count(4_096))]
    pub width: usize,
    /// What stands between the layers.
    #[arg(long, default_value = "tanh", ignore_case = true)]
    pub activation: Activation,
    /// The float type.
    #[arg(long, default_value = "f32", ignore_case = true)]
    pub precision: Precision,
    #[command(flatten)]
    pub training: Training,
}

/// Which nodes are for training, validation and test.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Split {
    /// The one in the Planetoid files.
    Public,
    /// 60, 20 and 20 percent, drawn by the seed.
    Random,
}

/// The flags of `cora`.
#[derive(Debug, Args)]
pub struct Cora {
    /// Planetoid or LINQS files: their folder, a folder above it, or an archive [default: download].
    #[arg(long, value_name = "PATH")]
    pub data: Option<PathBuf>,
    /// The split [default: public if the files have one].
    #[arg(long)]
    pub split: Option<Split>,
    /// List and leave out links to papers that the files do not describe.
    #[arg(long)]
    pub skip_unknown_links: bool,
    #[command(flatten)]
    pub training: Training,
}

/// The flags of `text`.
#[derive(Debug, Args)]
pub struct Text {
    /// Any file [default: download tinyshakespeare.txt].
    #[arg(long, value_name = "PATH")]
    pub data: Option<PathBuf>,
    #[command(flatten)]
    pub training: Training,
}

/// A residual network.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Network {
    /// One block at each of three widths.
    #[value(alias = "resnet-8")]
    Resnet8,
    /// Three blocks at each of three widths.
    #[value(alias = "resnet-20")]
    Resnet20,
    /// Two blocks at each of four widths, with a 3 x 3 stem.
    #[value(alias = "resnet-18")]
    Resnet18,
}

/// A protocol for CIFAR-10.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Preset {
    /// ResNet-8, 1,200 evaluations, tuned rates, three seeds.
    Laptop,
    /// ResNet-18, 100 epochs, the paper's rates, five seeds. It takes weeks on two cores.
    Paper,
}

/// The flags of `cifar10`.
#[derive(Debug, Args)]
pub struct Cifar {
    /// Binary batches or class folders: their folder, a folder above it, or an archive [default: download].
    #[arg(long, value_name = "PATH")]
    pub data: Option<PathBuf>,
    /// The protocol.
    #[arg(long, default_value = "laptop")]
    pub preset: Preset,
    /// The network [default: the preset's].
    #[arg(long)]
    pub model: Option<Network>,
    /// Budget this many passes over the data. `nltgcr` and `adahessian` get their probes on top.
    #[arg(long, value_name = "N", conflicts_with_all = ["budget", "seconds", "period"], value_parser = count(100_000))]
    pub epochs: Option<usize>,
    /// Images in a batch.
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = count(65_536))]
    pub batch_size: usize,
    /// On tch, run the convolutions in bfloat16, with the weights in f32. It is twice as fast on
    /// processors that have the instructions, and far slower on others.
    #[arg(long)]
    pub bf16: bool,
    /// Share each batch among the processes of `mpirun`. Needs `--features mpi`.
    #[arg(long)]
    pub distributed: bool,
    #[command(flatten)]
    pub training: Training,
}

/// The flags of the deterministic experiments.
#[derive(Debug, Args)]
pub struct Solving {
    /// The solvers to compare. `--help` lists them.
    #[arg(hide_possible_values = true, long_help = catalogue::for_solving())]
    #[arg(
        long,
        visible_alias = "solver",
        value_name = "A,B",
        value_delimiter = ',',
        ignore_case = true
    )]
    pub optimizer: Vec<Choice>,
    /// The residual to reach, relative to the first. Without it, a start unlike the paper's gets
    /// the default test, which judges the point.
    #[arg(long, value_parser = non_negative, allow_negative_numbers = true)]
    pub tolerance: Option<f64>,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    pub settings: Settings,
}

/// The flags of `bratu`.
#[derive(Debug, Args)]
pub struct Bratu {
    /// The value of every unknown at the start. The paper uses 0 and 1.
    #[arg(long, default_value_t = 1.0, value_parser = non_negative)]
    pub start: f64,
    /// Interior points along each side.
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = count(5_000))]
    pub grid: usize,
    /// Split the grid's rows among the processes of `mpirun`. Needs `--features mpi`.
    #[arg(long)]
    pub distributed: bool,
    #[command(flatten)]
    pub solving: Solving,
}

/// The flags of `lennard-jones`.
#[derive(Debug, Args)]
pub struct LennardJones {
    /// An XYZ file in reduced units [default: a perturbed lattice of 108 atoms].
    #[arg(long, value_name = "PATH")]
    pub data: Option<PathBuf>,
    #[command(flatten)]
    pub solving: Solving,
}

impl Experiment {
    pub(crate) fn is_distributed(&self) -> bool {
        matches!(
            self,
            Self::Cifar10(Cifar { distributed: true, .. })
                | Self::Bratu(Bratu { distributed: true, .. })
        )
    }

    pub(crate) fn folder(&self) -> PathBuf {
        let (name, common) = match self {
            Self::Spiral(options) => ("spiral", &options.training.common),
            Self::Curve(options) => ("curve", &options.training.common),
            Self::Fit(options) => ("fit", &options.training.common),
            Self::CubicSpiral(options) => ("cubic-spiral", &options.training.common),
            Self::Burgers(options) => ("burgers", &options.training.common),
            Self::Convection(options) => ("convection", &options.training.common),
            Self::Reaction(options) => ("reaction", &options.training.common),
            Self::Wave(options) => ("wave", &options.training.common),
            Self::Surface(options) => ("surface", &options.training.common),
            Self::Cora(options) => ("cora", &options.training.common),
            Self::Cifar10(options) => ("cifar10", &options.training.common),
            Self::Text(options) => ("text", &options.training.common),
            Self::Bratu(options) => ("bratu", &options.solving.common),
            Self::LennardJones(options) => ("lennard-jones", &options.solving.common),
            Self::Mgh(options) => ("mgh", &options.common),
            Self::Powell(common) => ("powell", common),
            Self::Planar(common) => ("planar", common),
            Self::Constrained(common) => ("constrained", common),
            Self::Gather(_) => return PathBuf::from("."),
        };
        common.out.clone().unwrap_or_else(|| PathBuf::from("results").join(name))
    }
}
