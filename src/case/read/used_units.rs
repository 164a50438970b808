//! The units that a case is written in, counted as it is read.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::case::units::{Quantity, Unit};

/// How a parameter's number was read.
#[derive(Clone, Copy)]
pub struct Watched {
    pub value: f64,
    /// Its own, or that of a `unit` beside it.
    pub unit: Option<Unit>,
    pub quantity: Quantity,
    /// Whether it may also be a plain factor.
    pub is_scale: bool,
}

#[derive(Default)]
pub struct UsedUnits {
    /// Each key with each unit that it has. A long table counts once.
    units: RefCell<Vec<(Rc<str>, Unit)>>,
    pub watched: Cell<Option<Watched>>,
}

impl UsedUnits {
    pub fn add(&self, key: &Rc<str>, unit: Unit) {
        let mut used = self.units.borrow_mut();
        if !used.iter().rev().take_while(|(own, _)| own == key).any(|(_, own)| own.same_as(&unit)) {
            used.push((key.clone(), unit));
        }
    }

    /// The unit of a quantity that most keys have, or of equals the first. Only those count that are one of `keys`, or
    /// lie within one. An empty list admits all.
    pub fn commonest(&self, quantity: Quantity, keys: &[&str]) -> Option<Unit> {
        let is_admitted = |key: &str| {
            keys.is_empty() || keys.iter().any(|wanted| format!(".{key}.").contains(&format!(".{wanted}.")))
        };
        let mut counts: Vec<(Unit, usize)> = Vec::new();
        for (_, unit) in self.units.borrow().iter().filter(|(key, unit)| quantity.accepts(unit) && is_admitted(key)) {
            match counts.iter_mut().find(|(own, _)| own.same_as(unit)) {
                Some((_, count)) => *count += 1,
                None => counts.push((*unit, 1)),
            }
        }
        counts.into_iter().rev().max_by_key(|&(_, count)| count).map(|(unit, _)| unit)
    }
}
