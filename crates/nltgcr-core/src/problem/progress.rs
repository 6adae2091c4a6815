//! The scalars of a run.

use crate::base::stored::stored;

stored! {
    /// The finite scalars of an evaluated point.
    #[derive(Copy, Default, PartialEq)]
    pub struct Point {
        /// What line searches lower: the objective, or half the squared residual.
        pub merit: f64,
        pub residual: f64,
        pub x_norm: f64,
    }

    /// Where a run stands, and what it has spent.
    #[derive(Copy, Default)]
    pub struct Progress {
        pub point: Point,
        pub iterations: usize,
        pub evaluations: usize,
        pub products: usize,
        pub restarts: usize,
        #[cfg_attr(feature = "serde", serde(default))]
        pub metric_resets: usize,
        lowest_merit: f64,
        pub lowest_residual: f64,
        /// Accepted points since either of those fell.
        pub stagnation as "idle": usize,
        /// The problem has declined to give an exact product.
        pub(super) lacks_products as "frechet": bool,
        /// The problem has declined to precondition.
        pub(super) unpreconditioned: bool,
        /// The greatest length that x has had.
        #[cfg_attr(feature = "serde", serde(default))]
        pub extent: Option<f64>,
    }
}

impl Progress {
    /// Begins, or begins again, from this point. The counts go on, and if it is the present point
    /// so does the record of the lowest.
    pub fn start_at(&mut self, point: Point) {
        if point != self.point {
            (self.point, self.stagnation) = (point, 0);
            (self.lowest_merit, self.lowest_residual) = (point.merit, point.residual);
        }
        self.note_extent();
        self.forget_problem();
    }

    pub fn move_to(&mut self, point: Point) {
        let improved = point.merit < self.lowest_merit || point.residual < self.lowest_residual;
        self.stagnation = if improved { 0 } else { self.stagnation + 1 };
        self.lowest_merit = self.lowest_merit.min(point.merit);
        self.lowest_residual = self.lowest_residual.min(point.residual);
        self.point = point;
        self.note_extent();
    }

    fn note_extent(&mut self) {
        self.extent = Some(self.extent.unwrap_or(0.0).max(self.point.x_norm));
    }

    /// The next batch may have a product or a preconditioner that the last one lacked.
    pub fn forget_problem(&mut self) {
        (self.lacks_products, self.unpreconditioned) = (false, false);
    }
}
