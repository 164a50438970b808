//! `[[well]]` and `[[probe]]`.

use super::entry::{Entry, Section};
use super::fields::VariesIn;
use super::values::Range;
use super::{Reader, each};
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{Probe, Trajectory, Well};
use crate::error::Result;

const CLOSED_AT_THE_ROCK: &str = "at other times the well is closed at the rock, so nothing flows on into its bore. To stop \
                                  the pump or to shut it in at the surface, give it a rate of 0 instead";

fn length(entry: &Entry) -> Result<f64> {
    entry.number(Quantity::LENGTH, Range::Any)
}

fn path(entry: &Entry) -> Result<Vec<[f64; 3]>> {
    let mut points = each(&entry.list(2..=usize::MAX, "a list of two or more points [x, y, z]")?, |point| {
        let items = point.list(3..=3, "a point [x, y, z]")?;
        Ok([length(&items[0])?, length(&items[1])?, length(&items[2])?])
    })?;
    points.dedup();
    if points.len() < 2 {
        return Err(entry.error("the path has no length; give two different points"));
    }
    Ok(points)
}

impl Reader {
    pub(super) fn well(&mut self, section: &Section) -> Result<Well> {
        let pressure_key = self.pressure_key(section)?;
        if section.get("rate").or(section.get(pressure_key)).is_none() {
            return Err(section
                .entry
                .error(format!("give it a `rate`, a `{pressure_key}`, or a rate with that as its limit")));
        }
        let open = section.read("open", |entry| self.intervals(entry))?;
        self.first_needed = open.iter().flatten().next().map_or(0.0, |[from, _]| from.max(0.0));
        let rate = section.read("rate", |entry| self.flow(entry, Quantity::RATE))?;
        let pressure = section.read(pressure_key, |entry| self.pressure(entry, VariesIn::Time))?;
        self.first_needed = 0.0;
        let storage = self.bore_storage(section)?;
        let closes = open.iter().flatten().any(|&[_, to]| 0.0 < to && to < self.end);
        if let Some(entry) = section.get("open").filter(|_| closes && storage > 0.0) {
            self.note(&entry, CLOSED_AT_THE_ROCK);
        }
        Ok(Well {
            origin: section.entry.origin(),
            name: self.unique_name(&section.need("name", "\"P1\"")?)?,
            trajectory: self.trajectory(section)?,
            radius: section.need("radius", "\"0.1 m\"")?.number(Quantity::LENGTH, Range::Positive)?,
            skin: section.read("skin", |entry| entry.number(Quantity::NUMBER, Range::Any))?.unwrap_or(0.0),
            storage,
            rate,
            pressure,
            reference_z: section.read("reference_z", |entry| {
                self.needs_dimension(3, entry, "so a well has no elevation; remove this");
                entry.number(Quantity::LENGTH, Range::Any)
            })?,
            open,
            observations: section.read("observations", |entry| self.observations(entry))?,
        })
    }

    /// In m³/Pa. A free level in a casing of radius `r` stores `π r² / (ρ g)`.
    fn bore_storage(&self, section: &Section) -> Result<f64> {
        let storage = if let Some(weight) = self.weight {
            section.refuse(&["storage"], "the case is in groundwater terms, so give `casing_radius` instead")?;
            section.read("casing_radius", |entry| {
                let radius = entry.number(Quantity::LENGTH, Range::NotNegative)?;
                Range::Any.check(std::f64::consts::PI * radius * radius / weight, entry)
            })?
        } else {
            let remedy =
                "it needs `conductivity` in [rock]; with `permeability`, give `storage`, such as \"0.01 bbl/psi\"";
            section.refuse(&["casing_radius"], remedy)?;
            section.read("storage", |entry| entry.number(Quantity::BORE_STORAGE, Range::NotNegative))?
        };
        Ok(storage.unwrap_or(0.0))
    }

    fn trajectory(&mut self, section: &Section) -> Result<Trajectory> {
        match section.one_of(&["at", "path", "paths", "cells"])? {
            Some(("cells", entry)) => self.cell_columns(&entry),
            Some(("at", entry)) => {
                let [x, y] = entry.pair("[x, y] of a vertical well (give any other a `path`)")?;
                Ok(Trajectory::Vertical([length(&x)?, length(&y)?]))
            }
            Some((key, entry)) => {
                self.needs_dimension(3, &entry, "so a well is a point; give at = [x, y]");
                let branches =
                    if key == "path" { vec![entry] } else { entry.list(1..=usize::MAX, "a list of paths")? };
                Ok(Trajectory::Paths(each(&branches, path)?))
            }
            None => Err(section.entry.error("say where it is, with at = [x, y] or path = [[x, y, z], …]")),
        }
    }

    /// Ascending, with those that touch joined.
    fn intervals(&self, entry: &Entry) -> Result<Vec<[f64; 2]>> {
        let items = entry.items();
        let pairs = if items.first().is_some_and(|first| !first.is_list()) { vec![entry.clone()] } else { items };
        let mut intervals = each(&pairs, |pair| {
            let [from, to] = pair.pair("an interval [from, to], such as [\"30 day\", \"2 year\"]")?;
            let is_endless = matches!(to.value(), Value::Float(f64::INFINITY));
            let interval =
                [self.moment(&from, None)?, if is_endless { f64::INFINITY } else { self.moment(&to, None)? }];
            if interval[0] >= interval[1] {
                return Err(pair.error("an interval must end after it starts; check the order and the units"));
            }
            Ok(interval)
        })?;
        intervals.sort_by(|a, b| a[0].total_cmp(&b[0]));
        intervals.dedup_by(|later, earlier| {
            let joins = later[0] <= earlier[1];
            if joins {
                earlier[1] = earlier[1].max(later[1]);
            }
            joins
        });
        Ok(intervals)
    }

    pub(super) fn probe(&mut self, section: &Section) -> Result<Probe> {
        Ok(Probe {
            origin: section.entry.origin(),
            name: self.unique_name(&section.need("name", "\"h30\"")?)?,
            at: self.point(&section.need("at", "[30, 0]")?)?,
            observations: section.read("observations", |entry| self.observations(entry))?,
        })
    }
}
