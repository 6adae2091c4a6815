//! The other processes of a distributed run.

/// The processes that train one model together. `nltgcr-mpi` implements it.
pub trait Peers: std::fmt::Debug + Send + Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// How many processes there are.
    fn size(&self) -> usize;

    /// Replaces each entry by its sum over all processes, with the same bits on each.
    fn sum(&self, entries: &mut [f64]);

    /// [`sum`](Self::sum) in half the bytes.
    fn sum_f32(&self, entries: &mut [f32]);

    /// Every process's number, in the order of the ranks.
    fn gather(&self, number: f64) -> Vec<f64> {
        let mut numbers = vec![0.0; self.size()];
        numbers[self.rank()] = number;
        self.sum(&mut numbers);
        numbers
    }
}

/// Gives every process the first one's numbers, bit for bit. Every process must call it.
pub fn follow_first(peers: &dyn Peers, numbers: &mut [f64]) {
    if peers.rank() != 0 {
        // Adding 0.0 would turn a negative zero positive.
        numbers.fill(-0.0);
    }
    peers.sum(numbers);
}
