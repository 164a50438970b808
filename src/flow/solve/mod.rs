//! The discrete equations of one step or of a steady state, and Newton's method for them.

pub mod anderson;
pub mod equations;
pub mod floating;
pub mod jacobian;
pub mod links;
pub mod newton;
pub mod stability;
