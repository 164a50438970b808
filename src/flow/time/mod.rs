//! Time steps: how long each is, and how it is taken.

pub mod checkpoint;
pub mod clock;
pub mod stepper;
