//! Slightly compressible flow: `∂(φ ρ)/∂t + div u = f`, with the mass flux `u = −ρ K (∇p − ρ g) / μ`.
//!
//! Rates are masses, and positive **into** the domain. Pressures are differences from [`Flow::datum`].
//!
//! Start at [`Flow::advance`], which takes one time step. The sub-folders use each other in this order: `model`,
//! `wells`, `solve`, `measure`, `time`.

mod measure;
mod model;
mod readings;
mod setup;
mod solve;
mod time;
mod wells;

pub use measure::misfit::Misfit;
pub use model::deck::DeckRock;
pub use model::outlines::Outline;
pub use model::rock::{BARRIER, Inactive, Legend, Properties, Rocks};
pub use model::select::describe_group;
pub use readings::{Contents, FaceFluxes};
pub use setup::choose_scheme;
pub use time::checkpoint::{Arrays, Saved};
pub use time::clock::{Landing, common_landings};
pub use time::stepper::Flow;
