//! How large each pass of the pilot is, and when the pilot ends. These are pure functions of what the
//! last pass found.

use super::thresholds::{THRESHOLDS, Thresholds};
use crate::Rule;

/// The frame of one pilot.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// The stages, among which a pass divides its nodes.
    pub stages: f64,
    /// The least size of the last pass.
    pub least_nodes: f64,
}

/// What a pass says of the main run.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    /// Its nodes, as far as the budgets allow them.
    pub nodes: f64,
    /// The slowest rate at which some stage's level variances decay.
    pub variance_rate: f64,
    /// Whether some rule reaches as far beyond the measured levels as it may.
    pub is_cramped: bool,
    /// Its bias, which is infinite if unknown, and the accuracy that is aimed at.
    pub bias: f64,
    pub aim: f64,
}

impl Schedule {
    /// The nodes for each stage in the first pass, if the pilot may spend this many in all.
    pub fn first_effort(self, budget: f64) -> f64 {
        // Two passes must fit, each with its sample paths and its trial.
        THRESHOLDS.first_effort.min(budget / (4.0 * self.stages))
    }

    /// The effort of the pass after this one, or `None` if the pilot is done. Passes count from 1. The
    /// first hangs from a crude plan, so it is never the last.
    pub fn next_effort(self, pass: u64, effort: f64, main: Outlook) -> Option<f64> {
        let Thresholds { growth: [least, most], largest_pass, cramped_growth, .. } = THRESHOLDS;
        let is_slow = main.variance_rate < THRESHOLDS.slow_rate;
        let share = if is_slow { THRESHOLDS.slow_pass_share } else { THRESHOLDS.pass_share };
        let mut wanted = (main.nodes * share).clamp(self.least_nodes, largest_pass) / self.stages;
        if main.is_cramped && main.bias > THRESHOLDS.cramped_bias * main.aim {
            wanted = wanted
                .max(cramped_growth * effort)
                .min(cramped_growth * largest_pass / self.stages);
        }
        if pass > 1 && wanted < least * effort {
            None
        } else if wanted > most * effort {
            // Two passes that close a large gap are spaced so that the last is of the wanted size.
            Some((wanted / most).clamp(least * effort, most * effort))
        } else {
            Some(wanted.max(effort))
        }
    }
}

/// The highest level worth measuring in this pass, at a stage whose rule was `before`.
pub(super) fn height_of_interest(pass: u64, before: &Rule) -> u32 {
    let [least, most] = THRESHOLDS.heights;
    let needed = before.base().ilog2() + before.max_level().unwrap_or(most).max(2);
    if pass == 1 { most } else { needed.clamp(least + 1, most) }
}

/// The trees that bring the error to `target`.
pub(super) fn trees_needed(tree_variance: f64, bias: f64, target: f64) -> u64 {
    let room = target * target - bias.min(THRESHOLDS.sizing_bias_share * target).powi(2);
    ((tree_variance / room) as u64).clamp(THRESHOLDS.fewest_trees, 1 << 60)
}

/// The size of a value, on the small side of a reading with this error, but never 0 while there is noise.
pub(super) fn cautious_size(size: f64, error: f64) -> f64 {
    (size - error).max(size / 2.0).max(error / 4.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCHEDULE: Schedule = Schedule { stages: 3.0, least_nodes: 0.0 };
    const SMOOTH: Outlook =
        Outlook { nodes: 1e6, variance_rate: 2.0, is_cramped: false, bias: 0.1, aim: 1.0 };

    fn efforts(schedule: Schedule, main: Outlook) -> Vec<f64> {
        let mut efforts = vec![schedule.first_effort(f64::INFINITY)];
        while let Some(next) =
            schedule.next_effort(efforts.len() as u64, efforts[efforts.len() - 1], main)
        {
            efforts.push(next.round());
            assert!(efforts.len() < 20, "{efforts:?}");
        }
        efforts
    }

    #[test]
    fn a_short_run_gets_two_small_passes() {
        assert_eq!(efforts(SCHEDULE, SMOOTH), [2e4, 2e4]);
        assert_eq!(SCHEDULE.first_effort(1200.0), 100.0);
    }

    #[test]
    fn the_last_pass_is_a_share_of_the_main_run_and_larger_where_levels_decay_slowly() {
        let long = Outlook { nodes: 3e8, ..SMOOTH };
        assert_eq!(efforts(SCHEDULE, long), [2e4, 187_500.0, 3e6]);
        assert_eq!(efforts(SCHEDULE, Outlook { variance_rate: 0.5, ..long }).last(), Some(&1e7));
        assert_eq!(efforts(Schedule { least_nodes: 6e5, ..SCHEDULE }, SMOOTH), [2e4, 2e5]);
    }

    #[test]
    fn a_cramped_pilot_grows_only_for_a_large_bias_and_not_for_ever() {
        let cramped = Outlook { is_cramped: true, ..SMOOTH };
        assert_eq!(efforts(SCHEDULE, cramped), [2e4, 2e4]);
        let grown = efforts(SCHEDULE, Outlook { bias: f64::INFINITY, ..cramped });
        assert!(grown[1] == 8e4 && (5e7..2e8).contains(&grown[grown.len() - 1]), "{grown:?}");
    }

    #[test]
    fn later_passes_measure_only_the_levels_that_the_plan_reaches() {
        let rule = Rule::coupled(4, 0.6, Some(6)).unwrap();
        assert_eq!([1, 2].map(|pass| height_of_interest(pass, &rule)), [20, 8]);
        assert_eq!(height_of_interest(2, &Rule::fixed(1).unwrap()), 5);
    }

    #[test]
    fn bias_takes_room_from_the_variance_up_to_a_limit() {
        assert_eq!([0.0, 0.5, 7.0].map(|bias| trees_needed(300.0, bias, 1.0)), [300, 400, 400]);
        assert_eq!(trees_needed(0.0, 0.0, 1.0), 32);
    }

    #[test]
    fn a_noisy_size_is_taken_low_but_above_zero() {
        assert_eq!(
            [(10.0, 1.0), (10.0, 9.0), (0.0, 2.0)].map(|(size, error)| cautious_size(size, error)),
            [9.0, 5.0, 0.5]
        );
    }
}
