//! Small models on mini-batches, whose evaluations are cheap beside an optimizer's own work.

use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Result;
use nltgcr::data::{corpus, images};
use nltgcr_compare::{Task, on_tch};
use tch::kind::{FLOAT_CPU, INT64_CPU};
use tch::nn::{self, ModuleT, RNN};
use tch::{Device, Kind, Reduction, Tensor};

/// A task on tch.
pub type TchTask = Task<'static, on_tch::Own<'static>>;

fn data(name: &str) -> Option<PathBuf> {
    std::env::var_os("NLTGCR_TEST_DATA").map(|folder| PathBuf::from(folder).join(name))
}

/// Trains on batches of the rows' first four fifths, and validates on at most 2,000 of the rest.
/// `loss` takes some rows of each tensor, and whether it is training.
fn on_rows<M: 'static, const N: usize>(
    tensors: [Tensor; N],
    batch_size: i64,
    build: impl Fn(nn::Path) -> M + 'static,
    loss: fn(&M, &[Tensor; N], bool) -> Tensor,
) -> TchTask {
    let rows = tensors[0].size()[0];
    let (trained, tensors) = (rows / 5 * 4, Rc::new(tensors));
    let held_out =
        tensors.each_ref().map(|all| all.narrow(0, trained, (rows - trained).min(2_000)));
    on_tch::batched(
        Device::Cpu,
        move |store, _| build(store.root()),
        move |_, _| {
            let chosen = Tensor::randint(trained, [batch_size], INT64_CPU);
            tensors.each_ref().map(|all| all.index_select(0, &chosen))
        },
        move |model, batch| loss(model, batch, true),
        move |model| loss(model, &held_out, false).double_value(&[]),
    )
}

/// An LSTM of 64 units on 32 characters of Shakespeare, in batches of 32.
pub fn lstm() -> Result<TchTask> {
    let text = corpus::load(data("tinyshakespeare.txt").as_deref())?;
    let (alphabet, whole) = (text.alphabet as i64, text.symbols.len() / 33 * 33);
    let lines = Tensor::from_slice(&text.symbols[..whole]).to_kind(Kind::Int64).view([-1, 33]);
    let build = move |root: nn::Path| {
        let embedding = nn::embedding(&root / "embedding", alphabet, 32, Default::default());
        let cell = nn::lstm(&root / "lstm", 32, 64, Default::default());
        (embedding, cell, nn::linear(&root / "head", 64, alphabet, Default::default()))
    };
    Ok(on_rows([lines], 32, build, |(embedding, cell, head), [lines], _| {
        let logits = cell.seq(&lines.narrow(1, 0, 32).apply(embedding)).0.apply(head);
        logits.flatten(0, 1).cross_entropy_for_logits(&lines.narrow(1, 1, 32).flatten(0, 1))
    }))
}

/// A 48-128-10 network with dropout on CIFAR-10's images at 4 x 4 pixels, in batches of 64.
pub fn classifier() -> Result<TchTask> {
    let set = images::load(data("cifar-10-batches-bin").as_deref())?.train;
    let pixels = Tensor::from_slice(set.pixels()).view([-1, 3, 32, 32]).to_kind(Kind::Float);
    let pixels = pixels.adaptive_avg_pool2d([4, 4]).flatten(1, -1) / 64.0 - 2.0;
    let build = |root: nn::Path| {
        nn::seq_t()
            .add(nn::linear(&root / "hidden", 48, 128, Default::default()))
            .add_fn_t(|x, is_training| x.relu().dropout(0.3, is_training))
            .add(nn::linear(&root / "head", 128, 10, Default::default()))
    };
    let labels = Tensor::from_slice(&set.labels).to_kind(Kind::Int64);
    Ok(on_rows([pixels, labels], 64, build, |model, [pixels, labels], is_training| {
        model.forward_t(pixels, is_training).cross_entropy_for_logits(labels)
    }))
}

/// Tables of 4,000 x 16 and 2,000 x 16, on 400,000 noisy ratings of rank 8, in batches of 1,024.
pub fn factorisation() -> Result<TchTask> {
    tch::manual_seed(0);
    let [users, items] = [4_000, 2_000].map(|count| Tensor::randint(count, [400_000], INT64_CPU));
    let truth = |count: i64, rows| Tensor::randn([count, 8], FLOAT_CPU).index_select(0, rows);
    let ratings =
        (truth(4_000, &users) * truth(2_000, &items)).sum_dim_intlist(1, false, None) / 8f64.sqrt();
    let ratings = &ratings + 0.5 * ratings.randn_like();
    let build = |root: nn::Path| {
        [("users", 4_000), ("items", 2_000)]
            .map(|(name, rows)| root.randn(name, &[rows, 16], 0.0, 0.1))
    };
    Ok(on_rows([users, items, ratings], 1_024, build, |tables, [users, items, ratings], _| {
        let products = tables[0].index_select(0, users) * tables[1].index_select(0, items);
        products.sum_dim_intlist(1, false, None).mse_loss(ratings, Reduction::Mean)
    }))
}
