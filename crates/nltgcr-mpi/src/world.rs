use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::{Process, SimpleCommunicator};
use mpi::traits::{
    Communicator, CommunicatorCollectives, Destination, Equivalence, MatchedReceiveVec, Source,
};
use nltgcr_core::{InputError, Peers};

use crate::error::RankError;

/// MPI counts entries in an `int`.
const LONGEST_MESSAGE: usize = 1 << 28;

/// Keeps halos apart from the program's own messages. Every MPI allows tags up to 32767.
const HALO_TAG: i32 = 32_751;

/// A solver's messages are short, and stay off the heap.
type Short<T> = smallvec::SmallVec<[T; 128]>;

/// There is one `World` in a process, so that its lock covers all our calls.
static CURRENT: Mutex<Weak<World>> = Mutex::new(Weak::new());

/// All the processes that `mpirun` started. MPI shuts down when the last handle is dropped,
/// which should be on the thread that started it.
pub struct World {
    rank: usize,
    size: usize,
    /// Also makes sure that one thread calls MPI at a time.
    traffic: Mutex<Traffic>,
    /// Shuts MPI down when it is dropped.
    _universe: Option<Universe>,
}

/// What this process has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// All-reduces.
    pub reductions: usize,
    /// The bytes that this process put into them.
    pub reduced_bytes: usize,
    /// Messages to a neighbour.
    pub halo_messages: usize,
    /// The bytes in those.
    pub halo_bytes: usize,
}

/// Why [`World::init`] failed.
#[derive(Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// MPI starts once in a process.
    #[error("MPI is already initialised; share the first `World`, or call `World::attach`")]
    AlreadyStarted,
    /// MPI cannot start again.
    #[error("MPI has shut down for good; keep one `World` alive for the whole program")]
    Finished,
    /// There is nothing to attach to.
    #[error("MPI is not running; call `World::init`")]
    NotStarted,
    /// The MPI library is single-threaded.
    #[error("MPI must be initialised with at least `Threading::Serialized`")]
    NoThreads,
}

/// The message, since this is what `unwrap` and a failing `main` print.
impl std::fmt::Debug for StartError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, formatter)
    }
}

impl StartError {
    fn unless_finished(self) -> Self {
        if mpi::environment::is_finalized() { Self::Finished } else { self }
    }
}

impl World {
    /// Starts MPI. Without `mpirun`, the world is this process alone.
    pub fn init() -> Result<Arc<Self>, StartError> {
        let (universe, _) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or_else(|| StartError::AlreadyStarted.unless_finished())?;
        Self::new(Some(universe))
    }

    /// Uses the MPI that your program has started, and will shut down itself.
    pub fn attach() -> Result<Arc<Self>, StartError> {
        let is_running = mpi::environment::is_initialized() && !mpi::environment::is_finalized();
        if is_running { Self::new(None) } else { Err(StartError::NotStarted.unless_finished()) }
    }

    fn new(universe: Option<Universe>) -> Result<Arc<Self>, StartError> {
        if mpi::environment::threading_support() < Threading::Serialized {
            return Err(StartError::NoThreads);
        }
        let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(world) = current.upgrade() {
            return Ok(world);
        }
        let world = SimpleCommunicator::world();
        let (rank, size) = (world.rank() as usize, world.size() as usize);
        let world = Arc::new(Self { rank, size, traffic: Mutex::default(), _universe: universe });
        *current = Arc::downgrade(&world);
        Ok(world)
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// How many processes there are.
    pub fn size(&self) -> usize {
        self.size
    }

    /// This process's part of `0..count`. The parts differ in length by at most one.
    pub fn share(&self, count: usize) -> Range<usize> {
        let start = |rank: usize| rank * (count / self.size) + rank.min(count % self.size);
        start(self.rank)..start(self.rank + 1)
    }

    /// What this process has sent so far.
    pub fn traffic(&self) -> Traffic {
        *self.lock()
    }

    /// Whether the flag is set on any rank. Every rank must call it. Use it for a decision that one
    /// rank could make differently, such as to stop at a time limit.
    pub fn any(&self, flag: bool) -> bool {
        let mut count = [f64::from(flag)];
        self.sum(&mut count);
        count[0] > 0.0
    }

    /// Fails on every rank if it failed on any. Every rank must call it. Without it, a `?` on one
    /// rank would leave the others waiting for ever.
    pub fn agree<T, E>(&self, result: Result<T, E>) -> Result<T, RankError<E>> {
        self.agree_and_sum(result, &mut 0.0)
    }

    /// [`agree`](Self::agree), with a sum in the same message.
    pub(crate) fn agree_and_sum<T, E>(
        &self,
        result: Result<T, E>,
        number: &mut f64,
    ) -> Result<T, RankError<E>> {
        let mut message = Short::from_elem(0.0, 1 + self.size);
        (message[0], message[1 + self.rank]) = (*number, result.is_err().into());
        self.sum(&mut message);
        *number = message[0];
        match (message[1..].iter().position(|&failed| failed > 0.0), result) {
            (None, Ok(value)) => Ok(value),
            (rank, result) => {
                Err(RankError { rank: rank.unwrap_or(self.rank), cause: result.err() })
            }
        }
    }

    /// Swaps boundaries along the line of ranks: sends `first` down and `last` up, and receives
    /// the neighbours' into `below` and `above`. At an end of the line that buffer is left alone.
    /// Every rank must call it, so none may have an empty shard.
    ///
    /// A boundary that does not fit its buffer is an error on the receiving rank alone, once both
    /// sides are done. Return it from a [`Synchronized`](crate::Synchronized) problem.
    pub fn exchange_halo<T: Equivalence>(
        &self,
        [first, last]: [&[T]; 2],
        [below, above]: [&mut [T]; 2],
    ) -> Result<(), InputError> {
        let (mut traffic, world) = (self.lock(), SimpleCommunicator::world());
        let lower = self.rank.checked_sub(1).map(|rank| (rank, first, below));
        let upper = (self.rank + 1 < self.size).then_some((self.rank + 1, last, above));
        // Even ranks begin upwards and odd ones downwards, so that all pairs talk at once.
        let order = if self.rank.is_multiple_of(2) { [upper, lower] } else { [lower, upper] };
        let mut fits = Ok(());
        for (rank, outgoing, incoming) in order.into_iter().flatten() {
            let found = swap(&world.process_at_rank(rank as i32), outgoing, incoming);
            fits = fits.and(InputError::check_length("a neighbour's halo", incoming.len(), found));
            traffic.halo_messages += 1;
            traffic.halo_bytes += size_of_val(outgoing);
        }
        fits
    }

    /// Ends every process at once, for a failure that the others cannot be told of.
    pub fn abort(&self, exit_code: i32) -> ! {
        SimpleCommunicator::world().abort(exit_code)
    }

    fn lock(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn all_reduce<T: Equivalence + Copy>(&self, entries: &mut [T]) {
        let mut traffic = self.lock();
        for chunk in entries.chunks_mut(LONGEST_MESSAGE) {
            let own = Short::from_slice(chunk);
            SimpleCommunicator::world().all_reduce_into(
                own.as_slice(),
                chunk,
                SystemOperation::sum(),
            );
            traffic.reductions += 1;
            traffic.reduced_bytes += size_of_val(chunk);
        }
    }
}

/// Returns the length that the neighbour sent, and fills `incoming` only if that is its own.
fn swap<T: Equivalence>(neighbour: &Process, outgoing: &[T], incoming: &mut [T]) -> usize {
    mpi::request::scope(|scope| {
        let sending = neighbour.immediate_send_with_tag(scope, outgoing, HALO_TAG);
        // A plain receive would accept a short message, and abort the job on a long one.
        let (message, status) = neighbour.matched_probe_with_tag(HALO_TAG);
        let found = status.count(T::equivalent_datatype()) as usize;
        if found == incoming.len() {
            message.matched_receive_into(incoming);
        } else {
            (message, status).matched_receive_vec::<T>();
        }
        sending.wait();
        found
    })
}

impl Peers for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn sum(&self, entries: &mut [f64]) {
        self.all_reduce(entries);
    }

    fn sum_f32(&self, entries: &mut [f32]) {
        self.all_reduce(entries);
    }
}

impl Drop for World {
    fn drop(&mut self) {
        // Shutting down waits for the other ranks, which may be waiting for this one.
        if std::thread::panicking() && self.size > 1 && !mpi::environment::is_finalized() {
            self.abort(101);
        }
    }
}

impl std::fmt::Debug for World {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "World(rank {} of {})", self.rank, self.size)
    }
}
