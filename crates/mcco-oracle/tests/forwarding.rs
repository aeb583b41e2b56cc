//! A reference to an oracle, or an oracle from a later stage on, acts as the oracle itself does.

use mcco_oracle::{CallError, Columns, ColumnsMut, Noise, Oracle, StartingAt};

/// No answer of it is the trait's default, and each tells the stage that was asked about.
struct Unusual;

impl Oracle for Unusual {
    fn state_dim(&self, _: usize) -> usize {
        1
    }

    fn sample(
        &self,
        stage: usize,
        _: Columns<'_>,
        _: &mut Noise,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Err(format!("sample {stage}").into())
    }

    fn deterministic_start(&self) -> bool {
        true
    }

    fn always_finite(&self) -> bool {
        true
    }

    fn max_stages(&self) -> Option<usize> {
        Some(9)
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        Some(stage)
    }

    fn margins(&self, stage: usize) -> Vec<u64> {
        vec![stage as u64]
    }

    fn follow_decision(&self, stage: usize, change: &[f64], mut states: ColumnsMut<'_>) {
        states.fill_rows(&[stage as f64 + change[0]]);
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        _: Columns<'_>,
        _: ColumnsMut<'_>,
        _: &mut [f64],
    ) -> Result<(), CallError> {
        Err(format!("outcome {stage} {index}").into())
    }

    fn sample_at(
        &self,
        x: &[f64],
        stage: usize,
        _: Columns<'_>,
        _: &mut Noise,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Err(format!("sample_at {x:?} {stage}").into())
    }

    fn outcome_at(
        &self,
        x: &[f64],
        place: [usize; 2],
        _: Columns<'_>,
        _: ColumnsMut<'_>,
        _: &mut [f64],
    ) -> Result<(), CallError> {
        Err(format!("outcome_at {x:?} {place:?}").into())
    }
}

/// What every method says of a stage, and how many stages are left from there.
fn answers(oracle: impl Oracle, stage: usize) -> String {
    let (parents, mut noise, mut state) = (Columns::single(&[0.0]), Noise::new(0, 0), [0.0]);
    let mut states = ColumnsMut::new(&mut state, 1, 1);
    oracle.follow_decision(stage, &[0.5], states.view_mut());
    let calls = [
        oracle.sample(stage, parents, &mut noise, states.view_mut()),
        oracle.sample_at(&[7.0], stage, parents, &mut noise, states.view_mut()),
        oracle.outcome(stage, 2, parents, states.view_mut(), &mut [0.0]),
        oracle.outcome_at(&[7.0], [stage, 2], parents, states, &mut [0.0]),
    ];
    let flags = (oracle.deterministic_start(), oracle.always_finite());
    let sizes = (oracle.state_dim(stage), oracle.outcomes(stage), oracle.margins(stage));
    let left = oracle.max_stages().map(|stages| stages - stage);
    format!("{calls:?} {flags:?} {sizes:?} {left:?} {state:?}")
}

#[test]
fn a_reference_answers_as_the_oracle_does() {
    let reference: &dyn Oracle = &Unusual;
    assert_eq!(answers(reference, 4), answers(Unusual, 4));
}

#[test]
fn a_later_start_answers_for_the_shifted_stage() {
    let later = StartingAt::from_stage(Unusual, 3, &[1.0]).unwrap();
    assert_eq!(answers(later, 1), answers(Unusual, 4));
}
