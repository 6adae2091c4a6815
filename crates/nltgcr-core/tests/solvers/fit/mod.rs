//! `Fit`, on a model that needs no framework.

mod advice;
mod batches;
mod callbacks;
mod decay;
mod model;
mod sequences;
mod stored_figures;
