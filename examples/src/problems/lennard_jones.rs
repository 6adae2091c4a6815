//! The Lennard-Jones energy of a cluster, in reduced units (He et al., equation 72).

use rand::RngExt;

use crate::data::xyz::Cluster;
use crate::training::{Stream, random};

/// Returns the energy and writes its gradient.
pub fn energy(positions: &[f64], gradient: &mut [f64]) -> f64 {
    gradient.fill(0.0);
    let (atoms, forces) = (positions.as_chunks::<3>().0, gradient.as_chunks_mut::<3>().0);
    let mut energy = 0.0;
    for (i, first) in atoms.iter().enumerate() {
        for (j, second) in atoms[..i].iter().enumerate() {
            let offset: [f64; 3] = std::array::from_fn(|axis| first[axis] - second[axis]);
            let inverse_square = offset.iter().map(|length| length * length).sum::<f64>().recip();
            let sixth = inverse_square.powi(3);
            energy += 4.0 * sixth * (sixth - 1.0);
            let pull = 24.0 * sixth * (1.0 - 2.0 * sixth) * inverse_square;
            for (axis, length) in offset.into_iter().enumerate() {
                forces[i][axis] += pull * length;
                forces[j][axis] -= pull * length;
            }
        }
    }
    energy
}

/// 108 argon atoms on a face-centred cubic lattice of density 0.85, with every coordinate moved
/// by up to 0.25.
pub fn perturbed_lattice(seed: u64) -> Cluster {
    const BASIS: [[f64; 3]; 4] =
        [[0.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.5, 0.0, 0.5], [0.0, 0.5, 0.5]];
    let (spacing, mut random) = ((4.0f64 / 0.85).cbrt(), random(seed, Stream::Data));
    let cells = (0..27).map(|cell| [cell / 9, cell / 3 % 3, cell % 3].map(f64::from));
    let sites = cells.flat_map(|cell| {
        BASIS.into_iter().flat_map(move |site| (0..3).map(move |axis| cell[axis] + site[axis]))
    });
    let positions = sites.map(|site| spacing * site + random.random_range(-0.25..0.25)).collect();
    Cluster { symbols: vec!["Ar".to_owned(); 108], positions }
}
