use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::point_to_point::send_receive_into_with_tags;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence};
use nltgcr_core::Peers;

/// MPI counts entries in an `int`.
const LONGEST_MESSAGE: usize = 1 << 28;

/// Keeps halos apart from the program's own messages. Every MPI allows tags up to 32767.
const HALO_TAG: i32 = 32_751;

/// There is one `World` in a process, so that its lock covers all our calls.
static CURRENT: Mutex<Weak<World>> = Mutex::new(Weak::new());

/// All the processes that `mpirun` started. MPI shuts down when the last handle is dropped,
/// which should be on the thread that started it.
pub struct World {
    rank: usize,
    size: usize,
    /// Also makes sure that one thread calls MPI at a time.
    traffic: Mutex<Traffic>,
    universe: Option<Universe>,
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// MPI starts once in a process.
    #[error("MPI is already initialised; share the first `World`, or call `World::attach`")]
    AlreadyStarted,
    /// There is nothing to attach to.
    #[error("MPI is not running; call `World::init`")]
    NotStarted,
    /// The MPI library is single-threaded.
    #[error("MPI must be initialised with at least `Threading::Serialized`")]
    NoThreads,
}

impl World {
    /// Starts MPI. Without `mpirun`, the world is this process alone.
    pub fn init() -> Result<Arc<Self>, StartError> {
        let (universe, _) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or(StartError::AlreadyStarted)?;
        Self::new(Some(universe))
    }

    /// Uses the MPI that your program has started, and will shut down itself.
    pub fn attach() -> Result<Arc<Self>, StartError> {
        let is_running = mpi::environment::is_initialized() && !mpi::environment::is_finalized();
        if is_running { Self::new(None) } else { Err(StartError::NotStarted) }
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
        let world = Arc::new(Self { rank, size, traffic: Mutex::default(), universe });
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

    /// Swaps boundaries along the line of ranks: sends `first` down and `last` up, and receives
    /// the neighbours' into `below` and `above`. At an end of the line that buffer is left alone.
    /// Every rank must call it, with slices of one length.
    pub fn exchange_halo<T: Equivalence>(
        &self,
        [first, last]: [&[T]; 2],
        [below, above]: [&mut [T]; 2],
    ) {
        let (mut traffic, world) = (self.lock(), SimpleCommunicator::world());
        let lower = self.rank.checked_sub(1).map(|rank| (rank, first, below));
        let upper = (self.rank + 1 < self.size).then_some((self.rank + 1, last, above));
        // Even ranks begin upwards and odd ones downwards, so that all pairs talk at once.
        let order = if self.rank.is_multiple_of(2) { [upper, lower] } else { [lower, upper] };
        for (rank, outgoing, incoming) in order.into_iter().flatten() {
            let neighbour = world.process_at_rank(rank as i32);
            send_receive_into_with_tags(
                outgoing, &neighbour, HALO_TAG, incoming, &neighbour, HALO_TAG,
            );
            traffic.halo_messages += 1;
            traffic.halo_bytes += size_of_val(outgoing);
        }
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
            // A solver's blocks are short, and stay off the heap.
            let own = smallvec::SmallVec::<[T; 128]>::from_slice(chunk);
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
        if std::thread::panicking() && self.size > 1 && self.universe.is_some() {
            self.abort(101);
        }
    }
}

impl std::fmt::Debug for World {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "World(rank {} of {})", self.rank, self.size)
    }
}
