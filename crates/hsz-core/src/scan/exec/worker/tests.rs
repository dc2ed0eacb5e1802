//! A sweep that has lost a step must fail. It must never give the numbers of another tile.
#![allow(clippy::unwrap_used)]

use crate::scan::plan::sweep::Job;
use crate::*;
use bytes::Bytes;
use std::sync::Arc;

/// A file of 3 × 3 tiles.
fn file() -> (Bytes, Arc<Metadata>) {
    let field = Field::new("t", FloatType::F32, ErrorBound::Absolute(0.01), None).unwrap();
    let schema = Schema::new(Grid::from_shape(&[12, 12]), vec![field]).unwrap();
    let mut writer = Writer::new(Vec::new(), schema.with_tile_shape(&[4, 4]).unwrap()).unwrap();
    let values: Vec<f32> = (0..144).map(|at| (at as f32 / 7.0).sin()).collect();
    writer.write(0, &Region::whole(&[12, 12]), &values).unwrap();
    let bytes = Bytes::from(writer.finish().unwrap());
    (bytes.clone(), Reader::open(bytes).unwrap().metadata().clone())
}

/// Scans for rows and for statistics, of a field and of a stencil, at each exact stage.
fn scans(metadata: &Arc<Metadata>) -> Vec<Arc<Scan>> {
    let laplacian = Quantity::Laplacian { field: "t".into(), axes: Vec::new() };
    let mut scans = Vec::new();
    for quantity in [Quantity::Field("t".into()), laplacian] {
        for stage in [Stage::Decorrelated, Stage::Quantized, Stage::Float] {
            let options = Options { stage: Some(stage), ..Options::default() };
            let (columns, all) = ([quantity.clone()], Selection::all);
            let needs = Needs { sum: true, ..Needs::default() };
            let measures = [Measure { quantity: quantity.clone(), needs }];
            scans.push(Scan::rows(metadata.clone(), &options, all(), &[], &columns).unwrap());
            scans.push(
                Scan::aggregate(metadata.clone(), &options, vec![all()], &[], &measures).unwrap(),
            );
        }
    }
    scans
}

fn run(bytes: &Bytes, sweep: Sweep) -> Result<()> {
    let (mut worker, mut reads) = (Worker::default(), sweep.reads().to_vec().into_iter());
    worker.start(sweep);
    loop {
        match worker.step()? {
            Step::NeedsRead => {
                let ranges = reads.next().unwrap().into_iter();
                worker.supply(ranges.map(|range| bytes.read_at(range).unwrap()).collect());
            }
            Step::Working | Step::Output(_) => {}
            Step::Done => return Ok(()),
        }
    }
}

/// Damages each job of each scan in turn, and gives the number that `damage` says it changed.
fn count_failures(damage: impl Fn(&mut Vec<Job>, usize) -> bool) -> usize {
    let ((bytes, metadata), mut failures) = (file(), 0);
    for scan in scans(&metadata) {
        let sweep = || scan.sweep(&scan.sweeps(0, 1).concat());
        run(&bytes, sweep()).unwrap();
        for at in 0..sweep().jobs.len() {
            let mut damaged = sweep();
            if damage(&mut damaged.jobs, at) {
                let outcome = run(&bytes, damaged);
                assert!(matches!(outcome, Err(Error::Internal(_))), "job {at}: {outcome:?}");
                failures += 1;
            }
        }
    }
    failures
}

#[test]
fn losing_any_job_is_an_internal_error() {
    let failures = count_failures(|jobs, at| {
        jobs.remove(at);
        true
    });
    // Each of 12 scans decodes and visits 9 tiles.
    assert!(failures >= 12 * 2 * 9, "{failures}");
}

#[test]
fn losing_a_halo_is_an_internal_error() {
    let failures = count_failures(|jobs, at| match &mut jobs[at] {
        Job::Load(load) | Job::Peek(load) | Job::Resume(load) => load.loans.pop().is_some(),
        Job::Visit(_) => false,
    });
    assert!(failures >= 6 * 9, "{failures}");
}

#[test]
fn reading_past_the_stage_of_a_tile_is_an_internal_error() {
    let failures = count_failures(|jobs, at| match &mut jobs[at] {
        Job::Load(load) if load.target.stage > Stage::Decorrelated && load.loans.is_empty() => {
            (load.target.stage, load.with_integers) = (Stage::Decorrelated, false);
            true
        }
        _ => false,
    });
    assert!(failures >= 5 * 9, "{failures}");
}

#[test]
fn a_tile_that_is_listed_twice_or_does_not_exist_is_an_internal_error() {
    let (bytes, metadata) = file();
    for scan in scans(&metadata) {
        for tiles in [[0, 1, 0], [0, 1, 9]] {
            assert!(matches!(run(&bytes, scan.sweep(&tiles)), Err(Error::Internal(_))));
        }
    }
}
