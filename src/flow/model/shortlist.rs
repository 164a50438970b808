//! Which of many selections may take a cell or a face, so that the others need not be tested.
//!
//! Space is halved until few conditions may hold in each part. A selection by groups alone is listed under their tags.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::case::Formula;
use crate::mesh::Point;
use crate::mesh::vector::{Bounds, max_norm};

/// A part with no more conditions than this is not halved.
const FEW: usize = 4;
/// The tree takes no more tests than this for each condition, also where halving does not help.
const TESTS_A_CONDITION: usize = 1000;

/// What can be told of a selection beforehand.
pub enum Reach<'a> {
    Where(&'a Formula),
    Tags(&'a [u32]),
    Anywhere,
}

enum Node {
    /// The lower half is the node `first`, and the upper half the next.
    Halved {
        axis: usize,
        middle: f64,
        first: usize,
    },
    Selections(Vec<u32>),
}

/// Each list has the indices of selections, ascending.
pub struct Shortlist {
    nodes: Vec<Node>,
    by_tag: FxHashMap<u32, Vec<u32>>,
    anywhere: Vec<u32>,
}

/// The centre of an outer face may lie outside the bounds by round-off.
fn with_room(bounds: &Bounds) -> Bounds {
    let room = 1e-12 * max_norm(bounds.low).max(max_norm(bounds.high));
    Bounds { low: bounds.low.map(|low| low - room), high: bounds.high.map(|high| high + room) }
}

/// The two halves of a part, each with the conditions that may hold in it.
fn halves(reaches: &[Reach], part: &Bounds, axis: usize, selections: &[u32]) -> [(Bounds, Vec<u32>); 2] {
    let (mut lower, mut upper) = (*part, *part);
    lower.high[axis] = 0.5 * (part.low[axis] + part.high[axis]);
    upper.low[axis] = lower.high[axis];
    [lower, upper].map(|half| {
        let may_hold = |&index: &u32| matches!(reaches[index as usize], Reach::Where(test) if test.may_hold_within(half.low, half.high));
        (half, selections.iter().copied().filter(may_hold).collect())
    })
}

impl Shortlist {
    /// For points within `bounds`.
    pub fn new(reaches: &[Reach], bounds: &Bounds) -> Self {
        let (mut by_tag, mut anywhere, mut conditions) = (FxHashMap::<_, Vec<u32>>::default(), Vec::new(), Vec::new());
        for (reach, index) in reaches.iter().zip(0..) {
            match reach {
                Reach::Where(_) => conditions.push(index),
                Reach::Tags(tags) => tags.iter().for_each(|&tag| by_tag.entry(tag).or_default().push(index)),
                Reach::Anywhere => anywhere.push(index),
            }
        }
        let mut tests_left = TESTS_A_CONDITION * conditions.len();
        // Parts are halved in the order in which they arise, which is also that of the nodes.
        let (mut nodes, mut parts) = (Vec::new(), VecDeque::from([(with_room(bounds), conditions)]));
        while let Some((part, selections)) = parts.pop_front() {
            let tests = 6 * selections.len();
            if selections.len() <= FEW || tests > tests_left {
                nodes.push(Node::Selections(selections));
                continue;
            }
            tests_left -= tests;
            // Where no axis parts the conditions yet, the one that has been halved least comes first.
            let mut axes: Vec<usize> = (0..3).filter(|&axis| axis == 0 || bounds.size()[axis] > 0.0).collect();
            axes.sort_by(|&a, &b| (bounds.size()[a] / part.size()[a]).total_cmp(&(bounds.size()[b] / part.size()[b])));
            let ways = axes.into_iter().map(|axis| (axis, halves(reaches, &part, axis, &selections)));
            let (axis, best) =
                ways.min_by_key(|(_, [lower, upper])| lower.1.len() + upper.1.len()).expect("x is an axis");
            nodes.push(Node::Halved { axis, middle: best[0].0.high[axis], first: nodes.len() + 1 + parts.len() });
            parts.extend(best);
        }
        Self { nodes, by_tag, anywhere }
    }

    /// Lists that together have each selection that may take an item with these tags. `point` is its position, which is
    /// asked for only if it matters.
    #[inline]
    pub fn of(
        &self,
        tags: impl IntoIterator<Item = u32>,
        point: impl FnOnce() -> Point,
    ) -> impl Iterator<Item = &[u32]> {
        let (point, mut node) = (if self.nodes.len() > 1 { point() } else { [0.0; 3] }, 0);
        let near = loop {
            match &self.nodes[node] {
                Node::Halved { axis, middle, first } => node = first + usize::from(point[*axis] >= *middle),
                Node::Selections(selections) => break selections,
            }
        };
        let tagged = tags.into_iter().filter_map(|tag| self.by_tag.get(&tag));
        [near, &self.anywhere].into_iter().chain(tagged).map(Vec::as_slice)
    }

    /// The last of the selections in some `lists` that passes a test.
    #[inline]
    pub fn last<'a>(lists: impl Iterator<Item = &'a [u32]>, test: impl Fn(usize) -> bool) -> Option<usize> {
        lists.filter_map(|list| list.iter().map(|&index| index as usize).rfind(|&index| test(index))).max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;

    #[test]
    fn a_point_meets_few_of_many_regions_and_all_that_hold() {
        let tile = |at: usize| format!("{0} <= x < {0} + 1 and {1} <= y < {1} + 1", at % 30, at / 30);
        let disc = |at: usize| format!("(x - {})^2 + (y - {})^2 < 0.3", at % 30, at / 30);
        let layer = |at: usize| format!("{at} < 900 * z - 0.01 * x <= {at} + 1");
        let shapes: [&dyn Fn(usize) -> String; 3] = [&tile, &disc, &layer];
        for shape in shapes {
            let regions: String =
                (0..900).map(|at| format!("[[region]]\nwhere = '{}'\nporosity = 0.1\n", shape(at))).collect();
            let text = format!("mesh.cells = [1, 1, 1]\ntime.steady = true\nrock.conductivity = 1\n{regions}");
            let case = Case::parse(&text, "regions.toml".as_ref(), &[]).unwrap();
            let conditions: Vec<&Formula> =
                case.regions.iter().flat_map(|region| &region.selection.condition).collect();
            let reaches: Vec<Reach> = conditions.iter().map(|condition| Reach::Where(condition)).collect();
            let shortlist = Shortlist::new(&reaches, &Bounds { low: [0.0; 3], high: [30.0, 30.0, 1.0] });
            let mut random = fastrand::Rng::with_seed(2);
            for _ in 0..300 {
                let point = [30.0, 30.0, 1.0].map(|size| size * f64::from(random.u32(0..=120)) / 120.0);
                let holds = |at: usize| conditions[at].holds(point);
                assert!(shortlist.of(None, || point).map(<[u32]>::len).sum::<usize>() <= 12);
                assert_eq!(Shortlist::last(shortlist.of(None, || point), holds), (0..900).rfind(|&at| holds(at)));
            }
        }
    }
}
